//! The application's half of the handshake.

use std::collections::VecDeque;
use std::io;
use std::time::{Duration, Instant};

use tagwire_cid_layout::status::{ERROR, REQUEST, RESPONSE};
use tagwire_cid_layout::{Changes, Data, Outcome, Shared, View};
use tagwire_model::{Quality, Timestamp};

use crate::application::Register;
use crate::{Fault, Reading, TagId, Value};

/// After so long in the handler, its answers go out and new writes are taken.
const ROUND: Duration = Duration::from_millis(20);
/// The pause between looks at the memory, in multiples of what a look costs: with news of changes, and without.
const PAUSE_FACTORS: [u32; 2] = [400, 100];
const SHORTEST_PAUSES: [Duration; 2] = [Duration::from_millis(100), Duration::from_millis(5)];

/// Your side of the application. It is called from one thread, without the lock, writes first.
pub trait Handler {
    /// Gives a tag's value.
    fn read(&mut self, tag: TagId) -> Result<Reading, Fault>;

    /// Takes a value for a tag. Each write comes once.
    fn write(&mut self, tag: TagId, value: Value) -> Result<(), Fault>;
}

struct Response {
    tag: TagId,
    data: Data,
    outcome: Outcome,
    /// For a read, where its bytes are in `values`.
    value: Option<std::ops::Range<usize>>,
}

/// The open memory of an application. Dropping it removes the memory, which the server sees at once.
pub struct Session {
    shared: Shared,
    changes: Option<Changes>,
    registers: Vec<Register>,
    writes: VecDeque<(TagId, Value)>,
    reads: VecDeque<TagId>,
    /// By tag: whether it is in `reads`, and in `writes`.
    is_queued: Vec<[bool; 2]>,
    responses: Vec<Response>,
    values: Vec<u8>,
    next_look: Instant,
}

fn outcome(result: Result<(Quality, Timestamp), Fault>) -> Outcome {
    match result {
        Ok((quality, time)) => Outcome { error: None, quality, time },
        Err(Fault { code, quality }) => {
            Outcome { error: Some(code), quality, time: Timestamp::now() }
        }
    }
}

impl Session {
    pub(crate) fn new(shared: Shared, registers: Vec<Register>) -> Self {
        let (writes, reads, responses, values) = Default::default();
        let (changes, is_queued) = (shared.changes(), vec![[false; 2]; registers.len()]);
        Self {
            shared,
            changes,
            registers,
            writes,
            reads,
            is_queued,
            responses,
            values,
            next_look: Instant::now(),
        }
    }

    /// Answers the server for about this long.
    pub fn serve_for(&mut self, handler: &mut impl Handler, time: Duration) -> io::Result<()> {
        let began = Instant::now();
        loop {
            if self.is_busy() || self.wait(time.saturating_sub(began.elapsed())) {
                self.exchange()?;
                self.work(handler);
            }
            if began.elapsed() >= time {
                return if self.responses.is_empty() { Ok(()) } else { self.exchange() };
            }
        }
    }

    fn is_busy(&self) -> bool {
        !(self.writes.is_empty() && self.reads.is_empty() && self.responses.is_empty())
    }

    /// Says whether it is time to look at the memory.
    fn wait(&self, limit: Duration) -> bool {
        let pause = self.next_look.saturating_duration_since(Instant::now()).min(limit);
        let has_changed =
            self.changes.as_ref().map(|changes| changes.wait(pause)).unwrap_or_else(|| {
                std::thread::sleep(pause);
                false
            });
        has_changed || Instant::now() >= self.next_look
    }

    /// Under one lock: posts the responses, and takes the requests.
    fn exchange(&mut self) -> io::Result<()> {
        let guard = self.shared.lock()?;
        if !self.shared.is_current() {
            return Err(io::Error::other(
                "the shared memory has been removed; with systemd, see RemoveIPC in logind.conf",
            ));
        }
        let view = &mut View::new(guard.memory())?;
        // A write's late response would be taken for that of the next request, which is already waiting.
        self.responses.retain(|response| {
            response.value.is_some() || response.data.status(view) & REQUEST == 0
        });
        for Response { tag, data, outcome, value } in &self.responses {
            data.set_outcome(view, *outcome);
            if let Some(value) = value.clone().filter(|_| outcome.error.is_none()) {
                data.set_value(view, self.registers[tag.index()].form, &self.values[value]);
            }
        }
        // The flags follow, so that a kill in between leaves none set on an old value.
        view.flush()?;
        for Response { data, outcome, .. } in self.responses.drain(..) {
            data.change_status(
                view,
                ERROR,
                if outcome.error.is_some() { RESPONSE | ERROR } else { RESPONSE },
            );
        }
        self.values.clear();

        let began = Instant::now();
        for (index, Register { form, data: [read, write], .. }) in self.registers.iter().enumerate()
        {
            let mut take = |data: &Option<Data>| {
                data.filter(|data| data.status(view) & REQUEST != 0)
                    .inspect(|data| data.change_status(view, REQUEST | RESPONSE, 0))
            };
            if take(read).is_some() && !std::mem::replace(&mut self.is_queued[index][0], true) {
                self.reads.push_back(TagId(index));
            }
            // A second write waits in the memory, which shows that the first one's response is too late.
            let value = take(&write.filter(|_| !self.is_queued[index][1]))
                .and_then(|data| Value::from_inner(&data.value(view, *form)?));
            self.is_queued[index][1] |= value.is_some();
            self.writes.extend(value.map(|value| (TagId(index), value)));
        }
        view.flush()?;
        let way = usize::from(self.changes.is_none());
        self.next_look = Instant::now()
            + SHORTEST_PAUSES[way]
                .max(began.elapsed() * PAUSE_FACTORS[way])
                .min(Duration::from_millis(500));
        self.changes.iter().for_each(Changes::clear);
        Ok(())
    }

    fn work(&mut self, handler: &mut impl Handler) {
        let (began, mut bytes) = (Instant::now(), Vec::new());
        while began.elapsed() < ROUND {
            let (tag, direction, outcome, value) = if let Some((tag, value)) =
                self.writes.pop_front()
            {
                self.is_queued[tag.index()][1] = false;
                (
                    tag,
                    1,
                    outcome(handler.write(tag, value).map(|()| (Quality::GOOD, Timestamp::now()))),
                    None,
                )
            } else if let Some(tag) = self.reads.pop_front() {
                self.is_queued[tag.index()][0] = false;
                let start = self.values.len();
                let result = handler.read(tag).and_then(|Reading { value, quality, time }| {
                    let unfit = |code: tagwire_model::Hresult| Fault {
                        code: code.0,
                        quality: Quality::CONFIG_ERROR,
                    };
                    self.registers[tag.index()]
                        .form
                        .encode(&value.to_inner(), &mut bytes)
                        .map_err(unfit)?;
                    self.values.extend(&bytes);
                    Ok((quality, time))
                });
                (tag, 0, outcome(result), Some(start..self.values.len()))
            } else {
                return;
            };
            self.responses.extend(
                self.registers[tag.index()].data[direction].map(|data| Response {
                    tag,
                    data,
                    outcome,
                    value,
                }),
            );
        }
    }
}
