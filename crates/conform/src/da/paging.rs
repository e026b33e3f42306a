//! Rules for browsing and properties in DA 3.0.

use std::collections::BTreeSet;
use std::sync::Arc;

use tagwire_dcom::Outcome;
use tagwire_model::{Hresult, Text, Value};
use tagwire_opc::da::{BrowseElement, BrowseFilter, IOPCBrowse};

use super::items::BAD_ID;
use super::{Checks, Da};
use crate::rig::{NO_NAME, NO_NUMBER, checks};
use crate::verdict::{Answer, Checked, among, each, skip};

const MAX_BRANCHES: usize = 40;
/// A branch with more children is not compared.
const MAX_CHILDREN: usize = 300;

pub fn checks() -> Checks {
    checks! {
        "B7" levels "Browse lists one level under an id; no match is no error, and a bad id is.";
        "B8" kinds "The filters for branches and for items agree with the elements' flags.";
        "B9" pages "A page keeps to the maximum, and the pages together list each child once.";
        "B10" properties "Values come only when asked for, and a bad property or id is flagged where it stands.";
        "B11" patterns "Patterns match whole names, with `*`, `?` and sets.";
    }
}

pub struct Pages(pub Arc<dyn IOPCBrowse>);

/// The token, whether the listing is cut short, and the elements.
type Page = (Text, bool, Vec<BrowseElement>);

fn names(elements: &[BrowseElement]) -> BTreeSet<String> {
    elements.iter().map(|element| element.name.to_string()).collect()
}

impl Pages {
    pub async fn of(t: &Da<'_>) -> Checked<Self> {
        t.server().await.map(Self)
    }

    pub async fn page(
        &self,
        id: &str,
        resume: &str,
        most: u32,
        filter: BrowseFilter,
        pattern: &str,
    ) -> Outcome<Page> {
        let page = self.0.browse(
            id.into(),
            resume.into(),
            most,
            filter,
            pattern.into(),
            String::new(),
            false,
            false,
            Vec::new(),
        );
        Ok(page
            .await?
            .map(|(resume, is_cut, elements)| (resume, is_cut, elements.0.unwrap_or_default())))
    }

    /// All pages, and whether that is the whole listing.
    async fn list(
        &self,
        id: &str,
        most: u32,
        filter: BrowseFilter,
        pattern: &str,
    ) -> Checked<(Vec<BrowseElement>, bool)> {
        let (mut all, mut resume) = (Vec::new(), Text::from(""));
        for _ in 0..=MAX_CHILDREN {
            let (next, is_cut, elements) = self.page(id, &resume, most, filter, pattern).await?.out;
            ensure!(
                elements.len() <= most as usize,
                "a page of at most {most} has {} elements",
                elements.len()
            );
            all.extend(elements);
            if next.is_empty() || all.len() > MAX_CHILDREN {
                return Ok((all, next.is_empty() && !is_cut));
            }
            resume = next;
        }
        Ok((all, false))
    }

    async fn whole(
        &self,
        id: &str,
        filter: BrowseFilter,
        pattern: &str,
    ) -> Checked<Vec<BrowseElement>> {
        match self.list(id, MAX_CHILDREN as u32, filter, pattern).await? {
            (elements, true) => Ok(elements),
            _ => Err(skip(format!("the listing of {id:?} is too long to compare"))),
        }
    }

    /// The first branch whose whole listing `suits`.
    async fn branch(
        &self,
        what: &str,
        suits: impl Fn(&[BrowseElement]) -> bool,
    ) -> Checked<(String, Vec<BrowseElement>)> {
        let mut pending = std::collections::VecDeque::from([String::new()]);
        for _ in 0..MAX_BRANCHES {
            let Some(id) = pending.pop_front() else { break };
            let (elements, is_whole) =
                self.list(&id, MAX_CHILDREN as u32, BrowseFilter::ALL, "").await?;
            if is_whole && suits(&elements) {
                return Ok((id, elements));
            }
            let branches =
                elements.iter().filter(|element| element.flags == BrowseElement::HAS_CHILDREN);
            pending.extend(branches.map(|branch| branch.id.to_string()));
        }
        Err(skip(format!("browsing found no branch with {what}")))
    }
}

fn is_item(element: &BrowseElement) -> bool {
    element.flags & BrowseElement::IS_ITEM != 0
}

async fn levels(t: &Da<'_>) -> Checked {
    let pages = Pages::of(t).await?;
    pages.page(NO_NAME, "", 1, BrowseFilter::ALL, "").await.gives("a made-up id", &BAD_ID)?;
    let none = pages.page("", "", 1, BrowseFilter::ALL, NO_NAME).await?.out.2;
    ensure!(none.is_empty(), "a made-up pattern matches {:?}", names(&none));
    let (id, elements) = pages.branch("an item", |elements| elements.iter().any(is_item)).await?;
    ensure!(
        names(&pages.whole(&id, BrowseFilter::ALL, "").await?) == names(&elements),
        "two listings of {id:?} differ"
    );
    Ok(())
}

