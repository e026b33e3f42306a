//! Made-up values, under the item ids that OPC tutorials use.

use std::sync::Arc;

use async_trait::async_trait;
use parking_lot::Mutex;
use tagwire_engine::{Driver, Shown, Tag, TagIndex};
use tagwire_model::{
    Access, Eu, Hresult, ItemInfo, OleDate, Sample, Timestamp, Value, VarType, Vqt,
};
use tokio::time::Instant;

const FOLDER: &str = "Simulation Items";
const WAVE_SECONDS: f64 = 10.0;
const WAVE_HEIGHT: f64 = 100.0;
const ARRAY_LENGTH: usize = 5;

const TYPES: [(&str, VarType); 16] = [
    ("Int1", VarType::I1),
    ("Int2", VarType::I2),
    ("Int4", VarType::I4),
    ("Int8", VarType::I8),
    ("UInt1", VarType::UI1),
    ("UInt2", VarType::UI2),
    ("UInt4", VarType::UI4),
    ("UInt8", VarType::UI8),
    ("Real4", VarType::R4),
    ("Real8", VarType::R8),
    ("Boolean", VarType::BOOL),
    ("Money", VarType::CY),
    ("String", VarType::BSTR),
    ("Time", VarType::DATE),
    ("ArrayOfReal8", VarType::R8.array()),
    ("ArrayOfString", VarType::BSTR.array()),
];

#[derive(Clone, Copy, PartialEq)]
enum Family {
    Random,
    Saw,
    Triangle,
    Square,
    Bucket,
    ReadError,
    WriteError,
    WriteOnly,
}

const FAMILIES: [(Family, &str, Access, &str); 8] = [
    (Family::Random, "Random", Access::Read, "A random value at every read"),
    (
        Family::Saw,
        "Saw-toothed Waves",
        Access::Read,
        "Rises from 0 to 100 in 10 s, then starts again",
    ),
    (
        Family::Triangle,
        "Triangle Waves",
        Access::Read,
        "Rises from 0 to 100 in 5 s, then falls as fast",
    ),
    (Family::Square, "Square Waves", Access::Read, "Low for 5 s, then high for 5 s"),
    (Family::Bucket, "Bucket Brigade", Access::ReadWrite, "Holds what is written"),
    (Family::ReadError, "Read Error", Access::Read, "Every read fails"),
    (Family::WriteError, "Write Error", Access::ReadWrite, "Every write fails"),
    (Family::WriteOnly, "Write Only", Access::Write, "Can be written but not read"),
];

impl Family {
    fn has(self, of: VarType) -> bool {
        match self {
            Self::Saw | Self::Triangle => of.is_numeric(),
            Self::Square => of.is_numeric() || of == VarType::BOOL,
            _ => true,
        }
    }

    fn range(self, of: VarType) -> Eu {
        match self {
            Self::Random if of.element().is_numeric() => {
                Eu::Analog { low: 0.0, high: random_limit(of) }
            }
            Self::Saw | Self::Triangle | Self::Square if of.is_numeric() => {
                Eu::Analog { low: 0.0, high: WAVE_HEIGHT }
            }
            _ => Eu::None,
        }
    }
}

fn random_limit(of: VarType) -> f64 {
    match of {
        VarType::I1 => i8::MAX.into(),
        VarType::UI1 => u8::MAX.into(),
        _ => i16::MAX.into(),
    }
}

fn random(of: VarType, now: Timestamp) -> Value {
    match of {
        _ if of.is_array() => Value::list(
            of.element(),
            (0..ARRAY_LENGTH).map(|_| random(of.element(), now)).collect(),
        ),
        VarType::BOOL => Value::Bool(fastrand::bool()),
        VarType::BSTR => {
            Value::String((0..8).map(|_| fastrand::lowercase()).collect::<String>().into())
        }
        VarType::DATE => Value::Date(OleDate(now.to_ole().0 - fastrand::f64() * 365.0)),
        _ => number(fastrand::f64() * random_limit(of), of),
    }
}

fn number(x: f64, of: VarType) -> Value {
    Value::R8(x).convert(of).unwrap_or_default()
}

struct Named {
    family: Family,
    of: VarType,
    /// What was last written.
    held: Vqt,
}

/// The driver. Its named tags come first, then the bulk ones.
pub struct Simulator {
    named: Mutex<Vec<Named>>,
    /// How often each bulk tag has been read, so that a gap in its values shows a lost update.
    bulk: Mutex<Vec<f64>>,
    started: Instant,
}

