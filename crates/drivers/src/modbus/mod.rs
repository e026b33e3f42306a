//! Modbus TCP and RTU.

mod address;
mod codec;
mod endpoint;
mod plan;
mod read;
mod tap;
mod wire;
mod write;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use async_trait::async_trait;
use parking_lot::Mutex;
use tagwire_model::{Access, Hresult, ItemInfo, Sample, Value};

pub use self::address::{Layout, Order, Point, Table};
pub use self::endpoint::{Endpoint, Parity, Serial, StopBits};
pub use self::plan::Blocks;
use self::plan::Lessons;
use self::wire::Wire;
use crate::device::{Link, Protocol, Registry, TagType, Turns};

/// Where Modbus TCP devices listen.
pub const PORT: u16 = 502;

/// A few bytes of an id must not cost megabytes.
const MOST_UNDECLARED_ELEMENTS: usize = 125;

static LINES: Registry<Turns<Wire>> = Registry::new();

/// How one bit of a register is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BitWrite {
    /// As `Mask`, until the device says that it lacks that function.
    Auto,
    /// With function 22.
    Mask,
    /// By reading the register and writing it back.
    ReadModifyWrite,
}

/// A device's settings.
#[derive(Clone, Debug)]
pub struct Settings {
    /// Its line.
    pub endpoint: Endpoint,
    /// Over Modbus TCP, take turns on one connection with other sources that do. RTU always does.
    pub share_connection: bool,
    /// Its number on the line.
    pub unit: u8,
    /// How it numbers and lays out its data.
    pub layout: Layout,
    /// How large a read may be.
    pub blocks: Blocks,
    /// Use functions 5 and 6 for one bit or register, not 15 and 16.
    pub single_writes: bool,
    /// How a register's bit is written.
    pub bit_write: BitWrite,
    /// What clients may do with an address as an item id, if anything.
    pub address_ids: Option<Access>,
}

/// The protocol.
pub struct Modbus {
    settings: Settings,
    line: Arc<Turns<Wire>>,
    lessons: Mutex<Lessons>,
    lacks_mask_write: AtomicBool,
}

impl Modbus {
    /// Opens nothing yet.
    pub fn new(settings: Settings) -> Self {
        let is_shared = settings.share_connection || settings.endpoint.is_rtu();
        let line = LINES.get(is_shared.then(|| settings.endpoint.line()));
        Self { settings, line, lessons: Mutex::default(), lacks_mask_write: false.into() }
    }

    /// For messages, as people count.
    fn name_of(&self, table: Table, start: u16) -> String {
        format!(
            "{}{:05}",
            table as u8,
            u32::from(start) + u32::from(self.settings.layout.zero_based)
        )
    }
}

#[async_trait]
impl Protocol for Modbus {
    type Point = Point;

    fn identity(&self) -> String {
        format!("{:?}", self.settings)
    }

    async fn read(&self, points: &[Point], link: &Link) -> Vec<Sample> {
        read::points(self, points, link).await
    }

    async fn write(&self, writes: &[(Point, Value)], link: &Link) -> Vec<Hresult> {
        write::values(self, writes, link).await
    }

    fn blank(&self, point: &Point) -> Option<Value> {
        point.decode(&vec![0; point.len()])
    }

    fn has_catalog(&self) -> bool {
        self.settings.address_ids.is_some()
    }

    /// `ADDRESS` or `ADDRESS@TYPE`.
    fn find(&self, name: &str) -> Option<(Point, ItemInfo)> {
        let (address, declared) = match name.split_once('@') {
            Some((address, of)) => (address, Some(TagType::from_name(of)?)),
            None => (name, None),
        };
        let (point, possible) = Point::parse(address, declared, self.settings.layout).ok()?;
        let access = possible
            .within(self.settings.address_ids?)
            .filter(|_| point.shape.count() <= MOST_UNDECLARED_ELEMENTS)?;
        Some((
            point,
            ItemInfo { address: address.into(), ..ItemInfo::new(point.var_type(), access) },
        ))
    }
}
