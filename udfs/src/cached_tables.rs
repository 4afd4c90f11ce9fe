//! Opening each table of a statement once, however often the statement is planned.
//!
//! To open a table may be to read it through, or to use up a pipe.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{
    CatalogProvider, CatalogProviderList, SchemaProvider, TableFunctionArgs, TableFunctionImpl,
    TableProvider,
};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, TableType, lit};

/// Tables by the parts of their name, or by their function's name and arguments.
type TablesByKey = HashMap<Vec<Expr>, Arc<dyn TableProvider>>;

/// The tables that one statement has opened.
#[derive(Debug, Clone, Default)]
pub(crate) struct CachedTables(Arc<Mutex<TablesByKey>>);

impl CachedTables {
    /// A copy of `state` whose catalogs and table functions keep their tables here.
    pub fn attach(&self, state: &SessionState) -> SessionState {
        let (mut copy, tables) = (state.clone(), self.clone());
        let catalogs = Cached { inner: Arc::clone(state.catalog_list()), path: Vec::new(), tables };
        for (name, function) in state.table_functions() {
            copy.register_udtf(name, catalogs.child(name, Arc::clone(function.function())));
        }
        copy.register_catalog_list(Arc::new(catalogs));
        copy
    }

    pub fn all(&self) -> Vec<Arc<dyn TableProvider>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).values().cloned().collect()
    }

    pub fn schemas(&self) -> Vec<SchemaRef> {
        self.all().iter().map(|table| table.schema()).collect()
    }
}

/// A catalog list, a catalog, a schema or a table function that remembers the tables it has given.
#[derive(Debug)]
struct Cached<T: ?Sized> {
    inner: Arc<T>,
    /// The names that lead here, with which the key of each table begins.
    path: Vec<Expr>,
    tables: CachedTables,
}

impl<T: ?Sized> Cached<T> {
    fn key(&self, last: &[Expr]) -> Vec<Expr> {
        [&self.path, last].concat()
    }

    /// Wraps `inner`, which this one has under `name`, so that it shares the cache.
    fn child<U: ?Sized>(&self, name: &str, inner: Arc<U>) -> Arc<Cached<U>> {
        Arc::new(Cached { inner, path: self.key(&[lit(name)]), tables: self.tables.clone() })
    }

    fn get(&self, name: &[Expr]) -> Option<Arc<dyn TableProvider>> {
        self.tables.0.lock().unwrap_or_else(PoisonError::into_inner).get(&self.key(name)).cloned()
    }

    fn insert(&self, name: &[Expr], table: Arc<dyn TableProvider>) -> Arc<dyn TableProvider> {
        let mut tables = self.tables.0.lock().unwrap_or_else(PoisonError::into_inner);
        Arc::clone(tables.entry(self.key(name)).or_insert(table))
    }
}

impl CatalogProviderList for Cached<dyn CatalogProviderList> {
    fn register_catalog(
        &self,
        name: String,
        catalog: Arc<dyn CatalogProvider>,
    ) -> Option<Arc<dyn CatalogProvider>> {
        self.inner.register_catalog(name, catalog)
    }

    fn catalog_names(&self) -> Vec<String> {
        self.inner.catalog_names()
    }

    fn catalog(&self, name: &str) -> Option<Arc<dyn CatalogProvider>> {
        Some(self.child(name, self.inner.catalog(name)?))
    }
}

impl CatalogProvider for Cached<dyn CatalogProvider> {
    fn schema_names(&self) -> Vec<String> {
        self.inner.schema_names()
    }

    fn schema(&self, name: &str) -> Option<Arc<dyn SchemaProvider>> {
        Some(self.child(name, self.inner.schema(name)?))
    }
}

#[async_trait]
impl SchemaProvider for Cached<dyn SchemaProvider> {
    fn owner_name(&self) -> Option<&str> {
        self.inner.owner_name()
    }

    fn table_names(&self) -> Vec<String> {
        self.inner.table_names()
    }

    async fn table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        let key = [lit(name)];
        match self.get(&key) {
            None => Ok(self.inner.table(name).await?.map(|table| self.insert(&key, table))),
            known => Ok(known),
        }
    }

    async fn table_type(&self, name: &str) -> Result<Option<TableType>> {
        self.inner.table_type(name).await
    }

    fn table_exist(&self, name: &str) -> bool {
        self.inner.table_exist(name)
    }
}

impl TableFunctionImpl for Cached<dyn TableFunctionImpl> {
    fn call_with_args(&self, args: TableFunctionArgs) -> Result<Arc<dyn TableProvider>> {
        let call = args.exprs();
        match self.get(call) {
            Some(table) => Ok(table),
            None => Ok(self.insert(call, self.inner.call_with_args(args)?)),
        }
    }
}
