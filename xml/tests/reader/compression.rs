//! Compressed input is recognised by its content.

use std::io::Write;

use slicesort_xml::{Compression, Limits};

use crate::support::Reading;

const FORMATS: [Compression; 4] =
    [Compression::Gzip, Compression::Zstd, Compression::Bzip2, Compression::Xz];

fn compressed(format: Compression, text: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut compressor = format.compress(&mut bytes).unwrap();
    compressor.write_all(text.as_bytes()).unwrap();
    compressor.finish().unwrap();
    bytes
}

#[test]
fn concatenated_members_are_one_document() {
    for format in FORMATS {
        let input = [compressed(format, "<r><a/>"), compressed(format, "<b/></r>")].concat();
        assert_eq!(Reading::default().read(input).unwrap().bytes, b"<r><a/><b/></r>", "{format:?}");
    }
}

#[test]
fn a_stream_that_is_cut_short_is_refused_even_if_the_xml_is_whole() {
    for text in ["<r/>".to_owned(), format!("<r>{}</r>", "<a/>".repeat(50_000))] {
        for format in FORMATS {
            let input = compressed(format, &text);
            let message = Reading::default().read(&input[..input.len() - 2]).unwrap_err();
            assert!(message.contains("data is damaged or cut short"), "{format:?}: {message}");
        }
    }
}

#[test]
fn a_window_is_accepted_at_half_of_the_memory_and_refused_past_it() {
    let mut zstd = zstd::Encoder::new(Vec::new(), 1).unwrap();
    zstd.window_log(25).unwrap();
    zstd.write_all(b"<r/>").and_then(|()| zstd.flush()).unwrap();
    let mut options = liblzma::stream::LzmaOptions::new_preset(0).unwrap();
    options.dict_size(1 << 25);
    let stream = liblzma::stream::Stream::new_stream_encoder(
        liblzma::stream::Filters::new().lzma2(&options),
        liblzma::stream::Check::Crc32,
    );
    let mut xz = liblzma::write::XzEncoder::new_stream(Vec::new(), stream.unwrap());
    xz.write_all(b"<r/>").unwrap();

    for input in [zstd.finish().unwrap(), xz.finish().unwrap()] {
        let read_within = |mib: usize| {
            Reading { limits: Limits::for_memory(mib << 20), ..Reading::default() }.read(&input)
        };
        assert_eq!(read_within(64).unwrap().bytes, b"<r/>");
        assert!(read_within(63).unwrap_err().contains("raise --memory"));
    }
}

#[test]
fn only_the_declared_window_is_set_aside() {
    for format in [Compression::Zstd, Compression::Xz] {
        let input = Box::new(std::io::Cursor::new(compressed(format, "<r/>")));
        let reader =
            slicesort_xml::Reader::open("x".into(), input, None, Limits::for_memory(32 << 20), 1)
                .unwrap();
        assert_eq!(reader.memory_bytes(), 4 << 20, "{format:?}");
    }
}

#[test]
fn all_threads_write_one_member_that_the_simplest_decompressor_reads_whole() {
    use std::io::Read;
    let line = |number: usize| format!("<a k='{}'/>\n", number * 7919 % 100_003);
    let text: Vec<u8> = (0..220_000).flat_map(|number| line(number).into_bytes()).collect();
    for length in [0, 1, 256 << 10, (512 << 10) + 1, text.len()] {
        let write = |format: Compression, threads| {
            let mut compressor = format.compress_in_parallel(Vec::new(), threads, 1 << 30).unwrap();
            text[..length].chunks(100_001).for_each(|piece| compressor.write_all(piece).unwrap());
            compressor.finish().unwrap()
        };
        let (gzip, zstd) = (write(Compression::Gzip, 3), write(Compression::Zstd, 3));
        assert!(gzip == write(Compression::Gzip, 1), "{length} bytes");
        let (mut of_gzip, mut of_zstd) = (Vec::new(), Vec::new());
        flate2::read::GzDecoder::new(&gzip[..]).read_to_end(&mut of_gzip).unwrap();
        zstd::Decoder::new(&zstd[..]).unwrap().single_frame().read_to_end(&mut of_zstd).unwrap();
        assert!(of_gzip == text[..length] && of_zstd == text[..length], "{length} bytes");
    }
}
