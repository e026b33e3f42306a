//! Rules for browsing and properties before DA 3.0.

use std::sync::Arc;

use tagwire_dcom::Outcome;
use tagwire_dcom::com::Pointer;
use tagwire_model::{Hresult, Text, Value, VarType};
use tagwire_opc::da::{
    BrowseKind, Direction, IOPCBrowse, IOPCBrowseServerAddressSpace, IOPCItemProperties,
    Organization,
};

use super::group::definition;
use super::items::BAD_ID;
use super::{Checks, Da};
use crate::common::{all_names, names};
use crate::rig::{NO_NAME, NO_NUMBER, checks};
use crate::verdict::{Answer, Checked, among, each, if_possible, skip};

const MAX_STEPS: usize = 40;

pub fn checks() -> Checks {
    checks! {
        "B1" position "Each client has its own position, and a listing ignores later moves.";
        "B2" moves "DOWN and UP undo each other; UP at the root and DOWN to nowhere fail.";
        "B3" listings "What is listed as a branch can be entered.";
        "B4" filters "A filter only narrows a listing, and `*` hides nothing.";
        "B5" ids "GetItemID gives ids that can be added, and refuses a made-up name.";
        "B6" access_paths "BrowseAccessPaths lists, or is not implemented.";
        "B12" missing_properties "A bad id fails the call, and a missing property its entry.";
        "B13" core_properties "Properties 1 to 6 are there, and agree with the item.";
    }
}

pub struct Browser(pub Arc<dyn IOPCBrowseServerAddressSpace>);

impl Browser {
    pub async fn of(t: &Da<'_>) -> Checked<Self> {
        t.server().await.map(Self)
    }

    pub async fn is_flat(&self) -> Checked<bool> {
        Ok(self.0.organization().await?.out == Organization::FLAT)
    }

    pub async fn step(&self, direction: Direction, target: &str) -> Outcome<()> {
        self.0.change_position(direction, target.into()).await
    }

    async fn listing(&self, kind: BrowseKind) -> Checked<Pointer> {
        Ok(self.0.list(kind, String::new(), VarType::EMPTY, 0).await?.out)
    }

    pub async fn names(&self, kind: BrowseKind) -> Checked<Vec<Text>> {
        names(&self.listing(kind).await?).await
    }

    /// A branch at the root.
    pub async fn branch(&self) -> Checked<Text> {
        let branches =
            if self.is_flat().await? { Vec::new() } else { self.names(BrowseKind::BRANCH).await? };
        branches.into_iter().next().ok_or_else(|| skip("the address space has no branch"))
    }

    /// Goes to the first place that has leaves, and gives their names.
    pub async fn leaves(&self) -> Checked<Vec<Text>> {
        let mut untried: Vec<Vec<Text>> = Vec::new();
        for _ in 0..MAX_STEPS {
            match self.names(BrowseKind::LEAF).await? {
                leaves if !leaves.is_empty() => return Ok(leaves),
                _ if self.is_flat().await? => break,
                _ => {
                    untried.push(self.names(BrowseKind::BRANCH).await?.into_iter().rev().collect())
                }
            }
            while untried.len() > 1 && untried.pop_if(|branches| branches.is_empty()).is_some() {
                self.step(Direction::UP, "").await?;
            }
            let Some(next) = untried.last_mut().and_then(Vec::pop) else { break };
            self.step(Direction::DOWN, &next).await?;
        }
        Err(skip("browsing found no leaf"))
    }
}

async fn position(t: &Da<'_>) -> Checked {
    let browser = Browser::of(t).await?;
    let (branch, root) = (browser.branch().await?, browser.names(BrowseKind::BRANCH).await?);
    let unread = browser.listing(BrowseKind::BRANCH).await?;
    browser.step(Direction::DOWN, &branch).await?;
    ensure!(names(&unread).await? == root, "a listing changed with a later move");
    let other = t
        .rig(t.facts)
        .await
        .map_err(|error| skip(format!("a second client cannot connect: {error}")))?;
    ensure!(
        Browser::of(&other).await?.names(BrowseKind::BRANCH).await? == root,
        "a new client does not start at the root"
    );
    Ok(())
}

async fn moves(t: &Da<'_>) -> Checked {
    let browser = Browser::of(t).await?;
    browser.step(Direction::UP, "").await.gives("UP at the root", &[Hresult::E_FAIL])?;
    browser.step(Direction::DOWN, NO_NAME).await.fails("DOWN to a made-up branch")?;
    let Some(branch) = if_possible(browser.branch().await)? else { return Ok(()) };
    let root = browser.names(BrowseKind::BRANCH).await?;
    browser.step(Direction::DOWN, &branch).await?;
    browser.step(Direction::UP, "").await?;
    ensure!(browser.names(BrowseKind::BRANCH).await? == root, "DOWN and UP did not lead back");
    browser.step(Direction::DOWN, &branch).await?;
    // DA 1.0 has no TO.
    if browser
        .step(Direction::TO, "")
        .await
        .gives("TO the root", &[Hresult::S_OK, Hresult::E_INVALIDARG])?
        .is_some()
    {
        ensure!(
            browser.names(BrowseKind::BRANCH).await? == root,
            "TO with an empty id did not lead to the root"
        );
    }
    Ok(())
}

