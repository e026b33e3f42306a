//! What the configuration says of an alarm.

use std::sync::Arc;
use std::time::Duration;

use smallvec::{SmallVec, smallvec};
use tagwire_model::{Text, Value};

use super::Category;
use crate::Rate;

/// One condition of one item.
#[derive(Clone, Debug, PartialEq)]
pub struct Alarm {
    /// The item's id, which is also the name of the source.
    pub item: Arc<str>,
    /// When the condition holds.
    pub rule: Rule,
    /// How far a value must come back inside a limit.
    pub deadband: f64,
    /// How long a limit must stay passed.
    pub delay: Duration,
    /// How often the item is looked at.
    pub rate: Rate,
    /// That of its events.
    pub severity: u32,
    /// That at the outer levels.
    pub outer_severity: u32,
    /// In place of the usual one.
    pub message: Option<Text>,
    /// Whether an activation waits for an acknowledgement.
    pub ack_required: bool,
}

/// When a condition holds.
#[derive(Clone, Debug, PartialEq)]
pub enum Rule {
    /// The value is beyond a limit.
    Level(Levels),
    /// It is further than `limit` from a setpoint.
    Deviation {
        /// What it should be.
        setpoint: Setpoint,
        /// To either side.
        limit: f64,
    },
    /// It changes by more than this in a second, up or down.
    RateOfChange(f64),
    /// It is this value.
    Equals(Value),
    /// It is any other value.
    NotEquals(Value),
    /// Its quality is bad.
    BadQuality,
}

/// The limits of a level alarm.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[expect(missing_docs, reason = "the names are the trade's")]
pub struct Levels {
    pub hi_hi: Option<f64>,
    pub hi: Option<f64>,
    pub lo: Option<f64>,
    pub lo_lo: Option<f64>,
}

/// What a deviation is measured from.
#[derive(Clone, Debug, PartialEq)]
pub enum Setpoint {
    /// A number.
    Fixed(f64),
    /// The item with this id.
    Item(Arc<str>),
}

/// A sub-condition: it holds while the rule's measure is beyond a limit.
#[derive(Clone, Copy)]
pub(super) struct Threshold {
    pub name: &'static str,
    pub limit: f64,
    pub is_upper: bool,
    pub severity: u32,
}

/// A sub-condition, for people.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SubCondition {
    /// Its name.
    pub name: Text,
    /// When it holds.
    pub definition: Text,
    /// That of its events.
    pub severity: u32,
    /// Their message.
    pub message: Text,
}

impl Rule {
    /// The category of its events.
    pub fn category(&self) -> Category {
        match self {
            Self::Level(_) => Category::Level,
            Self::Deviation { .. } => Category::Deviation,
            Self::RateOfChange(_) => Category::RateOfChange,
            Self::Equals(_) | Self::NotEquals(_) => Category::Discrete,
            Self::BadQuality => Category::BadQuality,
        }
    }

    /// The name of its condition.
    pub fn condition(&self) -> &'static str {
        self.category().condition().map_or("", |(name, _)| name)
    }

    /// The measure of the other rules is 1 while they hold, and else 0.
    pub(super) fn has_limits(&self) -> bool {
        matches!(self, Self::Level(_) | Self::Deviation { .. } | Self::RateOfChange(_))
    }
}

impl Alarm {
    /// An alarm with the usual settings.
    pub fn new(item: Arc<str>, rule: Rule) -> Self {
        Self {
            item,
            rule,
            deadband: 0.0,
            delay: Duration::ZERO,
            rate: Rate::by_default(250),
            severity: 500,
            outer_severity: 500,
            message: None,
            ack_required: true,
        }
    }

    /// Of those that hold at once, the first counts.
    pub(super) fn thresholds(&self) -> SmallVec<[Threshold; 4]> {
        let Self { severity, outer_severity, .. } = *self;
        let upper = |name, limit| Threshold { name, limit, is_upper: true, severity };
        let lower = |name, limit| Threshold { is_upper: false, ..upper(name, limit) };
        let outer = |threshold| Threshold { severity: outer_severity, ..threshold };
        match self.rule {
            Rule::Level(Levels { hi_hi, hi, lo, lo_lo }) => [
                hi_hi.map(|limit| outer(upper("HI_HI", limit))),
                hi.map(|limit| upper("HI", limit)),
                lo_lo.map(|limit| outer(lower("LO_LO", limit))),
                lo.map(|limit| lower("LO", limit)),
            ]
            .into_iter()
            .flatten()
            .collect(),
            Rule::Deviation { limit, .. } => {
                smallvec![upper("DEV_HI", limit), lower("DEV_LO", -limit)]
            }
            Rule::RateOfChange(limit) => smallvec![upper(self.rule.condition(), limit)],
            _ => smallvec![upper(self.rule.condition(), 0.0)],
        }
    }

    fn definition(&self, Threshold { limit, is_upper, .. }: Threshold) -> String {
        let side = if is_upper { "above" } else { "below" };
        match &self.rule {
            Rule::Level(_) => format!("is {side} {limit}"),
            Rule::Deviation { setpoint: Setpoint::Fixed(setpoint), limit } => {
                format!("is more than {limit} {side} {setpoint}")
            }
            Rule::Deviation { setpoint: Setpoint::Item(setpoint), limit } => {
                format!("is more than {limit} {side} {setpoint}")
            }
            Rule::RateOfChange(_) => format!("changes by more than {limit} a second"),
            Rule::Equals(value) => format!("is {value}"),
            Rule::NotEquals(value) => format!("is not {value}"),
            Rule::BadQuality => "has bad quality".into(),
        }
    }

    pub(super) fn describe(&self, threshold: Threshold) -> SubCondition {
        let definition = Text::from(format!("{} {}", self.item, self.definition(threshold)));
        SubCondition {
            name: threshold.name.into(),
            severity: threshold.severity,
            message: self.message.clone().unwrap_or_else(|| definition.clone()),
            definition,
        }
    }

    pub(super) fn sub_conditions(&self) -> Vec<SubCondition> {
        self.thresholds().into_iter().map(|threshold| self.describe(threshold)).collect()
    }

    /// The message while it does not hold.
    pub(super) fn calm_message(&self) -> Text {
        format!("{} is normal", self.item).into()
    }
}
