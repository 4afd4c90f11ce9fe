//! Real git, in a repository that `git install` has set up.

use super::list;
use crate::support::{Folder, Outcome};

const A: &str = "<s name='a'>1</s>";
const X: &str = "<s name='x'>8</s>";
const Y: &str = "<s name='y'>9</s>";

struct Repository(Folder);

impl Repository {
    fn new() -> Self {
        let repository = Self(Folder::with(&[("my f.xml", &list(&[A]))]));
        repository
            .run("git init -q -b main && \"$0\" git install && git add -A && git commit -qm base")
            .text();
        repository
    }

    fn run(&self, script: &str) -> Outcome {
        self.0.shell(&format!(
            "export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1 GIT_EDITOR=true \
             GIT_AUTHOR_NAME=test GIT_COMMITTER_NAME=test EMAIL=test@example.org; {script}"
        ))
    }

    fn commit(&self, text: &str) {
        self.0.write("my f.xml", text);
        self.run("git commit -qam change").text();
    }

    /// Commits `theirs` on the branch `topic`, and `ours` on `main`.
    fn diverged(ours: &[&str], theirs: &[&str]) -> Self {
        let repository = Self::new();
        repository.run("git checkout -qb topic").text();
        repository.commit(&list(theirs));
        repository.run("git checkout -q main").text();
        repository.commit(&list(ours));
        repository
    }

    fn file(&self) -> String {
        self.0.text("my f.xml")
    }
}

#[test]
fn merge_rebase_and_cherry_pick_take_both_additions() {
    for (command, expected) in
        [("merge", [A, X, Y]), ("cherry-pick", [A, X, Y]), ("rebase", [A, Y, X])]
    {
        let repository = Repository::diverged(&[A, X], &[A, Y]);
        repository.run(&format!("git {command} topic")).text();
        assert_eq!(repository.file(), list(&expected), "{command}");
        assert_eq!(repository.run("git status --short").text(), "");
    }
}

#[test]
fn a_conflict_has_the_users_style_and_size_and_the_other_changes() {
    let repository = Repository::diverged(&["<s name='a'>2</s>", X], &["<s name='a'>3</s>", Y]);
    let outcome = repository.run(
        "echo '*.xml conflict-marker-size=9' > .git/info/attributes; git -c merge.conflictStyle=diff3 merge topic",
    );
    assert_eq!(outcome.code, Some(1));
    assert_eq!(repository.run("git diff --name-only --diff-filter=U").text(), "my f.xml\n");
    let file = repository.file();
    let lines: Vec<_> = file
        .lines()
        .map(|line| line.split(' ').next().filter(|it| !it.is_empty()).unwrap_or(line.trim()))
        .collect();
    let (ours, theirs) = ("<s name='a'>2</s>", "<s name='a'>3</s>");
    assert_eq!(
        lines,
        ["<r>", "<<<<<<<<<", ours, "|||||||||", A, "=========", theirs, ">>>>>>>>>", X, Y, "</r>"]
    );
}

#[test]
fn a_criss_cross_merge_drops_no_side() {
    let (two, three) = ("<s name='a'>2</s>", "<s name='a'>3</s>");
    let repository = Repository::diverged(&[two], &[three]);
    repository.run("git tag first; git merge -q -s ours topic; git checkout -q topic; git merge -q -s ours first").text();
    repository.commit(&list(&[three, "<!-- -->", Y]));
    repository.run("git checkout -q main").text();
    repository.commit(&list(&[X, "<!-- -->", two]));
    assert_eq!(repository.run("git merge-base --all main topic | wc -l").text().trim(), "2");
    assert_eq!(repository.run("git merge topic").code, Some(1));
    let file = repository.file();
    assert!([two, three, X, Y, "\n=======\n"].iter().all(|part| file.contains(part)), "{file}");
}

