//! Reading an archive into a tree on all threads.
//!
//! The driver decodes the table, and gathers the rows of siblings into a **run**. Workers turn pieces of
//! the run into nodes. That is only a short cut: a sibling that is large, or that a worker cannot
//! build, is left to the serial builder, which reports errors in order.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;

use datafusion_common::Result;
use futures::FutureExt;
use futures::executor::block_on;
use futures::future::BoxFuture;
use slicesort_common::packing::Packed;
use slicesort_compare::tree::{Node, Reading, Tree};
use slicesort_engine::external::Driver;

use super::Archive;
use super::as_tree::ArchiveTreeBuilder;
use super::files::ArchiveReader;
use super::row::{ArchiveRow, RowKind};

/// What a piece may take with its nodes and its builder, as a multiple of a block.
const PIECE_BLOCKS: usize = 8;

/// Some siblings, with all that is in them.
#[derive(Default)]
struct RunPiece {
    /// Their packed rows.
    rows: Vec<u8>,
    /// Where each sibling starts in `rows`.
    starts: Vec<usize>,
    /// The nodes of those siblings that `is_built`.
    nodes: Vec<u8>,
    is_built: Vec<bool>,
}

struct ArchiveLoader<'d> {
    driver: &'d Driver,
    builder: ArchiveTreeBuilder,
    /// The level of the run's siblings, if a run has begun.
    level: Option<u32>,
    /// The end of the run, whose last sibling may be incomplete.
    unsent: RunPiece,
    sent: VecDeque<BoxFuture<'static, Result<RunPiece>>>,
    max_sent: usize,
    piece_bytes: usize,
}

/// Reads the whole table into a tree.
pub(super) fn tree_of(archive: &Archive, reading: &Arc<Reading>, driver: &Driver) -> Result<Tree> {
    let (budget, memory) = (driver.scratch.budget(), driver.scratch.reservation("stored rows"));
    let piece_bytes = budget.block_bytes();
    let max_sent = budget.tasks(4 * PIECE_BLOCKS * piece_bytes);
    memory.resize_here((max_sent + 1) * PIECE_BLOCKS * piece_bytes)?;
    let builder = ArchiveTreeBuilder::new(archive, reading, driver);
    let (level, unsent, sent) = Default::default();
    let mut loader = ArchiveLoader { driver, builder, level, unsent, sent, max_sent, piece_bytes };
    ArchiveReader::while_rows(archive, driver, |row| loader.take(&row).map(|()| true))?;
    loader.end_run()?;
    loader.builder.finish()
}

impl ArchiveLoader<'_> {
    #[inline]
    fn take(&mut self, row: &ArchiveRow) -> Result<()> {
        if let Some(level) = self.level {
            let RunPiece { rows, starts, .. } = &self.unsent;
            let start = starts.last().copied().filter(|_| row.level > level).unwrap_or(rows.len());
            if row.level < level || rows.len() - start + row.value.len() > self.piece_bytes / 4 {
                self.end_run()?;
            } else if row.level == level && rows.len() >= self.piece_bytes {
                self.send(level)?;
            }
        }
        if self.level.is_none() && row.kind != RowKind::Element {
            return self.builder.take(row);
        }
        if row.level == *self.level.get_or_insert(row.level) {
            self.unsent.starts.push(self.unsent.rows.len());
        }
        row.pack(&mut self.unsent.rows);
        Ok(())
    }

    /// Hands the complete siblings that have been gathered to a worker.
    fn send(&mut self, level: u32) -> Result<()> {
        self.receive(level, self.max_sent - 1)?;
        self.builder.close_to(level)?;
        let (piece, parent) = (mem::take(&mut self.unsent), self.builder.fork());
        self.unsent.rows.reserve_exact(self.piece_bytes / 4 * 5);
        let build = move || Ok(piece.built_in(&parent, level));
        self.sent.push_back(self.driver.scratch.run(&self.driver.metrics.compute, build).boxed());
        Ok(())
    }

    /// Adds the earliest pieces to the tree, until only so many are `left`.
    fn receive(&mut self, level: u32, left: usize) -> Result<()> {
        while self.sent.len() > left
            && let Some(earliest) = self.sent.pop_front()
        {
            let piece = block_on(earliest)?;
            let mut nodes = Node::all_in(&piece.nodes);
            for (rows, is_built) in piece.siblings().zip(&piece.is_built) {
                match is_built.then(|| nodes.next()).flatten() {
                    Some(element) => self.builder.take_subtree(level, element)?,
                    None => ArchiveRow::all_in(rows).try_for_each(|row| self.builder.take(&row))?,
                }
            }
        }
        Ok(())
    }

    fn end_run(&mut self) -> Result<()> {
        let Some(level) = self.level.take() else { return Ok(()) };
        self.receive(level, 0)?;
        ArchiveRow::all_in(&self.unsent.rows).try_for_each(|row| self.builder.take(&row))?;
        self.unsent.rows.clear();
        self.unsent.starts.clear();
        Ok(())
    }
}

impl RunPiece {
    /// The packed rows of each sibling.
    fn siblings(&self) -> impl Iterator<Item = &[u8]> {
        let ends = self.starts.iter().copied().skip(1).chain([self.rows.len()]);
        self.starts.iter().zip(ends).map(|(start, end)| &self.rows[*start..end])
    }

    /// This piece with the nodes of its elements, which are of `level` and children of `parent`.
    fn built_in(self, parent: &ArchiveTreeBuilder, level: u32) -> Self {
        let (mut fork, mut nodes) = (parent.fork(), Vec::with_capacity(self.rows.len() / 2 * 3));
        let build = |rows: &[u8]| {
            let is_element = ArchiveRow::unpack(&mut Packed(rows)).kind == RowKind::Element;
            is_element
                && fork
                    .build_subtree(level, rows, &mut nodes)
                    .map_err(|_| fork = parent.fork())
                    .is_ok()
        };
        let is_built = self.siblings().map(build).collect();
        Self { nodes, is_built, ..self }
    }
}
