//! A model of how many key comparisons each way of sorting needs.
//!
//! The product sorts by radix and by prefixes, where a comparison is no fixed thing. So this sorts
//! the document's names with the standard library's stable sort, grouped in each of the three ways,
//! and counts.

use std::path::Path;

use quick_xml::events::Event;

use crate::measure::Result;
use crate::reading::for_each_event;

#[derive(Default)]
pub struct Comparisons {
    pub elements: usize,
    /// Each parent's children by themselves, as collapsing does.
    pub by_family: u64,
    /// A level at a time, counting where the parents' ranks tie and the keys decide.
    pub by_level: u64,
    /// All elements at once, where every comparison is of two key paths.
    pub by_path: u64,
}

struct Node {
    /// The names in these documents have at most ten letters.
    name: [u8; 10],
    /// The parent's place in the level above.
    parent: u32,
    /// The place in the document.
    ordinal: u32,
}

pub fn count(document: &Path) -> Result<Comparisons> {
    let levels = read_levels(document)?;
    let mut counts =
        Comparisons { elements: levels.iter().map(Vec::len).sum(), ..Default::default() };
    let sizes = subtree_sizes(&levels);
    let mut final_places = vec![0_u32; counts.elements];
    // The final places of the level above, which order as its ranks do.
    let mut parent_places = vec![0_u32];
    for (level, sizes) in levels.iter().zip(&sizes).skip(1) {
        for family in level.chunk_by(|a, b| a.parent == b.parent) {
            family.iter().collect::<Vec<_>>().sort_by(|a, b| {
                counts.by_family += 1;
                a.name.cmp(&b.name)
            });
        }
        let mut order: Vec<usize> = (0..level.len()).collect();
        order.sort_by(|a, b| {
            let [a, b] = [&level[*a], &level[*b]];
            parent_places[a.parent as usize].cmp(&parent_places[b.parent as usize]).then_with(
                || {
                    counts.by_level += 1;
                    a.name.cmp(&b.name)
                },
            )
        });
        let mut places = vec![0; level.len()];
        for family in order.chunk_by(|a, b| level[*a].parent == level[*b].parent) {
            let mut next = parent_places[level[family[0]].parent as usize] + 1;
            for index in family {
                (places[*index], final_places[level[*index].ordinal as usize]) = (next, next);
                next += sizes[*index];
            }
        }
        parent_places = places;
    }
    // Two key paths compare as their elements' final places do.
    final_places.sort_by(|a, b| {
        counts.by_path += 1;
        a.cmp(b)
    });
    Ok(counts)
}

fn read_levels(document: &Path) -> Result<Vec<Vec<Node>>> {
    let (mut levels, mut depth, mut ordinal) = (Vec::<Vec<Node>>::new(), 0, 0);
    for_each_event(document, |event| {
        if let Event::Start(tag) | Event::Empty(tag) = &event {
            levels.resize_with(levels.len().max(depth + 1), Vec::new);
            let parent = depth.checked_sub(1).map_or(0, |above| levels[above].len() as u32 - 1);
            let mut name = [0; 10];
            name.iter_mut().zip(tag.name().as_ref().bytes()).for_each(|(to, from)| *to = from);
            levels[depth].push(Node { name, parent, ordinal });
            ordinal += 1;
        }
        match event {
            Event::Start(_) => depth += 1,
            Event::End(_) => depth -= 1,
            _ => {}
        }
        Ok(())
    })?;
    Ok(levels)
}

fn subtree_sizes(levels: &[Vec<Node>]) -> Vec<Vec<u32>> {
    let mut sizes: Vec<_> = levels.iter().map(|level| vec![1; level.len()]).collect();
    for depth in (1..levels.len()).rev() {
        for (index, node) in levels[depth].iter().enumerate() {
            sizes[depth - 1][node.parent as usize] += sizes[depth][index];
        }
    }
    sizes
}
