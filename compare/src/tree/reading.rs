//! What counts as content, and what the trees of one job share.

use std::hash::{BuildHasher, Hasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use datafusion_common::DataFusionError;
use parking_lot::{Mutex, RwLock};
use siphasher::sip128::{Hasher128, SipHasher13};
use slicesort_common::{printable, quoted};
use slicesort_engine::spill::Scratch;
use slicesort_operators::ShredOptions;
use slicesort_operators::shred::RuleMatches;
use slicesort_rules::{Key, RuleError, Rules, Tolerance};
use slicesort_xml::{AttributeEdits, NamespaceScope, QName, Tag, is_name};

use super::TokenError;
use super::digest::digest;
use super::namespaces::Namespaces;
use super::node::{Node, Uri};

/// The namespace of the marks in a batch.
pub const BATCH_NAMESPACE: &[u8] = b"urn:slicesort";

/// What makes two documents equal, and two siblings the same thing.
#[derive(Debug, Clone)]
pub struct Comparison {
    /// The rules, the depth and the limits with which the documents are read.
    #[doc(hidden)]
    pub shredding: ShredOptions,
    pub(crate) is_ordered: bool,
    pub(super) counts_comments: bool,
    /// Each run of white space in a value counts as one space, and as none at its ends.
    pub(super) ignores_space: bool,
    pub(super) ignores: Vec<Ignore>,
    /// The trees that are not verbatim are batches.
    pub(crate) reads_batch: bool,
    /// The trees are [renditions](super::rendition) of JSON or tables.
    pub(crate) reads_data: bool,
    /// How far apart two numbers may be and still be equal in a diff.
    pub(crate) tolerance: Option<Tolerance>,
}

/// One `--ignore` pattern.
#[derive(Debug, Clone)]
pub(super) struct Ignore {
    text: String,
    /// One rule, whose pattern matches the elements that are ignored or whose attribute is.
    pub elements: Rules,
    pub attribute: Option<Box<[u8]>>,
}

impl Comparison {
    /// Compares by the rules and the depth of `shredding`.
    ///
    /// # Errors
    ///
    /// If `shredding` sorts mixed content, or has a key that depends on spelling, such as `size()`.
    pub fn try_new(shredding: ShredOptions) -> Result<Self, DataFusionError> {
        let refuse = |message: String| Err(DataFusionError::Plan(message));
        if shredding.sorts_mixed() {
            return refuse(
                "--sort-mixed does not apply here: the order of mixed content always counts".into(),
            );
        }
        if let Some(key) = shredding.rules().keys.iter().find(|key| key.depends_on_spelling()) {
            return refuse(format!(
                "the key {} depends on spelling, so it cannot be used to compare; `nodes()` can",
                quoted(&key.text)
            ));
        }
        let (is_ordered, counts_comments, ignores, reads_batch, reads_data, tolerance) =
            Default::default();
        Ok(Self {
            shredding,
            is_ordered,
            counts_comments,
            ignores_space: false,
            ignores,
            reads_batch,
            reads_data,
            tolerance,
        })
    }

    /// Makes the order of all siblings count.
    pub fn with_order(self, is_ordered: bool) -> Self {
        Self { is_ordered, ..self }
    }

    /// Makes comments count as content.
    pub fn with_comments(self, counts_comments: bool) -> Self {
        Self { counts_comments, ..self }
    }

    /// Reads each value with its white space collapsed, so that wrapping it anew is no change.
    #[doc(hidden)]
    pub fn with_space_ignored(self, ignores_space: bool) -> Self {
        Self { ignores_space, ..self }
    }

    /// Makes a diff pass over numbers that are no further apart than `tolerance`.
    #[doc(hidden)]
    pub fn with_tolerance(self, tolerance: Option<Tolerance>) -> Self {
        Self { tolerance, ..self }
    }

    /// Whether two texts that differ are still equal, as numbers within the tolerance.
    pub(crate) fn tolerates(&self, old: &[u8], new: &[u8]) -> bool {
        self.tolerance.as_ref().is_some_and(|tolerance| tolerance.covers(old, new))
    }

    /// Leaves out the elements `a/b`, their attribute `a/b/@c`, or every element's `@c`.
    ///
    /// # Errors
    ///
    /// If `pattern` does not parse.
    pub fn ignoring(mut self, pattern: &str) -> Result<Self, RuleError> {
        let (elements, attribute) = match pattern.trim().rsplit_once('@') {
            Some(("" | "//", name)) if is_name(name) => ("*", Some(name)),
            Some((before, name)) if is_name(name) && before.ends_with('/') => {
                (&before[..before.len() - 1], Some(name))
            }
            _ => (pattern, None),
        };
        self.ignores.push(Ignore {
            text: pattern.to_owned(),
            elements: Rules::of_pattern(elements)
                .map_err(|error| error.about("--ignore pattern"))?,
            attribute: attribute.map(|name| name.as_bytes().into()),
        });
        Ok(self)
    }
}

/// What the trees of one job share: the [`Comparison`], the key of their digests, and their
/// namespaces.
pub struct Reading {
    /// What counts as content.
    pub comparison: Comparison,
    /// The job's memory, threads and spill files.
    pub scratch: Arc<Scratch>,
    pub(super) key: SipHasher13,
    pub(super) digests_text: bool,
    pub(super) max_folded_bytes: usize,
    /// For each rule, whether its records are folded.
    folding_rules: Vec<bool>,
    namespaces: RwLock<Namespaces>,
    pub(super) matches: Mutex<RuleMatches>,
    /// Which rules have given a key, which keys have found a value, and which patterns have ignored.
    pub(super) used_rules: Vec<Seen>,
    pub(super) used_keys: Vec<Seen>,
    pub(super) used_ignores: Vec<Seen>,
}

/// A flag that any thread may set.
#[derive(Default)]
pub(super) struct Seen(AtomicBool);

impl Seen {
    /// Sets the flag. It is written only once, so threads do not take it from each other's cache.
    #[inline(always)]
    pub fn set(&self) {
        if !self.get() {
            self.0.store(true, Ordering::Relaxed);
        }
    }

    #[inline(always)]
    fn get(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

impl Reading {
    /// A reading whose digests have a random key, so that no document can be made to hide a change.
    pub fn with_secret_key(comparison: Comparison, scratch: &Arc<Scratch>) -> Self {
        let [first, second] = [0, 1].map(|half| RandomState::new().hash_one(half));
        Self {
            key: SipHasher13::new_with_keys(first, second),
            ..Self::with_fixed_key(comparison, scratch)
        }
    }

    /// A reading whose digests are the same in every run, for an order that rests on them.
    pub(crate) fn with_fixed_key(comparison: Comparison, scratch: &Arc<Scratch>) -> Self {
        let unseen = |count| (0..count).map(|_| Seen::default()).collect();
        let rules = comparison.shredding.rules();
        let memory = scratch.reservation("the namespaces");
        Self {
            scratch: Arc::clone(scratch),
            key: SipHasher13::new(),
            digests_text: false,
            max_folded_bytes: 0,
            folding_rules: vec![false; rules.rules.len()],
            namespaces: RwLock::new(Namespaces::new(memory, scratch.budget().memory_bytes())),
            matches: Mutex::new(RuleMatches::none(rules)),
            used_rules: unseen(rules.rules.len()),
            used_keys: unseen(rules.keys.len()),
            used_ignores: unseen(comparison.ignores.len()),
            comparison,
        }
    }

    /// Keeps the content of records of up to `max_bytes` as XML. The digests of roots then mean
    /// nothing.
    pub fn folding(mut self, max_bytes: usize) -> Self {
        let Comparison { shredding, is_ordered, ignores, .. } = &self.comparison;
        if shredding.depth() == usize::MAX && !is_ordered && ignores.is_empty() {
            let rules = shredding.rules();
            let folds = |rule| rules.keys_of(rule).iter().all(Key::is_in_start_tag);
            self.folding_rules = (0..rules.rules.len()).map(folds).collect();
        }
        Self { max_folded_bytes: max_bytes, ..self }
    }

    #[inline(always)]
    pub(super) fn folds_under(&self, rule: usize) -> bool {
        self.folding_rules[rule]
    }

    /// The rules that give siblings their keys.
    #[inline(always)]
    pub fn rules(&self) -> &Rules {
        self.comparison.shredding.rules()
    }

    /// The digest of `node`. For a folded record it covers the tag alone.
    #[inline(always)]
    pub(super) fn digest(&self, node: Node) -> u128 {
        digest(&self.key, node)
    }

    /// A 128-bit hash of `parts` under the job's key. Only the last part may hold a zero byte.
    #[inline(always)]
    pub fn hash<const N: usize>(&self, seed: u64, parts: [&[u8]; N]) -> [u64; 2] {
        let mut hasher = self.key;
        hasher.write_u64(seed.to_le());
        for (number, part) in parts.into_iter().enumerate() {
            if number > 0 {
                hasher.write_u8(0);
            }
            hasher.write(part);
        }
        hasher.finish128().as_u64().into()
    }

    /// The hash that stands for the namespace whose URI is `text`.
    pub fn uri_of(&self, text: &[u8]) -> Uri {
        Uri::of(text)
    }

    /// The hash of the URI `text`, which is kept so that [`Self::text_of`] can give it back.
    pub fn remember(&self, text: &[u8]) -> Result<Uri, TokenError> {
        let uri = Uri::of(text);
        if self.namespaces.read().has(uri, text) {
            return Ok(uri);
        }
        self.namespaces.write().add(uri, text).map(|()| uri)
    }

    /// Whether a name may need another prefix to be written into another of the job's documents.
    pub(crate) fn may_change_prefixes(&self) -> bool {
        self.namespaces.read().has_rival_prefixes()
    }

    /// The URI of a namespace that a document of the job declares. It is empty for no namespace.
    #[inline]
    pub fn text_of(&self, uri: Uri) -> Vec<u8> {
        if uri == Uri::NONE {
            return Vec::new();
        }
        self.namespaces.read().text_of(uri).unwrap_or_default().to_vec()
    }

    /// Opens an element in `scope`, with the prefixes that its `tag` declares.
    #[inline(always)]
    pub(crate) fn enter(
        &self,
        tag: &Tag,
        scope: &mut NamespaceScope<Uri>,
    ) -> Result<(), TokenError> {
        scope.enter_tag_with(tag, |text| self.remember(text))?;
        if tag.may_have_xml_attribute() {
            for (prefix, uri) in scope.own_declarations() {
                if !self.namespaces.read().knows_prefix(prefix, *uri) {
                    self.namespaces.write().add_prefix(prefix, *uri);
                }
            }
        }
        Ok(())
    }

    /// Declares `prefix` on the innermost element of `scope`, whose tag is copied with `edits`.
    pub(crate) fn declare(
        &self,
        prefix: &[u8],
        uri: Uri,
        scope: &mut NamespaceScope<Uri>,
        edits: &mut AttributeEdits,
    ) {
        scope.bind(prefix, &uri);
        edits.insert(QName::declaring(prefix).to_vec(), Some(self.text_of(uri)));
    }

    /// The prefix for a new attribute in `uri`: one in `scope`, or else one declared in `edits`.
    pub(crate) fn prefix_for(
        &self,
        uri: Uri,
        wanted: &[u8],
        scope: &mut NamespaceScope<Uri>,
        edits: &mut AttributeEdits,
    ) -> Vec<u8> {
        scope.prefix_of(&uri).map(<[u8]>::to_vec).unwrap_or_else(|| {
            let prefix = scope.bind_unused(wanted, &uri);
            self.declare(&prefix, uri, scope, edits);
            prefix
        })
    }

    /// A warning for each rule and pattern that had no effect on the documents called `files`.
    pub fn warnings(&self, files: &str) -> Vec<String> {
        let mut matches = self.matches.lock();
        matches.governing_rules = self.used_rules.iter().map(Seen::get).collect();
        matches.keys = self.used_keys.iter().map(Seen::get).collect();
        let mut warnings = matches.warnings(self.rules(), files);
        for (ignore, _) in
            self.comparison.ignores.iter().zip(&self.used_ignores).filter(|(_, used)| !used.get())
        {
            warnings.push(format!(
                "{}: --ignore {} matched nothing{}",
                printable(files),
                quoted(&ignore.text),
                if ignore.attribute.is_none() { " below the root" } else { "" }
            ));
        }
        warnings
    }
}
