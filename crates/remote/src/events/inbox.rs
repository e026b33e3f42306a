//! Events that wait for a program to take them.

use std::sync::Arc;

use parking_lot::Mutex;
use tagwire_model::event::{Backlog, Event};
use tokio::sync::Notify;

/// It holds a [`Backlog`]. Clones share it.
#[derive(Clone, Default)]
pub struct EventInbox(Arc<(Mutex<Backlog>, Notify)>);

impl EventInbox {
    /// Adds events.
    pub fn push(&self, events: Vec<Event>) {
        let mut backlog = self.0.0.lock();
        events.into_iter().for_each(|event| backlog.push(event.into()));
        self.0.1.notify_one();
    }

    /// Waits for events, and gives all that there are. Cancel-safe.
    pub async fn take(&self) -> Vec<Arc<Event>> {
        loop {
            match self.0.0.lock().take(usize::MAX, Event::default) {
                events if events.is_empty() => {}
                events => return events,
            }
            self.0.1.notified().await;
        }
    }
}
