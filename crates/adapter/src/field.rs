//! Values and names as the protocol has them.

use encoding_rs::Encoding;
use tagwire_model::{Hresult, OleDate, Value, VarType};

use crate::{Cursor, Flaw, marker};

const TYPES: [VarType; 9] = [
    VarType::I2,
    VarType::I4,
    VarType::R4,
    VarType::R8,
    VarType::BSTR,
    VarType::BOOL,
    VarType::DATE,
    VarType::UI2,
    VarType::UI1,
];
/// A NUL would end the text early in a client written in C.
const NOT_IN_TEXT: [u8; 3] = [0, marker::START, marker::END];

/// One of the protocol's nine types.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind(u8);

impl Kind {
    /// Text.
    pub const STRING: Self = Self(5);

    /// The kind that is exactly this type.
    pub fn exactly(of: VarType) -> Option<Self> {
        TYPES.into_iter().zip(1..).find(|(known, _)| *known == of).map(|(_, code)| Self(code))
    }

    /// The kind that carries a type: itself, the next wider number, or else text.
    pub fn carrying(of: VarType) -> Self {
        let wider = match of {
            VarType::I1 => VarType::I2,
            VarType::INT | VarType::EMPTY => VarType::I4,
            _ if of.is_numeric() => VarType::R8,
            _ => VarType::BSTR,
        };
        Self::exactly(of).or(Self::exactly(wider)).unwrap_or(Self::STRING)
    }

    /// Its type.
    pub fn var_type(self) -> VarType {
        TYPES[usize::from(self.0) - 1]
    }
}

/// A value of one of the nine types, as bytes that no reader can take for a marker.
#[derive(Clone, Debug, PartialEq)]
pub struct Field {
    kind: Kind,
    bytes: Vec<u8>,
}

/// The bytes of a name, if it has no others than a reader takes for letters.
pub fn encode_name(name: &str, encoding: &'static Encoding) -> Option<Vec<u8>> {
    let (bytes, _, unmappable) = encoding.encode(name);
    let is_clean = !unmappable
        && !bytes.is_empty()
        && bytes.iter().all(|byte| (1..marker::START).contains(byte));
    is_clean.then(|| bytes.into())
}

/// Gives `?` for what cannot be sent, and says whether there was none.
fn encode_text(text: &str, encoding: &'static Encoding) -> (Vec<u8>, bool) {
    let clean = |text| match encoding.encode(text) {
        (bytes, _, false) if !bytes.iter().any(|byte| NOT_IN_TEXT.contains(byte)) => Some(bytes),
        _ => None,
    };
    let by_character = || {
        text.split_inclusive(|_| true)
            .flat_map(|c| clean(c).map_or(vec![b'?'], Vec::from))
            .collect()
    };
    clean(text).map_or_else(|| (by_character(), false), |bytes| (bytes.into(), true))
}

impl Field {
    /// The value as `kind`, and whether text was kept whole. An integer that would change is an overflow.
    pub fn new(
        value: &Value,
        kind: Kind,
        encoding: &'static Encoding,
    ) -> Result<(Self, bool), Hresult> {
        let converted = value.convert(kind.var_type())?;
        if matches!(value, Value::I8(_) | Value::UI8(_))
            && kind.var_type() == VarType::R8
            && converted.convert(value.var_type()).as_ref() != Ok(value)
        {
            return Err(Hresult::DISP_E_OVERFLOW);
        }
        let (bytes, is_whole) = match converted {
            Value::I2(x) => (x.to_le_bytes().into(), true),
            Value::I4(x) => (x.to_le_bytes().into(), true),
            Value::R4(x) => (x.to_le_bytes().into(), true),
            Value::R8(x) | Value::Date(OleDate(x)) => (x.to_le_bytes().into(), true),
            Value::String(text) => encode_text(&text, encoding),
            Value::Bool(x) => (vec![if x { 0xFF } else { 0 }], true),
            Value::UI2(x) => (x.to_le_bytes().into(), true),
            Value::UI1(x) => (vec![x], true),
            _ => return Err(Hresult::OPC_E_BADTYPE),
        };
        Ok((Self { kind, bytes }, is_whole))
    }

