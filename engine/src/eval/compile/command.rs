//! Fills in an observed tool's template, giving a step. It evaluates nothing.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use bstr::BString;

use super::template::{Atom, Prefixed, Template, Term};
use super::words;
use crate::graph::{Formula, Graph};
use crate::paths::shorten;
use crate::program::Program;
use crate::step::{Observed, Place, Premise, Step, Watch};

/// One value of an input. Paths are absolute.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Item {
    Word(BString),
    /// A parameter that is given with no value.
    Flag,
    /// A host file that the tool reads.
    Source(PathBuf),
    /// A host file or directory that it may or may not look at.
    Mention(PathBuf),
    /// A file or directory whose name means nothing.
    Derived(PathBuf),
}

/// What a tool is applied to, and where its results go.
#[derive(Default)]
pub(super) struct Bindings<'a> {
    /// The inputs that have values.
    pub inputs: Vec<(&'a Formula, Vec<Item>)>,
    pub is_derived: bool,
    /// The directory to run in, unless the template names one.
    pub home: PathBuf,
    /// Where the first result goes, unless the template names its file.
    pub output: Option<Place>,
    pub folder: Option<PathBuf>,
    /// The program, if it has been found already.
    pub program: Option<Program>,
}

impl Bindings<'_> {
    /// The name that the template gives the output, from the step's directory.
    pub fn named_output(&self, template: &Template) -> Option<PathBuf> {
        self.first_path(&template.into)
    }

    pub fn wants_folder(&self, template: &Template) -> bool {
        let mut terms = template.arguments.iter().flatten();
        terms.any(|term| matches!(term.atom, Atom::Folder) && self.applies(term))
    }

    pub fn step(&self, graph: &Graph, template: &Template) -> Result<Step, String> {
        let directory = match self.first_path(&template.directory) {
            Some(directory) => self.home.join(directory),
            None => self.home.clone(),
        };
        let physical = directory.canonicalize();
        let physical =
            physical.map_err(|error| format!("cannot run in {}: {error}", directory.display()))?;
        let (program, arguments) = match &self.program {
            Some(program) => (program.clone(), Vec::new()),
            None => {
                let command = self.find_program(template, &physical)?;
                self.wrap(template, command, &physical)?
            }
        };

        let mut step = Step::new(program.path.clone(), arguments, physical);
        step.kind = template.kind;
        step.call_name.clone_from(&program.call_name);
        step.places.extend(self.output.clone());
        let reads = template.reads.iter().flat_map(|term| self.items(term));
        let words = reads.filter(|item| matches!(item, Item::Word(_)));
        step.inputs
            .extend(words.map(|word| word.into_word().into()));
        for (term, items) in template
            .arguments
            .iter()
            .filter_map(|choice| self.choose(choice, template))
        {
            for item in items {
                add_argument(&mut step, term, item, &directory);
            }
        }

        step.variables.push(program.mark(&step.arguments));
        let (mut observed, trees) = match graph.toolchain(template.toolchain) {
            Some(family) => family.judge(&step.arguments, &step.directory),
            None => (Observed::default(), Vec::new()),
        };
        step.places.extend(trees.into_iter().map(Place::Tree));
        observed.named_output = self.named_output(template);
        step.watch = Watch::Observed(observed);
        Ok(step)
    }

    /// How the program was chosen, unless the step rests on other things that are no inputs.
    pub fn premises(&self, template: &Template, step: &Step) -> Option<Vec<Premise>> {
        let is_plain = self.first_path(&template.directory).is_none()
            && self.home == step.directory
            && self.first_path(&template.under).is_none()
            && template
                .reads
                .iter()
                .flat_map(|term| self.items(term))
                .all(|item| !matches!(item, Item::Word(_)));
        let folder = self.first_path(&template.from).unwrap_or_default();
        let mut premises = Vec::new();
        for name in template
            .program
            .chunks(1)
            .filter_map(|term| self.first_path(term))
        {
            let premise = Premise::program(folder.join(name).as_os_str(), &step.directory);
            let is_chosen = premise.has_found().map(|found| found == step.program);
            premises.push(premise);
            if let Some(is_chosen) = is_chosen {
                return (is_plain && is_chosen).then_some(premises);
            }
        }
        None
    }

    /// The program, and any words that follow it in the same term.
    fn find_program(
        &self,
        template: &Template,
        directory: &Path,
    ) -> Result<(Program, Vec<OsString>), String> {
        let folder = self.first_path(&template.from).unwrap_or_default();
        let mut missing = None;
        for term in &template.program {
            let mut words = self.items(term).into_iter().map(Item::into_word);
            let Some(name) = words.next() else { continue };
            let name = folder.join(name);
            if let Some(program) = Program::find(name.as_os_str(), directory) {
                return Ok((program, words.collect()));
            }
            missing.get_or_insert(name);
            if !matches!(term.atom, Atom::Word(_)) {
                break;
            }
        }
        Err(match missing {
            Some(name) => format!("cannot find the program `{}`", name.display()),
            None => "the tool was given no program".into(),
        })
    }

    /// Puts the words of UNDER, if there are any, before a command.
    fn wrap(
        &self,
        template: &Template,
        (program, arguments): (Program, Vec<OsString>),
        directory: &Path,
    ) -> Result<(Program, Vec<OsString>), String> {
        let items = self.choose(&template.under, template);
        let items = items.into_iter().flat_map(|(_, items)| items);
        let mut words = items.map(Item::into_word);
        let Some(name) = words.next() else {
            return Ok((program, arguments));
        };
        let wrapper = Program::find(&name, directory)
            .ok_or_else(|| format!("cannot find the program `{}`", name.display()))?;
        let words = words.chain([program.path.into()]).chain(arguments);
        Ok((wrapper, words.collect()))
    }

    fn choose<'t>(
        &self,
        choice: &'t [Term<'t>],
        template: &Template,
    ) -> Option<(&'t Term<'t>, Vec<Item>)> {
        let items = |term: &Term| match (term.atom, self.applies(term)) {
            (Atom::Output, true) => Vec::from_iter(self.output_word(template)),
            _ => self.items(term),
        };
        choice
            .iter()
            .map(|term| (term, items(term)))
            .find(|(_, items)| !items.is_empty())
    }

    fn output_word(&self, template: &Template) -> Option<Item> {
        let path = match &self.output {
            Some(Place::File(path) | Place::Scratch(path) | Place::Tree(path)) => path.clone(),
            None => self.named_output(template)?,
        };
        Some(Item::Word(
            path.into_os_string().into_encoded_bytes().into(),
        ))
    }

    fn first_path(&self, choice: &[Term]) -> Option<PathBuf> {
        let first = choice.iter().flat_map(|term| self.items(term)).next()?;
        Some(first.into_word().into())
    }

    fn items(&self, term: &Term) -> Vec<Item> {
        if self.applies(term) {
            self.values(term.atom)
        } else {
            Vec::new()
        }
    }

    fn applies(&self, term: &Term) -> bool {
        term.condition
            .is_none_or(|(wanted, atom)| self.values(atom).is_empty() != wanted)
    }

    fn values(&self, atom: Atom) -> Vec<Item> {
        match atom {
            Atom::Word(text) => words::split(text).into_iter().map(Item::Word).collect(),
            Atom::Object(formula) => {
                let bound = self.inputs.iter().find(|(input, _)| *input == formula);
                bound.map(|(_, items)| items.clone()).unwrap_or_default()
            }
            Atom::Folder => Vec::from_iter(self.folder.clone().map(Item::Derived)),
            Atom::Derived => Vec::from_iter(self.is_derived.then_some(Item::Flag)),
            Atom::Output => Vec::new(),
        }
    }
}

