//! Sorting records onto their shelves and into their slots, and writing them as parts.

use std::collections::BTreeMap;

use foldhash::HashMap;
use rayon::prelude::*;

use super::key_hashes::KeyHashes;
use super::layers::LARGE_LAYER;
use super::record_columns::table_of;
use super::shelves::{Shelf, Slot, Slots};
use super::{Part, PartKind, PartWriter};
use crate::Result;
use crate::base::calendar::{Period, Timestamp, Zone};
use crate::billing::usage::{Amendments, Batch, FileId, Kind, Products, Record};

/// The size that a part of records or of the journal should have, in rows.
pub(super) const FULL_SIZE: usize = 1 << 15;
/// So many packed readings take about the room of one record.
const READINGS_PER_ROW: u64 = 32;

/// Files the records of one run.
#[derive(Clone, Copy)]
pub struct Filer<'a> {
    pub writer: &'a PartWriter<'a>,
    pub products: &'a Products,
    pub amendments: &'a Amendments,
    pub zone: Zone,
    /// The end of the settled hours, after the run.
    pub through: Timestamp,
}

/// Where the records that are being filed come from.
#[derive(Clone, Copy)]
pub(super) enum Source<'a> {
    New,
    /// The round-off that the run has charged.
    RoundOff,
    /// `number` tells it from the run's other merges. `run` is the last one whose records it holds.
    Merge {
        number: usize,
        run: u32,
        /// For the files of its events.
        arrivals: &'a HashMap<FileId, Arrival>,
    },
}

/// When a file was taken in.
#[derive(Clone, Copy)]
pub(super) struct Arrival {
    pub run: u32,
    /// How far the runs before it had rated.
    pub rated_until: Timestamp,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    shelf: Shelf,
    slot: Slot,
}

/// Some records of one batch, in order.
struct Share<'a> {
    batch: &'a Batch,
    records: Vec<&'a Record>,
    /// The periods by which they were filed, which can go on after the records themselves.
    period: Period,
}

impl Share<'_> {
    fn size(&self) -> usize {
        let size = |record: &&Record| if record.is_packed() { 1 + record.count() / READINGS_PER_ROW } else { 1 };
        self.records.iter().map(size).sum::<u64>() as usize
    }
}

/// The records of a part that is yet to be written.
struct Draft<'a> {
    place: Place,
    shares: Vec<Share<'a>>,
    size: usize,
    /// The number and the size of the layer that it belongs to.
    layer: usize,
    layer_size: usize,
}

impl Filer<'_> {
    /// Writes the records that are new. The batches hold whole resources, in order.
    pub fn new_records(&self, batches: &[Batch], is_new: impl Fn(&Record) -> bool + Sync) -> Result<Vec<Part>> {
        self.file(Source::New, batches, is_new)
    }

    pub fn carried_round_off(&self, batch: Batch) -> Result<Vec<Part>> {
        self.file(Source::RoundOff, &[batch], |_| true)
    }

    /// Writes a layer for each place that the wanted records belong in.
    pub(super) fn file(
        &self,
        source: Source,
        batches: &[Batch],
        is_wanted: impl Fn(&Record) -> bool + Sync,
    ) -> Result<Vec<Part>> {
        let sorted: Vec<_> = batches.par_iter().map(|batch| self.sort(source, batch, &is_wanted)).collect();
        let mut layers: BTreeMap<Place, Vec<Share>> = BTreeMap::new();
        for (place, share) in sorted.into_iter().flatten() {
            layers.entry(place).or_default().push(share);
        }
        let drafts: Vec<Draft> =
            layers.into_iter().enumerate().flat_map(|(layer, (place, shares))| cut(layer, place, shares)).collect();
        drafts.into_par_iter().enumerate().map(|(number, draft)| self.write(source, number, draft)).collect()
    }

    /// Deals a batch's records out to their places.
    fn sort<'a>(
        &self,
        source: Source,
        batch: &'a Batch,
        is_wanted: impl Fn(&Record) -> bool,
    ) -> BTreeMap<Place, Share<'a>> {
        let mut slots = Slots::new(self.zone, self.through);
        let mut shares = BTreeMap::new();
        let mut add = |shelf: Shelf, period: Period, record: &'a Record| {
            let place = Place { shelf, slot: slots.on(shelf, period) };
            let share = shares.entry(place).or_insert_with(|| Share { batch, records: Vec::new(), period });
            share.records.push(record);
            share.period = share.period.hull(period);
        };
        let mut events = Vec::new();
        for resource in batch.resources() {
            for record in resource.records.iter().filter(|record| is_wanted(record)) {
                match Shelf::of(record.kind) {
                    Shelf::Events => events.push(record),
                    shelf => add(shelf, record.period(), record),
                }
            }
            let life = self.whole_life(&events).and_then(|life| source.as_once_known(life, &events));
            for event in events.drain(..) {
                match life {
                    Some(life) => add(Shelf::EndedEvents, life, event),
                    None => add(Shelf::Events, event.period(), event),
                }
            }
        }
        shares
    }

    /// The period of a resource's events, if they begin with a `create` and leave nothing running.
    fn whole_life(&self, events: &[&Record]) -> Option<Period> {
        let [first, .., last] = events else { return None };
        let ends_everything = last.product.is_none() || events.iter().all(|event| event.product == last.product);
        // The events of a replacement neither end the others nor are ended by them.
        let are_ordinary = events.iter().all(|event| self.amendments.confining(event.file).is_none());
        if first.kind == Kind::Open && last.kind == Kind::Delete && ends_everything && are_ordinary {
            Some(first.period().hull(last.period()))
        } else {
            None
        }
    }

    /// `number` tells the part from the others of its source.
    fn write(&self, source: Source, number: usize, draft: Draft) -> Result<Part> {
        let (source_name, run) = match source {
            Source::New => ("new".to_owned(), self.writer.run),
            Source::RoundOff => ("round-off".to_owned(), self.writer.run),
            Source::Merge { number, run, .. } => (format!("merge{number}"), run),
        };
        let period = draft.shares.iter().fold(Period::NEVER, |period, share| period.hull(share.period));
        let joined;
        let copies;
        let share = match draft.shares.as_slice() {
            [only] => only,
            several => {
                joined = join(several);
                copies = Share { batch: &joined, records: joined.records.iter().collect(), period };
                &copies
            }
        };
        let kind = PartKind::Records(draft.place.shelf);
        let name = format!("{source_name}-{number:05}");
        let mut part = self.writer.records(kind, name, share.batch, &share.records, self.products)?;
        part.period = period;
        part.size = Some(draft.size);
        part.layer = format!("{}-{source_name}-{}", self.writer.run, draft.layer);
        part.run = run;
        if draft.needs_key_hashes(source) {
            part.key_hashes = Some(KeyHashes::of(share.records.iter().map(|record| share.batch.text(record.key))));
        }
        Ok(part)
    }
}

