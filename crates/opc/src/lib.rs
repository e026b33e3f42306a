//! The OPC Classic interfaces as Rust traits and types, with their marshalling. No behaviour.
//!
//! This crate is internal to tagwire: its API may change in any release.

pub mod common;
pub mod da;

use tagwire_dcom::Guid;
use tagwire_dcom::com::Interface;

/// The ids of the interfaces that a client's sinks have.
pub const SINK_INTERFACES: [Guid; 2] =
    [<dyn common::IOPCShutdown>::IID, <dyn da::IOPCDataCallback>::IID];

/// The ids of the interfaces that a server's objects have.
pub const SERVER_INTERFACES: [Guid; 12] = [
    <dyn common::IOPCCommon>::IID,
    <dyn common::IOPCServerList>::IID,
    <dyn common::IOPCServerList2>::IID,
    <dyn common::IOPCEnumGUID>::IID,
    <dyn da::IOPCServer>::IID,
    <dyn da::IOPCBrowseServerAddressSpace>::IID,
    <dyn da::IOPCItemProperties>::IID,
    <dyn da::IOPCGroupStateMgt>::IID,
    <dyn da::IOPCItemMgt>::IID,
    <dyn da::IOPCSyncIO>::IID,
    <dyn da::IOPCAsyncIO2>::IID,
    <dyn da::IEnumOPCItemAttributes>::IID,
];
