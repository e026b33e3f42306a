//! Another process's object exporter, shared by all the references into it.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tagwire_model::Hresult;

use super::endpoint::{Call, Endpoint, Purpose};
use super::pinger::Pinger;
use super::{Pending, Route};
use crate::auth::Level;
use crate::com::orpc::{self, VERSION, Version};
use crate::com::plumbing::{IObjectExporter, TCP};
use crate::com::{Bindings, Method};
use crate::ndr::{Ndr, Reader, Writer};
use crate::{Error, Fate, Guid, Reply};

/// What makes two references able to share connections: host, exporter, user and level.
type Key = (IpAddr, u64, String, u8);

/// The exporters that are in use.
#[derive(Default)]
pub(crate) struct Remotes(Mutex<HashMap<Key, Weak<Remote>>>);

impl Remotes {
    pub(super) async fn get(
        &self,
        route: &Arc<Route>,
        oxid: u64,
        resolver: &Bindings,
    ) -> Result<Arc<Remote>, Error> {
        let key = (route.peer.ip(), oxid, route.credentials.user.clone(), route.level as u8);
        if let Some(remote) = self.0.lock().get(&key).and_then(Weak::upgrade) {
            return Ok(remote);
        }
        let remote = Arc::new(Remote::resolve(route, oxid, resolver).await?);
        let mut known = self.0.lock();
        known.retain(|_, remote| remote.strong_count() > 0);
        known.insert(key, Arc::downgrade(&remote));
        Ok(remote)
    }
}

pub(super) struct Remote {
    objects: Endpoint,
    version: Version,
    pub rem_unknown: Guid,
    pub pinger: Pinger,
}

impl Remote {
    async fn resolve(route: &Arc<Route>, oxid: u64, resolver: &Bindings) -> Result<Self, Error> {
        let resolver = Endpoint::new(route, Purpose::Resolver, resolver, Level::Integrity)?;
        let (bindings, rem_unknown, hint, version) =
            match ask::<dyn IObjectExporter, 4>(&resolver, (oxid, vec![TCP])).await {
                // Resolvers of DCOM 5.1 have only the first form.
                Err(error) if error.code == Hresult::RPC_S_PROCNUM_OUT_OF_RANGE => {
                    let (bindings, rem_unknown, hint) =
                        ask::<dyn IObjectExporter, 0>(&resolver, (oxid, vec![TCP])).await?;
                    (bindings, rem_unknown, hint, Version { minor: 1, ..VERSION })
                }
                result => result?,
            };
        let hint = Level::from_wire(hint).unwrap_or(Level::None);
        Ok(Self {
            objects: Endpoint::new(route, Purpose::Objects, &bindings.unwrap_or_default(), hint)?,
            version: Version { minor: version.minor.clamp(1, VERSION.minor), ..VERSION },
            rem_unknown,
            pinger: Pinger::start(resolver, route.ping_period),
        })
    }

    /// Calls a method of `I` through the interface `iid`, which is `I` or derives from it.
    pub fn call<I: Method<OPNUM> + ?Sized, const OPNUM: u16>(
        &self,
        iid: Guid,
        ipid: Guid,
        causality: Guid,
        input: I::In,
    ) -> Pending<'_, Reply<I::Out>> {
        let mut w = Writer::default();
        orpc::put_this(&mut w, self.version, causality);
        I::put_in(&input, &mut w);
        // A callback that was given up could still run, after its successor, and leave an old value standing.
        let patient = ipid != self.rem_unknown;
        let too_large = w.is_overfull();
        let call =
            Call { interface: iid, opnum: OPNUM, object: Some(ipid), stub: w.finish(), patient };
        let decode = |response: Vec<u8>| {
            let r = &mut Reader::new(&response);
            orpc::get_that(r)?;
            Ok(Reply { out: I::get_out(r)?, code: Hresult::get(r)? })
        };
        Box::pin(async move {
            let reply = match too_large {
                true => Err(Error::new(Hresult::E_OUTOFMEMORY, "the request is too large")
                    .with_fate(Fate::NotRun)),
                false => self.objects.call(call).await.and_then(|response| {
                    decode(response).map_err(|error: Error| error.with_fate(Fate::Unknown))
                }),
            };
            let succeeded = |reply: Reply<_>| {
                if reply.code.failed() { Err(reply.code.into()) } else { Ok(reply) }
            };
            reply.and_then(succeeded).map_err(|error| error.during(I::NAME))
        })
    }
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
