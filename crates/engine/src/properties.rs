//! Item properties, by OPC's numbers, and the items that stand for some of them.

use async_trait::async_trait;
use parking_lot::Mutex;
use tagwire_model::{Eu, Hresult, ItemInfo, Property, Quality, Sample, Timestamp, Value, VarType};

use crate::item::Binding;
use crate::{Driver, Engine, Item, Rate, TagIndex};

const VALUE: u32 = 2;
const QUALITY: u32 = 3;
const TIME: u32 = 4;
const EU_INFO: u32 = 8;

/// Number, description and, for those that are items too, the last name of the item's id.
const KNOWN: [(u32, &str, Option<&str>); 12] = [
    (1, "Item Canonical DataType", None),
    (VALUE, "Item Value", None),
    (QUALITY, "Item Quality", None),
    (TIME, "Item Timestamp", None),
    (5, "Item Access Rights", None),
    (6, "Server Scan Rate", None),
    (7, "Item EU Type", None),
    (EU_INFO, "Item EUInfo", None),
    (100, "EU Units", Some("_Units")),
    (101, "Item Description", Some("_Description")),
    (102, "High EU", Some("_HighEU")),
    (103, "Low EU", Some("_LowEU")),
];

/// The descriptions of the properties from 300 on, which items with alarms have.
const OF_ALARMS: [&str; 13] = [
    "Condition Status",
    "Alarm Quick Help",
    "Alarm Area List",
    "Primary Alarm Area",
    "Condition Logic",
    "Limit Exceeded",
    "Deadband",
    "HiHi Limit",
    "Hi Limit",
    "Lo Limit",
    "LoLo Limit",
    "Rate of Change Limit",
    "Deviation Limit",
];

/// The properties that need no read.
fn fixed(info: &ItemInfo, id: u32) -> Option<Value> {
    let text = |text: &str| (!text.is_empty()).then(|| text.into());
    match (id, &info.eu) {
        (1, _) => Some(Value::I2(info.canonical_type.0.cast_signed())),
        (5, _) => Some(Value::I4(info.access.bits().cast_signed())),
        (6, _) => Some(Value::R4(Rate::FASTEST.for_item(info).ms() as f32)),
        (7, Eu::None) => Some(Value::I4(0)),
        (7, Eu::Analog { .. }) => Some(Value::I4(1)),
        (7, Eu::Enumerated(_)) => Some(Value::I4(2)),
        (EU_INFO, Eu::Enumerated(_)) => Some(info.eu.to_value()),
        (EU_INFO, _) => Some(Value::Empty),
        (100, _) => text(&info.units),
        (101, _) => text(&info.description),
        (102, Eu::Analog { high, .. }) => Some(Value::R8(*high)),
        (103, Eu::Analog { low, .. }) => Some(Value::R8(*low)),
        _ => None,
    }
}

impl Item {
    fn properties(&self) -> Vec<Property> {
        let property = |(id, description, name): (u32, &'static str, Option<&str>)| {
            let of_type = match id {
                VALUE => self.info().canonical_type,
                QUALITY => VarType::I2,
                TIME => VarType::DATE,
                EU_INFO => VarType::BSTR.array(),
                _ => fixed(&self.info(), id)?.var_type(),
            };
            Some(Property {
                id,
                description: description.into(),
                of_type,
                item_id: name.map(|name| format!("{}.{name}", self.id())),
            })
        };
        KNOWN.into_iter().filter_map(property).collect()
    }
}

async fn described(item: &Item) -> Result<Binding, Hresult> {
    let binding = item.binding();
    binding.exists()?;
    binding.origin.driver.learn(binding.tag).await;
    Ok(binding)
}

