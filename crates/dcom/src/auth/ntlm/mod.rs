//! NTLM (MS-NLMP), for both sides.

mod acceptor;
mod hashes;
mod initiator;
mod message;
mod session;

pub(crate) use acceptor::Challenged;
pub(crate) use hashes::{Key, password_hash, upper_case};
pub(crate) use initiator::{authenticate, negotiate};
pub(crate) use message::{is_negotiate, is_ntlm};
pub(crate) use session::{SIGNATURE_SIZE, Session};

mod flags {
    pub const UNICODE: u32 = 0x0000_0001;
    pub const OEM: u32 = 0x0000_0002;
    pub const REQUEST_TARGET: u32 = 0x0000_0004;
    pub const SIGN: u32 = 0x0000_0010;
    pub const SEAL: u32 = 0x0000_0020;
    pub const NTLM: u32 = 0x0000_0200;
    pub const ALWAYS_SIGN: u32 = 0x0000_8000;
    pub const TARGET_IS_SERVER: u32 = 0x0002_0000;
    pub const EXTENDED_SECURITY: u32 = 0x0008_0000;
    pub const IDENTIFY: u32 = 0x0010_0000;
    pub const TARGET_INFO: u32 = 0x0080_0000;
    pub const VERSION: u32 = 0x0200_0000;
    pub const KEY_128: u32 = 0x2000_0000;
    pub const KEY_EXCHANGE: u32 = 0x4000_0000;
    pub const KEY_56: u32 = 0x8000_0000;

    /// What either side agrees to if the other does.
    pub const OPTIONS: u32 =
        SIGN | SEAL | ALWAYS_SIGN | EXTENDED_SECURITY | VERSION | KEY_128 | KEY_EXCHANGE | KEY_56;
}
