//! Values, and their way to and from the internal ones.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use tagwire_model::{self as model, OleDate, VarType};

const UNIX_EPOCH_DAYS: f64 = 25_569.0;
const MS_PER_DAY: f64 = 864e5;

/// An item's value. What is written is converted to the item's own type.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the numbers are named after their types")]
pub enum Value {
    /// No value.
    Empty,
    Bool(bool),
    I8(i8),
    U8(u8),
    I16(i16),
    U16(u16),
    I32(i32),
    U32(u32),
    I64(i64),
    U64(u64),
    F32(f32),
    /// Also a decimal, as nearly as it can be.
    F64(f64),
    /// Units of 1/10,000.
    Currency(i64),
    /// To the millisecond. OPC does not say which time zone it is in; this takes it as UTC.
    Date(SystemTime),
    String(String),
    /// With several dimensions, the first index runs fastest.
    Array(Vec<Value>),
}

macro_rules! scalars {
    ($($type:ty: $public:ident = $inner:ident,)*) => {
        $(impl From<$type> for Value {
            fn from(value: $type) -> Self {
                Self::$public(value)
            }
        })*

        impl Value {
            pub(crate) fn of(value: &model::Value) -> Self {
                match value {
                    $(model::Value::$inner(x) => Self::$public(*x),)*
                    model::Value::Int(x) => Self::I32(*x),
                    model::Value::UInt(x) => Self::U32(*x),
                    model::Value::Error(code) => Self::U32(code.0),
                    model::Value::Decimal(_) => value.as_f64().map_or(Self::Empty, Self::F64),
                    model::Value::Currency(x) => Self::Currency(*x),
                    model::Value::Date(date) => system_time(*date).map_or(Self::Empty, Self::Date),
                    model::Value::String(text) => Self::String(text.to_string()),
                    model::Value::Array(array) => Self::Array(array.items().iter().map(Self::of).collect()),
                    model::Value::Empty | model::Value::Null => Self::Empty,
                }
            }

            pub(crate) fn inner(&self) -> model::Value {
                match self {
                    $(Self::$public(x) => model::Value::$inner(*x),)*
                    Self::Empty => model::Value::Empty,
                    Self::Currency(x) => model::Value::Currency(*x),
                    Self::Date(time) => model::Value::Date(ole_date(*time)),
                    Self::String(text) => text.as_str().into(),
                    Self::Array(items) => array(items.iter().map(Self::inner).collect()),
                }
            }
        }
    };
}

scalars! {
    bool: Bool = Bool, i8: I8 = I1, u8: U8 = UI1, i16: I16 = I2, u16: U16 = UI2, i32: I32 = I4, u32: U32 = UI4,
    i64: I64 = I8, u64: U64 = UI8, f32: F32 = R4, f64: F64 = R8,
}

fn array(items: Vec<model::Value>) -> model::Value {
    let shared = items
        .first()
        .map(model::Value::var_type)
        .filter(|first| items.iter().all(|item| item.var_type() == *first));
    model::Value::list(
        shared.filter(|of| VarType::TAG_TYPES.contains(of)).unwrap_or(VarType::VARIANT),
        items,
    )
}

/// Before 1899-12-30 the days count backward, but the time of day still forward.
fn system_time(date: OleDate) -> Option<SystemTime> {
    let days = OleDate::checked(date.0)?.0;
    let ms = ((days.trunc() + days.fract().abs() - UNIX_EPOCH_DAYS) * MS_PER_DAY).round();
    let span = Duration::from_millis(ms.abs() as u64);
    if ms < 0.0 { UNIX_EPOCH.checked_sub(span) } else { UNIX_EPOCH.checked_add(span) }
}

fn ole_date(time: SystemTime) -> OleDate {
    let seconds = time
        .duration_since(UNIX_EPOCH)
        .map_or_else(|before| -before.duration().as_secs_f64(), |since| since.as_secs_f64());
    let days = UNIX_EPOCH_DAYS + seconds * 1e3 / MS_PER_DAY;
    OleDate(if days < 0.0 { 2.0 * days.floor() - days } else { days })
}

impl Value {
    /// Any number as a float.
    pub fn as_f64(&self) -> Option<f64> {
        Some(self.inner()).filter(|value| value.var_type().is_numeric())?.as_f64()
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::String(text.into())
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::String(text)
    }
}

impl From<SystemTime> for Value {
    fn from(time: SystemTime) -> Self {
        Self::Date(time)
    }
}

impl<T: Into<Value>> From<Vec<T>> for Value {
    fn from(items: Vec<T>) -> Self {
        Self::Array(items.into_iter().map(Into::into).collect())
    }
}

/// Numbers in full, text in quotes.
impl std::fmt::Display for Value {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.inner().fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates_keep_their_time_of_day_on_both_sides_of_day_0() {
        for (days, text) in [
            (45292.75, "2024-01-01T18:00:00"),
            (2.5, "1900-01-01T12:00:00"),
            (-1.25, "1899-12-29T06:00:00"),
        ] {
            let date = model::Value::Date(OleDate(days));
            assert_eq!(
                (Value::of(&date).inner(), Value::of(&date).to_string()),
                (date, text.into())
            );
        }
        assert_eq!(
            Value::of(&model::Value::Date(OleDate(25569.5))),
            Value::Date(UNIX_EPOCH + Duration::from_secs(43_200))
        );
    }
}
