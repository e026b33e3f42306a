//! What DA 1.0 has and 3.0 dropped: calls that end in a stream, and public groups.

use tagwire_dcom::com::Pointer;
use tagwire_dcom::ndr::{Counted, SameCount};
use tagwire_dcom::{Guid, interface};
use tagwire_model::Value;

use super::{Codes, DataSource};

interface! {
    /// Reads and writes that end in a stream to the sink that `IDataObject` gave this `cookie`.
    pub trait IOPCAsyncIO = "39c13a53-011e-11d0-9675-0020afd8adb3" {
        /// Starts a read.
        3 fn read(cookie: u32, source: DataSource, handles: Vec<u32> as Counted) -> (transaction: u32, codes: Codes);
        /// Starts a write.
        4 fn write(cookie: u32, handles: Vec<u32> as Counted, values: Vec<Value> as SameCount)
            -> (transaction: u32, codes: Codes);
        /// Has all active items sent, changed or not.
        5 fn refresh(cookie: u32, source: DataSource) -> (transaction: u32);
        /// Calls off one of the above.
        6 fn cancel(transaction: u32) -> ();
    }

    /// Finds and removes the groups that all clients share.
    pub trait IOPCServerPublicGroups = "39c13a4e-011e-11d0-9675-0020afd8adb3" {
        /// Attaches to one.
        3 fn public_group(name: String, iid: Guid) -> (group: Pointer);
        /// Removes one, for all clients.
        4 fn remove_public_group(handle: u32, force: bool) -> ();
    }

    /// Shares a group.
    pub trait IOPCPublicGroupStateMgt = "39c13a51-011e-11d0-9675-0020afd8adb3" {
        /// Whether it is shared.
        3 fn is_public() -> (public: bool);
        /// Shares it for good.
        4 fn move_to_public() -> ();
    }
}
