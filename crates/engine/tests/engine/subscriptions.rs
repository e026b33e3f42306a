use tagwire_engine::Rate;
use tagwire_model::{Hresult, Quality, Value, VarType};
use tokio::time::{Instant, sleep};

use crate::device::*;

#[tokio::test(start_paused = true)]
async fn deadband_of_ten_percent_over_40_to_70() {
    let plant = plant();
    let mut client = plant.subscribe(1000, &["A.Level"]);
    client.subscription.set_deadband(10.0);
    assert_eq!(client.next().await, [good(0, 45.0)]);
    // Measured from the value last sent, and strictly greater.
    for (value, reported) in [
        (47.0, false),
        (48.0, false),
        (50.0, true),
        (41.0, true),
        (43.0, false),
        (44.5, true),
        (46.0, false),
    ] {
        plant.a.set(0, value);
        assert_eq!(
            client.next().await,
            Vec::from_iter(reported.then(|| good(0, value))),
            "{value}"
        );
        assert_eq!(client.subscription.cached(&client.handles)[0].value, Value::R8(value));
    }
    client.subscription.set_deadband(0.0);
    assert_eq!(client.next().await, [good(0, 46.0)]);
}

#[tokio::test(start_paused = true)]
async fn deadband_spares_items_with_no_range_and_looks_at_every_element() {
    let plant = plant();
    let profile =
        |values: &[f64]| Value::list(VarType::R8, values.iter().copied().map(Value::R8).collect());
    let mut client = plant.subscribe(100, &["A.Raw", "A.Profile"]);
    client.subscription.set_deadband(10.0);
    client.next().await;
    plant.a.set(1, 0.001);
    assert_eq!(client.next().await, [good(0, 0.001)]);
    for (values, reported) in
        [(&[1.0, 1.0][..], true), (&[3.0, 3.0], false), (&[1.0, 5.0], true), (&[1.0], true)]
    {
        plant.a.values.lock()[2] = profile(values);
        assert_eq!(client.next().await.len(), usize::from(reported), "{values:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_client_gets_the_latest_value_at_its_own_rate() {
    let plant = plant();
    let _fast = plant.subscribe(10, &["A.Raw"]);
    let mut client = plant.subscribe(1000, &["A.Raw"]);
    client.next().await;
    let first = Instant::now();
    for value in 1..=5 {
        plant.a.set(1, value.into());
        sleep(ms(100)).await;
    }
    assert_eq!(client.next().await, [good(0, 5.0)]);
    assert_eq!(first.elapsed(), ms(1000));
    assert_eq!(client.next().await, [], "a new timestamp alone is no change");
}

#[tokio::test(start_paused = true)]
async fn the_first_report_waits_for_a_prompt_source_but_not_for_a_dead_one() {
    let plant = plant();
    *plant.a.delay.lock() = ms(100);
    *plant.b.delay.lock() = NEVER;
    let start = Instant::now();
    let report = plant.subscribe(1000, &["A.Level", "B.Level"]).next().await;
    assert_eq!(report, [good(0, 45.0), (1, Value::R8(0.0), Quality::WAITING)]);
    assert_eq!(start.elapsed(), ms(250));
}

#[tokio::test(start_paused = true)]
async fn nan_is_bad_and_reported_once() {
    let plant = plant();
    plant.a.set(1, f64::NAN);
    let mut client = plant.subscribe(100, &["A.Raw"]);
    assert!(matches!(client.next().await[..], [(0, Value::R8(x), Quality::BAD)] if x.is_nan()));
    assert_eq!(client.next().await, []);
}

#[tokio::test(start_paused = true)]
async fn activation_and_a_new_type_count_as_changes() {
    let plant = plant();
    let mut client = plant.subscribe(100, &["A.Level"]);
    client.next().await;
    client.subscription.set_members_active(&client.handles, false);
    assert_eq!(client.subscription.cached(&client.handles)[0].quality, Quality::OUT_OF_SERVICE);
    assert_eq!(client.next().await, []);
    client.subscription.set_members_active(&client.handles, true);
    assert_eq!(client.next().await, [good(0, 45.0)]);
    assert_eq!(
        client.subscription.set_types(&client.handles, &[VarType::R8.array()]),
        [Hresult::OPC_E_BADTYPE]
    );
    client.subscription.set_types(&client.handles, &[VarType::BSTR]);
    assert_eq!(client.next().await, [(0, "45".into(), Quality::GOOD)]);
}

#[tokio::test(start_paused = true)]
async fn a_stale_or_foreign_handle_reaches_nothing() {
    let plant = plant();
    let (mut client, other) =
        (plant.subscribe(100, &["A.Level"]), plant.subscribe(100, &["A.Raw"]));
    let member = client.subscription.member(client.handles[0]).cloned();
    client.subscription.remove(&client.handles);
    client.subscription.add(vec![member]);
    let handles = [client.handles[0], other.handles[0], 0];
    assert_eq!(client.subscription.remove(&handles), [Hresult::OPC_E_INVALIDHANDLE; 3]);
}

#[test]
fn rates_round_up() {
    assert_eq!(
        [0, 1, 10, 101, u32::MAX].map(|ms| Rate::at_least(ms).ms()),
        [10, 10, 10, 110, 4_294_967_290]
    );
}

#[tokio::test(start_paused = true)]
async fn what_is_too_much_for_one_answer_comes_in_the_next() {
    let plant = plant();
    plant.a.values.lock()[1] = "x".repeat(20 << 20).as_str().into();
    let mut client = plant.subscribe(100, &["A.Raw"; 3]);
    assert_eq!(
        [client.next().await.len(), client.next().await.len(), client.next().await.len()],
        [2, 1, 0]
    );
    let codes: Vec<_> = client
        .subscription
        .cached(&client.handles)
        .iter()
        .map(|sample| sample.error.failed())
        .collect();
    assert_eq!(codes, [false, false, true]);
}
