//! What parses, and how each modifier orders values.

use slicesort_rules::Rules;

fn encode(key: &str, value: &str) -> Result<Vec<u8>, String> {
    let rules = Rules::parse([key]).unwrap();
    let (key, mut bytes) = (&rules.keys[0], Vec::new());
    key.push_value(Some(value.as_bytes()), &mut bytes).map(|()| bytes)
}

/// `ascending` has ` < ` between values that differ and ` = ` between those that tie.
#[track_caller]
fn assert_order(modifiers: &str, ascending: &str) {
    for (direction, is_reversed) in [("", false), ("desc", true)] {
        let encode = |value| encode(&format!(". {modifiers} {direction}"), value).unwrap();
        let groups: Vec<Vec<_>> =
            ascending.split(" < ").map(|group| group.split(" = ").collect()).collect();
        for (place, group) in groups.iter().enumerate() {
            assert!(
                group.iter().all(|value| encode(value) == encode(group[0])),
                "{group:?} must tie"
            );
            for later in &groups[place + 1..] {
                let (a, b) = (encode(group[0]), encode(later[0]));
                assert_eq!(a > b, is_reversed, "{group:?} and {later:?} {direction}");
                assert!(!a.starts_with(&b) && !b.starts_with(&a), "{group:?} and {later:?}");
            }
        }
    }
}

#[test]
fn text_compares_by_code_point() {
    assert_order("", " < 10 < 9 < B < a < a b < ab < é < \u{ff5e} < 😀");
}

#[test]
fn numbers_are_exact_at_any_length() {
    assert_order(
        "number",
        "-1e400 < -100000000000000000001 < -100000000000000000000 < -10 < -1.5 < -1.05 < -1 < -1e-400 < \
         0 = -0 = +0.00 = .0 = 0e9 < 1e-400 < 1e-127 < 0.1 < 0.10000000000000000000001 < 0.101 < 1 = 1. = 001.0 = 10E-1 < \
         9 < 10 < 9007199254740992 < 9007199254740993 < 1e125 < 1e126 < 1e127 < 1e400",
    );
    assert_order("number(',')", "-0,5 < 4,25 < 4,5 = 4,50 < 10");
}

#[test]
fn dates_compare_as_instants() {
    assert_order(
        "date",
        "0001-01-01 < 1969-12-31T23:59:59.5Z < 2024 = 2024-01 = 2024-001 = 2024-W01-1 = 20240101 = 2023-12-31T24:00 < \
         2024-03-01+01:00 < 2024-03-01 = 2024-03-01Z < 2024-03-01T10:00:00+02:00 = 20240301T080000Z = \
         Fri, 1 Mar 2024 03:00:00 -0500 = 1 Mar 2024 08:00 GMT = 2024-03-01 08:00:00,000 < \
         2024-03-01T08:00:00.0000000001 < 2024-03-01T08:00:00.1 < 2024-03-01T09",
    );
    assert_order("date('%d.%m.%Y')", "31.12.2023 < 01.02.2024 = 1.2.2024 < 02.02.2024");
    assert_order("date", "Mon, 01 Jan 2024 10:00:00 UTC = 2024-01-01T10:00Z");
    assert_order("date('%G-W%V')", "2020-W09 < 2020-W10");
    assert_order("date('%Y Q%q')", "2020 Q3 < 2021 Q1");
    assert_order("date('%B %Y')", "December 2023 < April 2024");
    assert_order("date('%I:%M %p')", "12:30 AM < 11:00 AM < 01:00 PM");
    assert_order("date('%F %R %z')", "2024-01-01 12:00 +0900 < 2024-01-01 04:00 +0000");
}

#[test]
fn natural_order_reads_runs_of_digits() {
    assert_order(
        "natural",
        "1.9 < 1.10 < a < a 1 < a2 = a02 < a2b < a10 < a100000000000000000000000 < aa",
    );
    assert_order("natural nocase", "a2 = A2 < A10");
}

#[test]
fn nocase_folds_in_full() {
    assert_order("nocase", "ab = AB < aC < Maße = MASSE < ΟΔΟΣ = οδος");
}

#[test]
fn collation_follows_the_language() {
    assert_order("collate 'de'", "apfel < Apfel < Äpfel < Ol < Öl < Zebra");
    assert_order("collate 'sv'", "Apfel < Zebra < Äpfel < Öl");
    assert_order("collate 'de' nocase natural", "Ä2 = ä2 < a10");
}

#[test]
fn long_values_keep_their_order_beside_short_ones() {
    let long = "a".repeat(64 << 10);
    for modifiers in ["nocase", "collate 'de' nocase", "nocase order('b')"] {
        assert_order(modifiers, &format!("a < {long} < {long}a = {long}A < {long}ab < c"));
    }
}

