//! Calls objects elsewhere: resolving their exporter, logging in, pinging and releasing.

mod endpoint;
mod finish;
mod host;
mod pinger;
mod proxy;
mod remote;

use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

pub use finish::{abandonable, finishing};
pub use host::{Activated, Host, HostOptions};
pub(crate) use proxy::Imported;
pub use proxy::Proxy;
pub(crate) use remote::Remotes;

use crate::Error;
use crate::auth::{Credentials, Level};

/// A call under way. Boxed, because rustc cannot prove a future `Send` that is generic over `dyn I`.
pub type Pending<'a, T> = Pin<Box<dyn Future<Output = Result<T, Error>> + Send + 'a>>;

/// How to reach the objects of the peer that handed over a reference.
#[derive(Clone, Debug)]
pub(crate) struct Route {
    /// For a client, the resolver that it was told to use. For a server, only the address matters.
    pub peer: SocketAddr,
    /// Calls leave from the address that the peer knows.
    pub local: SocketAddr,
    pub side: Side,
    pub credentials: Option<Arc<Credentials>>,
    /// The least level; the exporter's hint may raise it.
    pub level: Level,
    pub timeout: Duration,
    pub ping_period: Duration,
    pub max_message: usize,
}

/// Who is calling.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Side {
    Client,
    /// A server that calls a client back.
    Server {
        /// The hosts that a reference may name instead of the peer.
        other_hosts: Vec<String>,
        login_required: bool,
    },
}
