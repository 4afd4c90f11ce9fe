//! A path in place of a table's name: `SELECT * FROM 'staff.csv'`.

use std::path::Path;
use std::sync::{Arc, OnceLock, Weak};

use async_trait::async_trait;
use datafusion::arrow::datatypes::Schema;
use datafusion::catalog::{TableProvider, UrlTableFactory};
use datafusion::common::{plan_datafusion_err, plan_err};
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::arrow::ArrowFormat;
use datafusion::datasource::file_format::csv::CsvFormat;
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::datasource::file_format::json::JsonFormat;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::listing::{ListingOptions, ListingTable, ListingTableConfig};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};
use parking_lot::RwLock;
use slicesort_xml::Compression;

use super::files::Files;
use super::listing::Listing;
use super::survey::Survey;

#[derive(Debug)]
pub(super) struct Paths {
    pub session: OnceLock<Weak<RwLock<SessionState>>>,
    pub files: Arc<Files>,
}

#[async_trait]
impl UrlTableFactory for Paths {
    async fn try_new(&self, path: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        if !path.contains(['.', '/']) {
            return Ok(None);
        }
        let state = self.session.get().and_then(Weak::upgrade).map(|state| state.read().clone());
        let Some(state) = state else { return Ok(None) };
        let read_xml = || slicesort_udfs::read_xml(path, self.files.clone(), state.task_ctx());
        if kind_of(path).0 == "xml" {
            return read_xml().await.map(Some);
        }

        let listing = Listing::of(path, &state).await?;
        let first = listing.first_with_data().cloned();
        let first = first
            .ok_or_else(|| plan_datafusion_err!("cannot read {path}: there is no such file"))?;
        let Listing { urls, store, mut files } = listing;
        let (extension, compression, suffix) = kind_of(first.location.as_ref());
        if urls.len() > 1 && files.iter().any(|file| !file.location.as_ref().ends_with(suffix)) {
            return plan_err!("cannot read {path}: not all that it matches ends in `{suffix}`");
        }
        files.retain(|file| file.location.as_ref().ends_with(suffix));
        let (options, mut schema) = (state.default_table_options(), None);
        let format: Arc<dyn FileFormat> = match extension.as_str() {
            "xml" => return read_xml().await.map(Some),
            "parquet" | "pq" => Arc::new(ParquetFormat::new().with_options(options.parquet)),
            "arrow" | "arrows" | "feather" | "ipc" => Arc::new(ArrowFormat),
            "csv" | "tsv" => {
                let limits = self
                    .files
                    .options
                    .budget()
                    .map_err(|error| plan_datafusion_err!("{error}"))?
                    .limits();
                let mut survey = Survey::new(if extension == "tsv" { b'\t' } else { b',' }, limits);
                for file in &files {
                    let name = match Path::new(path).is_file() {
                        true => path,
                        false => file.location.filename().unwrap_or(path),
                    };
                    survey = survey.add(name.to_owned(), file, &*store, compression).await?;
                }
                survey
                    .warnings()
                    .for_each(|warning| slicesort_udfs::Host::warn(&*self.files, warning));
                schema = Some(survey.schema());
                let format =
                    CsvFormat::default().with_has_header(true).with_delimiter(survey.delimiter);
                Arc::new(
                    format.with_newlines_in_values(true).with_file_compression_type(compression),
                )
            }
            "json" | "jsonl" | "ndjson" => Arc::new(
                JsonFormat::default()
                    .with_newline_delimited(
                        compression.is_compressed() || !is_array(&first, &*store).await?,
                    )
                    .with_schema_infer_max_rec(usize::MAX)
                    .with_file_compression_type(compression),
            ),
            _ => {
                return plan_err!(
                    "cannot tell the format of {path}; use CREATE EXTERNAL TABLE ... STORED AS, or read_xml"
                );
            }
        };
        // DataFusion would ask only the first of several URLs.
        if schema.is_none() && urls.len() > 1 {
            files.retain(|file| file.size > 0);
            let merged = format.infer_schema(&state, &store, &files).await?;
            // Any file may lack a column.
            let fields = merged.fields().iter().map(|field| (**field).clone().with_nullable(true));
            schema = Some(Arc::new(Schema::new(fields.collect::<Vec<_>>())));
        }
        let config = ListingTableConfig::new_with_multi_paths(urls)
            .with_listing_options(ListingOptions::new(format).with_file_extension(suffix));
        let config = config.infer_partitions_from_path(&state).await?;
        let config = match schema {
            Some(schema) => config.with_schema(schema),
            None => config.infer_schema(&state).await?,
        };
        Ok(Some(Arc::new(ListingTable::try_new(config)?)))
    }
}

/// The format's extension in lower case, the compression, and both extensions as they are written.
pub(super) fn kind_of(path: &str) -> (String, FileCompressionType, &str) {
    let compression = match Compression::of_path(Path::new(path)) {
        Compression::None => FileCompressionType::UNCOMPRESSED,
        Compression::Gzip => FileCompressionType::GZIP,
        Compression::Zstd => FileCompressionType::ZSTD,
        Compression::Bzip2 => FileCompressionType::BZIP2,
        Compression::Xz => FileCompressionType::XZ,
    };
    let inner = path
        .rsplit_once('.')
        .filter(|_| compression.is_compressed())
        .map_or(path, |(inner, _)| inner);
    let start = inner.rfind('.').unwrap_or(inner.len());
    (inner[start..].trim_start_matches('.').to_ascii_lowercase(), compression, &path[start..])
}

async fn is_array(file: &ObjectMeta, store: &dyn ObjectStore) -> Result<bool> {
    Ok(file.size > 0
        && store
            .get_range(&file.location, 0..file.size.min(256))
            .await?
            .trim_ascii_start()
            .starts_with(b"["))
}
