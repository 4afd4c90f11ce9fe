//! The XML of a page with all that its proxies stand for. Nothing is parsed.

use std::sync::Arc;
use std::vec;

use arrow::buffer::Buffer;
use datafusion_common::{DataFusionError, Result, exec_datafusion_err};
use parking_lot::Mutex;
use slicesort_operators::{Document, Pipeline};
use slicesort_xml::{Encoding, ExternalDtd};

use super::Store;
use super::files::StoreFiles;
use super::labels::LabelQueue;
use super::page::{PageBody, PageNote};

/// Gives the text of a page piece by piece, with each proxy replaced by the text behind it.
pub(super) struct PageText {
    /// The pages on the way down to where the text goes on.
    open: Vec<OpenPage>,
    /// The page to go into next.
    next: Option<u64>,
    /// Gets each label before its text is given.
    labels: Option<LabelQueue>,
    /// How many start tags have been given.
    elements: u64,
}

struct OpenPage {
    xml: Vec<u8>,
    notes: vec::IntoIter<(u64, PageNote)>,
    elements: u64,
    /// The bytes and the elements that have been given.
    given: (usize, u64),
}

impl PageText {
    pub fn of(page: u64) -> Self {
        Self { open: Vec::new(), next: Some(page), labels: None, elements: 0 }
    }

    /// The text up to the next proxy, or to the end of a page.
    pub fn next(
        &mut self,
        read: &mut dyn FnMut(u64) -> Result<PageBody>,
    ) -> Result<Option<Vec<u8>>> {
        if let Some(page) = self.next.take() {
            let PageBody { xml, notes, elements, .. } = read(page)?;
            self.open.push(OpenPage { xml, notes: notes.into_iter(), elements, given: (0, 0) });
        }
        let Some(open) = self.open.last_mut() else { return Ok(None) };
        let (start, mut end) = (open.given, (open.xml.len(), open.elements));
        while self.next.is_none()
            && let Some((before, note)) = open.notes.next()
        {
            match note {
                PageNote::Label(label) => self.labels.iter().for_each(|labels| {
                    labels.lock().push_back((self.elements + before - start.1, label))
                }),
                PageNote::Proxy(offset, proxy) => {
                    (end, self.next) = ((offset, before), Some(proxy.page))
                }
            }
        }
        (open.given, self.elements) = (end, self.elements + end.1 - start.1);
        let text = open.xml[start.0..end.0].to_vec();
        self.open.pop_if(|_| self.next.is_none());
        Ok(Some(text))
    }

    /// All the text at once.
    pub fn whole(mut self, read: &mut dyn FnMut(u64) -> Result<PageBody>) -> Result<Vec<u8>> {
        let mut whole = Vec::new();
        while let Some(text) = self.next(read)? {
            whole.extend(text);
        }
        Ok(whole)
    }
}

/// What a store that is read as a [`Document`] has to tell besides its text.
#[derive(Clone, Default)]
pub(super) struct SideChannel {
    /// The labels that are written down in the pages that have been read.
    pub labels: LabelQueue,
    failure: Arc<Mutex<Option<DataFusionError>>>,
}

impl SideChannel {
    /// The damage behind `error`, if that is its cause. A document's reader sees only a failed input.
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
        let (mut text, mut files) = (PageText::of(self.manifest.root), StoreFiles::new(self));
        let pages = pipeline.drive("read", 0, move |driver| {
            let (mut piece, block_bytes) = (Vec::new(), driver.scratch.budget().block_bytes());
            while let Some(next) = text.next(&mut |page| files.read(page))? {
                piece.extend(next);
                if piece.len() >= block_bytes {
                    driver.check_wanted()?;
                    write(
                        std::mem::replace(&mut piece, Vec::with_capacity(2 * block_bytes)).into(),
                    )?;
                }
            }
            write(piece.into()).map(|()| files.pages_read)
        });
        pages.await.map(|pages| pipeline.count_rows(pages))
    }

    /// The whole document, to be read again. It holds on to the store's files.
    pub(super) fn document(&self) -> (Document, SideChannel) {
        let (side, store) = (SideChannel::default(), self.clone());
        let mut text =
            PageText { labels: Some(side.labels.clone()), ..PageText::of(self.manifest.root) };
        let (mut files, failure) = (StoreFiles::new(self), Arc::clone(&side.failure));
        let next = move || {
            let next = text.next(&mut |page| files.read(page)).map_err(|error| {
                *failure.lock() = Some(error);
                exec_datafusion_err!("{} cannot be read", store.name())
            });
            next.transpose()
        };
        (Document::of_pieces(&self.name(), std::iter::from_fn(next), Some(self.encoding())), side)
    }

    /// The external DTD that was given for this job, or else the one of the load.
    pub(super) fn dtd(&self) -> Result<Option<ExternalDtd>> {
        let (None, Some(dtd)) = (&self.given_dtd, &self.manifest.dtd) else {
            return Ok(self.given_dtd.clone());
        };
        let mut files = StoreFiles::new(self);
        let text = PageText::of(dtd.page).whole(&mut |page| files.read(page))?;
        Ok(Some(ExternalDtd::from_parts((
            dtd.name.clone(),
            String::from_utf8_lossy(&text).into_owned(),
            dtd.start,
        ))))
    }
}
