//! Finding the items to test with, and how they behave.

use std::time::Duration;

use tagwire_model::{Eu, Place, Sample, VarType};
use tagwire_opc::da::{DataSource, EuKind, IOPCServer};
use tagwire_remote::{Client, Options, Url};
use tokio::time::sleep;

use super::Da;
use super::group::definition;
use crate::rig::Run;
use crate::verdict::{Checked, skip};
use crate::{Refusal, Verdict};

/// Of those found by browsing.
const ITEMS: usize = 12;
const ITEMS_OF_A_BRANCH: usize = 3;
const BRANCHES: usize = 40;
/// Between the two reads that tell whether an item is changing.
const PAUSE: Duration = Duration::from_millis(300);

#[derive(Clone)]
pub struct Item {
    pub id: String,
    pub of_type: VarType,
    pub rights: u32,
    pub eu: Eu,
    pub first: Sample,
    pub is_changing: bool,
    /// The user has named it, to be read or written.
    pub is_named: bool,
    pub may_write: bool,
}

/// All of the items can be read.
#[derive(Default)]
pub struct Facts {
    pub items: Vec<Item>,
}

impl Facts {
    /// An item that suits a check.
    pub fn find(&self, what: &str, suits: impl Fn(&Item) -> bool) -> Checked<&Item> {
        self.items.iter().find(|item| suits(item)).ok_or_else(|| skip(format!("it needs {what}")))
    }

    pub fn any(&self) -> Checked<&Item> {
        self.find("an item that can be read; name one with --item", |_| true)
    }

    pub fn good(&self) -> Checked<&Item> {
        self.find("an --item of good quality", |item| item.first.quality.is_good())
    }

    pub fn changing(&self) -> Checked<&Item> {
        self.find("an --item that keeps changing", |item| item.is_changing)
    }

    pub fn steady(&self) -> Checked<&Item> {
        self.find("an --item that is steady", |item| {
            !item.is_changing && item.first.quality.is_good()
        })
    }
}

/// A few items from each of the first branches. A server that cannot be browsed has none.
async fn browse(url: Url, options: &Options) -> Vec<String> {
    let Ok(client) = Client::connect(url, options.clone()).await else { return Vec::new() };
    let (mut ids, mut pending) = (Vec::new(), vec![Place::default()]);
    for _ in 0..BRANCHES {
        let Some(place) = pending.pop().filter(|_| ids.len() < ITEMS) else { break };
        let entries = client.browse(&place, false, &|_| {}).await.unwrap_or_default();
        pending.extend(
            entries
                .iter()
                .rev()
                .filter(|entry| entry.is_branch)
                .map(|branch| place.child(&branch.name)),
        );
        ids.extend(
            entries
                .into_iter()
                .filter(|entry| !entry.is_branch)
                .take(ITEMS_OF_A_BRANCH)
                .map(|leaf| leaf.id),
        );
    }
    client.close().await;
    ids
}

async fn examine(t: &Da<'_>, id: &str) -> Checked<Item> {
    let group = t.empty_group(true).await?;
    let added = group.add(vec![definition(id, 1)]).await?.remove(0);
    let added = added.map_err(|code| skip(format!("adding it gives {code}")))?;
    let read =
        async || Checked::Ok(group.read(DataSource::DEVICE, &[added.handle]).await?.remove(0));
    let first = read().await?;
    if first.error.failed() {
        return Err(skip(format!("reading it gives {}", first.error)));
    }
    sleep(PAUSE).await;
    let attributes = group.attributes().await.unwrap_or_default().pop().unwrap_or_default();
    let is_in = |ids: &[String]| ids.iter().any(|named| named == id);
    Ok(Item {
        id: id.into(),
        of_type: if added.canonical_type == VarType::EMPTY {
            first.value.var_type()
        } else {
            added.canonical_type
        },
        rights: added.rights,
        eu: Eu::from_value(&attributes.eu_info, attributes.eu_kind == EuKind::ANALOG),
        is_changing: !read().await?.value.same_as(&first.value),
        first,
        is_named: is_in(&t.plan.items) || is_in(&t.plan.writes),
        may_write: is_in(&t.plan.writes),
    })
}

pub async fn survey(run: &Run<'_>, url: &Url, options: &Options) -> Result<Facts, Refusal> {
    let none = Facts::default();
    let t = run.rig(&none).await?;
    if let Err(Verdict::Skip(_)) = t.server::<dyn IOPCServer>().await {
        return Err(Refusal::Unsuitable(
            "this is no DA server; for an AE server, the URL starts with opcae://".into(),
        ));
    }
    let mut ids = [&run.plan.items[..], &run.plan.writes].concat();
    if run.plan.items.is_empty() {
        ids.extend(browse(url.clone(), options).await);
    }
    let mut seen = std::collections::HashSet::new();
    ids.retain(|id| seen.insert(id.clone()));
    let examined = futures_util::future::join_all(ids.iter().map(|id| examine(&t, id))).await;
    let _ = t.tidy().await;
    let mut items = Vec::new();
    for (id, item) in ids.iter().zip(examined) {
        match item {
            Ok(item) => items.push(item),
            Err(Verdict::Skip(problem))
                if run.plan.items.contains(id) || run.plan.writes.contains(id) =>
            {
                return Err(Refusal::Unsuitable(format!(
                    "the item {id:?} cannot be tested with: {problem}"
                )));
            }
            // The checks will say what is wrong with the server.
            Err(_) => {}
        }
    }
    Ok(Facts { items })
}
