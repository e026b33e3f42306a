//! The AE objects on virtual time, with a sink that tests can slow down or cut off.
#![allow(clippy::unwrap_used)]

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::Mutex;
use tagwire_dcom::com::standard::{IConnectionPoint, IConnectionPointContainer, IUNKNOWN};
use tagwire_dcom::com::{Interface, Pointer};
use tagwire_dcom::{Error, Fate, Outcome, object, ok};
use tagwire_engine::alarm::{Alarm, Rule};
use tagwire_engine::*;
use tagwire_fronts::ae::Front;
use tagwire_model::*;
use tagwire_opc::ae::*;
use tokio::time::{Instant, sleep};

const ITEMS: usize = 5;

/// The first so many of its tags are true.
#[derive(Default)]
struct Device(Mutex<u32>);

#[async_trait]
impl Driver for Device {
    async fn read(&self, tags: &[TagIndex]) -> Vec<Sample> {
        let sample = |tag: &u32| Sample::good(Value::Bool(*tag < *self.0.lock()), Timestamp::now());
        tags.iter().map(sample).collect()
    }

    async fn write(&self, _: &[(TagIndex, Value)]) -> Vec<Hresult> {
        unreachable!("its tags are read only")
    }
}

struct Sink {
    start: Instant,
    /// For each callback the time in ms, `R` for a refresh, `L` for its end, and the items' numbers.
    heard: Mutex<Vec<String>>,
    delay: Mutex<u64>,
    failing: Mutex<Option<Fate>>,
}

object!(Sink: IOPCEventSink);

#[async_trait]
impl IOPCEventSink for Sink {
    async fn on_event(
        &self,
        _: u32,
        refresh: bool,
        last: bool,
        events: Vec<Notification>,
    ) -> Outcome<()> {
        let flags =
            [(refresh, "R"), (last, "L")].map(|(is, flag)| if is { flag } else { "" }).concat();
        let items: String = events.iter().map(|event| &event.source[2..]).collect();
        self.heard.lock().push(format!("{} {flags}[{items}]", self.start.elapsed().as_millis()));
        let delay = *self.delay.lock();
        if delay > 0 {
            pass(delay).await;
        }
        self.failing.lock().map_or(ok(()), |fate| Err(Error::from(Hresult::E_FAIL).with_fate(fate)))
    }
}

async fn pass(ms: u64) {
    sleep(Duration::from_millis(ms)).await;
}

struct Rig {
    device: Arc<Device>,
    sink: Arc<Sink>,
    server: Arc<dyn IOPCEventServer>,
    subscription: Arc<dyn IOPCEventSubscriptionMgt2>,
    cookie: u32,
}

impl Rig {
    /// The device is read every 100 ms, and the time is now 50.
    async fn new(buffer_time: u32, max_size: u32) -> Self {
        Self::with_message(buffer_time, max_size, None).await
    }

    async fn with_message(buffer_time: u32, max_size: u32, message: Option<Text>) -> Self {
        let (device, mut space) = (Arc::<Device>::default(), AddressSpace::default());
        let info = Arc::new(ItemInfo::new(VarType::BOOL, Access::Read));
        let tag = |n| Tag {
            name: format!("{n}"),
            index: n as u32,
            shown: Shown::ById,
            info: info.clone(),
        };
        let (tags, driver) = ((0..ITEMS).map(tag).collect(), device.clone());
        space.add(Source { name: "D".into(), prefix: "D".into(), tags, driver }).unwrap();
        let alarm = |n| Alarm {
            rate: Rate::at_least(100),
            message: message.clone(),
            ..Alarm::new(format!("D.{n}").into(), Rule::Equals(Value::Bool(true)))
        };
        space.set_alarms((0..ITEMS).map(alarm).collect());
        let front = Front::new(Engine::start(space, DEFAULT_JOB_TIMEOUT));
        let actor = Actor {
            user: "u".into(),
            grant: Role::Read.into(),
            front: "test",
            peer: [127, 0, 0, 1].into(),
        };
        let server = Pointer::local(front.connect(actor), IUNKNOWN).unwrap();
        let server = server.query::<dyn IOPCEventServer>().await.unwrap();
        let (object, ..) =
            server.subscribe(true, buffer_time, max_size, 0, IUNKNOWN).await.unwrap().out;
        let sink = Arc::new(Sink {
            start: Instant::now(),
            heard: Mutex::default(),
            delay: 0.into(),
            failing: None.into(),
        });
        let points = object.query::<dyn IConnectionPointContainer>().await.unwrap();
        let point = points.find_connection_point(<dyn IOPCEventSink>::IID).await.unwrap().out;
        let point = point.query::<dyn IConnectionPoint>().await.unwrap();
        let cookie =
            point.advise(Pointer::local(sink.clone(), IUNKNOWN).unwrap()).await.unwrap().out;
        pass(50).await;
        Self { device, sink, server, subscription: object.query().await.unwrap(), cookie }
    }

