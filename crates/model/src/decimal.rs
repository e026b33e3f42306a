//! COM's 96-bit decimal, which also serves as the exact form of every other number.

use std::fmt;

/// `mantissa / 10^scale`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Decimal {
    // Bytes rather than a u128, whose alignment would enlarge every `Value`.
    magnitude: [u8; 12],
    scale: u8,
    negative: bool,
}

impl Decimal {
    /// The most digits after the point.
    pub const MAX_SCALE: u8 = 28;

    /// The decimal, if the mantissa fits 96 bits and the scale is at most 28.
    pub fn new(mantissa: i128, scale: u8) -> Option<Self> {
        let [magnitude @ .., 0, 0, 0, 0] = mantissa.unsigned_abs().to_le_bytes() else {
            return None;
        };
        (scale <= Self::MAX_SCALE).then_some(Self { magnitude, scale, negative: mantissa < 0 })
    }

    /// The digits, with their sign.
    pub fn mantissa(self) -> i128 {
        let mut bytes = [0; 16];
        bytes[..12].copy_from_slice(&self.magnitude);
        i128::from_le_bytes(bytes) * if self.negative { -1 } else { 1 }
    }

    /// The number of digits after the point.
    pub fn scale(self) -> u8 {
        self.scale
    }

    /// The mantissa at another scale, rounded half away from zero; `None` if it overflows.
    pub(crate) fn rescale(self, scale: u8) -> Option<i128> {
        let mantissa = self.mantissa();
        match self.scale.checked_sub(scale) {
            Some(dropped) => {
                let unit = 10i128.pow(dropped.into());
                Some((mantissa.abs() + unit / 2) / unit * mantissa.signum())
            }
            None => mantissa.checked_mul(10i128.pow((scale - self.scale).into())),
        }
    }
}

/// Plain notation, without trailing zeros.
impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scale = usize::from(self.scale);
        let digits = format!("{:01$}", self.mantissa().abs(), scale + 1);
        let (whole, fraction) = digits.split_at(digits.len() - scale);
        let fraction = fraction.trim_end_matches('0');
        let sign = if self.negative { "-" } else { "" };
        let point = if fraction.is_empty() { "" } else { "." };
        write!(f, "{sign}{whole}{point}{fraction}")
    }
}
