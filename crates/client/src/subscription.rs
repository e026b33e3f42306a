//! Changes as they come.

use tagwire_remote::{self as remote, Inbox, ItemSpec};

use crate::{Error, Item, Reading, SubscribeOptions};

/// A new reading of a subscribed item.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Change {
    /// The item's position among those that were subscribed.
    pub index: usize,
    /// The item.
    pub item: Item,
    /// While the server is lost, the quality is bad. An item that it refuses is asked for again later.
    pub reading: Result<Reading, Error>,
}

/// It outlasts lost connections. Dropping it unsubscribes.
pub struct Subscription {
    items: Vec<ItemSpec>,
    inbox: Inbox,
    client: remote::Client,
    _inner: remote::Subscription,
}

impl Subscription {
    pub(crate) fn new(
        client: &remote::Client,
        items: Vec<ItemSpec>,
        options: &SubscribeOptions,
    ) -> Self {
        let inbox = Inbox::default();
        let sender = inbox.clone();
        let inner = client.subscribe(options.0.clone(), move |changes| sender.push(changes));
        inner.add((0..).zip(items.iter().cloned()));
        Self { items, inbox, client: client.clone(), _inner: inner }
    }

    /// Waits for changes, oldest first; `None` once the client is closed. Cancel-safe. If a million
    /// changes pile up unread, each item keeps only its latest.
    pub async fn next(&mut self) -> Option<Vec<Change>> {
        let changes = tokio::select! {
            biased;
            changes = self.inbox.take() => changes,
            () = self.client.on_connection(|| {}) => return None,
        };
        let change = |(key, sample): (u32, _)| {
            let item = &self.items[key as usize];
            Change {
                index: key as usize,
                item: Item(item.clone()),
                reading: Reading::of(item, &sample),
            }
        };
        Some(changes.into_iter().map(change).collect())
    }
}
