//! What a write carries.

use std::fmt;

use crate::{Quality, Sample, Timestamp, Value};

/// A value, a quality and a time, each of which may be left out.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Vqt {
    /// `Empty` if there is none.
    pub value: Value,
    /// The quality, if there is one.
    pub quality: Option<Quality>,
    /// The time, if there is one.
    pub time: Option<Timestamp>,
}

impl Vqt {
    /// Whether it has a quality or a time.
    pub fn is_stamped(&self) -> bool {
        self.quality.is_some() || self.time.is_some()
    }

    /// For a tag that holds what is written: takes a write. A value that comes with no quality is good.
    pub fn take(&mut self, write: &Self) {
        *self = match write.value {
            Value::Empty => Self {
                value: self.value.clone(),
                quality: write.quality.or(self.quality),
                time: write.time,
            },
            _ => write.clone(),
        };
    }

    /// What reading such a tag gives.
    pub fn sample(&self, now: Timestamp) -> Sample {
        let good = Sample::good(self.value.clone(), self.time.unwrap_or(now));
        Sample { quality: self.quality.unwrap_or(good.quality), ..good }
    }
}

impl From<Value> for Vqt {
    fn from(value: Value) -> Self {
        Self { value, quality: None, time: None }
    }
}

/// For logs. The stamps come first, since a long value is cut.
impl fmt::Display for Vqt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.quality.map_or(Ok(()), |quality| write!(f, "(quality 0x{:04X}) ", quality.0))?;
        self.time.map_or(Ok(()), |time| write!(f, "(at {time}) "))?;
        self.value.fmt(f)
    }
}
