//! What the user asks of a job on data, and its errors.

use std::sync::Arc;

use datafusion_common::DataFusionError;
use slicesort_common::quoted;
use slicesort_engine::Failure;
use slicesort_engine::spill::Budget;
use slicesort_rules::data::DataError;
use slicesort_rules::{Rules, ValueError};
use slicesort_xml::Limits;

use crate::ShredOptions;

/// Large values are walked by recursion, on a stack that is sized for this many levels at most.
const MAX_DEPTH: usize = 1 << 17;

/// How data is read and keyed.
#[derive(Debug, Clone)]
pub struct DataOptions {
    /// The rules as they read data.
    pub rules: Arc<Rules>,
    /// How many levels are reordered. Rows are on the first.
    pub depth: usize,
    /// Members are sorted by name, and the entries of maps by key.
    pub sorts_members: bool,
    /// How deep arrays and objects may nest.
    pub max_depth: usize,
    /// Values up to this size stay in one piece.
    pub collapse_bytes: usize,
}

impl DataOptions {
    /// The rules, the depth and the limits of `shredding`, for data.
    pub fn new(shredding: &ShredOptions) -> Self {
        Self {
            rules: Arc::new(shredding.rules().clone().for_data()),
            depth: shredding.depth(),
            sorts_members: false,
            max_depth: shredding.max_depth().min(MAX_DEPTH),
            collapse_bytes: shredding.collapse_bytes(),
        }
    }

    /// The default options, with `rules` as they were parsed.
    pub fn of_rules(rules: Rules) -> Self {
        Self::new(&ShredOptions::new(rules))
    }

    /// Refuses a key that only text has.
    pub fn check_for_tables(&self) -> Result<(), DataFusionError> {
        if let Some(refusal) = self.rules.refusal_for_data() {
            return Err(Failure::Unfit(refusal.to_owned()).into());
        }
        match self.rules.keys.iter().find(|key| key.depends_on_spelling()) {
            Some(key) => {
                let message =
                    format!("a table has no {}; `nodes()` counts its values", quoted(&key.text));
                Err(Failure::Unfit(message).into())
            }
            None => Ok(()),
        }
    }

    /// The size of a piece of JSON. A value within one piece is sorted on the spot.
    pub(super) fn piece_bytes(&self, budget: Budget) -> usize {
        match self.collapse_bytes {
            small @ ..ShredOptions::DEFAULT_COLLAPSE_BYTES => small.min(budget.block_bytes()),
            _ => budget.block_bytes() / 2,
        }
    }
}

/// `error` as a plan reports it. `place` names where in the input it happened.
pub fn explain(error: DataError, place: &str, limits: &Limits) -> DataFusionError {
    let error = match error.downcast::<DataFusionError>() {
        Ok(own) => return *own,
        Err(other) => other,
    };
    let message = match error.downcast_ref() {
        Some(ValueError::TooLong) => {
            limits.too_long("the text that a key reads") + ", or name shorter keys with --by"
        }
        _ if error.is::<Failure>() => return DataFusionError::External(error),
        _ => error.to_string(),
    };
    Failure::Unfit(format!("{place}: {message}")).into()
}
