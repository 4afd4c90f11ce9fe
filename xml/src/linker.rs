//! The checks that span chunks: matching tags, one root, depth and total expansion.

use crate::chars::{BYTE_ORDER_MARK, is_space};
use crate::error::{Fault, Hint};
use crate::tokenize::{InheritedLimits, Outline};
use crate::{Chunk, Error, Kind, Position, RawChunk, Tape, Tokenized, quoted};

/// Takes a document's tokenized chunks in order, and confirms that they are well formed.
pub struct Linker {
    open: Vec<UnmatchedTag>,
    open_name_bytes: usize,
    position: Position,
    expanded_bytes: u64,
    has_root: bool,
    is_html: bool,
}

struct UnmatchedTag {
    name: Box<[u8]>,
    offset: u64,
    position: Position,
}

impl Default for Linker {
    fn default() -> Self {
        Self {
            open: Vec::new(),
            open_name_bytes: 0,
            position: Position::START,
            expanded_bytes: 0,
            has_root: false,
            is_html: false,
        }
    }
}

impl Linker {
    /// Checks the next chunk. The error is the document's first, however it was cut.
    pub fn link(&mut self, tokenized: Tokenized) -> Result<Chunk, Error> {
        let Tokenized { raw, tape, mut outline, positions } = tokenized;
        self.position = raw.start.unwrap_or(self.position);
        let start = self.position;
        let ancestors = self.open.iter().map(|open| (open.offset, open.position)).collect();

        self.is_html |= raw.is_doctype && starts_html(&raw.text);
        let over_limit = self.check_limits(&raw, &outline);
        let misnested = self.check_nesting(&raw, &tape, &outline, &positions).err();
        if let Some(error) = raw.dtd.error.as_ref().filter(|_| self.has_root) {
            return Err(error.clone());
        }
        let faults = [over_limit, misnested, outline.fault.take()];
        let first = faults.into_iter().flatten().min_by_key(|fault| fault.offset);
        if let Some(mut fault) = first.or_else(|| self.check_end(&raw)) {
            let (tokenized, rest) = raw.text.split_at(tape.tokenized_bytes());
            if self.is_html
                || !self.has_root && fault.offset >= tokenized.len() && starts_html(rest)
            {
                fault.message += "; this looks like HTML, which has to be converted to XHTML first";
            }
            if fault.hint == Some(Hint::LateDeclaration) && self.has_root {
                fault.hint = Some(Hint::Concatenated);
            }
            let position = start.after_text_at(raw.offset, &raw.text[..fault.offset]);
            return Err(fault.at(&raw.file, Some(position)));
        }

        self.position = start.plus(positions[outline.open.len()]);
        if let Some(resumption) = &raw.resumption {
            self.position = resumption.position;
            for (open, ancestor) in self.open.iter_mut().zip(&resumption.ancestors) {
                open.position = ancestor.position;
            }
        }
        let (closed_ancestors, left_open) = (outline.closed.len(), outline.open);
        Ok(Chunk { raw, tape, start, ancestors, closed_ancestors, left_open })
    }

    /// The memory held for the open elements.
    pub fn memory_bytes(&self) -> usize {
        self.open.capacity() * size_of::<UnmatchedTag>() + self.open_name_bytes
    }

    /// The memory that the next chunk takes for its list of ancestors.
    pub fn ancestors_bytes(&self) -> usize {
        self.open.len() * size_of::<(u64, Position)>()
    }

    /// Checks depth and expansion by the chunk's totals. Near a limit, it is tokenized again to find
    /// the place.
    fn check_limits(&mut self, raw: &RawChunk, outline: &Outline) -> Option<Fault> {
        let limits = &raw.dtd.limits;
        let ceiling = InheritedLimits {
            levels: limits.max_depth.saturating_sub(self.open.len()),
            expanded_before: Some((self.expanded_bytes, raw.offset)),
        };
        self.expanded_bytes = self.expanded_bytes.saturating_add(outline.cost.bytes);
        let is_safe = outline.cost.levels <= ceiling.levels
            && self.expanded_bytes <= limits.expansion_allowed_at(raw.offset);
        if is_safe {
            return None;
        }
        raw.tokenize_under(ceiling).1.fault.filter(|fault| !fault.is_truncation)
    }

