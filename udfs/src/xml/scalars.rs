//! `from_xml` and `xml_value`, for XML that lies in a column.

use std::hash::{Hash, Hasher};
use std::sync::{Arc, OnceLock};

use arrow::array::{ArrayRef, AsArray, StructArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{ScalarValue, internal_err, plan_datafusion_err, plan_err};
use datafusion::error::Result;
use datafusion::execution::memory_pool::{GreedyMemoryPool, MemoryPool};
use datafusion::logical_expr::simplify::{ExprSimplifyResult, SimplifyContext};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility, lit,
};
use slicesort_common::quoted;
use slicesort_engine::spill::{Budget, Scratch};
use slicesort_operators::ShredOptions;
use slicesort_operators::nested::{ColumnReader, Export, ExportOptions, ExportSchema, Xsd};
use slicesort_rules::Rules;

use crate::Host;

/// The memory limit whose limits on a document hold for each value. A function is told no other.
const MEMORY_BYTES: usize = 1 << 30;

/// The functions. Without a `host`, as on the servers of a cluster, a schema cannot be a file.
pub fn scalar_functions(host: Option<Arc<dyn Host>>) -> [Arc<ScalarUDF>; 2] {
    [Reading::Struct, Reading::Value].map(|reading| {
        let signature = Signature::user_defined(Volatility::Immutable);
        Arc::new(ScalarUDF::from(XmlFunction {
            reading,
            signature,
            host: host.clone(),
            scratch: Arc::default(),
        }))
    })
}

/// What a function makes of each document.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Reading {
    /// `from_xml(xml, schema)`
    Struct,
    /// `xml_value(xml, path)`
    Value,
}

#[derive(Debug, Clone)]
struct XmlFunction {
    reading: Reading,
    signature: Signature,
    host: Option<Arc<dyn Host>>,
    /// Counts what one value takes. It is made when the function is first run.
    scratch: Arc<OnceLock<Arc<Scratch>>>,
}

impl PartialEq for XmlFunction {
    fn eq(&self, other: &Self) -> bool {
        self.reading == other.reading
    }
}

impl Eq for XmlFunction {}

impl Hash for XmlFunction {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.reading.hash(state);
    }
}

impl XmlFunction {
    /// The text of the second argument, which has to be a constant.
    fn constant<'a>(&self, value: Option<&'a ScalarValue>) -> Result<&'a str> {
        let what = if self.reading == Reading::Struct { "schema" } else { "path" };
        value.and_then(ScalarValue::try_as_str).flatten().ok_or_else(|| {
            plan_datafusion_err!("the {what} of {} must be a constant string", self.name())
        })
    }

    /// The schema that `text` is, or whose file it names.
    fn schema(&self, text: &str) -> Result<ExportSchema> {
        let host = self.host.as_ref().filter(|_| !text.trim_start().starts_with('{'));
        let Some(host) = host else {
            return Ok(ExportSchema::parse(text.as_bytes(), "the schema of from_xml")?);
        };
        if !text.to_ascii_lowercase().ends_with(".xsd") {
            return host.schema(text);
        }
        let options = ExportOptions {
            xsd: Some(Xsd::read(&[text.into()])?),
            rows: Some("/*".to_owned()),
            ..ExportOptions::default()
        };
        let schema = Export::try_new(options)
            .map_err(|message| plan_datafusion_err!("{message}"))?
            .given_schema()?;
        Ok(schema.expect("an XSD gives all columns"))
    }

    fn reader(&self, argument: Option<&ScalarValue>) -> Result<ColumnReader> {
        let (text, shredding) = (self.constant(argument)?, ShredOptions::new(Rules::none()));
        let reader = match self.reading {
            Reading::Struct => ColumnReader::of_schema(self.schema(text)?, shredding),
            Reading::Value => ColumnReader::of_path(text, shredding),
        };
        reader.map_err(|message| plan_datafusion_err!("in {}, {message}", self.name()))
    }

    fn scratch(&self) -> Result<&Arc<Scratch>> {
        if let Some(scratch) = self.scratch.get() {
            return Ok(scratch);
        }
        let pool: Arc<dyn MemoryPool> = Arc::new(GreedyMemoryPool::new(usize::MAX / 8));
        let scratch = Scratch::try_new(Budget::new(MEMORY_BYTES, 1), &pool, std::env::temp_dir())?;
        Ok(self.scratch.get_or_init(|| scratch))
    }
}

impl ScalarUDFImpl for XmlFunction {
    fn name(&self) -> &str {
        match self.reading {
            Reading::Struct => "from_xml",
            Reading::Value => "xml_value",
        }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        let is_xml = |given: &DataType| given.is_string() || given.is_binary() || given.is_null();
        match types {
            [DataType::Dictionary(_, xml), second] if is_xml(xml) => {
                Ok(vec![(**xml).clone(), second.clone()])
            }
            [xml, _] if is_xml(xml) => Ok(types.to_vec()),
            _ => plan_err!("{} takes a column of XML text, and a constant string", self.name()),
        }
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        internal_err!("the type depends on the value of an argument")
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        let fields =
            self.reader(args.scalar_arguments.get(1).copied().flatten())?.schema().fields().clone();
        let data_type =
            if self.reading == Reading::Struct { DataType::Struct(fields) } else { DataType::Utf8 };
        Ok(Field::new(self.name(), data_type, true).into())
    }

    /// Puts a schema's text in place of its file, which is then read once, and only here.
    fn simplify(&self, mut args: Vec<Expr>, _: &SimplifyContext) -> Result<ExprSimplifyResult> {
        let file =
            args.get(1).and_then(Expr::as_literal).and_then(ScalarValue::try_as_str).flatten();
        let Some(file) = file
            .filter(|text| self.reading == Reading::Struct && !text.trim_start().starts_with('{'))
        else {
            return Ok(ExprSimplifyResult::Original(args));
        };
        args[1] = lit(self.schema(file)?.to_string());
        Ok(ExprSimplifyResult::Simplified(ScalarUDF::from(self.clone()).call(args)))
    }

    fn invoke_with_args(&self, args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let reader = self.reader(if let ColumnarValue::Scalar(value) = &args.args[1] {
            Some(value)
        } else {
            None
        })?;
        let xml = args.args[0].to_array(args.number_rows)?;
        let (is_text, xml) = (xml.data_type().is_string(), cast(&xml, &DataType::LargeBinary)?);
        let name = |text: &[u8]| format!("{}({})", self.name(), quoted(text));
        let (rows, nulls) =
            reader.read(xml.as_binary::<i64>().iter(), is_text, name, self.scratch()?)?;
        let (schema, mut columns, _) = rows.into_parts();
        let array: ArrayRef = match self.reading {
            Reading::Struct => {
                Arc::new(StructArray::try_new(schema.fields().clone(), columns, nulls)?)
            }
            Reading::Value => columns.remove(0),
        };
        Ok(ColumnarValue::Array(array))
    }
}
