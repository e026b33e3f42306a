//! What a register holds: its type code, its size, its address and the bytes of its value.

use tagwire_model::{Hresult, OleDate, Shape, Value, VarType};

/// From code 1: the type, the bytes of an element, and its name in the XML.
const TYPES: [(VarType, usize, &str); 11] = [
    (VarType::BOOL, 2, "Boolean"),
    (VarType::UI1, 1, "Byte"),
    (VarType::I1, 1, "Char"),
    (VarType::UI2, 2, "Word"),
    (VarType::I2, 2, "Short"),
    (VarType::UI4, 4, "DWord"),
    (VarType::I4, 4, "Long"),
    (VarType::R4, 4, "Float"),
    (VarType::R8, 8, "Double"),
    (VarType::DATE, 8, "Date"),
    (VarType::BSTR, 2, "String"),
];
const ARRAY: u16 = 0x1000;

/// The type and the size of a register's value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Form {
    /// In `TYPES`.
    kind: u8,
    /// A string's, in UTF-16 units; else 0.
    length: u16,
    shape: Shape,
}

pub(crate) fn is_type(code: u16) -> bool {
    (1..=TYPES.len()).contains(&usize::from(code & !ARRAY))
}

/// The name of a type code, if it is one.
pub(crate) fn name_of(code: u16) -> Option<String> {
    let (.., name) = TYPES.get(usize::from(code & !ARRAY).checked_sub(1)?)?;
    Some(format!("{name}{}", if code & ARRAY == 0 { "" } else { " Array" }))
}

impl Form {
    /// A string needs a `length`, and nothing else may have one.
    pub fn new(element: VarType, length: Option<u16>, shape: Shape) -> Result<Self, String> {
        let kind = TYPES
            .iter()
            .position(|(of, ..)| *of == element)
            .ok_or_else(|| format!("CID has no {element}"))?;
        let form = Self { kind: kind as u8, length: length.unwrap_or(0), shape };
        match (element == VarType::BSTR, length, shape) {
            (true, None | Some(0), _) => Err("a string needs its length, as in D0/16".into()),
            (true, _, Shape::Grid(2.., _)) => Err("an array of strings has only one row".into()),
            (false, Some(_), _) => {
                Err(format!("only a string has a length, and this is a {element}"))
            }
            _ if shape.count() == 0 => Err("an array needs at least one element".into()),
            _ if form.extra() > u16::MAX.into() => {
                Err(format!("it needs {} bytes, and a register holds at most 65,535", form.extra()))
            }
            _ => Ok(form),
        }
    }

    /// The offset and the form of `D<offset>[/length][[rows][columns]]`. With no type it is a string or a Word.
    pub fn parse(address: &str, declared: Option<VarType>) -> Result<(u32, Self), String> {
        let address: String = address.split_whitespace().collect();
        let (address, shape) = Shape::split(&address)?;
        let (offset, length) = address
            .split_once('/')
            .map_or((address, None), |(offset, length)| (offset, Some(length)));
        let offset = offset
            .strip_prefix(['D', 'd'])
            .and_then(|digits| digits.parse().ok())
            .filter(|offset| u64::from(*offset) < crate::MAX_SIZE);
        let offset =
            offset.ok_or("an address is D and a byte offset below 2,147,483,648, such as D72")?;
        let length =
            length.map(str::parse).transpose().or(Err("after the / comes a string's length"))?;
        if declared.is_some_and(VarType::is_array) && shape == Shape::Scalar {
            return Err("an array needs its size, as in D0[5]".into());
        }
        let implied = if length.is_some() { VarType::BSTR } else { VarType::UI2 };
        Ok((offset, Self::new(declared.map_or(implied, VarType::element), length, shape)?))
    }

    /// The inverse of `parse`.
    pub fn address(self, offset: u64) -> String {
        let length = if self.length > 0 { format!("/{}", self.length) } else { String::new() };
        match self.shape {
            Shape::Scalar => format!("D{offset}{length}"),
            Shape::Row(columns) if self.length > 0 => format!("D{offset}{length} [{columns}]"),
            Shape::Row(columns) => format!("D{offset}[{columns}]"),
            Shape::Grid(rows, columns) => format!("D{offset}{length}[{rows}] [{columns}]"),
        }
    }

    fn element(self) -> VarType {
        TYPES[usize::from(self.kind)].0
    }

    fn element_size(self) -> usize {
        TYPES[usize::from(self.kind)].1 * usize::from(self.length.max(1))
    }

    /// The type of its value.
    pub fn var_type(self) -> VarType {
        self.shape.type_for(self.element())
    }

    /// Its type's name in the XML.
    pub fn type_name(self) -> String {
        name_of(self.code()).unwrap_or_default()
    }

    pub(crate) fn code(self) -> u16 {
        (u16::from(self.kind) + 1) | if self.shape == Shape::Scalar { 0 } else { ARRAY }
    }

    /// For an array of strings, the StringSize that comes before them.
    pub(crate) fn string_size(self) -> Option<u16> {
        (self.length > 0 && self.shape != Shape::Scalar).then_some(self.length)
    }

    /// Its ExtSize: 0 for a value that fits the union.
    pub(crate) fn extra(self) -> u64 {
        match self.shape {
            Shape::Scalar if self.length == 0 => 0,
            shape => {
                shape.count() as u64 * self.element_size() as u64
                    + 2 * u64::from(self.string_size().is_some())
            }
        }
    }

