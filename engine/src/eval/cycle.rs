//! What happens when tasks wait for each other in a circle.
//!
//! A circle is cut where a reader can make do with less: with the targets of an Odinfile that are
//! known so far, or with the previous file of an `&` input or a target. The previous file is a
//! guess, and the circle is gone round until the guess was right. Any other circle is an error.

use foldhash::{HashMap, HashSet};

use super::node::State;
use super::object::{Chore, Key, ObjectId};
use super::status::Remark;
use super::{Class, Evaluator, Reporter, Status};

/// How often one request goes round its circles in search of a fixed point.
const ITERATIONS: usize = 1000;

/// A reader, and the input that it waits for.
type Edge = (ObjectId, ObjectId);

#[derive(Default)]
pub(super) struct Cycles {
    /// The `&` inputs that have been waited for.
    pub lenient: HashSet<Edge>,
    pub cut: HashSet<Edge>,
    /// The objects whose previous files stand in for them.
    guessed: Vec<ObjectId>,
    /// Tasks outside a circle, kept from seeing its values until these stop changing.
    held: Vec<ObjectId>,
    iterations: usize,
}

impl Evaluator {
    pub(super) fn restart_cycles(&mut self) {
        for id in std::mem::take(&mut self.cycles).guessed {
            let previous = self.objects.chore(Chore::Previous, id);
            self.nodes.make_idle(previous);
        }
    }

    /// Values that rest on a guess which was never confirmed must go.
    pub(super) fn abandon_cycles(&mut self) {
        self.cycles.held.clear();
        for &id in &self.cycles.guessed {
            self.agenda
                .suspects
                .push(self.objects.chore(Chore::Previous, id));
        }
    }

    /// Starts another round of a circle whose guess proved wrong, if there is one.
    pub(super) fn iterate(&mut self, reporter: &mut dyn Reporter) -> bool {
        let guessed = self.cycles.guessed.clone();
        let Some(id) = guessed.into_iter().find(|&id| self.was_guessed_wrong(id)) else {
            return false;
        };
        self.cycles.iterations += 1;
        if self.cycles.iterations > ITERATIONS {
            let text =
                format!("it depends on itself, and is still changing after {ITERATIONS} rounds");
            self.fail(id, Remark::new(Status::Circular, text), true, reporter);
            return true;
        }
        let previous = self.objects.chore(Chore::Previous, id);
        self.nodes.invalidate(&[previous]);
        self.work.values_mut().for_each(|work| work.start_over());
        self.demand(id);
        true
    }

    fn was_guessed_wrong(&mut self, id: ObjectId) -> bool {
        let previous = self.objects.chore(Chore::Previous, id);
        let is_round_over = self.nodes[id].is_done() && self.nodes[previous].is_done();
        is_round_over && self.agenda.dry.is_none() && self.has_changed(previous)
    }

    /// Lets the tasks that were held go on, if there are any.
    pub(super) fn release(&mut self) -> bool {
        let held = std::mem::take(&mut self.cycles.held);
        held.iter().for_each(|&id| self.wake(id));
        !held.is_empty()
    }

    /// Cuts or condemns one circle, if a task is still waiting although nothing is under way.
    pub(super) fn break_cycle(&mut self, roots: &[ObjectId], reporter: &mut dyn Reporter) -> bool {
        let mut starts = roots.iter().chain(&self.cycles.guessed);
        let Some(&start) = starts.find(|&&id| self.nodes[id].is_waiting()) else {
            return false;
        };
        let circle = self.circle_from(start);
        let readers = circle.iter().cycle().skip(circle.len() - 1);
        let edges: Vec<Edge> = readers.copied().zip(circle.iter().copied()).collect();
        let is_definitions = |id| matches!(self.objects.key(id), Key::Chore(Chore::Definitions, _));
        if let Some(&definitions) = circle.iter().find(|&&id| is_definitions(id)) {
            self.use_partial(definitions);
        } else if let Some(edge) = self.edge_to_guess(&edges) {
            self.guess(edge);
        } else {
            self.condemn(&circle, reporter);
        }
        true
    }

