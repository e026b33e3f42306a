//! QueryInterface, AddRef and Release, as they cross the wire.

use async_trait::async_trait;
use tagwire_model::Hresult;
use tracing::warn;

use super::scope::Scope;
use super::table::Found;
use crate::com::Pointer;
use crate::com::plumbing::{IRemUnknown, IRemUnknown2, QueryResult, References};
use crate::{Guid, Outcome, reply};

/// Each OBJREF in an answer is several times the size of the id that asked for it.
pub(super) const MAX_INTERFACES: usize = 1024;

/// `S_OK` if every interface was found, `S_FALSE` if some were, and else the first failure.
pub(super) fn overall(mut codes: impl Iterator<Item = Hresult> + Clone) -> Hresult {
    match codes.clone().find(|code| code.failed()) {
        Some(_) if codes.any(|code| !code.failed()) => Hresult::S_FALSE,
        failure => failure.unwrap_or(Hresult::S_OK),
    }
}

impl Scope {
    /// The interface, if it is the caller's to use. Using it counts as a ping.
    fn own(&self, ipid: Guid, missing: Hresult) -> Result<Found, Hresult> {
        let found = self.exporter.table.lock().find(ipid).ok_or(missing)?;
        if let Err(error) = self.exporter.authorize(&self.caller, &found.family.owner) {
            warn!(peer = %self.caller.peer, "call refused: {error}");
            return Err(error.code);
        }
        found.family.renew();
        Ok(found)
    }

    fn queried(&self, ipid: Guid, iids: &[Guid]) -> Result<Found, Hresult> {
        if !(1..=MAX_INTERFACES).contains(&iids.len()) {
            return Err(Hresult::E_INVALIDARG);
        }
        self.own(ipid, Hresult::RPC_E_INVALID_OBJECT)
    }
}

#[async_trait]
impl IRemUnknown for Scope {
    async fn query(
        &self,
        ipid: Guid,
        references: u32,
        iids: Vec<Guid>,
    ) -> Outcome<Option<Vec<QueryResult>>> {
        let found = self.queried(ipid, &iids)?;
        let one = |iid| match self.reference(&found.object, iid, references, &found.family) {
            Ok(std) => QueryResult { code: Hresult::S_OK, std },
            Err(code) => QueryResult { code, ..QueryResult::default() },
        };
        let results: Vec<QueryResult> = iids.into_iter().map(one).collect();
        reply(overall(results.iter().map(|result| result.code)), Some(results))
    }

    async fn add_ref(&self, references: Vec<References>) -> Outcome<Vec<Hresult>> {
        let one = |more: References| {
            let found = self.own(more.ipid, Hresult::CO_E_OBJNOTREG)?;
            self.reference(
                &found.object,
                found.iid,
                more.public.saturating_add(more.private),
                &found.family,
            )
        };
        let codes: Vec<Hresult> =
            references.into_iter().map(|more| one(more).err().unwrap_or_default()).collect();
        reply(overall(codes.iter().copied()), codes)
    }

    async fn release(&self, references: Vec<References>) -> Outcome<()> {
        for fewer in references {
            // Releasing what is already gone is no error.
            match self.own(fewer.ipid, Hresult::S_OK) {
                Ok(_kept_until_unlocked) => {
                    self.exporter
                        .table
                        .lock()
                        .release(fewer.ipid, u64::from(fewer.public) + u64::from(fewer.private));
                }
                Err(code) if code.failed() => return Err(code.into()),
                Err(_) => {}
            }
        }
        crate::ok(())
    }
}

#[async_trait]
impl IRemUnknown2 for Scope {
    async fn query2(&self, ipid: Guid, iids: Vec<Guid>) -> Outcome<(Vec<Hresult>, Vec<Pointer>)> {
        match self.queried(ipid, &iids) {
            Ok(found) => {
                let (codes, pointers) = self.objrefs(&found.object, &iids, &found.family);
                reply(overall(codes.iter().copied()), (codes, pointers))
            }
            // The arrays are sized by the request even on failure.
            Err(code) => {
                reply(code, (vec![code; iids.len()], vec![Pointer::default(); iids.len()]))
            }
        }
    }
}
