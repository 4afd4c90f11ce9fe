//! Entities, attribute defaults and types, from the DOCTYPE and from `--dtd`.

use crate::support::Reading;
use crate::{assert_refusals, meaning, meaning_with, refusal};

fn with_dtd(dtd: impl AsRef<[u8]>, document: impl AsRef<[u8]>) -> Result<String, String> {
    meaning_with(&Reading { dtd: Some(dtd.as_ref().to_vec()), ..Reading::default() }, document)
}

#[test]
fn entities_nest_hold_markup_and_may_be_declared_in_any_order() {
    let doctype = "<!DOCTYPE r [<!ENTITY a '[&b;]'><!ENTITY b '<i k=\"&c;\">&c;</i>'><!ENTITY c 'x'><!ENTITY c 'ignored'>]>";
    assert_eq!(meaning(format!("{doctype}<r>&a;&a;</r>")), "<r>[<i k=[x]>x</>][<i k=[x]>x</>]</>");
}

#[test]
fn character_references_in_an_entity_are_expanded_when_it_is_declared() {
    assert_eq!(
        meaning("<!DOCTYPE r [<!ENTITY t '&#60;b/>'><!ENTITY l '&#38;#60;'>]><r>&t;&l;</r>"),
        "<r><b></><</>"
    );
}

#[test]
fn parameter_entities_supply_declarations() {
    assert_eq!(
        meaning(
            "<!DOCTYPE r [<!ENTITY % p '<!ENTITY e \"v\">'><!ENTITY % q '&#37;p;'>%q;]><r>&e;</r>"
        ),
        "<r>v</>"
    );
}

#[test]
fn line_ends_are_normalised_once() {
    let doctype = "<!DOCTYPE r [<!ENTITY raw 'a\r\nb'><!ENTITY coded 'a&#13;&#10;b'>]>";
    assert_eq!(
        meaning(format!("{doctype}<r>x\r\ny\rz&#13;<![CDATA[\r\n]]>&raw;&coded;</r>")),
        "<r>x\ny\nz\r\na\nba\r\nb</>"
    );
    assert_eq!(
        meaning(format!("{doctype}<r a='x\r\n\ty&#10;' b='&raw;' c='&coded;'/>")),
        "<r a=[x  y\n] b=[a b] c=[a  b]></>"
    );
}

#[test]
fn defaults_fill_in_and_token_types_collapse_spaces() {
    let doctype = "<!DOCTYPE r [<!ENTITY e 'E'><!ATTLIST r a CDATA 'A' m CDATA #FIXED '&e;' t NMTOKENS ' p  q ' z (y|n) 'n' \
                   i ID #IMPLIED><!ATTLIST r a CDATA 'second'>]>";
    assert_eq!(meaning(format!("{doctype}<r/>")), "<r a=[A] m=[E] t=[p q] z=[n]></>");
    assert_eq!(
        meaning(format!("{doctype}<r z=' y ' b=' 1  2 ' i='  7 '/>")),
        "<r a=[A] b=[ 1  2 ] i=[7] m=[E] t=[p q] z=[y]></>"
    );
}

#[test]
fn an_entity_of_an_unread_dtd_passes_but_has_no_value() {
    for (document, phrase) in [
        ("<!DOCTYPE r SYSTEM 'r.dtd'><r>&uuml;</r>", "supply that DTD with --dtd"),
        ("<!DOCTYPE r SYSTEM 'r.dtd'><r a='&uuml;'/>", "supply that DTD with --dtd"),
        (
            "<!DOCTYPE r [<!ENTITY % x SYSTEM 'x.ent'>%x;<!ENTITY late 'may be overridden'>]><r>&late;</r>",
            "--dtd",
        ),
        ("<!DOCTYPE r [<!ENTITY e SYSTEM 'other.xml'>]><r>&e;</r>", "never opened"),
    ] {
        let read = Reading::default().read(document).unwrap();
        assert_eq!(read.bytes, document.as_bytes());
        assert!(read.meaning.unwrap_err().contains(phrase), "{document}");
    }
}

