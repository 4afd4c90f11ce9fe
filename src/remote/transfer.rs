//! Streaming an object down or up, in bounded memory.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::mem;
use std::ops::Range;
use std::sync::Arc;

use bytes::{Buf, Bytes};
use futures::TryStreamExt;
use object_store::{GetOptions, MultipartUpload, ObjectStoreExt};
use slicesort_operators::Budget;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use super::{Remote, patiently, runtime, wait};

/// An object as it arrives. It must be read outside any async runtime.
pub(crate) struct Download {
    pieces: mpsc::Receiver<io::Result<Option<Bytes>>>,
    current: Option<Bytes>,
}

impl Remote {
    /// All of the object, or some `bytes` of it.
    pub fn download(self, bytes: Option<Range<u64>>) -> io::Result<Download> {
        let (sender, pieces) = mpsc::channel(4);
        let location = self.location()?;
        runtime()?.spawn(async move {
            let pump = async {
                let request = self.store.get_opts(&location, GetOptions::new().with_range(bytes));
                let mut body = patiently(request).await?.into_stream();
                while let Some(piece) = patiently(body.try_next()).await? {
                    sender.send(Ok(Some(piece))).await.map_err(io::Error::other)?;
                }
                Ok(None)
            };
            // The end is sent too, so that a task that dies is never taken for a whole object.
            let end = pump.await;
            sender.send(end).await
        });
        Ok(Download { pieces, current: Some(Bytes::new()) })
    }
}

impl Read for Download {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.current.as_ref().is_some_and(Bytes::is_empty) {
            self.current = self
                .pieces
                .blocking_recv()
                .ok_or_else(|| io::Error::other("the download has stopped"))??;
        }
        self.current.as_mut().map_or(Ok(0), |piece| piece.reader().read(buffer))
    }
}

/// An object that appears only on [`Self::commit`]. Dropping it takes back what was sent.
pub(crate) struct Upload {
    remote: Remote,
    part_bytes: usize,
    parts_at_once: usize,
    buffer: Vec<u8>,
    /// Begun once there is more than one part.
    multipart: Option<Box<dyn MultipartUpload>>,
    sending: VecDeque<JoinHandle<object_store::Result<()>>>,
}

impl Upload {
    /// S3 takes up to 10,000 parts of at least 5 MiB.
    pub fn new(remote: Remote, budget: Budget) -> Self {
        let part_bytes = (budget.memory_bytes() / 32).clamp(5 << 20, 128 << 20);
        let parts_at_once = (budget.memory_bytes() / 8 / part_bytes).clamp(1, 3);
        Self {
            remote,
            part_bytes,
            parts_at_once,
            buffer: Vec::new(),
            multipart: None,
            sending: VecDeque::new(),
        }
    }

    pub fn memory_bytes(&self) -> usize {
        (self.parts_at_once + 1) * self.part_bytes
    }

    /// Sends all that is left, so that the upload can wait without memory.
    pub fn seal(&mut self) -> io::Result<()> {
        if !self.buffer.is_empty() || self.multipart.is_none() {
            self.send_part()?;
        }
        self.wait_for_parts(0)
    }

    pub fn commit(mut self) -> io::Result<()> {
        if self.multipart.is_some() {
            self.seal()?;
        }
        let (store, location, bytes) =
            (Arc::clone(&self.remote.store), self.remote.location()?, mem::take(&mut self.buffer));
        match self.multipart.take() {
            Some(mut upload) => wait(async move { upload.complete().await }).map(drop),
            None => wait(async move { store.put(&location, bytes.into()).await }).map(drop),
        }
    }

    fn send_part(&mut self) -> io::Result<()> {
        self.wait_for_parts(self.parts_at_once - 1)?;
        let (store, location) = (Arc::clone(&self.remote.store), self.remote.location()?);
        let upload = match self.multipart.take() {
            Some(upload) => upload,
            None => wait(async move { store.put_multipart(&location).await })?,
        };
        let part = self.multipart.insert(upload).put_part(mem::take(&mut self.buffer).into());
        self.sending.push_back(runtime()?.spawn(part));
        Ok(())
    }

    fn wait_for_parts(&mut self, left: usize) -> io::Result<()> {
        while self.sending.len() > left
            && let Some(part) = self.sending.pop_front()
        {
            wait(async move { part.await? })?;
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
        if let Some(mut upload) = self.multipart.take() {
            // Parts that stay behind are invisible, and the error that led here matters more.
            let _ = wait(async move { upload.abort().await });
        }
    }
}
