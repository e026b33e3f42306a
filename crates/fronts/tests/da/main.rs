//! The DA objects on virtual time: what a slow device or a failing sink does to callbacks.
//! The rules themselves are tested over the wire, with other people's clients.

mod rig;

use rig::{Rig, ms};
use tagwire_dcom::Fate;
use tagwire_model::{Hresult, Quality, Value};
use tagwire_opc::da::DataSource;
use tokio::time::{Instant, sleep};

#[tokio::test(start_paused = true)]
async fn failed_changes_are_sent_again_with_growing_capped_pauses() {
    let mut rig = Rig::new().await;
    rig.sink.lock().failing = Some(Fate::Unknown);
    rig.device.lock().value = 1.0;
    let mut times = Vec::new();
    for _ in 0..8 {
        assert_eq!(rig.next().await, "change 0 [1.0] good");
        times.push(Instant::now());
    }
    let gaps: Vec<_> = times.windows(2).map(|pair| (pair[1] - pair[0]).as_millis()).collect();
    assert_eq!(gaps, [250, 500, 1000, 2000, 4000, 5000, 5000]);
    rig.sink.lock().failing = None;
    assert_eq!([rig.next().await, rig.next().await], ["change 0 [1.0] good", "silence"]);
}

#[tokio::test(start_paused = true)]
async fn a_completion_that_may_have_arrived_is_not_repeated_nor_is_its_write() {
    let mut rig = Rig::new().await;
    rig.sink.lock().failing = Some(Fate::Unknown);
    rig.later.write(vec![rig.item], vec![Value::R8(0.0)], 7).await.unwrap();
    assert_eq!([rig.next().await, rig.next().await], ["write 7 [0x00000000 S_OK]", "silence"]);
    assert_eq!(rig.device.lock().writes, 1);
}

#[tokio::test(start_paused = true)]
async fn a_slow_sink_gets_the_latest_value_and_no_backlog() {
    let mut rig = Rig::new().await;
    rig.sink.lock().delay = ms(10_000);
    for value in 1..=20 {
        rig.device.lock().value = value.into();
        sleep(ms(250)).await;
    }
    let heard = [rig.next().await, rig.next().await, rig.next().await];
    assert_eq!(heard, ["change 0 [1.0] good", "change 0 [20.0] good", "silence"]);
}

#[tokio::test(start_paused = true)]
async fn a_refresh_behind_a_slow_callback_is_not_stale() {
    let mut rig = Rig::new().await;
    rig.sink.lock().delay = ms(10_000);
    rig.device.lock().value = 1.0;
    assert_eq!(rig.next().await, "change 0 [1.0] good");
    rig.later.refresh(DataSource::DEVICE, 9).await.unwrap();
    sleep(ms(1000)).await;
    rig.device.lock().value = 2.0;
    let heard = [rig.next().await, rig.next().await];
    assert!(heard.contains(&"change 9 [2.0] good".into()), "{heard:?}");
}

#[tokio::test(start_paused = true)]
async fn a_silent_device_turns_bad_and_ends_every_transaction() {
    let mut rig = Rig::new().await;
    rig.device.lock().delay = ms(u32::MAX.into());
    let start = Instant::now();
    rig.later.read(vec![rig.item], 1).await.unwrap();
    rig.later.write(vec![rig.item], vec![Value::R8(5.0)], 2).await.unwrap();
    let mut heard = [rig.next().await, rig.next().await, rig.next().await];
    heard.sort();
    assert_eq!(
        heard,
        [
            "change 0 [0.0] bad",
            "read 1 [0.0] bad",
            "write 2 [0xC0048001 TAGWIRE_E_OUTCOME_UNKNOWN]"
        ]
    );
    assert_eq!((start.elapsed().as_secs(), rig.device.lock().writes), (40, 1));
    let cached = rig.now.read(DataSource::CACHE, vec![rig.item]).await.unwrap().out.0.unwrap();
    assert_eq!(cached[0].quality, Quality::COMM_FAILURE);
}

#[tokio::test(start_paused = true)]
async fn only_a_write_that_has_not_started_can_be_cancelled() {
    let mut rig = Rig::new().await;
    rig.device.lock().delay = ms(1000);
    let write =
        async |id| rig.later.write(vec![rig.item], vec![Value::R8(0.0)], id).await.unwrap().out.0;
    let (started, queued) = (write(1).await, write(2).await);
    sleep(ms(10)).await;
    assert_eq!(rig.later.cancel(started).await.unwrap_err().code, Hresult::E_FAIL);
    rig.later.cancel(queued).await.unwrap();
    assert_eq!(rig.later.cancel(queued).await.unwrap_err().code, Hresult::E_FAIL);
    let heard = [rig.next().await, rig.next().await, rig.next().await];
    assert_eq!(heard, ["cancel 2", "write 1 [0x00000000 S_OK]", "silence"]);
    assert_eq!(rig.device.lock().writes, 1);
}