impl Engine {
    /// The properties that an item has. Those of our alarms take the place of another server's.
    pub async fn properties(&self, item: &Item) -> Result<Vec<Property>, Hresult> {
        let mut properties = self.source_properties(item).await?;
        for (id, value) in self.alarms.properties(item.id()) {
            let description = OF_ALARMS[id as usize - 300].into();
            properties.retain(|property| property.id != id);
            properties.push(Property { id, description, of_type: value.var_type(), item_id: None });
        }
        Ok(properties)
    }

    /// The values of properties. Value, quality and time come from one read of the device.
    pub async fn property_values(
        &self,
        item: &Item,
        ids: &[u32],
    ) -> Result<Vec<Result<Value, Hresult>>, Hresult> {
        let mut values = self.source_property_values(item, ids).await?;
        for (own, value) in self.alarms.properties(item.id()) {
            let asked = ids.iter().zip(&mut values).filter(|(id, _)| **id == own);
            asked.for_each(|(_, answer)| *answer = Ok(value.clone()));
        }
        Ok(values)
    }

    async fn source_properties(&self, item: &Item) -> Result<Vec<Property>, Hresult> {
        let Binding { origin, tag, .. } = described(item).await?;
        let Some(server) = origin.driver.other_server() else {
            return Ok(item.properties());
        };
        let (mut properties, space) = (server.properties(tag).await?, self.space());
        let mount = space.mount(origin.id).ok_or(Hresult::E_FAIL)?;
        properties
            .iter_mut()
            .filter_map(|property| property.item_id.as_mut())
            .for_each(|id| *id = mount.id(id));
        Ok(properties)
    }

    async fn source_property_values(
        &self,
        item: &Item,
        ids: &[u32],
    ) -> Result<Vec<Result<Value, Hresult>>, Hresult> {
        let Binding { origin, tag, .. } = described(item).await?;
        if let Some(server) = origin.driver.other_server() {
            return server.property_values(tag, ids).await;
        }
        let live = ids.iter().any(|id| (VALUE..=TIME).contains(id));
        let sample = if live { self.read(&[Ok(item.clone())]).await.pop() } else { None }
            .unwrap_or_default();
        let value = |id: &u32| match *id {
            VALUE..=TIME if sample.error.failed() => Err(sample.error),
            VALUE => Ok(sample.value.clone()),
            QUALITY => Ok(Value::I2(sample.quality.0.cast_signed())),
            TIME => Ok(Value::Date(sample.time.to_ole())),
            id => fixed(&item.info(), id).ok_or(Hresult::OPC_E_INVALID_PID),
        };
        Ok(ids.iter().map(value).collect())
    }
}

/// The number and type of the property that is an item with this last name, if its owner has it.
pub(crate) fn named(owner: &ItemInfo, name: &str) -> Option<(u32, VarType)> {
    let (id, ..) = KNOWN.iter().find(|(.., known)| *known == Some(name))?;
    Some((*id, fixed(owner, *id)?.var_type()))
}

/// The source of the items that stand for properties: for each tag, the owner and the property.
#[derive(Default)]
pub(crate) struct Constants(Mutex<Vec<(Item, u32)>>);

impl Constants {
    pub fn add(&self, owner: &Item, property: u32) -> TagIndex {
        let mut tags = self.0.lock();
        tags.push((owner.clone(), property));
        tags.len() as TagIndex - 1
    }
}

#[async_trait]
impl Driver for Constants {
    async fn read(&self, tags: &[TagIndex]) -> Vec<Sample> {
        let (made, now) = (self.0.lock(), Timestamp::now());
        let sample = |(owner, property): &(Item, u32)| match fixed(&owner.info(), *property) {
            Some(value) => Sample::good(value, now),
            None => Sample::unknown(VarType::EMPTY, Quality::BAD, now),
        };
        tags.iter().map(|tag| sample(&made[*tag as usize])).collect()
    }

    async fn write(&self, writes: &[(TagIndex, Value)]) -> Vec<Hresult> {
        vec![Hresult::OPC_E_BADRIGHTS; writes.len()]
    }
}
