//! Reading documents with quick-xml alone: to compare outputs, and as a yardstick.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::time::Instant;

use quick_xml::escape::unescape;
use quick_xml::events::Event;

use crate::measure::Result;

pub fn open(path: &Path) -> std::io::Result<BufReader<File>> {
    Ok(BufReader::with_capacity(1 << 18, File::open(path)?))
}

pub fn for_each_event(path: &Path, mut visit: impl FnMut(Event<'_>) -> Result<()>) -> Result<()> {
    let (mut reader, mut buffer) = (quick_xml::Reader::from_reader(open(path)?), Vec::new());
    loop {
        buffer.clear();
        match reader.read_event_into(&mut buffer)? {
            Event::Eof => return Ok(()),
            event => visit(event)?,
        }
    }
}

pub fn checksum_of_bytes(path: &Path) -> Result<u32> {
    let (mut reader, mut checksum) = (open(path)?, crc32fast::Hasher::new());
    while let bytes @ [_, ..] = reader.fill_buf()? {
        checksum.update(bytes);
        let length = bytes.len();
        reader.consume(length);
    }
    Ok(checksum.finalize())
}

/// A checksum of the elements in order, with their depth, attributes and text. White space,
/// comments, escaping and the order of attributes do not change it, since the peers change those.
pub fn checksum_of_order(path: &Path) -> Result<u32> {
    let (mut checksum, mut depth) = (crc32fast::Hasher::new(), 0_u32);
    let add_text = |checksum: &mut crc32fast::Hasher, text: &str| {
        text.split_ascii_whitespace().for_each(|word| checksum.update(word.as_bytes()))
    };
    for_each_event(path, |event| {
        match &event {
            Event::Start(tag) | Event::Empty(tag) => {
                checksum.update(&depth.to_le_bytes());
                checksum.update(tag.name().as_ref().as_bytes());
                let mut attributes = 0;
                for attribute in tag.attributes() {
                    let (attribute, mut one) = (attribute?, crc32fast::Hasher::new());
                    one.update(attribute.key.as_ref().as_bytes());
                    add_text(&mut one, &unescape(&attribute.value)?);
                    attributes ^= one.finalize();
                }
                checksum.update(&attributes.to_le_bytes());
                depth += u32::from(matches!(event, Event::Start(_)));
            }
            Event::End(_) => depth -= 1,
            Event::Text(text) => add_text(&mut checksum, text),
            Event::CData(text) => add_text(&mut checksum, text),
            Event::GeneralRef(name) => {
                add_text(&mut checksum, &unescape(&format!("&{};", &**name))?)
            }
            _ => {}
        }
        Ok(())
    })?;
    Ok(checksum.finalize())
}

/// Fails unless `output`, which `peer` wrote, has the order whose checksum is `expected`.
pub fn require_order(output: &Path, expected: u32, peer: &str) -> Result<()> {
    if checksum_of_order(output)? == expected {
        return Ok(());
    }
    Err(format!("{peer} gives another order, in {}", output.display()).into())
}

/// The time that quick-xml takes on one thread merely to read the events and attributes.
pub fn seconds_to_read(path: &Path) -> Result<f64> {
    let started = Instant::now();
    for_each_event(path, |event| {
        if let Event::Start(tag) | Event::Empty(tag) = &event {
            for attribute in tag.attributes() {
                std::hint::black_box(attribute?);
            }
        }
        std::hint::black_box(event);
        Ok(())
    })?;
    Ok(started.elapsed().as_secs_f64())
}
