//! Item properties, by OPC's numbers, and the items that stand for some of them.

use std::collections::HashMap;
use std::sync::Arc;

use async_trait::async_trait;
use parking_lot::Mutex;
use tagwire_model::{Access, Eu, Hresult, ItemInfo, Property, Sample, Timestamp, Value, VarType};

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

/// The properties that need no read.
fn fixed(info: &ItemInfo, id: u32) -> Option<Value> {
    let text = |text: &str| (!text.is_empty()).then(|| text.into());
    match (id, &info.eu) {
        (1, _) => Some(Value::I2(info.canonical_type.0.cast_signed())),
        (5, _) => Some(Value::I4(info.access.bits().cast_signed())),
        (6, _) => Some(Value::R4(Rate::FASTEST.ms() as f32)),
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

impl Engine {
    /// The properties that an item has.
    pub async fn properties(&self, item: &Item) -> Result<Vec<Property>, Hresult> {
        let Some((mount, catalog)) = self.space.catalog(item.source()) else {
            return Ok(item.properties());
        };
        let mut properties = catalog.properties(item.tag()).await?;
        properties
            .iter_mut()
            .filter_map(|property| property.item_id.as_mut())
            .for_each(|id| *id = mount.id(id));
        Ok(properties)
    }

    /// The values of properties. Value, quality and time come from one read of the device.
    pub async fn property_values(
        &self,
        item: &Item,
        ids: &[u32],
    ) -> Result<Vec<Result<Value, Hresult>>, Hresult> {
        if let Some((_, catalog)) = self.space.catalog(item.source()) {
            return catalog.property_values(item.tag(), ids).await;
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

/// The source of the items that stand for properties. They are made when first asked for.
#[derive(Default)]
pub(crate) struct Constants(Mutex<Made>);

#[derive(Default)]
struct Made {
    items: HashMap<String, Item>,
    values: Vec<Value>,
}

impl Constants {
    /// The address space puts this source first.
    const SOURCE: usize = 0;

    pub fn item(&self, owner: &Item, name: &str) -> Option<Item> {
        let (id, ..) = KNOWN.iter().find(|(.., known)| *known == Some(name))?;
        let value = fixed(&owner.info(), *id)?;
        let Made { items, values } = &mut *self.0.lock();
        let item = items.entry(format!("{}.{name}", owner.id())).or_insert_with_key(|id| {
            let info = Arc::new(ItemInfo::new(value.var_type(), Access::Read));
            values.push(value);
            Item::new(id.as_str().into(), info, Self::SOURCE, values.len() as TagIndex - 1)
        });
        Some(item.clone())
    }
}

#[async_trait]
impl Driver for Constants {
    async fn read(&self, tags: &[TagIndex]) -> Vec<Sample> {
        let (made, now) = (self.0.lock(), Timestamp::now());
        tags.iter().map(|tag| Sample::good(made.values[*tag as usize].clone(), now)).collect()
    }

    async fn write(&self, writes: &[(TagIndex, Value)]) -> Vec<Hresult> {
        vec![Hresult::OPC_E_BADRIGHTS; writes.len()]
    }
}
