//! Warning of a query that orders, compares or aggregates a text column of numbers or dates.
//!
//! Such a column is **mistyped**, and a table tells which of its own are. [`uses`] finds the expressions of a plan whose
//! order matters, and [`lineage`] follows each down to the table. An explicit cast ends the trail.

mod lineage;
mod table;
mod uses;

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::plan_datafusion_err;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::config::ConfigOptions;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::AnalyzerRule;
pub use lineage::mistyped_in;
pub use table::{with_mistyped, without_mistyped};

use crate::Host;

/// Adds the rule that warns. It comes before type coercion, whose casts would look like the user's
/// own.
pub(crate) fn register(builder: &mut SessionStateBuilder, host: Arc<dyn Host>) {
    builder.analyzer().get_or_insert_default().rules.insert(0, Arc::new(WarnOfMistyped(host)));
}

/// Adds to an `error` about a text argument the cause of each mistyped column of `tables` that the
/// `statement` names. A function such as `sum` refuses text before there is a plan to check.
pub(crate) fn explain_refusal(
    error: DataFusionError,
    statement: &str,
    tables: &[Arc<dyn TableProvider>],
) -> DataFusionError {
    let is_separator = |c: char| !c.is_alphanumeric() && c != '_';
    let words_of = |text: &str| -> Vec<String> {
        text.split(is_separator).filter(|word| !word.is_empty()).map(str::to_lowercase).collect()
    };
    let words = words_of(statement);
    let is_named = |name: &String| words_of(name).iter().all(|word| words.contains(word));
    let columns = tables.iter().flat_map(|table| table::mistyped_of(&**table));
    let mut causes: Vec<_> = columns
        .filter(|one| one.column.names.iter().all(is_named))
        .map(|one| one.warning())
        .collect();
    causes.sort_unstable();
    causes.dedup();
    let message = error.find_root().message().into_owned();
    if causes.is_empty() || !message.contains("Utf8") {
        return error;
    }
    // Around this sentence, DataFusion lists every signature and calls it a bug of its own.
    let refusal = message.find("No function matches").map_or(&message[..], |start| {
        message[start..].split(". You might").next().unwrap_or_default()
    });
    plan_datafusion_err!("{refusal}; {}", causes.join("; "))
}

/// The analyzer rule that warns of mistyped columns, and changes no plan.
#[derive(Debug)]
struct WarnOfMistyped(Arc<dyn Host>);

impl AnalyzerRule for WarnOfMistyped {
    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let mut warnings = Vec::new();
        plan.apply_with_subqueries(|node| {
            for used in uses::compared_in(node)? {
                for warning in lineage::mistyped_under(&used, node).iter().map(|one| one.warning())
                {
                    if !warnings.contains(&warning) {
                        warnings.push(warning);
                    }
                }
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        warnings.into_iter().for_each(|warning| self.0.warn(warning));
        Ok(plan)
    }

    fn name(&self) -> &str {
        "slicesort_warn_of_mistyped"
    }
}
