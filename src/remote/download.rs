//! Streaming an object down: all of one version, however often the connection drops.

use std::io::{self, Read};
use std::ops::Range;

use bytes::{Buf, Bytes};
use crc32fast::Hasher;
use futures::{Stream, TryStreamExt, stream};
use http::Method;
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

use super::network::{STALLS, patience, stalled};
use super::request::{ObjectInfo, ObjectResponse, RequestError};
use super::{Remote, changed, runtime, wait};

pub(super) const ALL: Range<u64> = 0..u64::MAX;
/// How many attempts in a row may bring nothing new.
const ATTEMPTS: u32 = 6;

/// More bytes, or `None` at the end. The end is sent too, so that a task that dies is never taken
/// for a whole object.
type NextBytes = io::Result<Option<Bytes>>;

/// An object as it arrives. As a reader, it must be used outside any async runtime.
pub(crate) struct Download {
    pieces: mpsc::Receiver<NextBytes>,
    current: Option<Bytes>,
}

/// An object that is known to exist.
pub(crate) struct Object {
    pub remote: Remote,
    pub description: ObjectInfo,
    /// The response that showed the object to exist, if it has the whole object. A server may not
    /// give that twice.
    answer: Option<ObjectResponse>,
}

impl Object {
    pub(super) fn listed(remote: Remote, description: ObjectInfo) -> Self {
        Self { remote, description, answer: None }
    }

    /// The object's content, which within a statement is the same each time.
    pub fn open(self) -> io::Result<Box<dyn Read + Send>> {
        match self.remote.readings.clone() {
            Some(readings) => readings.open(self),
            None => Ok(Box::new(self.download()?)),
        }
    }

    pub fn download(self) -> io::Result<Download> {
        self.download_as(None)
    }

    pub(super) fn download_as(self, version: Option<String>) -> io::Result<Download> {
        let transfer = Transfer::new(self.remote, ALL, version);
        Transfer { announced: self.description, ..transfer }.spawn(self.answer)
    }
}

impl Remote {
    pub fn find(self) -> io::Result<Object> {
        wait(self.inquire())
    }

    pub(super) async fn inquire(self) -> io::Result<Object> {
        match self.ask(Method::HEAD, ALL).await {
            Ok(answer) => return Ok(Object::listed(self, answer.description)),
            Err(RequestError::Permanent(error)) if error.kind() == io::ErrorKind::TimedOut => {
                return Err(error);
            }
            // Many web servers refuse HEAD, and a signature is for one method.
            Err(_) if self.web.is_some() => {}
            Err(failure) => return Err(failure.into()),
        }
        let mut transfer = Transfer::new(self, ALL, None);
        let answer = transfer.ask().await?;
        let description = answer.description.clone();
        let answer = Some(answer).filter(|_| !description.is_divisible());
        Ok(Object { remote: transfer.remote, description, answer })
    }

    /// Downloads the range `bytes` of the object. It is an error if that no longer has `version`.
    pub fn download(self, bytes: Range<u64>, version: Option<&str>) -> io::Result<Download> {
        Transfer::new(self, bytes, version.map(str::to_owned)).spawn(None)
    }

    /// Downloads the range `bytes` of whichever version the object has now, and describes that
    /// version.
    pub(super) async fn begin(self, bytes: Range<u64>) -> io::Result<(ObjectInfo, Download)> {
        let mut transfer = Transfer::new(self, bytes, None);
        let answer = transfer.ask().await?;
        Ok((answer.description.clone(), transfer.spawn(Some(answer))?))
    }
}

struct Transfer {
    remote: Remote,
    /// The bytes of the object that have not been passed on yet.
    left: Range<u64>,
    version: Option<String>,
    /// What the server has said before the transfer, and may not repeat.
    announced: ObjectInfo,
    /// The checksum of all that has been passed on. It stands in for a version where there is none.
    passed: Option<Hasher>,
    /// The attempts since the last that brought something, and how many of them stalled.
    failures: u32,
    stalls: u32,
}

impl Transfer {
    fn new(remote: Remote, left: Range<u64>, version: Option<String>) -> Self {
        let passed = (left.start == 0).then(Hasher::new);
        Self {
            remote,
            left,
            version,
            announced: ObjectInfo::default(),
            passed,
            failures: 0,
            stalls: 0,
        }
    }

    fn spawn(mut self, answer: Option<ObjectResponse>) -> io::Result<Download> {
        let (sender, pieces) = mpsc::channel(4);
        runtime()?.spawn(async move {
            let end = tokio::select! {
                end = self.run(answer, &sender) => end,
                () = sender.closed() => return,
            };
            let _ = sender.send(end.map(|()| None)).await;
        });
        Ok(Download { pieces, current: Some(Bytes::new()) })
    }

