//! What calls take and give.

use std::fmt;
use std::time::SystemTime;

use tagwire_model::{self as model, Eu, Sample, Timestamp};
use tagwire_remote::ItemSpec;

use crate::{Error, Value};

pub(crate) fn time(time: Timestamp) -> Option<SystemTime> {
    time.to_jiff()?.try_into().ok()
}

/// An item of a server. Calls also take a bare id as `&str` or `String`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Item(pub(crate) ItemSpec);

impl Item {
    /// An item that the server is to reach by a certain way, such as a channel or a topic.
    pub fn with_access_path(id: &str, access_path: &str) -> Self {
        Self(ItemSpec { id: id.into(), access_path: access_path.into() })
    }

    /// Its id.
    pub fn id(&self) -> &str {
        &self.0.id
    }
}

impl<T: AsRef<str>> From<T> for Item {
    fn from(id: T) -> Self {
        Self(ItemSpec { id: id.as_ref().into(), ..ItemSpec::default() })
    }
}

/// Its id.
impl fmt::Display for Item {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.id())
    }
}

/// How far a value can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Quality(pub(crate) model::Quality);

impl Quality {
    /// Whether the value can be used.
    pub fn is_good(self) -> bool {
        self.0.is_good()
    }

    /// Whether it cannot. What is neither good nor bad is uncertain.
    pub fn is_bad(self) -> bool {
        self.0.is_bad()
    }

    /// All 16 bits, as the server sent them.
    pub fn bits(self) -> u16 {
        self.0.0
    }
}

/// As in `Bad (communication failure)`.
impl fmt::Display for Quality {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A value with its quality and time. Look at the quality before using the value.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Reading {
    /// At bad quality it may be a stand-in.
    pub value: Value,
    /// How far it can be trusted.
    pub quality: Quality,
    /// When it was last known to hold, if the server says.
    pub time: Option<SystemTime>,
}

impl Reading {
    pub(crate) fn of(item: &ItemSpec, sample: &Sample) -> Result<Self, Error> {
        match sample.error {
            code if code.failed() => Err(Error::of_item(&item.id, code)),
            _ => Ok(Self {
                value: Value::of(&sample.value),
                quality: Quality(sample.quality),
                time: time(sample.time),
            }),
        }
    }
}

/// What a server says of an item.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ItemInfo {
    /// Such as `int32` or `float64[]`; `empty` if the server does not know yet.
    pub type_name: String,
    /// Whether its device lets it be read.
    pub readable: bool,
    /// Whether its device lets it be written.
    pub writable: bool,
    /// The low and high end of its normal range, to which a deadband refers.
    pub range: Option<(f64, f64)>,
}

impl ItemInfo {
    pub(crate) fn of(info: &model::ItemInfo) -> Self {
        Self {
            type_name: info.canonical_type.to_string(),
            readable: info.access.readable(),
            writable: info.access.writable(),
            range: if let Eu::Analog { low, high } = info.eu { Some((low, high)) } else { None },
        }
    }
}

/// A branch or an item that browsing found.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// Its name within its branch.
    pub name: String,
    /// For an item, its id. For a branch, what to browse to see its children.
    pub id: String,
    /// Whether it has children.
    pub is_branch: bool,
}

/// A property of an item.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Property {
    /// Its number: 100 is the units, 101 the description.
    pub id: u32,
    /// Its name.
    pub name: String,
    /// Its value.
    pub value: Result<Value, Error>,
    /// The id under which it is an item of its own.
    pub item_id: Option<String>,
}

/// A server that a host has.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ServerInfo {
    /// Its name; empty if the host cannot say.
    pub prog_id: String,
    /// Its class id, in braces.
    pub class_id: String,
    /// For people.
    pub description: String,
    /// What to connect to.
    pub url: String,
}

/// How a server is doing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// `running`, `failed`, `no configuration`, `suspended`, `test`, `communication fault` or `unknown`.
    pub state: String,
    /// The product's name.
    pub vendor: String,
    /// Major, minor and build.
    pub version: [u16; 3],
    /// When it started.
    pub started: Option<SystemTime>,
    /// Its clock.
    pub now: Option<SystemTime>,
    /// The number of its groups; some servers count only this client's.
    pub groups: u32,
}

impl Status {
    pub(crate) fn of(status: tagwire_remote::Status) -> Self {
        let tagwire_remote::Status { state, vendor, version, started, now, groups } = status;
        Self {
            state: state.into(),
            vendor,
            version,
            started: time(started),
            now: time(now),
            groups,
        }
    }
}
