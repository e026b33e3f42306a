//! Browsing through the one position that a server object keeps.

use std::collections::HashSet;
use std::sync::Arc;

use tagwire_dcom::com::standard::IEnumString;
use tagwire_model::{Access, Hresult, Listing, Place, Text, VarType};
use tagwire_opc::da::{BrowseKind, Direction, IOPCBrowseServerAddressSpace, Organization};
use tokio::sync::{MappedMutexGuard, MutexGuard};

use crate::enumerate::{self, MAX_ENTRIES};
use crate::session::Session;
use crate::{Client, Error};

/// A tree that is deeper is taken to run in a circle.
const MAX_DEPTH: usize = 100;
/// With fewer leaves, asking for each id is no slower than a flat listing.
const MANY_LEAVES: usize = 8;

/// Is told of each further number of names that a listing has found.
pub type Progress<'a> = &'a (dyn Fn(usize) + Sync);

/// Narrows a listing of items, on the server.
#[derive(Clone, Copy, Debug, Default)]
pub struct ItemFilter {
    /// `EMPTY` for any.
    pub of_type: VarType,
    /// Access rights, of which an item must have one; 0 for any.
    pub rights: u32,
}

/// A branch or an item.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    /// Its name within its branch.
    pub name: String,
    /// Its full id. A branch may have none.
    pub id: String,
    /// Whether it has children.
    pub is_branch: bool,
}

pub(crate) struct Browser {
    server: Arc<dyn IOPCBrowseServerAddressSpace>,
    is_flat: bool,
    /// `None` after a move that failed or was given up.
    at: Option<Place>,
    /// Cleared once a flat listing has been of no use.
    flat_helps: bool,
}

/// `None` where the server said no.
fn if_allowed<T>(result: Result<T, Error>) -> Result<Option<T>, Error> {
    match result {
        Err(error) if error.is_answer() => Ok(None),
        result => result.map(Some),
    }
}

