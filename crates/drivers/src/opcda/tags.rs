//! The server's items that have been used, by number. A number always means the same item.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use tagwire_engine::{Found, Rate, Shown, Tag, TagIndex};
use tagwire_model::{Access, Hresult, ItemInfo, VarType};
use tagwire_remote::{GroupOptions, ItemSpec};

use super::DeclaredGroup;

/// Some servers take any id, and so does one that is down.
const MAX_TAGS: usize = 4_000_000;

/// The group on the server that has an item.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Home {
    /// By a number that it keeps while its settings stay the same.
    Declared(usize),
    ByRate(Rate),
}

pub(super) struct Entry {
    pub item: ItemSpec,
    pub info: Arc<ItemInfo>,
    pub declared_in: Option<usize>,
    /// By local clients.
    pub wanted: Option<Rate>,
    pub home: Option<Home>,
    /// The connection in which the server last described it; 0 for none.
    pub described_in: u32,
}

pub(super) struct Tags {
    entries: Vec<Entry>,
    by_item: HashMap<ItemSpec, TagIndex>,
    /// The declared ids and aliases. An alias hides an id that is spelt the same.
    by_name: HashMap<Arc<str>, TagIndex>,
    /// The access path of the other items.
    usual_path: Arc<str>,
    pub groups: BTreeMap<usize, GroupOptions>,
    groups_made: usize,
    /// OPC's description of an item of which nothing is known yet.
    unknown: Arc<ItemInfo>,
    /// Counts connections.
    pub connection: u32,
}

impl Tags {
    pub fn new(usual_path: Arc<str>) -> Self {
        Self {
            entries: Vec::new(),
            by_item: HashMap::new(),
            by_name: HashMap::new(),
            usual_path,
            groups: BTreeMap::new(),
            groups_made: 0,
            unknown: Arc::new(ItemInfo::new(VarType::EMPTY, Access::ReadWrite)),
            connection: 1,
        }
    }

    /// Makes these the declared groups, and gives a tag for each of their items.
    pub fn declare(&mut self, groups: &[DeclaredGroup]) -> Vec<Tag> {
        let (mut before, mut declared) = (std::mem::take(&mut self.groups), Vec::new());
        self.by_name.clear();
        self.entries.iter_mut().for_each(|entry| entry.declared_in = None);
        for DeclaredGroup { options, items } in groups {
            self.groups_made += 1;
            let same = before.extract_if(.., |_, old| old == options).next();
            let group = same.map_or(self.groups_made, |(group, _)| group);
            self.groups.insert(group, options.clone());
            for (item, alias) in items {
                let index = self.add(item.clone());

                self.by_name.entry(item.id.clone()).or_insert(index);
                self.by_name.extend(alias.as_deref().map(|alias| (alias.into(), index)));
                let info = Arc::new(ItemInfo {
                    address: (*item.id).into(),
                    ..ItemInfo::clone(&self.unknown)
                });
                let entry = self.get_mut(index);
                entry.declared_in = Some(group);
                if entry.described_in == 0 {
                    entry.info = info.clone();
                }
                declared.push(match alias {
                    Some(alias) => Tag { name: alias.clone(), index, shown: Shown::ById, info },
                    None => Tag { name: item.id.to_string(), index, shown: Shown::ByCatalog, info },
                });
            }
        }
        declared
    }

    pub fn add(&mut self, item: ItemSpec) -> TagIndex {
        *self.by_item.entry(item).or_insert_with_key(|item| {
            let info = self.unknown.clone();
            self.entries.push(Entry {
                item: item.clone(),
                info,
                declared_in: None,
                wanted: None,
                home: None,
                described_in: 0,
            });
            self.entries.len() as TagIndex - 1
        })
    }

    pub fn undeclared(&self, id: &str) -> ItemSpec {
        ItemSpec { id: id.into(), access_path: self.usual_path.clone() }
    }

    pub fn find(&self, name: &str) -> Option<TagIndex> {
        self.by_name.get(name).or_else(|| self.by_item.get(&self.undeclared(name))).copied()
    }

    pub fn find_or_add(&mut self, name: &str) -> Result<Found, Hresult> {
        let tag = match self.find(name) {
            Some(tag) => tag,
            None if self.entries.len() >= MAX_TAGS => return Err(Hresult::E_OUTOFMEMORY),
            None => self.add(self.undeclared(name)),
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
