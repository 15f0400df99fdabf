//! Derivations: the engine finds the route to a type, and each tool on it is given its inputs.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use bstr::BString;
use indexmap::IndexSet;
use odin_engine::limits;
use odin_engine::route::shortest_path;
use odin_engine::text::{Diagnostic, Source};

use super::name::Argument;
use super::objects::{Application, ObjectId, Objects, Parameter, Recipe};
use super::spec::{Arc, Input, Mapping, RuleId, Spec, Structure, Tool, TypeId};

/// What a derivation shares with those that it starts, for the objects that its rules name.
#[derive(Default)]
pub struct Nesting {
    /// How many tools are waiting for their inputs.
    depth: usize,
    /// The object behind each name, or `None` while it is being planned.
    constants: HashMap<BString, Option<ObjectId>>,
}

impl Objects {
    /// `base +parameters :goal`
    pub fn derive(
        &mut self,
        base: ObjectId,
        parameters: &[Parameter],
        goal: TypeId,
    ) -> Result<ObjectId, Diagnostic> {
        let start = self[base].file_type.unwrap_or(TypeId::DERIVED);
        if !self.is_indirect(base) {
            return self.derive_as(base, start, parameters, goal);
        }
        // Tools that take the reference itself, or any object, need not wait to see what it is.
        let mut planner = Planner::new(self, base, start, parameters);
        let direct = planner
            .route(goal, Reach::Strict)
            .is_some_and(|route| route.first().is_none_or(|&(arc, _)| arc != Arc::Reference));
        if direct && let Some(object) = planner.object(goal) {
            return Ok(object);
        }
        let suffix = self.suffix(parameters, goal);
        let parameters = parameters.to_vec();
        Ok(self.add(
            Recipe::Later {
                base,
                parameters,
                goal,
            },
            base,
            &suffix,
            None,
        ))
    }

    /// The same, taking `base` to be of the type `start`.
    pub fn derive_as(
        &mut self,
        base: ObjectId,
        start: TypeId,
        parameters: &[Parameter],
        goal: TypeId,
    ) -> Result<ObjectId, Diagnostic> {
        let mut planner = Planner::new(self, base, start, parameters);
        match planner.object(goal) {
            None if planner.met_limit => Err(Diagnostic::new(format!(
                "a derivation has more than {} tools in a row",
                limits::GRAPH_DEPTH
            ))),
            Some(object) if object == base => Ok(self
                .derive_again(base, start, parameters, goal)
                .unwrap_or(base)),
            Some(object) => Ok(object),
            None => {
                let (name, goal) = (&self[base].name, self.spec.name(goal));
                let fault = Diagnostic::new(format!("`{goal}` cannot be derived from {name}"));
                Err(fault.hint(format_args!("`{name} : ?` lists what can")))
            }
        }
    }

    /// The same, taking `base` to be of the first of `types` that will do.
    pub fn derive_as_any(
        &mut self,
        base: ObjectId,
        types: &[TypeId],
        parameters: &[Parameter],
        goal: TypeId,
    ) -> Result<ObjectId, Diagnostic> {
        let found = types
            .iter()
            .find_map(|&start| self.derive_as(base, start, parameters, goal).ok());
        found.map_or_else(|| self.derive_as(base, TypeId::NULL, parameters, goal), Ok)
    }

    /// What the rule of `application` makes of another first input.
    pub fn reapply(&mut self, application: &Application, input: ObjectId) -> ObjectId {
        let mut application = application.clone();
        application.inputs[0] = input;
        let file_type = self.spec[application.rule].output.file_type;
        let suffix = self.suffix(&application.parameters, file_type);
        self.add(
            Recipe::Made(Rc::new(application)),
            input,
            &suffix,
            Some(file_type),
        )
    }

    /// A result that is cast to the type of its source goes through its tool once more.
    fn derive_again(
        &mut self,
        base: ObjectId,
        start: TypeId,
        parameters: &[Parameter],
        goal: TypeId,
    ) -> Option<ObjectId> {
        let spec = Rc::clone(&self.spec);
        let mut casts = spec[start].arcs.iter().filter(|(arc, _)| *arc == Arc::Cast);
        casts.find_map(|&(_, cast)| {
            let again = Planner::new(self, base, cast, parameters).object(goal)?;
            (self[again].file_type == Some(start)).then_some(again)
        })
    }

