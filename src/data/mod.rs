//! The jobs on JSON, Parquet and Arrow. Each public function comes here once it has seen its input's format.

mod sort;
mod tables;

use slicesort_compare::data::DataInput;
use slicesort_operators::Document;
use slicesort_operators::data::DataSource;
use slicesort_operators::data::table::TableFiles;
pub(crate) use sort::DataSort;
pub(crate) use tables::{diff_rows, export};

use crate::job::Job;
use crate::{Error, InputFormat, Options, Result};

/// Refuses to run on a cluster, whose tasks cut only XML into ranges.
pub(crate) fn refuse_cluster(options: &Options) -> Result<()> {
    match options.cluster {
        Some(_) => {
            Err(Error::usage("only XML is sorted and exported on a cluster; leave out --cluster"))
        }
        None => Ok(()),
    }
}

/// The formats of the two sides of a comparison, or `None` if both are XML.
pub(crate) fn formats_of(
    documents: &mut [Document; 2],
    options: &Options,
) -> Result<Option<[InputFormat; 2]>> {
    let [old, new] = documents.each_mut().map(|document| {
        (InputFormat::of(document, options.input_format), InputFormat::is_named(document))
    });
    match ((old.0?, old.1), (new.0?, new.1)) {
        ((InputFormat::Xml, _), (InputFormat::Xml, _)) => Ok(None),
        // A pipe has no extension, and is taken to be like the other side.
        ((InputFormat::Xml, false), (format, _)) | ((format, _), (InputFormat::Xml, false)) => {
            Ok(Some([format; 2]))
        }
        ((InputFormat::Xml, _), _) | (_, (InputFormat::Xml, _)) => Err(Error::usage(
            "XML is compared only with XML; export it first to compare it with JSON or a table",
        )),
        ((old, _), (new, _)) => Ok(Some([old, new])),
    }
}

impl Job<'_> {
    fn open_tables(&mut self, documents: Vec<Document>) -> Result<TableFiles> {
        self.run(async |pipeline| {
            pipeline.drive("open", 0, |driver| TableFiles::open(documents, &driver.scratch)).await
        })
    }

    /// `documents` as one source. They are all JSON, or all tables.
    fn data_source(
        &mut self,
        documents: Vec<Document>,
        formats: &[InputFormat],
    ) -> Result<DataSource> {
        match formats[0].is_json() {
            true => Ok(DataSource::Json(
                documents.into_iter().zip(formats).map(|(it, format)| format.json(it)).collect(),
            )),
            false => self.open_tables(documents).map(DataSource::Table),
        }
    }

    /// One side of a diff.
    pub fn data_input(&mut self, document: Document, format: InputFormat) -> Result<DataInput> {
        match format.is_json() {
            true => Ok(DataInput::Json(format.json(document).into())),
            false => self
                .open_tables(vec![document])
                .map(|files| DataInput::Table(files.name(), files.scan())),
        }
    }
}
