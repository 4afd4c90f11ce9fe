//! Warning of a query that orders, compares or aggregates a text column of numbers or dates.
//!
//! A table tells which of its columns are such. [`uses`] finds the expressions of a plan whose
//! order matters, and [`lineage`] follows each down to the table. An explicit cast ends the trail.

mod lineage;
mod table;
mod uses;

use std::sync::Arc;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::AnalyzerRule;
pub use lineage::mistyped_in;
pub use table::with_mistyped;
pub(crate) use table::without_mistyped;

use crate::Host;

/// The rule comes before type coercion, whose casts would look like the user's own.
pub(crate) fn register(builder: &mut SessionStateBuilder, host: Arc<dyn Host>) {
    builder.analyzer().get_or_insert_default().rules.insert(0, Arc::new(WarnOfMistyped(host)));
}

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
