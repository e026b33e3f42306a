//! One request and its answer on a line, so that no answer is taken for another request's.
//!
//! Over TCP, a connection on which anything went wrong is dropped. RTU has no transaction id and no
//! connection to drop, so the line must fall silent first, and the unit's next answer is not trusted.

use std::collections::{HashMap, HashSet};
use std::io::ErrorKind;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::io::AsyncReadExt;
use tokio::time::{Instant, timeout, timeout_at};
use tokio_modbus::client::{Client, Context, rtu, tcp};
use tokio_modbus::slave::SlaveContext;
use tokio_modbus::{Error, ExceptionCode, Request, Response, Slave};

use super::endpoint::Endpoint;
use super::tap::Tap;
use crate::device::{Failure, Link};

/// A line that is not silent after so many timeouts is given up for this attempt.
const MOST_NOISE: u32 = 4;

/// So that a unit which answers no reads can be written again.
const WRITE_DEBT_AGE: Duration = Duration::from_secs(60);

/// What the device said.
pub(super) type Answer = Result<Response, ExceptionCode>;

struct Connection {
    endpoint: Endpoint,
    tap: Tap,
    /// For TCP, where it counts transactions. RTU starts afresh with each request.
    context: Option<Context>,
}

#[derive(Default)]
pub(super) struct Wire {
    /// Taken out during a request, so that one which is called off leaves no connection.
    connection: Option<Connection>,
    last_activity: Option<Instant>,
    /// An answer may still be on its way.
    is_unsettled: bool,
    /// The units that owe one.
    owing: HashSet<u8>,
    /// Those for which it is a write's, and since when.
    owing_write: HashMap<u8, Instant>,
}

/// The bits or registers that a request is about, if it is a read.
fn read_count(request: &Request<'_>) -> Option<u16> {
    use Request::*;
    match *request {
        ReadCoils(_, count)
        | ReadDiscreteInputs(_, count)
        | ReadInputRegisters(_, count)
        | ReadHoldingRegisters(_, count) => Some(count),
        _ => None,
    }
}

