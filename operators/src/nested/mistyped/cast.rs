//! The SQL that reads a text column as numbers or dates.

use super::spelling::{DateOrder, Decorations, NAMED_MONTH_FORMATS, TimeOfDay, ValueSpelling};

/// One way to read a text column as numbers or dates, which covers several spellings.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Cast {
    /// `950` or `9.5`
    Number,
    /// `1,200.50`
    DroppingCommas,
    /// `9,5`
    DecimalComma,
    /// `1.200,50`
    DecimalCommaDroppingPoints,
    /// `2024-01-31`, with or without a time
    Iso,
    /// `Wed, 31 Jan 2024 10:00:00 GMT`
    Mail,
    /// `31 Jan 2024`
    NamedMonth,
    /// `31.01.2024` or `1/31/2024`
    LocalDate { order: DateOrder, separator: u8 },
}

impl Cast {
    /// The casts that may suit a column with these spellings, the simplest first.
    pub fn all_for(spellings: impl Iterator<Item = ValueSpelling>) -> Vec<Self> {
        let mut casts = vec![
            Self::Number,
            Self::DroppingCommas,
            Self::DecimalComma,
            Self::DecimalCommaDroppingPoints,
            Self::Iso,
            Self::Mail,
            Self::NamedMonth,
        ];
        for spelling in spellings {
            if let ValueSpelling::LocalDate { separator, .. } = spelling {
                let orders = [DateOrder::Day, DateOrder::Month, DateOrder::Year];
                casts.extend(orders.map(|order| Self::LocalDate { order, separator }));
            }
        }
        casts
    }

    /// Whether the cast gives the right value for text with `spelling`.
    pub fn reads(self, spelling: ValueSpelling) -> bool {
        use ValueSpelling::*;
        match (self, spelling) {
            (Self::Number, Integer | Point | PointOrGroup)
            | (Self::DroppingCommas, Integer | Point | PointOrGroup | CommaOrGroup | CommaGroups)
            | (Self::DecimalComma, Integer | Point | Comma | CommaOrGroup)
            | (
                Self::DecimalCommaDroppingPoints,
                Integer | Comma | CommaOrGroup | PointOrGroup | PointGroups,
            )
            | (Self::Iso, IsoDate | IsoDateWithZone | IsoTimestamp)
            | (Self::NamedMonth, NamedMonth(_))
            | (Self::Mail, MailTimestamp) => true,
            (
                Self::LocalDate { order, separator },
                LocalDate { order: its_order, separator: its_separator, .. },
            ) => {
                separator == its_separator
                    && (its_order == order
                        || its_order == DateOrder::DayOrMonth && order != DateOrder::Year)
            }
            _ => false,
        }
    }

