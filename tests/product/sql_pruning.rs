//! `read_xml` reads only what a query uses, and answers as if it had read everything.

use crate::support::Folder;

/// Many chunks of rows. Only the last row makes `code` a text, `tag` a list, and has a `late`.
fn shop() -> Folder {
    let row = |n: usize| {
        let (code, more) =
            if n == 19_999 { ("x7", "<tag>b</tag><late>1</late>") } else { ("7", "") };
        format!(
            "\r\n<item id='{n}'> <p:code>{code}</p:code><Price>{}</Price><tag>a</tag>{more}</item>",
            n % 9
        )
    };
    let xml = format!("<shop xmlns:p='urn:p'>{}</shop>", (0..20_000).map(row).collect::<String>());
    Folder::with(&[("shop.xml", &xml)])
}

fn answer(folder: &Folder, sql: &str) -> String {
    folder.run(&["sql", sql, "--format", "csv", "--memory", "32MiB"]).text()
}

#[test]
fn a_column_that_is_named_has_the_type_of_all_its_values() {
    let folder = shop();
    for (query, expected) in [
        ("SELECT count(*) AS n FROM {}", "n\n20000\n"),
        ("SELECT max(code) AS c, sum(price) AS s FROM {}", "c,s\nx7,79993\n"),
        ("SELECT _id, tag[2] AS t FROM {} WHERE late = 1", "_id,t\n19999,b\n"),
        ("SELECT _id FROM {} WHERE price = 8 AND _id < 30", "_id\n8\n17\n26\n"),
    ] {
        for table in ["'shop.xml'", "read_xml('shop.xml', by => 'item => @id number')"] {
            assert_eq!(answer(&folder, &query.replace("{}", table)), expected, "{query}");
        }
    }
}

#[test]
fn a_wildcard_or_a_position_reads_every_column() {
    let folder = shop();
    for query in [
        "SELECT t.* EXCEPT (tag) FROM 'shop.xml' t WHERE _id = 19999",
        "SELECT a, b, c, d FROM 'shop.xml' t (a, b, c, d, e) WHERE a = 19999",
    ] {
        assert!(answer(&folder, query).ends_with("\n19999,x7,1,1\n"), "{query}");
    }
    let joined = "SELECT count(*) AS n FROM 'shop.xml' a NATURAL JOIN 'shop.xml' b";
    assert_eq!(answer(&folder, joined), "n\n1\n");
}

#[test]
fn errors_still_know_the_columns_that_are_not_used() {
    let folder = shop();
    folder.run(&["sql", "SELECT zzz FROM 'shop.xml'"]).assert_error("late");
    folder.write("bad.xml", "<!DOCTYPE r SYSTEM 'r.dtd'><r><a><b>1</b></a><a><b>&no;</b></a></r>");
    folder.run(&["sql", "SELECT count(*) FROM 'bad.xml'"]).assert_error("--dtd");
}
