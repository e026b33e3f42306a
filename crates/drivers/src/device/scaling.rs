//! From a device's raw numbers to engineering units, and back.

use std::hash::{Hash, Hasher};

use tagwire_model::{Array, Eu, Hresult, Quality, Sample, Value, VarType};

/// How the scaled value follows the raw one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Curve {
    /// In proportion.
    Linear,
    /// As its square root. Below the raw range it is the negative root, so that it can be undone.
    SquareRoot,
}

/// A tag's scaling. Its numbers are finite, and neither range is empty.
#[derive(Clone, Debug, PartialEq)]
pub struct Scaling {
    /// The curve.
    pub curve: Curve,
    /// Low and high.
    pub raw: [f64; 2],
    /// What those two become. The first may be the greater.
    pub scaled: [f64; 2],
    /// The type of a scaled number.
    pub to: VarType,
    /// Whether the value stops at each end of `scaled`.
    pub clamp: [bool; 2],
    /// Whether the sign is then changed.
    pub negate: bool,
}

impl Eq for Scaling {}

/// Few tags differ in nothing but their scaling.
impl Hash for Scaling {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.to.hash(state);
    }
}

/// Changes a number, or each of an array.
fn each(value: &Value, to: VarType, change: &mut impl FnMut(f64) -> f64) -> Option<Value> {
    match value {
        Value::Array(array) => {
            let items =
                array.items().iter().map(|item| each(item, to, change)).collect::<Option<_>>()?;
            Array::new(to, array.bounds().to_vec(), items).map(Value::from)
        }
        _ => Value::R8(change(value.as_f64()?)).convert(to).ok(),
    }
}

impl Scaling {
    /// Says what makes it unusable for a tag of this type.
    pub fn check(&self, raw_type: VarType) -> Result<(), String> {
        let is_range = |[low, high]: [f64; 2]| (high - low).is_normal();
        match [raw_type.element(), self.to].into_iter().find(|of| !of.is_numeric()) {
            Some(of) => Err(format!("scaling needs numbers, not {of}")),
            None if is_range(self.raw) && is_range(self.scaled) => Ok(()),
            None => Err("the low and the high end of a scaling's range must differ".into()),
        }
    }

    /// The type of the item.
    pub fn type_for(&self, raw_type: VarType) -> VarType {
        if raw_type.is_array() { self.to.array() } else { self.to }
    }

    pub(super) fn range(&self) -> Eu {
        let [a, b] = self.scaled.map(|end| self.signed(end));
        Eu::Analog { low: a.min(b), high: a.max(b) }
    }

    fn signed(&self, x: f64) -> f64 {
        if self.negate { 0.0 - x } else { x }
    }

    /// `share` is 0 at the low end and 1 at the high one.
    fn clamped(&self, share: f64) -> f64 {
        match self.clamp {
            [true, _] if share < 0.0 => 0.0,
            [_, true] if share > 1.0 => 1.0,
            _ => share,
        }
    }

    /// A number that does not fit the scaled type gives bad quality.
    pub(super) fn apply(&self, sample: &mut Sample) {
        let ([raw_low, raw_high], [low, high]) = (self.raw, self.scaled);
        let scaled = each(&sample.value, self.to, &mut |raw| {
            let share = (raw - raw_low) / (raw_high - raw_low);
            self.signed(match (self.clamped(share), self.curve) {
                (1.0, _) => high,
                // In this order, whole numbers stay whole.
                (kept, Curve::Linear) if kept == share => {
                    low + (raw - raw_low) * (high - low) / (raw_high - raw_low)
                }
                (kept, _) => low + kept.abs().sqrt().copysign(kept) * (high - low),
            })
        });
        if scaled.is_none() && !sample.quality.is_bad() {
            sample.quality = Quality::BAD;
        }
        sample.value = scaled.unwrap_or_default();
    }

