//! The rule and path language of slicesort, and keys as bytes that compare.
//!
//! ```text
//! rule:  employee => @ID number desc, name/last
//!        ^ pattern   ^ key ^ modifiers
//!
//! path:  /staff/employee[name/last='Byron']/@ID
//! ```
//!
//! - A **rule** says which elements move, and by what keys. [`Rules`] holds those of one job.
//! - A **pattern** picks the elements that a rule **governs**. [`PatternMatcher`] follows them all.
//! - A **key** reads one value of an element. [`KeyEvaluator`] reads the keys of every job, and
//!   [`SortKeys`] gives each element of a document the bytes that it sorts by.
//! - A **path** names one node, by a [`PathStep`] for each level.
//!
//! JSON and Arrow have no elements of their own, and [`data`] reads their values as such.
//!
//! The crate knows no file format. It is shown a document as [`Element`]s that open, hold text and close:
//!
//! ```
//! use std::convert::Infallible;
//! use slicesort_rules::{Element, KeyEvaluator, Rules, View};
//!
//! struct Member(&'static str);
//!
//! impl Element for Member {
//!     type Error = Infallible;
//!
//!     fn name(&self) -> &[u8] {
//!         self.0.as_bytes()
//!     }
//! }
//!
//! let keys = Rules::parse(["price number desc"])?.keys;
//! let key_of = |price: &str| {
//!     let (mut evaluator, mut key) = (KeyEvaluator::new(View::Literal, &keys, 1024), Vec::new());
//!     evaluator.open(&keys, 0..1, &Member("line"), None, &mut key)?;
//!     evaluator.open(&keys, 0..0, &Member("price"), None, &mut key)?;
//!     evaluator.text(price.as_bytes(), Default::default())?;
//!     evaluator.close(&keys, 0, &mut key)?;
//!     evaluator.close(&keys, 0, &mut key).map(|()| key)
//! };
//! assert!(key_of("10")? < key_of("9.5")?);
//! # Ok::<_, Box<dyn std::error::Error>>(())
//! ```

pub mod data;
mod element;
mod evaluator;
mod format;
mod key;
mod parse;
mod path;
mod pattern;
mod presets;
mod rule;
mod scanner;
mod sort_keys;
mod step;

pub use element::{Element, IDENTIFYING_CHILDREN, SiblingOrder, local_name};
pub use evaluator::KeyEvaluator;
pub use format::{COLLATION, DateFormat, Instant, Number, Tolerance, ValueFormat};
pub use key::{Fold, Function, Key, KeySource, Target, ValueError, View, split_shown};
pub use parse::RelativePath;
pub use path::{AttributeTest, PathStep, StepKind, key_tests, push_test};
pub use pattern::PatternMatcher;
pub use presets::Preset;
pub use rule::{GapFences, Placement, Rule, Rules, rule_lines};
pub use scanner::{RuleError, nearest};
pub use sort_keys::{ClosedElement, KeyOptions, SortKeys, SortRole};
pub use step::{Filter, NameTest, Step, spell_name};
