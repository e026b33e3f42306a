//! The task that calls one sink, one callback at a time. A slow sink therefore gets the latest
//! values when it is ready, and delays nobody else.

use std::sync::{Arc, Weak};
use std::time::Duration;

use tagwire_dcom::{Error, Fate, Outcome};
use tagwire_engine::{Actor, Ticker};
use tagwire_model::Hresult;
use tagwire_opc::da::IOPCDataCallback;
use tokio::time::{Instant, sleep, sleep_until};
use tracing::{debug, info, warn};

use super::link::{Completion, Inbox, Values};
use super::{Group, State};
use crate::da::session::Client;

const FIRST_RETRY: Duration = Duration::from_millis(250);
const LONGEST_RETRY: Duration = Duration::from_secs(5);
/// For one completion, so that a sink that never takes it still gets its changes.
const MAX_ATTEMPTS: u32 = 20;
/// How long a callback that is under way may still take once its sink is disconnected.
const LAST_CALL_LIMIT: Duration = Duration::from_secs(10);

enum Callback {
    DataChange(Values),
    ReadComplete(Values),
    WriteComplete { items: Vec<u32>, codes: Vec<Hresult> },
    CancelComplete,
}

struct Delivery {
    transaction: u32,
    group: u32,
    callback: Callback,
}

pub(super) struct Pump {
    group: Weak<Group>,
    client: Arc<Client>,
    sink: Arc<dyn IOPCDataCallback>,
    inbox: Inbox,
    ticker: Ticker,
    /// While callbacks fail: the latest pause, and its end.
    retry: Option<(Duration, Instant)>,
    /// A transaction whose callback certainly did not run.
    owed: Option<(u32, Completion)>,
    repeats: u32,
    sink_has_failed: bool,
}

impl Pump {
    pub fn new(
        group: &Arc<Group>,
        sink: Arc<dyn IOPCDataCallback>,
        inbox: Inbox,
        ticker: Ticker,
    ) -> Self {
        Self {
            group: Arc::downgrade(group),
            client: group.client.clone(),
            sink,
            inbox,
            ticker,
            retry: None,
            owed: None,
            repeats: 0,
            sink_has_failed: false,
        }
    }

    /// Runs until the link is dropped.
    pub async fn run(mut self) -> Option<()> {
        let mut link = self.inbox.enabled.clone();
        loop {
            let completed = self.next_due().await?;
            let Some(delivery) = self.with_state(|state| prepare(state, completed.clone()))? else {
                continue;
            };
            let has_changes = matches!(delivery.callback, Callback::DataChange(_));
            let abandoned = async {
                while link.changed().await.is_ok() {}
                sleep(LAST_CALL_LIMIT).await;
            };
            let result = tokio::select! {
                biased;
                result = self.deliver(delivery) => result,
                () = abandoned => return None,
            };
            match result {
                Err(error) if error.fate != Fate::Answered => {
                    // One that may have arrived is not repeated: a transaction has exactly one callback.
                    self.repeats = if completed.is_some() && error.fate == Fate::NotRun {
                        (self.repeats + 1) % MAX_ATTEMPTS
                    } else {
                        0
                    };
                    self.owed = completed.filter(|_| self.repeats > 0);
                    self.failed(&error, has_changes);
                }
                result => {
                    self.repeats = 0;
                    self.delivered(result.err());
                }
            }
        }
    }

    /// Waits for a transaction to complete, or for a tick, which has none.
    async fn next_due(&mut self) -> Option<Option<(u32, Completion)>> {
        loop {
            let enabled = *self.inbox.enabled.borrow_and_update();
            let (owing, retry) = (self.owed.is_some(), self.retry);
            let due = async {
                if let Some((_, until)) = retry {
                    sleep_until(until).await;
                }
                if !owing {
                    self.ticker.tick().await;
                }
            };
            // Not biased: a client that keeps a queue of reads must still hear of changes.
            let (cancel_id, completion) = tokio::select! {
                open = self.inbox.enabled.changed() => { open.ok()?; continue }
                completed = self.inbox.completions.recv(), if !owing => completed?,
                () = due, if enabled || owing => return Some(self.owed.take()),
            };
            if let Some(completed) =
                self.with_state(|state| state.link.as_mut()?.finish(cancel_id, completion))?
            {
                return Some(Some(completed));
            }
        }
    }

