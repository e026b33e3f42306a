//! The Custom Interface Driver: a device that another program serves through shared memory.

mod channel;
mod frames;
mod messages;
mod transaction;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Instant;

use async_trait::async_trait;
use parking_lot::Mutex;
use tagwire_cid_layout::{Direction, Fault, Form, Outcome};
pub use tagwire_cid_layout::{MAX_SIZE, check_name};
use tagwire_model::{Array, Hresult, Quality, Sample, Timestamp, Value, VarType};
use tokio::task::spawn_blocking;
use tracing::warn;

use self::channel::Channel;
use self::messages::Trouble;
use self::transaction::{Request, State, Transaction};
use crate::device::{Failure, Link, Protocol, Registry, TagType};

/// The scan-rate floor, unless configured.
pub const MIN_RATE_MS: u32 = 250;
/// Of one read or write, the registers whose trouble is logged.
const NAMED_IN_LOG: usize = 10;
/// The severity and customer bits, which make a failure of an application's own code.
const OWN_CODES: u32 = 0xE000_0000;

static CHANNELS: Registry<Channel> = Registry::new();

/// What the devices of one application share.
#[derive(Debug)]
pub struct Configuration {
    /// It names the memory.
    pub name: String,
    /// Whom to turn to, for messages.
    pub support: String,
    /// The offset of every register from the start of the memory, in order: once for each device that has it.
    pub registers: Vec<u32>,
}

/// A register, and how its value is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Point {
    /// From the device's offset.
    pub offset: u32,
    form: Form,
    is_bcd: bool,
}

impl Point {
    /// The point at an address. With no type, that follows from the address.
    pub fn parse(address: &str, declared: Option<TagType>) -> Result<Self, String> {
        let (offset, form) = Form::parse(address, declared.map(|declared| declared.of))?;
        Ok(Self { offset, form, is_bcd: declared.is_some_and(|declared| declared.is_bcd) })
    }

    /// The type of its value.
    pub fn var_type(&self) -> VarType {
        self.form.var_type()
    }

    /// The bytes of the smallest register that could hold it.
    pub fn least_size(&self) -> u64 {
        self.form.least_size()
    }
}

/// Changes a Word or a DWord, or each of an array. `change` also gets its number of digits.
fn recode(value: &Value, change: fn(u32, u32) -> Option<u32>) -> Option<Value> {
    match value {
        Value::UI2(x) => Some(Value::UI2(change((*x).into(), 4)? as u16)),
        Value::UI4(x) => Some(Value::UI4(change(*x, 8)?)),
        Value::Array(array) => Array::new(
            array.element(),
            array.bounds().to_vec(),
            array.items().iter().map(|item| recode(item, change)).collect::<Option<_>>()?,
        )
        .map(Value::from),
        _ => None,
    }
}

fn client_code(code: u32) -> Hresult {
    Hresult(if Hresult(code).failed() { code } else { OWN_CODES | code })
}

#[derive(Default)]
struct Memory {
    /// What has been logged of each register, so that only news is.
    reported: HashMap<(u64, Direction), Trouble>,
    /// Registers that did not answer a read while others did, and when to try each again.
    silent: HashMap<u64, Instant>,
    /// Those whose last write was taken and not answered, and until when the answer may still come.
    owing: HashMap<u64, Instant>,
    last_answer: Option<Instant>,
}

/// The protocol, for one device.
pub struct Cid {
    configuration: Mutex<Arc<Configuration>>,
    channel: Arc<Channel>,
    name: String,
    offset: u32,
    /// By direction: a register has one request outstanding at a time.
    turns: [Arc<tokio::sync::Mutex<()>>; 2],
    memory: Mutex<Memory>,
}

impl Cid {
    /// A device whose addresses count from `offset`. It opens nothing yet.
    pub fn new(configuration: Arc<Configuration>, name: &str, offset: u32) -> Self {
        let channel = CHANNELS.get(Some(configuration.name.clone()));
        Self {
            configuration: configuration.into(),
            channel,
            name: name.into(),
            offset,
            turns: Default::default(),
            memory: Mutex::default(),
        }
    }

    fn request(&self, point: &Point) -> Request {
        Request {
            register: u64::from(self.offset) + u64::from(point.offset),
            form: point.form,
            write: None,
            not_before: None,
            state: State::Unsent,
        }
    }

