//! The driver's half of the handshake, for many registers at once.
//!
//! It blocks, and runs to its end whatever becomes of its caller, so that no request is left standing.

use std::io;
use std::time::{Duration, Instant};

use tagwire_cid_layout::status::{REQUEST, RESPONSE};
use tagwire_cid_layout::{Data, Direction, Fault, Form, Outcome, View};
use tagwire_model::{Quality, Timestamp, Value};

use super::channel::{Access, Overlaps};
use super::frames::{Frames, Function};
use crate::device::Link;

const FIRST_PAUSE: Duration = Duration::from_micros(500);
const LONGEST_PAUSE: Duration = Duration::from_millis(20);
/// For the lock, to take back requests that have timed out.
const LAST_CHANCE: Duration = Duration::from_millis(100);

/// How far a request has come.
#[derive(Clone)]
pub(super) enum State {
    /// It is not in the memory, and the application has not seen it.
    Unsent,
    Waiting(Data),
    Answered(Outcome, Value),
    Faulty(Fault),
    /// The application may have taken it, and has not answered.
    Unanswered,
}

pub(super) struct Request {
    pub register: u64,
    pub form: Form,
    /// For a write: the value, and its bytes.
    pub write: Option<Box<(Value, Vec<u8>)>>,
    /// Until then, the response to an earlier write is worth waiting for.
    pub not_before: Option<Instant>,
    pub state: State,
}

pub(super) struct Transaction<'a> {
    access: Access<'a>,
    direction: Direction,
    frames: Frames<'a>,
    timeout: Duration,
}

impl<'a> Transaction<'a> {
    pub fn new(access: Access<'a>, direction: Direction, link: &'a Link) -> Self {
        Self {
            access,
            direction,
            frames: Frames::new(link, direction),
            timeout: link.policy().timeout,
        }
    }

