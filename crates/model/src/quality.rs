//! The OPC quality word.

/// All 16 bits of OPC quality: a vendor byte, then class, substatus and limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Quality(pub u16);

impl Quality {
    /// Bad, with no reason given. Also the quality of an item that has not been sampled yet.
    pub const BAD: Self = Self(0x00);
    /// The source does not answer, and no value is known.
    pub const COMM_FAILURE: Self = Self(0x18);
    /// The item or its group is inactive.
    pub const OUT_OF_SERVICE: Self = Self(0x1C);
    /// Good.
    pub const GOOD: Self = Self(0xC0);

    const CLASS: u16 = 0xC0;

    /// Whether the class is good, whatever the substatus, limit and vendor bits.
    pub fn is_good(self) -> bool {
        self.0 & Self::CLASS == Self::CLASS
    }

    /// Whether the class is bad.
    pub fn is_bad(self) -> bool {
        self.0 & Self::CLASS == 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_class_bits_decide() {
        assert!([0x00D8, 0x00C3, 0x12C0].into_iter().all(|q| Quality(q).is_good()));
        assert!(!Quality(0x40).is_good() && !Quality(0x40).is_bad());
        assert!(Quality(0xC018).is_bad());
    }
}
