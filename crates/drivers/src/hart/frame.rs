//! HART-IP's messages, and the HART frames inside them.

use std::fmt;
use std::str::FromStr;

const HEADER: usize = 8;
const VERSION: u8 = 1;
const PRIMARY_MASTER: u8 = 0x80;
const LONG_FRAME: u8 = 0x80;
const TO_DEVICE: u8 = 2;
const FROM_DEVICE: u8 = 6;

/// What a message is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Topic {
    Initiate = 0,
    Close = 1,
    KeepAlive = 2,
    PassThrough = 3,
}

pub(super) fn request(topic: Topic, sequence: u16, body: &[u8]) -> Vec<u8> {
    [
        &[VERSION, 0, topic as u8, 0][..],
        &sequence.to_be_bytes(),
        &((HEADER + body.len()) as u16).to_be_bytes(),
        body,
    ]
    .concat()
}

#[derive(Debug, PartialEq)]
pub(super) struct Message {
    kind: u8,
    topic: u8,
    sequence: u16,
    pub status: u8,
    pub body: Vec<u8>,
}

impl Message {
    /// The first message and its length, or `None` while it is incomplete.
    pub fn parse(bytes: &[u8]) -> Result<Option<(Self, usize)>, &'static str> {
        let Some(&[version, kind, topic, status, a, b, c, d]) = bytes.first_chunk() else {
            return Ok(None);
        };
        let length = usize::from(u16::from_be_bytes([c, d]));
        if !(1..=2).contains(&version) || length < HEADER {
            return Err("this is not HART-IP");
        }
        let message = |body: &[u8]| Self {
            kind: kind & 15,
            topic,
            sequence: u16::from_be_bytes([a, b]),
            status,
            body: body.into(),
        };
        Ok(bytes.get(HEADER..length).map(|body| (message(body), length)))
    }

    /// Others are published ones, and answers that came too late.
    pub fn answers(&self, topic: Topic, sequence: u16) -> bool {
        (self.topic, self.sequence) == (topic as u8, sequence)
            && (self.kind == 1 || self.is_refusal())
    }

    /// An error, or a negative acknowledgement.
    pub fn is_refusal(&self) -> bool {
        matches!(self.kind, 3 | 15)
    }
}

/// The 38 bits by which a device is addressed: most of its type, and its serial number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct UniqueId([u8; 5]);

impl UniqueId {
    pub(super) fn new([first, a, b, c, d]: [u8; 5]) -> Self {
        Self([first & 0x3F, a, b, c, d])
    }
}

impl FromStr for UniqueId {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let digits = text.strip_prefix("0x").unwrap_or(text).replace([' ', '-', ':'], "");
        let mut bytes = [0; 5];
        hex::decode_to_slice(digits, &mut bytes)
            .map(|()| Self::new(bytes))
            .or(Err("must be ten hexadecimal digits"))
    }
}

impl fmt::Display for UniqueId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode_upper(self.0))
    }
}

/// Whom a frame is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Address {
    /// From 0 to 63. It serves only to ask for the unique id.
    Polling(u8),
    /// For every command.
    Unique(UniqueId),
}

/// A device's answer.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Reply {
    pub code: u8,
    pub status: u8,
    pub data: Vec<u8>,
}

fn checksum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum ^ byte)
}

impl Address {
    fn bytes(&self) -> &[u8] {
        match self {
            Self::Polling(number) => std::slice::from_ref(number),
            Self::Unique(UniqueId(bytes)) => bytes,
        }
    }

    pub(super) fn frame(&self, command: u8, data: &[u8]) -> Vec<u8> {
        let delimiter = if self.bytes().len() > 1 { LONG_FRAME | TO_DEVICE } else { TO_DEVICE };
        let mut frame = [&[delimiter], self.bytes(), &[command, data.len() as u8], data].concat();
        frame[1] |= PRIMARY_MASTER;
        frame.push(checksum(&frame));
        frame
    }

