//! Browsing, from the position that each server object keeps.

use async_trait::async_trait;
use tagwire_dcom::com::Pointer;
use tagwire_dcom::com::standard::IEnumString;
use tagwire_dcom::{Outcome, ok, reply};
use tagwire_engine::Filter;
use tagwire_model::{Hresult, Listing, Pattern, Text, VarType};
use tagwire_opc::da::{BrowseKind, Direction, IOPCBrowseServerAddressSpace, Organization};

use super::server::Server;

/// An empty pattern is none.
pub(super) fn name_filter(pattern: &str) -> Result<Option<Pattern>, Hresult> {
    (!pattern.is_empty())
        .then(|| Pattern::new(pattern))
        .transpose()
        .or(Err(Hresult::OPC_E_INVALIDFILTER))
}

#[async_trait]
impl IOPCBrowseServerAddressSpace for Server {
    async fn organization(&self) -> Outcome<Organization> {
        ok(Organization::HIERARCHICAL)
    }

    async fn change_position(&self, direction: Direction, target: String) -> Outcome<()> {
        let (space, from) = (self.engine().space(), self.position.lock().clone());
        *self.position.lock() = match direction {
            Direction::UP => space.up(&from).await,
            Direction::DOWN => space.down(&from, &target).await,
            Direction::TO => space.find_branch(&target).await,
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
        let filter = Filter { pattern: name_filter(&pattern)?, of_type, rights };
        let position = self.position.lock().clone();
        let names = self.engine().space().list(&position, listing, &filter).await?;
        reply(Hresult::ok_if(!names.is_empty()), <dyn IEnumString>::over(names))
    }

    async fn item_id(&self, name: String) -> Outcome<Text> {
        let position = self.position.lock().clone();
        ok(self.engine().space().full_id(&position, &name).await?)
    }

    /// The specification's answer for a server that has no access paths.
    async fn access_paths(&self, _id: String) -> Outcome<Pointer> {
        Err(Hresult::E_NOTIMPL.into())
    }
}
