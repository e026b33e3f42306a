//! Items: tags under their full ids.

use std::sync::Arc;

use arc_swap::ArcSwap;
use tagwire_model::ItemInfo;

use crate::TagIndex;

/// An item of the address space. Cloning is cheap, and using it needs no look-up.
#[derive(Clone, Debug)]
pub struct Item(Arc<Entry>);

#[derive(Debug)]
struct Entry {
    id: Arc<str>,
    info: ArcSwap<ItemInfo>,
    source: u32,
    tag: TagIndex,
}

impl Item {
    pub(crate) fn new(id: Arc<str>, info: Arc<ItemInfo>, source: usize, tag: TagIndex) -> Self {
        Self(Arc::new(Entry { id, info: info.into(), source: source as u32, tag }))
    }

    /// Its full id.
    pub fn id(&self) -> &Arc<str> {
        &self.0.id
    }

    /// Its description. That of another server's item changes when that server is heard from.
    pub fn info(&self) -> Arc<ItemInfo> {
        self.0.info.load_full()
    }

    pub(crate) fn set_info(&self, info: Arc<ItemInfo>) {
        self.0.info.store(info);
    }

    pub(crate) fn source(&self) -> usize {
        self.0.source as usize
    }

    pub(crate) fn tag(&self) -> TagIndex {
        self.0.tag
    }
}
