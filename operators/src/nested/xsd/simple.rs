//! From XML Schema's simple types to the types of columns.

use arrow::datatypes::TimeUnit;
use slicesort_common::quoted;

use super::components::{Component, Components, TypeDefinition};
use crate::nested::values::{ValueParser, ValueType, WhiteSpace};

/// How many types one may derive through. More are taken for a circle.
pub(super) const MAX_DERIVATIONS: usize = 64;
/// The most digits of a decimal.
const MAX_DIGITS: usize = 38;
/// The digits after the point of a decimal whose type does not limit them.
const USUAL_SCALE: usize = 18;

/// A simple type, as far as a column cares.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum SimpleType {
    Text(WhiteSpace),
    Boolean,
    /// An integer within these bounds, as far as it has any.
    Integer {
        min: Option<i128>,
        max: Option<i128>,
    },
    /// A decimal with at most so many digits before and after the point, as far as it has limits.
    Decimal {
        whole: Option<usize>,
        fraction: Option<usize>,
    },
    Float,
    Date,
    DateTime,
}

impl SimpleType {
    pub const STRING: Self = Self::Text(WhiteSpace::Preserve);
    const TOKEN: Self = Self::Text(WhiteSpace::Collapse);

    fn built_in(name: &str) -> Option<Self> {
        let within = |min: i128, max: i128| Self::Integer { min: Some(min), max: Some(max) };
        Some(match name {
            "string" | "anySimpleType" | "anyAtomicType" | "anyType" => Self::STRING,
            "normalizedString" => Self::Text(WhiteSpace::Replace),
            "boolean" => Self::Boolean,
            "decimal" => Self::Decimal { whole: None, fraction: None },
            "float" | "double" => Self::Float,
            "date" => Self::Date,
            "dateTime" | "dateTimeStamp" => Self::DateTime,
            "integer" => Self::Integer { min: None, max: None },
            "nonNegativeInteger" | "positiveInteger" => Self::Integer { min: Some(0), max: None },
            "nonPositiveInteger" | "negativeInteger" => Self::Integer { min: None, max: Some(0) },
            "byte" | "short" | "int" | "unsignedByte" | "unsignedShort" => {
                within(i32::MIN.into(), i32::MAX.into())
            }
            "long" | "unsignedInt" => within(i64::MIN.into(), i64::MAX.into()),
            "unsignedLong" => within(0, u64::MAX.into()),
            "token" | "language" | "Name" | "NCName" | "NMTOKEN" | "NMTOKENS" | "ID" | "IDREF"
            | "IDREFS" | "ENTITY" | "ENTITIES" | "QName" | "NOTATION" | "anyURI" | "hexBinary"
            | "base64Binary" | "time" | "duration" | "dayTimeDuration" | "yearMonthDuration"
            | "gYear" | "gYearMonth" | "gMonth" | "gMonthDay" | "gDay" => Self::TOKEN,
            _ => return None,
        })
    }

