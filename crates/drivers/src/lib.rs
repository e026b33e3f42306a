//! The sources of data: a module for each driver.
//!
//! This crate is internal to tagwire: its API may change in any release.

pub mod memory;
pub mod opcda;
pub mod simulator;
