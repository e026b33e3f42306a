//! Other servers' address spaces within ours, and finding items by id wherever they are.

use std::collections::HashMap;
use std::sync::Arc;

use futures_util::future::join_all;
use parking_lot::Mutex;
use smallvec::SmallVec;
use tagwire_model::Hresult;

use super::tree::{BranchId, join};
use super::{AddressSpace, check_foreign_id};
use crate::{Catalog, Found, Item, TagIndex};

pub(crate) struct Mount {
    pub(super) prefix: String,
    pub(super) source: usize,
    pub(super) branch: BranchId,
    /// The items that have been asked for. A tag has two if it has an alias.
    items: Mutex<HashMap<TagIndex, SmallVec<[Item; 1]>>>,
}

impl Mount {
    pub(super) fn new(prefix: &str, source: usize, branch: BranchId) -> Self {
        Self { prefix: prefix.into(), source, branch, items: Mutex::default() }
    }

    /// Our id for one of the other server's.
    pub fn id(&self, name: &str) -> String {
        if name.is_empty() { self.prefix.clone() } else { join(&self.prefix, name) }
    }

    /// The inverse of `id`.
    pub(super) fn name<'a>(&self, id: &'a str) -> Option<&'a str> {
        let name = if self.prefix.is_empty() {
            id
        } else {
            id.strip_prefix(&self.prefix)?.strip_prefix('.')?
        };
        check_foreign_id(name).is_ok().then_some(name)
    }

    pub(super) fn adopt(&self, item: &Item) {
        self.items.lock().entry(item.tag()).or_default().push(item.clone());
    }

    fn item(&self, id: &str, (tag, info): Found) -> Item {
        let mut items = self.items.lock();
        let items = items.entry(tag).or_default();
        items.iter().for_each(|item| item.set_info(info.clone()));
        items.iter().find(|item| &**item.id() == id).cloned().unwrap_or_else(|| {
            items.push(Item::new(Arc::from(id), info, self.source, tag));
            items[items.len() - 1].clone()
        })
    }
}

impl AddressSpace {
    pub(crate) fn catalog(&self, source: usize) -> Option<(&Mount, &dyn Catalog)> {
        let catalog = self.sources.get(source)?.1.catalog()?;
        Some((self.mounts.iter().find(|mount| mount.source == source)?, catalog))
    }

    pub(crate) fn describe(&self, source: usize, tags: Vec<Found>) {
        let Some((mount, _)) = self.catalog(source) else { return };
        let items = mount.items.lock();
        for (tag, info) in tags {
            items.get(&tag).into_iter().flatten().for_each(|item| item.set_info(info.clone()));
        }
    }

    /// The answer that needs no other server; else the source to ask, and for what.
    fn route<'a>(&self, id: &'a str) -> Result<Result<Item, Hresult>, (usize, &'a str)> {
        let declared = self.declared(id);
        let source = declared.as_ref().ok().map(Item::source);
        let mut mounts =
            self.mounts.iter().filter(|mount| source.is_none_or(|source| source == mount.source));
        mounts.find_map(|mount| Some((mount.source, mount.name(id)?))).map_or(Ok(declared), Err)
    }

    /// The item with this id. One of another server is assumed to exist; its samples will tell.
    pub fn resolve(&self, id: &str) -> Result<Item, Hresult> {
        self.route(id).unwrap_or_else(|(source, name)| {
            let (mount, catalog) = self.catalog(source).ok_or(Hresult::E_UNEXPECTED)?;
            Ok(mount.item(id, catalog.assume(name)?))
        })
    }

    /// The items with these ids. Other servers are asked for theirs, all at once.
    pub async fn look_up(&self, ids: &[&str]) -> Vec<Result<Item, Hresult>> {
        let mut elsewhere = HashMap::<usize, (Vec<usize>, Vec<&str>)>::new();
        let mut items = Vec::with_capacity(ids.len());
        for id in ids {
            items.push(self.route(id).unwrap_or_else(|(source, name)| {
                elsewhere.entry(source).or_default().extend([(items.len(), name)]);
                Err(Hresult::E_UNEXPECTED)
            }));
        }
        let parts: Vec<_> = elsewhere
            .iter()
            .filter_map(|(source, part)| Some((self.catalog(*source)?, part)))
            .collect();
        let answers: Vec<_> =
            parts.iter().map(|((_, catalog), (_, names))| catalog.look_up(names)).collect();
        for (((mount, _), (positions, _)), found) in parts.iter().zip(join_all(answers).await) {
            for (position, found) in positions.iter().zip(found) {
                items[*position] = found.map(|found| mount.item(ids[*position], found));
            }
        }
        items
    }
}
