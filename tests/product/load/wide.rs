//! Tables of many columns that are mostly null.

use proptest::prelude::*;

use crate::support::{Folder, names_in, seeded};
use crate::tables::rows_of;

/// An element whose children have up to 12 names, and whose values have a type for each name.
fn element(depth: u32) -> BoxedStrategy<String> {
    let value = (0..8usize, 0..99u32).prop_map(|(kind, n)| {
        let texts = [
            format!("{n}"),
            format!("t{n}"),
            format!("{n}.50"),
            format!("{}", n % 2 == 0),
            format!("2026-01-{:02}", n % 28 + 1),
            format!("-{n}1234567890123456789.5"),
            format!("{n}.{}", n + 1),
        ];
        texts
            .get(kind)
            .map_or("<v0 xsi:nil='true'/>".to_owned(), |text| format!("<v{kind}>{text}</v{kind}>"))
    });
    if depth == 0 {
        return value.boxed();
    }
    let parent = (0..4, prop::collection::vec(element(depth - 1), 0..4))
        .prop_map(|(name, children)| format!("<e{name} k='1'>{}</e{name}>", children.concat()));
    prop_oneof![value, parent].boxed()
}

proptest! {
    #![proptest_config(seeded(12))]

    /// Arrow's writer is the judge of the levels that are written from sparse columns.
    #[test]
    fn a_wide_parquet_file_has_what_an_arrow_file_has(rows in prop::collection::vec(prop::collection::vec(element(3), 0..5), 1..150)) {
        let rows: String = rows.iter().map(|children| format!("<x>{}</x>", children.concat())).collect();
        let padding: String = (0..300).map(|n| format!("<p{n}/>")).collect();
        let folder = Folder::with(&[("in.xml", &format!("<r>{rows}<x>{padding}</x></r>"))]);
        folder.line("export in.xml -o out.arrow").bytes();
        for options in ["", "--row-group-size 8KiB --compression snappy"] {
            folder.line(&format!("export in.xml -o out.parquet {options}")).bytes();
            prop_assert_eq!(rows_of(&folder.path("out.parquet")), rows_of(&folder.path("out.arrow")));
        }
        folder.line("export in.xml -o wide --tables").bytes();
        folder.line("export in.xml -o narrow --tables --format arrow").bytes();
        for name in names_in(&folder.path("narrow")).iter().filter_map(|name| name.strip_suffix(".arrow")) {
            prop_assert_eq!(rows_of(&folder.path(&format!("wide/{name}.parquet"))), rows_of(&folder.path(&format!("narrow/{name}.arrow"))));
        }
    }
}

#[test]
fn a_table_of_nearly_all_nulls_is_told_and_may_be_divided() {
    let rows: String = (0..4000).map(|n| format!("<x><c{0}>{n}</c{0}></x>", n % 400)).collect();
    let folder = Folder::with(&[("in.xml", &format!("<r>{rows}</r>"))]);
    let outcome =
        folder.line("export in.xml -o out --max-file-size 200KiB").saying("nearly all nulls");
    outcome.saying("--column").saying("--tables").saying("--xml-below").bytes();
    let parts = names_in(&folder.path("out"));
    let rows = parts.iter().flat_map(|part| rows_of(&folder.path("out").join(part)));
    assert!(
        parts.len() > 1
            && rows.eq((0..4000).map(|n| serde_json::json!({format!("c{}", n % 400): n})))
    );
}
