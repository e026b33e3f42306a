//! Item properties: from DA 3.0's interface, else DA 2's, else from what a group tells of the item.

use std::sync::Arc;

use tagwire_model::{Eu, Hresult, Property, Value};
use tagwire_opc::da::ItemProperty;

use crate::group::{each, each_code};
use crate::session::Session;
use crate::{Client, Error, ItemSpec};

/// The properties up to this one never have ids of their own, and some servers fail a call that asks.
const LAST_CORE_PROPERTY: u32 = 8;

type Values = Vec<Result<Value, Hresult>>;

fn checked(value: Value, code: Hresult) -> Result<Value, Hresult> {
    if code.failed() { Err(code) } else { Ok(value) }
}

impl Session {
    /// All properties without their values, or the `wanted` ones with them.
    async fn properties_3(&self, id: &str, wanted: &[u32]) -> Result<Vec<ItemProperty>, Error> {
        let server = self.bulk_properties.get(&self.object).await?;
        let items =
            server.properties(vec![id.into()], !wanted.is_empty(), wanted.into()).await?.out;
        let item = each(items, 1)?.remove(0);
        match item.list.0.unwrap_or_default() {
            _ if item.code.failed() => Err(Error::refused(item.code, id)),
            list if list.is_empty() && wanted.is_empty() => {
                Err(Error::nonsense(format!("{id} has no properties")))
            }
            list => Ok(list),
        }
    }

    async fn properties_2(self: &Arc<Self>, id: &str) -> Result<Vec<Property>, Error> {
        let server = match self.properties.get(&self.object).await {
            Err(error) if error.is_missing() => {
                return Ok(self
                    .properties_1(id)
                    .await?
                    .into_iter()
                    .map(|(property, _)| property)
                    .collect());
            }
            server => server?,
        };
        let (ids, descriptions, types) = server.available(id.into()).await?.out;
        let Some(ids) = ids.0.filter(|ids| !ids.is_empty()) else { return Ok(Vec::new()) };
        let details = each(descriptions, ids.len())?.into_iter().zip(each(types, ids.len())?);
        let property =
            |(id, (description, of_type))| Property { id, description, of_type, item_id: None };
        let mut properties: Vec<Property> = ids.into_iter().zip(details).map(property).collect();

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
    }

    async fn values_2(self: &Arc<Self>, id: &str, wanted: &[u32]) -> Result<Values, Error> {
        let server = match self.properties.get(&self.object).await {
            Err(error) if error.is_missing() => {
                let known = self.properties_1(id).await?;
                let value = |id: &u32| {
                    known
                        .iter()
                        .find(|(known, _)| known.id == *id)
                        .ok_or(Hresult::OPC_E_INVALID_PID)?
                        .1
                        .clone()
                };
                return Ok(wanted.iter().map(value).collect());
            }
            server => server?,
        };
        let reply = server.values(id.into(), wanted.into()).await?;
        let codes = each_code(reply.code, reply.out.1, wanted.len())?;
        Ok(each(reply.out.0, wanted.len())?
            .into_iter()
            .zip(codes)
            .map(|(value, code)| checked(value, code))
            .collect())
    }

    /// DA 1.0 has no properties, but adding the item and reading it tells most of the usual ones.
    async fn properties_1(
        self: &Arc<Self>,
        id: &str,
    ) -> Result<Vec<(Property, Result<Value, Hresult>)>, Error> {
        let item = [ItemSpec { id: id.into(), ..ItemSpec::default() }];
        let info = each(Some(self.describe(&item).await?), 1)?
            .remove(0)
            .map_err(|code| Error::refused(code, id))?;
        let sample = self.read_device(&item).await?.pop().unwrap_or_default();
        let mut known = vec![
            (1, "Item Canonical DataType", Value::I2(info.canonical_type.0.cast_signed())),
            (2, "Item Value", sample.value),
            (3, "Item Quality", Value::I2(sample.quality.0.cast_signed())),
            (4, "Item Timestamp", Value::Date(sample.time.to_ole())),
            (5, "Item Access Rights", Value::I4(info.access.bits().cast_signed())),
        ];
        match info.eu {
            Eu::None => {}
            Eu::Analog { low, high } => {
                known.extend([(102, "High EU", Value::R8(high)), (103, "Low EU", Value::R8(low))])
            }
            Eu::Enumerated(_) => known.push((8, "Item EUInfo", info.eu.to_value())),
        }
        let property = |(id, description, value): (u32, &str, Value)| {
            let of_type = if id == 2 { info.canonical_type } else { value.var_type() };
            let code = if (2..=4).contains(&id) { sample.error } else { Hresult::S_OK };
            (
                Property { id, description: description.into(), of_type, item_id: None },
                checked(value, code),
            )
        };
        Ok(known.into_iter().map(property).collect())
    }
}

impl Client {
    /// The properties that an item has.
    pub async fn properties(&self, id: &str) -> Result<Vec<Property>, Error> {
        let session = self.session().await?;
        let property = |ItemProperty { id, description, of_type, item_id, .. }| {
            let item_id =
                (id > LAST_CORE_PROPERTY && !item_id.is_empty()).then(|| item_id.to_string());
            Property { id, description, of_type, item_id }
        };
        let new =
            async { Ok(session.properties_3(id, &[]).await?.into_iter().map(property).collect()) };
        session.note(
            session
                .bulk_properties
                .or_else("IOPCBrowse::GetProperties", new, session.properties_2(id))
                .await,
        )
    }

    /// The values of some of them.
    pub async fn property_values(&self, id: &str, wanted: &[u32]) -> Result<Values, Error> {
        if wanted.is_empty() {
            return Ok(Vec::new());
        }
        let session = self.session().await?;
        let new = async {
            let found = session.properties_3(id, wanted).await?;
            let value = |id: &u32| {
                let found =
                    found.iter().find(|found| found.id == *id).ok_or(Hresult::OPC_E_INVALID_PID)?;
                checked(found.value.clone(), found.code)
            };
            Ok(wanted.iter().map(value).collect())
        };
        session.note(
            session
                .bulk_properties
                .or_else("IOPCBrowse::GetProperties", new, session.values_2(id, wanted))
                .await,
        )
    }
}