    pub(super) fn reply(&self, command: u8, frame: &[u8]) -> Result<Reply, &'static str> {
        let short = "it is cut short";
        let frame = &frame[frame.iter().take_while(|preamble| **preamble == 0xFF).count()..];
        let (delimiter, rest) = frame.split_first().ok_or(short)?;
        let (address, rest) =
            rest.split_at_checked(if delimiter & LONG_FRAME == 0 { 1 } else { 5 }).ok_or(short)?;
        let expansion = usize::from(delimiter >> 5 & 3);
        let Some([answered, count, rest @ ..]) = rest.get(expansion..) else { return Err(short) };
        let Some([code, status, data @ .., _]) = rest.get(..usize::from(*count) + 1) else {
            return Err(short);
        };
        if checksum(&frame[..address.len() + expansion + usize::from(*count) + 4]) != 0 {
            return Err("its checksum is wrong");
        }
        let is_ours = (address[0] & 0x3F, &address[1..]) == (self.bytes()[0], &self.bytes()[1..]);
        if delimiter & 7 != FROM_DEVICE || !is_ours || *answered != command {
            return Err("it is for another device or command");
        }
        Ok(Reply { code: *code, status: *status, data: data.into() })
    }
}

/// Six bits for each character, padded with spaces. Letters become capitals.
pub(super) fn pack(text: &str, characters: usize) -> Option<Vec<u8>> {
    let text = format!("{:characters$}", text.to_ascii_uppercase());
    let three = |four: &[u8]| {
        four.iter()
            .fold(0u32, |bits, c| bits << 6 | u32::from(c & 63))
            .to_be_bytes()
            .into_iter()
            .skip(1)
    };
    (text.len() == characters && text.bytes().all(|c| (b' '..=b'_').contains(&c)))
        .then(|| text.as_bytes().chunks(4).flat_map(three).collect())
}

pub(super) fn unpack(bytes: &[u8]) -> String {
    let four = |&[a, b, c]: &[u8; 3]| [a >> 2, a << 4 | b >> 4, b << 2 | c >> 6, c];
    let letter = |bits: u8| char::from(if bits & 32 == 0 { bits & 63 | 64 } else { bits & 63 });
    bytes.as_chunks().0.iter().flat_map(four).map(letter).collect::<String>().trim_end().into()
}

pub(super) fn to_latin_1(text: &str, length: usize) -> Option<Vec<u8>> {
    let mut bytes: Vec<u8> = text
        .chars()
        .map(|c| u8::try_from(c).ok().filter(|byte| *byte != 0))
        .collect::<Option<_>>()?;
    (bytes.len() <= length).then(|| {
        bytes.resize(length, 0);
        bytes
    })
}

pub(super) fn from_latin_1(bytes: &[u8]) -> String {
    bytes
        .iter()
        .take_while(|byte| **byte != 0)
        .copied()
        .map(char::from)
        .collect::<String>()
        .trim_end()
        .into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packed_text_has_capitals_digits_and_signs() {
        assert_eq!(pack("pt-101", 8).unwrap(), [0x41, 0x4B, 0x71, 0xC3, 0x18, 0x20]);
        assert_eq!(unpack(&[0x41, 0x4B, 0x71, 0xC3, 0x18, 0x20]), "PT-101");
        assert_eq!(["123456789", "Süd", "a{"].map(|text| pack(text, 8)), [None, None, None]);
    }

    #[test]
    fn only_a_whole_answer_of_the_right_device_is_taken() {
        let address = Address::Unique("E6 4E 00 00 01".parse().unwrap());
        let mut frame = vec![0x86, 0xE6, 0x4E, 0, 0, 1, 12, 3, 0, 0x40, 7];
        frame.push(checksum(&frame));
        assert_eq!(address.reply(12, &frame), Ok(Reply { code: 0, status: 0x40, data: vec![7] }));
        assert!(
            address.reply(13, &frame).is_err() && Address::Polling(0).reply(12, &frame).is_err()
        );
        for position in 0..frame.len() {
            assert!(address.reply(12, &frame[..position]).is_err());
            for bit in 0..8 {
                let mut damaged = frame.clone();
                damaged[position] ^= 1 << bit;
                assert!(address.reply(12, &damaged).is_err());
            }
        }
    }

    #[test]
    fn a_length_below_the_header_is_refused() {
        assert!(Message::parse(&[1, 1, 3, 0, 0, 1, 0, 7]).is_err());
        assert_eq!(Message::parse(&[1, 1, 3, 0, 0, 1, 0xFF, 0xFF, 0]), Ok(None));
    }
}
