//! Item properties.

use std::sync::Arc;

use tagwire_model::{Hresult, Property, Value};
use tagwire_opc::da::IOPCItemProperties;

use crate::group::{each, each_code};
use crate::session::Session;
use crate::{Client, Error};

/// The properties up to this one never have ids of their own, and some servers fail a call that asks.
const LAST_CORE_PROPERTY: u32 = 8;

impl Session {
    async fn properties(&self) -> Result<&Arc<dyn IOPCItemProperties>, Error> {
        Ok(self.properties.get_or_try_init(|| self.object.query()).await?)
    }
}

impl Client {
    /// The properties that an item has.
    pub async fn properties(&self, id: &str) -> Result<Vec<Property>, Error> {
        let session = self.session().await?;
        let list = async {
            let server = session.properties().await?;
            let (ids, descriptions, types) = server.available(id.into()).await?.out;
            let Some(ids) = ids.0.filter(|ids| !ids.is_empty()) else { return Ok(Vec::new()) };
            let details = each(descriptions, ids.len())?.into_iter().zip(each(types, ids.len())?);
            let property =
                |(id, (description, of_type))| Property { id, description, of_type, item_id: None };
            let mut properties: Vec<Property> =
                ids.into_iter().zip(details).map(property).collect();

            let mut others: Vec<&mut Property> =
                properties.iter_mut().filter(|p| p.id > LAST_CORE_PROPERTY).collect();
            let wanted: Vec<u32> = others.iter().map(|property| property.id).collect();
            if !wanted.is_empty() {
                match server.item_ids(id.into(), wanted).await.map_err(Error::from) {
                    Err(error) if error.is_answer() => {}
                    reply => {
                        for (property, item_id) in
                            others.iter_mut().zip(reply?.out.0.unwrap_or_default())
                        {
                            property.item_id = (!item_id.is_empty()).then(|| item_id.to_string());
                        }
                    }
                }
            }
            Ok(properties)
        };
        session.note(list.await)
    }

    /// The values of some of them.
    pub async fn property_values(
        &self,
        id: &str,
        properties: &[u32],
    ) -> Result<Vec<Result<Value, Hresult>>, Error> {
        if properties.is_empty() {
            return Ok(Vec::new());
        }
        let session = self.session().await?;
        let read = async {
            let server = session.properties().await?;
            let reply = server.values(id.into(), properties.into()).await?;
            let codes = each_code(reply.code, reply.out.1, properties.len())?;
            let entries = each(reply.out.0, properties.len())?.into_iter().zip(codes);
            Ok(entries
                .map(|(value, code)| if code.failed() { Err(code) } else { Ok(value) })
                .collect())
        };
        session.note(read.await)
    }
}
