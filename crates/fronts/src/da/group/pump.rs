//! The task that calls one sink, one callback at a time. A slow sink therefore gets the latest
//! values when it is ready, and delays nobody else.

use std::sync::{Arc, Weak};
use std::time::Duration;

use tagwire_dcom::{Error, Outcome};
use tagwire_engine::{Actor, Ticker};
use tagwire_model::Hresult;
use tagwire_opc::da::IOPCDataCallback;
use tokio::time::{Instant, sleep_until};
use tracing::{debug, info, warn};

use super::link::{Completion, Inbox, Values};
use super::{Group, State};
use crate::da::session::Client;

const FIRST_RETRY: Duration = Duration::from_millis(250);
const LONGEST_RETRY: Duration = Duration::from_secs(5);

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
        }
    }

    /// Runs until the link is dropped. A callback that is under way then still ends in order.
    pub async fn run(mut self) -> Option<()> {
        loop {
            let enabled = *self.inbox.enabled.borrow_and_update();
            let due = async {
                if let Some((_, until)) = self.retry {
                    sleep_until(until).await;
                }
                self.ticker.tick().await;
            };
            // Not biased: a client that keeps a queue of reads must still hear of changes.
            let completed = tokio::select! {
                open = self.inbox.enabled.changed() => { open.ok()?; continue }
                completed = self.inbox.completions.recv() => Some(completed?),
                () = due, if enabled => None,
            };
            if let Some(delivery) = self.with_state(|state| prepare(state, completed))? {
                let has_changes = matches!(delivery.callback, Callback::DataChange(_));
                match self.deliver(delivery).await {
                    Ok(_) => self.succeeded(),
                    Err(error) => self.failed(&error, has_changes),
                }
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

    fn succeeded(&mut self) {
        if self.retry.take().is_some() {
            let Actor { user, peer, .. } = &*self.client.actor;
            info!(user, %peer, "callbacks reach the client again");
        }
    }

    /// Lost values are sent again, or the client would show old ones as good. A completion is not:
    /// it may have arrived, and each transaction has exactly one.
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

/// The callback for a completion or, without one, for what has changed. There may be none.
fn prepare(state: &mut State, completed: Option<(u32, Completion)>) -> Option<Delivery> {
    let State { settings, subscription, link } = state;
    let (link, mut values) = (link.as_mut()?, Values::default());
    let (transaction, callback) = match completed {
        None if !*link.enabled.borrow() => return None,
        None => {
            subscription.take_changes(|item, sample| values.push(item, sample));
            (0, Callback::DataChange(Some(values).filter(|values| !values.items.is_empty())?))
        }
        Some((cancel_id, completion)) => {
            let (transaction, completion) = link.finish(cancel_id, completion)?;
            let callback = match completion {
                Completion::Read(values) => Callback::ReadComplete(values),
                Completion::Write { items, codes } => Callback::WriteComplete { items, codes },
                Completion::Cancelled => Callback::CancelComplete,
                Completion::Refresh => {
                    subscription.take_all(|item, sample| values.push(item, sample));
                    Callback::DataChange(values)
                }
            };
            (transaction, callback)
        }
    };
    Some(Delivery { transaction, group: settings.client_handle, callback })
}
