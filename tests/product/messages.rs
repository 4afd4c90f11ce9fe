//! Warnings, statistics, plans, help and completions.

use crate::support::{Folder, sort};

fn warnings(xml: &str, rules: &[&str]) -> String {
    let outcome = sort(xml, &rules.iter().flat_map(|rule| ["--by", rule]).collect::<Vec<_>>());
    assert_eq!(outcome.code, Some(0));
    outcome.stderr
}

#[test]
fn what_matched_nothing_gets_the_nearest_name() {
    let xml = "<staff><employee ID='2' xml:lang='de'><salary/></employee></staff>";
    for (rule, ending) in [
        (
            "employe => @ID",
            "the pattern of `employe => @ID` matched no element; did you mean `employee`?",
        ),
        ("employee => @id", "the key `@id` matched nothing; did you mean `@ID`?"),
        ("employee => ID", "the key `ID` matched nothing; did you mean `@ID`?"),
        ("employee => @lang", "did you mean `@xml:lang`?"),
        (
            "employee => sum(salery)",
            "the key `sum(salery)` matched nothing; did you mean `salary`?",
        ),
        ("staff => @ID", "but the root; a pattern names the elements that move, as in `staff/*`"),
        ("zzz => keep", "matched no element"),
    ] {
        let warnings = warnings(xml, &[rule]);
        assert!(
            warnings.lines().count() == 1 && warnings.trim_end().ends_with(ending),
            "{warnings}"
        );
    }
    assert!(warnings(xml, &["name()", "@ID"]).contains("the rule `@ID` never applies"));
    assert_eq!(warnings(xml, &["employee => @ID, salary"]), "");
}

#[test]
fn mixed_content_warns_once_when_it_stops_a_given_rule_or_the_default_at_the_root() {
    let prose = "<r>\n<p>x<a/><b/></p>\n<p>y<b/><a/></p>\n<p>z<b/><a/></p></r>";
    let given = warnings(prose, &["name()"]);
    assert!(
        given.lines().count() == 1
            && given.contains("<stdin>:3:1: ")
            && given.contains("--sort-mixed"),
        "{given}"
    );
    assert_eq!(warnings(prose, &[]), "");
    assert!(warnings("<r><b/> <a/></r>", &[]).contains("<stdin>:1:1: "));
    assert!(warnings("<r xml:space='preserve'><b/><a/></r>", &[]).contains("xml:space"));
}

#[test]
fn gathering_past_an_ungoverned_element_warns_once() {
    let xml = "<r>\n<h>1</h>\n<p/>\n<h>2</h>\n<p/>\n<h>3</h></r>";
    let warning = warnings(xml, &["h => ."]);
    assert!(
        warning.lines().count() == 1 && warning.contains("<stdin>:4:1: this element moves past"),
        "{warning}"
    );
    assert_eq!(warnings(xml, &["h => .", "p => keep"]), "");
    assert_eq!(sort(xml, &["--by", "h => .", "--quiet"]).stderr, "");
}

#[test]
fn check_names_the_first_element_out_of_order_in_each_file() {
    let folder = Folder::with(&[
        ("good.xml", "<r><a/><b/></r>"),
        ("bad.xml", "<r>\n<a>\n<c/>\n  <b/></a><A/></r>"),
    ]);
    let outcome = folder.run(&["sort", "--check", "bad.xml", "good.xml"]);
    assert_eq!((outcome.code, outcome.stdout.len()), (Some(1), 0));
    assert_eq!(
        outcome.stderr,
        "slicesort: bad.xml:4:3: not sorted: this element belongs before its preceding sibling\n"
    );
    assert_eq!(folder.run(&["sort", "--check", "missing.xml", "bad.xml"]).code, Some(2));
    sort("<r><b/><a/>", &["--check"]).assert_error("the input ends");
}

#[test]
fn stats_and_plans_go_to_standard_error() {
    let outcome = sort("<r><b><d/><c/></b><a/></r>", &["--stats", "--explain", "--collapse", "0"]);
    for operator in ["ShredExec", "RankJoinExec", "SliceSortExec", "StitchExec"] {
        assert!(
            outcome
                .stderr
                .lines()
                .any(|line| line.contains(operator) && line.contains("output_rows=")),
            "{operator}"
        );
    }
    let rows_of = |phase| {
        outcome.stderr.lines().find_map(|line| line.strip_prefix(phase)?.split_whitespace().nth(1))
    };
    assert_eq!(["shred", "rank", "sort", "stitch"].map(rows_of), ["5", "2", "5", "5"].map(Some));
    assert_eq!(outcome.text(), "<r><a/><b><c/><d/></b></r>");
}

#[test]
fn every_command_has_examples_and_completions() {
    let folder = Folder::new();
    for command in ["sort", "export", "schema", "shred", "stitch", "completions"] {
        assert!(
            folder
                .run(&[command, "--help"])
                .text()
                .contains(&format!("Examples:\n  slicesort {command}")),
            "{command}"
        );
    }
    for shell in ["bash", "zsh", "fish"] {
        assert!(folder.run(&["completions", shell]).text().contains("in-place"), "{shell}");
    }
}

#[test]
fn file_names_cannot_send_control_sequences() {
    let folder = Folder::with(&[("\u{1b}[2J.xml", "<r><b/><a/></r>")]);
    for arguments in [
        &["sort", "\u{1b}[2J.xml", "--check"][..],
        &["sort", "\u{1b}[2J.xml", "--by", "@x", "--explain"],
        &["sort", "\u{1b}missing"],
    ] {
        let stderr = folder.run(arguments).stderr;
        assert!(stderr.contains(r"\u{1b}") && !stderr.contains('\u{1b}'), "{stderr}");
    }
}

#[test]
#[cfg(not(feature = "cluster"))]
fn a_build_without_ballista_says_how_to_get_it() {
    let folder = Folder::with(&[("in.xml", "<r/>")]);
    for command in
        [&["sort", "in.xml", "--cluster", "127.0.0.1:1"][..], &["scheduler"], &["executor"]]
    {
        folder.run(command).assert_error("--features cluster");
    }
}
