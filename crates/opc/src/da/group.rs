//! The interfaces of a group, and of the sink that it calls.

use tagwire_dcom::com::Pointer;
use tagwire_dcom::ndr::{Counted, Fetched, Listed, Ndr, Reader, SameCount, Writer};
use tagwire_dcom::{Error, Guid, enumerators, interface, ndr_struct};
use tagwire_model::{Hresult, Quality, Text, Timestamp, Value, VarType};

use super::{Codes, DataSource, EuKind};

ndr_struct! {
    /// An item that a client wants in a group.
    pub struct ItemDefinition {
        /// The way to the device, if the server lets clients choose.
        access_path: Text,
        /// The item's id.
        id: Text,
        /// Whether to sample it.
        active: bool,
        /// The client's name for it in callbacks.
        client_handle: u32,
        /// A hint that the server gave earlier.
        blob: Listed<u8>,
        /// The type in which to deliver it; `EMPTY` for its own.
        requested_type: VarType,
        /// Zero.
        reserved: u16,
    }

    /// What the server says of an item that was added or validated.
    pub struct ItemResult {
        /// The server's name for it in later calls.
        handle: u32,
        /// Its own type.
        canonical_type: VarType,
        /// Its access rights.
        rights: u32,
        /// A hint for the next time that it is added.
        blob: Listed<u8>,
    }

    /// One entry of a synchronous read.
    pub struct ItemState {
        /// The client's name for the item.
        client_handle: u32,
        /// When the value was last known to hold.
        time: Timestamp,
        /// Its quality.
        quality: Quality,
        /// The value.
        value: Value,
    }

    /// Everything about one item of a group.
    pub struct ItemAttributes {
        /// The way to the device.
        access_path: Text,
        /// The item's id.
        id: Text,
        /// Whether it is sampled.
        active: bool,
        /// The client's name for it.
        client_handle: u32,
        /// The server's.
        handle: u32,
        /// Its access rights.
        rights: u32,
        /// A hint for the next time that it is added.
        blob: Listed<u8>,
        /// The type in which it is delivered.
        requested_type: VarType,
        /// Its own type.
        canonical_type: VarType,
        /// What `eu_info` holds.
        eu_kind: EuKind,
        /// Its range, the names of its states, or nothing.
        eu_info: Value,
    }
}

/// What [`IEnumOPCItemAttributes::next`] gives: unlike other enumerators, a pointer to an array, then its count.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct AttributeBatch(pub Option<Vec<ItemAttributes>>);

impl From<Fetched<ItemAttributes>> for AttributeBatch {
    fn from(fetched: Fetched<ItemAttributes>) -> Self {
        Self(Some(fetched.items).filter(|items| !items.is_empty()))
    }
}

impl Ndr for AttributeBatch {
    fn put(&self, w: &mut Writer<'_>) {
        w.whole(&self.0);
        w.length(self.0.as_ref().map_or(0, Vec::len));
    }

    fn get(r: &mut Reader<'_>) -> Result<Self, Error> {
        let items = r.whole()?;
        r.length().map(|_| Self(items))
    }
}

enumerators! {
    /// Lists the items of a group.
    pub trait IEnumOPCItemAttributes = "39c13a55-011e-11d0-9675-0020afd8adb3" of ItemAttributes as AttributeBatch;
}

interface! {
    /// A group's own settings.
    pub trait IOPCGroupStateMgt = "39c13a50-011e-11d0-9675-0020afd8adb3" {
        /// The settings.
        3 fn state() -> (
            rate: u32, active: bool, name: Text, time_bias: i32, deadband: f32, locale: u32,
            client_handle: u32, handle: u32,
        );
        /// Changes those that are given.
        4 fn set_state(
            rate: Option<u32>, active: Option<bool>, time_bias: Option<i32>, deadband: Option<f32>,
            locale: Option<u32>, client_handle: Option<u32>,
        ) -> (revised_rate: u32);
        /// Renames the group.
        5 fn set_name(name: String) -> ();
        /// Makes an inactive copy of the group.
        6 fn clone_group(name: String, iid: Guid) -> (group: Pointer);
    }

