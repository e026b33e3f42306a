//! Kepware's Modbus addresses.

use std::fmt;

use tagwire_model::{Access, Shape, VarType};

use crate::device::TagType;

/// One of a device's four tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Table {
    /// Bits that can be written.
    Coils = 0,
    /// Bits that cannot.
    DiscreteInputs = 1,
    /// Registers that cannot.
    InputRegisters = 3,
    /// Registers that can.
    HoldingRegisters = 4,
}

impl Table {
    /// The table that an address with this first digit is in.
    pub fn from_digit(digit: u8) -> Option<Self> {
        [Self::Coils, Self::DiscreteInputs, Self::InputRegisters, Self::HoldingRegisters]
            .into_iter()
            .find(|table| b'0' + *table as u8 == digit)
    }

    /// Whether it holds bits.
    pub fn has_bits(self) -> bool {
        self <= Self::DiscreteInputs
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Coils => "coil",
            Self::DiscreteInputs => "discrete input",
            Self::InputRegisters => "input register",
            Self::HoldingRegisters => "holding register",
        })
    }
}

/// Where the parts of a number are. The default is Kepware's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Order {
    /// Within a register, against Modbus's own order.
    pub low_byte_first: bool,
    /// Within 32 bits.
    pub high_word_first: bool,
    /// Within 64 bits.
    pub high_dword_first: bool,
}

/// How a device numbers and lays out its data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    /// 40001 is sent as 0, not as 1.
    pub zero_based: bool,
    /// Bits are 0 to 15, not 1 to 16.
    pub zero_based_bits: bool,
    /// That of numbers.
    pub order: Order,
}

