//! Type codes.

use std::fmt;

/// The type of a value, by its VARIANT type code.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct VarType(pub u16);

macro_rules! types {
    ($($constant:ident = $code:literal, $name:literal;)*) => {
        impl VarType {
            $(#[doc = concat!("`", $name, "`")] pub const $constant: Self = Self($code);)*

            fn scalar_name(self) -> Option<&'static str> {
                match self.0 {
                    $($code => Some($name),)*
                    _ => None,
                }
            }
        }
    };
}

types! {
    EMPTY = 0, "empty";
    NULL = 1, "null";
    I2 = 2, "int16";
    I4 = 3, "int32";
    R4 = 4, "float32";
    R8 = 5, "float64";
    CY = 6, "currency";
    DATE = 7, "date";
    BSTR = 8, "string";
    ERROR = 10, "error";
    BOOL = 11, "bool";
    VARIANT = 12, "variant";
    DECIMAL = 14, "decimal";
    I1 = 16, "int8";
    UI1 = 17, "uint8";
    UI2 = 18, "uint16";
    UI4 = 19, "uint32";
    I8 = 20, "int64";
    UI8 = 21, "uint64";
    INT = 22, "int";
    UINT = 23, "uint";
}

impl VarType {
    const ARRAY: u16 = 0x2000;

    /// The scalar types that a tag can have.
    pub const TAG_TYPES: [Self; 14] = [
        Self::BOOL,
        Self::I1,
        Self::UI1,
        Self::I2,
        Self::UI2,
        Self::I4,
        Self::UI4,
        Self::I8,
        Self::UI8,
        Self::R4,
        Self::R8,
        Self::CY,
        Self::DATE,
        Self::BSTR,
    ];

    /// The tag type with this name, such as `int32` or `float64[]`.
    pub fn from_name(name: &str) -> Option<Self> {
        let scalar = |name| Self::TAG_TYPES.into_iter().find(|t| t.scalar_name() == Some(name));
        match name.strip_suffix("[]") {
            Some(element) => scalar(element).map(Self::array),
            None => scalar(name),
        }
    }

    /// The type of an array of this type.
    pub const fn array(self) -> Self {
        Self(self.0 | Self::ARRAY)
    }

    /// Whether this is an array type.
    pub fn is_array(self) -> bool {
        self.0 & Self::ARRAY != 0
    }

    /// The element type of an array; a scalar type itself.
    pub fn element(self) -> Self {
        Self(self.0 & !Self::ARRAY)
    }

    /// Whether this is a scalar that measures something, so that a range and a deadband can apply.
    pub fn is_numeric(self) -> bool {
        self.is_convertible() && !matches!(self, Self::BOOL | Self::BSTR | Self::DATE)
    }

    /// Whether this is a scalar that has only whole numbers.
    pub fn is_integer(self) -> bool {
        self.is_numeric() && !matches!(self, Self::R4 | Self::R8 | Self::CY | Self::DECIMAL)
    }

    fn is_convertible(self) -> bool {
        Self::TAG_TYPES.contains(&self) || matches!(self, Self::INT | Self::UINT | Self::DECIMAL)
    }

    /// Whether an item of this type can be asked for as `to`. `EMPTY` asks for no conversion.
    /// A particular value may still fail to convert.
    pub fn converts_to(self, to: Self) -> bool {
        let element = match to.element() {
            Self::VARIANT => to.is_array(),
            // DCOM has no wire form for an array of decimals.
            Self::DECIMAL => !to.is_array(),
            element => element.is_convertible(),
        };
        to == Self::EMPTY || (element && (self == Self::EMPTY || self.is_array() == to.is_array()))
    }
}

impl fmt::Display for VarType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.element().scalar_name() {
            Some(name) if self.is_array() => write!(f, "{name}[]"),
            Some(name) => f.write_str(name),
            None => write!(f, "type 0x{:04X}", self.0),
        }
    }
}

impl fmt::Debug for VarType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
