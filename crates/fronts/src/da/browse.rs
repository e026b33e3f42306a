//! Browsing, from the position that each server object keeps.

use async_trait::async_trait;
use tagwire_dcom::com::Pointer;
use tagwire_dcom::com::standard::IEnumString;
use tagwire_dcom::{Outcome, ok, reply};
use tagwire_engine::{Filter, Listing};
use tagwire_model::{Hresult, Pattern, Text, VarType};
use tagwire_opc::da::{BrowseKind, Direction, IOPCBrowseServerAddressSpace, Organization};

use super::server::Server;

#[async_trait]
impl IOPCBrowseServerAddressSpace for Server {
    async fn organization(&self) -> Outcome<Organization> {
        ok(Organization::HIERARCHICAL)
    }

    async fn change_position(&self, direction: Direction, target: String) -> Outcome<()> {
        let (space, mut position) = (self.engine().space(), self.position.lock());
        *position = match direction {
            Direction::UP => space.parent(*position).ok_or(Hresult::E_FAIL),
            Direction::DOWN => space.child(*position, &target).ok_or(Hresult::E_INVALIDARG),
            Direction::TO => space.branch(&target).ok_or(Hresult::E_INVALIDARG),
            _ => Err(Hresult::E_INVALIDARG),
        }?;
        ok(())
    }

    async fn list(
        &self,
        kind: BrowseKind,
        pattern: String,
        of_type: VarType,
        rights: u32,
    ) -> Outcome<Pointer> {
        let listing = match kind {
            BrowseKind::BRANCH => Listing::Branches,
            BrowseKind::LEAF => Listing::Leaves,
            BrowseKind::FLAT => Listing::Flat,
            _ => return Err(Hresult::E_INVALIDARG.into()),
        };
        let pattern = (!pattern.is_empty()).then(|| Pattern::new(&pattern)).transpose();
        let filter =
            Filter { pattern: pattern.or(Err(Hresult::OPC_E_INVALIDFILTER))?, of_type, rights };
        let position = *self.position.lock();
        let names = self.engine().space().list(position, listing, &filter);
        reply(Hresult::ok_if(!names.is_empty()), <dyn IEnumString>::over(names))
    }

    async fn item_id(&self, name: String) -> Outcome<Text> {
        let id = self.engine().space().full_id(*self.position.lock(), &name);
        ok(id.ok_or(Hresult::E_INVALIDARG)?.into())
    }

    /// The specification's answer for a server that has no access paths.
    async fn access_paths(&self, _id: String) -> Outcome<Pointer> {
        Err(Hresult::E_NOTIMPL.into())
    }
}
