//! Reads and writes that return when they are done, and the steps that the others share with them.

use async_trait::async_trait;
use tagwire_dcom::{Outcome, reply};
use tagwire_engine::{Allowance, Engine, Handle, Item, Subscription, WriteJob};
use tagwire_model::{Hresult, Sample, Value, VarType};
use tagwire_opc::da::{Codes, DataSource, IOPCSyncIO, ItemState};

use super::GroupObject;
use crate::da::session::Client;
use crate::da::{check_count, codes_reply};

/// The entries of a call, as its group knew them when it was made.
pub(super) struct Entries {
    pub items: Vec<Result<Item, Hresult>>,
    pub client_handles: Vec<u32>,
    types: Vec<VarType>,
}

impl Entries {
    pub fn new(subscription: &Subscription, handles: &[Handle]) -> Self {
        let entry = |handle: &Handle| match subscription.member(*handle) {
            Ok(member) => (Ok(member.item.clone()), member.client_handle, member.requested_type),
            Err(code) => (Err(code), 0, VarType::EMPTY),
        };
        let (items, client_handles, types) = handles.iter().map(entry).collect();
        Self { items, client_handles, types }
    }

    /// Reads from the devices, in the requested types.
    pub async fn read(&self, engine: &Engine) -> Vec<Sample> {
        let samples = engine.read(&self.items).await;
        let mut room = Allowance::default();
        samples.into_iter().zip(&self.types).map(|(sample, to)| room.convert(sample, *to)).collect()
    }

    /// Queues the writes. Gives the client handles too.
    pub fn write(self, client: &Client, values: Vec<Value>) -> (WriteJob, Vec<u32>) {
        let writes = self.items.into_iter().zip(values).collect();
        (client.front.engine.write(&client.actor, writes), self.client_handles)
    }
}

#[async_trait]
impl IOPCSyncIO for GroupObject {
    async fn read(
        &self,
        source: DataSource,
        handles: Vec<u32>,
    ) -> Outcome<(Option<Vec<ItemState>>, Codes)> {
        check_count(&handles)?;
        let (samples, client_handles) = match source {
            DataSource::CACHE => {
                let mut ticker = self.group.lock()?.subscription.ticker();
                ticker.settled().await;
                let items = &self.group.lock()?.subscription;
                let client_handle = |handle: &Handle| {
                    items.member(*handle).map_or(0, |member| member.client_handle)
                };
                (items.cached(&handles), handles.iter().map(client_handle).collect())
            }
            DataSource::DEVICE => {
                let entries = Entries::new(&self.group.lock()?.subscription, &handles);
                (entries.read(self.engine()).await, entries.client_handles)
            }
            _ => return Err(Hresult::E_INVALIDARG.into()),
        };
        let state = |(Sample { value, time, quality, error }, client_handle)| {
            (ItemState { client_handle, time, quality, value }, error)
        };
        let (states, codes): (Vec<_>, Vec<_>) =
            samples.into_iter().zip(client_handles).map(state).unzip();
        reply(Hresult::summary(&codes), (Some(states), Some(codes)))
    }

    async fn write(&self, handles: Vec<u32>, values: Vec<Value>) -> Outcome<Codes> {
        check_count(&handles)?;
        let entries = Entries::new(&self.group.lock()?.subscription, &handles);
        codes_reply(entries.write(self.client(), values).0.finish().await)
    }
}
