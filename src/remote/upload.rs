//! Streaming an object up, in bounded memory.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use object_store::path::Path as Key;
use object_store::{MultipartUpload, ObjectStoreExt};
use parking_lot::Mutex;
use slicesort_engine::spill::Budget;
use tokio::task::JoinHandle;

use super::{Remote, runtime, to_io, wait};
use crate::unfinished::Unfinished;

/// Ctrl-C waits no longer than this for a store to take an upload back.
pub(super) const ABORT_TIMEOUT: Duration = Duration::from_secs(5);

/// An object that appears only on [`Self::commit`]. A drop or a signal takes back what was sent.
pub(crate) struct Upload {
    remote: Remote,
    location: Key,
    part_bytes: usize,
    parts_at_once: usize,
    buffer: Vec<u8>,
    /// Begun once there is more than one part.
    multipart: Arc<Mutex<Option<Box<dyn MultipartUpload>>>>,
    sending: VecDeque<JoinHandle<object_store::Result<()>>>,
    unfinished: Unfinished,
}

/// The size of a part, and how many are sent at once.
fn parts_within(budget: Budget) -> (usize, usize) {
    let part_bytes = (budget.memory_bytes() / 32).clamp(5 << 20, 128 << 20);
    (part_bytes, (budget.memory_bytes() / 8 / part_bytes).clamp(1, 3))
}

impl Upload {
    /// Begins an upload whose parts suit `budget`. S3 takes up to 10,000 parts of at least 5 MiB.
    pub fn new(remote: Remote, budget: Budget) -> io::Result<Self> {
        let (part_bytes, parts_at_once) = parts_within(budget);
        let multipart = Arc::new(Mutex::new(None::<Box<dyn MultipartUpload>>));
        let begun = Arc::clone(&multipart);
        let abort = move || {
            let Some(mut upload) = begun.lock().take() else { return };
            // Parts that stay behind are invisible, and the error that led here matters more.
            let _ =
                wait(async move { Ok(tokio::time::timeout(ABORT_TIMEOUT, upload.abort()).await) });
        };
        Ok(Self {
            location: remote.location()?,
            remote,
            part_bytes,
            parts_at_once,
            buffer: Vec::new(),
            multipart,
            sending: VecDeque::new(),
            unfinished: Unfinished::new(abort),
        })
    }

    pub fn remote(&self) -> &Remote {
        &self.remote
    }

    /// The memory that an upload takes within `budget`.
    pub fn memory_within(budget: Budget) -> usize {
        let (part_bytes, parts_at_once) = parts_within(budget);
        (parts_at_once + 1) * part_bytes
    }

    pub fn memory_bytes(&self) -> usize {
        (self.parts_at_once + 1) * self.part_bytes
    }

    /// Sends all that is left, so that the upload can wait without memory.
    pub fn seal(&mut self) -> io::Result<()> {
        // A web server takes no parts.
        if !self.has_parts() && !self.remote.can_list() {
            self.buffer.shrink_to_fit();
            return Ok(());
        }
        if !self.buffer.is_empty() || !self.has_parts() {
            self.send_part()?;
        }
        self.wait_for_parts(0)
    }

    pub fn commit(mut self) -> io::Result<()> {
        if !self.has_parts() {
            // One request is whole or nothing by itself, so no signal has to wait for it.
            self.unfinished.undisturbed(|| Ok(()))?;
            let (store, location) = (Arc::clone(&self.remote.store), self.location.clone());
            let bytes = mem::take(&mut self.buffer).into();
            return wait(async move { store.put(&location, bytes).await.map(drop).map_err(to_io) });
        }
        self.seal()?;
        self.unfinished.undisturbed(|| {
            let begun = Arc::clone(&self.multipart);
            wait(async move {
                let Some(mut upload) = begun.lock().take() else { return Ok(()) };
                let outcome = upload.complete().await.map(drop).map_err(to_io);
                outcome.inspect_err(|_| *begun.lock() = Some(upload))
            })
        })
    }

    fn has_parts(&self) -> bool {
        self.multipart.lock().is_some()
    }

    fn send_part(&mut self) -> io::Result<()> {
        self.wait_for_parts(self.parts_at_once - 1)?;
        let bytes = mem::take(&mut self.buffer).into();
        let part = self.unfinished.undisturbed(|| {
            let mut multipart = self.multipart.lock();
            let (store, location) = (Arc::clone(&self.remote.store), self.location.clone());
            let upload = match multipart.take() {
                Some(upload) => upload,
                None => wait(async move { store.put_multipart(&location).await.map_err(to_io) })?,
            };
            Ok(multipart.insert(upload).put_part(bytes))
        })?;
        self.sending.push_back(runtime()?.spawn(part));
        Ok(())
    }

    fn wait_for_parts(&mut self, left: usize) -> io::Result<()> {
        while self.sending.len() > left
            && let Some(part) = self.sending.pop_front()
        {
            wait(async move { part.await?.map_err(to_io) })?;
        }
        Ok(())
    }
}

impl Write for Upload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.buffer.len() == self.part_bytes {
            self.send_part()?;
        }
        let room = self.part_bytes - self.buffer.len();
        self.buffer.reserve_exact(room);
        self.buffer.write(&bytes[..bytes.len().min(room)])
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        self.sending.iter().for_each(JoinHandle::abort);
    }
}
