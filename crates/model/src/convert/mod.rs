//! Conversion between value types, for reads and writes alike.
//!
//! Halves round away from zero. What does not fit is `DISP_E_OVERFLOW`; bits are never reinterpreted.

mod text;

use crate::{Array, Decimal, Hresult, OleDate, Value, VarType};

const OVERFLOW: Hresult = Hresult::DISP_E_OVERFLOW;
const MISMATCH: Hresult = Hresult::DISP_E_TYPEMISMATCH;
const CURRENCY_SCALE: u8 = 4;

/// A number on its way to another type.
#[derive(Clone, Copy)]
enum Number {
    Exact(Decimal),
    Real(f64),
}

impl Number {
    fn real(self) -> f64 {
        match self {
            Self::Real(x) => x,
            Self::Exact(x) if x.scale() == 0 => x.mantissa() as f64,
            // Parsing rounds once, where a division would round twice.
            Self::Exact(x) => x.to_string().parse().unwrap_or(f64::NAN),
        }
    }

    /// The number times `10^scale`, rounded.
    fn scaled<T: TryFrom<i128>>(self, scale: u8) -> Result<T, Hresult> {
        let wide = match self {
            Self::Exact(x) => x.rescale(scale).ok_or(OVERFLOW)?,
            // Scaling the whole part as a float would lose digits. Saturation ends as an overflow.
            Self::Real(x) => {
                let unit = 10i128.pow(scale.into());
                let fraction = (x.fract() * unit as f64).round() as i128;
                (x as i128).saturating_mul(unit).saturating_add(fraction)
            }
        };
        T::try_from(wide).map_err(|_| OVERFLOW)
    }

    fn into_value(self, to: VarType) -> Result<Value, Hresult> {
        Ok(match to {
            VarType::BOOL => Value::Bool(self.real() != 0.0),
            VarType::I1 => Value::I1(self.scaled(0)?),
            VarType::UI1 => Value::UI1(self.scaled(0)?),
            VarType::I2 => Value::I2(self.scaled(0)?),
            VarType::UI2 => Value::UI2(self.scaled(0)?),
            VarType::I4 => Value::I4(self.scaled(0)?),
            VarType::UI4 => Value::UI4(self.scaled(0)?),
            VarType::I8 => Value::I8(self.scaled(0)?),
            VarType::UI8 => Value::UI8(self.scaled(0)?),
            VarType::INT => Value::Int(self.scaled(0)?),
            VarType::UINT => Value::UInt(self.scaled(0)?),
            VarType::CY => Value::Currency(self.scaled(CURRENCY_SCALE)?),
            VarType::R4 => match self.real() as f32 {
                narrow if narrow.is_finite() => Value::R4(narrow),
                _ => return Err(OVERFLOW),
            },
            VarType::R8 => Value::R8(self.real()),
            VarType::DATE => Value::Date(OleDate::checked(self.real()).ok_or(OVERFLOW)?),
            VarType::DECIMAL => Value::Decimal(match self {
                Self::Exact(x) => x,
                Self::Real(x) => text::nearest_decimal(x, text::R8_DIGITS).ok_or(OVERFLOW)?,
            }),
            _ => return Err(Hresult::OPC_E_BADTYPE),
        })
    }
}

impl Value {
    /// The value as type `to`. `EMPTY` asks for no conversion.
    pub fn convert(&self, to: VarType) -> Result<Self, Hresult> {
        let from = self.var_type();
        if to == from || to == VarType::EMPTY {
            return Ok(self.clone());
        }
        if !from.converts_to(to) {
            return Err(Hresult::OPC_E_BADTYPE);
        }
        match (self, to) {
            (Self::Array(array), _) => convert_array(array, to.element()),
            (Self::Empty, _) => Err(Hresult::OPC_E_BADTYPE),
            _ if self.has_nan() => Err(MISMATCH),
            (Self::String(text), _) => text::parse(text, to),
            (_, VarType::BSTR) => text::format(self).map(|text| Self::String(text.into())),
            // True is all ones, which an unsigned type holds as its maximum.
            (Self::Bool(true), VarType::UI1) => Ok(Self::UI1(u8::MAX)),
            (Self::Bool(true), VarType::UI2) => Ok(Self::UI2(u16::MAX)),
            (Self::Bool(true), VarType::UI4) => Ok(Self::UI4(u32::MAX)),
            (Self::Bool(true), VarType::UINT) => Ok(Self::UInt(u32::MAX)),
            (Self::Bool(true), VarType::UI8) => Ok(Self::UI8(u64::MAX)),
            (Self::R4(x), VarType::DECIMAL) => text::nearest_decimal((*x).into(), text::R4_DIGITS)
                .map(Self::Decimal)
                .ok_or(OVERFLOW),
            _ => self.number().ok_or(MISMATCH)?.into_value(to),
        }
    }

    /// A scalar number as a float.
    pub fn as_f64(&self) -> Option<f64> {
        self.number().map(Number::real)
    }

    fn number(&self) -> Option<Number> {
        match *self {
            Self::R4(x) => Some(Number::Real(x.into())),
            Self::R8(x) | Self::Date(OleDate(x)) => Some(Number::Real(x)),
            _ => self.exact().map(Number::Exact),
        }
    }

    /// The value of every numeric type but the floating ones.
    pub(crate) fn exact(&self) -> Option<Decimal> {
        let whole = match *self {
            Self::Bool(x) => -i128::from(x),
            Self::I1(x) => x.into(),
            Self::UI1(x) => x.into(),
            Self::I2(x) => x.into(),
            Self::UI2(x) => x.into(),
            Self::I4(x) | Self::Int(x) => x.into(),
            Self::UI4(x) | Self::UInt(x) => x.into(),
            Self::I8(x) => x.into(),
            Self::UI8(x) => x.into(),
            Self::Currency(x) => return Decimal::new(x.into(), CURRENCY_SCALE),
            Self::Decimal(x) => return Some(x),
            _ => return None,
        };
        Decimal::new(whole, 0)
    }
}

fn convert_array(array: &Array, element: VarType) -> Result<Value, Hresult> {
    let to = if element == VarType::VARIANT { VarType::EMPTY } else { element };
    let items = array.items().iter().map(|item| item.convert(to)).collect::<Result<_, _>>()?;
    Array::new(element, array.bounds().to_vec(), items).map(Value::from).ok_or(MISMATCH)
}
