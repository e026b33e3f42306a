//! How often items are wanted.

use std::time::Duration;

use tagwire_model::ItemInfo;

/// An update rate that the engine supports: a multiple of 10 ms.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rate {
    ms: u32,
    /// The client has asked for none, so a tag's own rate goes first.
    is_default: bool,
}

impl Rate {
    /// The shortest period, and the step between periods.
    pub const FASTEST: Self = Self { ms: 10, is_default: false };

    /// The supported rate for a request, rounded up. 0 asks for none.
    pub fn at_least(ms: u32) -> Self {
        let step = Self::FASTEST.ms;
        let rounded =
            ms.max(1).checked_next_multiple_of(step).unwrap_or(u32::MAX - u32::MAX % step);
        Self { ms: rounded, is_default: ms == 0 }
    }

    /// For a client that asks for no rate: that of the tags which have none of their own.
    pub fn by_default(ms: u32) -> Self {
        Self { is_default: true, ..Self::at_least(ms) }
    }

    /// The rate at which an item is scanned for a client with this one.
    pub fn for_item(self, info: &ItemInfo) -> Self {
        let wanted = info.own_rate_ms.filter(|_| self.is_default).unwrap_or(self.ms);
        Self::at_least(wanted.max(info.min_rate_ms).max(1))
    }

    /// The period in milliseconds.
    pub fn ms(self) -> u32 {
        self.ms
    }

    /// The period.
    pub fn period(self) -> Duration {
        Duration::from_millis(self.ms.into())
    }
}
