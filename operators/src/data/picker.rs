//! Finding the rows of an export in data, with the values that they carry and what tells them apart.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use siphasher::sip128::SipHasher13;
use slicesort_common::packing::push_ordered;
use slicesort_common::{is_name, quoted};
use slicesort_engine::Failure;
use slicesort_rules::data::{DataElement, DataResult, Value, push_content};
use slicesort_rules::{KeySource, PatternMatcher, RelativePath, Rules, SortRole, Step, Target};

use super::{ComparedScope, DataComparison};

/// Which elements become rows, and what they carry.
#[derive(Debug, Clone)]
pub struct RowChoice {
    /// One rule, whose pattern matches the rows.
    pub(super) rows: Rules,
    pub(super) carries: Vec<Carry>,
    /// The key of the digests of rows.
    key: SipHasher13,
}

/// A column with a value of each row's ancestor.
#[derive(Debug, Clone)]
pub(super) struct Carry {
    pub name: String,
    /// How far up the ancestor is. The parent is 1.
    pub levels_up: usize,
    /// The members that lead from there to the value.
    pub members: Vec<Vec<u8>>,
    /// The value is a part of the row's key.
    is_key: bool,
}

/// The value of a [`Carry`] in one ancestor.
#[derive(Clone)]
pub(super) struct Carried {
    /// The value's [`Value::offset`].
    pub offset: u64,
    /// The value as JSON, if it comes from that.
    pub source: Vec<u8>,
    content: Vec<u8>,
}

impl RowChoice {
    /// The rows that `pattern` matches, or else the top elements. Each of `carries` is
    /// `[NAME=]../PATH`. The error is a message.
    pub fn try_new(pattern: Option<&str>, carries: &[String]) -> Result<Self, String> {
        let rows = Rules::of_pattern(pattern.unwrap_or("/*"))
            .map_err(|it| it.about("--rows").to_string())?;
        let [first, second] = [0, 1].map(|half| RandomState::new().hash_one(half));
        let carries = carries.iter().map(|text| Carry::parse(text)).collect::<Result<_, _>>()?;
        Ok(Self { rows: rows.for_data(), carries, key: SipHasher13::new_with_keys(first, second) })
    }

    /// Whether the rows are the top elements as they are.
    pub fn takes_all(&self) -> bool {
        let is_top = |step: &Step| step.is_plain() && step.name.name().is_none();
        matches!(&self.rows.rules[0].pattern[..], [only] if is_top(only)) && self.carries.is_empty()
    }

    /// Adds a column for each key of `rules` that is read from an ancestor.
    pub(super) fn carry_keys_of(&mut self, rules: &Rules) {
        for key in &rules.keys {
            if let (KeySource::Ancestor { .. }, Ok(carry)) = (&key.source, Carry::parse(&key.text))
            {
                let is_same =
                    |it: &Carry| (it.levels_up, &it.members) == (carry.levels_up, &carry.members);
                let at = self.carries.iter().position(is_same).unwrap_or(self.carries.len());
                self.carries.extend((at == self.carries.len()).then_some(carry));
                self.carries[at].is_key = true;
            }
        }
    }

    /// The error for a pattern that has matched nothing in `files`.
    pub(super) fn no_rows(&self, files: &str, comparison: &DataComparison) -> Failure {
        let rule = &self.rows.rules[0];
        Failure::Unfit(match self.takes_all() {
            true => format!("{files}: there is no row to tell the columns from"),
            false => {
                let advice = comparison.usage.suggest_member(&rule.pattern);
                format!("{files}: --rows {} matched nothing{advice}", quoted(&rule.text))
            }
        })
    }
}

impl Carry {
    fn parse(text: &str) -> Result<Self, String> {
        let named = text.split_once('=').filter(|(name, _)| is_name(name.trim()));
        let (name, path) = named.map_or((None, text), |(name, path)| (Some(name.trim()), path));
        let RelativePath { levels_up, steps, target, .. } =
            RelativePath::parse(path).map_err(|error| error.about("--carry").to_string())?;
        let members =
            steps.iter().map(|step| step.name.name().filter(|_| step.is_plain()).map(Vec::from));
        let last = match target {
            Target::AllText => None,
            Target::Attribute(name) => Some(Some([b"_", &*name].concat())),
            _ => Some(None),
        };
        match members.chain(last).collect::<Option<Vec<_>>>() {
            Some(members) if levels_up > 0 && !members.is_empty() => {
                let own = String::from_utf8_lossy(&members[members.len() - 1]);
                let usual = || format!("parent_{}", own.trim_start_matches('_'));
                Ok(Self {
                    name: name.map_or_else(usual, str::to_owned),
                    levels_up,
                    members,
                    is_key: false,
                })
            }
            _ => Err(format!(
                "for JSON, Parquet and Arrow, --carry takes members of an ancestor, as in `../id` or `city=../../address/city`, and not {}",
                quoted(text)
            )),
        }
    }

