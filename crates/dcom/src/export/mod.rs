//! Serves objects. Activation, the resolver and the objects themselves share one port.

mod activator;
mod lease;
mod management;
mod ping_sets;
mod rem_unknown;
mod resolver;
mod scope;
mod sinks;
mod table;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tagwire_model::Hresult;
use tokio::net::TcpListener;
use tracing::info;

pub(crate) use self::lease::Lease;
use self::management::IManagement;
use self::ping_sets::PingSets;
use self::scope::Scope;
pub use self::sinks::{Offer, SinkOptions, Sinks};
use self::table::{Owner, Table};
use crate::auth::{Accounts, Credentials, Level, Login};
use crate::com::plumbing::{
    IObjectExporter, IRemUnknown, IRemUnknown2, IRemoteActivation, ISystemActivator,
};
use crate::com::{Interface, Object, standard};
use crate::import::Remotes;
use crate::rpc::{self, Caller, Request, Syntax};
use crate::{Error, Guid, random};

/// Enough for the largest ping, and all that someone with no login can make the server hold.
const MAX_MESSAGE_WITHOUT_LOGIN: usize = 1 << 20;
const MAX_OBJECTS_WITHOUT_LOGIN: usize = 1024;

/// A class that clients can activate.
#[derive(Clone)]
pub struct Class {
    /// Its id.
    pub clsid: Guid,
    /// Whether callers with no login, or too low a level, may use it.
    pub open: bool,
    /// Makes an object for a caller who has been admitted.
    pub create: Create,
}

/// Makes an object.
pub type Create = Arc<dyn Fn(&Caller) -> Result<Arc<dyn Object>, Hresult> + Send + Sync>;

/// How a server behaves.
#[derive(Clone, Debug, PartialEq)]
pub struct Options {
    /// The lowest level at which users may call.
    pub min_level: Level,
    /// The host, and perhaps the port, to give out in place of those that the client reached.
    pub advertise: Option<(String, Option<u16>)>,
    /// How long an object lives after it was last pinged or called.
    pub ping_timeout: Duration,
    /// The largest request or callback response, in bytes.
    pub max_message: usize,
    /// The most connections at once.
    pub max_connections: usize,
    /// The most objects that one user's clients may hold.
    pub max_objects: usize,
    /// How clients are called back.
    pub callbacks: Callbacks,
}

/// How a server calls the objects that clients hand it.
#[derive(Clone, Debug, PartialEq)]
pub struct Callbacks {
    /// Whom to log in as, in place of the calling user.
    pub credentials: Option<Credentials>,
    /// Never call an object without a login.
    pub login_required: bool,
    /// The hosts that a client may name besides its own address.
    pub hosts: Vec<String>,
    /// The longest wait for one call.
    pub timeout: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            min_level: Level::Integrity,
            advertise: None,
            // Three of the protocol's two-minute ping periods.
            ping_timeout: Duration::from_secs(360),
            max_message: 64 << 20,
            max_connections: 4096,
            max_objects: 100_000,
            callbacks: Callbacks {
                credentials: None,
                login_required: false,
                hosts: Vec::new(),
                timeout: Duration::from_secs(10),
            },
        }
    }
}

/// What clients know as one exporter.
#[derive(Clone, Copy)]
struct Apartment {
    oxid: u64,
    rem_unknown: Guid,
    /// The least level at which its objects answer.
    floor: Level,
}

impl Apartment {
    fn new(floor: Level) -> Self {
        Self { oxid: random::id(), rem_unknown: random::guid(), floor }
    }
}

/// A DCOM server: one object exporter with its resolver and activator.
pub struct Exporter {
    rpc: rpc::Settings,
    options: Options,
    host_name: String,
    classes: Vec<Class>,
    /// Peers keep one authentication hint for each OXID, so each level needs its own.
    apartments: [Apartment; 4],
    /// It holds a client's sinks, and only the server that they were given to reaches it.
    of_sinks: bool,
    was_called: AtomicBool,
    table: Mutex<Table>,
    ping_sets: Mutex<PingSets>,
    remotes: Arc<Remotes>,
}

impl Exporter {
    /// `interfaces` are those of the classes' objects, besides COM's standard ones.
    pub fn new(
        options: Options,
        accounts: Accounts,
        classes: Vec<Class>,
        interfaces: &[Guid],
    ) -> Arc<Self> {
        Arc::new(Self::build(options, accounts, classes, interfaces))
    }

