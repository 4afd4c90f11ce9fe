//! A path in place of a table's name: `SELECT * FROM 'staff.csv'`.

use std::path::Path;
use std::sync::{Arc, OnceLock, Weak};

use async_trait::async_trait;
use datafusion::catalog::{TableProvider, UrlTableFactory};
use datafusion::common::{plan_datafusion_err, plan_err};
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::arrow::ArrowFormat;
use datafusion::datasource::file_format::csv::CsvFormat;
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::datasource::file_format::json::JsonFormat;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::listing::{
    ListingOptions, ListingTable, ListingTableConfig, ListingTableUrl,
};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use futures::{StreamExt, TryStreamExt};
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};
use parking_lot::RwLock;
use slicesort_xml::Compression;

use super::files::Files;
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

        // A file whose name holds `[` or `*` is not a glob.
        let exact = std::path::absolute(path).ok().filter(|path| path.is_file());
        let exact = exact.and_then(|path| url::Url::from_file_path(path).ok());
        let url = ListingTableUrl::parse(exact.as_ref().map_or(path, url::Url::as_str))?;
        let store = state.runtime_env().object_store(&url)?;
        let files = url.list_all_files(&state, &*store, "").await?;
        // A folder may hold other files too, such as a marker of success.
        let is_data = |file: &ObjectMeta| {
            !url.is_collection()
                || !file.location.filename().unwrap_or_default().starts_with(['.', '_'])
        };
        let first =
            files.try_filter(|file| std::future::ready(is_data(file))).next().await.transpose()?;
        let first = first
            .ok_or_else(|| plan_datafusion_err!("cannot read {path}: there is no such file"))?;
        let (extension, compression, suffix) = kind_of(first.location.as_ref());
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
                let mut files = url.list_all_files(&state, &*store, suffix).await?;
                while let Some(file) = files.try_next().await? {
                    let name = if exact.is_some() {
                        path
                    } else {
                        file.location.filename().unwrap_or(path)
                    };
                    survey = survey.add(name.to_owned(), &file, &*store, compression).await?;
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
        let config = ListingTableConfig::new(url)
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
