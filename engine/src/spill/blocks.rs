//! Where blocks live, and which of them leave memory when room is needed.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Weak};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion_common::Result;
use datafusion_execution::memory_pool::{MemoryConsumer, MemoryPool, MemoryReservation};
use datafusion_physical_plan::metrics::SpillMetrics;
use parking_lot::Mutex;

use super::batch_bytes;
use super::codec::SpilledBatch;
use super::file::{Extent, SpillFile};

/// About what a resident block takes besides its arrays: its state, its entry among the residents,
/// and the headers of its buffers. It matters in deep documents, whose blocks are small.
const BLOCK_OVERHEAD_BYTES: usize = 512;

/// All blocks of a job: those in memory, and the file that the others are in.
#[derive(Debug)]
pub(super) struct BlockStore {
    pub(super) file: Arc<SpillFile>,
    pool: Arc<dyn MemoryPool>,
    reservation: MemoryReservation,
    /// Blocks are admitted while the pool holds no more than this.
    admission_bytes: AtomicUsize,
    /// The blocks that are in memory, by order of admission.
    residents: Arc<Residents>,
    /// How many blocks have been admitted, which numbers the next.
    admitted: AtomicU64,
    /// A lock that is held while room is made, so that new blocks do not take the room.
    eviction: Mutex<()>,
}

type Residents = Mutex<BTreeMap<u64, Weak<Admitted>>>;

/// A batch that is in memory or on disk.
#[derive(Debug, Clone)]
pub(super) struct Block(BlockHome);

#[derive(Debug, Clone)]
enum BlockHome {
    Admitted(Arc<Admitted>),
    Spilled(Arc<SpilledBatch>),
}

/// A block that was kept in memory at first, and may have been evicted since.
#[derive(Debug)]
struct Admitted {
    number: u64,
    residents: Arc<Residents>,
    state: Mutex<Residency>,
}

#[derive(Debug)]
enum Residency {
    Resident { batch: RecordBatch, metrics: SpillMetrics, _memory: MemoryReservation },
    Evicted(SpilledBatch),
}

impl BlockStore {
    pub fn new(
        pool: &Arc<dyn MemoryPool>,
        admission_bytes: usize,
        directory: Option<PathBuf>,
    ) -> Self {
        let reservation =
            MemoryConsumer::new("resident blocks").with_can_spill(true).register(pool);
        Self {
            file: Arc::new(SpillFile::new(directory, reservation.new_empty())),
            pool: Arc::clone(pool),
            reservation,
            admission_bytes: admission_bytes.into(),
            residents: Arc::default(),
            admitted: AtomicU64::new(0),
            eviction: Mutex::new(()),
        }
    }

    /// Keeps a batch that has rows. `metrics` counts it if it is spilled, now or later.
    pub fn keep(&self, batch: RecordBatch, metrics: &SpillMetrics) -> Result<Block> {
        let (bytes, memory) =
            (batch_bytes(&batch) + BLOCK_OVERHEAD_BYTES, self.reservation.new_empty());
        if !self.has_room_for(bytes) || self.eviction.is_locked() || memory.try_grow(bytes).is_err()
        {
            return SpilledBatch::write(&batch, &self.file, metrics)
                .map(|spilled| Block(BlockHome::Spilled(Arc::new(spilled))));
        }
        let admitted = Arc::new(Admitted {
            number: self.admitted.fetch_add(1, Ordering::Relaxed),
            residents: Arc::clone(&self.residents),
            state: Mutex::new(Residency::Resident {
                batch,
                metrics: metrics.clone(),
                _memory: memory,
            }),
        });
        self.residents.lock().insert(admitted.number, Arc::downgrade(&admitted));
        Ok(Block(BlockHome::Admitted(admitted)))
    }

    /// Whether the pool could take `bytes` more and stay within the limit for admitting blocks.
    pub fn has_room_for(&self, bytes: usize) -> bool {
        self.pool.reserved() + bytes <= self.admission_bytes.load(Ordering::Relaxed)
    }

    pub fn lower_admission(&self, bytes: usize) {
        self.admission_bytes.fetch_min(bytes, Ordering::Relaxed);
    }

    /// Evicts blocks until `is_enough` holds or none is left, and tells whether it holds.
    ///
    /// The newest block goes first, since tables are read from their start.
    pub fn evict_until(&self, mut is_enough: impl FnMut() -> bool) -> Result<bool> {
        let _alone = self.eviction.lock();
        while !is_enough() {
            let Some((_, newest)) = self.residents.lock().pop_last() else {
                return Ok(is_enough());
            };
            if let Some(admitted) = newest.upgrade() {
                let mut state = admitted.state.lock();
                if let Residency::Resident { batch, metrics, .. } = &*state {
                    *state = Residency::Evicted(SpilledBatch::write(batch, &self.file, metrics)?);
                }
            }
        }
        Ok(true)
    }
}

impl From<Extent> for Block {
    fn from(extent: Extent) -> Self {
        Self(BlockHome::Spilled(Arc::new(SpilledBatch::Whole(extent))))
    }
}

impl Block {
    /// Whether the block was spilled at once, in one piece.
    pub fn is_extent(&self) -> bool {
        matches!(&self.0, BlockHome::Spilled(spilled) if matches!(**spilled, SpilledBatch::Whole(_)))
    }

    /// The extent of a block that [is one](Self::is_extent), and has no clone.
    pub fn into_extent(self) -> Option<Extent> {
        let BlockHome::Spilled(spilled) = self.0 else { return None };
        let SpilledBatch::Whole(extent) = Arc::into_inner(spilled)? else { return None };
        Some(extent)
    }

    pub fn load(&self, schema: &SchemaRef) -> Result<RecordBatch> {
        match &self.0 {
            BlockHome::Spilled(spilled) => spilled.read(schema),
            BlockHome::Admitted(admitted) => match &*admitted.state.lock() {
                Residency::Resident { batch, .. } => Ok(batch.clone()),
                Residency::Evicted(spilled) => spilled.read(schema),
            },
        }
    }
}

impl Drop for Admitted {
    fn drop(&mut self) {
        self.residents.lock().remove(&self.number);
    }
}
