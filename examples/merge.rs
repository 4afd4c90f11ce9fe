//! Joins two departments' files, applies a batch, and archives both results.
//!
//! ```text
//! cargo run --example merge
//! ```

use slicesort::{Input, Options, Output, archive};

const PERSONNEL: &str = r#"<staff>
  <employee ID="454"><name>Jones</name></employee>
  <employee ID="323"><name>Smith</name></employee>
</staff>"#;
const PAYROLL: &str = r#"<staff><employee ID="323"><salary>45000</salary></employee></staff>"#;
const BATCH: &str = r#"<staff xmlns:s="urn:slicesort">
  <employee ID="323"><salary>47000</salary></employee>
  <employee ID="454" s:op="delete"/>
</staff>"#;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let options = Options::new().by("employee => @ID number");
    let (mut merged, mut updated) = (Vec::new(), Vec::new());

    let inputs = [Input::bytes("personnel.xml", PERSONNEL), Input::bytes("payroll.xml", PAYROLL)];
    slicesort::merge(inputs, Output::writer(&mut merged), &options)?;
    let (document, batch) = (Input::bytes("staff.xml", &*merged), Input::bytes("batch.xml", BATCH));
    slicesort::update(document, batch, Output::writer(&mut updated), &options)?;
    println!("{}", String::from_utf8_lossy(&updated));

    let parent = tempfile::tempdir()?;
    let folder = parent.path().join("staff");
    archive::add(&folder, Input::bytes("merged", merged), &options)?;
    archive::add(&folder, Input::bytes("updated", updated), &options)?;
    let periods = archive::history(&folder, "/staff/employee[@ID='323']/salary/text()", &options)?;
    let salaries: Vec<_> = periods.iter().filter_map(|period| period.value.as_deref()).collect();
    println!("Smith's salaries: {salaries:?}");
    assert_eq!(salaries, ["45000", "47000"]);
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
