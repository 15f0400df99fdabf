//! Handing a host tool to the engine. Objects that call for the same run share it.

use std::collections::hash_map::Entry;
use std::io;
use std::path::Path;
use std::rc::Rc;

use odin_engine::eval::Ran;
use odin_engine::step::{Console, Place, Source, Stdin, Step, Watch};
use odin_engine::text::Diagnostic;

use super::context::{Context, Result};
use super::value::Cell;
use crate::engine;
use crate::odin84::session::Event;

/// The right to run the step of one folder.
pub struct Claim {
    cell: Cell,
    ran: Option<Rc<Ran>>,
}

impl Context<'_, '_> {
    /// Has `prepare` set up `folder`, and then `step` run or replayed.
    pub fn run_once(
        &mut self,
        folder: &Path,
        mut step: Step,
        prepare: impl FnOnce() -> io::Result<()>,
    ) -> Result<Rc<Ran>> {
        let claims = &self.evaluation.claims;
        let claimant = match claims.borrow_mut().entry(folder.to_owned()) {
            Entry::Occupied(claim) => claim.get().cell,
            Entry::Vacant(free) => {
                prepare()?;
                free.insert(Claim {
                    cell: self.cell,
                    ran: None,
                })
                .cell
            }
        };
        let earlier = || {
            claims
                .borrow()
                .get(folder)
                .and_then(|claim| claim.ran.clone())
        };
        if claimant != self.cell {
            if earlier().is_none() {
                self.settle([claimant])?;
            }
            return Ok(earlier().ok_or_else(|| Diagnostic::new("a tool waits for its own run"))?);
        }
        step.stdin = Stdin::Null;
        step.console = Console::Captured;
        step.places.extend(self.task.generation().map(Place::Tree));
        let ran = self.task.run(step)?;
        let is_news = earlier().is_none();
        claims.borrow_mut().insert(
            folder.to_owned(),
            Claim {
                cell: claimant,
                ran: Some(Rc::clone(&ran)),
            },
        );
        let outcome = engine::outcome(&ran)?;
        if is_news && !matches!(outcome.source, Source::Hit | Source::RemoteHit) {
            self.log_making(Event::HostTool);
            // What an observed tool prints becomes its errors or warnings.
            if !matches!(ran.step.watch, Watch::Observed(_)) {
                self.evaluation
                    .variables
                    .borrow()
                    .log_text(Event::HostTool, &outcome.transcript.merged()?);
            }
        }
        Ok(ran)
    }
}