impl Default for Layout {
    fn default() -> Self {
        Self { zero_based: true, zero_based_bits: true, order: Order::default() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Kind {
    /// In a table of bits.
    Flag,
    /// Of a register.
    Bit(u8),
    Number(TagType),
    Text {
        bytes: u16,
        low_byte_first: bool,
    },
}

/// A value's place in a device, and its layout.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Point {
    pub(super) table: Table,
    /// As it is sent.
    pub(super) start: u16,
    pub(super) kind: Kind,
    pub(super) shape: Shape,
    pub(super) order: Order,
}

fn number(digits: &str, radix: u32) -> Option<u32> {
    u32::from_str_radix(digits, radix).ok().filter(|_| !digits.starts_with('+'))
}

/// The table, and the number in it as people count.
fn place(text: &str) -> Result<(Table, u32), String> {
    let (digits, radix) = text.strip_prefix('H').map_or((text, 10), |digits| (digits, 16));
    if !(5..=6).contains(&digits.len()) || number(digits, radix).is_none() {
        return Err("an address has five or six digits, such as 40001 or 400001".into());
    }
    let place = Table::from_digit(digits.as_bytes()[0]).zip(number(&digits[1..], radix));
    place.ok_or_else(|| "the first digit must be 0 (coil), 1 (discrete input), 3 (input register) or 4 (holding register)".into())
}

fn kind(
    table: Table,
    suffix: Option<&str>,
    declared: Option<TagType>,
    layout: Layout,
) -> Result<Kind, String> {
    let element = declared.map(|declared| TagType { of: declared.of.element(), ..declared });
    let first_bit = u32::from(!layout.zero_based_bits);
    Ok(match suffix {
        Some(_) if table.has_bits() => return Err(format!("a {table} has no bits or text")),
        None if table.has_bits() => Kind::Flag,
        Some(suffix) if suffix.ends_with(['H', 'L']) => {
            let bytes =
                number(&suffix[..suffix.len() - 1], 10).filter(|bytes| (1..=240).contains(bytes));
            Kind::Text {
                bytes: bytes.ok_or("a string has from 1 to 240 bytes")? as u16,
                low_byte_first: suffix.ends_with('L'),
            }
        }
        Some(suffix) => {
            let bit = number(suffix, 10)
                .and_then(|bit| bit.checked_sub(first_bit))
                .filter(|bit| *bit < 16);
            let expected = || {
                format!(
                    "after the dot comes a bit from {first_bit} to {}, or a string's length with H or L",
                    first_bit + 15
                )
            };
            Kind::Bit(bit.ok_or_else(expected)? as u8)
        }
        None => match element.unwrap_or(VarType::UI2.into()) {
            TagType { of: VarType::BOOL, .. } => {
                return Err("a bool in a register needs its bit, as in 40001.0".into());
            }
            TagType { of: VarType::BSTR, .. } => {
                return Err("a string needs its length in bytes and H or L, as in 40001.10H".into());
            }
            element if super::codec::registers(element.of).is_some() => Kind::Number(element),
            element => return Err(format!("Modbus has no {element}")),
        },
    })
}

impl Point {
    /// The point at an address, and what the address allows. With no type, that follows from the address.
    pub fn parse(
        address: &str,
        declared: Option<TagType>,
        layout: Layout,
    ) -> Result<(Self, Access), String> {
        let address: String = address
            .chars()
            .filter(|c| !c.is_whitespace())
            .map(|c| c.to_ascii_uppercase())
            .collect();
        let (address, shape) = Shape::split(&address)?;
        let (address, is_write_only) =
            address.strip_prefix('W').map_or((address, false), |rest| (rest, true));
        let (address, suffix) = address
            .split_once('.')
            .map_or((address, None), |(address, suffix)| (address, Some(suffix)));
        let (table, counted) = place(address)?;
        let start = counted
            .checked_sub(layout.zero_based.into())
            .ok_or("addresses count from 1, unless zero_based = false")?;
        let point = Self {
            table,
            start: start as u16,
            kind: kind(table, suffix, declared, layout)?,
            shape,
            order: layout.order,
        };
        let access = match table {
            Table::Coils | Table::HoldingRegisters if is_write_only => Access::Write,
            Table::Coils | Table::HoldingRegisters => Access::ReadWrite,
            _ if is_write_only => return Err(format!("a {table} cannot be written")),
            _ => Access::Read,
        };
        match (declared, point.kind) {
            (_, Kind::Bit(_) | Kind::Text { .. }) if shape != Shape::Scalar => {
                Err("there are no arrays of register bits or of strings".into())
            }
            (Some(TagType { of, .. }), _) if of.element() != point.element() => {
                Err(format!("it holds a {}, not a {of}", point.element()))
            }
            (Some(TagType { of, .. }), _) if of.is_array() && shape == Shape::Scalar => {
                Err("an array needs its size, as in 40001[4]".into())
            }
            _ if start as usize + point.len() > 1 << 16 => {
                Err("it ends beyond the last of the 65,536 addresses".into())
            }
            _ => Ok((point, access)),
        }
    }

    pub(super) fn element(&self) -> VarType {
        match self.kind {
            Kind::Flag | Kind::Bit(_) => VarType::BOOL,
            Kind::Number(element) => element.of,
            Kind::Text { .. } => VarType::BSTR,
        }
    }

    /// The type of its value.
    pub fn var_type(&self) -> VarType {
        self.shape.type_for(self.element())
    }

    /// In bits or registers.
    pub(super) fn len(&self) -> usize {
        match self.kind {
            Kind::Text { bytes, .. } => usize::from(bytes).div_ceil(2),
            _ => self.shape.count() * super::codec::registers(self.element()).unwrap_or(1),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(address: &str, of: &str, layout: Layout) -> Result<String, String> {
        let (point, access) = Point::parse(address, TagType::from_name(of), layout)?;
        Ok(format!(
            "{} {}+{} {} {}",
            point.table,
            point.start,
            point.len(),
            point.var_type(),
            access.name()
        ))
    }

    #[test]
    fn every_form_has_its_place() {
        for (address, of, expected) in [
            ("40001", "", "holding register 0+1 uint16 read_write"),
            ("465536", "short", "holding register 65535+1 int16 read_write"),
            ("300010", "double", "input register 9+4 float64 read"),
            ("000017", "", "coil 16+1 bool read_write"),
            ("10007 [3]", "", "discrete input 6+3 bool[] read"),
            ("400005.15", "bool", "holding register 4+1 bool read_write"),
            ("40100.9h", "", "holding register 99+5 string read_write"),
            ("40001[2] [3]", "Float Array", "holding register 0+12 float32[] read_write"),
            ("W40002", "lbcd", "holding register 1+2 uint32 write"),
            ("H4000A", "", "holding register 9+1 uint16 read_write"),
        ] {
            assert_eq!(parse(address, of, Layout::default()).as_deref(), Ok(expected));
        }
        let from_one = Layout { zero_based: false, zero_based_bits: false, ..Layout::default() };
        assert_eq!(
            parse("40000.16", "", from_one).unwrap(),
            "holding register 0+1 bool read_write"
        );
        assert!(parse("40001.0", "", from_one).is_err() && parse("465536", "", from_one).is_err());
    }

    #[test]
    fn what_is_wrong_is_named() {
        for (address, of, expected) in [
            ("17", "bool", "five or six digits"),
            ("4üü1", "", "five or six digits"),
            ("+40001", "", "five or six digits"),
            ("20001", "", "the first digit"),
            ("40000", "", "count from 1"),
            ("465536", "float", "beyond the last"),
            ("499999", "", "beyond the last"),
            ("40001[65535][65535]", "double", "beyond the last"),
            ("40001.16", "", "a bit from 0 to 15"),
            ("40001.241H", "", "from 1 to 240 bytes"),
            ("40001", "bool", "needs its bit"),
            ("40001", "string", "needs its length"),
            ("40001", "date", "Modbus has no date"),
            ("40001", "word[]", "needs its size"),
            ("40001[0]", "", "an array is written"),
            ("00001", "word", "it holds a bool, not a uint16"),
            ("W30001", "", "cannot be written"),
        ] {
            let message = parse(address, of, Layout::default()).unwrap_err();
            assert!(message.contains(expected), "{address}: {message}");
        }
    }
}
