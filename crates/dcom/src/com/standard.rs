//! COM's standard interfaces.

use tagwire_model::Text;

use super::{Interface, Pointer};
use crate::ndr::Fetched;
use crate::{Guid, guid, interface, ndr_struct};

/// The interface that every object has. It has no methods on the wire.
pub const IUNKNOWN: Guid = guid("00000000-0000-0000-c000-000000000046");

/// The ids of the interfaces in this module.
pub const INTERFACES: [Guid; 9] = [
    IUNKNOWN,
    <dyn IClassFactory>::IID,
    <dyn IConnectionPointContainer>::IID,
    <dyn IConnectionPoint>::IID,
    <dyn IEnumString>::IID,
    <dyn IEnumUnknown>::IID,
    <dyn IEnumGUID>::IID,
    <dyn IEnumConnectionPoints>::IID,
    <dyn IEnumConnections>::IID,
];

ndr_struct! {
    /// A sink that is connected to a connection point.
    pub struct ConnectData {
        /// The sink.
        sink: Pointer,
        /// What `advise` returned for it.
        cookie: u32,
    }
}

interface! {
    /// Makes the objects of one class.
    pub trait IClassFactory = "00000001-0000-0000-c000-000000000046" {
        /// Makes an object.
        3 fn create_instance(iid: Guid) -> (object: Pointer);
        /// Keeps the server's process running.
        4 fn lock_server(lock: bool) -> ();
    }

    /// An object that can call its clients back.
    pub trait IConnectionPointContainer = "b196b284-bab4-101a-b69c-00aa00341d07" {
        /// Lists the connection points.
        3 fn enum_connection_points() -> (enumerator: Pointer);
        /// The connection point for a callback interface.
        4 fn find_connection_point(iid: Guid) -> (point: Pointer);
    }

    /// Where sinks for one callback interface connect.
    pub trait IConnectionPoint = "b196b286-bab4-101a-b69c-00aa00341d07" {
        /// The callback interface.
        3 fn get_connection_interface() -> (iid: Guid);
        /// The object that calls back.
        4 fn get_connection_point_container() -> (container: Pointer);
        /// Connects a sink.
        5 fn advise(sink: Pointer) -> (cookie: u32);
        /// Disconnects one.
        6 fn unadvise(cookie: u32) -> ();
        /// Lists the connected sinks.
        7 fn enum_connections() -> (enumerator: Pointer);
    }
}

crate::enumerators! {
    /// Lists strings.
    pub trait IEnumString = "00000101-0000-0000-c000-000000000046" of Text as Fetched<Text>;
    /// Lists objects.
    pub trait IEnumUnknown = "00000100-0000-0000-c000-000000000046" of Pointer as Fetched<Pointer>;
    /// Lists GUIDs.
    pub trait IEnumGUID = "0002e000-0000-0000-c000-000000000046" of Guid as Fetched<Guid>;
    /// Lists connection points.
    pub trait IEnumConnectionPoints = "b196b285-bab4-101a-b69c-00aa00341d07" of Pointer as Fetched<Pointer>;
    /// Lists sinks.
    pub trait IEnumConnections = "b196b287-bab4-101a-b69c-00aa00341d07" of ConnectData as Fetched<ConnectData>;
}
