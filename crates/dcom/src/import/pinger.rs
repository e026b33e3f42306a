//! Keeps the objects that we hold at one resolver alive.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tagwire_model::Hresult;
use tokio::task::AbortHandle;
use tracing::warn;

use super::endpoint::Endpoint;
use super::remote::ask;
use crate::Error;
use crate::com::plumbing::IObjectExporter;

/// How many of our references there are to each object.
type Held = Arc<Mutex<HashMap<u64, usize>>>;

pub(super) struct Pinger {
    held: Held,
    task: AbortHandle,
}

impl Pinger {
    pub fn start(resolver: Endpoint, period: Duration) -> Self {
        let held = Held::default();
        let wanted = held.clone();
        let task = tokio::spawn(async move {
            let (mut set, mut failing) = (Set::default(), false);
            let mut ticks = tokio::time::interval_at(tokio::time::Instant::now() + period, period);
            ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
            loop {
                ticks.tick().await;
                let oids = wanted.lock().keys().copied().collect();
                let error = set.ping(&resolver, oids).await.err();
                if let Some(error) = error.as_ref().filter(|_| !failing) {
                    warn!("a ping failed, so the peer may free what we hold: {error}");
                }
                failing = error.is_some();
            }
        });
        Self { held, task: task.abort_handle() }
    }

    pub fn hold(&self, oid: u64) {
        *self.held.lock().entry(oid).or_default() += 1;
    }

    pub fn let_go(&self, oid: u64) {
        let mut held = self.held.lock();
        if let Some(count) = held.remove(&oid).filter(|count| *count > 1) {
            held.insert(oid, count - 1);
        }
    }
}

impl Drop for Pinger {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// The ping set as the resolver knows it.
#[derive(Default)]
struct Set {
    id: u64,
    sequence: u16,
    oids: HashSet<u64>,
}

impl Set {
    async fn ping(&mut self, resolver: &Endpoint, wanted: HashSet<u64>) -> Result<(), Error> {
        match self.update(resolver, &wanted).await {
            Err(error) if error.code == Hresult::OR_INVALID_SET => {
                *self = Self::default();
                self.update(resolver, &wanted).await
            }
            result => result,
        }
    }

    async fn update(&mut self, resolver: &Endpoint, wanted: &HashSet<u64>) -> Result<(), Error> {
        if self.id != 0 && self.oids == *wanted {
            return ask::<dyn IObjectExporter, 1>(resolver, self.id).await;
        }
        while self.oids != *wanted {
            let only_in = |a: &HashSet<u64>, b| {
                a.difference(b).copied().take(u16::MAX.into()).collect::<Vec<_>>()
            };
            let (add, remove) = (only_in(wanted, &self.oids), only_in(&self.oids, wanted));
            let list = |oids: &Vec<u64>| Some(oids.clone()).filter(|oids| !oids.is_empty());
            self.sequence = self.sequence.wrapping_add(1);
            let input = (
                self.id,
                self.sequence,
                add.len() as u16,
                remove.len() as u16,
                list(&add),
                list(&remove),
            );
            (self.id, _) = ask::<dyn IObjectExporter, 2>(resolver, input).await?;
            self.oids.extend(add);
            for oid in &remove {
                self.oids.remove(oid);
            }
        }
        Ok(())
    }
}
