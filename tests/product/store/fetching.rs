//! Loading a document, and getting it or a part of it back.

use super::{clusters_in, get, info, loaded, records, update, whole};
use crate::support::{Folder, outcome};

/// Every kind of token, short and longer than a cluster, and families that are wide and deep.
fn awkward() -> String {
    let long = "é€x]".repeat(700);
    let (wide, comments) = ("<w a = '1'/>\r\n".repeat(3000), "<!--c-->".repeat(500));
    let deep = format!("{}{}", "<d>text ".repeat(600), "</d >".repeat(600));
    format!(
        "\u{feff}<?xml version='1.0'?>\n<!--{long}--><!DOCTYPE r [<!ENTITY e '<i>{long}</i>'>]>{comments}\
         <r><t>{long}&e;&amp;</t><![CDATA[{long}]]><big a='{long}'>x</big><big a='{long}'/>{wide}{deep}<?p {long}?></r>{comments}\n"
    )
}

#[test]
fn the_whole_document_has_the_loaded_bytes_at_any_cluster_size() {
    for size in ["512", "700", "2KiB", "32KiB", "1MiB"] {
        let folder = loaded(awkward(), &["--cluster-size", size, "--memory", "1GiB"]);
        assert!(whole(&folder) == awkward(), "{size}");
        assert_eq!(info(&folder)["elements"], 3604);
        assert_eq!(get(&folder, "/r/w[2999]").text(), "<w a = '1'/>\n");
        assert!(get(&folder, "/r/t").text().ends_with("€x]</i>&amp;</t>\n"));
        folder.run(&["store", "compact", "db"]).bytes();
        assert!(whole(&folder) == awkward(), "{size}");
    }
}

#[test]
fn encodings_and_their_spellings_survive_a_load_and_an_update() {
    // Shift_JIS has two spellings of this sign, and the first is not the usual one.
    let japanese = |middle: &[u8]| {
        let fill = [&b"<\x93\xfa n='\x87\x90'>\x87\x90\x81\xe0</\x93\xfa>"[..]; 40].concat();
        [b"<?xml version='1.0' encoding='Shift_JIS'?><r>", &fill[..], middle, &fill, b"</r>"]
            .concat()
    };
    let folder = loaded(japanese(b"<a id='1' n='\x87\x90'/>"), &["--cluster-size", "512"]);
    assert_eq!(folder.run(&["store", "get", "db"]).bytes(), folder.read("in.xml"));
    assert_eq!(get(&folder, "/r/日[2]").text(), "<日 n='≒'>≒≒</日>\n");
    update(&folder, "<r><a id='1' m='€'>日€</a></r>").bytes();
    assert_eq!(
        folder.run(&["store", "get", "db"]).bytes(),
        japanese(b"<a id='1' n='\x87\x90' m=\"&#x20AC;\">\x93\xfa&#x20AC;</a>")
    );
    update(&folder, "<r><é/></r>").assert_error("cannot be written in Shift_JIS");

    let wide: Vec<u8> =
        format!("\u{feff}{}", records(300)).encode_utf16().flat_map(u16::to_be_bytes).collect();
    let folder = loaded(&wide, &["--cluster-size", "512"]);
    assert_eq!(get(&folder, "/r/e[@id='7']").text(), "<e id='7'><k>7</k></e>\n");
    folder.run(&["store", "compact", "db"]).bytes();
    assert_eq!(folder.run(&["store", "get", "db"]).bytes(), wide);
}

#[test]
fn a_fragment_is_well_formed_by_itself_and_means_the_same() {
    let xml = "<!DOCTYPE r [<!ENTITY e 'x&#38;#60;<b/>'><!ENTITY n 'Ann'><!ATTLIST a lang CDATA 'en' t NMTOKENS #IMPLIED>]>\
               <r xmlns='urn:d' xmlns:p='urn:p'><s xmlns:q='urn:q'><a by='&n;' t=' x  y ' q:k='&lt;'>&e;<p:c/><!--c--></a></s></r>";
    let folder = loaded(xml, &[]);
    let fragment = get(&folder, "/r/{urn:d}s/a[@by='Ann'][@lang='en']").text();
    assert_eq!(
        fragment,
        "<a by='Ann' t='x y' q:k='&lt;' lang=\"en\" xmlns=\"urn:d\" xmlns:p=\"urn:p\" xmlns:q=\"urn:q\">x&lt;<b/><p:c/><!--c--></a>\n"
    );
    roxmltree::Document::parse(&fragment).unwrap();
    for (path, value) in [
        ("@by", "Ann"),
        ("@{urn:q}k", "<"),
        ("comment()", "c"),
        ("text()", "x<"),
        ("p:c", "<p:c xmlns=\"urn:d\" xmlns:p=\"urn:p\" xmlns:q=\"urn:q\"/>"),
    ] {
        assert_eq!(get(&folder, &format!("/r/s/a/{path}")).text(), format!("{value}\n"));
    }
}

#[test]
fn an_external_dtd_is_kept_and_its_lack_is_named() {
    let xml = "<!DOCTYPE r SYSTEM 'r.dtd'><r><a id='&u;'>&u;</a></r>";
    let folder = loaded(xml, &[]);
    folder.write("r.dtd", "<!ENTITY u 'ü'>");
    get(&folder, "/r/a").assert_error("--dtd");
    assert_eq!(
        folder.run(&["store", "get", "db", "/r/a", "--dtd", "r.dtd"]).text(),
        "<a id='ü'>ü</a>\n"
    );

    folder.shell("rm -r db && \"$0\" store load db in.xml --dtd r.dtd && rm r.dtd && \"$0\" store compact db").bytes();
    assert_eq!(get(&folder, "/r/a[@id='ü']/text()").text(), "ü\n");
    assert_eq!((whole(&folder).as_str(), &info(&folder)["unused_clusters"]), (xml, &0.into()));
}

