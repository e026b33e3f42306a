//! Tags that hold what was last written, until the server stops.

use std::collections::HashMap;

use async_trait::async_trait;
use parking_lot::Mutex;
use tagwire_engine::{Driver, Shown, Tag, TagIndex};
use tagwire_model::{Access, Hresult, ItemInfo, Sample, Timestamp, Value, Vqt};

/// The driver.
#[derive(Default)]
pub struct Memory {
    /// By tag.
    values: Mutex<Vec<Vqt>>,
    /// By name: the tag, with the rights and the first value that it was declared with.
    declared: Mutex<HashMap<String, (TagIndex, Access, Value)>>,
}

impl Memory {
    /// Adds a tag.
    pub fn declare(&mut self, name: String, info: ItemInfo, first: Value) -> Tag {
        let index = self.values.get_mut().len() as TagIndex;
        self.values.get_mut().push(first.clone().into());
        self.declared.get_mut().insert(name.clone(), (index, info.access, first));
        Tag { name, index, shown: Shown::ById, info: info.into() }
    }
}

#[async_trait]
impl Driver for Memory {
    async fn read(&self, tags: &[TagIndex]) -> Vec<Sample> {
        let (values, now) = (self.values.lock(), Timestamp::now());
        tags.iter().map(|tag| values[*tag as usize].sample(now)).collect()
    }

    async fn write(&self, writes: &[(TagIndex, Value)]) -> Vec<Hresult> {
        self.write_stamped(&crate::unstamped(writes)).await
    }

    fn takes_stamps(&self, _: TagIndex) -> bool {
        true
    }

    async fn write_stamped(&self, writes: &[(TagIndex, Vqt)]) -> Vec<Hresult> {
        let mut values = self.values.lock();
        writes.iter().for_each(|(tag, write)| values[*tag as usize].take(write));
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
                values.push(first.clone().into());
                values.len() as TagIndex - 1
            });
            tags[std::mem::replace(tag, own) as usize] = own;
        }
        *declared = wanted;
        Some(tags)
    }
}
