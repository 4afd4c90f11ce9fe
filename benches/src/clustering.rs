//! Table 1 of Kanne and Moerkotte: how many clusters each method cuts a document into.
//!
//! All methods run on the weights alone: a node weighs its bytes, and a proxy what it does in a store.

use std::fs;

use quick_xml::events::Event;
use slicesort_storage::store::PROXY_WEIGHT;
use slicesort_storage::store::cut::{Cuttable, OpenFamily, PageCutter, weight_of};

use crate::auction::auction;
use crate::bench::{Bench, SEED, succeed};
use crate::measure::Result;

const LIMIT: usize = 2048;
/// Each memory factor, and the clusters that the paper has for it.
const FACTORS: [(usize, u32); 6] =
    [(1, 33_929), (2, 22_852), (3, 22_117), (5, 21_895), (10, 21_779), (usize::MAX, 21_692)];
const PAPER_KUNDU_MISRA: u32 = 30_198;

struct Node {
    weight: usize,
    children: Vec<Node>,
}

/// What is left of a subtree, or a proxy.
#[derive(Clone, Copy)]
struct Rest {
    weight: usize,
    height: u32,
}

impl Cuttable for Rest {
    fn weight(&self) -> usize {
        self.weight
    }

    fn height(&self) -> u32 {
        self.height
    }
}

pub fn clustering(bench: &Bench) -> Result<()> {
    let xml = auction(bench.scale, SEED);
    let root = parse(&xml)?;
    let count = |method: &dyn Fn(&mut u32)| {
        let mut clusters = 1;
        method(&mut clusters);
        clusters
    };
    let baseline = count(&|clusters| _ = kundu_misra(&root, clusters));
    let cell = |clusters: u32, baseline: u32| {
        format!("{clusters} ({:+.0}%)", 100.0 * (f64::from(clusters) / f64::from(baseline) - 1.0))
    };
    println!("{:.1} MB, in clusters of 2 KiB.\n", xml.len() as f64 / 1e6);
    println!(
        "| Method | In the paper | As published, here | With balanced proxies |\n|---|--:|--:|--:|"
    );
    println!("| Kundu and Misra | {PAPER_KUNDU_MISRA} | {baseline} | |");
    for (factor, in_paper) in FACTORS {
        let (published, balanced) = (
            count(&|clusters| _ = as_published(&root, factor, clusters)),
            count(&|clusters| _ = balanced(&root, factor, clusters)),
        );
        let factor = if factor == usize::MAX { "unlimited".to_owned() } else { factor.to_string() };
        println!(
            "| Siblings, m = {factor} | {} | {} | {} |",
            cell(in_paper, PAPER_KUNDU_MISRA),
            cell(published, baseline),
            cell(balanced, baseline)
        );
    }

    let (input, folder) = (bench.folder.join("auction.xml"), bench.folder.join("auction-store"));
    fs::write(&input, xml)?;
    let _ = fs::remove_dir_all(&folder);
    succeed(
        bench.product().args(["store", "load", "--cluster-size", "2KiB"]).args([&folder, &input]),
    )?;
    let info = slicesort::store::info(&folder)?;
    println!(
        "| `store load` | | | {}, {:.0}% full |",
        cell(info.clusters as u32, baseline),
        100.0 * info.fill
    );
    Ok(fs::remove_dir_all(folder)?)
}

fn parse(xml: &str) -> Result<Node> {
    let (mut reader, mut open) =
        (quick_xml::Reader::from_str(xml), vec![Node { weight: 0, children: Vec::new() }]);
    loop {
        let (start, event) = (reader.buffer_position(), reader.read_event()?);
        let mut node =
            Node { weight: (reader.buffer_position() - start) as usize, children: Vec::new() };
        match event {
            Event::Eof => return Ok(open.remove(0)),
            Event::Start(_) => {
                open.push(node);
                continue;
            }
            Event::End(_) => {
                let element = open.pop().ok_or("an end tag too many")?;
                node = Node { weight: element.weight + node.weight, ..element };
            }
            _ => {}
        }
        open.last_mut().ok_or("an end tag too many")?.children.push(node);
    }
}

fn seal(group: &[Rest], clusters: &mut u32) -> Rest {
    *clusters += 1;
    Rest {
        weight: PROXY_WEIGHT,
        height: 1 + group.iter().map(|rest| rest.height).max().unwrap_or(0),
    }
}

/// The heaviest children get a cluster each. If their proxies still do not fit, those are grouped.
fn kundu_misra(node: &Node, clusters: &mut u32) -> Rest {
    let mut children: Vec<_> =
        node.children.iter().map(|child| kundu_misra(child, clusters)).collect();
    let (mut weight, mut heaviest) =
        (node.weight + weight_of(&children), children.iter_mut().collect::<Vec<_>>());
    heaviest.sort_by_key(|child| child.weight);
    while weight > LIMIT
        && let Some(child) = heaviest.pop().filter(|child| child.weight > PROXY_WEIGHT)
    {
        weight -= child.weight - PROXY_WEIGHT;
        *child = seal(&[*child], clusters);
    }
    while node.weight + weight_of(&children) > LIMIT {
        cluster_children(node, &mut children, true, clusters);
    }
    Rest { weight: node.weight + weight_of(&children), height: 0 }
}

fn as_published(node: &Node, factor: usize, clusters: &mut u32) -> Rest {
    let prune = |children: &mut Vec<Rest>, clusters: &mut u32| {
        cluster_children(node, children, false, clusters);
        while node.weight + weight_of(children) > LIMIT {
            cluster_children(node, children, true, clusters);
        }
        node.weight + weight_of(children)
    };
    let (mut children, mut weight) = (Vec::new(), node.weight);
    for child in &node.children {
        children.push(as_published(child, factor, clusters));
        weight += children[children.len() - 1].weight;
        if weight > LIMIT.saturating_mul(factor) {
            weight = prune(&mut children, clusters);
        }
    }
    Rest { weight: prune(&mut children, clusters), height: 0 }
}

/// Groups runs of children from the right, until their parent fits.
fn cluster_children(
    node: &Node,
    children: &mut Vec<Rest>,
    takes_proxies: bool,
    clusters: &mut u32,
) {
    let (mut weight, mut end) = (node.weight + weight_of(children), children.len());
    let qualifies = |child: &Rest| takes_proxies || child.height == 0;
    while weight > LIMIT
        && let Some(last) = children[..end].iter().rposition(qualifies)
    {
        let (mut first, mut group) = (last, children[last].weight);
        while first > 0
            && qualifies(&children[first - 1])
            && group + children[first - 1].weight <= LIMIT
        {
            first -= 1;
            group += children[first].weight;
        }
        let proxy = seal(&children[first..=last], clusters);
        children.splice(first..=last, [proxy]);
        (weight, end) = (weight - group + proxy.weight, first);
    }
}

/// The product's own code.
fn balanced(node: &Node, factor: usize, clusters: &mut u32) -> Rest {
    let (cutter, mut family) =
        (PageCutter { limit: LIMIT, memory_factor: factor, is_even: false }, OpenFamily::default());
    for child in &node.children {
        let child = balanced(child, factor, clusters);
        family
            .push(child, cutter, &mut |group| Ok(seal(&group, clusters)))
            .expect("counting cannot fail");
    }
    let children =
        cutter.prune(family.into_pieces(), LIMIT.saturating_sub(node.weight), &mut |group| {
            Ok(seal(&group, clusters))
        });
    Rest { weight: node.weight + weight_of(&children.expect("counting cannot fail")), height: 0 }
}
