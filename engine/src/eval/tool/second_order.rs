//! `:map`, `:recurse`, `:extract`, `:delete` and `:lookup`.

use crate::eval::node::Value;
use crate::eval::object::Key;
use crate::eval::task::Repeats;
use crate::eval::{Halt, Object, Task};
use crate::expr::SecondOrder;
use crate::graph::TypeId;
use crate::limits;

/// `base :order=:ty`
pub fn second_order(
    task: &mut Task,
    order: SecondOrder,
    ty: TypeId,
    base: Object,
) -> Result<Value, Halt> {
    let list = match order {
        SecondOrder::Lookup => return lookup(task, ty, base),
        SecondOrder::Recurse => task.objects().intern(Key::Unfolding { ty, base }).into(),
        _ => base,
    };
    let mut elements = task.leaves(list, Repeats::Drop)?;
    let objects = task.objects();
    match order {
        SecondOrder::Map => {
            for element in &mut elements {
                *element = objects.derive(*element, ty)?;
            }
        }
        SecondOrder::Extract => elements.retain(|element| objects.is_a(element.id, ty)),
        SecondOrder::Delete => elements.retain(|element| !objects.is_a(element.id, ty)),
        SecondOrder::Recurse | SecondOrder::Lookup => {}
    }
    Ok(Value::List(elements.into()))
}

/// One level of `:recurse`: each element that `ty` applies to becomes a further unfolding.
pub fn unfolding(task: &mut Task, ty: TypeId, base: Object) -> Result<Value, Halt> {
    if task.evaluator.objects.depth(task.id) > limits::DERIVATION_DEPTH {
        return Err(Halt::error("the recursion has no end"));
    }
    let elements = task.leaves(base, Repeats::Drop)?;
    let objects = task.objects();
    let unfold = |element: Object| match objects.try_derive(element, ty, None) {
        Some(derived) if derived.id != element.id => {
            let base = objects.inherit(derived, element.parameters);
            objects.intern(Key::Unfolding { ty, base }).into()
        }
        _ => element,
    };
    Ok(Value::List(elements.into_iter().map(unfold).collect()))
}

/// `base :ty`, with the lists and references among the parameters replaced by what they hold.
fn lookup(task: &mut Task, ty: TypeId, base: Object) -> Result<Value, Halt> {
    let settings = task.objects().settings(base.parameters).to_vec();
    let settings = task.each(settings, |task, setting| {
        let values = task.leaves(setting.sequence.into(), Repeats::Keep)?;
        Ok((!values.is_empty()).then(|| task.objects().setting(setting.parameter, &values)))
    })?;
    let settings: Vec<_> = settings.into_iter().flatten().collect();
    let objects = task.objects();
    let base = objects.with_settings(base.id.into(), &settings);
    Ok(Value::Reference(objects.derive(base, ty)?))
}
