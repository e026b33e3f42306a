//! One port of a peer: its connections, and whether they log in.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::pin::pin;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::Mutex;
use tagwire_model::Hresult;
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout_at};

use tracing::{debug, warn};

use super::{Route, Side};
use crate::auth::{Level, Provider};
use crate::com::{Bindings, RESOLVER_PORT, split_port};
use crate::rpc::{Connection, Security};
use crate::{Error, Fate, Guid};

/// Calls to one process at once. Each needs a connection of its own.
const MAX_CONNECTIONS: usize = 32;

/// The ways in which peers show that they did not take a login.
const LOGIN_FAILURES: [Hresult; 5] = [
    Hresult::E_ACCESSDENIED,
    Hresult::RPC_S_SEC_PKG_ERROR,
    Hresult::RPC_S_PROTOCOL_ERROR,
    Hresult::RPC_S_CALL_FAILED,
    Hresult::RPC_X_BAD_STUB_DATA,
];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    /// Carries no data, is seldom called, and may always go without a login.
    Resolver,
    Objects,
}

pub(super) struct Call {
    pub interface: Guid,
    pub opnum: u16,
    pub object: Option<Guid>,
    pub stub: Vec<u8>,
    /// Once the request is sent, wait for as long as the connection lives.
    pub patient: bool,
}

pub(super) struct Endpoint {
    route: Arc<Route>,
    purpose: Purpose,
    address: Address,
    /// `None` if the peer offers no login that we have.
    security: Option<Security>,
    /// Whether calls log in. Decided by the first that succeeds, and never weakened afterwards.
    logs_in: OnceLock<bool>,
    idle: Mutex<Vec<Connection>>,
    slots: Semaphore,
}

/// Where to dial.
pub(super) struct Address {
    /// `None` is the peer's own address.
    pub host: Option<String>,
    pub port: u16,
}

impl Address {
    /// Takes only the port from `bindings`, unless they name a host that the route allows. This
    /// keeps a peer from aiming us at others, and works behind NAT and without DNS.
    pub fn from(bindings: &Bindings, route: &Route, purpose: Purpose) -> Result<Self, Error> {
        let addresses = || bindings.addresses.iter().map(|address| split_port(address));
        let is_peer = |host: &str| host.parse::<IpAddr>().is_ok_and(|ip| ip == route.peer.ip());
        let is_allowed = |host: &str| match &route.side {
            Side::Server { other_hosts, .. } => {
                other_hosts.iter().any(|other| other.eq_ignore_ascii_case(host))
            }
            Side::Client => false,
        };
        let chosen = addresses()
            .find(|(host, _)| is_peer(host) || is_allowed(host))
            .or_else(|| addresses().next());
        let (host, port) = match chosen {
            Some((host, Some(port))) => (host, port),
            Some((host, None)) if purpose == Purpose::Resolver => (host, RESOLVER_PORT),
            _ => {
                let problem = format!("the peer names no TCP port, only {:?}", bindings.addresses);
                return Err(
                    Error::new(Hresult::RPC_S_SERVER_UNAVAILABLE, problem).with_fate(Fate::NotRun)
                );
            }
        };
        Ok(Self { host: (is_allowed(host) && !is_peer(host)).then(|| host.to_owned()), port })
    }
}

impl Endpoint {
    pub fn new(
        route: &Arc<Route>,
        purpose: Purpose,
        address: Address,
        providers: &[Provider],
        hint: Level,
    ) -> Self {
        let level = match route.level.max(hint) {
            Level::Call | Level::Packet => Level::Integrity,
            level => level,
        };
        let may_go_without = purpose == Purpose::Resolver
            || matches!(route.side, Side::Server { login_required: false, .. });
        let offered =
            [Provider::Ntlm, Provider::Spnego].into_iter().find(|p| providers.contains(p));
        let provider = offered.or((!may_go_without).then_some(Provider::Ntlm));
        let security = provider.zip(route.credentials.clone());
        Self {
            route: route.clone(),
            purpose,
            address,
            logs_in: if may_go_without { OnceLock::new() } else { security.is_some().into() },
            security: security.map(|(provider, credentials)| Security {
                credentials,
                provider,
                level,
            }),
            idle: Mutex::default(),
            slots: Semaphore::new(MAX_CONNECTIONS),
        }
    }

    pub fn port(&self) -> u16 {
        self.address.port
    }