#[test]
fn a_path_must_name_one_node() {
    let folder = loaded("<r>\n<a/><a>x</a>\n</r>", &[]);
    get(&folder, "/r/a").assert_error("db: `/r/a` names several nodes; choose one by its position");
    get(&folder, "/r/a[3]/b").assert_error("`/r/a[3]` names nothing");
    get(&folder, "/r/text()").assert_error("names nothing");
    get(&folder, "/s").assert_error("names nothing");
    get(&folder, "r/a").assert_error("expected `/`");
    assert_eq!(get(&folder, "/r/a[2]/text()").text(), "x\n");
}

#[test]
fn a_few_clusters_are_read_and_written_among_many_siblings_in_any_order() {
    const COUNT: u64 = 60_000;
    for (rule, record) in
        [("e => @id", "<e id='{}' new='1'/>"), ("e => k number", "<e new='1'><k>0{}</k></e>")]
    {
        let folder = loaded(records(COUNT), &["--by", rule, "--cluster-size", "2KiB"]);
        assert!(
            info(&folder)["clusters"].as_u64() > Some(800)
                && info(&folder)["fill"].as_f64() > Some(0.9)
        );
        for n in [0, 1, 31_234, COUNT - 1] {
            let id = n * 7919 % COUNT;
            for step in [format!("e[@id='{id}']"), format!("e[{}]", n + 1)] {
                let outcome =
                    folder.run(&["store", "get", "db", &format!("/r/{step}/k"), "--stats"]);
                assert_eq!(outcome.stdout, format!("<k>{id}</k>\n").as_bytes());
                assert!(clusters_in(outcome) <= 6, "{step}");
            }
            assert!(
                clusters_in(update(
                    &folder,
                    &format!("<r>{}</r>", record.replace("{}", &id.to_string()))
                )) <= 10
            );
            assert_eq!(get(&folder, &format!("/r/e[{}]/@new", n + 1)).text(), "1\n");
        }
        assert_eq!(info(&folder)["elements"], 2 * COUNT + 1);
    }
}

#[test]
fn a_load_that_fails_leaves_nothing() {
    let folder = Folder::with(&[
        ("bad.xml", &records(30_000).replace("</r>", "</s>")),
        ("good.xml", "<r><a n='x'/></r>"),
    ]);
    let load = |arguments: &[&str]| folder.run(&[&["store", "load"], arguments].concat());
    load(&["db", "bad.xml", "--memory", "32MiB"]).assert_error("bad.xml:30002:");
    load(&["db", "good.xml", "--by", "a => @n number"]).assert_error("good.xml:1:4");
    load(&["db", "good.xml", "--cluster-size", "100"])
        .assert_error("--cluster-size must be from 512");
    load(&["db", "good.xml", "--shared-tags", "0"]).assert_error("--shared-tags must be from 1");
    load(&["s3://bucket/db", "good.xml"]).assert_error("a store needs a local path");
    assert_eq!(folder.names(), ["bad.xml", "good.xml"]);

    let mut command = folder.command(&["store", "load", "db", "-", "--by", "b => @n"]);
    assert!(outcome(&mut command, b"<r><a/></r>").stderr.contains("warning"));
    load(&["db", "good.xml"]).assert_error("db is a store already");
    assert_eq!(whole(&folder), "<r><a/></r>");
}

#[test]
fn the_table_has_the_rows_of_xml_nodes_and_their_order() {
    let folder = loaded(awkward(), &["--cluster-size", "512"]);
    let rows = |table: &str, order: &str| {
        let query =
            format!("SELECT level, name, attributes, text, path FROM {table} ORDER BY {order}");
        folder.run(&["sql", &query, "--format", "jsonl"]).text()
    };
    assert!(rows("xml_store('db')", "doc_order") == rows("xml_nodes('in.xml')", "id"));
    let query =
        "SELECT id, parid FROM xml_store('db') WHERE name IN ('t', 'i', 'big') ORDER BY doc_order";
    assert_eq!(
        folder.run(&["sql", query, "--format", "csv"]).text(),
        "id,parid\n2,1\n-1,2\n3,1\n4,1\n"
    );
}

#[test]
fn the_rows_of_a_store_are_written_back_as_a_tree() {
    let folder = loaded("<r><a k='1'>x</a><b/></r>", &[]);
    let copy = "COPY (SELECT * FROM xml_store('db') ORDER BY doc_order) TO 'out.xml'";
    folder.run(&["sql", copy]).bytes();
    assert_eq!(folder.run(&["diff", "--ordered", "in.xml", "out.xml"]).text(), "");
}

#[test]
fn a_record_is_found_by_its_child_key_through_the_index() {
    let folder = loaded(records(20_000), &["--cluster-size", "1KiB", "--by", "e => k number"]);
    let found = folder.run(&["store", "get", "db", "/r/e[k='777']", "--stats"]);
    assert_eq!(found.stdout, b"<e id='777'><k>777</k></e>\n");
    assert!(clusters_in(found) < 10);
    get(&folder, "/r/e[k='0777']").assert_error("names nothing");

    let batch = "<r xmlns:s='urn:slicesort'><e s:after=\"e[k='777']\"><k>-1</k></e></r>";
    update(&folder, batch).bytes();
    assert!(whole(&folder).contains("<k>777</k></e>\n  <e><k>-1</k></e>"));
    assert_eq!(get(&folder, "/r/e[not(@id)]/k").text(), "<k>-1</k>\n");
}