    /// When the user should prefer this cast to `first`, which reads as many values, if that is
    /// ever so.
    pub fn condition_beside(self, first: &Self) -> Option<&'static str> {
        match (first, self) {
            (Self::DroppingCommas, Self::DecimalComma) => Some("the comma is a decimal mark"),
            (
                Self::LocalDate { order: DateOrder::Day, .. },
                Self::LocalDate { order: DateOrder::Month, separator: b'/' | b'-' },
            ) => Some("the month comes first"),
            _ => None,
        }
    }

    /// What the cast gives, for a message.
    pub fn noun(self) -> &'static str {
        match self {
            Self::Iso | Self::Mail | Self::NamedMonth | Self::LocalDate { .. } => "dates",
            _ => "numbers",
        }
    }

    /// The SQL expression that casts `column`, whose values have `spellings` and `decorations`.
    /// What it cannot read becomes null.
    pub fn sql(
        self,
        column: &str,
        spellings: &[ValueSpelling],
        decorations: Decorations,
    ) -> String {
        let (read, unread): (Vec<ValueSpelling>, Vec<ValueSpelling>) =
            spellings.iter().partition(|one| self.reads(**one));
        let text = match decorations {
            Decorations { has_symbols: true, .. } if self.noun() == "numbers" => {
                format!("regexp_replace({column}, '[^-.,0-9]', '', 'g')")
            }
            Decorations { has_control_padding: true, .. } => {
                format!("btrim({column}, E' \\t\\r\\n')")
            }
            Decorations { has_padding: true, .. } => format!("trim({column})"),
            _ => column.to_owned(),
        };
        let function = if unread.is_empty() { "CAST" } else { "TRY_CAST" };
        let cast = |text: &str, to: &str| format!("{function}({text} AS {to})");
        // The functions that take a format have no variant that gives null.
        let where_like = |pattern: String, call: String| match unread.is_empty() {
            true => call,
            false => format!("CASE WHEN {text} ~ '{pattern}' THEN {call} END"),
        };
        match self {
            Self::Number if read != [ValueSpelling::Integer] => cast(&text, "DOUBLE"),
            Self::Number if decorations.has_long_integer() => cast(&text, "DECIMAL(38, 0)"),
            Self::Number => cast(&text, "BIGINT"),
            Self::DroppingCommas => cast(&format!("replace({text}, ',', '')"), "DOUBLE"),
            Self::DecimalComma => cast(&format!("replace({text}, ',', '.')"), "DOUBLE"),
            Self::DecimalCommaDroppingPoints => {
                cast(&format!("replace(replace({text}, '.', ''), ',', '.')"), "DOUBLE")
            }
            Self::Iso if read.contains(&ValueSpelling::IsoDateWithZone) => {
                cast(&format!("left({text}, 10)"), "DATE")
            }
            Self::Iso if read.contains(&ValueSpelling::IsoTimestamp) => cast(&text, "TIMESTAMP"),
            Self::Iso => cast(&text, "DATE"),
            Self::Mail => where_like(
                "^..., [0-9].*([0-9]{4}|GMT)$".to_owned(),
                format!("to_timestamp(replace({text}, 'GMT', '+0000'), '%a, %d %b %Y %T %z')"),
            ),
            Self::NamedMonth => {
                // `%Y` would read a year of two digits as it stands, so `%y` is tried first.
                let formats = NAMED_MONTH_FORMATS.iter().enumerate().rev();
                let formats =
                    formats.filter(|(at, _)| read.contains(&ValueSpelling::NamedMonth(*at as u8)));
                let formats: Vec<_> = formats.map(|(_, format)| format!("'{format}'")).collect();
                where_like(
                    "[A-Za-z]{3}.*[- ][0-9]{2,4}$".to_owned(),
                    format!("to_date({text}, {})", formats.join(", ")),
                )
            }
            Self::LocalDate { order, separator } => {
                let separator = char::from(separator);
                where_like(
                    format!("^0?[1-9][0-9]*[{separator}][0-9]+[{separator}][0-9]"),
                    local_date(&text, order, separator, &read),
                )
            }
        }
    }
}

/// The call that reads `text`, with a format for each kind of time among `spellings`.
fn local_date(
    text: &str,
    order: DateOrder,
    separator: char,
    spellings: &[ValueSpelling],
) -> String {
    let date = match order {
        DateOrder::Year => ["%Y", "%m", "%d"],
        DateOrder::Month => ["%m", "%d", "%Y"],
        DateOrder::Day | DateOrder::DayOrMonth => ["%d", "%m", "%Y"],
    }
    .join(&separator.to_string());
    let mut clocks: Vec<_> = spellings
        .iter()
        .filter_map(|one| {
            if let ValueSpelling::LocalDate { clock, .. } = one { Some(*clock) } else { None }
        })
        .collect();
    clocks.sort_unstable();
    clocks.dedup();
    let format = |clock: &TimeOfDay| match clock {
        TimeOfDay::None => format!("'{date}'"),
        TimeOfDay::Minutes => format!("'{date} %H:%M'"),
        TimeOfDay::MinutesAfterT => format!("'{date}T%H:%M'"),
        TimeOfDay::Seconds => format!("'{date} %H:%M:%S'"),
    };
    // A timestamp cannot be read from a date alone.
    let function = if clocks.contains(&TimeOfDay::None) { "to_date" } else { "to_timestamp" };
    format!("{function}({text}, {})", clocks.iter().map(format).collect::<Vec<_>>().join(", "))
}
