//! Reading points, in as few requests as the device takes.

use std::ops::Range;

use tagwire_model::{Quality, Sample, Timestamp, VarType};
use tokio_modbus::{ExceptionCode, Request, Response};
use tracing::warn;

use super::plan::Span;
use super::{Modbus, Point, Settings, Table};
use crate::device::{Failure, Link};

/// Refused addresses of one read.
const NAMED_IN_LOG: usize = 10;

struct Reading<'a> {
    modbus: &'a Modbus,
    link: &'a Link,
    /// In order, each once.
    spans: Vec<Span>,
    /// For each span, where it is in `words` and when it was read.
    results: Vec<Result<(usize, Timestamp), Quality>>,
    words: Vec<u16>,
    newly_refused: usize,
}

pub(super) async fn points(modbus: &Modbus, points: &[Point], link: &Link) -> Vec<Sample> {
    let blocks = modbus.settings.blocks;
    let mut spans: Vec<Span> = points.iter().flat_map(|point| blocks.spans(point)).collect();
    spans.sort_unstable();
    spans.dedup();
    let plan = modbus.lessons.lock().plan(&spans, blocks);
    let mut reading = Reading {
        modbus,
        link,
        results: vec![Err(Quality::BAD); spans.len()],
        spans,
        words: Vec::new(),
        newly_refused: 0,
    };
    for members in plan {
        if let Err(failure) = reading.fetch(members).await {
            // A device that returns may have another program.
            *modbus.lessons.lock() = Default::default();
            return vec![failure.sample(); points.len()];
        }
    }
    let (mut words, now) = (Vec::new(), Timestamp::now());
    points
        .iter()
        .map(|point| {
            reading
                .sample(point, &mut words)
                .unwrap_or_else(|quality| Sample::unknown(VarType::EMPTY, quality, now))
        })
        .collect()
}

fn request(Span { table, start, count }: Span) -> Request<'static> {
    match table {
        Table::Coils => Request::ReadCoils(start, count),
        Table::DiscreteInputs => Request::ReadDiscreteInputs(start, count),
        Table::InputRegisters => Request::ReadInputRegisters(start, count),
        Table::HoldingRegisters => Request::ReadHoldingRegisters(start, count),
    }
}

impl Reading<'_> {
    /// Reads these spans in one request, or if that is refused in halves. Says whether all were read.
    async fn fetch(&mut self, members: Range<usize>) -> Result<bool, Failure> {
        let (Self { modbus, link, .. }, first) = (&*self, self.spans[members.start]);
        let (modbus, link) = (*modbus, *link);
        if let Some(quality) = modbus.lessons.lock().resting(first).filter(|_| members.len() == 1) {
            self.results[members.start] = Err(quality);
            return Ok(false);
        }
        let block = self.spans[members.clone()].iter().copied().fold(first, Span::with);
        let (Settings { endpoint, unit, .. }, request) = (&modbus.settings, request(block));
        let exception = match link
            .ask(|| async {
                modbus.line.for_poll().await.exchange(endpoint, *unit, &request, link).await
            })
            .await
        {
            Ok(Ok(response)) => {
                self.keep(members, block, response);
                modbus.lessons.lock().note_taken(block);
                return Ok(true);
            }
            Ok(Err(exception)) => exception,
            Err(Failure::Busy) => ExceptionCode::ServerDeviceBusy,
            Err(failure) => return Err(failure),
        };
        let reason = format!(
            "reading {} from {}: exception {}, {exception}",
            block.count,
            modbus.name_of(block.table, block.start),
            u8::from(exception)
        );
        link.note_refusal(reason.clone());
        use ExceptionCode::{
            IllegalDataAddress, IllegalDataValue, IllegalFunction, ServerDeviceFailure,
        };
        let quality = match exception {
            IllegalFunction | IllegalDataAddress | IllegalDataValue => Quality::CONFIG_ERROR,
            _ => Quality::DEVICE_FAILURE,
        };
        if !matches!(exception, IllegalDataAddress | IllegalDataValue | ServerDeviceFailure) {
            link.warn_seldom(&format!("the device refuses {reason}"));
        } else if members.len() > 1 {
            let middle = members.start + members.len() / 2;
            if Box::pin(self.fetch(members.start..middle)).await?
                & Box::pin(self.fetch(middle..members.end)).await?
            {
                modbus.lessons.lock().cut_before(self.spans[middle]);
            }
            return Ok(false);
        } else if modbus.lessons.lock().note_refused(block, quality) {
            self.newly_refused += 1;
            match self.newly_refused {
                ..=NAMED_IN_LOG => warn!(source = link.name(), "the device refuses {reason}"),
                _ => link.warn_seldom("the device refuses further addresses too"),
            }
        }
        self.results[members].fill(Err(quality));
        Ok(false)
    }

    fn keep(&mut self, members: Range<usize>, block: Span, response: Response) {
        let (offset, now) = (self.words.len(), Timestamp::now());
        match response {
            Response::ReadCoils(bits) | Response::ReadDiscreteInputs(bits) => {
                self.words.extend(bits.into_iter().map(u16::from))
            }
            Response::ReadInputRegisters(words) | Response::ReadHoldingRegisters(words) => {
                self.words.extend(words)
            }
            _ => return,
        }
        for member in members {
            self.results[member] =
                Ok((offset + usize::from(self.spans[member].start - block.start), now));
        }
    }

    /// `words` is scratch space.
    fn sample(&self, point: &Point, words: &mut Vec<u16>) -> Result<Sample, Quality> {
        let mut oldest = Timestamp(u64::MAX);
        words.clear();
        for span in self.modbus.settings.blocks.spans(point) {
            let (offset, time) =
                self.results[self.spans.binary_search(&span).or(Err(Quality::BAD))?]?;
            words.extend(&self.words[offset..][..span.count.into()]);
            oldest = oldest.min(time);
        }
        let value = point.decode(words).ok_or(Quality::CONFIG_ERROR)?;
        // Devices report a failed sensor so, and a clamp would make a plausible number of it.
        let is_sound = !matches!(point.element(), VarType::R4 | VarType::R8)
            || point
                .shape
                .spread(&value)
                .unwrap_or_default()
                .iter()
                .all(|item| item.as_f64().is_none_or(f64::is_finite));
        Ok(Sample {
            quality: if is_sound { Quality::GOOD } else { Quality::BAD },
            ..Sample::good(value, oldest)
        })
    }
}