    /// Makes a call within the route's time limit. The first call may be made twice, with and
    /// without a login, so it must be one that does no harm when repeated.
    pub async fn call(&self, call: Call) -> Result<Vec<u8>, Error> {
        let deadline = Instant::now() + self.route.timeout;
        let attempt = async {
            let slot = self.within(deadline, async { Ok(self.slots.acquire().await) }).await;
            let _slot = slot.map_err(|error| error.with_fate(Fate::NotRun))?;
            match self.logs_in.get() {
                Some(logs_in) => self.exchange(&call, *logs_in, deadline).await,
                None => self.first_call(&call, deadline).await,
            }
        };
        attempt.await.map_err(|error| error.during(self))
    }

    async fn within<T>(
        &self,
        deadline: Instant,
        step: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        let late = || {
            Error::new(Hresult::RPC_E_TIMEOUT, format!("no answer within {:?}", self.route.timeout))
        };
        timeout_at(deadline, step).await.unwrap_or_else(|_| Err(late()))
    }

    async fn first_call(&self, call: &Call, deadline: Instant) -> Result<Vec<u8>, Error> {
        let mut reason = "it offers no NTLM".to_owned();
        if let Some(security) = &self.security {
            // A resolver that ignores the handshake must leave time for the second try.
            let is_resolver = self.purpose == Purpose::Resolver;
            let spare = if is_resolver { self.route.timeout / 2 } else { Duration::ZERO };
            reason = match self.exchange(call, true, deadline - spare).await {
                Err(error) if is_resolver && error.code == Hresult::RPC_E_TIMEOUT => {
                    "it does not answer a login".into()
                }
                Err(error) if LOGIN_FAILURES.contains(&error.code) => {
                    format!("the login as {:?} failed: {error}", security.credentials)
                }
                result => return result,
            };
        }
        let response = self.exchange(call, false, deadline).await;
        let response =
            response.map_err(|error| error.during(format_args!("{reason}; then with no login")))?;
        match self.purpose {
            Purpose::Resolver => debug!("the resolver at {self} is called with no login: {reason}"),
            Purpose::Objects => warn!(
                "calling back {self} without a login, so values travel unprotected: {reason}. \
                 Create the account there, set callback_user, or forbid this with callback_auth"
            ),
        }
        Ok(response)
    }

    async fn exchange(
        &self,
        call: &Call,
        log_in: bool,
        deadline: Instant,
    ) -> Result<Vec<u8>, Error> {
        let sent = self.send(call, log_in, deadline).await;
        let mut connection = sent.map_err(|error| error.with_fate(Fate::NotRun))?;
        let response = {
            let mut response = pin!(connection.response(self.route.max_message));
            match self.within(deadline, &mut response).await {
                Err(error)
                    if call.patient
                        && error.code == Hresult::RPC_E_TIMEOUT
                        && Instant::now() >= deadline =>
                {
                    warn!(
                        "{self} is slow over a callback, and gets no further one for its group meanwhile: {error}"
                    );
                    response.await
                }
                result => result,
            }
        };
        let response = response.map_err(|error| match error.fate {
            Fate::NotRun => error,
            _ => error.with_fate(Fate::Unknown),
        })?;
        if *self.logs_in.get_or_init(|| log_in) == log_in && self.purpose == Purpose::Objects {
            self.idle.lock().push(connection);
        }
        Ok(response)
    }

    async fn send(
        &self,
        call: &Call,
        log_in: bool,
        deadline: Instant,
    ) -> Result<Connection, Error> {
        let pooled = std::iter::from_fn(|| self.idle.lock().pop()).find(Connection::is_usable);
        let security = self.security.as_ref().filter(|_| log_in);
        let mut connection = match pooled {
            Some(connection) => connection,
            None => {
                let stream = self.dial(deadline).await?;
                self.within(deadline, Connection::open(stream, call.interface, security)).await?
            }
        };
        self.within(
            deadline,
            connection.request(call.interface, call.opnum, call.object, &call.stub),
        )
        .await?;
        Ok(connection)
    }

    async fn dial(&self, deadline: Instant) -> Result<TcpStream, Error> {
        let connect = async {
            if let Some(host) = &self.address.host {
                return TcpStream::connect((host.as_str(), self.address.port)).await;
            }
            let (mut from, mut to) = (self.route.local, self.route.peer);
            from.set_port(0);
            to.set_port(self.address.port);
            let socket = if to.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
            socket.bind(from)?;
            socket.connect(to).await
        };
        timeout_at(deadline, connect).await.unwrap_or_else(|late| Err(late.into())).map_err(
            |error| {
                Error::new(Hresult::RPC_S_SERVER_UNAVAILABLE, format!("cannot connect: {error}"))
            },
        )
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.address.host {
            Some(host) => write!(f, "{host}:{}", self.address.port),
            None => write!(f, "{}", SocketAddr::new(self.route.peer.ip(), self.address.port)),
        }
    }
}
