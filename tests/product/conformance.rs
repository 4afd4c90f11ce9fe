//! The W3C XML Conformance Test Suite, if `SLICESORT_XMLCONF` names a folder with its cases in
//! `accept/` and `reject/`.

use std::fs;

use slicesort::{ErrorKind, Options, Output};

use crate::support::{names_in, outside_material};

#[test]
#[ignore = "needs SLICESORT_XMLCONF"]
fn every_case_is_accepted_or_rejected_rightly() {
    let suite = outside_material("SLICESORT_XMLCONF");
    let options = Options::new().by("* => keep").threads(1);
    for kind in ["accept", "reject"] {
        let names = names_in(&suite.join(kind));
        assert!(!names.is_empty());
        for path in names.iter().map(|name| suite.join(kind).join(name)) {
            let mut output = Vec::new();
            let outcome = slicesort::sort(&path, Output::writer(&mut output), &options);
            let is_right = match &outcome {
                Ok(_) => kind == "accept" && output == fs::read(&path).unwrap(),
                Err(error) => {
                    kind == "reject"
                        && error.kind() == ErrorKind::Input
                        && error.location().is_some()
                }
            };
            assert!(is_right, "{}: {:?}", path.display(), outcome.err());
        }
        println!("{kind}: {} cases", names.len());
    }
}
