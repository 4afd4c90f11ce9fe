//! The order that a Parquet file declares.

use std::fs::File;

use parquet::file::metadata::{PageIndexPolicy, ParquetMetaData, ParquetMetaDataReader};

use crate::support::Folder;

fn sorted(records: impl Iterator<Item = String>, rule: &str) -> (Folder, ParquetMetaData) {
    let folder = Folder::with(&[("in.xml", &format!("<r>{}</r>", records.collect::<String>()))]);
    folder
        .run(&[
            "export",
            "in.xml",
            "--rows",
            "x",
            "--by",
            rule,
            "-o",
            "out.parquet",
            "--row-group-size",
            "16KiB",
        ])
        .bytes();
    let reader = ParquetMetaDataReader::new().with_page_index_policy(PageIndexPolicy::Required);
    let metadata =
        reader.parse_and_finish(&File::open(folder.path("out.parquet")).unwrap()).unwrap();
    (folder, metadata)
}

fn record(n: usize) -> String {
    format!("<x><a><p>{n}</p><q>1</q><q>2</q></a><id>{}</id></x>", n * 7 % 3000)
}

#[test]
fn our_sql_skips_the_sort_of_a_sorted_export() {
    for (direction, first) in [("", "id\n0\n1\n"), (" desc", "id\n2999\n2998\n")] {
        let (folder, metadata) =
            sorted((0..3000).map(record), &format!("x => id number{direction}"));
        assert!(metadata.num_row_groups() > 1);
        assert!(metadata.row_groups().iter().all(|group| {
            group.sorting_columns().is_some_and(|columns| columns[0].column_idx == 2)
        }));
        let order = metadata
            .file_metadata()
            .key_value_metadata()
            .unwrap()
            .iter()
            .find(|pair| pair.key == "slicesort.order");
        assert_eq!(order.unwrap().value, Some(format!("[\"x => id number{direction}\"]")));
        let sql = |query: String| folder.run(&["sql", &query, "--format", "csv"]).text();
        let query = format!("SELECT id FROM 'out.parquet' ORDER BY id{direction}");
        assert!(
            !sql(format!("EXPLAIN {query}")).contains("SortExec") && sql(query).starts_with(first)
        );
        assert!(
            sql("SELECT a['p'] AS p FROM 'out.parquet' ORDER BY 1".to_owned())
                .starts_with("p\n0\n1\n2\n")
        );
    }
}

#[test]
fn an_order_that_the_column_does_not_have_is_not_declared() {
    let as_text = sorted((0..3000).map(record), "x => id");
    let within_parents =
        sorted((0..3000).map(record).chain([format!("<g>{}</g>", record(1))]), "x => id number");
    for (folder, metadata) in [as_text, within_parents] {
        assert!(metadata.row_groups().iter().all(|group| group.sorting_columns().is_none()));
        let ids = folder
            .run(&["sql", "SELECT id FROM 'out.parquet' ORDER BY id", "--format", "csv"])
            .text();
        assert!(ids.lines().skip(1).map(|id| id.parse::<u32>().unwrap()).is_sorted());
    }
}
