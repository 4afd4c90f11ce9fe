//! `count`, `sum`, `avg` and `product`.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, Decimal128Array, Float64Array, Int64Array, UInt64Array,
};
use arrow::compute::cast;
use arrow::datatypes::{
    DataType, Decimal128Type, DecimalType, Field, Float64Type, Int64Type, UInt64Type, i256,
};
use datafusion_common::{DataFusionError, Result};
use slicesort_common::quoted;
use slicesort_engine::Failure;
use slicesort_engine::spill::Scratch;

use super::fold::{Accumulator, LevelStates};
use crate::hierarchy::aggregate::{TreeFunction, TreeScope, plain_type};

/// How many values there are, and the two halves of what they come to.
type State = [u64; 3];

/// Counts the values that are not null.
pub(super) struct Counter(LevelStates<1>);

/// Adds or multiplies numbers. Integers and decimals are `i128`s, and a float is its bits.
pub(super) struct Arithmetic {
    function: TreeFunction,
    result: Field,
    states: LevelStates<3>,
}

impl Counter {
    pub fn new(scope: TreeScope, scratch: &Arc<Scratch>) -> Self {
        Self(LevelStates::new(scope, scratch))
    }
}

impl Accumulator for Counter {
    fn accumulate(&mut self, levels: &[u64], values: &ArrayRef) -> Result<ArrayRef> {
        let own = values.logical_nulls().map_or_else(
            || vec![[1]; levels.len()],
            |nulls| nulls.iter().map(|is_valid| [is_valid.into()]).collect(),
        );
        let counts = self.0.fold(levels, own, |[a], [b]| Ok([a + b]))?;
        Ok(Arc::new(Int64Array::from_iter_values(counts.into_iter().map(|[count]| count as i64))))
    }
}

#[inline]
fn state_of(count: u64, total: i128) -> State {
    [count, (total >> 64) as u64, total as u64]
}

#[inline]
fn total_of([_, high, low]: State) -> i128 {
    i128::from(high as i64) << 64 | i128::from(low)
}

fn scale_of(data_type: &DataType) -> u32 {
    match *data_type {
        DataType::Decimal32(_, scale)
        | DataType::Decimal64(_, scale)
        | DataType::Decimal128(_, scale) => scale as u32,
        _ => 0,
    }
}

impl Arithmetic {
    pub fn new(
        function: TreeFunction,
        scope: TreeScope,
        result: Field,
        scratch: &Arc<Scratch>,
    ) -> Self {
        Self { function, result, states: LevelStates::new(scope, scratch) }
    }

    fn of_floats(&mut self, levels: &[u64], values: &ArrayRef) -> Result<ArrayRef> {
        let values = cast(values, &DataType::Float64)?;
        let own = values
            .as_primitive::<Float64Type>()
            .iter()
            .map(|value| value.map_or([0; 3], |value| [1, 0, value.to_bits()]));
        let (multiplies, divides) =
            (self.function == TreeFunction::Product, self.function == TreeFunction::Avg);
        let states = self.states.fold(levels, own.collect(), |[m, _, a], [n, _, b]| {
            let (a, b) = (f64::from_bits(a), f64::from_bits(b));
            Ok([m + n, 0, (if multiplies { a * b } else { a + b }).to_bits()])
        })?;
        let result = |[count, _, bits]: State| {
            (count > 0).then(|| f64::from_bits(bits) / if divides { count as f64 } else { 1.0 })
        };
        Ok(Arc::new(states.into_iter().map(result).collect::<Float64Array>()))
    }

