//! Random batches against a tree in memory.

use std::collections::HashMap;
use std::fmt::Write;
use std::path::Path;

use fastrand::Rng;
use proptest::prelude::*;
use proptest::sample::select;
use slicesort::sql::{Session, Style};
use slicesort::{Input, Options, Output, store};

use crate::support::seeded;

/// An element `e`. It has text or children, and its key is in `id` or in `k`.
#[derive(Clone)]
struct Node {
    key: u32,
    value: u32,
    text: String,
    children: Vec<Node>,
}

struct Model {
    rng: Rng,
    attribute: &'static str,
    keys: u32,
    /// Inserts gather after this sibling, so that its tags run out.
    hot: Option<u32>,
}

impl Model {
    fn node(&mut self, levels: u32) -> Node {
        self.keys += 1;
        let mut node = Node { key: self.keys, value: 0, text: String::new(), children: Vec::new() };
        match self.rng.u8(..8) {
            0 if levels > 0 => {
                node.children = (0..self.rng.usize(..60)).map(|_| self.node(levels - 1)).collect()
            }
            1..5 => node.text = self.text(),
            _ => {}
        }
        node
    }

    fn text(&mut self) -> String {
        let length =
            if self.rng.u8(..20) == 0 { self.rng.usize(400..1500) } else { self.rng.usize(1..20) };
        self.rng.alphabetic().to_string().repeat(length)
    }

    fn start(&self, node: &Node, marks: &str, xml: &mut String) {
        write!(xml, "<e {}='{}' v='{}'{marks}>", self.attribute, node.key, node.value).unwrap();
    }

    fn write(&self, node: &Node, marks: &str, xml: &mut String) {
        self.start(node, marks, xml);
        *xml += &node.text;
        node.children.iter().for_each(|child| self.write(child, "", xml));
        *xml += "</e>";
    }

    fn xml(&self, node: &Node) -> String {
        let mut xml = String::new();
        self.write(node, "", &mut xml);
        xml
    }

    fn step(&mut self, siblings: &[Node], at: usize) -> String {
        if self.rng.bool() {
            format!("e[{}]", at + 1)
        } else {
            format!("e[@{}='{}']", self.attribute, siblings[at].key)
        }
    }

    /// Changes `node`, and writes the batch that does the same.
    fn change(&mut self, node: &mut Node, marks: &str, batch: &mut String) {
        node.value += self.rng.u32(..2);
        self.start(node, marks, batch);
        if !node.text.is_empty() {
            node.text = self.text();
            *batch += &node.text;
        } else {
            self.change_children(&mut node.children, batch);
        }
        *batch += "</e>";
    }

    fn change_children(&mut self, children: &mut Vec<Node>, batch: &mut String) {
        // What goes before and after each old child, and at either end.
        let (old, mut ends) = (children.clone(), [Vec::new(), Vec::new()]);
        let (mut beside, mut touched) = (vec![[Vec::new(), Vec::new()]; old.len()], HashMap::new());
        for _ in 0..self.rng.usize(1..8) {
            let hot = old
                .iter()
                .position(|child| Some(child.key) == self.hot)
                .filter(|_| self.rng.bool());
            let (at, side) = (
                hot.or(self.rng.choice(0..old.len())),
                if hot.is_some() { 1 } else { self.rng.usize(..2) },
            );
            let (list, marks) = match (at, self.rng.u8(..6)) {
                (Some(at), kind @ 0..3) if hot.is_none() && Some(old[at].key) != self.hot => {
                    if touched.insert(at, true).is_none() {
                        match kind {
                            0 => self.write(
                                &Node { children: Vec::new(), text: String::new(), ..old[at] },
                                " s:op='delete'",
                                batch,
                            ),
                            _ => self.change(&mut children[at], "", batch),
                        }
                        children[at].key *= u32::from(kind > 0);
                    }
                    continue;
                }
                (Some(at), kind) if kind < 5 || hot.is_some() => (
                    &mut beside[at][side],
                    format!(" s:{}=\"{}\"", ["before", "after"][side], self.step(&old, at)),
                ),
                _ => (
                    &mut ends[side],
                    [" s:place='first'", [" s:place='last'", ""][self.rng.usize(..2)]][side]
                        .to_owned(),
                ),
            };
            for _ in 0..if hot.is_some() { self.rng.usize(1..80) } else { 1 } {
                list.push(self.node(u32::from(hot.is_none())));
                self.write(&list[list.len() - 1], &marks, batch);
            }
        }
        let middle = children
            .drain(..)
            .zip(beside)
            .flat_map(|(child, [before, after])| [before, vec![child], after].concat());
        let [first, last] = ends;
        *children =
            first.into_iter().chain(middle).chain(last).filter(|child| child.key > 0).collect();
    }
}