    /// One attempt at the requests that are unsent. It fails if none of them was answered.
    async fn attempt(
        &self,
        shared: &Arc<Mutex<Vec<Request>>>,
        direction: Direction,
        link: &Link,
    ) -> Result<(), Failure> {
        let turn = self.turns[direction as usize].clone().lock_owned().await;
        let (channel, configuration, shared, link) =
            (self.channel.clone(), self.configuration.lock().clone(), shared.clone(), link.clone());
        let attempt = move || {
            let (mut requests, _turn) = (shared.lock(), turn);
            let done = |requests: &[Request]| {
                requests
                    .iter()
                    .filter(|request| matches!(request.state, State::Answered(..)))
                    .count()
            };
            if direction == Direction::Read {
                // One that has answered is asked again, to tell a register that is not served from a death.
                let witness = requests
                    .iter_mut()
                    .find(|request| matches!(request.state, State::Answered(..)));
                witness.into_iter().for_each(|request| request.state = State::Unsent);
                requests
                    .iter_mut()
                    .filter(|request| matches!(request.state, State::Unanswered))
                    .for_each(|request| request.state = State::Unsent);
            }
            let done_before = done(&requests);
            let result = Transaction::new(channel.access(&configuration)?, direction, &link)
                .run(&mut requests, || Arc::strong_count(&shared) > 1 && !link.is_out_of_service());
            match result {
                _ if !requests
                    .iter()
                    .any(|request| matches!(request.state, State::Unsent | State::Unanswered)) =>
                {
                    Ok(())
                }
                Ok(()) if done(&requests) > done_before => Err(Failure::PartSilent),
                Ok(()) => Err(Failure::timeout(link.policy().timeout)),
                Err(reason) => Err(Failure::Unanswered(reason)),
            }
        };
        spawn_blocking(attempt)
            .await
            .unwrap_or_else(|error| Err(Failure::Unanswered(error.to_string())))
    }

    /// Logs what is news of these registers. Silence is news only while the application answers others.
    fn report(&self, requests: &[Request], direction: Direction, is_alive: bool, link: &Link) {
        let (mut memory, configuration, mut news) =
            (self.memory.lock(), self.configuration.lock().clone(), 0);
        for Request { register, state, .. } in requests {
            let trouble = match state {
                State::Faulty(fault) => Trouble::Fault(*fault),
                State::Answered(Outcome { error: Some(code), .. }, _) => Trouble::Code(*code),
                State::Answered(..) if memory.reported.is_empty() => continue,
                State::Answered(..) => {
                    memory.reported.remove(&(*register, direction));
                    continue;
                }
                _ if is_alive => Trouble::Silence,
                _ => continue,
            };
            if memory.reported.insert((*register, direction), trouble) != Some(trouble)
                || direction == Direction::Write
            {
                news += 1;
                if news <= NAMED_IN_LOG {
                    let message = messages::unable(
                        &configuration,
                        &self.name,
                        (register - u64::from(self.offset)) as u32,
                        direction,
                        trouble,
                    );
                    warn!(source = link.name(), "{message}");
                    link.note_refusal(message);
                }
            }
        }
        if news > NAMED_IN_LOG {
            warn!(source = link.name(), "{} more registers have such errors", news - NAMED_IN_LOG);
        }
    }

    async fn write_round(&self, requests: Vec<Request>, link: &Link) -> Vec<Hresult> {
        let shared = Arc::new(Mutex::new(requests));
        let result = link.tell(self.attempt(&shared, Direction::Write, link)).await;
        let (requests, owed_until) = (shared.lock(), Instant::now() + link.policy().timeout / 2);
        self.report(&requests, Direction::Write, result == Err(Failure::PartSilent), link);
        let code = |request: &Request| match &request.state {
            State::Answered(outcome, _) => outcome.error.map_or(Hresult::S_OK, client_code),
            State::Faulty(Fault::NoAccess) => Hresult::OPC_E_BADRIGHTS,
            State::Faulty(_) => Hresult::TAGWIRE_E_DEVICE_REFUSED,
            State::Unsent => Hresult::TAGWIRE_E_NOT_WRITTEN,
            State::Waiting(_) | State::Unanswered => {
                self.memory.lock().owing.insert(request.register, owed_until);
                Hresult::TAGWIRE_E_OUTCOME_UNKNOWN
            }
        };
        requests.iter().map(code).collect()
    }
}

#[async_trait]
impl Protocol for Cid {
    type Point = Point;

    fn identity(&self) -> String {
        format!("{} {}", self.offset, self.configuration.lock().name)
    }

