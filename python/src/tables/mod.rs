//! Tables in and out, lazily.
//!
//! A [`Query`] is a plan in a session of its own, which gives it its own memory limit. Each reading
//! [runs](running) the plan anew. What reads it is Arrow's C stream interface, another DataFusion
//! session over FFI, or one of our own sessions, which also [import](import) other libraries' streams.

mod import;
mod provider;
mod running;
mod stream;
mod turns;

use std::collections::HashMap;
use std::process;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use arrow::ffi::FFI_ArrowSchema;
use arrow::ffi_stream::FFI_ArrowArrayStream;
use datafusion::catalog::TableProvider;
use datafusion::common::TableReference;
use datafusion::datasource::MemTable;
use datafusion::execution::TaskContextProvider;
use datafusion::physical_expr::LexOrdering;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use datafusion::prelude::{DataFrame, SessionContext};
use datafusion_ffi::table_provider::FFI_TableProvider;
use import::{Import, StreamSource};
use provider::Provider;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use running::QueryRun;
use slicesort::sql::{DeferredQuery, Session, mistyped_in, with_mistyped};
use slicesort::{Interrupt, Options};
use turns::ExclusiveScans;

use crate::documents::PyInput;
use crate::errors::NativeError;
use crate::options::{self, NamedOptions};
use crate::wait::{ProgressRelay, complete};

/// A table that a query reads.
#[derive(Clone)]
pub struct InputTable(TableOrigin);

#[derive(Clone)]
enum TableOrigin {
    Own(Arc<PlannedQuery>),
    Foreign(Arc<StreamSource>),
}

impl<'a, 'py> FromPyObject<'a, 'py> for InputTable {
    type Error = PyErr;

    fn extract(table: Borrowed<'a, 'py, PyAny>) -> PyResult<Self> {
        Ok(Self(match table.cast::<Query>() {
            Ok(query) => TableOrigin::Own(Arc::clone(&query.get().0)),
            Err(_) => TableOrigin::Foreign(Arc::new(StreamSource::try_new(table.to_owned())?)),
        }))
    }
}

pub fn session(
    options: &Options,
    tables: Vec<(String, InputTable)>,
) -> Result<Session, NativeError> {
    let session = Session::new(options)?;
    let turns = Arc::new(ExclusiveScans::new(session.temp_dir().to_owned()));
    // SQL reads a name that is not in quotes in lower case.
    let lowered = tables.iter().map(|(name, table)| (name.to_lowercase(), table.clone()));
    let by_name: HashMap<_, _> = lowered.chain(tables.iter().cloned()).collect();
    for (name, InputTable(origin)) in by_name {
        let table: Arc<dyn TableProvider> = match origin {
            TableOrigin::Own(planned) => {
                let mistyped = mistyped_in(planned.frame.logical_plan());
                let provider = Provider { ordering: planned.ordering.clone(), planned };
                with_mistyped(Arc::new(provider), mistyped)
            }
            TableOrigin::Foreign(streams) => {
                Arc::new(Import { streams, turns: Arc::clone(&turns) })
            }
        };
        let name = TableReference::bare(name);
        session.context().register_table(name, table).map_err(NativeError::of_query)?;
    }
    Ok(session)
}

/// The last statement of a script, ready to be run any number of times.
#[pyclass(frozen, module = "slicesort._native")]
pub struct Query(Arc<PlannedQuery>);

struct PlannedQuery {
    session: Arc<Session>,
    frame: DataFrame,
    schema: SchemaRef,
    ordering: Option<LexOrdering>,
    watch: ProgressRelay,
    warn: Py<PyAny>,
    /// The warnings of the first planning. Each reading plans the query again.
    warned: Vec<String>,
    /// FFI keeps only a weak reference to this.
    context: Arc<SessionContext>,
    process: u32,
    /// Planning the script has run a statement with an effect, so it must not be planned again.
    has_written: bool,
}

impl Drop for PlannedQuery {
    /// Leaks the session in a forked process, which lacks the threads that dropping it would stop.
    fn drop(&mut self) {
        if self.process != process::id() {
            std::mem::forget((Arc::clone(&self.session), self.frame.clone()));
        }
    }
}

impl PlannedQuery {
    /// Passes progress and new warnings to their Python callbacks.
    fn tell(&self, py: Python<'_>) -> PyResult<()> {
        self.watch.show(py)?;
        self.new_warnings().try_for_each(|warning| self.warn.call1(py, (warning,)).map(drop))
    }

    fn new_warnings(&self) -> impl Iterator<Item = String> {
        self.session.take_warnings().into_iter().filter(|warning| !self.warned.contains(warning))
    }
}

