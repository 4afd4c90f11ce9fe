//! Sorts XML, JSON and nested tables that are larger than memory. The output is the input's bytes in another order.
//!
//! ```
//! use slicesort::{Input, Options, Output};
//!
//! let xml = r#"<staff><person id="10"/><person id="9"/></staff>"#;
//! let options = Options::new().by("person => @id number");
//! let mut sorted = Vec::new();
//! slicesort::sort(Input::bytes("staff.xml", xml), Output::writer(&mut sorted), &options)?;
//! assert_eq!(sorted, br#"<staff><person id="9"/><person id="10"/></staff>"#);
//! # Ok::<(), slicesort::Error>(())
//! ```
//!
//! Each function is one job of the command line, and blocks until it is done. To run the
//! operators inside a DataFusion session of your own, see [`sql`] and [`operators`].

#![warn(clippy::missing_errors_doc)]

pub mod archive;
#[doc(hidden)]
pub mod cli;
mod cluster;
mod data;
mod diff;
mod error;
mod export;
mod input;
mod input_format;
mod interrupt;
mod job;
mod memory;
mod merge;
pub mod operators;
mod options;
mod output;
mod remote;
mod report;
mod runtime_env;
mod slices;
mod sort;
pub mod sql;
pub mod store;
mod threads;
mod threeway;
mod unfinished;
mod urls;

pub use diff::{diff, patch};
pub use error::{Error, ErrorKind, Result};
pub use export::{diff_rows, export, schema};
pub use input::Input;
pub use input_format::InputFormat;
pub use interrupt::Interrupt;
pub use memory::default_memory;
pub use merge::{merge, merge_with_base, update};
pub use options::{DiffFormat, OnError, Options, Unknown};
pub use output::Output;
pub use report::{
    ChangeCounts, FileReport, InputReport, Location, Phase, ProcessorTime, Progress, Report, Stage,
    Task,
};
pub use slices::{shred, shred_sorted, stitch};
pub use slicesort_compare::merge::{Conflict, OnConflict};
pub use slicesort_operators::nested::{Codec, Format, Mixed, SourceColumn, Types};
pub use sort::{check, sort, sort_in_place};
pub use unfinished::discard_unfinished_outputs;
