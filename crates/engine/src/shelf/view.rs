//! The shelf's side of a subscription: which of its members have changed.

use std::collections::HashMap;
use std::time::Duration;

use tagwire_model::Sample;
use tokio::sync::watch;
use tokio::time::Instant;

use super::SlotKey;
use super::queue::Queue;
use crate::{Item, Rate};

/// How long callbacks and cache reads wait for the first samples of new items, so that a source
/// that answers promptly never shows as bad.
const FIRST_SAMPLE_GRACE: Duration = Duration::from_millis(250);

/// What a subscription can wait on without locking the shelf.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Status {
    pub rate: Rate,
    pub changed: bool,
    /// First samples are on their way, and worth waiting for until then.
    pub settling_until: Option<Instant>,
}

/// A member that is being kept up to date.
pub(super) struct Watched {
    pub item: Item,
    pub slot: SlotKey,
    /// Among the watchers of the slot.
    pub place: u32,
}

pub(super) struct View {
    status: watch::Sender<Status>,
    rate: Rate,
    marked: Vec<u32>,
    /// By member: whether it is in `marked`. So the list never outgrows the subscription.
    is_marked: Vec<bool>,
    /// By member.
    pub watched: Vec<Option<Watched>>,
    /// For the few members that have a rate or a buffer of their own.
    pub queues: HashMap<usize, Queue>,
    waiting: usize,
}

impl View {
    pub fn new(rate: Rate) -> (Self, watch::Receiver<Status>) {
        let (status, receiver) =
            watch::channel(Status { rate, changed: false, settling_until: None });
        (
            Self {
                status,
                rate,
                marked: Vec::new(),
                is_marked: Vec::new(),
                watched: Vec::new(),
                queues: HashMap::new(),
                waiting: 0,
            },
            receiver,
        )
    }

    pub fn rate(&self) -> Rate {
        self.rate
    }

    pub fn own_rate(&self, member: usize) -> Option<Rate> {
        self.queues.get(&member)?.sampling.rate
    }

    /// The rate at which a member wants samples.
    pub fn rate_of(&self, member: usize) -> Rate {
        self.own_rate(member).unwrap_or(self.rate)
    }

    #[cold]
    pub fn enqueue(&mut self, member: usize, sample: &Sample, previous: &Sample) {
        let period = self.rate_of(member).period();
        self.queues.entry(member).and_modify(|queue| queue.take(sample, previous, period));
    }

    pub fn set_rate(&mut self, rate: Rate) {
        self.rate = rate;
        self.status.send_modify(|status| status.rate = rate);
    }

    pub fn note_watched(&mut self, member: usize, watched: Watched) {
        self.watched.resize_with(self.watched.len().max(member + 1), || None);
        self.watched[member] = Some(watched);
    }

    #[inline]
    pub fn slot_of(&self, member: usize) -> Option<SlotKey> {
        Some(self.watched.get(member)?.as_ref()?.slot)
    }

    #[inline]
    pub fn mark(&mut self, member: u32) {
        let index = member as usize;
        if index >= self.is_marked.len() {
            self.is_marked.resize(index + 1, false);
        }
        if !std::mem::replace(&mut self.is_marked[index], true) {
            if self.marked.is_empty() {
                self.status.send_modify(|status| status.changed = true);
            }
            self.marked.push(member);
        }
    }

    pub fn marked(&self) -> usize {
        self.marked.len()
    }

    pub fn take_marked(&mut self) -> Vec<u32> {
        self.marked.iter().for_each(|member| self.is_marked[*member as usize] = false);
        self.status.send_modify(|status| status.changed = false);
        let room = Vec::with_capacity(self.marked.len());
        std::mem::replace(&mut self.marked, room)
    }

    pub fn wait_for_one_more(&mut self) {
        self.waiting += 1;
        // Only the first starts the clock, so a silent source holds up the others once.
        if self.waiting == 1 {
            self.status.send_modify(|status| {
                status.settling_until = Some(Instant::now() + FIRST_SAMPLE_GRACE)
            });
        }
    }

    pub fn wait_for_one_less(&mut self) {
        self.waiting -= 1;
        if self.waiting == 0 {
            self.status.send_modify(|status| status.settling_until = None);
        }
    }
}
