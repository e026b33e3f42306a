//! DA 3.0 browsing: a branch's children a page at a time.

use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use async_trait::async_trait;
use tagwire_dcom::ndr::Listed;
use tagwire_dcom::{Outcome, ok, reply};
use tagwire_engine::{AddressSpace, Position};
use tagwire_model::{Child, Hresult, Text};
use tagwire_opc::da::{BrowseElement, BrowseFilter, IOPCBrowse, ItemProperties};

use super::browse::name_filter;
use super::properties::Wanted;
use super::server::Server;

/// A page has no more, whatever the client allows, so that it fits a message.
const LARGEST_PAGE: usize = 100_000;
const LARGEST_PAGE_WITH_PROPERTIES: usize = 10_000;
/// A client that walks a tree leaves one listing unfinished at each level.
const KEPT_LISTINGS: usize = 8;

/// Catalogs list a branch whole, so their listings are kept until the last page, by branch id.
#[derive(Default)]
pub(super) struct Unfinished(VecDeque<(String, Arc<[Child]>)>);

/// What a continuation point is good for.
#[derive(Hash)]
struct Query<'a> {
    id: &'a str,
    filter: u16,
    pattern: &'a str,
}

impl Query<'_> {
    /// The next child's number, and a check that it is still the same child of the same listing.
    fn token(&self, (number, child): &(usize, Child)) -> String {
        let mut check = DefaultHasher::new();
        (self, &*child.name).hash(&mut check);
        format!("{number}:{:016x}", check.finish())
    }
}

impl Server {
    /// `None` for an item that is no branch.
    async fn branch(&self, space: &AddressSpace, id: &str) -> Result<Option<Position>, Hresult> {
        match space.find_branch(id).await {
            Err(Hresult::E_INVALIDARG) => self.item(id).await.map(|_| None),
            found => found.map(Some),
        }
    }

    async fn elements(
        &self,
        children: Vec<Child>,
        wanted: Option<&Wanted>,
    ) -> Result<Vec<BrowseElement>, Hresult> {
        let mut properties = Vec::new().into_iter();
        if let Some(wanted) = wanted {
            wanted.check_size(children.len())?;
            let ids: Vec<&str> =
                children.iter().filter(|child| child.is_item).map(|child| &*child.id).collect();
            properties =
                self.properties_of(self.engine().look_up(&ids).await, wanted).await.into_iter();
        }
        let element = |Child { name, id, is_branch, is_item }| {
            let flag = |is, flag| if is { flag } else { 0 };
            let flags = flag(is_branch, BrowseElement::HAS_CHILDREN)
                | flag(is_item, BrowseElement::IS_ITEM);
            let properties = match wanted {
                _ if is_item && id.is_empty() => {
                    properties.next();
                    ItemProperties {
                        code: Hresult::OPC_E_INVALIDITEMID,
                        ..ItemProperties::default()
                    }
                }
                Some(wanted) if !is_item => wanted.of_branch(),
                _ => properties.next().unwrap_or_default(),
            };
            BrowseElement { name, id, flags, reserved: 0, properties }
        };
        Ok(children.into_iter().map(element).collect())
    }
}

#[async_trait]
impl IOPCBrowse for Server {
    async fn properties(
        &self,
        ids: Vec<Text>,
        with_values: bool,
        properties: Vec<u32>,
    ) -> Outcome<Option<Vec<ItemProperties>>> {
        let wanted = Wanted { only: properties, with_values };
        wanted.check_size(ids.len())?;
        let items = self.properties_of(self.items(&ids).await?, &wanted).await;
        reply(Hresult::ok_if(items.iter().all(|item| item.code == Hresult::S_OK)), Some(items))
    }

    async fn browse(
        &self,
        id: String,
        resume: Text,
        most: u32,
        filter: BrowseFilter,
        pattern: String,
        _vendor_filter: String,
        all_properties: bool,
        with_values: bool,
        properties: Vec<u32>,
    ) -> Outcome<(Text, bool, Listed<BrowseElement>)> {
        if ![BrowseFilter::ALL, BrowseFilter::BRANCHES, BrowseFilter::ITEMS].contains(&filter) {
            return Err(Hresult::E_INVALIDARG.into());
        }
        let (query, names) =
            (Query { id: &id, filter: filter.0, pattern: &pattern }, name_filter(&pattern)?);
        let wanted = (all_properties || !properties.is_empty()).then(|| Wanted {
            only: if all_properties { Vec::new() } else { properties },
            with_values,
        });
        let largest = if wanted.is_some() { LARGEST_PAGE_WITH_PROPERTIES } else { LARGEST_PAGE };
        let most = if most == 0 { largest } else { largest.min(most as usize) };

        let space = self.engine().space();
        let Some(position) = self.branch(&space, &id).await? else {
            return if resume.is_empty() {
                ok(("".into(), false, Listed(None)))
            } else {
                Err(Hresult::OPC_E_INVALIDCONTINUATIONPOINT.into())
            };
        };
        let kept = {
            let kept = &mut self.unfinished.lock().0;
            kept.iter().position(|(branch, _)| *branch == id).and_then(|at| kept.remove(at))
        };
        let foreign = match kept.filter(|_| !resume.is_empty()) {
            Some((_, foreign)) => foreign,
            None => space.foreign_children(&position).await?.into(),
        };
        let passes = |(_, child): &(usize, Child)| {
            let is_of_kind = match filter {
                BrowseFilter::BRANCHES => child.is_branch || !child.is_item,
                BrowseFilter::ITEMS => child.is_item,
                _ => true,
            };
            is_of_kind && names.as_ref().is_none_or(|names| names.matches(&child.name))
        };
        let from = resume.split_once(':').and_then(|(number, _)| number.parse().ok()).unwrap_or(0);
        let (page, next) = {
            let mut children = space
                .children(&position, &foreign, from, filter != BrowseFilter::BRANCHES)
                .filter(passes)
                .peekable();
            if !resume.is_empty()
                && children.peek().is_none_or(|first| query.token(first) != *resume)
            {
                return Err(Hresult::OPC_E_INVALIDCONTINUATIONPOINT.into());
            }
            let page: Vec<Child> = children.by_ref().take(most).map(|(_, child)| child).collect();
            (page, children.next().map(|next| query.token(&next)))
        };
        if next.is_some() && !foreign.is_empty() {
            let kept = &mut self.unfinished.lock().0;
            kept.truncate(KEPT_LISTINGS - 1);
            kept.push_front((id, foreign));
        }
        let elements = self.elements(page, wanted.as_ref()).await?;
        let is_whole = wanted.is_none()
            || elements.iter().all(|element| element.properties.code == Hresult::S_OK);
        reply(
            Hresult::ok_if(is_whole),
            (
                next.unwrap_or_default().into(),
                false,
                Listed((!elements.is_empty()).then_some(elements)),
            ),
        )
    }
}
