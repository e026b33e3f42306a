//! Between values and registers. A coil stands here as a register that is 0 or 1.

use tagwire_model::{Hresult, Value, VarType};

use super::address::{Kind, Order, Point};
use crate::device::TagType;

/// How many a number of this type takes.
pub(super) fn registers(of: VarType) -> Option<usize> {
    match of {
        VarType::I2 | VarType::UI2 => Some(1),
        VarType::I4 | VarType::UI4 | VarType::R4 => Some(2),
        VarType::I8 | VarType::UI8 | VarType::R8 => Some(4),
        _ => None,
    }
}

impl Order {
    pub(super) fn bytes(self, word: u16) -> u16 {
        if self.low_byte_first { word.swap_bytes() } else { word }
    }

    /// How far up in a number of `count` registers the one at `position` belongs, in bits.
    fn shift(self, position: usize, count: usize) -> usize {
        16 * ((position
            ^ usize::from(self.high_word_first)
            ^ (2 * usize::from(self.high_dword_first)))
            % count)
    }
}

fn from_bits(bits: u64, TagType { of, is_bcd }: TagType) -> Option<Value> {
    let bits = if is_bcd { TagType::from_bcd(bits as u32)?.into() } else { bits };
    Some(match of {
        VarType::I2 => Value::I2(bits as i16),
        VarType::UI2 => Value::UI2(bits as u16),
        VarType::I4 => Value::I4(bits as i32),
        VarType::UI4 => Value::UI4(bits as u32),
        VarType::R4 => Value::R4(f32::from_bits(bits as u32)),
        VarType::I8 => Value::I8(bits as i64),
        VarType::UI8 => Value::UI8(bits),
        _ => Value::R8(f64::from_bits(bits)),
    })
}

fn to_bits(value: &Value, is_bcd: bool) -> Option<u64> {
    Some(match *value {
        Value::UI2(x) if is_bcd => TagType::to_bcd(x.into(), 4)?.into(),
        Value::UI4(x) if is_bcd => TagType::to_bcd(x, 8)?.into(),
        Value::Bool(x) => x.into(),
        Value::I2(x) => x as u64,
        Value::UI2(x) => x.into(),
        Value::I4(x) => x as u64,
        Value::UI4(x) => x.into(),
        Value::R4(x) => x.to_bits().into(),
        Value::I8(x) => x as u64,
        Value::UI8(x) => x,
        Value::R8(x) => x.to_bits(),
        _ => return None,
    })
}

impl Point {
    /// `words` are all of the point's. `None` for BCD that is not digits.
    pub(super) fn decode(&self, words: &[u16]) -> Option<Value> {
        let order = self.order;
        match self.kind {
            Kind::Flag => self
                .shape
                .gather(VarType::BOOL, words.iter().map(|word| Some(Value::Bool(*word != 0)))),
            Kind::Bit(bit) => Some(Value::Bool(order.bytes(*words.first()?) >> bit & 1 == 1)),
            Kind::Number(element) => {
                let count = registers(element.of)?;
                let part = |(position, word): (usize, &u16)| {
                    u64::from(order.bytes(*word)) << order.shift(position, count)
                };
                let number =
                    |words: &[u16]| from_bits(words.iter().enumerate().map(part).sum(), element);
                self.shape.gather(element.of, words.chunks(count).map(number))
            }
            Kind::Text { bytes, low_byte_first } => {
                let order = Order { low_byte_first, ..order };
                let all = words.iter().flat_map(|word| order.bytes(*word).to_be_bytes());
                let text = String::from_utf8(
                    all.take(bytes.into()).take_while(|byte| *byte != 0).collect(),
                );
                let latin_1 = |error: std::string::FromUtf8Error| {
                    error.as_bytes().iter().copied().map(char::from).collect()
                };
                Some(Value::String(text.unwrap_or_else(latin_1).into()))
            }
        }
    }

    /// The point's registers; for a bit, 0 or 1.
    pub(super) fn encode(&self, value: &Value) -> Result<Vec<u16>, Hresult> {
        let (order, is_bcd) = match (self.kind, value) {
            (Kind::Text { bytes, low_byte_first }, Value::String(text))
                if text.len() <= bytes.into() && !text.contains('\0') =>
            {
                let byte = |position: usize| text.as_bytes().get(position).copied().unwrap_or(0);
                let word = |n: usize| {
                    Order { low_byte_first, ..self.order }
                        .bytes(u16::from_be_bytes([byte(2 * n), byte(2 * n + 1)]))
                };
                return Ok((0..self.len()).map(word).collect());
            }
            (Kind::Number(element), _) => (self.order, element.is_bcd),
            _ => (Order::default(), false),
        };
        let (count, mut words) = (registers(self.element()).unwrap_or(1), Vec::new());
        for item in self.shape.spread(value)? {
            let bits = to_bits(item, is_bcd).ok_or(Hresult::OPC_E_RANGE)?;
            words.extend(
                (0..count)
                    .map(|position| order.bytes((bits >> order.shift(position, count)) as u16)),
            );
        }
        Ok(words)
    }
}

#[cfg(test)]
mod tests {
    use super::super::Layout;
    use super::*;

    fn point(
        address: &str,
        of: &str,
        [low_byte_first, high_word_first, high_dword_first]: [bool; 3],
    ) -> Point {
        let order = Order { low_byte_first, high_word_first, high_dword_first };
        Point::parse(address, TagType::from_name(of), Layout { order, ..Layout::default() })
            .unwrap()
            .0
    }

    #[test]
    fn every_order_has_its_registers() {
        let value = Value::UI8(0x0102_0304_0506_0708);
        for (order, words) in [
            ([false, false, false], [0x0708, 0x0506, 0x0304, 0x0102]),
            ([false, true, true], [0x0102, 0x0304, 0x0506, 0x0708]),
            ([false, true, false], [0x0506, 0x0708, 0x0102, 0x0304]),
            ([true, false, false], [0x0807, 0x0605, 0x0403, 0x0201]),
        ] {
            let point = point("40001", "uint64", order);
            assert_eq!(
                (point.encode(&value).unwrap(), point.decode(&words).unwrap()),
                (words.to_vec(), value.clone())
            );
        }
        assert_eq!(
            point("40001", "float", [false, true, true]).decode(&[0x3FC0, 0]),
            Some(Value::R4(1.5))
        );
        assert_eq!(
            point("40001.0", "", [true, false, false]).decode(&[0x0100]),
            Some(Value::Bool(true))
        );
    }

    #[test]
    fn what_does_not_fit_is_refused() {
        let usual = [false; 3];
        for (address, of, value) in [
            ("40001", "bcd", Value::UI2(10_000)),
            ("40001.4H", "", "abcü".into()),
            ("40001[2]", "", Value::list(VarType::UI2, vec![Value::UI2(1)])),
        ] {
            assert_eq!(point(address, of, usual).encode(&value), Err(Hresult::OPC_E_RANGE));
        }
        assert_eq!(point("40001", "bcd", usual).decode(&[0x00FA]), None);
        assert_eq!(point("40001.3L", "", usual).decode(&[0xFC53, 0x2164]), Some("Süd".into()));
    }
}
