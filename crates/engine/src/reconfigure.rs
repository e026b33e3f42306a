//! Taking a new address space while running.
//!
//! A source whose driver can absorb its new settings goes on running, and its tags keep their numbers, so
//! nothing on the shelf moves. The items that clients hold are bound afresh by their ids.

use std::sync::Arc;
use std::time::Duration;

use crate::item::WeakItem;
use crate::{AddressSpace, Engine, Item};

impl Engine {
    /// Replaces the address space, at once as clients see it. This cannot fail. With many tags it takes a
    /// while, so call it where blocking is allowed.
    pub fn reconfigure(&self, mut space: AddressSpace, job_timeout: Duration) {
        let mut strays = self.strays.lock();
        let old = self.space();
        let succession = space.succeed(&old);
        self.alarms.define(&space);

        // While this is held, no item is looked up and no write is admitted.
        let mut current = self.space.write();
        let mut held: Vec<Item> =
            strays.iter().filter_map(WeakItem::upgrade).chain(old.items_in_use()).collect();
        held.sort_unstable_by_key(Item::identity);
        held.dedup_by_key(|item| item.identity());
        let bindings: Vec<_> = held.iter().map(|item| space.binding_for(item)).collect();
        *current = Arc::new(space);
        *self.job_timeout.lock() = job_timeout;
        for (origin, replaced) in succession.started {
            origin.start(&self.this, replaced);
        }
        self.change_shelf(|shelf| {
            held.iter().zip(bindings).for_each(|(item, binding)| item.bind(binding));
            shelf.follow_items();
            succession.retired.iter().for_each(|origin| shelf.forget(origin.id));
        });
        succession.retired.into_iter().for_each(|origin| origin.retire(job_timeout));
        drop(current);
        *strays = held.iter().map(Item::downgrade).collect();
        self.alarms.note_configuration();
        self.watch_alarms();
    }
}
