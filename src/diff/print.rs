//! A change as one line. No character of a document can act on a terminal, in either form.

use slicesort_common::{printable, push_json_string};
use slicesort_compare::diff::{Change, Op};

use crate::{ChangeCounts, DiffFormat};

const RED: &str = "\x1b[31m";
const GREEN: &str = "\x1b[32m";
const YELLOW: &str = "\x1b[33m";
const CYAN: &str = "\x1b[36m";
const PLAIN: &str = "\x1b[0m";

pub(super) fn change(change: &Change, format: DiffFormat, out: &mut Vec<u8>) {
    match format {
        DiffFormat::Text | DiffFormat::ColoredText => {
            text(change, format == DiffFormat::ColoredText, out)
        }
        DiffFormat::JsonLines => json(change, out),
        DiffFormat::Summary | DiffFormat::Parquet => {}
    }
}

pub(crate) fn summary(counts: ChangeCounts) -> String {
    let ChangeCounts { inserts, deletes, updates, moves, .. } = counts;
    format!("{inserts} inserted, {deletes} deleted, {updates} updated, {moves} moved\n")
}

fn text(change: &Change, is_colored: bool, out: &mut Vec<u8>) {
    let shown = |text: &[u8]| printable(&String::from_utf8_lossy(text));
    let paint =
        |color: &str, text: String| if is_colored { format!("{color}{text}{PLAIN}") } else { text };
    let value = |color, value: &[u8]| {
        let is_element =
            change.is_json || change.is_xml || change.op != Op::Update && change.names_element();
        let mut quoted = Vec::new();
        if is_element {
            quoted = shown(value).into_bytes()
        } else {
            push_json_string(value, &mut quoted)
        }
        paint(color, String::from_utf8_lossy(&quoted).into_owned())
    };
    let (sign, color) = match change.op {
        Op::Insert => ('+', GREEN),
        Op::Delete => ('-', RED),
        Op::Update => ('~', YELLOW),
        Op::Move => ('>', CYAN),
    };
    let mut parts = vec![paint(color, format!("{sign} {}", shown(change.path)))];
    parts.extend(change.after.map(|after| {
        if after.is_empty() { "first".to_owned() } else { format!("after {}", shown(after)) }
    }));
    let values = [(RED, &change.old), (GREEN, &change.new)];
    let values: Vec<_> =
        values.into_iter().filter_map(|(color, text)| Some(value(color, text.as_ref()?))).collect();
    parts.extend((!values.is_empty()).then(|| values.join(" -> ")));
    out.extend_from_slice(parts.join("  ").as_bytes());
    out.push(b'\n');
}

fn json(change: &Change, out: &mut Vec<u8>) {
    out.extend_from_slice(
        format!(r#"{{"v":{},"op":"{}""#, change.version(), change.op.name()).as_bytes(),
    );
    let always = [
        (r#","path":"#, Some(change.path)),
        (r#","old":"#, change.old.as_deref()),
        (r#","new":"#, change.new.as_deref()),
    ];
    for (name, value) in
        always.into_iter().chain(change.after.map(|after| (r#","after":"#, Some(after))))
    {
        out.extend_from_slice(name.as_bytes());
        match value {
            Some(value) => push_json_string(value, out),
            None => out.extend_from_slice(b"null"),
        }
    }
    out.extend_from_slice(if change.is_xml { b",\"xml\":true}\n" } else { b"}\n" });
}
