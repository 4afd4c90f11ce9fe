//! The rules and the DTD of [`ShredOptions`](super::ShredOptions), as they travel to another
//! process.

use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use slicesort_rules::Rules;
use slicesort_xml::ExternalDtd;

/// Writes the text of each rule, or nothing for the default rule.
pub(super) fn write_rules<S: Serializer>(rules: &Arc<Rules>, out: S) -> Result<S::Ok, S::Error> {
    (!rules.is_default).then(|| rules.texts().collect::<Vec<_>>()).serialize(out)
}

pub(super) fn read_rules<'de, D: Deserializer<'de>>(input: D) -> Result<Arc<Rules>, D::Error> {
    let rules = Option::<Vec<String>>::deserialize(input)?.map(Rules::parse).transpose();
    Ok(Arc::new(rules.map_err(de::Error::custom)?.unwrap_or_default()))
}

pub(super) fn write_dtd<S: Serializer>(
    dtd: &Option<ExternalDtd>,
    out: S,
) -> Result<S::Ok, S::Error> {
    dtd.as_ref().map(ExternalDtd::to_parts).serialize(out)
}

pub(super) fn read_dtd<'de, D: Deserializer<'de>>(
    input: D,
) -> Result<Option<ExternalDtd>, D::Error> {
    Ok(Option::deserialize(input)?.map(ExternalDtd::from_parts))
}
