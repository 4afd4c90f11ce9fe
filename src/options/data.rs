//! The options for JSON, Parquet and Arrow as inputs.

use slicesort_engine::spill::Budget;
use slicesort_operators::data::{DataComparison, DataOptions, RowChoice};
use slicesort_rules::Tolerance;

use super::{JobKind, Options};
use crate::{Error, InputFormat, Result};

impl Options {
    /// What the inputs are, whatever their names. By default a name's extension tells, and else it is XML.
    pub fn input_format(self, format: InputFormat) -> Self {
        Self { input_format: Some(format), ..self }
    }

    /// Also sorts the members of JSON's objects by name, and the entries of a table's maps by key.
    pub fn sort_members(self, sort_members: bool) -> Self {
        Self { sort_members, ..self }
    }

    /// Makes [`diff`](crate::diff) pass over numbers that differ by no more than `most`.
    pub fn tolerance(mut self, most: f64) -> Self {
        self.comparing.tolerance = Some(most);
        self
    }

    pub(crate) fn given_tolerance(&self) -> Result<Option<Tolerance>> {
        let read = |most| {
            Tolerance::new(most).ok_or_else(|| {
                Error::usage(format!("--tolerance must be a number from 0, not {most}"))
            })
        };
        self.comparing.tolerance.map(read).transpose()
    }

    /// How `job` reads data. Refuses the options that only XML has.
    pub(crate) fn data_options(&self, job: JobKind, budget: Budget) -> Result<DataOptions> {
        if let Some(option) = self.first_for_xml_alone(job) {
            return Err(Error::usage(format!(
                "{option} is for XML, and does not apply to JSON, Parquet or Arrow"
            )));
        }
        let rules = self.given_rules()?;
        if let Some(refusal) = rules.refusal_for_data() {
            return Err(Error::usage(refusal));
        }
        let mut options = DataOptions::new(&self.shredding(rules, budget)?);
        options.sorts_members = self.sort_members || job == JobKind::Sort && self.rules.is_empty();
        Ok(options)
    }

    pub(crate) fn data_comparison(&self, job: JobKind, budget: Budget) -> Result<DataComparison> {
        let options = self.data_options(job, budget)?;
        // It refuses the keys that depend on spelling.
        self.identity(self.given_rules()?, budget)?;
        let ignores = self.comparing.ignores.iter().map(String::as_str);
        DataComparison::try_new(options, self.comparing.ordered, ignores).map_err(Error::of_rule)
    }

    pub(crate) fn row_choice(&self) -> Result<RowChoice> {
        RowChoice::try_new(self.nested.rows.as_deref(), &self.nested.carries).map_err(Error::usage)
    }
}
