//! The frames of the OPCAdapter's socket protocol, for both ends. No I/O.
//!
//! This crate is internal to tagwire: its API may change in any release.
//!
//! Numbers are little-endian, and both length fields count the whole frame.

mod field;
mod read;
mod write;

pub use field::{Field, Kind, encode_name};
pub use read::{Answer, MAX_VARIABLES, READ_REQUEST, Variable, decode_answer};
pub use write::{WRITE_DONE, Write};

/// The bytes that begin and end the parts of a frame.
mod marker {
    pub const START: u8 = 250;
    pub const NAME_END: u8 = 251;
    pub const TIME_END: u8 = 252;
    pub const QUALITY_END: u8 = 253;
    pub const TYPE_END: u8 = 254;
    /// In a write, it is this one that ends the type.
    pub const WRITTEN_TYPE_END: u8 = 252;
    pub const END: u8 = 255;
}

/// Why bytes are not a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    /// They may be the start of one.
    Incomplete,
    /// They cannot be, for this reason.
    Wrong(&'static str),
}

impl std::fmt::Display for Flaw {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(if let Self::Wrong(reason) = self { reason } else { "it ends early" })
    }
}

impl std::error::Error for Flaw {}

/// What is left of a frame.
struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    fn take<const N: usize>(&mut self) -> Result<[u8; N], Flaw> {
        let (chunk, rest) = self.0.split_first_chunk().ok_or(Flaw::Incomplete)?;
        self.0 = rest;
        Ok(*chunk)
    }

    /// Fails at the first wrong byte, without waiting for the others.
    fn expect(&mut self, bytes: &[u8], problem: &'static str) -> Result<(), Flaw> {
        bytes.iter().try_for_each(|byte| {
            if self.take()? == [*byte] { Ok(()) } else { Err(Flaw::Wrong(problem)) }
        })
    }

    /// The bytes before the first of `ends`, which stays.
    fn until(&mut self, ends: &[u8]) -> Result<&'a [u8], Flaw> {
        let (before, rest) = self
            .0
            .split_at(self.0.iter().position(|byte| ends.contains(byte)).ok_or(Flaw::Incomplete)?);
        self.0 = rest;
        Ok(before)
    }

    /// From the start of a variable to the end of its name.
    fn name(&mut self) -> Result<&'a [u8], Flaw> {
        self.expect(&[marker::START], "a variable does not start with 250")?;
        let name = self.until(&[marker::NAME_END])?;
        self.take::<1>().map(|_| name)
    }
}
