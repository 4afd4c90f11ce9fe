//! What keys read in each view, of a format that is not XML.

use std::convert::Infallible;

use slicesort_rules::{Element, Key, KeyEvaluator, Rules, ValueError, View, key_tests};

enum Node {
    Text(String),
    Member(&'static str, Vec<Node>),
}

struct Opened<'a> {
    name: &'a str,
    only_text: Option<&'a str>,
}

impl Element for Opened<'_> {
    type Error = Infallible;

    fn name(&self) -> &[u8] {
        self.name.as_bytes()
    }

    fn only_text(&self) -> Option<&[u8]> {
        self.only_text.map(str::as_bytes)
    }
}

fn text(text: &str) -> Node {
    Node::Text(text.to_owned())
}

fn leaf(name: &'static str, value: &str) -> Node {
    Node::Member(name, vec![text(value)])
}

struct Walk<'a> {
    keys: &'a [Key],
    evaluator: KeyEvaluator,
    tells_only_text: bool,
    out: Vec<u8>,
}

impl Walk<'_> {
    fn show(&mut self, node: &Node, wanted: usize) -> Result<(), ValueError> {
        let (name, children) = match node {
            Node::Text(text) => return self.evaluator.text(text.as_bytes(), Default::default()),
            Node::Member(name, children) => (name, children),
        };
        let only_text = match &children[..] {
            [Node::Text(text)] if self.tells_only_text => Some(&**text),
            _ => None,
        };
        let element = Opened { name, only_text };
        self.evaluator.open(self.keys, 0..wanted, &element, None, &mut self.out)?;
        if self.evaluator.wants_content() {
            children.iter().try_for_each(|child| self.show(child, 0))?;
        }
        self.evaluator.close(self.keys, 0, &mut self.out)
    }
}

/// The bytes of `keys` for `record`, which the short cut of `only_text` must not change.
fn read(keys: &[Key], view: View, record: &Node) -> Option<Vec<u8>> {
    let [slow, quick] = [false, true].map(|tells_only_text| {
        let evaluator = KeyEvaluator::new(view, keys, 5000);
        let mut walk = Walk { keys, evaluator, tells_only_text, out: Vec::new() };
        walk.show(record, keys.len()).ok().map(|()| walk.out)
    });
    assert_eq!(
        slow.as_ref().map(|bytes| key_tests(keys, bytes)),
        quick.as_ref().map(|bytes| key_tests(keys, bytes))
    );
    assert!(view == View::Path || slow == quick);
    quick
}

/// The values of the keys of `rule`, as the tests of a step.
fn tests_of(rule: &str, view: View, record: &Node) -> Option<String> {
    let keys = Rules::parse([rule]).unwrap().keys;
    key_tests(&keys, &read(&keys, view, record)?).map(|tests| String::from_utf8(tests).unwrap())
}

#[test]
fn a_sort_reads_the_order_and_the_spelling_and_the_other_views_do_not() {
    let group = Node::Member("g", vec![text("\n"), leaf("b", "z"), text("\n"), leaf("a", "y")]);
    let prose = Node::Member("p", vec![leaf("b", "z"), text(", "), leaf("a", "y")]);
    let record = Node::Member("x:r", vec![leaf("k", " 2 "), leaf("k", "1"), group, prose]);
    let tests = |view| tests_of("name(), k, g, p, p/text(), q", view, &record).unwrap();
    let rest = "[p='z, y'][p/text()=','][not(q)]";
    assert_eq!(tests(View::Literal), format!("[name()='x:r'][k='2'][g='z\ny']{rest}"));
    for view in [View::Content, View::Path] {
        assert_eq!(tests(view), format!("[name()='r'][k='1'][g='yz']{rest}"));
    }
}

#[test]
fn functions_of_a_leaf_are_known_at_once() {
    let keys = Rules::parse(["text(), fields(), nodes(), height()"]).unwrap().keys;
    let parent = Node::Member("a", vec![text("t"), leaf("b", "u")]);
    for view in [View::Literal, View::Content] {
        assert!(read(&keys, view, &leaf("a", "t")).unwrap() < read(&keys, view, &parent).unwrap());
    }
}

#[test]
fn a_long_value_is_an_error_in_a_key_and_fits_no_step_in_a_path() {
    let keys = Rules::parse(["k"]).unwrap().keys;
    let record = |bytes| Node::Member("r", vec![leaf("k", "a"), leaf("k", &"x".repeat(bytes))]);
    assert_eq!(tests_of("k", View::Path, &record(4096)).unwrap(), "[k='a']");
    assert_eq!(key_tests(&keys, &read(&keys, View::Path, &record(4097)).unwrap()), None);
    assert_eq!(read(&keys, View::Content, &record(5001)), None);

    let indented = Node::Member("r", vec![text(&" ".repeat(9000)), leaf("k", "a")]);
    for view in [View::Literal, View::Content, View::Path] {
        assert_eq!(tests_of(".", view, &indented).unwrap(), "[.='a']");
    }
}
