//! What describes an event: its kind, and for a condition its state and what has changed.

/// The least severity.
pub const MIN_SEVERITY: u32 = 1;
/// The greatest.
pub const MAX_SEVERITY: u32 = 1000;

/// The kinds of event, as bits.
pub mod kind {
    /// Something has happened, and leaves no state behind.
    pub const SIMPLE: u32 = 1;
    /// Somebody has done something.
    pub const TRACKING: u32 = 2;
    /// A condition has changed.
    pub const CONDITION: u32 = 4;
    /// All three.
    pub const ALL: u32 = 7;
}

/// The bits of a condition's state.
pub mod state {
    /// It is being watched.
    pub const ENABLED: u16 = 1;
    /// It holds.
    pub const ACTIVE: u16 = 2;
    /// It waits for no acknowledgement.
    pub const ACKED: u16 = 4;
}

/// The bits that say what has changed about a condition.
pub mod change {
    /// Whether it is active.
    pub const ACTIVE: u16 = 0x01;
    /// Whether it is acknowledged.
    pub const ACK: u16 = 0x02;
    /// Whether it is enabled.
    pub const ENABLE: u16 = 0x04;
    /// Its quality.
    pub const QUALITY: u16 = 0x08;
    /// Its severity.
    pub const SEVERITY: u16 = 0x10;
    /// Its sub-condition.
    pub const SUB_CONDITION: u16 = 0x20;
    /// Its message.
    pub const MESSAGE: u16 = 0x40;
    /// One of its attributes.
    pub const ATTRIBUTE: u16 = 0x80;
}
