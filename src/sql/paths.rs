//! A path in place of a table's name: `SELECT * FROM 'staff.csv'`.

use std::sync::{Arc, OnceLock, Weak};

use async_trait::async_trait;
use datafusion::arrow::datatypes::{FieldRef, Schema};
use datafusion::catalog::{TableProvider, UrlTableFactory};
use datafusion::common::{plan_datafusion_err, plan_err};
use datafusion::config::CsvOptions;
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::arrow::ArrowFormat;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::listing::{ListingOptions, ListingTable, ListingTableConfig};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use object_store::ObjectMeta;
use parking_lot::RwLock;
use slicesort_udfs::Host;

use super::discovery::for_discovery;
use super::file_name::{NameEnding, ending_of, format_of};
use super::files::SessionFiles;
use super::listing::Listing;
use super::text::{Dialect, StreamTable, TableReader, TextFormat, Typing};
use crate::urls::{is_on_web, shown};

#[derive(Debug)]
pub(super) struct PathTables {
    pub session: OnceLock<Weak<RwLock<SessionState>>>,
    pub files: Arc<SessionFiles>,
}

#[async_trait]
impl UrlTableFactory for PathTables {
    async fn try_new(&self, path: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        if !path.contains(['.', '/']) {
            return Ok(None);
        }
        let state = self.session.get().and_then(Weak::upgrade).map(|state| state.read().clone());
        let Some(state) = state else { return Ok(None) };
        let name = shown(path);
        let extension = match path.split_once(['?', '#']).filter(|_| is_on_web(path)) {
            Some((without_query, _)) => ending_of(without_query).extension,
            None => ending_of(path).extension,
        };
        let table = match self.text_reader(&extension, &state) {
            Some(reader) if StreamTable::can_read(path, &reader, &state).await? => {
                StreamTable::table(reader, vec![path.to_owned()], None).await
            }
            _ if extension == "xml" => self.read_xml(path, &state).await,
            None if is_on_web(path) && binary_format(&extension, &state).is_none() => {
                unknown_format(&name)
            }
            _ => self.listed(path, &name, &state).await,
        };
        table.map(Some)
    }
}

impl PathTables {
    async fn read_xml(&self, path: &str, state: &SessionState) -> Result<Arc<dyn TableProvider>> {
        slicesort_udfs::read_xml(path, self.files.clone(), state.task_ctx()).await
    }

    /// The reader for files with `extension`, if they are CSV or JSON.
    fn text_reader(&self, extension: &str, state: &SessionState) -> Option<Arc<TableReader>> {
        let csv = |delimiter| {
            let options = CsvOptions::default().with_delimiter(delimiter).with_has_header(true);
            Dialect::Csv {
                options: options.with_newlines_in_values(true).into(),
                has_delimiter: false,
            }
        };
        let dialect = match extension {
            "csv" => csv(b','),
            "tsv" => csv(b'\t'),
            "json" | "jsonl" | "ndjson" => Dialect::Json(Default::default()),
            _ => return None,
        };
        let (files, runtime) = (Arc::clone(&self.files), Arc::clone(state.runtime_env()));
        Some(Arc::new(TableReader { dialect, files, runtime }))
    }

    /// The table of the files that a store lists for `path`, which messages call `name`.
    async fn listed(
        &self,
        path: &str,
        name: &str,
        session: &SessionState,
    ) -> Result<Arc<dyn TableProvider>> {
        let state = for_discovery(session);
        let mut listing = Listing::of(path, &self.files, &state).await?;
        let is_known = |name: &str| format_of(name).is_some() || ending_of(name).extension == "tsv";
        let first = listing.first_with_data(is_known).cloned();
        let first = first
            .ok_or_else(|| plan_datafusion_err!("cannot read {name}: there is no such file"))?;
        let Listing { urls, files, .. } = &listing;
        let NameEnding { extension, suffix, .. } = ending_of(first.location.as_ref());
        if urls.len() > 1 && files.iter().any(|file| !file.location.as_ref().ends_with(suffix)) {
            return plan_err!("cannot read {name}: not all that it matches ends in `{suffix}`");
        }
        let text = self.text_reader(&extension, session);
        let text =
            text.map(|reader| TextFormat::new(reader, urls[0].object_store(), Typing::Exact));
        let format: Arc<dyn FileFormat> = match (&text, binary_format(&extension, &state)) {
            (Some(text), _) => Arc::new(text.clone()),
            (_, Some(binary)) => binary,
            _ if extension == "xml" => return self.read_xml(path, session).await,
            _ => return unknown_format(name),
        };
        let has_data = |file: &ObjectMeta| file.size > 0 || text.is_some();
        listing.files.retain(|file| file.location.as_ref().ends_with(suffix) && has_data(file));
        listing.warning(name, suffix).await.into_iter().for_each(|text| self.files.warn(text));
        let Listing { urls, store, files } = listing;
        let mut schema = format.infer_schema(&state, &store, &files).await?;
        if urls.len() > 1 {
            // Any file may lack a column.
            let fields = schema.fields().iter().map(|field| (**field).clone().with_nullable(true));
            schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        }
        let config = ListingTableConfig::new_with_multi_paths(urls)
            .with_listing_options(ListingOptions::new(format).with_file_extension(suffix));
        let config = config.infer_partitions_from_path(&state).await?;
        if matches!(&*extension, "parquet" | "pq") {
            // A file may repeat the columns that its folders name.
            let folders = config.options.iter().flat_map(|options| &options.table_partition_cols);
            let is_own = |field: &&FieldRef| folders.clone().all(|(name, _)| name != field.name());
            let fields: Vec<_> = schema.fields().iter().filter(is_own).cloned().collect();
            schema = Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone()));
        }
        let config = config.with_schema(schema);
        let table: Arc<dyn TableProvider> = Arc::new(ListingTable::try_new(config)?);
        Ok(text.iter().fold(table, |table, text| text.with_warnings(table)))
    }
}

/// The format of files with `extension`, if they are Parquet or Arrow.
fn binary_format(extension: &str, state: &SessionState) -> Option<Arc<dyn FileFormat>> {
    match extension {
        "parquet" | "pq" => {
            Some(Arc::new(ParquetFormat::new().with_options(state.default_table_options().parquet)))
        }
        "arrow" | "arrows" | "feather" | "ipc" => Some(Arc::new(ArrowFormat)),
        _ => None,
    }
}

fn unknown_format(name: &str) -> Result<Arc<dyn TableProvider>> {
    plan_err!(
        "cannot tell the format of {name}; use CREATE EXTERNAL TABLE ... STORED AS, or read_xml"
    )
}
