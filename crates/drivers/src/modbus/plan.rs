//! Merging what is wanted into requests, around what the device has refused.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::time::Duration;

use tagwire_model::Quality;
use tokio::time::Instant;

use super::address::{Point, Table};

/// The longest that a refused address goes untried.
const LONGEST_REST: Duration = Duration::from_secs(30);

/// What made a cut may have passed.
const CUT_AGE: Duration = Duration::from_secs(600);

/// How large a request may be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Blocks {
    /// The most registers in one.
    pub registers: u16,
    /// The most bits.
    pub coils: u16,
    /// The most unwanted registers between two that share one. For bits it is 16 times as many.
    pub gap: u16,
}

impl Default for Blocks {
    fn default() -> Self {
        Self { registers: 120, coils: 1920, gap: 10 }
    }
}

impl Blocks {
    /// The size and the gap.
    fn limits(self, table: Table) -> (u32, u32) {
        if table.has_bits() {
            (self.coils.into(), 16 * u32::from(self.gap))
        } else {
            (self.registers.into(), self.gap.into())
        }
    }

    /// A point in as few parts as the size allows. No number is cut in two.
    pub(super) fn spans(self, point: &Point) -> impl Iterator<Item = Span> + use<> {
        let Point { table, start, .. } = *point;
        let (unit, length) = (super::codec::registers(point.element()).unwrap_or(1), point.len());
        let step = (self.limits(table).0 as usize / unit).max(1) * unit;
        (0..length).step_by(step).map(move |offset| Span {
            table,
            start: start + offset as u16,
            count: step.min(length - offset) as u16,
        })
    }
}

/// Neighbouring bits or registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Span {
    pub table: Table,
    pub start: u16,
    pub count: u16,
}

impl Span {
    fn end(self) -> u32 {
        u32::from(self.start) + u32::from(self.count)
    }

    /// `other` is in the same table, and starts no earlier.
    pub fn with(self, other: Self) -> Self {
        Self { count: (self.end().max(other.end()) - u32::from(self.start)) as u16, ..self }
    }
}

/// What refusals have taught, so that not every scan has to find it out.
#[derive(Default)]
pub(super) struct Lessons {
    /// Where a request must begin: the device takes what is on each side, but not both at once.
    cuts: BTreeSet<(Table, u16)>,
    first_cut: Option<Instant>,
    /// Since when each is refused, when to try it again, and its quality until then.
    refused: BTreeMap<Span, (Instant, Instant, Quality)>,
}

impl Lessons {
    /// Groups spans, which are in order, into requests.
    pub fn plan(&mut self, spans: &[Span], blocks: Blocks) -> Vec<Range<usize>> {
        if self.first_cut.take_if(|time| time.elapsed() > CUT_AGE).is_some() {
            self.cuts.clear();
        }
        let mut requests: Vec<(Span, Range<usize>)> = Vec::new();
        for (position, span) in spans.iter().enumerate() {
            match requests.last_mut() {
                Some((block, members)) if self.may_join(*block, *span, blocks) => {
                    (*block, members.end) = (block.with(*span), position + 1);
                }
                _ => requests.push((*span, position..position + 1)),
            }
        }
        requests.into_iter().map(|(_, members)| members).collect()
    }

    fn may_join(&self, block: Span, next: Span, blocks: Blocks) -> bool {
        let ((size, gap), table) = (blocks.limits(block.table), block.table);
        let end = block.end().max(next.end());
        let mut refused = self
            .refused
            .range(Span { count: 0, ..block }..)
            .map(|(span, _)| span)
            .take_while(|span| span.table == table && u32::from(span.start) < end);
        next.table == table
            && u32::from(next.start) <= block.end() + gap
            && end - u32::from(block.start) <= size
            && self
                .cuts
                .range((table, block.start)..=(table, next.start))
                .all(|(_, cut)| *cut == block.start)
            && !refused.any(|span| span.end() <= end)
    }

    pub fn cut_before(&mut self, span: Span) {
        self.first_cut.get_or_insert_with(Instant::now);
        self.cuts.insert((span.table, span.start));
    }

    /// The rest grows with the time that it has been refused. Says whether this is news.
    pub fn note_refused(&mut self, span: Span, quality: Quality) -> bool {
        let now = Instant::now();
        let since = self.refused.get(&span).map_or(now, |(since, ..)| *since);
        self.refused
            .insert(span, (since, now + LONGEST_REST.min((now - since) / 2), quality))
            .is_none()
    }

    pub fn note_taken(&mut self, span: Span) {
        self.refused.remove(&span);
    }

    /// Its quality, if it is not to be tried now.
    pub fn resting(&self, span: Span) -> Option<Quality> {
        self.refused
            .get(&span)
            .filter(|(_, next, _)| Instant::now() < *next)
            .map(|(.., quality)| *quality)
    }
}

#[cfg(test)]
mod tests {
    use super::super::Layout;
    use super::*;
    use crate::device::TagType;

    fn span(start: u16, count: u16) -> Span {
        Span { table: Table::HoldingRegisters, start, count }
    }

    #[test]
    fn size_gap_and_table_end_a_request() {
        let (mut lessons, blocks) = (Lessons::default(), Blocks::default());
        assert_eq!(lessons.plan(&Vec::from_iter((0..500).map(|n| span(n, 1))), blocks).len(), 5);
        let spans = [
            Span { table: Table::InputRegisters, ..span(0, 1) },
            span(0, 2),
            span(1, 1),
            span(12, 1),
            span(24, 119),
            span(143, 2),
            span(65535, 1),
        ];
        assert_eq!(lessons.plan(&spans, blocks), [0..1, 1..4, 4..5, 5..6, 6..7]);
    }

    #[tokio::test(start_paused = true)]
    async fn lessons_are_planned_around() {
        let (mut lessons, spans) =
            (Lessons::default(), [0, 1, 2, 4, 5, 6, 8].map(|start| span(start, 1)));
        lessons.cut_before(span(8, 1));
        assert!(
            lessons.note_refused(span(3, 1), Quality::BAD)
                && lessons.note_refused(span(5, 1), Quality::BAD)
        );
        assert_eq!(lessons.plan(&spans, Blocks::default()), [0..3, 3..4, 4..5, 5..6, 6..7]);

        assert!(lessons.resting(span(5, 1)).is_none());
        tokio::time::advance(Duration::from_secs(600)).await;
        assert!(
            !lessons.note_refused(span(5, 1), Quality::BAD)
                && lessons.resting(span(5, 1)).is_some()
        );
        tokio::time::advance(LONGEST_REST).await;
        assert!(lessons.resting(span(5, 1)).is_none());
        lessons.note_taken(span(5, 1));
        assert_eq!(lessons.plan(&spans, Blocks::default()), [0..3, 3..7]);
    }

    #[test]
    fn a_long_array_is_cut_between_its_numbers() {
        let (point, _) =
            Point::parse("465525[3]", TagType::from_name("double"), Layout::default()).unwrap();
        let spans =
            |registers| Vec::from_iter(Blocks { registers, ..Blocks::default() }.spans(&point));
        assert_eq!(spans(10), [span(65524, 8), span(65532, 4)]);
        assert_eq!(spans(1).len(), 3);
    }
}
