//! Catalogs within the address space, and finding items by id wherever they are.

use std::collections::HashMap;
use std::sync::Arc;

use futures_util::future::join_all;
use parking_lot::Mutex;
use smallvec::SmallVec;
use tagwire_model::Hresult;

use super::tree::{BranchId, join};
use super::{AddressSpace, check_foreign_id};
use crate::item::{Binding, WeakItem};
use crate::origin::{Origin, SourceId};
use crate::{Catalog, Found, Item, TagIndex};

pub(crate) struct Mount {
    pub(super) prefix: String,
    pub(super) origin: Arc<Origin>,
    pub(super) branch: BranchId,
    /// The items that new descriptions must reach. A tag can have several, such as an alias.
    items: Mutex<HashMap<TagIndex, SmallVec<[WeakItem; 1]>>>,
}

impl Mount {
    pub(super) fn new(prefix: &str, origin: Arc<Origin>, branch: BranchId) -> Self {
        Self { prefix: prefix.into(), origin, branch, items: Mutex::default() }
    }

    pub(super) fn start_over(&mut self, origin: Arc<Origin>) {
        self.origin = origin;
        self.items.get_mut().clear();
    }

    pub(super) fn with_catalog(&self) -> Option<(&Self, &dyn Catalog)> {
        Some((self, self.origin.driver.catalog()?))
    }

    /// Our id for one of the catalog's.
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

    pub(super) fn items_in_use(&self) -> Vec<Item> {
        self.items.lock().values().flatten().filter_map(WeakItem::upgrade).collect()
    }

    fn item(&self, id: &str, (tag, info): Found) -> Item {
        let mut items = self.items.lock();
        let (items, mut same) = (items.entry(tag).or_default(), None);
        items.retain(|item| {
            // One from an earlier address space may be still waiting for its new binding.
            let item = item.upgrade();
            if let Some(item) = item.as_ref().filter(|item| item.place() == (self.origin.id, tag)) {
                item.set_info(info.clone());
                if &**item.id() == id {
                    same = Some(item.clone());
                }
            }
            item.is_some()
        });
        same.unwrap_or_else(|| {
            let item = Item::new(id.into(), Binding { origin: self.origin.clone(), tag, info });
            items.push(item.downgrade());
            item
        })
    }
}

impl AddressSpace {
    pub(crate) fn mount(&self, source: SourceId) -> Option<&Mount> {
        self.mounts.iter().find(|mount| mount.origin.id == source)
    }

    /// Has descriptions of `like` reach `item`.
    pub(super) fn adopt(&self, item: &Item, like: &Item) {
        let Binding { origin, tag, .. } = like.binding();
        if let Some(mount) = origin.driver.catalog().and_then(|_| self.mount(origin.id)) {
            mount.items.lock().entry(tag).or_default().push(item.downgrade());
        }
    }

    pub(crate) fn describe(&self, source: SourceId, tags: Vec<Found>) {
        let Some(mount) = self.mount(source) else { return };
        let items = mount.items.lock();
        for (tag, info) in tags {
            let items = items.get(&tag).into_iter().flatten().filter_map(WeakItem::upgrade);
            items.for_each(|item| item.set_info(info.clone()));
        }
    }

    /// The answer that needs no catalog; else the mount to ask, by its position, and for what.
    fn route<'a>(&self, id: &'a str) -> Result<Result<Item, Hresult>, (usize, &'a str)> {
        let declared = self.declared(id);
        let origin = declared.as_ref().ok().map(|item| item.binding().origin);
        if origin.as_ref().is_some_and(|origin| origin.driver.other_server().is_none()) {
            return Ok(declared);
        }
        let mut mounts =
            self.mounts.iter().enumerate().filter(|(_, mount)| {
                origin.as_ref().is_none_or(|origin| origin.id == mount.origin.id)
            });
        mounts
            .find_map(|(position, mount)| Some((position, mount.name(id)?)))
            .map_or(Ok(declared), Err)
    }

    /// What a catalog found; else the property of an item that it has.
    fn found(
        &self,
        mount: &Mount,
        id: &str,
        found: Result<Found, Hresult>,
    ) -> Result<Item, Hresult> {
        let property = || {
            let (owner, name) = id.rsplit_once('.')?;
            let found = mount.origin.driver.catalog()?.assume(mount.name(owner)?).ok()?;
            self.property_item(&mount.item(owner, found), name)
        };
        match found {
            Ok(found) => Ok(mount.item(id, found)),
            Err(code) if mount.origin.driver.other_server().is_some() => Err(code),
            Err(code) => property().ok_or(code),
        }
    }

    /// The item with this id. One of another server is assumed to exist; its samples will tell.
    /// Once the engine has the space, ask the engine.
    pub fn resolve(&self, id: &str) -> Result<Item, Hresult> {
        self.route(id).unwrap_or_else(|(position, name)| {
            let (mount, catalog) =
                self.mounts[position].with_catalog().ok_or(Hresult::E_UNEXPECTED)?;
            self.found(mount, id, catalog.assume(name))
        })
    }

    pub(crate) async fn look_up(&self, ids: &[&str]) -> Vec<Result<Item, Hresult>> {
        let mut elsewhere = HashMap::<usize, (Vec<usize>, Vec<&str>)>::new();
        let mut items = Vec::with_capacity(ids.len());
        for id in ids {
            items.push(self.route(id).unwrap_or_else(|(mount, name)| {
                elsewhere.entry(mount).or_default().extend([(items.len(), name)]);
                Err(Hresult::E_UNEXPECTED)
            }));
        }
        let parts: Vec<_> = elsewhere
            .iter()
            .filter_map(|(mount, part)| Some((self.mounts[*mount].with_catalog()?, part)))
            .collect();
        let answers: Vec<_> =
            parts.iter().map(|((_, catalog), (_, names))| catalog.look_up(names)).collect();
        for (((mount, _), (positions, _)), found) in parts.iter().zip(join_all(answers).await) {
            for (position, found) in positions.iter().zip(found) {
                items[*position] = self.found(mount, ids[*position], found);
            }
        }
        items
    }
}