    fn read(members: &[Vec<u8>], value: &dyn Value, found: &mut Option<Carried>) -> DataResult {
        if let Some((name, rest)) = members.split_first() {
            return value.with_member(name, &mut |member| Self::read(rest, member, found));
        }
        if !value.kind().is_container() {
            let (source, mut content) = (value.source().unwrap_or_default().to_vec(), Vec::new());
            push_content(value, &mut content)?;
            *found = Some(Carried { offset: value.offset(), source, content });
        }
        Ok(())
    }
}

/// A row that has been found.
pub(super) struct PickedRow<'a> {
    pub value: &'a dyn Value,
    /// The value of each [`Carry`].
    pub carried: Vec<Option<&'a Carried>>,
    /// If rows are compared: the row's key, and a digest of all that counts in it.
    pub identity: &'a [u8],
}

/// Takes the rows that a [`RowPicker`] finds.
pub(super) type RowTaker<'t> = dyn FnMut(PickedRow) -> DataResult + 't;

/// Walks down to the rows. A copy lets another thread go on from the same place.
#[derive(Clone)]
pub(super) struct RowPicker {
    choice: Arc<RowChoice>,
    patterns: PatternMatcher,
    scope: ComparedScope,
    identifies: bool,
    /// For each open element, its value for each [`Carry`].
    carried: Vec<Option<Carried>>,
    identity: Vec<u8>,
}

impl RowPicker {
    /// A picker above the top elements. If it `identifies` rows, `scope` tells what counts.
    pub fn new(choice: &Arc<RowChoice>, scope: ComparedScope, identifies: bool) -> Self {
        let (patterns, (carried, identity)) =
            (PatternMatcher::new(&choice.rows), Default::default());
        Self { choice: Arc::clone(choice), patterns, scope, identifies, carried, identity }
    }

    /// Hands `element` to `take` if it is a row, or else the rows inside it.
    pub fn pick(&mut self, element: &DataElement, take: &mut RowTaker) -> DataResult {
        if !self.enter(element, take)? {
            element.value.for_each_element(element.name, &mut |name, value| {
                self.pick(&DataElement { name, value }, take)
            })?;
        }
        self.leave();
        Ok(())
    }

    /// Opens `element`, and tells whether it is a row. One that counts is handed to `take`.
    pub fn enter(&mut self, element: &DataElement, take: &mut RowTaker) -> DataResult<bool> {
        let (above, carries) = (self.patterns.depth(), &self.choice.carries);
        let is_row = self.patterns.enter(&self.choice.rows, element)?.is_some();
        let entered = self.scope.enter(element)?;
        for carry in carries {
            let mut found = None;
            if !is_row {
                Carry::read(&carry.members, element.value, &mut found)?;
            }
            self.carried.push(found);
        }
        if !is_row || entered.is_ignored {
            return Ok(is_row || entered.is_ignored);
        }
        let carried = carries.iter().enumerate().map(|(at, carry)| {
            self.carried[above.checked_sub(carry.levels_up)? * carries.len() + at].as_ref()
        });
        let carried: Vec<_> = carried.collect();
        self.identity.clear();
        if self.identifies {
            let [of_keys, of_all] = [true, false].map(|only_keys| {
                let values =
                    carried.iter().zip(carries).filter(|(_, carry)| carry.is_key || !only_keys);
                values
                    .flat_map(|(value, _)| value.map_or(&[0][..], |it| &it.content))
                    .copied()
                    .collect::<Vec<_>>()
            });
            push_ordered(entered.rule.map_or(0, |rule| rule as u64), &mut self.identity);
            self.identity.extend(of_keys);
            let role = self.scope.cursor.govern(entered.rule, element, &mut self.identity)?;
            if !matches!(role, SortRole::Sorted(_)) {
                let pattern = &self.choice.rows.rules[0].text;
                return Err(format!(
                    "no rule gives this row a key; add one such as --by '{pattern} => id'"
                )
                .into());
            }
            let digest = self.scope.digest(element, self.choice.key)?;
            let digest = digest.wrapping_add(self.choice.key.hash(&of_all).as_u128());
            self.identity.extend(digest.to_be_bytes());
        }
        take(PickedRow { value: element.value, carried, identity: &self.identity }).map(|()| true)
    }

    /// Closes the innermost element.
    pub fn leave(&mut self) {
        self.patterns.leave(&self.choice.rows);
        self.scope.leave();
        self.carried.truncate(self.carried.len() - self.choice.carries.len());
    }
}
