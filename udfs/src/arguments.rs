//! The arguments of a table function, and the options of a statement, by name.

use std::collections::HashMap;
use std::str::FromStr;

use datafusion::common::{ScalarValue, plan_datafusion_err, plan_err};
use datafusion::error::{DataFusionError, Result};
use datafusion::logical_expr::Expr;
use slicesort_common::quoted;

/// The name of a table function or a statement, and its parameters in the order in which they can
/// be given without names.
#[derive(Debug)]
pub(crate) struct Signature {
    pub name: &'static str,
    pub parameters: &'static [&'static str],
}

impl Signature {
    /// The index of `parameter`, in any letter case. The error lists the parameters that exist.
    pub fn position_of(&self, parameter: &str) -> Result<usize> {
        self.parameters.iter().position(|known| parameter.eq_ignore_ascii_case(known)).ok_or_else(
            || {
                plan_datafusion_err!(
                    "{} takes no {}; it takes {}",
                    self.name,
                    quoted(parameter),
                    self.parameters.join(", ")
                )
            },
        )
    }

    pub fn too_many_arguments(&self) -> DataFusionError {
        plan_datafusion_err!(
            "{} has too many arguments; it takes {}",
            self.name,
            self.parameters.join(", ")
        )
    }
}

/// The values that were given for each parameter of a [`Signature`], as text. A list gives several
/// values, and NULL none.
#[derive(Debug)]
pub(crate) struct Arguments {
    signature: &'static Signature,
    values: Vec<Vec<String>>,
}

impl Arguments {
    /// No value for any parameter.
    pub fn none(signature: &'static Signature) -> Self {
        Self { signature, values: vec![Vec::new(); signature.parameters.len()] }
    }

    /// The arguments of a table function, which must be constants in the order of the parameters.
    pub fn of_call(signature: &'static Signature, exprs: &[Expr]) -> Result<Self> {
        let mut arguments = Self::none(signature);
        for (position, expr) in exprs.iter().enumerate() {
            let values =
                arguments.values.get_mut(position).ok_or_else(|| signature.too_many_arguments())?;
            let Expr::Literal(value, _) = expr else {
                return plan_err!(
                    "the {} of {} must be a constant",
                    signature.parameters[position],
                    signature.name
                );
            };
            push_texts(value, values)?;
        }
        Ok(arguments)
    }

    /// The `OPTIONS` of a statement, to whose names DataFusion has added `format.`.
    pub fn of_options(
        signature: &'static Signature,
        options: &HashMap<String, String>,
    ) -> Result<Self> {
        let mut arguments = Self::none(signature);
        for (name, value) in options {
            let position = signature.position_of(name.strip_prefix("format.").unwrap_or(name))?;
            arguments.values[position].push(value.clone());
        }
        Ok(arguments)
    }

    /// Replaces the values of `parameter`.
    pub fn with(mut self, parameter: &str, values: Vec<String>) -> Result<Self> {
        self.values[self.signature.position_of(parameter)?] = values;
        Ok(self)
    }

    /// All values of `parameter`.
    pub fn all(&self, parameter: &str) -> &[String] {
        self.signature.position_of(parameter).map_or(&[], |position| &self.values[position])
    }

    /// The lines of all values of `parameter`, trimmed and without the blank ones.
    pub fn lines(&self, parameter: &str) -> Vec<String> {
        let lines = self.all(parameter).iter().flat_map(|text| text.lines()).map(str::trim);
        lines.filter(|line| !line.is_empty()).map(str::to_owned).collect()
    }

    /// The one value of `parameter` as a `T`, if it was given. An error calls a right value `what`,
    /// such as "a number".
    pub fn get<T: FromStr>(&self, parameter: &str, what: &str) -> Result<Option<T>> {
        let refuse = |found| {
            plan_datafusion_err!(
                "the {parameter} of {} must be {what}, not {found}",
                self.signature.name
            )
        };
        match self.all(parameter) {
            [] => Ok(None),
            [text] => text.parse().map(Some).map_err(|_| refuse(quoted(text))),
            _ => Err(refuse("a list".to_owned())),
        }
    }

    pub fn text(&self, parameter: &str) -> Result<Option<String>> {
        self.get(parameter, "a string")
    }

    /// The value of a boolean `parameter`, which is false unless it was given.
    pub fn flag(&self, parameter: &str) -> Result<bool> {
        Ok(self.get(parameter, "true or false")?.unwrap_or(false))
    }

    /// The error for a `parameter` that must be given.
    pub fn missing(&self, parameter: &str) -> DataFusionError {
        plan_datafusion_err!("{} needs the argument {parameter}", self.signature.name)
    }
}

fn push_texts(value: &ScalarValue, texts: &mut Vec<String>) -> Result<()> {
    match value {
        _ if value.is_null() => {}
        ScalarValue::List(list) => {
            let items = list.value(0);
            for index in 0..items.len() {
                push_texts(&ScalarValue::try_from_array(&items, index)?, texts)?;
            }
        }
        _ => texts.push(value.to_string()),
    }
    Ok(())
}
