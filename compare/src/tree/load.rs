//! Reading a document into a tree.
//!
//! ```text
//! chunks -> prebuild -> assemble
//!           parallel    serial
//! ```
//!
//! As in shredding, the small subtrees of a chunk are built on any thread, and that is only a short
//! cut: whatever goes wrong there is left to the serial builder, which reports errors in order.

use std::hash::Hasher;
use std::ops::Range;
use std::pin::pin;
use std::sync::Arc;

use datafusion_common::Result;
use futures::TryStreamExt;
use siphasher::sip128::{Hasher128, SipHasher13};
use slicesort_engine::sort::SortMetrics;
use slicesort_operators::shred::{Preparer, chunks, for_each_chunk};
use slicesort_operators::{Document, Pipeline};
use slicesort_xml::{Chunk, Compression, Encoding, Kind};

use super::block_cache::BlockCache;
use super::build::NodeBuilder;
use super::fold::Inspector;
use super::levels::Levels;
use super::node::push_text;
use super::surroundings::Surroundings;
use super::{Layout, Node, NodeKind, Reading, TokenError, Tree};

/// How much longer than its XML a subtree may be as a node, and still be prebuilt.
pub(super) const MAX_GROWTH: usize = 4;

/// The small subtrees of a chunk, and the plain white space after them.
#[derive(Default)]
struct Prebuilt {
    nodes: Vec<u8>,
    /// The tokens that each node stands for, so that the serial builder need not read the tape.
    tokens: Vec<Range<u32>>,
    matched_patterns: Vec<bool>,
}

/// What prebuilding needs to know of the elements that are open between two chunks.
#[derive(Clone)]
struct Prebuilder {
    reading: Arc<Reading>,
    around: Surroundings,
    layout: Layout,
}

impl Preparer for Prebuilder {
    type Output = Prebuilt;

    fn follow(
        &mut self,
        chunk: &Chunk,
    ) -> Result<impl FnOnce(&Chunk) -> Result<Prebuilt> + Send + use<>> {
        let Self { reading, around, layout } = self.clone();
        self.around.follow(&reading, chunk)?;
        Ok(move |chunk: &Chunk| Ok(prebuild(chunk, around, reading, layout)))
    }

    fn context_bytes(&self) -> usize {
        self.around.memory_bytes()
    }

    fn output_bytes(prebuilt: &Prebuilt) -> usize {
        prebuilt.nodes.len()
    }
}

/// The serial part of reading a tree: it takes the chunks in order, with their prebuilt subtrees.
pub(super) struct Assembler {
    pub builder: NodeBuilder,
    text_hasher: SipHasher13,
    encoding: Encoding,
    compression: Compression,
}

impl Tree {
    /// Reads a document into a tree, as a phase of `pipeline`.
    pub async fn read(
        pipeline: &mut Pipeline,
        document: Document,
        reading: &Arc<Reading>,
        layout: Layout,
    ) -> Result<Self> {
        let load = async |metrics: &_| Self::load(document, reading, layout, metrics).await;
        pipeline.measure("read", load).await
    }

    /// Reads `document` into a tree, and counts the work in `metrics`.
    pub(crate) async fn load(
        document: Document,
        reading: &Arc<Reading>,
        layout: Layout,
        metrics: &SortMetrics,
    ) -> Result<Self> {
        let time = &metrics.compute;
        let (scratch, name) = (&reading.scratch, Arc::clone(document.name()));
        let (options, around) = (reading.comparison.shredding.clone(), Surroundings::new(reading));
        let prebuilder = Prebuilder { reading: Arc::clone(reading), around, layout };
        let mut chunks = pin!(chunks(scratch, options, vec![document], time, prebuilder));

        let memory = scratch.reservation("the open elements");
        let mut assembler = Box::new(Assembler::new(reading, layout, metrics));
        while let Some(next) = chunks.try_next().await? {
            let step = move || {
                let next = next;
                assembler.take(&next.chunk, &next.prepared).map(|()| assembler)
            };
            assembler = scratch.run_serial("assemble", time, step).await?;
            memory.resize(assembler.builder.memory_bytes()).await?;
        }
        scratch.run(time, move || assembler.finish(name)).await
    }

    /// Reads a short document on this thread, keeping only its meaning.
    pub(crate) fn parse(
        text: Vec<u8>,
        reading: &Arc<Reading>,
        metrics: &SortMetrics,
    ) -> Result<Self> {
        let (mut assembler, chunk_bytes) =
            (Assembler::new(reading, Layout::Dropped, metrics), text.len() + 1);
        let document = Document::new("", std::io::Cursor::new(text));
        let options = reading.comparison.shredding.clone().with_dtd(None);
        let options =
            options.with_chunk_bytes(chunk_bytes.min(reading.scratch.budget().block_bytes()));
        for_each_chunk(document, &options, &reading.scratch, |chunk| {
            assembler.take(chunk, &Prebuilt::default())
        })?;
        assembler.finish("".into())
    }
}

/// The length of XML up to which a subtree stays inline.
pub(super) fn inline_bytes(reading: &Reading) -> usize {
    reading
        .comparison
        .shredding
        .collapse_bytes()
        .min(reading.scratch.budget().block_bytes() / MAX_GROWTH)
}

