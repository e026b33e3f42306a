//! DA 1.0 streams against bytes worked out from their layout, and damaged.
#![allow(clippy::unwrap_used)]

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;
use tagwire_model::{Array, Bound, Decimal, Hresult, Quality, Timestamp, Value, VarType};
use tagwire_opc::da::stream::{Format, read, write_data, write_results};

const TIME: Timestamp = Timestamp(0x0102_0304_0506_0708);

fn stream(format: Format, values: &[Value]) -> Vec<u8> {
    write_data(format, 1, 0, values.iter().map(|value| (7, value, Quality::GOOD, TIME)))
}

fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

fn values() -> Vec<Value> {
    let mut values: Vec<Value> =
        VarType::TAG_TYPES.iter().map(|to| Value::I4(77).convert(*to).unwrap()).collect();
    values.extend(
        values.clone().into_iter().map(|value| Value::list(value.var_type(), vec![value; 3])),
    );
    values.extend([
        Value::Empty,
        "锅炉😀".into(),
        Value::Decimal(Decimal::new(-(1 << 70) - 5, 2).unwrap()),
    ]);
    values
}

#[test]
fn the_layout() {
    let number = "38000000 01000000 01000000 00000000 00000000 07000000 28000000 c000 0000 0807060504030201 \
                  0300 000000000000 2a000000 00000000";
    assert_eq!(stream(Format::DataTime, &[Value::I4(42)]), bytes(number));
    let texts = "50000000 01000000 01000000 00000000 00000000 07000000 20000000 c000 0000 \
                 0820 000000000000 0000000000000000 0100 0001 04000000 00000000 00000000 01000000 00000000 \
                 02000000 4100 0000";
    assert_eq!(stream(Format::Data, &[Value::list(VarType::BSTR, vec!["A".into()])]), bytes(texts));
    let results = bytes("01000000 02000000 03000000 01000000 07000000 060004c0");
    assert_eq!(write_results(2, 3, &[7], &[Hresult::OPC_E_BADRIGHTS]), results);
    assert_eq!(
        read(Format::WriteComplete, &results).unwrap().items[0].1.error,
        Hresult::OPC_E_BADRIGHTS
    );
}

#[test]
fn every_type_comes_back() {
    let items = read(Format::DataTime, &stream(Format::DataTime, &values())).unwrap().items;
    assert_eq!(items.into_iter().map(|(_, sample)| sample.value).collect::<Vec<_>>(), values());
}

#[test]
fn a_matrix_goes_empty_and_bad() {
    let matrix =
        Array::new(VarType::I4, vec![Bound { lower: 0, count: 1 }; 2], vec![Value::I4(1)]).unwrap();
    let got = read(Format::Data, &stream(Format::Data, &[matrix.into()])).unwrap();
    let sample = &got.items[0].1;
    assert_eq!(
        (got.header.status, &sample.value, sample.quality),
        (Hresult::S_FALSE, &Value::Empty, Quality::CONFIG_ERROR)
    );
}

#[test]
fn a_64_bit_text_is_refused_and_not_read_as_empty() {
    let wide = "40000000 01000000 01000000 00000000 00000000 07000000 20000000 c000 0000 \
                0800 000000000000 0000000000000000 0000000000000000 02000000 4100 0000";
    assert!(read(Format::Data, &bytes(wide)).unwrap_err().to_string().contains("32-bit layout"));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 5000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn damage_gives_items_or_a_place(damage in prop::collection::vec(any::<(Index, u8)>(), 1..4)) {
        let mut bytes = stream(Format::DataTime, &values());
        for (at, byte) in damage {
            *at.get_mut(&mut bytes) = byte;
        }
        match read(Format::DataTime, &bytes) {
            Ok(stream) => prop_assert_eq!(stream.items.len() as u32, u32::from_le_bytes(bytes[4..8].try_into().unwrap())),
            Err(error) => prop_assert!(error.to_string().contains("at byte"), "{}", error),
        }
    }
}
