//! A value in a stream: a VARIANT as a 32-bit program has it in memory, then its text or its array.

use tagwire_dcom::Error;
use tagwire_dcom::ndr::{Reader, array_layout, from_utf16, get_scalar};
use tagwire_model::{Array, Bound, OleDate, Value, VarType};

pub const VARIANT: usize = 16;

/// Appends a value. False for an array of variants or of several dimensions, which goes as `Empty`.
pub fn put(value: &Value, out: &mut Vec<u8>) -> bool {
    let start = out.len();
    out.extend([0; 8]);
    match value {
        Value::String(_) => {
            out.extend([0; 8]);
            put_bare(value, out);
        }
        Value::Array(array) => {
            out.extend([0; 8]);
            let is_plain = array.bounds().len() <= 1 && array.element() != VarType::VARIANT;
            let Some((_, size, features)) = array_layout(array.element()).filter(|_| is_plain)
            else {
                return false;
            };
            let Bound { lower, count } =
                array.bounds().first().copied().unwrap_or(Bound { lower: 0, count: 0 });
            // The flag for an element type before the descriptor would be untrue here.
            let first = 1 | u32::from(features & !0x80) << 16;
            out.extend(super::words([first, size as u32, 0, 0, count, lower.cast_unsigned()]));
            array.items().iter().for_each(|item| put_bare(item, out));
        }
        Value::Decimal(x) => {
            let magnitude = x.mantissa().unsigned_abs();
            out.truncate(start + 2);
            out.extend([x.scale(), if x.mantissa() < 0 { 0x80 } else { 0 }]);
            out.extend(super::words(
                [magnitude >> 64, magnitude, magnitude >> 32].map(|part| part as u32),
            ));
        }
        _ => {
            put_bare(value, out);
            out.resize(start + VARIANT, 0);
        }
    }
    out[start..start + 2].copy_from_slice(&value.var_type().0.to_le_bytes());
    true
}

fn put_bare(value: &Value, out: &mut Vec<u8>) {
    match value {
        Value::Bool(x) => out.extend((-i16::from(*x)).to_le_bytes()),
        Value::I1(x) => out.extend(x.to_le_bytes()),
        Value::UI1(x) => out.push(*x),
        Value::I2(x) => out.extend(x.to_le_bytes()),
        Value::UI2(x) => out.extend(x.to_le_bytes()),
        Value::I4(x) | Value::Int(x) => out.extend(x.to_le_bytes()),
        Value::UI4(x) | Value::UInt(x) => out.extend(x.to_le_bytes()),
        Value::I8(x) | Value::Currency(x) => out.extend(x.to_le_bytes()),
        Value::UI8(x) => out.extend(x.to_le_bytes()),
        Value::R4(x) => out.extend(x.to_le_bytes()),
        Value::R8(x) | Value::Date(OleDate(x)) => out.extend(x.to_le_bytes()),
        Value::Error(x) => out.extend(x.0.to_le_bytes()),
        Value::String(text) => {
            out.extend((2 * text.encode_utf16().count() as u32).to_le_bytes());
            out.extend(text.encode_utf16().chain([0]).flat_map(u16::to_le_bytes));
        }
        Value::Empty | Value::Null | Value::Decimal(_) | Value::Array(_) => {}
    }
}

/// The value at an offset, and the bytes that it takes.
pub fn get(stream: &[u8], offset: usize) -> Result<(Value, usize), Error> {
    let r = &mut Reader::new(stream);
    r.bytes(offset)?;
    let variant: [u8; VARIANT] = r.chunk()?;
    let value = match VarType(u16::from_le_bytes([variant[0], variant[1]])) {
        VarType::BSTR => get_text(r)?,
        of if of.is_array() => get_array(r, of.element())?,
        of => get_number(r, of, &variant[if of == VarType::DECIMAL { 0 } else { 8 }..])?,
    };
    Ok((value, stream.len() - r.rest().len() - offset))
}

/// Nothing in a stream is aligned, so the reader's own numbers cannot be used.
fn word(r: &mut Reader<'_>) -> Result<u32, Error> {
    r.chunk().map(u32::from_le_bytes)
}

fn get_number(r: &Reader<'_>, of: VarType, bytes: &[u8]) -> Result<Value, Error> {
    get_scalar(&mut Reader::new(bytes), of)
        .map_err(|_| r.error(format_args!("a value of {of} cannot be read")))
}

fn get_text(r: &mut Reader<'_>) -> Result<Value, Error> {
    let length = word(r)? as usize;
    let text = from_utf16(r.bytes(length)?);
    match r.chunk()? {
        [0, 0] => Ok(Value::String(text.into())),
        _ => Err(r.error("a text has no terminator")),
    }
}

fn get_array(r: &mut Reader<'_>, element: VarType) -> Result<Value, Error> {
    let (dimensions, _size_locks_and_pointer) = (word(r)? & 0xFFFF, r.bytes(12)?);
    let bound = Bound { count: word(r)?, lower: word(r)?.cast_signed() };
    let Some((_, size, _)) = array_layout(element).filter(|_| dimensions == 1) else {
        return Err(r.error(format_args!(
            "an array of {element} with {dimensions} dimensions is not supported"
        )));
    };
    let item = |_| match element {
        VarType::BSTR => get_text(r),
        _ => r.bytes(size).and_then(|bytes| get_number(r, element, bytes)),
    };
    let items = (0..bound.count).map(item).collect::<Result<_, _>>()?;
    Array::new(element, vec![bound], items)
        .map(Value::from)
        .ok_or_else(|| r.error("an array contradicts itself"))
}
