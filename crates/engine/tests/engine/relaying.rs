//! Another server's alarms.

use std::sync::{Arc, OnceLock};

use async_trait::async_trait;
use parking_lot::Mutex;
use tagwire_engine::alarm::*;
use tagwire_engine::*;
use tagwire_model::event::{AckTarget, ConditionChange, Event, kind};
use tagwire_model::*;

use crate::alarm_rig::*;
use crate::device::*;

#[derive(Default)]
struct Other {
    feed: OnceLock<Feed>,
    asked: Mutex<Vec<AckTarget>>,
}

#[async_trait]
impl Driver for Other {
    async fn read(&self, _: &[TagIndex]) -> Vec<Sample> {
        unreachable!("it has no tags")
    }

    async fn write(&self, _: &[(TagIndex, Value)]) -> Vec<Hresult> {
        unreachable!("it has no tags")
    }

    fn attach(&self, feed: Feed) {
        self.feed.get_or_init(|| feed);
    }

    fn alarm_server(&self) -> Option<&dyn AlarmServer> {
        Some(self)
    }

    fn absorb(&self, _: &dyn Driver) -> Option<Vec<TagIndex>> {
        Some(Vec::new())
    }
}

#[async_trait]
impl AlarmServer for Other {
    fn prefix(&self) -> &str {
        "P"
    }

    /// It never answers.
    async fn acknowledge(&self, _: &str, _: &str, targets: &[AckTarget]) -> Vec<Hresult> {
        self.asked.lock().extend_from_slice(targets);
        std::future::pending().await
    }
}

impl Other {
    fn join(self: &Arc<Self>, rig: &mut Rig, alarms: Vec<Alarm>) {
        let mut space = space(Device::at(0).source("P.A"), alarms);
        space
            .add(Source {
                name: "O".into(),
                prefix: "P".into(),
                tags: Vec::new(),
                driver: self.clone(),
            })
            .unwrap();
        rig.engine.reconfigure(space, ms(1000));
    }

    fn report(&self, sub_condition: &str, state: u16) {
        let (name, sub_condition) = ("LEVEL".into(), sub_condition.into());
        let change = ConditionChange {
            name,
            sub_condition,
            state,
            quality: Quality::GOOD,
            cookie: 9,
            ..Default::default()
        };
        let event = Event {
            kind: kind::CONDITION,
            source: ITEM.into(),
            condition: Some(change),
            ..Event::default()
        };
        self.feed.get().unwrap().relay(vec![event]);
    }
}

async fn joined() -> (Rig, Arc<Other>) {
    let (mut rig, other) = (Rig::new(Vec::new()).await, Arc::<Other>::default());
    other.join(&mut rig, Vec::new());
    other.report("HIGH", 3);
    assert_eq!(rig.after(0).await, ["Configuration", "HIGH 3"]);
    (rig, other)
}

#[tokio::test(start_paused = true)]
async fn an_acknowledgement_is_passed_on_once_and_changes_nothing_by_itself() {
    let (mut rig, other) = joined().await;
    let target = rig.last.ack_target().unwrap();
    assert_eq!(rig.acknowledge(target.clone()).await, Hresult::TAGWIRE_E_OUTCOME_UNKNOWN);
    assert!(rig.after(60_000).await.is_empty());
    other.report("HIGH", 7);
    assert_eq!(rig.acknowledge(target.clone()).await, Hresult::OPC_S_ALREADYACKED);
    assert_eq!(*other.asked.lock(), [target]);
}

#[tokio::test(start_paused = true)]
async fn what_happens_while_it_is_disabled_here_shows_after_enabling() {
    let (mut rig, other) = joined().await;
    rig.switch(Scope::Source, ITEM, false).await;
    other.report("HIGHER", 7);
    assert_eq!(
        (rig.after(0).await.concat(), rig.subscriber.standing().len()),
        ("HIGH 4".into(), 0)
    );
    rig.switch(Scope::Source, ITEM, true).await;
    assert_eq!(rig.after(0).await, ["HIGH 5", "HIGHER 7"]);
    rig.reload(Vec::new());
    other.report("HIGH", 3);
    assert_eq!(rig.after(0).await, ["HIGHER 4", "Configuration"]);
}

#[tokio::test(start_paused = true)]
async fn its_condition_makes_way_for_ours_of_the_same_name() {
    let (mut rig, other) = joined().await;
    other.join(&mut rig, vec![levels()]);
    assert_eq!(rig.after(50).await, ["HIGH 4", "HIGH 3", "Configuration"]);
    other.report("HIGH", 1);
    assert_eq!(rig.after(0).await, ["HIGH 1"]);
    let target = rig.last.ack_target().unwrap();
    assert_eq!(
        (&*target.condition, rig.last.category),
        ("REMOTE_LEVEL", Category::RemoteCondition.id())
    );
    rig.acknowledge(target).await;
    assert_eq!(&*other.asked.lock()[0].condition, "LEVEL");
    assert_eq!(rig.at(66.0).await, ["HI 3"]);
    other.join(&mut rig, Vec::new());
    other.report("HIGH", 5);
    assert_eq!(rig.after(0).await, ["HI 4", "Configuration", "HIGH 5"]);
    assert_eq!(rig.subscriber.standing(), []);
}
