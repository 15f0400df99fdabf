//! Parameter settings: for each parameter an ordered set of values, each of them a sequence.

use foldhash::{HashSet, HashSetExt};
use serde::{Deserialize, Serialize};

use super::{Key, Object, ObjectId, Objects};
use crate::graph::{Builtin, ParameterId};

/// An interned list of settings, sorted by parameter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Parameters(u32);

impl Parameters {
    pub const NONE: Parameters = Parameters(0);

    pub(super) fn index(self) -> usize {
        self.0 as usize
    }
}

/// `+parameter=sequence`
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Setting {
    pub parameter: ParameterId,
    /// A [`Key::Sequence`].
    pub sequence: ObjectId,
}

/// The value of a parameter that is written without one.
pub const FLAG: &[u8] = b" ";

impl Objects {
    /// `object +parameter=values`. With no values, it is the bare `+parameter`.
    pub(crate) fn with_parameter(
        &mut self,
        object: Object,
        parameter: ParameterId,
        values: &[Object],
    ) -> Object {
        let setting = self.setting(parameter, values);
        self.with_settings(object, &[setting])
    }

    /// The values of `parameter` on `object`, in order, with the sequences run together.
    pub fn values(&self, object: Object, parameter: ParameterId) -> Vec<Object> {
        let settings = self.settings(object.parameters).iter();
        let settings = settings.filter(|setting| setting.parameter == parameter);
        settings
            .flat_map(|setting| self.sequence(setting))
            .copied()
            .collect()
    }

    /// Adds the parameters of an enclosing object after the object's own.
    pub(crate) fn inherit(&mut self, object: Object, parameters: Parameters) -> Object {
        if parameters == Parameters::NONE || parameters == object.parameters {
            object
        } else if object.parameters == Parameters::NONE {
            Object {
                parameters,
                ..object
            }
        } else {
            let inherited = self.settings(parameters).to_vec();
            self.with_settings(object, &inherited)
        }
    }

    /// Drops the parameters that `keep` refuses.
    pub(crate) fn keeping(&mut self, object: Object, keep: impl Fn(ParameterId) -> bool) -> Object {
        let settings = self.settings(object.parameters);
        if settings.iter().all(|setting| keep(setting.parameter)) {
            return object;
        }
        let kept = settings.iter().filter(|setting| keep(setting.parameter));
        let parameters = self.intern_settings(kept.copied().collect());
        Object {
            parameters,
            ..object
        }
    }

    pub(crate) fn settings(&self, parameters: Parameters) -> &[Setting] {
        let (settings, _) = self
            .parameters
            .get_index(parameters.index())
            .expect("ids are indices");
        settings
    }

    pub(crate) fn sequence(&self, setting: &Setting) -> &[Object] {
        match self.key(setting.sequence) {
            Key::Sequence(values) => values,
            _ => &[],
        }
    }

    pub(crate) fn setting(&mut self, parameter: ParameterId, values: &[Object]) -> Setting {
        let sequence = if values.is_empty() {
            let flag = self.word(FLAG);
            self.list(&[flag]).id
        } else {
            self.list(values).id
        };
        Setting {
            parameter,
            sequence,
        }
    }

    /// Appends settings, but no repeats, and nothing after the first value of a `:first` parameter.
    pub(crate) fn with_settings(&mut self, object: Object, more: &[Setting]) -> Object {
        if more.is_empty() {
            return object;
        }
        let mut settings = [self.settings(object.parameters), more].concat();
        let mut seen = HashSet::with_capacity(settings.len());
        settings.retain(|setting| {
            let takes_one = self.graph[setting.parameter].form == Builtin::First.output();
            seen.insert((setting.parameter, (!takes_one).then_some(setting.sequence)))
        });
        settings.sort_by_key(|setting| setting.parameter);
        let parameters = self.intern_settings(settings.into());
        Object {
            parameters,
            ..object
        }
    }

    fn intern_settings(&mut self, settings: Box<[Setting]>) -> Parameters {
        let index = self.parameters.get_index_of(&settings).unwrap_or_else(|| {
            let identity = self.identify_settings(&settings);
            self.parameters.insert_full(settings, identity).0
        });
        Parameters(index as u32)
    }
}