    /// A group's items.
    pub trait IOPCItemMgt = "39c13a54-011e-11d0-9675-0020afd8adb3" {
        /// Adds items.
        3 fn add_items(items: Vec<ItemDefinition> as Counted) -> (results: Option<Vec<ItemResult>>, codes: Codes);
        /// Says whether items could be added.
        4 fn validate_items(items: Vec<ItemDefinition> as Counted, update_blobs: bool)
            -> (results: Option<Vec<ItemResult>>, codes: Codes);
        /// Removes items.
        5 fn remove_items(handles: Vec<u32> as Counted) -> (codes: Codes);
        /// Starts or stops sampling items.
        6 fn set_active(handles: Vec<u32> as Counted, active: bool) -> (codes: Codes);
        /// Changes the client's names for items.
        7 fn set_client_handles(handles: Vec<u32> as Counted, client_handles: Vec<u32> as SameCount) -> (codes: Codes);
        /// Changes the types in which items are delivered.
        8 fn set_types(handles: Vec<u32> as Counted, types: Vec<VarType> as SameCount) -> (codes: Codes);
        /// Lists the items, as `IEnumOPCItemAttributes`.
        9 fn items(iid: Guid) -> (enumerator: Pointer);
    }

    /// Reads and writes that return when they are done.
    pub trait IOPCSyncIO = "39c13a52-011e-11d0-9675-0020afd8adb3" {
        /// Reads items.
        3 fn read(source: DataSource, handles: Vec<u32> as Counted) -> (states: Option<Vec<ItemState>>, codes: Codes);
        /// Writes items.
        4 fn write(handles: Vec<u32> as Counted, values: Vec<Value> as SameCount) -> (codes: Codes);
    }

    /// Reads and writes that end in a callback.
    pub trait IOPCAsyncIO2 = "39c13a71-011e-11d0-9675-0020afd8adb3" {
        /// Starts a read from the device.
        3 fn read(handles: Vec<u32> as Counted, transaction: u32) -> (cancel_id: u32, codes: Codes);
        /// Starts a write.
        4 fn write(handles: Vec<u32> as Counted, values: Vec<Value> as SameCount, transaction: u32)
            -> (cancel_id: u32, codes: Codes);
        /// Has all active items sent, changed or not.
        5 fn refresh(source: DataSource, transaction: u32) -> (cancel_id: u32);
        /// Calls off one of the above.
        6 fn cancel(cancel_id: u32) -> ();
        /// Allows or holds back the callbacks that were not asked for.
        7 fn set_enabled(enabled: bool) -> ();
        /// Whether they are allowed.
        8 fn enabled() -> (enabled: bool);
    }

    /// A client's sink for a group's values and completions. It names the group and the items by
    /// the client's handles. The summaries are `S_OK` if all qualities are good, or all codes `S_OK`.
    pub trait IOPCDataCallback = "39c13a70-011e-11d0-9675-0020afd8adb3" {
        /// Changed values, with transaction 0, or the values of a refresh.
        3 fn on_data_change(
            transaction: u32, group: u32, quality_summary: Hresult, code_summary: Hresult,
            items: Vec<u32> as Counted, values: Vec<Value> as SameCount, qualities: Vec<Quality> as SameCount,
            times: Vec<Timestamp> as SameCount, codes: Vec<Hresult> as SameCount,
        ) -> ();
        /// The end of a read.
        4 fn on_read_complete(
            transaction: u32, group: u32, quality_summary: Hresult, code_summary: Hresult,
            items: Vec<u32> as Counted, values: Vec<Value> as SameCount, qualities: Vec<Quality> as SameCount,
            times: Vec<Timestamp> as SameCount, codes: Vec<Hresult> as SameCount,
        ) -> ();
        /// The end of a write.
        5 fn on_write_complete(
            transaction: u32, group: u32, code_summary: Hresult,
            items: Vec<u32> as Counted, codes: Vec<Hresult> as SameCount,
        ) -> ();
        /// The end of a transaction that was called off.
        6 fn on_cancel_complete(transaction: u32, group: u32) -> ();
    }
}