    /// The raw value, and `OPC_S_CLAMP` if it was limited.
    pub(super) fn undo(
        &self,
        value: &Value,
        raw_type: VarType,
    ) -> Result<(Value, Hresult), Hresult> {
        let ([raw_low, raw_high], [low, high], mut code) = (self.raw, self.scaled, Hresult::S_OK);
        let raw = each(value, raw_type.element(), &mut |scaled| {
            let wanted = (self.signed(scaled) - low) / (high - low);
            let share = self.clamped(wanted);
            // An end of the range, as a float32, may lie just beyond it.
            if (share - wanted).abs() > 1e-6 {
                code = Hresult::OPC_S_CLAMP;
            }
            let share = if self.curve == Curve::SquareRoot { share * share.abs() } else { share };
            raw_low + share * (raw_high - raw_low)
        });
        Ok((raw.filter(|raw| !raw.has_nan()).ok_or(Hresult::OPC_E_RANGE)?, code))
    }
}

#[cfg(test)]
mod tests {
    use tagwire_model::Timestamp;

    use super::*;

    const TEMPERATURE: Scaling = Scaling {
        curve: Curve::Linear,
        raw: [0.0, 27648.0],
        scaled: [-20.5, 120.5],
        to: VarType::R8,
        clamp: [true; 2],
        negate: false,
    };
    const FLOW: Scaling = Scaling {
        curve: Curve::SquareRoot,
        raw: [400.0, 2000.0],
        scaled: [0.0, 100.0],
        clamp: [false; 2],
        ..TEMPERATURE
    };

    fn read(scaling: &Scaling, raw: Value) -> (Value, Quality) {
        let mut sample = Sample::good(raw, Timestamp(1));
        scaling.apply(&mut sample);
        (sample.value, sample.quality)
    }

    #[test]
    fn both_curves_go_both_ways() {
        let (negated, falling) = (
            Scaling { negate: true, ..TEMPERATURE },
            Scaling { scaled: [100.0, 0.0], ..TEMPERATURE },
        );
        for (scaling, raw, scaled) in [
            (&TEMPERATURE, 13824, 50.0),
            (&TEMPERATURE, 0, -20.5),
            (&negated, 27648, -120.5),
            (&falling, 6912, 75.0),
            (&FLOW, 800, 50.0),
            (&FLOW, 0, -50.0),
            (&FLOW, 6800, 200.0),
        ] {
            assert_eq!(read(scaling, Value::I2(raw)), (Value::R8(scaled), Quality::GOOD));
            assert_eq!(
                scaling.undo(&Value::R8(scaled), VarType::I2),
                Ok((Value::I2(raw), Hresult::S_OK))
            );
        }
        assert_eq!(negated.range(), Eu::Analog { low: -120.5, high: 20.5 });
    }

    #[test]
    fn clamps_hold_both_ways() {
        let raw = Value::list(VarType::I2, vec![Value::I2(-5), Value::I2(32767)]);
        assert_eq!(read(&TEMPERATURE, raw).0.to_string(), "[-20.5, 120.5]");
        assert_eq!(
            TEMPERATURE.undo(&Value::R8(500.0), VarType::I2),
            Ok((Value::I2(27648), Hresult::OPC_S_CLAMP))
        );
    }

    #[test]
    fn what_does_not_fit_is_bad_or_refused() {
        assert_eq!(FLOW.undo(&Value::R8(1000.0), VarType::I2), Err(Hresult::OPC_E_RANGE));
        assert_eq!(TEMPERATURE.undo(&Value::R8(f64::NAN), VarType::R8), Err(Hresult::OPC_E_RANGE));
        assert_eq!(
            read(&Scaling { to: VarType::UI1, ..TEMPERATURE }, Value::I2(0)),
            (Value::Empty, Quality::BAD)
        );
        let (value, quality) = read(&TEMPERATURE, Value::R4(f32::NAN));
        assert!(value.has_nan() || quality.is_bad());
    }
}
