//! Seeded generators of the documents that are measured.

use std::io::{self, Write};

use clap::ValueEnum;
use fastrand::Rng;

use crate::records::RecordKind;
use crate::words::letters;

/// The shape of a document. At scale 1 each is near 290 MB.
#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Shape {
    /// Height 8, fan-out uniform up to 16, random ten-letter names
    Paper,
    /// 2 M elements of 150 bytes under the root, keyed by `@id`
    Flat,
    /// The same elements in four levels of fan-out 38
    Tree,
    /// 750,000 indented bibliography records of 5 to 11 fields
    Records,
    /// 535,000 orders under a wrapper, with prefixes, CRLF, single quotes, comments and CDATA
    Orders,
}

/// What a generator can write.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Layout {
    Standard(Shape),
    /// SliceSort's documents: eight levels, and a fan-out that is uniform up to this.
    Uniform(u32),
    /// NeXSort's documents: elements of 150 bytes, with this fan-out at each level.
    Full(&'static [u64]),
}

impl From<Shape> for Layout {
    fn from(shape: Shape) -> Self {
        Self::Standard(shape)
    }
}

impl RecordKind {
    pub fn shape(self) -> Shape {
        if self == Self::Article { Shape::Records } else { Shape::Orders }
    }
}

impl Shape {
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

impl Layout {
    pub fn name(self) -> String {
        match self {
            Self::Standard(shape) => shape.name(),
            Self::Uniform(max_fan_out) => format!("uniform-{max_fan_out}"),
            Self::Full(fan_outs) => {
                fan_outs.iter().map(u64::to_string).collect::<Vec<_>>().join("×")
            }
        }
    }

    /// `scale` multiplies the number of the root's children, and so the size.
    pub fn generate(self, scale: f64, seed: u64, out: impl Write) -> io::Result<()> {
        let mut generator = Generator {
            out: io::BufWriter::with_capacity(1 << 20, out),
            rng: Rng::with_seed(seed),
            elements_left: u64::MAX,
        };
        let scaled = |count: u64| (count as f64 * scale).ceil() as u64;
        if let Some(kind) = RecordKind::ALL.into_iter().find(|kind| self == kind.shape().into()) {
            let records =
                (0..scaled(kind.usual_count() as u64)).map(|_| kind.record(&mut generator.rng));
            return kind.write(generator.out, records);
        }
        generator.out.write_all(b"<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<root>")?;
        match self {
            Self::Standard(Shape::Paper) => {
                generator.elements_left = scaled(20_000_000);
                while generator.elements_left > 0 {
                    generator.paper_element(8, 16)?;
                }
            }
            Self::Standard(Shape::Flat) => generator.items(scaled(2_000_000), &[])?,
            Self::Standard(Shape::Tree) => generator.items(scaled(38), &[38; 3])?,
            Self::Standard(Shape::Records | Shape::Orders) => {}
            // The root gets the mean fan-out: a draw there would decide the size alone.
            Self::Uniform(max_fan_out) => (0..scaled(u64::from(max_fan_out / 2)))
                .try_for_each(|_| generator.paper_element(7, max_fan_out))?,
            Self::Full(fan_outs) => generator.items(scaled(fan_outs[0]), &fan_outs[1..])?,
        }
        generator.out.write_all(b"\n</root>\n")?;
        generator.out.flush()
    }
}

struct Generator<W> {
    out: W,
    rng: Rng,
    elements_left: u64,
}

impl<W: Write> Generator<W> {
    fn paper_element(&mut self, levels: u32, max_fan_out: u32) -> io::Result<()> {
        self.elements_left -= 1;
        let name = letters(&mut self.rng, 10);
        let children = if levels > 1 { self.rng.u32(0..=max_fan_out) } else { 0 };
        if children == 0 || self.elements_left == 0 {
            return write!(self.out, "<{name}/>");
        }
        write!(self.out, "<{name}>")?;
        for _ in 0..children {
            if self.elements_left > 0 {
                self.paper_element(levels - 1, max_fan_out)?;
            }
        }
        write!(self.out, "</{name}>")
    }

    /// Elements of 150 bytes, each with full levels of `fan_outs` beneath it.
    fn items(&mut self, count: u64, fan_outs: &[u64]) -> io::Result<()> {
        for _ in 0..count {
            let (id, note) = (self.rng.u64(..10_000_000_000), letters(&mut self.rng, 117));
            write!(self.out, "\n<item id=\"{id:010}\" note=\"{note}\"")?;
            let Some((children, deeper)) = fan_outs.split_first() else {
                self.out.write_all(b"/>")?;
                continue;
            };
            self.out.write_all(b">")?;
            self.items(*children, deeper)?;
            self.out.write_all(b"\n</item>")?;
        }
        Ok(())
    }
}
