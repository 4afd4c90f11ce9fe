//! The built product, as its users meet it.

mod api;
mod conformance;
mod failures;
mod in_place;
mod inputs;
mod interruptions;
mod messages;
mod ordering;
mod real_files;
mod slices;
mod support;
