//! How JSON and tables are trees.
//!
//! A value's **rendition** is XML in which the rules have been applied already:
//!
//! ```text
//! {"id": 7, "tags": ["a"]}      under `/* => id`, as a row:
//!
//! <top type="object" k="…" id="[id='7']">
//!   <member id='"id"'>7</member>
//!   <member id='"tags"' type="array"><item>"a"</item></member>
//! </top>
//! ```
//!
//! A scalar's text is JSON in its one canonical spelling. Users never see a rendition, since its nodes
//! are turned back into paths and JSON here.

use datafusion_common::Result;
use slicesort_rules::spell_name;

use super::{Flags, Node, Tree};

/// The element that holds the top elements.
pub const DOCUMENT: &[u8] = b"document";
/// The one value that a document is.
pub const ROOT: &[u8] = b"root";
/// An item that no member names: a row, or an item of an item.
pub const TOP: &[u8] = b"top";
pub const MEMBER: &[u8] = b"member";
/// An item of a member's array.
pub const ITEM: &[u8] = b"item";

/// The attribute that tells an object from an array. A scalar has none.
pub const TYPE: &[u8] = b"type";
pub const OBJECT: &[u8] = b"object";
pub const ARRAY: &[u8] = b"array";
/// The identifying attributes. The first is a member's name as JSON, or the tests in an item's step.
pub const NAMES: [&[u8]; 2] = [b"id", b"key"];
/// The attribute with the key of an item, in hexadecimal.
pub const KEY: &[u8] = b"k";
/// The attribute with a scalar as its input spells it, where that is not the canonical way.
pub const SPELLING: &[u8] = b"spelling";
/// Marks an array in which the order of all items counts.
pub const ORDERED: &[u8] = b"ordered";
/// Marks an item under a `keep` rule.
pub const KEPT: &[u8] = b"kept";
/// Marks what `--ignore` names.
pub const IGNORED: &[u8] = b"ignored";

/// A longer array of numbers is paired as any other is.
const MAX_SORTED_NUMBERS: usize = 1 << 14;

type Number = (f64, Vec<u8>);

/// The path of `node` within the value at `parent`. `index` counts the siblings that fit its step, and
/// is 0 if no other does.
pub fn path_below(parent: &[u8], node: Node, index: u64) -> Vec<u8> {
    let (tag, name) =
        (node.name().local, NAMES.into_iter().find_map(|it| Some(node.attribute(it)?.value)));
    let step = match (tag, name) {
        (DOCUMENT, _) => return Vec::new(),
        (MEMBER, Some(quoted)) => {
            let name =
                serde_json::from_slice(quoted).map_or_else(|_| quoted.to_vec(), String::into_bytes);
            format!("/{}", spell_name(&name))
        }
        (ITEM, _) => String::new(),
        _ => "/*".to_owned(),
    };
    let position = match index {
        0 if tag == ROOT || name.is_some() => String::new(),
        _ if tag == MEMBER => format!("#{index}"),
        _ => format!("[{}]", index.max(1)),
    };
    [
        parent,
        step.as_bytes(),
        name.filter(|_| tag != MEMBER).unwrap_or_default(),
        position.as_bytes(),
    ]
    .concat()
}

/// The brackets of an object or an array.
pub fn brackets_of(node: Node) -> Option<[u8; 2]> {
    node.attribute(TYPE).map(|found| if found.value == OBJECT { *b"{}" } else { *b"[]" })
}

/// The name of a member as JSON, and the colon after it. An item has neither.
pub fn push_name(node: Node, out: &mut Vec<u8>) {
    if let Some(name) = node.attribute(NAMES[0]).filter(|_| node.name().local == MEMBER) {
        out.extend_from_slice(name.value);
        out.push(b':');
    }
}

/// Whether both are objects, or both arrays, so that changes to its children can make one the other.
pub fn are_like_containers(nodes: [Node; 2]) -> bool {
    let [old, new] = nodes.map(brackets_of);
    old == new && (old.is_some() || nodes[0].name().local == DOCUMENT)
}

/// Whether two values are equal within the tolerance: as scalars, as empty containers, or as short
/// arrays of numbers in any order, which have nothing else to be paired by.
pub fn are_close(trees: [&Tree; 2], nodes @ [old, new]: [Node; 2]) -> Result<bool> {
    let comparison = &trees[0].reading.comparison;
    let is_close = |old: &[u8], new: &[u8]| old == new || comparison.tolerates(old, new);
    if !nodes.iter().any(|node| node.has(Flags::HAS_MARKUP)) {
        return Ok(brackets_of(old) == brackets_of(new)
            && is_close(&trees[0].own_text(old)?, &trees[1].own_text(new)?));
    }
    if comparison.tolerance.is_none() {
        return Ok(false);
    }
    let both = sorted_numbers(trees[0], old)?
        .zip(sorted_numbers(trees[1], new)?)
        .filter(|(old, new)| old.len() == new.len());
    Ok(both.is_some_and(|(old, new)| {
        old.iter().zip(&new).all(|((_, old), (_, new))| is_close(old, new))
    }))
}

/// The items of `array` in order, each as a number and as its text, if they are a few numbers whose
/// order does not count.
fn sorted_numbers(tree: &Tree, array: Node) -> Result<Option<Vec<Number>>> {
    let (mut numbers, mut has_others) = (Vec::new(), array.has(Flags::ORDERED));
    tree.while_children(array, |item| {
        let is_loose_item =
            item.name().local != MEMBER && !item.has(Flags::KEPT | Flags::HAS_MARKUP);
        let text = if is_loose_item { tree.own_text(item)? } else { Default::default() };
        match str::from_utf8(&text).ok().and_then(|text| text.parse::<f64>().ok()) {
            Some(number) if numbers.len() < MAX_SORTED_NUMBERS => {
                numbers.push((number, text.into_owned()))
            }
            _ => has_others = true,
        }
        Ok(!has_others)
    })?;
    numbers.sort_by(|(a, _), (b, _)| a.total_cmp(b));
    Ok(Some(numbers).filter(|_| !has_others))
}

/// The value of `node` as compact JSON. Unless it `is_whole`, its children are left out.
pub fn json_of(tree: &Tree, node: Node, is_whole: bool) -> Result<Vec<u8>> {
    let mut json = Vec::new();
    match brackets_of(node) {
        Some(brackets) if !is_whole => json.extend(brackets),
        _ => push_json(tree, node, &mut json)?,
    }
    Ok(json)
}

fn push_json(tree: &Tree, node: Node, out: &mut Vec<u8>) -> Result<()> {
    let Some([opener, closer]) = brackets_of(node) else {
        match node.attributes().find(|found| found.name.local == SPELLING) {
            Some(spelling) => out.extend_from_slice(spelling.value),
            None => out.extend_from_slice(&tree.own_text(node)?),
        }
        return Ok(());
    };
    out.push(opener);
    let start = out.len();
    tree.for_each_child(node, |child| {
        out.extend((out.len() > start).then_some(b','));
        push_name(child, out);
        push_json(tree, child, out)
    })?;
    out.push(closer);
    Ok(())
}
