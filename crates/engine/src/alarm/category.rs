//! The categories of events, and the attributes that each has. Clients store these numbers.

use std::sync::LazyLock;

use tagwire_model::event::{Event, kind, name};
use tagwire_model::{Text, Timestamp, Value, VarType};

use super::areas;

/// A class of events of one kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "`CATEGORIES` names them")]
pub enum Category {
    Level = 1,
    Deviation,
    RateOfChange,
    Discrete,
    BadQuality,
    RemoteCondition,
    Write,
    Acknowledgement,
    AreaSwitched,
    Configuration,
    RemoteAction,
    Connection,
    EventsLost,
    RemoteMessage,
}

/// In the order of their numbers.
const CATEGORIES: [(Category, u32, &str); 14] = [
    (Category::Level, kind::CONDITION, "Level"),
    (Category::Deviation, kind::CONDITION, "Deviation"),
    (Category::RateOfChange, kind::CONDITION, "Rate of change"),
    (Category::Discrete, kind::CONDITION, "Discrete"),
    (Category::BadQuality, kind::CONDITION, "Bad quality"),
    (Category::RemoteCondition, kind::CONDITION, "Remote condition"),
    (Category::Write, kind::TRACKING, "Write"),
    (Category::Acknowledgement, kind::TRACKING, "Acknowledgement"),
    (Category::AreaSwitched, kind::TRACKING, name::AREA_SWITCHED),
    (Category::Configuration, kind::TRACKING, "Configuration"),
    (Category::RemoteAction, kind::TRACKING, "Remote action"),
    (Category::Connection, kind::SIMPLE, name::CONNECTION),
    (Category::EventsLost, kind::SIMPLE, name::EVENTS_LOST),
    (Category::RemoteMessage, kind::SIMPLE, "Remote message"),
];

/// The condition of each category that has one of ours, with its sub-conditions.
const CONDITIONS: [(Category, &str, &[&str]); 5] = [
    (Category::Level, "LEVEL", &["HI_HI", "HI", "LO", "LO_LO"]),
    (Category::Deviation, "DEVIATION", &["DEV_HI", "DEV_LO"]),
    (Category::RateOfChange, "RATE_OF_CHANGE", &["RATE_OF_CHANGE"]),
    (Category::Discrete, "DISCRETE", &["DISCRETE"]),
    (Category::BadQuality, "BAD_QUALITY", &["BAD_QUALITY"]),
];

static NAMES: LazyLock<[Text; CATEGORIES.len()]> =
    LazyLock::new(|| CATEGORIES.map(|(.., name)| name.into()));

impl Category {
    /// All of them.
    pub fn all() -> impl Iterator<Item = Self> {
        CATEGORIES.into_iter().map(|(category, ..)| category)
    }

    /// The one with this number.
    pub fn with_id(id: u32) -> Option<Self> {
        Some(CATEGORIES.get(id.checked_sub(1)? as usize)?.0)
    }

    /// Its number.
    pub fn id(self) -> u32 {
        self as u32
    }

    /// The kind of its events.
    pub fn kind(self) -> u32 {
        CATEGORIES[self as usize - 1].1
    }

    /// For people.
    pub fn name(self) -> Text {
        NAMES[self as usize - 1].clone()
    }

    /// What its events can carry.
    pub fn attributes(self) -> &'static [Attribute] {
        use Attribute::{Areas, Comment, Limit, Value};
        match self {
            Self::Level | Self::Deviation | Self::RateOfChange | Self::RemoteCondition => {
                &[Areas, Comment, Value, Limit]
            }
            Self::Discrete | Self::BadQuality => &[Areas, Comment, Value],
            Self::Write | Self::RemoteAction | Self::RemoteMessage => &[Areas, Value],
            Self::Acknowledgement => &[Areas, Comment],
            _ => &[Areas],
        }
    }

    /// Its attribute with this number.
    pub fn attribute(self, id: u32) -> Option<Attribute> {
        self.attributes().iter().copied().find(|attribute| attribute.id() == id)
    }

    /// The name of its condition, if it has one of ours, and those of the sub-conditions.
    pub(super) fn condition(self) -> Option<(&'static str, &'static [&'static str])> {
        CONDITIONS.iter().find(|(own, ..)| *own == self).map(|(_, name, subs)| (*name, *subs))
    }

    /// A condition's name belongs to one category, whichever server it comes from.
    pub(super) fn of_condition(name: &str) -> Self {
        CONDITIONS.iter().find(|(_, own, _)| *own == name).map_or(Self::RemoteCondition, |c| c.0)
    }

    /// For another server's event that is not about a condition.
    pub(super) fn like(event: &Event) -> Self {
        let (kind, other) = match event.kind {
            kind::TRACKING => (kind::TRACKING, Self::RemoteAction),
            _ => (kind::SIMPLE, Self::RemoteMessage),
        };
        Self::all()
            .find(|own| own.kind() == kind && own.name() == event.category_name)
            .unwrap_or(other)
    }

    /// An event of this category that happens now.
    pub(super) fn event(self, source: Text, severity: u32, message: impl Into<Text>) -> Event {
        Event {
            kind: self.kind(),
            category: self.id(),
            category_name: self.name(),
            source,
            time: Timestamp::now(),
            severity,
            message: message.into(),
            ..Event::default()
        }
    }
}

/// Something that an event carries for the clients that ask for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Attribute {
    /// The areas that it is in, from the innermost outwards.
    Areas = 1,
    /// The remark of the acknowledgement.
    Comment,
    /// The item's value, or the value written.
    Value,
    /// The limit that was passed.
    Limit,
}

impl Attribute {
    /// Its number.
    pub fn id(self) -> u32 {
        self as u32
    }

    /// Its name, and the type of its values in a category.
    pub fn description(self, category: Category) -> (&'static str, VarType) {
        let is_number =
            matches!(category, Category::Level | Category::Deviation | Category::RateOfChange);
        match self {
            Self::Areas => ("AREAS", VarType::BSTR.array()),
            Self::Comment => (name::COMMENT, VarType::BSTR),
            Self::Value if is_number => (name::VALUE, VarType::R8),
            Self::Value => (name::VALUE, VarType::VARIANT),
            Self::Limit => (name::LIMIT, VarType::R8),
        }
    }

    /// Its value in an event; `Empty` if the event has none.
    pub fn of(self, event: &Event) -> Value {
        match self {
            Self::Areas => areas::as_value(areas::of_event(event)),
            Self::Comment => Value::from(&*event.comment),
            Self::Value => {
                let of = Category::with_id(event.category).map(|own| self.description(own).1);
                match of {
                    Some(VarType::R8) if event.value != Value::Empty => {
                        event.value.convert(VarType::R8).unwrap_or_default()
                    }
                    _ => event.value.clone(),
                }
            }
            Self::Limit => {
                event.condition.as_ref().and_then(|c| c.limit).map_or(Value::Empty, Value::R8)
            }
        }
    }
}
