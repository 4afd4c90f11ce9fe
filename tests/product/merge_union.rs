//! `merge` without a base.

use crate::support::{Folder, Outcome, joined, shuffled_and_sorted};

#[track_caller]
fn merge(inputs: &[&str], arguments: &[&str]) -> Outcome {
    joined("merge", inputs, arguments)
}

#[test]
fn the_personnel_and_payroll_files_give_one_employee_with_both_sets_of_fields() {
    let personnel = r#"<company>
  <region name="NE"/>
  <region name="AC">
    <branch name="Durham">
      <employee ID="454"/>
      <employee ID="323">
        <name>Smith</name>
        <phone>5552345</phone>
      </employee>
    </branch>
    <branch name="Atlanta"/>
  </region>
</company>
"#;
    let payroll = r#"<company><region name="NW"/><region name="AC"><branch name="Miami"/>
<branch name="Durham"><employee ID="844"/><employee ID="323" grade="4"><salary>45000</salary><bonus>5000</bonus>
</employee></branch></region></company>"#;
    let expected = r#"<company>
  <region name="AC">
    <branch name="Atlanta"/>
    <branch name="Durham">
      <employee ID="323" grade="4">
        <name>Smith</name>
        <phone>5552345</phone>
        <salary>45000</salary>
        <bonus>5000</bonus>
      </employee>
      <employee ID="454"/>
      <employee ID="844"/>
    </branch>
    <branch name="Miami"/>
  </region>
  <region name="NE"/>
  <region name="NW"/>
</company>
"#;
    let rules =
        ["--by", "region => @name", "--by", "branch => @name", "--by", "employee => @ID number"];
    assert_eq!(merge(&[personnel, payroll], &rules).text(), expected);
}

#[test]
fn the_only_elements_of_a_name_merge_at_any_depth() {
    for (open, close) in [("<s><list>", "</list></s>"), ("<s><x><y><list>", "</list></y></x></s>")]
    {
        let [a, b, both] = ["<i k=\"b\"/>", "<i k=\"a\"/>", "<i k=\"a\"/><i k=\"b\"/>"]
            .map(|items| format!("{open}{items}{close}"));
        assert_eq!(merge(&[&a, &b], &["--by", "i => @k"]).text(), both);
    }
}

#[test]
fn siblings_that_nothing_identifies_as_one_are_all_kept() {
    for (a, b, both) in [
        ("<u id='1'/>", "<u id='2'/>", "<u id='1'/><u id=\"2\"/>"),
        ("<u id='1'/>", "<u/>", "<u id='1'/><u/>"),
        ("<t>a</t><t>b</t>", "<t>c</t>", "<t>a</t><t>b</t><t>c</t>"),
        (
            "<t>a</t><t>a</t>",
            "<t>b</t><t>a</t><t>a</t><t>a</t>",
            "<t>a</t><t>a</t><t>b</t><t>a</t>",
        ),
        (
            "<u id='1'>a</u><u id='1'>b</u>",
            "<u id='1'>c</u>",
            "<u id='1'>a</u><u id='1'>b</u><u id=\"1\">c</u>",
        ),
        (
            "<u id='1'>a</u><u id='1' x='1'/>",
            "<u id='1'>a</u><u id='1' y='2'/>",
            "<u id='1'>a</u><u id='1' x='1' y=\"2\"/>",
        ),
    ] {
        let [a, b, both] = [a, b, both].map(|content| format!("<r>{content}</r>"));
        assert_eq!(merge(&[&a, &b], &["--keep-order"]).text(), both);
    }
}

#[test]
fn conflicts_are_listed_alike_in_any_order_of_the_inputs_and_nothing_is_written() {
    let a = "<r><e id='7' x='1'><pay>5</pay><p>a <b/></p></e><k>1</k><k>2</k></r>";
    let b = "<r><k>2</k><k>1</k><e id='7' x='2'><p>b <b/></p><pay>6</pay></e></r>";
    let folder = Folder::with(&[("a.xml", a), ("b.xml", b), ("out.xml", "old")]);
    let expected = [
        "/r/e[@id='7']/@x: `1` in a.xml, `2` in b.xml",
        "/r/e[@id='7']/p: `<p>a <b/></p>` in a.xml, `<p>b <b/></p>` in b.xml",
        "/r/e[@id='7']/pay: `5` in a.xml, `6` in b.xml",
    ];
    for inputs in [&["a.xml", "b.xml"][..], &["b.xml", "a.xml"], &["a.xml", "b.xml", "a.xml"]] {
        assert_eq!(
            folder.run(&[&["merge", "-o", "out.xml"], inputs].concat()).conflicts(),
            expected
        );
        let with_keep = folder.run(&[&["merge", "--by", "k => keep"], inputs].concat()).conflicts();
        assert_eq!(
            with_keep[0],
            "/r/*: a list of 2 `keep` elements in a.xml, a list of 2 `keep` elements in b.xml"
        );
    }
    assert_eq!((folder.text("out.xml"), folder.names().len()), ("old".to_owned(), 3));
}

