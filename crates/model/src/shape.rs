//! The shape of a device's array, as its address gives it.

use crate::{Array, Bound, Hresult, Value, VarType};

/// What the brackets after an address say.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Shape {
    /// There are none.
    Scalar,
    /// `[columns]`.
    Row(u16),
    /// `[rows][columns]`, stored row after row.
    Grid(u16, u16),
}

impl Shape {
    /// Takes the brackets off an address that has no spaces.
    pub fn split(address: &str) -> Result<(&str, Self), &'static str> {
        let Some((rest, brackets)) = address.split_once('[') else {
            return Ok((address, Self::Scalar));
        };
        let size = |text: &str| text.parse().ok().filter(|size| *size > 0);
        let shape = brackets.strip_suffix(']').and_then(|sizes| match sizes.split_once("][") {
            Some((rows, columns)) => Some(Self::Grid(size(rows)?, size(columns)?)),
            None => size(sizes).map(Self::Row),
        });
        Ok((
            rest,
            shape
                .ok_or("an array is written [columns] or [rows][columns], each from 1 to 65535")?,
        ))
    }

    /// The number of elements.
    pub fn count(self) -> usize {
        match self {
            Self::Scalar => 1,
            Self::Row(columns) => columns.into(),
            Self::Grid(rows, columns) => usize::from(rows) * usize::from(columns),
        }
    }

    /// The type of a value with such elements.
    pub fn type_for(self, element: VarType) -> VarType {
        if self == Self::Scalar { element } else { element.array() }
    }

    /// The value with these elements. They keep their order, so the column is COM's first index.
    pub fn gather(
        self,
        element: VarType,
        mut items: impl Iterator<Item = Option<Value>>,
    ) -> Option<Value> {
        let bound = |count: u16| Bound { lower: 0, count: count.into() };
        let bounds = match self {
            Self::Scalar => return items.next()?,
            Self::Row(columns) => vec![bound(columns)],
            Self::Grid(rows, columns) => vec![bound(columns), bound(rows)],
        };
        Array::new(element, bounds, items.collect::<Option<_>>()?).map(Value::from)
    }

    /// A value's elements, if there are just enough.
    pub fn spread(self, value: &Value) -> Result<&[Value], Hresult> {
        let items = if let Value::Array(array) = value {
            array.items()
        } else {
            std::slice::from_ref(value)
        };
        (items.len() == self.count()).then_some(items).ok_or(Hresult::OPC_E_RANGE)
    }
}