/// A read of where a write begins.
fn probe(write: &Request<'_>) -> Request<'static> {
    use Request::*;
    match *write {
        WriteSingleCoil(at, _) | WriteMultipleCoils(at, _) => ReadCoils(at, 1),
        WriteSingleRegister(at, _) | WriteMultipleRegisters(at, _) | MaskWriteRegister(at, ..) => {
            ReadHoldingRegisters(at, 1)
        }
        _ => ReadHoldingRegisters(0, 1),
    }
}

/// No less than the bytes of a request and its answer.
fn traffic(request: &Request<'_>) -> u32 {
    20 + match request {
        Request::ReadCoils(_, count) | Request::ReadDiscreteInputs(_, count) => {
            u32::from(*count) / 8
        }
        Request::WriteMultipleCoils(_, bits) => bits.len() as u32 / 8,
        Request::WriteMultipleRegisters(_, words) => 2 * words.len() as u32,
        _ => 2 * u32::from(read_count(request).unwrap_or(0)),
    }
}

fn answers(response: &Response, request: &Request<'_>) -> bool {
    let count = usize::from(read_count(request).unwrap_or(0));
    match (response, request) {
        (Response::ReadCoils(bits) | Response::ReadDiscreteInputs(bits), _) => {
            bits.len() == count.next_multiple_of(8)
        }
        (Response::ReadInputRegisters(words) | Response::ReadHoldingRegisters(words), _) => {
            words.len() == count
        }
        (Response::WriteSingleCoil(at, bit), Request::WriteSingleCoil(to, sent)) => {
            (at, bit) == (to, sent)
        }
        (Response::WriteSingleRegister(at, word), Request::WriteSingleRegister(to, sent)) => {
            (at, word) == (to, sent)
        }
        (Response::WriteMultipleCoils(at, count), Request::WriteMultipleCoils(to, sent)) => {
            (at, usize::from(*count)) == (to, sent.len())
        }
        (
            Response::WriteMultipleRegisters(at, count),
            Request::WriteMultipleRegisters(to, sent),
        ) => (at, usize::from(*count)) == (to, sent.len()),
        (Response::MaskWriteRegister(at, and, or), Request::MaskWriteRegister(to, kept, set)) => {
            (at, and, or) == (to, kept, set)
        }
        _ => false,
    }
}

impl Wire {
    /// Sends a write at most once.
    pub async fn exchange(
        &mut self,
        endpoint: &Endpoint,
        unit: u8,
        request: &Request<'_>,
        link: &Link,
    ) -> Result<Answer, Failure> {
        let answer = if read_count(request).is_some() {
            self.read(endpoint, unit, request, link).await?
        } else {
            // A write cannot be repeated, so a read first proves that no earlier write's answer is on its way.
            if self.owing_write.get(&unit).is_some_and(|since| since.elapsed() < WRITE_DEBT_AGE) {
                let unsettled =
                    |_| Failure::Unsent("the unit has not answered since its last write".into());
                let _ =
                    self.read(endpoint, unit, &probe(request), link).await.map_err(unsettled)?;
            }
            if endpoint.is_rtu() {
                self.owing_write.insert(unit, Instant::now());
            }
            let result = self.attempt(endpoint, unit, request, link).await;
            if matches!(result, Ok(_) | Err(Failure::Unsent(_))) {
                self.owing_write.remove(&unit);
            }
            result?
        };
        match answer {
            Err(ExceptionCode::GatewayPathUnavailable) => {
                Err(Failure::Unsent("the gateway has no path to the unit (exception 10)".into()))
            }
            Err(ExceptionCode::GatewayTargetDevice) => Err(Failure::Unanswered(
                "the unit does not answer the gateway (exception 11)".into(),
            )),
            Err(ExceptionCode::ServerDeviceBusy) => Err(Failure::Busy),
            answer => Ok(answer),
        }
    }

    async fn read(
        &mut self,
        endpoint: &Endpoint,
        unit: u8,
        request: &Request<'_>,
        link: &Link,
    ) -> Result<Answer, Failure> {
        let answer = self.attempt(endpoint, unit, request, link).await?;
        if !self.owing.remove(&unit) {
            return Ok(answer);
        }
        self.owing_write.remove(&unit);
        self.is_unsettled = true;
        self.attempt(endpoint, unit, request, link).await
    }

    async fn attempt(
        &mut self,
        endpoint: &Endpoint,
        unit: u8,
        request: &Request<'_>,
        link: &Link,
    ) -> Result<Answer, Failure> {
        let (limit, is_rtu) = (link.policy().timeout, endpoint.is_rtu());
        let mut connection = self.ready(endpoint, limit, link).await?;
        let tap = connection.tap.clone();
        let mut context = connection.context.take().unwrap_or_else(|| {
            if is_rtu { rtu::attach(tap.clone()) } else { tcp::attach(tap.clone()) }
        });
        context.set_slave(Slave(unit));
        let owed_before = is_rtu && !self.owing.insert(unit);
        (self.is_unsettled, self.last_activity) = (is_rtu, None);
        let result =
            timeout(limit + endpoint.time_for(traffic(request)), context.call(request.clone()))
                .await;
        self.last_activity = Some(Instant::now());
        let (sent, received) = tap.traffic();
        link.trace("sent", &sent);
        link.trace("received", &received);

        let senseless =
            |detail: String| Failure::Unanswered(format!("the answer makes no sense: {detail}"));
        let failure = match result {
            Ok(Ok(Ok(response))) if !answers(&response, request) => {
                senseless("it does not fit the request".into())
            }
            Ok(Ok(answer)) => {
                if !owed_before {
                    self.owing.remove(&unit);
                }
                connection.context = (!is_rtu).then_some(context);
                (self.connection, self.is_unsettled) = (Some(connection), false);
                return Ok(answer);
            }
            Ok(Err(Error::Transport(error))) if sent.is_empty() => {
                return Err(Failure::Unsent(error.to_string()));
            }
            Ok(Err(Error::Transport(error))) if error.kind() != ErrorKind::InvalidData => {
                return Err(Failure::Unanswered(error.to_string()));
            }
            Ok(Err(Error::Transport(error))) => senseless(error.to_string()),
            Ok(Err(Error::Protocol(_))) => {
                senseless("it is for another transaction, unit or function".into())
            }
            Err(_) if received.is_empty() => Failure::timeout(limit),
            Err(_) => {
                senseless("it is cut short or damaged; check the line's speed and parity".into())
            }
        };
        self.connection = matches!(endpoint, Endpoint::Serial(_)).then_some(connection);
        Err(failure)
    }

    /// A connection on which nothing is waiting to be read.
    async fn ready(
        &mut self,
        endpoint: &Endpoint,
        limit: Duration,
        link: &Link,
    ) -> Result<Connection, Failure> {
        // Devices close idle connections, and a write into one would have an unknown outcome.
        if let Some(mut kept) = self.connection.take().filter(|kept| kept.endpoint == *endpoint) {
            let is_sound = match endpoint.is_rtu() {
                true => self.drain(&mut kept, limit, link).await?,
                false => kept.tap.read(&mut [0]).now_or_never().is_none(),
            };
            if is_sound {
                return Ok(kept);
            }
        }
        let mut new = Connection {
            endpoint: endpoint.clone(),
            tap: endpoint.open(limit).await?,
            context: None,
        };
        match !endpoint.is_rtu() || self.drain(&mut new, limit, link).await? {
            true => Ok(new),
            false => Err(Failure::Unsent(format!("{} closed at once", endpoint.line()))),
        }
    }

    /// Discards all until the line has been silent for a frame's gap, or after trouble for a whole timeout.
    /// False if the stream has ended.
    async fn drain(
        &mut self,
        connection: &mut Connection,
        limit: Duration,
        link: &Link,
    ) -> Result<bool, Failure> {
        let began = Instant::now();
        while began.elapsed() < limit * MOST_NOISE {
            let silence = if self.is_unsettled { limit } else { connection.endpoint.frame_gap() };
            match timeout_at(
                self.last_activity.unwrap_or(began) + silence,
                connection.tap.read(&mut [0; 256]),
            )
            .await
            {
                Ok(Ok(_)) => link.trace("discarded", &connection.tap.traffic().1),
                Ok(Err(_)) => return Ok(false),
                Err(_) => return Ok(true),
            }
            (self.is_unsettled, self.last_activity) = (true, Some(Instant::now()));
        }
        Err(Failure::Unsent(
            "the line never falls silent; look for noise or a second master".into(),
        ))
    }
}
