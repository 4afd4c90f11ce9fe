//! How a family is laid out, so that what is put into it looks like the rest.

use slicesort_json::{Family, Indenter, push_string};

use super::family::Unit;

/// The white space of one family.
#[derive(Clone, Default)]
pub(super) struct FamilyLayout {
    /// What stands before the first child.
    pub first_gap: Vec<u8>,
    /// What stands before any other.
    pub gap: Vec<u8>,
    /// What stands after the last, with the closing bracket.
    pub tail: Vec<u8>,
    colon: Vec<u8>,
    /// What each level of a new value is indented by, unless that goes on one line.
    step: Option<Vec<u8>>,
}

impl FamilyLayout {
    /// The layout of a `family` that ends in `tail`, until its children show another.
    pub fn within(parent: &Self, family: Family, tail: Vec<u8>) -> Self {
        let outer = margin_of(&parent.gap).unwrap_or(b"\n");
        let first_gap = parent.step.as_ref().map_or(Vec::new(), |step| [outer, step].concat());
        let gap = match family {
            Family::Lines => {
                if tail.contains(&b'\r') {
                    b"\r\n".to_vec()
                } else {
                    b"\n".to_vec()
                }
            }
            _ => [b",", &first_gap[..]].concat(),
        };
        let colon = if parent.colon.is_empty() { b":".to_vec() } else { parent.colon.clone() };
        Self { first_gap, gap, tail, colon, step: parent.step.clone() }
    }

    /// Takes the layout from the child at `position`, if that is one of the first two.
    pub fn learn(&mut self, family: Family, position: u64, gap: &[u8], unit: Unit) {
        match position {
            1 if family != Family::Lines => self.gap = gap.to_vec(),
            1 if gap.contains(&b'\r') => self.gap = b"\r\n".to_vec(),
            _ => {}
        }
        if position > 0 {
            return;
        }
        self.first_gap = gap.to_vec();
        if family == Family::Object {
            self.colon = unit.shell().colon().to_vec();
        }
        if family == Family::Lines {
            return;
        }
        let is_spaced = gap.is_empty() && self.colon.ends_with(b" ");
        self.gap = if is_spaced { b", ".to_vec() } else { [b",", gap].concat() };
        let is_record_on_line = family == Family::Array
            && matches!(unit, Unit::Small(value, _) if value.has_children() && !value.bytes().contains(&b'\n'));
        let step = margin_of(gap)
            .zip(margin_of(&self.tail))
            .and_then(|(inner, outer)| inner.strip_prefix(outer));
        self.step = step.filter(|_| !is_record_on_line).map(Vec::from);
    }

    /// The tail of a family that had no child and has got some.
    pub fn opened_tail(&self, parent: &Self) -> Vec<u8> {
        let margin = margin_of(&parent.gap).or(Some(b"\n")).filter(|_| self.step.is_some());
        [margin.unwrap_or_default(), self.tail.trim_ascii_start()].concat()
    }

    /// The name and the colon of a new member.
    pub fn label(&self, name: &str) -> Vec<u8> {
        let mut label = Vec::new();
        push_string(name.as_bytes(), &mut label);
        [label, self.colon.clone()].concat()
    }

    /// A new value, laid out as a child.
    pub fn lay_out(&self, json: &[u8]) -> Vec<u8> {
        let Some((margin, step)) = margin_of(&self.gap).zip(self.step.as_ref()) else {
            // No string has a line break, and a line of JSON Lines must get none.
            return json
                .trim_ascii()
                .iter()
                .map(|&byte| if matches!(byte, b'\n' | b'\r') { b' ' } else { byte })
                .collect();
        };
        let mut indented = Vec::new();
        Indenter::new(margin, step).write(json, &mut indented);
        indented
    }
}

/// The last line break in `gap`, with the indentation after it.
fn margin_of(gap: &[u8]) -> Option<&[u8]> {
    let at = gap.iter().rposition(|byte| *byte == b'\n')?;
    let end = at + 1 + gap[at + 1..].iter().take_while(|byte| matches!(byte, b' ' | b'\t')).count();
    Some(&gap[at - usize::from(gap[..at].ends_with(b"\r"))..end])
}
