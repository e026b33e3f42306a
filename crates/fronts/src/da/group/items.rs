//! Adding, changing and listing a group's items.

use async_trait::async_trait;
use tagwire_dcom::com::{Interface, Pointer};
use tagwire_dcom::ndr::Listed;
use tagwire_dcom::{Guid, Outcome, ok, reply};
use tagwire_engine::{Actor, Handle, Item, Member};
use tagwire_model::{Eu, Hresult, VarType};
use tagwire_opc::da::{
    Codes, EuKind, IEnumOPCItemAttributes, IOPCItemMgt, ItemAttributes, ItemDefinition, ItemResult,
};
use tracing::warn;

use super::{Group, GroupObject};
use crate::brief;
use crate::da::{check_count, codes_reply, entries_reply};

/// Refused items of one call that the log names.
const NAMED_IN_LOG: usize = 10;

impl Group {
    /// Adds members as far as the client's limit allows. Entries that are errors pass through.
    pub fn add(
        &self,
        mut members: Vec<Result<Member, Hresult>>,
    ) -> Result<Vec<Result<Handle, Hresult>>, Hresult> {
        let mut state = self.lock()?;
        state.private()?;
        let booked = self.client.book_items(members.iter().flatten().count());
        for member in members.iter_mut().filter(|member| member.is_ok()).skip(booked) {
            *member = Err(Hresult::E_OUTOFMEMORY);
        }
        let handles = state.subscription.add(members);
        self.client.release_items(booked - handles.iter().flatten().count());
        Ok(handles)
    }
}

impl GroupObject {
    /// Access paths and blobs are ignored: the id decides.
    async fn members(&self, definitions: &[ItemDefinition]) -> Vec<Result<Member, Hresult>> {
        let ids: Vec<&str> = definitions.iter().map(|definition| &*definition.id).collect();
        let member = |(item, definition): (Result<Item, Hresult>, &ItemDefinition)| {
            let (item, &ItemDefinition { active, client_handle, requested_type, .. }) =
                (item?, definition);
            match item.info().canonical_type.converts_to(requested_type) {
                true => Ok(Member { item, active, client_handle, requested_type }),
                false => Err(Hresult::OPC_E_BADTYPE),
            }
        };
        self.engine().look_up(&ids).await.into_iter().zip(definitions).map(member).collect()
    }

    /// The wire has only a code for each entry, so the log is where a misspelt id can be found.
    fn log_refusals(&self, items: &[ItemDefinition], members: &[Result<Member, Hresult>]) {
        let Actor { user, peer, .. } = &*self.client().actor;
        let mut refused = items
            .iter()
            .zip(members)
            .filter_map(|(item, member)| Some((item, member.as_ref().err()?)));
        for (item, result) in refused.by_ref().take(NAMED_IN_LOG) {
            warn!(user, %peer, item = brief(&item.id), %result, "an item was not added");
        }
        if let more @ 1.. = refused.count() {
            warn!(user, %peer, "{more} more items of the same call were not added");
        }
    }
}

fn result(item: &Item) -> ItemResult {
    let info = item.info();
    ItemResult {
        handle: 0,
        canonical_type: info.canonical_type,
        rights: info.access.bits(),
        blob: Listed(None),
    }
}

fn attributes((handle, member): (Handle, &Member)) -> ItemAttributes {
    let info = member.item.info();
    ItemAttributes {
        access_path: "".into(),
        id: member.item.id().clone().into(),
        active: member.active,
        client_handle: member.client_handle,
        handle,
        rights: info.access.bits(),
        blob: Listed(None),
        requested_type: member.requested_type,
        canonical_type: info.canonical_type,
        eu_kind: match info.eu {
            Eu::None => EuKind::NONE,
            Eu::Analog { .. } => EuKind::ANALOG,
            Eu::Enumerated(_) => EuKind::ENUMERATED,
        },
        eu_info: info.eu.to_value(),
    }
}

#[async_trait]
impl IOPCItemMgt for GroupObject {
    async fn add_items(
        &self,
        items: Vec<ItemDefinition>,
    ) -> Outcome<(Option<Vec<ItemResult>>, Codes)> {
        check_count(&items)?;
        self.group.lock()?.private()?;
        let members = self.members(&items).await;
        self.log_refusals(&items, &members);
        drop(items);
        let results: Vec<_> = members
            .iter()
            .map(|member| member.as_ref().ok().map(|member| result(&member.item)))
            .collect();
        let added = self.group.add(members)?.into_iter().zip(results);
        entries_reply(added.map(|(handle, result)| {
            Ok(ItemResult { handle: handle?, ..result.unwrap_or_default() })
        }))
    }

    async fn validate_items(
        &self,
        items: Vec<ItemDefinition>,
        _update_blobs: bool,
    ) -> Outcome<(Option<Vec<ItemResult>>, Codes)> {
        check_count(&items)?;
        drop(self.group.lock()?);
        entries_reply(
            self.members(&items).await.into_iter().map(|member| Ok(result(&member?.item))),
        )
    }

    async fn remove_items(&self, handles: Vec<u32>) -> Outcome<Codes> {
        check_count(&handles)?;
        let codes = self.group.lock()?.private()?.subscription.remove(&handles);
        self.client().release_items(codes.iter().filter(|code| !code.failed()).count());
        codes_reply(codes)
    }

    async fn set_active(&self, handles: Vec<u32>, active: bool) -> Outcome<Codes> {
        check_count(&handles)?;
        codes_reply(self.group.lock()?.subscription.set_members_active(&handles, active))
    }

    async fn set_client_handles(
        &self,
        handles: Vec<u32>,
        client_handles: Vec<u32>,
    ) -> Outcome<Codes> {
        check_count(&handles)?;
        codes_reply(self.group.lock()?.subscription.set_client_handles(&handles, &client_handles))
    }

    async fn set_types(&self, handles: Vec<u32>, types: Vec<VarType>) -> Outcome<Codes> {
        check_count(&handles)?;
        codes_reply(self.group.lock()?.subscription.set_types(&handles, &types))
    }

    async fn items(&self, iid: Guid) -> Outcome<Pointer> {
        if iid != <dyn IEnumOPCItemAttributes>::IID {
            return Err(Hresult::E_INVALIDARG.into());
        }
        let items: Vec<_> = self.group.lock()?.subscription.members().map(attributes).collect();
        match items.is_empty() {
            true => reply(Hresult::S_FALSE, Pointer::default()),
            false => ok(<dyn IEnumOPCItemAttributes>::over(items)),
        }
    }
}