async fn listings(t: &Da<'_>) -> Checked {
    let browser = Browser::of(t).await?;
    browser.branch().await?;
    for branch in browser.names(BrowseKind::BRANCH).await?.iter().take(MAX_STEPS) {
        browser
            .step(Direction::DOWN, branch)
            .await
            .gives(&format!("DOWN to {:?}", &**branch), &[Hresult::S_OK])?;
        browser.step(Direction::UP, "").await?;
    }
    Ok(())
}

async fn filters(t: &Da<'_>) -> Checked {
    let browser = Browser::of(t).await?;
    browser.leaves().await?;
    let all = all_names(&browser.listing(BrowseKind::LEAF).await?).await?;
    for (pattern, of_type, rights) in [
        ("*", VarType::EMPTY, 0),
        ("", VarType::R8, 0),
        ("", VarType::EMPTY, 1),
        ("", VarType::EMPTY, 2),
    ] {
        // The syntax of patterns is the vendor's.
        let listed = browser.0.list(BrowseKind::LEAF, pattern.into(), of_type, rights).await;
        let Some(listed) = listed
            .gives("a filter", &[Hresult::S_OK, Hresult::S_FALSE, Hresult::OPC_E_INVALIDFILTER])?
        else {
            continue;
        };
        let listed = names(&listed).await?;
        ensure!(
            listed.iter().all(|name| all.contains(name)),
            "a filter brought up a name that the whole listing lacks"
        );
        ensure!(
            pattern.is_empty() || listed.is_empty() || listed.len() == all.len(),
            "`*` matches {} of {} names",
            listed.len(),
            all.len()
        );
    }
    Ok(())
}

async fn ids(t: &Da<'_>) -> Checked {
    let (browser, group) = (Browser::of(t).await?, t.empty_group(false).await?);
    let mut definitions = Vec::new();
    for leaf in browser.leaves().await?.iter().take(MAX_STEPS) {
        definitions.push(definition(&browser.0.item_id(leaf.to_string()).await?.out, 1));
    }
    // A listing may hold hints, which are no items.
    ensure!(
        group.add(definitions.clone()).await?.iter().any(Result::is_ok),
        "none of the ids can be added, not even {:?}",
        &*definitions[0].id
    );
    if browser.is_flat().await? {
        Ok(())
    } else {
        browser.0.item_id(NO_NAME.into()).await.invalid("a made-up name")
    }
}

async fn access_paths(t: &Da<'_>) -> Checked {
    let paths = Browser::of(t).await?.0.access_paths(t.facts.any()?.id.clone()).await;
    paths
        .gives("BrowseAccessPaths", &[Hresult::S_OK, Hresult::S_FALSE, Hresult::E_NOTIMPL])
        .map(drop)
}

async fn missing_properties(t: &Da<'_>) -> Checked {
    let (server, id, missing) = (
        t.server::<dyn IOPCItemProperties>().await?,
        &t.facts.any()?.id,
        [Hresult::OPC_E_INVALID_PID],
    );
    server.values(NO_NAME.into(), vec![1]).await.gives("a made-up id", &BAD_ID)?;
    let reply = server.values(id.clone(), vec![1, NO_NUMBER]).await?;
    among("a made-up property", each("GetItemProperties", reply.out.1, 2)?[1], &missing)?;
    among("the call", reply.code, &[Hresult::S_FALSE])?;
    let codes =
        server.item_ids(id.clone(), vec![1, 2]).await.optional()?.answer()?.1.and_then(|out| out.1);
    codes
        .into_iter()
        .flatten()
        .try_for_each(|code| among("the id of a core property", code, &missing))
}

async fn core_properties(t: &Da<'_>) -> Checked {
    let (item, ids) = (t.facts.good()?, vec![1, 2, 3, 4, 5, 6]);
    let entries: Vec<(Value, Hresult)> =
        match if_possible(t.server::<dyn IOPCItemProperties>().await)? {
            Some(server) => {
                let (values, codes) = server.values(item.id.clone(), ids).await?.out;
                each("GetItemProperties", values, 6)?
                    .into_iter()
                    .zip(each("GetItemProperties", codes, 6)?)
                    .collect()
            }
            None => {
                let items = t
                    .server::<dyn IOPCBrowse>()
                    .await?
                    .properties(vec![item.id.as_str().into()], true, ids)
                    .await?
                    .out;
                let list =
                    each("GetProperties", each("GetProperties", items, 1)?.remove(0).list.0, 6)?;
                list.into_iter().map(|property| (property.value, property.code)).collect()
            }
        };
    for (n, ((value, code), due)) in (1..).zip(entries.iter().zip([
        VarType::I2,
        item.of_type,
        VarType::I2,
        VarType::DATE,
        VarType::I4,
        VarType::R4,
    ])) {
        ensure!(
            !code.failed() && value.var_type() == due,
            "property {n} gave {code} and {}, not {due}",
            value.var_type()
        );
    }
    let (of_type, rights) = (&entries[0].0, &entries[4].0);
    ensure!(
        [item.of_type.0, 0].iter().any(|code| of_type.as_f64() == Some((*code).into())),
        "property 1 is {of_type}, but {} is {}",
        item.id,
        item.of_type
    );
    ensure!(
        *rights == Value::I4(item.rights.cast_signed()),
        "property 5 is {rights}, but the rights are {}",
        item.rights
    );
    Ok(())
}
