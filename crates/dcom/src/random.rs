//! Unguessable challenges, keys and identifiers.

use crate::Guid;

pub(crate) fn bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    // Going on without randomness would make every login replayable.
    getrandom::fill(&mut bytes).expect("the operating system gives no random numbers");
    bytes
}

/// Never zero, which the protocols reserve.
pub(crate) fn id() -> u64 {
    u64::from_le_bytes(bytes()).max(1)
}

pub(crate) fn guid() -> Guid {
    uuid::Builder::from_random_bytes(bytes()).into_uuid()
}
