//! A queue between a subscription and a consumer that takes its time.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tracing::warn;

use super::Changes;

/// Beyond it each item keeps only its latest change.
const BACKLOG: usize = 1_000_000;

/// Changes that wait to be taken. Clones share them.
#[derive(Clone, Default)]
pub struct Inbox(Arc<(Mutex<Changes>, Notify)>);

impl Inbox {
    /// Adds changes, without waiting.
    pub fn push(&self, new: Changes) {
        let mut waiting = self.0.0.lock();
        if waiting.len() > BACKLOG {
            warn!("changes come faster than they are taken, so only each item's latest is kept");
            *waiting = waiting.drain(..).collect::<BTreeMap<_, _>>().into_iter().collect();
        }
        waiting.extend(new);
        self.0.1.notify_one();
    }

    /// Waits for changes, and takes all, oldest first. Cancel-safe.
    pub async fn take(&self) -> Changes {
        loop {
            let waiting = std::mem::take(&mut *self.0.0.lock());
            if !waiting.is_empty() {
                return waiting;
            }
            self.0.1.notified().await;
        }
    }
}
