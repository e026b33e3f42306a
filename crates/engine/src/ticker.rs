//! When a subscription's changes are due.

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, timeout_at};

use crate::shelf::Status;

/// A tick that is no later than this keeps its place in the schedule. Otherwise each timer's
/// lateness would add up, until a whole scan fell between two ticks.
const SLACK: Duration = Duration::from_millis(3);

/// Paces the delivery of one subscription's changes. It costs nothing while nothing changes.
#[derive(Clone)]
pub struct Ticker {
    status: watch::Receiver<Status>,
    last: Option<Instant>,
}

impl Ticker {
    pub(crate) fn new(status: watch::Receiver<Status>) -> Self {
        Self { status, last: None }
    }

    /// Waits until there are changes, and a period has passed since the last tick. Cancel-safe.
    /// It never ends once the subscription is gone.
    pub async fn tick(&mut self) {
        loop {
            let (status, now) = (*self.status.borrow_and_update(), Instant::now());
            let paced = self.last.map(|last| last + status.rate.period());
            let due = paced.max(status.settling_until).unwrap_or(now);
            if status.changed && due <= now {
                self.last = paced.filter(|paced| now - *paced <= SLACK).or(Some(now));
                return;
            }
            let news = async {
                if self.status.changed().await.is_err() {
                    std::future::pending().await
                }
            };
            if status.changed { drop(timeout_at(due, news).await) } else { news.await }
        }
    }

    /// Waits briefly for the first samples of items that have just become active.
    pub async fn settled(&mut self) {
        let until = self.status.borrow().settling_until;
        if let Some(until) = until {
            drop(
                timeout_at(until, self.status.wait_for(|status| status.settling_until.is_none()))
                    .await,
            );
        }
    }
}
