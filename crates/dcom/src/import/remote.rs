//! Another process's object exporter, shared by all the references into it.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tagwire_model::Hresult;
use tokio::sync::watch;
use tracing::debug;

use super::endpoint::{Address, Call, Endpoint, Purpose};
use super::finish::{finishing, may_abandon};
use super::pinger::Pinger;
use super::{Imported, Pending, Route, Side};
use crate::auth::Level;
use crate::com::orpc::{self, Version};
use crate::com::plumbing::{ExporterInfo, IObjectExporter, IRemUnknown, References, TCP};
use crate::com::{Bindings, Import, Interface, Method, Pointer};
use crate::ndr::{Ndr, Reader, Writer};
use crate::{Error, Fate, Guid, Reply, random};

/// References that one RemRelease gives back.
const RELEASE_BATCH: usize = 1024;

/// What makes two references able to share connections: host, exporter, user and level.
type Key = (IpAddr, u64, Option<String>, Level);

fn key(route: &Route, oxid: u64) -> Key {
    (route.peer.ip(), oxid, route.credentials.as_ref().map(|who| who.user.clone()), route.level)
}

/// The exporters that are in use.
#[derive(Default)]
pub(crate) struct Remotes {
    known: Mutex<HashMap<Key, Weak<Remote>>>,
    /// Has a receiver for each client call under way, and each task that gives references back.
    pub(super) releasing: watch::Sender<()>,
}

impl Remotes {
    pub(super) fn find(&self, route: &Route, oxid: u64) -> Option<Arc<Remote>> {
        self.known.lock().get(&key(route, oxid)).and_then(Weak::upgrade)
    }

    /// Asks the resolver, unless the exporter is known.
    pub(super) async fn get(
        self: &Arc<Self>,
        route: &Arc<Route>,
        oxid: u64,
        resolver: &Bindings,
    ) -> Result<Arc<Remote>, Error> {
        if let Some(remote) = self.find(route, oxid) {
            return Ok(remote);
        }
        let endpoint = resolver_endpoint(route, resolver)?;
        let (bindings, rem_unknown, hint, version) =
            match ask::<dyn IObjectExporter, 4>(&endpoint, (oxid, vec![TCP])).await {
                // Resolvers of DCOM 5.1 have only the first form.
                Err(error) if error.code == Hresult::RPC_S_PROCNUM_OUT_OF_RANGE => {
                    let (bindings, rem_unknown, hint) =
                        ask::<dyn IObjectExporter, 0>(&endpoint, (oxid, vec![TCP])).await?;
                    (bindings, rem_unknown, hint, Version::OLDEST)
                }
                result => result?,
            };
        self.insert(
            route,
            oxid,
            (resolver, endpoint),
            ExporterInfo { bindings, rem_unknown, hint },
            version,
        )
    }

    pub(super) fn insert(
        self: &Arc<Self>,
        route: &Arc<Route>,
        oxid: u64,
        (resolver_bindings, resolver): (&Bindings, Endpoint),
        exporter: ExporterInfo,
        version: Version,
    ) -> Result<Arc<Remote>, Error> {
        let bindings = exporter.bindings.unwrap_or_default();
        let mut address = Address::from(&bindings, route, Purpose::Objects)?;
        // Objects on the resolver's own port are behind whatever forwards that port.
        if Address::from(resolver_bindings, route, Purpose::Resolver)
            .is_ok_and(|named| named.port == address.port)
        {
            address.port = resolver.port();
        }
        let hint = Level::from_wire(exporter.hint).unwrap_or(Level::None);
        let remote = Arc::new(Remote {
            route: route.clone(),
            remotes: self.clone(),
            objects: Endpoint::new(route, Purpose::Objects, address, &bindings.providers, hint),
            version: version.shared(),
            rem_unknown: exporter.rem_unknown,
            pinger: Pinger::start(resolver, route.ping_period),
            to_release: Mutex::default(),
        });
        let mut known = self.known.lock();
        known.retain(|_, remote| remote.strong_count() > 0);
        // One that is in use stays, or what its calls bring later would not be found, and never released.
        let entry = known.entry(key(route, oxid)).or_default();
        let remote = entry.upgrade().unwrap_or(remote);
        *entry = Arc::downgrade(&remote);
        Ok(remote)
    }
}

pub(super) fn resolver_endpoint(
    route: &Arc<Route>,
    bindings: &Bindings,
) -> Result<Endpoint, Error> {
    let address = match route.side {
        Side::Client => Address { host: None, port: route.peer.port() },
        Side::Server { .. } => Address::from(bindings, route, Purpose::Resolver)?,
    };
    Ok(Endpoint::new(route, Purpose::Resolver, address, &bindings.providers, Level::Integrity))
}

pub(super) struct Remote {
    pub route: Arc<Route>,
    remotes: Arc<Remotes>,
    pub objects: Endpoint,
    version: Version,
    pub rem_unknown: Guid,
    pub pinger: Pinger,
    /// `Some` while a task is giving references back.
    to_release: Mutex<Option<Vec<References>>>,
}

