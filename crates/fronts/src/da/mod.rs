//! An OPC DA server of versions 1.0, 2.05a and 3.0: the objects that its clients hold, over the engine.

mod browse;
mod group;
mod item_io;
mod pages;
mod persist;
mod properties;
mod public;
mod server;
mod session;

use std::sync::Arc;

use tagwire_dcom::com::Object;
use tagwire_dcom::{Outcome, reply};
use tagwire_engine::{Actor, Engine};
use tagwire_model::{Hresult, Sample, Timestamp};
use tagwire_opc::da::Columns;

pub use self::persist::{ConfigFiles, FileError};
pub use self::public::{PublicGroup, PublicGroups};
use crate::common::{MAX_ENTRIES, check_count, codes_reply, entries_reply};
use crate::connection::Numbers;
use crate::shutdown::Listeners;

/// What one client, which is one server object, may hold.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Limits {
    /// Groups.
    pub max_groups: usize,
    /// Items, in all its groups together.
    pub max_items: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { max_groups: 10_000, max_items: 2_000_000 }
    }
}

/// What the server has from its configuration, and keeps when the front is restarted.
#[derive(Clone, Default)]
pub struct Context {
    /// The groups that all clients share.
    pub public: Arc<PublicGroups>,
    /// `None` for a server that runs from no file.
    pub files: Option<Arc<dyn ConfigFiles>>,
}

/// What all clients share.
pub struct Front {
    engine: Arc<Engine>,
    limits: Limits,
    started: Timestamp,
    context: Context,
    cookies: Numbers,
    listeners: Arc<Listeners>,
}

impl Front {
    /// A server with no clients yet.
    pub fn new(engine: Arc<Engine>, limits: Limits, context: Context) -> Arc<Self> {
        Arc::new(Self {
            engine,
            limits,
            started: Timestamp::now(),
            context,
            cookies: Numbers::default(),
            listeners: Arc::default(),
        })
    }

    /// The server object for a new client.
    pub fn connect(self: &Arc<Self>, actor: Actor) -> Arc<dyn Object> {
        server::Server::new(self.clone(), actor)
    }

    /// Sends every client that asked for it a shutdown request, and gives them a moment to leave.
    pub async fn announce_shutdown(&self, reason: &str) {
        self.listeners.announce(reason).await;
    }
}

/// The reply of a read with ages.
fn columns_reply(samples: Vec<Sample>) -> Outcome<Columns> {
    let split = |Sample { value, time, quality, error }| (value, quality, time, error);
    let (values, qualities, times, codes): (_, _, _, Vec<_>) =
        samples.into_iter().map(split).collect();
    reply(Hresult::summary(&codes), (Some(values), Some(qualities), Some(times), Some(codes)))
}
