//! Nested values in SQL: `sort_nested`, `sort_table` and `diff_tables`.

mod sort_nested;
mod tables;

pub use sort_nested::sort_nested;
pub(crate) use tables::{FUNCTIONS, plan_call};