#[test]
fn the_log_goes_on_past_a_file_that_is_not_well_formed() {
    let repository = Repository::new();
    [list(&[A, X]), list(&[X, A]), "<r>\n<broken>\n".to_owned(), String::new(), list(&[Y])]
        .iter()
        .for_each(|text| repository.commit(text));
    let log = repository.run("git log -p --format=").text();
    for line in ["+<broken>", "-<broken>", "+  <s name=\"a\">1</s>", "+  <s name=\"y\">9</s>"] {
        assert!(log.lines().any(|shown| shown == line), "{line}\n{log}");
    }
    assert_eq!(repository.run("git diff HEAD~4 HEAD~3").text(), "");

    let log = repository
        .run("\"$0\" git install --by-path > /dev/null; git log -p --ext-diff --format=")
        .text();
    for line in ["+<broken>", "+ /r/s[@name='x']  <s name=\"x\">8</s>", "+  <s name='a'>1</s>"] {
        assert!(log.lines().any(|shown| shown == line), "{line}\n{log}");
    }
}

#[test]
fn install_is_repeatable_and_leaves_the_users_attributes_in_force() {
    let config = "[[files]]\nglob = 'my data/*.{x,cfg}'\nrules = 'e => @k'\n";
    let repository = Repository(Folder::with(&[
        (".gitattributes", "big.xml binary\r\n*.csproj merge=union"),
        ("slicesort.toml", config),
        ("app.ts", "let a;"),
        ("form.ui", "<ui/>"),
    ]));
    repository.run("\"$0\" git install").assert_error("not a git repository");
    let first =
        repository.run("git init -q && git add -A && mkdir sub && cd sub && \"$0\" git install");
    assert!(first.stderr.contains("`*.csproj merge=union`, which goes first"), "{}", first.stderr);
    let attributes = repository.0.text(".gitattributes");
    assert!(repository.run("\"$0\" git install").text().contains("names its files already"));
    assert_eq!(repository.0.text(".gitattributes"), attributes);
    let drivers = repository.run("git check-attr merge a.xml big.xml a.csproj app.ts form.ui 'my data/a.cfg' | sed 's/.* //'");
    assert_eq!(drivers.text(), "slicesort\nunset\nunion\nunspecified\nslicesort\nslicesort\n");
}

#[test]
fn the_driver_reads_slicesort_toml_and_survives_a_broken_one() {
    let (first, second) = ("<e k='1' v='a'/>", "<e k='1' v='b'/>");
    let repository = Repository::diverged(&[first, A], &[A, second]);
    repository.0.write("slicesort.toml", "[[files]]\nglob = '*.xml'\nrules = ['e => @k']\n");
    assert_eq!(repository.run("git merge topic").code, Some(1));

    repository.0.write("slicesort.toml", "<<<<<<< HEAD\n");
    let outcome = repository.run("git merge --abort && git merge topic");
    assert!(outcome.stderr.contains("slicesort.toml:1:"), "{}", outcome.stderr);
    assert_eq!((outcome.code, repository.file()), (Some(0), list(&[first, A, second])));
}

#[test]
fn git_does_as_before_where_the_program_is_missing_or_only_merges() {
    let repository = Repository::diverged(&[A, X], &[A, Y]);
    let log = repository.run("\"$0\" git install --merge-only > /dev/null; git log -p -1").text();
    assert!(log.contains(&format!("+  {X}")), "{log}");

    repository.run("mkdir .git/bin && ln -s \"$0\" .git/bin/slicesort && .git/bin/slicesort git install && rm -r .git/bin").text();
    assert_eq!(repository.run("git log -p -1").text(), log);
    assert_eq!(repository.run("git merge topic").code, Some(1));
    assert!(repository.file().contains(&format!("{X}\n=======\n  {Y}")), "{}", repository.file());
}

#[test]
fn a_glob_for_another_folder_hides_no_reorder_in_a_layout() {
    let repository = Repository::new();
    let layout = |views: &str| {
        format!("<L xmlns:a='http://schemas.android.com/apk/res/android'>{views}</L>")
    };
    repository.commit(&layout("<b/><a/>"));
    repository.0.write("slicesort.toml", "[[files]]\nglob = 'data/*.xml'\nrules = 'e => @k'\n");
    repository.0.write("my f.xml", layout("<a/><b/>"));
    assert_ne!(repository.run("git diff").text(), "");
}
