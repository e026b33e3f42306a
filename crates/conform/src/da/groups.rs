//! Rules for groups.

use std::sync::Arc;
use std::time::Duration;

use tagwire_dcom::com::Interface;
use tagwire_dcom::com::standard::{IEnumString, IEnumUnknown, IUNKNOWN};
use tagwire_model::Hresult;
use tagwire_opc::da::{IOPCPublicGroupStateMgt, IOPCServer, IOPCServerPublicGroups, Scope};
use tokio::time::sleep;

use super::group::{Group, RATE, Settings, State, definition, new_name};
use super::{Checks, Da};
use crate::common::names;
use crate::rig::{CLIENT_HANDLE, NO_INTERFACE, NO_NAME, checks};
use crate::verdict::{Answer, Checked, among, skip};

/// References are given back in the background.
const RELEASE: Duration = Duration::from_millis(400);

pub fn checks() -> Checks {
    checks! {
        "G1" unique_names "A client's groups have different names, in which letter case counts.";
        "G2" invented_names "A group with no name is given one.";
        "G3" rates "A rate is rounded up, always alike, and a revision is reported.";
        "G4" bias_and_deadband "The time bias is stored, and no deadband means 0.";
        "G5" handles "An unknown interface is refused, and groups have handles of their own.";
        "G6" partial_change "SetState changes only what is given, and leaves items as they are.";
        "G7" outliving "A group outlives its references.";
        "G8" removal "Removing a group that is in use says so, and ends its use.";
        "G9" cloning "A clone is inactive, with the same settings and items.";
        "G10" listing "Groups are listed by name and as objects, in every scope.";
        "G11" sharing "A public group needs a free name, and keeps its settings." alone;
        "G12" shared_use "A public group's items are fixed, and each client has its own settings." alone;
        "G13" unsharing "A public group can be removed, and is then not found." alone;
    }
}

fn named(name: &str) -> Settings {
    Settings { name: name.into(), active: false, ..Settings::default() }
}

async fn unique_names(t: &Da<'_>) -> Checked {
    let (name, taken) = (new_name(), [Hresult::OPC_E_DUPLICATENAME]);
    t.add_group(named(&name)).await??;
    t.add_group(named(&name)).await?.gives("AddGroup with a name that is taken", &taken)?;
    let other = t.group_with(named(&name.to_uppercase()), &[]).await?;
    other.settings.set_name(name.clone()).await.gives("SetName to that name", &taken)?;
    other
        .settings
        .clone_group(name, IUNKNOWN)
        .await
        .gives("CloneGroup with that name", &taken)
        .map(drop)
}

async fn invented_names(t: &Da<'_>) -> Checked {
    let one = t.group_with(named(""), &[]).await?.state().await?.name;
    let other = t.group_with(named(""), &[]).await?.state().await?.name;
    ensure!(
        !one.is_empty() && !other.is_empty() && one != other,
        "two such groups are called {one:?} and {other:?}"
    );
    Ok(())
}

async fn rates(t: &Da<'_>) -> Checked {
    let group = t.empty_group(false).await?;
    for rate in [0, 1, 137, 1000, 1003] {
        let added = t.add_group(Settings { rate, ..named(&new_name()) }).await??.map(|out| out.1);
        let changed = group.settings.set_state(Some(rate), None, None, None, None, None).await?;
        ensure!(
            added.out == changed.out && added.out >= rate,
            "{rate} ms became {} and {}",
            added.out,
            changed.out
        );
        // Servers differ on whether the fastest rate is a revision of 0.
        for reply in [added, changed].into_iter().filter(|_| rate != 0) {
            let due =
                if reply.out == rate { Hresult::S_OK } else { Hresult::OPC_S_UNSUPPORTEDRATE };
            among(&format!("{rate} ms, which became {},", reply.out), reply.code, &[due])?;
        }
    }
    Ok(())
}

async fn bias_and_deadband(t: &Da<'_>) -> Checked {
    let State { time_bias, deadband, .. } = t
        .group_with(Settings { time_bias: Some(-330), ..Settings::default() }, &[])
        .await?
        .state()
        .await?;
    ensure!(
        (time_bias, deadband) == (-330, 0.0),
        "a bias of -330 and no deadband came back as {time_bias} and {deadband}"
    );
    Ok(())
}

