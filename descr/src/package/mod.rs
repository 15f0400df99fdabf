//! A classic description as a package of Odin, and its calls as Odin expressions.
//!
//! Each suffix is a type. Bodies share variables, and options steer routes, so a single rule
//! means nothing by itself. A tool therefore stands for a whole way from one suffix to another: it
//! runs the description, whose commands are then the very steps that `acd` would run.

mod expression;
mod onlooker;
mod session;
mod tool;
mod types;

use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::rc::Rc;

use foldhash::HashMap;
use odin_engine::eval::Native;
use odin_engine::graph::{GraphBuilder, Help, Input, ParameterId, Pattern, Tool, ToolKind, TypeId};

use crate::{Description, Error, Word};
pub use expression::expressions;
use tool::Way;
use types::Types;

/// The names of the parameters. The command line is `NAME FLAGS... FILE MORE...`.
const NAME: &str = "acd_name";
const FLAGS: &str = "acd_flags";
const MORE: &str = "acd_more";

/// The call name, unless [`NAME`] gives another.
const DEFAULT_NAME: &str = "acd";

#[derive(Clone, Copy)]
struct Parameters {
    name: ParameterId,
    flags: ParameterId,
    more: ParameterId,
}

/// Declares the description's types and tools, and appends the tools' code to `natives`.
///
/// Its types hide those of the same names that packages have declared.
pub fn add_package(
    description: &Description,
    builder: &mut GraphBuilder,
    natives: &mut Vec<Rc<dyn Native>>,
) -> Result<(), Error> {
    let types = Types::of(description)?;
    let path = description
        .source()
        .path()
        .unwrap_or(Path::new(DEFAULT_NAME));
    let package = builder.package(path.as_os_str().as_bytes(), "");
    let parameters = Parameters::declare(builder);
    let ids: HashMap<&Word, TypeId> = types
        .names()
        .map(|(suffix, name)| (suffix, declare_type(builder, suffix, name, path)))
        .collect();

    for (from, to) in types.ways() {
        // The empty suffix takes a file of any type.
        let input = if from.is_empty() {
            TypeId::FILE
        } else {
            ids[from]
        };
        let settings = [parameters.name, parameters.flags, parameters.more].map(Input::parameter);
        builder.tool(Tool {
            package,
            kind: ToolKind::Native(natives.len()),
            inputs: [Input::derived(input)]
                .into_iter()
                .chain(settings)
                .collect(),
            needs: Vec::new(),
            outputs: vec![ids[to]],
        });
        natives.push(Rc::new(Way::new(
            description,
            parameters,
            (from, input),
            to,
        )));
    }
    Ok(())
}

fn declare_type(builder: &mut GraphBuilder, suffix: &Word, name: &[u8], path: &Path) -> TypeId {
    let graph = builder.graph();
    let hidden = graph
        .type_named(name)
        .filter(|&older| graph.is_a(older, TypeId::FILE));
    let help = Help::common(format!(
        "a file with the suffix \"{suffix}\" of {}",
        path.display()
    ));
    let ty = builder.override_type(name, help);
    builder.supertype(ty, TypeId::FILE);
    if let Some(hidden) = hidden {
        // What the description cannot make of such a file, the packages still can.
        builder.base_supertype(ty, hidden);
    }
    if !suffix.is_empty() {
        builder.override_source(Pattern::Suffix(suffix[..].into()), ty);
    }
    ty
}

impl Parameters {
    fn declare(builder: &mut GraphBuilder) -> Parameters {
        let mut declare = |name, help| builder.parameter(name, Help::common(help), TypeId::LIST);
        Parameters {
            name: declare(NAME, "the name that a description is called by"),
            flags: declare(FLAGS, "a description's arguments before the file"),
            more: declare(MORE, "a description's arguments after the file"),
        }
    }
}
