//! How one condition stands, and the steps of its state machine.

use tagwire_model::event::state::{ACKED, ACTIVE, ENABLED};
use tagwire_model::event::{AckTarget, ConditionChange, Event, change};
use tagwire_model::{Hresult, Quality, Text, Timestamp, Value};

use super::{Category, SubCondition};

/// One condition of one source. Times that have not occurred are zero.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Condition {
    /// Its source.
    pub source: Text,
    /// Its name.
    pub name: Text,
    /// The bits of its state.
    pub state: u16,
    /// The sub-condition that it is in, or was in last.
    pub sub_condition: Text,
    /// That sub-condition's severity.
    pub severity: u32,
    /// Its limit, if it has one.
    pub limit: Option<f64>,
    /// That of its latest event.
    pub message: Text,
    /// The item's value at that event.
    pub value: Value,
    /// The quality of what it rests on.
    pub quality: Quality,
    /// When that event was.
    pub time: Timestamp,
    /// When it entered the sub-condition.
    pub active_time: Timestamp,
    /// Differs from one such entry to the next.
    pub cookie: u32,
    /// When it last turned active.
    pub last_active: Timestamp,
    /// When it last turned inactive.
    pub last_inactive: Timestamp,
    /// When it was last acknowledged.
    pub last_acked: Timestamp,
    /// By whom; null before the first time.
    pub acknowledger: Text,
    /// With what remark.
    pub comment: Text,
}

impl Condition {
    /// Whether it has this bit of state.
    pub fn is(&self, bit: u16) -> bool {
        self.state & bit != 0
    }

    /// Its category.
    pub fn category(&self) -> Category {
        Category::of_condition(&self.name)
    }

    /// The sub-condition that it is in.
    pub fn active_in(&self) -> Option<&str> {
        self.is(ACTIVE).then_some(&self.sub_condition)
    }

    /// It turns active, or moves to another sub-condition.
    pub(super) fn enter(
        &mut self,
        sub: SubCondition,
        ack_required: bool,
        cookie: u32,
        now: Timestamp,
    ) {
        if !self.is(ACTIVE) {
            self.last_active = now;
        }
        self.state = ENABLED | ACTIVE | if ack_required { 0 } else { ACKED };
        (self.sub_condition, self.severity, self.message) = (sub.name, sub.severity, sub.message);
        (self.active_time, self.cookie) = (now, cookie);
    }

    pub(super) fn leave(&mut self, now: Timestamp) {
        if self.is(ACTIVE) {
            (self.state, self.last_inactive) = (self.state & !ACTIVE, now);
        }
    }

    /// Either way it starts from idle.
    pub(super) fn switch(&mut self, enabled: bool, now: Timestamp) {
        self.leave(now);
        self.state = ACKED | if enabled { ENABLED } else { 0 };
    }

    /// Why this acknowledgement would change nothing, if so.
    pub(super) fn awaits(&self, target: &AckTarget) -> Result<(), Hresult> {
        match self {
            _ if !self.is(ENABLED) => Err(Hresult::E_FAIL),
            _ if self.active_time != target.active_time => Err(Hresult::OPC_E_INVALIDTIME),
            _ if self.cookie != target.cookie => Err(Hresult::E_INVALIDARG),
            _ if self.is(ACKED) => Err(Hresult::OPC_S_ALREADYACKED),
            _ => Ok(()),
        }
    }

    pub(super) fn acknowledge(&mut self, acknowledger: Text, comment: Text, now: Timestamp) {
        self.state |= ACKED;
        (self.acknowledger, self.comment, self.last_acked) = (acknowledger, comment, now);
    }

    /// The bits of what differs from `old`.
    pub(super) fn changes_since(&self, old: &Self) -> u16 {
        let differences = [
            (self.quality != old.quality, change::QUALITY),
            (self.severity != old.severity, change::SEVERITY),
            (self.sub_condition != old.sub_condition, change::SUB_CONDITION),
            (self.message != old.message, change::MESSAGE),
        ];
        let bits = differences.into_iter().filter(|(differs, _)| *differs).map(|(_, bit)| bit);
        change::of_state(old.state, self.state) | bits.sum::<u16>()
    }

    /// Its latest event.
    pub fn event(&self, changes: u16) -> Event {
        let category = self.category();
        let was_acked = self.is(ACKED) && changes & change::ENABLE == 0;
        let if_acked = |text: &Text| if was_acked { text.clone() } else { Text::NULL };
        Event {
            kind: category.kind(),
            category: category.id(),
            category_name: category.name(),
            source: self.source.clone(),
            time: self.time,
            severity: self.severity,
            message: self.message.clone(),
            actor: if_acked(&self.acknowledger),
            comment: if_acked(&self.comment),
            value: self.value.clone(),
            is_refresh: false,
            condition: Some(ConditionChange {
                name: self.name.clone(),
                sub_condition: self.sub_condition.clone(),
                changes,
                state: self.state,
                quality: self.quality,
                ack_required: !self.is(ACKED),
                active_time: self.active_time,
                cookie: self.cookie,
                limit: self.limit,
            }),
        }
    }
}