    fn build(
        options: Options,
        accounts: Accounts,
        classes: Vec<Class>,
        interfaces: &[Guid],
    ) -> Self {
        let own = [
            <dyn IObjectExporter>::IID,
            <dyn IRemoteActivation>::IID,
            <dyn ISystemActivator>::IID,
            <dyn IRemUnknown>::IID,
            <dyn IRemUnknown2>::IID,
        ];
        let all = own.iter().chain(&standard::INTERFACES).chain(interfaces);
        let host_name = accounts.host_name().to_owned();
        let rpc = rpc::Settings {
            accounts,
            interfaces: all
                .map(|&id| Syntax { id, version: 0 })
                .chain([management::SYNTAX])
                .collect(),
            is_open: |id| id == <dyn IObjectExporter>::IID,
            max_message: options.max_message,
            max_message_without_login: options.max_message.min(MAX_MESSAGE_WITHOUT_LOGIN),
            // j-Interop pings every four minutes on one connection, and never opens another.
            idle_limit: options.ping_timeout.max(Options::default().ping_timeout),
        };
        Self {
            rpc,
            host_name,
            classes,
            apartments: [Level::None, Level::Connect, Level::Integrity, Level::Privacy]
                .map(Apartment::new),
            of_sinks: false,
            was_called: false.into(),
            table: Mutex::new(Table::new(options.max_objects, MAX_OBJECTS_WITHOUT_LOGIN)),
            ping_sets: Mutex::default(),
            remotes: Arc::default(),
            options,
        }
    }

    /// Serves until the future is dropped.
    pub async fn serve(self: Arc<Self>, listener: TcpListener) {
        let listening = rpc::listen(listener, self.options.max_connections, |_| Some(self.clone()));
        tokio::join!(listening, self.collect_garbage());
    }

    /// Makes these the accounts. One that is gone or changed loses its logins and its objects.
    pub fn set_accounts(&self, users: Vec<Credentials>) {
        for user in self.rpc.accounts.replace(users) {
            let objects = self.table.lock().remove_owned_by(&user);
            info!(
                user,
                "the account is removed or changed, so its {} objects are freed",
                objects.len()
            );
        }
    }

    async fn collect_garbage(&self) {
        let timeout = self.options.ping_timeout;
        loop {
            tokio::time::sleep(timeout / 6).await;
            // Dropped after the lock is released, since dropping runs the objects' own code.
            let expired = self.table.lock().remove_expired(timeout);
            if !expired.is_empty() {
                info!(
                    "freed {} objects that were neither pinged nor called for {timeout:?}",
                    expired.len()
                );
            }
            drop(expired);
            self.ping_sets.lock().remove_expired(timeout);
        }
    }

    fn apartment(&self, owner: &Owner) -> Apartment {
        let floor = owner.as_ref().map_or(Level::None, |(_, level)| *level);
        let [.., highest] = self.apartments;
        self.apartments.into_iter().find(|apartment| apartment.floor >= floor).unwrap_or(highest)
    }

    /// The user, if the call has the login and the level that the configuration demands.
    fn admit(&self, caller: &Caller) -> Result<Arc<str>, Error> {
        Self::admit_at(caller, self.options.min_level)
    }

    fn admit_at(caller: &Caller, required: Level) -> Result<Arc<str>, Error> {
        let offered = caller.level;
        match &caller.login {
            Login::Failed(reason) => Err(Error::denied(&**reason)),
            Login::None => Err(Error::denied(format!(
                "no authentication: a login at {required} level is required"
            ))),
            Login::User(who) if who.is_revoked() => Err(Error::denied(format!(
                "{:?} has been removed, or has a new password",
                who.user
            ))),
            Login::User(who) if offered < required => Err(Error::denied(format!(
                "the authentication level of {:?} is too low: offered {offered}, required {required} (min_auth)",
                who.user
            ))),
            Login::User(who) => Ok(who.user.as_str().into()),
        }
    }

    /// An object answers only the user who made it; one made with no login answers anybody.
    fn authorize(&self, caller: &Caller, owner: &Owner) -> Result<(), Error> {
        let Some((owner, level)) = owner else { return Ok(()) };
        match Self::admit_at(caller, *level)? {
            user if user == *owner => Ok(()),
            user => Err(Error::denied(format!(
                "{user:?} called an object that belongs to another user"
            ))),
        }
    }
}

impl rpc::Service for Exporter {
    fn settings(&self) -> &rpc::Settings {
        &self.rpc
    }

    async fn call(self: &Arc<Self>, request: Request) -> Result<Vec<u8>, Error> {
        let Request { caller, interface, opnum, object, stub } = request;
        self.was_called.store(true, Ordering::Relaxed);
        let scope = Arc::new(Scope { exporter: self.clone(), caller });
        match interface {
            <dyn IObjectExporter>::IID => {
                scope.run_plain::<dyn IObjectExporter>(scope.clone(), opnum, stub).await
            }
            <dyn IManagement>::IID => {
                self.admit(&scope.caller)?;
                scope.run_plain::<dyn IManagement>(scope.clone(), opnum, stub).await
            }
            <dyn IRemoteActivation>::IID => {
                scope.run_own::<dyn IRemoteActivation>(scope.clone(), opnum, stub).await
            }
            <dyn ISystemActivator>::IID => {
                scope.run_own::<dyn ISystemActivator>(scope.clone(), opnum, stub).await
            }
            <dyn IRemUnknown>::IID | <dyn IRemUnknown2>::IID
                if self.apartments.iter().any(|a| object == Some(a.rem_unknown)) =>
            {
                scope.run_own::<dyn IRemUnknown2>(scope.clone(), opnum, stub).await
            }
            _ => scope.run_on_object(object.unwrap_or_default(), interface, opnum, stub).await,
        }
    }
}
