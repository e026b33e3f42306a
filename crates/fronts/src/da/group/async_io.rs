//! Reads, writes and refreshes that end in a callback.

use async_trait::async_trait;
use tagwire_dcom::{Outcome, ok, reply};
use tagwire_model::{Hresult, Value};
use tagwire_opc::da::{Codes, DataSource, IOPCAsyncIO2};

use super::link::{Completion, Link, Values};
use super::sync_io::Entries;
use super::{GroupObject, State};
use crate::da::check_count;

fn connected(link: &mut Option<Link>) -> Result<&mut Link, Hresult> {
    link.as_mut().ok_or(Hresult::CONNECT_E_NOCONNECTION)
}

/// The entries that the call did not refuse, which are those that the callback has.
fn accepted<T>(codes: &[Hresult], entries: impl IntoIterator<Item = T>) -> impl Iterator<Item = T> {
    entries.into_iter().zip(codes).filter(|(_, code)| !code.failed()).map(|(entry, _)| entry)
}

#[async_trait]
impl IOPCAsyncIO2 for GroupObject {
    async fn read(&self, handles: Vec<u32>, transaction: u32) -> Outcome<(u32, Codes)> {
        check_count(&handles)?;
        let State { subscription, link, .. } = &mut *self.group.lock()?;
        let link = connected(link)?.with_room_for(handles.len())?;
        let check =
            |handle: &u32| subscription.member(*handle).and_then(|member| member.item.readable());
        let codes: Vec<Hresult> =
            handles.iter().map(|handle| check(handle).err().unwrap_or_default()).collect();
        let handles: Vec<u32> = accepted(&codes, handles).collect();
        let (entries, engine) = (Entries::new(subscription, &handles), self.engine().clone());
        let cancel_id = link.start(transaction, handles.len(), None, async move {
            let samples = entries.read(&engine).await;
            let mut values = Values::with_capacity(samples.len());
            entries
                .client_handles
                .into_iter()
                .zip(samples)
                .for_each(|(item, sample)| values.push(item, sample));
            Completion::Read(values)
        });
        reply(Hresult::summary(&codes), (cancel_id, Some(codes)))
    }

    async fn write(
        &self,
        handles: Vec<u32>,
        values: Vec<Value>,
        transaction: u32,
    ) -> Outcome<(u32, Codes)> {
        check_count(&handles)?;
        let State { subscription, link, .. } = &mut *self.group.lock()?;
        let link = connected(link)?.with_room_for(handles.len())?;
        let (job, client_handles) =
            Entries::new(subscription, &handles).write(self.client(), values);
        let (codes, admission) = (job.admission().to_vec(), job.admission().to_vec());
        let items: Vec<u32> = accepted(&codes, client_handles).collect();
        let cancel_id = link.start(transaction, items.len(), Some(job.ticket()), async move {
            Completion::Write { items, codes: accepted(&admission, job.finish().await).collect() }
        });
        reply(Hresult::summary(&codes), (cancel_id, Some(codes)))
    }

    async fn refresh(&self, source: DataSource, transaction: u32) -> Outcome<u32> {
        let State { subscription, link, .. } = &mut *self.group.lock()?;
        let link = connected(link)?;
        if ![DataSource::CACHE, DataSource::DEVICE].contains(&source) {
            return Err(Hresult::E_INVALIDARG.into());
        }
        let active = subscription.members().filter(|(_, member)| member.active);
        let items: Vec<_> = active.map(|(_, member)| Ok(member.item.clone())).collect();
        if items.is_empty() || !subscription.is_active() {
            return Err(Hresult::E_FAIL.into());
        }
        let (engine, mut ticker) = (self.engine().clone(), subscription.ticker());
        ok(link.with_room_for(items.len())?.start(transaction, items.len(), None, async move {
            match source {
                DataSource::DEVICE => drop(engine.read(&items).await),
                _ => ticker.settled().await,
            }
            Completion::Refresh
        }))
    }

    async fn cancel(&self, cancel_id: u32) -> Outcome<()> {
        match self.group.lock()?.link.as_mut().is_some_and(|link| link.cancel(cancel_id)) {
            true => ok(()),
            false => Err(Hresult::E_FAIL.into()),
        }
    }

    async fn set_enabled(&self, enabled: bool) -> Outcome<()> {
        connected(&mut self.group.lock()?.link)?.enabled.send_replace(enabled);
        ok(())
    }

    async fn enabled(&self) -> Outcome<bool> {
        ok(*connected(&mut self.group.lock()?.link)?.enabled.borrow())
    }
}