#[test]
fn listed_values_come_first() {
    assert_order("order('title', \"step\", 'it''s')", "title < step < it's < a < b");
    assert_order("nocase order('High', 'low')", "HIGH = high < Low < a");
    assert_order("number order('n/a')", "n/a < 2 < 10");
}

#[test]
fn an_empty_number_or_date_is_missing_and_sorts_last_in_either_direction() {
    for (reading, value) in [("number", "1"), ("date", "2024-01-01")] {
        for (modifiers, is_last) in [
            ("", true),
            ("desc", true),
            ("nulls first", false),
            ("DESC NULLS FIRST", false),
            ("nulls last", true),
        ] {
            let key = format!(". {reading} {modifiers}");
            assert_eq!(encode(&key, "").unwrap() > encode(&key, value).unwrap(), is_last, "{key}");
        }
    }
}

#[test]
fn an_unreadable_value_names_the_modifier_that_would_read_it() {
    for (key, value, message) in [
        (". number", "4,25", "`4,25` is not a number; `number(',')` would read it"),
        (
            ". number(',')",
            "4.25",
            "`4.25` is not a number with a decimal comma; `number` would read it",
        ),
        (
            ". number",
            "1,000",
            "`1,000` is not a number; `number(',')` would read it, but only if the comma does not separate thousands",
        ),
        (
            ". date('%d.%m.%Y')",
            "01.01.24",
            "`01.01.24` is not a date of the form `%d.%m.%Y`; `date('%d.%m.%y')` would read it",
        ),
        (". number", "2024-03-01", "`2024-03-01` is not a number; `date` would read it"),
        (
            ". number",
            "12F",
            "`12F` is not a number; `natural` would read it, as text with numbers in it",
        ),
        (
            ". date",
            "31.12.2024",
            "`31.12.2024` is not an ISO 8601 or RFC 2822 date; `date('%d.%m.%Y')` would read it",
        ),
        (
            ". date('%F')",
            "01/02/2024",
            "`01/02/2024` is not a date of the form `%F`; `date('%d/%m/%Y')` or `date('%m/%d/%Y')` would read it",
        ),
    ] {
        assert_eq!(encode(key, value).unwrap_err(), message);
    }
    for value in ["NaN", "inf", "1 000", "0x10", "1e", ".", "-", "1.2.3", "١"] {
        assert!(encode(". number", value).is_err(), "{value}");
    }
    for value in [
        "2023-02-29",
        "2024-13-01",
        "2024-01-01T25:00",
        "2024-01-01T",
        "202401",
        "2024-01-01T10:00:00.",
    ] {
        assert!(encode(". date", value).is_err(), "{value}");
    }
}

#[test]
fn bad_rules_are_refused_at_the_place() {
    for (rule, message) in [
        ("", "character 1: expected a key"),
        ("a =>", "character 5: expected a key"),
        ("@id,", "character 5: expected a key"),
        ("=> @id", "character 1: expected an element name"),
        ("a b => @id", "character 3: expected `=>`, found `b => @id`"),
        ("a -> @id", "character 3: `-` is not a modifier"),
        ("@id numbr", "character 5: `numbr` is not a modifier; did you mean `number`?"),
        ("nmae()", "character 1: `nmae` is not a function; did you mean `name`?"),
        ("@id asc desc", "character 9: `desc` cannot follow `asc`"),
        ("@id number date", "`date` cannot follow `number`"),
        ("@id number nocase", "compare text"),
        ("fields() nocase", "is a list"),
        ("count(a) date", "is a number"),
        ("a[1] => @id", "cannot hold a position"),
        ("b[0]", "a position from 1"),
        ("b[@k='v]", "the closing `'` is missing"),
        ("{urn:x => @id", "the closing `}` is missing"),
        ("../name", "only an attribute"),
        ("/a/b", "starts at the element itself"),
        (".//@a", "must be followed by an element"),
        (". collate de", "in quotes"),
        (". collate 'no such'", "not a language tag"),
        (". date('dd.mm.yyyy')", "not a date format"),
        (". date('%F %R %Z')", "use `%z`"),
        (". number(';')", "decimal mark"),
        ("@a\u{1b}", r"bad rule `@a\u{1b}`"),
    ] {
        let error = Rules::parse([rule]).unwrap_err().to_string();
        assert!(error.contains(message), "{rule}: {error}");
    }
}

#[test]
fn an_arrow_in_quotes_or_braces_is_text() {
    let rules = Rules::parse(["b[@k='=>']", "{a=>b}c", "x[@k=\"=>\"] => keep"]).unwrap();
    assert_eq!(rules.rules.iter().map(|rule| rule.pattern.len()).collect::<Vec<_>>(), [1, 0, 0]);
}
