//! The built-in rules: what each moves, and what it leaves.

use crate::support::{Folder, changes, sort, sorted};

/// Asserts what `preset` makes of `xml`, in which `{a|b}` stands for `a` before and `b` after.
#[track_caller]
fn assert_sorts(preset: &str, xml: &str) {
    let [before, after] = [0, 1].map(|side| {
        let parts = xml.split(['{', '}']).map(|part| part.split('|').nth(side).unwrap_or(part));
        parts.collect::<String>()
    });
    assert_eq!(sorted(&before, &["--preset", preset]), after);
    assert_eq!(changes(&before, &after, &["--preset", preset]), [""; 0]);
    assert_eq!(sort(&before, &["--preset", preset]).stderr, "");
}

#[test]
fn maven_leaves_dependencies_plugins_and_their_configuration() {
    assert_sorts(
        "maven",
        "<project>{<version/><groupId/>|<groupId/><version/>}<modules><module>b</module><module>a</module></modules>\
         <properties>{<z/><a/>|<a/><z/>}</properties><dependencies>\
         <dependency>{<version/><artifactId>z</artifactId>|<artifactId>z</artifactId><version/>}</dependency>\
         <dependency><artifactId>a</artifactId></dependency></dependencies>\
         <build><plugins><plugin><artifactId>z</artifactId><configuration><properties><z/><a/></properties>\
         </configuration></plugin><plugin><artifactId>a</artifactId></plugin></plugins></build></project>",
    );
}

#[test]
fn android_leaves_arrays_and_layouts() {
    assert_sorts(
        "android",
        "<resources>{<string name='b'/><string name='a'/>|<string name='a'/><string name='b'/>}\
         <string-array name='c'><item>2</item><item>1</item></string-array></resources>",
    );
    assert_sorts("android", "<LinearLayout><TextView id='b'/><Button id='a'/></LinearLayout>");
}

#[test]
fn msbuild_leaves_properties_imports_sources_and_removals() {
    assert_sorts(
        "msbuild",
        "<Project><PropertyGroup><B/><A>$(B)</A></PropertyGroup><Import Project='z'/><Import Project='a'/>\
         <ItemGroup><Compile Include='z'/><Compile Include='a'/>\
         {<Reference Include='Z'/><Reference Include='y'/>|<Reference Include='y'/><Reference Include='Z'/>}\
         <Reference Remove='a'/><Reference Include='a'/></ItemGroup></Project>",
    );
}

#[test]
fn resx_keeps_an_alias_before_its_use() {
    assert_sorts(
        "resx",
        "<root><resheader name='z'/><resheader name='a'/>{<data name='y'/><data name='x'/>|<data name='x'/><data name='y'/>}\
         <assembly alias='S'/><data name='a' type='P, S'/></root>",
    );
}

#[test]
fn plist_moves_entries_and_leaves_arrays() {
    assert_sorts(
        "plist",
        "<plist><dict>{|<key>a</key><true/>}<key>b</key><array><string>2</string><string>1</string></array>\
         {<key>a</key><true/>|}</dict></plist>",
    );
}

#[test]
fn xliff_leaves_segments_and_qt_leaves_messages() {
    assert_sorts(
        "xliff",
        "<xliff><file>{|<unit id='a'/>}<unit id='b'><segment id='2'/><segment id='1'/></unit>{<unit id='a'/>|}</file></xliff>",
    );
    assert_sorts(
        "qt",
        "<TS><context><name>z</name><message><source>b</source></message><message><source>a</source></message></context></TS>",
    );
    assert_sorts(
        "qt",
        "<RCC><qresource>{<file>b</file><file>a</file>|<file>a</file><file>b</file>}</qresource></RCC>",
    );
}

#[test]
fn a_printed_preset_is_a_rule_file_and_rules_go_before_it() {
    let xml = "<dict><key>b</key><array><i>2</i><i>1</i></array><key>a</key><true/></dict>";
    let folder = Folder::with(&[("a.plist", xml)]);
    let names: Vec<_> =
        folder.run(&["presets"]).text().lines().map(|line| line[..8].trim().to_owned()).collect();
    assert_eq!(names, ["android", "maven", "msbuild", "plist", "qt", "resx", "xliff"]);
    for name in &names {
        folder.write("printed", folder.run(&["presets", name]).bytes());
        let [printed, built_in] = [["--rules", "printed"], ["--preset", name]]
            .map(|flag| folder.run(&[&["sort", "a.plist"], &flag[..]].concat()));
        assert_eq!(
            (printed.stderr.clone(), printed.text()),
            (built_in.stderr.clone(), built_in.text())
        );
    }
    assert_eq!(
        sorted(xml, &["--preset", "PLIST", "--by", "i => ."]),
        "<dict><key>a</key><true/><key>b</key><array><i>1</i><i>2</i></array></dict>"
    );
    folder.run(&["presets", "ant"]).assert_error("the presets are android, maven");
}

#[test]
fn every_command_that_takes_rules_takes_a_preset() {
    let (old, new) = (
        "<dict><key>b</key><true/><key>a</key><false/></dict>",
        "<dict><key>b</key><false/><key>a</key><true/></dict>",
    );
    let folder = Folder::with(&[("old", old), ("new", new)]);
    let run = |script: &str| {
        folder.shell(&script.replace("slicesort", "\"$0\"").replace("$P", "--preset plist")).text()
    };
    let in_order = "<dict><key>a</key><false/><key>b</key><true/></dict>";
    assert_eq!(run("slicesort shred old -o s --sorted $P && slicesort stitch s"), in_order);
    assert_eq!(run("slicesort merge old old $P"), in_order);
    assert_eq!(run("slicesort update old new --keep-order $P"), new);
    run("slicesort archive add v old $P && slicesort archive add v new $P");
    for (number, xml) in [(1, old), (2, new)] {
        assert!(
            run(&format!("slicesort archive get v {number}"))
                .replace(['\n', ' '], "")
                .ends_with(xml)
        );
    }
    assert_eq!(run("slicesort store load db old $P && slicesort store get db"), old);
    assert_eq!(
        run("slicesort export old --rows key --format csv $P").lines().skip(1).collect::<Vec<_>>(),
        ["a", "b"]
    );
}
