//! The framing of NTLM's three messages.

use std::ops::Range;

use super::flags;
use crate::ndr::from_utf16;

const MAGIC: &[u8] = b"NTLMSSP\0";
pub(super) const NEGOTIATE: u32 = 1;
pub(super) const CHALLENGE: u32 = 2;
pub(super) const AUTHENTICATE: u32 = 3;

/// Where AUTHENTICATE holds the checksum over all three messages.
pub(super) const MIC: Range<usize> = 72..88;
/// For debugging only, except that the last byte is the protocol's revision.
pub(super) const VERSION: [u8; 8] = [10, 0, 0, 0, 0, 0, 0, 15];

/// Attributes of the target information.
pub(super) mod attribute {
    pub const COMPUTER: u16 = 1;
    pub const DOMAIN: u16 = 2;
    pub const DNS_COMPUTER: u16 = 3;
    pub const DNS_DOMAIN: u16 = 4;
    pub const FLAGS: u16 = 6;
    pub const TIMESTAMP: u16 = 7;
    /// The bit in `FLAGS` that says that there is a MIC.
    pub const HAS_MIC: u8 = 2;
}

pub(crate) fn is_ntlm(token: &[u8]) -> bool {
    token.starts_with(MAGIC)
}

pub(crate) fn is_negotiate(token: &[u8]) -> bool {
    Message::open(token, NEGOTIATE).is_some()
}

/// A received message. Fields are addressed by their offset in its header.
#[derive(Clone, Copy)]
pub(super) struct Message<'a>(&'a [u8]);

impl<'a> Message<'a> {
    pub fn open(token: &'a [u8], kind: u32) -> Option<Self> {
        Some(Self(token)).filter(|message| is_ntlm(token) && message.word(8) == Some(kind))
    }

    pub fn chunk<const N: usize>(self, at: usize) -> Option<[u8; N]> {
        self.0.get(at..)?.first_chunk().copied()
    }

    pub fn word(self, at: usize) -> Option<u32> {
        self.chunk(at).map(u32::from_le_bytes)
    }

    pub fn field(self, at: usize) -> Option<&'a [u8]> {
        match u16::from_le_bytes(self.chunk(at)?) {
            0 => Some(&[]),
            length => self.0.get(self.word(at + 4)? as usize..)?.get(..length.into()),
        }
    }

    pub fn text(self, at: usize, negotiated: u32) -> Option<String> {
        let bytes = self.field(at)?;
        Some(match negotiated & flags::UNICODE {
            0 => bytes.iter().copied().map(char::from).collect(),
            _ => from_utf16(bytes),
        })
    }
}

/// One entry of a message's header.
pub(super) enum Part<'a> {
    /// Bytes that stand in the header itself.
    Fixed(&'a [u8]),
    /// Bytes that follow the header, which gives their length and offset.
    Field(&'a [u8]),
}

pub(super) fn build(kind: u32, parts: &[Part<'_>]) -> Vec<u8> {
    let in_header = |part: &Part<'_>| if let Part::Fixed(bytes) = part { bytes.len() } else { 8 };
    let header_size = 12 + parts.iter().map(in_header).sum::<usize>();
    let mut message = [MAGIC, &kind.to_le_bytes()].concat();
    let mut payload: Vec<u8> = Vec::new();
    for part in parts {
        match *part {
            Part::Fixed(bytes) => message.extend(bytes),
            Part::Field(bytes) => {
                message.extend([(bytes.len() as u16).to_le_bytes(); 2].as_flattened());
                message.extend(((header_size + payload.len()) as u32).to_le_bytes());
                payload.extend(bytes);
            }
        }
    }
    message.extend(payload);
    message
}

/// The attributes in target information, up to its end mark or the first malformed one.
pub(super) fn attributes(mut info: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    std::iter::from_fn(move || {
        let ([a, b, c, d], rest) = info.split_first_chunk()?;
        let value;
        (value, info) = rest.split_at_checked(u16::from_le_bytes([*c, *d]).into())?;
        Some((u16::from_le_bytes([*a, *b]), value)).filter(|(id, _)| *id != 0)
    })
}

pub(super) fn target_info<'a>(attributes: impl IntoIterator<Item = (u16, &'a [u8])>) -> Vec<u8> {
    let mut info = Vec::new();
    for (id, value) in attributes.into_iter().chain([(0, &[][..])]) {
        info.extend(id.to_le_bytes());
        info.extend((value.len() as u16).to_le_bytes());
        info.extend(value);
    }
    info
}
