//! Taking many collapsed siblings at once.
//!
//! The skeleton is serial, so it should do little for each row. The collapser has already divided the
//! gaps between adjacent subtrees, and their rows lie side by side in the chunk.

use std::ops::Range;

use slicesort_xml::{Chunk, Error, Kind};

use super::{ChunkProgress, Skeleton, overflow};
use crate::shred::collapse::{CollapsedChunk, CollapsedSubtree};
use crate::shred::location::TagLocation;
use crate::shred::unit::UnitText;
use crate::slice::{FIXED_ROW_BYTES, Leaves};

impl Skeleton {
    /// Goes from the subtree that was taken last to the start tag of a later one, and makes rows of
    /// all in between. It does nothing unless the next subtree has a `lead`.
    pub(super) fn take_leaves(
        &mut self,
        chunk: &Chunk,
        collapsed: &CollapsedChunk,
        progress: &mut ChunkProgress,
    ) -> Result<(), Error> {
        let (text, level) = (collapsed.text(chunk), self.open.len());
        let from_last = &collapsed.subtrees[progress.subtree - 1..];
        let Some(lead) = from_last.get(1).and_then(|next| next.lead) else { return Ok(()) };
        if self.is_on_spine() {
            return Ok(());
        }
        let trailer = &text[collapsed.payloads.range(chunk, progress.token).start..lead as usize];
        let to_children = overflow(&mut self.levels, level, &self.options);
        self.closed.unit.push_trailer(UnitText::Borrowed(trailer), to_children);
        self.finish_row();

        // A subtree is a whole row if the one after it has a lead too, which is where it ends.
        let ends = |[row, next]: &[CollapsedSubtree; 2]| {
            Some([(row.key_end - from_last[0].key_end) as usize, (next.lead? - lead) as usize])
        };
        let pairs = from_last[1..].array_windows();
        let bytes = pairs.clone().map_while(ends).zip(1..);
        let bytes = bytes.map(|([key, payload], rows)| key + payload + rows * FIXED_ROW_BYTES);
        let room = self.levels.make_room(level, bytes.clone().next().unwrap_or(0));
        let count = bytes.take_while(|bytes| *bytes <= room).count();
        let (taken, next) = (&from_last[..=count], &from_last[count + 1]);
        let next_lead = next.lead.expect("the row before it ends there") as usize;

        self.show_leaves(chunk, progress.token..next.token as usize)?;
        let parent = self.open.last_mut().expect("only a child has a lead");
        parent.is_mixed |= from_last[1..=count + 1].iter().any(|subtree| subtree.follows_text);
        let (mut previous, first_id) = (&parent.previous_key[..], self.levels.next_id(level));
        let place = |([before, row], id): (&[CollapsedSubtree; 2], u64)| {
            let key = &collapsed.keys[before.key_end as usize..row.key_end as usize];
            let location = TagLocation::at(chunk.offset() + u64::from(row.start));
            let previous = std::mem::replace(&mut previous, key);
            parent.children.push(row.role, id, location, || key.cmp(previous))
        };
        self.anchors.clear();
        self.anchors.extend(taken.array_windows().zip(first_id..).map(place));
        if let [.., before, last] = taken {
            let keys = &collapsed.keys[taken[0].key_end as usize..last.key_end as usize];
            if parent.children.disorder.is_none() {
                keys[(before.key_end - taken[0].key_end) as usize..]
                    .clone_into(&mut parent.previous_key);
            }
            let payloads = &text[lead as usize..next_lead];
            let ends = pairs.take(count).map(|pair| ends(pair).unwrap_or_default());
            self.levels.push_leaves(level, Leaves { anchors: &self.anchors, keys, payloads, ends });
        }

        let lead = &text[next_lead..collapsed.payloads.range(chunk, next.token as usize).start];
        self.next
            .push_head(UnitText::Borrowed(lead), overflow(&mut self.levels, level, &self.options));
        *progress = ChunkProgress { token: next.token as usize, subtree: progress.subtree + count };
        Ok(())
    }

    /// Shows the keys of the open elements the whole children and the texts that are `tokens`.
    fn show_leaves(&mut self, chunk: &Chunk, tokens: Range<usize>) -> Result<(), Error> {
        let (tape, mut token) = (chunk.tape(), tokens.start);
        while token < tokens.end && self.reader.wants_content() {
            let last = tape.closer(token).unwrap_or(token);
            let shown = match tape.kind(token) {
                Kind::Start | Kind::Empty => self.reader.observe(chunk, token..last + 1),
                Kind::Space | Kind::Text | Kind::CData => self.reader.text(chunk, token),
                _ => Ok(()),
            };
            let offset = || chunk.offset() + tape.range(token).start as u64;
            shown.map_err(|error| error.locate(chunk, offset(), &self.limits))?;
            token = last + 1;
        }
        Ok(())
    }
}
