//! Reading the documents of an export, as far as its schema needs.

use std::sync::Arc;
use std::time::Instant;

use datafusion_common::{DataFusionError, Result};
use datafusion_physical_plan::ExecutionPlan;
use datafusion_physical_plan::metrics::Time;
use futures::TryStreamExt;
use futures::future::OptionFuture;
use futures::stream::FuturesOrdered;
use slicesort_common::quoted;
use slicesort_engine::columns::{Columns, PAYLOAD};
use slicesort_engine::spill::{Scratch, Table, TableBuilder, batch_bytes};

use super::columns::Findings;
use super::{Export, PreparedRows};
use crate::delivery::{Delivery, InputTable, TrialFactory};
use crate::events::{EventOptions, WantedNames};
use crate::nested::cutter::{CutOptions, NoRows};
use crate::nested::dictionary::EventDictionary;
use crate::nested::infer::{InferenceScope, PathTree};
use crate::nested::inline::RowTrials;
use crate::nested::rows::RowsExec;
use crate::nested::schema::ColumnOrigin;
use crate::nested::warnings;
use crate::nested::write::TableOrder;
use crate::shred::EventsExec;
use crate::{Document, Pipeline, ShredExec, ShredOptions, StitchExec};

impl Export {
    /// Reads the documents as far as the schema needs. Unless it `keeps_rows`, only the schema of
    /// the result is of use.
    pub(super) async fn read(
        &mut self,
        pipeline: &mut Pipeline,
        documents: Vec<Document>,
        shredding: ShredOptions,
        keeps_rows: bool,
    ) -> Result<PreparedRows> {
        let events = self.begin_reading(&shredding);
        let mut dictionary = EventDictionary::new(Arc::clone(&events));
        let (rules, shredding, mut levels) =
            (shredding.rules().clone(), shredding.with_events(events), Vec::new());
        let in_order: Arc<dyn ExecutionPlan> = if rules.is_empty() || documents.is_empty() {
            Arc::new(EventsExec::new(documents, shredding))
        } else {
            let shred = ShredExec::of_several(documents, shredding.clone());
            let (slices, mut findings) =
                pipeline.shred_to_sort(shred, StitchExec::INPUT_COLUMNS).await?;
            if slices.levels().is_empty() {
                Arc::new(EventsExec::new(Vec::new(), shredding))
            } else {
                self.warnings.append(&mut findings.warnings);
                levels = pipeline.sort_levels(slices, StitchExec::INPUT_COLUMNS).await?;
                Arc::new(StitchExec::try_new(levels.clone())?)
            }
        };
        let options = CutOptions {
            carries: self.carries(),
            typing: self.typing.clone(),
            no_rows: self.no_rows(),
        };
        let trailer =
            options.carries.iter().cloned().map(ColumnOrigin::Carried).collect::<Vec<_>>();
        let cutter = Arc::new(RowsExec::new(in_order, dictionary.clone(), options));
        let (mut rows, mut carried) = (Arc::clone(&cutter) as Arc<dyn ExecutionPlan>, Vec::new());

        // Rows have to wait only for a schema, or for carried values that may come after them.
        let schema = if keeps_rows && self.is_schema_known() && trailer.is_empty() {
            self.complete_schema(None)?
        } else {
            let started = Instant::now();
            let (table, paths) = Self::store_and_infer(
                pipeline,
                Arc::clone(&rows),
                &mut dictionary,
                self.scope(),
                keeps_rows,
            )
            .await?;
            match &levels[..] {
                [] => pipeline.finish_output("read", started, &[&rows]),
                levels => {
                    pipeline.finish_output("stitch", started, &levels.iter().collect::<Vec<_>>())
                }
            }
            pipeline.count_spills_of(&table);
            pipeline.explain("rows", &*rows);
            (rows, carried) = (table.scan(), cutter.take_carried());
            self.warn(warnings::of_delivery(&dictionary.events, self.pattern.is_none()));
            self.complete_schema(Some(Findings {
                paths: paths.into_seen(),
                dictionary: &dictionary,
                carried: &carried,
            }))?
        };
        let order = TableOrder::of(&rules, &self.rows, &schema);
        Ok(PreparedRows { schema, rows, cutter, dictionary, carried, trailer, order })
    }

