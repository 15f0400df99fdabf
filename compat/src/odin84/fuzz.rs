//! The two languages of the 1984 Odin, on any text.

use std::rc::Rc;

use odin_engine::text::{Diagnostic, Source};

use super::command::Command;
use super::macros;
use super::objects::Objects;
use super::spec::Spec;
use crate::syntax;

pub fn specification(source: Source) -> Result<(), Diagnostic> {
    let spec = Rc::new(Spec::new(source, "/spec".into())?);
    let mut objects = Objects::new(spec.clone(), "/sentinels".into());
    for name in ["/x.a", "/x.c", "/x.ref"] {
        let file = objects.source(name.into());
        for goal in spec.types() {
            let _ = objects.derive(file, &[], goal);
        }
    }
    Ok(())
}

pub fn commands(source: &Source) -> Vec<Diagnostic> {
    macros::pieces(source.text()).count();
    syntax::statements(source)
        .filter_map(|line| Command::parse(source, line).err())
        .collect()
}
