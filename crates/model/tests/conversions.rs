//! Conversions: the rules, and Wine's `VariantChangeTypeEx` where its recorded results are at hand.
#![allow(clippy::unwrap_used)]

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tagwire_model::{Hresult, OleDate, Value, VarType as T};

const OVERFLOW: Result<Value, Hresult> = Err(Hresult::DISP_E_OVERFLOW);
const MISMATCH: Result<Value, Hresult> = Err(Hresult::DISP_E_TYPEMISMATCH);
const BAD_TYPE: Result<Value, Hresult> = Err(Hresult::OPC_E_BADTYPE);

#[test]
fn scalars() {
    for (from, to, expected) in [
        (Value::R8(2.7), T::I2, Ok(Value::I2(3))),
        (Value::R8(-2.5), T::I2, Ok(Value::I2(-3))),
        (Value::Currency(-25_000), T::I4, Ok(Value::I4(-3))),
        (Value::R8(255.5), T::UI1, OVERFLOW),
        (Value::I2(-1), T::UI2, OVERFLOW),
        (Value::R8(1e39), T::R4, OVERFLOW),
        (Value::R8(f64::INFINITY), T::I8, OVERFLOW),
        (Value::R8(f64::NAN), T::R4, MISMATCH),
        (Value::Bool(true), T::UI2, Ok(Value::UI2(65535))),
        (Value::Bool(true), T::R4, Ok(Value::R4(-1.0))),
        (Value::Bool(true), T::BSTR, Ok("-1".into())),
        (Value::R4(0.1), T::BSTR, Ok("0.1".into())),
        (Value::R8(1e15), T::BSTR, Ok("1E+15".into())),
        (Value::Date(OleDate(45292.75)), T::BSTR, Ok("1/1/2024 6:00:00 PM".into())),
        (" 18446744073709551615".into(), T::UI8, Ok(Value::UI8(u64::MAX))),
        ("12.34565".into(), T::CY, Ok(Value::Currency(123_457))),
        ("1e400".into(), T::R8, OVERFLOW),
        ("1,5".into(), T::R8, MISMATCH),
        ("inf".into(), T::R8, MISMATCH),
        ("1/2/2024".into(), T::R8, MISMATCH),
        ("2024-01-01T18:00:00".into(), T::DATE, Ok(Value::Date(OleDate(45292.75)))),
        ("1/2/24".into(), T::DATE, MISMATCH),
        (Value::Empty, T::I4, BAD_TYPE),
        (Value::Null, T::I4, MISMATCH),
        (Value::I4(1), T(9), BAD_TYPE),
        (Value::I4(1), T::I4.array(), BAD_TYPE),
    ] {
        assert_eq!(from.convert(to), expected, "{from:?} to {to}");
    }
}

#[test]
fn arrays_convert_whole_or_not_at_all() {
    let mixed = Value::list(T::VARIANT, vec![Value::I2(1), "300".into()]);
    let reals = Value::list(T::R8, vec![Value::R8(1.0), Value::R8(300.0)]);
    assert_eq!(mixed.convert(T::R8.array()), Ok(reals.clone()));
    assert_eq!(reals.convert(T::UI1.array()), OVERFLOW);
    assert_eq!(reals.convert(T::R8), BAD_TYPE);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_text_or_float_gives_the_type_asked_for_or_an_error(
        text in "[-+0-9.eE:/ APMT]{0,45}|[0-9]{1,40}(\\.[0-9]{0,40})?([eE]-?[0-9]{1,11})?|\\PC*",
        bits: u64,
    ) {
        let real = f64::from_bits(bits);
        for from in [text.as_str().into(), Value::R8(real), Value::Date(OleDate(real))] {
            for to in T::TAG_TYPES.into_iter().chain([T::DECIMAL]) {
                prop_assert!(from.convert(to).map_or(true, |value| value.var_type() == to));
            }
        }
    }

    #[test]
    fn integers_and_currency_survive_text(n: i64) {
        for value in [Value::I8(n), Value::Currency(n)] {
            prop_assert_eq!(value.convert(T::BSTR).unwrap().convert(value.var_type()), Ok(value));
        }
    }
}

fn var_type(name: &str) -> T {
    let names = "EMPTY NULL I2 I4 R4 R8 CY DATE BSTR - ERROR BOOL - - DECIMAL - I1 UI1 UI2 UI4 I8 UI8 INT UINT";
    T(names.split(' ').position(|n| n == name).unwrap() as u16)
}

fn literal(of: T, text: &str) -> Result<Value, Hresult> {
    let code = text.strip_prefix("0x").map(|hex| Hresult(u32::from_str_radix(hex, 16).unwrap()));
    Ok(match (of, code) {
        (T::ERROR, Some(code)) if code == Hresult::E_FAIL => Value::Error(code),
        (_, Some(code)) => return Err(code),
        (T::NULL, _) => Value::Null,
        (T::BSTR, _) => text.trim_matches('"').into(),
        (T::R4, _) => Value::R4(text.parse().unwrap()),
        (T::R8, _) => Value::R8(text.parse().unwrap()),
        (T::DATE, _) => Value::Date(OleDate(text.parse().unwrap())),
        _ => Value::from(text).convert(of).unwrap(),
    })
}

/// Where the documented rules differ from Wine on purpose.
fn differs_on_purpose(from: &str, text: &str, to: T, check: &str) -> bool {
    let half = text.trim_matches('"').parse::<f64>().is_ok_and(|x| x.fract().abs() == 0.5);
    let to_integer = to.is_numeric() && !matches!(to, T::R4 | T::R8 | T::CY | T::DECIMAL);
    let loose_text = text.contains([',', '$', '(', '&', '#']) || text == "\"5-\"";
    let guessed_date =
        ["\"0.5\"", "\"1.5\"", "\"2.5\"", "\"1 2\"", "\"13/1/2024\""].contains(&text);
    (half && to_integer)
        || (check == "wrap" && from != "BOOL")
        || from == "EMPTY"
        || to == T::ERROR
        || text == "NaN"
        || (text.ends_with("Infinity") && to == T::BSTR)
        || (loose_text && to != T::BSTR)
        || (to == T::DATE && (guessed_date || text == "\"2024-01-02T18:30:00\""))
}

#[test]
fn recorded_conversions() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../../shared/vectors/conversions.csv");
    let Ok(csv) = std::fs::read_to_string(path) else {
        eprintln!("not run: the optional recorded conversions are not at {path}");
        return;
    };
    let (mut compared, mut wrong) = (0, Vec::new());
    for line in csv.lines().skip(1) {
        let mut quoted = false;
        let split = line.split(|c| {
            quoted ^= c == '"';
            c == ',' && !quoted
        });
        let [from, text, to, result, check] = split.collect::<Vec<_>>()[..] else {
            panic!("{line}")
        };
        let to = var_type(to);
        if differs_on_purpose(from, text, to, check) {
            continue;
        }
        compared += 1;
        let ours = literal(var_type(from), text).unwrap().convert(to);
        if ours != literal(to, result) {
            wrong.push(format!("{line}: {ours:?}"));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    assert!(compared > 2900, "only {compared} rows were compared");
}
