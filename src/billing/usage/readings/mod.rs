//! Readings: samples whose quantity changes all the time, packed so that an hour of them is one record.
//!
//! A pack holds runs of samples of one resource, product, label, file and sample period. They start in one hour,
//! and do not overlap. Its record spans them all, gaps included, and has their highest quantity.
//! A pack means exactly what its runs would mean as records of their own.

mod codec;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::sync::Arc;

pub use codec::{RunReader, RunWriter};

use super::{Batch, Record, Resource};
use crate::base::calendar::{HOUR_SECONDS, Period, Timestamp};
use crate::base::money::Quantity;

/// Fewer runs than this save little, and `explain` says more about them if they stay apart.
const LEAST_RUNS_IN_PACK: usize = 8;
/// Runs that overlap go into separate packs. A file that needs more than this many for an hour is not worth the search.
const MOST_OVERLAPPING_PACKS: usize = 4;

/// Samples of one quantity that follow one another without a gap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SampleRun {
    pub period: Period,
    pub quantity: Quantity,
    pub first_line: u64,
    pub last_line: u64,
}

impl SampleRun {
    pub fn of(record: &Record) -> Self {
        debug_assert!(!record.is_packed());
        let period = Period::new(record.start, record.end);
        Self { period, quantity: record.quantity, first_line: record.line, last_line: record.last_line() }
    }

    /// Runs that start in one such hour can share a pack. It need not be an hour of the billing time zone.
    #[inline]
    pub fn hour_number(start: Timestamp) -> i64 {
        start.div_euclid(HOUR_SECONDS)
    }

    /// Takes in `next` if that goes on where this ends, with the same quantity. Returns whether it did.
    #[inline]
    pub fn absorb(&mut self, next: &Self) -> bool {
        let goes_on = self.period.end == next.period.start && self.quantity == next.quantity;
        if goes_on {
            self.period.end = next.period.end;
            self.first_line = self.first_line.min(next.first_line);
            self.last_line = self.last_line.max(next.last_line);
        }
        goes_on
    }

    #[inline]
    fn count(&self, sample_seconds: u16) -> u64 {
        let seconds = self.period.seconds() as u64;
        // Most runs are one sample, and a division is slow.
        if seconds == u64::from(sample_seconds) { 1 } else { seconds / u64::from(sample_seconds.max(1)) }
    }

    /// The run as a record. `series` is any record of the same resource, product, label, file and sample period.
    #[inline]
    pub fn to_record(self, series: &Record) -> Record {
        let Period { start, end } = self.period;
        let mut record = Record { start, end, quantity: self.quantity, line: self.first_line, pack: None, ..*series };
        record.set_last_line(self.last_line);
        record
    }
}

/// A pack's place in its batch. It means nothing in another batch.
#[derive(Clone, Copy, Debug)]
pub struct PackId(NonZeroU32);

/// The bytes of a batch's packs. Batches share them, so that regrouping copies none.
#[derive(Clone, Debug, Default)]
pub(super) struct Packs(Vec<Arc<[u8]>>);

impl Packs {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn get(&self, id: PackId) -> &Arc<[u8]> {
        &self.0[id.0.get() as usize - 1]
    }

    pub fn add(&mut self, bytes: Arc<[u8]>) -> PackId {
        let id = PackId(NonZeroU32::MIN.saturating_add(self.0.len() as u32));
        self.0.push(bytes);
        id
    }

    /// Adds records for the runs of one series to `out`, packed where that pays. The runs are in order of start.
    pub fn add_runs(&mut self, series: &Record, runs: &[SampleRun], out: &mut Vec<Record>) {
        let hour = |run: &SampleRun| SampleRun::hour_number(run.period.start);
        for runs in runs.chunk_by(|a, b| hour(a) == hour(b)) {
            let mut layers: [Vec<&SampleRun>; MOST_OVERLAPPING_PACKS] = Default::default();
            for run in runs {
                let has_room =
                    |layer: &&mut Vec<&SampleRun>| layer.last().is_none_or(|last| last.period.end <= run.period.start);
                match layers.iter_mut().find(has_room) {
                    Some(layer) if run.period.seconds() <= HOUR_SECONDS => layer.push(run),
                    _ => out.push(run.to_record(series)),
                }
            }
            for layer in layers {
                if layer.len() >= LEAST_RUNS_IN_PACK {
                    out.push(self.pack(series, &layer));
                } else {
                    out.extend(layer.iter().map(|run| run.to_record(series)));
                }
            }
        }
    }