impl Browser {
    async fn of(session: &Session) -> Result<MappedMutexGuard<'_, Self>, Error> {
        let mut known = session.browser.lock().await;
        let browser = match known.take() {
            Some(browser) => browser,
            None => {
                let server = session.object.query::<dyn IOPCBrowseServerAddressSpace>().await?;
                let is_flat = server.organization().await?.out == Organization::FLAT;
                Self { server, is_flat, at: Some(Place::default()), flat_helps: true }
            }
        };
        Ok(MutexGuard::map(known, |known| known.insert(browser)))
    }

    async fn step(&self, direction: Direction, target: &str) -> Result<(), Error> {
        self.server.change_position(direction, target.into()).await?;
        Ok(())
    }

    async fn go(&mut self, to: &Place) -> Result<(), Error> {
        if self.is_flat {
            return if to.is_root() {
                Ok(())
            } else {
                Err(tagwire_dcom::Error::from(Hresult::E_INVALIDARG).into())
            };
        }
        let mut shared = 0;
        match self.at.take().filter(|at| at.anchor == to.anchor) {
            Some(at) => {
                shared = at.path.iter().zip(&to.path).take_while(|(a, b)| a == b).count();
                for _ in shared..at.path.len() {
                    self.step(Direction::UP, "").await?;
                }
            }
            None => match self.step(Direction::TO, &to.anchor).await {
                // Older servers only know up and down, and fail to go up from the root.
                Err(error) if error.is_answer() && to.anchor.is_empty() => {
                    for _ in 0..MAX_DEPTH {
                        if if_allowed(self.step(Direction::UP, "").await)?.is_none() {
                            break;
                        }
                    }
                }
                result => result?,
            },
        }
        for name in &to.path[shared..] {
            self.step(Direction::DOWN, name).await?;
        }
        self.at = Some(to.clone());
        Ok(())
    }

    /// `None` if there are more than `limit`.
    async fn names(
        &self,
        kind: BrowseKind,
        filter: ItemFilter,
        limit: usize,
        progress: Progress<'_>,
    ) -> Result<Option<Vec<Text>>, Error> {
        if self.is_flat && kind == BrowseKind::BRANCH {
            return Ok(Some(Vec::new()));
        }
        let pointer =
            self.server.list(kind, String::new(), filter.of_type, filter.rights).await?.out;
        if pointer.is_null() {
            return Ok(Some(Vec::new()));
        }
        let list = &pointer.query::<dyn IEnumString>().await?;
        let next = |count| async move {
            let batch = list.next(count).await?.map(|batch| batch.items);
            progress(batch.out.len());
            Ok(batch)
        };
        enumerate::up_to(limit, next).await
    }

    async fn all_names(
        &self,
        kind: BrowseKind,
        filter: ItemFilter,
        progress: Progress<'_>,
    ) -> Result<Vec<Text>, Error> {
        self.names(kind, filter, MAX_ENTRIES, progress).await?.ok_or_else(enumerate::endless)
    }

    async fn id(&self, name: &str) -> Result<Text, Error> {
        Ok(self.server.item_id(name.into()).await?.out)
    }

    /// The name itself, where the server has no id for it.
    async fn id_or_name(&self, name: &Text) -> Result<Text, Error> {
        Ok(if_allowed(self.id(name).await)?.unwrap_or_else(|| name.clone()))
    }

    /// The leaves here, by name and id. Asking for each id takes a call, so ids that follow the first
    /// one's pattern are taken from a flat listing, where that has them.
    async fn leaves(
        &mut self,
        filter: ItemFilter,
        progress: Progress<'_>,
    ) -> Result<Vec<(Text, Text)>, Error> {
        let names = self.all_names(BrowseKind::LEAF, filter, &|_| {}).await?;
        let (mut prefix, mut listed) = (String::new(), Vec::new());
        if !self.is_flat && self.flat_helps && names.len() >= MANY_LEAVES {
            prefix = self
                .id_or_name(&names[0])
                .await?
                .strip_suffix(&*names[0])
                .unwrap_or_default()
                .into();
            let flat =
                if_allowed(self.names(BrowseKind::FLAT, filter, names.len() * 20, &|_| {}).await)?;
            self.flat_helps =
                flat.as_ref().is_some_and(|flat| flat.as_ref().is_none_or(|ids| !ids.is_empty()));
            listed = flat.flatten().unwrap_or_default();
        }
        let listed: HashSet<&str> =
            listed.iter().map(|id| &**id).filter(|_| !prefix.is_empty()).collect();
        let mut leaves = Vec::with_capacity(names.len());
        for name in names {
            let id = match format!("{prefix}{}", &*name) {
                id if self.is_flat || listed.contains(id.as_str()) => id.into(),
                _ => self.id_or_name(&name).await?,
            };
            leaves.push((name, id));
            progress(1);
        }
        Ok(leaves)
    }

    /// Every item under `top`, by name and id.
    async fn items(
        &mut self,
        top: &Place,
        filter: ItemFilter,
        progress: Progress<'_>,
    ) -> Result<Vec<(Text, Text)>, Error> {
        self.go(top).await?;
        // Servers disagree on what a flat listing means below the root, and some have none at all.
        if top.is_root() {
            match if_allowed(self.all_names(BrowseKind::FLAT, filter, progress).await)? {
                Some(ids) if !ids.is_empty() => {
                    let named = |id: Text| {
                        (id.rsplit(['.', '/', '\\', ':']).next().unwrap_or_default().into(), id)
                    };
                    return Ok(ids.into_iter().map(named).collect());
                }
                _ => self.flat_helps = false,
            }
        }
        let (mut items, mut pending) = (Vec::new(), vec![top.clone()]);
        while let Some(place) = pending.pop() {
            if place.path.len() > MAX_DEPTH || items.len() + pending.len() > MAX_ENTRIES {
                return Err(enumerate::endless());
            }
            self.go(&place).await?;
            items.extend(self.leaves(filter, progress).await?);
            let branches =
                self.all_names(BrowseKind::BRANCH, ItemFilter::default(), &|_| {}).await?;
            pending.extend(branches.iter().rev().map(|name| place.child(name)));
        }
        Ok(items)
    }
}

