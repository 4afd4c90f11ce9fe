//! From bytes to meaning, and back.

mod chunks;
mod compression;
mod dtd;
mod encodings;
mod ill_formed;
mod limits;
mod namespaces;
mod space;
mod support;
mod writing;

use slicesort_xml::{Chunk, Limits, Linker, Next, Reader};
use support::Reading;

/// What `input` means. It must also come back byte for byte, however it is cut.
#[track_caller]
fn meaning_with(reading: &Reading, input: impl AsRef<[u8]>) -> Result<String, String> {
    let input = input.as_ref();
    let whole = reading.read(input);
    for chunk_bytes in [1, 5] {
        assert_eq!(
            Reading { chunk_bytes, ..reading.clone() }.read(input),
            whole,
            "in chunks of {chunk_bytes}"
        );
    }
    let document = whole?;
    assert_eq!(document.bytes, input);
    document.meaning
}

#[track_caller]
fn meaning(input: impl AsRef<[u8]>) -> String {
    meaning_with(&Reading::default(), input).unwrap()
}

#[track_caller]
fn refusal(input: impl AsRef<[u8]>) -> String {
    meaning_with(&Reading::default(), input).unwrap_err()
}

/// Each input's error must start with its place and hold its phrase.
#[track_caller]
fn assert_refusals(cases: &[(&str, &str, &str)]) {
    for (input, place, phrase) in cases {
        let message = refusal(input);
        assert!(
            message.starts_with(&format!("x.xml:{place}: ")) && message.contains(phrase),
            "{input}: {message}"
        );
    }
}

/// The chunk that has the root of a short document.
fn root_chunk(input: impl AsRef<[u8]>) -> Chunk {
    let input = Box::new(std::io::Cursor::new(input.as_ref().to_vec()));
    let limits = Limits::for_memory(32 << 20);
    let mut reader = Reader::open("x.xml".into(), input, None, limits, 1 << 16).unwrap();
    let (mut linker, mut last) = (Linker::default(), None);
    while let Next::Chunk(raw) = reader.next_chunk(usize::MAX).unwrap() {
        last = Some(linker.link(raw.tokenize()).unwrap());
    }
    last.unwrap()
}
