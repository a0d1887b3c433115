//! Readings into packs while they are parsed, so that each takes a few bytes and not a record.
//!
//! The fold of samples gives each quantity a slot of its own, which suits a quantity that seldom changes.
//! Here a slot is for the rows that differ only in their time and quantities.

use foldhash::HashMap;
use rayon::prelude::*;

use crate::base::calendar::{Period, Timestamp};
use crate::base::money::{Quantity, UnitPrice};
use crate::billing::usage::{Batch, Record, RunReader, RunWriter, SampleRun};

/// What one meter of a slot's rows reports on.
pub struct Series {
    /// The record of its first row.
    pub record: Record,
    pub highest_price: UnitPrice,
    /// A row can have other meters beside its readings, and those are not packed.
    pub has_aggregate: bool,
}

pub struct Slot {
    /// The text of the columns that its rows have in common.
    pub key: Box<[u8]>,
    /// One for each meter.
    pub series: Vec<Series>,
    pub priced_from: Timestamp,
    /// Another shard's rows are checked, but not kept.
    pub is_in_this_shard: bool,
}

/// Where a slot's last row went.
#[derive(Clone, Copy)]
struct Cursor {
    /// The slot that came next last time. Collectors keep their order, so this saves the hashing.
    successor: usize,
    hour: Option<i64>,
    /// The logs of its other meters follow this one.
    first_log: usize,
}

/// One hour of one series, in the order of its rows.
struct Log {
    slot: usize,
    meter: usize,
    ended_runs: RunWriter,
    last_run: SampleRun,
}

#[derive(Default)]
pub struct ReadingFold {
    slots: Vec<Slot>,
    /// One for each slot.
    cursors: Vec<Cursor>,
    slot_by_key: HashMap<Box<[u8]>, usize>,
    last_slot: usize,
    logs: Vec<Log>,
    /// By slot and hour.
    first_logs: HashMap<(usize, i64), usize>,
}

impl ReadingFold {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    #[inline]
    pub fn slot(&self, index: usize) -> &Slot {
        &self.slots[index]
    }

    #[inline]
    pub fn find(&mut self, key: &[u8]) -> Option<usize> {
        let expected = self.cursors.get(self.last_slot)?.successor;
        let index = if *self.slots[expected].key == *key { expected } else { *self.slot_by_key.get(key)? };
        self.cursors[self.last_slot].successor = index;
        self.last_slot = index;
        Some(index)
    }

    pub fn insert(&mut self, slot: Slot) -> usize {
        let index = self.slots.len();
        self.slot_by_key.insert(slot.key.clone(), index);
        self.slots.push(slot);
        self.cursors.push(Cursor { successor: index, hour: None, first_log: 0 });
        self.cursors[self.last_slot].successor = index;
        self.last_slot = index;
        index
    }

    /// Adds a row, which has a quantity for each of the slot's series.
    #[inline]
    pub fn add(&mut self, slot: usize, time: Timestamp, line: u64, quantities: &[Quantity]) {
        let hour = SampleRun::hour_number(time);
        let cursor = &mut self.cursors[slot];
        if cursor.hour != Some(hour) {
            cursor.hour = Some(hour);
            cursor.first_log = *self.first_logs.entry((slot, hour)).or_insert(self.logs.len());
        }
        for (meter, (series, &quantity)) in self.slots[slot].series.iter().zip(quantities).enumerate() {
            let sample_seconds = series.record.sample_seconds;
            let period = Period::new(time, time + i64::from(sample_seconds));
            let sample = SampleRun { period, quantity, first_line: line, last_line: line };
            let Some(log) = self.logs.get_mut(cursor.first_log + meter) else {
                self.logs.push(Log { slot, meter, ended_runs: RunWriter::default(), last_run: sample });
                continue;
            };
            if !log.last_run.absorb(&sample) {
                log.ended_runs.push(&log.last_run, sample_seconds);
                log.last_run = sample;
            }
        }
    }
}

/// The fold of one stretch of a file.
pub struct FoldedStretch<'a> {
    pub fold: ReadingFold,
    /// It holds the text of the fold's records.
    pub batch: &'a Batch,
    /// The stretch counted its lines from 1.
    pub lines_before: u64,
}

/// A log, with what it needs from its stretch.
struct PlacedLog<'a> {
    log: Log,
    key: &'a [u8],
    series: &'a Series,
    batch: &'a Batch,
    lines_before: u64,
}

impl<'a> PlacedLog<'a> {
    /// It is the same for the logs that different stretches have of one hour of one series.
    fn subject(&self) -> (&'a [u8], usize, i64) {
        (self.key, self.log.meter, SampleRun::hour_number(self.log.last_run.period.start))
    }

    /// Moves its runs to `out`, with the file's line numbers.
    fn drain_into(&mut self, out: &mut Vec<SampleRun>) {
        let ended_runs = std::mem::take(&mut self.log.ended_runs);
        for mut run in RunReader::new(ended_runs.bytes(), self.series.record.sample_seconds).chain([self.log.last_run])
        {
            run.first_line += self.lines_before;
            run.last_line += self.lines_before;
            out.push(run);
        }
    }
}

/// The records of a whole file's readings. Duplicates are left for the step that finds those between files.
pub fn finish(mut stretches: Vec<FoldedStretch>) -> Vec<Batch> {
    let logs_by_stretch = Vec::from_iter(stretches.iter_mut().map(|stretch| std::mem::take(&mut stretch.fold.logs)));
    let mut logs = Vec::new();
    for (stretch, stretch_logs) in stretches.iter().zip(logs_by_stretch) {
        for log in stretch_logs {
            let slot = &stretch.fold.slots[log.slot];
            let series = &slot.series[log.meter];
            let FoldedStretch { batch, lines_before, .. } = *stretch;
            logs.push(PlacedLog { log, key: &slot.key, series, batch, lines_before });
        }
    }
    logs.par_sort_by_key(PlacedLog::subject);
    logs.par_chunk_by_mut(|a, b| a.subject() == b.subject()).fold(Batch::default, add_hour).collect()
}

/// Adds one hour of one series.
fn add_hour(mut out: Batch, logs: &mut [PlacedLog]) -> Batch {
    let mut runs = Vec::new();
    for log in logs.iter_mut() {
        log.drain_into(&mut runs);
    }
    runs.sort_by_key(|run| run.period.start);
    runs.dedup_by(|next, run| run.absorb(next));

    let PlacedLog { series, batch, .. } = logs[0];
    let key = out.add_text(&[batch.text(series.record.key)]);
    let label = out.add_text(&[batch.text(series.record.label)]);
    let record = Record { key, label, ..series.record };
    if series.has_aggregate {
        out.add_readings(&record, &runs);
    } else {
        out.records.extend(runs.iter().map(|run| run.to_record(&record)));
    }
    out
}