    /// Zero, or an empty text.
    pub fn zero(kind: Kind) -> Self {
        Self { kind, bytes: vec![0; [2, 4, 4, 8, 0, 1, 8, 2, 1][usize::from(kind.0) - 1]] }
    }

    pub(crate) fn put(&self, type_end: u8, out: &mut Vec<u8>) {
        out.extend([self.kind.0, type_end]);
        out.extend(&self.bytes);
    }

    /// Reads a type and its value. Text runs up to one of `text_ends`.
    pub(crate) fn get(
        at: &mut Cursor<'_>,
        type_end: u8,
        text_ends: &[u8],
        encoding: &'static Encoding,
    ) -> Result<Value, Flaw> {
        let [code @ 1..=9] = at.take()? else {
            return Err(Flaw::Wrong("the type code is not 1 to 9"));
        };
        at.expect(&[type_end], "the type code has the wrong marker after it")?;
        Ok(match Kind(code).var_type() {
            VarType::I2 => Value::I2(i16::from_le_bytes(at.take()?)),
            VarType::I4 => Value::I4(i32::from_le_bytes(at.take()?)),
            VarType::R4 => Value::R4(f32::from_le_bytes(at.take()?)),
            VarType::R8 => Value::R8(f64::from_le_bytes(at.take()?)),
            VarType::DATE => Value::Date(OleDate(f64::from_le_bytes(at.take()?))),
            VarType::UI2 => Value::UI2(u16::from_le_bytes(at.take()?)),
            VarType::UI1 => Value::UI1(u8::from_le_bytes(at.take()?)),
            VarType::BOOL => match at.take()? {
                [byte @ (0 | 0xFF)] => Value::Bool(byte != 0),
                _ => return Err(Flaw::Wrong("a boolean is neither 0 nor 255")),
            },
            _ => {
                let text = encoding
                    .decode_without_bom_handling_and_without_replacement(at.until(text_ends)?);
                Value::String(
                    (*text.ok_or(Flaw::Wrong("a text is not in the configured encoding"))?).into(),
                )
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use encoding_rs::{UTF_8, WINDOWS_1252};

    use super::*;

    fn sent(value: Value, encoding: &'static Encoding) -> Result<(u8, Vec<u8>, bool), Hresult> {
        Field::new(&value, Kind::carrying(value.var_type()), encoding)
            .map(|(field, is_whole)| (field.kind.0, field.bytes, is_whole))
    }

    #[test]
    fn types_that_the_protocol_lacks_are_widened_or_refused() {
        assert_eq!(sent(Value::I1(-2), UTF_8), Ok((1, vec![0xFE, 0xFF], true)));
        assert_eq!(
            sent(Value::UI4(u32::MAX), UTF_8),
            Ok((4, 4294967295f64.to_le_bytes().into(), true))
        );
        assert_eq!(sent(Value::I8(1 << 53), UTF_8).map(|(code, ..)| code), Ok(4));
        for inexact in [Value::I8((1 << 53) + 1), Value::I8(i64::MAX), Value::UI8(u64::MAX)] {
            assert_eq!(sent(inexact, UTF_8), Err(Hresult::DISP_E_OVERFLOW));
        }
        assert_eq!(sent(Value::zero(VarType::R8.array()), UTF_8), Err(Hresult::OPC_E_BADTYPE));
    }

    #[test]
    fn no_text_holds_a_byte_that_ends_it() {
        assert_eq!(sent("úÿ".into(), UTF_8), Ok((5, "úÿ".into(), true)));
        assert_eq!(sent("üúÿ\0锅a".into(), WINDOWS_1252), Ok((5, b"\xFC????a".into(), false)));
        assert_eq!(encode_name("Süd", WINDOWS_1252), None);
    }
}
