//! One incoming call: running it, and the references that go in and out with it.

use std::net::IpAddr;
use std::sync::Arc;

use tagwire_model::Hresult;

use super::table::{Family, REFERENCES_GIVEN};
use super::{Apartment, Callbacks, Exporter, Lease};
use crate::auth::{Level, Provider};
use crate::com::objref::{ObjRef, StdObjRef};
use crate::com::plumbing::ExporterInfo;
use crate::com::{
    Bindings, Export, Import, Interface, Invocation, Object, Pointer, RESOLVER_PORT, orpc,
};
use crate::import::{Imported, Route, Side};
use crate::ndr::{Reader, Writer};
use crate::rpc::Caller;
use crate::{Error, Guid};

/// The exporter as one caller sees it. It implements DCOM's own interfaces.
pub(super) struct Scope {
    pub exporter: Arc<Exporter>,
    pub caller: Caller,
}

async fn finish(
    invocation: Invocation,
    with_header: bool,
    exporter: Option<&(dyn Export + Sync)>,
) -> Vec<u8> {
    let encode = invocation.await;
    let mut w = exporter.map_or_else(Writer::default, |exporter| Writer::exporting(exporter));
    if with_header {
        orpc::put_that(&mut w);
    }
    encode(&mut w);
    w.finish()
}

impl Scope {
    /// Runs a call that has no DCOM headers.
    pub async fn run_plain<I: Interface + ?Sized>(
        &self,
        target: Arc<I>,
        opnum: u16,
        stub: Vec<u8>,
    ) -> Result<Vec<u8>, Error> {
        let invocation = target.dispatch(opnum, &mut Reader::new(&stub))?;
        Ok(finish(invocation, false, None).await)
    }

    /// Runs a call on the exporter itself, which handles references as bytes.
    pub async fn run_own<I: Interface + ?Sized>(
        &self,
        target: Arc<I>,
        opnum: u16,
        stub: Vec<u8>,
    ) -> Result<Vec<u8>, Error> {
        let invocation = {
            let r = &mut Reader::new(&stub);
            orpc::get_this(r)?;
            target.dispatch(opnum, r)?
        };
        Ok(finish(invocation, true, None).await)
    }

    /// Runs a call on an exported object.
    pub async fn run_on_object(
        &self,
        ipid: Guid,
        iid: Guid,
        opnum: u16,
        stub: Vec<u8>,
    ) -> Result<Vec<u8>, Error> {
        let found = self.exporter.table.lock().find(ipid);
        let Some(found) = found else {
            // A sink demands no login, so the lack of one is not what is wrong.
            if !self.exporter.of_sinks {
                self.exporter.admit(&self.caller)?;
            }
            return Err(Error::new(
                Hresult::RPC_E_DISCONNECTED,
                "the object was released, or freed for lack of pings",
            ));
        };
        self.exporter.authorize(&self.caller, &found.family.owner)?;
        found.family.renew();
        let wrong = || {
            Error::new(Hresult::E_NOINTERFACE, format!("the interface pointer is not one of {iid}"))
        };
        let facet = found.facet.filter(|_| found.iid == iid).ok_or_else(wrong)?;
        let invocation = {
            let mut r = Reader::new(&stub);
            let causality = orpc::get_this(&mut r)?;
            let importer = Importer { scope: self, lease: found.family.lease.clone(), causality };
            facet.dispatch(opnum, &mut r.importing(&importer))?
        };
        drop(stub);
        Ok(finish(invocation, true, Some(&Offspring { scope: self, parent: &found.family })).await)
    }

    /// The resolver's addresses carry a port only when it is not the well-known one.
    pub fn bindings(&self, of_resolver: bool) -> Bindings {
        let local = self.caller.local;
        // The address that worked comes first. Some clients only take an entry that has the name they dialled.
        let (hosts, port) = match (&self.exporter.options.advertise, local.ip()) {
            (Some((host, port)), _) => (vec![host.clone()], port.unwrap_or(local.port())),
            (None, ip) => (vec![ip.to_string(), self.name_of(ip)], local.port()),
        };
        let with_port = |host| {
            if of_resolver && port == RESOLVER_PORT { host } else { format!("{host}[{port}]") }
        };
        // Bare NTLM first spares Windows an attempt at Kerberos.
        Bindings {
            addresses: hosts.into_iter().map(with_port).collect(),
            providers: vec![Provider::Ntlm, Provider::Spnego],
        }
    }