    fn pack(&mut self, series: &Record, runs: &[&SampleRun]) -> Record {
        let mut writer = RunWriter::default();
        let mut whole = *runs[0];
        let mut count = 0;
        for run in runs {
            writer.push(run, series.sample_seconds);
            count += run.count(series.sample_seconds);
            whole.period.end = run.period.end;
            whole.quantity = whole.quantity.max(run.quantity);
            whole.first_line = whole.first_line.min(run.first_line);
            whole.last_line = whole.last_line.max(run.last_line);
        }
        let mut record = whole.to_record(series);
        // The runs lie within two hours, so their samples are few enough.
        record.set_pack(self.add(writer.bytes().into()), count as u16);
        record
    }
}

impl Batch {
    /// The bytes of a record's pack. They are empty if it has none.
    pub fn pack_bytes(&self, record: &Record) -> &[u8] {
        match record.pack {
            Some(id) => self.packs.get(id),
            None => &[],
        }
    }

    /// Takes in what [`Self::pack_bytes`] gave.
    pub fn add_pack(&mut self, bytes: &[u8]) -> PackId {
        self.packs.add(bytes.into())
    }

    /// Adds the runs of one series, packed where that pays. They are in order of start.
    pub fn add_readings(&mut self, series: &Record, runs: &[SampleRun]) {
        self.packs.add_runs(series, runs, &mut self.records);
    }

    /// The runs in a record's pack, in order of time.
    pub fn packed_runs(&self, record: &Record) -> RunReader<'_> {
        RunReader::new(self.pack_bytes(record), record.sample_seconds)
    }

    /// The records that a record stands for: the runs of its pack, or else itself.
    pub fn unpacked(&self, record: &Record) -> impl Iterator<Item = Record> {
        let itself = if record.is_packed() { None } else { Some(*record) };
        self.packed_runs(record).map(|run| run.to_record(record)).chain(itself)
    }

    /// As `Vec::retain_mut` on the records, but `keep` is given each run of a pack. It may shorten or renumber a run.
    pub fn retain_unpacked(&mut self, mut keep: impl FnMut(&mut Record) -> bool) {
        if self.packs.is_empty() {
            return self.records.retain_mut(keep);
        }
        let mut packs = Packs::default();
        let mut kept = Vec::new();
        for record in &self.records {
            let mut runs = Vec::from_iter(self.unpacked(record));
            runs.retain_mut(&mut keep);
            if record.is_packed() {
                packs.add_runs(record, &Vec::from_iter(runs.iter().map(SampleRun::of)), &mut kept);
            } else {
                kept.append(&mut runs);
            }
        }
        self.packs = packs;
        self.records = kept;
    }
}

impl Resource<'_> {
    /// The records that have a label, in order. Where another label cuts into a pack, its runs come one by one,
    /// since each of them sets the pack's label again.
    pub fn labelled_records(&self) -> Vec<Record> {
        let labelled = Vec::from_iter(self.records.iter().filter(|record| !record.label.is_empty()).copied());
        if !labelled.iter().any(Record::is_packed) {
            return labelled;
        }
        let label = |record: &Record| self.batch.text(record.label);
        let mut records = Vec::new();
        for cluster in super::timeline::clusters(&labelled, |_| (), Record::period) {
            if cluster.iter().all(|record| label(record) == label(&cluster[0])) {
                records.extend_from_slice(cluster);
            } else {
                records.extend(cluster.iter().flat_map(|record| self.batch.unpacked(record)));
            }
        }
        records.sort_by_key(Record::sort_key);
        records
    }
}

/// Finds the single run that a finding is about. It unpacks each record only once.
pub struct RunFinder<'a> {
    resource: Resource<'a>,
    unpacked: BTreeMap<usize, Vec<Record>>,
}

impl<'a> RunFinder<'a> {
    pub fn new(resource: Resource<'a>) -> Self {
        Self { resource, unpacked: BTreeMap::new() }
    }

    /// The resource's record at `index` or, if that is a pack, its run that holds `time`.
    pub fn at(&mut self, index: usize, time: Timestamp) -> Record {
        let Resource { batch, records } = self.resource;
        let record = &records[index];
        if !record.is_packed() {
            return *record;
        }
        let runs = self.unpacked.entry(index).or_insert_with(|| batch.unpacked(record).collect());
        *runs.get(runs.partition_point(|run| run.end <= time)).unwrap_or(record)
    }
}
