//! Signing and sealing with extended session security.

use std::ops::Range;

use hmac::{Hmac, Mac};
use md5::Md5;
use rc4::{Rc4, StreamCipher};
use zeroize::Zeroizing;

use super::flags;
use super::hashes::{self, Key};

pub(crate) const SIGNATURE_SIZE: usize = 16;

/// The keys and counters of one login.
pub(crate) struct Session {
    outgoing: Direction,
    incoming: Direction,
    negotiated: u32,
}

struct Direction {
    signer: Hmac<Md5>,
    seal_key: Zeroizing<Key>,
    stream: Rc4,
    sequence: u32,
    encrypt_checksum: bool,
}

impl Direction {
    fn new(key: &Key, negotiated: u32, direction: &str) -> Self {
        let derive = |key: &[u8], purpose: &str| {
            let label = format!("session key to {direction} {purpose} key magic constant\0");
            hashes::md5(&[key, label.as_bytes()])
        };
        let strength = match negotiated {
            _ if negotiated & flags::KEY_128 != 0 => 16,
            _ if negotiated & flags::KEY_56 != 0 => 7,
            _ => 5,
        };
        let seal_key = Zeroizing::new(derive(&key[..strength], "sealing"));
        Self {
            signer: hashes::keyed(&derive(key, "signing")),
            stream: hashes::stream(&seal_key),
            seal_key,
            sequence: 0,
            encrypt_checksum: negotiated & flags::KEY_EXCHANGE != 0,
        }
    }

    fn checksum(&self, message: &[u8]) -> Key {
        let signer = self.signer.clone().chain_update(self.sequence.to_le_bytes());
        signer.chain_update(message).finalize().into_bytes().into()
    }

    fn signature(&mut self, checksum: Key) -> [u8; SIGNATURE_SIZE] {
        let mut signature = [0; SIGNATURE_SIZE];
        signature[0] = 1;
        signature[4..12].copy_from_slice(&checksum[..8]);
        if self.encrypt_checksum {
            self.stream.apply_keystream(&mut signature[4..12]);
        }
        signature[12..].copy_from_slice(&self.sequence.to_le_bytes());
        self.sequence = self.sequence.wrapping_add(1);
        signature
    }

    /// SPNEGO's signature comes first. It uses up a sequence number but none of the key stream.
    fn list_signature(&mut self, list: &[u8]) -> [u8; SIGNATURE_SIZE] {
        let signature = self.signature(self.checksum(list));
        self.stream = hashes::stream(&self.seal_key);
        signature
    }
}

impl Session {
    /// `None` without extended session security, whose predecessor signs with a mere CRC.
    pub fn new(key: &Key, negotiated: u32, server: bool) -> Option<Self> {
        let up = Direction::new(key, negotiated, "client-to-server");
        let down = Direction::new(key, negotiated, "server-to-client");
        let (outgoing, incoming) = if server { (down, up) } else { (up, down) };
        (negotiated & flags::EXTENDED_SECURITY != 0).then_some(Self {
            outgoing,
            incoming,
            negotiated,
        })
    }

    /// Whether signing was asked for in the handshake.
    pub fn signs(&self) -> bool {
        self.negotiated & (flags::SIGN | flags::SEAL) != 0
    }

    /// Signs all of `message`, then encrypts its `sealed` part.
    pub fn protect(&mut self, message: &mut [u8], sealed: Range<usize>) -> [u8; SIGNATURE_SIZE] {
        let checksum = self.outgoing.checksum(message);
        self.outgoing.stream.apply_keystream(&mut message[sealed]);
        self.outgoing.signature(checksum)
    }

    /// Decrypts the `sealed` part, then says whether the message is the genuine next one.
    #[must_use]
    pub fn verify(&mut self, message: &mut [u8], sealed: Range<usize>, signature: &[u8]) -> bool {
        self.incoming.stream.apply_keystream(&mut message[sealed]);
        let checksum = self.incoming.checksum(message);
        hashes::equal(&self.incoming.signature(checksum), signature)
    }

    /// Signs SPNEGO's list of mechanisms.
    pub fn sign_list(&mut self, list: &[u8]) -> [u8; SIGNATURE_SIZE] {
        self.outgoing.list_signature(list)
    }

    /// Checks the signature of SPNEGO's list of mechanisms.
    #[must_use]
    pub fn verify_list(&mut self, list: &[u8], signature: &[u8]) -> bool {
        hashes::equal(&self.incoming.list_signature(list), signature)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ndr::to_utf16;

    /// The figures are those of MS-NLMP section 4.2.4.4.
    #[test]
    fn a_sealed_message_opens_once() {
        let session = |server| Session::new(&[0x55; 16], 0xE28A_8233, server).unwrap();
        let mut message = to_utf16("Plaintext");
        let signature = session(false).protect(&mut message, 0..18);
        assert_eq!(hex::encode(&message), "54e50165bf1936dc996020c1811b0f06fb5f");
        assert_eq!(hex::encode(signature), "010000007fb38ec5c55d497600000000");

        let (mut server, mut replay) = (session(true), message.clone());
        assert!(server.verify(&mut message, 0..18, &signature));
        assert_eq!(message, to_utf16("Plaintext"));
        assert!(!server.verify(&mut replay, 0..18, &signature));
    }
}