    /// Sends the requests that are unsent, which are in the order of their registers. The timeout runs from
    /// the latest answer. An error says why the memory could not be reached.
    pub fn run(
        &self,
        requests: &mut [Request],
        is_wanted: impl Fn() -> bool,
    ) -> Result<(), String> {
        let (mut deadline, mut pause) = (Instant::now() + self.timeout, FIRST_PAUSE);
        let result = loop {
            match self.access.locked(
                || Instant::now() < deadline && is_wanted(),
                |view, overlaps| self.pass(view, overlaps, requests),
            ) {
                Ok((0, _)) => return Ok(()),
                Ok((_, true)) => {
                    (deadline, pause) =
                        (Instant::now() + self.timeout, pause.min(LONGEST_PAUSE / 4))
                }
                Ok(_) if Instant::now() >= deadline => break Ok(()),
                Ok(_) => {}
                Err(reason) => break Err(reason),
            }
            if !is_wanted() {
                break Ok(());
            }
            // Each pass reads every open request, so many of them are looked at less often.
            std::thread::sleep(
                pause + Duration::from_nanos(200) * requests.len().min(200_000) as u32,
            );
            pause = LONGEST_PAUSE.min(pause * 2);
        };
        let take_back = |view: &mut View<'_>, _: &Overlaps| {
            self.take_back(view, requests, true);
            Ok(())
        };
        // An application that hangs with the lock must not find a write waiting when it wakes.
        let until = Instant::now() + LAST_CHANCE;
        if self.access.locked(|| Instant::now() < until, take_back).is_err()
            && self.direction == Direction::Write
        {
            self.access.unguarded(|view| self.take_back(view, requests, false));
        }
        requests
            .iter_mut()
            .filter(|request| matches!(request.state, State::Waiting(_)))
            .for_each(|request| request.state = State::Unanswered);
        result
    }

    /// Gives how many requests are still open, and whether any was answered.
    fn pass(
        &self,
        view: &mut View<'_>,
        overlaps: &Overlaps,
        requests: &mut [Request],
    ) -> io::Result<(usize, bool)> {
        // Flags change last: a kill must leave none on an old value, and two tags may share a register.
        let (mut flags, mut open, mut has_answer) = (Vec::new(), 0, false);
        for request in requests
            .iter_mut()
            .filter(|request| matches!(request.state, State::Unsent | State::Waiting(_)))
        {
            let located = match !overlaps.is_empty() && overlaps.contains(&request.register) {
                true => Err(Fault::Corrupt("it overlaps another register")),
                false => Data::locate_as(view, request.register, self.direction, request.form),
            };
            request.state = match (&request.state, located) {
                (State::Unsent, Ok(data)) => self.send(view, request, data, &mut flags),
                (State::Waiting(known), Ok(data)) if *known == data => {
                    self.collect(view, request, data, &mut flags)
                }
                (State::Unsent, Err(fault)) => {
                    self.frames.log(
                        Function::SetRequest,
                        request.register,
                        fault.return_code(),
                        Default::default,
                    );
                    State::Faulty(fault)
                }
                // The application has laid its memory out anew.
                _ => State::Unanswered,
            };
            open += usize::from(matches!(request.state, State::Unsent | State::Waiting(_)));
            has_answer |= matches!(request.state, State::Answered(..));
        }
        view.flush()?;
        flags.into_iter().for_each(|(data, set)| data.change_status(view, RESPONSE, set));
        Ok((open, has_answer))
    }

    fn send(
        &self,
        view: &mut View<'_>,
        request: &Request,
        data: Data,
        flags: &mut Vec<(Data, u16)>,
    ) -> State {
        let Request { register, form, write, not_before, .. } = request;
        if let Some((value, bytes)) = write.as_deref() {
            let (status, time) = (data.status(view), Timestamp::now());
            self.frames.got_flag(Function::GetRequestPending, *register, status & REQUEST != 0);
            if status & REQUEST != 0
                || (status & RESPONSE == 0 && not_before.is_some_and(|time| Instant::now() < time))
            {
                return State::Unsent;
            }
            data.set_outcome(view, Outcome { error: None, quality: Quality::GOOD, time });
            data.set_value(view, *form, bytes);
            self.frames.log(Function::SetRequest, *register, 0, || {
                let text = value.to_string();
                [
                    [
                        &Quality::GOOD.0.to_le_bytes()[..],
                        &time.0.to_le_bytes(),
                        &(text.len() as u32).to_le_bytes(),
                        text.as_bytes(),
                    ]
                    .concat(),
                    Vec::new(),
                ]
            });
        } else {
            self.frames.log(Function::SetRequest, *register, 0, Default::default);
        }
        flags.push((data, REQUEST));
        State::Waiting(data)
    }

    fn collect(
        &self,
        view: &mut View<'_>,
        request: &Request,
        data: Data,
        flags: &mut Vec<(Data, u16)>,
    ) -> State {
        let status = data.status(view);
        self.frames.got_flag(
            Function::GetResponsePending,
            request.register,
            status & RESPONSE != 0,
        );
        if status & RESPONSE != 0 {
            flags.push((data, 0));
        }
        // A response while our request is still waiting is to an earlier one.
        if status & (REQUEST | RESPONSE) != RESPONSE {
            return State::Waiting(data);
        }
        let value = if request.write.is_some() {
            Some(Value::Empty)
        } else {
            data.value(view, request.form)
        };
        let (Some(outcome), Some(value)) = (data.outcome(view), value) else {
            return State::Unanswered;
        };
        self.frames.log(Function::GetResponse, request.register, 0, || {
            let whole = view
                .get(data.range().start, (data.range().end - data.range().start) as usize)
                .unwrap_or_default();
            [
                Vec::new(),
                if request.write.is_some() {
                    [&[outcome.error.is_some().into()], whole.get(2..16).unwrap_or_default()]
                        .concat()
                } else {
                    whole.into()
                },
            ]
        });
        let time = if outcome.time.0 == 0 { Timestamp::now() } else { outcome.time };
        State::Answered(Outcome { time, ..outcome }, value)
    }

    /// Clears both flags of the requests that are open, and of one that kept a write from being sent.
    fn take_back(&self, view: &mut View<'_>, requests: &mut [Request], has_lock: bool) {
        for request in requests.iter_mut() {
            let is_ours = match request.state {
                State::Waiting(_) => true,
                State::Unsent if has_lock && request.write.is_some() => false,
                _ => continue,
            };
            let data = Data::locate_as(view, request.register, self.direction, request.form).ok();
            let data = data
                .filter(|data| !matches!(request.state, State::Waiting(known) if known != *data));
            let was_never_taken =
                has_lock && data.is_some_and(|data| data.status(view) & REQUEST != 0);
            if let Some(data) = data {
                data.change_status(view, REQUEST | RESPONSE, 0);
                if !has_lock {
                    // Many changes would be written in one piece, with old copies of the bytes between.
                    let _ = view.flush();
                }
                self.frames.cleared_flag(Function::SetRequestPending, request.register);
                self.frames.cleared_flag(Function::SetResponsePending, request.register);
            }
            request.state =
                if is_ours && !was_never_taken { State::Unanswered } else { State::Unsent };
        }
    }
}
