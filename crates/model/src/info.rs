//! What is known about an item besides its value.

use compact_str::CompactString;

use crate::{Access, Role, Text, Value, VarType};

/// What an item's numbers mean.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Eu {
    /// Nothing is known.
    #[default]
    None,
    /// A measurement, to which a deadband applies.
    Analog {
        /// The bottom of its normal range.
        low: f64,
        /// The top.
        high: f64,
    },
    /// The names of the states 0, 1 and so on.
    Enumerated(Vec<Text>),
}

impl Eu {
    /// The range or the names as an array; else `Empty`.
    pub fn to_value(&self) -> Value {
        match self {
            Self::None => Value::Empty,
            Self::Analog { low, high } => {
                Value::list(VarType::R8, vec![Value::R8(*low), Value::R8(*high)])
            }
            Self::Enumerated(names) => {
                Value::list(VarType::BSTR, names.iter().cloned().map(Value::String).collect())
            }
        }
    }

    /// The inverse of [`to_value`](Self::to_value). What makes no sense gives `None`.
    pub fn from_value(value: &Value, analog: bool) -> Self {
        let Value::Array(array) = value else { return Self::None };
        let name =
            |item: &Value| if let Value::String(name) = item { Some(name.clone()) } else { None };
        let eu = match array.items() {
            [low, high] if analog => {
                low.as_f64().zip(high.as_f64()).map(|(low, high)| Self::Analog { low, high })
            }
            _ if analog => None,
            names => names.iter().map(name).collect::<Option<_>>().map(Self::Enumerated),
        };
        eu.unwrap_or_default()
    }

    /// How far a value may move unreported, under a deadband in percent.
    #[inline]
    pub fn band(&self, deadband: f32) -> f64 {
        match self {
            Self::Analog { low, high } => f64::from(deadband) * (high - low).abs() / 100.0,
            _ => 0.0,
        }
    }

    /// False for a number that names no state. A value outside an analog range is allowed.
    pub fn admits(&self, value: &Value) -> bool {
        match (self, value) {
            (Self::Enumerated(_), Value::Array(array)) => {
                array.items().iter().all(|item| self.admits(item))
            }
            (Self::Enumerated(names), _) => {
                value.as_f64().is_some_and(|x| (0.0..names.len() as f64).contains(&x))
            }
            _ => true,
        }
    }
}

/// What is known about a tag without reading it.
#[derive(Clone, Debug, PartialEq)]
pub struct ItemInfo {
    /// Its own type; `EMPTY` while that is not known.
    pub canonical_type: VarType,
    /// What its source allows.
    pub access: Access,
    /// Its range or states.
    pub eu: Eu,
    /// Its unit of measure; empty if there is none.
    pub units: CompactString,
    /// For people; may be empty.
    pub description: CompactString,
    /// Where it is in its device; empty if the driver has no addresses.
    pub address: CompactString,
    /// The fastest that it is scanned.
    pub min_rate_ms: u32,
    /// Its rate for clients that ask for none.
    pub own_rate_ms: Option<u32>,
    /// The least role that may write it.
    pub writer: Role,
}

impl ItemInfo {
    /// A tag of which nothing more is known.
    pub fn new(canonical_type: VarType, access: Access) -> Self {
        Self {
            canonical_type,
            access,
            eu: Eu::None,
            units: "".into(),
            description: "".into(),
            address: "".into(),
            min_rate_ms: 0,
            own_rate_ms: None,
            writer: Role::Write,
        }
    }
}

/// A property that an item has.
#[derive(Clone, Debug, PartialEq)]
pub struct Property {
    /// Its number.
    pub id: u32,
    /// Its name.
    pub description: Text,
    /// The type of its value.
    pub of_type: VarType,
    /// The id under which it is an item of its own.
    pub item_id: Option<String>,
}
