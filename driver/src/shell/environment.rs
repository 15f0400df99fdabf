//! Environment variables in commands: `$NAME` and `NAME = !text`.

use std::borrow::Cow;
use std::env;
use std::ffi::OsStr;
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use bstr::ByteSlice;
use odin_engine::expr::{Name, Variables};
use odin_engine::text::{Diagnostic, Source};

use super::session::{Done, Session};

/// What the variables of an install target are when they are not set.
const DEFAULTS: [(&str, &str); 2] = [("DESTDIR", ""), ("PREFIX", "/usr/local")];

impl Variables for Session {
    fn value(&self, name: &[u8]) -> Result<Cow<'_, [u8]>, Diagnostic> {
        let mut known = self
            .environment()
            .filter(|(known, _)| known.as_bytes() == name);
        if let Some((_, value)) = known.next() {
            return Ok(value.as_bytes().into());
        }
        let default = DEFAULTS.iter().find(|(known, _)| known.as_bytes() == name);
        env::var_os(OsStr::from_bytes(name))
            .map(|value| value.into_vec().into())
            .or(default.map(|(_, value)| value.as_bytes().into()))
            .ok_or_else(|| {
                let ours = self.environment().map(|(name, _)| name.to_owned());
                let names = ours
                    .chain(env::vars_os().map(|(name, _)| name))
                    .map(OsStringExt::into_vec);
                Diagnostic::new(format!("the variable `${}` is not set", name.as_bstr()))
                    .suggest("$", name, names)
            })
    }
}

impl Session {
    /// The variables that override this process's own: those declared, and those set by commands.
    pub(super) fn environment(&self) -> impl Iterator<Item = (&OsStr, &OsStr)> {
        let declared = self.graph.variables().map(|variable| {
            (
                OsStr::from_bytes(&variable.name),
                OsStr::from_bytes(&variable.value),
            )
        });
        let exported = self.evaluator.options.variables.iter();
        declared.chain(exported.map(|(name, value)| (&**name, &**value)))
    }

    pub(super) fn export(&mut self, name: &Name, text: &[u8], source: &Source) -> Done {
        if self.graph.variable(&name.text).is_some() {
            let fault = source.error(
                name.span,
                format!("`${name}` keeps the value that it had when the packages were installed"),
            );
            return Err(fault.hint("set it in the environment of `odin -R`").into());
        }
        if name.text.is_empty() || name.text.contains(&b'=') {
            return Err(source
                .error(
                    name.span,
                    "the environment cannot hold a variable of this name",
                )
                .into());
        }
        let (name, exported) = (
            OsStr::from_bytes(&name.text),
            &mut self.evaluator.options.variables,
        );
        exported.retain(|(known, _)| known != name);
        exported.push((name.into(), OsStr::from_bytes(text).into()));
        Ok(())
    }
}