    /// `None` once the group is gone, or has another sink.
    fn with_state<T>(&self, work: impl FnOnce(&mut State) -> T) -> Option<T> {
        let group = self.group.upgrade()?;
        let mut state = group.lock().ok()?;
        (state.link.as_ref()?.connection.cookie == self.inbox.cookie).then(|| work(&mut state))
    }

    async fn deliver(&self, Delivery { transaction, group, callback }: Delivery) -> Outcome<()> {
        let summaries = |v: &Values| {
            self.client.note_update();
            (
                Hresult::ok_if(v.qualities.iter().all(|quality| quality.is_good())),
                Hresult::summary(&v.codes),
            )
        };
        let call = match callback {
            Callback::DataChange(v) => {
                let (quality, code) = summaries(&v);
                self.sink.on_data_change(
                    transaction,
                    group,
                    quality,
                    code,
                    v.items,
                    v.values,
                    v.qualities,
                    v.times,
                    v.codes,
                )
            }
            Callback::ReadComplete(v) => {
                let (quality, code) = summaries(&v);
                self.sink.on_read_complete(
                    transaction,
                    group,
                    quality,
                    code,
                    v.items,
                    v.values,
                    v.qualities,
                    v.times,
                    v.codes,
                )
            }
            Callback::WriteComplete { items, codes } => self.sink.on_write_complete(
                transaction,
                group,
                Hresult::summary(&codes),
                items,
                codes,
            ),
            Callback::CancelComplete => self.sink.on_cancel_complete(transaction, group),
        };
        call.await
    }

    /// A sink that answers with a failure has still had the data.
    fn delivered(&mut self, failure: Option<Error>) {
        let Actor { user, peer, .. } = &*self.client.actor;
        if self.retry.take().is_some() {
            info!(user, %peer, "callbacks reach the client again");
        }
        if let Some(error) = failure.filter(|_| !self.sink_has_failed) {
            self.sink_has_failed = true;
            warn!(user, %peer, "the client's own code fails in a callback: {error}");
        }
    }

    /// Lost values are sent again, or the client would show old ones as good.
    fn failed(&mut self, error: &Error, had_changes: bool) {
        let Actor { user, peer, .. } = &*self.client.actor;
        let pause = match self.retry {
            None => {
                warn!(user, %peer, "a callback failed: {error}");
                FIRST_RETRY
            }
            Some((pause, _)) => {
                debug!(user, %peer, "a callback failed again: {error}");
                LONGEST_RETRY.min(pause * 2)
            }
        };
        self.retry = Some((pause, Instant::now() + pause));
        if had_changes {
            self.with_state(|state| state.subscription.resend_all());
        }
    }
}

/// The callback for a transaction or, without one, for what has changed. There may be none.
fn prepare(state: &mut State, completed: Option<(u32, Completion)>) -> Option<Delivery> {
    let State { settings, subscription, link } = state;
    let (transaction, completion) = completed.unzip();
    let callback = match completion {
        None if !*link.as_ref()?.enabled.borrow() => return None,
        None => {
            let mut values = Values::with_capacity(subscription.pending());
            subscription.take_changes(|item, sample| values.push(item, sample));
            Callback::DataChange(Some(values).filter(|values| !values.items.is_empty())?)
        }
        Some(Completion::Refresh) => {
            let mut values = Values::with_capacity(subscription.len());
            subscription.take_all(|item, sample| values.push(item, sample));
            Callback::DataChange(values)
        }
        Some(Completion::Read(values)) => Callback::ReadComplete(values),
        Some(Completion::Write { items, codes }) => Callback::WriteComplete { items, codes },
        Some(Completion::Cancelled) => Callback::CancelComplete,
    };
    Some(Delivery {
        transaction: transaction.unwrap_or(0),
        group: settings.client_handle,
        callback,
    })
}
