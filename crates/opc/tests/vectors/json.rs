//! Builds typed parameters from a vector's JSON, by position.

use serde_json::{Map, Value as Json};
use tagwire_dcom::Guid;
use tagwire_dcom::com::Pointer;
use tagwire_dcom::com::standard::ConnectData;
use tagwire_dcom::ndr::{Fetched, Listed};
use tagwire_model::*;
use tagwire_opc::da::*;

/// Fields that our types imply. Comparing the bytes still checks them.
const IMPLIED: &[&str] = &[
    "dwCount",
    "pdwCount",
    "cImplemented",
    "cRequired",
    "dwBlobSize",
    "wReserved",
    "pceltFetched",
    "pcFetched",
    "dwItemCount",
    "dwPropertyCount",
    "dwNumProperties",
    "dwReserved",
    "pUnkForRelease",
    "dwNumAreas",
    "dwNumSources",
    "dwNumCategories",
    "pdwNumAreas",
    "pdwNumSources",
    "pdwNumCategories",
    "dwNumEventAttrs",
    "dwNumSCs",
    "wReserved1",
    "wReserved2",
    "return",
];

pub fn fields(object: &Map<String, Json>) -> Vec<Json> {
    object
        .iter()
        .filter(|(name, _)| !IMPLIED.contains(&name.as_str()))
        .map(|(_, value)| value.clone())
        .collect()
}

pub trait FromJson {
    fn from(json: &Json) -> Self;
}

/// A call's parameters. `asked` is the count given to an enumerator.
pub fn parameters<T: FromJson>(object: &Json, asked: Option<&Json>) -> T {
    match (fields(object.as_object().unwrap()), asked) {
        (list, Some(asked)) if list.len() == 1 => {
            T::from(&serde_json::json!({ "asked": asked, "items": list[0] }))
        }
        (list, _) if list.len() == 1 => T::from(&list[0]),
        (list, _) => T::from(&Json::Array(list)),
    }
}

pub fn get<T: FromJson>(json: &Json) -> T {
    T::from(json)
}

macro_rules! from_json {
    ($($type:ty: |$json:ident| $body:expr;)*) => {$(
        impl FromJson for $type {
            fn from($json: &Json) -> Self {
                $body
            }
        }
    )*};
}

macro_rules! integers {
    ($($type:ty)*) => { from_json! { $($type: |j| j.to_string().parse().unwrap();)* } };
}

macro_rules! newtypes {
    ($($name:ident)*) => { from_json! { $($name: |j| $name(get(j));)* } };
}

macro_rules! structs {
    ($($name:ident { $($field:ident)* } $(.. $rest:expr)?;)*) => { from_json! { $($name: |j| {
        let mut list = fields(j.as_object().unwrap()).into_iter();
        let value = $name { $($field: get(&list.next().unwrap()),)* $(..$rest)? };
        assert_eq!(list.next(), None);
        value
    };)* } };
}

macro_rules! tuples {
    ($(($($type:ident)*))*) => {$(
        impl<$($type: FromJson),*> FromJson for ($($type,)*) {
            #[allow(unused_mut)]
            fn from(json: &Json) -> Self {
                let mut list = json.as_array().unwrap().iter();
                let tuple = ($(get::<$type>(list.next().unwrap()),)*);
                assert_eq!(list.next(), None);
                tuple
            }
        }
    )*};
}

integers!(u8 i8 u16 i16 u32 i32 u64 i64);
newtypes!(Quality Timestamp VarType DataSource BrowseFilter BrowseKind Direction Organization ServerState Scope EuKind);
tuples!((A B) (A B C) (A B C D) (A B C D E) (A B C D E F) (A B C D E F G H) (A B C D E F G H I));

structs! {
    ServerStatus { started now last_update state groups bandwidth major minor build vendor };
    ItemDefinition { access_path id active client_handle blob requested_type } .. ItemDefinition::default();
    ItemResult { handle canonical_type rights blob };
    ItemState { client_handle time quality value };
    ItemAttributes { access_path id active client_handle handle rights blob requested_type canonical_type eu_kind eu_info };
    ConnectData { sink cookie };
    ItemVqt { value has_quality quality has_time time } .. ItemVqt::default();
    ItemProperty { of_type id item_id description value code } .. ItemProperty::default();
    ItemProperties { code list } .. ItemProperties::default();
    BrowseElement { name id flags properties } .. BrowseElement::default();
    FormatEtc { format device aspect index media };
}

