//! VARIANT, BSTR and SAFEARRAY, as MS-OAUT lays them out.

use tagwire_model::{Array, Bound, Decimal, OleDate, Text, Value, VarType};

use super::{Ndr, Reader, Writer, from_utf16};
use crate::Error;

const BY_REFERENCE: u16 = 0x4000;
/// The union tag of every array, whatever its elements.
const ARRAY_TAG: u32 = 0x2000;
const NULL_BSTR: usize = u32::MAX as usize;
/// Arrays of variants may hold arrays; this bounds the recursion.
const MAX_DEPTH: u8 = 8;

impl Ndr for Value {
    #[inline]
    fn put(&self, w: &mut Writer<'_>) {
        w.pointer(true);
    }

    #[inline]
    fn put_deferred(&self, w: &mut Writer<'_>) {
        w.align(8);
        let start = w.position();
        let vt = self.var_type();
        let tag = if vt.is_array() { ARRAY_TAG } else { vt.0.into() };
        let mut header = [0; 20];
        header[8..10].copy_from_slice(&vt.0.to_le_bytes());
        header[16..].copy_from_slice(&tag.to_le_bytes());
        w.bytes(&header);
        put_payload(self, w);
        w.patch(start, (w.position() - start).div_ceil(8));
    }

    #[inline]
    fn get(r: &mut Reader<'_>) -> Result<Self, Error> {
        Ok(if r.pointer()? { Self::Null } else { Self::Empty })
    }

    #[inline]
    fn get_deferred(&mut self, r: &mut Reader<'_>) -> Result<(), Error> {
        if matches!(self, Self::Null) {
            *self = get_variant(r, 0)?;
        }
        Ok(())
    }
}

#[inline]
fn put_payload(value: &Value, w: &mut Writer<'_>) {
    match value {
        Value::Empty | Value::Null => {}
        Value::Bool(x) => (-i16::from(*x)).put(w),
        Value::I1(x) => x.put(w),
        Value::UI1(x) => x.put(w),
        Value::I2(x) => x.put(w),
        Value::UI2(x) => x.put(w),
        Value::I4(x) | Value::Int(x) => x.put(w),
        Value::UI4(x) | Value::UInt(x) => x.put(w),
        Value::I8(x) | Value::Currency(x) => x.put(w),
        Value::UI8(x) => x.put(w),
        Value::R4(x) => x.put(w),
        Value::R8(x) | Value::Date(OleDate(x)) => x.put(w),
        Value::Error(x) => x.put(w),
        Value::Decimal(x) => {
            let magnitude = x.mantissa().unsigned_abs();
            w.align(8);
            w.bytes(&[0, 0, x.scale(), if x.mantissa() < 0 { 0x80 } else { 0 }]);
            ((magnitude >> 64) as u32).put(w);
            (magnitude as u64).put(w);
        }
        Value::String(text) => {
            w.pointer(true);
            put_bstr(text, w);
        }
        Value::Array(array) => put_array(array, w),
    }
}

fn put_bstr(text: &Text, w: &mut Writer<'_>) {
    let units = text.encode_utf16().count();
    for length in [units, if text.is_null() { NULL_BSTR } else { units * 2 }, units] {
        w.length(length);
    }
    text.encode_utf16().for_each(|unit| w.bytes(&unit.to_le_bytes()));
}

/// How a SAFEARRAY describes its elements: the union tag, their size, and the feature bits.
pub fn array_layout(element: VarType) -> Option<(VarType, usize, u16)> {
    use VarType as T;
    const HAS_TYPE: u16 = 0x80;
    Some(match element {
        T::I1 | T::UI1 => (T::I1, 1, HAS_TYPE),
        T::I2 | T::UI2 | T::BOOL => (T::I2, 2, HAS_TYPE),
        T::I4 | T::UI4 | T::INT | T::UINT | T::R4 | T::ERROR => (T::I4, 4, HAS_TYPE),
        T::I8 | T::UI8 | T::R8 | T::CY | T::DATE => (T::I8, 8, HAS_TYPE),
        T::BSTR => (T::BSTR, 4, HAS_TYPE | 0x100),
        T::VARIANT => (T::VARIANT, 16, HAS_TYPE | 0x800),
        _ => return None,
    })
}

