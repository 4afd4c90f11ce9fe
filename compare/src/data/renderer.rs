//! Writing the renditions of JSON and of tables.

use std::hash::BuildHasher;
use std::sync::Arc;

use datafusion_common::Result;
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use futures::TryStreamExt;
use hashbrown::HashMap;
use slicesort_common::printable;
use slicesort_engine::external::Driver;
use slicesort_engine::plan::{self, Plan};
use slicesort_engine::sort::SortMetrics;
use slicesort_engine::spill::Scratch;
use slicesort_json::{push_canonical, push_literal, push_string};
use slicesort_operators::data::json::{JsonInput, JsonReader};
use slicesort_operators::data::table::for_each_row;
use slicesort_operators::data::{ComparedScope, DataComparison, DataOptions, Entered, explain};
use slicesort_operators::{ByteTable, Document, ShredOptions};
use slicesort_rules::data::{
    DataElement, DataKeys, DataResult, TOP_NAME, Value, ValueKind, push_content,
};
use slicesort_rules::{Key, Rules, SortRole, View, key_tests};
use slicesort_xml::{Compression, Encoding, Limits, XmlWriter, is_char};

use crate::tree::Comparison;
use crate::tree::rendition::*;

/// One side of a comparison of data.
#[derive(Debug)]
pub enum DataInput {
    /// JSON or JSON Lines.
    Json(Box<JsonInput>),
    /// The rows of a plan, after what messages call them.
    Table(String, Plan),
}

impl DataInput {
    /// What messages call the input.
    pub(crate) fn name(&self) -> Arc<str> {
        match self {
            Self::Json(input) => Arc::clone(input.document.name()),
            Self::Table(name, _) => name.as_str().into(),
        }
    }
}

/// How renditions are read into trees.
pub(crate) fn comparison_of_renditions(options: &DataOptions) -> Comparison {
    let rules = Rules::parse(["*[@k] => @k", "*[@kept] => keep"]).expect("the rules parse");
    let shredding = ShredOptions::new(rules).with_collapse_bytes(options.collapse_bytes);
    let mut comparison = Comparison::try_new(shredding.with_max_depth(options.max_depth + 2))
        .expect("no key is spelled");
    comparison.reads_data = true;
    ["*[@ignored]", "@spelling"]
        .into_iter()
        .try_fold(comparison, Comparison::ignoring)
        .expect("the patterns parse")
}

/// The renditions of the inputs of one job.
pub(crate) struct Renditions {
    pub documents: Vec<Document>,
    /// The first input is one array, whose items are the top elements.
    pub is_array: bool,
    /// How the first input is compressed.
    pub compression: Compression,
    /// The digest of the first input's text, if the form is canonical and the text is UTF-8.
    pub text_digest: Option<u128>,
}

enum OpenInput {
    Json(Box<JsonReader>),
    Table(String, SendableRecordBatchStream),
}

fn all_json(inputs: &[OpenInput], test: fn(&JsonReader) -> bool) -> bool {
    inputs.iter().all(|input| matches!(input, OpenInput::Json(reader) if test(reader)))
}

impl Renditions {
    /// Renders `inputs`. For a form that `is_canonical`, keys put members and plain items in order too.
    pub async fn new(
        inputs: Vec<DataInput>,
        comparison: &DataComparison,
        is_canonical: bool,
        context: &Arc<TaskContext>,
        metrics: &SortMetrics,
    ) -> Result<Self> {
        let (scratch, height, mut opened) =
            (Scratch::of(context)?, comparison.options.max_depth, Vec::new());
        for input in inputs {
            let options = comparison.options.clone();
            opened.push(match input {
                DataInput::Table(name, rows) => {
                    OpenInput::Table(name, plan::execute_in_order(&rows, context)?)
                }
                DataInput::Json(input) => {
                    let open = move |driver: &Driver| {
                        JsonReader::open(*input, is_canonical, &options, &driver.scratch)
                    };
                    OpenInput::Json(Driver::run(&scratch, metrics, 0, open).await?.into())
                }
            });
        }
        // An array is compared with an object as one value.
        let is_lone = all_json(&opened, |it| it.is_lone || it.is_array)
            && !all_json(&opened, |it| it.is_array);
        let (skips_nulls, is_array) =
            (!all_json(&opened, |_| true), all_json(&opened, |it| it.is_array));
        let mut all = Self {
            documents: Vec::new(),
            is_array,
            compression: Compression::None,
            text_digest: None,
        };
        for input in opened {
            let limits = Limits::for_memory(scratch.budget().limit_bytes());
            let scope =
                ComparedScope::new(comparison, is_lone, skips_nulls, limits.max_token_bytes);
            let renderer = match input {
                OpenInput::Json(mut reader) => {
                    let mut renderer = Renderer::new(&reader.name, scope, is_canonical, &scratch);
                    let render = move |_: &Driver| {
                        if is_lone && reader.is_array {
                            reader.take_whole()?;
                        }
                        let tag = if is_lone { ROOT } else { TOP };
                        reader.for_each_value(&mut |value| {
                            renderer.item(tag, &DataElement { name: TOP_NAME, value })
                        })?;
                        Ok((renderer, reader.compression, reader.text_digest()))
                    };
                    let renderer;
                    (renderer, all.compression, all.text_digest) =
                        Driver::run(&scratch, metrics, height, render).await?;
                    renderer
                }
                OpenInput::Table(name, mut batches) => {
                    let (mut renderer, mut count) =
                        (Renderer::new(&name, scope, is_canonical, &scratch), 0);
                    while let Some(batch) = batches.try_next().await? {
                        let (rows, outcome);
                        let render = move || {
                            let outcome = for_each_row(&batch, |value| {
                                renderer.item(TOP, &DataElement { name: TOP_NAME, value })
                            })?;
                            Ok((renderer, batch.num_rows(), outcome))
                        };
                        (renderer, rows, outcome) = scratch.run(&metrics.compute, render).await?;
                        outcome.map_err(|(row, error)| {
                            explain(
                                error,
                                &format!("{}: row {}", printable(&name), count + row + 1),
                                &limits,
                            )
                        })?;
                        count += rows;
                    }
                    renderer
                }
            };
            all.documents.push(renderer.finish()?);
        }
        Ok(all)
    }
}

