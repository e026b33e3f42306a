//! Arguments from outside give a value or an error, and never a panic.
#![allow(clippy::unwrap_used)]

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;
use tagwire_dcom::com::Method;
use tagwire_dcom::ndr::{Reader, Writer};
use tagwire_model::{Decimal, Hresult, Text, Value, VarType};
use tagwire_opc::da::{IOPCItemMgt, IOPCSyncIO, ItemDefinition};

fn values() -> Vec<Value> {
    let strings = Value::list(VarType::BSTR, vec!["锅炉😀".into(), Value::String(Text::NULL)]);
    let mixed = Value::list(VarType::VARIANT, vec![Value::UI1(1), strings, Value::R8(0.5)]);
    let decimal = Value::Decimal(Decimal::new(-12345, 2).unwrap());
    vec![Value::Empty, mixed, decimal, Value::list(VarType::BOOL, vec![Value::Bool(true)])]
}

fn encode<I: Method<OPNUM> + ?Sized, const OPNUM: u16>(input: &I::In) -> Vec<u8> {
    let mut w = Writer::default();
    I::put_in(input, &mut w);
    w.finish()
}

/// Whatever damaged bytes decode to must itself survive the wire.
fn survives<I: Method<OPNUM, In: std::fmt::Debug> + ?Sized, const OPNUM: u16>(
    input: I::In,
    damage: &[(Index, u8)],
) {
    let mut bytes = encode::<I, OPNUM>(&input);
    for (at, byte) in damage {
        *at.get_mut(&mut bytes) = *byte;
    }
    match I::get_in(&mut Reader::new(&bytes)) {
        Ok(decoded) => {
            let again = I::get_in(&mut Reader::new(&encode::<I, OPNUM>(&decoded))).unwrap();
            assert_eq!(format!("{again:?}"), format!("{decoded:?}"));
            assert!(!damage.is_empty() || format!("{decoded:?}") == format!("{input:?}"));
        }
        Err(error) => {
            assert!(error.code == Hresult::RPC_X_BAD_STUB_DATA && !damage.is_empty(), "{error}")
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 5000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn writes_and_item_definitions(damage in prop::collection::vec(any::<(Index, u8)>(), 0..4)) {
        survives::<dyn IOPCSyncIO, 4>((vec![1, 2, 3, 4], values()), &damage);
        let item = ItemDefinition { id: "Цех.Насос".into(), blob: vec![1, 2, 3].into(), ..ItemDefinition::default() };
        survives::<dyn IOPCItemMgt, 3>(vec![item; 2], &damage);
    }
}

#[test]
fn arrays_of_one_call_must_agree_in_length() {
    let bytes = encode::<dyn IOPCSyncIO, 4>(&(vec![1, 2, 3], values()));
    let error = <dyn IOPCSyncIO as Method<4>>::get_in(&mut Reader::new(&bytes)).unwrap_err();
    assert!(error.to_string().contains("has 4 elements, not 3"), "{error}");
}
