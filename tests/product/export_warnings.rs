//! What `export`, `schema` and `read_xml` say when their table may not be what it is taken for.

use crate::support::{Folder, Outcome};

#[track_caller]
fn warnings(outcome: Outcome) -> Vec<String> {
    assert_eq!(outcome.code, Some(0), "{}", outcome.stderr);
    let warning = |line: &str| line.strip_prefix("slicesort: warning: ").unwrap().to_owned();
    outcome.stderr.lines().map(warning).collect()
}

/// The one warning for all XML files, which all three ways to read them must give.
#[track_caller]
fn common_warning(folder: &Folder, options: &[(&str, &str)]) -> String {
    let flags: Vec<_> = options.iter().map(|(name, value)| format!("--{name}={value}")).collect();
    let run = |command| {
        let flags = flags.iter().map(|flag| flag.trim_end_matches("=true"));
        warnings(folder.run(&[command, "*.xml"].into_iter().chain(flags).collect::<Vec<_>>()))
    };
    let named: String =
        options.iter().map(|(name, value)| format!(", {name} => '{value}'")).collect();
    let of_sql = warnings(folder.run(&["sql", &format!("SELECT * FROM read_xml('*.xml'{named})")]));
    assert_eq!((&run("export"), &run("schema")), (&of_sql, &of_sql));
    let [only] = &of_sql[..] else { panic!("{of_sql:?}") };
    only.clone()
}

#[test]
fn text_columns_of_numbers_or_dates_are_listed_in_one_warning() {
    let xml = "<r>\n<x d='31.01.2024'><a>9.5</a><b><c>9</c></b><n>Ann</n></x>
        <x><a>100.25</a><b><c/></b><n>Bob</n></x>\n<x>\n<a>20.00</a></x></r>";
    let folder = Folder::with(&[("in.xml", xml)]);
    for command in ["export", "schema"] {
        let [warning] = &warnings(folder.run(&[command, "in.xml"]))[..] else { panic!() };
        assert!(
            warning.contains(
                ": `_d` because of `31.01.2024` at in.xml:2; `a` because of `20.00` at in.xml:5 beside `9.5`; \
                 `b.c` because of a blank value at in.xml:3; give them types in a schema file"
            ),
            "{warning}"
        );
    }
    folder.run(&["schema", "in.xml", "-o", "s.json"]).bytes();
    for choice in ["--all-text", "--schema=s.json"] {
        assert_eq!(folder.run(&["export", "in.xml", choice]).stderr, "");
    }
}

#[test]
fn a_name_that_namespaces_split_is_reported_with_its_columns() {
    let document = |uri| format!("<r xmlns='{uri}'><e><amt>1</amt></e></r>");
    let folder = Folder::with(&[("a.xml", &document("urn:v1")), ("b.xml", &document("urn:v2"))]);
    let warning = common_warning(&folder, &[]);
    assert!(warning.contains("`amt` for `{urn:v1}amt` and `amt_2` for `{urn:v2}amt`"), "{warning}");

    let column = r#"{"name": "amt", "from": "amt", "type": "int64"}"#;
    folder.write(
        "s.json",
        format!(r#"{{"format": "slicesort-schema", "version": 1, "columns": [{column}]}}"#),
    );
    let outcome = folder.run(&["export", "*.xml", "--schema", "s.json"]);
    assert_eq!((&*outcome.stderr.clone(), &*outcome.text()), ("", "{\"amt\":1}\n{\"amt\":1}\n"));
}

#[test]
fn a_column_that_loses_its_usual_name_is_reported_with_the_option_that_avoids_it() {
    let cases = [
        (
            "<x value='a'>b</x>",
            None,
            "the text is in the column `_VALUE_2`, since `@value` has `_value`",
            "--text-column",
        ),
        (
            "<x><y value='a'>b</y></x>",
            None,
            "the text is in the column `y._VALUE_2`",
            "--text-column",
        ),
        (
            "<x file='a'/>",
            Some(("source", "file")),
            "the source file is in the column `_file_2`, since `@file` has `_file`",
            "--attribute-prefix",
        ),
        ("<x rescued='a'/>", Some(("rescue", "true")), "`_rescued_2`", "--attribute-prefix"),
        (
            "<x><r_id>a</r_id></x>",
            Some(("carry", "../@id")),
            "`../@id` is in the column `r_id_2`",
            "--carry NAME=",
        ),
        ("<x><a/><A/></x>", None, "`A` is in the column `A_2`, since `a` has `a`", "schema file"),
    ];
    for (row, option, clash, remedy) in cases {
        let folder = Folder::with(&[("in.xml", &format!("<r id='r'>{row}</r>"))]);
        let warning = common_warning(&folder, option.as_slice());
        assert!(warning.contains(clash) && warning.contains(remedy), "{warning}");
    }
    let folder = Folder::with(&[("in.xml", "<r><x value='a' file='f'>b</x></r>")]);
    let outcome = folder.run(&["export", "in.xml", "--source=file", "--attribute-prefix=@"]);
    assert_eq!(warnings(outcome), [""; 0]);
}

const ERROR_PAGE: &str = "<html><head><title>503</title></head><body>Try later</body></html>";

#[test]
fn inputs_that_give_no_row_are_named() {
    let folder =
        Folder::with(&[("a.xml", "<r><x k='a'/></r>"), ("b.xml", ERROR_PAGE), ("c.xml", "<r/>")]);
    let expected = "2 of 3 inputs gave no row: b.xml (root `html`), c.xml (root `r`)";
    assert_eq!(common_warning(&folder, &[("rows", "x")]), expected);
    assert_eq!(common_warning(&folder, &[("rows", "x"), ("by", "x => @k")]), expected);

    folder.run(&["schema", "a.xml", "--rows", "x", "-o", "s.json"]).bytes();
    assert_eq!(common_warning(&folder, &[("schema", "s.json")]), expected);
    let first = "SELECT * FROM read_xml(['a.xml', 'a.xml'], schema => 's.json') LIMIT 1";
    assert_eq!(folder.run(&["sql", first]).stderr, "");
}

#[test]
fn an_input_with_another_root_is_named_if_its_children_became_rows() {
    let good = "<r><x k='a'/></r>";
    let folder = Folder::with(&[("a.xml", good), ("b.xml", ERROR_PAGE), ("c.xml", good)]);
    let warning = common_warning(&folder, &[]);
    assert!(
        warning.contains("the root `r`") && warning.contains(": b.xml (root `html`);"),
        "{warning}"
    );
}

#[test]
fn read_xml_counts_what_it_rescues_as_export_does() {
    let folder = Folder::with(&[
        ("good.xml", "<r><e><amt>1.50</amt></e></r>"),
        ("in.xml", "<r><e><amt>1,200.50</amt></e><e><amt>2.50</amt></e></r>"),
    ]);
    folder.run(&["schema", "good.xml", "-o", "s.json"]).bytes();
    let expected = warnings(folder.run(&["export", "in.xml", "--schema", "s.json", "--rescue"]));
    assert_eq!(expected, ["values that did not fit the schema, and are in the rescue column: 1"]);
    let table = "read_xml('in.xml', schema => 's.json', rescue => true)";
    for sql in [format!("SELECT sum(amt) FROM {table}"), format!("SELECT amt FROM {table} LIMIT 1")]
    {
        assert_eq!(warnings(folder.run(&["sql", &sql])), expected, "{sql}");
    }
}
