//! A subscription's group within one session: keeping its items in step, and polling them for as long
//! as no callbacks come.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tagwire_model::{Quality, Sample, Timestamp};
use tokio::sync::watch;
use tokio::time::{Instant, timeout_at};

use super::Table;
use crate::client::Shared;
use crate::group::{Added, CHUNK, Group};
use crate::session::Session;
use crate::{Error, GroupOptions, ItemSpec, Source};

const FASTEST_POLL: Duration = Duration::from_millis(10);
/// The period of polls while the server's cache is filling.
const EAGER_POLL: Duration = Duration::from_millis(250);

pub(super) struct Worker<'a> {
    pub client: &'a Shared,
    pub session: &'a Arc<Session>,
    pub table: &'a Arc<Table>,
    pub options: &'a GroupOptions,
    pub group: Group,
    /// Callbacks are coming, so there is no need to poll.
    pub pushing: AtomicBool,
    pub has_been_called: AtomicBool,
    pub next_poll: Mutex<Instant>,
    pub has_items: watch::Sender<bool>,
}

impl<'a> Worker<'a> {
    pub async fn run(
        client: &'a Shared,
        session: &'a Arc<Session>,
        table: &'a Arc<Table>,
        options: &'a GroupOptions,
    ) -> Result<Infallible, Error> {
        let group = Group::new(session, options).await?;
        let (pushing, next_poll, has_items) =
            (false.into(), Instant::now().into(), watch::Sender::new(false));
        let worker = Self {
            client,
            session,
            table,
            options,
            group,
            pushing,
            has_been_called: false.into(),
            next_poll,
            has_items,
        };
        table.revisit(None);
        tokio::select! {
            failure = worker.tend_items() => failure,
            failure = worker.tend_callbacks(), if options.active && !options.poll => failure,
        }
    }

    pub fn period(&self) -> Duration {
        self.options.rate.max(FASTEST_POLL)
    }

    async fn tend_items(&self) -> Result<Infallible, Error> {
        // A server that is still loading its configuration refuses ids that it will soon know.
        let retry_period = self.client.options.timeout;
        let (mut handles, mut refused, mut next_retry) =
            (HashMap::new(), Vec::new(), Instant::now() + retry_period);
        *self.next_poll.lock() = Instant::now() + self.period();
        loop {
            let dirty = self.table.take_dirty(CHUNK);
            let is_idle = dirty.is_empty();
            self.reconcile(dirty, &mut handles, &mut refused).await?;

            let (now, next_poll) = (Instant::now(), *self.next_poll.lock());
            let polling = self.options.active && !self.pushing.load(Ordering::Relaxed);
            if polling && next_poll <= now {
                *self.next_poll.lock() = now.max(next_poll + self.period());
                self.poll(
                    handles
                        .iter()
                        .map(|(key, added): (&u32, &Added)| (*key, added.handle))
                        .collect(),
                )
                .await?;
            } else if next_retry <= now {
                next_retry = now + retry_period;
                self.table.revisit(Some(std::mem::take(&mut refused)));
            } else if is_idle {
                let _ = timeout_at(
                    if polling { next_poll.min(next_retry) } else { next_retry },
                    self.table.wake.notified(),
                )
                .await;
            }
        }
    }

    async fn reconcile(
        &self,
        dirty: Vec<(u32, Option<ItemSpec>)>,
        handles: &mut HashMap<u32, Added>,
        refused: &mut Vec<u32>,
    ) -> Result<(), Error> {
        let (mut new, mut gone, mut fresh) = (Vec::new(), Vec::new(), Vec::new());
        for (key, wanted) in dirty {
            match (wanted, handles.get(&key)) {
                (Some(item), None) => new.push((key, item)),
                (Some(item), Some(added)) => fresh.push((key, item, *added)),
                (None, _) => gone.extend(handles.remove(&key).map(|added| added.handle)),
            }
        }
        self.group.remove(&gone).await?;
        let (results, mut failures) = (self.group.add(&new, true).await?, Vec::new());
        for ((key, item), result) in new.into_iter().zip(results) {
            match result {
                Ok(added) => {
                    handles.insert(key, added);
                    fresh.push((key, item, added));
                }
                Err(code) => failures.push((key, Sample::failed(code, Timestamp::now()))),
            }
        }
        refused.extend(failures.iter().map(|(key, _)| key));
        self.table.set(failures.into_iter());
        self.has_items.send_if_modified(|has| std::mem::replace(has, !handles.is_empty()) != *has);
        if fresh.is_empty() { Ok(()) } else { self.start(fresh).await }
    }

    /// Gets the first samples, without waiting for the group's next tick.
    async fn start(&self, fresh: Vec<(u32, ItemSpec, Added)>) -> Result<(), Error> {
        let mut bands = vec![0.0; fresh.len()];
        if self.options.deadband > 0.0 {
            let infos = self
                .session
                .describe(&fresh.iter().map(|(_, item, _)| item.clone()).collect::<Vec<_>>())
                .await?;
            bands = infos
                .iter()
                .map(|info| info.as_ref().map_or(0.0, |info| info.eu.band(self.options.deadband)))
                .collect();
        }
        self.table.prepare(
            fresh.iter().zip(bands).map(|((key, _, added), band)| (*key, added.of_type, band)),
        );
        if self.options.active {
            return self
                .poll(fresh.iter().map(|(key, _, added)| (*key, added.handle)).collect())
                .await;
        }
        let idle = |added: &Added| {
            Sample::unknown(added.of_type, Quality::OUT_OF_SERVICE, Timestamp::now())
        };
        self.table.set(fresh.iter().map(|(key, _, added)| (*key, idle(added))));
        Ok(())
    }

    /// Reads the server's cache for these keys and handles.
    async fn poll(&self, items: Vec<(u32, u32)>) -> Result<(), Error> {
        for items in items.chunks(CHUNK) {
            let (began, (keys, handles)): (_, (Vec<u32>, Vec<u32>)) =
                (self.table.mark(), items.iter().copied().unzip());
            let samples = self.group.read(Source::Cache, &handles).await?;
            let patience =
                (self.period() + Duration::from_secs(1)).min(self.client.options.timeout / 2);
            if self.table.polled(began, patience, keys.into_iter().zip(samples)) {
                let mut next_poll = self.next_poll.lock();
                *next_poll = (*next_poll).min(Instant::now() + EAGER_POLL);
            }
        }
        Ok(())
    }
}
