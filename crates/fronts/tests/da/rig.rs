//! One client with one subscribed item, between a device and a sink that tests can slow down.
#![allow(clippy::unwrap_used)]

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::Mutex;
use tagwire_dcom::com::standard::{IConnectionPoint, IConnectionPointContainer, IUNKNOWN};
use tagwire_dcom::com::{Interface, Pointer};
use tagwire_dcom::{Error, Fate, Outcome, object, ok};
use tagwire_engine::*;
use tagwire_fronts::da::{Front, Limits};
use tagwire_model::*;
use tagwire_opc::common::IOPCShutdown;
use tagwire_opc::da::*;
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

pub fn ms(ms: u64) -> Duration {
    Duration::from_millis(ms)
}

async fn pause(delay: Duration) {
    if !delay.is_zero() {
        sleep(delay).await;
    }
}

#[derive(Default)]
pub struct DeviceState {
    pub value: f64,
    pub delay: Duration,
    pub writes: usize,
}

struct Device(Arc<Mutex<DeviceState>>);

#[async_trait]
impl Driver for Device {
    async fn read(&self, tags: &[TagIndex]) -> Vec<Sample> {
        let delay = self.0.lock().delay;
        pause(delay).await;
        vec![Sample::good(Value::R8(self.0.lock().value), Timestamp::now()); tags.len()]
    }

    async fn write(&self, writes: &[(TagIndex, Value)]) -> Vec<Hresult> {
        self.0.lock().writes += writes.len();
        let delay = self.0.lock().delay;
        pause(delay).await;
        vec![Hresult::S_OK; writes.len()]
    }
}

#[derive(Clone, Copy, Default)]
pub struct SinkState {
    pub delay: Duration,
    pub failing: Option<Fate>,
}

struct Sink(Arc<Mutex<SinkState>>, mpsc::UnboundedSender<String>);

object!(Sink: IOPCDataCallback, IOPCShutdown);

impl Sink {
    async fn hear(&self, what: String) -> Outcome<()> {
        let SinkState { delay, failing } = *self.0.lock();
        self.1.send(what).unwrap();
        pause(delay).await;
        failing.map_or(ok(()), |fate| Err(Error::from(Hresult::E_FAIL).with_fate(fate)))
    }

    async fn values(
        &self,
        what: &str,
        id: u32,
        quality: Hresult,
        values: Vec<Value>,
    ) -> Outcome<()> {
        let quality = if quality == Hresult::S_OK { "good" } else { "bad" };
        self.hear(format!("{what} {id} {} {quality}", Value::list(VarType::R8, values))).await
    }
}

#[async_trait]
impl IOPCDataCallback for Sink {
    async fn on_data_change(
        &self,
        id: u32,
        _: u32,
        quality: Hresult,
        _: Hresult,
        _: Vec<u32>,
        values: Vec<Value>,
        _: Vec<Quality>,
        _: Vec<Timestamp>,
        _: Vec<Hresult>,
    ) -> Outcome<()> {
        self.values("change", id, quality, values).await
    }

    async fn on_read_complete(
        &self,
        id: u32,
        _: u32,
        quality: Hresult,
        _: Hresult,
        _: Vec<u32>,
        values: Vec<Value>,
        _: Vec<Quality>,
        _: Vec<Timestamp>,
        _: Vec<Hresult>,
    ) -> Outcome<()> {
        self.values("read", id, quality, values).await
    }

    async fn on_write_complete(
        &self,
        id: u32,
        _: u32,
        _: Hresult,
        _: Vec<u32>,
        codes: Vec<Hresult>,
    ) -> Outcome<()> {
        self.hear(format!("write {id} {codes:?}")).await
    }

    async fn on_cancel_complete(&self, id: u32, _: u32) -> Outcome<()> {
        self.hear(format!("cancel {id}")).await
    }
}

#[async_trait]
impl IOPCShutdown for Sink {
    async fn shutdown_request(&self, reason: String) -> Outcome<()> {
        self.hear(format!("shutdown {reason}")).await
    }
}

pub struct Rig {
    pub engine: Arc<Engine>,
    pub front: Arc<Front>,
    pub device: Arc<Mutex<DeviceState>>,
    pub sink: Arc<Mutex<SinkState>>,
    pub now: Arc<dyn IOPCSyncIO>,
    pub later: Arc<dyn IOPCAsyncIO2>,
    pub settings: Arc<dyn IOPCGroupStateMgt2>,
    pub item: u32,
    heard: mpsc::UnboundedReceiver<String>,
    _server: Pointer,
}

async fn advise<I: Interface + ?Sized>(owner: &Pointer, sink: &Pointer) {
    let points = owner.query::<dyn IConnectionPointContainer>().await.unwrap();
    let point = points.find_connection_point(I::IID).await.unwrap().out;
    point.query::<dyn IConnectionPoint>().await.unwrap().advise(sink.clone()).await.unwrap();
}

impl Rig {
    /// The group has a rate of 100 ms, and its first callback has been taken.
    pub async fn new() -> Self {
        let (device, sink) = (Arc::default(), Arc::default());
        let info = Arc::new(ItemInfo::new(VarType::R8, Access::ReadWrite));
        let tags = vec![Tag { name: "X".into(), index: 0, shown: Shown::ById, info }];
        let mut space = AddressSpace::default();
        let driver = Arc::new(Device(Arc::clone(&device)));
        space.add(Source { name: "D".into(), prefix: "D".into(), tags, driver }).unwrap();
        let engine = Engine::start(space, DEFAULT_JOB_TIMEOUT);
        let front = Front::new(engine.clone(), Limits::default(), Default::default());
        let actor = Actor {
            user: "u".into(),
            grant: Role::Write.into(),
            front: "test",
            peer: Ipv4Addr::LOCALHOST.into(),
        };
        let server = Pointer::local(front.connect(actor), IUNKNOWN).unwrap();

        let groups = server.query::<dyn IOPCServer>().await.unwrap();
        let (.., group) =
            groups.add_group("G".into(), true, 100, 0, None, None, 0, IUNKNOWN).await.unwrap().out;
        let definition = ItemDefinition { id: "D.X".into(), active: true, ..Default::default() };
        let added =
            group.query::<dyn IOPCItemMgt>().await.unwrap().add_items(vec![definition]).await;
        let (sender, heard) = mpsc::unbounded_channel();
        let pointer = Pointer::local(Arc::new(Sink(Arc::clone(&sink), sender)), IUNKNOWN).unwrap();
        advise::<dyn IOPCDataCallback>(&group, &pointer).await;
        advise::<dyn IOPCShutdown>(&server, &pointer).await;

        let (now, later) = (group.query().await.unwrap(), group.query().await.unwrap());
        let settings = group.query().await.unwrap();
        let item = added.unwrap().out.0.unwrap()[0].handle;
        let mut rig = Self {
            engine,
            front,
            device,
            sink,
            now,
            later,
            settings,
            item,
            heard,
            _server: server,
        };
        assert_eq!(rig.next().await, "change 0 [0.0] good");
        rig
    }

    /// The next callback, or "silence" after a minute.
    pub async fn next(&mut self) -> String {
        timeout(ms(60_000), self.heard.recv()).await.map_or("silence".into(), Option::unwrap)
    }
}
