//! The state machine of a condition, held against its table under any order of steps.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tagwire_engine::alarm::*;
use tagwire_model::Hresult;
use tagwire_model::event::{AckTarget, Event, change};
use tokio::time::sleep;

use crate::alarm_rig::*;
use crate::device::ms;

const DISABLED: u16 = 4;

#[derive(Clone, Copy)]
enum Cause {
    Activates,
    Moves,
    Returns,
    Ack,
    Disable,
    Enable,
}

/// For each state, the next one after each cause; 0 where there is no step, and so no event.
const TABLE: [(u16, [u16; 6]); 5] = [
    (5, [3, 0, 0, 0, DISABLED, 0]),
    (3, [0, 3, 1, 7, DISABLED, 0]),
    (7, [0, 3, 5, 0, DISABLED, 0]),
    (1, [3, 0, 0, 5, DISABLED, 0]),
    (DISABLED, [0, 0, 0, 0, 0, 5]),
];
/// The bit of the change mask that each cause must set.
const MASKS: [u16; 6] = [
    change::ACTIVE,
    change::SUB_CONDITION,
    change::ACTIVE,
    change::ACK,
    change::ENABLE,
    change::ENABLE,
];
/// Values, with the sub-condition that each is in.
const ZONES: [(f64, &str); 5] =
    [(50.0, ""), (65.0, ""), (66.0, "HI"), (69.0, "HI_HI"), (41.0, "LO")];

#[derive(Clone, Copy, Debug)]
enum Step {
    Value(usize),
    Ack,
    StaleAck,
    Switch(bool),
    Reload,
}

struct Model {
    state: u16,
    zone: &'static str,
    ack_required: bool,
    /// The state and the mask of each event that is due.
    due: Vec<(u16, u16)>,
}

impl Model {
    fn apply(&mut self, cause: Cause) -> bool {
        let next = TABLE.iter().find(|(state, _)| *state == self.state).unwrap().1[cause as usize];
        if next != 0 {
            self.state = if self.ack_required { next } else { next | 4 };
            self.due.push((self.state, MASKS[cause as usize]));
        }
        next != 0
    }

    fn enter(&mut self, zone: &'static str) {
        match (std::mem::replace(&mut self.zone, zone), zone) {
            (old, new) if old == new => false,
            ("", _) => self.apply(Cause::Activates),
            (_, "") => self.apply(Cause::Returns),
            _ => self.apply(Cause::Moves),
        };
    }
}

async fn follow(steps: Vec<Step>, ack_required: bool) {
    let alarm = Alarm { ack_required, ..levels() };
    let mut rig = Rig::new(vec![alarm.clone()]).await;
    let mut model = Model { state: 5, zone: "", ack_required, due: Vec::new() };
    let mut latest =
        AckTarget { source: ITEM.into(), condition: "LEVEL".into(), ..AckTarget::default() };
    let mut earlier = None;
    for step in steps {
        let refusal = (model.state == DISABLED).then_some(Hresult::E_FAIL);
        match step {
            Step::Value(zone) => {
                rig.device.set(0, ZONES[zone].0);
                model.enter(ZONES[zone].1);
            }
            Step::Ack => {
                let code = if model.apply(Cause::Ack) {
                    Hresult::S_OK
                } else {
                    Hresult::OPC_S_ALREADYACKED
                };
                assert_eq!(rig.acknowledge(latest.clone()).await, refusal.unwrap_or(code));
            }
            Step::StaleAck => {
                let Some(earlier) = earlier.clone() else { continue };
                assert_eq!(
                    rig.acknowledge(earlier).await,
                    refusal.unwrap_or(Hresult::OPC_E_INVALIDTIME)
                );
            }
            Step::Switch(enabled) => {
                rig.switch(Scope::Source, ITEM, enabled).await;
                if model.apply(if enabled { Cause::Enable } else { Cause::Disable }) && enabled {
                    let zone = std::mem::take(&mut model.zone);
                    model.enter(zone);
                }
            }
            Step::Reload => rig.reload(vec![alarm.clone()]),
        }
        sleep(ms(100)).await;
        let events: Vec<_> =
            rig.events().into_iter().filter(|event| event.condition.is_some()).collect();
        assert_eq!(events.len(), model.due.len(), "{events:?}");
        for (event, (state, mask)) in events.iter().zip(model.due.drain(..)) {
            let (condition, target) =
                (event.condition.as_ref().unwrap(), event.ack_target().unwrap());
            assert_eq!((condition.state, condition.changes & mask), (state, mask));
            assert_eq!(condition.ack_required, state & 4 == 0);
            let is_entry = state & 2 != 0 && mask != change::ACK;
            assert_eq!((target.cookie != latest.cookie, target != latest), (is_entry, is_entry));
            if is_entry {
                assert_eq!(
                    (&*condition.sub_condition, condition.active_time),
                    (model.zone, event.time)
                );
                earlier = Some(std::mem::replace(&mut latest, target));
            }
        }
        assert_eq!(rig.engine.alarms().condition(ITEM, "LEVEL").unwrap().0.state, model.state);
        let refreshed: Vec<_> = rig.subscriber.standing().iter().map(Event::ack_target).collect();
        let is_standing = [1, 3, 7].contains(&model.state);
        assert_eq!(refreshed, Vec::from_iter(is_standing.then(|| Some(latest.clone()))));
    }
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        6 => (0..ZONES.len()).prop_map(Step::Value),
        3 => Just(Step::Ack),
        1 => Just(Step::StaleAck),
        2 => prop::bool::weighted(0.6).prop_map(Step::Switch),
        1 => Just(Step::Reload),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 300, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn every_step_is_that_of_the_table(steps in prop::collection::vec(step(), 1..40), ack_required in prop::bool::weighted(0.8)) {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
        runtime.unwrap().block_on(follow(steps, ack_required));
    }
}
