//! `SET slicesort.orphans`, `slicesort.cycles` and `slicesort.max_rows`.

use std::any::Any;
use std::fmt::Debug;

use datafusion::common::{config_datafusion_err, config_err};
use datafusion::config::{ConfigEntry, ConfigExtension, ExtensionOptions};
use datafusion::error::Result;
use slicesort_common::quoted;
use slicesort_operators::hierarchy::{Cycles, Orphans, Parents};

/// The words for the values of a setting or an argument.
pub(super) struct Choices<T: 'static>(pub &'static [(T, &'static str)]);

pub(super) const ORPHANS: Choices<Orphans> =
    Choices(&[(Orphans::Root, "root"), (Orphans::Skip, "skip"), (Orphans::Error, "error")]);
pub(super) const CYCLES: Choices<Cycles> =
    Choices(&[(Cycles::Error, "error"), (Cycles::Break, "break")]);
pub(super) const PARENTS: Choices<Parents> =
    Choices(&[(Parents::One, "one"), (Parents::Many, "many")]);

impl<T: Copy> Choices<T> {
    /// The value for `word`, in any letter case, or else what to say of the thing called `subject`.
    pub fn find(&self, subject: &str, word: &str) -> Result<T, String> {
        let found = self.0.iter().find(|(_, known)| known.eq_ignore_ascii_case(word.trim()));
        found.map(|(value, _)| *value).ok_or_else(|| {
            let mut words: Vec<_> = self.0.iter().map(|(_, word)| format!("'{word}'")).collect();
            let last = words.pop().unwrap_or_default();
            format!("{subject} is {} or {last}, not {}", words.join(", "), quoted(word))
        })
    }
}

/// The session's settings under the prefix `slicesort`.
#[derive(Debug, Clone, Default)]
pub(super) struct SlicesortOptions {
    pub orphans: Orphans,
    pub cycles: Cycles,
    pub max_rows: Option<u64>,
}

impl ConfigExtension for SlicesortOptions {
    const PREFIX: &'static str = "slicesort";
}

impl ExtensionOptions for SlicesortOptions {
    fn as_any(&self) -> &dyn Any {
        self
    }

    fn as_any_mut(&mut self) -> &mut dyn Any {
        self
    }

    fn cloned(&self) -> Box<dyn ExtensionOptions> {
        Box::new(self.clone())
    }

    fn set(&mut self, key: &str, value: &str) -> Result<()> {
        let (subject, refuse) =
            (format!("slicesort.{key}"), |reason| config_datafusion_err!("{reason}"));
        match key {
            "orphans" => self.orphans = ORPHANS.find(&subject, value).map_err(refuse)?,
            "cycles" => self.cycles = CYCLES.find(&subject, value).map_err(refuse)?,
            "max_rows" => {
                self.max_rows = Some(value.parse().map_err(|_| {
                    refuse(format!("{subject} is a whole number, not {}", quoted(value)))
                })?)
            }
            _ => {
                return config_err!(
                    "slicesort has no setting {}; it has slicesort.orphans, slicesort.cycles and slicesort.max_rows",
                    quoted(key)
                );
            }
        }
        Ok(())
    }

    fn entries(&self) -> Vec<ConfigEntry> {
        let entry = |key, value, description| ConfigEntry {
            key: format!("slicesort.{key}"),
            value,
            description,
        };
        let word = |value: &dyn Debug| Some(format!("{value:?}").to_lowercase());
        vec![
            entry(
                "orphans",
                word(&self.orphans),
                "What becomes of a row whose parent is absent: root, skip or error",
            ),
            entry(
                "cycles",
                word(&self.cycles),
                "What becomes of rows that are their own ancestors: error or break",
            ),
            entry(
                "max_rows",
                self.max_rows.map(|rows| rows.to_string()),
                "The most rows of a hierarchy in which a row may come more than once",
            ),
        ]
    }
}
