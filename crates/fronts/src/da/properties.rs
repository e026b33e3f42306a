//! Item properties.

use async_trait::async_trait;
use futures_util::future::join_all;
use tagwire_dcom::ndr::Listed;
use tagwire_dcom::{Outcome, ok};
use tagwire_engine::Item;
use tagwire_model::{Hresult, Property, Text, Value, VarType};
use tagwire_opc::da::{Codes, IOPCItemProperties, ItemProperties, ItemProperty};

use super::server::Server;
use super::{MAX_ENTRIES, check_count, entries_reply};

/// The properties up to this one are the item itself, and never have ids of their own.
const LAST_CORE_PROPERTY: u32 = 8;

/// Items whose properties are fetched together, since each may take a read of its device.
const AT_ONCE: usize = 32;
/// About how many properties an item has.
const USUAL_COUNT: usize = 16;

/// The properties that a DA 3.0 call asks for.
pub(super) struct Wanted {
    /// Empty for all.
    pub only: Vec<u32>,
    pub with_values: bool,
}

impl Wanted {
    pub fn check_size(&self, items: usize) -> Result<(), Hresult> {
        let each = if self.only.is_empty() { USUAL_COUNT } else { self.only.len() };
        (items.saturating_mul(each) <= MAX_ENTRIES).then_some(()).ok_or(Hresult::E_OUTOFMEMORY)
    }

    fn entries(&self, known: &[Property]) -> Vec<ItemProperty> {
        let entry = |id: u32| {
            let blank = ItemProperty {
                id,
                item_id: "".into(),
                description: "".into(),
                ..ItemProperty::default()
            };
            match known.iter().find(|property| property.id == id) {
                Some(Property { description, of_type, item_id, .. }) => ItemProperty {
                    of_type: *of_type,
                    item_id: item_id.as_deref().unwrap_or_default().into(),
                    description: description.clone(),
                    ..blank
                },
                None => ItemProperty { code: Hresult::OPC_E_INVALID_PID, ..blank },
            }
        };
        match self.only.is_empty() {
            true => known.iter().map(|property| entry(property.id)).collect(),
            false => self.only.iter().copied().map(entry).collect(),
        }
    }

    pub fn of_branch(&self) -> ItemProperties {
        gathered(Ok(self.entries(&[])))
    }
}

fn gathered(entries: Result<Vec<ItemProperty>, Hresult>) -> ItemProperties {
    let code = match &entries {
        Ok(entries) => Hresult::ok_if(entries.iter().all(|entry| entry.code == Hresult::S_OK)),
        Err(code) => *code,
    };
    ItemProperties {
        code,
        list: Listed(entries.ok().filter(|entries| !entries.is_empty())),
        reserved: 0,
    }
}

impl Server {
    async fn entries(
        &self,
        item: &Result<Item, Hresult>,
        wanted: &Wanted,
    ) -> Result<Vec<ItemProperty>, Hresult> {
        let item = item.as_ref().map_err(|code| *code)?;
        let mut entries = wanted.entries(&self.engine().properties(item).await?);
        let ids: Vec<u32> =
            entries.iter().filter(|entry| !entry.code.failed()).map(|entry| entry.id).collect();
        if wanted.with_values {
            let values = self.engine().property_values(item, &ids).await?;
            for (entry, value) in
                entries.iter_mut().filter(|entry| !entry.code.failed()).zip(values)
            {
                match value {
                    Ok(value) => entry.value = value,
                    Err(code) => entry.code = code,
                }
            }
        }
        Ok(entries)
    }

    pub(super) async fn properties_of(
        &self,
        items: Vec<Result<Item, Hresult>>,
        wanted: &Wanted,
    ) -> Vec<ItemProperties> {
        let mut all = Vec::with_capacity(items.len());
        for items in items.chunks(AT_ONCE) {
            all.extend(
                join_all(items.iter().map(|item| self.entries(item, wanted)))
                    .await
                    .into_iter()
                    .map(gathered),
            );
        }
        all
    }

    pub(super) async fn item(&self, id: &str) -> Result<Item, Hresult> {
        self.engine().look_up(&[id]).await.pop().unwrap_or(Err(Hresult::E_UNEXPECTED))
    }
}

#[async_trait]
impl IOPCItemProperties for Server {
    async fn available(
        &self,
        id: String,
    ) -> Outcome<(Listed<u32>, Option<Vec<Text>>, Option<Vec<VarType>>)> {
        let properties = self.engine().properties(&self.item(&id).await?).await?;
        let (ids, descriptions, types): (Vec<_>, _, _) =
            properties.into_iter().map(|p| (p.id, p.description, p.of_type)).collect();
        ok((ids.into(), Some(descriptions), Some(types)))
    }

    async fn values(
        &self,
        id: String,
        properties: Vec<u32>,
    ) -> Outcome<(Option<Vec<Value>>, Codes)> {
        check_count(&properties)?;
        let item = self.item(&id).await?;
        entries_reply(self.engine().property_values(&item, &properties).await?)
    }

    async fn item_ids(
        &self,
        id: String,
        properties: Vec<u32>,
    ) -> Outcome<(Option<Vec<Text>>, Codes)> {
        check_count(&properties)?;
        let known = self.engine().properties(&self.item(&id).await?).await?;
        let item_id = |wanted: u32| {
            let found = known.iter().find(|p| p.id == wanted && wanted > LAST_CORE_PROPERTY);
            let id = &found.ok_or(Hresult::OPC_E_INVALID_PID)?.item_id;
            id.as_deref().map(Text::from).ok_or(Hresult::E_FAIL)
        };
        entries_reply(properties.into_iter().map(item_id))
    }
}