from_json! {
    (): |j| assert_eq!(j.as_array().unwrap().len(), 0);
    bool: |j| j.as_bool().unwrap_or_else(|| get::<u32>(j) != 0);
    f64: |j| j.as_f64().unwrap_or_else(|| j.as_str().unwrap().parse().unwrap());
    f32: |j| get::<f64>(j) as f32;
    String: |j| j.as_str().unwrap().into();
    Text: |j| j.as_str().map_or(Text::NULL, Into::into);
    Guid: |j| j.as_str().unwrap().parse().unwrap();
    Hresult: |j| Hresult(u32::from_str_radix(&j.as_str().unwrap()[2..], 16).unwrap());
    Pointer: |j| j.as_str().map(|text| Pointer::opaque(hex::decode(text).unwrap())).unwrap_or_default();
    ClipFormat: |j| ClipFormat { name: get(j), number: 0 };
    TargetDevice: |j| panic!("no vector has a device: {j}");
    Medium: |j| Medium(get(&j["hGlobal"]));
    AttributeBatch: |j| AttributeBatch(get(&j["items"]));
    Value: |j| variant(get(&j["vt"]), &j["value"], &j["bounds"]);
}

impl<T: FromJson> FromJson for Vec<T> {
    fn from(json: &Json) -> Self {
        match json {
            Json::String(blob) => {
                hex::decode(blob).unwrap().into_iter().map(|byte| get(&byte.into())).collect()
            }
            _ => json.as_array().unwrap().iter().map(get).collect(),
        }
    }
}

impl<T: FromJson> FromJson for Option<T> {
    fn from(json: &Json) -> Self {
        (!json.is_null()).then(|| get(json))
    }
}

impl<T: FromJson> FromJson for Listed<T> {
    fn from(json: &Json) -> Self {
        Listed(get(json))
    }
}

impl<T: FromJson> FromJson for Fetched<T> {
    fn from(json: &Json) -> Self {
        Fetched { asked: get(&json["asked"]), items: get(&json["items"]) }
    }
}

fn variant(vt: VarType, j: &Json, bounds: &Json) -> Value {
    match vt {
        VarType::EMPTY => Value::Empty,
        VarType::NULL => Value::Null,
        VarType::BOOL => Value::Bool(get(j)),
        VarType::I1 => Value::I1(get(j)),
        VarType::UI1 => Value::UI1(get(j)),
        VarType::I2 => Value::I2(get(j)),
        VarType::UI2 => Value::UI2(get(j)),
        VarType::I4 => Value::I4(get(j)),
        VarType::UI4 => Value::UI4(get(j)),
        VarType::I8 => Value::I8(get(j)),
        VarType::UI8 => Value::UI8(get(j)),
        VarType::INT => Value::Int(get(j)),
        VarType::UINT => Value::UInt(get(j)),
        VarType::R4 => Value::R4(get(j)),
        VarType::R8 => Value::R8(get(j)),
        VarType::CY => Value::Currency(get(j)),
        VarType::DATE => Value::Date(OleDate(get(j))),
        VarType::BSTR => Value::String(get(j)),
        VarType::ERROR => Value::Error(get(j)),
        VarType::VARIANT => get(j),
        VarType::DECIMAL => {
            let magnitude = (get::<u32>(&j["hi32"]) as i128) << 64 | get::<u64>(&j["lo64"]) as i128;
            Value::Decimal(
                Decimal::new(if j["sign"] == 0 { magnitude } else { -magnitude }, get(&j["scale"]))
                    .unwrap(),
            )
        }
        _ => {
            let list = |json: &Json| json.as_array().cloned().unwrap_or_default();
            let bounds = list(bounds)
                .iter()
                .map(|b| Bound { lower: get(&b["lbound"]), count: get(&b["count"]) })
                .collect();
            let items =
                list(j).iter().map(|item| variant(vt.element(), item, &Json::Null)).collect();
            Array::new(vt.element(), bounds, items).unwrap().into()
        }
    }
}
