//! One sample, saved in many ways, sorts as the clean file does.

use crate::support::{BINARY, Folder, outcome, sort};

const UNSORTED: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<r>\n  <e k=\"é\">Zoë</e><!-- ü -->\n  <e k=\"z\">a\nb</e>\n  <e k=\"É\"/>\n</r>\n";
const SORTED: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<r>\n  <e k=\"z\">a\nb</e>\n  <e k=\"É\"/>\n  <e k=\"é\">Zoë</e><!-- ü -->\n</r>\n";

fn latin_1(text: &str, name: &str) -> Vec<u8> {
    text.replace("UTF-8", name).chars().map(|c| u8::try_from(c).unwrap()).collect()
}

fn utf_16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    format!("\u{feff}{}", text.replace("UTF-8", "UTF-16")).encode_utf16().flat_map(bytes).collect()
}

#[test]
fn each_way_of_saving_gives_the_same_order_and_keeps_its_bytes() {
    let ways: [fn(&str) -> Vec<u8>; 10] = [
        |text| text.replace('\n', "\r\n").into(),
        |text| text.replace('\n', "\r").into(),
        |text| format!("\u{feff}{text}").into(),
        |text| text.replace('"', "'").replace("k=", "k = ").into(),
        |text| text.replace('é', "&#233;").replace('É', "&#xC9;").into(),
        |text| text.split_once('\n').unwrap().1.trim_end().into(),
        |text| latin_1(text, "ISO-8859-1"),
        |text| latin_1(text, "windows-1252"),
        |text| utf_16(text, u16::to_le_bytes),
        |text| utf_16(text, u16::to_be_bytes),
    ];
    for (number, saved) in ways.iter().enumerate() {
        assert_eq!(sort(saved(UNSORTED), &[]).bytes(), saved(SORTED), "way {number}");
        let folder = Folder::new();
        folder.write("in.xml", saved(UNSORTED));
        assert_eq!(
            folder.shell("\"$0\" shred in.xml -o slices && \"$0\" stitch slices").bytes(),
            saved(UNSORTED),
            "way {number}"
        );
    }
}

#[test]
fn the_locale_changes_nothing() {
    for locale in ["C", "de_DE.UTF-8", "tr_TR.ISO-8859-9"] {
        let mut command = std::process::Command::new(BINARY);
        assert_eq!(
            outcome(command.args(["sort", "-"]).env("LC_ALL", locale), UNSORTED.as_bytes()).text(),
            SORTED
        );
    }
}

#[test]
fn two_spellings_of_one_character_tie_and_survive() {
    let document = |elements: [&[u8]; 3]| {
        [b"<?xml version='1.0' encoding='Shift_JIS'?><r>", &elements.concat()[..], b"</r>"].concat()
    };
    let (nec, ibm, first) = (
        &b"<e k='\xED\x40'><!--\x87\x90--></e>"[..],
        &b"<e k='\xFA\x5C'/>"[..],
        &b"<e k='a'/>"[..],
    );
    for input in [[nec, ibm, first], [ibm, nec, first]] {
        let folder = Folder::new();
        folder.write("in.xml", document(input));
        let expected = document([first, input[0], input[1]]);
        assert_eq!(folder.run(&["sort", "in.xml", "--by", "@k"]).bytes(), expected);
        assert_eq!(
            folder
                .shell("\"$0\" shred in.xml -o slices --sorted --by @k && \"$0\" stitch slices")
                .bytes(),
            expected
        );
    }
}

#[test]
fn compression_is_written_by_extension_and_read_by_content() {
    let folder = Folder::with(&[("in.xml", UNSORTED)]);
    for (name, magic) in [
        ("out.gz", &b"\x1F\x8B"[..]),
        ("out.xml.zst", b"\x28\xB5\x2F\xFD"),
        ("out.bz2", b"BZh"),
        ("OUT.XZ", b"\xFD7zXZ"),
    ] {
        folder.run(&["sort", "in.xml", "-o", name]).text();
        assert!(folder.read(name).starts_with(magic), "{name}");
        assert_eq!(sort(folder.read(name), &["--by", "* => keep"]).text(), SORTED, "{name}");
    }
}

