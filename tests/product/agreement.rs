//! The commands agree on what a batch and a path mean, in untidy documents.

use std::path::Path;

use proptest::prelude::*;
use proptest::sample::select;
use serde_json::Value;
use slicesort::{DiffFormat, Input, Options, Output, Result, archive, store};

use crate::support::{Folder, seeded};
use crate::untidy::{PREFIXES, document_and_batch};

fn input(xml: &str) -> Input {
    Input::bytes("in.xml", xml.to_owned())
}

fn written<T>(job: impl FnOnce(Output) -> Result<T>) -> Result<String> {
    let mut bytes = Vec::new();
    job(Output::writer(&mut bytes))?;
    Ok(String::from_utf8(bytes).unwrap())
}

fn plain() -> Options {
    Options::new().threads(1).memory(32 << 20)
}

fn diff(old: &str, new: &str, options: &Options) -> String {
    let options = options.clone().diff_format(DiffFormat::JsonLines);
    written(|output| slicesort::diff(input(old), input(new), output, &options)).unwrap()
}

/// The name and the id of each element, in order. A diff would count an instruction's place too.
fn elements(xml: &str) -> Vec<String> {
    let document = roxmltree::Document::parse(xml).unwrap();
    let elements = document.descendants().filter(|node| node.is_element());
    elements.map(|one| format!("{:?} {:?}", one.tag_name(), one.attribute("id"))).collect()
}

fn sorted_comments(xml: &str) -> Vec<String> {
    let xml = xml.replace("\r\n", "\n").replace('\r', "\n");
    let comments = xml.split("<!--").skip(1).map(|rest| rest.split_once("-->").unwrap().0);
    let mut comments: Vec<_> = comments.map(str::to_owned).collect();
    comments.sort();
    comments
}

/// What `update` makes of the document. A store must make the same, or refuse the batch as well.
fn updated(document: &str, batch: &str, options: &Options) -> Option<String> {
    let (folder, in_order) = (Folder::new(), options.clone().keep_order(true));
    let (db, context) = (folder.path("db"), format!("{document:?}\n{batch:?}"));
    store::load(&db, input(document), &options.clone().cluster_size(512)).unwrap();
    let by_update =
        written(|output| slicesort::update(input(document), input(batch), output, &in_order));
    let by_store = store::update(&db, input(batch), &plain())
        .and_then(|_| written(|output| store::get(&db, None, output, &plain())));
    match (by_update, by_store) {
        (Ok(by_update), Ok(by_store)) => {
            let context = format!("{context}\n{by_update:?}\n{by_store:?}");
            assert_eq!(diff(&by_update, &by_store, &plain()), "", "{context}");
            assert_eq!(elements(&by_update), elements(&by_store), "{context}");
            assert_eq!(sorted_comments(&by_update), sorted_comments(&by_store), "{context}");
            Some(by_store)
        }
        (Err(_), Err(_)) => None,
        outcomes => panic!("{context}\n{outcomes:?}"),
    }
}

/// The changes from `old` to `new` must give `new`, and their paths name the same nodes everywhere.
fn check_changes(old: &str, new: &str, options: &Options, comparing: &Options) {
    let changes = diff(old, new, comparing);
    let patched = written(|output| slicesort::patch(input(old), input(&changes), output, &plain()));
    assert_eq!(diff(&patched.unwrap(), new, comparing), "", "{old:?}\n{changes}");

    let folder = Folder::new();
    store::load(folder.path("db"), input(old), &options.clone().cluster_size(512)).unwrap();
    archive::add(folder.path("versions"), input(old), options).unwrap();
    for line in changes.lines() {
        let (change, context) = (serde_json::from_str(line).unwrap(), format!("{old:?}\n{line}"));
        check_path(&folder.path("db"), &folder.path("versions"), &change, &context);
    }
}

fn check_path(db: &Path, versions: &Path, change: &Value, context: &str) {
    let path = change["path"].as_str().unwrap();
    let fetched = written(|output| store::get(db, Some(path), output, &plain()));
    let history = archive::history(versions, path, &plain());
    let history = history.unwrap_or_else(|error| panic!("{context}\n{error}"));
    if change["op"] == "insert" {
        // A prefix that a value comes to mention may have been declared all along.
        let is_declaration = path.contains("/@xmlns:");
        assert_eq!(fetched.is_ok(), !history.is_empty(), "{context}");
        return assert!(history.is_empty() || is_declaration, "{context}");
    }
    let fetched = fetched.unwrap_or_else(|error| panic!("{context}\n{error}"));
    let ([period], fetched) = (&history[..], fetched.strip_suffix('\n').unwrap()) else {
        panic!("{context}\n{history:?}")
    };
    let (archived, old) = (period.value.as_deref().unwrap(), change["old"].as_str());
    if !period.is_element {
        return assert_eq!([Some(fetched), Some(archived)], [old; 2], "{context}");
    }
    let whole_old = old.filter(|_| change["op"] == "delete" || change["xml"] == true);
    for other in [archived].into_iter().chain(whole_old) {
        let [one, other] = [fetched, other].map(|xml| format!("<r {PREFIXES}>{xml}</r>"));
        assert_eq!(diff(&one, &other, &plain()), "", "{context}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { max_shrink_iters: 0, ..seeded(48) })]

    #[test]
    fn update_store_patch_and_archive_agree(
        seed: u64,
        rule in select(vec![None, None, Some("a => @k"), Some("a => @k, @id"), Some("b => keep")]),
        depth in select(vec![None, None, None, Some(1)]),
        is_ordered: bool,
        is_reversed: bool,
    ) {
        let options = rule.into_iter().fold(plain(), Options::by);
        let [document, batch] = document_and_batch(seed);
        if let Some(updated) = updated(&document, &batch, &options) {
            // A depth changes paths too, but only `update` replaces what lies below it.
            let options = depth.into_iter().fold(options, Options::depth);
            let [old, new] = if is_reversed { [updated, document] } else { [document, updated] };
            let comparing = options.clone().ordered(is_ordered).comments(true);
            check_changes(&old, &new, &options, &comparing);
        }
    }
}
