//! The shelf: every item that someone wants kept up to date, once, with its latest sample.
//!
//! An item is scanned at the fastest rate among those who watch it, and leaves with the last of
//! them. This module only keeps the books; it makes no calls and never waits.

mod lists;
mod slot;
mod view;

use std::collections::HashMap;
use std::sync::Arc;

use slab::Slab;
use smallvec::SmallVec;
use tagwire_model::{Quality, Sample, Timestamp};
use tokio::sync::{Notify, watch};

use self::lists::Lists;
pub(crate) use self::lists::NewScan;
use self::slot::{Slot, Watcher};
pub(crate) use self::view::Status;
use self::view::View;
use crate::read::{Batch, normalize};
use crate::{Item, Rate, TagIndex};

/// Where an item is on the shelf.
pub(crate) type SlotKey = u32;
const NO_SLOT: SlotKey = SlotKey::MAX;

#[derive(Default)]
struct SourceShelf {
    /// By tag.
    slots: Vec<SlotKey>,
    silent: bool,
    /// For a source that publishes: how to tell its driver of `demand`.
    news: Option<Arc<Notify>>,
    demand: HashMap<TagIndex, Option<Rate>>,
}

pub(crate) struct Shelf {
    slots: Slab<Slot>,
    views: Slab<View>,
    sources: Vec<SourceShelf>,
    lists: Lists,
    sequence: u64,
}

