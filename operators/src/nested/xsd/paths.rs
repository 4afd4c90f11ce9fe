//! Following patterns and paths through a schema's declarations.

use hashbrown::HashSet;
use slicesort_common::quoted;
use slicesort_rules::{Rule, Rules, Step, Target, local_name};

use super::components::Component;
use super::shapes::Shapes;
use super::simple::SimpleType;
use crate::nested::carry::{Carry, CarryAncestor};
use crate::nested::warnings::listed;

fn passes(step: &Step, element: Component) -> bool {
    step.name.name().is_none_or(|name| local_name(name) == element.name().local.as_bytes())
}

/// The declarations of the elements that the pattern of `rows` may match.
pub(super) fn find_rows<'a>(
    shapes: &mut Shapes<'a>,
    rows: &Rule,
) -> Result<Vec<Component<'a>>, String> {
    let all = shapes.all;
    // Any top-level element may be a root. For `/*`, those are meant that nothing else contains.
    let mut roots: Vec<_> =
        all.elements.iter().filter(|it| !all.referenced.contains(&it.name())).copied().collect();
    if roots.is_empty() || rows.pattern[0].name.name().is_some() {
        roots.clone_from(&all.elements);
    }
    let (mut waiting, mut seen, mut found) =
        (roots.iter().map(|root| (*root, 0)).collect::<Vec<_>>(), HashSet::new(), Vec::new());
    let mut next = 0;
    while let Some(&(element, at)) = waiting.get(next) {
        next += 1;
        let (step, is_last) = (&rows.pattern[at], at + 1 == rows.pattern.len());
        let steps = match passes(step, element) {
            true if is_last => {
                found.extend((!found.contains(&element)).then_some(element));
                [step.is_descendant.then_some(at), None]
            }
            passes => [step.is_descendant.then_some(at), passes.then_some(at + 1)],
        };
        for at in steps.into_iter().flatten() {
            let shape = shapes.of_elements(&[element])?;
            waiting.extend(
                shape
                    .children
                    .iter()
                    .flat_map(|child| &child.declarations)
                    .map(|child| (*child, at))
                    .filter(|state| seen.insert(*state)),
            );
        }
    }
    if found.is_empty() {
        let names: Vec<_> =
            all.elements.iter().map(|element| quoted(element.name().local)).collect();
        let names = listed(&names, ", ").unwrap_or("nothing".to_owned());
        return Err(format!(
            "the XSD declares no element that the rows {} match; at its top it has {names}",
            quoted(&rows.text)
        ));
    }
    Ok(found)
}

/// The type of the values that `carry` leads to from the `rows`, if the schema declares them.
pub(super) fn type_of_carried(
    shapes: &mut Shapes,
    rows: &Rule,
    carry: &Carry,
) -> Result<Option<SimpleType>, String> {
    let all = find_rows(shapes, &Rules::of_pattern("*").expect("it is a pattern").rules[0])?;
    let mut reached = find_rows(shapes, rows)?;
    match &carry.ancestor {
        CarryAncestor::Nearest(step) => {
            reached = all.into_iter().filter(|element| passes(step, *element)).collect()
        }
        CarryAncestor::LevelsUp(levels) => {
            for _ in 0..*levels {
                let mut parents = Vec::new();
                for element in &all {
                    let shape = shapes.of_elements(&[*element])?;
                    parents.extend(
                        shape
                            .children
                            .iter()
                            .flat_map(|child| &child.declarations)
                            .any(|it| reached.contains(it))
                            .then_some(*element),
                    );
                }
                reached = parents;
            }
        }
    }
    for step in &carry.children {
        let shape = shapes.of_elements(&reached)?;
        reached = shape
            .children
            .iter()
            .flat_map(|child| &child.declarations)
            .copied()
            .filter(|child| passes(step, *child))
            .collect();
    }
    let shape = shapes.of_elements(&reached)?;
    Ok(match &carry.target {
        Target::Attribute(name) => shape
            .attributes
            .iter()
            .find(|(own, _)| own.as_bytes() == &**name)
            .map(|(_, simple)| *simple),
        _ => shape.text.filter(|_| shape.children.is_empty()),
    })
}