/// Spells an item as a person in `directory` would, and notes what it is to the step.
fn add_argument(step: &mut Step, term: &Term, item: Item, directory: &Path) {
    let prefix = term
        .prefix
        .filter(|&(_, which)| which == Prefixed::Each || item.is_name());
    let mut argument = OsStr::from_bytes(prefix.map_or(&[], |(text, _)| text)).to_owned();
    match item {
        Item::Source(path) => {
            let path = shorten(&path, directory);
            argument.push(&path);
            step.inputs.push(path);
        }
        Item::Mention(path) => argument.push(shorten(&path, directory)),
        Item::Derived(path) if path.is_dir() => {
            argument.push(&path);
            step.places.push(Place::Tree(path));
        }
        Item::Derived(path) => {
            argument.push(&path);
            step.places.push(Place::Scratch(path.clone()));
            step.inputs.push(path);
        }
        Item::Word(_) | Item::Flag => argument.push(item.into_word()),
    }
    step.arguments.push(argument);
}

impl Item {
    /// Whether it is neither a flag nor a path.
    fn is_name(&self) -> bool {
        matches!(self, Item::Word(word) if !word.starts_with(b"-") && !word.contains(&b'/'))
    }

    fn into_word(self) -> OsString {
        match self {
            Item::Word(word) => OsStr::from_bytes(&word).to_owned(),
            Item::Flag => OsString::new(),
            Item::Source(path) | Item::Mention(path) | Item::Derived(path) => path.into(),
        }
    }
}
