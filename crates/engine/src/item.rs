//! Items: tags under their full ids.

use std::sync::Arc;

use tagwire_model::{Access, Text, Value, VarType};

use crate::TagIndex;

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
    /// Its own type.
    pub canonical_type: VarType,
    /// What its source allows.
    pub access: Access,
    /// Its range or states.
    pub eu: Eu,
    /// Its unit of measure; empty if there is none.
    pub units: String,
    /// For people; may be empty.
    pub description: String,
    /// Where it is in its device; empty if the driver has no addresses.
    pub address: String,
}

impl ItemInfo {
    /// A tag of which nothing more is known.
    pub fn new(canonical_type: VarType, access: Access) -> Self {
        Self {
            canonical_type,
            access,
            eu: Eu::None,
            units: String::new(),
            description: String::new(),
            address: String::new(),
        }
    }
}

/// An item of the address space. Cloning is cheap, and using it needs no look-up.
#[derive(Clone, Debug)]
pub struct Item(Arc<Entry>);

#[derive(Debug)]
struct Entry {
    id: Arc<str>,
    info: Arc<ItemInfo>,
    source: u32,
    tag: TagIndex,
}

impl Item {
    pub(crate) fn new(id: Arc<str>, info: Arc<ItemInfo>, source: usize, tag: TagIndex) -> Self {
        Self(Arc::new(Entry { id, info, source: source as u32, tag }))
    }

    /// Its full id.
    pub fn id(&self) -> &Arc<str> {
        &self.0.id
    }

    /// Its description.
    pub fn info(&self) -> &ItemInfo {
        &self.0.info
    }

    pub(crate) fn source(&self) -> usize {
        self.0.source as usize
    }

    pub(crate) fn tag(&self) -> TagIndex {
        self.0.tag
    }
}
