//! The warning about parents that are no row's id.

use crate::support::Folder;

const ORDERED: &str = "SELECT id FROM 't.csv' ORDER BY HIERARCHY(id, boss)";

#[test]
fn the_warning_counts_them_and_says_what_would_match() {
    let folder = Folder::new();
    for (rows, warning) in [
        (
            "a1,\nb, a1",
            "1 row names a parent that matches no id, ` a1`, so it is a root; \
             trimming would match the id `a1`, as in HIERARCHY(trim(...), trim(...))",
        ),
        (
            "9f-ab,\nb,9F-AB\nc,9F-AB\nd,0",
            "3 rows name 2 parents that match no id, such as `9F-AB`, so they are roots; \
             ignoring case would match the id `9f-ab`, as in HIERARCHY(lower(...), lower(...))",
        ),
        ("1,0\n2,0\n3,1", "2 rows name a parent that matches no id, 0, so they are roots"),
    ] {
        folder.write("t.csv", format!("id,boss\n{rows}\n"));
        let stderr = folder.run(&["sql", ORDERED]).stderr;
        assert_eq!(stderr, format!("slicesort: warning: in the hierarchy, {warning}\n"));
    }
    let skipped = folder.run(&["sql", &format!("SET slicesort.orphans = 'skip'; {ORDERED}")]);
    assert!(skipped.stderr.contains("so they are left out"), "{skipped:?}");
    folder.write("t.csv", "id,boss\na,\nb,a\n");
    assert_eq!(folder.run(&["sql", ORDERED]).stderr, "");
}

/// 200 of the rows name one of 2 parents that are ids but for their case and a space.
pub fn staff_with_orphans(rows: usize) -> String {
    let row = |n: usize| match n {
        0 => "e0,\n".to_owned(),
        _ if n + 200 >= rows => format!("e{n},E{} \n", n % 2 + 7),
        _ => format!("e{n},e{}\n", n / 9),
    };
    "id,boss\n".to_owned() + &(0..rows).map(row).collect::<String>()
}

pub const WARNING: &str = "200 rows name 2 parents that match no id, such as `E7 `, so they are roots; \
                           trimming and ignoring case would match the id `e7`";

#[test]
fn a_hierarchy_beyond_memory_gives_the_same_warning() {
    let folder = Folder::with(&[("t.csv", &staff_with_orphans(200_000))]);
    for (memory, is_resident) in [("32MiB", false), ("512MiB", true)] {
        let stderr = folder.run(&["sql", ORDERED, "--memory", memory, "--explain"]).stderr;
        assert_eq!(stderr.matches(WARNING).count(), 1, "{stderr}");
        assert_eq!(stderr.contains("resident_rows=0"), !is_resident, "{stderr}");
    }
}
