//! Compares two versions of a document, and patches the first with the changes.
//!
//! ```text
//! cargo run --example diff
//! ```

use slicesort::{Input, Options, Output};

const MONDAY: &str = "<stock><part no='7'>12</part><part no='9'>3</part></stock>";
const TUESDAY: &str =
    "<stock><part no='9'>2</part><part no='8'>40</part><part no='7'>12</part></stock>";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let (changes, options) =
        (folder.path().join("changes.jsonl"), Options::new().by("part => @no number"));
    let (monday, tuesday) =
        (|| Input::bytes("monday.xml", MONDAY), Input::bytes("tuesday.xml", TUESDAY));

    let counts = slicesort::diff(monday(), tuesday, &changes, &options)?.changes;
    assert_eq!((counts.inserts, counts.updates, counts.total()), (1, 1, 2));
    print!("{}", std::fs::read_to_string(&changes)?);

    let mut patched = Vec::new();
    slicesort::patch(monday(), &changes, Output::writer(&mut patched), &options)?;
    println!("{}", String::from_utf8(patched)?);
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
