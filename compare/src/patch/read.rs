//! Reading a file of changes, and checking each by itself.

use std::borrow::Cow;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, new_null_array};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Int64Type};
use datafusion_common::Result;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use serde::Deserialize;
use slicesort_common::catch_decoder_panic;
use slicesort_common::packing::Dewey;
use slicesort_common::{quoted, truncate_and_release};
use slicesort_engine::Failure;
use slicesort_engine::external::{Driver, RowSorter};
use slicesort_engine::parquet_file::ParquetFile;
use slicesort_operators::Document;
use slicesort_rules::data::DataPath;
use slicesort_rules::{PathStep, local_name};
use slicesort_xml::{Limits, decompressed, is_char, is_name_char};

use super::{PatchRefusal, PatchRequest};
use crate::diff::{Change, ChangeCounts, DATA_VERSION, Op, VERSIONS};

/// A change's values may be long, and the reader counts its batches in rows.
const PARQUET_BATCH_ROWS: usize = 4;

/// A change as its file has it.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ChangeLine<'a> {
    v: i64,
    #[serde(borrow)]
    op: Cow<'a, str>,
    #[serde(borrow)]
    path: Cow<'a, str>,
    old: Option<Cow<'a, str>>,
    new: Option<Cow<'a, str>>,
    after: Option<Cow<'a, str>>,
    xml: Option<bool>,
}

/// The changes that have been read.
pub(super) struct Requests<'a> {
    /// A request to the document node for each change, in order of line.
    pub rows: RowSorter<'a>,
    pub counts: ChangeCounts,
    refusal: &'a PatchRefusal,
    limits: Limits,
    /// The changes are to be applied to JSON.
    is_for_json: bool,
}

/// Reads `changes`, which are JSON Lines or Parquet, and may be compressed.
pub(super) fn read<'a>(
    changes: Document,
    is_for_json: bool,
    temp_dir: &Path,
    refusal: &'a PatchRefusal,
    driver: &'a Driver,
) -> Result<Requests<'a>> {
    let (name, input) = changes.into_parts();
    let cannot_read = |error| Failure::io(format!("cannot read {name}"), error);
    let limits = Limits::for_memory(driver.scratch.budget().limit_bytes());
    let (input, window_bytes) = decompressed(input, &limits).map_err(cannot_read)?;
    let memory = driver.scratch.reservation("the decompressor");
    memory.resize_here(window_bytes)?;

    let mut requests = Requests {
        rows: RowSorter::new(driver),
        counts: ChangeCounts::default(),
        refusal,
        limits,
        is_for_json,
    };
    let (mut input, mut start) = (BufReader::with_capacity(64 << 10, input), Vec::new());
    input.by_ref().take(4).read_to_end(&mut start).map_err(cannot_read)?;
    let mut input = start.chain(input);
    if start == b"PAR1" {
        let cannot_copy =
            |error| Failure::io(format!("cannot copy {name} to {}", temp_dir.display()), error);
        let mut copy = tempfile::tempfile_in(temp_dir).map_err(cannot_copy)?;
        let bytes = io::copy(&mut input, &mut copy).map_err(cannot_copy)?;
        requests.read_parquet(&ParquetFile::new(
            format!("the temporary copy of {name}"),
            copy,
            bytes,
        ))?;
        return Ok(requests);
    }
    // Escapes can make a line much longer than its values.
    let (max_bytes, mut line) = (3 * limits.max_token_bytes + (1 << 20), Vec::new());
    for number in 1.. {
        truncate_and_release(&mut line, 0);
        match input
            .by_ref()
            .take(max_bytes as u64)
            .read_until(b'\n', &mut line)
            .map_err(cannot_read)?
        {
            0 => break,
            bytes if bytes == max_bytes => {
                return Err(refusal.at(number, limits.too_long("a value in this change")));
            }
            _ => requests.read_line(
                number,
                line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line).trim_ascii(),
            )?,
        }
    }
    Ok(requests)
}