async fn handles(t: &Da<'_>) -> Checked {
    let unknown = t.add_group(Settings { iid: NO_INTERFACE, ..Settings::default() }).await?;
    unknown.gives("AddGroup for a made-up interface", &[Hresult::E_NOINTERFACE])?;
    let (one, other) = (
        t.add_group(Settings::default()).await??.out.0,
        t.add_group(Settings::default()).await??.out.0,
    );
    ensure!(one != other, "two groups have the handle {one}");
    Ok(())
}

async fn partial_change(t: &Da<'_>) -> Checked {
    let group = t
        .group_with(
            Settings { rate: 2000, time_bias: Some(60), ..Settings::default() },
            &[t.facts.any()?],
        )
        .await?;
    let before = group.state().await?;
    ensure!(
        u128::from(before.rate) == group.period.as_millis(),
        "GetState gives {} ms after {:?} was promised",
        before.rate,
        group.period
    );
    group.set_active(false).await?;
    let after = group.state().await?;
    ensure!(
        after == State { active: false, ..before.clone() },
        "making it inactive changed {before:?} to {after:?}"
    );
    ensure!(
        group.attributes().await?.iter().all(|item| item.active),
        "an item became inactive with its group"
    );
    Ok(())
}

async fn outliving(t: &Da<'_>) -> Checked {
    let name = new_name();
    let handle = t.add_group(named(&name)).await??.out.0;
    sleep(RELEASE).await;
    let found = t.server::<dyn IOPCServer>().await?.group_by_name(name, IUNKNOWN).await?.out;
    ensure!(
        Group::new(found, RATE).await?.state().await?.handle == handle,
        "the group of that name has another handle"
    );
    Ok(())
}

async fn removal(t: &Da<'_>) -> Checked {
    let server = t.server::<dyn IOPCServer>().await?;
    let (free, held) =
        (t.add_group(Settings::default()).await??.out.0, t.empty_group(false).await?);
    let State { name, handle, .. } = held.state().await?;
    sleep(RELEASE).await;
    server
        .remove_group(free, false)
        .await
        .gives("removing a group that is not in use", &[Hresult::S_OK])?;
    server
        .remove_group(handle, false)
        .await
        .gives("removing one that is", &[Hresult::OPC_S_INUSE])?;
    held.settings.state().await.fails("GetState on a removed group")?;
    server.group_by_name(name, IUNKNOWN).await.fails("GetGroupByName for a removed group")
}

/// The clone is removed when the check is over.
pub async fn clone_of(t: &Da<'_>, group: &Group, name: String) -> Checked<Group> {
    let clone = Group::new(group.settings.clone_group(name, IUNKNOWN).await?.out, RATE).await?;
    t.remove_afterwards(clone.state().await?.handle).await?;
    Ok(clone)
}

async fn cloning(t: &Da<'_>) -> Checked {
    let group = t.group().await?;
    group.items.set_active(vec![group.handles[0]], false).await?;
    let clone = clone_of(t, &group, new_name()).await?;
    let (old, new) = (group.state().await?, clone.state().await?);
    let expected =
        State { active: false, name: new.name.clone(), handle: new.handle, ..old.clone() };
    ensure!(new == expected && new.handle != old.handle, "the clone of {old:?} is {new:?}");
    let items = async |group: &Group| {
        let items = group.attributes().await?.into_iter();
        let mut items: Vec<_> = items
            .map(|item| {
                (item.client_handle, item.id.to_string(), item.active, item.requested_type.0)
            })
            .collect();
        items.sort();
        Checked::Ok(items)
    };
    let (old, new) = (items(&group).await?, items(&clone).await?);
    ensure!(old == new, "the items {old:?} became {new:?}");
    Ok(())
}

