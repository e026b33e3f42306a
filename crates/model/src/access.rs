//! What an item allows, what a user may do, and the secrets that prove who a user is.

use std::fmt;

use zeroize::Zeroizing;

/// What an item's source allows, whoever asks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Access {
    /// Read only.
    Read = 1,
    /// Write only.
    Write = 2,
    /// Both.
    ReadWrite = 3,
}

impl Access {
    /// OPC's access rights mask.
    pub fn bits(self) -> u32 {
        self as u32
    }

    /// The rights of a mask. With neither bit they are unknown, which OPC counts as both.
    pub fn from_bits(bits: u32) -> Self {
        match bits & 3 {
            1 => Self::Read,
            2 => Self::Write,
            _ => Self::ReadWrite,
        }
    }

    /// Whether the item can be read.
    pub fn readable(self) -> bool {
        self != Self::Write
    }

    /// Whether the item can be written.
    pub fn writable(self) -> bool {
        self != Self::Read
    }

    /// What both allow, if anything.
    pub fn within(self, other: Self) -> Option<Self> {
        Some(self.bits() & other.bits()).filter(|bits| *bits != 0).map(Self::from_bits)
    }

    /// The name used in configuration and output.
    pub fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Write => "write",
            Self::ReadWrite => "read_write",
        }
    }
}

/// What a user may do. Each role includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// Browse, read and subscribe.
    Read,
    /// Also write.
    Write,
    /// Also administer the server.
    Admin,
}

/// A password. It never prints, and is wiped when dropped. `==` is for comparing configurations, not logins.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(Zeroizing<String>);

impl Secret {
    /// Wraps a password.
    pub fn new(text: impl Into<String>) -> Self {
        Self(Zeroizing::new(text.into()))
    }

    /// The password itself.
    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<secret>")
    }
}
