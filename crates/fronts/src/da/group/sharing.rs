//! Making a group public.

use std::sync::Arc;

use async_trait::async_trait;
use tagwire_dcom::{Outcome, ok};
use tagwire_model::Hresult;
use tagwire_opc::da::IOPCPublicGroupStateMgt;

use super::{Group, GroupObject};
use crate::da::PublicGroup;

impl Group {
    /// Freezes its items under a public name, if `enter` succeeds. That can ask for the definition.
    pub fn share(
        &self,
        name: Arc<str>,
        enter: impl FnOnce(&dyn Fn() -> PublicGroup) -> Result<(), Hresult>,
    ) -> Result<(), Hresult> {
        let mut state = self.lock()?;
        let own = &state.subscription;
        enter(&|| PublicGroup {
            name: name.clone(),
            items: own.members().map(|(_, member)| member.item.id().clone()).collect(),
            rate: own.rate(),
            deadband: own.deadband(),
        })?;
        state.public = Some(name);
        Ok(())
    }
}

#[async_trait]
impl IOPCPublicGroupStateMgt for GroupObject {
    async fn is_public(&self) -> Outcome<bool> {
        ok(self.group.lock()?.public.is_some())
    }

    async fn move_to_public(&self) -> Outcome<()> {
        self.group.lock()?.private()?;
        ok(self.session.share(self.handle)?)
    }
}
