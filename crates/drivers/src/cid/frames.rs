//! The diagnostic frames of the trace: one before each step on the memory, and one after.

use tagwire_cid_layout::Direction;

use crate::device::Link;

const WRITE: u8 = 0x80;
const SET: u8 = 0x40;

/// A step, with the bit that says whether it sets.
#[derive(Clone, Copy)]
pub(super) enum Function {
    GetRequestPending = 1,
    GetResponsePending = 2,
    GetResponse = 4,
    SetRequestPending = SET as isize | 1,
    SetResponsePending = SET as isize | 2,
    SetRequest = SET as isize | 3,
}

/// `None` while the trace is off.
#[derive(Clone, Copy)]
pub(super) struct Frames<'a>(Option<&'a Link>, Direction);

impl<'a> Frames<'a> {
    pub fn new(link: &'a Link, direction: Direction) -> Self {
        Self(link.is_tracing().then_some(link), direction)
    }

    /// `parts` gives what follows the offset in the TX frame, and what follows the return code in the RX frame.
    #[inline]
    pub fn log(
        self,
        function: Function,
        register: u64,
        return_code: u8,
        parts: impl FnOnce() -> [Vec<u8>; 2],
    ) {
        let Self(Some(link), direction) = self else { return };
        let code = function as u8 | if direction == Direction::Write { WRITE } else { 0 };
        let (head, [sent, received]) =
            ([&[code][..], &(register as u32).to_le_bytes()].concat(), parts());
        link.trace("TX", &[head.clone(), sent].concat());
        link.trace("RX", &[head, vec![return_code], received].concat());
    }

    #[inline]
    pub fn got_flag(self, function: Function, register: u64, is_set: bool) {
        self.log(function, register, 0, || [Vec::new(), vec![is_set.into(), 0]]);
    }

    pub fn cleared_flag(self, function: Function, register: u64) {
        self.log(function, register, 0, || [vec![0, 0], Vec::new()]);
    }
}