async fn listing(t: &Da<'_>) -> Checked {
    let (server, name) =
        (t.server::<dyn IOPCServer>().await?, t.empty_group(false).await?.state().await?.name);
    for scope in (1..=6).map(Scope) {
        let listed = names(&server.groups(scope, <dyn IEnumString>::IID).await?.out)
            .await?
            .iter()
            .any(|listed| **listed == name);
        let is_due = ![Scope::PUBLIC, Scope::PUBLIC_CONNECTIONS].contains(&scope);
        ensure!(
            listed == is_due,
            "scope {} {} a private group",
            scope.0,
            if listed { "has" } else { "lacks" }
        );
    }
    let objects = server.groups(Scope::PRIVATE, <dyn IEnumUnknown>::IID).await?.out;
    let objects = objects.query::<dyn IEnumUnknown>().await?.next(2).await?.out.items;
    ensure!(objects.len() == 1, "one group is listed as {} objects", objects.len());
    ensure!(
        Group::new(objects[0].clone(), RATE).await?.state().await?.name == name,
        "the listed object is another group"
    );
    Ok(())
}

/// A new public group. Other clients can see it, so it counts as writing.
pub async fn public_group(t: &Da<'_>) -> Checked<(Arc<dyn IOPCServerPublicGroups>, Group, State)> {
    let server = t.server::<dyn IOPCServerPublicGroups>().await?;
    let group = t
        .group_of(&[t
            .facts
            .find("--write, since other clients see a public group", |item| item.may_write)?])
        .await?;
    let before = group.state().await?;
    group.query::<dyn IOPCPublicGroupStateMgt>().await?.move_to_public().await.optional()??;
    let (remover, handle) = (server.clone(), group.state().await?.handle);
    t.release(async move { remover.remove_public_group(handle, false).await });
    Ok((server, group, State { handle, ..before }))
}

async fn second_client<'a>(t: &'a Da<'a>) -> Checked<Da<'a>> {
    t.rig(t.facts).await.map_err(|error| skip(format!("a second client cannot connect: {error}")))
}

async fn sharing(t: &Da<'_>) -> Checked {
    let (_, group, before) = public_group(t).await?;
    ensure!(group.state().await? == before, "its settings changed");
    let other = second_client(t).await?;
    let clash = async {
        let twin = other
            .group_with(named(&before.name), &[])
            .await?
            .query::<dyn IOPCPublicGroupStateMgt>()
            .await?;
        twin.move_to_public()
            .await
            .gives("a second public group of that name", &[Hresult::OPC_E_DUPLICATENAME])
    }
    .await;
    other.tidy().await.and(clash.map(drop))
}

async fn shared_use(t: &Da<'_>) -> Checked {
    let ((_, group, before), public) = (public_group(t).await?, [Hresult::OPC_E_PUBLIC]);
    group.settings.set_name(new_name()).await.fails("SetName")?;
    group
        .items
        .add_items(vec![definition(&t.facts.any()?.id, 2)])
        .await
        .gives("AddItems", &public)?;
    group.items.remove_items(group.handles.clone()).await.gives("RemoveItems", &public)?;
    let other = second_client(t).await?;
    let copy = other
        .server::<dyn IOPCServerPublicGroups>()
        .await?
        .public_group(before.name.clone(), IUNKNOWN)
        .await?
        .out;
    let copy = Group::new(copy, RATE).await?;
    ensure!(copy.attributes().await?.len() == 1, "another client does not see its one item");
    copy.settings
        .set_state(Some(5000), Some(false), None, None, None, Some(CLIENT_HANDLE + 1))
        .await?;
    ensure!(group.state().await? == before, "another client's settings reached this one");
    Ok(())
}

async fn unsharing(t: &Da<'_>) -> Checked {
    let (server, absent) =
        (t.server::<dyn IOPCServerPublicGroups>().await?, [Hresult::OPC_E_NOTFOUND]);
    server.public_group(NO_NAME.into(), IUNKNOWN).await.gives("a made-up name", &absent)?;
    let (_, group, State { name, handle, .. }) = public_group(t).await?;
    drop(group);
    sleep(RELEASE).await;
    server.remove_public_group(handle, false).await?;
    server
        .public_group(name, IUNKNOWN)
        .await
        .gives("the name of a removed group", &absent)
        .map(drop)
}
