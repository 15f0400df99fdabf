//! Nodes for the [`Premise`]s of observed steps, so that such a step is not looked up on every request.
//!
//! Most of a compile's premises are about the toolchain and shared headers. So they are grouped by
//! folder, and a step's node has an edge to each group.

use std::collections::BTreeMap;
use std::path::Path;

use foldhash::HashSet;

use super::node::{Checked, Value};
use super::object::{Key, ObjectId};
use super::{Class, Evaluator, Ran, Task};
use crate::step::Premise;
use crate::store::{Stamp, sealed};

impl Task<'_> {
    /// Lets the task's value stand for as long as its inputs and the premises of its one step do.
    ///
    /// `own` are the premises on which the task has chosen that step's program.
    pub(super) fn rest_on(&mut self, ran: &Ran, own: Vec<Premise>) {
        let evaluator = &mut *self.evaluator;
        let is_private = |path: &Path| evaluator.home.owns(path);
        let outcome = ran.outcome.as_ref().ok();
        let Some(mut premises) = outcome.and_then(|done| done.premises(&ran.step, is_private))
        else {
            return;
        };
        if evaluator.runner().check
            || evaluator.runner().recache
            || evaluator.objects.class(self.id) == Class::Void && self.outputs().len() < 2
        {
            return;
        }
        let evaluator = &mut *self.evaluator;
        // The derived files that it was given are inputs already, and its scratch folder is gone.
        let given: HashSet<&Path> = ran.step.inputs.iter().map(|path| &**path).collect();
        let is_moot = |path: &Path| {
            evaluator.home.owns(path)
                && (given.contains(path) || !path.starts_with(evaluator.files_directory()))
        };
        premises.retain(|(premise, _)| !premise.path().is_some_and(is_moot));
        let environment = Premise::environment(evaluator.runner(), &evaluator.options.variables);
        premises.extend(
            own.into_iter()
                .chain([environment])
                .map(|premise| (premise, None)),
        );

        let mut folders = BTreeMap::<&[u8], Vec<ObjectId>>::new();
        let mut covered = HashSet::default();
        for (premise, stamp) in &premises {
            let source = evaluator.source_of(premise);
            if !source.is_some_and(|source| evaluator.vouches_for(source, premise)) {
                covered.extend(source.filter(|&source| !evaluator.nodes[source].is_done()));
                let folder = premise
                    .path()
                    .and_then(Path::parent)
                    .unwrap_or(Path::new(""));
                let members = folders
                    .entry(folder.as_os_str().as_encoded_bytes())
                    .or_default();
                members.push(evaluator.premise_node(premise, source, *stamp));
            }
        }
        let groups = folders
            .into_values()
            .map(|members| evaluator.group_node(members));
        let groups: Vec<_> = groups.collect();
        self.settle_on(&groups, &covered);
    }
}

impl Evaluator {
    /// The host file that a premise says was read or sought.
    fn source_of(&mut self, premise: &Premise) -> Option<ObjectId> {
        let path = premise.path().filter(|_| premise.is_consulted())?;
        (!self.home.owns(path)).then(|| self.objects.source(path).id)
    }

    /// Whether the node of a source says the same as the premise.
    fn vouches_for(&self, source: ObjectId, premise: &Premise) -> bool {
        let node = &self.nodes[source];
        let file = node.file().filter(|_| node.is_done());
        file.is_some_and(|file| Some((file.digest, file.is_executable)) == premise.contents())
    }

    fn premise_node(
        &mut self,
        premise: &Premise,
        source: Option<ObjectId>,
        stamp: Option<Stamp>,
    ) -> ObjectId {
        let encoded = sealed::encode(premise).into();
        let id = self.objects.intern(Key::Premise { encoded, source });
        self.assume(id, source.as_slice(), Value::Stamp(stamp));
        id
    }

    fn group_node(&mut self, mut members: Vec<ObjectId>) -> ObjectId {
        members.sort_unstable();
        members.dedup();
        let id = self.objects.intern(Key::Premises(members[..].into()));
        self.assume(id, &members, Value::Nothing);
        id
    }

    /// Makes a node current, on the word of the step that has just ended.
    fn assume(&mut self, id: ObjectId, inputs: &[ObjectId], value: Value) {
        self.verify(id, Checked::Everything);
        if !self.nodes[id].is_current() {
            let node = &mut self.nodes[id];
            (node.inputs, node.value) = (inputs.into(), value);
            self.nodes.settle(id);
        }
    }

    /// Checks the premise of a current node, and renews its stamp.
    pub(super) fn has_failed_premise(&mut self, id: ObjectId) -> bool {
        let (Key::Premise { encoded, .. }, &Value::Stamp(known)) =
            (self.objects.key(id), &self.nodes[id].value)
        else {
            return false;
        };
        let mut stamp = known;
        let holds = postcard::from_bytes(encoded).is_ok_and(|premise: Premise| {
            premise.holds(&mut stamp, self.runner(), &self.options.variables)
        });
        if holds && stamp != known {
            self.nodes[id].value = Value::Stamp(stamp);
        }
        !holds
    }

    /// The host files that an input of a step stands for, whether or not they are as they were.
    pub(super) fn sources_in(&self, input: ObjectId) -> Vec<ObjectId> {
        match self.objects.key(input) {
            Key::Source(_) => vec![input],
            Key::Premise { source, .. } => Vec::from_iter(*source),
            Key::Premises(members) => members
                .iter()
                .flat_map(|&member| self.sources_in(member))
                .collect(),
            _ => Vec::new(),
        }
    }
}
