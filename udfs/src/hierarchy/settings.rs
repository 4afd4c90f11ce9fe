//! `SET slicesort.orphans`.

use std::any::Any;

use datafusion::common::config_err;
use datafusion::config::{ConfigEntry, ConfigExtension, ExtensionOptions};
use datafusion::error::Result;
use slicesort_common::quoted;
use slicesort_operators::hierarchy::Orphans;

/// The session's settings under the prefix `slicesort`.
#[derive(Debug, Clone, Default)]
pub(super) struct SlicesortOptions {
    pub orphans: Orphans,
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
        self.orphans = match (key, value.to_ascii_lowercase().as_str()) {
            ("orphans", "root") => Orphans::Root,
            ("orphans", "skip") => Orphans::Skip,
            ("orphans", "error") => Orphans::Error,
            ("orphans", _) => {
                return config_err!(
                    "slicesort.orphans is 'root', 'skip' or 'error', not {}",
                    quoted(value)
                );
            }
            _ => {
                return config_err!(
                    "slicesort has no setting {}; it has slicesort.orphans",
                    quoted(key)
                );
            }
        };
        Ok(())
    }

    fn entries(&self) -> Vec<ConfigEntry> {
        vec![ConfigEntry {
            key: "slicesort.orphans".to_owned(),
            value: Some(format!("{:?}", self.orphans).to_lowercase()),
            description: "What becomes of a row whose parent is absent: root, skip or error",
        }]
    }
}