impl Requests<'_> {
    fn read_line(&mut self, number: u64, json: &[u8]) -> Result<()> {
        #[derive(Deserialize)]
        struct OnlyVersion {
            v: i64,
        }
        let error = match serde_json::from_slice(json) {
            _ if json.is_empty() => return Ok(()),
            Ok(line) if json[0] == b'{' => return self.add(number, &line),
            outcome => outcome.err(),
        };
        let message = match (json, serde_json::from_slice(json), error) {
            ([b'{', ..], Ok(OnlyVersion { v }), _) if !is_known(v) => other_version(v),
            ([0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] | [b'{', 0, ..] | [0, b'{', ..], ..) => "this is UTF-16; save the changes as UTF-8".to_owned(),
            ([b'{', ..], _, Some(error)) => {
                let cause = error.to_string();
                let cause = cause.rsplit_once(" at line ").map_or(&*cause, |(cause, _)| cause);
                format!("this line is no change: {cause}, at byte {}", error.column())
            }
            ([b'<', ..], ..) => "this is XML; the old document comes first, and then the changes".to_owned(),
            _ => "expected a JSON object on each line, or Parquet; write the changes with `diff --format jsonl`".to_owned(),
        };
        Err(self.refusal.at(number, message))
    }

    fn read_parquet(&mut self, file: &ParquetFile) -> Result<()> {
        let name = &self.refusal.file;
        let damaged =
            |cause: &str| format!("{name} is not a table of changes, or it is damaged: {cause}");
        let unreadable = |cause: String| file.read_error_or(Failure::Stored(damaged(&cause)));
        // The Parquet reader panics at some kinds of damage.
        fn guarded<T, E: ToString>(
            damaged: impl Fn(&str) -> String,
            read: impl FnOnce() -> Result<T, E>,
        ) -> Result<T, String> {
            let cause = "it cannot be decoded";
            catch_decoder_panic(damaged(cause), read)
                .ok_or(cause)?
                .map_err(|error| error.to_string())
        }
        let open = || {
            ParquetRecordBatchReaderBuilder::try_new(file.clone())?
                .with_batch_size(PARQUET_BATCH_ROWS)
                .build()
        };
        let (mut batches, mut number) = (guarded(damaged, open).map_err(unreadable)?, 0);
        columns_of(&RecordBatch::new_empty(arrow::array::RecordBatchReader::schema(&batches)))
            .map_err(unreadable)?;
        while let Some(batch) =
            guarded(damaged, || batches.next().transpose()).map_err(unreadable)?
        {
            let [v, op, path, old, new, after, xml] = &columns_of(&batch).map_err(unreadable)?;
            for row in 0..batch.num_rows() {
                let [op, path, old, new, after] = [op, path, old, new, after].map(|column| {
                    column
                        .is_valid(row)
                        .then(|| Cow::Borrowed(column.as_string::<i32>().value(row)))
                });
                let v = if v.is_valid(row) { v.as_primitive::<Int64Type>().value(row) } else { 0 };
                let xml = xml.is_valid(row).then(|| xml.as_boolean().value(row));
                number += 1;
                self.add(
                    number,
                    &ChangeLine {
                        v,
                        op: op.unwrap_or_default(),
                        path: path.unwrap_or_default(),
                        old,
                        new,
                        after,
                        xml,
                    },
                )?;
            }
        }
        Ok(())
    }

    fn add(&mut self, number: u64, line: &ChangeLine) -> Result<()> {
        let change = check(line, self.is_for_json)
            .and_then(|change| change.check_size(&self.limits).map(|()| change))
            .map_err(|message| self.refusal.at(number, message))?;
        self.counts.count(change.op);
        let request = PatchRequest { line: number, followed: 0, change };
        self.rows.push(Dewey::root().then(&[number]).bytes(), |out| request.pack(out))
    }
}

/// The seven columns of a change, cast to the types that are read. A tool may have saved them in others.
fn columns_of(batch: &RecordBatch) -> Result<[ArrayRef; 7], String> {
    let column = |name: &str, wanted: DataType| match batch.column_by_name(name) {
        None if ["v", "op", "path"].contains(&name) => Err(format!("it has no column `{name}`")),
        None => Ok(new_null_array(&wanted, batch.num_rows())),
        Some(found) => cast_with_options(
            found,
            &wanted,
            &CastOptions { safe: false, ..CastOptions::default() },
        )
        .map_err(|error| format!("in the column `{name}`: {error}")),
    };
    let [op, path, old, new, after] =
        ["op", "path", "old", "new", "after"].map(|name| column(name, DataType::Utf8));
    Ok([
        column("v", DataType::Int64)?,
        op?,
        path?,
        old?,
        new?,
        after?,
        column("xml", DataType::Boolean)?,
    ])
}