    async fn read(&self, points: &[Point], link: &Link) -> Vec<Sample> {
        let (mut order, now): (Vec<u32>, _) = ((0..points.len() as u32).collect(), Instant::now());
        order.sort_by_key(|position| points[*position as usize].offset);
        let request = |position: &u32| self.request(&points[*position as usize]);
        {
            let silent = &mut self.memory.lock().silent;
            silent.retain(|_, until| now < *until);
            order.retain(|position| {
                silent.is_empty() || !silent.contains_key(&request(position).register)
            });
        }
        let mut samples = vec![Failure::PartSilent.sample(); points.len()];
        if order.is_empty() {
            return samples;
        }
        let shared = Arc::new(Mutex::new(order.iter().map(request).collect::<Vec<_>>()));
        let attempt = || async {
            let result = self.attempt(&shared, Direction::Read, link).await;
            let last_answer = &mut self.memory.lock().last_answer;
            match result {
                Ok(()) => *last_answer = Some(Instant::now()),
                // It has answered for other registers meanwhile.
                Err(Failure::Unanswered(_)) if last_answer.is_some_and(|time| time > now) => {
                    return Err(Failure::PartSilent);
                }
                Err(_) => {}
            }
            result
        };
        let result = link.ask(attempt).await;
        let (requests, time) = (std::mem::take(&mut *shared.lock()), Timestamp::now());
        self.report(&requests, Direction::Read, result == Err(Failure::PartSilent), link);
        if let Some(failure) = result.err().filter(|failure| *failure != Failure::PartSilent) {
            self.memory.lock().silent.clear();
            return vec![failure.sample(); points.len()];
        }
        let policy = link.policy();
        let rest = if policy.demote_after > 0 { policy.demote_for } else { policy.timeout };
        let unusable = Sample::unknown(VarType::EMPTY, Quality::CONFIG_ERROR, time);
        for (position, Request { register, state, .. }) in
            order.into_iter().map(|position| position as usize).zip(requests)
        {
            samples[position] = match state {
                State::Answered(Outcome { error, quality, time }, value) => {
                    let value = if points[position].is_bcd {
                        recode(&value, |bits, _| TagType::from_bcd(bits))
                    } else {
                        Some(value)
                    };
                    let error = error.map_or(Hresult::S_OK, client_code);
                    value.map_or_else(
                        || unusable.clone(),
                        |value| Sample { value, time, quality, error },
                    )
                }
                State::Faulty(_) => unusable.clone(),
                _ => {
                    self.memory.lock().silent.insert(register, Instant::now() + rest);
                    continue;
                }
            };
        }
        samples
    }

    /// All go out under one lock, up to a register that comes a second time.
    async fn write(&self, writes: &[(Point, Value)], link: &Link) -> Vec<Hresult> {
        let (mut codes, mut rest) = (
            vec![Hresult::TAGWIRE_E_NOT_WRITTEN; writes.len()],
            writes.iter().enumerate().peekable(),
        );
        while rest.peek().is_some() {
            let (mut round, mut offsets) = (Vec::new(), HashSet::new());
            while let Some((position, (point, value))) =
                rest.next_if(|(_, (point, _))| offsets.insert(point.offset))
            {
                let raw = if point.is_bcd {
                    recode(value, TagType::to_bcd).ok_or(Hresult::OPC_E_RANGE)
                } else {
                    Ok(value.clone())
                };
                let (mut request, mut bytes) = (self.request(point), Vec::new());
                match raw.and_then(|raw| point.form.encode(&raw, &mut bytes).map(|()| raw)) {
                    Ok(raw) => {
                        (request.write, request.not_before) = (
                            Some((raw, bytes).into()),
                            self.memory.lock().owing.remove(&request.register),
                        );
                        round.push((position, request));
                    }
                    Err(code) => codes[position] = code,
                }
            }
            round.sort_by_key(|(_, request)| request.register);
            let (positions, requests): (Vec<usize>, Vec<Request>) = round.into_iter().unzip();
            let results = if requests.is_empty() {
                Vec::new()
            } else {
                self.write_round(requests, link).await
            };
            positions
                .into_iter()
                .zip(&results)
                .for_each(|(position, code)| codes[position] = *code);
            if results.iter().any(|code| {
                matches!(*code, Hresult::TAGWIRE_E_NOT_WRITTEN | Hresult::TAGWIRE_E_OUTCOME_UNKNOWN)
            }) {
                break;
            }
        }
        codes
    }

    fn blank(&self, point: &Point) -> Option<Value> {
        point.form.blank()
    }

    /// A write that is waiting sees the stop, and is taken back.
    async fn stop(&self) {
        drop(self.turns[Direction::Write as usize].lock().await);
    }

    fn absorb(&self, new: &Self) {
        *self.configuration.lock() = new.configuration.lock().clone();
    }
}
