//! From options by name to the library's.

use std::ffi::{OsStr, OsString};
use std::str::FromStr;

use slicesort::cli::choices::{
    CODECS, Choices, DIFF_FORMATS, INPUT_FORMATS, MIXED, ON_ERROR, SIDES, SOURCES, TABLE_FORMATS,
    TYPES, UNKNOWN,
};
use slicesort::{DiffFormat, Options};

use crate::errors::NativeError;

/// Names and values as the command line would have them. A flag that is off is left out.
pub type NamedOptions = Vec<(String, OsString)>;

pub fn parse(settings: NamedOptions) -> Result<Options, NativeError> {
    settings.iter().try_fold(Options::new(), |options, (name, value)| set(options, name, value))
}

fn set(options: Options, name: &str, value: &OsStr) -> Result<Options, NativeError> {
    let text = &*value.to_string_lossy();
    let size = || {
        slicesort::cli::parse_size(text)
            .map_err(|advice| NativeError::usage(format!("{name} cannot be {text:?}; {advice}")))
    };
    Ok(match name {
        "memory" => options.memory(size()?),
        "threads" => options.threads(count(name, text)?),
        "temp_dir" => options.temp_dir(value),
        "cluster" => options.cluster(text),
        "tasks" => options.tasks(count(name, text)?),
        "explain" => options.explain(true),

        "dtd" => options.dtd(value),
        "max_depth" => options.max_depth(count(name, text)?),
        "max_expansion" => options.max_expansion(count(name, text)?),
        "collapse" => options.collapse(size()?),

        "by" => options.by(text),
        "rules" => options.rules(value)?,
        "depth" => options.depth(count(name, text)?),
        "preset" => options.preset(text)?,
        "sort_mixed" => options.sort_mixed(true),
        "sort_members" => options.sort_members(true),
        "input_format" => options.input_format(choose(name, text, INPUT_FORMATS)?),

        "cluster_size" => options.cluster_size(size()?),
        "shared_tags" => options.shared_tags(count(name, text)?),

        "rows" => options.rows(text),
        "schema" => options.schema(value),
        "carry" => options.carry(text),
        "source" => options.source(choose(name, text, SOURCES)?),
        "rescue" => options.rescue(true),
        "all_text" => options.all_text(true),
        "attribute_prefix" => options.attribute_prefix(text),
        "text_column" => options.text_column(text),
        "column" => options.column(text),
        "xsd" => options.xsd(value),
        "extend" => options.extend(value),
        "unknown" => options.unknown(choose(name, text, UNKNOWN)?),
        "ignore_namespaces" => options.ignore_namespaces(true),
        "types" => options.types(choose(name, text, TYPES)?),
        "null" => options.null(text),
        "trim" => options.trim(true),
        "mixed" => options.mixed(choose(name, text, MIXED)?),
        "child_order" => options.child_order(true),
        "nested_rows" => options.nested_rows(true),
        "xml_below" => options.xml_below(count(name, text)?),

        "recursive" => options.recursive(true),
        "files_from" => options.files_from(value),
        "concatenated" => options.concatenated(true),
        "lenient" => options.lenient(true),
        "encoding" => options.encoding(text),
        "on_error" => options.on_error(choose(name, text, ON_ERROR)?),
        "max_errors" => options.max_errors(count(name, text)?),
        "max_unpacking" => options.max_unpacking(count(name, text)?),
        "rejects" => options.rejects(value),
        "report" => options.report(value),

        "format" => options.format(choose(name, text, TABLE_FORMATS)?),
        "compression" => options.compression(choose(name, text, CODECS)?),
        "row_group_size" => options.row_group_size(size()?),
        "max_file_size" => options.max_file_size(size()?),
        "tables" => options.tables(true),
        "partition_by" => options.partition_by(text),

        "ordered" => options.ordered(true),
        "comments" => options.comments(true),
        "ignore_space" => options.ignore_space(true),
        "ignore" => options.ignore(text),
        "tolerance" => options.tolerance(text.parse().map_err(NativeError::internal)?),
        "canonical" => options.canonical(true),
        "diff_format" => options.diff_format(choose("format", text, DIFF_FORMATS)?),
        "color" => options.diff_format(DiffFormat::ColoredText),
        "summary" => options.diff_format(DiffFormat::Summary),

        "on_conflict" => options.on_conflict(choose(name, text, SIDES)?),
        "keep_order" => options.keep_order(true),
        "keep_keyless" => options.keep_keyless(true),
        "like_git" => options.like_git(true),
        "sorted" => options.sorted(true),
        _ => return Err(NativeError::internal(format_args!("there is no option {name}"))),
    })
}

fn count<T: FromStr>(name: &str, text: &str) -> Result<T, NativeError> {
    text.parse()
        .map_err(|_| NativeError::usage(format!("{name} must be a count from 0, not {text}")))
}

pub fn choose<T: Copy>(name: &str, text: &str, choices: Choices<T>) -> Result<T, NativeError> {
    choices.iter().find(|(known, _)| *known == text).map(|(_, value)| *value).ok_or_else(|| {
        let known: Vec<_> = choices.iter().map(|(known, _)| format!("{known:?}")).collect();
        NativeError::usage(format!("{name} must be one of {}, not {text:?}", known.join(", ")))
    })
}
