//! Documents kept on disk between jobs.
//!
//! An [`archive`] holds all versions of a document in one table. A [`store`] holds one document in
//! pages that can be read and changed alone.

pub mod archive;
pub mod store;
