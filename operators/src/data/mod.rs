//! JSON, Parquet and Arrow, under the same rules as XML. Together they are called **data**.
//!
//! Both front ends show their values as [`Value`](slicesort_rules::data::Value)s, and share all that
//! reads those:
//!
//! | Module | Job |
//! |---|---|
//! | [`cursor`] | Follows the rules down a value, and gives each item its key. |
//! | [`families`] | Sorts the families that are in memory. |
//! | [`scope`] | Tells what counts in a comparison. |
//! | [`picker`] | Finds the rows of an export, and what tells them apart. |
//!
//! They differ in how they move things. [`json`] shreds bytes into slices, for the usual sort and
//! stitch. [`table`] takes the items of each list column in their new order, and sorts the rows whole.

mod cursor;
mod families;
pub mod json;
mod options;
mod picker;
mod row_changes;
mod rows;
mod scope;
pub mod table;

pub use cursor::{RuleCursor, RuleUse};
pub use options::{DataOptions, explain};
pub use picker::RowChoice;
pub use row_changes::changed_rows;
pub use rows::{DataSource, sorted_rows};
pub use scope::{ComparedScope, DataComparison, Entered};
