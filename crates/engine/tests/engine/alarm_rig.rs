//! One device under alarms, and one subscriber.

use std::sync::Arc;

use tagwire_engine::alarm::*;
use tagwire_engine::*;
use tagwire_model::event::{AckTarget, Event, kind};
use tagwire_model::*;
use tokio::time::sleep;

use crate::device::*;

pub const ITEM: &str = "P.A.Level";

pub fn alarm(rule: Rule) -> Alarm {
    Alarm { rate: Rate::at_least(100), ..Alarm::new(ITEM.into(), rule) }
}

pub fn levels() -> Alarm {
    alarm(Rule::Level(Levels { hi_hi: Some(68.0), hi: Some(65.0), lo: Some(42.0), lo_lo: None }))
}

pub fn actor(role: Role) -> Actor {
    Actor {
        user: "operator".into(),
        grant: role.into(),
        front: "test",
        peer: [127, 0, 0, 1].into(),
    }
}

pub fn space(source: Source, alarms: Vec<Alarm>) -> AddressSpace {
    let mut space = AddressSpace::default();
    space.add(source).unwrap();
    space.set_alarms(alarms);
    space
}

/// For a condition its sub-condition, state and any quality but good; else the category.
pub fn brief(event: &Event) -> String {
    match &event.condition {
        Some(c) if c.quality == Quality::GOOD => format!("{} {}", &*c.sub_condition, c.state),
        Some(c) => format!("{} {} 0x{:02X}", &*c.sub_condition, c.state, c.quality.0),
        None => event.category_name.to_string(),
    }
}

pub struct Rig {
    pub engine: Arc<Engine>,
    pub device: Arc<Device>,
    pub subscriber: Subscriber,
    /// The latest condition event.
    pub last: Event,
}

impl Rig {
    pub async fn new(alarms: Vec<Alarm>) -> Self {
        let mut rig = Self::restored(Remembered::default(), alarms);
        assert_eq!(rig.after(50).await, ["Configuration"]);
        rig
    }

    /// Nothing has been read yet.
    pub fn restored(state: Remembered, alarms: Vec<Alarm>) -> Self {
        let (engine, device) = (Engine::start(AddressSpace::default(), ms(1000)), Device::at(0));
        let subscriber = Subscriber::new(engine.alarms());
        subscriber.set_open(true);
        engine.alarms().restore(state);
        engine.reconfigure(space(device.clone().source("P.A"), alarms), ms(1000));
        Self { engine, device, subscriber, last: Event::default() }
    }

    pub fn reload(&self, alarms: Vec<Alarm>) {
        self.engine.reconfigure(space(Device::at(0).source("P.A"), alarms), ms(1000));
    }

    pub fn events(&mut self) -> Vec<Arc<Event>> {
        let events = self.subscriber.take(usize::MAX);
        if let Some(last) = events.iter().rfind(|event| event.kind == kind::CONDITION) {
            self.last = Event::clone(last);
        }
        events
    }

    pub async fn after(&mut self, span: u64) -> Vec<String> {
        sleep(ms(span)).await;
        self.events().iter().map(|event| brief(event)).collect()
    }

    /// The events of one scan with this value.
    pub async fn at(&mut self, value: f64) -> Vec<String> {
        self.device.set(0, value);
        self.after(100).await
    }

    pub async fn acknowledge(&self, target: AckTarget) -> Hresult {
        self.engine.acknowledge(&actor(Role::Write), "Ann", "seen", &[target]).await.unwrap()[0]
    }

    pub async fn switch(&self, scope: Scope, name: &str, enabled: bool) {
        let (actor, names) = (actor(Role::Write), [name.into()]);
        let codes = self.engine.alarms().switch(&actor, scope, &names, enabled, false).await;
        assert_eq!(codes, Ok(vec![Hresult::S_OK]));
    }
}
