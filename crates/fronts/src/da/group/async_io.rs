//! Reads, writes and refreshes that end in a callback.

use async_trait::async_trait;
use tagwire_dcom::{Outcome, ok, reply};
use tagwire_model::{Hresult, Value, Vqt};
use tagwire_opc::da::{Codes, DataSource, IOPCAsyncIO2, IOPCAsyncIO3, ItemVqt};

use super::link::{Completion, Link, Transaction, Values};
use super::sync_io::{Entries, age_of};
use super::{GroupObject, State};
use crate::da::check_count;

fn connected(link: &mut Option<Link>) -> Result<&mut Link, Hresult> {
    link.as_mut()
        .filter(|link| link.sinks.connection().is_some())
        .ok_or(Hresult::CONNECT_E_NOCONNECTION)
}

/// The entries that the call did not refuse, which are those that the callback has.
fn accepted<T>(codes: &[Hresult], entries: impl IntoIterator<Item = T>) -> impl Iterator<Item = T> {
    entries.into_iter().zip(codes).filter(|(_, code)| !code.failed()).map(|(entry, _)| entry)
}

impl GroupObject {
    fn start_write(
        &self,
        handles: &[u32],
        writes: Vec<impl Into<Vqt>>,
        id: u32,
    ) -> Outcome<(u32, Codes)> {
        check_count(handles)?;
        let State { subscription, link, .. } = &mut *self.group.lock()?;
        let link = connected(link)?.with_room_for(handles.len())?;
        let (job, client_handles) =
            Entries::new(subscription, handles).write(self.client(), writes);
        let (codes, admission) = (job.admission().to_vec(), job.admission().to_vec());
        let items: Vec<u32> = accepted(&codes, client_handles).collect();
        let cancel_id = link.start(
            Transaction { id, cookie: 0 },
            items.len(),
            Some(job.ticket()),
            async move {
                Completion::Write {
                    items,
                    codes: accepted(&admission, job.finish().await).collect(),
                }
            },
        );
        reply(Hresult::summary(&codes), (cancel_id, Some(codes)))
    }

    /// The state must have a link.
    pub(super) fn start_refresh(
        &self,
        state: &mut State,
        age: u32,
        transaction: Transaction,
    ) -> Outcome<u32> {
        let State { subscription, link, .. } = state;
        let active = subscription.members().filter(|(_, member)| member.active);
        let items: Vec<_> = active.map(|(_, member)| Ok(member.item.clone())).collect();
        let link = link
            .as_mut()
            .filter(|_| !items.is_empty() && subscription.is_active())
            .ok_or(Hresult::E_FAIL)?;
        let (engine, mut ticker) = (self.engine().clone(), subscription.ticker());
        ok(link.with_room_for(items.len())?.start(transaction, items.len(), None, async move {
            match age {
                u32::MAX => ticker.settled().await,
                _ => drop(engine.read_aged(&items, &vec![age; items.len()]).await),
            }
            Completion::Refresh
        }))
    }
}

#[async_trait]
impl IOPCAsyncIO2 for GroupObject {
    async fn read(&self, handles: Vec<u32>, transaction: u32) -> Outcome<(u32, Codes)> {
        let ages = vec![0; handles.len()];
        self.read_max_age(handles, ages, transaction).await
    }

    async fn write(
        &self,
        handles: Vec<u32>,
        values: Vec<Value>,
        transaction: u32,
    ) -> Outcome<(u32, Codes)> {
        self.start_write(&handles, values, transaction)
    }

    async fn refresh(&self, source: DataSource, transaction: u32) -> Outcome<u32> {
        connected(&mut self.group.lock()?.link)?;
        self.refresh_max_age(age_of(source)?, transaction).await
    }

    async fn cancel(&self, cancel_id: u32) -> Outcome<()> {
        match self.group.lock()?.link.as_mut().is_some_and(|link| link.cancel(cancel_id)) {
            true => ok(()),
            false => Err(Hresult::E_FAIL.into()),
        }
    }

    async fn set_enabled(&self, enabled: bool) -> Outcome<()> {
        connected(&mut self.group.lock()?.link)?.set_enabled(enabled);
        ok(())
    }

    async fn enabled(&self) -> Outcome<bool> {
        ok(connected(&mut self.group.lock()?.link)?.is_enabled())
    }
}

#[async_trait]
impl IOPCAsyncIO3 for GroupObject {
    async fn read_max_age(
        &self,
        handles: Vec<u32>,
        ages: Vec<u32>,
        id: u32,
    ) -> Outcome<(u32, Codes)> {
        check_count(&handles)?;
        let State { subscription, link, .. } = &mut *self.group.lock()?;
        let link = connected(link)?.with_room_for(handles.len())?;
        let check =
            |handle: &u32| subscription.member(*handle).and_then(|member| member.item.readable());
        let codes: Vec<Hresult> =
            handles.iter().map(|handle| check(handle).err().unwrap_or_default()).collect();
        let (handles, ages): (Vec<u32>, Vec<u32>) =
            accepted(&codes, handles.into_iter().zip(ages)).unzip();
        let (entries, engine) = (Entries::new(subscription, &handles), self.engine().clone());
        let cancel_id =
            link.start(Transaction { id, cookie: 0 }, handles.len(), None, async move {
                let samples = entries.read(&engine, ages).await;
                Completion::Read(Values::of(entries.client_handles, samples))
            });
        reply(Hresult::summary(&codes), (cancel_id, Some(codes)))
    }

    async fn write_vqt(
        &self,
        handles: Vec<u32>,
        writes: Vec<ItemVqt>,
        transaction: u32,
    ) -> Outcome<(u32, Codes)> {
        self.start_write(&handles, writes, transaction)
    }

    async fn refresh_max_age(&self, age: u32, id: u32) -> Outcome<u32> {
        let state = &mut *self.group.lock()?;
        connected(&mut state.link)?;
        self.start_refresh(state, age, Transaction { id, cookie: 0 })
    }
}
