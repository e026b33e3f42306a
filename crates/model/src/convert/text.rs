//! Values as text and back, in US English as Windows writes it.
//!
//! Parsing is stricter than Windows': `1,5` is refused rather than read as 15, because a client in
//! another locale means one and a half, and the value may be on its way to a machine.

use jiff::civil::{Date, DateTime, Time};

use super::{MISMATCH, Number, OVERFLOW};
use crate::{Decimal, Hresult, OleDate, Value, VarType};

/// Significant digits that Windows prints.
pub(super) const R4_DIGITS: usize = 7;
pub(super) const R8_DIGITS: usize = 15;

pub(super) fn format(value: &Value) -> Result<String, Hresult> {
    match *value {
        Value::R4(x) => format_real(x.into(), R4_DIGITS),
        Value::R8(x) => format_real(x, R8_DIGITS),
        Value::Date(date) => {
            let time = date.to_civil().ok_or(OVERFLOW)?;
            let layout = match time.time() {
                _ if date.0.trunc() == 0.0 => "%-I:%M:%S %p",
                clock if clock == Time::midnight() => "%-m/%-d/%-Y",
                _ => "%-m/%-d/%-Y %-I:%M:%S %p",
            };
            Ok(time.strftime(layout).to_string())
        }
        _ => value.exact().map(|number| number.to_string()).ok_or(MISMATCH),
    }
}

/// C's `%G`.
fn format_real(x: f64, digits: usize) -> Result<String, Hresult> {
    let scientific = format!("{x:.*e}", digits - 1);
    // Infinity has no exponent, and no text form that converts back.
    let (mantissa, exponent) = scientific.split_once('e').ok_or(OVERFLOW)?;
    let exponent: i32 = exponent.parse().map_err(|_| OVERFLOW)?;
    if (-4..digits as i32).contains(&exponent) {
        return Ok(parse_decimal(&scientific).ok_or(OVERFLOW)?.to_string());
    }
    Ok(format!("{}E{exponent:+03}", mantissa.trim_end_matches('0').trim_end_matches('.')))
}

pub(super) fn nearest_decimal(x: f64, digits: usize) -> Option<Decimal> {
    parse_decimal(&parse_decimal(&format!("{x:.*e}", digits - 1))?.to_string())
}

pub(super) fn parse(text: &str, to: VarType) -> Result<Value, Hresult> {
    let text = text.trim();
    match to {
        VarType::DATE => parse_date(text).map(Value::Date).ok_or(MISMATCH),
        VarType::BOOL if text.eq_ignore_ascii_case("true") => Ok(Value::Bool(true)),
        VarType::BOOL if text.eq_ignore_ascii_case("false") => Ok(Value::Bool(false)),
        _ => {
            // Rust also parses "inf" and "NaN", which are not numbers to COM.
            let numeric = text.bytes().all(|b| b.is_ascii_digit() || b"+-.eE".contains(&b));
            let real = text.parse::<f64>().ok().filter(|_| numeric).ok_or(MISMATCH)?;
            match parse_decimal(text) {
                _ if real.is_infinite() => Err(OVERFLOW),
                Some(exact) if !matches!(to, VarType::R4 | VarType::R8 | VarType::BOOL) => {
                    Number::Exact(exact).into_value(to)
                }
                _ => Number::Real(real).into_value(to),
            }
        }
    }
}

/// The exact value of a well-formed float literal, less any digits after the 28th decimal place.
fn parse_decimal(text: &str) -> Option<Decimal> {
    let (digits, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let mantissa: i128 = format!("{whole}{fraction}").parse().ok()?;
    let scale = i32::try_from(fraction.len()).ok()?.checked_sub(exponent.parse().ok()?)?;
    let kept = scale.clamp(0, Decimal::MAX_SCALE.into());
    let shift = 10i128.checked_pow(scale.abs_diff(kept));
    let mantissa =
        if scale < 0 { mantissa.checked_mul(shift?)? } else { shift.map_or(0, |s| mantissa / s) };
    Decimal::new(mantissa, kept as u8)
}

/// ISO 8601 without an offset, month/day/year with a four-digit year, or a time of day alone.
fn parse_date(text: &str) -> Option<OleDate> {
    let (day, clock) = match text.split_once([' ', 'T']) {
        Some((day, clock)) if !day.contains(':') => (Some(day), Some(clock.trim())),
        _ if text.contains(':') => (None, Some(text)),
        _ => (Some(text), None),
    };
    let day = match day {
        Some(day) => ["%Y-%m-%d", "%m/%d/%Y"].iter().find_map(|f| Date::strptime(f, day).ok())?,
        None => OleDate(0.0).to_civil()?.date(),
    };
    let clocks = ["%I:%M:%S %p", "%I:%M %p", "%H:%M:%S%.f", "%H:%M"];
    let clock = match clock {
        Some(clock) => clocks.iter().find_map(|f| Time::strptime(f, clock).ok())?,
        None => Time::midnight(),
    };
    // Years before 100 are out of range, so a two-digit year is refused, not guessed.
    OleDate::from_civil(DateTime::from_parts(day, clock))
}
