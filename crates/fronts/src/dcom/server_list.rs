//! OpcEnum: tells clients which servers are here.

use std::sync::Arc;

use async_trait::async_trait;
use tagwire_dcom::com::Pointer;
use tagwire_dcom::com::standard::IEnumGUID;
use tagwire_dcom::{Guid, Outcome, object, ok};
use tagwire_model::{Hresult, Text};
use tagwire_opc::common::{IOPCEnumGUID, IOPCServerList, IOPCServerList2};

/// A server's names. Entries may share a class; the first is then the one that is listed.
#[derive(Clone, Debug)]
pub(super) struct Entry {
    pub clsid: Guid,
    pub prog_id: String,
    pub description: &'static str,
    pub categories: &'static [Guid],
}

impl Entry {
    fn unversioned(&self) -> &str {
        let parts = self.prog_id.rsplit_once('.');
        let versioned = parts.filter(|(_, version)| version.bytes().all(|b| b.is_ascii_digit()));
        versioned.map_or(&self.prog_id, |(name, _)| name)
    }
}

pub(super) struct ServerList(pub Arc<[Entry]>);

object!(ServerList: IOPCServerList, IOPCServerList2);

impl ServerList {
    /// No class here requires a category of its client, so that filter never applies.
    fn in_categories(&self, wanted: &[Guid]) -> Vec<Guid> {
        let matches = |entry: &&Entry| {
            wanted.is_empty() || entry.categories.iter().any(|c| wanted.contains(c))
        };
        let mut classes: Vec<Guid> =
            self.0.iter().filter(matches).map(|entry| entry.clsid).collect();
        classes.dedup();
        classes
    }

    fn by_class(&self, clsid: Guid) -> Result<&Entry, Hresult> {
        self.0.iter().find(|entry| entry.clsid == clsid).ok_or(Hresult::REGDB_E_CLASSNOTREG)
    }

    fn by_prog_id(&self, prog_id: &str) -> Outcome<Guid> {
        let named = |entry: &&Entry| {
            [&entry.prog_id, entry.unversioned()]
                .iter()
                .any(|name| name.eq_ignore_ascii_case(prog_id))
        };
        ok(self.0.iter().find(named).ok_or(Hresult::REGDB_E_CLASSNOTREG)?.clsid)
    }
}

#[async_trait]
impl IOPCServerList for ServerList {
    async fn classes(&self, implemented: Vec<Guid>, _required: Vec<Guid>) -> Outcome<Pointer> {
        ok(<dyn IEnumGUID>::over(self.in_categories(&implemented)))
    }

    async fn class_details(&self, clsid: Guid) -> Outcome<(Text, Text)> {
        let entry = self.by_class(clsid)?;
        ok((entry.prog_id.as_str().into(), entry.description.into()))
    }

    async fn clsid_from_prog_id(&self, prog_id: String) -> Outcome<Guid> {
        self.by_prog_id(&prog_id)
    }
}

#[async_trait]
impl IOPCServerList2 for ServerList {
    async fn classes(&self, implemented: Vec<Guid>, _required: Vec<Guid>) -> Outcome<Pointer> {
        ok(<dyn IOPCEnumGUID>::over(self.in_categories(&implemented)))
    }

    async fn class_details(&self, clsid: Guid) -> Outcome<(Text, Text, Text)> {
        let entry = self.by_class(clsid)?;
        ok((entry.prog_id.as_str().into(), entry.description.into(), entry.unversioned().into()))
    }

    async fn clsid_from_prog_id(&self, prog_id: String) -> Outcome<Guid> {
        self.by_prog_id(&prog_id)
    }
}
