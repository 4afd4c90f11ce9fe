//! One step of a pattern or of a key's path, such as `b[@k='v']`.

use std::fmt;

use slicesort_common::is_name;

use crate::element::Element;

/// A test of one element, on the way down from the element that the step before has matched.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Step {
    /// The name that the element must have.
    pub name: NameTest,
    /// The step may match at any depth below the one before it.
    pub is_descendant: bool,
    /// The attributes that the element must have.
    pub filters: Vec<Filter>,
    /// Which of the siblings that pass the rest of the step is meant, counting from 1.
    pub position: Option<u64>,
}

/// A test of an element's name, whose texts are of the type `T`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum NameTest<T = Box<[u8]>> {
    /// `*`.
    Any,
    /// `local`, in any namespace.
    Local(T),
    /// `prefix:local`, as it is written.
    Written(T),
    /// `{uri}local`, or `{uri}*`.
    Expanded {
        /// The namespace, which is empty for a name in none.
        uri: T,
        /// The local name, unless any will do.
        local: Option<T>,
    },
}

/// `[@attribute]` or `[@attribute='value']`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Filter {
    /// The attribute's name as it is written.
    pub attribute: Box<[u8]>,
    /// The attribute's trimmed value, unless any will do.
    pub value: Option<Box<[u8]>>,
}

impl<T: AsRef<[u8]>> NameTest<T> {
    /// The test that is written `{uri}name`, where either part may be left out.
    pub(crate) fn new(uri: Option<T>, name: Option<T>) -> Self {
        match (uri, name) {
            (Some(uri), local) => Self::Expanded { uri, local },
            (None, None) => Self::Any,
            (None, Some(name)) if name.as_ref().contains(&b':') => Self::Written(name),
            (None, Some(name)) => Self::Local(name),
        }
    }

    /// The name that the test asks for, with a prefix if it is written with one.
    pub fn name(&self) -> Option<&[u8]> {
        match self {
            Self::Any => None,
            Self::Local(name) | Self::Written(name) => Some(name.as_ref()),
            Self::Expanded { local, .. } => local.as_ref().map(T::as_ref),
        }
    }

    /// Whether `element` has such a name.
    #[inline]
    pub fn matches(&self, element: &impl Element) -> bool {
        let has_local_name = |local: &T| {
            matches!(element.name().strip_suffix(local.as_ref()), Some([] | [.., b':']))
        };
        match self {
            Self::Any => true,
            Self::Local(local) => has_local_name(local),
            Self::Written(written) => element.is_written(written.as_ref()),
            Self::Expanded { uri, local } => {
                local.as_ref().is_none_or(has_local_name) && element.is_in(uri.as_ref())
            }
        }
    }
}

impl fmt::Display for NameTest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Self::Expanded { uri, .. } = self {
            write!(f, "{{{}}}", String::from_utf8_lossy(uri))?;
        }
        f.write_str(&self.name().map_or("*".to_owned(), spell_name))
    }
}

/// `name` as a rule or a path spells it: in quotes, unless it is an XML name.
pub fn spell_name(name: &[u8]) -> String {
    let name = String::from_utf8_lossy(name);
    if is_name(&name) { name.into_owned() } else { format!("'{}'", name.replace('\'', "''")) }
}

/// Writes the step without the separator before it.
impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.name)?;
        for Filter { attribute, value } in &self.filters {
            let attribute = String::from_utf8_lossy(attribute);
            match value.as_deref().map(String::from_utf8_lossy) {
                Some(value) => write!(f, "[@{attribute}='{}']", value.replace('\'', "''"))?,
                None => write!(f, "[@{attribute}]")?,
            }
        }
        self.position.map_or(Ok(()), |position| write!(f, "[{position}]"))
    }
}

impl Step {
    /// The step to the children that have `name`.
    pub fn to_child(name: NameTest) -> Self {
        Self { name, is_descendant: false, filters: Vec::new(), position: None }
    }

    /// Whether the step asks for nothing but a child's name.
    pub fn is_plain(&self) -> bool {
        !self.is_descendant && self.filters.is_empty() && self.position.is_none()
    }

    /// Whether `element` passes all of the step but its position.
    #[inline]
    pub fn matches<E: Element>(&self, element: &E) -> Result<bool, E::Error> {
        if !self.name.matches(element) {
            return Ok(false);
        }
        for filter in &self.filters {
            let passes = match (element.attribute(&filter.attribute), &filter.value) {
                (Ok(None), _) => false,
                (_, None) => true,
                (found, Some(wanted)) => {
                    found?.is_some_and(|found| found.trim_ascii() == &**wanted)
                }
            };
            if !passes {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
