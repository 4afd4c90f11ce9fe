//! The prefixes that the rows use without declaring them.

use std::collections::{BTreeMap, BTreeSet};

use datafusion::common::plan_datafusion_err;
use datafusion::error::Result;
use slicesort_common::quoted;

use super::checks::{check_name, check_text};
use crate::arguments::Arguments;

/// The most prefixes that a warning names.
const MAX_UNDECLARED: usize = 8;

/// The prefixes that the options declare, and those that the rows use and nothing declares.
#[derive(Debug, Clone)]
pub(super) struct PrefixCheck {
    /// The namespace of each prefix that the option `xmlns` declares.
    pub declarations: BTreeMap<String, String>,
    undeclared: BTreeSet<String>,
}

impl PrefixCheck {
    pub fn try_new(options: &Arguments) -> Result<Self> {
        let declaration = |pair: &str| match pair.split_once('=') {
            Some((prefix, uri)) if check_name(prefix).is_ok() && !uri.is_empty() => {
                check_text(uri).map_err(|reason| plan_datafusion_err!("{reason}"))?;
                Ok((prefix.to_owned(), uri.to_owned()))
            }
            _ => Err(plan_datafusion_err!(
                "xmlns takes pairs such as 'p=urn:one q=urn:two', not {}",
                quoted(pair)
            )),
        };
        let pairs = options.text("xmlns")?.unwrap_or_default();
        let declarations = pairs.split_whitespace().map(declaration).collect::<Result<_>>()?;
        Ok(Self { declarations, undeclared: BTreeSet::new() })
    }

    /// Notes the prefix of `name`, unless it is declared or `is_bound` in the rows themselves.
    pub fn note(&mut self, name: &str, is_bound: impl FnOnce(&str) -> bool) {
        if let Some((prefix, _)) = name.rsplit_once(':')
            && !["xml", "xmlns"].contains(&prefix)
            && self.undeclared.len() < MAX_UNDECLARED
            && !self.declarations.contains_key(prefix)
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
