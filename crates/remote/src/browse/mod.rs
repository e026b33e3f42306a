//! Browsing, in whichever way a server allows.

mod branches;
mod pages;
mod position;

use tagwire_model::{Child, Listing, Place, Text, VarType};
use tagwire_opc::da::BrowseKind;

pub(crate) use self::branches::Branches;
use self::pages::Pages;
pub(crate) use self::position::Browser;
use crate::session::Session;
use crate::versions::either;
use crate::{Client, Error};

/// A tree that is deeper is taken to run in a circle.
const MAX_DEPTH: usize = 100;

/// Is told of each further number of names that a listing has found.
pub type Progress<'a> = &'a (dyn Fn(usize) + Sync);

/// Narrows a listing of items.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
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

/// `None` where the server said no.
fn if_allowed<T>(result: Result<T, Error>) -> Result<Option<T>, Error> {
    match result {
        Err(error) if error.is_answer() => Ok(None),
        result => result.map(Some),
    }
}

impl Session {
    /// DA 3.0's way, else the older. A root with nothing in it is doubted.
    async fn listing<T>(
        &self,
        place: &Place,
        new: impl Future<Output = Result<Vec<T>, Error>>,
        old: impl Future<Output = Result<Vec<T>, Error>>,
    ) -> Result<Vec<T>, Error> {
        let nothing = Error::nonsense("the root is empty");
        let new = async {
            Some(new.await?)
                .filter(|all| !all.is_empty() || !place.is_root())
                .ok_or(nothing.clone())
        };
        match self.pages.or_else("IOPCBrowse", new, old).await {
            Err(error) if error == nothing => Ok(Vec::new()),
            result => result,
        }
    }

    async fn children(&self, place: &Place, progress: Progress<'_>) -> Result<Vec<Child>, Error> {
        let new = async {
            let children =
                Pages::of(self).await?.children(place, ItemFilter::default(), progress).await?;
            self.branches.lock().note(place, &children);
            Ok(children)
        };
        self.listing(place, new, async { Browser::at(self, place).await?.children(progress).await })
            .await
    }

    /// The id of some item that can be read, found without listing the whole address space.
    pub(crate) async fn first_item(&self) -> Result<Option<Text>, Error> {
        let root = Place::default();
        let new = async { Ok(Vec::from_iter(Pages::of(self).await?.first_item().await?)) };
        let old = async { Ok(Vec::from_iter(Browser::at(self, &root).await?.first_item().await?)) };
        Ok(if_allowed(self.listing(&root, new, old).await)?.and_then(|mut found| found.pop()))
    }
}

impl Client {
    /// Whether a place exists.
    pub async fn has_branch(&self, place: &Place) -> Result<bool, Error> {
        let session = self.session().await?;
        let new = async { Pages::of(&session).await?.check(place).await };
        let old = async { Browser::at(&session, place).await.map(drop) };
        match session.pages.or_else("IOPCBrowse", new, old).await {
            Err(error) if error.is_missing() => Err(error),
            found => Ok(if_allowed(found)?.is_some()),
        }
    }

    /// The branch with this id, or at the end of this path of names.
    pub async fn find_branch(&self, text: &str) -> Result<Option<Place>, Error> {
        let path = |separator| Place {
            anchor: String::new(),
            path: text.split(separator).filter(|name| !name.is_empty()).map(String::from).collect(),
        };
        let known = self.session().await?.branches.lock().place_of(text);
        for place in known.into_iter().chain([
            path('.'),
            Place { anchor: text.into(), path: Vec::new() },
            path('/'),
        ]) {
            if self.has_branch(&place).await? {
                return Ok(Some(place));
            }
        }
        Ok(None)
    }

    /// The branches and items at a place. [`find_branch`](Self::find_branch) knows each branch's id.
    pub async fn children(&self, place: &Place) -> Result<Vec<Child>, Error> {
        let session = self.session().await?;
        let mut children = session.children(place, &|_| {}).await?;
        session.branches.lock().name(place, &mut children);
        Ok(children)
    }

    /// The names at a place, or the ids of all items under it. This is DA 2's question, which DA 2's
    /// interface answers best.
    pub async fn list(
        &self,
        place: &Place,
        listing: Listing,
        filter: ItemFilter,
    ) -> Result<Vec<Text>, Error> {
        let session = self.session().await?;
        let ids = |items: Vec<(Text, Text)>| items.into_iter().map(|(_, id)| id).collect();
        let old = async {
            let mut browser = Browser::at(&session, place).await?;
            match listing {
                Listing::Branches => {
                    browser.all_names(BrowseKind::BRANCH, ItemFilter::default(), &|_| {}).await
                }
                Listing::Leaves => browser.all_names(BrowseKind::LEAF, filter, &|_| {}).await,
                Listing::Flat => browser.items(place, filter, &|_| {}).await.map(ids),
            }
        };
        let new = async {
            let pages = Pages::of(&session).await?;
            if listing == Listing::Flat {
                return pages.items(place, filter, usize::MAX, &|_| {}).await.map(ids);
            }
            let children = pages.children(place, filter, &|_| {}).await?.into_iter();
            Ok(children
                .filter(|child| child.is_branch == (listing == Listing::Branches))
                .map(|child| child.name)
                .collect())
        };
        either(old, new).await
    }

    /// The full id for a name at a place; for an empty name, that of the place.
    pub async fn item_id(&self, place: &Place, name: &str) -> Result<Text, Error> {
        let session = self.session().await?;
        let old = async { Browser::at(&session, place).await?.id(name).await }.await;
        match old {
            Err(error) if error.is_missing() => {
                either(async { Err(error) }, async {
                    Pages::of(&session).await?.item_id(place, name).await
                })
                .await
            }
            found => found,
        }
    }

    /// The branches and items at a place, or with `recursive` all items under it.
    pub async fn browse(
        &self,
        place: &Place,
        recursive: bool,
        progress: Progress<'_>,
    ) -> Result<Vec<Entry>, Error> {
        let (session, all) = (self.session().await?, ItemFilter::default());
        let entry = |name: Text, id: Text, is_branch: bool| {
            // A hint has no id, and stands for itself.
            let id = if id.is_empty() && !is_branch { &name } else { &id }.to_string();
            Entry { name: name.to_string(), id, is_branch }
        };
        if !recursive {
            let children = session.children(place, progress).await?;
            return Ok(children
                .into_iter()
                .map(|child| entry(child.name, child.id, child.is_branch))
                .collect());
        }
        let new =
            async { Pages::of(&session).await?.items(place, all, usize::MAX, progress).await };
        let old = async { Browser::at(&session, place).await?.items(place, all, progress).await };
        Ok(session
            .listing(place, new, old)
            .await?
            .into_iter()
            .map(|(name, id)| entry(name, id, false))
            .collect())
    }
}
