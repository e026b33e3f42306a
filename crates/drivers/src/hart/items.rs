//! An instrument's items, and where each is in the answer to a universal command.

use tagwire_model::{Access, Eu, ItemInfo, Quality, Value, VarType};

use super::codes::{
    self, LOOP_SATURATED, OTHER_OUT_OF_LIMITS, PV_OUT_OF_LIMITS, UNIT_NOT_USED, unit_name,
};
use super::frame::{Reply, UniqueId, from_latin_1, unpack};

pub(super) const IDENTITY: u8 = 0;
pub(super) const VARIABLES: u8 = 3;
pub(super) const TAG_AND_DESCRIPTOR: u8 = 13;
pub(super) const RANGE: u8 = 15;

/// What an item is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Field {
    /// PV is 0.
    Variable(usize),
    Units(usize),
    LoopCurrent,
    Percent,
    /// A float of the range command, at this byte.
    Setting(usize),
    Status,
    StatusBit(u8),
    AdditionalStatus,
    Tag,
    Descriptor,
    Message,
    LongTag,
    UniqueId,
    Manufacturer,
    DeviceType,
    DeviceId,
    /// A byte of the identity.
    Revision(usize),
    SubDevices,
}

const RANGE_HIGH: usize = 3;
const RANGE_LOW: usize = 7;

pub(super) const ITEMS: [(&str, Field, &str); 29] = [
    ("PV", Field::Variable(0), "Primary variable"),
    ("SV", Field::Variable(1), "Secondary variable"),
    ("TV", Field::Variable(2), "Tertiary variable"),
    ("QV", Field::Variable(3), "Quaternary variable"),
    ("PVUnits", Field::Units(0), "Units of PV"),
    ("SVUnits", Field::Units(1), "Units of SV"),
    ("TVUnits", Field::Units(2), "Units of TV"),
    ("QVUnits", Field::Units(3), "Units of QV"),
    ("LoopCurrent", Field::LoopCurrent, "Loop current"),
    ("PercentOfRange", Field::Percent, "PV in percent of its range"),
    ("RangeHigh", Field::Setting(RANGE_HIGH), "Upper range value"),
    ("RangeLow", Field::Setting(RANGE_LOW), "Lower range value"),
    ("Damping", Field::Setting(11), "Damping of PV, in seconds"),
    ("Status", Field::Status, "The device status byte"),
    ("Malfunction", Field::StatusBit(codes::MALFUNCTION), "The device reports a failure"),
    (
        "ConfigurationChanged",
        Field::StatusBit(codes::CONFIGURATION_CHANGED),
        "Its configuration has been changed",
    ),
    ("AdditionalStatus", Field::AdditionalStatus, "The bytes of command 48"),
    ("Tag", Field::Tag, "Up to 8 characters"),
    ("Descriptor", Field::Descriptor, "Up to 16 characters"),
    ("Message", Field::Message, "Up to 32 characters"),
    ("LongTag", Field::LongTag, "Up to 32 characters, from HART 6"),
    ("UniqueId", Field::UniqueId, "Its address, in hexadecimal"),
    ("Manufacturer", Field::Manufacturer, "The manufacturer's code"),
    ("DeviceType", Field::DeviceType, "The expanded device type"),
    ("DeviceId", Field::DeviceId, "Its number within its type"),
    ("HartRevision", Field::Revision(4), "The major revision of HART"),
    ("DeviceRevision", Field::Revision(5), "The device's revision"),
    ("SoftwareRevision", Field::Revision(6), "Its software's revision"),
    ("SubDevices", Field::SubDevices, "For a multiplexer: each sub-device's unique id and tag"),
];

/// What an instrument has told of its variables.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Scales {
    pub units: [Option<u8>; 4],
    /// The units, and the low and high end.
    pub range: Option<(u8, f32, f32)>,
}

impl Reply {
    fn byte(&self, at: usize) -> Option<u8> {
        self.data.get(at).copied()
    }

    pub fn bytes<const N: usize>(&self, at: usize) -> Option<[u8; N]> {
        self.data.get(at..)?.first_chunk().copied()
    }

    fn float(&self, at: usize) -> Option<f32> {
        self.bytes(at).map(f32::from_be_bytes)
    }

    /// From the bytes of a device's type and of its id.
    pub fn unique_id(&self, type_at: usize, id_at: usize) -> Option<UniqueId> {
        let ([a, b], [c, d, e]) = (self.bytes(type_at)?, self.bytes(id_at)?);
        Some(UniqueId::new([a, b, c, d, e]))
    }

    pub fn own_id(&self) -> Option<UniqueId> {
        self.unique_id(1, 9)
    }

    pub fn units(&self) -> [Option<u8>; 4] {
        [0, 1, 2, 3]
            .map(|variable| self.byte(4 + 5 * variable).filter(|units| *units != UNIT_NOT_USED))
    }

    pub fn range(&self) -> Option<(u8, f32, f32)> {
        let (low, high) = (self.float(RANGE_LOW)?, self.float(RANGE_HIGH)?);
        (high - low).is_normal().then_some((self.byte(2)?, low.min(high), low.max(high)))
    }
}

