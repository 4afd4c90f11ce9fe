//! Named arguments for our table functions, which DataFusion itself refuses.

use std::sync::Arc;

use datafusion::common::plan_err;
use datafusion::error::Result;
use datafusion::logical_expr::planner::{
    PlannedRelation, RelationPlanner, RelationPlannerContext, RelationPlanning,
};
use datafusion::sql::sqlparser::ast::{
    Expr, FunctionArg, FunctionArgExpr, Ident, TableFactor, Value,
};

use crate::arguments::Signature;
use crate::hierarchy::connect_by::{CONNECT_BY_FUNCTION, plan_connect_by};
use crate::{Host, hierarchy, nested, xml};

/// Plans the functions of tables, and puts the named arguments of the XML functions into positions before
/// DataFusion sees them.
#[derive(Debug)]
pub(crate) struct NamedArgumentPlanner(pub Arc<dyn Host>);

impl RelationPlanner for NamedArgumentPlanner {
    fn plan_relation(
        &self,
        mut relation: TableFactor,
        context: &mut dyn RelationPlannerContext,
    ) -> Result<RelationPlanning> {
        if let TableFactor::Table { name, alias, args: Some(call), .. } = &mut relation
            && let [part] = &name.0[..]
            && let Some(called) =
                part.as_ident().map(|ident| context.normalize_ident(ident.clone()))
        {
            let plan = if let Some(signature) =
                hierarchy::FUNCTIONS.iter().find(|it| it.name == called)
            {
                Some(hierarchy::plan_call(
                    signature,
                    in_parameter_order(signature, &call.args)?,
                    context,
                )?)
            } else if let Some(signature) = nested::FUNCTIONS.iter().find(|it| it.name == called) {
                Some(nested::plan_call(
                    signature,
                    in_parameter_order(signature, &call.args)?,
                    &self.0,
                    context,
                )?)
            } else {
                (called == CONNECT_BY_FUNCTION)
                    .then(|| plan_connect_by(&call.args, context))
                    .transpose()?
            };
            if let Some(plan) = plan {
                return Ok(RelationPlanning::Planned(Box::new(PlannedRelation::new(
                    plan,
                    alias.take(),
                ))));
            }
            if let Some(signature) =
                xml::FUNCTIONS.iter().find(|signature| signature.name == called)
            {
                let arguments = in_parameter_order(signature, &call.args)?.into_iter();
                let or_null =
                    |given: Option<Expr>| given.unwrap_or_else(|| Expr::value(Value::Null));
                call.args = arguments
                    .map(|given| FunctionArg::Unnamed(FunctionArgExpr::Expr(or_null(given))))
                    .collect();
                *name = Ident::new(called).into();
            }
        }
        Ok(RelationPlanning::Original(Box::new(relation)))
    }
}

/// For each parameter of `signature`, the argument that was given for it by position or by name.
fn in_parameter_order(
    signature: &Signature,
    arguments: &[FunctionArg],
) -> Result<Vec<Option<Expr>>> {
    let mut ordered = vec![None; signature.parameters.len()];
    for (place, argument) in arguments.iter().enumerate() {
        let (position, value) = match argument {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(value)) => (place, value),
            FunctionArg::Named { name, arg: FunctionArgExpr::Expr(value), .. }
            | FunctionArg::ExprNamed {
                name: Expr::Identifier(name),
                arg: FunctionArgExpr::Expr(value),
                ..
            } => (signature.position_of(&name.value)?, value),
            _ => return plan_err!("{} cannot take {argument}", signature.name),
        };
        if ordered
            .get_mut(position)
            .ok_or_else(|| signature.too_many_arguments())?
            .replace(value.clone())
            .is_some()
        {
            return plan_err!(
                "the {} of {} is given twice",
                signature.parameters[position],
                signature.name
            );
        }
    }
    Ok(ordered)
}