    /// The options of the events of a new reading, which the export's report will be about.
    fn begin_reading(&mut self, shredding: &ShredOptions) -> Arc<EventOptions> {
        let (inputs, options) = (Arc::<InputTable>::default(), self.options.delivery.clone());
        let trials = options.skips_bad.then(|| -> Arc<dyn TrialFactory> {
            Arc::new(RowTrials {
                rows: self.rows.clone(),
                has_inner_rows: self.has_inner_rows(),
                shredding: shredding.clone(),
                cutting: CutOptions {
                    carries: self.carries(),
                    typing: self.typing.clone(),
                    no_rows: None,
                },
                needs_finite: self.needs_finite,
                schema: self.checked_schema().map(Arc::new),
            })
        });
        let delivery = Delivery {
            options,
            inputs: Arc::clone(&inputs),
            trials,
            rejects: Arc::clone(&self.rejects),
        };
        self.inputs = Arc::clone(&inputs);
        Arc::new(EventOptions {
            delivery: Some(Arc::new(delivery)),
            has_inner_rows: self.has_inner_rows(),
            keeps_outside: !self.carries().is_empty(),
            wanted_children: self.wanted_children(),
            ..EventOptions::new(self.rows.clone(), inputs)
        })
    }

    /// The names of the rows' children that have to be read, unless all do.
    fn wanted_children(&self) -> Option<WantedNames> {
        let options = &self.options;
        let needs_all = |names: &WantedNames| {
            options.rescues || options.keeps_child_order || names.has(&options.style().text_column)
        };
        let is_down = |origin: &ColumnOrigin| matches!(origin, ColumnOrigin::Path(_));
        match &self.given {
            _ if self.has_inner_rows() || options.extends_schema => None,
            Some(_) => self.checked_schema()?.wanted_children(),
            None if self.picks.iter().any(|picked| is_down(&picked.origin)) => None,
            None => options.wanted_names.clone().filter(|names| !needs_all(names)),
        }
    }

    /// Runs `row_cutter` to its end. Stores the rows if it `keeps_rows`, and gathers their paths,
    /// within `scope`, from several batches at once.
    pub(super) async fn store_and_infer(
        pipeline: &Pipeline,
        row_cutter: Arc<dyn ExecutionPlan>,
        dictionary: &mut EventDictionary,
        scope: InferenceScope,
        keeps_rows: bool,
    ) -> Result<(Table, PathTree)> {
        let scratch = Scratch::of(pipeline.context())?;
        let budget = scratch.budget();
        let max_tasks = budget.tasks(16 * budget.block_bytes());
        let memory = scratch.reservation("inferring the schema");
        let mut table = TableBuilder::standalone("rows".to_owned(), row_cutter.schema());
        let infers = !scope.is_empty();
        let mut paths = PathTree::new(Arc::new(scope));

        let (mut batches, mut tasks, mut has_more) =
            (pipeline.execute(row_cutter)?, FuturesOrdered::new(), true);
        while has_more {
            let batch = batches.try_next().await?;
            let is_usual =
                batch.as_ref().is_some_and(|batch| batch_bytes(batch) <= 4 * budget.block_bytes());
            has_more = batch.is_some();
            if dictionary.refresh() {
                paths.learn_names(&dictionary.names);
            }
            if let Some(batch) = batch {
                let (mut found, rows) = (paths.empty_like(), batch.bytes(PAYLOAD).clone());
                let inferring = scratch.run(&Time::new(), move || {
                    if infers {
                        found.add_rows(&rows)?;
                    }
                    Ok(found)
                });
                let keeping = keeps_rows.then(|| table.start_storing(batch, &scratch));
                tasks.push_back(async move {
                    Ok::<_, DataFusionError>((
                        inferring.await?,
                        OptionFuture::from(keeping).await.transpose()?,
                    ))
                });
            }
            while tasks.len() > if is_usual { max_tasks } else { 0 }
                && let Some((found, kept)) = tasks.try_next().await?
            {
                let found_bytes = found.memory_bytes();
                paths.merge(&found.into_seen())?;
                kept.into_iter().try_for_each(|kept| table.push_stored(kept, &scratch))?;
                memory
                    .grow_to(
                        paths.memory_bytes() + max_tasks * (found_bytes + budget.block_bytes()),
                    )
                    .await?;
            }
        }
        Ok((table.finish()?, paths))
    }

    /// What to say if there is no row. That is an error only if the columns have to be inferred.
    pub(super) fn no_rows(&self) -> Option<NoRows> {
        const NO_CHILDREN: &str =
            "the root has no child elements to make rows of, and --rows names no others";
        let is_error =
            self.options.schema.is_none() && self.options.xsd.is_none() && !self.is_schema_known();
        let message = match &self.pattern {
            Some(pattern) => format!("--rows {} matched no element", quoted(pattern)),
            None => is_error.then(|| NO_CHILDREN.to_owned())?,
        };
        Some(NoRows { message, is_error })
    }
}