    fn check_nesting(
        &mut self,
        raw: &RawChunk,
        tape: &Tape,
        outline: &Outline,
        positions: &[Position],
    ) -> Result<(), Fault> {
        if raw.is_doctype && self.has_root {
            let message = "the DOCTYPE must come before the root element";
            return Err(Fault::new(0, message).hinting(Hint::Concatenated));
        }
        let mut outside_from = 0;
        for &token in &outline.closed {
            if self.open.is_empty() {
                self.check_outside_root(raw, tape, outside_from)?;
            }
            self.close(tape, token as usize)?;
            outside_from = token as usize + 1;
        }
        if self.open.is_empty() {
            self.check_outside_root(raw, tape, outside_from)?;
        }
        for (&token, &relative) in outline.open.iter().zip(positions) {
            let name = tape.name(token as usize);
            self.open_name_bytes += name.len();
            self.open.push(UnmatchedTag {
                name: name.into(),
                offset: raw.offset + tape.range(token as usize).start as u64,
                position: self.position.plus(relative),
            });
        }
        outline.mismatched.map_or(Ok(()), |token| self.close(tape, token as usize))
    }

    fn close(&mut self, tape: &Tape, token: usize) -> Result<(), Fault> {
        let name = tape.name(token);
        let found = || quoted([b"</", name, b">"].concat());
        let message = match self.open.pop() {
            Some(open) if *open.name == *name => {
                self.open_name_bytes -= name.len();
                return Ok(());
            }
            Some(open) => format!("expected {}, found {}", open.awaited(), found()),
            None => format!("the end tag {} closes no open element", found()),
        };
        Err(Fault::new(tape.range(token).start, message))
    }

    /// Checks the top-level tokens from `token` on, up to an unmatched tag.
    fn check_outside_root(
        &mut self,
        raw: &RawChunk,
        tape: &Tape,
        mut token: usize,
    ) -> Result<(), Fault> {
        while token < tape.len() {
            let at = tape.range(token).start;
            match tape.kind(token) {
                Kind::Start | Kind::Empty if self.has_root && !raw.has_many_roots => {
                    let message = format!(
                        "a second root element, {}; a document has only one, so wrap them all in \
                         one element",
                        quoted(tape.name(token))
                    );
                    return Err(Fault::new(at, message).hinting(Hint::Concatenated));
                }
                Kind::Start | Kind::Empty => {
                    self.has_root = true;
                    self.is_html |= tape.name(token).eq_ignore_ascii_case(b"html");
                    let Some(closer) = tape.closer(token) else { break };
                    token = closer;
                }
                Kind::Text | Kind::CData => {
                    let text = tape.bytes(token);
                    let indent = text.iter().take_while(|&&b| is_space(b)).count();
                    let side = if self.has_root { "after" } else { "before" };
                    let message =
                        format!("text {side} the root element: {}", quoted(crate::trim(text)));
                    let starts_next = self.has_root && text[indent..].starts_with(BYTE_ORDER_MARK);
                    let hint = starts_next.then_some(Hint::Concatenated);
                    return Err(Fault { hint, ..Fault::new(at + indent, message) });
                }
                Kind::End => break,
                Kind::Space | Kind::Comment | Kind::Instruction | Kind::Prolog => {}
            }
            token += 1;
        }
        Ok(())
    }

    fn check_end(&self, raw: &RawChunk) -> Option<Fault> {
        let message = match self.open.last() {
            _ if !raw.is_last || raw.is_cut => return None,
            Some(open) => {
                format!("expected {}, but the input ends; is it cut short?", open.awaited())
            }
            None if self.has_root => return None,
            None if raw.offset == 0 && raw.text.is_empty() => "the input is empty".to_owned(),
            None => "expected a root element, but the input ends".to_owned(),
        };
        Some(Fault::new(raw.text.len(), message))
    }
}

impl UnmatchedTag {
    fn awaited(&self) -> String {
        let end_tag = quoted([b"</", &*self.name, b">"].concat());
        format!(
            "{end_tag} to close the element at line {}, column {}",
            self.position.line, self.position.column
        )
    }
}

fn starts_html(text: &[u8]) -> bool {
    let starts_with = |start: &str| {
        text.get(..start.len()).is_some_and(|found| found.eq_ignore_ascii_case(start.as_bytes()))
    };
    starts_with("<!DOCTYPE html") || starts_with("<html")
}
