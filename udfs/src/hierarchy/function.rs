//! `HIERARCHY(id, parent)`: a function only so that it can be planned. It is never called.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::plan_datafusion_err;
use datafusion::error::{DataFusionError, Result};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, TypeSignature,
    Volatility,
};

/// The function's name, as DataFusion normalizes it.
pub(crate) const HIERARCHY_FUNCTION: &str = "hierarchy";

/// The expression `HIERARCHY(id, parent)`. As the first term of a sort, it orders the rows as a
/// tree.
pub fn hierarchy(id: Expr, parent: Expr) -> Expr {
    udf().call(vec![id, parent])
}

pub(super) fn udf() -> Arc<ScalarUDF> {
    let any = vec![TypeSignature::Nullary, TypeSignature::VariadicAny];
    Arc::new(HierarchyUdf(Signature::one_of(any, Volatility::Volatile)).into())
}

/// The arguments of `expr`, if it is a call of the function.
pub(super) fn arguments_of(expr: &Expr) -> Option<&[Expr]> {
    match expr {
        Expr::ScalarFunction(call) if call.func.inner().is::<HierarchyUdf>() => Some(&call.args),
        Expr::Alias(alias) => arguments_of(&alias.expr),
        _ => None,
    }
}

/// The error for a call anywhere but at the start of an `ORDER BY`.
pub(super) fn misplaced_error() -> DataFusionError {
    plan_datafusion_err!(
        "HIERARCHY can only be the first term of a query's ORDER BY; for a row's rank as a value, use hierarchy_nodes"
    )
}

/// The placeholder that marks a sort as one by hierarchy, until the analyzer rewrites it.
#[derive(Debug, PartialEq, Eq, Hash)]
struct HierarchyUdf(Signature);

impl ScalarUDFImpl for HierarchyUdf {
    fn name(&self) -> &str {
        HIERARCHY_FUNCTION
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Int64)
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        Err(misplaced_error())
    }
}