    fn name_of(&self, ip: IpAddr) -> String {
        if ip.is_loopback() { "localhost".into() } else { self.exporter.host_name.clone() }
    }

    /// Some clients follow the hint downward too, so it is never below what they came with.
    pub fn exporter_info(&self, apartment: Apartment) -> ExporterInfo {
        let proved = self.caller.login.user().map(|_| self.caller.level);
        let mut bindings = self.bindings(false);
        let mut hint = apartment.floor.max(proved.unwrap_or(Level::None));
        if self.exporter.of_sinks && apartment.floor == Level::None {
            hint = Level::None;
            // A login that we cannot check has no key to sign our answers with, so ask for none.
            if proved.is_none() {
                bindings.providers.clear();
            }
        }
        ExporterInfo {
            bindings: Some(bindings),
            rem_unknown: apartment.rem_unknown,
            hint: hint as u32,
        }
    }

    /// Hands out references to an interface of an object, which is new to the table or already in it.
    pub fn reference(
        &self,
        object: &Arc<dyn Object>,
        iid: Guid,
        references: u32,
        parent: &Family,
    ) -> Result<StdObjRef, Hresult> {
        let (oid, ipid) = self.exporter.table.lock().export(object, iid, references, parent)?;
        Ok(StdObjRef {
            flags: 0,
            references,
            oxid: self.exporter.apartment(&parent.owner).oxid,
            oid,
            ipid,
        })
    }

    fn objref(
        &self,
        object: &Arc<dyn Object>,
        iid: Guid,
        parent: &Family,
    ) -> Result<Vec<u8>, Hresult> {
        let std = self.reference(object, iid, REFERENCES_GIVEN, parent)?;
        Ok(ObjRef { iid, std, resolver: self.bindings(true) }.encode())
    }

    /// A result and an OBJREF or null for each interface.
    pub fn objrefs(
        &self,
        object: &Arc<dyn Object>,
        iids: &[Guid],
        parent: &Family,
    ) -> (Vec<Hresult>, Vec<Pointer>) {
        let one = |iid: &Guid| match self.objref(object, *iid, parent) {
            Ok(objref) => (Hresult::S_OK, Pointer::opaque(objref)),
            Err(code) => (code, Pointer::default()),
        };
        iids.iter().map(one).unzip()
    }
}

/// Exports the objects that a call on `parent` gives out.
struct Offspring<'a> {
    scope: &'a Scope,
    parent: &'a Family,
}

impl Export for Offspring<'_> {
    fn export(&self, object: &Arc<dyn Object>, iid: Guid) -> Result<Vec<u8>, Hresult> {
        self.scope.objref(object, iid, self.parent)
    }
}

/// Imports the objects that a caller hands to the object with this lease.
struct Importer<'a> {
    scope: &'a Scope,
    lease: Option<Arc<Lease>>,
    causality: Guid,
}

impl Import for Importer<'_> {
    fn import(&self, objref: Vec<u8>) -> Pointer {
        let Scope { exporter, caller } = self.scope;
        let options = &exporter.options;
        // Someone with no login must not be able to make the server dial out.
        let Some(user) = caller.login.user() else { return Pointer::opaque(objref) };
        let Callbacks { credentials, login_required, hosts, timeout } = &options.callbacks;
        let route = Route {
            peer: caller.peer,
            local: caller.local,
            side: Side::Server {
                other_hosts: hosts.clone(),
                login_required: *login_required || options.min_level == Level::Privacy,
            },
            credentials: Some(credentials.clone().map_or_else(|| user.clone(), Arc::new)),
            level: caller.level.max(options.min_level),
            timeout: *timeout,
            ping_period: options.ping_timeout / 3,
            max_message: options.max_message,
        };
        Pointer::remote(Imported::new(
            objref,
            Arc::new(route),
            exporter.remotes.clone(),
            self.causality,
            self.lease.clone(),
        ))
    }
}
