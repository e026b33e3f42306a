//! Connections that requests take turns on, and that several devices may share.

use std::collections::BTreeMap;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Weak};
use std::time::Duration;

use tagwire_remote::HostPort;
use tokio::net::TcpStream;
use tokio::sync::{Mutex, MutexGuard};
use tokio::time::timeout;

use super::Failure;

/// One request at a time, with writes ahead of all polls that are waiting.
#[derive(Default)]
pub(crate) struct Turns<T> {
    /// Polls queue here, so at most one of them is ever ahead of a write.
    polls: Mutex<()>,
    inner: Mutex<T>,
}

pub(crate) struct Turn<'a, T> {
    inner: MutexGuard<'a, T>,
    _poll: Option<MutexGuard<'a, ()>>,
}

impl<T> Turns<T> {
    pub async fn for_poll(&self) -> Turn<'_, T> {
        let poll = self.polls.lock().await;
        Turn { inner: self.inner.lock().await, _poll: Some(poll) }
    }

    pub async fn for_write(&self) -> Turn<'_, T> {
        Turn { inner: self.inner.lock().await, _poll: None }
    }
}

impl<T> Deref for Turn<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.inner
    }
}

impl<T> DerefMut for Turn<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.inner
    }
}

/// The shared connections of the process. One outlives a change of configuration while any device has it.
pub(crate) struct Registry<T>(parking_lot::Mutex<BTreeMap<String, Weak<T>>>);

impl<T: Default> Registry<T> {
    pub const fn new() -> Self {
        Self(parking_lot::Mutex::new(BTreeMap::new()))
    }

    /// With no key, one of the caller's own.
    pub fn get(&self, key: Option<String>) -> Arc<T> {
        let (Some(key), mut known) = (key, self.0.lock()) else { return Arc::default() };
        known.retain(|_, shared| shared.strong_count() > 0);
        let shared = known.get(&key).and_then(Weak::upgrade).unwrap_or_default();
        known.insert(key, Arc::downgrade(&shared));
        shared
    }
}

/// Dropping the stream resets it, so the kernel cannot deliver a write that has been given up.
pub(crate) async fn connect(address: &HostPort, limit: Duration) -> Result<TcpStream, Failure> {
    let connect = async {
        let stream = timeout(limit, TcpStream::connect(address.to_string())).await;
        let stream =
            stream.map_err(|_| std::io::Error::other(format!("no answer within {limit:?}")))??;
        stream.set_nodelay(true).and_then(|()| stream.set_zero_linger()).map(|()| stream)
    };
    connect.await.map_err(|error| Failure::Unsent(format!("cannot connect to {address}: {error}")))
}
