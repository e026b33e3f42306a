//! Each subscriber's queue. Unlike values, events do not replace each other, so they wait in order.

use std::sync::Arc;

use slab::Slab;
use tagwire_model::event::{Backlog, Event, MAX_BACKLOG, change, is_standing};
use tokio::sync::Notify;
use tracing::warn;

use super::{Alarms, Category, EventFilter, SERVER};

struct Queue {
    filter: Arc<EventFilter>,
    is_open: bool,
    events: Backlog,
    news: Arc<Notify>,
}

#[derive(Default)]
pub(super) struct Subscribers(Slab<Queue>);

impl Subscribers {
    pub fn is_empty(&self) -> bool {
        !self.0.iter().any(|(_, queue)| queue.is_open)
    }

    pub fn publish(&mut self, event: Event) {
        let event = Arc::new(event);
        for (_, queue) in &mut self.0 {
            if queue.is_open && queue.filter.passes(&event) {
                queue.events.push(event.clone());
                queue.news.notify_one();
            }
        }
    }
}

/// One client's line to the events. It starts closed and unfiltered.
pub struct Subscriber {
    alarms: Arc<Alarms>,
    key: usize,
    news: Arc<Notify>,
}

impl Subscriber {
    /// A new one.
    pub fn new(alarms: &Arc<Alarms>) -> Self {
        let news = Arc::<Notify>::default();
        let queue = Queue {
            filter: Arc::default(),
            is_open: false,
            events: Backlog::default(),
            news: news.clone(),
        };
        Self { key: alarms.book.lock().subscribers.0.insert(queue), alarms: alarms.clone(), news }
    }

    fn queue<T>(&self, work: impl FnOnce(&mut Queue) -> T) -> T {
        work(&mut self.alarms.book.lock().subscribers.0[self.key])
    }

    /// Is notified when events arrive.
    pub fn news(&self) -> Arc<Notify> {
        self.news.clone()
    }

    /// While it is closed, nothing is kept for it.
    pub fn set_open(&self, open: bool) {
        self.queue(|queue| {
            queue.is_open = open;
            if !open {
                queue.events = Backlog::default();
            }
        });
    }

    /// Its filter.
    pub fn filter(&self) -> Arc<EventFilter> {
        self.queue(|queue| queue.filter.clone())
    }

    /// Replaces the filter, also for the events that wait.
    pub fn set_filter(&self, filter: EventFilter) {
        self.queue(|queue| {
            queue.events.retain(|event| filter.passes(event));
            queue.filter = filter.into();
        });
    }

    /// How many events wait.
    pub fn waiting(&self) -> usize {
        self.queue(|queue| queue.events.waiting())
    }

    /// Up to `most` events, the oldest first. Where some were dropped, an event says so, whatever the filter.
    pub fn take(&self, most: usize) -> Vec<Arc<Event>> {
        let notice = || {
            warn!("a subscriber is more than {MAX_BACKLOG} events behind, and has lost the oldest");
            Event { category: Category::EventsLost.id(), source: SERVER.into(), ..Event::default() }
        };
        self.queue(|queue| queue.events.take(most, notice))
    }

    /// The latest event of each condition that is active or unacknowledged, and passes the filter.
    pub fn standing(&self) -> Vec<Event> {
        let mut events: Vec<Event> = {
            let book = self.alarms.book.lock();
            let conditions = book.entries.iter().map(|(_, entry)| &entry.condition);
            conditions.filter(|c| is_standing(c.state)).map(|c| c.event(change::ACTIVE)).collect()
        };
        let filter = self.filter();
        events.retain(|event| filter.passes(event));
        events
    }
}

impl Drop for Subscriber {
    fn drop(&mut self) {
        let _freed_after_the_lock = self.alarms.book.lock().subscribers.0.remove(self.key);
    }
}
