//! Keeping the calls that a sink gets.

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use crate::verdict::{Checked, fail};

/// Later ones are dropped. No check comes near it unless the server floods.
const MAX_CALLS: usize = 20_000;

/// Clones share the calls.
#[derive(Clone)]
pub struct Recorder<T> {
    calls: watch::Sender<Vec<T>>,
    patience: Duration,
}

impl<T: Clone> Recorder<T> {
    pub fn new(patience: Duration) -> Self {
        Self { calls: watch::Sender::default(), patience }
    }

    pub fn push(&self, call: T) {
        self.calls.send_modify(|calls| calls.extend((calls.len() < MAX_CALLS).then_some(call)));
    }

    pub fn all(&self) -> Vec<T> {
        self.calls.borrow().clone()
    }

    /// Gives the calls so far, and forgets them.
    pub fn take(&self) -> Vec<T> {
        self.calls.send_replace(Vec::new())
    }

    /// The calls of the next stretch of time.
    pub async fn during(&self, time: Duration) -> Vec<T> {
        self.take();
        sleep(time).await;
        self.take()
    }

    /// Waits until the calls so far are `enough`.
    pub async fn until(&self, what: &str, enough: impl Fn(&[T]) -> bool) -> Checked<Vec<T>> {
        let mut calls = self.calls.subscribe();
        match timeout(self.patience, calls.wait_for(|calls| enough(calls))).await {
            Ok(Ok(calls)) => Ok(calls.clone()),
            _ => Err(fail(format!("{what} did not come within {:?}", self.patience))),
        }
    }

    /// Waits for a call.
    pub async fn first(&self, what: &str, wanted: impl Fn(&T) -> bool) -> Checked<T> {
        let calls = self.until(what, |calls| calls.iter().any(&wanted)).await?;
        calls.into_iter().find(wanted).ok_or_else(|| fail(what))
    }
}