impl Shelf {
    /// Takes the `news` of each source.
    pub fn new(sources: &[Option<Arc<Notify>>]) -> Self {
        let sources = sources
            .iter()
            .map(|news| SourceShelf { news: news.clone(), ..SourceShelf::default() })
            .collect();
        Self {
            slots: Slab::new(),
            views: Slab::new(),
            sources,
            lists: Lists::default(),
            sequence: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.slots.len()
    }

    pub fn open_view(&mut self, rate: Rate) -> (usize, watch::Receiver<Status>) {
        let (view, status) = View::new(rate);
        (self.views.insert(view), status)
    }

    /// The view must watch nothing.
    pub fn close_view(&mut self, view: usize) {
        self.views.remove(view);
    }

    /// `slots` are all that the view watches.
    pub fn set_rate(&mut self, view: usize, rate: Rate, slots: impl Iterator<Item = SlotKey>) {
        let old = self.views[view].rate();
        self.views[view].set_rate(rate);
        for key in slots {
            self.slots[key as usize].want_no_more(old);
            self.slots[key as usize].want(rate);
            self.relist(key);
        }
    }

    /// Starts watching an item, whose state will count as a change.
    pub fn watch(&mut self, item: &Item, view: usize, member: usize) -> SlotKey {
        let key = self.find(item).unwrap_or_else(|| self.shelve(item));
        let slot = &mut self.slots[key as usize];
        let rate = self.views[view].rate();
        slot.want(rate);
        self.views[view].note_watcher(member, slot.watchers.len());
        slot.watchers.push(Watcher { view: view as u32, member: member as u32, waiting: false });
        if slot.listed.is_none_or(|(scanned, _)| rate < scanned) {
            self.relist(key);
        }
        let slot = &mut self.slots[key as usize];
        if let Some(watcher) = slot.watchers.last_mut().filter(|_| slot.due) {
            watcher.waiting = true;
            self.views[view].wait_for_one_more();
        }
        self.views[view].mark(member as u32);
        key
    }

    pub fn unwatch(&mut self, key: SlotKey, view: usize, member: usize) {
        let (slot, index) = (&mut self.slots[key as usize], self.views[view].watcher_of(member));
        slot.want_no_more(self.views[view].rate());
        if slot.watchers.swap_remove(index).waiting {
            self.views[view].wait_for_one_less();
        }
        if let Some(moved) = slot.watchers.get(index) {
            self.views[moved.view as usize].note_watcher(moved.member as usize, index);
        }
        self.relist(key);
        if self.slots[key as usize].watchers.is_empty() {
            let item = self.slots.remove(key as usize).item;
            self.sources[item.source()].slots[item.tag() as usize] = NO_SLOT;
        }
    }

    pub fn find(&self, item: &Item) -> Option<SlotKey> {
        self.sources[item.source()]
            .slots
            .get(item.tag() as usize)
            .copied()
            .filter(|key| *key != NO_SLOT)
    }

    fn shelve(&mut self, item: &Item) -> SlotKey {
        let sample = match item.readable() {
            Ok(_) => Sample::unknown(item.info().canonical_type, Quality::BAD, Timestamp::now()),
            Err(code) => Sample::failed(code, Timestamp::now()),
        };
        // Reads that began before now may be of any age.
        let sequence = self.sequence + 1;
        let slot = Slot {
            item: item.clone(),
            sample,
            sequence,
            watchers: SmallVec::new(),
            rates: SmallVec::new(),
            due: false,
            listed: None,
        };
        let key = self.slots.insert(slot) as SlotKey;
        let by_tag = &mut self.sources[item.source()].slots;
        by_tag.resize(by_tag.len().max(item.tag() as usize + 1), NO_SLOT);
        by_tag[item.tag() as usize] = key;
        key
    }

    /// Puts a slot in the scan list of the fastest rate that is wanted for it.
    fn relist(&mut self, key: SlotKey) {
        let slot = &self.slots[key as usize];
        let (source, old) = (slot.item.source(), slot.listed);
        let rates = slot.rates.iter().map(|(rate, _)| *rate);
        let wanted = rates.min().filter(|_| slot.item.readable().is_ok());
        if wanted == old.map(|(rate, _)| rate) {
            return;
        }
        if let SourceShelf { news: Some(news), demand, .. } = &mut self.sources[source] {
            demand.insert(slot.item.tag(), wanted);
            news.notify_one();
            let slot = &mut self.slots[key as usize];
            (slot.listed, slot.due) = (wanted.map(|rate| (rate, 0)), slot.due || old.is_none());
            return;
        }
        if let Some(moved) = old.and_then(|(rate, place)| self.lists.remove(source, rate, place)) {
            self.slots[moved as usize].listed = old;
        }
        let slot = &mut self.slots[key as usize];
        slot.listed = wanted.map(|rate| (rate, self.lists.insert(source, rate, key)));
        if wanted.is_some_and(|rate| old.is_none_or(|(old, _)| rate < old)) {
            slot.due = true;
            self.lists.prompt(source, slot.item.clone());
        }
    }

    pub fn take_demand(&mut self, source: usize) -> Vec<(TagIndex, Option<Rate>)> {
        std::mem::take(&mut self.sources[source].demand).into_iter().collect()
    }

    /// Like `store`, for samples that no read asked for.
    pub fn publish(&mut self, source: usize, samples: Vec<(TagIndex, Sample)>) {
        let (sequence, by_tag) = (self.next_sequence(), &self.sources[source].slots);
        for (tag, mut sample) in samples {
            let slot = by_tag.get(tag as usize).and_then(|key| self.slots.get_mut(*key as usize));
            if let Some(slot) = slot.filter(|slot| slot.listed.is_some()) {
                normalize(&mut sample, &slot.item);
                slot.take(&sample, sequence, &mut self.views);
            }
        }
    }

    pub fn take_new_scans(&mut self) -> Vec<NewScan> {
        self.lists.take_new()
    }

    /// `None` ends the source's prompt task.
    pub fn take_prompt(&mut self, source: usize) -> Option<Batch> {
        let mut items = self.lists.take_prompt(source);
        items.retain(|item| self.find(item).is_some());
        if items.is_empty() {
            self.lists.end_prompt(source);
            return None;
        }
        Some(Batch::sorted(items))
    }

    pub fn scan_batch(&mut self, source: usize, rate: Rate) -> Option<Arc<Batch>> {
        self.lists.batch(source, rate, |key| self.slots[key as usize].item.clone())
    }

    /// Numbers a read that is about to begin.
    pub fn next_sequence(&mut self) -> u64 {
        self.sequence += 1;
        self.sequence
    }

    /// Caches the samples of the tags that are shelved, and tells the watchers of those that changed.
    pub fn store(&mut self, source: usize, tags: &[TagIndex], samples: &[Sample], sequence: u64) {
        let by_tag = &self.sources[source].slots;
        for (tag, sample) in tags.iter().zip(samples) {
            let slot = by_tag.get(*tag as usize).and_then(|key| self.slots.get_mut(*key as usize));
            if let Some(slot) = slot.filter(|slot| slot.sequence <= sequence) {
                slot.take(sample, sequence, &mut self.views);
            }
        }
    }

    /// Records that the read with this number went unanswered. All of the source's items that have had
    /// no sample since it began turn bad, however slowly they are scanned. Says whether this is news.
    pub fn fall_silent(&mut self, source: usize, sequence: u64) -> bool {
        let now = Timestamp::now();
        for key in &self.sources[source].slots {
            let slot = self.slots.get_mut(*key as usize);
            if let Some(slot) =
                slot.filter(|slot| slot.sequence <= sequence && slot.listed.is_some())
            {
                let unknown =
                    Sample::unknown(slot.item.info().canonical_type, Quality::COMM_FAILURE, now);
                slot.take(&unknown, sequence, &mut self.views);
            }
        }
        !std::mem::replace(&mut self.sources[source].silent, true)
    }

    /// Records that a read was answered. If this is news, has the items that turned bad read at once.
    pub fn answer(&mut self, source: usize) -> bool {
        let was_silent = std::mem::take(&mut self.sources[source].silent);
        if was_silent {
            let slots =
                self.sources[source].slots.iter().filter_map(|key| self.slots.get(*key as usize));
            for slot in slots.filter(|slot| slot.sample.quality == Quality::COMM_FAILURE) {
                self.lists.prompt(source, slot.item.clone());
            }
        }
        was_silent
    }

    pub fn sample(&self, key: SlotKey) -> &Sample {
        &self.slots[key as usize].sample
    }

    /// Has a member looked at again at the view's next tick.
    pub fn mark(&mut self, view: usize, member: usize) {
        self.views[view].mark(member as u32);
    }

    /// The members to look at. Some may have left since they were marked.
    pub fn take_marked(&mut self, view: usize) -> Vec<u32> {
        self.views[view].take_marked()
    }
}
