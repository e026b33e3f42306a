//! Values: everything that a VARIANT can carry to or from an item.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use crate::{Decimal, Hresult, OleDate, VarType};

/// An item's value. Cloning never allocates.
#[derive(Clone, Debug, Default, PartialEq)]
#[expect(missing_docs, reason = "each variant is named after its `VarType`")]
pub enum Value {
    #[default]
    Empty,
    Null,
    Bool(bool),
    I1(i8),
    UI1(u8),
    I2(i16),
    UI2(u16),
    I4(i32),
    UI4(u32),
    I8(i64),
    UI8(u64),
    Int(i32),
    UInt(u32),
    R4(f32),
    R8(f64),
    /// Units of 1/10,000.
    Currency(i64),
    Date(OleDate),
    String(Text),
    Error(Hresult),
    Decimal(Decimal),
    Array(Arc<Array>),
}

impl Value {
    /// The value's own type.
    pub fn var_type(&self) -> VarType {
        match self {
            Self::Empty => VarType::EMPTY,
            Self::Null => VarType::NULL,
            Self::Bool(_) => VarType::BOOL,
            Self::I1(_) => VarType::I1,
            Self::UI1(_) => VarType::UI1,
            Self::I2(_) => VarType::I2,
            Self::UI2(_) => VarType::UI2,
            Self::I4(_) => VarType::I4,
            Self::UI4(_) => VarType::UI4,
            Self::I8(_) => VarType::I8,
            Self::UI8(_) => VarType::UI8,
            Self::Int(_) => VarType::INT,
            Self::UInt(_) => VarType::UINT,
            Self::R4(_) => VarType::R4,
            Self::R8(_) => VarType::R8,
            Self::Currency(_) => VarType::CY,
            Self::Date(_) => VarType::DATE,
            Self::String(_) => VarType::BSTR,
            Self::Error(_) => VarType::ERROR,
            Self::Decimal(_) => VarType::DECIMAL,
            Self::Array(array) => array.element.array(),
        }
    }

    /// Zero, an empty string or an empty array: what stands in when no value is known.
    pub fn zero(of: VarType) -> Self {
        match of {
            VarType::EMPTY => Self::Empty,
            VarType::BSTR => "".into(),
            _ if of.is_array() => Self::list(of.element(), Vec::new()),
            _ => Self::UI1(0).convert(of).unwrap_or_default(),
        }
    }

    /// A one-dimensional array counted from 0; `Empty` if the items are not of type `element`.
    pub fn list(element: VarType, items: Vec<Self>) -> Self {
        let bounds = vec![Bound { lower: 0, count: items.len() as u32 }];
        Array::new(element, bounds, items).map_or(Self::Empty, Self::from)
    }

    /// Roughly the bytes that its text or elements take in a message. Scalars count as nothing.
    #[inline]
    pub fn bulk(&self) -> usize {
        match self {
            Self::String(text) => 2 * text.len(),
            Self::Array(array) => {
                array.items.iter().map(|item| size_of::<Self>() + item.bulk()).sum()
            }
            _ => 0,
        }
    }

    /// Whether this is a NaN, or an array that holds one.
    #[inline]
    pub fn has_nan(&self) -> bool {
        match self {
            Self::R4(x) => x.is_nan(),
            Self::R8(x) | Self::Date(OleDate(x)) => x.is_nan(),
            Self::Array(array) => array.items.iter().any(Self::has_nan),
            _ => false,
        }
    }

    /// Equality for change detection, in which NaN equals NaN.
    #[inline]
    pub fn same_as(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::R8(a), Self::R8(b)) => a == b || (a.is_nan() && b.is_nan()),
            (Self::Array(a), Self::Array(b)) => a.matches(b, Self::same_as),
            _ => self == other || (self.has_nan() && other.has_nan()),
        }
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::String(text.into())
    }
}

impl From<Array> for Value {
    fn from(array: Array) -> Self {
        Self::Array(Arc::new(array))
    }
}

/// For logs: numbers in full, strings quoted and escaped.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(x) => write!(f, "{x}"),
            Self::R4(x) => write!(f, "{x:?}"),
            Self::R8(x) => write!(f, "{x:?}"),
            Self::String(text) => write!(f, "{:?}", &**text),
            Self::Error(code) => write!(f, "{code}"),
            Self::Date(date) => match date.to_civil() {
                Some(time) => write!(f, "{time}"),
                None => write!(f, "day {}", date.0),
            },
            Self::Array(array) => {
                f.write_str("[")?;
                for (index, item) in array.items.iter().enumerate() {
                    write!(f, "{}{item}", if index == 0 { "" } else { ", " })?;
                }
                f.write_str("]")
            }
            _ => match self.exact() {
                Some(number) => write!(f, "{number}"),
                None => write!(f, "{}", self.var_type()),
            },
        }
    }
}

/// A shared string that, as in COM, may be null. A null string reads as empty.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Text(Option<Arc<str>>);

impl Text {
    /// The null string, which is also the default.
    pub const NULL: Self = Self(None);

    /// Whether this is the null string rather than an empty one.
    pub fn is_null(&self) -> bool {
        self.0.is_none()
    }
}

impl Deref for Text {
    type Target = str;

    fn deref(&self) -> &str {
        self.0.as_deref().unwrap_or_default()
    }
}

impl<T: Into<Arc<str>>> From<T> for Text {
    fn from(text: T) -> Self {
        Self(Some(text.into()))
    }
}

/// One dimension of an array.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bound {
    /// The first index.
    pub lower: i32,
    /// The number of indices.
    pub count: u32,
}

/// An array with any number of dimensions. With none it is COM's null array.
#[derive(Clone, Debug, PartialEq)]
pub struct Array {
    element: VarType,
    bounds: Vec<Bound>,
    items: Vec<Value>,
}

impl Array {
    /// The array, if the items fill the bounds and are all of type `element`
    /// (of any type, for `VARIANT`). The first index runs fastest.
    pub fn new(element: VarType, bounds: Vec<Bound>, items: Vec<Value>) -> Option<Self> {
        let first = usize::from(!bounds.is_empty());
        let size = bounds.iter().try_fold(first, |size, b| size.checked_mul(b.count as usize))?;
        let typed = element == VarType::VARIANT || items.iter().all(|v| v.var_type() == element);
        (typed && size == items.len() && !element.is_array()).then_some(Self {
            element,
            bounds,
            items,
        })
    }

    /// The type of the items.
    pub fn element(&self) -> VarType {
        self.element
    }

    /// The dimensions, first to last.
    pub fn bounds(&self) -> &[Bound] {
        &self.bounds
    }

    /// The items, flattened.
    pub fn items(&self) -> &[Value] {
        &self.items
    }

    /// Whether both have the same shape and every pair of items is `alike`.
    pub fn matches(&self, other: &Self, alike: impl Fn(&Value, &Value) -> bool) -> bool {
        self.element == other.element
            && self.bounds == other.bounds
            && self.items.iter().zip(&other.items).all(|(a, b)| alike(a, b))
    }
}