impl Source<'_> {
    /// A life's period, with the hours that were rated before all its events had come. A resource whose `delete` was
    /// late has lines in those, and `verify --repair` may have to make them again.
    fn as_once_known(self, life: Period, events: &[&Record]) -> Option<Period> {
        let Self::Merge { arrivals, .. } = self else { return Some(life) };
        let files = || events.iter().map(|event| event.file);
        let first = arrivals.get(&files().min()?)?;
        let last = arrivals.get(&files().max()?)?;
        if first.run == last.run { Some(life) } else { Some(Period::new(life.start, life.end.max(last.rated_until))) }
    }
}

impl Draft<'_> {
    /// They are kept for the shelves that are searched from the beginning of time.
    fn needs_key_hashes(&self, source: Source) -> bool {
        match self.place.shelf {
            Shelf::Events | Shelf::EndedEvents | Shelf::Orders => true,
            // They would slow down an hour that brings a great many intervals.
            Shelf::Intervals => {
                matches!(source, Source::Merge { .. }) || self.layer_size < LARGE_LAYER || !self.place.slot.is_day
            }
            Shelf::Samples | Shelf::Volumes | Shelf::Money | Shelf::Mixed => false,
        }
    }
}

/// Cuts the records of one layer into parts of about the full size.
fn cut(layer: usize, place: Place, shares: Vec<Share>) -> Vec<Draft> {
    let mut drafts: Vec<Draft> = Vec::new();
    let mut layer_size = 0;
    for share in shares {
        let size = share.size();
        layer_size += size;
        match drafts.last_mut() {
            Some(draft) if draft.size + size / 2 < FULL_SIZE => {
                draft.size += size;
                draft.shares.push(share);
            }
            _ => drafts.push(Draft { place, shares: vec![share], size, layer, layer_size: 0 }),
        }
    }
    for draft in &mut drafts {
        draft.layer_size = layer_size;
    }
    drafts
}

fn join(shares: &[Share]) -> Batch {
    let records = shares.iter().flat_map(|share| share.records.iter().map(|&&record| record)).collect();
    let sources: Vec<&Batch> = shares.iter().flat_map(|share| share.records.iter().map(|_| share.batch)).collect();
    Batch::adopt(records, 0, |index| sources[index])
}

impl PartWriter<'_> {
    /// Writes what the next run starts from. `number` tells the batch from the run's others.
    pub fn carry(&self, number: usize, batch: &Batch, records: &[Record], products: &Products) -> Result<Option<Part>> {
        if records.is_empty() {
            return Ok(None);
        }
        let records: Vec<&Record> = records.iter().collect();
        self.records(PartKind::OpenRecords, format!("{number:05}"), batch, &records, products).map(Some)
    }

    /// There is at least one record, and they are in order of key.
    fn records(
        &self,
        kind: PartKind,
        name: String,
        batch: &Batch,
        records: &[&Record],
        products: &Products,
    ) -> Result<Part> {
        let period = records.iter().fold(Period::NEVER, |period, record| period.hull(record.period()));
        let keys = [records[0], records[records.len() - 1]].map(|record| batch.text(record.key).to_owned());
        self.write(kind, name, period, keys, table_of(batch, records, products))
    }
}
