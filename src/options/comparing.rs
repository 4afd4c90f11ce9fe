//! The options of `diff` and of the canonical form.

use slicesort_compare::Comparison;
use slicesort_engine::spill::Budget;
use slicesort_operators::nested::RowComparison;
use slicesort_rules::Rules;

use super::Options;
use crate::{Error, OnError, Result};

/// How [`diff`](crate::diff) writes its changes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum DiffFormat {
    /// A line for each change, for people.
    Text,
    /// A line for each change, in a terminal's colours.
    ColoredText,
    /// One line of counts.
    Summary,
    /// A JSON object on each line, which [`patch`](crate::patch) reads.
    JsonLines,
    /// A Parquet table with a row for each change, which [`patch`](crate::patch) reads.
    Parquet,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct ComparingOptions {
    pub(super) ordered: bool,
    pub(super) comments: bool,
    pub(super) ignore_space: bool,
    pub(super) ignores: Vec<String>,
    pub(super) tolerance: Option<f64>,
    pub canonical: bool,
    pub format: Option<DiffFormat>,
}

impl Options {
    /// Makes the order of all siblings a difference.
    pub fn ordered(mut self, ordered: bool) -> Self {
        self.comparing.ordered = ordered;
        self
    }

    /// Makes comments count as content.
    pub fn comments(mut self, comments: bool) -> Self {
        self.comparing.comments = comments;
        self
    }

    /// Makes each run of white space in a text or an attribute count as one space, and as none at its ends.
    pub fn ignore_space(mut self, ignore_space: bool) -> Self {
        self.comparing.ignore_space = ignore_space;
        self
    }

    /// Leaves elements (`a/b`) or attributes (`@c`, `a/@c`) out of a comparison. It may be repeated.
    pub fn ignore(mut self, pattern: impl Into<String>) -> Self {
        self.comparing.ignores.push(pattern.into());
        self
    }

    /// Makes [`sort`](crate::sort) rewrite, so that documents that compare as equal give equal bytes.
    pub fn canonical(mut self, canonical: bool) -> Self {
        self.comparing.canonical = canonical;
        self
    }

    /// How changes are written. The default follows the output's name, and is text.
    pub fn diff_format(mut self, format: DiffFormat) -> Self {
        self.comparing.format = Some(format);
        self
    }

    /// What tells which sibling is which, for a job that leaves nothing out.
    pub(crate) fn identity(&self, rules: Rules, budget: Budget) -> Result<Comparison> {
        Comparison::try_new(self.shredding(rules, budget)?)
            .map_err(|error| Error::usage(error.message().into_owned()))
    }

    pub(crate) fn row_comparison(&self) -> Result<RowComparison> {
        let ComparingOptions { ordered, comments, ignores, .. } = &self.comparing;
        let refusal = match () {
            () if *comments => "a row has no comments, so --comments cannot go with --rows",
            () if self.comparing.ignore_space => {
                "rows are compared whole, so --ignore-space cannot go with --rows"
            }
            () if self.comparing.tolerance.is_some() => {
                "rows are compared whole, so --tolerance cannot go with --rows"
            }
            () if self.rules.is_empty() => {
                "diff --rows needs a rule that tells which row is which, such as --by 'item => @id'"
            }
            () if self.load.on_error == OnError::Skip => {
                "the rows of a skipped document would seem deleted, so diff takes no --on-error skip"
            }
            () => return Ok(RowComparison { is_ordered: *ordered, ignores: ignores.clone() }),
        };
        Err(Error::usage(refusal))
    }

    pub(crate) fn comparison(&self, budget: Budget) -> Result<Comparison> {
        let ComparingOptions { ordered, comments, ignores, .. } = &self.comparing;
        let comparison = self.identity(self.given_rules()?, budget)?;
        let comparison = comparison
            .with_order(*ordered)
            .with_comments(*comments)
            .with_space_ignored(self.comparing.ignore_space)
            .with_tolerance(self.given_tolerance()?);
        ignores
            .iter()
            .try_fold(comparison, |so_far, pattern| so_far.ignoring(pattern))
            .map_err(Error::of_rule)
    }
}