fn put_array(array: &Array, w: &mut Writer<'_>) {
    let (element, items) = (array.element(), array.items());
    let layout = array_layout(element).filter(|_| !array.bounds().is_empty());
    w.pointer(true);
    w.pointer(layout.is_some());
    let Some((tag, size, features)) = layout else { return };
    w.length(array.bounds().len());
    (array.bounds().len() as u16).put(w);
    features.put(w);
    w.length(size);
    // The lock count, whose upper half holds the element type.
    (u32::from(element.0) << 16).put(w);
    u32::from(tag.0).put(w);
    w.length(items.len());
    w.pointer(true);
    for bound in array.bounds() {
        bound.count.put(w);
        bound.lower.put(w);
    }
    w.length(items.len());
    match element {
        VarType::VARIANT => w.elements(items),
        VarType::BSTR => {
            items.iter().for_each(|_| w.pointer(true));
            for item in items {
                if let Value::String(text) = item {
                    put_bstr(text, w);
                }
            }
        }
        _ => items.iter().for_each(|item| put_payload(item, w)),
    }
}

#[inline]
fn get_variant(r: &mut Reader<'_>, depth: u8) -> Result<Value, Error> {
    r.align(8);
    // Peers disagree about the size field and the union tag; the type alone decides.
    let header: [u8; 20] = r.chunk()?;
    let vt = u16::from_le_bytes([header[8], header[9]]);
    if depth > MAX_DEPTH {
        return Err(r.error("variants are nested too deeply"));
    }
    if vt & BY_REFERENCE != 0 && !r.pointer()? {
        return Ok(Value::Empty);
    }
    match VarType(vt & !BY_REFERENCE) {
        vt if vt.is_array() => get_array(r, vt.element(), depth),
        vt @ (VarType::BSTR | VarType::VARIANT) => {
            let present = r.pointer()?;
            get_referent(r, vt, present, depth)
        }
        vt => get_scalar(r, vt),
    }
}

/// The BSTR or VARIANT behind a pointer.
fn get_referent(r: &mut Reader<'_>, vt: VarType, present: bool, depth: u8) -> Result<Value, Error> {
    match (vt, present) {
        (VarType::BSTR, true) => get_bstr(r).map(Value::String),
        (VarType::BSTR, false) => Ok(Value::String(Text::NULL)),
        (_, true) => get_variant(r, depth + 1),
        (_, false) => Ok(Value::Empty),
    }
}

/// A value that has no pointers, without the VARIANT around it.
#[inline]
pub fn get_scalar(r: &mut Reader<'_>, vt: VarType) -> Result<Value, Error> {
    Ok(match vt {
        VarType::EMPTY => Value::Empty,
        VarType::NULL => Value::Null,
        VarType::BOOL => Value::Bool(u16::get(r)? != 0),
        VarType::I1 => Value::I1(r.whole()?),
        VarType::UI1 => Value::UI1(r.whole()?),
        VarType::I2 => Value::I2(r.whole()?),
        VarType::UI2 => Value::UI2(r.whole()?),
        VarType::I4 => Value::I4(r.whole()?),
        VarType::UI4 => Value::UI4(r.whole()?),
        VarType::I8 => Value::I8(r.whole()?),
        VarType::UI8 => Value::UI8(r.whole()?),
        VarType::INT => Value::Int(r.whole()?),
        VarType::UINT => Value::UInt(r.whole()?),
        VarType::R4 => Value::R4(r.whole()?),
        VarType::R8 => Value::R8(r.whole()?),
        VarType::CY => Value::Currency(r.whole()?),
        VarType::DATE => Value::Date(OleDate(r.whole()?)),
        VarType::ERROR => Value::Error(r.whole()?),
        VarType::DECIMAL => {
            r.align(8);
            let [_, _, scale, sign] = r.chunk()?;
            let magnitude = i128::from(u32::get(r)?) << 64 | i128::from(u64::get(r)?);
            let decimal =
                Decimal::new(if sign & 0x80 == 0 { magnitude } else { -magnitude }, scale);
            Value::Decimal(decimal.ok_or_else(|| r.error("a decimal's scale is over 28"))?)
        }
        _ => return Err(r.error(format_args!("a VARIANT of {vt} is not supported"))),
    })
}

