use std::sync::Arc;

use tagwire_engine::{Actor, WriteJob};
use tagwire_model::{Hresult, Quality, Role, Value};
use tokio::time::{Instant, sleep};

use crate::device::*;

fn write(plant: &Plant, role: Role, entries: &[(&str, Value)]) -> WriteJob {
    let actor = Arc::new(Actor {
        user: "operator".into(),
        grant: role.into(),
        front: "test",
        peer: [127, 0, 0, 1].into(),
    });
    plant
        .engine
        .write(&actor, entries.iter().map(|(id, value)| (plant.item(id), value.clone())).collect())
}

#[tokio::test(start_paused = true)]
async fn a_read_splits_over_sources_and_times_out_for_the_silent_one() {
    let plant = plant();
    *plant.a.delay.lock() = NEVER;
    *plant.b.delay.lock() = ms(30_000);
    let start = Instant::now();
    let samples =
        plant.engine.read(&["B.Raw", "A.Level", "Nope", "B.Level"].map(|id| plant.item(id))).await;
    assert_eq!(start.elapsed(), ms(40_000));
    assert_eq!(
        samples
            .into_iter()
            .map(|sample| (sample.value, sample.quality, sample.error))
            .collect::<Vec<_>>(),
        [
            (Value::R8(0.0), Quality::GOOD, Hresult::S_OK),
            (Value::R8(0.0), Quality::COMM_FAILURE, Hresult::S_OK),
            (Value::Empty, Quality::BAD, Hresult::OPC_E_UNKNOWNITEMID),
            (Value::R8(45.0), Quality::GOOD, Hresult::S_OK),
        ]
    );
    assert_eq!(plant.b.reads.lock().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn writes_are_checked_converted_and_kept_in_order() {
    let plant = plant();
    *plant.a.delay.lock() = ms(10);
    let entries = [
        ("A.Raw", Value::I2(1)),
        ("A.Raw", "x".into()),
        ("A.Level._HighEU", Value::I2(1)),
        ("A.Raw", "2".into()),
    ];
    let (first, second) = (
        write(&plant, Role::Write, &entries),
        write(&plant, Role::Admin, &[("A.Raw", Value::R4(3.0))]),
    );
    assert_eq!(second.finish().await, [Hresult::S_OK]);
    assert_eq!(
        first.finish().await,
        [Hresult::S_OK, Hresult::DISP_E_TYPEMISMATCH, Hresult::OPC_E_BADRIGHTS, Hresult::S_OK]
    );
    assert_eq!(write(&plant, Role::Read, &entries[..1]).finish().await, [Hresult::E_ACCESSDENIED]);
    assert_eq!(*plant.a.writes.lock(), [1.0, 2.0, 3.0].map(Value::R8));
}

#[tokio::test(start_paused = true)]
async fn a_write_that_timed_out_is_never_sent_again_or_late() {
    let plant = plant();
    *plant.a.delay.lock() = NEVER;
    let start = Instant::now();
    let stuck = write(&plant, Role::Write, &[("A.Raw", Value::R8(1.0)), ("B.Raw", Value::R8(1.0))]);
    let behind = write(&plant, Role::Write, &[("A.Raw", Value::R8(2.0))]);
    assert_eq!(stuck.finish().await, [Hresult::TAGWIRE_E_OUTCOME_UNKNOWN, Hresult::S_OK]);
    assert_eq!(behind.finish().await, [Hresult::TAGWIRE_E_NOT_WRITTEN]);
    assert_eq!(start.elapsed(), ms(40_000));
    *plant.a.delay.lock() = ms(0);
    sleep(ms(600_000)).await;
    assert_eq!(*plant.a.writes.lock(), [Value::R8(1.0)]);
}

#[tokio::test(start_paused = true)]
async fn only_a_write_that_has_not_started_can_be_called_off() {
    let plant = plant();
    *plant.a.delay.lock() = ms(1000);
    let [started, queued] =
        [1.0, 2.0].map(|value| write(&plant, Role::Write, &[("A.Raw", Value::R8(value))]));
    sleep(ms(1)).await;
    assert!(!started.ticket().cancel());
    assert!(queued.ticket().cancel());
    assert_eq!(queued.finish().await, [Hresult::TAGWIRE_E_NOT_WRITTEN]);
    assert_eq!(*plant.a.writes.lock(), [Value::R8(1.0)]);
}

#[tokio::test(start_paused = true)]
async fn a_full_queue_refuses_at_once() {
    let plant = plant();
    let jobs: Vec<WriteJob> =
        (0..10_001).map(|_| write(&plant, Role::Write, &[("A.Raw", Value::R8(1.0))])).collect();
    assert_eq!(jobs[9_999].admission(), [Hresult::S_OK]);
    assert_eq!(jobs[10_000].admission(), [Hresult::TAGWIRE_E_NOT_WRITTEN]);
}
