//! The write: one variable, answered with one byte if it went well.

use encoding_rs::Encoding;
use tagwire_model::Value;

use crate::{Cursor, Field, Flaw, marker};

const HEADER: [u8; 5] = [5, 4, 3, 2, 1];
/// The answer to a write that succeeded. One that failed gets none.
pub const WRITE_DONE: u8 = 1;

/// A request to write.
#[derive(Clone, Debug, PartialEq)]
pub struct Write {
    /// The variable's name, still encoded.
    pub name: Vec<u8>,
    /// The new value.
    pub value: Value,
}

impl Write {
    /// The frame. `name` is from [`encode_name`](crate::encode_name).
    pub fn encode(name: &[u8], value: &Field) -> Vec<u8> {
        let mut frame = [&HEADER[..], &[marker::START], name, &[marker::NAME_END]].concat();
        value.put(marker::WRITTEN_TYPE_END, &mut frame);
        frame.extend([marker::END, 1, 0]);
        frame.extend((frame.len() as u32 + 4).to_le_bytes());
        frame
    }

    /// The request at the start of `bytes`.
    pub fn decode(bytes: &[u8], encoding: &'static Encoding) -> Result<Self, Flaw> {
        let at = &mut Cursor(bytes);
        at.expect(&HEADER, "it does not start with 5, 4, 3, 2, 1")?;
        let name = at.name()?.into();
        let value = Field::get(at, marker::WRITTEN_TYPE_END, &[marker::END], encoding)?;
        at.expect(&[marker::END], "the value does not end with 255")?;
        at.expect(&[1, 0], "the count of variables is not 1")?;
        match u32::from_le_bytes(at.take()?) as usize == bytes.len() - at.0.len() {
            true => Ok(Self { name, value }),
            false => Err(Flaw::Wrong("the count of bytes is not that of the whole request")),
        }
    }
}

#[cfg(test)]
mod tests {
    use encoding_rs::UTF_8;

    use super::*;
    use crate::Kind;

    const FRAME: [u8; 19] = [5, 4, 3, 2, 1, 250, 65, 251, 8, 252, 255, 255, 255, 1, 0, 19, 0, 0, 0];

    #[test]
    fn a_write_has_the_manuals_layout() {
        let value = Value::UI2(65535);
        assert_eq!(
            Write::encode(
                b"A",
                &Field::new(&value, Kind::carrying(value.var_type()), UTF_8).unwrap().0
            ),
            FRAME
        );
        assert_eq!(Write::decode(&FRAME, UTF_8), Ok(Write { name: b"A".into(), value }));
    }

    #[test]
    fn no_part_of_a_write_is_one_and_only_name_type_and_value_may_differ() {
        assert!(
            (0..FRAME.len())
                .all(|end| Write::decode(&FRAME[..end], UTF_8) == Err(Flaw::Incomplete))
        );
        for at in (0..FRAME.len()).filter(|at| ![6, 8, 10, 11].contains(at)) {
            for byte in (0..=255).filter(|byte| *byte != FRAME[at]) {
                let mut frame = FRAME;
                frame[at] = byte;
                assert!(Write::decode(&frame, UTF_8).is_err(), "{frame:?}");
            }
        }
    }
}
