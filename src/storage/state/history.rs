//! Reading back as much of the stored records as some hours need.

use foldhash::{HashMap, HashSet};

use super::{PartKind, Store};
use crate::Result;
use crate::base::calendar::{Period, Timestamp};
use crate::billing::prices::Prices;
use crate::billing::usage::{Batch, Kind, Products, Record};

/// Periods of interest, for every resource and for single ones by key.
#[derive(Clone, Debug)]
pub struct Wanted {
    pub everyone: Period,
    pub by_key: HashMap<String, Period>,
}

impl Default for Wanted {
    fn default() -> Self {
        Self::everyone(Period::NEVER)
    }
}

impl Wanted {
    pub fn everyone(period: Period) -> Self {
        Self { everyone: period, by_key: HashMap::default() }
    }

    pub fn add(&mut self, key: &str, period: Period) {
        match self.by_key.get_mut(key) {
            Some(known) => *known = known.hull(period),
            None => drop(self.by_key.insert(key.to_owned(), period)),
        }
    }

    #[inline]
    pub fn of(&self, key: &str) -> Period {
        self.by_key.get(key).map_or(self.everyone, |own| own.hull(self.everyone))
    }

    pub fn hull(&self) -> Period {
        self.by_key.values().fold(self.everyone, |hull, &period| hull.hull(period))
    }

    pub fn map(&self, change: impl Fn(Period) -> Period) -> Self {
        let everyone = if self.everyone.is_empty() { self.everyone } else { change(self.everyone) };
        Self { everyone, by_key: self.by_key.iter().map(|(key, &period)| (key.clone(), change(period))).collect() }
    }
}

impl Store {
    /// The records of a class that lie in the wanted periods, and that `keep` wants.
    pub fn overlapping(
        &self,
        class: PartKind,
        wanted: &Wanted,
        products: &Products,
        keep: impl Fn(&str, &Record) -> bool + Sync,
    ) -> Result<Vec<Batch>> {
        let mut keys: Vec<(&String, &Period)> = wanted.by_key.iter().collect();
        keys.sort_unstable_by_key(|&(key, _)| key);
        let mut parts = self.parts(class, wanted.hull())?;
        parts.retain(|part| {
            let within = keys[keys.partition_point(|&(key, _)| *key < part.keys[0])..]
                .iter()
                .take_while(|&&(key, _)| *key <= part.keys[1]);
            part.period.overlaps(wanted.everyone)
                || within.into_iter().any(|(_, period)| period.hull(wanted.everyone).overlaps(part.period))
        });
        self.records(&parts, products, |key, record| wanted.of(key).overlaps(record.period()) && keep(key, record))
    }

    /// Every record that can decide a line in the wanted periods, which are whole hours. Resources
    /// with events, whether stored or among the `fresh` records, get all they need up to `until`.
    ///
    /// A record may come more than once.
    pub fn history(&self, wanted: &Wanted, fresh: &[Batch], until: Timestamp, prices: &Prices) -> Result<Vec<Batch>> {
        let products = &prices.products;
        let mut closed = wanted.map(|period| period.widened(prices.longest_gap_seconds() + 1));
        let mut found =
            self.overlapping(PartKind::Events, &wanted.map(|_| Period::new(0, until)), products, |_, _| true)?;
        // An interval of any age can end an open period, or complete a `change`.
        for batch in found.iter().chain(fresh) {
            for event in batch
                .records
                .iter()
                .filter(|record| record.kind.is_event() && !wanted.of(batch.text(record.key)).is_empty())
            {
                closed.add(batch.text(event.key), Period::new(event.start.min(until), until));
            }
        }
        let overlapping = self.overlapping(PartKind::Closed, &closed, products, |_, _| true)?;

        // An interval may have lost a tie to a shorter one that ended before the period.
        let (mut tied, mut starts) = (Wanted::default(), HashSet::default());
        for batch in overlapping.iter().chain(fresh) {
            for interval in batch.records.iter().filter(|record| record.kind == Kind::Interval) {
                let (key, loaded) = (batch.text(interval.key), closed.of(batch.text(interval.key)));
                if !loaded.is_empty() && interval.start < loaded.start {
                    tied.add(key, Period::new(interval.start, interval.start + 1));
                    starts.insert((key, interval.start));
                }
            }
        }
        let is_rival =
            |key: &str, record: &Record| record.kind == Kind::Interval && starts.contains(&(key, record.start));
        found.extend(self.overlapping(PartKind::Closed, &tied, products, is_rival)?);
        found.extend(overlapping);
        Ok(found)
    }
}
