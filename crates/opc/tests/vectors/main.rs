//! Every method against the bytes that Wine's NDR engine made for it, as caller and as callee.
//! The recordings are optional; the Python peers cover the same methods without them.
#![allow(clippy::unwrap_used)]

macro_rules! check {
    ($vectors:ident, $($interface:ident: $($opnum:literal)*;)*) => {
        $($($vectors.check::<dyn $interface, $opnum>();)*)*
    };
}

#[macro_use]
mod json;

mod ae;

use std::fmt::Debug;

use json::{FromJson, parameters};
use serde_json::Value as Json;
use tagwire_dcom::com::standard::*;
use tagwire_dcom::com::{Interface, Method};
use tagwire_dcom::ndr::{Reader, Writer};
use tagwire_dcom::{Error, Guid};
use tagwire_model::Hresult;
use tagwire_opc::common::*;
use tagwire_opc::da::*;

/// The bytes with padding zeroed, and each pointer id reduced to whether it is null.
fn normal(mut bytes: Vec<u8>, free: &Json) -> String {
    let number = |json: &Json| json.as_u64().unwrap() as usize;
    for at in free["referents"].as_array().unwrap().iter().map(number) {
        if let Some(id) = bytes.get_mut(at..at + 4).filter(|id| *id != [0; 4]) {
            id.fill(0xFF);
        }
    }
    for span in free["ignore"].as_array().unwrap() {
        bytes.iter_mut().skip(number(&span[0])).take(number(&span[1])).for_each(|byte| *byte = 0);
    }
    hex::encode(bytes)
}

fn check_half<T: Debug>(
    vector: &Json,
    half: &str,
    expected: T,
    get: impl Fn(&mut Reader<'_>) -> Result<T, Error>,
    put: impl Fn(&T, &mut Writer<'_>),
) {
    let name = format!("{} {} {} {half}", vector["interface"], vector["method"], vector["case"]);
    let bytes = hex::decode(vector[half].as_str().unwrap()).unwrap();
    let r = &mut Reader::new(&bytes);
    // Compared as text, so that NaN equals NaN.
    assert_eq!(format!("{:?}", get(r)), format!("Ok({expected:?})"), "{name}");
    assert!(r.rest().is_empty(), "{name}");

    let mut w = Writer::default();
    put(&expected, &mut w);
    let free = &vector[format!("{half}_free")];
    assert_eq!(normal(w.finish(), free), normal(bytes.clone(), free), "{name}");

    for length in 0..bytes.len() {
        assert!(get(&mut Reader::new(&bytes[..length])).is_err(), "{name} cut to {length} bytes");
    }
}

struct Vectors {
    unchecked: Vec<Json>,
    checked: usize,
}

impl Vectors {
    fn load(names: &[&str]) -> Option<Self> {
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../../../shared/vectors");
        let read = |name| std::fs::read_to_string(format!("{folder}/{name}.jsonl"));
        let Ok(lines) = names.iter().map(read).collect::<Result<String, _>>() else {
            eprintln!("not run: the optional recorded calls are not in {folder}");
            return None;
        };
        let unchecked = lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        Some(Self { unchecked, checked: 0 })
    }

    fn finish(self) {
        assert_eq!(self.unchecked.first(), None);
        println!("{} recorded calls checked", self.checked);
    }

    fn check<I, const OPNUM: u16>(&mut self)
    where
        I: Method<OPNUM, In: FromJson + Debug, Out: FromJson + Debug> + ?Sized,
    {
        self.check_as::<I, OPNUM>(I::IID);
    }

    /// For a method that the interface `iid` inherits.
    fn check_as<I, const OPNUM: u16>(&mut self, iid: Guid)
    where
        I: Method<OPNUM, In: FromJson + Debug, Out: FromJson + Debug> + ?Sized,
    {
        let iid = iid.to_string();
        let vectors: Vec<Json> =
            self.unchecked.extract_if(.., |v| v["iid"] == iid && v["opnum"] == OPNUM).collect();
        assert!(!vectors.is_empty(), "no vector for {}", I::NAME);
        for vector in &vectors {
            check_half(vector, "request", parameters(&vector["in"], None), I::get_in, I::put_in);
            let asked = vector["in"]
                .as_object()
                .unwrap()
                .values()
                .next()
                .filter(|_| vector["method"] == "Next");
            let output = (
                parameters(&vector["out"], asked),
                <Hresult as FromJson>::from(&vector["out"]["return"]),
            );
            let put = |(out, code): &(I::Out, Hresult), w: &mut Writer<'_>| {
                I::put_out(out, w);
                w.whole(code);
            };
            check_half(vector, "response", output, |r| Ok((I::get_out(r)?, r.whole()?)), put);
        }
        self.checked += vectors.len();
    }
}

#[test]
fn recorded_calls() {
    let Some(mut vectors) = Vectors::load(&["da", "variants"]) else { return };
    check! {
        vectors,
        IOPCCommon: 3 4 5 6 7;
        IOPCShutdown: 3;
        IOPCServerList: 3 4 5;
        IOPCServerList2: 3 4 5;
        IOPCEnumGUID: 3 4 5 6;
        IOPCServer: 3 4 5 6 7 8;
        IOPCBrowseServerAddressSpace: 3 4 5 6 7;
        IOPCItemProperties: 3 4 5;
        IOPCGroupStateMgt: 3 4 5 6;
        IOPCItemMgt: 3 4 5 6 7 8 9;
        IOPCSyncIO: 3 4;
        IOPCAsyncIO2: 3 4 5 6 7 8;
        IOPCDataCallback: 3 4 5 6;
        IEnumOPCItemAttributes: 3 4 5 6;
        IEnumGUID: 3 4 5 6;
        IEnumString: 3 4 5 6;
        IEnumUnknown: 3 4 5 6;
        IConnectionPointContainer: 3 4;
        IConnectionPoint: 3 4 5 6 7;
        IEnumConnectionPoints: 3 4 5 6;
        IEnumConnections: 3 4 5 6;
        IOPCAsyncIO: 3 4 5 6;
        IOPCServerPublicGroups: 3 4;
        IOPCPublicGroupStateMgt: 3 4;
        IDataObject: 9 10;
        IAdviseSink: 3;
        IOPCBrowse: 3 4;
        IOPCItemIO: 3 4;
        IOPCSyncIO2: 5 6;
        IOPCAsyncIO3: 9 10 11;
        IOPCGroupStateMgt2: 7 8;
        IOPCItemDeadbandMgt: 3 4 5;
        IOPCItemSamplingMgt: 3 4 5 6 7;
    }
    vectors.check_as::<dyn IOPCSyncIO, 3>(<dyn IOPCSyncIO2>::IID);
    vectors.check_as::<dyn IOPCSyncIO, 4>(<dyn IOPCSyncIO2>::IID);
    vectors.check_as::<dyn IOPCAsyncIO2, 3>(<dyn IOPCAsyncIO3>::IID);
    vectors.check_as::<dyn IOPCAsyncIO2, 4>(<dyn IOPCAsyncIO3>::IID);
    vectors.check_as::<dyn IOPCGroupStateMgt, 3>(<dyn IOPCGroupStateMgt2>::IID);
    vectors.finish();
}
