//! Item properties.

use async_trait::async_trait;
use tagwire_dcom::ndr::Listed;
use tagwire_dcom::{Outcome, ok};
use tagwire_engine::Item;
use tagwire_model::{Hresult, Text, Value, VarType};
use tagwire_opc::da::{Codes, IOPCItemProperties};

use super::server::Server;
use super::{check_count, entries_reply};

/// The properties up to this one are the item itself, and never have ids of their own.
const LAST_CORE_PROPERTY: u32 = 8;

impl Server {
    async fn item(&self, id: &str) -> Result<Item, Hresult> {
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
