//! Activation: making an object, or a factory for them, from a class id.

use std::sync::Arc;

use async_trait::async_trait;
use tagwire_model::{Hresult, Text};
use tracing::warn;

use super::Create;
use super::rem_unknown::{MAX_INTERFACES, overall};
use super::scope::Scope;
use super::table::Family;
use crate::com::orpc::{VERSION, Version};
use crate::com::plumbing::{ExporterInfo, IRemoteActivation, ISystemActivator};
use crate::com::standard::IClassFactory;
use crate::com::{Bindings, Object, Pointer, activation};
use crate::ndr::Listed;
use crate::rpc::Caller;
use crate::{Error, Guid, Outcome, object, ok, reply};

/// The mode of IRemoteActivation that asks for the factory.
const GET_CLASS_OBJECT: u32 = u32::MAX;

struct Activated {
    oxid: u64,
    exporter: ExporterInfo,
    codes: Vec<Hresult>,
    pointers: Vec<Pointer>,
}

impl Scope {
    fn activate(&self, clsid: Guid, iids: &[Guid], factory: bool) -> Result<Activated, Error> {
        self.try_activate(clsid, iids, factory).inspect_err(
            |error| warn!(peer = %self.caller.peer, "activation of {{{clsid}}} refused: {error}"),
        )
    }

    fn try_activate(&self, clsid: Guid, iids: &[Guid], factory: bool) -> Result<Activated, Error> {
        let class = self.exporter.classes.iter().find(|class| class.clsid == clsid);
        let open = class.is_some_and(|class| class.open);
        // An open class's objects belong to nobody, since their client may go on at a lower level.
        let owner = if open {
            None
        } else {
            Some((self.exporter.admit(&self.caller)?, self.exporter.options.min_level))
        };
        let class =
            class.ok_or(Error::new(Hresult::REGDB_E_CLASSNOTREG, "there is no such class"))?;
        if !(1..=MAX_INTERFACES).contains(&iids.len()) {
            return Err(Error::new(
                Hresult::E_INVALIDARG,
                format!("{} interfaces were asked for", iids.len()),
            ));
        }
        let object: Arc<dyn Object> = match factory {
            true => Arc::new(Factory { create: class.create.clone(), caller: self.caller.clone() }),
            false => (class.create)(&self.caller)?,
        };
        let apartment = self.exporter.apartment(&owner);
        let (codes, pointers) = self.objrefs(&object, iids, &Family { owner, lease: None });
        match overall(codes.iter().copied()) {
            code if code.failed() => {
                Err(Error::new(code, format!("none of the interfaces {iids:?} can be had")))
            }
            _ => Ok(Activated {
                oxid: apartment.oxid,
                exporter: self.exporter_info(apartment),
                codes,
                pointers,
            }),
        }
    }

    fn activate_from(&self, properties: &Pointer, factory: bool) -> Outcome<Pointer> {
        let (clsid, iids) = activation::decode_request(properties).map_err(|error| {
            warn!(peer = %self.caller.peer, "activation refused: its properties are malformed: {error}");
            Hresult::E_INVALIDARG
        })?;
        let Activated { oxid, exporter, codes, pointers } = self.activate(clsid, &iids, factory)?;
        ok(activation::encode_reply(oxid, exporter, iids, codes, pointers))
    }
}

#[async_trait]
impl ISystemActivator for Scope {
    async fn get_class_object(&self, properties: Pointer) -> Outcome<Pointer> {
        self.activate_from(&properties, true)
    }

    async fn create_instance(&self, _outer: Pointer, properties: Pointer) -> Outcome<Pointer> {
        self.activate_from(&properties, false)
    }
}

#[async_trait]
impl IRemoteActivation for Scope {
    async fn remote_activation(
        &self,
        clsid: Guid,
        _file: Text,
        _storage: Pointer,
        _impersonation: u32,
        mode: u32,
        iids: Listed<Guid>,
        _transports: Vec<u16>,
    ) -> Outcome<(u64, Option<Bindings>, Guid, u32, Version, Hresult, Vec<Pointer>, Vec<Hresult>)>
    {
        let iids = iids.0.unwrap_or_default();
        match self.activate(clsid, &iids, mode == GET_CLASS_OBJECT) {
            Ok(Activated {
                oxid,
                exporter: ExporterInfo { bindings, rem_unknown, hint },
                codes,
                pointers,
            }) => ok((oxid, bindings, rem_unknown, hint, VERSION, Hresult::S_OK, pointers, codes)),
            Err(Error { code, .. }) => {
                // The activation's own result is an output. Only a refused caller fails the call as such.
                let status = if code == Hresult::E_ACCESSDENIED { code } else { Hresult::S_OK };
                let (pointers, codes) =
                    (vec![Pointer::default(); iids.len()], vec![code; iids.len()]);
                reply(status, (0, None, Guid::nil(), 0, VERSION, code, pointers, codes))
            }
        }
    }
}

struct Factory {
    create: Create,
    caller: Caller,
}

object!(Factory: IClassFactory);

#[async_trait]
impl IClassFactory for Factory {
    async fn create_instance(&self, iid: Guid) -> Outcome<Pointer> {
        ok(Pointer::local((self.create)(&self.caller)?, iid)?)
    }

    /// The server runs until it is told to stop, with or without locks.
    async fn lock_server(&self, _: bool) -> Outcome<()> {
        ok(())
    }
}
