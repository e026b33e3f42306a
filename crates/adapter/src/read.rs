//! The read: one request, answered with every variable.

use encoding_rs::Encoding;
use tagwire_model::{OleDate, Value};

use crate::{Cursor, Field, Flaw, marker};

/// The whole request, and the start of its answer.
pub const READ_REQUEST: [u8; 5] = [1, 2, 3, 4, 5];
/// The count in an answer has 16 bits.
pub const MAX_VARIABLES: usize = u16::MAX as usize;

/// An answer that is being built.
pub struct Answer {
    bytes: Vec<u8>,
    count: usize,
}

impl Default for Answer {
    fn default() -> Self {
        Self { bytes: [&READ_REQUEST[..], &[0; 4]].concat(), count: 0 }
    }
}

impl Answer {
    /// Adds a variable. `name` is from [`encode_name`](crate::encode_name).
    pub fn push(&mut self, name: &[u8], time: OleDate, quality: u8, value: &Field) {
        self.count += 1;
        self.bytes.push(marker::START);
        self.bytes.extend(name);
        self.bytes.push(marker::NAME_END);
        self.bytes.extend(time.0.to_le_bytes());
        self.bytes.extend([marker::TIME_END, quality, marker::QUALITY_END]);
        value.put(marker::TYPE_END, &mut self.bytes);
    }

    /// The frame, unless a count would not fit its field.
    pub fn finish(mut self) -> Option<Vec<u8>> {
        self.bytes.push(marker::END);
        self.bytes.extend(u16::try_from(self.count).ok()?.to_le_bytes());
        let length = u32::try_from(self.bytes.len()).ok()?;
        self.bytes[READ_REQUEST.len()..][..4].copy_from_slice(&length.to_le_bytes());
        Some(self.bytes)
    }
}

/// A variable of an answer.
#[derive(Clone, Debug, PartialEq)]
pub struct Variable {
    /// Its name or alias.
    pub name: String,
    /// When it was last updated.
    pub time: OleDate,
    /// The low byte of OPC's quality.
    pub quality: u8,
    /// Its value.
    pub value: Value,
}

/// The variables of a whole answer.
pub fn decode_answer(frame: &[u8], encoding: &'static Encoding) -> Result<Vec<Variable>, Flaw> {
    let at = &mut Cursor(frame);
    at.expect(&READ_REQUEST, "it does not start with 1, 2, 3, 4, 5")?;
    let length = u32::from_le_bytes(at.take()?);
    let mut variables = Vec::new();
    while at.0.first() != Some(&marker::END) {
        let name = encoding.decode_without_bom_handling(at.name()?).0.into();
        let time = OleDate(f64::from_le_bytes(at.take()?));
        at.expect(&[marker::TIME_END], "a time has the wrong marker after it")?;
        let [quality] = at.take()?;
        at.expect(&[marker::QUALITY_END], "a quality has the wrong marker after it")?;
        let value = Field::get(at, marker::TYPE_END, &[marker::START, marker::END], encoding)?;
        variables.push(Variable { name, time, quality, value });
    }
    let [_, count @ ..] = at.take::<3>()?;
    match usize::from(u16::from_le_bytes(count)) == variables.len()
        && length as usize == frame.len() - at.0.len()
    {
        true => Ok(variables),
        false => Err(Flaw::Wrong("its count of variables or of bytes is wrong")),
    }
}

#[cfg(test)]
mod tests {
    use encoding_rs::UTF_8;

    use super::*;
    use crate::Kind;

    #[test]
    fn an_answer_has_the_manuals_layout() {
        let mut answer = Answer::default();
        let value = Value::I2(-6);
        answer.push(
            b"A",
            OleDate(2.0),
            192,
            &Field::new(&value, Kind::carrying(value.var_type()), UTF_8).unwrap().0,
        );
        let frame = answer.finish().unwrap();
        let variable = [250, 65, 251, 0, 0, 0, 0, 0, 0, 0, 64, 252, 192, 253, 1, 254, 250, 255];
        assert_eq!(frame, [&[1, 2, 3, 4, 5, 30, 0, 0, 0], &variable[..], &[255, 1, 0]].concat());
        assert_eq!(
            decode_answer(&frame, UTF_8),
            Ok(vec![Variable { name: "A".into(), time: OleDate(2.0), quality: 192, value }])
        );
        assert!(
            (0..frame.len())
                .all(|end| decode_answer(&frame[..end], UTF_8) == Err(Flaw::Incomplete))
        );
    }

    #[test]
    fn a_count_that_does_not_fit_gives_no_frame() {
        let mut answer = Answer::default();
        (0..=MAX_VARIABLES)
            .for_each(|_| answer.push(b"A", OleDate(0.0), 0, &Field::zero(Kind::STRING)));
        assert_eq!(answer.finish(), None);
    }
}
