//! Sorts a file by two rules, and checks the result.
//!
//! ```text
//! cargo run --example sort
//! ```

use slicesort::Options;

const STAFF: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/staff.xml");

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let sorted = folder.path().join("sorted.xml");
    let options =
        Options::new().by("region => @name").by("employee => salary number desc").memory(64 << 20);

    let report = slicesort::sort(STAFF, &sorted, &options)?;
    if let Some(place) = report.disorder {
        println!("The first element out of order was at line {}.", place.line);
    }
    assert_eq!(slicesort::check(&sorted, &options)?.disorder, None);
    print!("{}", std::fs::read_to_string(sorted)?);
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
