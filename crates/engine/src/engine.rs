//! The engine's parts, joined.

use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Weak};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout, timeout_at};
use tracing::warn;

use crate::shelf::Shelf;
use crate::write::WriteQueue;
use crate::{AddressSpace, Driver, Feed, scan};

/// How long a read or a write may take, unless configured.
pub const DEFAULT_JOB_TIMEOUT: Duration = Duration::from_secs(40);

/// Gets values from drivers to whoever wants them, and writes back.
pub struct Engine {
    this: Weak<Self>,
    pub(crate) space: AddressSpace,
    pub(crate) shelf: Mutex<Shelf>,
    /// One for each source.
    pub(crate) write_queues: Vec<WriteQueue>,
    pub(crate) job_timeout: Duration,
}

impl Engine {
    /// Starts the engine on the current runtime. Nothing is read until someone asks.
    pub fn start(space: AddressSpace, job_timeout: Duration) -> Arc<Self> {
        let sources = space.sources.len();
        let news: Vec<_> = space
            .sources
            .iter()
            .map(|(_, driver)| driver.publishes().then(Arc::<Notify>::default))
            .collect();
        let engine = Arc::new_cyclic(|engine| Self {
            this: engine.clone(),
            space,
            shelf: Mutex::new(Shelf::new(&news)),
            write_queues: (0..sources)
                .map(|source| WriteQueue::start(engine.clone(), source))
                .collect(),
            job_timeout,
        });
        for (source, news) in news.into_iter().enumerate() {
            if let Some(news) = news {
                Feed::start(
                    engine.this.clone(),
                    source,
                    news,
                    engine.space.sources[source].1.clone(),
                );
            }
        }
        engine
    }

    /// Lets the writes that are queued end, then stops the drivers, each for up to `limit`.
    pub async fn stop(&self, limit: Duration) {
        let stop = async |((name, driver), queue): (&(String, Arc<dyn Driver>), &WriteQueue)| {
            if timeout(limit, queue.drained()).await.is_err() {
                warn!(source = name, "stopping with writes under way; their outcome is unknown");
            }
            let _ = timeout(limit, driver.stop()).await;
        };
        join_all(self.space.sources.iter().zip(&self.write_queues).map(stop)).await;
    }

    /// The address space.
    pub fn space(&self) -> &AddressSpace {
        &self.space
    }

    /// How many items are being kept up to date.
    pub fn shelved(&self) -> usize {
        self.shelf.lock().len()
    }

    /// Changes what is on the shelf, and starts the scans that the change calls for.
    pub(crate) fn change_shelf<T>(&self, change: impl FnOnce(&mut Shelf) -> T) -> T {
        let (result, scans) = {
            let mut shelf = self.shelf.lock();
            (change(&mut shelf), shelf.take_new_scans())
        };
        scans.into_iter().for_each(|new| scan::start(self.this.clone(), new));
        result
    }
}

/// A driver's `expected` results, or why there are none. Whatever a driver does, its items must
/// not be left standing as good.
pub(crate) async fn ask_driver<T>(
    call: impl Future<Output = Vec<T>>,
    expected: usize,
    deadline: Instant,
) -> Result<Vec<T>, &'static str> {
    match timeout_at(deadline, AssertUnwindSafe(call).catch_unwind()).await {
        Ok(Ok(results)) if results.len() == expected => Ok(results),
        Ok(_) => Err("its driver failed"),
        Err(_) => Err("it did not answer within the job timeout"),
    }
}
