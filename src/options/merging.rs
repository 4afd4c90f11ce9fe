//! The options of `merge` and `update`.

use std::fmt;
use std::sync::Arc;

use slicesort_compare::merge::{Conflict, Join, MergeOptions, OnConflict};
use slicesort_engine::spill::Budget;
use slicesort_threeway::ReadOptions;

use super::Options;
use crate::{Error, Result};

#[derive(Debug, Clone, Default)]
pub(crate) struct MergingOptions {
    pub on_conflict: OnConflict,
    pub(super) keep_keyless: bool,
    pub like_git: bool,
    pub(super) keep_order: bool,
    pub(super) sorted: bool,
    pub listener: Listener,
}

type Listen = dyn Fn(&Conflict) + Send + Sync;

#[derive(Clone, Default)]
pub(crate) struct Listener(pub Option<Arc<Listen>>);

impl fmt::Debug for Listener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.0.is_some() { "Some(..)" } else { "None" })
    }
}

impl Options {
    /// What a merge does where its inputs disagree. The default is an error.
    pub fn on_conflict(mut self, choice: OnConflict) -> Self {
        self.merging.on_conflict = choice;
        self
    }

    /// Calls `listener` for each conflict of a merge, in order of path, settled or not.
    pub fn list_conflicts(mut self, listener: impl Fn(&Conflict) + Send + Sync + 'static) -> Self {
        self.merging.listener = Listener(Some(Arc::new(listener)));
        self
    }

    /// Leaves a merge or an update in its first input's order, with new elements after the others.
    pub fn keep_order(mut self, keep_order: bool) -> Self {
        self.merging.keep_order = keep_order;
        self
    }

    /// Keeps the elements of each input that have no key or identifying attribute, unless they are equal.
    /// Without it, those that are the only ones of their name are merged into one.
    pub fn keep_keyless(mut self, keep_keyless: bool) -> Self {
        self.merging.keep_keyless = keep_keyless;
        self
    }

    /// Makes [`merge_with_base`](crate::merge_with_base) merge as the driver for git does: by lines where
    /// that is right, with each side's bytes and order, and with conflicts marked in the output.
    ///
    /// It runs `git`, and holds the three documents in memory.
    pub fn like_git(mut self, like_git: bool) -> Self {
        self.merging.like_git = like_git;
        self
    }

    /// Says that the inputs of a merge or an update are sorted by the rules, and refuses any that is not.
    pub fn sorted(mut self, sorted: bool) -> Self {
        self.merging.sorted = sorted;
        self
    }

    pub(crate) fn merging(&self, join: Join) -> Result<MergeOptions> {
        let MergingOptions { on_conflict, keep_order, sorted, keep_keyless, like_git, .. } =
            self.merging;
        if like_git && join == Join::Union {
            return Err(Error::usage("--like-git needs --base"));
        }
        if sorted && (keep_order || join == Join::ThreeWay) {
            return Err(Error::usage("--sorted cannot go with --keep-order or --base"));
        }
        if sorted && self.rules.is_empty() {
            return Err(Error::usage(
                "--sorted needs the rules that the inputs are sorted by; give them with --by",
            ));
        }
        let keeps_keyless = keep_keyless && join != Join::Update;
        Ok(MergeOptions {
            join,
            on_conflict,
            keeps_order: keep_order,
            are_sorted: sorted,
            keeps_keyless,
        })
    }

    /// How the driver for git reads the versions of a file.
    pub(crate) fn version_reading(&self, budget: Budget) -> Result<ReadOptions> {
        let shredding = self.shredding(self.given_rules()?, budget)?;
        Ok(ReadOptions {
            rules: Arc::new(shredding.rules().clone().lenient()),
            dtd: shredding.dtd().cloned(),
            limits: shredding.limits(budget),
        })
    }
}
