//! The interfaces that DCOM itself runs on (MS-DCOM).

use tagwire_model::{Hresult, Text};

use super::objref::StdObjRef;
use super::orpc::Version;
use super::{Bindings, Pointer};
use crate::ndr::{Counted16, Listed};
use crate::{Guid, interface, ndr_struct};

pub(crate) use super::bindings::TCP;

ndr_struct! {
    /// How to reach an exporter.
    pub(crate) struct ExporterInfo {
        bindings: Option<Bindings>,
        rem_unknown: Guid,
        // The lowest authentication level worth trying.
        hint: u32,
    }

    pub(crate) struct QueryResult {
        code: Hresult,
        std: StdObjRef,
    }

    pub(crate) struct References {
        ipid: Guid,
        public: u32,
        private: u32,
    }
}

interface! {
    /// The object resolver. It has no DCOM headers, and returns Win32 error numbers.
    pub(crate) trait IObjectExporter = "99fcfec4-5260-101b-bbcb-00aa0021347a" {
        0 fn resolve_oxid(oxid: u64, transports: Vec<u16> as Counted16)
            -> (bindings: Option<Bindings>, rem_unknown: Guid, hint: u32);
        1 fn simple_ping(set: u64) -> ();
        2 fn complex_ping(
            set: u64, sequence: u16, add_count: u16, remove_count: u16,
            add: Option<Vec<u64>>, remove: Option<Vec<u64>>,
        ) -> (set: u64, backoff: u16);
        3 fn server_alive() -> ();
        4 fn resolve_oxid2(oxid: u64, transports: Vec<u16> as Counted16)
            -> (bindings: Option<Bindings>, rem_unknown: Guid, hint: u32, version: Version);
        5 fn server_alive2() -> (version: Version, bindings: Option<Bindings>, reserved: u32);
    }

    /// Activation before Windows 2000, and by j-Interop and its ports.
    pub(crate) trait IRemoteActivation = "4d9f4ab8-7d1c-11cf-861e-0020af6e7c57" {
        0 fn remote_activation(
            clsid: Guid, file: Text, storage: Pointer, impersonation: u32, mode: u32,
            iids: Listed<Guid>, transports: Vec<u16> as Counted16,
        ) -> (
            oxid: u64, bindings: Option<Bindings>, rem_unknown: Guid, hint: u32, version: Version,
            code: Hresult, pointers: Vec<Pointer>, results: Vec<Hresult>,
        );
    }

    /// Activation with its arguments in a blob of properties.
    pub(crate) trait ISystemActivator = "000001a0-0000-0000-c000-000000000046" {
        3 fn get_class_object(properties: Pointer) -> (properties: Pointer);
        4 fn create_instance(outer: Pointer, properties: Pointer) -> (properties: Pointer);
    }

    pub(crate) trait IRemUnknown = "00000131-0000-0000-c000-000000000046" {
        3 fn query(ipid: Guid, references: u32, iids: Vec<Guid> as Counted16)
            -> (results: Option<Vec<QueryResult>>);
        4 fn add_ref(references: Vec<References> as Counted16) -> (results: Vec<Hresult>);
        5 fn release(references: Vec<References> as Counted16) -> ();
    }

    pub(crate) trait IRemUnknown2: IRemUnknown = "00000143-0000-0000-c000-000000000046" {
        6 fn query2(ipid: Guid, iids: Vec<Guid> as Counted16) -> (results: Vec<Hresult>, pointers: Vec<Pointer>);
    }
}
