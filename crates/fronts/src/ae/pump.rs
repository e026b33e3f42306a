//! The task that calls one sink, one callback at a time. A callback that may not have arrived is made again:
//! an event that comes twice does less harm than one that never comes.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};
use std::time::Duration;

use tagwire_dcom::Fate;
use tagwire_engine::Actor;
use tagwire_model::Timestamp;
use tagwire_model::event::Event;
use tagwire_opc::ae::IOPCEventSink;
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep, sleep_until};
use tracing::{debug, info, warn};

use super::Client;
use super::conditions::notifications;
use super::subscription::{MAX_SIZE, Settings, State, Subscription};

use crate::calling::{next_pause, while_linked};

/// With no events and outside a refresh, it is a sign of life.
#[derive(Default)]
struct Callback {
    events: Vec<Arc<Event>>,
    is_refresh: bool,
    is_last: bool,
}

pub(super) struct Pump {
    subscription: Weak<Subscription>,
    client: Arc<Client>,
    cookie: u32,
    sink: Arc<dyn IOPCEventSink>,
    changes: watch::Receiver<()>,
    news: Arc<Notify>,
    /// When the sink was last sent live events.
    last_events: Option<Instant>,
    /// When it was last sent anything, or the period of keep-alives began.
    last_call: Instant,
    keep_alive: Option<Duration>,
    sink_has_failed: bool,
}

impl Pump {
    pub fn new(
        subscription: &Subscription,
        weak: Weak<Subscription>,
        cookie: u32,
        sink: Arc<dyn IOPCEventSink>,
        changes: watch::Receiver<()>,
    ) -> Self {
        Self {
            subscription: weak,
            client: subscription.client.clone(),
            news: subscription.subscriber.news(),
            cookie,
            sink,
            changes,
            last_events: None,
            last_call: Instant::now(),
            keep_alive: None,
            sink_has_failed: false,
        }
    }

    /// Runs until the link is dropped.
    pub async fn run(mut self) -> Option<()> {
        loop {
            // Made first: the pump of an earlier sink may be woken in its place.
            let news = self.news.clone();
            let mut news = std::pin::pin!(news.notified());
            news.as_mut().enable();
            let subscription = self.subscription.upgrade()?;
            let next = self.next(&subscription);
            drop(subscription);
            match next? {
                Ok(callback) => self.deliver(callback).await?,
                Err(due) => tokio::select! {
                    biased;
                    open = self.changes.changed() => open.ok()?,
                    () = news => {}
                    () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => {}
                },
            }
        }
    }

    /// Whether the subscription still has this sink, and its user still has an account.
    fn is_current(&self, state: &State) -> bool {
        state.link.as_ref().is_some_and(|link| link.connection.cookie == self.cookie)
            && self.client.actor.grant.role().is_some()
    }

    /// The callback that is due, or else when one will be without further news.
    fn next(&mut self, subscription: &Subscription) -> Option<Result<Callback, Option<Instant>>> {
        let (mut state, now) = (subscription.state.lock(), Instant::now());
        let Settings { active, buffer_time, max_size, keep_alive, .. } = state.settings;
        let size = if max_size == 0 { MAX_SIZE } else { max_size } as usize;
        let is_current = self.is_current(&state);
        let refresh = &mut state.link.as_mut().filter(|_| is_current)?.refresh;
        // It goes before the events that wait, so that a client which shows the latest ends up right.
        if let Some(rest) = refresh {
            let events = rest.drain(..size.min(rest.len())).map(Arc::new).collect();
            let is_last = refresh.take_if(|rest| rest.is_empty()).is_some();
            return Some(Ok(Callback { events, is_refresh: true, is_last }));
        }
        let period = |ms: u32| Duration::from_millis(ms.into());
        let keep_alive = (active && keep_alive > 0).then(|| period(keep_alive));
        if std::mem::replace(&mut self.keep_alive, keep_alive) != keep_alive {
            self.last_call = now;
        }
        let events_due = match subscription.subscriber.waiting() {
            0 => None,
            waiting if waiting >= size => Some(now),
            _ => Some(self.last_events.map_or(now, |last| last + period(buffer_time))),
        };
        let sign_due = keep_alive.map(|period| self.last_call + period);
        Some(match (events_due, sign_due) {
            (Some(due), _) if due <= now => {
                self.last_events = Some(now);
                Ok(Callback { events: subscription.subscriber.take(size), ..Callback::default() })
            }
            (_, Some(due)) if due <= now => Ok(Callback::default()),
            _ => Err(events_due.into_iter().chain(sign_due).min()),
        })
    }

    /// Splits a callback that would be too large for a client to take.
    async fn deliver(&mut self, Callback { events, is_refresh, is_last }: Callback) -> Option<()> {
        let mut rest = &events[..];
        loop {
            rest = &rest[self.deliver_some(rest, is_refresh, is_last).await?..];
            if rest.is_empty() {
                return Some(());
            }
        }
    }

    /// Calls until the sink has answered, and says how many events are dealt with. Meanwhile new ones wait in
    /// the subscriber's queue.
    async fn deliver_some(
        &mut self,
        events: &[Arc<Event>],
        is_refresh: bool,
        ends_refresh: bool,
    ) -> Option<usize> {
        let client = self.client.clone();
        let (Actor { user, peer, .. }, mut pause) = (&client.actor, None);
        loop {
            let (handle, notifications) = {
                let subscription = self.subscription.upgrade()?;
                let state = subscription.state.lock();
                if !self.is_current(&state) || !(state.settings.active || is_refresh) {
                    return Some(events.len());
                }
                (state.settings.client_handle, notifications(events, &state.settings.attributes))
            };
            let count = notifications.len();
            let is_last = ends_refresh && count == events.len();
            if !events.is_empty() {
                client.last_update.store(Timestamp::now().0, Ordering::Relaxed);
            }
            let call = self.sink.on_event(handle, is_refresh, is_last, notifications);
            let result = while_linked(self.changes.clone(), call).await?;
            self.last_call = Instant::now();
            match (result, pause) {
                (Err(error), None) if error.fate != Fate::Answered => {
                    warn!(user, %peer, "an event callback failed, and will be made again: {error}");
                }
                (Err(error), _) if error.fate != Fate::Answered => {
                    debug!(user, %peer, "an event callback failed again: {error}");
                }
                (result, _) => {
                    if pause.is_some() {
                        info!(user, %peer, "events reach the client again");
                    }
                    if let Some(error) = result.err().filter(|_| !self.sink_has_failed) {
                        self.sink_has_failed = true;
                        warn!(user, %peer, "the client's own code fails in an event callback: {error}");
                    }
                    return Some(count);
                }
            }
            sleep(*pause.insert(next_pause(pause))).await;
        }
    }
}
