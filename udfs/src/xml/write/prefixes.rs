//! The prefixes that the rows use without declaring them.

use std::collections::BTreeSet;

use datafusion::common::plan_datafusion_err;
use datafusion::error::Result;
use slicesort_common::quoted;

use super::text::check_name;
use crate::arguments::Arguments;

/// Enough to show what is wrong.
const MAX_UNDECLARED: usize = 8;

#[derive(Debug, Clone)]
pub(super) struct Prefixes {
    /// The attributes that the option `xmlns` asks for.
    pub declarations: Vec<(String, String)>,
    undeclared: BTreeSet<String>,
}

impl Prefixes {
    pub fn try_new(options: &Arguments) -> Result<Self> {
        let declaration = |pair: &str| match pair.split_once('=') {
            Some((prefix, uri)) if check_name(prefix).is_ok() && !uri.is_empty() => {
                Ok((format!("xmlns:{prefix}"), uri.to_owned()))
            }
            _ => Err(plan_datafusion_err!(
                "xmlns takes pairs such as 'p=urn:one q=urn:two', not {}",
                quoted(pair)
            )),
        };
        let pairs = options.text("xmlns")?.unwrap_or_default();
        let declarations: std::collections::BTreeMap<_, _> =
            pairs.split_whitespace().map(declaration).collect::<Result<_>>()?;
        Ok(Self { declarations: declarations.into_iter().collect(), undeclared: BTreeSet::new() })
    }

    pub fn declares(&self, prefix: &str) -> bool {
        self.declarations.iter().any(|(name, _)| name.strip_prefix("xmlns:") == Some(prefix))
    }

    /// Notes the prefix of `name`, unless it is declared or `is_bound` in the rows themselves.
    pub fn note(&mut self, name: &str, is_bound: impl FnOnce(&str) -> bool) {
        if let Some((prefix, _)) = name.split_once(':')
            && !["xml", "xmlns"].contains(&prefix)
            && self.undeclared.len() < MAX_UNDECLARED
            && !self.declares(prefix)
            && !is_bound(prefix)
        {
            self.undeclared.insert(prefix.to_owned());
        }
    }

    pub fn warning(&self, path: &str) -> Option<String> {
        let pairs: Vec<_> = self.undeclared.iter().map(|prefix| format!("{prefix}=URI")).collect();
        (!pairs.is_empty()).then(|| {
            let (path, pairs) = (slicesort_common::printable(path), pairs.join(" "));
            format!("{path} uses prefixes that nothing declares, which most parsers refuse; add OPTIONS (xmlns '{pairs}')")
        })
    }
}
