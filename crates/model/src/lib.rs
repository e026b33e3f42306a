//! Values, quality, time, result codes, conversions and filter patterns. No I/O.
//!
//! This crate is internal to tagwire: its API may change in any release.

mod access;
mod code;
mod convert;
mod decimal;
pub mod event;
mod info;
mod pattern;
mod place;
mod quality;
mod sample;
mod shape;
mod time;
mod value;
mod var_type;
mod vqt;

pub use access::{Access, Role, Secret};
pub use code::Hresult;
pub use decimal::Decimal;
pub use info::{Eu, ItemInfo, Property};
pub use pattern::{Pattern, PatternError};
pub use place::{Child, Listing, Place};
pub use quality::Quality;
pub use sample::Sample;
pub use shape::Shape;
pub use time::{OleDate, Timestamp};
pub use value::{Array, Bound, Text, Value};
pub use var_type::VarType;
pub use vqt::Vqt;
