//! Small documents in memory, and their trials.

use std::io::Cursor;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use datafusion_common::Result;
use slicesort_common::Position;
use slicesort_xml::{BodyStart, Fragment, Tolerance};

use super::Trial;
use super::rejects::Reject;
use crate::Document;

/// A whole small input, or consecutive documents of one that share a prolog.
pub(super) struct Parcel {
    pub name: Arc<str>,
    /// The input, or the documents with as much white space between them as keeps their positions.
    text: Vec<u8>,
    /// The documents in `text`, unless it is a whole input.
    bodies: Vec<Body>,
}

#[derive(Clone)]
struct Body {
    range: Range<usize>,
    start: BodyStart,
    end: Position,
}

impl Parcel {
    pub fn of_input(name: &Arc<str>, text: Vec<u8>) -> Self {
        Self { name: Arc::clone(name), text, bodies: Vec::new() }
    }

    pub fn empty(name: &Arc<str>) -> Self {
        Self::of_input(name, Vec::new())
    }

    pub fn is_empty(&self) -> bool {
        self.bodies.is_empty()
    }

    pub fn memory_bytes(&self) -> usize {
        self.text.len() + size_of_val(&*self.bodies)
    }

    /// Whether the document at `start` can be read together with those so far.
    pub fn takes(&self, start: &BodyStart, max_bytes: usize) -> bool {
        self.bodies.last().is_none_or(|last| {
            let gap = start.position.line - last.end.line + start.position.column;
            let gap = gap - if start.position.line == last.end.line { last.end.column } else { 0 };
            Arc::ptr_eq(&last.start.prolog, &start.prolog)
                && self.memory_bytes() as u64 + gap < max_bytes as u64
        })
    }

    /// Appends the document `text`, which stands from `start` to `end` in its input.
    pub fn push(&mut self, text: &[u8], start: BodyStart, end: Position) {
        if let Some(Body { end: last, .. }) = self.bodies.last() {
            let lines = start.position.line - last.line;
            let columns = start.position.column - if lines == 0 { last.column } else { 1 };
            self.text.extend(std::iter::repeat_n(b'\n', lines as usize));
            self.text.extend(std::iter::repeat_n(b' ', columns as usize));
        }
        self.bodies.push(Body { range: self.text.len()..self.text.len() + text.len(), start, end });
        self.text.extend_from_slice(text);
    }

    pub fn into_document(self, tolerance: Tolerance) -> Document {
        document(&self.name, self.text.into(), self.bodies.first(), tolerance)
    }

    /// Tries the documents, and returns those that pass as one. Only if that fails is each tried alone.
    pub fn sift(
        self,
        tolerance: Tolerance,
        trial: &mut Trial,
        rejects: &mut Vec<Reject>,
    ) -> Result<Option<Document>> {
        let (name, text) = (&self.name, Bytes::from(self.text));
        let all = || document(name, text.clone(), self.bodies.first(), tolerance);
        match trial(all()).map_err(|error| Reject::of(error, name)) {
            Ok(()) => return Ok(Some(all())),
            Err(reject) if self.bodies.len() <= 1 => {
                return reject.map(|one| rejects.push(one)).map(|()| None);
            }
            Err(reject) => drop(reject?),
        }
        let mut passed = Self::empty(name);
        for body in &self.bodies {
            let text = text.slice(body.range.clone());
            match trial(document(name, text.clone(), Some(body), tolerance)) {
                Ok(()) => passed.push(&text, body.start.clone(), body.end),
                Err(error) => rejects.push(Reject::of(error, name)?),
            }
        }
        Ok((!passed.is_empty()).then(|| passed.into_document(tolerance)))
    }
}

fn document(name: &Arc<str>, text: Bytes, first: Option<&Body>, tolerance: Tolerance) -> Document {
    let fragment = fragment(first.map(|body| &body.start), tolerance);
    let length = Some(text.len() as u64);
    Document::new("", Cursor::new(text)).with_length(length).within(name, fragment)
}

/// What a reader needs for the document at `start`, or else for a whole input.
pub(super) fn fragment(start: Option<&BodyStart>, tolerance: Tolerance) -> Fragment {
    start.map_or_else(
        || Fragment { tolerance, ..Fragment::default() },
        |start| start.fragment(tolerance),
    )
}