    /// The bytes of a register with one direction.
    pub fn least_size(self) -> u64 {
        crate::HEADER + crate::register::EXTRA + self.extra()
    }

    /// Its value in new memory.
    pub fn blank(self) -> Option<Value> {
        self.decode(&vec![0; self.extra().max(8) as usize])
    }

    /// A lone string ends with `bytes`, which may be more than its length.
    pub(crate) fn decode(self, bytes: &[u8]) -> Option<Value> {
        let element = self.element();
        let size = if self.var_type() == VarType::BSTR { bytes.len() } else { self.element_size() };
        self.shape.gather(
            element,
            bytes
                .chunks_exact(size.max(1))
                .take(self.shape.count())
                .map(|bytes| decode(element, bytes)),
        )
    }

    /// The bytes of a value of any type that converts, without a StringSize.
    pub fn encode(self, value: &Value, out: &mut Vec<u8>) -> Result<(), Hresult> {
        out.clear();
        for item in self.shape.spread(&value.convert(self.var_type())?)? {
            let end = out.len() + self.element_size();
            match item {
                Value::Bool(x) => out.push((*x).into()),
                Value::UI1(x) => out.push(*x),
                Value::I1(x) => out.extend(x.to_le_bytes()),
                Value::UI2(x) => out.extend(x.to_le_bytes()),
                Value::I2(x) => out.extend(x.to_le_bytes()),
                Value::UI4(x) => out.extend(x.to_le_bytes()),
                Value::I4(x) => out.extend(x.to_le_bytes()),
                Value::R4(x) => out.extend(x.to_le_bytes()),
                Value::R8(x) | Value::Date(OleDate(x)) => out.extend(x.to_le_bytes()),
                Value::String(text) if !text.contains('\0') => {
                    out.extend(text.encode_utf16().flat_map(u16::to_le_bytes))
                }
                _ => return Err(Hresult::OPC_E_RANGE),
            }
            if out.len() > end {
                return Err(Hresult::OPC_E_RANGE);
            }
            out.resize(end, 0);
        }
        Ok(())
    }
}

fn decode(of: VarType, bytes: &[u8]) -> Option<Value> {
    Some(match of {
        VarType::BOOL => Value::Bool(*bytes.first_chunk()? != [0, 0]),
        VarType::UI1 => Value::UI1(*bytes.first()?),
        VarType::I1 => Value::I1(bytes.first()?.cast_signed()),
        VarType::UI2 => Value::UI2(u16::from_le_bytes(*bytes.first_chunk()?)),
        VarType::I2 => Value::I2(i16::from_le_bytes(*bytes.first_chunk()?)),
        VarType::UI4 => Value::UI4(u32::from_le_bytes(*bytes.first_chunk()?)),
        VarType::I4 => Value::I4(i32::from_le_bytes(*bytes.first_chunk()?)),
        VarType::R4 => Value::R4(f32::from_le_bytes(*bytes.first_chunk()?)),
        VarType::R8 => Value::R8(f64::from_le_bytes(*bytes.first_chunk()?)),
        VarType::DATE => Value::Date(OleDate(f64::from_le_bytes(*bytes.first_chunk()?))),
        _ => {
            let units = bytes
                .as_chunks()
                .0
                .iter()
                .map(|unit| u16::from_le_bytes(*unit))
                .take_while(|unit| *unit != 0);
            Value::String(
                char::decode_utf16(units)
                    .map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER))
                    .collect::<String>()
                    .into(),
            )
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_are_read_with_their_spaces() {
        for (address, of, code, extra, canonical) in [
            ("D72", "int8", 3, 0, "D72"),
            (" d720 / 16 ", "", 11, 32, "D720/16"),
            ("D924[5] ", "bool[]", 0x1001, 10, "D924[5]"),
            ("D856[3] [4]", "uint32", 0x1006, 48, "D856[3] [4]"),
            ("D0/10 [5] ", "string[]", 0x100B, 102, "D0/10 [5]"),
        ] {
            let (offset, form) = Form::parse(address, VarType::from_name(of)).unwrap();
            assert_eq!(
                (form.code(), form.extra(), &*form.address(offset.into())),
                (code, extra, canonical)
            );
        }
    }

    #[test]
    fn what_is_wrong_is_named() {
        for (address, of, expected) in [
            ("72", "", "an address is D"),
            ("D2147483648", "", "an address is D"),
            ("D0", "string", "needs its length"),
            ("D0/4", "int16", "only a string"),
            ("D0/4[2][2]", "", "only one row"),
            ("D0", "int64", "CID has no int64"),
            ("D0", "date[]", "needs its size"),
            ("D0/32768", "", "at most 65,535"),
            ("D0/65535[65535]", "", "at most 65,535"),
        ] {
            let message = Form::parse(address, VarType::from_name(of)).unwrap_err();
            assert!(message.contains(expected), "{address}: {message}");
        }
    }

    #[test]
    fn a_string_may_fill_its_room_and_no_more() {
        let (form, mut bytes) = (Form::parse("D0/3[2]", None).unwrap().1, Vec::new());
        let texts = |first: &str| Value::list(VarType::BSTR, vec![first.into(), "é".into()]);
        assert_eq!(form.encode(&texts("🏭ab"), &mut bytes), Err(Hresult::OPC_E_RANGE));
        form.encode(&texts("🏭a"), &mut bytes).unwrap();
        assert_eq!(bytes, b"\x3C\xD8\xED\xDFa\0\xE9\0\0\0\0\0");
        assert_eq!(form.decode(&bytes), Some(texts("🏭a")));
    }
}
