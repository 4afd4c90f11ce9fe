//! The options of a store.

use slicesort_engine::spill::Budget;
use slicesort_storage::store::PageLayout;

use super::{Options, saturating_usize};
use crate::{Error, Result};

/// The most elements with one order tag. More would make a lookup among inserted elements read many
/// clusters.
const MAX_SHARED_TAGS: u64 = 1000;
/// An update has several clusters open, and their nodes may take fifty times their text.
const CLUSTERS_IN_MEMORY: usize = 1024;

#[derive(Debug, Clone, Default)]
pub(super) struct StoringOptions {
    pub(super) cluster_bytes: Option<u64>,
    pub(super) shared_tags: Option<u64>,
}

impl Options {
    /// The most that a cluster of a new store holds, from 512 bytes to 1 MiB. The default is 32 KiB.
    pub fn cluster_size(mut self, bytes: u64) -> Self {
        self.storing.cluster_bytes = Some(bytes);
        self
    }

    /// Lets about this many inserted neighbours in a new store have one order tag. The default is 1.
    pub fn shared_tags(mut self, elements: u64) -> Self {
        self.storing.shared_tags = Some(elements);
        self
    }

    pub(crate) fn layout(&self, budget: Budget) -> Result<PageLayout> {
        let usual = PageLayout::default();
        let cluster_bytes = self.storing.cluster_bytes.map_or(usual.page_bytes, saturating_usize);
        let shared_tags = self.storing.shared_tags.unwrap_or(usual.shared_tags);
        if !PageLayout::PAGE_BYTES.contains(&cluster_bytes)
            || cluster_bytes > budget.memory_bytes() / CLUSTERS_IN_MEMORY
        {
            return Err(Error::usage(format!(
                "--cluster-size must be from 512 bytes to 1MiB, and at most 1/{CLUSTERS_IN_MEMORY} of --memory"
            )));
        } else if !(1..=MAX_SHARED_TAGS).contains(&shared_tags) {
            return Err(Error::usage(format!("--shared-tags must be from 1 to {MAX_SHARED_TAGS}")));
        }
        Ok(PageLayout { page_bytes: cluster_bytes, shared_tags })
    }
}
