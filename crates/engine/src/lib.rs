//! Between drivers and fronts: the address space, the shelf and its cache, subscriptions, jobs and
//! alarms. It knows no protocol.
//!
//! This crate is internal to tagwire: its API may change in any release.

pub mod alarm;
mod allowance;
mod driver;
mod engine;
mod feed;
mod item;
mod origin;
mod properties;
mod rate;
mod read;
mod reconfigure;
mod scan;
mod shelf;
mod space;
mod subscription;
mod ticker;
mod users;
mod write;

pub use allowance::Allowance;
pub use driver::{Catalog, Driver, Found, OtherServer, Shown, Source, Tag, TagIndex};
pub use engine::{DEFAULT_JOB_TIMEOUT, Engine};
pub use feed::Feed;
pub use item::Item;
pub use rate::Rate;
pub use space::*;
pub use subscription::*;
pub use ticker::Ticker;
pub use users::{Actor, Grant, User, Users};
pub use write::*;
