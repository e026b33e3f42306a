//! The shared memory of the Custom Interface Driver, as both the driver and an application see it.
//!
//! This crate is internal to tagwire: its API may change in any release.

mod form;
mod register;
mod shared;
mod view;

pub use form::Form;
pub use register::{Data, Direction, Fault, HEADER, Outcome, initial_bytes, status};
pub use shared::{Changes, Guard, Shared, check_name};
pub use view::{Store, View};

/// The most bytes that the memory may have.
pub const MAX_SIZE: u64 = 1 << 31;
