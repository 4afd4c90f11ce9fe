//! Composes SliceSort by hand in a DataFusion session, and prints the plan with its metrics.
//!
//! ```text
//! cargo run --example operators
//! ```

use std::fs::File;
use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::error::Result;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::physical_plan::display::DisplayableExecutionPlan;
use datafusion::physical_plan::{ExecutionPlan, collect};
use datafusion::prelude::{SessionConfig, SessionContext};
use slicesort::operators::{
    Budget, Document, RankExec, RankJoinExec, Rules, Scratch, ShredExec, ShredOptions,
    SliceSortExec, Slices, StitchExec, Table, document_mapping,
};

const STAFF: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/staff.xml");
const MEMORY_BYTES: usize = 64 << 20;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    // The operators count their memory in the session's pool, and find their threads in a `Scratch`.
    let runtime = RuntimeEnvBuilder::new().with_memory_limit(MEMORY_BYTES, 1.0).build_arc()?;
    let scratch =
        Scratch::try_new(Budget::new(MEMORY_BYTES, 2), &runtime.memory_pool, std::env::temp_dir())?;
    let session =
        SessionContext::new_with_config_rt(SessionConfig::new().with_extension(scratch), runtime);
    let context = session.task_ctx();

    // Without collapsing, every element is a row, as in the paper.
    let options = ShredOptions::new(Rules::parse(["employee => @ID number", "name(), @name"])?)
        .with_collapse_bytes(0);
    let shred = ShredExec::new(Document::new("staff.xml", File::open(STAFF)?), options);
    let slices = Slices::collect(Arc::new(shred), &context).await?;

    // Top down, each level is sorted under the ranks of the one above, and ranks its own parents.
    let share = 1.0 / slices.levels().len() as f64;
    let mut levels: Vec<Arc<dyn ExecutionPlan>> = Vec::new();
    let mut mapping = document_mapping(&context)?;
    for (level, slice) in slices.into_iter().enumerate() {
        levels.push(Arc::new(
            sorted(slice.rows, mapping.clone(), StitchExec::INPUT_COLUMNS)?.with_share(share),
        ));
        let ranked =
            RankExec::try_new(Arc::new(sorted(slice.parents, mapping, RankExec::INPUT_COLUMNS)?))?;
        let by_id = Arc::new(SliceSortExec::try_new(Arc::new(ranked))?);
        mapping = Table::collect(&format!("mapping {level}"), by_id, &context).await?;
    }

    let stitch = Arc::new(StitchExec::try_new(levels)?);
    let mut xml = Vec::new();
    for batch in collect(stitch.clone(), context).await? {
        xml.extend(batch["xml"].as_binary::<i32>().iter().flatten().flatten());
    }
    let xml = String::from_utf8(xml)?;
    assert!(
        xml.find("ID=\"323\"") < xml.find("ID=\"1203\"") && xml.find("Coast") < xml.find("North")
    );
    println!("{xml}\n{}", DisplayableExecutionPlan::with_metrics(&*stitch).indent(false));
    Ok(())
}

fn sorted(rows: Table, mapping: Table, columns: &[&str]) -> Result<SliceSortExec> {
    SliceSortExec::try_new(Arc::new(RankJoinExec::try_new(rows.scan(), mapping.scan(), columns)?))
}

#[test]
fn runs() {
    main().unwrap();
}
