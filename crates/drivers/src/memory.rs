//! Tags that hold what was last written, until the server stops.

use std::collections::HashMap;

use async_trait::async_trait;
use parking_lot::Mutex;
use tagwire_engine::{Driver, Shown, Tag, TagIndex};
use tagwire_model::{Access, Hresult, ItemInfo, Sample, Timestamp, Value};

/// The driver.
#[derive(Default)]
pub struct Memory {
    /// By tag.
    values: Mutex<Vec<Value>>,
    /// By name: the tag, with the rights and the first value that it was declared with.
    declared: Mutex<HashMap<String, (TagIndex, Access, Value)>>,
}

impl Memory {
    /// Adds a tag.
    pub fn declare(&mut self, name: String, info: ItemInfo, first: Value) -> Tag {
        let index = self.values.get_mut().len() as TagIndex;
        self.values.get_mut().push(first.clone());
        self.declared.get_mut().insert(name.clone(), (index, info.access, first));
        Tag { name, index, shown: Shown::ById, info: info.into() }
    }
}

#[async_trait]
impl Driver for Memory {
    async fn read(&self, tags: &[TagIndex]) -> Vec<Sample> {
        let (values, now) = (self.values.lock(), Timestamp::now());
        tags.iter().map(|tag| Sample::good(values[*tag as usize].clone(), now)).collect()
    }

    async fn write(&self, writes: &[(TagIndex, Value)]) -> Vec<Hresult> {
        let mut values = self.values.lock();
        for (tag, value) in writes {
            values[*tag as usize] = value.clone();
        }
        vec![Hresult::S_OK; writes.len()]
    }

    fn is_local(&self) -> bool {
        true
    }

    /// A tag that is declared as before keeps its value.
    fn absorb(&self, new: &dyn Driver) -> Option<Vec<TagIndex>> {
        let (mut wanted, mut declared) =
            (new.of_kind::<Self>()?.declared.lock().clone(), self.declared.lock());
        let mut tags = vec![0; wanted.len()];
        for (name, (tag, access, first)) in &mut wanted {
            let same = declared.get(name).filter(|old| (old.1, &old.2) == (*access, first));
            let own = same.map(|old| old.0).unwrap_or_else(|| {
                let mut values = self.values.lock();
                values.push(first.clone());
                values.len() as TagIndex - 1
            });
            tags[std::mem::replace(tag, own) as usize] = own;
        }
        *declared = wanted;
        Some(tags)
    }
}