fn is_known(version: i64) -> bool {
    VERSIONS.map(i64::from).contains(&version)
}

fn other_version(version: i64) -> String {
    let [first, .., last] = VERSIONS;
    format!(
        "this change has version {version}, but this slicesort reads versions {first} to {last}; use a newer slicesort"
    )
}

/// The change on `line`, if that has the fields which its operation needs. The error is a message.
fn check<'a>(line: &'a ChangeLine, is_for_json: bool) -> Result<Change<'a>, String> {
    if !is_known(line.v) {
        return Err(other_version(line.v));
    }
    let op = Op::named(&line.op).ok_or_else(|| {
        format!("`op` is insert, delete, update or move, not {}", quoted(&*line.op))
    })?;
    let is_json = line.v == i64::from(DATA_VERSION);
    if is_json != is_for_json {
        let [own, other] = if is_json { ["JSON", "XML"] } else { ["XML", "JSON"] };
        return Err(format!("this is a change to {own}, and the document is {other}"));
    }
    let split_last =
        |path| if is_json { DataPath::split_last(path) } else { PathStep::split_last(path) };
    let (parent, last) = split_last(&line.path).map_err(|error| error.to_string())?;
    let step = (!is_json)
        .then(|| PathStep::split_first(last))
        .transpose()
        .map_err(|error| error.to_string())?;
    let (step, is_xml) = (step.map(|(step, _)| step), line.xml.unwrap_or(false));
    let has_place =
        matches!(op, Op::Insert | Op::Move) && !step.as_ref().is_some_and(PathStep::is_attribute);
    for (field, is_given, is_needed, is_allowed) in [
        ("old", line.old.is_some(), matches!(op, Op::Delete | Op::Update), false),
        ("new", line.new.is_some(), matches!(op, Op::Insert | Op::Update), false),
        ("after", line.after.is_some(), op == Op::Move, has_place),
        ("xml", is_xml, false, op == Op::Update && step.as_ref().is_some_and(PathStep::is_element)),
    ] {
        if is_given != is_needed && !(is_given && is_allowed) {
            return Err(format!(
                "this {} {} `{field}`",
                op.name(),
                if is_needed { "needs" } else { "takes no" }
            ));
        }
    }
    step.map_or(Ok(()), |step| check_for_xml(op, &step, line))?;
    let after = match line.after.as_deref() {
        None | Some("") => line.after.as_deref(),
        Some(after) => match split_last(after).map_err(|error| error.to_string())? {
            (above, sibling) if above == parent && !sibling.starts_with("/@") => Some(sibling),
            _ => {
                return Err(format!(
                    "`after` must be the path of a sibling, and so start with {}",
                    quoted(parent)
                ));
            }
        },
    };
    let [old, new] =
        [&line.old, &line.new].map(|value| value.as_deref().map(|value| value.as_bytes().into()));
    Ok(Change {
        op,
        path: line.path.as_bytes(),
        old,
        new,
        after: after.map(str::as_bytes),
        is_xml,
        is_keyed: line.v != i64::from(VERSIONS[0]),
        is_json,
    })
}

/// Checks what XML asks of a change whose last step is `step`.
fn check_for_xml(op: Op, step: &PathStep, line: &ChangeLine) -> Result<(), String> {
    if op == Op::Move && !step.is_element() {
        return Err("only an element can move".to_owned());
    }
    if let Some(xml) = line.new.as_deref().filter(|_| op == Op::Insert && step.is_element()) {
        let written = xml
            .trim_start()
            .trim_start_matches('<')
            .split(|c| !is_name_char(c))
            .next()
            .unwrap_or_default();
        if local_name(written.as_bytes()) != local_name(step.name.as_bytes()) {
            return Err(format!(
                "`new` must be the element {} that the path names",
                quoted(step.name)
            ));
        }
    }
    if let Some(illegal) = line.new.iter().flat_map(|new| new.chars()).find(|c| !is_char(*c)) {
        return Err(format!("`new` holds U+{:04X}, which XML does not allow", u32::from(illegal)));
    }
    Ok(())
}
