//! Rows of bytes beyond memory. This crate knows nothing of XML.
//!
//! - [`spill`] shares out a job's memory and threads, and keeps tables that spill to Parquet.
//! - [`sort`] is the external merge sort of rows by their `order` bytes.
//! - [`external`] runs plain loops with many sorts in them, and keeps parallel output in order.
//! - [`plan`] has what the operators share as DataFusion plans, and [`columns`] their columns.
//! - [`manifest`] reads the JSON file whose replacement commits a folder.

mod batches;
pub mod columns;
mod disk;
mod error;
pub mod external;
pub mod manifest;
pub mod parquet_file;
pub mod plan;
pub mod sort;
pub mod spill;

pub use batches::{batch_value_bytes, compact_batch, compact_views, row_bytes, split_batch};
pub use disk::{check_written, write_file};
pub use error::{Failure, check_format, parquet_error};