fn get_bstr(r: &mut Reader<'_>) -> Result<Text, Error> {
    let (units, bytes, _) = (r.length()?, r.length()?, r.length()?);
    let data = r.bytes(units.saturating_mul(2))?;
    Ok(if bytes == NULL_BSTR {
        Text::NULL
    } else {
        from_utf16(data.get(..bytes).unwrap_or(data)).into()
    })
}

fn get_array(r: &mut Reader<'_>, element: VarType, depth: u8) -> Result<Value, Error> {
    let Some((tag, size, _)) = array_layout(element) else {
        return Err(r.error(format_args!("an array of {element} is not supported")));
    };
    let (mut bounds, mut items) = (Vec::new(), Vec::new());
    if r.pointer()? && r.pointer()? {
        let dimensions = r.length()?;
        let stated = u16::get(r)?;
        // Features, element size and lock count: all implied by the type.
        r.bytes(10)?;
        if dimensions != stated.into() || u32::get(r)? != tag.0.into() {
            return Err(r.error("an array's descriptor contradicts itself"));
        }
        r.length()?;
        let has_data = r.pointer()?;
        bounds = r.room(dimensions, 8)?;
        for _ in 0..dimensions {
            bounds.push(Bound { count: r.whole()?, lower: r.whole()? });
        }
        let count = if has_data { r.length()? } else { 0 };
        items = r.room(count, size.min(4))?;
        if matches!(element, VarType::BSTR | VarType::VARIANT) {
            for present in r.elements::<bool>(count)? {
                items.push(get_referent(r, element, present, depth)?);
            }
        } else {
            for _ in 0..count {
                items.push(get_scalar(r, element)?);
            }
        }
    }
    let array = Array::new(element, bounds, items);
    array.map(Value::from).ok_or_else(|| r.error("an array's bounds do not match its elements"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn encode(value: &Value) -> Vec<u8> {
        let mut w = Writer::default();
        w.whole(value);
        w.finish()
    }

    fn decode(text: &str) -> Result<Value, Error> {
        Reader::new(&hex::decode(text.replace(' ', "")).unwrap()).whole()
    }

    #[test]
    fn a_double_is_aligned_to_eight() {
        let bytes = "00000200 00000000 04000000 00000000 0500 000000000000 05000000 00000000 000000000000f83f";
        assert_eq!(hex::encode(encode(&Value::R8(1.5))), bytes.replace(' ', ""));
    }

    #[test]
    fn a_reference_gives_its_value() {
        let bytes =
            "00000200 00000000 04000000 00000000 0340 000000000000 03400000 04000200 2a000000";
        assert_eq!(decode(bytes), Ok(Value::I4(42)));
    }

    #[test]
    fn a_null_pointer_is_a_null_string() {
        let bytes = "00000200 00000000 03000000 00000000 0800 000000000000 08000000 00000000";
        assert_eq!(decode(bytes), Ok(Value::String(Text::NULL)));
    }

    #[test]
    fn nesting_is_bounded() {
        let nest = |depth| {
            (0..depth).fold(Value::I4(1), |inner, _| Value::list(VarType::VARIANT, vec![inner]))
        };
        assert_eq!(Reader::new(&encode(&nest(8))).whole(), Ok(nest(8)));
        let error = Reader::new(&encode(&nest(9))).whole::<Value>().unwrap_err();
        assert!(error.to_string().contains("nested too deeply"), "{error}");
    }

    #[test]
    fn a_claimed_length_allocates_nothing() {
        let mut bytes = encode(&Value::list(VarType::UI1, vec![Value::UI1(1)]));
        let count = bytes.len() - 5;
        bytes[count..count + 4].fill(0xFF);
        let error = Reader::new(&bytes).whole::<Value>().unwrap_err();
        assert!(error.to_string().contains("claims 4294967295 elements"), "{error}");
    }
}
