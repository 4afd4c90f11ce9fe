//! One step of a pattern or a path, such as `b[@k='v']`.

use std::fmt;

use slicesort_xml::{NeedsDtd, Tag, trim};

#[derive(Debug, Clone)]
pub struct Step {
    pub name: NameTest,
    /// The step may match at any depth below the one before it.
    pub is_descendant: bool,
    pub filters: Vec<Filter>,
    /// Which of the siblings that pass the rest of the step, counting from 1.
    pub position: Option<u64>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum NameTest {
    Any,
    Local(Box<[u8]>),
    Written(Box<[u8]>),
    /// `{uri}local`, or `{uri}*`.
    Expanded {
        uri: Box<[u8]>,
        local: Option<Box<[u8]>>,
    },
}

/// `[@attribute]` or `[@attribute='value']`.
#[derive(Debug, Clone)]
pub struct Filter {
    pub attribute: Box<[u8]>,
    pub value: Option<Box<[u8]>>,
}

impl NameTest {
    #[inline]
    pub fn matches<'a>(&self, name: &[u8], uri_of: impl FnOnce(&[u8]) -> &'a [u8]) -> bool {
        match self {
            Self::Any => true,
            Self::Local(local) => has_local_name(name, local),
            Self::Written(written) => name == &**written,
            Self::Expanded { uri, local } => {
                local.as_ref().is_none_or(|local| has_local_name(name, local))
                    && uri_of(name) == &**uri
            }
        }
    }
}

impl fmt::Display for NameTest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = String::from_utf8_lossy;
        match self {
            Self::Any => write!(f, "*"),
            Self::Local(name) | Self::Written(name) => write!(f, "{}", text(name)),
            Self::Expanded { uri, local } => {
                write!(f, "{{{}}}{}", text(uri), text(local.as_deref().unwrap_or(b"*")))
            }
        }
    }
}

impl Step {
    /// Tests all but the position. `uri_of` gives the namespace of an element's name.
    #[inline]
    pub fn matches<'a>(
        &self,
        tag: &Tag,
        uri_of: impl FnOnce(&[u8]) -> &'a [u8],
    ) -> Result<bool, NeedsDtd> {
        if !self.name.matches(tag.name(), uri_of) {
            return Ok(false);
        }
        for filter in &self.filters {
            let Some(attribute) = tag.attribute(&filter.attribute) else { return Ok(false) };
            if let Some(wanted) = &filter.value
                && trim(&attribute.value()?) != &**wanted
            {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

#[inline]
fn has_local_name(name: &[u8], local: &[u8]) -> bool {
    matches!(name.strip_suffix(local), Some([] | [.., b':']))
}

pub fn local_name(name: &[u8]) -> &[u8] {
    name.iter().rposition(|&b| b == b':').map_or(name, |colon| &name[colon + 1..])
}
