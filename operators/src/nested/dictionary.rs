//! What the numbers in a job's events stand for.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use serde::{Deserialize, Serialize};
use slicesort_common::quoted;
use slicesort_engine::Failure;
use slicesort_xml::Limits;

use crate::events::{EventName, EventOptions};

/// The names and the inputs that the numbers in events stand for.
#[derive(Debug, Clone)]
pub(super) struct EventDictionary {
    events: Arc<EventOptions>,
    /// The names by number, as they were at the last [`Self::refresh`].
    pub names: Arc<[EventName]>,
    /// The names of the inputs, by number.
    pub files: Arc<[Arc<str>]>,
}

/// What has been seen of one input, for the warnings about inputs that give no rows or odd ones.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct InputSummary {
    pub file: String,
    /// The root's name without its prefix, unless the root is a row.
    pub root: Option<String>,
    pub has_rows: bool,
}

impl EventDictionary {
    /// Stands for the name of a root that is itself a row, or has not been read yet.
    pub const NO_ROOT: u32 = u32::MAX;

    pub fn new(events: Arc<EventOptions>, files: Arc<[Arc<str>]>) -> Self {
        Self { events, names: Arc::new([]), files }
    }

    /// Learns the names of all events so far, and returns whether any is new.
    pub fn refresh(&mut self) -> bool {
        let is_stale = self.events.names.count() > self.names.len();
        if is_stale {
            self.names = self.events.names.list();
        }
        is_stale
    }

    /// The number of the name of a file's root, or [`Self::NO_ROOT`].
    pub fn root_name(&self, file: u32) -> u32 {
        self.events.root_names[file as usize].get().copied().unwrap_or(Self::NO_ROOT)
    }

    /// Notes that `file` has given a row.
    pub fn note_row_in(&self, file: u32) {
        self.events.has_rows[file as usize].store(true, Ordering::Relaxed);
    }

    /// What has been seen so far of each input.
    pub fn summaries(&self) -> Vec<InputSummary> {
        let names = self.events.names.list();
        let summary = |file: usize| InputSummary {
            file: self.files[file].to_string(),
            root: names
                .get(self.root_name(file as u32) as usize)
                .map(|name| name.short_name().into()),
            has_rows: self.events.has_rows[file].load(Ordering::Relaxed),
        };
        (0..self.files.len()).map(summary).collect()
    }

    /// The error for what does not fit the table at a `line` of a `file`.
    pub fn error_at(&self, file: u32, line: u64, message: &str) -> Failure {
        Failure::UnfitAt {
            file: Arc::clone(&self.files[file as usize]),
            line,
            message: message.to_owned(),
        }
    }

    /// The message for a row, whose element has `name`, that is longer than `limits` allow.
    pub fn row_too_long_message(&self, name: u32, limits: &Limits) -> String {
        let row = format!("this {} row", quoted(&*self.names[name as usize].written));
        format!("{}, or choose smaller elements with --rows", limits.too_long(&row))
    }
}
