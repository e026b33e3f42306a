//! The address space as a tree, for browsing.

use std::collections::HashMap;
use std::sync::Arc;

use tagwire_model::{Child, ItemInfo, Listing, Pattern, Text, VarType};

use super::AddressSpace;
use crate::Item;

/// A position in the tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct BranchId(usize);

impl BranchId {
    pub const ROOT: Self = Self(0);
}

/// Narrows a listing. Type and rights do not apply to branches.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    /// What the listed name or id must match.
    pub pattern: Option<Pattern>,
    /// The item's own type; `EMPTY` for any.
    pub of_type: VarType,
    /// Access rights, of which an item must have one; 0 for any.
    pub rights: u32,
}

impl Filter {
    pub(super) fn passes_name(&self, name: &str) -> bool {
        self.pattern.as_ref().is_none_or(|pattern| pattern.matches(name))
    }

    fn passes_item(&self, item: &Item) -> bool {
        self.passes(&item.info())
    }

    /// Whether an item has the type and the rights.
    pub fn passes(&self, info: &ItemInfo) -> bool {
        (self.of_type == VarType::EMPTY || self.of_type == info.canonical_type)
            && (self.rights == 0 || self.rights & info.access.bits() != 0)
    }
}

struct Branch {
    id: Arc<str>,
    parent: Option<BranchId>,
    branches: Vec<BranchId>,
    items: Vec<Item>,
}

pub(super) struct Tree {
    branches: Vec<Branch>,
    by_id: HashMap<Arc<str>, BranchId>,
}

pub(super) fn join(branch: &str, name: &str) -> String {
    if branch.is_empty() { name.into() } else { format!("{branch}.{name}") }
}

fn last_name(id: &str) -> &str {
    id.rsplit('.').next().unwrap_or(id)
}

impl Tree {
    pub fn new() -> Self {
        let root = Branch { id: "".into(), parent: None, branches: Vec::new(), items: Vec::new() };
        Self { by_id: HashMap::from([(root.id.clone(), BranchId::ROOT)]), branches: vec![root] }
    }

    pub fn insert(&mut self, prefix: &str, folder: Option<&str>, name: &str, item: Item) {
        let parent_id = item.id().rsplit_once('.').map_or("", |(parent, _)| parent);
        let parent = match self.by_id.get(parent_id) {
            Some(known) if folder.is_none() => *known,
            _ => {
                let top = self.make_path(BranchId::ROOT, "", prefix);
                let top = folder.map_or(top, |folder| self.make_path(top, prefix, folder));
                self.make_path(top, prefix, name.rsplit_once('.').map_or("", |(path, _)| path))
            }
        };
        self.branches[parent.0].items.push(item);
    }

    /// The branch `path` below `at`, made where missing. The new ids continue `base`.
    pub fn make_path(&mut self, mut at: BranchId, base: &str, path: &str) -> BranchId {
        let mut id = base.to_owned();
        for name in path.split('.').filter(|name| !name.is_empty()) {
            id = join(&id, name);
            at = self.by_id.get(id.as_str()).copied().unwrap_or_else(|| {
                let (new, id) = (BranchId(self.branches.len()), Arc::<str>::from(id.as_str()));
                self.branches[at.0].branches.push(new);
                self.by_id.insert(id.clone(), new);
                self.branches.push(Branch {
                    id,
                    parent: Some(at),
                    branches: Vec::new(),
                    items: Vec::new(),
                });
                new
            });
        }
        at
    }

    pub fn items_under(&self, top: BranchId) -> impl Iterator<Item = &Item> {
        let mut pending = vec![top];
        let branches = std::iter::from_fn(move || {
            let branch = &self.branches[pending.pop()?.0];
            pending.extend(branch.branches.iter().rev());
            Some(branch)
        });
        branches.flat_map(|branch| &branch.items)
    }
}

impl AddressSpace {
    fn node(&self, at: BranchId) -> &Branch {
        &self.tree.branches[at.0]
    }

    pub(super) fn branch_id(&self, at: BranchId) -> Arc<str> {
        self.node(at).id.clone()
    }

    /// The branch with this id, or at the end of this path of names.
    pub(super) fn branch(&self, id: &str) -> Option<BranchId> {
        let by_path = || id.split('.').try_fold(BranchId::ROOT, |at, name| self.child(at, name));
        self.tree.by_id.get(id).copied().or_else(by_path)
    }

    /// `None` at the root.
    pub(super) fn parent(&self, of: BranchId) -> Option<BranchId> {
        self.node(of).parent
    }

    /// The ids that a child of `at` can have: a folder's children continue the id of its parent.
    fn child_ids(&self, at: BranchId, name: &str) -> impl Iterator<Item = String> {
        [Some(at), self.parent(at)]
            .into_iter()
            .flatten()
            .map(move |base| join(&self.node(base).id, name))
    }

    /// The branch with this name directly under `at`.
    pub(super) fn child(&self, at: BranchId, name: &str) -> Option<BranchId> {
        let mut found =
            self.child_ids(at, name).filter_map(|id| self.tree.by_id.get(id.as_str()).copied());
        found.find(|child| self.parent(*child) == Some(at))
    }

    /// The full id for a name under `at`; for an empty name, that of `at`. A full id gives itself.
    pub(super) fn local_id(&self, at: BranchId, name: &str) -> Option<Arc<str>> {
        let item = |id: &str| self.item(id).map(|item| item.id().clone());
        let branch = |at: BranchId| self.node(at).id.clone();
        match name {
            "" => Some(branch(at)),
            _ => item(&join(&self.node(at).id, name))
                .or_else(|| self.child(at, name).map(branch))
                .or_else(|| item(name))
                .or_else(|| self.branch(name).map(branch)),
        }
    }

    /// How many branches there are directly under `at`, and how many branches and items.
    pub(super) fn child_counts(&self, at: BranchId) -> (usize, usize) {
        let Branch { branches, items, .. } = self.node(at);
        (branches.len(), branches.len() + items.len())
    }

    /// The branches are numbered first. An item that is a branch too stands only among them.
    pub(super) fn local_child(&self, at: BranchId, number: usize) -> Option<Child> {
        let Branch { branches, items, .. } = self.node(at);
        let (id, is_branch) = match number.checked_sub(branches.len()) {
            None => (&self.node(branches[number]).id, true),
            Some(n) => {
                (Some(items.get(n)?.id()).filter(|id| !self.tree.by_id.contains_key(*id))?, false)
            }
        };
        let is_item = !is_branch || self.item(id).is_some();
        Some(Child { name: last_name(id).into(), id: id.clone().into(), is_branch, is_item })
    }

    /// What is at a position and passes the filter.
    pub(super) fn local_list(&self, at: BranchId, listing: Listing, filter: &Filter) -> Vec<Text> {
        let names = |ids: &mut dyn Iterator<Item = &Arc<str>>| {
            ids.map(|id| last_name(id))
                .filter(|name| filter.passes_name(name))
                .map(Text::from)
                .collect()
        };
        match listing {
            Listing::Branches => {
                names(&mut self.node(at).branches.iter().map(|child| &self.node(*child).id))
            }
            Listing::Leaves => {
                let ids = self
                    .node(at)
                    .items
                    .iter()
                    .filter(|item| filter.passes_item(item))
                    .map(Item::id);
                names(&mut ids.filter(|id| !self.tree.by_id.contains_key(*id)))
            }
            Listing::Flat => {
                let ids =
                    self.tree.items_under(at).filter(|item| filter.passes_item(item)).map(Item::id);
                ids.filter(|id| filter.passes_name(id)).cloned().map(Text::from).collect()
            }
        }
    }
}
