//! The engine's side of a driver that reports changes by itself.

use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Weak};

use futures_util::FutureExt;
use tagwire_model::Sample;
use tokio::sync::Notify;
use tracing::error;

use crate::{Driver, Engine, Found, Rate, TagIndex};

/// What a publishing driver learns the demand from, and delivers to.
#[derive(Clone)]
pub struct Feed {
    engine: Weak<Engine>,
    source: usize,
    news: Arc<Notify>,
}

impl Feed {
    pub(crate) fn start(
        engine: Weak<Engine>,
        source: usize,
        news: Arc<Notify>,
        driver: Arc<dyn Driver>,
    ) {
        let feed = Self { engine: engine.clone(), source, news };
        tokio::spawn(async move {
            let _ = AssertUnwindSafe(driver.publish(feed)).catch_unwind().await;
            if let Some(engine) = engine.upgrade() {
                error!(
                    source = engine.space.sources[source].0,
                    "items turn bad: its driver failed"
                );
                engine.shelf.lock().fall_silent(source, u64::MAX);
            }
        });
    }

    /// Waits for tags whose demand has changed: each with the rate at which it is wanted now, or none.
    /// A tag that is wanted is due a sample, even if the driver has been delivering it all along.
    /// Gives `None` once the engine is gone.
    pub async fn demand(&self) -> Option<Vec<(TagIndex, Option<Rate>)>> {
        self.news.notified().await;
        Some(self.engine.upgrade()?.shelf.lock().take_demand(self.source))
    }

    /// Takes samples. Those of tags that nobody wants are dropped.
    pub fn deliver(&self, samples: Vec<(TagIndex, Sample)>) {
        if let Some(engine) = self.engine.upgrade() {
            engine.shelf.lock().publish(self.source, samples);
        }
    }

    /// Takes new descriptions of a catalog's tags.
    pub fn describe(&self, tags: Vec<Found>) {
        if let Some(engine) = self.engine.upgrade() {
            engine.space.describe(self.source, tags);
        }
    }
}
