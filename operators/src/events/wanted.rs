//! Leaving out the children of rows that a query has no use for.

use std::sync::Arc;

use hashbrown::HashMap;
use memchr::memchr;
use slicesort_rules::local_name;
use slicesort_xml::{Kind, Tape};

/// The names of the columns that a query may use. It may match others too, but never misses one.
#[derive(Debug, Clone)]
pub struct WantedNames(Arc<str>);

impl WantedNames {
    /// The names that occur anywhere in `text`, in any letter case and with any punctuation.
    pub fn mentioned_in(text: &str) -> Self {
        Self(letters_of(text).into())
    }

    /// Whether `name` is among the wanted ones.
    pub fn has(&self, name: &str) -> bool {
        self.0.contains(&letters_of(name))
    }
}

fn letters_of(text: &str) -> String {
    let mut letters = icu_casemap::CaseMapper::new().fold_string(text).into_owned();
    letters.retain(char::is_alphanumeric);
    letters
}

/// Tells which of the tokens that stand directly in a row need no events.
///
/// The first child of each name in a chunk is kept, so that an error can still list the columns.
pub(super) struct ChildFilter<'a> {
    names: &'a WantedNames,
    tape: &'a Tape,
    has_reference: bool,
    /// Whether each name that has been met is wanted.
    met: HashMap<&'a [u8], bool>,
}

impl<'a> ChildFilter<'a> {
    pub fn new(names: &'a WantedNames, tape: &'a Tape) -> Self {
        let has_reference = memchr(b'&', tape.text()).is_some();
        Self { names, tape, has_reference, met: HashMap::new() }
    }

    /// The last token of what starts at `token`, if that is white space or an unwanted child.
    #[inline]
    pub fn last_unwanted(&mut self, token: usize) -> Option<usize> {
        let tape = self.tape;
        match tape.kind(token) {
            Kind::Space => return Some(token),
            Kind::Start | Kind::Empty => {}
            _ => return None,
        }
        let name = tape.name(token);
        let Some(is_wanted) = self.met.get(name) else {
            self.met.insert(name, self.names.has(&String::from_utf8_lossy(local_name(name))));
            return None;
        };
        let closer = tape.closer(token).filter(|_| !is_wanted)?;
        // An entity that is not known is an error, whichever column it is in.
        let xml = &tape.text()[tape.range(token).start..tape.range(closer).start];
        let may_fail = self.has_reference
            && memchr(b'&', if closer == token { tape.bytes(token) } else { xml }).is_some();
        (!may_fail).then_some(closer)
    }
}