    /// The state of each of `values` alone. A factor gets the scale of the product.
    fn exact_states(&self, values: &ArrayRef) -> Result<Vec<State>> {
        let (given, state) = (plain_type(values.data_type()), |value: Option<i128>| {
            value.map_or([0; 3], |value| state_of(1, value))
        });
        Ok(match &given {
            unsigned if unsigned.is_unsigned_integer() => cast(values, &DataType::UInt64)?
                .as_primitive::<UInt64Type>()
                .iter()
                .map(|it| state(it.map(i128::from)))
                .collect(),
            decimal if decimal.is_decimal() => {
                let scale = scale_of(if self.function == TreeFunction::Product {
                    self.result.data_type()
                } else {
                    &given
                });
                let decimals = cast(
                    values,
                    &DataType::Decimal128(Decimal128Type::MAX_PRECISION, scale as i8),
                )?;
                if decimals.null_count() > values.logical_null_count() {
                    return Err(overflow(&self.function, &self.result));
                }
                decimals.as_primitive::<Decimal128Type>().iter().map(state).collect()
            }
            _ => cast(values, &DataType::Int64)?
                .as_primitive::<Int64Type>()
                .iter()
                .map(|it| state(it.map(i128::from)))
                .collect(),
        })
    }
}

impl Accumulator for Arithmetic {
    fn accumulate(&mut self, levels: &[u64], values: &ArrayRef) -> Result<ArrayRef> {
        let given = plain_type(values.data_type());
        if given.is_floating() {
            return self.of_floats(levels, values);
        }
        let (own, Self { function, result, states }) = (self.exact_states(values)?, self);
        let (too_large, one) = (
            || overflow(function, result),
            i256::from_i128(10i128.pow(scale_of(result.data_type()))),
        );
        let states = states.fold(levels, own, |a, b| {
            if *function != TreeFunction::Product {
                return total_of(a)
                    .checked_add(total_of(b))
                    .map(|sum| state_of(a[0] + b[0], sum))
                    .ok_or_else(too_large);
            }
            let product = i256::from_i128(total_of(a)) * i256::from_i128(total_of(b));
            let is_exact = product % one == i256::ZERO;
            (product / one)
                .to_i128()
                .filter(|_| is_exact)
                .map(|product| state_of(1, product))
                .ok_or_else(too_large)
        })?;
        let totals =
            states.iter().map(|&state| (state[0] > 0).then(|| (total_of(state), state[0])));
        Ok(match *result.data_type() {
            DataType::Float64 => Arc::new(
                totals
                    .map(|total| total.map(|(sum, count)| sum as f64 / count as f64))
                    .collect::<Float64Array>(),
            ),
            DataType::Decimal128(precision, scale) => {
                let more_digits = 10i128.pow(scale as u32 - scale_of(&given));
                let decimal = |(total, count): (i128, u64)| {
                    let value = if *function == TreeFunction::Avg {
                        total.checked_mul(more_digits).map(|sum| sum / i128::from(count))
                    } else {
                        Some(total)
                    };
                    value
                        .filter(|value| {
                            Decimal128Type::is_valid_decimal_precision(*value, precision)
                        })
                        .ok_or_else(too_large)
                };
                let decimals: Decimal128Array =
                    totals.map(|total| total.map(decimal).transpose()).collect::<Result<_>>()?;
                Arc::new(decimals.with_precision_and_scale(precision, scale)?)
            }
            DataType::UInt64 => Arc::new(
                totals
                    .map(|it| it.map(|(total, _)| u64::try_from(total)).transpose())
                    .collect::<Result<UInt64Array, _>>()
                    .map_err(|_| too_large())?,
            ),
            _ => Arc::new(
                totals
                    .map(|it| it.map(|(total, _)| i64::try_from(total)).transpose())
                    .collect::<Result<Int64Array, _>>()
                    .map_err(|_| too_large())?,
            ),
        })
    }
}

#[cold]
fn overflow(function: &TreeFunction, result: &Field) -> DataFusionError {
    let (name, data_type) = (quoted(result.name()), result.data_type());
    let wider = if data_type.is_decimal() { "DOUBLE" } else { "DECIMAL(38, 0) or DOUBLE" };
    Failure::Unfit(format!("overflow: the {function} for {name} has more digits than {data_type} holds; cast its argument to {wider}")).into()
}
