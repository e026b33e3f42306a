//! The task that calls a group's sinks, one callback at a time. A slow sink therefore gets the latest
//! values when it is ready, and delays nobody else.

use std::sync::{Arc, Weak};
use std::time::Duration;

use tagwire_dcom::{Error, Fate};
use tagwire_engine::{Actor, Ticker};
use tokio::time::{Instant, sleep_until, timeout_at};
use tracing::{debug, info, warn};

use super::link::{Completion, Inbox, Pace, Transaction, Values};
use super::sinks::{Callback, Delivery};
use super::{Group, State};
use crate::calling::{next_pause, while_linked};
use crate::da::session::Client;

/// For one completion, so that a sink that never takes it still gets its changes.
const MAX_ATTEMPTS: u32 = 20;

/// What a callback is due for.
#[derive(Clone)]
enum Due {
    Changes,
    KeepAlive,
    Completed(Transaction, Completion),
}

pub(super) struct Pump {
    group: Weak<Group>,
    client: Arc<Client>,
    inbox: Inbox,
    ticker: Ticker,
    pace: Pace,
    /// Where the keep-alive's period starts.
    quiet_since: Instant,
    /// While callbacks fail: the latest pause, and its end.
    retry: Option<(Duration, Instant)>,
    /// A transaction whose callback certainly did not run.
    owed: Option<Due>,
    repeats: u32,
    /// Until they are sent again, a keep-alive would tell the client that its old values hold.
    has_lost_changes: bool,
    sink_has_failed: bool,
}

impl Pump {
    pub fn new(group: &Arc<Group>, inbox: Inbox, ticker: Ticker) -> Self {
        let pace = *inbox.pace.borrow();
        Self {
            group: Arc::downgrade(group),
            client: group.client.clone(),
            pace,
            quiet_since: Instant::now(),
            inbox,
            ticker,
            retry: None,
            owed: None,
            repeats: 0,
            has_lost_changes: false,
            sink_has_failed: false,
        }
    }

    /// Runs until the link is dropped.
    pub async fn run(mut self) -> Option<()> {
        loop {
            let due = self.next_due().await?;
            let has_changes = matches!(due, Due::Changes | Due::Completed(_, Completion::Refresh));
            self.has_lost_changes &= !has_changes;
            let Some(delivery) = self.with_state(|state| prepare(state, due.clone()))? else {
                continue;
            };
            if has_changes || matches!(delivery.callback, Callback::ReadComplete(_)) {
                self.client.note_update();
            }
            let result = while_linked(self.inbox.pace.clone(), delivery.make()).await?;
            self.quiet_since = Instant::now();
            match result {
                Err(error) if error.fate != Fate::Answered => {
                    // One that may have arrived is not repeated: a transaction has exactly one callback.
                    let is_owed = matches!(due, Due::Completed(..)) && error.fate == Fate::NotRun;
                    self.repeats = if is_owed { (self.repeats + 1) % MAX_ATTEMPTS } else { 0 };
                    self.owed = Some(due).filter(|_| self.repeats > 0);
                    self.failed(&error, has_changes);
                }
                result => {
                    self.repeats = 0;
                    self.delivered(result.err());
                }
            }
        }
    }

    async fn next_due(&mut self) -> Option<Due> {
        loop {
            let pace = *self.inbox.pace.borrow_and_update();
            if std::mem::replace(&mut self.pace, pace) != pace {
                self.quiet_since = Instant::now();
            }
            let (owing, retry) = (self.owed.is_some(), self.retry);
            let keep_alive = pace
                .keep_alive
                .filter(|_| !self.has_lost_changes)
                .map(|period| self.quiet_since + period);
            let due = async {
                if let Some((_, until)) = retry {
                    sleep_until(until).await;
                }
                match keep_alive {
                    _ if owing => {}
                    Some(time) => {
                        return timeout_at(time, self.ticker.tick())
                            .await
                            .map_or(Due::KeepAlive, |()| Due::Changes);
                    }
                    None => self.ticker.tick().await,
                }
                Due::Changes
            };
            // Not biased: a client that keeps a queue of reads must still hear of changes.
            let (cancel_id, completion) = tokio::select! {
                open = self.inbox.pace.changed() => { open.ok()?; continue }
                completed = self.inbox.completions.recv(), if !owing => completed?,
                due = due, if pace.enabled || owing => return Some(self.owed.take().unwrap_or(due)),
            };
            if let Some((transaction, completion)) =
                self.with_state(|state| state.link.as_mut()?.finish(cancel_id, completion))?
            {
                return Some(Due::Completed(transaction, completion));
            }
        }
    }

    /// `None` once the group is gone, or has another link.
    fn with_state<T>(&self, work: impl FnOnce(&mut State) -> T) -> Option<T> {
        let group = self.group.upgrade()?;
        let mut state = group.lock().ok()?;
        (state.link.as_ref()?.number == self.inbox.link).then(|| work(&mut state))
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
        match self.retry {
            None => warn!(user, %peer, "a callback failed: {error}"),
            Some(_) => debug!(user, %peer, "a callback failed again: {error}"),
        }
        let pause = next_pause(self.retry.map(|(pause, _)| pause));
        self.retry = Some((pause, Instant::now() + pause));
        if had_changes {
            let resend = |state: &mut State| {
                state.subscription.resend_all();
                !state.subscription.is_empty()
            };
            self.has_lost_changes = self.with_state(resend) == Some(true);
        }
    }
}

/// The callback that is due. There may be none after all.
fn prepare(state: &mut State, due: Due) -> Option<Delivery> {
    let State { settings, subscription, link, .. } = state;
    let (link, mut transaction) = (link.as_ref()?, Transaction::default());
    let callback = match due {
        Due::Changes | Due::KeepAlive if !link.is_enabled() => return None,
        Due::KeepAlive => Callback::DataChange(Values::default()),
        Due::Changes => {
            let mut values = Values::with_capacity(subscription.pending());
            subscription.take_changes(|item, sample| values.push(item, sample));
            Callback::DataChange(Some(values).filter(|values| !values.items.is_empty())?)
        }
        Due::Completed(ended, completion) => {
            transaction = ended;
            match completion {
                Completion::Refresh => {
                    let mut values = Values::with_capacity(subscription.len());
                    subscription.take_all(|item, sample| values.push(item, sample));
                    Callback::DataChange(values)
                }
                Completion::Read(values) => Callback::ReadComplete(values),
                Completion::Write { items, codes } => Callback::WriteComplete { items, codes },
                Completion::Cancelled => Callback::CancelComplete,
            }
        }
    };
    Some(Delivery {
        sinks: link.sinks.clone(),
        transaction,
        group: settings.client_handle,
        callback,
    })
}
