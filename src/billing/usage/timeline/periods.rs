//! Intervals and events into periods with ends.

use super::{Finding, Problem, Segment, Shape};
use crate::base::calendar::{Period, Timestamp};
use crate::billing::usage::{Kind, Record};

#[derive(Default)]
pub(super) struct Periods {
    /// In order of precedence, which is also of start: a later one hides an earlier one.
    pub layers: Vec<Segment>,
    /// The layers that no event has ended, at most one per item.
    open: Vec<usize>,
    /// The layers not yet seen to be over.
    recent: Vec<usize>,
    /// The records of the second at hand.
    second: Vec<usize>,
    candidates: Vec<Segment>,
}

impl Periods {
    pub fn build(
        &mut self,
        records: &[Record],
        shape: &Shape,
        is_visible: &impl Fn(&Record) -> bool,
        findings: &mut Vec<Finding>,
    ) {
        self.layers.clear();
        self.open.clear();
        self.recent.clear();
        let applies = |&index: &usize| records[index].kind.is_period_or_event() && is_visible(&records[index]);
        let mut indexes = (0..records.len()).filter(applies).peekable();
        while let Some(&first) = indexes.peek() {
            let time = records[first].start;
            self.second.clear();
            while let Some(index) = indexes.next_if(|&index| records[index].start == time) {
                self.second.push(index);
            }
            // This is the order of effect within one second.
            self.apply_starts(records, shape, time, findings);
            self.apply_changes(records, shape, time, findings);
            self.apply_deletes(records, shape, time);
        }
    }

    fn apply_starts(&mut self, records: &[Record], shape: &Shape, time: Timestamp, findings: &mut Vec<Finding>) {
        for &index in &self.second {
            if matches!(records[index].kind, Kind::Interval | Kind::Open) {
                self.candidates.extend(Segment::of(records, index, shape));
            }
        }
        self.admit(records, time, findings);
    }

    fn apply_changes(&mut self, records: &[Record], shape: &Shape, time: Timestamp, findings: &mut Vec<Finding>) {
        for at in 0..self.second.len() {
            let record = self.second[at];
            if records[record].kind == Kind::Change {
                match self.complete(records, record, shape) {
                    Ok(change) => self.candidates.push(change),
                    Err(problem) => findings.push(Finding { record, time, problem }),
                }
            }
        }
        self.candidates.sort_by_key(Segment::configuration);
        self.admit(records, time, findings);
    }

    fn apply_deletes(&mut self, records: &[Record], shape: &Shape, time: Timestamp) {
        for at in 0..self.second.len() {
            let record = &records[self.second[at]];
            if record.kind == Kind::Delete {
                self.end_open(record.product.map(|product| shape.item(product)), time);
            }
        }
    }

    /// Ends the open period of one item, or of all.
    fn end_open(&mut self, item: Option<u32>, time: Timestamp) {
        self.open.retain(|&index| {
            let layer = &mut self.layers[index];
            let ends = item.is_none_or(|item| item == layer.item);
            if ends {
                layer.period.end = layer.period.end.min(time);
            }
            !ends
        });
    }

    /// Starts the candidates, which tie in time and are sorted so that winners come first.
    fn admit(&mut self, records: &[Record], time: Timestamp, findings: &mut Vec<Finding>) {
        let first_new = self.layers.len();
        for at in 0..self.candidates.len() {
            let mut candidate = self.candidates[at];
            let is_open = records[candidate.record].kind != Kind::Interval;
            if is_open {
                candidate.period.end = self.closing_time(records, &candidate, time);
            }
            let rival = self.layers[first_new..].iter().find(|layer| layer.item == candidate.item);
            if candidate.period.is_empty() {
                // It contests no second, but an event still ends what ran before it.
                if is_open && rival.is_none() {
                    self.end_open(Some(candidate.item), time);
                }
                continue;
            }
            if let Some(winner) = rival
                && winner.configuration() != candidate.configuration()
            {
                findings.push(Finding { record: candidate.record, time, problem: Problem::Conflict(winner.record) });
                continue;
            }
            self.end_open(Some(candidate.item), time);
            if is_open {
                self.open.push(self.layers.len());
            }
            self.recent.push(self.layers.len());
            self.layers.push(candidate);
        }
        self.candidates.clear();
    }

    /// The end of the first closed interval with the same start and configuration.
    fn closing_time(&self, records: &[Record], open: &Segment, time: Timestamp) -> Timestamp {
        let is_change = records[open.record].kind == Kind::Change;
        let is_admitted = |index: usize| {
            self.layers.iter().rev().take_while(|layer| layer.period.start == time).any(|layer| layer.record == index)
        };
        for &index in &self.second {
            let twin = &records[index];
            let is_twin = twin.kind == Kind::Interval && twin.configuration() == open.configuration();
            // An interval that lost its tie does not close a `change`, which comes after it.
            if is_twin && (!is_change || twin.end == time || is_admitted(index)) {
                return twin.end;
            }
        }
        Period::FOREVER
    }

    /// Fills what a `change` leaves empty from the period that it changes.
    fn complete(&mut self, records: &[Record], index: usize, shape: &Shape) -> Result<Segment, Problem> {
        let change = &records[index];
        self.recent.retain(|&layer| self.layers[layer].period.end > change.start);
        let item = change.product.map(|product| shape.item(product));
        let mut running = self
            .recent
            .iter()
            .rev()
            .map(|&layer| &self.layers[layer])
            .filter(|layer| item.is_none_or(|item| item == layer.item));
        let Some(current) = running.next() else {
            // A `change` that leaves nothing empty starts its item.
            return match Segment::of(records, index, shape) {
                Some(segment) if change.has_quantity => Ok(segment),
                _ => Err(Problem::NothingToChange),
            };
        };
        if running.any(|other| other.item != current.item) {
            return Err(Problem::SeveralItems);
        }
        Ok(Segment {
            period: Period::new(change.start, change.start),
            item: current.item,
            product: change.product.unwrap_or(current.product),
            quantity: if change.has_quantity { change.quantity } else { current.quantity },
            label: if change.label.is_empty() { current.label } else { change.label },
            record: index,
        })
    }
}
