//! The built product, as its users meet it.

mod agreement;
mod api;
mod archive_files;
mod archive_versions;
mod canonical;
#[cfg(feature = "cluster")]
mod cluster;
mod commits;
mod conformance;
mod diff_changes;
mod diff_output;
mod export_files;
mod export_properties;
mod export_rows;
mod export_schemas;
mod export_warnings;
mod failures;
mod ignored_options;
mod in_place;
mod indentation;
mod inputs;
mod interruptions;
mod keyed_paths;
mod load;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod memory;
mod merge_three_way;
mod merge_union;
mod messages;
mod ordering;
mod patching;
mod paths;
mod plans;
#[cfg(debug_assertions)]
mod portable;
mod read_errors;
mod real_files;
mod remote;
mod slices;
mod sql_command;
mod sql_copy;
mod sql_declared_xml;
mod sql_files;
mod sql_forests;
mod sql_logic;
mod sql_mistyped;
mod sql_orphans;
mod sql_pruning;
mod sql_text;
mod store;
mod support;
mod tables;
mod untidy;
mod updating;
mod writing;
