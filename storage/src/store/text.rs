//! The XML of a cluster with all that its proxies stand for. Nothing is parsed.

use std::sync::Arc;
use std::vec;

use arrow::buffer::Buffer;
use datafusion_common::{DataFusionError, Result, exec_datafusion_err};
use parking_lot::Mutex;
use slicesort_operators::{Document, Pipeline};
use slicesort_xml::{Encoding, ExternalDtd};

use super::Store;
use super::cluster::{Body, Note};
use super::files::Shelf;
use super::labels::Notes;

/// The way down to where the text goes on.
pub(super) struct Text {
    open: Vec<Open>,
    next: Option<u64>,
    /// Gets each label before its text is given.
    notes: Option<Notes>,
    elements: u64,
}

struct Open {
    xml: Vec<u8>,
    notes: vec::IntoIter<(u64, Note)>,
    elements: u64,
    /// The bytes and the elements that have been given.
    given: (usize, u64),
}

impl Text {
    pub fn of(cluster: u64) -> Self {
        Self { open: Vec::new(), next: Some(cluster), notes: None, elements: 0 }
    }

    /// The text up to the next proxy, or to the end of a cluster.
    pub fn next(&mut self, read: &mut dyn FnMut(u64) -> Result<Body>) -> Result<Option<Vec<u8>>> {
        if let Some(cluster) = self.next.take() {
            let Body { xml, notes, elements, .. } = read(cluster)?;
            self.open.push(Open { xml, notes: notes.into_iter(), elements, given: (0, 0) });
        }
        let Some(open) = self.open.last_mut() else { return Ok(None) };
        let (start, mut end) = (open.given, (open.xml.len(), open.elements));
        while self.next.is_none()
            && let Some((before, note)) = open.notes.next()
        {
            match note {
                Note::Label(label) => self.notes.iter().for_each(|notes| {
                    notes.lock().push_back((self.elements + before - start.1, label))
                }),
                Note::Proxy(offset, proxy) => {
                    (end, self.next) = ((offset, before), Some(proxy.cluster))
                }
            }
        }
        (open.given, self.elements) = (end, self.elements + end.1 - start.1);
        let text = open.xml[start.0..end.0].to_vec();
        self.open.pop_if(|_| self.next.is_none());
        Ok(Some(text))
    }

    pub fn whole(mut self, read: &mut dyn FnMut(u64) -> Result<Body>) -> Result<Vec<u8>> {
        let mut whole = Vec::new();
        while let Some(text) = self.next(read)? {
            whole.extend(text);
        }
        Ok(whole)
    }
}

/// What goes with a store that is read as a document.
#[derive(Clone, Default)]
pub(super) struct Source {
    pub notes: Notes,
    failure: Arc<Mutex<Option<DataFusionError>>>,
}

impl Source {
    /// The reader of a document knows damage only as an error of its input.
    pub fn cause_of(&self, error: DataFusionError) -> DataFusionError {
        self.failure.lock().take().unwrap_or(error)
    }
}

impl Store {
    /// The encoding that the document had, which [`Self::write`] leaves to its caller.
    pub fn encoding(&self) -> Encoding {
        self.manifest.encoding
    }

    /// Hands the whole document to `write`, in pieces.
    pub async fn write(
        &self,
        pipeline: &mut Pipeline,
        mut write: impl FnMut(Buffer) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let (mut text, mut shelf) = (Text::of(self.manifest.root), Shelf::new(self));
        let clusters = pipeline.drive("read", 0, move |driver| {
            let (mut piece, block_bytes) = (Vec::new(), driver.scratch.budget().block_bytes());
            while let Some(next) = text.next(&mut |cluster| shelf.read(cluster))? {
                piece.extend(next);
                if piece.len() >= block_bytes {
                    driver.check_wanted()?;
                    write(
                        std::mem::replace(&mut piece, Vec::with_capacity(2 * block_bytes)).into(),
                    )?;
                }
            }
            write(piece.into()).map(|()| shelf.clusters_read)
        });
        clusters.await.map(|clusters| pipeline.count_rows(clusters))
    }

    /// The whole document, to be read again. It holds on to the store's files.
    pub(super) fn document(&self) -> (Document, Source) {
        let (source, store) = (Source::default(), self.clone());
        let mut text = Text { notes: Some(source.notes.clone()), ..Text::of(self.manifest.root) };
        let (mut shelf, failure) = (Shelf::new(self), Arc::clone(&source.failure));
        let next = move || {
            let next = text.next(&mut |cluster| shelf.read(cluster)).map_err(|error| {
                *failure.lock() = Some(error);
                exec_datafusion_err!("{} cannot be read", store.name())
            });
            next.transpose()
        };
        (Document::of_pieces(&self.name(), std::iter::from_fn(next), Some(self.encoding())), source)
    }

    pub(super) fn dtd(&self) -> Result<Option<ExternalDtd>> {
        let (None, Some(dtd)) = (&self.given_dtd, &self.manifest.dtd) else {
            return Ok(self.given_dtd.clone());
        };
        let mut shelf = Shelf::new(self);
        let text = Text::of(dtd.cluster).whole(&mut |cluster| shelf.read(cluster))?;
        Ok(Some(ExternalDtd::from_parts((
            dtd.name.clone(),
            String::from_utf8_lossy(&text).into_owned(),
            dtd.start,
        ))))
    }
}
