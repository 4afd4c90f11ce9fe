//! `schema --extend`.

use serde_json::json;

use crate::support::Folder;

/// A folder with the schema of `old.xml` as `old.json`, and `new.xml`.
fn deliveries(old: &str, new: &str) -> Folder {
    let folder = Folder::with(&[("old.xml", old), ("new.xml", new)]);
    folder.line("schema old.xml --rows x -o old.json").bytes();
    folder
}

#[test]
fn old_columns_keep_their_names_and_places() {
    let folder = deliveries(
        "<r><x><m>1</m><s><z>1</z></s></x></r>",
        "<r><x M='2'><a>3</a><M>4</M><m>2.5</m><s><b>t</b></s></x></r>",
    );
    let outcome = folder
        .line("schema new.xml --extend old.json -o new.json")
        .saying("widened `m` from int64 to decimal(38, 1)");
    outcome.saying("added `s.b`: string").saying("added `M_2`: int64").bytes();
    let lines = folder.line("export old.xml new.xml --schema new.json").text();
    assert_eq!(
        lines,
        "{\"m\":1.0,\"s\":{\"z\":1}}\n{\"m\":2.5,\"s\":{\"b\":\"t\"},\"_M\":2,\"a\":3,\"M_2\":4}\n"
    );
}

#[test]
fn a_column_that_cannot_be_widened_safely_gets_a_successor() {
    let folder =
        deliveries("<r><x><n>1</n><t>a</t></x></r>", "<r><x><n>007x</n><t>b</t><t>c</t></x></r>");
    folder
        .line("schema new.xml --extend old.json -o old.json")
        .saying("cannot be widened safely")
        .bytes();
    let rows = folder.line("export old.xml new.xml --schema old.json").rows();
    assert_eq!(
        rows,
        json!([{"n": 1, "t": "a", "t_2": ["a"], "n_2": "1"}, {"t": "b", "t_2": ["b", "c"], "n_2": "007x"}])
    );
    assert_eq!(
        folder.line("schema old.xml new.xml --extend old.json").text(),
        folder.text("old.json")
    );
}

#[test]
fn what_is_new_beside_a_picked_value_is_drift() {
    let folder = Folder::with(&[
        ("old.xml", "<r><x><a>1</a></x></r>"),
        ("new.xml", "<r><x><z q='1' n='2'/></x></r>"),
    ]);
    folder.line("schema old.xml --carry q=./z/@q -o old.json").bytes();
    assert_eq!(
        folder.line("schema new.xml --extend old.json --check").saying("added `z`").code,
        Some(1)
    );
}

#[test]
fn a_check_fails_on_drift_and_writes_nothing() {
    let folder = deliveries("<r><x><a>1.50</a><b>x</b></x></r>", "<r><x><a>2</a><c/></x></r>");
    let drift = folder.line("schema new.xml --extend old.json --check").saying("added `c`");
    assert_eq!((drift.code, drift.stdout.len()), (Some(1), 0));
    for same in ["<r><x><a>2</a></x></r>", "<r/>"] {
        folder.write("new.xml", same);
        assert_eq!(folder.line("schema new.xml --extend old.json --check").text(), "");
    }
}
