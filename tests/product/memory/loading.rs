//! Loads that are wide, or have very many partitions.

use super::{assert_within, assert_within_promise};
use crate::support::{Folder, names_in};

fn of_rows(count: usize, row: impl Fn(usize) -> String) -> Folder {
    Folder::with(&[("in.xml", &format!("<r>{}</r>", (0..count).map(row).collect::<String>()))])
}

#[test]
fn nearly_ten_thousand_columns_in_many_row_groups() {
    let folder = of_rows(20_000, |n| {
        format!("<x><c{0}>{1}</c{0}></x>", n % 9_990, format!("{n:09} ").repeat(200))
    });
    assert_within(
        128,
        &folder,
        &["export", "in.xml", "-q", "-o", "out.parquet", "--row-group-size", "4MiB"],
        0,
    );
    assert_within(128, &folder, &["export", "in.xml", "-q", "-o", "tables", "--tables"], 0);
    let query = "SELECT count(*) AS n, count(c7) AS c7 FROM 'tables/x.parquet'";
    assert_eq!(folder.run(&["sql", query, "--format", "csv"]).text(), "n,c7\n20000,3\n");
}

#[test]
fn ten_thousand_partitions_and_flat_tables() {
    let folder = of_rows(50_000, |n| {
        format!("<x><k>{}</k><t>{}</t><t/></x>", n % 10_000, format!("{n:09} ").repeat(200))
    });
    assert_within_promise(
        &folder,
        &["export", "in.xml", "-q", "-o", "out", "--partition-by", "k"],
        0,
    );
    assert_eq!(names_in(&folder.path("out")).len(), 10_000);
    assert_within_promise(
        &folder,
        &["export", "in.xml", "-q", "-o", "tables", "--tables", "--on-error", "skip"],
        0,
    );
}
