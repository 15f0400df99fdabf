//! Models and handlers from any text, up to the plan. Nothing is run.

use std::path::Path;

use odin_engine::text::{Diagnostic, Source};

use super::{Plan, System, derivation};

pub fn model(source: Source) -> Result<(), Diagnostic> {
    let system = System::load(vec![source], Path::new("/nowhere"))?;
    for request in system.written_requests(None)? {
        let (graph, _) = derivation::derive(&request, &system.definitions)?;
        Plan::new(&graph, &request.model.folder)?;
    }
    Ok(())
}
