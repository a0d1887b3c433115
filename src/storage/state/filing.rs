//! Sorting records onto their shelves and into their slots, and writing them as parts.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::key_hashes::KeyHashes;
use super::record_columns::table_of;
use super::shelves::{Shelf, Slot, Slots};
use super::{Part, PartKind, PartWriter};
use crate::Result;
use crate::base::calendar::{Period, Timestamp, Zone};
use crate::billing::usage::{Amendments, Batch, Kind, Products, Record};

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

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place {
    pub shelf: Shelf,
    pub slot: Slot,
}

/// Some records of one batch, in order.
pub(super) struct Share<'a> {
    batch: &'a Batch,
    records: Vec<&'a Record>,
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
    is_loose: bool,
}

impl Filer<'_> {
    /// Writes the records that are new. The batches hold whole resources, in order.
    pub fn new_records(&self, batches: &[Batch], is_new: impl Fn(&Record) -> bool + Sync) -> Result<Vec<Part>> {
        let slots = Slots::new(self.zone, self.through);
        let sort = |batch| {
            let mut slots = slots;
            self.sort(batch, &is_new, |shelf, period| Place { shelf, slot: slots.of(period) })
        };
        self.write("new", batches.par_iter().map(sort).collect())
    }

    /// Deals a batch's records out. `place_of` is given each one's shelf, and the period by which it is filed.
    pub(super) fn sort<'a>(
        &self,
        batch: &'a Batch,
        is_wanted: impl Fn(&Record) -> bool,
        mut place_of: impl FnMut(Shelf, Period) -> Place,
    ) -> BTreeMap<Place, Share<'a>> {
        let mut shares = BTreeMap::new();
        let mut add = |place: Place, record: &'a Record| {
            shares.entry(place).or_insert_with(|| Share { batch, records: Vec::new() }).records.push(record);
        };
        let mut events = Vec::new();
        for resource in batch.resources() {
            for record in resource.records.iter().filter(|record| is_wanted(record)) {
                match Shelf::of(record.kind) {
                    Shelf::Events => events.push(record),
                    shelf => add(place_of(shelf, record.period()), record),
                }
            }
            let ended = self.whole_life(&events).map(|life| place_of(Shelf::EndedEvents, life));
            for event in events.drain(..) {
                add(ended.unwrap_or_else(|| place_of(Shelf::Events, event.period())), event);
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

    /// Writes what [`Self::sort`] made of some batches. `name` tells the parts from the run's others.
    pub(super) fn write(&self, name: &str, sorted: Vec<BTreeMap<Place, Share>>) -> Result<Vec<Part>> {
        let mut piles: BTreeMap<Place, Vec<Share>> = BTreeMap::new();
        for (place, share) in sorted.into_iter().flatten() {
            piles.entry(place).or_default().push(share);
        }
        let drafts: Vec<Draft> = piles.into_iter().flat_map(|(place, shares)| cut(place, shares)).collect();
        let write = |(number, draft)| self.write_draft(format!("{name}-{number:05}"), draft);
        drafts.into_par_iter().enumerate().map(write).collect()
    }

    fn write_draft(&self, name: String, draft: Draft) -> Result<Part> {
        let joined;
        let copies;
        let share = match draft.shares.as_slice() {
            [only] => only,
            several => {
                joined = join(several);
                copies = Share { batch: &joined, records: joined.records.iter().collect() };
                &copies
            }
        };
        let kind = PartKind::Records(draft.place.shelf);
        let mut part = self.writer.records(kind, name, share.batch, &share.records, self.products)?;
        part.size = Some(draft.size);
        part.is_loose = draft.is_loose;
        if draft.needs_key_hashes() {
            part.key_hashes = Some(KeyHashes::of(share.records.iter().map(|record| share.batch.text(record.key))));
        }
        Ok(part)
    }
}

impl Draft<'_> {
    /// They are kept for the shelves that are searched from the beginning of time.
    fn needs_key_hashes(&self) -> bool {
        match self.place.shelf {
            Shelf::Events | Shelf::EndedEvents | Shelf::Orders => true,
            // They would slow down an hour that brings a great many intervals.
            Shelf::Intervals => self.is_loose || !self.place.slot.is_day,
            Shelf::Samples | Shelf::Volumes | Shelf::Money | Shelf::Mixed => false,
        }
    }
}

/// Cuts the records of one place into parts of about the full size. A single part that falls short of it is loose.
fn cut(place: Place, shares: Vec<Share>) -> Vec<Draft> {
    let mut drafts: Vec<Draft> = Vec::new();
    for share in shares {
        let size = share.size();
        match drafts.last_mut() {
            Some(draft) if draft.size + size / 2 < FULL_SIZE => {
                draft.size += size;
                draft.shares.push(share);
            }
            _ => drafts.push(Draft { place, shares: vec![share], size, is_loose: false }),
        }
    }
    if let [only] = drafts.as_mut_slice() {
        only.is_loose = only.size < FULL_SIZE;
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
