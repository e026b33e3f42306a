//! Feed an OPC server from a program of your own, through the Custom Interface Driver.
//!
//! Declare devices and tags, and answer reads and writes. This crate lays out the shared memory, exports
//! the XML that the server's `cid` source reads, and calls your code without holding the lock.
//!
//! ```no_run
#![doc = include_str!("../examples/kettle.rs")]
//! ```

mod application;
mod session;
mod tag;
mod value;
mod xml;

pub use application::{Application, Device, Support};
pub use session::{Handler, Session};
pub use tag::{Tag, TagId, Type};
pub use value::{Fault, Reading, Value};
