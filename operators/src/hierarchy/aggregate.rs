//! The aggregates over a subtree or a path, and their types.

use std::fmt;

use arrow::datatypes::{DECIMAL128_MAX_PRECISION, DataType, Field};
use datafusion_common::{Result, plan_err};

/// The digits after the point of a product of decimals, unless its factors have more.
const PRODUCT_SCALE: i8 = 18;

/// Which rows an aggregate is over. A row is always among its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Hash)]
#[non_exhaustive]
pub enum TreeScope {
    /// The row and its descendants.
    Subtree,
    /// The rows from the root down to the row.
    Path,
}

/// What an aggregate makes of its values. Nulls are passed over, unless the variant says otherwise.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Hash)]
#[non_exhaustive]
pub enum TreeFunction {
    /// The sum. Integers and decimals are exact, and overflow is an error.
    Sum,
    /// How many values there are.
    Count,
    /// The least value.
    Min,
    /// The greatest value.
    Max,
    /// The mean. That of decimals has four more digits after the point.
    Avg,
    /// Whether all values are true.
    BoolAnd,
    /// Whether any value is true.
    BoolOr,
    /// Over a path: the product. Decimals are exact to 18 places, and beyond that an error.
    Product,
    /// Over a path: the values as text, with this separator between them.
    StringAgg(String),
    /// Over a path: a list of the values, nulls too.
    ArrayAgg,
    /// Over a path: the value nearest to the root.
    FirstValue {
        /// Otherwise it is the root's own, even if that is null.
        ignores_nulls: bool,
    },
    /// Over a path: the value nearest to the row.
    LastValue {
        /// Otherwise it is the row's own, even if that is null.
        ignores_nulls: bool,
    },
    /// Over a path: the value of the row's parent.
    Prior,
}

/// An aggregate of the expression `E`, as a column.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Hash)]
#[non_exhaustive]
pub struct TreeAggregate<E> {
    /// The rows whose values count.
    pub scope: TreeScope,
    /// What is made of the values.
    pub function: TreeFunction,
    /// The value of each row.
    pub argument: E,
    /// The name of the column.
    pub name: String,
}

impl<E> TreeAggregate<E> {
    /// The column `name`, with `function` of `argument` over each row's `scope`.
    pub fn new(
        scope: TreeScope,
        function: TreeFunction,
        argument: E,
        name: impl Into<String>,
    ) -> Self {
        Self { scope, function, argument, name: name.into() }
    }

    /// The same aggregate of another kind of `argument`.
    #[doc(hidden)]
    pub fn with_argument<F>(&self, argument: F) -> TreeAggregate<F> {
        TreeAggregate::new(self.scope, self.function.clone(), argument, &self.name)
    }

    /// The column's field, given the type of the argument. It fails if that does not suit the function.
    #[doc(hidden)]
    pub fn field(&self, argument: &DataType) -> Result<Field> {
        use TreeFunction::*;
        let (function, argument) = (&self.function, plain_type(argument));
        if self.scope == TreeScope::Subtree
            && !matches!(function, Sum | Count | Min | Max | Avg | BoolAnd | BoolOr)
        {
            return plan_err!(
                "{function} needs the order of a path; a subtree has sum, count, min, max, avg, bool_and and bool_or"
            );
        }
        let data_type = match (function, &argument) {
            (Count, _) => return Ok(Field::new(&self.name, DataType::Int64, false)),
            (Min | Max | FirstValue { .. } | LastValue { .. } | Prior, _) => argument,
            (BoolAnd | BoolOr, DataType::Boolean | DataType::Null) => DataType::Boolean,
            (BoolAnd | BoolOr, _) => {
                return plan_err!("{function} needs true or false, not {argument}");
            }
            (StringAgg(_), _) => DataType::Utf8,
            (ArrayAgg, _) => DataType::new_list(argument, true),
            (Sum | Avg | Product, _) => self.number_type(&argument)?,
        };
        Ok(Field::new(&self.name, data_type, true))
    }

    /// The types of `sum` and `avg` are those of DataFusion's own.
    fn number_type(&self, argument: &DataType) -> Result<DataType> {
        use DataType::{Decimal32, Decimal64, Decimal128};
        let wider = |precision: u8, more: u8| (precision + more).min(DECIMAL128_MAX_PRECISION);
        Ok(match (&self.function, argument) {
            (
                function,
                &(Decimal32(precision, scale)
                | Decimal64(precision, scale)
                | Decimal128(precision, scale)),
            ) if scale >= 0 => match function {
                TreeFunction::Sum => Decimal128(wider(precision, 10), scale),
                TreeFunction::Avg => Decimal128(wider(precision, 4), wider(scale as u8, 4) as i8),
                _ => Decimal128(
                    DECIMAL128_MAX_PRECISION,
                    if scale == 0 { 0 } else { scale.max(PRODUCT_SCALE) },
                ),
            },
            (function, other)
                if !other.is_integer() && !other.is_floating() && !other.is_null() =>
            {
                return plan_err!(
                    "{function} needs integers, floats or decimals of up to 38 digits, not {other}; use CAST"
                );
            }
            (function, number) if *function == TreeFunction::Avg || number.is_floating() => {
                DataType::Float64
            }
            (_, integer) if integer.is_unsigned_integer() => DataType::UInt64,
            _ => DataType::Int64,
        })
    }
}

/// `data_type` without a dictionary.
pub(super) fn plain_type(data_type: &DataType) -> DataType {
    if let DataType::Dictionary(_, values) = data_type {
        (**values).clone()
    } else {
        data_type.clone()
    }
}

/// Writes the function's name in SQL.
impl fmt::Display for TreeFunction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Sum => "sum",
            Self::Count => "count",
            Self::Min => "min",
            Self::Max => "max",
            Self::Avg => "avg",
            Self::BoolAnd => "bool_and",
            Self::BoolOr => "bool_or",
            Self::Product => "product",
            Self::StringAgg(_) => "string_agg",
            Self::ArrayAgg => "array_agg",
            Self::FirstValue { .. } => "first_value",
            Self::LastValue { .. } => "last_value",
            Self::Prior => "prior",
        })
    }
}
