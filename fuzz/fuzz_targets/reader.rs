//! The reader and the DTD parser: no panic, no dependence on chunks, and no byte lost.
//!
//! The input is a document, or a document and an external DTD with `~~` between them.

#![no_main]

#[path = "../../xml/tests/reader/support.rs"]
mod support;

use support::Reading;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (document, dtd) = match input.windows(2).position(|pair| pair == b"~~") {
        Some(at) => (&input[..at], Some(input[at + 2..].to_vec())),
        None => (input, None),
    };
    let reading = Reading { dtd, ..Reading::default() };
    let whole = reading.read(document);
    let in_pieces = Reading { chunk_bytes: 1 + input.len() % 13, ..reading }.read(document);

    // Only a compressed input, whose first byte is never one of these, comes back different.
    if !matches!(document.first(), Some(0x1F | 0x28 | b'B' | 0xFD | 0x50..=0x5F)) {
        assert_eq!(whole, in_pieces);
        assert!(whole.is_err() || whole.is_ok_and(|read| read.bytes == document));
    }
});
