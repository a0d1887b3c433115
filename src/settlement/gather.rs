//! The records that a run works on: the new ones, the carried ones, and the history that they touch.

use foldhash::{HashMap, HashSet};
use rayon::prelude::*;

use super::intake::Arrivals;
use crate::Result;
use crate::base::calendar::{Period, Timestamp, Zone};
use crate::billing::prices::Prices;
use crate::billing::usage::timeline::{Deduplicator, repeats_or_closes_carried};
use crate::billing::usage::{Amendments, Batch, FileId, Kind, Record, Resource, group};
use crate::storage::state::{Family, PartKind, Store, Wanted};

#[derive(Clone, Copy)]
pub struct Gatherer<'a> {
    pub store: &'a Store,
    pub zone: Zone,
    pub prices: &'a Prices,
    pub amendments: &'a Amendments,
    /// The end of the settled hours, or 0.
    pub through: Timestamp,
    /// The carry was made under other items or gaps than today's.
    pub is_carry_stale: bool,
}

pub struct WorkingSet {
    /// Whole resources, in order, with no duplicates.
    pub batches: Vec<Batch>,
    /// The settled hours whose lines may have changed.
    pub affected: Wanted,
}

impl Gatherer<'_> {
    /// `affected` starts as the hours that change whatever the new records are.
    pub fn gather(&self, mut fresh: Vec<Batch>, arrivals: &mut Arrivals, mut affected: Wanted) -> Result<WorkingSet> {
        let (first_file, products) = (arrivals.first_file, &self.prices.products);
        let carry = self.store.parts(PartKind::OpenRecords, Period::ALWAYS)?;
        fresh.extend(self.store.records(&carry, products, |_, _| true)?);
        let mut batches = group(fresh, first_file);

        // Only a record that starts in the past can repeat one that is no longer carried.
        let late = self.late_periods(&batches, first_file);
        if !late.by_key.is_empty() {
            batches.extend(self.store.overlapping(&Family::ALL, &late, products, |_, _| true)?);
            batches = group(batches, first_file);
        }
        self.drop_duplicates(&mut batches, arrivals)?;

        let gap = self.prices.longest_gap_seconds();
        if !late.by_key.is_empty() {
            for resource in
                batches.iter().flat_map(Batch::resources).filter(|resource| late.by_key.contains_key(resource.key()))
            {
                resource
                    .records
                    .iter()
                    .filter(|record| record.file >= first_file)
                    .filter_map(|record| reach(record, gap, self.through))
                    .for_each(|period| affected.add(resource.key(), period));
            }
        }
        let mut affected = affected.map(|period| self.zone.hours_around(period));
        let mut wanted = affected.clone();
        if self.is_carry_stale {
            wanted.everyone = wanted.everyone.hull(Period::new(self.through, Period::FOREVER));
        }
        if late.by_key.is_empty() && wanted.hull().is_empty() {
            return Ok(WorkingSet { batches, affected });
        }

        // What was read to find duplicates is incomplete, so the stored records are read afresh.
        batches.par_iter_mut().for_each(|batch| batch.records.retain(|record| record.file >= first_file));
        let history = self.store.history(&wanted, &batches, Period::FOREVER, self.prices)?;
        batches.extend(history);
        let is_carry_stale = self.is_carry_stale;
        let is_needed =
            |key: &str, record: &Record| !(is_carry_stale || (record.kind.is_event() && !wanted.of(key).is_empty()));
        batches.extend(self.store.records(&carry, products, is_needed)?);
        let mut batches = group(batches, first_file);

        // Where periods are open, a change runs on until now.
        let mut later = Wanted::default();
        for resource in
            batches.iter().flat_map(Batch::resources).filter(|resource| resource.extent().end == Period::FOREVER)
        {
            let has_new_period = resource.records.iter().any(|record| {
                record.file >= first_file
                    && record.kind.is_period_or_event()
                    && self.amendments.confining(record.file).is_none()
            });
            if let Some(period) = affected.by_key.get_mut(resource.key()).filter(|_| has_new_period) {
                later.add(resource.key(), Period::new(period.end, Period::FOREVER));
                period.end = Period::FOREVER;
            }
        }
        // Their later events and intervals are at hand already.
        let rest = self.store.overlapping(&[Family::Samples, Family::Volumes], &later, products, |_, _| true)?;
        if !rest.is_empty() {
            batches.extend(rest);
            batches = group(batches, first_file);
        }
        Ok(WorkingSet { batches, affected })
    }

    fn late_periods(&self, batches: &[Batch], first_file: FileId) -> Wanted {
        let (gap, through, amendments) = (self.prices.longest_gap_seconds(), self.through, self.amendments);
        let is_carry_sound = !self.is_carry_stale;
        let late_period = |resource: Resource| {
            let mut late = Period::NEVER;
            for records in resource.records.chunk_by(|a, b| a.start == b.start) {
                for record in records
                    .iter()
                    .filter(|record| record.file >= first_file && amendments.confining(record.file).is_none())
                {
                    let carried = records.iter().filter(|known| known.file < first_file);
                    let is_harmless = || {
                        is_carry_sound
                            && !amendments.replaced.contains_key(resource.key())
                            && repeats_or_closes_carried(record, carried, through)
                    };
                    late =
                        reach(record, gap, through).filter(|_| !is_harmless()).map_or(late, |period| late.hull(period));
                }
            }
            (!late.is_empty()).then(|| (resource.key().to_owned(), late))
        };
        let found: Vec<_> = batches
            .par_iter()
            .filter(|_| through > 0)
            .flat_map_iter(|batch| batch.resources().filter_map(&late_period))
            .collect();
        Wanted { by_key: found.into_iter().collect(), ..Wanted::default() }
    }

    fn drop_duplicates(&self, batches: &mut [Batch], arrivals: &mut Arrivals) -> Result<()> {
        let mut lineages = HashSet::default();
        for intake in &arrivals.intakes {
            if let Some(first) = intake.reading.continues {
                lineages.extend(
                    self.store
                        .readings_since(FileId(first), &intake.name)?
                        .into_iter()
                        .map(|earlier| (earlier, intake.id)),
                );
            }
        }
        let amendments = self.amendments;
        let is_replacing = amendments.confining(arrivals.first_file).is_some();
        // A replacement's record says nothing outside its window.
        let is_precedent = |stored: &Record| {
            let is_whole =
                |window: Period| !stored.kind.is_event() && stored.period().within(window) == stored.period();
            !is_replacing && amendments.confining(stored.file).is_none_or(|replacement| is_whole(replacement.window))
        };
        let deduplicator = Deduplicator {
            first_new_file: arrivals.first_file,
            is_precedent: &is_precedent,
            continues: &|earlier, later| lineages.contains(&(earlier, later)),
        };
        let drop_from = |batch: &mut Batch| {
            let mut dropped: HashMap<(FileId, bool), u64> = HashMap::default();
            let mut count = |record: &Record, count: u64| {
                *dropped.entry((record.file, record.kind == Kind::Volume)).or_default() += count
            };
            deduplicator.run(batch, &mut count);
            dropped
        };
        for ((file, is_volume), count) in batches.par_iter_mut().flat_map_iter(drop_from).collect::<Vec<_>>() {
            let reading = &mut arrivals.get_mut(file).reading;
            reading.counts.duplicates += count;
            // How often the file holds a row is then no longer told by its stored records.
            reading.is_resumable &= !is_volume;
        }
        Ok(())
    }
}

/// The period that a new record can change, if that begins in the settled hours.
fn reach(record: &Record, longest_gap_seconds: i64, through: Timestamp) -> Option<Period> {
    Some(record.period().widened(if record.kind == Kind::Samples { longest_gap_seconds } else { 0 }))
        .filter(|period| period.start < through)
}
