//! Positions in another server's address space.

use crate::Text;

/// A branch of a server whose ids follow no rule that we know, so that it has to be walked to.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Place {
    /// The id of the branch to start from; empty for the root.
    pub anchor: String,
    /// The names of the branches to go down from there.
    pub path: Vec<String>,
}

impl Place {
    /// Whether this is the top.
    pub fn is_root(&self) -> bool {
        self.anchor.is_empty() && self.path.is_empty()
    }

    /// The branch with this name directly below.
    pub fn child(&self, name: &str) -> Self {
        Self {
            anchor: self.anchor.clone(),
            path: self.path.iter().cloned().chain([name.into()]).collect(),
        }
    }
}

/// A branch, an item or both, directly under a branch.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Child {
    /// Its short name.
    pub name: Text,
    /// Its full id.
    pub id: Text,
    /// Whether it has children, or may have.
    pub is_branch: bool,
    /// Whether it has a value.
    pub is_item: bool,
}

/// What to list at a position.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Listing {
    /// The names of its children that have children.
    Branches,
    /// The names of those that have none.
    Leaves,
    /// The full ids of all items under it.
    Flat,
}
