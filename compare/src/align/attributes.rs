//! The attributes of two elements, side by side.

use datafusion_common::Result;

use crate::tree::{Attribute, Node, Role, Uri};

/// Visits each attribute or binding that either element has, with its state in the old and the new.
pub(crate) fn for_each_attribute<'a>(
    elements: [Node<'a>; 2],
    mut visit: impl FnMut(Option<Attribute<'a>>, Option<Attribute<'a>>) -> Result<()>,
) -> Result<()> {
    let [mut old, mut new] = elements.map(|element| content_of(element).peekable());
    loop {
        let Some(next) = [old.peek(), new.peek()].into_iter().flatten().map(identity).min() else {
            return Ok(());
        };
        let is_next = |attribute: &Attribute<'a>| identity(attribute) == next;
        visit(old.next_if(is_next), new.next_if(is_next))?;
    }
}

/// Whether two elements have the same name, attributes and bindings.
pub(crate) fn have_equal_tags(elements: [Node; 2]) -> bool {
    let [old, new] = elements.map(|element| {
        content_of(element).map(|attribute| (identity(&attribute), attribute.value))
    });
    elements[0].name().expanded() == elements[1].name().expanded() && old.eq(new)
}

fn content_of(element: Node<'_>) -> impl Iterator<Item = Attribute<'_>> {
    element.attributes().filter(|attribute| attribute.role.is_content())
}

fn identity<'a>(attribute: &Attribute<'a>) -> (Role, (Uri, &'a [u8])) {
    (attribute.role, attribute.name.expanded())
}
