//! The tasks that keep shelved items up to date.

use std::sync::Weak;

use tokio::sync::oneshot;
use tokio::time::{Instant, MissedTickBehavior, interval_at};

use crate::shelf::NewScan;
use crate::{Engine, Rate};

pub(crate) fn start(engine: Weak<Engine>, new: NewScan) {
    match new {
        NewScan::Prompt { source } => tokio::spawn(prompt(engine, source)),
        NewScan::Cyclic { source, rate, ended } => {
            tokio::spawn(cyclic(engine, source, rate, ended))
        }
    };
}

/// Samples items that are new, or newly wanted faster, without waiting for their scan.
async fn prompt(engine: Weak<Engine>, source: usize) -> Option<()> {
    loop {
        let engine = engine.upgrade()?;
        let batch = engine.shelf.lock().take_prompt(source)?;
        engine.sample(source, &batch).await;
    }
}

/// Scans all of one source's items that are wanted at one rate. A slow source skips scans.
async fn cyclic(
    engine: Weak<Engine>,
    source: usize,
    rate: Rate,
    mut ended: oneshot::Receiver<()>,
) -> Option<()> {
    let mut ticks = interval_at(Instant::now() + rate.period(), rate.period());
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    loop {
        tokio::select! {
            biased;
            _ = &mut ended => return None,
            _ = ticks.tick() => {}
        }
        let engine = engine.upgrade()?;
        let batch = engine.shelf.lock().scan_batch(source, rate)?;
        engine.sample(source, &batch).await;
    }
}