#[test]
fn faulty_declarations_and_references_are_refused() {
    assert_refusals(&[
        (
            "<!DOCTYPE r [<!ENTITY a '&b;'><!ENTITY b '&a;'>]>\n<r>&a;</r>",
            "2:4",
            "`a` refers to itself",
        ),
        (
            "<!DOCTYPE r [<!ENTITY a '<b>'>]>\n<r>&a;</b></r>",
            "2:4",
            "in the entity `a`: its start tags and end tags",
        ),
        (
            "<!DOCTYPE r [<!ENTITY a '<b/>'>]>\n<r k='&a;'/>",
            "2:7",
            "`<` cannot stand in an attribute",
        ),
        ("<!DOCTYPE r [<!ENTITY a SYSTEM 'a'>]>\n<r k='&a;'/>", "2:7", "is external"),
        ("<!DOCTYPE r [<!ENTITY a SYSTEM 'a' NDATA n>]>\n<r>&a;</r>", "2:4", "unparsed"),
        (
            "<?xml version='1.0' standalone='yes'?><!DOCTYPE r SYSTEM 'x'>\n<r>&a;</r>",
            "2:4",
            "not declared",
        ),
        ("<!DOCTYPE r [\n<!ATTLIST r k CDATA '&a;'><!ENTITY a ''>]><r/>", "2:22", "not declared"),
        ("<!DOCTYPE r [\n<!ENTITY % p '&#37;p;'>%p;]><r/>", "2:24", "refers to itself"),
        ("<!DOCTYPE r [\n<!ENTITY a '100%'>]><r/>", "2:16", "`&#37;`"),
        ("<!DOCTYPE r [\n<!ELEMENT r (a|b,c)>]><r/>", "2:17", "separator"),
        ("<!DOCTYPE r [\n<![INCLUDE[]]>]><r/>", "2:1", "only an external DTD"),
    ]);
}

#[test]
fn an_entity_that_is_completed_after_its_first_use_is_measured_again() {
    let declarations =
        "<!ENTITY a '&b;'><!ATTLIST x k CDATA '&a;'><!ENTITY b '&a;'><!ATTLIST y k CDATA '&a;'>";
    assert!(
        refusal(format!("<!DOCTYPE r SYSTEM 'x' [{declarations}]><r/>"))
            .contains("refers to itself")
    );
}

#[test]
fn an_external_dtd_serves_a_bibliography_in_latin_1() {
    let dtd = "<!ENTITY % field 'author|title'><!ELEMENT article (%field;)*><!ATTLIST article kind (%field;) 'title'>\
               <!ENTITY uuml '&#252;'>";
    let document = b"<?xml version='1.0' encoding='ISO-8859-1'?><!DOCTYPE r SYSTEM 'r.dtd'><r><article>M&uuml;ller Andr\xE9</article></r>";
    assert_eq!(with_dtd(dtd, document).unwrap(), "<r><article kind=[title]>Müller André</></>");
}

#[test]
fn an_external_dtd_has_sections_its_own_encoding_and_yields_to_the_doctype() {
    let dtd = b"<?xml encoding='ISO-8859-1'?><!ENTITY % draft 'IGNORE'><!ENTITY % v '\xE9'>\
                <![%draft;[<!ENTITY e 'draft %v;'><![IGNORE[<![nested[]]>]]>]]><!ENTITY e 'final %v;'>";
    assert_eq!(with_dtd(dtd, "<r>&e;</r>").unwrap(), "<r>final é</>");
    assert_eq!(
        with_dtd(dtd, "<!DOCTYPE r SYSTEM 'x' [<!ENTITY % draft 'INCLUDE'>]><r>&e;</r>").unwrap(),
        "<r>draft é</>"
    );
    assert_eq!(
        with_dtd(dtd, "<!DOCTYPE r SYSTEM 'x' [<!ENTITY e 'own'>]><r>&e;</r>").unwrap(),
        "<r>own</>"
    );
}

#[test]
fn errors_with_an_external_dtd_name_the_right_file() {
    assert!(
        with_dtd("\n<!ENTITY e>", "<r/>")
            .unwrap_err()
            .starts_with("x.dtd:2:11: expected white space")
    );
    assert!(
        with_dtd("", "<!DOCTYPE r SYSTEM 'x'><r>&e;</r>")
            .unwrap_err()
            .starts_with("x.xml:1:27: the entity `e` is not declared")
    );
}

#[test]
fn an_external_dtd_is_judged_only_together_with_the_doctype() {
    let dtd = "<!ENTITY % mode 'unset'><![%mode;[<!ENTITY e 'v'>]]>";
    let document =
        "<!-- a -->\n<!-- b -->\n<!DOCTYPE r SYSTEM 'x' [<!ENTITY % mode 'INCLUDE'>]><r>&e;</r>";
    assert_eq!(with_dtd(dtd, document).unwrap(), "<r>v</>");
    assert!(with_dtd(dtd, "<!-- a --><r>&e;</r>").unwrap_err().starts_with("x.dtd:1:25: "));
    assert!(with_dtd(dtd, "<r/></r><!DOCTYPE r>").unwrap_err().starts_with("x.dtd:1:25: "));
    assert!(with_dtd(dtd, "<!-- a --><!r/>").unwrap_err().starts_with("x.xml:1:11: "));
}