#[test]
fn an_entity_of_an_unread_dtd_passes_until_a_key_needs_it() {
    let document = |records: [&str; 2]| {
        format!("<!DOCTYPE dblp SYSTEM 'dblp.dtd'>\n<dblp>\n{}</dblp>", records.concat())
    };
    let (umlaut, plain) = (
        "<a key='2'><by>M&uuml;ller</by><year>1999</year></a>",
        "<a key='1'><by>Mz</by><year>1990</year></a>",
    );
    let folder = Folder::with(&[
        ("in.xml", &document([umlaut, plain]).replace("\n<a", "<a")),
        ("dblp.dtd", "<!ENTITY uuml '&#252;'>"),
    ]);
    let expected = document([plain, umlaut]).replace("\n<a", "<a");
    for rule in ["a => @key", "a => year number"] {
        assert_eq!(folder.run(&["sort", "in.xml", "--by", rule]).text(), expected);
    }
    // The DTD lies right beside the document, and is not opened unasked.
    folder
        .run(&["sort", "in.xml", "--by", "a => by"])
        .assert_error("in.xml:2:22: the value of the entity `uuml` is needed");
    assert_eq!(
        folder.run(&["sort", "in.xml", "--by", "a => by", "--dtd", "dblp.dtd"]).text(),
        expected
    );
}

#[test]
fn the_limits_have_their_options() {
    let deep = format!("{}{}", "<a>".repeat(1025), "</a>".repeat(1025));
    sort(&deep, &[]).assert_error("--max-depth");
    assert_eq!(sort(&deep, &["--max-depth", "1025"]).text(), deep);

    let expanding =
        format!("<!DOCTYPE r [<!ENTITY e '{}'>]><r>{}</r>", "x".repeat(2000), "&e;".repeat(600));
    sort(&expanding, &[]).assert_error("--max-expansion");
    assert_eq!(sort(&expanding, &["--max-expansion", "400"]).text(), expanding);

    let text = |bytes: usize| format!("<r><a>{}</a></r>", "x".repeat(bytes));
    assert!(sort(text(8 << 20), &["--memory", "32MiB"]).text() == text(8 << 20));
    sort(text((8 << 20) + 1), &["--memory", "32MiB"])
        .assert_error("<stdin>:1:7: this text is longer than 8 MiB");
}

#[test]
fn zero_bytes_after_gzip_or_bzip2_data_are_padding_and_anything_else_is_damage() {
    let folder = Folder::with(&[("in.xml", UNSORTED)]);
    for name in ["a.xml.gz", "a.xml.bz2"] {
        folder.run(&["sort", "in.xml", "-o", name]).bytes();
        let packed = folder.read(name);
        for zeros in [1, 512, 200_000] {
            assert_eq!(sort([packed.clone(), vec![0; zeros]].concat(), &[]).text(), SORTED);
        }
        sort([&packed[..], b"\0\0and more data"].concat(), &[])
            .assert_error("damaged or cut short");
    }
}

#[test]
fn a_folder_tells_of_the_files_that_it_passes_over() {
    let folder = Folder::new();
    folder.shell("mkdir -p in/2024/01 in/.git; touch in/{.DS_Store,.git/HEAD,0-xml-notes}").bytes();
    for name in ["in/a.xml", "in/b.nxml", "in/2024/01/c.xml"] {
        folder.write(name, "<r><e n='1'/></r>");
    }
    let query = "SELECT count(*) FROM read_xml('in')";
    for job in [["export", "in"], ["schema", "in"], ["merge", "in"], ["sql", query]] {
        let outcome = folder.run(&job);
        assert_eq!(
            outcome.stderr.matches("in: 3 files were passed over").count(),
            1,
            "{outcome:?}"
        );
        assert!(outcome.stderr.contains("in/**/*.xml") && outcome.code == Some(0));
    }
    let all = folder.run(&["export", "in/**/*.*xml"]);
    assert_eq!((all.stderr.clone(), all.text().lines().count()), (String::new(), 3));
    folder
        .run(&["export", "in/2024"])
        .assert_error("it holds no .xml file; 1 file was passed over");
}
