//! The utilities after `!:`, which look at what Odin knows and build nothing.

use odin_engine::eval::{Object, Status};
use odin_engine::expr::{Expression, Name};
use odin_engine::graph::ParameterId;
use odin_engine::text::{Diagnostic, Source};

use super::console::print;
use super::session::{Done, Session, Stop};

pub(super) struct Utility {
    pub name: &'static str,
    pub about: &'static str,
    with_object: Option<fn(&mut Session, Object) -> Done>,
    alone: Option<fn(&mut Session) -> Done>,
}

pub(super) const UTILITIES: &[Utility] = &[
    Utility {
        name: "test",
        about: "look for a change to a source, or to all sources",
        with_object: Some(test),
        alone: Some(|session| {
            session.evaluator.test_all();
            Ok(())
        }),
    },
    Utility {
        name: "redo",
        about: "run an object's tool again when it is next needed",
        with_object: Some(|session, object| {
            session.evaluator.redo(object);
            Ok(())
        }),
        alone: None,
    },
    Utility {
        name: "redo_errs",
        about: "the same for every tool behind an object that has failed",
        with_object: Some(redo_errors),
        alone: None,
    },
    Utility {
        name: "inputs",
        about: "list what an object is made from",
        with_object: Some(|session, object| list(session.evaluator.inputs(object), session)),
        alone: None,
    },
    Utility {
        name: "outputs",
        about: "list what has been made from an object",
        with_object: Some(|session, object| list(session.evaluator.outputs(object), session)),
        alone: None,
    },
    Utility {
        name: "elements",
        about: "list the elements of a list",
        with_object: Some(|session, object| list(session.evaluator.elements(object), session)),
        alone: None,
    },
    Utility {
        name: "element-of",
        about: "list the lists that hold an object",
        with_object: Some(|session, object| list(session.evaluator.element_of(object), session)),
        alone: None,
    },
    Utility {
        name: "dpath",
        about: "show how an object depends on its +depend",
        with_object: Some(dependency_paths),
        alone: None,
    },
    Utility {
        name: "quit",
        about: "leave Odin",
        with_object: None,
        alone: Some(|_| Err(Stop::Quit)),
    },
];

impl Session {
    pub(super) fn utility(
        &mut self,
        object: Option<Expression>,
        name: &Name,
        source: &Source,
    ) -> Done {
        let refuse = |message: String| source.error(name.span, message);
        let Some(utility) = UTILITIES.iter().find(|utility| name.text == utility.name) else {
            let known = UTILITIES.iter().map(|utility| utility.name);
            return Err(refuse(format!("unknown utility `!:{name}`"))
                .suggest("!:", &name.text, known)
                .into());
        };
        match (object, utility.with_object, utility.alone) {
            (Some(object), Some(run), _) => {
                let object = self.resolve(object, source)?;
                run(self, object)
            }
            (None, _, Some(run)) => run(self),
            (Some(_), None, _) => Err(refuse(format!("`!:{name}` takes no object")).into()),
            (None, _, None) => Err(refuse(format!("`!:{name}` needs an object before it")).into()),
        }
    }
}

fn test(session: &mut Session, object: Object) -> Done {
    match session
        .evaluator
        .objects()
        .source_path(object)
        .map(ToOwned::to_owned)
    {
        Some(path) => session.evaluator.test(&path),
        None => session.evaluator.test_all(),
    }
    Ok(())
}

fn redo_errors(session: &mut Session, object: Object) -> Done {
    for vertex in session.evaluator.picture(object) {
        if matches!(vertex.status, Status::Error | Status::NoFile) && vertex.tool.is_some() {
            session.evaluator.redo(vertex.object);
        }
    }
    Ok(())
}

fn dependency_paths(session: &mut Session, object: Object) -> Done {
    let starts = session
        .evaluator
        .objects()
        .values(object, ParameterId::DEPEND);
    if starts.is_empty() {
        return Err(Diagnostic::new("`!:dpath` needs `+depend=(file)` before it").into());
    }
    starts.into_iter().try_for_each(|start| {
        match session.evaluator.dependency_path(start, object) {
            Some(path) => list(path, session),
            None => print("There is no such path.\n"),
        }
    })
}

fn list(objects: Vec<Object>, session: &mut Session) -> Done {
    let names = objects
        .into_iter()
        .map(|object| session.evaluator.objects().name(object) + "\n");
    print(names.collect::<String>())
}