    /// Has so many alarms active, and lets time pass.
    async fn raise(&self, count: u32, ms: u64) {
        *self.device.0.lock() = count;
        pass(ms).await;
    }

    fn heard(&self) -> String {
        std::mem::take(&mut *self.sink.heard.lock()).join(", ")
    }
}

#[tokio::test(start_paused = true)]
async fn the_buffer_time_is_the_least_gap_unless_a_callback_is_full() {
    let rig = Rig::new(1000, 3).await;
    rig.raise(1, 100).await;
    rig.raise(2, 100).await;
    rig.raise(5, 5000).await;
    assert_eq!(rig.heard(), "100 [0], 300 [123], 1300 [4]");
}

#[tokio::test(start_paused = true)]
async fn keep_alives_fill_the_silence_of_an_active_subscription() {
    let rig = Rig::new(0, 0).await;
    rig.subscription.set_keep_alive(1000).await.unwrap();
    rig.raise(0, 1500).await;
    rig.raise(1, 1500).await;
    assert_eq!(rig.heard(), "1050 [], 1600 [0], 2600 []");
    rig.subscription.set_state(Some(false), None, None, 0).await.unwrap();
    rig.raise(2, 5000).await;
    rig.subscription.set_state(Some(true), None, None, 0).await.unwrap();
    pass(1100).await;
    assert_eq!(rig.heard(), "9050 []");
}

#[tokio::test(start_paused = true)]
async fn a_refresh_is_busy_until_its_end_and_can_be_cut_short() {
    let rig = Rig::new(0, 2).await;
    let (subscription, cookie) = (&rig.subscription, rig.cookie);
    let code = |outcome: Outcome<()>| outcome.unwrap_err().code;
    assert_eq!(code(subscription.refresh(cookie + 1).await), Hresult::E_INVALIDARG);
    assert_eq!(code(subscription.cancel_refresh(cookie).await), Hresult::E_FAIL);
    subscription.refresh(cookie).await.unwrap();
    subscription.set_state(Some(false), None, None, 0).await.unwrap();
    rig.raise(5, 100).await;
    *rig.sink.delay.lock() = 10;
    subscription.refresh(cookie).await.unwrap();
    pass(50).await;
    assert_eq!(rig.heard(), "50 RL[], 150 R[01], 160 R[23], 170 RL[4]");

    subscription.refresh(cookie).await.unwrap();
    pass(5).await;
    assert_eq!(code(subscription.refresh(cookie).await), Hresult::OPC_E_BUSY);
    let filter = subscription.set_filter(7, Vec::new(), 1, 1000, Vec::new(), Vec::new());
    assert_eq!(code(filter.await), Hresult::OPC_E_BUSY);
    subscription.cancel_refresh(cookie).await.unwrap();
    pass(50).await;
    assert_eq!(rig.heard(), "200 R[01], 210 RL[]");
}

#[tokio::test(start_paused = true)]
async fn events_that_may_not_have_arrived_are_sent_again_in_order() {
    let rig = Rig::new(0, 0).await;
    *rig.sink.failing.lock() = Some(Fate::Unknown);
    rig.raise(1, 100).await;
    rig.raise(3, 400).await;
    *rig.sink.failing.lock() = Some(Fate::Answered);
    pass(60_000).await;
    assert_eq!(rig.heard(), "100 [0], 350 [0], 850 [0], 850 [12]");
}

#[tokio::test(start_paused = true)]
async fn a_released_subscription_frees_its_sink_and_its_place() {
    let Rig { server, subscription, sink, .. } = Rig::new(0, 0).await;
    let mut others = Vec::new();
    while let Ok(other) = server.subscribe(true, 0, 0, 0, IUNKNOWN).await {
        others.push(other);
    }
    assert_eq!(others.len(), 99);
    drop(subscription);
    pass(1).await;
    assert_eq!(Arc::strong_count(&sink), 1);
    assert!(server.subscribe(true, 0, 0, 0, IUNKNOWN).await.is_ok());
}

#[tokio::test(start_paused = true)]
async fn a_callback_that_would_be_too_large_is_split() {
    let rig = Rig::with_message(0, 0, Some("x".repeat(2 << 20).into())).await;
    rig.raise(5, 100).await;
    rig.subscription.refresh(rig.cookie).await.unwrap();
    pass(1).await;
    assert_eq!(rig.heard(), "100 [01], 100 [23], 100 [4], 150 R[01], 150 R[23], 150 RL[4]");
}
