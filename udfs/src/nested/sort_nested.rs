//! `sort_nested`, which sorts the lists inside a value.

use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{ScalarValue, internal_err, plan_datafusion_err, plan_err};
use datafusion::error::Result;
use datafusion::logical_expr::{
    ColumnarValue, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};
use slicesort_common::quoted;
use slicesort_operators::data::DataOptions;
use slicesort_operators::data::table::sort_nested_array;
use slicesort_rules::{KeySource, Rules, nearest};

/// The function `sort_nested(value, rule, ...)`, which sorts the lists in `value` at every depth.
///
/// It needs nothing else of slicesort in its session.
pub fn sort_nested() -> Arc<ScalarUDF> {
    Arc::new(SortNested { signature: Signature::user_defined(Volatility::Immutable) }.into())
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct SortNested {
    signature: Signature,
}

impl ScalarUDFImpl for SortNested {
    fn name(&self) -> &str {
        "sort_nested"
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        match types {
            [] => {
                plan_err!("sort_nested takes a value, and then rules such as 'line => price desc'")
            }
            _ => Ok(types.to_vec()),
        }
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        internal_err!("the result of sort_nested has the field of its value")
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        // A rule that is an expression is a constant only after planning.
        if args.scalar_arguments[1..].iter().all(Option::is_some) {
            name_of_value(
                &args.arg_fields[0],
                &options_of(args.scalar_arguments[1..].iter().copied())?.rules,
            )?;
        }
        Ok(Arc::clone(&args.arg_fields[0]))
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        // Over FFI a constant comes as an array.
        let constant = |rule: &ColumnarValue| match rule {
            ColumnarValue::Scalar(rule) => Some(rule.clone()),
            ColumnarValue::Array(rules) => {
                let (first, others) =
                    (rules.slice(0, rules.len() - 1), rules.slice(1, rules.len() - 1));
                ScalarValue::try_from_array(rules, 0).ok().filter(|_| *first == *others)
            }
        };
        let values = args.args[0].to_array(args.number_rows)?;
        if values.is_empty() {
            return Ok(values.into());
        }
        let rules: Vec<_> = args.args[1..].iter().map(constant).collect();
        let options = options_of(rules.iter().map(Option::as_ref))?;
        let name = name_of_value(&args.arg_fields[0], &options.rules)?;
        sort_nested_array(&values, name, &options).map(ColumnarValue::Array)
    }
}

/// Without any rule, every list is sorted by content.
fn options_of<'a>(rules: impl Iterator<Item = Option<&'a ScalarValue>>) -> Result<DataOptions> {
    let texts = rules.map(|rule| rule?.try_as_str()?).collect::<Option<Vec<_>>>();
    let texts = texts
        .ok_or_else(|| plan_datafusion_err!("the rules of sort_nested must be constant strings"))?;
    let rules = Rules::parse(if texts.is_empty() { vec!["* => ."] } else { texts });
    let options = DataOptions::of_rules(rules.map_err(|error| plan_datafusion_err!("{error}"))?);
    options.check_for_tables().map(|()| options)
}

/// What `rules` call the value of `field` itself. An optimizer may rename its column, so the first name
/// that a pattern starts with, and that nothing inside has, is taken for it. Any other is a mistake.
fn name_of_value<'a>(field: &'a FieldRef, rules: &'a Rules) -> Result<&'a [u8]> {
    let mut members = Vec::new();
    if !add_members(field.data_type(), &mut members) {
        return Ok(field.name().as_bytes());
    }
    let is_unknown = |name: &&[u8]| !members.iter().any(|member| member.as_bytes() == *name);
    let starts = rules.rules.iter().filter_map(|rule| rule.pattern.first()?.name.name());
    let is_list = !matches!(field.data_type(), DataType::Struct(_));
    let own = starts.filter(is_unknown).find(|_| is_list).unwrap_or(field.name().as_bytes());
    let in_keys = rules.keys.iter().flat_map(|key| {
        if let KeySource::Path { steps, .. } = &key.source { &steps[..] } else { &[] }
    });
    let mut names = rules
        .rules
        .iter()
        .flat_map(|rule| &rule.pattern)
        .chain(in_keys)
        .filter_map(|step| step.name.name());
    let Some(unknown) = names.find(|name| *name != own && is_unknown(name)) else { return Ok(own) };
    let near = nearest(&String::from_utf8_lossy(unknown), members.iter().copied());
    let advice = near.map_or_else(String::new, |near| format!("; did you mean {}?", quoted(near)));
    plan_err!("sort_nested: the value has no field {}{advice}", quoted(unknown))
}

/// Adds the names of the fields within `data_type`. Returns false if it has a map, which may have any.
fn add_members<'a>(data_type: &'a DataType, names: &mut Vec<&'a str>) -> bool {
    use DataType::*;
    match data_type {
        Struct(fields) => fields.iter().all(|field| {
            names.push(field.name());
            add_members(field.data_type(), names)
        }),
        List(item)
        | LargeList(item)
        | ListView(item)
        | LargeListView(item)
        | FixedSizeList(item, _) => add_members(item.data_type(), names),
        Dictionary(_, values) => add_members(values, names),
        other => !other.is_nested(),
    }
}
