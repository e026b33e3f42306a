//! The engine on virtual time, with a device that the tests control.
#![allow(clippy::unwrap_used)]

mod device;
mod jobs;
mod reconfiguring;
mod shelf;
mod space;
mod subscriptions;
