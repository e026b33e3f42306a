//! A host as a client sees it: reaching it, and activating its classes.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use tagwire_model::{Hresult, Text};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::endpoint::{Address, Call, Endpoint, Purpose};
use super::remote::{Remotes, ask, invoke, resolver_endpoint};
use super::{Pending, Route, Side};
use crate::auth::{Credentials, Level, Provider};
use crate::com::activation::{self, Reached};
use crate::com::objref::ObjRef;
use crate::com::orpc::Version;
use crate::com::plumbing::{
    ExporterInfo, IObjectExporter, IRemoteActivation, ISystemActivator, TCP,
};
use crate::com::{Import, Method, Pointer};
use crate::{Error, Guid, Reply, random};

/// The first minor version of DCOM that has ISystemActivator.
const SYSTEM_ACTIVATOR_SINCE: u16 = 6;
const MAX_RESPONSE: usize = 256 << 20;

/// How a client calls a host.
#[derive(Clone, Debug)]
pub struct HostOptions {
    /// `None` calls with no login.
    pub credentials: Option<Credentials>,
    /// The least level. A server's hint may raise it.
    pub level: Level,
    /// The longest wait for one call.
    pub timeout: Duration,
    /// How often the objects that are held are pinged.
    pub ping_period: Duration,
}

impl Default for HostOptions {
    fn default() -> Self {
        Self {
            credentials: None,
            level: Level::Integrity,
            timeout: Duration::from_secs(10),
            ping_period: Duration::from_secs(120),
        }
    }
}

/// A host whose resolver port is open. Whatever addresses it advertises, only this one is dialled.
pub struct Host {
    route: Arc<Route>,
    remotes: Arc<Remotes>,
    version: Version,
    providers: Vec<Provider>,
}

/// An object that was just made.
pub struct Activated {
    /// The interface that was asked for.
    pub object: Pointer,
    /// Where it is called. Nothing has been dialled there yet.
    pub address: SocketAddr,
}

impl Host {
    /// Takes the first of a host's addresses that accepts a connection.
    pub async fn reach(addresses: &[SocketAddr], options: &HostOptions) -> io::Result<Self> {
        let (mut failure, patience) =
            (io::ErrorKind::NotFound.into(), options.timeout / addresses.len().max(1) as u32);
        for peer in addresses {
            match timeout(patience, TcpStream::connect(peer))
                .await
                .unwrap_or_else(|late| Err(late.into()))
            {
                Ok(stream) => return Ok(Self::new(*peer, stream.local_addr()?, options)),
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }

    fn new(peer: SocketAddr, local: SocketAddr, options: &HostOptions) -> Self {
        let route = Route {
            peer,
            local,
            side: Side::Client,
            credentials: options.credentials.clone().map(Arc::new),
            level: options.level,
            timeout: options.timeout,
            ping_period: options.ping_period,
            max_message: MAX_RESPONSE,
        };
        Self {
            route: route.into(),
            remotes: Arc::default(),
            version: Version::OLDEST,
            providers: Vec::new(),
        }
    }

    /// Its resolver.
    pub fn peer(&self) -> SocketAddr {
        self.route.peer
    }

    /// Our own address on the way to it.
    pub fn local(&self) -> IpAddr {
        self.route.local.ip()
    }

    fn endpoint(&self, purpose: Purpose, providers: &[Provider]) -> Endpoint {
        let address = Address { host: None, port: self.route.peer.port() };
        Endpoint::new(&self.route, purpose, address, providers, Level::None)
    }

    /// Asks the resolver, with no login, what it speaks. Gives DCOM's minor version.
    pub async fn greet(&mut self) -> Result<u16, Error> {
        match ask::<dyn IObjectExporter, 5>(&self.endpoint(Purpose::Resolver, &[]), ()).await {
            Ok((version, bindings, _)) => {
                (self.version, self.providers) =
                    (version.shared(), bindings.unwrap_or_default().providers);
            }
            Err(error) if error.code == Hresult::RPC_S_PROCNUM_OUT_OF_RANGE => {}
            // A policy against calls with no login; only newer systems have one.
            Err(error) if error.code == Hresult::E_ACCESSDENIED => {
                self.version.minor = SYSTEM_ACTIVATOR_SINCE
            }
            Err(error) => return Err(error),
        }
        Ok(self.version.minor)
    }

    /// Makes an object. An error whose fate is `Answered` shows that the login was taken.
    pub async fn activate(&self, clsid: Guid, iid: Guid) -> Result<Activated, Error> {
        let activator = self.endpoint(Purpose::Objects, &self.providers);
        let (reached, codes, pointers) = if self.version.minor >= SYSTEM_ACTIVATOR_SINCE {
            let input = (Pointer::default(), activation::encode_request(clsid, iid, self.version));
            activation::decode_reply(
                &self.call::<dyn ISystemActivator, 4>(&activator, input).await?.out,
            )?
        } else {
            let input = (
                clsid,
                Text::NULL,
                Pointer::default(),
                activation::IDENTIFY,
                0,
                vec![iid].into(),
                vec![TCP],
            );
            let reply = self.call::<dyn IRemoteActivation, 0>(&activator, input).await?;
            let (oxid, bindings, rem_unknown, hint, version, code, pointers, codes) = reply.out;
            // This call returns a Win32 number, and the activation's own result is an output.
            let failure =
                [Hresult::from_win32(reply.code.0), code].into_iter().find(|code| code.failed());
            let codes = failure.map_or(codes, |code| vec![code]);
            (
                Reached { oxid, exporter: ExporterInfo { bindings, rem_unknown, hint }, version },
                codes,
                pointers,
            )
        };
        let objref = match (codes.first(), pointers.first().and_then(Pointer::objref)) {
            (Some(code), _) if code.failed() => return Err((*code).into()),
            (_, Some(objref)) => objref,
            _ => return Err(Error::new(Hresult::E_UNEXPECTED, "the activation gave no object")),
        };
        let resolver = ObjRef::decode(objref)?.resolver;
        let resolver = (&resolver, resolver_endpoint(&self.route, &resolver)?);
        let remote = self.remotes.insert(
            &self.route,
            reached.oxid,
            resolver,
            reached.exporter,
            reached.version,
        )?;
        let address = SocketAddr::new(self.route.peer.ip(), remote.objects.port());
        Ok(Activated { object: remote.import(objref.to_vec()), address })
    }

    fn call<'a, I: Method<OPNUM> + ?Sized, const OPNUM: u16>(
        &self,
        activator: &'a Endpoint,
        input: I::In,
    ) -> Pending<'a, Reply<I::Out>> {
        let call = Call {
            interface: I::IID,
            opnum: OPNUM,
            object: None,
            stub: Vec::new(),
            patient: false,
        };
        invoke::<I, OPNUM>(activator, call, (self.version, random::guid()), input, None)
    }

    /// Waits until the references of all that has been dropped are given back.
    pub async fn released(&self) {
        self.remotes.releasing.closed().await;
    }
}
