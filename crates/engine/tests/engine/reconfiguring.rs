use std::sync::Arc;

use tagwire_engine::*;
use tagwire_model::*;
use tokio::time::sleep;

use crate::device::*;

fn actor(grant: Grant) -> Arc<Actor> {
    Arc::new(Actor { user: "operator".into(), grant, front: "test", peer: [127, 0, 0, 1].into() })
}

fn write(plant: &Plant, actor: &Arc<Actor>, value: f64) -> WriteJob {
    plant.engine.write(actor, vec![(plant.item("A.Raw"), Value::R8(value))])
}

/// Runs source A alone, with this driver and these of its tags.
fn reconfigure(plant: &Plant, device: Arc<Device>, change: impl FnOnce(&mut Vec<Tag>)) {
    let (mut space, mut source) = (AddressSpace::default(), device.source("A"));
    change(&mut source.tags);
    space.add(source).unwrap();
    plant.engine.reconfigure(space, DEFAULT_JOB_TIMEOUT);
}

fn cached(client: &Client) -> Vec<(Quality, Hresult)> {
    client
        .subscription
        .cached(&client.handles)
        .iter()
        .map(|sample| (sample.quality, sample.error))
        .collect()
}

#[tokio::test(start_paused = true)]
async fn an_unchanged_item_notices_nothing() {
    let plant = plant();
    let mut client = plant.subscribe(100, &["A.Level", "A.Level._HighEU"]);
    client.next().await;
    let watch = plant.a.gaps(1000);
    let change = async {
        sleep(ms(450)).await;
        reconfigure(&plant, Device::at(0), |tags| tags.truncate(1));
    };
    assert!(tokio::join!(watch, change).0.iter().all(|gap| *gap == 100));
    assert_eq!(client.next().await, []);
    plant.a.set(0, 50.0);
    assert_eq!(client.next().await, [good(0, 50.0)]);
}

#[tokio::test(start_paused = true)]
async fn a_removed_item_is_unknown_until_it_returns() {
    let plant = plant();
    let mut client = plant.subscribe(100, &["A.Raw", "B.Raw", "A.Level"]);
    client.next().await;
    let (held, unknown) = (plant.item("A.Raw"), (Quality::BAD, Hresult::OPC_E_UNKNOWNITEMID));
    for _ in 0..2 {
        reconfigure(&plant, Device::at(0), |tags| tags.truncate(1));
        assert_eq!(cached(&client), [unknown, unknown, (Quality::GOOD, Hresult::S_OK)]);
    }
    assert_eq!(client.next().await.len(), 2);
    assert_eq!(plant.engine.read(std::slice::from_ref(&held)).await[0].error, unknown.1);
    let job = plant.engine.write(&actor(Role::Write.into()), vec![(held.clone(), Value::R8(1.0))]);
    assert_eq!(job.finish().await, [unknown.1]);
    assert!(plant.b.gaps(1000).await.is_empty());

    reconfigure(&plant, Device::at(0), |_| {});
    assert_eq!(client.next().await, [good(0, 0.0)]);
    assert_eq!(plant.engine.read(&[held]).await[0].quality, Quality::GOOD);
    drop(client);
    assert_eq!(plant.engine.shelved(), 0);
}

#[tokio::test(start_paused = true)]
async fn ids_that_swap_their_tags_swap_their_values() {
    let plant = plant();
    let mut client = plant.subscribe(100, &["A.Level", "A.Raw"]);
    client.next().await;
    reconfigure(&plant, Device::at(0), |tags| (tags[0].index, tags[1].index) = (1, 0));
    assert_eq!(client.next().await, [good(0, 0.0), good(1, 45.0)]);
}

