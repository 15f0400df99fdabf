//! Decides whether a call is one step, several, or the caller's words left whole.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use bstr::{BStr, BString, ByteSlice};
use foldhash::HashSet;
use odin_engine::expr::Expression;
use odin_engine::graph::Graph;

use super::wording::{Wording, as_path};
use super::{Call, Operand};

/// How to carry out a call.
#[derive(Debug)]
pub enum Plan<'a> {
    /// One step, for which the caller's own words can stand.
    One(Goal),
    /// Several steps, which together write what the call would.
    Parts(Vec<Goal>),
    /// [`Call::whole`], for this reason.
    Whole(&'a str),
    /// The real compiler, every time, for this reason.
    Uncached(&'a str),
}

/// An object to make, and where the caller wants it.
#[derive(Debug)]
pub struct Goal {
    pub expression: Expression,
    /// Relative to the caller's directory. It is absent if the expression itself names the file.
    pub destination: Option<PathBuf>,
}

impl Call<'_> {
    pub fn plan(&self, graph: &Graph) -> Plan<'_> {
        if let Some(reason) = &self.uncached {
            return Plan::Uncached(reason);
        }
        match self.goals(&Wording::new(self, graph)) {
            Ok(mut goals) if goals.len() == 1 && self.sources().count() <= 1 => {
                Plan::One(goals.remove(0))
            }
            Ok(goals) => Plan::Parts(goals),
            Err(reason) => Plan::Whole(reason),
        }
    }

    /// The call as one step that runs its words as they are.
    pub fn whole(&self, graph: &Graph) -> Goal {
        if let Some((option, output)) = self.output_of_any_name() {
            return Goal {
                expression: Wording::new(self, graph).whole_without(option),
                destination: Some(as_path(output).to_owned()),
            };
        }
        let output = match (&self.outputs[..], &self.operands[..]) {
            ([.., last], [_, ..]) => Some(last.clone()),
            ([], [Operand::Source { file, .. }]) => self.default_output(file.as_bstr()),
            _ => None,
        };
        Goal {
            expression: Wording::new(self, graph).whole(output.as_ref().map(|name| name.as_bstr())),
            destination: None,
        }
    }

    /// Whether the goals of [`Plan::Parts`] must be made one after another, in their order.
    pub fn is_ordered(&self) -> bool {
        self.is_ordered
    }

    /// The objects that a link is made from, in the order in which the compiler would make them.
    pub fn objects_to_link(&self, graph: &Graph) -> Vec<Expression> {
        let wording = Wording::new(self, graph);
        let sources = self.sources().filter(|_| !self.stops_at_each_source());
        sources
            .map(|(language, file)| wording.compile(language, file, "o".into(), None))
            .collect()
    }

    fn stops_at_each_source(&self) -> bool {
        let derivation = self.derivation.as_ref();
        derivation.is_some_and(|derivation| derivation.suffix.is_some())
    }

    /// The place of `-o FILE` among the words of one compile, and the file, if any name would do.
    fn output_of_any_name(&self) -> Option<(usize, &BStr)> {
        let ([output], [Operand::Source { .. }]) = (&self.outputs[..], &self.operands[..]) else {
            return None;
        };
        let is_named = self.output_matters || self.literal_names_output || output == "-";
        if is_named || self.literal.is_none() || !self.stops_at_each_source() {
            return None;
        }
        self.check_outputs(&self.outputs).ok()?;
        let is_option = |pair: &[OsString]| pair[0] == "-o" && pair[1] == as_path(output);
        let option = self.arguments.windows(2).position(is_option)?;
        Some((option, output.as_bstr()))
    }

    fn goals(&self, wording: &Wording) -> Result<Vec<Goal>, &str> {
        if let Some(reason) = &self.literal {
            return Err(reason);
        }
        if let (Some(reason), Some(_)) = (&self.unsplit, self.sources().nth(1)) {
            return Err(reason);
        }
        let derivation = self.derivation.as_ref().ok_or("no single kind of result")?;
        let ty = derivation.ty.as_bstr();
        if self.operands.is_empty() {
            return Err("no input file");
        }
        let outputs = self.output_names(derivation.suffix.is_some())?;
        self.check_outputs(&outputs)?;

        let goal = |output: &BString, expression: &dyn Fn(Option<&BStr>) -> Expression| {
            let is_named = self.output_matters || output == "-";
            Goal {
                expression: expression(is_named.then_some(output.as_bstr())),
                destination: (!is_named).then(|| as_path(output).to_owned()),
            }
        };
        if derivation.suffix.is_none() {
            return Ok(vec![goal(&outputs[0], &|output| wording.link(ty, output))]);
        }
        let pairs = self.sources().zip(&outputs);
        let compile = |((language, file), name)| {
            goal(name, &|output| wording.compile(language, file, ty, output))
        };
        Ok(pairs.map(compile).collect())
    }

    /// One name for each source, or one for the link.
    fn output_names(&self, for_each_source: bool) -> Result<Vec<BString>, &str> {
        let sources = self.sources().count();
        if for_each_source && (sources < self.operands.len() || !self.link_parameters.is_empty()) {
            return Err("words for the linker, but no link");
        }
        match &self.outputs[..] {
            [] if for_each_source => Ok(self
                .sources()
                .filter_map(|(_, file)| self.default_output(file))
                .collect()),
            [_] if for_each_source && sources > 1 => Err("one output for several sources"),
            [output] => Ok(vec![output.clone()]),
            _ => Err("no single output"),
        }
    }

    fn default_output(&self, source: &BStr) -> Option<BString> {
        let suffix = self.derivation.as_ref()?.suffix.as_ref()?;
        let name = source.rsplit_str("/").next()?;
        let stem = name.rsplit_once_str(".").map_or(name, |(stem, _)| stem);
        Some([stem, suffix].concat().into())
    }

    /// Where an output's name is left out of an expression, any other name must do as well.
    fn check_outputs(&self, outputs: &[BString]) -> Result<(), &str> {
        let mut sorted: Vec<_> = outputs.iter().collect();
        sorted.sort();
        if sorted.windows(2).any(|pair| pair[0] == pair[1]) {
            return Err("one output for several sources");
        }
        let is_hidden = |file: &BStr| {
            file.rsplit_str("/")
                .next()
                .is_some_and(|name| name.starts_with(b"."))
        };
        if self.sources().any(|(_, file)| is_hidden(file)) {
            return Err("a source whose name starts with a dot");
        }
        let mut replaced = HashSet::default();
        for output in outputs {
            replaced.extend(replaced_by(output.as_bstr())?);
        }
        let is_replaced = |file: &BStr| {
            fs::metadata(as_path(file)).is_ok_and(|file| replaced.contains(&identity(&file)))
        };
        let mut inputs = self.operands.iter().filter_map(Operand::file);
        if !replaced.is_empty() && inputs.any(is_replaced) {
            return Err("an output that is also an input");
        }
        Ok(())
    }
}

/// The identity of the file that is at `output` now, if there is one.
fn replaced_by(output: &BStr) -> Result<Option<(u64, u64)>, &'static str> {
    if output == "/dev/null" {
        return Ok(None);
    }
    let path = as_path(output);
    let name = path.file_name().map(OsStr::as_encoded_bytes);
    let names_a_file = name.is_some_and(|name| output.ends_with(name));
    let existing = fs::metadata(path).ok();
    if !names_a_file || existing.as_ref().is_some_and(|file| !file.is_file()) {
        return Err("an output that is not a plain file");
    }
    Ok(existing.as_ref().map(identity))
}

fn identity(file: &fs::Metadata) -> (u64, u64) {
    (file.dev(), file.ino())
}
