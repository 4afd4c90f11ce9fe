//! Seeded generators of the documents that are measured.

use std::io::{self, Write};

use clap::ValueEnum;
use fastrand::Rng;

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
}

impl Shape {
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    /// `scale` multiplies the number of the root's children, and so the size.
    pub fn generate(self, scale: f64, seed: u64, out: impl Write) -> io::Result<()> {
        let mut generator = Generator {
            out: io::BufWriter::with_capacity(1 << 20, out),
            rng: Rng::with_seed(seed),
        };
        let scaled = |count: u64| (count as f64 * scale).ceil() as u64;
        generator.out.write_all(b"<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<root>")?;
        match self {
            Self::Paper => {
                let mut elements_left = scaled(20_000_000);
                while elements_left > 0 {
                    generator.paper_element(1, &mut elements_left)?;
                }
            }
            Self::Flat => (0..scaled(2_000_000)).try_for_each(|_| generator.item(0))?,
            Self::Tree => (0..scaled(TREE_FAN_OUT)).try_for_each(|_| generator.item(3))?,
            Self::Records => (0..scaled(750_000)).try_for_each(|_| generator.record())?,
        }
        generator.out.write_all(b"\n</root>\n")?;
        generator.out.flush()
    }
}

const TREE_FAN_OUT: u64 = 38;

struct Generator<W> {
    out: W,
    rng: Rng,
}

impl<W: Write> Generator<W> {
    fn paper_element(&mut self, level: u32, elements_left: &mut u64) -> io::Result<()> {
        *elements_left -= 1;
        let name = self.letters(10);
        let children = if level < 8 { self.rng.u32(0..=16) } else { 0 };
        if children == 0 || *elements_left == 0 {
            return write!(self.out, "<{name}/>");
        }
        write!(self.out, "<{name}>")?;
        for _ in 0..children {
            if *elements_left > 0 {
                self.paper_element(level + 1, elements_left)?;
            }
        }
        write!(self.out, "</{name}>")
    }

    /// An element of 150 bytes, with `height` full levels beneath it.
    fn item(&mut self, height: u32) -> io::Result<()> {
        let (id, note) = (self.rng.u64(..10_000_000_000), self.letters(117));
        write!(self.out, "\n<item id=\"{id:010}\" note=\"{note}\"")?;
        if height == 0 {
            return self.out.write_all(b"/>");
        }
        self.out.write_all(b">")?;
        (0..TREE_FAN_OUT).try_for_each(|_| self.item(height - 1))?;
        self.out.write_all(b"\n</item>")
    }

    fn record(&mut self) -> io::Result<()> {
        let (id, day) = (self.letters(12), self.rng.u32(1..=28));
        write!(self.out, "\n  <article id=\"{id}\" mdate=\"2020-03-{day:02}\">")?;

        let mut fields = vec![("author", self.words(2))];
        let title_words = self.rng.usize(6..15);
        fields.push(("title", self.words(title_words)));
        fields.push(("year", self.rng.u32(1970..2026).to_string()));
        fields.push(("journal", self.words(2)));
        fields.push(("pages", format!("{}-{}", self.rng.u32(1..200), self.rng.u32(200..400))));
        for extra in 0..self.rng.usize(0..=6) {
            match extra {
                1 => fields.push(("volume", self.rng.u32(1..80).to_string())),
                3 => fields
                    .push(("url", format!("db/{}/{}.html", self.letters(6), self.letters(10)))),
                _ => fields.insert(0, ("author", self.words(2))),
            }
        }
        for (name, text) in fields {
            write!(self.out, "\n    <{name}>{text}</{name}>")?;
        }
        write!(self.out, "\n  </article>")
    }

    fn words(&mut self, count: usize) -> String {
        let word = |_| {
            let length = self.rng.usize(3..11);
            self.letters(length)
        };
        (0..count).map(word).collect::<Vec<_>>().join(" ")
    }

    fn letters(&mut self, count: usize) -> String {
        (0..count).map(|_| self.rng.lowercase()).collect()
    }
}
