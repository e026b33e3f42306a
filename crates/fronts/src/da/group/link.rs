//! A group's side of its connection to its sinks: the transactions that still owe a callback.

use std::collections::HashMap;
use std::time::Duration;

use tagwire_engine::WriteTicket;
use tagwire_model::{Hresult, Quality, Sample, Timestamp, Value};
use tokio::sync::{mpsc, watch};
use tokio::task::AbortHandle;

use super::sinks::{Sinks, StreamSink};
use crate::connection::Numbers;

const MAX_PENDING: usize = 10_000;
/// Over all pending transactions, so that a sink that hangs cannot pile up results.
const MAX_PENDING_ENTRIES: usize = 1_000_000;
/// A read, a write and a refresh together are due to every group, whatever their size.
const ALWAYS_ALLOWED: usize = 3;

/// Samples as a callback carries them.
#[derive(Clone, Default)]
pub(super) struct Values {
    pub items: Vec<u32>,
    pub values: Vec<Value>,
    pub qualities: Vec<Quality>,
    pub times: Vec<Timestamp>,
    pub codes: Vec<Hresult>,
}

impl Values {
    pub fn with_capacity(count: usize) -> Self {
        Self {
            items: Vec::with_capacity(count),
            values: Vec::with_capacity(count),
            qualities: Vec::with_capacity(count),
            times: Vec::with_capacity(count),
            codes: Vec::with_capacity(count),
        }
    }

    pub fn of(client_handles: Vec<u32>, samples: Vec<Sample>) -> Self {
        let mut values = Self::with_capacity(samples.len());
        client_handles
            .into_iter()
            .zip(samples)
            .for_each(|(item, sample)| values.push(item, sample));
        values
    }

    #[inline]
    pub fn push(&mut self, client_handle: u32, sample: Sample) {
        self.items.push(client_handle);
        self.values.push(sample.value);
        self.qualities.push(sample.quality);
        self.times.push(sample.time);
        self.codes.push(sample.error);
    }
}

/// How a transaction ended.
#[derive(Clone)]
pub(super) enum Completion {
    Read(Values),
    Write {
        items: Vec<u32>,
        codes: Vec<Hresult>,
    },
    /// The values are taken from the cache only as they are sent, so they never overtake newer ones.
    Refresh,
    Cancelled,
}

/// What a callback answers. The default is for those that nobody asked for.
#[derive(Clone, Copy, Default)]
pub(super) struct Transaction {
    pub id: u32,
    /// In DA 1.0, the sink that it goes to; the id is then the cancel id. Else 0.
    pub cookie: u32,
}

/// Which callbacks go out unasked.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Pace {
    pub enabled: bool,
    pub keep_alive: Option<Duration>,
}

struct Pending {
    transaction: Transaction,
    entries: usize,
    task: AbortHandle,
    ticket: Option<WriteTicket>,
    cancelled: bool,
}

/// The pump's end of a link. `pace` closes when the link is dropped.
pub(super) struct Inbox {
    pub link: u32,
    pub completions: mpsc::UnboundedReceiver<(u32, Completion)>,
    pub pace: watch::Receiver<Pace>,
}

pub(super) struct Link {
    /// Tells it from the group's earlier links.
    pub number: u32,
    pub sinks: Sinks,
    pace: watch::Sender<Pace>,
    /// By cancel id.
    pending: HashMap<u32, Pending>,
    pending_entries: usize,
    cancel_ids: Numbers,
    /// Bounded by `pending`: each transaction sends at most two.
    completions: mpsc::UnboundedSender<(u32, Completion)>,
}

impl Link {
    pub fn new(number: u32, sinks: Sinks) -> (Self, Inbox) {
        let (completions, receiver) = mpsc::unbounded_channel();
        let pace = watch::Sender::new(Pace { enabled: sinks.take_changes(), keep_alive: None });
        let inbox = Inbox { link: number, completions: receiver, pace: pace.subscribe() };
        let link = Self {
            number,
            sinks,
            pace,
            pending: HashMap::new(),
            pending_entries: 0,
            cancel_ids: Numbers::default(),
            completions,
        };
        (link, inbox)
    }

    pub fn is_enabled(&self) -> bool {
        self.pace.borrow().enabled
    }

    pub fn set_enabled(&self, enabled: bool) {
        self.pace.send_modify(|pace| pace.enabled = enabled);
    }

    /// DA 1.0 has no keep-alive.
    pub fn set_keep_alive(&self, ms: Option<u32>) {
        let period = self.sinks.connection().and(ms).map(|ms| Duration::from_millis(ms.into()));
        self.pace
            .send_if_modified(|pace| std::mem::replace(&mut pace.keep_alive, period) != period);
    }

    pub fn set_streams(&mut self, streams: Vec<StreamSink>) {
        self.sinks = Sinks::Streams(streams);
        self.set_enabled(self.sinks.take_changes());
    }

    /// The link, if it can take another transaction of this size.
    pub fn with_room_for(&mut self, entries: usize) -> Result<&mut Self, Hresult> {
        let within = self.pending.len() < MAX_PENDING
            && self.pending_entries + entries <= MAX_PENDING_ENTRIES;
        (within || self.pending.len() < ALWAYS_ALLOWED)
            .then_some(self)
            .ok_or(Hresult::CONNECT_E_ADVISELIMIT)
    }

    /// Runs a transaction and gives its cancel id. One with no entries has no callback, and the id 0.
    pub fn start(
        &mut self,
        mut transaction: Transaction,
        entries: usize,
        ticket: Option<WriteTicket>,
        work: impl Future<Output = Completion> + Send + 'static,
    ) -> u32 {
        if entries == 0 {
            return 0;
        }
        let (cancel_id, completions) = (self.cancel_ids.next(), self.completions.clone());
        if transaction.cookie != 0 {
            transaction.id = cancel_id;
        }
        let task = tokio::spawn(async move { drop(completions.send((cancel_id, work.await))) })
            .abort_handle();
        self.pending
            .insert(cancel_id, Pending { transaction, entries, task, ticket, cancelled: false });
        self.pending_entries += entries;
        cancel_id
    }

    /// False if it is too late: the callback is on its way, or a write has gone to its device.
    pub fn cancel(&mut self, cancel_id: u32) -> bool {
        let Some(pending) = self.pending.get_mut(&cancel_id) else { return false };
        if pending.cancelled || !pending.ticket.as_ref().is_none_or(WriteTicket::cancel) {
            return false;
        }
        pending.cancelled = true;
        pending.task.abort();
        self.completions.send((cancel_id, Completion::Cancelled)).is_ok()
    }

    /// The transaction and the callback that it gets; `None` if it has had one.
    pub fn finish(
        &mut self,
        cancel_id: u32,
        completion: Completion,
    ) -> Option<(Transaction, Completion)> {
        let pending = self.pending.remove(&cancel_id)?;
        self.pending_entries -= pending.entries;
        Some((
            pending.transaction,
            if pending.cancelled { Completion::Cancelled } else { completion },
        ))
    }
}
