//! Jobs that are spread over tasks against local ones, with no network between the tasks.

use std::collections::HashMap;
use std::io::{self, Cursor, Read, Write};
use std::ops::Range;
use std::sync::{Arc, Mutex};

use datafusion_common::{Result, exec_datafusion_err};
use datafusion_execution::config::SessionConfig;
use datafusion_physical_plan::ExecutionPlan;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use slicesort_common::Position;
use slicesort_engine::spill::Budget;
use slicesort_operators::distributed::{
    Cluster, OutputLayout, PartFile, Runner, Storage, StorageWriter, TaskAnswer,
};
use slicesort_operators::nested::{
    Codec, Export, ExportOptions, Format, OutputPiece, SourceColumn, TableLayout, WriteOptions,
};
use slicesort_operators::{Document, DocumentOrigin, SharedSource, ShredOptions};
use slicesort_xml::Compression;

use crate::documents;
use crate::harness::{KIB, by, document, run, sort};
use crate::model::RULES;
use crate::properties::{config, divisions};

const LINES: WriteOptions = WriteOptions {
    format: Format::JsonLines,
    codec: Codec::None,
    row_group_bytes: None,
    max_file_bytes: None,
};

#[derive(Clone, Default)]
struct Memory(Arc<Mutex<HashMap<String, Vec<u8>>>>);

struct Unfinished(Memory, String, Vec<u8>);

impl Storage for Memory {
    fn read(
        &self,
        path: &str,
        _: Option<&str>,
        bytes: Range<u64>,
    ) -> io::Result<Box<dyn Read + Send>> {
        let files = self.0.lock().unwrap();
        let file = files.get(path).ok_or(io::ErrorKind::NotFound)?;
        Ok(Box::new(Cursor::new(file[bytes.start as usize..bytes.end as usize].to_vec())))
    }

    fn create(&self, path: &str) -> io::Result<Box<dyn StorageWriter>> {
        Ok(Box::new(Unfinished(self.clone(), path.to_owned(), Vec::new())))
    }

    fn write_at(&self, _: &str, _: u64) -> io::Result<Box<dyn StorageWriter>> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn send_part(&self, url: &str, _: &str, number: usize, part: Vec<u8>) -> io::Result<String> {
        let name = format!("{url} {number}");
        self.0.lock().unwrap().insert(name.clone(), part);
        Ok(name)
    }

    fn remove(&self, path: &str) -> io::Result<()> {
        self.0.lock().unwrap().remove(path).map(drop).ok_or(io::ErrorKind::NotFound.into())
    }
}

impl Write for Unfinished {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.2.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl StorageWriter for Unfinished {
    fn finish(self: Box<Self>) -> io::Result<()> {
        let Self(Memory(files), path, bytes) = *self;
        assert!(files.lock().unwrap().insert(path, bytes).is_none());
        Ok(())
    }
}

/// Does the tasks in turn, and the first of each phase twice.
struct Here(Memory, Budget);

impl Runner for Here {
    fn run(&self, step: Vec<u8>, tasks: Vec<Vec<u8>>) -> Result<Vec<TaskAnswer>> {
        let work = |task: &Vec<u8>| {
            let storage = Arc::new(self.0.clone());
            let done = run(self.1, async |pipeline| {
                slicesort_operators::run_task(pipeline, storage, &step, task, None).await
            });
            done.map(|(reply, ..)| TaskAnswer { reply, executor: "here".to_owned() })
                .map_err(|error| exec_datafusion_err!("{error}"))
        };
        work(&tasks[0])?;
        tasks.iter().map(work).collect()
    }