#[test]
fn a_conflict_at_the_end_of_a_large_merge_discards_all_that_was_written_before_it() {
    let (shuffled, sorted) = shuffled_and_sorted(20_000);
    let folder = Folder::with(&[
        ("a.xml", &shuffled),
        ("b.xml", "<r><a k='019999'>y</a></r>"),
        ("out.xml", "old"),
    ]);
    let flags = ["--by", "a => @k", "--memory", "32MiB"];
    let merge = |more: &[&str]| folder.run(&[&["merge", "a.xml", "b.xml"], more, &flags].concat());
    for output in [&["-o", "out.xml"][..], &["-o", "new.xml.gz"], &[]] {
        let conflicts = merge(output).conflicts();
        assert!(conflicts.len() == 1 && conflicts[0].starts_with("/r/a[@k='019999']: "));
        assert_eq!((folder.text("out.xml"), folder.names().len()), ("old".to_owned(), 3));
    }
    merge(&["-o", "out.xml", "--on-conflict", "first"]).bytes();
    assert!(folder.text("out.xml") == sorted);
}

#[test]
fn a_conflict_is_named_by_the_keys_of_its_rule() {
    let [a, b] = ["5", "6"]
        .map(|pay| format!("<r><e><name><last>O'Neil</last></name><pay>{pay}</pay></e></r>"));
    let conflicts = merge(&[&a, &b], &["--by", "e => name/last nocase"]).conflicts();
    assert_eq!(conflicts, [r#"/r/e[name/last="O'Neil"]/pay: `5` in a.xml, `6` in b.xml"#]);
}

#[test]
fn on_conflict_picks_a_side_and_still_unites_the_rest() {
    let [a, b] = ["<r x='1'><t>a</t><only/></r>", "<r x='2' y='3'><t>b</t></r>"];
    for (inputs, choice, x, text) in
        [([a, b, b], "first", 1, 'a'), ([a, b, b], "last", 2, 'b'), ([a, b, a], "last", 1, 'a')]
    {
        let outcome = merge(&inputs, &["--on-conflict", choice]);
        assert!(outcome.stderr.contains("--on-conflict has settled 2 conflicts"), "{outcome:?}");
        assert_eq!(outcome.text(), format!("<r x='{x}' y=\"3\"><only/><t>{text}</t></r>"));
    }
    assert_eq!(
        merge(&["<a/>", "<b/>"], &[]).conflicts(),
        ["/: the root `a` in a.xml, the root `b` in b.xml"]
    );
}

#[test]
fn an_empty_element_has_no_value_to_conflict_with() {
    for inputs in [["<r><t/></r>", "<r><t>x</t></r>"], ["<r><t>x</t></r>", "<r><t></t></r>"]] {
        assert_eq!(merge(&inputs, &[]).text(), "<r><t>x</t></r>");
    }
}

#[test]
fn a_list_of_keep_elements_may_extend_another() {
    let job = |steps: &str| {
        let steps: String = steps.split(' ').map(|step| format!("<step>{step}</step>")).collect();
        format!("<job><title/>{steps}<end/></job>")
    };
    let (rule, long) = (["--by", "step => keep"], job("wash mix rest bake"));
    assert_eq!(merge(&[&job("mix bake"), &long], &rule).text(), long);
    assert_eq!(merge(&[&job("mix bake"), &job("mix fry")], &rule).conflicts().len(), 1);
    let last = merge(
        &[&job("mix bake"), &job("fry mix")],
        &[&rule[..], &["--on-conflict", "last"]].concat(),
    );
    assert_eq!(last.text(), job("fry mix"));
}

#[test]
fn keep_order_leaves_the_first_input_as_it_is_with_new_elements_after() {
    let a = "<?xml version='1.0'?>\r\n<!DOCTYPE r [<!ENTITY w 'zinc'>]>\r\n<r >\r\n\t<i z = 'a' k='3'>&w;<![CDATA[<]]></i >\r\n\r\n\t<i k='1' />\r\n</r>\r\n";
    let b = "<r><i k='2'><n/></i><i k='1'><m/></i><i k='0'/></r>";
    let expected = a.replace(
        "<i k='1' />",
        "<i k='1' >\r\n\t\t<m/>\r\n\t</i>\r\n\t<i k=\"2\">\r\n\t\t<n/>\r\n\t</i>\r\n\t<i k=\"0\"/>",
    );
    assert_eq!(merge(&[a, b], &["--by", "i => @k", "--keep-order"]).text(), expected);
}

#[test]
fn comments_of_all_inputs_stay_with_their_elements() {
    let a = "<!--licence-->\n<r>\n  <i k='3'/> <!--three-->\n  <!--about 1-->\n  <i k='1'/>\n</r>";
    let b = "<!--licence--><r>\n<!--about 1-->\n<!--more-->\n<i k='1'><!--inside--></i>\n<i k='2'/><!--two-->\n<!--end-->\n</r>";
    let expected = "<!--licence-->\n<r>\n  <!--about 1-->\n  <!--more-->\n  <i k='1'>\n    <!--inside-->\n  </i>\n  <i k=\"2\"/> <!--two-->\n  <i k='3'/> <!--three-->\n  <!--end-->\n</r>";
    assert_eq!(merge(&[a, b], &["--by", "i => @k"]).text(), expected);
}

#[test]
fn namespaces_stay_right_when_content_crosses() {
    for (a, b, both) in [
        (
            "<r xmlns:p='one'><p:a/></r>",
            "<r xmlns:p='two' xmlns:q='one'><q:a q:x='1'/><p:b t='p:T'/></r>",
            "<r xmlns:p='one'><p:a p:x=\"1\"/><p:b xmlns:p=\"two\" t=\"p:T\"/></r>",
        ),
        (
            "<r xmlns='one'/>",
            "<o:r xmlns:o='one'><o:a/><b/></o:r>",
            "<r xmlns='one'><a/><b xmlns=\"\"/></r>",
        ),
        (
            "<r xmlns:p='one'><e><p:a/></e></r>",
            "<r xmlns:p='two'><e t='p:T'/></r>",
            "<r xmlns:p='one'><e xmlns:p=\"two\" t=\"p:T\"><ns1:a xmlns:ns1=\"one\"/></e></r>",
        ),
    ] {
        assert_eq!(merge(&[a, b], &["--keep-order"]).text(), both);
    }
    let [a, b] = ["one", "two"].map(|uri| format!("<r xmlns:p='{uri}' t='p:T'/>"));
    assert_eq!(merge(&[&a, &b], &[]).conflicts(), ["/r/@xmlns:p: `one` in a.xml, `two` in b.xml"]);
}

#[test]
fn entities_keep_their_values_when_content_crosses() {
    let a =
        "<!DOCTYPE r [<!ENTITY w 'zinc'><!ENTITY both '<c/><d>&w;</d>'>]><r><a>&w;</a>&both;</r>";
    let b = "<!DOCTYPE r [<!ENTITY w 'iron'><!ATTLIST b k CDATA 'v'>]><r><b t='&w;'>&w;</b></r>";
    let content = "<r><a>&w;</a><b k=\"v\" t=\"iron\">iron</b><c/><d>zinc</d></r>";
    assert!(merge(&[a, b], &["--by", "name()"]).text().ends_with(&format!("]>{content}")));
}

#[test]
fn the_result_has_the_encoding_of_the_first_input() {
    let folder = Folder::with(&[("b.xml", "<r><b t='€'>é€</b></r>"), ("c.xml", "<r><!--€--></r>")]);
    let declaration = b"<?xml version='1.0' encoding='ISO-8859-1'?>";
    folder.write("a.xml", [&declaration[..], b"<r><c>\xe9</c></r>"].concat());
    let expected =
        [&declaration[..], b"<r><b t=\"&#x20AC;\">\xe9&#x20AC;</b><c>\xe9</c></r>"].concat();
    for rules in [&[][..], &["--by", "name()"]] {
        assert_eq!(folder.run(&[&["merge", "a.xml", "b.xml"], rules].concat()).bytes(), expected);
    }
    folder
        .run(&["merge", "a.xml", "c.xml"])
        .assert_error("U+20AC cannot be written in ISO-8859-1, the encoding of a.xml");
}

#[test]
fn the_result_is_sorted_also_where_a_sort_reads_other_keys() {
    let a = "<r xmlns:z='u'><z:a/><p><n>3</n><n>1</n></p></r>";
    let b = "<r><b/><p><n>2</n></p></r>";
    let expected = "<r xmlns:z='u'><b/><p><n>2</n></p><p><n>3</n><n>1</n></p><z:a/></r>";
    assert_eq!(merge(&[a, b], &["--by", "r/* => name(), n"]).text(), expected);
}

#[test]
fn subtrees_below_the_depth_are_atoms() {
    let [a, b] = ["x", "y"].map(|name| format!("<r><e><f><{name}/></f><{name}/></e></r>"));
    assert_eq!(
        merge(&[&a, &b], &["--depth", "1"]).conflicts(),
        ["/r/e/f: `<f><x/></f>` in a.xml, `<f><y/></f>` in b.xml"]
    );
    assert_eq!(merge(&[&a, &b], &["--depth", "2"]).text(), "<r><e><f><x/><y/></f><x/><y/></e></r>");
}

#[test]
fn sorted_inputs_are_checked_and_the_two_keys_that_break_the_order_are_named() {
    let (sorted, flags) =
        ("<r>\n<i k='2'/>\n<i k='10'/>\n</r>", ["--by", "i => @k number", "--sorted"]);
    let (unsorted, deep) =
        ("<r>\n<i k='10'/>\n<i k='2'/>\n</r>", "<r><i k='2'>\n<i k='10'/>\n<i k='2'/></i></r>");
    assert_eq!(
        merge(&[sorted, "<r><i k='3'/></r>"], &flags).text(),
        "<r>\n<i k='2'/>\n<i k=\"3\"/>\n<i k='10'/>\n</r>"
    );
    for command in ["merge", "update"] {
        for (inputs, file) in
            [([sorted, unsorted], "b"), ([unsorted, sorted], "a"), ([sorted, deep], "b")]
        {
            joined(command, &inputs, &flags).assert_error(&format!(
                "{file}.xml:3: not sorted: the key `2` comes after `10` of line 2"
            ));
        }
    }
    merge(&[sorted, sorted], &["--sorted"]).assert_error("--sorted needs the rules");
}

#[test]
fn sorted_inputs_are_merged_without_a_sort_of_their_elements() {
    let (shuffled, sorted) = shuffled_and_sorted(20_000);
    let folder = Folder::with(&[
        ("shuffled.xml", &shuffled),
        ("sorted.xml", &sorted),
        ("empty.xml", "<r/>"),
    ]);
    let runs = |input, more: &[&str]| {
        let outcome = folder.run(
            &[&["merge", input, "empty.xml", "--by", "@k", "--memory", "32MiB", "--stats"], more]
                .concat(),
        );
        let line = outcome.stderr.lines().find(|line| line.starts_with("merge")).unwrap();
        let runs: u64 = line.split_whitespace().nth(5).unwrap().parse().unwrap();
        assert!(outcome.text() == sorted);
        runs
    };
    assert!(runs("sorted.xml", &["--sorted"]) < runs("shuffled.xml", &[]));
}

#[test]
fn a_key_that_mixed_content_never_reads_gives_no_warning() {
    let xml = format!("<r>t<a k='1'>{}</a></r>", "<b>1</b>".repeat(20_000));
    let outcome = merge(&[&xml], &["--by", "a => @k"]);
    assert_eq!(outcome.stderr, "");
    assert!(outcome.text() == xml);
}

#[test]
fn any_number_of_documents_merge() {
    let folder = Folder::new();
    (0..300)
        .for_each(|n| folder.write(&format!("{n}.xml"), format!("<r><all><i k='{n}'/></all></r>")));
    let merged = folder
        .shell("ulimit -n 64; \"$0\" merge '*.xml' --by 'i => @k number' --memory 32MiB")
        .text();
    let items: String = (1..300).map(|n| format!("<i k=\"{n}\"/>")).collect();
    assert_eq!(merged, format!("<r><all><i k='0'/>{items}</all></r>"));
}

#[test]
fn the_deepest_documents_merge() {
    let nested = |inner: &str| format!("{}{inner}{}", "<a>".repeat(1023), "</a>".repeat(1023));
    assert_eq!(
        merge(&[&nested("<y/>"), &nested("<x/>")], &["--by", "name()"]).text(),
        nested("<x/><y/>")
    );
}

#[test]
fn a_conflict_cannot_send_control_sequences_to_the_terminal() {
    let [a, b] = ["1", "2"].map(|n| format!("<r><e id='&#x9b;m'>&#x9b;{n}</e></r>"));
    let outcome = merge(&[&a, &b], &[]);
    assert!(outcome.code == Some(1) && !outcome.stderr.contains('\u{9b}'), "{outcome:?}");
}

#[test]
fn a_text_or_a_tag_past_its_limit_is_refused_by_merge_and_archive() {
    let text = |bytes: usize| format!("<r>{}</r>", "x".repeat(bytes));
    let tag = |bytes: usize| format!("<r a='{}'/>", "x".repeat(bytes - " a=''/>".len()));
    for (at_limit, past, limit) in
        [(text(2 << 20), text((2 << 20) + 1), 2), (tag(1 << 20), tag((1 << 20) + 1), 1)]
    {
        let folder = Folder::with(&[("fits.xml", &at_limit), ("past.xml", &past)]);
        for command in [&["merge", "fits.xml"][..], &["archive", "add", "a"]] {
            let run = |file| folder.run(&[command, &[file, "--memory", "32MiB"]].concat());
            run("fits.xml").bytes();
            run("past.xml").assert_error(&format!(
                "is longer than {limit} MiB, the most that a merge or an archive takes"
            ));
        }
    }
}
