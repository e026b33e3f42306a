//! The interfaces of the server object.

use tagwire_dcom::com::Pointer;
use tagwire_dcom::ndr::{Counted, Listed};
use tagwire_dcom::{Guid, interface, ndr_struct};
use tagwire_model::{Hresult, Text, Timestamp, Value, VarType};

use super::{BrowseKind, Codes, Direction, Organization, Scope, ServerState};

ndr_struct! {
    /// How a server is doing, as one client sees it.
    pub struct ServerStatus {
        /// When the server started.
        started: Timestamp,
        /// The server's clock.
        now: Timestamp,
        /// When it last sent this client data.
        last_update: Timestamp,
        /// Its state.
        state: ServerState,
        /// The number of this client's groups.
        groups: u32,
        /// Its load in percent, or all ones if that is unknown.
        bandwidth: u32,
        /// The first part of its version.
        major: u16,
        /// The second.
        minor: u16,
        /// The third.
        build: u16,
        /// The product's name.
        vendor: Text,
    }
}

interface! {
    /// Makes and finds groups.
    pub trait IOPCServer = "39c13a4d-011e-11d0-9675-0020afd8adb3" {
        /// Makes a group. The rate is in ms, the bias in minutes, and the deadband in percent.
        3 fn add_group(
            name: String, active: bool, rate: u32, client_handle: u32,
            time_bias: Option<i32>, deadband: Option<f32>, locale: u32, iid: Guid,
        ) -> (handle: u32, revised_rate: u32, group: Pointer);
        /// What a result code means.
        4 fn error_string(code: Hresult, locale: u32) -> (text: Text);
        /// Finds a group.
        5 fn group_by_name(name: String, iid: Guid) -> (group: Pointer);
        /// How the server is doing.
        6 fn status() -> (status: Option<ServerStatus>);
        /// Removes a group.
        7 fn remove_group(handle: u32, force: bool) -> ();
        /// Lists the groups, as `IEnumString` or `IEnumUnknown`.
        8 fn groups(scope: Scope, iid: Guid) -> (enumerator: Pointer);
    }

    /// Walks the address space from a position that the server object keeps.
    pub trait IOPCBrowseServerAddressSpace = "39c13a4f-011e-11d0-9675-0020afd8adb3" {
        /// Whether the address space is a tree.
        3 fn organization() -> (organization: Organization);
        /// Moves the position.
        4 fn change_position(direction: Direction, target: String) -> ();
        /// An `IEnumString` over what is at the position and passes the filters.
        5 fn list(kind: BrowseKind, pattern: String, of_type: VarType, rights: u32) -> (enumerator: Pointer);
        /// The full id for a name at the position.
        6 fn item_id(name: String) -> (id: Text);
        /// An `IEnumString` over an item's access paths.
        7 fn access_paths(id: String) -> (enumerator: Pointer);
    }

    /// What is known about an item besides its value.
    pub trait IOPCItemProperties = "39c13a72-011e-11d0-9675-0020afd8adb3" {
        /// The properties that an item has.
        3 fn available(id: String)
            -> (properties: Listed<u32>, descriptions: Option<Vec<Text>>, types: Option<Vec<VarType>>);
        /// Their values.
        4 fn values(id: String, properties: Vec<u32> as Counted) -> (values: Option<Vec<Value>>, codes: Codes);
        /// The ids under which they can be added to a group.
        5 fn item_ids(id: String, properties: Vec<u32> as Counted) -> (ids: Option<Vec<Text>>, codes: Codes);
    }
}