    fn feed(
        &self,
        _: Vec<u8>,
        _: Arc<dyn ExecutionPlan>,
        _: &SessionConfig,
    ) -> Result<Option<Vec<TaskAnswer>>> {
        Ok(None)
    }
}

fn name_of(number: usize) -> String {
    if number == 0 { "x.xml".to_owned() } else { format!("x{number}.xml") }
}

fn cluster_with(inputs: &[String], budget: Budget, tasks: usize) -> (Cluster, Vec<Document>) {
    let memory = Memory::default();
    let documents = inputs.iter().enumerate().map(|(number, xml)| {
        let (name, bytes) = (name_of(number), xml.len() as u64);
        memory.0.lock().unwrap().insert(name.clone(), xml.clone().into());
        let source = SharedSource { path: name.clone(), name: name.clone(), bytes, version: None };
        document(&name, "").with_origin(DocumentOrigin::Shared(source))
    });
    let documents = documents.collect();
    let runner = Arc::new(Here(memory.clone(), budget));
    (Cluster::new(runner, Arc::new(memory), "temp".to_owned(), budget, Some(tasks)), documents)
}

fn text_of(parts: &[PartFile], cluster: &Cluster) -> String {
    let mut bytes = Vec::new();
    let take = |piece| {
        bytes.extend(piece);
        Ok(())
    };
    cluster.read_output(&OutputLayout::of(parts), take).unwrap();
    String::from_utf8(bytes).unwrap()
}

type Outcome = Result<(String, Option<Position>, Vec<String>), String>;

fn sort_here(xml: &str, options: ShredOptions) -> Outcome {
    let sorted = sort(xml, options, Budget::new(1 << 30, 1))?;
    Ok((sorted.xml, sorted.findings.disorder, sorted.findings.warnings))
}

fn sort_spread(xml: &str, options: ShredOptions, budget: Budget, tasks: usize) -> Outcome {
    let (cluster, mut documents) = cluster_with(&[xml.to_owned()], budget, tasks);
    let sorted = cluster.sort(documents.remove(0), options, Compression::None);
    let sorted = sorted.map_err(|error| error.strip_backtrace())?;
    Ok((text_of(&sorted.parts, &cluster), sorted.disorder, sorted.warnings))
}

fn some_rules(least: usize) -> impl Strategy<Value = ShredOptions> {
    let rules = subsequence(RULES.iter().map(|rule| rule.text).collect::<Vec<_>>(), least..4);
    let depth = select(vec![0, 1, 2, usize::MAX, usize::MAX, usize::MAX]);
    (rules, depth, prop::bool::weighted(0.2)).prop_map(|(rules, depth, sorts_mixed)| {
        by(&rules).with_depth(depth).with_sort_mixed(sorts_mixed)
    })
}

proptest! {
    #![proptest_config(config(200))]

    #[test]
    fn a_spread_sort_gives_the_bytes_and_findings_of_a_local_one(
        seed: u64,
        elements in prop_oneof![9 => 1..80usize, 1 => 80..800usize],
        options in prop_oneof![4 => some_rules(1), 1 => Just(by(&[]).or_default_rules())],
        division in divisions(),
        tasks in 1..12usize,
    ) {
        let xml = documents::random(seed, elements);
        let divided = options.clone().with_collapse_bytes(division.collapse_bytes).with_chunk_bytes(division.chunk_bytes);
        let expected = sort_here(&xml, options);
        prop_assert!(expected.is_ok());
        prop_assert_eq!(sort_spread(&xml, divided, division.budget, tasks), expected);
    }

    #[test]
    fn damage_anywhere_is_reported_as_a_local_sort_does(
        seed: u64,
        place: prop::sample::Index,
        damage in select(vec!["<", "</z>", "<z>", "&", "<!--", "]]>", "<![CDATA[", "\"", "<?", "\u{1}", "</r><r>", ""]),
        tasks in 2..9usize,
    ) {
        let mut xml = documents::random(seed, 40);
        let place = xml.floor_char_boundary(place.index(xml.len()));
        match damage {
            "" => xml.truncate(place),
            _ => xml.insert_str(place, damage),
        }
        let options = by(&["@k"]);
        prop_assert_eq!(sort_spread(&xml, options.clone(), Budget::new(1024 * KIB, 1), tasks), sort_here(&xml, options));
    }

    #[test]
    fn a_spread_export_gives_the_rows_of_a_local_one(
        seeds in prop::collection::vec(any::<u64>(), 1..4),
        rows in select(vec![None, Some("a"), Some("b"), Some("/r/a/b"), Some("/r"), Some("none")]),
        options in some_rules(0),
        has_sources: bool,
        tasks in 1..9usize,
    ) {
        let inputs: Vec<_> = seeds.iter().map(|seed| documents::random(*seed, 50)).collect();
        let sources = [SourceColumn::File, SourceColumn::Line, SourceColumn::Position, SourceColumn::Element];
        let source_columns: Vec<_> = sources.into_iter().filter(|_| has_sources).collect();
        let export = || {
            let (rows, source_columns) = (rows.map(str::to_owned), source_columns.clone());
            Export::try_new(ExportOptions { rows, source_columns, ..ExportOptions::default() }).unwrap()
        };
        let budget = Budget::new(32 * 1024 * KIB, 2);

        let (mut local, mut lines) = (export(), Vec::new());
        let documents = inputs.iter().enumerate().map(|(number, xml)| document(&name_of(number), xml.as_str()));
        let expected = run(budget, async |pipeline| {
            let prepared = local.prepare(pipeline, documents.collect(), options.clone()).await?;
            local.write(pipeline, prepared, &TableLayout::Nested, LINES, |piece| {
                if let OutputPiece::Bytes(bytes) = piece {
                    lines.extend_from_slice(&bytes);
                }
                Ok(())
            }).await
        });
        let expected = expected.map(|_| (String::from_utf8(lines).unwrap(), local.warnings));

        let ((cluster, documents), mut spread) = (cluster_with(&inputs, budget, tasks), export());
        let actual = spread.write_on(&cluster, documents, options, LINES, Compression::None, None);
        let actual = actual.map(|table| (text_of(&table.parts, &cluster), spread.warnings));
        match (actual.map_err(|error| error.strip_backtrace()), expected) {
            // The paths that are suggested in place of the pattern come from the first task.
            (Err(actual), Err(expected)) => prop_assert_eq!(actual.split(';').next(), expected.split(';').next()),
            (actual, expected) => prop_assert_eq!(actual, expected),
        }
    }
}

#[test]
fn markup_inside_comments_and_sections_is_never_taken_for_a_cut() {
    let decoys = "<a k='9'></a><b/>".repeat(40);
    let xml = format!(
        "<!DOCTYPE r [<!ENTITY e \"{decoys}\">]><r><a k='2'><![CDATA[{decoys}]]></a>\n<!--{decoys}-->\n<?p {decoys}?><a k='1'/></r>"
    );
    for tasks in [2, 3, 5, 8, 13, 40] {
        assert_eq!(
            sort_spread(&xml, by(&["@k"]), Budget::new(1 << 20, 1), tasks),
            sort_here(&xml, by(&["@k"]))
        );
    }
}

#[test]
fn one_giant_parent_with_one_repeated_key_is_shared_out_evenly() {
    let children: String =
        (0..20_000).map(|n| format!("<a k='{}' n='{n}'/>", u8::from(n % 50 == 0))).collect();
    let xml = format!("<r><small/><giant>{children}</giant></r>");
    let (cluster, mut documents) =
        cluster_with(std::slice::from_ref(&xml), Budget::new(4 << 20, 1), 8);
    let sorted = cluster.sort(documents.remove(0), by(&["a => @k"]), Compression::None).unwrap();
    assert_eq!(sorted.parts.len(), 8);
    assert!(
        sorted.parts.iter().all(|part| part.bytes <= 2 * xml.len() as u64 / 8),
        "{:?}",
        sorted.parts
    );
    assert!(text_of(&sorted.parts, &cluster) == sort_here(&xml, by(&["a => @k"])).unwrap().0);
}
