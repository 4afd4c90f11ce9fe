//! `CREATE EXTERNAL TABLE` for DataFusion's own formats, with our readers of CSV and JSON.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider, TableProviderFactory};
use datafusion::common::{internal_datafusion_err, plan_err};
use datafusion::config::ConfigFileType;
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::datasource::provider::DefaultTableFactory;
use datafusion::error::Result;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::CreateExternalTable;
use slicesort_common::quoted;
use slicesort_udfs::Host;

use super::discovery::for_discovery;
use super::files::SessionFiles;
use super::listing::Listing;
use super::text::{Dialect, StreamTable, TableReader, TextFormat, Typing};

#[derive(Debug)]
pub(super) struct FileTableFactory(Arc<SessionFiles>);

impl FileTableFactory {
    pub fn register(
        builder: SessionStateBuilder,
        files: &Arc<SessionFiles>,
    ) -> SessionStateBuilder {
        ["CSV", "JSON", "PARQUET", "ARROW"].into_iter().fold(builder, |builder, format| {
            builder.with_table_factory(format.to_owned(), Arc::new(Self(Arc::clone(files))))
        })
    }

    /// `command`, whose URLs DataFusion then takes as they are written.
    async fn with_exact_urls(
        &self,
        command: &CreateExternalTable,
        state: &SessionState,
    ) -> Result<CreateExternalTable> {
        let mut locations = Vec::new();
        for location in &command.locations {
            let is_url = crate::urls::is_url(self.0.locate(location));
            let urls = match is_url {
                true => Listing::urls_of(location, &self.0, state).await?,
                false => vec![ListingTableUrl::parse(location)?],
            };
            // With declared columns it would be an empty table. It may yet be written, so it is no error.
            let is_declared = !command.schema.fields().is_empty() && !command.unbounded;
            if let [url] = &urls[..]
                && is_declared
                && url.file_extension().is_some()
                && Listing::of_urls(urls.clone(), state).await?.files.is_empty()
            {
                self.0.warn(format!(
                    "there is no file at {}, so the table is empty",
                    quoted(location)
                ));
            }
            match is_url {
                true => locations.extend(urls.iter().map(|url| url.as_str().to_owned())),
                false => locations.push(location.clone()),
            }
        }
        Ok(CreateExternalTable { locations, ..command.clone() })
    }
}

#[async_trait]
impl TableProviderFactory for FileTableFactory {
    async fn create(
        &self,
        session: &dyn Session,
        command: &CreateExternalTable,
    ) -> Result<Arc<dyn TableProvider>> {
        let state = session.as_any().downcast_ref::<SessionState>();
        let state = state.ok_or_else(|| internal_datafusion_err!("a session has a state"))?;
        let (stock, mut listing) = (DefaultTableFactory::new(), for_discovery(state));
        let (Some(dialect), Some(first)) = (dialect_of(command, state)?, command.locations.first())
        else {
            return stock.create(&listing, &self.with_exact_urls(command, state).await?).await;
        };
        let (files, runtime) = (Arc::clone(&self.0), Arc::clone(state.runtime_env()));
        let reader = Arc::new(TableReader { dialect, files, runtime });
        if StreamTable::can_read(first, &reader, state).await? {
            if !command.table_partition_cols.is_empty() {
                return plan_err!("PARTITIONED BY needs a folder that can be listed");
            }
            return StreamTable::table(reader, command.locations.clone(), Some(command)).await;
        }
        let command = &self.with_exact_urls(command, state).await?;
        let root = ListingTableUrl::parse(&command.locations[0])?.object_store();
        let format = TextFormat::new(reader, root, Typing::DataFusion);
        listing.register_file_format(Arc::new(format.clone()), true)?;
        Ok(format.with_warnings(stock.create(&listing, command).await?))
    }
}

/// The dialect of the declared table, if that is CSV or JSON and is not unbounded.
fn dialect_of(command: &CreateExternalTable, state: &SessionState) -> Result<Option<Dialect>> {
    let has_option = |name: &str| command.options.keys().any(|key| key.eq_ignore_ascii_case(name));
    let options = |format| {
        let mut options = state.default_table_options();
        options.set_config_format(format);
        options.alter_with_string_hash_map(&command.options).map(|()| options)
    };
    Ok(match command.file_type.to_ascii_uppercase().as_str() {
        _ if command.unbounded || has_option("unbounded") => None,
        "CSV" if has_option("format.null_regex") => {
            return plan_err!(
                "null_regex is not supported; declare the column as text, and use nullif"
            );
        }
        "CSV" => {
            let (mut options, defaults) =
                (options(ConfigFileType::CSV)?.csv, &state.config_options().catalog);
            options.has_header.get_or_insert(defaults.has_header);
            options.newlines_in_values.get_or_insert(defaults.newlines_in_values);
            Some(Dialect::Csv {
                options: options.into(),
                has_delimiter: has_option("format.delimiter"),
            })
        }
        "JSON" => Some(Dialect::Json(options(ConfigFileType::JSON)?.json)),
        _ => None,
    })
}
