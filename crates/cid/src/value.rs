//! What a handler takes and gives.

use std::time::{SystemTime, UNIX_EPOCH};

use tagwire_model::{OleDate, Quality, Timestamp, Value as Inner, VarType};

/// A tag's value. One that a read gives is converted to the tag's type; a write has that type already.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant is named after its `Type`")]
pub enum Value {
    Boolean(bool),
    Char(i8),
    Byte(u8),
    Short(i16),
    Word(u16),
    Long(i32),
    DWord(u32),
    Float(f32),
    Double(f64),
    /// Days since 1899-12-30.
    Date(f64),
    String(String),
    /// All its elements, row after row.
    Array(Vec<Value>),
}

macro_rules! scalars {
    ($($variant:ident($rust:ty) = $inner:ident,)*) => {
        $(impl From<$rust> for Value {
            fn from(x: $rust) -> Self {
                Self::$variant(x)
            }
        })*

        impl Value {
            pub(crate) fn to_inner(&self) -> Inner {
                match self {
                    $(Self::$variant(x) => Inner::$inner(*x),)*
                    Self::Date(days) => Inner::Date(OleDate(*days)),
                    Self::String(text) => text.as_str().into(),
                    Self::Array(items) => Inner::list(VarType::VARIANT, items.iter().map(Self::to_inner).collect()),
                }
            }

            pub(crate) fn from_inner(value: &Inner) -> Option<Self> {
                Some(match value {
                    $(Inner::$inner(x) => Self::$variant(*x),)*
                    Inner::Date(date) => Self::Date(date.0),
                    Inner::String(text) => Self::String(text.to_string()),
                    Inner::Array(array) => Self::Array(array.items().iter().map(Self::from_inner).collect::<Option<_>>()?),
                    _ => return None,
                })
            }
        }
    };
}

scalars! {
    Boolean(bool) = Bool,
    Char(i8) = I1,
    Byte(u8) = UI1,
    Short(i16) = I2,
    Word(u16) = UI2,
    Long(i32) = I4,
    DWord(u32) = UI4,
    Float(f32) = R4,
    Double(f64) = R8,
}

impl Value {
    /// A number or a date as a float; true is 1.
    pub fn as_f64(&self) -> Option<f64> {
        match self {
            Self::Boolean(x) => Some(u8::from(*x).into()),
            _ => self.to_inner().as_f64(),
        }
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

/// In UTC.
impl From<SystemTime> for Value {
    fn from(time: SystemTime) -> Self {
        Self::Date(timestamp(time).to_ole().0)
    }
}

impl<T: Into<Value>> From<Vec<T>> for Value {
    fn from(items: Vec<T>) -> Self {
        Self::Array(items.into_iter().map(Into::into).collect())
    }
}

fn timestamp(time: SystemTime) -> Timestamp {
    const EPOCH: u64 = 116_444_736_000_000_000;
    let ticks =
        |span: std::time::Duration| u64::try_from(span.as_nanos() / 100).unwrap_or(u64::MAX);
    Timestamp(time.duration_since(UNIX_EPOCH).map_or_else(
        |early| EPOCH.saturating_sub(ticks(early.duration())),
        |span| EPOCH.saturating_add(ticks(span)),
    ))
}

/// The answer to a read.
#[derive(Clone, Debug)]
pub struct Reading {
    pub(crate) value: Value,
    pub(crate) quality: Quality,
    pub(crate) time: Timestamp,
}

impl Reading {
    /// A value that holds now.
    pub fn good(value: impl Into<Value>) -> Self {
        Self { value: value.into(), quality: Quality::GOOD, time: Timestamp::now() }
    }

    /// With this OPC quality, all 16 bits of which reach the client.
    pub fn quality(self, quality: u16) -> Self {
        Self { quality: Quality(quality), ..self }
    }

    /// With the time at which it was measured.
    pub fn time(self, time: SystemTime) -> Self {
        Self { time: timestamp(time), ..self }
    }
}

/// A read or a write that failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fault {
    pub(crate) code: u32,
    pub(crate) quality: Quality,
}

impl Fault {
    /// With a code of your own, which the server logs. Clients get it as `0xE0000000` plus the code, or
    /// unchanged if its highest bit is set, as in OPC's own codes.
    pub fn new(code: u32) -> Self {
        Self { code, quality: Quality::DEVICE_FAILURE }
    }

    /// With another bad quality than "device failure".
    pub fn quality(self, quality: u16) -> Self {
        Self { quality: Quality(quality), ..self }
    }
}
