//! The records of the shapes **records** and **orders**, and versions of them.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use fastrand::Rng;

use crate::words::{letters, words};

/// What a document's records are.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RecordKind {
    /// Tidy entries of a bibliography, under the root.
    Article,
    /// Orders as a business system writes them.
    Order,
}

/// One record, whose fields' values may be changed and added to.
pub struct Record {
    pub id: String,
    /// An article's day of the month. It decides an order's state, and whether a comment leads it.
    draw: u32,
    /// The ids of an order's lines. Each has two fields, after those of the customer and the note.
    lines: Vec<String>,
    pub fields: Vec<(&'static str, String)>,
}

impl RecordKind {
    pub const ALL: [Self; 2] = [Self::Article, Self::Order];

    /// How many records make about 290 MB.
    pub fn usual_count(self) -> f64 {
        if self == Self::Article { 750_000.0 } else { 535_000.0 }
    }

    /// The records' name, and the path from the root to one.
    pub fn name_and_path(self) -> (&'static str, &'static str) {
        match self {
            Self::Article => ("article", "/root/article"),
            Self::Order => ("o:order", "/m:export/m:body/o:order"),
        }
    }

    /// The options that give each record its key.
    pub fn by_id(self) -> &'static [&'static str] {
        match self {
            Self::Article => &["--by", "article => @id"],
            Self::Order => &["--by", "o:order => @id", "--by", "o:line => @id"],
        }
    }

    /// What stands before the first record, and after the last.
    pub fn frame(self) -> (&'static str, &'static str) {
        match self {
            Self::Article => ("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<root>", "\n</root>\n"),
            Self::Order => (
                "<?xml version='1.0' encoding='UTF-8'?>\r\n\
                 <m:export xmlns:m=\"urn:example:message\" xmlns:o=\"urn:example:order\">\r\n\
                 \t<m:header><m:sent>2026-01-01</m:sent></m:header>\r\n\t<m:body>",
                "\r\n\t</m:body>\r\n</m:export>\r\n",
            ),
        }
    }

    pub fn record(self, rng: &mut Rng) -> Record {
        if self == Self::Article { Record::article(rng) } else { Record::order(rng) }
    }

    /// What a batch holds to give a field of the record with `id` a new value.
    pub fn change_of(self, id: &str) -> String {
        match self {
            Self::Article => format!("<article id='{id}'><year>2031</year></article>"),
            Self::Order => format!("<o:order id='{id}'><o:note>late</o:note></o:order>"),
        }
    }

    /// Writes a document of `records` to `path`.
    pub fn save(self, path: &Path, records: impl Iterator<Item = Record>) -> io::Result<()> {
        self.write(BufWriter::with_capacity(1 << 20, File::create(path)?), records)
    }

    pub fn write(
        self,
        mut out: impl Write,
        mut records: impl Iterator<Item = Record>,
    ) -> io::Result<()> {
        out.write_all(self.frame().0.as_bytes())?;
        records.try_for_each(|record| match self {
            Self::Article => record.write_article(&mut out),
            Self::Order => record.write_order(&mut out),
        })?;
        out.write_all(self.frame().1.as_bytes())?;
        out.flush()
    }
}

impl Record {
    fn article(rng: &mut Rng) -> Self {
        let (id, draw) = (letters(rng, 12), rng.u32(1..=28));
        let mut fields = vec![("author", words(rng, 2))];
        let title_words = rng.usize(6..15);
        fields.push(("title", words(rng, title_words)));
        fields.push(("year", rng.u32(1970..2026).to_string()));
        fields.push(("journal", words(rng, 2)));
        fields.push(("pages", format!("{}-{}", rng.u32(1..200), rng.u32(200..400))));
        for extra in 0..rng.usize(0..=6) {
            match extra {
                1 => fields.push(("volume", rng.u32(1..80).to_string())),
                3 => fields
                    .push(("url", format!("db/{}/{}.html", letters(rng, 6), letters(rng, 10)))),
                _ => fields.insert(0, ("author", words(rng, 2))),
            }
        }
        Self { id, draw, lines: Vec::new(), fields }
    }

    fn order(rng: &mut Rng) -> Self {
        let (id, draw, note_words) = (letters(rng, 10), rng.u32(..30), rng.usize(6..15));
        let mut fields = vec![("name", words(rng, 2)), ("city", words(rng, 1))];
        fields.push(("note", format!("{} <{}> & more", words(rng, note_words), letters(rng, 4))));
        let lines: Vec<_> = (0..rng.usize(1..=6)).map(|_| letters(rng, 6)).collect();
        for _ in &lines {
            fields.push(("count", rng.u32(1..20).to_string()));
            fields.push(("price", format!("{}.{:02}", rng.u32(1..200), rng.u32(..100))));
        }
        Self { id, draw, lines, fields }
    }

    pub fn sort_lines(&mut self) {
        self.lines.sort();
    }

    /// The record with one more field, whose value is the same each time.
    pub fn with_field(mut self, name: &'static str) -> Self {
        self.fields.push((name, self.id[..3].to_owned()));
        self
    }

    pub fn write_article(&self, out: &mut impl Write) -> io::Result<()> {
        write!(out, "\n  <article id=\"{}\" mdate=\"2020-03-{:02}\">", self.id, self.draw)?;
        for (name, text) in &self.fields {
            write!(out, "\n    <{name}>{text}</{name}>")?;
        }
        write!(out, "\n  </article>")
    }

    fn write_order(&self, out: &mut impl Write) -> io::Result<()> {
        if self.draw.is_multiple_of(10) {
            write!(out, "\r\n\t\t<!-- checked -->")?;
        }
        let state = ["open", "paid", "sent"][self.draw as usize % 3];
        write!(out, "\r\n\t\t<o:order state='{state}' id='{}'>", self.id)?;
        let value = |at: usize| &self.fields[at].1;
        write!(out, "\r\n\t\t\t<o:customer><o:name>{}</o:name>", value(0))?;
        write!(out, "<o:city>{}</o:city></o:customer>", value(1))?;
        write!(out, "\r\n\t\t\t<o:note><![CDATA[{}]]></o:note>", value(2))?;
        for (id, at) in self.lines.iter().zip((3..).step_by(2)) {
            write!(out, "\r\n\t\t\t<o:line id='{id}'><o:count>{}</o:count>", value(at))?;
            write!(out, "<o:price>{}</o:price></o:line>", value(at + 1))?;
        }
        for (name, text) in &self.fields[3 + 2 * self.lines.len()..] {
            write!(out, "\r\n\t\t\t<o:{name}>{text}</o:{name}>")?;
        }
        write!(out, "\r\n\t\t</o:order>")
    }
}