/// Writes the rendition of one input.
struct Renderer {
    scope: ComparedScope,
    is_canonical: bool,
    /// All items of an array have one rule, so its keys tell them apart in a path.
    names_by_rules: bool,
    /// What names an item that no rule gives a key: `id`, and the `_id` of an export or of MongoDB.
    usual_keys: Vec<Key>,
    path_keys: DataKeys,
    xml: XmlWriter<'static>,
    written: ByteTable,
    scratch: Arc<Scratch>,
    /// Reused buffers.
    bytes: [Vec<u8>; 2],
}

impl Renderer {
    fn new(name: &str, scope: ComparedScope, is_canonical: bool, scratch: &Arc<Scratch>) -> Self {
        let mut last_steps = scope.cursor.rules.rules.iter().filter_map(|rule| rule.pattern.last());
        let (usual, mut xml) = (
            Rules::parse(["* => id, _id, _id/'$oid'"]).expect("the rule parses").for_data(),
            XmlWriter::default(),
        );
        xml.start(DOCUMENT);
        if scope.orders_children() {
            xml.attribute(ORDERED, b"");
        }
        Self {
            names_by_rules: last_steps.all(|step| step.filters.is_empty()),
            scope,
            is_canonical,
            usual_keys: usual.rules[0].naming_keys.to_vec(),
            path_keys: DataKeys::new(
                View::Path,
                0,
                Limits::for_memory(scratch.budget().limit_bytes()).max_token_bytes,
            ),
            xml,
            written: ByteTable::new(name),
            scratch: Arc::clone(scratch),
            bytes: Default::default(),
        }
    }

    fn finish(mut self) -> Result<Document> {
        self.xml.end();
        self.written.push(&self.xml.out, &self.scratch)?;
        Ok(Document::of_table(self.written.finish(&self.scratch)?, Some(Encoding::UTF_8)))
    }

    /// Writes a row or an item as the element `tag`.
    fn item(&mut self, tag: &'static [u8], item: &DataElement) -> DataResult {
        let entered = self.scope.enter(item)?;
        self.xml.start(tag);
        if tag != ROOT {
            self.identify(item, &entered)?;
        }
        self.content(item, TOP, entered.is_ignored)?;
        self.scope.leave();
        Ok(())
    }

    /// Writes the attributes that tell `item` from its siblings.
    fn identify(&mut self, item: &DataElement, entered: &Entered) -> DataResult {
        let (rules, mut key) =
            (Arc::clone(&self.scope.cursor.rules), std::mem::take(&mut self.bytes[0]));
        key.clear();
        key.extend((entered.rule.unwrap_or(usize::from(u16::MAX)) as u16).to_be_bytes());
        let mut has_key = match self.scope.cursor.govern(entered.rule, item, &mut key)? {
            SortRole::Sorted(rule) if self.names_by_rules => {
                self.name(NAMES[0], &rules.rules[rule as usize].naming_keys, item)?;
                true
            }
            role => matches!(role, SortRole::Sorted(_)),
        };
        if !has_key && item.value.kind() == ValueKind::Object {
            for (attribute, usual) in NAMES.into_iter().zip(0..) {
                let name: &[u8] = [&b"id"[..], b"_id"][usual];
                item.value.with_member(name, &mut |value| {
                    let is_ignored = self.scope.enter_member(&DataElement { name, value })?;
                    self.scope.leave_member(&DataElement { name, value });
                    if is_ignored {
                        return Ok(());
                    }
                    if self.is_canonical && !value.kind().is_container() {
                        push_content(value, &mut key)?;
                    }
                    let keys = std::mem::take(&mut self.usual_keys);
                    let named = if self.names_by_rules {
                        let usual =
                            usual + usize::from(usual == 1 && value.kind() == ValueKind::Object);
                        self.name(attribute, &keys[usual..=usual], item)
                    } else {
                        Ok(())
                    };
                    self.usual_keys = keys;
                    named
                })?;
            }
        } else if !has_key && self.is_canonical && !item.value.kind().is_container() {
            push_content(item.value, &mut key)?;
        }
        if !has_key && entered.is_ordered {
            self.xml.attribute(KEPT, b"");
        } else {
            has_key |= self.is_canonical;
        }
        if has_key {
            self.write_key(&key);
        }
        self.bytes[0] = key;
        Ok(())
    }

