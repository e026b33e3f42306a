//! The two ways in which OPC tells time.

use std::fmt;
use std::time::{SystemTime, UNIX_EPOCH};

use jiff::SignedDuration;
use jiff::civil::{self, DateTime};

const TICKS_PER_DAY: f64 = 864e9;
const UNIX_EPOCH_TICKS: u64 = 116_444_736_000_000_000;
/// Days from 1601-01-01 to 1899-12-30.
const OLE_EPOCH_DAYS: u64 = 109_205;
const OLE_EPOCH: DateTime = civil::datetime(1899, 12, 30, 0, 0, 0, 0);

/// A FILETIME: units of 100 ns since 1601-01-01 UTC. Zero means that there is no time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Timestamp(pub u64);

impl Timestamp {
    /// The system clock's time.
    pub fn now() -> Self {
        let since = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        Self(UNIX_EPOCH_TICKS.saturating_add((since.as_nanos() / 100) as u64))
    }

    /// The moment; `None` if there is none, or it is past the year 9999.
    pub fn to_jiff(self) -> Option<jiff::Timestamp> {
        let nanos = (i128::from(self.0) - i128::from(UNIX_EPOCH_TICKS)) * 100;
        jiff::Timestamp::from_nanosecond(nanos).ok().filter(|_| self.0 != 0)
    }

    /// The same moment as an OLE date in UTC. Earlier times than 1899-12-30 give day 0.
    pub fn to_ole(self) -> OleDate {
        let ticks = self.0.saturating_sub(OLE_EPOCH_DAYS * TICKS_PER_DAY as u64);
        OleDate(ticks as f64 / TICKS_PER_DAY)
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.to_jiff() {
            Some(time) => write!(f, "{time}"),
            None if self.0 == 0 => f.write_str("no timestamp"),
            None => write!(f, "FILETIME 0x{:016X}", self.0),
        }
    }
}

/// Days since 1899-12-30. The fraction is the time of day, and counts forward even on negative days.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct OleDate(pub f64);

impl OleDate {
    /// The date, if it lies in the years 100 to 9999.
    pub fn checked(days: f64) -> Option<Self> {
        (days > -657_435.0 && days < 2_958_466.0).then_some(Self(days))
    }

    /// The date for a calendar time, if it lies in the years 100 to 9999.
    pub fn from_civil(time: DateTime) -> Option<Self> {
        let days = (time.date().duration_since(OLE_EPOCH.date()).as_hours() / 24) as f64;
        let part = time.time().duration_since(civil::Time::midnight()).as_secs_f64() / 86_400.0;
        Self::checked(if days < 0.0 { days - part } else { days + part })
    }

    /// The same moment as a FILETIME, to the millisecond. Day 0 and earlier give none.
    pub fn to_timestamp(self) -> Timestamp {
        let ms =
            Self::checked(self.0).map(|date| (date.0 * 864e5).round() as u64).filter(|ms| *ms > 0);
        Timestamp(ms.map_or(0, |ms| OLE_EPOCH_DAYS * TICKS_PER_DAY as u64 + ms * 10_000))
    }

    /// The calendar time, to the nearest second.
    pub fn to_civil(self) -> Option<DateTime> {
        let days = Self::checked(self.0)?.0;
        let seconds = days.trunc() * 86_400.0 + (days.fract().abs() * 86_400.0).round();
        OLE_EPOCH.checked_add(SignedDuration::from_secs(seconds as i64)).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_low_half_of_a_filetime_is_unsigned() {
        assert_eq!(Timestamp(0x01D2_E438_7FFF_FFFF).to_string(), "2017-06-13T11:30:46.3950847Z");
        assert_eq!(Timestamp(0x01D2_E438_8000_0000).to_string(), "2017-06-13T11:30:46.3950848Z");
    }

    #[test]
    fn epochs() {
        assert_eq!(Timestamp(0x019D_B1DE_D53E_8000).to_string(), "1970-01-01T00:00:00Z");
        assert_eq!(Timestamp(0x019D_B1DE_D53E_8000).to_ole(), OleDate(25569.0));
        assert_eq!(Timestamp(0).to_string(), "no timestamp");
        assert_eq!(Timestamp(u64::MAX).to_string(), "FILETIME 0xFFFFFFFFFFFFFFFF");
    }

    #[test]
    fn the_time_of_a_negative_day_counts_forward() {
        let time = civil::datetime(1899, 12, 29, 6, 0, 0, 0);
        assert_eq!(OleDate(-1.25).to_civil(), Some(time));
        assert_eq!(OleDate::from_civil(time), Some(OleDate(-1.25)));
    }
}
