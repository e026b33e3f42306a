//! An async client for OPC DA and for OPC Alarms and Events that speaks DCOM itself, so it needs no Windows. It runs on tokio.
//!
//! ```no_run
//! use tagwire_client::{Client, Options, SubscribeOptions};
//!
//! # async fn example() -> Result<(), tagwire_client::Error> {
//! let options = Options::new().login(r"PLANT\opc", "secret");
//! let client = Client::connect("opcda://dcs1/Vendor.Server.1", &options).await?;
//!
//! for reading in client.read(["Tank.Level", "Tank.Flow"]).await? {
//!     println!("{:?}", reading?.value);
//! }
//! client.write_one("Tank.Setpoint", 55.0).await?;
//!
//! let mut subscription = client.subscribe(["Tank.Level"], &SubscribeOptions::new());
//! while let Some(changes) = subscription.next().await {
//!     for change in changes {
//!         println!("{}: {:?}", change.item, change.reading);
//!     }
//! }
//! # Ok(()) }
//! ```
//!
//! A client reconnects by itself. While its server is lost, calls fail at once and subscriptions give
//! bad quality. A write is never repeated. Warnings, such as a fall back to polling, go to `tracing`.
//!
//! For alarms there is [`EventClient`].

mod client;
mod error;
mod events;
mod options;
mod records;
mod subscription;
mod value;

pub use client::{Client, Reader, event_servers, resolve, servers};
pub use error::{Error, ErrorKind};
pub use events::{Condition, Event, EventClient, EventKind, Events};
pub use options::{Options, Protection, SubscribeOptions};
pub use records::{Entry, Item, ItemInfo, Property, Quality, Reading, ServerInfo, Status};
pub use subscription::{Change, Subscription};
pub use value::Value;