impl Session {
    /// The id of some item that can be read, found without listing the whole address space.
    pub(crate) async fn first_item(&self) -> Result<Option<Text>, Error> {
        let search = async {
            let (mut browser, mut pending) = (Browser::of(self).await?, vec![Place::default()]);
            let readable = ItemFilter { rights: Access::Read.bits(), ..ItemFilter::default() };
            for _ in 0..MAX_DEPTH {
                let Some(place) = pending.pop() else { break };
                browser.go(&place).await?;
                if let Some(name) =
                    browser.all_names(BrowseKind::LEAF, readable, &|_| {}).await?.first()
                {
                    return browser.id_or_name(name).await.map(Some);
                }
                let branches =
                    browser.all_names(BrowseKind::BRANCH, ItemFilter::default(), &|_| {}).await?;
                pending.extend(branches.iter().rev().map(|name| place.child(name)));
            }
            Ok(None)
        };
        Ok(if_allowed(search.await)?.flatten())
    }
}

impl Client {
    /// Whether a place exists.
    pub async fn has_branch(&self, place: &Place) -> Result<bool, Error> {
        let session = self.session().await?;
        let mut browser = Browser::of(&session).await?;
        Ok(if_allowed(browser.go(place).await)?.is_some())
    }

    /// The branch with this id, or at the end of this path of names.
    pub async fn find_branch(&self, text: &str) -> Result<Option<Place>, Error> {
        let path = |separator| Place {
            anchor: String::new(),
            path: text.split(separator).filter(|name| !name.is_empty()).map(String::from).collect(),
        };
        for place in [path('.'), Place { anchor: text.into(), path: Vec::new() }, path('/')] {
            if self.has_branch(&place).await? {
                return Ok(Some(place));
            }
        }
        Ok(None)
    }

    /// The names at a place, or the ids of all items under it.
    pub async fn list(
        &self,
        place: &Place,
        listing: Listing,
        filter: ItemFilter,
    ) -> Result<Vec<Text>, Error> {
        let session = self.session().await?;
        let mut browser = Browser::of(&session).await?;
        browser.go(place).await?;
        match listing {
            Listing::Branches => {
                browser.all_names(BrowseKind::BRANCH, ItemFilter::default(), &|_| {}).await
            }
            Listing::Leaves => browser.all_names(BrowseKind::LEAF, filter, &|_| {}).await,
            Listing::Flat => Ok(browser
                .items(place, filter, &|_| {})
                .await?
                .into_iter()
                .map(|(_, id)| id)
                .collect()),
        }
    }

    /// The full id for a name at a place; for an empty name, that of the place.
    pub async fn item_id(&self, place: &Place, name: &str) -> Result<Text, Error> {
        let session = self.session().await?;
        let mut browser = Browser::of(&session).await?;
        browser.go(place).await?;
        browser.id(name).await
    }

    /// The branches and items at a place, or with `recursive` all items under it.
    pub async fn browse(
        &self,
        place: &Place,
        recursive: bool,
        progress: Progress<'_>,
    ) -> Result<Vec<Entry>, Error> {
        let session = self.session().await?;
        let (mut browser, all, mut entries) =
            (Browser::of(&session).await?, ItemFilter::default(), Vec::new());
        let entry = |(name, id): (Text, Text), is_branch| Entry {
            name: name.to_string(),
            id: id.to_string(),
            is_branch,
        };
        let items = if recursive {
            browser.items(place, all, progress).await?
        } else {
            browser.go(place).await?;
            for name in browser.all_names(BrowseKind::BRANCH, all, progress).await? {
                let id = if_allowed(browser.id(&name).await)?.unwrap_or_default();
                entries.push(entry((name, id), true));
            }
            browser.leaves(all, progress).await?
        };
        entries.extend(items.into_iter().map(|item| entry(item, false)));
        Ok(entries)
    }
}
