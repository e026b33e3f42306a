//! When an object's client was last heard from.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

/// Clones of clones could otherwise make a chain of any length.
const MAX_DEPTH: u8 = 8;

/// Renewing a lease renews those of the objects that it was obtained from. So a client that never
/// pings keeps its server while it uses a group, yet the enumerators that it forgets are freed.
pub(crate) struct Lease {
    renewed: Mutex<Instant>,
    parent: Option<Arc<Lease>>,
    depth: u8,
}

impl Lease {
    pub fn new(parent: Option<&Arc<Self>>) -> Arc<Self> {
        let parent = parent.and_then(|lease| {
            if lease.depth < MAX_DEPTH { Some(lease) } else { lease.parent.as_ref() }
        });
        let depth = parent.map_or(0, |lease| lease.depth + 1);
        Arc::new(Self { renewed: Mutex::new(Instant::now()), parent: parent.cloned(), depth })
    }

    pub fn renew(&self) {
        let now = Instant::now();
        for lease in std::iter::successors(Some(self), |lease| lease.parent.as_deref()) {
            *lease.renewed.lock() = now;
        }
    }

    pub fn expired(&self, timeout: Duration) -> bool {
        self.renewed.lock().elapsed() > timeout
    }
}
