//! Browsing in DA 3.0: by id, a page at a time.

use std::collections::HashSet;
use std::sync::Arc;

use tagwire_model::{Access, Child, Hresult, Place, Text, VarType};
use tagwire_opc::da::{BrowseElement, BrowseFilter, IOPCBrowse};

use super::{ItemFilter, MAX_DEPTH, Progress};
use crate::Error;
use crate::enumerate::{self, MAX_ENTRIES};
use crate::session::Session;

/// Elements asked for at once.
const PAGE: u32 = 5000;
const TYPE: u32 = 1;
const RIGHTS: u32 = 5;

pub(super) struct Pages<'a> {
    session: &'a Session,
    server: Arc<dyn IOPCBrowse>,
}

impl ItemFilter {
    /// An item passes where the server does not tell.
    fn passes(self, element: &BrowseElement) -> bool {
        let number = |id| {
            let properties = element.properties.list.0.iter().flatten();
            properties
                .filter(|property| property.id == id)
                .find_map(|property| property.value.as_f64())
                .map(|x| x as u32)
        };
        (self.of_type == VarType::EMPTY
            || number(TYPE).is_none_or(|of| of == self.of_type.0.into()))
            && (self.rights == 0 || number(RIGHTS).is_none_or(|rights| rights & self.rights != 0))
    }
}

impl<'a> Pages<'a> {
    pub async fn of(session: &'a Session) -> Result<Self, Error> {
        Ok(Self { session, server: session.pages.get(&session.object).await? })
    }

    /// The children of the branch `id`. An item that fails the filter counts as none.
    async fn list(
        &self,
        id: &str,
        kind: BrowseFilter,
        filter: ItemFilter,
        progress: Progress<'_>,
    ) -> Result<Vec<Child>, Error> {
        let wanted = if filter == ItemFilter::default() { Vec::new() } else { vec![TYPE, RIGHTS] };
        let (mut children, mut seen, mut resume, mut most) =
            (Vec::new(), HashSet::new(), Text::from(""), PAGE);
        while children.len().max(seen.len()) <= MAX_ENTRIES {
            let page = self.server.browse(
                id.into(),
                resume,
                most,
                kind,
                String::new(),
                String::new(),
                false,
                !wanted.is_empty(),
                wanted.clone(),
            );
            let (next, is_cut, elements) = page.await?.out;
            let elements = elements.0.unwrap_or_default();
            if is_cut && next.is_empty() {
                if most == 0 {
                    return Err(Error::nonsense(format!(
                        "the server cuts the listing of {id:?} short, with no way to go on"
                    )));
                }
                (children, resume, most) = (Vec::new(), "".into(), 0);
                seen.clear();
                continue;
            }
            // Some servers keep the position themselves and repeat one token, so that alone is no circle.
            if !seen
                .insert((next.to_string(), elements.first().map(|first| first.name.to_string())))
            {
                return Err(Error::nonsense(format!("the listing of {id:?} runs in a circle")));
            }
            progress(elements.len());
            children.extend(elements.into_iter().filter_map(|element| {
                let is_item = element.flags & BrowseElement::IS_ITEM != 0;
                let is_branch = element.flags & BrowseElement::HAS_CHILDREN != 0 || !is_item;
                let is_item = is_item && filter.passes(&element);
                (is_branch || is_item).then_some(Child {
                    name: element.name,
                    id: element.id,
                    is_branch,
                    is_item,
                })
            }));
            if next.is_empty() {
                return Ok(children);
            }
            resume = next;
        }
        Err(enumerate::endless())
    }

    async fn id_of(&self, place: &Place) -> Result<Text, Error> {
        let (mut at, mut id) =
            (Place { path: Vec::new(), ..place.clone() }, Text::from(&*place.anchor));
        for name in &place.path {
            let next = at.child(name);
            let known = self.session.branches.lock().id_of(&next);
            id = match known {
                Some(id) => id,
                None => {
                    let branches = self
                        .list(&id, BrowseFilter::BRANCHES, ItemFilter::default(), &|_| {})
                        .await?;
                    self.session.branches.lock().note(&at, &branches);
                    let found = branches
                        .into_iter()
                        .find(|branch| *branch.name == **name && !branch.id.is_empty());
                    found.ok_or_else(|| Error::refused(Hresult::OPC_E_UNKNOWNITEMID, name))?.id
                }
            };
            at = next;
        }
        Ok(id)
    }