/// Each key with that of its parent, in document order.
fn pre_order(node: &Node, parent: u32, keys: &mut Vec<[u32; 2]>) {
    keys.push([node.key, parent]);
    node.children.iter().for_each(|child| pre_order(child, node.key, keys));
}

fn get(folder: &Path, path: Option<&str>, options: &Options) -> String {
    let mut xml = Vec::new();
    store::get(folder, path, Output::writer(&mut xml), options).unwrap();
    String::from_utf8(xml).unwrap()
}

/// Runs `batches`, and tells how often elements were relabelled.
fn check(
    seed: u64,
    (attribute, rule): (&'static str, Option<&str>),
    cluster_bytes: u64,
    shared_tags: u64,
    batches: usize,
) -> u64 {
    let mut model = Model { rng: Rng::with_seed(seed), attribute, keys: 1, hot: None };
    let children = (0..model.rng.usize(2..200)).map(|_| model.node(2)).collect::<Vec<_>>();
    model.hot = Some(children[0].key);
    let mut root = Node { key: 1, value: 0, text: String::new(), children };

    let (parent, options) =
        (tempfile::tempdir().unwrap(), Options::new().threads(1).memory(32 << 20));
    let (folder, session) = (parent.path().join("db"), Session::new(&options).unwrap());
    let terms = rule
        .into_iter()
        .fold(options.clone(), Options::by)
        .cluster_size(cluster_bytes)
        .shared_tags(shared_tags);
    store::load(&folder, Input::bytes("in", model.xml(&root)), &terms).unwrap();
    let mut known_ids = HashMap::new();
    for round in 0..batches {
        let mut batch = String::new();
        model.change(&mut root, " xmlns:s='urn:slicesort'", &mut batch);
        store::update(&folder, Input::bytes("batch", batch), &options).unwrap();
        if model.rng.u8(..12) == 0 {
            store::compact(&folder, &options).unwrap();
        }
        assert!(get(&folder, None, &options) == model.xml(&root), "round {round}");

        for _ in 0..4 {
            let (mut node, mut path) = (&root, "/e".to_owned());
            while let Some(at) = model.rng.choice(0..node.children.len()) {
                (path, node) =
                    (format!("{path}/{}", model.step(&node.children, at)), &node.children[at]);
            }
            assert_eq!(get(&folder, Some(&path), &options), model.xml(node) + "\n", "{path}");
        }
        if round % 3 > 0 && round + 1 < batches {
            continue;
        }
        let (mut csv, mut expected) = (Vec::new(), Vec::new());
        let query = format!(
            "SELECT attributes['{attribute}'], id, coalesce(parid, 0) FROM xml_store('{}') ORDER BY doc_order DESC",
            folder.display()
        );
        session.run(&query, Output::writer(&mut csv), Some(Style::Csv)).unwrap();
        pre_order(&root, 0, &mut expected);
        let rows: Vec<Vec<u32>> = str::from_utf8(&csv)
            .unwrap()
            .lines()
            .skip(1)
            .map(|line| line.split(',').map(|cell| cell.parse().unwrap()).collect())
            .collect();
        assert_eq!(rows.len(), expected.len());
        for (row, [key, parent]) in rows.iter().rev().zip(expected) {
            assert_eq!((row[0], *known_ids.entry(row[1]).or_insert(key)), (key, key));
            assert_eq!(known_ids.get(&row[2]).unwrap_or(&0), &parent);
        }
    }
    let keys: std::collections::HashSet<_> = known_ids.values().collect();
    assert_eq!(keys.len(), known_ids.len(), "an element has had two ids");
    store::info(&folder).unwrap().relabellings
}

const RULES: [(&str, Option<&str>); 4] = [
    ("id", None),
    ("k", Some("e => @k")),
    ("k", Some("e => @k number")),
    ("k", Some("name(), @k, @none")),
];

proptest! {
    #![proptest_config(seeded(20))]

    #[test]
    fn content_order_and_ids_agree_after_any_batches(
        seed: u64,
        rule in select(&RULES[..]),
        cluster_bytes in select(vec![512, 512, 2048, 32 << 10]),
        shared_tags in select(vec![1, 1, 3, 50]),
    ) {
        check(seed, rule, cluster_bytes, shared_tags, 9);
    }
}

#[test]
fn they_agree_after_much_relabelling() {
    for (seed, shared_tags) in [(1, 1), (2, 4)] {
        assert!(check(seed, RULES[seed as usize], 512, shared_tags, 30) > 0);
    }
}