#[tokio::test(start_paused = true)]
async fn another_device_gets_neither_the_old_ones_value_nor_its_writes() {
    let (plant, other, actor) = (plant(), Device::at(1), actor(Role::Write.into()));
    let mut client = plant.subscribe(100, &["A.Level"]);
    client.next().await;
    (*plant.a.delay.lock(), *other.delay.lock()) = (ms(5000), ms(1000));
    let (begun, queued) = (write(&plant, &actor, 1.0), write(&plant, &actor, 2.0));
    sleep(ms(10)).await;
    reconfigure(&plant, other.clone(), |_| {});
    let later = write(&plant, &actor, 3.0);
    assert_eq!(cached(&client), [(Quality::WAITING, Hresult::S_OK)]);

    sleep(ms(4000)).await;
    assert!(other.writes.lock().is_empty() && cached(&client)[0].0 == Quality::GOOD);
    assert_eq!(
        [begun.finish().await, queued.finish().await, later.finish().await].concat(),
        [Hresult::S_OK, Hresult::TAGWIRE_E_NOT_WRITTEN, Hresult::S_OK]
    );
    assert_eq!(
        [&plant.a, &other].map(|device| device.writes.lock().clone()),
        [[Value::R8(1.0)], [Value::R8(3.0)]]
    );
}

#[tokio::test(start_paused = true)]
async fn a_queued_write_does_not_reach_a_tag_that_has_moved_or_gone() {
    let (plant, actor) = (plant(), actor(Role::Write.into()));
    *plant.a.delay.lock() = ms(100);
    drop(write(&plant, &actor, 1.0));
    let entries = ["A.Raw", "A.Level", "A.Profile"]
        .map(|id| (plant.item(id), Value::zero(plant.item(id).unwrap().info().canonical_type)));
    let queued = plant.engine.write(&actor, Vec::from(entries));
    sleep(ms(10)).await;
    reconfigure(&plant, Device::at(0), |tags| {
        tags.remove(0);
        tags[0].index = 0;
    });
    assert_eq!(
        queued.finish().await,
        [Hresult::TAGWIRE_E_NOT_WRITTEN, Hresult::OPC_E_UNKNOWNITEMID, Hresult::S_OK]
    );
    assert_eq!(plant.a.writes.lock().len(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_floor_holds_for_all_and_a_tags_own_rate_for_those_who_ask_for_none() {
    let plant = plant();
    let paced = |min_rate_ms| {
        reconfigure(&plant, Device::at(0), |tags| {
            tags[0].info =
                ItemInfo { min_rate_ms, own_rate_ms: Some(500), ..(*tags[0].info).clone() }.into()
        });
    };
    let last_gap = async || plant.a.gaps(3000).await.pop();
    paced(200);
    let _indifferent = plant.subscribe(0, &["A.Level"]);
    assert_eq!(last_gap().await, Some(500));
    let _eager = plant.subscribe(50, &["A.Level"]);
    assert_eq!(last_gap().await, Some(200));
    paced(1000);
    assert_eq!(last_gap().await, Some(1000));
}

#[tokio::test(start_paused = true)]
async fn a_browse_position_outlasts_the_change() {
    let plant = plant();
    let before = plant.engine.space();
    let (a, b) = (before.find_branch("A").await.unwrap(), before.find_branch("B").await.unwrap());
    reconfigure(&plant, Device::at(0), |tags| tags.truncate(1));
    let space = plant.engine.space();
    assert_eq!(space.list(&a, Listing::Leaves, &Filter::default()).await, Ok(vec!["Level".into()]));
    assert_eq!(space.list(&b, Listing::Leaves, &Filter::default()).await, Ok(Vec::new()));
    assert_eq!(space.up(&b).await, Ok(Position::default()));
}

#[tokio::test(start_paused = true)]
async fn a_users_change_reaches_logins_and_queued_writes() {
    let (plant, users) = (plant(), Users::default());
    let set = |password, role| {
        users.replace(vec![User { name: "operator".into(), password: Secret::new(password), role }])
    };
    set("one", Role::Read);
    let actor = actor(users.watch().borrow()[0].1.clone());
    assert_eq!(write(&plant, &actor, 1.0).finish().await, [Hresult::E_ACCESSDENIED]);
    set("one", Role::Write);
    *plant.a.delay.lock() = ms(100);
    let (begun, queued) = (write(&plant, &actor, 2.0), write(&plant, &actor, 3.0));
    sleep(ms(10)).await;
    set("two", Role::Write);
    assert_eq!(
        [begun.finish().await, queued.finish().await].concat(),
        [Hresult::S_OK, Hresult::E_ACCESSDENIED]
    );
    assert_eq!(actor.grant.role(), None);
}
