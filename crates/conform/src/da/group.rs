//! A group that a check works with.

use std::sync::Arc;
use std::time::Duration;

use tagwire_dcom::com::standard::IUNKNOWN;
use tagwire_dcom::com::{Interface, Pointer};
use tagwire_dcom::{Guid, Outcome};
use tagwire_model::{Hresult, Sample, Value};
use tagwire_opc::da::{
    Codes, Columns, DataSource, IEnumOPCItemAttributes, IOPCGroupStateMgt, IOPCItemMgt, IOPCServer,
    IOPCSyncIO, ItemAttributes, ItemDefinition, ItemResult, ItemState,
};

use super::Da;
use super::survey::Item;
use crate::rig::{CLIENT_HANDLE, query};
use crate::verdict::{Checked, each, fail};

/// In ms.
pub const RATE: u32 = 100;
pub const ENGLISH: u32 = 0x0409;
/// What a network and a busy host may add to a period.
const SLACK: Duration = Duration::from_millis(250);

pub fn definition(id: &str, client_handle: u32) -> ItemDefinition {
    ItemDefinition {
        access_path: "".into(),
        id: id.into(),
        active: true,
        client_handle,
        ..ItemDefinition::default()
    }
}

/// A name that no group has.
pub fn new_name() -> String {
    format!("tagwire-conform-{:08x}", fastrand::u32(..))
}

/// The one code of a call with one entry.
pub fn only(what: &str, outcome: Outcome<Codes>) -> Checked<Hresult> {
    Ok(each(what, outcome?.out, 1)?[0])
}

/// The samples of a read with ages.
pub fn columns(outcome: Outcome<Columns>, count: usize) -> Checked<Vec<Sample>> {
    let ((values, qualities, times, codes), what) = (outcome?.out, "a read");
    let stamps = each(what, qualities, count)?.into_iter().zip(each(what, times, count)?);
    let entries = each(what, values, count)?.into_iter().zip(stamps).zip(each(what, codes, count)?);
    Ok(entries
        .map(|((value, (quality, time)), error)| Sample { value, time, quality, error })
        .collect())
}

/// The arguments of AddGroup.
#[derive(Clone)]
pub struct Settings {
    pub name: String,
    pub active: bool,
    pub rate: u32,
    pub time_bias: Option<i32>,
    pub deadband: Option<f32>,
    pub iid: Guid,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            name: new_name(),
            active: true,
            rate: RATE,
            time_bias: None,
            deadband: None,
            iid: IUNKNOWN,
        }
    }
}

/// What GetState gives.
#[derive(Clone, Debug, PartialEq)]
pub struct State {
    pub rate: u32,
    pub active: bool,
    pub name: String,
    pub time_bias: i32,
    pub deadband: f32,
    pub locale: u32,
    pub client_handle: u32,
    pub handle: u32,
}

#[derive(Clone)]
pub struct Group {
    pub object: Pointer,
    pub settings: Arc<dyn IOPCGroupStateMgt>,
    pub items: Arc<dyn IOPCItemMgt>,
    pub io: Arc<dyn IOPCSyncIO>,
    /// As the server revised it.
    pub period: Duration,
    /// Of the items that it was made with. Their client handles count from 1.
    pub handles: Vec<u32>,
}

