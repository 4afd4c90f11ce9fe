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
use super::request::{Answer, Description, Trouble};
use super::{Remote, changed, runtime, wait};

pub(super) const ALL: Range<u64> = 0..u64::MAX;
/// So many attempts in a row may bring nothing new.
const ATTEMPTS: u32 = 6;

/// The end is sent too, so that a task that dies is never taken for a whole object.
type Piece = io::Result<Option<Bytes>>;

/// An object as it arrives. As a reader, it must be used outside any async runtime.
pub(crate) struct Download {
    pieces: mpsc::Receiver<Piece>,
    current: Option<Bytes>,
}

/// An object that is known to exist.
pub(crate) struct Object {
    pub remote: Remote,
    pub description: Description,
    /// The answer that has told so, if it is for the whole object. It may not be given twice.
    answer: Option<Answer>,
}

impl Object {
    pub(super) fn listed(remote: Remote, description: Description) -> Self {
        Self { remote, description, answer: None }
    }

    /// Its content, which within a statement is the same each time.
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
            Err(Trouble::Lasting(error)) if error.kind() == io::ErrorKind::TimedOut => {
                return Err(error);
            }
            // Many web servers refuse HEAD, and a signature is for one method.
            Err(_) if self.web.is_some() => {}
            Err(trouble) => return Err(trouble.into()),
        }
        let mut transfer = Transfer::new(self, ALL, None);
        let answer = transfer.ask().await?;
        let description = answer.description.clone();
        let answer = Some(answer).filter(|_| !description.is_divisible());
        Ok(Object { remote: transfer.remote, description, answer })
    }

    /// Some `bytes` of the object. It is an error if that no longer has `version`.
    pub fn download(self, bytes: Range<u64>, version: Option<&str>) -> io::Result<Download> {
        Transfer::new(self, bytes, version.map(str::to_owned)).spawn(None)
    }

    /// The same for whichever version it has now, which is told.
    pub(super) async fn begin(self, bytes: Range<u64>) -> io::Result<(Description, Download)> {
        let mut transfer = Transfer::new(self, bytes, None);
        let answer = transfer.ask().await?;
        Ok((answer.description.clone(), transfer.spawn(Some(answer))?))
    }
}

struct Transfer {
    remote: Remote,
    /// What has not been passed on yet.
    left: Range<u64>,
    version: Option<String>,
    /// What the server has said before the transfer, and may not repeat.
    announced: Description,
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
            announced: Description::default(),
            passed,
            failures: 0,
            stalls: 0,
        }
    }

    fn spawn(mut self, answer: Option<Answer>) -> io::Result<Download> {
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

    async fn run(&mut self, mut given: Option<Answer>, to: &mpsc::Sender<Piece>) -> io::Result<()> {
        while !self.left.is_empty() {
            let answer = match given.take() {
                Some(answer) => answer,
                None => self.ask().await?,
            };
            if let Err(trouble) = self.receive(answer, to).await {
                self.bear(trouble).await?;
            }
        }
        Ok(())
    }

    async fn ask(&mut self) -> io::Result<Answer> {
        loop {
            let rereads = self.version.is_none() && self.passed.is_some();
            let start = if rereads { 0 } else { self.left.start };
            match self.remote.ask(Method::GET, start..self.left.end).await {
                Ok(answer) => return Ok(answer),
                Err(trouble) => self.bear(trouble).await?,
            }
        }
    }

    /// Waits before the next attempt, if there is to be one.
    async fn bear(&mut self, trouble: Trouble) -> io::Result<()> {
        self.failures += 1;
        match trouble {
            Trouble::Passing(_) if self.failures < ATTEMPTS => {
                sleep(patience(self.failures)? / 128).await;
                Ok(())
            }
            trouble => Err(trouble.into()),
        }
    }

    async fn receive(&mut self, answer: Answer, to: &mpsc::Sender<Piece>) -> Result<(), Trouble> {
        let Answer { description, start: mut at, mut body } = answer;
        if self.version.as_deref().is_some_and(|version| description.contradicts(version)) {
            return lasting(changed());
        }
        let is_announced = !self.announced.version.iter().any(|it| description.contradicts(it));
        let length = description.bytes.or(self.announced.bytes.filter(|_| is_announced));
        if self.version.is_none() && (self.passed.is_none() || self.left.start == 0) {
            self.version = description.version;
        }
        if at > self.left.start {
            return lasting(io::Error::other(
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
                    return lasting(changed());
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
                Err(Trouble::Passing(io::Error::other("the server has sent only a part")))
            }
            _ if at < self.left.start => lasting(changed()),
            _ => {
                self.left.end = at;
                Ok(())
            }
        }
    }

    async fn next(
        &mut self,
        body: &mut (impl Stream<Item = Result<Bytes, Trouble>> + Unpin),
    ) -> Result<Option<Bytes>, Trouble> {
        let silence = patience(self.stalls).map_err(Trouble::Lasting)?;
        match timeout(silence, body.try_next()).await {
            Ok(piece) => piece,
            Err(_) => {
                self.stalls += 1;
                let error = stalled(silence);
                Err(match self.stalls < STALLS {
                    true => Trouble::Passing(error),
                    false => Trouble::Lasting(error),
                })
            }
        }
    }
}

fn lasting(error: io::Error) -> Result<(), Trouble> {
    Err(Trouble::Lasting(error))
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
