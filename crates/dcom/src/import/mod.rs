//! Calls objects elsewhere: resolving their exporter, logging in, pinging and releasing.

mod endpoint;
mod pinger;
mod proxy;
mod remote;

use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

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
    /// Only its address matters; the port comes from the reference.
    pub peer: SocketAddr,
    /// Calls leave from the address that the peer knows.
    pub local: SocketAddr,
    /// The hosts that a reference may name instead of the peer.
    pub other_hosts: Vec<String>,
    pub credentials: Arc<Credentials>,
    /// The least level; the exporter's hint may raise it.
    pub level: Level,
    pub login_required: bool,
    pub timeout: Duration,
    pub ping_period: Duration,
    pub max_message: usize,
}
