//! Browsing before DA 3.0, through the one position that a server object keeps.

use std::collections::HashSet;
use std::sync::Arc;

use tagwire_dcom::com::standard::IEnumString;
use tagwire_model::{Access, Child, Hresult, Place, Text};
use tagwire_opc::da::{BrowseKind, Direction, IOPCBrowseServerAddressSpace, Organization};
use tokio::sync::{MappedMutexGuard, MutexGuard};

use super::{ItemFilter, MAX_DEPTH, Progress, if_allowed};
use crate::Error;
use crate::enumerate::{self, MAX_ENTRIES};
use crate::session::Session;

/// With fewer leaves, asking for each id is no slower than a flat listing.
const MANY_LEAVES: usize = 8;

pub(crate) struct Browser {
    server: Arc<dyn IOPCBrowseServerAddressSpace>,
    is_flat: bool,
    /// `None` after a move that failed or was given up.
    at: Option<Place>,
    /// Cleared once a flat listing has been of no use.
    flat_helps: bool,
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

    pub(super) async fn all_names(
        &self,
        kind: BrowseKind,
        filter: ItemFilter,
        progress: Progress<'_>,
    ) -> Result<Vec<Text>, Error> {
        self.names(kind, filter, MAX_ENTRIES, progress).await?.ok_or_else(enumerate::endless)
    }

    pub(super) async fn id(&self, name: &str) -> Result<Text, Error> {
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
    pub(super) async fn items(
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

    /// The browser, moved to a place.
    pub(super) async fn at<'a>(
        session: &'a Session,
        place: &Place,
    ) -> Result<MappedMutexGuard<'a, Self>, Error> {
        let mut browser = Self::of(session).await?;
        browser.go(place).await?;
        Ok(browser)
    }

    /// The branches here, whose ids may be empty, then the leaves.
    pub(super) async fn children(&mut self, progress: Progress<'_>) -> Result<Vec<Child>, Error> {
        let (all, mut children) = (ItemFilter::default(), Vec::new());
        for name in self.all_names(BrowseKind::BRANCH, all, progress).await? {
            let id = if_allowed(self.id(&name).await)?.unwrap_or_default();
            children.push(Child { name, id, is_branch: true, is_item: false });
        }
        let leaf = |(name, id)| Child { name, id, is_branch: false, is_item: true };
        children.extend(self.leaves(all, progress).await?.into_iter().map(leaf));
        Ok(children)
    }

    /// The id of some item under the root that can be read.
    pub(super) async fn first_item(&mut self) -> Result<Option<Text>, Error> {
        let mut pending = vec![Place::default()];
        let readable = ItemFilter { rights: Access::Read.bits(), ..ItemFilter::default() };
        for _ in 0..MAX_DEPTH {
            let Some(place) = pending.pop() else { break };
            self.go(&place).await?;
            if let Some(name) = self.all_names(BrowseKind::LEAF, readable, &|_| {}).await?.first() {
                return self.id_or_name(name).await.map(Some);
            }
            let branches =
                self.all_names(BrowseKind::BRANCH, ItemFilter::default(), &|_| {}).await?;
            pending.extend(branches.iter().rev().map(|name| place.child(name)));
        }
        Ok(None)
    }
}
