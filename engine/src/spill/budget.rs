//! How a job's memory is shared out. Every size follows from the one limit.

const KIB: usize = 1 << 10;

/// The memory and threads that a job may use.
#[derive(Debug, Clone, Copy)]
pub struct Budget {
    memory_bytes: usize,
    /// The limit that the user gave, of which the operators may have only a part.
    limit_bytes: usize,
    threads: usize,
}

impl Budget {
    /// A budget of `memory_bytes`. Threads take memory too, so they are held to what it can afford.
    pub fn new(memory_bytes: usize, threads: usize) -> Self {
        let threads = threads.clamp(1, (memory_bytes >> 20).clamp(4, 256));
        Self { memory_bytes, limit_bytes: memory_bytes, threads }
    }

    /// This budget with half of its memory, for operators that share their pool with others.
    pub(crate) fn shared(self) -> Self {
        Self { memory_bytes: self.memory_bytes / 2, ..self }
    }

    /// The limit that the user gave, from which the limits on one value follow.
    #[doc(hidden)]
    pub fn limit_bytes(&self) -> usize {
        self.limit_bytes
    }

    /// The memory that the operators may use, in bytes.
    pub fn memory_bytes(&self) -> usize {
        self.memory_bytes
    }

    /// The number of worker threads.
    pub fn threads(&self) -> usize {
        self.threads
    }

    /// The usual size of a batch or of a chunk of input. Two of them fit a core's cache.
    #[doc(hidden)]
    pub fn block_bytes(&self) -> usize {
        (self.memory_bytes / 256).clamp(KIB, 512 * KIB)
    }

    /// How many blocks a step may be ahead of one that works in bursts, as Parquet's writer does.
    #[doc(hidden)]
    pub fn blocks_ahead(&self) -> usize {
        (self.memory_bytes / (64 * KIB * KIB)).min(16)
    }

    /// How many spilled blocks of a table are remembered in memory before they get an index.
    pub(crate) fn blocks_per_index(&self) -> usize {
        (self.memory_bytes / (128 * KIB)).clamp(32, 1024)
    }

    /// How many sorted runs a level may have before some are merged.
    pub(crate) fn max_runs(&self) -> usize {
        (self.memory_bytes / (32 * KIB)).clamp(16, 2048)
    }

    /// How many tasks of `task_bytes` each may be under way: enough to keep the threads busy.
    #[doc(hidden)]
    pub fn tasks(&self, task_bytes: usize) -> usize {
        (2 * self.threads + 2).min(self.memory_bytes / 2 / task_bytes.max(1)).max(1)
    }

    /// The bytes that the last merges of all levels together may hold while the stitch reads them.
    #[doc(hidden)]
    pub fn streaming_bytes(&self) -> usize {
        self.memory_bytes / 4
    }
}
