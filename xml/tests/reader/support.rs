//! Reading a whole document, as the tests and the fuzz target do.

use std::io::Cursor;

use slicesort_xml::{
    Chunk, Encoder, Error, ExternalDtd, Kind, Limits, Linker, NeedsDtd, Next, Reader, Tag, Visitor,
};

#[derive(Clone)]
pub struct Reading {
    pub limits: Limits,
    pub chunk_bytes: usize,
    pub dtd: Option<Vec<u8>>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Document {
    /// What a conforming parser reports, as `<a k=[v]>text</>`, or why that is not known.
    pub meaning: Result<String, String>,
    /// The text, encoded again.
    pub bytes: Vec<u8>,
}

impl Default for Reading {
    fn default() -> Self {
        Self { limits: Limits::for_memory(32 << 20), chunk_bytes: 1 << 16, dtd: None }
    }
}

impl Reading {
    pub fn read(&self, input: impl AsRef<[u8]>) -> Result<Document, String> {
        self.try_read(input.as_ref()).map_err(|error| error.to_string())
    }

    fn try_read(&self, input: &[u8]) -> Result<Document, Error> {
        let open = |bytes: &[u8]| Box::new(Cursor::new(bytes.to_vec()));
        let dtd = self
            .dtd
            .as_ref()
            .map(|dtd| ExternalDtd::read("x.dtd".into(), open(dtd), &self.limits))
            .transpose()?;
        let mut reader =
            Reader::open("x.xml".into(), open(input), dtd, self.limits, self.chunk_bytes)?;
        let (mut linker, mut encoder) = (Linker::default(), Encoder::new(reader.encoding()));
        let (mut meaning, mut bytes) = (Ok(Meaning::default()), Vec::new());
        while let Next::Chunk(raw) = reader.next_chunk(usize::MAX)? {
            let chunk = linker.link(raw.tokenize())?;
            let text = chunk.for_output(0..chunk.tape().text().len());
            bytes
                .extend_from_slice(encoder.encode(&text).expect("what was decoded can be encoded"));
            meaning =
                meaning.and_then(|mut meaning: Meaning| meaning.add(&chunk).map(|()| meaning));
        }
        let meaning =
            meaning.map(|meaning| String::from_utf8(meaning.text).expect("values are UTF-8"));
        Ok(Document { meaning: meaning.map_err(|error| error.to_string()), bytes })
    }
}

#[derive(Default)]
struct Meaning {
    text: Vec<u8>,
    depth: usize,
}

impl Meaning {
    fn add(&mut self, chunk: &Chunk) -> Result<(), NeedsDtd> {
        for token in 0..chunk.tape().len() {
            match chunk.tape().kind(token) {
                Kind::Start => self.open(&chunk.tag(token))?,
                Kind::Empty => self.open(&chunk.tag(token)).and_then(|()| self.close())?,
                Kind::End => self.close()?,
                Kind::Space | Kind::Text | Kind::CData if self.depth > 0 => {
                    chunk.read_text(token, self)?
                }
                _ => {}
            }
        }
        Ok(())
    }
}

impl Visitor for Meaning {
    type Error = NeedsDtd;

    fn text(&mut self, text: &[u8]) -> Result<(), NeedsDtd> {
        self.text.extend_from_slice(text);
        Ok(())
    }

    fn open(&mut self, tag: &Tag) -> Result<(), NeedsDtd> {
        self.depth += 1;
        self.text.extend([b"<", tag.name()].concat());
        tag.try_for_each_attribute(&mut Vec::new(), |attribute| {
            self.text.extend([b" ", attribute.name, b"=[", &*attribute.value()?, b"]"].concat());
            Ok::<_, NeedsDtd>(())
        })?;
        self.text(b">")
    }

    fn close(&mut self) -> Result<(), NeedsDtd> {
        self.depth -= 1;
        self.text(b"</>")
    }
}
