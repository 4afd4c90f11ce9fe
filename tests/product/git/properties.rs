//! The merge of the driver on random edits, beside a model of what they mean.

use std::collections::BTreeMap;

use fastrand::Rng;
use slicesort::{ErrorKind, Input, Options, Output};

/// The records of a document in their order: each one's id, and its attribute and its field.
type Records = Vec<(u32, [u32; 2])>;

fn written(records: &Records, style: usize) -> String {
    let record = |(id, [attribute, field]): &(u32, [u32; 2])| match (style + *id as usize) % 4 {
        0 => format!("\n  <e id='{id}' a='{attribute}'><f>{field}</f></e>"),
        1 => format!(
            "\n  <!-- {id} -->\n  <e a=\"{attribute}\"\n     id='{id}'>\n    <f>{field}</f>\n  </e>"
        ),
        2 => format!(" <e id='{id}' a='{attribute}' ><f>{field}</f></e>"),
        _ => format!("\n\n  <e id='{id}' a='{attribute}'><f>{field}</f></e> <!-- end -->"),
    };
    format!("<r>{}\n</r>\n", records.iter().map(record).collect::<String>())
}

fn read(xml: &str) -> Records {
    let document = roxmltree::Document::parse(xml).unwrap_or_else(|error| panic!("{error}\n{xml}"));
    let record = |node: roxmltree::Node| {
        let number = |text: Option<&str>| text.unwrap().parse().unwrap();
        let field = node.first_element_child().unwrap().text();
        (number(node.attribute("id")), [number(node.attribute("a")), number(field)])
    };
    document.root_element().children().filter(|node| node.is_element()).map(record).collect()
}

fn edited(base: &Records, random: &mut Rng, may_move: bool) -> Records {
    let mut records = base.clone();
    for _ in 0..random.usize(1..5) {
        let (at, id) = (random.usize(..=records.len()), random.u32(100..106));
        match random.usize(..4) {
            0 if records.iter().all(|record| record.0 != id) => {
                records.insert(at, (id, [0, random.u32(..8) / 7]))
            }
            _ if at == records.len() => {}
            1 => drop(records.remove(at)),
            2 if may_move => {
                let record = records.remove(at);
                records.insert(random.usize(..=records.len()), record);
            }
            _ => records[at].1[random.usize(..2)] = random.u32(1..3),
        }
    }
    records
}

/// The merged records by id, unless the sides conflict.
fn model(versions: [&Records; 3]) -> Option<BTreeMap<u32, [u32; 2]>> {
    fn pick<T: PartialEq>(base: T, ours: T, theirs: T) -> Option<T> {
        if theirs == base || theirs == ours { Some(ours) } else { (ours == base).then_some(theirs) }
    }
    let [base, ours, theirs] = versions.map(|records| BTreeMap::from_iter(records.iter().copied()));
    let mut merged = BTreeMap::new();
    for id in ours.keys().chain(theirs.keys()) {
        let values = match [&base, &ours, &theirs].map(|records| records.get(id).copied()) {
            [Some(a), Some(b), Some(c)] => Some([pick(a[0], b[0], c[0])?, pick(a[1], b[1], c[1])?]),
            [a, b, c] => pick(a, b, c)?,
        };
        merged.extend(values.map(|values| (*id, values)));
    }
    Some(merged)
}

#[test]
fn a_clean_merge_has_every_change_once_and_each_sides_order() {
    let (mut random, mut clean) = (Rng::with_seed(2012), 0);
    let cases = std::env::var("PROPTEST_CASES").map_or(300, |cases| cases.parse().unwrap());
    for case in 0..cases {
        let base: Records = (0..random.u32(..8)).map(|id| (id * 7 % 11, [0, 0])).collect();
        let (ours, theirs) =
            (edited(&base, &mut random, case % 3 == 1), edited(&base, &mut random, case % 3 == 2));
        // Both sides change the first line, so the line merge never has the say.
        let texts = [(&base, "<r>"), (&ours, "<r x='1'>"), (&theirs, "<r y='1'>")]
            .map(|(records, root)| written(records, case).replace("<r>", root));
        let [first, second, third] = texts.clone().map(|text| Input::bytes("f.xml", text));
        let (mut result, options) = (Vec::new(), Options::new().like_git(true));
        let outcome =
            slicesort::merge_with_base(first, second, third, Output::writer(&mut result), &options);
        let result = String::from_utf8(result).unwrap();
        let shown = format!("{}\n{result}", texts.join("\n"));
        if let Err(error) = outcome {
            assert!(
                error.kind() == ErrorKind::Conflict && result.contains("\n=======\n"),
                "{error}\n{shown}"
            );
            continue;
        }
        clean += 1;
        let records = read(&result);
        let expected = model([&base, &ours, &theirs]).map(Vec::from_iter);
        let mut by_id = records.clone();
        by_id.sort();
        assert_eq!(Some(by_id), expected, "{shown}");

        let mover = if case % 3 == 2 { &theirs } else { &ours };
        let is_old = |id: &u32| *id < 100 && records.iter().any(|record| record.0 == *id);
        let order = |records: &Records| {
            Vec::from_iter(records.iter().map(|record| record.0).filter(is_old))
        };
        assert_eq!(order(&records), order(mover), "{shown}");
    }
    assert!(2 * clean > cases, "only {clean} merges are clean");
}
