//! Flat tables, their definitions, and CSV.

use serde_json::{Value, json};

use super::export;
use crate::support::{Folder, names_in};
use crate::tables::rows_of;

const ORDERS: &str = "<r><order id='2'><to><city>Rome</city><tel>1</tel><tel>2</tel></to><sum c='EUR'>5</sum>\
    <line no='9'><tax>a</tax></line><line no='8'><tax>b</tax><tax>c</tax></line></order><order id='1'><line no='7'/></order></r>";

#[test]
fn each_repeating_element_has_a_table_with_keys() {
    let folder = Folder::with(&[("in.xml", ORDERS)]);
    let outcome =
        folder.line("export in.xml -o out --tables --by 'order => @id' --by 'line => @no'");
    outcome
        .saying("`_id` of the rows is `_id_2`")
        .saying("--attribute-prefix")
        .saying("2 rows from 1 file, written to 4 files")
        .bytes();
    assert_eq!(
        names_in(&folder.path("out")),
        [
            "order.parquet",
            "order__line.parquet",
            "order__line__tax.parquet",
            "order__to__tel.parquet",
            "tables.sql"
        ]
    );
    let table = |name: &str| json!(rows_of(&folder.path(&format!("out/{name}.parquet"))));
    assert_eq!(
        table("order"),
        json!([{"_id": 1, "_position": 1, "_id_2": 1}, {"_id": 2, "_position": 2, "_id_2": 2, "sum___c": "EUR", "sum": 5, "to__city": "Rome"}])
    );
    let child = |[id, parent, position]: [u8; 3], name: &str, value: Value| json!({"_id": id, "_parent_id": parent, "_position": position, name: value});
    assert_eq!(
        table("order__line"),
        json!([
            child([1, 1, 1], "_no", json!(7)),
            child([2, 2, 1], "_no", json!(8)),
            child([3, 2, 2], "_no", json!(9))
        ])
    );
    assert_eq!(table("order__line__tax")[2], child([3, 3, 1], "_VALUE", json!("a")));
    assert_eq!(table("order__to__tel")[1], child([2, 2, 2], "_VALUE", json!(2)));
    let statement = "CREATE TABLE \"order__line\" (\n  \"_id\" BIGINT PRIMARY KEY,\n  \"_parent_id\" BIGINT NOT NULL REFERENCES \"order\" (\"_id\"),\n  \
        \"_position\" BIGINT NOT NULL,\n  \"_no\" BIGINT\n);\n";
    assert!(folder.text("out/tables.sql").contains(statement), "{}", folder.text("out/tables.sql"));
}

#[test]
fn keys_hold_across_batches_row_groups_and_files() {
    let order = |n: usize| {
        format!(
            "<o n='{n}'>{}</o>",
            (0..n % 4)
                .map(|line| format!("<l n='{n}'>{}</l>", format!("<t>{n}-{line}</t>").repeat(line)))
                .collect::<String>()
        )
    };
    let folder = Folder::with(&[(
        "in.xml",
        &format!("<r>{}</r>", (0..40_000).map(order).collect::<String>()),
    )]);
    let query = "SELECT count(*) AS n, count(DISTINCT t._id) AS ids FROM 'out/o__l__t/' t JOIN 'out/o__l/' l ON t._parent_id = l._id JOIN 'out/o/' o ON l._parent_id = o._id \
        WHERE t.\"_VALUE\" = o._n || '-' || (l._position - 1) AND l._n = o._n AND t._position < l._position";
    for format in ["parquet", "csv"] {
        folder.line(&format!("export in.xml -o out --tables --memory 32MiB --max-file-size 200KiB --format {format}")).bytes();
        assert!(names_in(&folder.path("out/o__l")).len() > 1);
        assert_eq!(folder.run(&["sql", query, "--format", "csv"]).text(), "n,ids\n40000,40000\n");
    }
}

#[test]
fn a_rerun_replaces_the_tables_and_nothing_of_the_users() {
    let folder =
        Folder::with(&[("in.xml", ORDERS), ("small.xml", "<r><order/></r>"), ("bad.xml", "<r>")]);
    folder.line("export in.xml -o out --tables").bytes();
    folder.line("export bad.xml -o out --tables").assert_error("bad.xml");
    assert_eq!(names_in(&folder.path("out")).len(), 5);
    folder.line("export small.xml -o out --tables --format csv").bytes();
    assert_eq!(names_in(&folder.path("out")), ["order.csv", "tables.sql"]);
    folder.write("out/mine.csv", "");
    folder.line("export in.xml -o out --tables").assert_error("not an earlier output");
    folder.line("export in.xml --tables").assert_error("-o has to name");
}

#[test]
fn names_stay_text_in_files_and_in_sql() {
    let schema = r#"{"format": "slicesort-schema", "version": 1, "columns": [
        {"name": "../up", "from": "a", "list": true, "type": "string"}, {"name": "a\"); DROP", "from": "b", "type": "string"}]}"#;
    let folder = Folder::with(&[("s.json", schema), ("in.xml", "<r><x><a>1</a></x></r>")]);
    folder.line("export in.xml --schema s.json --tables -o out").bytes();
    assert_eq!(names_in(&folder.path("out")), ["tables.sql", "x.parquet", "x_____up.parquet"]);
    assert!(folder.text("out/tables.sql").contains(r#""a""); DROP" VARCHAR"#));
}

#[test]
fn csv_tells_null_from_empty_and_quotes_what_it_must() {
    let xml = "<r><x><a>1,5 \"in\"\nall</a><b/><l>1</l><l>2</l></x><x><t>2026-01-05T10:00:00Z</t></x></r>";
    assert_eq!(
        export(xml, "--format csv").text(),
        "a,b,l,t\n\"1,5 \"\"in\"\"\nall\",\"\",\"[1,2]\",\n,,,2026-01-05T10:00:00Z\n"
    );
    let folder = Folder::with(&[("in.xml", "<r><x>1</x></r>")]);
    assert_eq!(
        folder.shell("\"$0\" export in.xml -o out.csv.gz && gzip -dc out.csv.gz").text(),
        "_VALUE\n1\n"
    );
}