async fn kinds(t: &Da<'_>) -> Checked {
    let pages = Pages::of(t).await?;
    let mixed = pages
        .branch("items and branches", |all| all.iter().any(is_item) && !all.iter().all(is_item))
        .await;
    let (id, all) = match crate::verdict::if_possible(mixed)? {
        Some(found) => found,
        None => pages.branch("children", |all| !all.is_empty()).await?,
    };
    let (items, branches) = (
        pages.whole(&id, BrowseFilter::ITEMS, "").await?,
        pages.whole(&id, BrowseFilter::BRANCHES, "").await?,
    );
    let having = |wanted: fn(&BrowseElement) -> bool| {
        names(&all.iter().filter(|element| wanted(element)).cloned().collect::<Vec<_>>())
    };
    ensure!(
        names(&items) == having(is_item),
        "under {id:?}, the items are {:?}, not {:?}",
        names(&items),
        having(is_item)
    );
    // That an item has children may be a guess.
    let (least, most) = (
        having(|element| !is_item(element)),
        having(|element| element.flags != BrowseElement::IS_ITEM),
    );
    ensure!(
        names(&branches).is_superset(&least) && names(&branches).is_subset(&most),
        "under {id:?}, the branches are {:?}, not {most:?}",
        names(&branches)
    );
    Ok(())
}

async fn pages(t: &Da<'_>) -> Checked {
    let pages = Pages::of(t).await?;
    let (id, all) = pages.branch("three children", |all| all.len() >= 3).await?;
    for most in [1, 2] {
        let (paged, is_whole) = pages.list(&id, most, BrowseFilter::ALL, "").await?;
        // A server with no tokens says instead that there is more.
        ensure!(
            !is_whole || (paged.len() == all.len() && names(&paged) == names(&all)),
            "in pages of {most}, {id:?} has {} of its {} children",
            paged.len(),
            all.len()
        );
    }
    let made_up = pages.page(&id, NO_NAME, 1, BrowseFilter::ALL, "").await;
    made_up
        .gives(
            "a made-up continuation point",
            &[Hresult::OPC_E_INVALIDCONTINUATIONPOINT, Hresult::E_INVALIDARG],
        )
        .map(drop)
}

async fn properties(t: &Da<'_>) -> Checked {
    let (server, id) = (Pages::of(t).await?.0, Text::from(t.facts.any()?.id.as_str()));
    let all = each(
        "GetProperties",
        server.properties(vec![id.clone()], false, Vec::new()).await?.out,
        1,
    )?
    .remove(0)
    .list
    .0
    .unwrap_or_default();
    ensure!(
        (1..=6).all(|n| all.iter().any(|property| property.id == n)),
        "all properties do not include 1 to 6"
    );
    ensure!(
        all.iter().all(|property| property.value == Value::Empty),
        "values came that were not asked for"
    );
    let reply = server.properties(vec![id, NO_NAME.into()], true, vec![1, NO_NUMBER]).await?;
    among("a call with a bad id and a bad property", reply.code, &[Hresult::S_FALSE])?;
    let items = each("GetProperties", reply.out, 2)?;
    among("the item with the bad property", items[0].code, &[Hresult::S_FALSE])?;
    let list = each("GetProperties", items[0].list.0.clone(), 2)?;
    ensure!(list[0].value != Value::Empty, "property 1 has no value");
    among("the bad property", list[1].code, &[Hresult::OPC_E_INVALID_PID])?;
    among("the bad id", items[1].code, &BAD_ID)?;
    each("the bad id", items[1].list.0.clone(), 0).map(drop)
}

/// Whether letter case counts is left open, so no pattern here depends on it.
async fn patterns(t: &Da<'_>) -> Checked {
    let is_plain = |element: &&BrowseElement| {
        element.name.len() > 1
            && element.name.chars().all(|c| c.is_ascii_alphanumeric() || c == ' ')
    };
    let pages = Pages::of(t).await?;
    let (id, all) = pages
        .branch("a name of letters and digits", |all| all.iter().any(|element| is_plain(&element)))
        .await?;
    let name =
        all.iter().find(is_plain).map(|element| element.name.to_string()).unwrap_or_default();
    let (first, rest) = name.split_at(1);
    for (pattern, is_due) in [
        (name.clone(), true),
        (format!("{first}*"), true),
        (format!("?{rest}"), true),
        (format!("[{first}]{rest}"), true),
        (format!("[!{first}]{rest}"), false),
        (format!("{name}?"), false),
        (first.into(), false),
    ] {
        let is_listed =
            names(&pages.whole(&id, BrowseFilter::ALL, &pattern).await?).contains(&name);
        ensure!(
            is_listed == is_due,
            "{pattern:?} {} {name:?}",
            if is_listed { "matches" } else { "does not match" }
        );
    }
    Ok(())
}
