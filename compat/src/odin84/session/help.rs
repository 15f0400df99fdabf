//! The answers to commands with a `?` in them.

use bstr::{BString, ByteSlice};
use indexmap::IndexSet;
use odin_engine::text::Diagnostic;

use super::variables::{VARIABLES, Variable};
use super::{Line, Session};
use crate::odin84::command::Help;
use crate::odin84::name::Name;
use crate::odin84::objects::{ObjectId, World};
use crate::odin84::spec::{Spec, TypeId};

const TOPICS: [(&str, &str); 19] = [
    ("Syntax", "[a]     a, or nothing\n[a]...  any number of a's"),
    (
        "Help",
        "?                            the topics\n\
         ? Topic                      one of them\n\
         ? :                          the types of host files\n\
         OdinFileName : ?             what can be derived from an object\n\
         OdinFileName + ?             the parameters that it can take\n\
         OdinFileName + ? : FileType  those that bear on one derivation",
    ),
    ("Quit", "Control-D, or the end of the input"),
    ("Display", "OdinFileName"),
    (
        "Copy",
        "OdinFileName > HostFileName\nOdinFileName > |             replaces the sentinels",
    ),
    ("Edit", "OdinFileName Editor"),
    (
        "Editor",
        "> : HOST_TOOL\n>              the tool that the variable Editor names",
    ),
    (
        "History",
        "!                 lists the displays and transfers so far\n\
         ! Editor          edits that list\n\
         ! ENTRY           repeats one, by its number or a word in it\n\
         ! ENTRY Editor    edits it first",
    ),
    (
        "Script",
        "< OdinFileName    runs the commands in it\n\
         <| OdinFileName   makes all its copies, or none if they would violate a sentinel",
    ),
    ("HostCommand", "% [WORD]...\n% 'STRING'"),
    (
        "Variables",
        "? =               lists them\n\
         VARIABLE = ?      describes one\n\
         VARIABLE =        shows its value\n\
         VARIABLE = VALUE  sets it",
    ),
    (
        "OdinFileName",
        "HostFileName [Operation]...\n| [Operation]...             starts from the list of sentinels",
    ),
    ("HostFileName", "FILENAME.BaseType\n'FILE NAME.BaseType'"),
    ("Operation", "+ Parameter\n: FileType\n@ KEY"),
    ("Parameter", "ParameterKey [= ParameterValue]"),
    (
        "ParameterKey",
        "`OdinFileName + ?` and `OdinFileName + ? : FileType` list them.",
    ),
    ("ParameterValue", "WORD\n'STRING'\n(OdinFileName)"),
    ("FileType", "`OdinFileName : ?` lists them."),
    ("BaseType", "`? :` lists them."),
];

impl Session {
    pub(super) fn help(&mut self, help: &Help, line: Line) -> Result<String, Diagnostic> {
        Ok(match help {
            Help::Topics => format!("Topics: {}", TOPICS.map(|(name, _)| name).join(" ")),
            Help::Topic(name) if name.eq_ignore_ascii_case(b"basetypes") => self.base_types(),
            Help::Topic(name) => topic(name)?.into(),
            Help::BaseTypes => self.base_types(),
            Help::Derivations(name) => self.derivations(name, line)?,
            Help::Parameters(name, goal) => self.parameters(name, goal.as_ref(), line)?,
            Help::Variables => VARIABLES.map(|(_, name, _)| name).join(" "),
            Help::Variable(name) => Variable::named(name)?.1.into(),
        })
    }

    fn base_types(&self) -> String {
        let spec = &self.spec;
        self.table(
            "Possible Base Types:".into(),
            spec.types().filter(|&id| spec[id].is_atomic),
        )
    }

    fn derivations(&mut self, name: &Name, line: Line) -> Result<String, Diagnostic> {
        let (object, start) = self.typed_object(name, line)?;
        let spec = &self.spec;
        let derivable = |&goal: &TypeId| {
            !spec[goal].is_atomic && self.objects().derive_as(object, start, &[], goal).is_ok()
        };
        let heading = format!(
            "Possible Derivations from an Object of Type \"{}\":",
            spec.name(start)
        );
        Ok(self.table(heading, spec.types().filter(derivable)))
    }

    fn parameters(
        &mut self,
        name: &Name,
        goal: Option<&BString>,
        line: Line,
    ) -> Result<String, Diagnostic> {
        let (object, start) = self.typed_object(name, line)?;
        let mut objects = self.objects();
        let goals = match goal {
            Some(name) => {
                let goal = objects.file_type(name)?;
                objects.derive_as(object, start, &[], goal)?;
                vec![goal]
            }
            None => self.spec.types().collect(),
        };
        let keys = goals
            .into_iter()
            .filter_map(|goal| objects.parameters_for(object, start, goal));
        let keys: IndexSet<_> = keys.flatten().map(|key| format!(" {key}")).collect();
        Ok(format!("Possible Parameters:{}", String::from_iter(keys)))
    }

    /// An object with its type, for which it is built only if there is no other way to tell.
    fn typed_object(&mut self, name: &Name, line: Line) -> Result<(ObjectId, TypeId), Diagnostic> {
        let mut object = self.resolve(name, line)?;
        if self.objects()[object].file_type.is_none() {
            object = self.build_in(object, World::Real)?.identity;
        }
        Ok((
            object,
            self.objects()[object].file_type.unwrap_or(TypeId::NULL),
        ))
    }

    fn table(&self, heading: String, types: impl Iterator<Item = TypeId>) -> String {
        let spec: &Spec = &self.spec;
        let row = |id| Some((spec.name(id).to_string(), spec[id].description.as_ref()?));
        let mut rows: Vec<_> = types
            .filter(|&id| !spec.is_hidden(id))
            .filter_map(row)
            .collect();
        rows.retain(|(_, description)| {
            self.variables().help_level > 1 || !description.is_intermediate
        });
        let width = rows
            .iter()
            .map(|(name, _)| name.len())
            .max()
            .unwrap_or(0)
            .min(24);
        let rows = rows
            .iter()
            .map(|(name, description)| format!("\n  {name:width$}  {}", description.text));
        heading + &String::from_iter(rows)
    }
}

fn topic(name: &[u8]) -> Result<&'static str, Diagnostic> {
    let found = TOPICS
        .iter()
        .find(|(known, _)| known.as_bytes().eq_ignore_ascii_case(name));
    found.map(|(_, text)| *text).ok_or_else(|| {
        let fault = Diagnostic::new(format!("there is no help on `{}`", name.as_bstr()));
        fault.suggest("? ", name, TOPICS.map(|(name, _)| name))
    })
}