    async fn run(
        &mut self,
        mut given: Option<ObjectResponse>,
        to: &mpsc::Sender<NextBytes>,
    ) -> io::Result<()> {
        while !self.left.is_empty() {
            let answer = match given.take() {
                Some(answer) => answer,
                None => self.ask().await?,
            };
            if let Err(failure) = self.receive(answer, to).await {
                self.wait_to_retry(failure).await?;
            }
        }
        Ok(())
    }

    async fn ask(&mut self) -> io::Result<ObjectResponse> {
        loop {
            let rereads = self.version.is_none() && self.passed.is_some();
            let start = if rereads { 0 } else { self.left.start };
            match self.remote.ask(Method::GET, start..self.left.end).await {
                Ok(answer) => return Ok(answer),
                Err(failure) => self.wait_to_retry(failure).await?,
            }
        }
    }

    /// Waits before the next attempt, if there is to be one.
    async fn wait_to_retry(&mut self, failure: RequestError) -> io::Result<()> {
        self.failures += 1;
        match failure {
            RequestError::Transient(_) if self.failures < ATTEMPTS => {
                sleep(patience(self.failures)? / 128).await;
                Ok(())
            }
            failure => Err(failure.into()),
        }
    }

    async fn receive(
        &mut self,
        answer: ObjectResponse,
        to: &mpsc::Sender<NextBytes>,
    ) -> Result<(), RequestError> {
        let ObjectResponse { description, start: mut at, mut body } = answer;
        if self.version.as_deref().is_some_and(|version| description.contradicts(version)) {
            return permanent(changed());
        }
        let is_announced = !self.announced.version.iter().any(|it| description.contradicts(it));
        let length = description.bytes.or(self.announced.bytes.filter(|_| is_announced));
        if self.version.is_none() && (self.passed.is_none() || self.left.start == 0) {
            self.version = description.version;
        }
        if at > self.left.start {
            return permanent(io::Error::other(
                "the server has sent another part than was asked for",
            ));
        }
        self.passed.take_if(|_| self.version.is_some());
        let mut again = Hasher::new();
        while let Some(mut piece) = self.next(&mut body).await? {
            let known = piece.split_to((self.left.start - at).min(piece.len() as u64) as usize);
            piece.truncate((self.left.end - self.left.start).min(piece.len() as u64) as usize);
            at += known.len() as u64;
            if let Some(passed) = &mut self.passed {
                again.update(&known);
                let is_due = !known.is_empty() && at == self.left.start;
                if is_due && again.clone().finalize() != passed.clone().finalize() {
                    return permanent(changed());
                }
                passed.update(&piece);
            }
            if !piece.is_empty() {
                at += piece.len() as u64;
                (self.left.start, self.failures, self.stalls) = (at, 0, 0);
                // If nobody listens, the task is about to end.
                let _ = to.send(Ok(Some(piece))).await;
            }
            if self.left.is_empty() && length != Some(at) {
                return Ok(());
            }
        }
        match length {
            // A server may send less of a range than it is asked for.
            Some(bytes) if at < bytes => {
                Err(RequestError::Transient(io::Error::other("the server has sent only a part")))
            }
            _ if at < self.left.start => permanent(changed()),
            _ => {
                self.left.end = at;
                Ok(())
            }
        }
    }

    async fn next(
        &mut self,
        body: &mut (impl Stream<Item = Result<Bytes, RequestError>> + Unpin),
    ) -> Result<Option<Bytes>, RequestError> {
        let silence = patience(self.stalls).map_err(RequestError::Permanent)?;
        match timeout(silence, body.try_next()).await {
            Ok(piece) => piece,
            Err(_) => {
                self.stalls += 1;
                let error = stalled(silence);
                Err(match self.stalls < STALLS {
                    true => RequestError::Transient(error),
                    false => RequestError::Permanent(error),
                })
            }
        }
    }
}

fn permanent(error: io::Error) -> Result<(), RequestError> {
    Err(RequestError::Permanent(error))
}

fn stopped() -> io::Error {
    io::Error::other("the download has stopped")
}

impl Download {
    pub(super) fn into_stream(self) -> impl Stream<Item = io::Result<Bytes>> {
        stream::try_unfold(self.pieces, async |mut pieces| {
            Ok(pieces.recv().await.ok_or_else(stopped)??.map(|piece| (piece, pieces)))
        })
    }
}

impl Read for Download {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.current.as_ref().is_some_and(Bytes::is_empty) {
            self.current = self.pieces.blocking_recv().ok_or_else(stopped)??;
        }
        self.current.as_mut().map_or(Ok(0), |piece| piece.reader().read(buffer))
    }
}
