//! Stitching: from sorted levels back to a document, in pre-order.
//!
//! Each level is in the order in which its rows appear in the output, and each row says how many
//! children it has. So the walk only ever asks for the next row of the level that it is at.
//!
//! Memory: one batch of each level, which the level's sort has counted, and the `tail` of each open
//! element.

mod walk;

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion_common::Result;
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_expr::OrderingRequirements;
use datafusion_physical_plan::execution_plan::EmissionType;
use datafusion_physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet};
use datafusion_physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::TryStreamExt;
use slicesort_engine::Failure;
use slicesort_engine::columns::{CHILDREN, KEY, ORDER, PAYLOAD, TAIL, XML, require, schema_of};
use slicesort_engine::plan::{self, common_plan_methods};
use slicesort_engine::spill::Scratch;
use walk::{LevelWalk, Pause};

/// Walks its inputs, one for each level, and emits the document.
///
/// The output has one binary column, `xml`. Its values in order are the document, in UTF-8.
///
/// # Example
///
/// ```
/// # use std::sync::Arc;
/// # use datafusion_execution::{TaskContext, config::SessionConfig};
/// # use datafusion_physical_plan::collect;
/// # use slicesort_engine::spill::{Budget, Scratch};
/// # use arrow::array::AsArray;
/// # use slicesort_operators::*;
/// # use slicesort_rules::Rules;
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let (context, budget) = (TaskContext::default(), Budget::new(64 << 20, 2));
/// # let scratch = Scratch::try_new(budget, context.memory_pool(), std::env::temp_dir())?;
/// # let context = Arc::new(context.with_session_config(SessionConfig::new().with_extension(scratch)));
/// let xml = "<r><b><y/><x/></b><a><z/></a></r>";
/// let options = ShredOptions::new(Rules::parse(["name()"])?).with_collapse_bytes(0);
/// let shred = ShredExec::new(Document::new("a.xml", xml.as_bytes()), options);
/// let slices = Slices::collect(Arc::new(shred), &context).await?;
///
/// // Levels that nothing has sorted give the document back as it was.
/// let stitch = StitchExec::try_new(slices.into_iter().map(|slice| slice.rows.scan()).collect())?;
/// let pieces = collect(Arc::new(stitch), context).await?;
/// assert_eq!(pieces[0]["xml"].as_binary::<i32>().value(0), xml.as_bytes());
/// # Ok(()) }
/// ```
#[derive(Debug)]
pub struct StitchExec {
    levels: Vec<Arc<dyn ExecutionPlan>>,
    keeps_units: bool,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl StitchExec {
    /// The columns that each input must have.
    pub const INPUT_COLUMNS: &[&str] = &[CHILDREN, PAYLOAD, TAIL];

    /// A plan that stitches `levels`, of which the first is the root's.
    ///
    /// # Errors
    ///
    /// If a level lacks one of [`Self::INPUT_COLUMNS`].
    pub fn try_new(levels: Vec<Arc<dyn ExecutionPlan>>) -> Result<Self> {
        Self::with_units(levels, false)
    }

    /// The columns that each input must have for units to be kept.
    pub(crate) const UNIT_COLUMNS: &[&str] = &[CHILDREN, PAYLOAD, TAIL, KEY];
    /// The length of the number after a unit's key.
    pub(crate) const PIECE_BYTES: usize = size_of::<u32>();

    /// If it `keeps_units`, the root's children come apart, each as pieces of an `order` and a
    /// `payload`. The order is the child's key and the piece's number.
    pub(crate) fn with_units(
        levels: Vec<Arc<dyn ExecutionPlan>>,
        keeps_units: bool,
    ) -> Result<Self> {
        let (input, output): (_, &[_]) = match keeps_units {
            true => (Self::UNIT_COLUMNS, &[ORDER, PAYLOAD]),
            false => (Self::INPUT_COLUMNS, &[XML]),
        };
        for level in &levels {
            require(&level.schema(), input)?;
        }
        let properties = plan::properties(schema_of(output), EmissionType::Incremental);
        Ok(Self { levels, keeps_units, properties, metrics: ExecutionPlanMetricsSet::new() })
    }
}

impl DisplayAs for StitchExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "StitchExec: levels={}", self.levels.len())
    }
}

impl ExecutionPlan for StitchExec {
    common_plan_methods!();

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        self.levels.iter().collect()
    }

    fn required_input_ordering(&self) -> Vec<Option<OrderingRequirements>> {
        self.levels.iter().map(|level| plan::present_order(&**level)).collect()
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self::with_units(children, self.keeps_units)?))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let scratch = Scratch::of(&context)?;
        let levels = self.levels.iter().map(|level| plan::execute_in_order(level, &context));
        let mut levels = levels.collect::<Result<Vec<_>>>()?;
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let (time, schema) = (baseline.elapsed_compute().clone(), self.schema());
        let mut walk =
            LevelWalk::new(levels.len(), scratch.budget().block_bytes(), self.keeps_units);

        Ok(plan::stream(self.schema(), baseline, |mut output| async move {
            let memory = scratch.reservation("the ends of the open elements");
            loop {
                // Copying one block takes less time than handing it to a worker would.
                let pause = scratch
                    .times()
                    .serial("stitch", || (time.timer(), walk.advance(&scratch)).1)?;
                memory.resize(walk.memory_bytes()).await?;
                if let Pause::Needs(level) = pause {
                    let batch = match levels.get_mut(level) {
                        Some(batches) => next_rows(batches).await?,
                        None => None,
                    };
                    walk.supply(level, &batch.ok_or_else(|| mismatch(level, "fewer"))?);
                    continue;
                }
                if let Some(columns) = walk.take_output() {
                    output.emit(RecordBatch::try_new(Arc::clone(&schema), columns)?).await;
                }
                if pause == Pause::Done {
                    break;
                }
            }
            for (level, batches) in levels.iter_mut().enumerate() {
                if walk.has_unread_rows(level) || next_rows(batches).await?.is_some() {
                    return Err(mismatch(level, "more").into());
                }
            }
            Ok(())
        }))
    }
}

async fn next_rows(batches: &mut SendableRecordBatchStream) -> Result<Option<RecordBatch>> {
    batches.try_filter(|batch| std::future::ready(batch.num_rows() > 0)).try_next().await
}

fn mismatch(level: usize, how_many: &str) -> Failure {
    Failure::Stored(format!(
        "level {level} has {how_many} rows than the level above it has children"
    ))
}
