//! [`ShredOptions`] as they travel to another process. Only what a user can set is sent.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use slicesort_rules::Rules;
use slicesort_xml::ExternalDtd;

use super::ShredOptions;

#[derive(Serialize, Deserialize)]
struct PortableShredOptions {
    /// The text of each rule, or `None` for the default rule.
    rules: Option<Vec<String>>,
    depth: usize,
    sorts_mixed: bool,
    collapse_bytes: usize,
    chunk_bytes: Option<usize>,
    max_depth: usize,
    max_expansion: u64,
    dtd: Option<(String, String, usize)>,
}

impl Serialize for ShredOptions {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let portable = PortableShredOptions {
            rules: (!self.rules.is_default).then(|| self.rules.texts().map(Into::into).collect()),
            depth: self.depth,
            sorts_mixed: self.sorts_mixed,
            collapse_bytes: self.collapse_bytes,
            chunk_bytes: self.chunk_bytes,
            max_depth: self.max_depth,
            max_expansion: self.max_expansion,
            dtd: self.dtd.as_ref().map(ExternalDtd::to_parts),
        };
        portable.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for ShredOptions {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let portable = PortableShredOptions::deserialize(deserializer)?;
        let rules = portable.rules.map(Rules::parse).transpose().map_err(de::Error::custom)?;
        Ok(Self {
            depth: portable.depth,
            sorts_mixed: portable.sorts_mixed,
            collapse_bytes: portable.collapse_bytes,
            chunk_bytes: portable.chunk_bytes,
            max_depth: portable.max_depth,
            max_expansion: portable.max_expansion,
            dtd: portable.dtd.map(ExternalDtd::from_parts),
            ..Self::new(rules.unwrap_or_default())
        })
    }
}