    pub async fn children(
        &self,
        place: &Place,
        filter: ItemFilter,
        progress: Progress<'_>,
    ) -> Result<Vec<Child>, Error> {
        let children =
            self.list(&self.id_of(place).await?, BrowseFilter::ALL, filter, progress).await;
        if children.is_err() {
            // The ids that led here may be out of date.
            self.session.branches.lock().forget_ids();
        }
        children
    }

    /// Browsing an item succeeds too, so an id counts as a branch only if it has children.
    pub async fn check(&self, place: &Place) -> Result<(), Error> {
        let (id, none) = (self.id_of(place).await?, String::new);
        let first = self.server.browse(
            id.to_string(),
            "".into(),
            1,
            BrowseFilter::ALL,
            none(),
            none(),
            false,
            false,
            Vec::new(),
        );
        let (next, is_cut, elements) = first.await?.out;
        let has_children =
            is_cut || !next.is_empty() || elements.0.is_some_and(|elements| !elements.is_empty());
        match has_children || place.is_root() || !place.path.is_empty() {
            true => Ok(()),
            false => Err(Error::refused(Hresult::OPC_E_UNKNOWNITEMID, &id)),
        }
    }

    /// The items under a place, by name and id, until there are `enough`.
    pub async fn items(
        &self,
        top: &Place,
        filter: ItemFilter,
        enough: usize,
        progress: Progress<'_>,
    ) -> Result<Vec<(Text, Text)>, Error> {
        let (mut items, mut visited, mut pending) =
            (Vec::new(), HashSet::new(), vec![(self.id_of(top).await?, 0, false)]);
        while let Some((id, depth, is_item)) = pending.pop().filter(|_| items.len() < enough) {
            if depth > MAX_DEPTH || items.len() + visited.len() > MAX_ENTRIES {
                return Err(enumerate::endless());
            }
            let children = match self.list(&id, BrowseFilter::ALL, filter, progress).await {
                // That an item has children may have been a guess.
                Err(error) if is_item && error.is_answer() => continue,
                children => children?,
            };
            for branch in children.iter().rev().filter(|child| child.is_branch) {
                if branch.id.is_empty() && !branch.is_item {
                    return Err(Error::nonsense(format!(
                        "the branch {:?} has no id",
                        &*branch.name
                    )));
                }
                if !branch.id.is_empty() && visited.insert(branch.id.to_string()) {
                    pending.push((branch.id.clone(), depth + 1, branch.is_item));
                }
            }
            let real = children.into_iter().filter(|child| child.is_item && !child.id.is_empty());
            items.extend(real.map(|child| (child.name, child.id)));
        }
        Ok(items)
    }

    pub async fn first_item(&self) -> Result<Option<Text>, Error> {
        let readable = ItemFilter { rights: Access::Read.bits(), ..ItemFilter::default() };
        Ok(self
            .items(&Place::default(), readable, 1, &|_| {})
            .await?
            .into_iter()
            .next()
            .map(|(_, id)| id))
    }

    /// The id for a name at a place. A client asks for each name in turn, so the listing is kept.
    pub async fn item_id(&self, place: &Place, name: &str) -> Result<Text, Error> {
        if name.is_empty() {
            return self.id_of(place).await;
        }
        if !self.session.branches.lock().has_listing_of(place) {
            let children = self.children(place, ItemFilter::default(), &|_| {}).await?;
            self.session.branches.lock().keep_listing(place, &children);
        }
        let id = self.session.branches.lock().listed_id(place, name);
        id.ok_or_else(|| Error::refused(Hresult::E_INVALIDARG, name))
    }
}
