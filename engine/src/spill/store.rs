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
use super::codec::Spilled;
use super::file::{Extent, SpillFile};

/// About what a resident block takes besides its arrays: its state, its entry among the residents,
/// and the headers of its buffers. It matters in deep documents, whose blocks are small.
const BLOCK_OVERHEAD_BYTES: usize = 512;

#[derive(Debug)]
pub(super) struct Store {
    file: Arc<SpillFile>,
    pool: Arc<dyn MemoryPool>,
    reservation: MemoryReservation,
    /// Blocks are admitted while the pool holds no more than this.
    admission_bytes: AtomicUsize,
    /// By order of admission.
    residents: Arc<Residents>,
    admitted: AtomicU64,
    /// Held while room is made, so that new blocks do not take it.
    eviction: Mutex<()>,
}

type Residents = Mutex<BTreeMap<u64, Weak<Admitted>>>;

/// A batch that is in memory or on disk.
#[derive(Debug, Clone)]
pub(super) struct Block(Home);

#[derive(Debug, Clone)]
enum Home {
    Admitted(Arc<Admitted>),
    Spilled(Arc<Spilled>),
}

#[derive(Debug)]
struct Admitted {
    number: u64,
    residents: Arc<Residents>,
    state: Mutex<State>,
}

#[derive(Debug)]
enum State {
    Resident { batch: RecordBatch, metrics: SpillMetrics, _memory: MemoryReservation },
    Evicted(Spilled),
}

impl Store {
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
            return Spilled::write(&batch, &self.file, metrics)
                .map(|spilled| Block(Home::Spilled(Arc::new(spilled))));
        }
        let admitted = Arc::new(Admitted {
            number: self.admitted.fetch_add(1, Ordering::Relaxed),
            residents: Arc::clone(&self.residents),
            state: Mutex::new(State::Resident { batch, metrics: metrics.clone(), _memory: memory }),
        });
        self.residents.lock().insert(admitted.number, Arc::downgrade(&admitted));
        Ok(Block(Home::Admitted(admitted)))
    }

    /// Whether the pool would hold no more than blocks are admitted to, given `bytes` more.
    pub fn has_room_for(&self, bytes: usize) -> bool {
        self.pool.reserved() + bytes <= self.admission_bytes.load(Ordering::Relaxed)
    }

    pub fn lower_admission(&self, bytes: usize) {
        self.admission_bytes.fetch_min(bytes, Ordering::Relaxed);
    }

    /// Evicts until `is_enough`, and tells whether it came to that.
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
                if let State::Resident { batch, metrics, .. } = &*state {
                    *state = State::Evicted(Spilled::write(batch, &self.file, metrics)?);
                }
            }
        }
        Ok(true)
    }
}

impl From<Extent> for Block {
    fn from(extent: Extent) -> Self {
        Self(Home::Spilled(Arc::new(Spilled::Whole(extent))))
    }
}

impl Block {
    /// Whether the block was spilled at once, in one piece.
    pub fn is_extent(&self) -> bool {
        matches!(&self.0, Home::Spilled(spilled) if matches!(**spilled, Spilled::Whole(_)))
    }

    /// The extent of a block that [is one](Self::is_extent), and has no clone.
    pub fn into_extent(self) -> Option<Extent> {
        let Home::Spilled(spilled) = self.0 else { return None };
        let Spilled::Whole(extent) = Arc::into_inner(spilled)? else { return None };
        Some(extent)
    }

    pub fn load(&self, schema: &SchemaRef) -> Result<RecordBatch> {
        match &self.0 {
            Home::Spilled(spilled) => spilled.read(schema),
            Home::Admitted(admitted) => match &*admitted.state.lock() {
                State::Resident { batch, .. } => Ok(batch.clone()),
                State::Evicted(spilled) => spilled.read(schema),
            },
        }
    }
}

impl Drop for Admitted {
    fn drop(&mut self) {
        self.residents.lock().remove(&self.number);
    }
}
