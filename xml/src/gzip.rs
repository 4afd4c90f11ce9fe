//! One gzip member whose blocks are compressed on several threads, as pigz does it.
//!
//! Each block knows the end of the one before as its dictionary, and stops at a byte's boundary. So the
//! blocks side by side are one deflate stream, whose bytes do not depend on the number of threads.

use std::io::{self, Write};
use std::sync::mpsc::{self, Receiver, Sender};
use std::{mem, thread};

use flate2::{Compress, Crc, FlushCompress, Status};

const BLOCK_BYTES: usize = 256 << 10;
/// How far back deflate looks.
const WINDOW_BYTES: usize = 32 << 10;
/// How many blocks a thread may have been given at once.
const BLOCKS_PER_THREAD: usize = 2;
/// What a thread holds at the most: its blocks before and after, and deflate's tables.
pub(crate) const THREAD_BYTES: usize = (2 * BLOCKS_PER_THREAD + 2) * BLOCK_BYTES;
/// Deflate, with no name, no time and an unknown system.
const HEADER: [u8; 10] = [0x1F, 0x8B, 8, 0, 0, 0, 0, 0, 0, 255];

/// A writer that compresses. Its output is whole only after [`Self::finish`].
pub(crate) struct GzipWriter<W> {
    output: W,
    block: Block,
    crc: Crc,
    /// The threads, which take the blocks in turn. Each is started for its first block.
    threads: Vec<DeflateThread>,
    max_threads: usize,
    sent_blocks: usize,
    written_blocks: usize,
}

#[derive(Default)]
struct Block {
    /// The dictionary, and then the block's own bytes.
    bytes: Vec<u8>,
    dictionary_bytes: usize,
}

/// A thread that ends when this is dropped.
struct DeflateThread {
    blocks: Sender<Block>,
    results: Receiver<io::Result<(Vec<u8>, Crc)>>,
}

impl<W: Write> GzipWriter<W> {
    /// A writer that compresses on `threads` others, or on the caller's if that is 1.
    pub fn new(mut output: W, threads: usize) -> io::Result<Self> {
        output.write_all(&HEADER)?;
        let (block, crc, started, sent_blocks, written_blocks) = Default::default();
        Ok(Self {
            output,
            block,
            crc,
            threads: started,
            max_threads: threads,
            sent_blocks,
            written_blocks,
        })
    }

    pub fn write_all(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        loop {
            let room = BLOCK_BYTES + self.block.dictionary_bytes - self.block.bytes.len();
            let Some(part) = bytes.split_off(..room) else {
                self.block.bytes.extend_from_slice(bytes);
                return Ok(());
            };
            self.block.bytes.extend_from_slice(part);
            self.end_block()?;
        }
    }

    pub fn finish(mut self) -> io::Result<W> {
        let last = self.block.deflate(FlushCompress::Finish)?;
        self.write_all_but(0)?;
        self.write_block(last)?;
        self.output
            .write_all([self.crc.sum(), self.crc.amount()].map(u32::to_le_bytes).as_flattened())?;
        Ok(self.output)
    }

    fn end_block(&mut self) -> io::Result<()> {
        let mut bytes = Vec::with_capacity(WINDOW_BYTES + BLOCK_BYTES);
        bytes.extend_from_slice(&self.block.bytes[self.block.bytes.len() - WINDOW_BYTES..]);
        let block = mem::replace(&mut self.block, Block { bytes, dictionary_bytes: WINDOW_BYTES });
        if self.max_threads == 1 {
            return self.write_block(block.deflate(FlushCompress::Sync)?);
        }
        if self.threads.len() < self.max_threads {
            self.threads.push(DeflateThread::start()?);
        }
        self.write_all_but(BLOCKS_PER_THREAD * self.max_threads - 1)?;
        let thread = &self.threads[self.sent_blocks % self.max_threads];
        self.sent_blocks += 1;
        thread.blocks.send(block).map_err(|_| stopped())
    }

    /// Waits for the earliest blocks and writes them, until the threads have only `blocks` left.
    fn write_all_but(&mut self, blocks: usize) -> io::Result<()> {
        while self.written_blocks + blocks < self.sent_blocks {
            let result = self.threads[self.written_blocks % self.max_threads].results.recv();
            self.write_block(result.map_err(|_| stopped())??)?;
            self.written_blocks += 1;
        }
        Ok(())
    }

    fn write_block(&mut self, (deflated, crc): (Vec<u8>, Crc)) -> io::Result<()> {
        self.crc.combine(&crc);
        self.output.write_all(&deflated)
    }
}

impl Block {
    /// The block's part of the stream, and the checksum of its own bytes.
    fn deflate(&self, flush: FlushCompress) -> io::Result<(Vec<u8>, Crc)> {
        let (dictionary, own) = self.bytes.split_at(self.dictionary_bytes);
        let (mut deflate, mut crc) = (Compress::new(Default::default(), false), Crc::new());
        if !dictionary.is_empty() {
            deflate.set_dictionary(dictionary)?;
        }
        crc.update(own);
        // With room to spare, one call does it all. No data grows by an eighth.
        let mut deflated = Vec::with_capacity(own.len() + own.len() / 8 + 64);
        let status = deflate.compress_vec(own, &mut deflated, flush)?;
        if status == Status::BufError || deflated.len() == deflated.capacity() {
            return Err(io::Error::other("a block has grown by being compressed"));
        }
        Ok((deflated, crc))
    }
}

impl DeflateThread {
    fn start() -> io::Result<Self> {
        let ((blocks, given), (sender, results)) = (mpsc::channel::<Block>(), mpsc::channel());
        let work =
            move || given.iter().try_for_each(|it| sender.send(it.deflate(FlushCompress::Sync)));
        thread::Builder::new().name("slicesort-gzip".to_owned()).spawn(work)?;
        Ok(Self { blocks, results })
    }
}

fn stopped() -> io::Error {
    io::Error::other("a thread that compresses has stopped")
}
