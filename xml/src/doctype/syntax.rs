//! The parts of a DTD that are checked and then forgotten.

use crate::cursor::Cursor;
use crate::error::Fault;

/// Reads what follows `<!ELEMENT `, up to the `>`.
pub(super) fn element(cursor: &mut Cursor) -> Result<(), Fault> {
    cursor.name("an element name")?;
    cursor.expect_space()?;
    if cursor.eat("EMPTY") || cursor.eat("ANY") {
        return Ok(());
    }
    cursor.expect("(", "or `EMPTY` or `ANY`")?;
    cursor.skip_space();
    if cursor.eat("#PCDATA") { mixed_content(cursor) } else { element_content(cursor) }
}

fn mixed_content(cursor: &mut Cursor) -> Result<(), Fault> {
    cursor.skip_space();
    if cursor.eat(")") {
        cursor.eat("*");
        return Ok(());
    }
    while cursor.eat("|") {
        cursor.skip_space();
        cursor.name("an element name")?;
        cursor.skip_space();
    }
    cursor.expect(")*", "to end the mixed content model")
}

fn element_content(cursor: &mut Cursor) -> Result<(), Fault> {
    // For each open group, the `|` or `,` that it has settled on.
    let mut separators: Vec<Option<u8>> = vec![None];
    let skip_repetition =
        |cursor: &mut Cursor| cursor.eat("?") || cursor.eat("*") || cursor.eat("+");
    loop {
        cursor.skip_space();
        if cursor.eat("(") {
            separators.push(None);
            continue;
        }
        cursor.name("an element name or `(`")?;
        skip_repetition(cursor);
        cursor.skip_space();
        while cursor.eat(")") {
            skip_repetition(cursor);
            separators.pop();
            if separators.is_empty() {
                return Ok(());
            }
            cursor.skip_space();
        }
        match (cursor.peek(), separators.last_mut()) {
            (Some(found @ (b'|' | b',')), Some(settled)) if settled.is_none_or(|b| b == found) => {
                *settled = Some(found);
                cursor.at += 1;
            }
            _ => return Err(cursor.expected("`)` or the group's separator, either `|` or `,`")),
        }
    }
}

/// Reads what follows `<!NOTATION `, up to the `>`.
pub(super) fn notation(cursor: &mut Cursor) -> Result<(), Fault> {
    cursor.name("a notation name")?;
    cursor.expect_space()?;
    if !cursor.eat("PUBLIC") {
        return external_id(cursor);
    }
    public_id(cursor)?;
    if cursor.skip_space() && !cursor.is_at(">") {
        cursor.literal("the system identifier")?;
    }
    Ok(())
}

pub(super) fn external_id(cursor: &mut Cursor) -> Result<(), Fault> {
    if cursor.eat("PUBLIC") {
        public_id(cursor)?;
    } else {
        cursor.expect("SYSTEM", "or `PUBLIC`")?;
    }
    cursor.expect_space()?;
    cursor.literal("the system identifier").map(drop)
}

fn public_id(cursor: &mut Cursor) -> Result<(), Fault> {
    cursor.expect_space()?;
    let mut id = cursor.literal("the public identifier")?;
    let is_allowed = |b: &u8| b.is_ascii_alphanumeric() || b" \r\n-'()+,./:=?;!*#@$_%".contains(b);
    id.at += id.rest().iter().take_while(|b| is_allowed(b)).count();
    match id.peek() {
        None => Ok(()),
        Some(_) => {
            Err(id.expected("a letter, a digit or plain punctuation in the public identifier"))
        }
    }
}

/// Reads an attribute's type, and tells whether it is other than CDATA.
pub(super) fn attribute_type(cursor: &mut Cursor) -> Result<bool, Fault> {
    const WHAT: &str = "an attribute type, such as `CDATA`";
    if cursor.is_at("(") {
        return enumeration(cursor, |cursor| cursor.name_token("a value")).map(|()| true);
    }
    let start = cursor.at;
    match cursor.name(WHAT)? {
        b"CDATA" => Ok(false),
        b"ID" | b"IDREF" | b"IDREFS" | b"ENTITY" | b"ENTITIES" | b"NMTOKEN" | b"NMTOKENS" => {
            Ok(true)
        }
        b"NOTATION" => {
            cursor.expect_space()?;
            enumeration(cursor, |cursor| cursor.name("a notation name")).map(|()| true)
        }
        other => Err(Fault::new(start, format!("expected {WHAT}, found {}", crate::quoted(other)))),
    }
}

fn enumeration<'a>(
    cursor: &mut Cursor<'a>,
    item: impl Fn(&mut Cursor<'a>) -> Result<&'a [u8], Fault>,
) -> Result<(), Fault> {
    cursor.expect("(", "to start the list")?;
    loop {
        cursor.skip_space();
        item(cursor)?;
        cursor.skip_space();
        if !cursor.eat("|") {
            return cursor.expect(")", "or `|`");
        }
    }
}

/// Skips to the end of an `IGNORE` section, in which only the brackets of sections count.
pub(super) fn ignored_section(cursor: &mut Cursor) -> Result<(), Fault> {
    let mut depth = 1;
    while depth > 0 {
        if cursor.eat("<![") {
            depth += 1;
        } else if cursor.eat("]]>") {
            depth -= 1;
        } else if cursor.peek().is_some() {
            cursor.at += 1;
        } else {
            return Err(cursor.expected("`]]>` to end the IGNORE section"));
        }
    }
    Ok(())
}