    /// The parameters that bear on deriving `goal`, or `None` if it cannot be derived.
    pub fn parameters_for(
        &mut self,
        base: ObjectId,
        start: TypeId,
        goal: TypeId,
    ) -> Option<IndexSet<BString>> {
        let mut planner = Planner::new(self, base, start, &[]);
        planner.object(goal)?;
        let handed_on = planner.spec.parameters_behind(&planner.handed_on);
        Some(
            planner
                .declared
                .into_iter()
                .chain(handed_on.cloned())
                .collect(),
        )
    }
}

/// Which arcs a route may take once a tool has run.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Reach {
    /// Casts and classes apply only to the object that the route starts from.
    Strict,
    /// They also apply to what is made on the way. This is the second choice.
    Wide,
}

/// How far a route has come.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Stage {
    Start,
    Linked,
    Made,
}

/// The state of one derivation.
struct Planner<'p> {
    objects: &'p mut Objects,
    spec: Rc<Spec>,
    base: ObjectId,
    start: TypeId,
    parameters: &'p [Parameter],
    planned: HashMap<TypeId, ObjectId>,
    /// The types whose tools are waiting for their inputs.
    open: Vec<TypeId>,
    /// Rules with an input that cannot be had.
    unusable: HashSet<RuleId>,
    declared: IndexSet<BString>,
    /// The types that a homomorphism derives with every parameter, declared or not.
    handed_on: Vec<TypeId>,
    met_limit: bool,
}

