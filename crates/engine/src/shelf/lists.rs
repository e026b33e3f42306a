//! Scan lists: which slots of each source are read at each rate, and which at once.

use std::collections::HashMap;
use std::sync::Arc;

use tokio::sync::oneshot;

use super::SlotKey;
use crate::read::Batch;
use crate::{Item, Rate, TagIndex};

/// A list that needs a task.
pub(crate) enum NewScan {
    Prompt { source: usize },
    Cyclic { source: usize, rate: Rate, ended: oneshot::Receiver<()> },
}

struct List {
    slots: Vec<SlotKey>,
    /// Kept between scans while the list stays the same.
    batch: Option<Arc<Batch>>,
    /// Dropping it ends the list's task.
    _running: oneshot::Sender<()>,
}

#[derive(Default)]
pub(super) struct Lists {
    cyclic: HashMap<(usize, Rate), List>,
    /// A source has an entry for as long as its prompt task runs.
    prompt: HashMap<usize, HashMap<TagIndex, Item>>,
    new: Vec<NewScan>,
}

impl Lists {
    /// Gives the slot's place in the list.
    pub fn insert(&mut self, source: usize, rate: Rate, key: SlotKey) -> u32 {
        let list = self.cyclic.entry((source, rate)).or_insert_with(|| {
            let (running, ended) = oneshot::channel();
            self.new.push(NewScan::Cyclic { source, rate, ended });
            List { slots: Vec::new(), batch: None, _running: running }
        });
        list.batch = None;
        list.slots.push(key);
        list.slots.len() as u32 - 1
    }

    /// Gives the slot that has taken the freed place, if one has.
    pub fn remove(&mut self, source: usize, rate: Rate, place: u32) -> Option<SlotKey> {
        let list = self.cyclic.get_mut(&(source, rate))?;
        list.batch = None;
        list.slots.swap_remove(place as usize);
        let moved = list.slots.get(place as usize).copied();
        if list.slots.is_empty() {
            self.cyclic.remove(&(source, rate));
        }
        moved
    }

    pub fn batch(
        &mut self,
        source: usize,
        rate: Rate,
        item: impl Fn(SlotKey) -> Item,
    ) -> Option<Arc<Batch>> {
        let List { slots, batch, .. } = self.cyclic.get_mut(&(source, rate))?;
        Some(
            batch
                .get_or_insert_with(|| {
                    Arc::new(Batch::sorted(slots.iter().copied().map(item).collect()))
                })
                .clone(),
        )
    }

    pub fn prompt(&mut self, source: usize, item: Item) {
        let items = self.prompt.entry(source).or_insert_with(|| {
            self.new.push(NewScan::Prompt { source });
            HashMap::new()
        });
        items.insert(item.tag(), item);
    }

    pub fn take_prompt(&mut self, source: usize) -> Vec<Item> {
        self.prompt.get_mut(&source).map(std::mem::take).unwrap_or_default().into_values().collect()
    }

    pub fn end_prompt(&mut self, source: usize) {
        self.prompt.remove(&source);
    }

    pub fn take_new(&mut self) -> Vec<NewScan> {
        std::mem::take(&mut self.new)
    }
}
