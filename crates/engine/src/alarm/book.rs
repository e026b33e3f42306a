//! All conditions, by source and area. This module only keeps the books; it makes no calls and never waits.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;

use slab::Slab;
use smallvec::SmallVec;
use tagwire_model::Timestamp;
use tagwire_model::event::state::ENABLED;
use tagwire_model::event::{change, is_standing};
use tokio::time::Instant;

use super::Condition;
use super::areas::{Disabled, Scope, area_of, outwards};
use super::memory::Revisions;
use super::own::Own;
use super::relayed::{Relayed, Relays};
use super::subscriber::Subscribers;

/// Where a condition is in the book.
pub(super) type Key = usize;

pub(super) enum Backing {
    Own(Box<Own>),
    Relayed(Box<Relayed>),
}

pub(super) struct Entry {
    pub condition: Condition,
    pub backing: Backing,
}

#[derive(Default)]
pub(super) struct Book {
    pub entries: Slab<Entry>,
    /// The conditions of each, in the order of their names.
    pub sources: BTreeMap<Arc<str>, SmallVec<[Key; 2]>>,
    /// With the number of sources in each, at any depth.
    pub areas: BTreeMap<Arc<str>, usize>,
    pub disabled: Disabled,
    pub timers: BTreeSet<(Instant, Key)>,
    pub subscribers: Subscribers,
    pub relays: Relays,
    /// The names of the engine's sources that are lost.
    pub lost: HashSet<String>,
    /// Counts configurations, since keys mean something else in each.
    pub epoch: u64,
    pub last_cookie: u32,
    /// What the last run left, until the first configuration takes it.
    pub inherited: Vec<Condition>,
    pub revisions: Revisions,
}

impl Book {
    pub fn keys_of(&self, source: &str) -> impl Iterator<Item = Key> + use<> {
        self.sources.get(source).cloned().into_iter().flatten()
    }

    pub fn find(&self, source: &str, name: &str) -> Option<Key> {
        Some(self.sources.get(source)?[self.place(source, name).ok()?])
    }

    /// Where a condition is among those of its source, or would be.
    fn place(&self, source: &str, name: &str) -> Result<usize, usize> {
        let keys = self.sources.get(source).ok_or(0usize)?;
        keys.binary_search_by(|key| (*self.entries[*key].condition.name).cmp(name))
    }

    pub fn has(&self, scope: Scope, name: &str) -> bool {
        match scope {
            Scope::Area => self.areas.contains_key(name),
            Scope::Source => self.sources.contains_key(name),
        }
    }

    pub fn is_enabled(&self, source: &str) -> bool {
        self.disabled.flags(Scope::Source, source).1
    }

    pub fn insert(&mut self, entry: Entry) -> Key {
        let source = entry.condition.source.clone();
        let (Ok(place) | Err(place)) = self.place(&source, &entry.condition.name);
        let key = self.entries.insert(entry);
        let keys = self.sources.entry((*source).into()).or_default();
        keys.insert(place, key);
        if keys.len() == 1 {
            outwards(area_of(&source)).for_each(|area| match self.areas.get_mut(area) {
                Some(count) => *count += 1,
                None => drop(self.areas.insert(area.into(), 1)),
            });
        }
        key
    }

    /// Tells subscribers that a condition is disabled, if they show it, since they will hear no more of it.
    fn withdraw(&mut self, key: Key) {
        if is_standing(self.entries[key].condition.state) {
            self.change(key, |condition, now| condition.switch(false, now));
        }
    }

    pub fn remove(&mut self, key: Key) -> Entry {
        self.withdraw(key);
        self.set_timer(key, None);
        let Condition { source, name, .. } = self.entries[key].condition.clone();
        let (place, entry) = (self.place(&source, &name), self.entries.remove(key));
        let (Some(keys), Ok(place)) = (self.sources.get_mut(&*source), place) else { return entry };
        keys.remove(place);
        if keys.is_empty() {
            self.sources.remove(&*source);
            for area in outwards(area_of(&source)) {
                match self.areas.get_mut(area) {
                    Some(count @ 2..) => *count -= 1,
                    _ => drop(self.areas.remove(area)),
                }
            }
        }
        entry
    }

    /// Takes a step, and sends an event if it changes anything.
    pub fn change(&mut self, key: Key, step: impl FnOnce(&mut Condition, Timestamp)) {
        let Entry { condition, backing } = &mut self.entries[key];
        let (old, now) = (condition.clone(), Timestamp::now());
        step(condition, now);
        let changes = condition.changes_since(&old);
        if changes == 0 {
            return;
        }
        condition.time = now;
        if let Backing::Own(own) = backing {
            condition.value = own.detector.value();
            if changes != change::QUALITY {
                self.revisions.note();
            }
        }
        self.subscribers.publish(condition.event(changes));
    }

    /// Brings the conditions of a source in line with what is disabled. `aloud` gives each an event for it.
    pub fn follow_switches(&mut self, source: &str, aloud: bool, now: Instant) {
        let enabled = self.is_enabled(source);
        for key in self.keys_of(source) {
            let entry = &mut self.entries[key];
            let was_enabled = match &entry.backing {
                Backing::Own(_) => entry.condition.is(ENABLED),
                Backing::Relayed(relayed) => relayed.is_shown,
            };
            if was_enabled == enabled {
                continue;
            }
            // Its own server may have disabled it.
            let enabled_here = enabled
                && !matches!(&entry.backing, Backing::Relayed(relayed) if !relayed.reported.is(ENABLED));
            match aloud {
                true => self.change(key, |condition, now| condition.switch(enabled_here, now)),
                false => entry.condition.switch(enabled_here, Timestamp::now()),
            }
            match &mut self.entries[key].backing {
                Backing::Own(own) => {
                    own.detector.rearm();
                    self.evaluate(key, now);
                }
                Backing::Relayed(relayed) => {
                    relayed.is_shown = enabled;
                    self.show_as_reported(key);
                }
            }
        }
    }
}