impl<'p> Planner<'p> {
    fn new(
        objects: &'p mut Objects,
        base: ObjectId,
        start: TypeId,
        parameters: &'p [Parameter],
    ) -> Planner<'p> {
        Planner {
            spec: Rc::clone(&objects.spec),
            objects,
            base,
            start,
            parameters,
            planned: HashMap::new(),
            open: Vec::new(),
            unusable: HashSet::new(),
            declared: IndexSet::new(),
            handed_on: Vec::new(),
            met_limit: false,
        }
    }

    fn object(&mut self, goal: TypeId) -> Option<ObjectId> {
        if let Some(&object) = self.planned.get(&goal) {
            return Some(object);
        }
        self.met_limit |= self.objects.nesting.depth == limits::GRAPH_DEPTH;
        if self.met_limit || self.open.contains(&goal) {
            return None;
        }
        self.open.push(goal);
        self.objects.nesting.depth += 1;
        let object = self.by_best_route(goal);
        self.objects.nesting.depth -= 1;
        if self.objects.nesting.depth == 0 {
            self.objects.nesting.constants.clear();
        }
        self.open.pop();
        self.planned.extend(object.map(|object| (goal, object)));
        object
    }

    fn by_best_route(&mut self, goal: TypeId) -> Option<ObjectId> {
        loop {
            let route = self
                .route(goal, Reach::Strict)
                .or_else(|| self.route(goal, Reach::Wide))?;
            let Some(last) = route.iter().rposition(|(arc, _)| is_work(*arc)) else {
                return Some(self.base);
            };
            let (Arc::Tool(rule), _) = route[last] else {
                let composite = last
                    .checked_sub(1)
                    .map_or(self.start, |before| route[before].1);
                return self.member(composite, route[last].1);
            };
            let object = self.application(rule);
            if object.is_some() || self.met_limit {
                return object;
            }
            self.unusable.insert(rule);
        }
    }

    /// The arcs from the start to `goal`, each with the type that it leads to.
    fn route(&self, goal: TypeId, reach: Reach) -> Option<Vec<(Arc, TypeId)>> {
        let onward = |&(from, stage): &(TypeId, Stage)| {
            let file_type = &self.spec[from];
            let is_own_product = file_type.structure.is_some() && !file_type.is_standard;
            let has_classes = stage == Stage::Start || (reach == Reach::Wide && is_own_product);
            let classes = if has_classes {
                classes(&self.spec, from)
            } else {
                &[]
            };
            let arcs = file_type
                .arcs
                .iter()
                .copied()
                .chain(classes.iter().map(|&class| (Arc::Class, class)));
            arcs.filter(move |(arc, _)| match arc {
                Arc::Tool(rule) => !self.unusable.contains(rule),
                Arc::Cast => stage != Stage::Made || reach == Reach::Wide,
                _ => true,
            })
            .map(move |(arc, to)| {
                let is_made = stage == Stage::Made || is_work(arc);
                (
                    (arc, to),
                    (to, if is_made { Stage::Made } else { Stage::Linked }),
                )
            })
        };
        shortest_path((self.start, Stage::Start), onward, |&(file_type, _)| {
            file_type == goal
        })
    }

    fn member(&mut self, composite: TypeId, member: TypeId) -> Option<ObjectId> {
        let of = self.object(composite)?;
        Some(self.add(Recipe::Member { of, member }, member))
    }

    fn application(&mut self, id: RuleId) -> Option<ObjectId> {
        let spec = Rc::clone(&self.spec);
        let rule = &spec[id];
        let inputs = rule.inputs.iter().map(|input| match input {
            Input::Type { file_type, .. } => self.object(*file_type),
            Input::Constant(name) => self.constant(name),
        });
        let inputs = inputs.collect::<Option<_>>()?;
        let (mappings, passes_all) = match &rule.tool {
            Tool::Homomorphism {
                operations,
                passes_parameters,
            } => (&operations[..], *passes_parameters),
            _ => (&[][..], false),
        };
        self.handed_on.extend(
            mappings
                .iter()
                .filter_map(Mapping::goal)
                .filter(|_| passes_all),
        );
        self.declared.extend(rule.parameters.iter().cloned());
        let application = Application {
            rule: id,
            inputs,
            parameters: self.parameters_where(|key| passes_all || rule.parameters.contains(key)),
            mapped: mappings
                .iter()
                .filter_map(|mapping| self.mapped(mapping))
                .collect(),
            origin: self.objects[self.base].origin.clone(),
        };
        Some(self.add(Recipe::Made(Rc::new(application)), rule.output.file_type))
    }

    /// The object that a rule names as an input. No rule can help to make its own input.
    fn constant(&mut self, name: &BString) -> Option<ObjectId> {
        let objects = &mut *self.objects;
        if let Some(&object) = objects.nesting.constants.get(name) {
            return object;
        }
        objects.nesting.constants.insert(name.clone(), None);
        let source = Source::inline(name.clone());
        let object = Some(objects.listed(&source, 0..name.len(), &self.spec.folder));
        objects.nesting.constants.insert(name.clone(), object);
        object
    }

    /// The value of a homomorphism's parameter: an object if it names a type, else the word.
    fn mapped(&mut self, mapping: &Mapping) -> Option<Argument<ObjectId>> {
        let Mapping::Parameter { value, .. } = mapping else {
            return None;
        };
        let object = self
            .spec
            .find(value)
            .and_then(|file_type| self.object(file_type));
        Some(object.map_or_else(|| Argument::Word(value.clone()), Argument::Object))
    }

    /// Parameters without repeats, in the order of their keys.
    fn parameters_where(&self, wanted: impl Fn(&BString) -> bool) -> Vec<Parameter> {
        let mut chosen: IndexSet<_> = self
            .parameters
            .iter()
            .filter(|(key, _)| wanted(key))
            .collect();
        chosen.sort_by(|left, right| left.0.cmp(&right.0));
        chosen.into_iter().cloned().collect()
    }

    fn add(&mut self, recipe: Recipe, file_type: TypeId) -> ObjectId {
        let parameters =
            self.parameters_where(|key| !self.handed_on.is_empty() || self.declared.contains(key));
        let suffix = self.objects.suffix(&parameters, file_type);
        self.objects
            .add(recipe, self.base, &suffix, Some(file_type))
    }
}

fn is_work(arc: Arc) -> bool {
    matches!(arc, Arc::Tool(_) | Arc::Member)
}

/// The predefined types that take objects of `file_type`.
fn classes(spec: &Spec, file_type: TypeId) -> &'static [TypeId] {
    match spec[file_type].structure {
        _ if file_type == TypeId::DERIVED => &[],
        _ if file_type == TypeId::COMPOUND => &[TypeId::DERIVED],
        None => &[TypeId::SIMPLE],
        Some(Structure::Simple) => &[TypeId::SIMPLE, TypeId::DERIVED],
        Some(Structure::Reference(_)) => &[TypeId::DERIVED],
        Some(Structure::List(_) | Structure::Generated(_)) => &[TypeId::COMPOUND, TypeId::DERIVED],
        Some(Structure::Composite(_)) => &[TypeId::COMPOSITE, TypeId::DERIVED],
    }
}
