//! The address space: every item by its id, and the sources behind them.

mod tree;

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use tagwire_model::Hresult;

use self::tree::Tree;
pub use self::tree::{BranchId, Filter, Listing};
use crate::properties::Constants;
use crate::{Driver, Item, Source, TagIndex};

const MAX_ID_LENGTH: usize = 1024;

/// Why a source cannot join the address space.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("the item id {id:?} {problem}")]
pub struct SpaceError {
    /// The position of the tag at fault.
    pub tag: usize,
    /// Its full id.
    pub id: String,
    problem: String,
}

/// Says what is wrong with an id or a part of one.
pub fn check_id(id: &str) -> Result<(), &'static str> {
    match id {
        "" => Err("is empty"),
        _ if id.len() > MAX_ID_LENGTH => Err("is longer than 1024 bytes"),
        _ if id.contains(char::is_control) => Err("has a control character in it"),
        _ if id.split('.').any(str::is_empty) => Err("has a dot with no name before or after it"),
        _ => Ok(()),
    }
}

/// All sources and their items.
pub struct AddressSpace {
    /// Names and drivers. The first is `constants`.
    pub(crate) sources: Vec<(String, Arc<dyn Driver>)>,
    by_id: HashMap<Arc<str>, Item>,
    tree: Tree,
    pub(crate) constants: Arc<Constants>,
}

impl Default for AddressSpace {
    fn default() -> Self {
        let constants = Arc::<Constants>::default();
        let sources = vec![("properties".into(), constants.clone() as _)];
        Self { sources, by_id: HashMap::new(), tree: Tree::new(), constants }
    }
}

impl AddressSpace {
    /// Adds a source. After an error the space is incomplete, and good only for finding more errors.
    pub fn add(&mut self, source: Source) -> Result<(), SpaceError> {
        let Source { name, prefix, tags, driver } = source;
        let index = self.sources.len();
        self.sources.push((name, driver));
        self.by_id.reserve(tags.len());
        for (position, tag) in tags.into_iter().enumerate() {
            let id = tree::join(&prefix, &tag.name);
            let error = |problem: String| SpaceError { tag: position, id: id.clone(), problem };
            check_id(&id).map_err(|problem| error(problem.into()))?;
            let item = Item::new(id.as_str().into(), tag.info, index, position as TagIndex);
            match self.by_id.entry(item.id().clone()) {
                Entry::Occupied(other) => {
                    return Err(error(format!(
                        "is already used in source {:?}",
                        self.sources[other.get().source()].0
                    )));
                }
                Entry::Vacant(free) => free.insert(item.clone()),
            };
            self.tree.insert(&prefix, tag.folder, &tag.name, item);
        }
        Ok(())
    }

    /// The item with this id, which may be that of a property.
    pub fn resolve(&self, id: &str) -> Result<Item, Hresult> {
        let property = || {
            let (owner, name) = id.rsplit_once('.')?;
            self.constants.item(self.by_id.get(owner)?, name)
        };
        match self.by_id.get(id).cloned().or_else(property) {
            Some(item) => Ok(item),
            None if check_id(id).is_err() => Err(Hresult::OPC_E_INVALIDITEMID),
            None => Err(Hresult::OPC_E_UNKNOWNITEMID),
        }
    }

    /// Every item that browsing finds, branch by branch.
    pub fn items(&self) -> impl Iterator<Item = &Item> {
        self.tree.items_under(BranchId::ROOT)
    }
}
