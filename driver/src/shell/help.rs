//! The answers to `?`. Completion at the prompt draws on the same lists.

use odin_engine::eval::{Object, Silent};
use odin_engine::expr::{Escaped, Expression, Name, Topic};
use odin_engine::graph::{Help, Pattern, TypeId};
use odin_engine::route::ParameterSet;
use odin_engine::text::{Diagnostic, Source};

use super::console::print;
use super::session::{Done, Session};
use super::utility::UTILITIES;
use super::variables::{VARIABLES, Variable};

/// One thing that could stand where the `?` does.
pub(super) struct Choice {
    pub name: String,
    pub help: Help,
}

impl Choice {
    fn new(name: &[u8], help: &Help) -> Choice {
        Choice {
            name: Escaped(name).to_string(),
            help: help.clone(),
        }
    }
}

impl Session {
    pub(super) fn help(&mut self, topic: Topic, source: &Source) -> Done {
        let heading = match &topic {
            Topic::Odin | Topic::Syntax => {
                return self.query(Expression::path(".").derive("odin_help"), source);
            }
            Topic::Values(name) => {
                return print(format!("{}\n", Variable::named(name, source)?.values));
            }
            Topic::Variables => "Variables".to_owned(),
            Topic::Utilities => "Utilities".to_owned(),
            Topic::SourceTypes => "Source types".to_owned(),
            Topic::Parameters(..) => "Parameters".to_owned(),
            Topic::Derivations(object) => {
                let object = self.subject(object.clone(), source)?;
                let ty = self.evaluator.objects().type_of(object);
                format!(
                    "Derivations from an object of type :{}",
                    self.graph[ty].name
                )
            }
        };
        let mut choices = self.choices(topic, source)?;
        let all = choices.len();
        choices.retain(|choice| choice.help.is_common || self.values.help_level > 1);
        let mut text = format!("{heading}:\n{}", table(&choices));
        if all > choices.len() {
            text += &format!("HelpLevel = 2 shows {} more.\n", all - choices.len());
        } else if all == 0 {
            text += "There are none.\n";
        }
        print(text)
    }

    /// Whether a query is the word `help`, where no file or target has that name.
    pub(super) fn asks_for_help(&mut self, query: &Expression) -> bool {
        let file = self.directory.join("help");
        *query == Expression::path("help")
            && !file.exists()
            && !self.evaluator.is_target(&file, &mut Silent)
    }

    /// All that could stand at the `?`, for the topics that have such a list.
    pub(super) fn choices(
        &mut self,
        topic: Topic,
        source: &Source,
    ) -> Result<Vec<Choice>, Diagnostic> {
        let ours = |name: &str, about| Choice::new(name.as_bytes(), &Help::common(about));
        Ok(match topic {
            Topic::Variables => VARIABLES
                .iter()
                .map(|variable| ours(variable.name, variable.about))
                .collect(),
            Topic::Utilities => UTILITIES
                .iter()
                .map(|utility| ours(utility.name, utility.about))
                .collect(),
            Topic::SourceTypes => self.source_types(),
            Topic::Derivations(object) => {
                let object = self.subject(object, source)?;
                let types = self.derivations(object).into_iter();
                types
                    .map(|(_, ty)| Choice::new(&self.graph[ty].name, &self.graph[ty].help))
                    .collect()
            }
            Topic::Parameters(object, goal) => self.parameters(object, goal, source)?,
            Topic::Odin | Topic::Syntax | Topic::Values(_) => Vec::new(),
        })
    }

    /// The object whose type decides what can follow an expression.
    fn subject(&mut self, expression: Expression, source: &Source) -> Result<Object, Diagnostic> {
        let object = self.resolve(expression, source)?;
        Ok(self.evaluator.referent(object))
    }

    fn source_types(&self) -> Vec<Choice> {
        let choice = |(pattern, ty): (&Pattern, TypeId)| {
            let name = match pattern {
                Pattern::Prefix(prefix) => format!("{prefix}*"),
                Pattern::Suffix(suffix) => format!("*{suffix}"),
            };
            Choice {
                name,
                help: self.graph[ty].help.clone(),
            }
        };
        self.graph.patterns().map(choice).collect()
    }

    /// Each type that can be derived, after the type that its route starts from.
    fn derivations(&mut self, object: Object) -> Vec<(TypeId, TypeId)> {
        let objects = self.evaluator.objects();
        let own = objects.type_of(object);
        let unwrapped = objects
            .derive(object, TypeId::GENERIC)
            .ok()
            .map(|inner| objects.type_of(inner));
        let mut found: Vec<(TypeId, TypeId)> = Vec::new();
        for from in [own].into_iter().chain(unwrapped) {
            let mut types = objects.router().derivable(from);
            types.retain(|ty| !found.iter().any(|(_, known)| known == ty));
            found.extend(types.into_iter().map(|ty| (from, ty)));
        }
        found
    }

    fn parameters(
        &mut self,
        object: Expression,
        goal: Option<Name>,
        source: &Source,
    ) -> Result<Vec<Choice>, Diagnostic> {
        let object = self.subject(object, source)?;
        let mut routes = self.derivations(object);
        if let Some(goal) = goal {
            let ty = self.graph.resolve_type(&goal, Some(source))?;
            self.evaluator
                .objects()
                .derive(object, ty)
                .map_err(|fault| fault.at(source, goal.span))?;
            let own = self.evaluator.objects().type_of(object);
            routes.retain(|&(_, to)| to == ty);
            if routes.iter().any(|&(from, _)| from != own) {
                routes.push((own, TypeId::GENERIC));
            }
        }
        let mut relevant = ParameterSet::default();
        for (from, to) in routes {
            // A step such as `:apply` keeps every parameter, which tells the user nothing.
            let parameters = self
                .evaluator
                .objects()
                .router()
                .parameters_between(from, to);
            relevant.absorb(&parameters.named());
        }
        let parameters = self
            .graph
            .parameters()
            .filter(|&(id, _)| relevant.contains(id));
        Ok(parameters
            .map(|(_, parameter)| Choice::new(&parameter.name, &parameter.help))
            .collect())
    }
}

fn table(choices: &[Choice]) -> String {
    let width = choices
        .iter()
        .map(|choice| choice.name.chars().count())
        .max()
        .unwrap_or(0);
    let row = |choice: &Choice| {
        format!("  {:width$}  {}", choice.name, choice.help.text)
            .trim_end()
            .to_owned()
            + "\n"
    };
    choices.iter().map(row).collect()
}