#[tokio::test(start_paused = true)]
async fn transactions_that_wait_for_a_hanging_sink_are_bounded() {
    let mut rig = Rig::new().await;
    rig.sink.lock().delay = ms(1000);
    rig.device.lock().value = 1.0;
    rig.next().await;
    for id in 0..10_000 {
        rig.later.read(vec![rig.item], id).await.unwrap();
    }
    let refused = rig.later.write(vec![rig.item], vec![Value::R8(5.0)], 0).await.unwrap_err();
    assert_eq!(refused.code, Hresult::CONNECT_E_ADVISELIMIT);
    rig.next().await;
    assert_eq!(rig.device.lock().writes, 0);
    rig.later.read(vec![rig.item], 0).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_client_that_vanishes_leaves_nothing_behind() {
    let rig = Rig::new().await;
    let (engine, sink) = (rig.engine.clone(), std::sync::Arc::downgrade(&rig.sink));
    assert_eq!(engine.shelved(), 1);
    drop(rig);
    sleep(ms(1)).await;
    assert_eq!((engine.shelved(), sink.strong_count()), (0, 0));
}

#[tokio::test(start_paused = true)]
async fn a_stop_waits_for_clients_to_leave_but_not_for_long() {
    for (sink_delay, leaves_after, expected) in
        [(0, 300, 300), (0, 60_000, 2000), (60_000, 60_000, 5000)]
    {
        let mut rig = Rig::new().await;
        rig.sink.lock().delay = ms(sink_delay);
        let (front, start) = (rig.front.clone(), Instant::now());
        let client = tokio::spawn(async move {
            assert_eq!(rig.next().await, "shutdown for a test");
            sleep(ms(leaves_after)).await;
            drop(rig);
        });
        front.announce_shutdown("for a test").await;
        assert_eq!(start.elapsed(), ms(expected));
        client.await.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn a_completion_that_was_turned_away_is_repeated_but_not_its_write() {
    let mut rig = Rig::new().await;
    rig.sink.lock().failing = Some(Fate::NotRun);
    rig.later.write(vec![rig.item], vec![Value::R8(0.0)], 7).await.unwrap();
    assert_eq!([rig.next().await, rig.next().await], ["write 7 [0x00000000 S_OK]"; 2]);
    rig.sink.lock().failing = None;
    assert_eq!([rig.next().await, rig.next().await], ["write 7 [0x00000000 S_OK]", "silence"]);
    assert_eq!(rig.device.lock().writes, 1);
}

#[tokio::test(start_paused = true)]
async fn a_sink_that_answers_with_a_failure_has_had_the_data() {
    let mut rig = Rig::new().await;
    rig.sink.lock().failing = Some(Fate::Answered);
    rig.device.lock().value = 1.0;
    assert_eq!([rig.next().await, rig.next().await], ["change 0 [1.0] good", "silence"]);
}

#[tokio::test(start_paused = true)]
async fn a_callback_that_never_ends_is_dropped_with_its_client() {
    let mut rig = Rig::new().await;
    rig.sink.lock().delay = ms(u32::MAX.into());
    rig.device.lock().value = 1.0;
    rig.next().await;
    let sink = std::sync::Arc::downgrade(&rig.sink);
    drop(rig);
    sleep(ms(10_001)).await;
    assert_eq!(sink.strong_count(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_completion_that_is_never_taken_does_not_hold_back_changes_for_ever() {
    let mut rig = Rig::new().await;
    rig.sink.lock().failing = Some(Fate::NotRun);
    rig.later.read(vec![rig.item], 7).await.unwrap();
    for _ in 0..20 {
        assert_eq!(rig.next().await, "read 7 [0.0] good");
    }
    rig.device.lock().value = 1.0;
    assert_eq!(rig.next().await, "change 0 [1.0] good");
}

#[tokio::test(start_paused = true)]
async fn any_callback_puts_the_next_keep_alive_off_by_a_whole_period() {
    let mut rig = Rig::new().await;
    rig.settings.set_keep_alive(1000).await.unwrap();
    let began = Instant::now();
    assert_eq!((&*rig.next().await, began.elapsed()), ("change 0 [] good", ms(1000)));
    sleep(ms(600)).await;
    rig.later.read(vec![rig.item], 7).await.unwrap();
    assert_eq!(rig.next().await, "read 7 [0.0] good");
    assert_eq!((&*rig.next().await, began.elapsed()), ("change 0 [] good", ms(2600)));
    rig.later.set_enabled(false).await.unwrap();
    assert_eq!(rig.next().await, "silence");
}

#[tokio::test(start_paused = true)]
async fn a_keep_alive_never_stands_in_for_changes_that_were_lost() {
    let mut rig = Rig::new().await;
    rig.settings.set_state(Some(10_000), None, None, None, None, None).await.unwrap();
    rig.sink.lock().failing = Some(Fate::Unknown);
    rig.device.lock().value = 1.0;
    assert_eq!(rig.next().await, "change 0 [1.0] good");
    rig.sink.lock().failing = None;
    rig.settings.set_keep_alive(100).await.unwrap();
    assert_eq!([rig.next().await, rig.next().await], ["change 0 [1.0] good", "change 0 [] good"]);
}