    /// Follows waiting tasks until one comes round again. Each waits for the next.
    fn circle_from(&self, start: ObjectId) -> Vec<ObjectId> {
        let mut path = vec![start];
        let mut positions = HashMap::default();
        let mut id = start;
        loop {
            positions.insert(id, path.len() - 1);
            let mut awaited = self.nodes[id].inputs.iter();
            let next = awaited.find(|&&input| self.nodes[input].waiters.contains(&id));
            id = next.copied().unwrap_or(id);
            if let Some(&position) = positions.get(&id) {
                return path.split_off(position);
            }
            path.push(id);
        }
    }

    /// Only a file can be guessed. For a list under `&`, it is the first file that the list rests on.
    fn edge_to_guess(&self, edges: &[Edge]) -> Option<Edge> {
        let can_guess = |edge: &Edge| {
            let source = self.objects.source_path(edge.1.into());
            self.cycles.lenient.contains(edge) || source.is_some_and(|path| path.exists())
        };
        let (before, after) = edges.split_at(edges.iter().position(can_guess)?);
        let is_file = |edge: &&Edge| self.objects.class(edge.1) == Class::File;
        after
            .iter()
            .chain(before)
            .find(is_file)
            .or(after.first())
            .copied()
    }

    /// Lets all that the nested files need go on with the targets found so far.
    fn use_partial(&mut self, definitions: ObjectId) {
        let inside = self.awaited_by(definitions);
        let mut readers = self.nodes[definitions].waiters.clone();
        readers.retain(|reader| inside.contains(reader));
        self.cut(&readers, definitions);
    }

    fn guess(&mut self, (reader, input): Edge) {
        let inside = self.awaited_by(input);
        let waiters = inside.iter().flat_map(|&id| &self.nodes[id].waiters);
        self.cycles.held = waiters
            .copied()
            .filter(|waiter| !inside.contains(waiter))
            .collect();
        for &id in &self.cycles.held {
            if let State::Waiting(count) = &mut self.nodes[id].state {
                *count += 1;
            }
        }
        if !self.cycles.guessed.contains(&input) {
            self.cycles.guessed.push(input);
        }
        self.cut(&[reader], input);
    }

    fn cut(&mut self, readers: &[ObjectId], input: ObjectId) {
        self.cycles
            .cut
            .extend(readers.iter().map(|&reader| (reader, input)));
        for waiter in std::mem::take(&mut self.nodes[input].waiters) {
            if self.cycles.cut.contains(&(waiter, input)) {
                self.wake(waiter);
            } else {
                self.nodes[input].waiters.push(waiter);
            }
        }
    }

    /// `id`, and the waiting tasks behind it.
    fn awaited_by(&self, id: ObjectId) -> HashSet<ObjectId> {
        let is_waiting = |id| self.nodes[id].is_waiting();
        self.nodes
            .behind(&[id], is_waiting)
            .into_iter()
            .filter(|&id| is_waiting(id))
            .collect()
    }

    fn condemn(&mut self, circle: &[ObjectId], reporter: &mut dyn Reporter) {
        const SHOWN: usize = 20;
        let is_named = |id: &ObjectId| !matches!(self.objects.key(*id), Key::Chore(..));
        let named: Vec<ObjectId> = circle.iter().copied().filter(is_named).collect();
        let culprit = *named.first().unwrap_or(&circle[0]);
        let mut text = String::from("it is needed to make itself");
        for &id in named.iter().skip(1).take(SHOWN) {
            text += &format!("\n  through {}", self.objects.name(id.into()));
        }
        for input in self.nodes[culprit].inputs.clone() {
            self.nodes[input]
                .waiters
                .retain(|&waiter| waiter != culprit);
        }
        self.fail(
            culprit,
            Remark::new(Status::Circular, text),
            false,
            reporter,
        );
    }
}