    /// Writes the tests that `item` passes under `keys` as `attribute`, if a step can spell them.
    fn name(&mut self, attribute: &'static [u8], keys: &[Key], item: &DataElement) -> DataResult {
        let values = &mut self.bytes[1];
        values.clear();
        self.path_keys.push(keys, 0..keys.len(), item, values)?;
        let tests =
            key_tests(keys, values).filter(|_| Key::texts_in(values).any(|text| text.is_some()));
        if let Some(tests) = tests.filter(|tests| is_plain_text(tests)) {
            self.xml.attribute(attribute, &tests);
        }
        Ok(())
    }

    fn write_key(&mut self, key: &[u8]) {
        let digits = key.iter().flat_map(|byte| [byte >> 4, byte & 15]);
        self.bytes[1].clear();
        self.bytes[1].extend(digits.map(|digit| b"0123456789abcdef"[usize::from(digit)]));
        self.xml.attribute(KEY, &self.bytes[1]);
    }

    /// Writes a member, after so many `namesakes`. Their order counts, since most parsers take the last.
    fn member(&mut self, member: &DataElement, namesakes: u32) -> DataResult {
        if self.scope.skips_nulls && member.value.kind() == ValueKind::Null {
            return Ok(());
        }
        self.xml.start(MEMBER);
        self.bytes[0].clear();
        push_string(member.name, &mut self.bytes[0]);
        self.xml.attribute(NAMES[0], &self.bytes[0]);
        if namesakes > 0 {
            self.write_key(&[member.name, &[0], &namesakes.to_be_bytes()].concat());
        } else if self.is_canonical {
            self.write_key(member.name);
        }
        let is_ignored = self.scope.enter_member(member)?;
        self.content(member, ITEM, is_ignored)?;
        self.scope.leave_member(member);
        Ok(())
    }

    /// Writes the rest of the open element, which is `element`. If that is an array, each item is a `tag`.
    fn content(
        &mut self,
        element: &DataElement,
        tag: &'static [u8],
        is_ignored: bool,
    ) -> DataResult {
        let DataElement { name, value } = *element;
        if is_ignored {
            self.xml.attribute(IGNORED, b"");
        }
        match value.kind() {
            ValueKind::Object => {
                self.xml.attribute(TYPE, OBJECT);
                let mut names = NameCounts::default();
                value.while_children(&mut |name, value| {
                    self.member(&DataElement { name, value }, names.add(name)).map(|()| true)
                })?;
            }
            ValueKind::Array => {
                self.xml.attribute(TYPE, ARRAY);
                if self.scope.orders_children() {
                    self.xml.attribute(ORDERED, b"");
                }
                value.while_children(&mut |_, value| {
                    self.item(tag, &DataElement { name, value }).map(|()| true)
                })?;
            }
            _ => self.scalar(value),
        }
        self.xml.end();
        if self.xml.out.len() >= 64 << 10 {
            self.written.push(&self.xml.out, &self.scratch)?;
            slicesort_common::truncate_and_release(&mut self.xml.out, 0);
        }
        Ok(())
    }

    fn scalar(&mut self, value: &dyn Value) {
        let [canonical, spelled] = &mut self.bytes;
        canonical.clear();
        push_canonical(value, spelled, canonical);
        spelled.clear();
        push_literal(value, spelled);
        if spelled != canonical && !self.is_canonical && is_plain_text(spelled) {
            self.xml.attribute(SPELLING, spelled);
        }
        self.xml.text(canonical);
    }
}

/// How often an object has had each name, by the name's hash.
#[derive(Default)]
struct NameCounts(HashMap<u64, u32>);

impl NameCounts {
    /// An object may be larger than memory, so only so many of its names are counted.
    const MAX_NAMES: usize = 4096;

    /// Counts `name`, and tells how often it has come before.
    fn add(&mut self, name: &[u8]) -> u32 {
        let hash = self.0.hasher().hash_one(name);
        if self.0.len() == Self::MAX_NAMES && !self.0.contains_key(&hash) {
            return 0;
        }
        let count = self.0.entry(hash).or_default();
        std::mem::replace(count, *count + 1)
    }
}

/// Whether XML can hold `text`, and one line can show it.
fn is_plain_text(text: &[u8]) -> bool {
    str::from_utf8(text).is_ok_and(|text| text.chars().all(|it| it >= ' ' && is_char(it)))
}