impl Simulator {
    /// The driver and its tags, with `bulk` float64 tags that change at every read.
    pub fn new(bulk: usize) -> (Self, Vec<Tag>) {
        let (mut named, mut tags) = (Vec::new(), Vec::new());
        for (family, branch, access, description) in FAMILIES {
            for (name, of) in TYPES.into_iter().filter(|(_, of)| family.has(*of)) {
                let info = ItemInfo {
                    eu: family.range(of),
                    description: description.into(),
                    ..ItemInfo::new(of, access)
                };
                tags.push(Tag {
                    name: format!("{branch}.{name}"),
                    index: named.len() as TagIndex,
                    shown: Shown::Under(FOLDER),
                    info: Arc::new(info),
                });
                named.push(Named { family, of, held: Value::zero(of).into() });
            }
        }
        let description = "Counts how often it has been read".into();
        let info = Arc::new(ItemInfo { description, ..ItemInfo::new(VarType::R8, Access::Read) });
        tags.extend((0..bulk).map(|n| Tag {
            name: format!("Bulk.{n}"),
            index: (named.len() + n) as TagIndex,
            shown: Shown::ById,
            info: info.clone(),
        }));
        (
            Self {
                named: Mutex::new(named),
                bulk: Mutex::new(vec![0.0; bulk]),
                started: Instant::now(),
            },
            tags,
        )
    }
}

impl Named {
    /// `phase` runs from 0 to 1 in each wave.
    fn sample(&self, phase: f64, now: Timestamp) -> Sample {
        let value = match self.family {
            Family::Random => random(self.of, now),
            Family::Saw => number(phase * WAVE_HEIGHT, self.of),
            Family::Triangle => number((1.0 - (2.0 * phase - 1.0).abs()) * WAVE_HEIGHT, self.of),
            Family::Square => number(phase.round() * WAVE_HEIGHT, self.of),
            Family::Bucket | Family::WriteError | Family::WriteOnly => {
                return self.held.sample(now);
            }
            Family::ReadError => return Sample::failed(Hresult::E_FAIL, now),
        };
        Sample::good(value, now)
    }
}

#[async_trait]
impl Driver for Simulator {
    async fn read(&self, tags: &[TagIndex]) -> Vec<Sample> {
        let (named, mut bulk, now) = (self.named.lock(), self.bulk.lock(), Timestamp::now());
        let phase = (self.started.elapsed().as_secs_f64() / WAVE_SECONDS).fract();
        let sample = |tag: usize| match tag.checked_sub(named.len()) {
            Some(n) => {
                bulk[n] += 1.0;
                Sample::good(Value::R8(bulk[n]), now)
            }
            None => named[tag].sample(phase, now),
        };
        tags.iter().map(|tag| *tag as usize).map(sample).collect()
    }

    async fn write(&self, writes: &[(TagIndex, Value)]) -> Vec<Hresult> {
        self.write_stamped(&crate::unstamped(writes)).await
    }

    fn takes_stamps(&self, tag: TagIndex) -> bool {
        self.named.lock().get(tag as usize).is_some_and(|tag| tag.family == Family::Bucket)
    }

    async fn write_stamped(&self, writes: &[(TagIndex, Vqt)]) -> Vec<Hresult> {
        let mut named = self.named.lock();
        let write = |(tag, write): &(TagIndex, Vqt)| match named.get_mut(*tag as usize) {
            Some(tag) if tag.family != Family::WriteError => {
                tag.held.take(write);
                Hresult::S_OK
            }
            _ => Hresult::E_FAIL,
        };
        writes.iter().map(write).collect()
    }

    fn is_local(&self) -> bool {
        true
    }

    fn absorb(&self, new: &dyn Driver) -> Option<Vec<TagIndex>> {
        let (wanted, named) = (new.of_kind::<Self>()?.bulk.lock().len(), self.named.lock().len());
        let mut bulk = self.bulk.lock();
        let length = bulk.len().max(wanted);
        bulk.resize(length, 0.0);
        Some((0..(named + wanted) as TagIndex).collect())
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn every_tag_gives_its_own_type_within_its_range() {
        let (simulator, tags) = Simulator::new(2);
        let all: Vec<TagIndex> = (0..tags.len() as TagIndex).collect();
        for _ in 0..40 {
            for (tag, sample) in tags.iter().zip(simulator.read(&all).await) {
                let expected = if tag.name.starts_with("Read Error") {
                    VarType::EMPTY
                } else {
                    tag.info.canonical_type
                };
                assert_eq!(sample.value.var_type(), expected, "{}", tag.name);
                if let (Eu::Analog { low, high }, Some(x)) = (&tag.info.eu, sample.value.as_f64()) {
                    assert!((*low..=*high).contains(&x), "{} is {x}", tag.name);
                }
            }
            tokio::time::advance(Duration::from_millis(333)).await;
        }
    }

    #[tokio::test(start_paused = true)]
    async fn waves_have_their_shapes_and_bulk_counts() {
        let (simulator, tags) = Simulator::new(1);
        let names =
            ["Saw-toothed Waves.Int4", "Triangle Waves.Int4", "Square Waves.Int4", "Bulk.0"];
        let wanted =
            names.map(|name| tags.iter().position(|tag| tag.name == name).unwrap() as TagIndex);
        for expected in [[40.0, 80.0, 0.0, 1.0], [80.0, 40.0, 100.0, 2.0], [20.0, 40.0, 0.0, 3.0]] {
            tokio::time::advance(Duration::from_secs(4)).await;
            let values: Vec<f64> =
                simulator.read(&wanted).await.iter().map(|s| s.value.as_f64().unwrap()).collect();
            assert_eq!(values, expected);
        }
    }
}
