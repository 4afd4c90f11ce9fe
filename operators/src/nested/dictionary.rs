//! What the numbers in a job's events stand for.

use std::sync::Arc;

use slicesort_common::quoted;
use slicesort_engine::Failure;
use slicesort_xml::Limits;

use crate::delivery::InputTable;
use crate::events::{EventName, EventOptions};

/// The names and the inputs that the numbers in events stand for.
#[derive(Debug, Clone)]
pub(super) struct EventDictionary {
    pub events: Arc<EventOptions>,
    /// The names by number, as they were at the last [`Self::refresh`].
    pub names: Arc<[EventName]>,
}

impl EventDictionary {
    pub fn new(events: Arc<EventOptions>) -> Self {
        Self { events, names: Arc::new([]) }
    }

    /// Learns the names of all events so far, and returns whether any is new.
    pub fn refresh(&mut self) -> bool {
        let is_stale = self.events.names.count() > self.names.len();
        if is_stale {
            self.names = self.events.names.list();
        }
        is_stale
    }

    pub fn inputs(&self) -> &InputTable {
        &self.events.inputs
    }

    /// The error for what does not fit the table at a `line` of a `file`.
    pub fn error_at(&self, file: u32, line: u64, message: &str) -> Failure {
        Failure::UnfitAt { file: self.inputs().name(file), line, message: message.to_owned() }
    }

    /// The message for a row, whose element has `name`, that is longer than `limits` allow.
    pub fn row_too_long_message(&self, name: u32, limits: &Limits) -> String {
        let row = format!("this {} row", quoted(&*self.names[name as usize].written));
        format!("{}, or choose smaller elements with --rows", limits.too_long(&row))
    }
}