/// Builds the small subtrees of `chunk`, whose start is at `around`.
fn prebuild(
    chunk: &Chunk,
    around: Surroundings,
    reading: Arc<Reading>,
    layout: Layout,
) -> Prebuilt {
    let (tape, max_bytes) = (chunk.tape(), inline_bytes(&reading));
    let mut builder =
        NodeBuilder::new(Arc::clone(&reading), around, layout, None, MAX_GROWTH * max_bytes);
    builder.out.reserve(tape.text().len().min(2 * reading.scratch.budget().block_bytes()) / 4 * 5);
    let (mut tokens, mut token, mut line_at) = (Vec::new(), 0, chunk.line_counter());
    let mut inspector = Inspector::new(chunk, &reading);
    while token < tape.len() && builder.out.len() <= MAX_GROWTH * tape.text().len() {
        let kind = tape.kind(token);
        let is_small =
            |closer: &usize| tape.range(*closer).end - tape.range(token).start <= max_bytes;
        if matches!(kind, Kind::Start | Kind::Empty)
            && let Some(closer) = tape.closer(token).filter(is_small)
        {
            let start = builder.out.len();
            let built = builder.token(chunk, token, &mut line_at).and_then(|()| {
                let next = if builder.fold(token, &mut inspector) { closer } else { token + 1 };
                builder.inline_tokens(chunk, next..=closer, &mut line_at)
            });
            match built {
                Ok(()) => {
                    tokens.push(token as u32..closer as u32 + 1);
                    token = closer + 1;
                    if is_plain_space(chunk, token, max_bytes) {
                        push_text(NodeKind::Text as u8, tape.bytes(token), &mut builder.out);
                        tokens.push(token as u32..token as u32 + 1);
                        token += 1;
                    }
                    continue;
                }
                Err(TokenError::TooLarge) => builder.abandon(start),
                Err(_) => {
                    builder.out.truncate(start);
                    break;
                }
            }
        }
        match kind {
            Kind::Start if builder.around.enter(&reading, &chunk.tag(token)).is_err() => break,
            Kind::End => builder.around.leave(&reading),
            _ => {}
        }
        token += 1;
    }
    Prebuilt {
        nodes: builder.out,
        tokens,
        matched_patterns: builder.around.scopes.patterns.has_matched,
    }
}

#[inline]
fn is_plain_space(chunk: &Chunk, token: usize, max_bytes: usize) -> bool {
    let tape = chunk.tape();
    token < tape.len()
        && tape.kind(token) == Kind::Space
        && tape.range(token).len() <= max_bytes
        && !tape.bytes(token).contains(&b'\r')
        && chunk.is_verbatim(tape.range(token))
}

impl Assembler {
    pub fn new(reading: &Arc<Reading>, layout: Layout, metrics: &SortMetrics) -> Self {
        let (around, levels) = (
            Surroundings::new(reading),
            Levels::new(Arc::clone(&reading.scratch), metrics.spills.clone()),
        );
        let mut builder = NodeBuilder::new(
            Arc::clone(reading),
            around,
            layout,
            Some(levels),
            inline_bytes(reading),
        );
        builder.open_document();
        Self::of(builder)
    }

    pub fn of(builder: NodeBuilder) -> Self {
        let (encoding, compression) = (Encoding::UTF_8, Compression::None);
        Self { builder, text_hasher: SipHasher13::new(), encoding, compression }
    }

    fn take(&mut self, chunk: &Chunk, prebuilt: &Prebuilt) -> Result<()> {
        let (tape, mut line_at) = (chunk.tape(), chunk.line_counter());
        let mut subtrees = prebuilt.tokens.iter().zip(Node::all_in(&prebuilt.nodes)).peekable();
        let mut token = 0;
        while token < tape.len() {
            let (built, next) = match subtrees.next_if(|(tokens, _)| tokens.start as usize == token)
            {
                Some((tokens, node)) => (self.builder.take(node), tokens.end as usize),
                None => (self.builder.token(chunk, token, &mut line_at), token + 1),
            };
            built.map_err(|problem| problem.at(chunk, token))?;
            token = next;
        }
        if self.builder.reading.digests_text {
            self.text_hasher.write(tape.text());
        }
        (self.encoding, self.compression) = (chunk.encoding(), chunk.compression());
        let mut matches = self.builder.reading.matches.lock();
        matches.add_patterns(&prebuilt.matched_patterns);
        matches.add_patterns(&self.builder.around.scopes.patterns.has_matched);
        matches.sample(self.builder.reading.rules(), chunk);
        Ok(())
    }

    pub fn finish(mut self, name: Arc<str>) -> Result<Tree> {
        self.builder.finish_element().map_err(|problem| problem.within(&name))?;
        Ok(Tree {
            name,
            encoding: self.encoding,
            compression: self.compression,
            height: self.builder.height,
            layout: self.builder.layout,
            text_digest: self
                .builder
                .reading
                .digests_text
                .then(|| self.text_hasher.finish128().as_u128()),
            document: self.builder.out,
            summary: self.builder.summary,
            block_cache: BlockCache::new(
                self.builder.levels.map_or(Ok(Vec::new()), Levels::finish)?,
            ),
            reading: self.builder.reading,
        })
    }
}
