//! The server's items that have been used, by number. A number always means the same item.

use std::collections::HashMap;
use std::sync::Arc;

use tagwire_engine::{Found, Rate, TagIndex};
use tagwire_model::{Access, Hresult, ItemInfo, VarType};
use tagwire_remote::ItemSpec;

/// Some servers take any id, and so does one that is down.
const MAX_TAGS: usize = 4_000_000;

/// The group on the server that has an item.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Home {
    Declared(usize),
    ByRate(Rate),
}

pub(super) struct Entry {
    pub item: ItemSpec,
    pub info: Arc<ItemInfo>,
    pub home: Option<Home>,
    /// The connection in which the server last described it; 0 for none.
    pub described_in: u32,
}

pub(super) struct Tags {
    entries: Vec<Entry>,
    /// Ids and aliases. An alias hides an id that is spelt the same.
    by_name: HashMap<Arc<str>, TagIndex>,
    /// OPC's description of an item of which nothing is known yet.
    pub unknown: Arc<ItemInfo>,
    /// Counts connections.
    pub connection: u32,
}

impl Default for Tags {
    fn default() -> Self {
        let unknown = Arc::new(ItemInfo::new(VarType::EMPTY, Access::ReadWrite));
        Self { entries: Vec::new(), by_name: HashMap::new(), unknown, connection: 1 }
    }
}

impl Tags {
    pub fn declare(
        &mut self,
        item: ItemSpec,
        alias: Option<&str>,
        group: usize,
        info: Arc<ItemInfo>,
    ) {
        let tag = self.entries.len() as TagIndex;
        self.by_name.entry(item.id.clone()).or_insert(tag);
        self.by_name.extend(alias.map(|alias| (alias.into(), tag)));
        self.entries.push(Entry { item, info, home: Some(Home::Declared(group)), described_in: 0 });
    }

    pub fn find(&self, name: &str) -> Option<TagIndex> {
        self.by_name.get(name).copied()
    }

    pub fn find_or_add(&mut self, name: &str, access_path: &Arc<str>) -> Result<Found, Hresult> {
        let tag = match self.find(name) {
            Some(tag) => tag,
            None if self.entries.len() >= MAX_TAGS => return Err(Hresult::E_OUTOFMEMORY),
            None => {
                let (tag, item) = (
                    self.entries.len() as TagIndex,
                    ItemSpec { id: name.into(), access_path: access_path.clone() },
                );
                self.by_name.insert(item.id.clone(), tag);
                self.entries.push(Entry {
                    item,
                    info: self.unknown.clone(),
                    home: None,
                    described_in: 0,
                });
                tag
            }
        };
        Ok((tag, self.get(tag).info.clone()))
    }

    pub fn get(&self, tag: TagIndex) -> &Entry {
        &self.entries[tag as usize]
    }

    pub fn get_mut(&mut self, tag: TagIndex) -> &mut Entry {
        &mut self.entries[tag as usize]
    }

    pub fn iter(&self) -> impl Iterator<Item = (TagIndex, &Entry)> {
        (0..).zip(&self.entries)
    }

    pub fn items(&self, tags: &[TagIndex]) -> Vec<ItemSpec> {
        tags.iter().map(|tag| self.get(*tag).item.clone()).collect()
    }

    pub fn is_described(&self, tag: TagIndex) -> bool {
        self.get(tag).described_in == self.connection
    }

    /// Takes what the server said in the given connection. Neighbours that are alike share it.
    pub fn describe(&mut self, tag: TagIndex, info: ItemInfo, connection: u32) -> Found {
        let neighbour = tag
            .checked_sub(1)
            .map(|before| &self.get(before).info)
            .filter(|known| ***known == info);
        let info = neighbour.cloned().unwrap_or_else(|| info.into());
        let entry = self.get_mut(tag);
        (entry.info, entry.described_in) = (info.clone(), connection);
        (tag, info)
    }
}
