//! Declaring a tag.

use std::time::Duration;

use tagwire_cid_layout::Form;
use tagwire_model::{Access, Shape, VarType};

/// The type of a tag, or of its elements.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Type {
    /// True or false.
    Boolean,
    /// An `i8`.
    Char,
    /// A `u8`.
    Byte,
    /// An `i16`.
    Short,
    /// A `u16`.
    Word,
    /// An `i32`.
    Long,
    /// A `u32`.
    DWord,
    /// An `f32`.
    Float,
    /// An `f64`.
    Double,
    /// A point in time.
    Date,
    /// Text of up to so many UTF-16 units.
    String(u16),
}

/// Names a tag to the [`Handler`](crate::Handler).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TagId(pub(crate) usize);

impl TagId {
    /// Tags count from 0 in the order of their adding, through all devices.
    pub fn index(self) -> usize {
        self.0
    }
}

/// A tag. It can be read and written unless told otherwise.
#[derive(Clone, Debug)]
pub struct Tag {
    pub(crate) name: String,
    pub(crate) group: String,
    pub(crate) description: String,
    pub(crate) access: Access,
    pub(crate) rate: Duration,
    of: Type,
    shape: Shape,
}

impl Tag {
    /// A tag with one value of this type.
    pub fn new(name: &str, of: Type) -> Self {
        let (group, description) = Default::default();
        Self {
            name: name.into(),
            group,
            description,
            access: Access::ReadWrite,
            rate: Duration::from_millis(100),
            of,
            shape: Shape::Scalar,
        }
    }

    /// Makes it an array with one row.
    pub fn array(self, length: u16) -> Self {
        Self { shape: Shape::Row(length), ..self }
    }

    /// Makes it an array whose elements come row after row. Strings have only one row.
    pub fn grid(self, rows: u16, columns: u16) -> Self {
        Self { shape: Shape::Grid(rows, columns), ..self }
    }

    /// It cannot be written.
    pub fn read_only(self) -> Self {
        Self { access: Access::Read, ..self }
    }

    /// It cannot be read. The XML has no way to say so, so a client learns it only by trying.
    pub fn write_only(self) -> Self {
        Self { access: Access::Write, ..self }
    }

    /// Puts it in a group. Dots or backslashes separate nested groups.
    pub fn group(self, path: &str) -> Self {
        Self { group: path.replace('.', "\\"), ..self }
    }

    /// For people.
    pub fn description(self, text: &str) -> Self {
        Self { description: text.into(), ..self }
    }

    /// How often it is read for clients that ask for no rate. The default is 100 ms.
    pub fn scan_rate(self, rate: Duration) -> Self {
        Self { rate, ..self }
    }

    pub(crate) fn form(&self) -> Result<Form, String> {
        let element = match self.of {
            Type::Boolean => VarType::BOOL,
            Type::Char => VarType::I1,
            Type::Byte => VarType::UI1,
            Type::Short => VarType::I2,
            Type::Word => VarType::UI2,
            Type::Long => VarType::I4,
            Type::DWord => VarType::UI4,
            Type::Float => VarType::R4,
            Type::Double => VarType::R8,
            Type::Date => VarType::DATE,
            Type::String(length) => return Form::new(VarType::BSTR, Some(length), self.shape),
        };
        Form::new(element, None, self.shape)
    }
}
