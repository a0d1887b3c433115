//! Reading back as much of the stored records as some hours need.

use foldhash::HashSet;

use super::search::Search;
use super::shelves::{Family, Shelf};
use super::{PartKind, Store, Wanted};
use crate::Result;
use crate::base::calendar::{Period, Timestamp};
use crate::billing::prices::Prices;
use crate::billing::usage::{Batch, Kind, Products, Record};

/// One look at history, and what it has found so far.
struct Look<'a> {
    store: &'a Store,
    products: &'a Products,
    wanted: &'a Wanted,
    /// The wanted periods, with the seconds around them from which a sample or an interval can touch them.
    nearby: Wanted,
    fresh: &'a [Batch],
    until: Timestamp,
    found: Vec<Batch>,
}

impl Store {
    /// Every record that can decide a line in the wanted periods, which are whole hours.
    ///
    /// Events and the orders of subscriptions come from any time before `until`. So do the intervals of a
    /// resource with events, whether those are stored or among the `fresh` records. Samples, volumes and money
    /// come only from the wanted periods. A resource that was deleted before them and has no record in them
    /// may be left out, unless it is wanted by its key. A record may come more than once.
    pub fn history(&self, wanted: &Wanted, fresh: &[Batch], until: Timestamp, prices: &Prices) -> Result<Vec<Batch>> {
        let look = Look::new(self, wanted, fresh, until, prices);
        let lifelong = look.lifelong();
        // The first second after a month would bring in all of the next month's volumes. A single resource
        // keeps its margin, by which `explain` knows of it.
        let exact = Wanted {
            everyone: wanted.everyone,
            by_account: wanted.by_account.clone(),
            by_key: look.nearby.by_key.clone(),
        };
        let searches = [
            Search { shelf: Shelf::Events, wanted: &lifelong },
            Search { shelf: Shelf::Orders, wanted: &lifelong },
            Search { shelf: Shelf::Intervals, wanted: &look.nearby },
            Search { shelf: Shelf::Samples, wanted: &look.nearby },
            Search { shelf: Shelf::Volumes, wanted: &exact },
            Search { shelf: Shelf::Money, wanted: &exact },
        ];
        let found = self.search(&searches, look.products, |_, _| true)?;
        look.complete(found)
    }

    /// As [`Self::history`], but only events, intervals and samples.
    pub fn timelines(&self, wanted: &Wanted, until: Timestamp, prices: &Prices) -> Result<Vec<Batch>> {
        let look = Look::new(self, wanted, &[], until, prices);
        let lifelong = look.lifelong();
        let searches = [
            Search { shelf: Shelf::Events, wanted: &lifelong },
            Search { shelf: Shelf::Intervals, wanted: &look.nearby },
            Search { shelf: Shelf::Samples, wanted: &look.nearby },
        ];
        let found = self.search(&searches, look.products, |_, _| true)?;
        look.complete(found)
    }
}

impl<'a> Look<'a> {
    fn new(store: &'a Store, wanted: &'a Wanted, fresh: &'a [Batch], until: Timestamp, prices: &'a Prices) -> Self {
        let nearby = wanted.map(|period| period.widened(prices.longest_gap_seconds() + 1));
        Self { store, products: &prices.products, wanted, nearby, fresh, until, found: Vec::new() }
    }

    fn lifelong(&self) -> Wanted {
        self.wanted.map(|_| Period::new(0, self.until))
    }

    /// Adds to the records that were `found` the others on which their timelines depend.
    fn complete(mut self, found: Vec<Batch>) -> Result<Vec<Batch>> {
        self.found = found;
        self.add_ended_events()?;
        let lives = self.add_intervals_since_events()?;
        self.add_rivals(&lives)?;
        Ok(self.found)
    }

    /// The fresh records and those found so far, each with its key.
    fn at_hand(&self) -> impl Iterator<Item = (&str, &Record)> {
        let batches = self.found.iter().chain(self.fresh);
        batches.flat_map(|batch| batch.records.iter().map(|record| (batch.text(record.key), record)))
    }

    fn add_ended_events(&mut self) -> Result<()> {
        let Self { store, products, wanted, until, .. } = *self;
        let mut parts = store.parts(PartKind::Records(Shelf::EndedEvents), Period::new(0, until))?;
        if parts.is_empty() {
            return Ok(());
        }
        let current = store.narrow(parts.clone(), &self.nearby.map(|period| Period::new(period.start, until)))?;
        let is_wanted = |key: &str, event: &Record| event.start < until && !wanted.of(key).is_empty();
        self.found.extend(store.records(&current, products, is_wanted)?);

        // An earlier life matters only to a resource that is still heard of, since its labels last.
        let read: HashSet<&str> = current.iter().map(|part| part.path.as_str()).collect();
        parts.retain(|part| !read.contains(part.path.as_str()));
        if parts.is_empty() {
            return Ok(());
        }
        let mut heard_of = Wanted::default();
        let mut last_key = None;
        for key in self.at_hand().map(|(key, _)| key).chain(wanted.by_key.keys().map(String::as_str)) {
            if last_key.replace(key) != Some(key) && !wanted.of(key).is_empty() {
                heard_of.add(key, Period::new(0, until));
            }
        }
        let earlier = store.narrow(parts, &heard_of)?;
        self.found.extend(store.records(&earlier, products, |key, event| heard_of.of(key).contains(event.start))?);
        Ok(())
    }

    /// An interval of any age can end an open period, or complete a `change`. Returns the periods that it searched.
    fn add_intervals_since_events(&mut self) -> Result<Wanted> {
        let mut lives = Wanted::default();
        for (key, event) in self.at_hand().filter(|(_, record)| record.kind.is_event()) {
            let nearby = self.nearby.of(key);
            if !nearby.is_empty() {
                lives.add(key, nearby.hull(Period::new(event.start.min(self.until), self.until)));
            }
        }
        let is_missing = |key: &str, interval: &Record| !self.nearby.of(key).overlaps(interval.period());
        let intervals = self.store.overlapping(&[Family::Intervals], &lives, self.products, is_missing)?;
        self.found.extend(intervals);
        Ok(lives)
    }

    /// An interval may have lost a tie to a shorter one that ended before the periods that were searched.
    fn add_rivals(&mut self, lives: &Wanted) -> Result<()> {
        let mut tied = Wanted::default();
        let mut starts = HashSet::default();
        for (key, interval) in self.at_hand().filter(|(_, record)| record.kind == Kind::Interval) {
            let searched = self.nearby.of(key).hull(lives.of(key));
            if !searched.is_empty() && interval.start < searched.start {
                tied.add(key, Period::new(interval.start, interval.start + 1));
                starts.insert((key, interval.start));
            }
        }
        let is_rival = |key: &str, interval: &Record| starts.contains(&(key, interval.start));
        let rivals = self.store.overlapping(&[Family::Intervals], &tied, self.products, is_rival)?;
        self.found.extend(rivals);
        Ok(())
    }
}