    /// What `definition` comes to, which `user` refers to at this `depth` of derivation.
    pub fn of<'a>(
        definition: TypeDefinition<'a>,
        user: Component<'a>,
        all: &Components<'a>,
        depth: usize,
    ) -> Result<Self, String> {
        let definition = match definition {
            TypeDefinition::BuiltIn(name) => {
                return Self::built_in(name).ok_or_else(|| {
                    user.error(&format!("XML Schema has no type {}", quoted(name)))
                });
            }
            TypeDefinition::Defined(definition) if depth > MAX_DERIVATIONS => {
                return Err(definition.error("this type derives from itself"));
            }
            TypeDefinition::Defined(definition) => definition,
        };
        if let Some(restriction) = definition.child(&["restriction"]) {
            let base = all
                .type_of(restriction, "base")?
                .map_or(Ok(Self::STRING), |base| Self::of(base, restriction, all, depth + 1))?;
            return Ok(base.restricted(restriction));
        }
        let Some(union) = definition.child(&["union"]) else { return Ok(Self::TOKEN) };
        let named = union
            .attribute("memberTypes")
            .into_iter()
            .flat_map(str::split_whitespace)
            .map(|name| all.type_named(name, union));
        let members = named.chain(union.children().map(|inner| Ok(TypeDefinition::Defined(inner))));
        let members = members
            .map(|member| Self::of(member?, union, all, depth + 1))
            .collect::<Result<Vec<_>, _>>()?;
        Ok(members.into_iter().reduce(Self::or).unwrap_or(Self::STRING))
    }

    /// The type with the facets of `restriction`.
    pub fn restricted(self, restriction: Component) -> Self {
        restriction.children().fold(self, |so_far, facet| {
            let value = facet.attribute("value").unwrap_or_default();
            let (count, bound) = (value.parse::<usize>().ok(), value.parse::<i128>().ok());
            let lesser = |a: Option<usize>| a.into_iter().chain(count).min();
            match (so_far, facet.kind()) {
                (Self::Text(own), "whiteSpace") if value == "replace" => {
                    Self::Text(own.max(WhiteSpace::Replace))
                }
                (Self::Text(_), "whiteSpace") if value == "collapse" => Self::TOKEN,
                (Self::Decimal { whole, fraction }, "totalDigits") => {
                    Self::Decimal { whole: lesser(whole), fraction: lesser(fraction) }
                }
                (Self::Decimal { whole, fraction }, "fractionDigits") => {
                    Self::Decimal { whole, fraction: lesser(fraction) }
                }
                (Self::Integer { min, max }, "minInclusive" | "minExclusive") => {
                    Self::Integer { min: bound.or(min), max }
                }
                (Self::Integer { min, max }, "maxInclusive" | "maxExclusive") => {
                    Self::Integer { min, max: bound.or(max) }
                }
                (Self::Integer { min, max }, "totalDigits") => {
                    let limit = count
                        .and_then(|digits| 10i128.checked_pow(digits.try_into().ok()?))
                        .map(|power| power - 1);
                    Self::Integer {
                        min: min.into_iter().chain(limit.map(|it| -it)).max(),
                        max: max.into_iter().chain(limit).min(),
                    }
                }
                _ => so_far,
            }
        })
    }

    /// A type that holds the values of both.
    pub fn or(self, other: Self) -> Self {
        let greater = |a: Option<usize>, b: Option<usize>| Some(a?.max(b?));
        match (self, other, self.digits().zip(other.digits())) {
            _ if self == other => self,
            (Self::Integer { min, max }, Self::Integer { min: low, max: high }, _) => {
                Self::Integer {
                    min: min.zip(low).map(|(a, b)| a.min(b)),
                    max: max.zip(high).map(|(a, b)| a.max(b)),
                }
            }
            (_, _, Some((a, b))) => {
                Self::Decimal { whole: greater(a.0, b.0), fraction: greater(a.1, b.1) }
            }
            (Self::Text(a), Self::Text(b), _) => Self::Text(a.min(b)),
            (text @ Self::Text(_), ..) | (_, text @ Self::Text(_), _) => text,
            _ => Self::TOKEN,
        }
    }

    /// The limits on the digits before and after the point, if this is an exact number.
    fn digits(self) -> Option<(Option<usize>, Option<usize>)> {
        let digits = |bound: i128| bound.unsigned_abs().checked_ilog10().unwrap_or(0) as usize + 1;
        match self {
            Self::Integer { min, max } => {
                Some((min.zip(max).map(|(min, max)| digits(min).max(digits(max))), Some(0)))
            }
            Self::Decimal { whole, fraction } => Some((whole, fraction)),
            _ => None,
        }
    }

    pub fn parser(self) -> ValueParser {
        let value_type = match self {
            Self::Text(white_space) => {
                return ValueParser { white_space, ..ValueParser::new(ValueType::String) };
            }
            Self::Boolean => ValueType::Boolean,
            Self::Float => ValueType::Float64,
            Self::Date => ValueType::Date,
            Self::DateTime => {
                ValueType::Timestamp { unit: TimeUnit::Microsecond, zone: Some("UTC".into()) }
            }
            Self::Integer { min: Some(min), max: Some(max) }
                if i32::try_from(min).and(i32::try_from(max)).is_ok() =>
            {
                ValueType::Int32
            }
            Self::Integer { min: Some(min), max: Some(max) }
                if i64::try_from(min).and(i64::try_from(max)).is_ok() =>
            {
                ValueType::Int64
            }
            Self::Integer { .. } | Self::Decimal { .. } => {
                let (whole, fraction) = self.digits().unwrap_or_default();
                let scale = fraction
                    .unwrap_or(USUAL_SCALE)
                    .min(MAX_DIGITS - whole.unwrap_or(0).min(MAX_DIGITS - USUAL_SCALE));
                let precision =
                    whole.map_or(MAX_DIGITS, |whole| (whole + scale).clamp(1, MAX_DIGITS));
                ValueType::Decimal { precision: precision as u8, scale: scale as u8 }
            }
        };
        ValueParser::new(value_type)
    }
}
