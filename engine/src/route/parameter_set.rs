//! A set of parameter types.

use crate::graph::ParameterId;

/// Some of a graph's parameters, or all of them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ParameterSet {
    everything: bool,
    bits: Vec<u64>,
}

impl ParameterSet {
    pub(crate) const EVERYTHING: ParameterSet = ParameterSet {
        everything: true,
        bits: Vec::new(),
    };

    pub fn contains(&self, parameter: ParameterId) -> bool {
        let (word, bit) = position(parameter);
        self.everything || self.bits.get(word).is_some_and(|word| word & bit != 0)
    }

    pub(crate) fn insert(&mut self, parameter: ParameterId) {
        let (word, bit) = position(parameter);
        self.grow(word + 1);
        self.bits[word] |= bit;
    }

    /// Just the parameters that were inserted one by one.
    #[must_use]
    pub fn named(self) -> ParameterSet {
        ParameterSet {
            everything: false,
            ..self
        }
    }

    /// Adds all that `other` holds.
    pub fn absorb(&mut self, other: &ParameterSet) {
        self.everything |= other.everything;
        self.grow(other.bits.len());
        for (ours, theirs) in self.bits.iter_mut().zip(&other.bits) {
            *ours |= theirs;
        }
    }

    fn grow(&mut self, words: usize) {
        self.bits.resize(self.bits.len().max(words), 0);
    }
}

fn position(parameter: ParameterId) -> (usize, u64) {
    (parameter.index() / 64, 1 << (parameter.index() % 64))
}