impl Import for Remote {
    fn import(&self, objref: Vec<u8>) -> Pointer {
        Pointer::remote(Imported::new(
            objref,
            self.route.clone(),
            self.remotes.clone(),
            random::guid(),
            None,
        ))
    }
}

impl Remote {
    /// Calls a method of `I` through the interface `iid`, which is `I` or derives from it.
    pub fn call<I: Method<OPNUM> + ?Sized, const OPNUM: u16>(
        &self,
        iid: Guid,
        ipid: Guid,
        causality: Guid,
        input: I::In,
    ) -> Pending<'_, Reply<I::Out>> {
        // A callback that was given up could still run, after its successor, and leave an old value standing.
        let patient = self.route.side != Side::Client && ipid != self.rem_unknown;
        let call =
            Call { interface: iid, opnum: OPNUM, object: Some(ipid), stub: Vec::new(), patient };
        invoke::<I, OPNUM>(&self.objects, call, (self.version, causality), input, Some(self))
    }

    /// A client's call is finished even if it is dropped. A server's is not: it must end with its group.
    pub fn carry_out<T: 'static>(
        &self,
        call: impl Future<Output = Result<T, Error>> + Send + 'static,
    ) -> Pending<'static, T> {
        match self.route.side == Side::Client && !may_abandon() {
            true => Box::pin(finishing(self.remotes.releasing.subscribe(), call)),
            false => Box::pin(call),
        }
    }

    /// Gives references back in the background, one call at a time. With no runtime left, the peer
    /// frees the objects when the pings stop.
    pub fn release(self: &Arc<Self>, references: Vec<References>) {
        let Ok(runtime) = tokio::runtime::Handle::try_current() else { return };
        match &mut *self.to_release.lock() {
            Some(waiting) => return waiting.extend(references),
            idle => *idle = Some(references),
        }
        let (remote, busy) = (self.clone(), self.remotes.releasing.subscribe());
        runtime.spawn(async move {
            while let Some(batch) = remote.next_to_release() {
                let (iid, ipid) = (<dyn IRemUnknown>::IID, remote.rem_unknown);
                if let Err(error) =
                    remote.call::<dyn IRemUnknown, 5>(iid, ipid, random::guid(), batch).await
                {
                    debug!("objects could not be released: {error}");
                }
            }
            drop(busy);
        });
    }

    fn next_to_release(&self) -> Option<Vec<References>> {
        let mut queue = self.to_release.lock();
        queue.take_if(|waiting| waiting.is_empty());
        queue.as_mut().map(|waiting| waiting.drain(..waiting.len().min(RELEASE_BATCH)).collect())
    }
}

/// Makes a call with DCOM headers, which have this version and causality. `call` has no stub yet.
pub(super) fn invoke<'a, I: Method<OPNUM> + ?Sized, const OPNUM: u16>(
    endpoint: &'a Endpoint,
    call: Call,
    (version, causality): (Version, Guid),
    input: I::In,
    importer: Option<&'a Remote>,
) -> Pending<'a, Reply<I::Out>> {
    let mut w = Writer::default();
    orpc::put_this(&mut w, version, causality);
    I::put_in(&input, &mut w);
    let too_large =
        || Error::new(Hresult::E_OUTOFMEMORY, "the request is too large").with_fate(Fate::NotRun);
    let stub = if w.is_overfull() { Err(too_large()) } else { Ok(w.finish()) };
    let decode = move |response: Vec<u8>| {
        let mut r = Reader::new(&response);
        r.importer = importer.map(|remote| remote as _);
        orpc::get_that(&mut r)?;
        Ok(Reply { out: I::get_out(&mut r)?, code: Hresult::get(&mut r)? })
    };
    let attempt = async move {
        let response = endpoint.call(Call { stub: stub?, ..call }).await?;
        let reply = decode(response).map_err(|error: Error| error.with_fate(Fate::Unknown))?;
        if reply.code.failed() { Err(Error::from(reply.code)) } else { Ok(reply) }
    };
    Box::pin(async move { attempt.await.map_err(|error| error.during(I::NAME)) })
}

/// Makes a call that has no DCOM headers and returns a Win32 error number.
pub(super) fn ask<I: Method<OPNUM> + ?Sized, const OPNUM: u16>(
    resolver: &Endpoint,
    input: I::In,
) -> Pending<'_, I::Out> {
    let mut w = Writer::default();
    I::put_in(&input, &mut w);
    let call =
        Call { interface: I::IID, opnum: OPNUM, object: None, stub: w.finish(), patient: false };
    let decode = |response: Vec<u8>| {
        let r = &mut Reader::new(&response);
        match (I::get_out(r)?, u32::get(r)?) {
            (out, 0) => Ok(out),
            (_, status) => Err(Hresult::from_win32(status).into()),
        }
    };
    Box::pin(async move {
        resolver.call(call).await.and_then(decode).map_err(|error| error.during(I::NAME))
    })
}
