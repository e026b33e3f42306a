//! OPC Common: what all kinds of server share, and the list of servers on a host.

use tagwire_dcom::com::{Interface, Pointer};
use tagwire_dcom::ndr::{Counted, Fetched, Listed};
use tagwire_dcom::{Guid, enumerators, guid, interface};
use tagwire_model::{Hresult, Text};

/// The class of OpcEnum, which lists a host's servers.
pub const SERVER_LIST_CLSID: Guid = guid("13486d51-4821-11d2-a494-3cb306c10000");
/// The component category of DA 1.0 servers.
pub const CATEGORY_DA_1: Guid = guid("63d5f430-cfe4-11d1-b2c8-0060083ba1fb");
/// That of DA 3.0 servers.
pub const CATEGORY_DA_3: Guid = guid("cc603642-66d7-48f1-b69a-b625e73652d7");
/// The component category of DA 2.0 servers.
pub const CATEGORY_DA_2: Guid = guid("63d5f432-cfe4-11d1-b2c8-0060083ba1fb");
/// That of Alarms and Events servers.
pub const CATEGORY_AE: Guid = guid("58e13251-ac87-11d1-84d5-00608cb8a7e9");

pub(crate) const SINK_INTERFACES: &[Guid] = &[<dyn IOPCShutdown>::IID];

pub(crate) const SERVER_INTERFACES: &[Guid] = &[
    <dyn IOPCCommon>::IID,
    <dyn IOPCServerList>::IID,
    <dyn IOPCServerList2>::IID,
    <dyn IOPCEnumGUID>::IID,
];

interface! {
    /// Settings of one client's session.
    pub trait IOPCCommon = "f31dfde2-07b6-11d2-b2d8-0060083ba1fb" {
        /// Chooses the session's locale.
        3 fn set_locale(locale: u32) -> ();
        /// The session's locale.
        4 fn locale() -> (locale: u32);
        /// The locales to choose from.
        5 fn available_locales() -> (locales: Listed<u32>);
        /// What a result code means.
        6 fn error_string(code: Hresult) -> (text: Text);
        /// Names the client, for diagnostics.
        7 fn set_client_name(name: String) -> ();
    }

    /// A client's sink for the news that the server is stopping.
    pub trait IOPCShutdown = "f31dfde1-07b6-11d2-b2d8-0060083ba1fb" {
        /// Asks the client to release everything.
        3 fn shutdown_request(reason: String) -> ();
    }

    /// Lists the servers on a host.
    pub trait IOPCServerList = "13486d50-4821-11d2-a494-3cb306c10000" {
        /// An `IEnumGUID` over the classes in any of the `implemented` categories.
        3 fn classes(implemented: Vec<Guid> as Counted, required: Vec<Guid> as Counted) -> (enumerator: Pointer);
        /// A class's names.
        4 fn class_details(clsid: Guid) -> (prog_id: Text, description: Text);
        /// The class with a ProgID.
        5 fn clsid_from_prog_id(prog_id: String) -> (clsid: Guid);
    }

    /// The second form of [`IOPCServerList`], from which it does not derive.
    pub trait IOPCServerList2 = "9dd0b56c-ad9e-43ee-8305-487f3188bf7a" {
        /// An `IOPCEnumGUID` over the classes in any of the `implemented` categories.
        3 fn classes(implemented: Vec<Guid> as Counted, required: Vec<Guid> as Counted) -> (enumerator: Pointer);
        /// A class's names.
        4 fn class_details(clsid: Guid) -> (prog_id: Text, description: Text, unversioned_prog_id: Text);
        /// The class with a ProgID.
        5 fn clsid_from_prog_id(prog_id: String) -> (clsid: Guid);
    }
}

enumerators! {
    /// Lists class ids.
    pub trait IOPCEnumGUID = "55c382c8-21c7-4e88-96c1-becfb1e3f483" of Guid as Fetched<Guid>;
}