/// The order of `plan`, if it is one of columns that another session can tell by their names.
fn ordering_of(plan: &Arc<dyn ExecutionPlan>) -> Option<LexOrdering> {
    let schema = plan.schema();
    let is_unique = |column: &Column| {
        schema.fields().iter().filter(|field| field.name() == column.name()).count() == 1
    };
    let ordering = plan.output_ordering()?;
    let is_plain = ordering.iter().all(|term| term.expr.downcast_ref().is_some_and(is_unique));
    (is_plain && plan.output_partitioning().partition_count() == 1).then(|| ordering.clone())
}

#[pymethods]
impl Query {
    #[new]
    fn new(
        py: Python<'_>,
        script: String,
        tables: Vec<(String, InputTable)>,
        documents: Vec<PyInput>,
        settings: NamedOptions,
        progress: Option<Py<PyAny>>,
        warn: Py<PyAny>,
    ) -> PyResult<Self> {
        let (watch, interrupt) = (ProgressRelay::new(progress), Interrupt::new());
        let options = watch.observe(options::parse(settings)?).interrupt(interrupt.clone());
        let (session, DeferredQuery { frame, plan, report }) =
            complete(py, &watch, &interrupt, move || {
                let session = session(&options, tables)?;
                documents.into_iter().for_each(|document| document.add_to(&session));
                let deferred = session.defer(&script)?;
                Ok((Arc::new(session), deferred))
            })?;
        let planned = PlannedQuery {
            context: Arc::new(SessionContext::clone(session.context())),
            warned: session.take_warnings(),
            session,
            frame,
            schema: plan.schema(),
            ordering: ordering_of(&plan),
            watch,
            warn,
            process: process::id(),
            // A `COPY` and an `INSERT` give a row with their count.
            has_written: report.phases.iter().any(|phase| phase.rows > 0),
        };
        planned.tell(py)?;
        planned
            .warned
            .iter()
            .try_for_each(|warning| planned.warn.call1(py, (warning,)).map(drop))?;
        Ok(Self(Arc::new(planned)))
    }

    fn has_written(&self) -> bool {
        self.0.has_written
    }

    /// Each column's name and type.
    fn columns(&self) -> Vec<(String, String)> {
        let fields = self.0.schema.fields().iter();
        fields.map(|field| (field.name().clone(), field.data_type().to_string())).collect()
    }

    /// Runs the query, and gives a query over its rows in memory, and their count.
    fn collect(&self, py: Python<'_>) -> PyResult<(Self, usize)> {
        let (mut running, mut batches) = (QueryRun::of_all(&self.0), Vec::new());
        while let Some(batch) = running.wait(py)?? {
            batches.push(batch);
        }
        let PlannedQuery { session, schema, ordering, warn, context, .. } = &*self.0;
        let rows = batches.iter().map(|batch| batch.num_rows()).sum();
        let mistyped = mistyped_in(self.0.frame.logical_plan());
        let frame = MemTable::try_new(Arc::clone(schema), vec![batches]).and_then(|table| {
            session.context().read_table(with_mistyped(Arc::new(table), mistyped))
        });
        let planned = PlannedQuery {
            session: Arc::clone(session),
            frame: frame.map_err(NativeError::of_query)?,
            schema: Arc::clone(schema),
            ordering: ordering.clone(),
            watch: ProgressRelay::new(None),
            warn: warn.clone_ref(py),
            warned: Vec::new(),
            context: Arc::clone(context),
            process: process::id(),
            has_written: false,
        };
        Ok((Self(Arc::new(planned)), rows))
    }

    fn arrow_schema<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        let schema = FFI_ArrowSchema::try_from(&*self.0.schema);
        let schema = schema.map_err(|error| NativeError::of_query(error.into()))?;
        PyCapsule::new_with_value(py, schema, c"arrow_schema")
    }

    /// The rows as an Arrow stream. Nothing runs until the first batch is asked for, since some
    /// readers open a stream just for its schema.
    fn arrow_stream<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        let stream = FFI_ArrowArrayStream::new(Box::new(QueryRun::of_all(&self.0)));
        PyCapsule::new_with_value(py, stream, c"arrow_array_stream")
    }

    fn table_provider<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        let provider = Arc::new(Provider { planned: Arc::clone(&self.0), ordering: None });
        let context: Arc<dyn TaskContextProvider> = self.0.context.clone();
        let provider = FFI_TableProvider::new(provider, false, None, &context, None);
        PyCapsule::new_with_value(py, provider, c"datafusion_table_provider")
    }
}
