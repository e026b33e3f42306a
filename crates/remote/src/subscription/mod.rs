//! Items that are kept up to date across sessions, by callbacks or by polling.

mod callbacks;
mod inbox;
mod sink;
mod table;
mod worker;

use std::sync::Arc;

use tagwire_model::{Quality, Sample};
use tokio::task::AbortHandle;
use tokio::time::timeout;
use tracing::{debug, warn};

pub(crate) use self::callbacks::CallbackRecord;
pub use self::inbox::Inbox;
pub(crate) use self::sink::Sink;
pub(crate) use self::table::Table;
use self::worker::Worker;
use crate::client::{Shared, State};
use crate::{Client, GroupOptions, ItemSpec};

/// Samples, by the keys under which their items were added.
pub type Changes = Vec<(u32, Sample)>;

/// Dropping it removes its group from the server.
pub struct Subscription {
    table: Arc<Table>,
    task: AbortHandle,
    _client: Client,
}

impl Client {
    /// A subscription with no items yet. `deliver` gets each item's first sample and every change, in
    /// order, and bad quality while the server is lost. It must not wait, nor use the subscription.
    pub fn subscribe(
        &self,
        options: GroupOptions,
        deliver: impl Fn(Changes) + Send + Sync + 'static,
    ) -> Subscription {
        let table = Arc::new(Table::new(Box::new(deliver)));
        let task =
            tokio::spawn(keep_up(self.shared().clone(), table.clone(), options)).abort_handle();
        Subscription { table, task, _client: self.clone() }
    }
}

impl Subscription {
    /// Adds items under keys, each of which must always stand for the same item. For a key that is
    /// there already, the latest sample is delivered again.
    pub fn add(&self, items: impl IntoIterator<Item = (u32, ItemSpec)>) {
        self.table.add(items);
    }

    /// Removes items. Nothing more is delivered for them.
    pub fn remove(&self, keys: impl IntoIterator<Item = u32>) {
        self.table.remove(keys);
    }

    /// Takes what a read of the device gave for its items, which the server may be slow to report.
    pub fn overrule(&self, samples: impl IntoIterator<Item = (u32, Sample)>) {
        self.table.overrule(samples);
    }

    /// Whether it has no items.
    pub fn is_empty(&self) -> bool {
        self.table.is_empty()
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.task.abort();
        self.table.close();
    }
}

/// However the task ends, no value is left standing as good.
struct SpoilOnDrop<'a>(&'a Table);

impl Drop for SpoilOnDrop<'_> {
    fn drop(&mut self) {
        self.0.spoil(Quality::COMM_FAILURE);
    }
}

async fn keep_up(client: Arc<Shared>, table: Arc<Table>, options: GroupOptions) {
    let (mut states, mut reported, _at_the_end) =
        (client.state.subscribe(), None, SpoilOnDrop(&table));
    loop {
        let state = states.borrow_and_update().clone();
        match state {
            State::Closed => return,
            State::Connecting => drop(states.changed().await),
            State::Up(session) if !session.has_ended() => {
                let failure = tokio::select! {
                    biased;
                    _ = session.ended() => None,
                    Err(error) = Worker::run(&client, &session, &table, &options) => session.note::<()>(Err(error)).err(),
                };
                table.spoil(Quality::COMM_FAILURE);
                // If the whole server is gone, the client says so.
                if let (Some(error), Err(_)) =
                    (failure, timeout(client.options.reconnect, session.ended()).await)
                {
                    match reported.replace(error.code) == Some(error.code) {
                        true => debug!(server = %client.url, "a group failed again: {error}"),
                        false => {
                            warn!(server = %client.url, "a group failed, and is made anew: {error}")
                        }
                    }
                }
            }
            lost => {
                drop(lost);
                table.spoil(Quality::COMM_FAILURE);
                tokio::select! {
                    _ = states.changed() => {}
                    () = table.wake.notified() => {}
                }
            }
        }
    }
}
