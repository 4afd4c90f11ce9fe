//! The built product, as its users meet it.

mod api;
mod archive_files;
mod archive_versions;
mod canonical;
#[cfg(feature = "cluster")]
mod cluster;
mod conformance;
mod diff_changes;
mod diff_output;
mod export_files;
mod export_properties;
mod export_rows;
mod export_schemas;
mod export_warnings;
mod failures;
mod in_place;
mod inputs;
mod interruptions;
mod merge_three_way;
mod merge_union;
mod messages;
mod object_stores;
mod ordering;
mod patching;
mod real_files;
mod slices;
mod sql_command;
mod sql_declared_xml;
mod sql_files;
mod sql_forests;
mod sql_logic;
mod sql_mistyped;
mod store;
mod support;
mod tables;
mod updating;