impl Da<'_> {
    /// Calls AddGroup. The group is removed when the check is over.
    pub async fn add_group(&self, settings: Settings) -> Checked<Outcome<(u32, u32, Pointer)>> {
        let (server, Settings { name, active, rate, time_bias, deadband, iid }) =
            (self.server::<dyn IOPCServer>().await?, settings);
        let add = async |locale| {
            server
                .add_group(
                    name.clone(),
                    active,
                    rate,
                    CLIENT_HANDLE,
                    time_bias,
                    deadband,
                    locale,
                    iid,
                )
                .await
        };
        let added = match add(ENGLISH).await {
            Err(error) if error.code == Hresult::E_INVALIDARG => add(0x0800).await,
            added => added,
        };
        if let Ok(reply) = &added {
            self.remove_afterwards(reply.out.0).await?;
        }
        Ok(added)
    }

    pub async fn remove_afterwards(&self, handle: u32) -> Checked {
        let server = self.server::<dyn IOPCServer>().await?;
        // Never forced: some servers crash on the release of a group that they have destroyed.
        self.release(async move { server.remove_group(handle, false).await });
        Ok(())
    }

    pub async fn group_with(&self, settings: Settings, items: &[&Item]) -> Checked<Group> {
        let (_, rate, object) = self.add_group(settings).await??.out;
        let mut group = Group::new(object, rate).await?;
        if !items.is_empty() {
            let added = group
                .add(items.iter().zip(1..).map(|(item, n)| definition(&item.id, n)).collect())
                .await?;
            for (item, added) in items.iter().zip(added) {
                group.handles.push(
                    added.map_err(|code| fail(format!("adding {} gave {code}", item.id)))?.handle,
                );
            }
        }
        Ok(group)
    }

    pub async fn empty_group(&self, active: bool) -> Checked<Group> {
        self.group_with(Settings { active, ..Settings::default() }, &[]).await
    }

    /// An active group.
    pub async fn group_of(&self, items: &[&Item]) -> Checked<Group> {
        self.group_with(Settings::default(), items).await
    }

    /// An active group with all items, of which the first is there twice.
    pub async fn group(&self) -> Checked<Group> {
        let items: Vec<_> = std::iter::once(self.facts.any()?).chain(&self.facts.items).collect();
        self.group_of(&items).await
    }

    /// The group's cache, once the server has had time to fill it.
    pub async fn cached(&self, group: &Group) -> Checked<Vec<Sample>> {
        let read = async || group.read(DataSource::CACHE, &group.handles).await;
        let filled =
            |samples: &Vec<Sample>| !samples.iter().any(|sample| sample.quality.may_be_initial());
        match self.eventually(async || Ok(Some(read().await?).filter(filled))).await? {
            Some(samples) => Ok(samples),
            None => read().await,
        }
    }
}

impl Group {
    pub async fn new(object: Pointer, rate: u32) -> Checked<Self> {
        let (settings, items, io) =
            (object.query().await?, object.query().await?, object.query().await?);
        Ok(Self {
            object,
            settings,
            items,
            io,
            period: Duration::from_millis(rate.into()),
            handles: Vec::new(),
        })
    }

    pub async fn query<I: Interface + ?Sized>(&self) -> Checked<Arc<I>> {
        query(&self.object).await
    }

    /// Long enough for a callback that was due to have come.
    pub fn lull(&self) -> Duration {
        self.period * 3 + SLACK
    }

    pub async fn state(&self) -> Checked<State> {
        let (rate, active, name, time_bias, deadband, locale, client_handle, handle) =
            self.settings.state().await?.out;
        Ok(State {
            rate,
            active,
            name: name.to_string(),
            time_bias,
            deadband,
            locale,
            client_handle,
            handle,
        })
    }

    pub async fn set_active(&self, active: bool) -> Checked {
        self.settings.set_state(None, Some(active), None, None, None, None).await?;
        Ok(())
    }

    pub async fn add(
        &self,
        items: Vec<ItemDefinition>,
    ) -> Checked<Vec<Result<ItemResult, Hresult>>> {
        let count = items.len();
        let (results, codes) = self.items.add_items(items).await?.out;
        let entries =
            each("AddItems", results, count)?.into_iter().zip(each("AddItems", codes, count)?);
        Ok(entries
            .map(|(result, code)| if code.failed() { Err(code) } else { Ok(result) })
            .collect())
    }

    pub async fn attributes(&self) -> Checked<Vec<ItemAttributes>> {
        let list = self.items.items(<dyn IEnumOPCItemAttributes>::IID).await?.out;
        if list.is_null() {
            return Ok(Vec::new());
        }
        Ok(list
            .query::<dyn IEnumOPCItemAttributes>()
            .await?
            .next(1000)
            .await?
            .out
            .0
            .unwrap_or_default())
    }

    pub async fn read(&self, source: DataSource, handles: &[u32]) -> Checked<Vec<Sample>> {
        let (states, codes) = self.io.read(source, handles.into()).await?.out;
        let entries = each("Read", states, handles.len())?.into_iter().zip(each(
            "Read",
            codes,
            handles.len(),
        )?);
        Ok(entries
            .map(|(ItemState { value, time, quality, .. }, error)| Sample {
                value,
                time,
                quality,
                error,
            })
            .collect())
    }

    /// Its first item, from the device.
    pub async fn device(&self) -> Checked<Sample> {
        Ok(self.read(DataSource::DEVICE, &self.handles[..1]).await?.remove(0))
    }

    /// Writes its first item.
    pub async fn write(&self, value: &Value) -> Checked<Hresult> {
        only("Write", self.io.write(self.handles[..1].into(), vec![value.clone()]).await)
    }
}
