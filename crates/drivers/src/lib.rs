//! The sources of data: a module for each driver.
//!
//! This crate is internal to tagwire: its API may change in any release.

#[cfg(feature = "cid")]
pub mod cid;
pub mod device;
pub mod hart;
pub mod memory;
pub mod modbus;
pub mod opcda;
pub mod simulator;