impl Field {
    /// The command that reads it. Every answer has the status.
    pub fn command(self) -> Option<u8> {
        Some(match self {
            Self::Variable(_) | Self::Units(_) | Self::LoopCurrent => VARIABLES,
            Self::Percent => 2,
            Self::Setting(_) => RANGE,
            Self::AdditionalStatus => 48,
            Self::Tag | Self::Descriptor => TAG_AND_DESCRIPTOR,
            Self::Message => 12,
            Self::LongTag => 20,
            Self::UniqueId
            | Self::Manufacturer
            | Self::DeviceType
            | Self::DeviceId
            | Self::Revision(_) => IDENTITY,
            Self::Status | Self::StatusBit(_) | Self::SubDevices => return None,
        })
    }

    /// `None` if the answer lacks it.
    pub fn value(self, reply: &Reply) -> Option<(Value, Quality)> {
        let measured = |at, limit| {
            reply.float(at).map(|value| (Value::R4(value), reply.quality(value, limit)))
        };
        let packed = |range| reply.data.get(range).map(|bytes| unpack(bytes).as_str().into());
        let value = match self {
            Self::Variable(n) => {
                return reply.units()[n].and(measured(
                    5 + 5 * n,
                    if n == 0 { PV_OUT_OF_LIMITS } else { OTHER_OUT_OF_LIMITS },
                ));
            }
            Self::LoopCurrent => return measured(0, LOOP_SATURATED),
            Self::Percent => return measured(4, PV_OUT_OF_LIMITS),
            Self::Units(n) => unit_name(reply.units()[n]?).as_str().into(),
            Self::Setting(at) => Value::R4(reply.float(at)?),
            Self::Status => Value::UI1(reply.status),
            Self::StatusBit(bit) => Value::Bool(reply.status & bit != 0),
            Self::AdditionalStatus => {
                Value::list(VarType::UI1, reply.data.iter().copied().map(Value::UI1).collect())
            }
            Self::Tag => packed(0..6)?,
            Self::Descriptor => packed(6..18)?,
            Self::Message => packed(0..24)?,
            Self::LongTag => from_latin_1(reply.data.get(..32)?).as_str().into(),
            Self::UniqueId => reply.own_id()?.to_string().as_str().into(),
            // Before HART 7, the type's first byte is the manufacturer.
            Self::Manufacturer => Value::UI2(
                reply.bytes(17).map(u16::from_be_bytes).or(reply.byte(1).map(u16::from))?,
            ),
            Self::DeviceType => Value::UI2(u16::from_be_bytes(reply.bytes(1)?)),
            Self::DeviceId => Value::UI4(u32::from_be_bytes(reply.bytes(8)?) & 0xFF_FFFF),
            Self::Revision(at) => Value::UI1(reply.byte(at)?),
            Self::SubDevices => return None,
        };
        Some((value, Quality::GOOD))
    }

    pub fn info(self, scales: &Scales) -> ItemInfo {
        let (of, access) = match self {
            Self::Variable(_) | Self::LoopCurrent | Self::Percent | Self::Setting(_) => {
                (VarType::R4, Access::Read)
            }
            Self::Tag | Self::Descriptor | Self::Message | Self::LongTag => {
                (VarType::BSTR, Access::ReadWrite)
            }
            Self::Units(_) | Self::UniqueId => (VarType::BSTR, Access::Read),
            Self::Status | Self::Revision(_) => (VarType::UI1, Access::Read),
            Self::StatusBit(_) => (VarType::BOOL, Access::Read),
            Self::AdditionalStatus => (VarType::UI1.array(), Access::Read),
            Self::Manufacturer | Self::DeviceType => (VarType::UI2, Access::Read),
            Self::DeviceId => (VarType::UI4, Access::Read),
            Self::SubDevices => (VarType::BSTR.array(), Access::Read),
        };
        let analog = |low: f32, high: f32| Eu::Analog { low: low.into(), high: high.into() };
        let (units, eu) = match self {
            Self::Variable(n) => {
                // A range in other units than the value's would mislead a deadband.
                let range =
                    scales.range.filter(|(units, ..)| n == 0 && Some(*units) == scales.units[0]);
                (
                    scales.units[n].map(unit_name).unwrap_or_default(),
                    range.map_or(Eu::None, |(_, low, high)| analog(low, high)),
                )
            }
            Self::LoopCurrent => ("mA".into(), analog(4.0, 20.0)),
            Self::Percent => ("%".into(), analog(0.0, 100.0)),
            _ => (String::new(), Eu::None),
        };
        let description =
            ITEMS.iter().find(|(_, field, _)| *field == self).map_or("", |(.., text)| text).into();
        let address =
            self.command().map(|command| format!("command {command}")).unwrap_or_default();
        ItemInfo {
            units: units.into(),
            eu,
            description,
            address: address.into(),
            ..ItemInfo::new(of, access)
        }
    }
}
