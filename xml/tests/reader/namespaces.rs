//! The prefixes that are in scope.

use slicesort_xml::{Namespace, NamespaceScope, QName, Tag};

fn scope_of(tags: &[&str]) -> NamespaceScope {
    let mut scope = NamespaceScope::default();
    tags.iter().for_each(|tag| scope.enter_tag(&Tag::of_markup(tag.as_bytes())).unwrap());
    scope
}

#[test]
fn names_are_expanded_by_the_innermost_declaration() {
    let mut scope = scope_of(&["<a xmlns='d' xmlns:p='outer'>", "<b>", "<c xmlns:p='inner'>"]);
    let parts = QName { prefix: b"p", local: b"x" };
    assert_eq!(scope.expand(b"p:x", true), (&b"inner"[..], parts));
    assert_eq!(scope.expand(b"x", false), (&b"d"[..], "x".into()));
    assert_eq!(scope.expand(b"x", true), (&b""[..], "x".into()));
    assert_eq!(scope.expand(b"q:x", false), (&b""[..], "q:x".into()));
    assert_eq!(scope.expand(b"xml:lang", true).0, <[u8]>::XML);
    assert_eq!(scope.prefix_of(b"outer"), None);

    scope.leave();
    assert_eq!(scope.own_declarations().len(), 0);
    assert_eq!(scope.prefix_of(b"outer"), Some(&b"p"[..]));
    (0..2).for_each(|_| scope.leave());
    assert_eq!((scope.is_empty(), scope.memory_bytes()), (true, 0));
}

#[test]
fn a_new_prefix_never_shadows_one_that_is_in_scope() {
    let mut scope = scope_of(&["<a xmlns:p='one' xmlns:ns1='two'>", "<b>"]);
    assert_eq!(scope.bind_unused(b"p", b"three"), b"ns2");
    assert_eq!(scope.bind_unused(b"q", b"four"), b"q");
    scope.bind(b"q", b"five");
    let own: Vec<_> = scope.own_declarations().collect();
    assert_eq!(own, [(&b"ns2"[..], &b"three"[..]), (b"q", b"five")]);
}
