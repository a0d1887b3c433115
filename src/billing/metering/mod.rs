//! The first stage of rating: records into spans at their catalog prices.
//!
//! For a product with no other rule these are its lines already. A resource is metered alone, and with no state.

mod carried;
mod duration;
mod measured;
mod snapshot;
mod sum;
mod suspensions;

use std::ops::Range;

pub use carried::carry_line;
pub use snapshot::BillingSnapshot;
pub use suspensions::{Suspensions, SuspensionsByAccount, Uncharged};

use crate::Result;
use crate::base::calendar::{Period, Timestamp, paint};
use crate::billing::lines::Span;
use crate::billing::prices::{CatalogId, PriceBook};
use crate::billing::usage::timeline::{Finding, Resolver, Segment};
use crate::billing::usage::{FileId, ProductId, Record, Resource};

/// The seconds that one record bills.
#[derive(Clone, Copy)]
pub struct Source {
    pub period: Period,
    pub product: ProductId,
    /// The record's index among its resource's.
    pub record: usize,
}

/// It meters one resource at a time, keeps its buffers for the next, and says what it noticed on the way.
#[derive(Default)]
pub struct UsageMeter {
    /// What could not be billed of the last resource.
    pub findings: Vec<Finding>,
    /// Where one configuration began to hide another, in the last resource.
    pub overlaps: Vec<Timestamp>,
    /// Over all resources.
    pub uncharged: Uncharged,
    /// If it is set, it gathers the last resource's sources.
    pub sources: Option<Vec<Source>>,
    /// While the next resource is prepaid, and so is not billed for its running time.
    pub prepaid: Vec<Period>,
    resolver: Resolver,
    /// That of the last hours that it metered.
    last_catalog: CatalogId,
    stretches: Vec<Segment>,
    measured: Vec<measured::MeasuredLine>,
    volumes: Vec<sum::Volume>,
}

/// One resource in some hours that one catalog prices.
#[derive(Clone, Copy)]
struct Task<'t> {
    snapshot: &'t BillingSnapshot<'t>,
    resource: Resource<'t>,
    account: &'t str,
    id: &'t str,
    hours: Period,
    book: &'t PriceBook,
    suspensions: Option<&'t Suspensions>,
}

impl UsageMeter {
    pub fn with_sources() -> Self {
        Self { sources: Some(Vec::new()), ..Self::default() }
    }

    /// Adds the resource's spans within `window`, which is whole hours, in [order](Span::order).
    /// Only the records that `is_used` count.
    pub fn spans(
        &mut self,
        snapshot: &BillingSnapshot,
        resource: Resource,
        window: Period,
        is_used: impl Fn(&Record) -> bool,
        out: &mut Vec<Span>,
    ) -> Result<()> {
        self.findings.clear();
        self.overlaps.clear();
        self.resolver.segments.clear();
        if let Some(sources) = &mut self.sources {
            sources.clear();
        }

        if resource.is_account_itself() {
            return carried::add_stored(snapshot, resource, window, is_used, out);
        }

        let first = out.len();
        let is_known = |record: &Record| snapshot.has_arrived(record) && is_used(record);
        if snapshot.amendments.replaced.contains_key(resource.key()) {
            for (part, files) in replaced_parts(snapshot, resource, window) {
                let is_visible = |record: &Record| is_known(record) && snapshot.counts_under(files, record);
                self.meter(snapshot, resource, part, is_visible, out)?;
            }
        } else {
            let is_visible = |record: &Record| is_known(record) && snapshot.counts_under(None, record);
            self.meter(snapshot, resource, window, is_visible, out)?;
        }

        if out.len() > first + 1 {
            out[first..].sort_by_key(Span::order);
        }
        out[first..].iter().try_for_each(|span| snapshot.check_size(resource, span))
    }

    /// Where the last period ends, billed or not, of the resource that it has just metered with the same `is_used`.
    ///
    /// It must not depend on the window, so it goes by today's items and by every replacement.
    pub fn last_end(
        &mut self,
        snapshot: &BillingSnapshot,
        resource: Resource,
        is_used: impl Fn(&Record) -> bool,
    ) -> Timestamp {
        let prices = snapshot.prices;
        let shape = prices.shape(prices.current());
        let is_replaced = snapshot.amendments.replaced.contains_key(resource.key());
        let is_resolved = self.last_catalog == prices.current() || prices.shape(self.last_catalog) == shape;
        let mut end_within = |hours: Period, files: Option<&Range<FileId>>| {
            if is_replaced || !is_resolved {
                let is_visible = |record: &Record| {
                    snapshot.has_arrived(record) && is_used(record) && snapshot.counts_under(files, record)
                };
                self.resolver.resolve(resource, shape, Period::NEVER, is_visible);
            }
            let periods =
                self.resolver.segments.iter().map(|segment| segment.period).filter(|period| period.overlaps(hours));
            periods.map(|period| snapshot.end_of(period).min(hours.end)).max().unwrap_or(0)
        };
        let mut end = end_within(Period::ALWAYS, None);
        if is_replaced {
            for (hours, files) in replaced_parts(snapshot, resource, Period::ALWAYS) {
                end = end.max(end_within(hours, files));
            }
        }
        end
    }

    fn meter(
        &mut self,
        snapshot: &BillingSnapshot,
        resource: Resource,
        window: Period,
        is_visible: impl Fn(&Record) -> bool,
        out: &mut Vec<Span>,
    ) -> Result<()> {
        let (account, id) = resource.ids();
        let suspensions = snapshot.suspensions_of(account);
        let has_packs = resource.records.iter().any(Record::is_packed);
        let mut resolved_as = None;
        for (hours, catalog) in snapshot.catalogs_in(window) {
            let book = snapshot.prices.book(catalog);
            self.last_catalog = catalog;
            let mut rest = hours;
            while !rest.is_empty() {
                let hours = if has_packs { next_batch_of_readings(snapshot, resource, rest) } else { rest };
                if has_packs || resolved_as != Some(&book.shape) {
                    self.resolver.resolve(resource, &book.shape, hours, &is_visible);
                }
                if resolved_as != Some(&book.shape) {
                    self.findings.extend_from_slice(&self.resolver.findings);
                    resolved_as = Some(&book.shape);
                }
                self.overlaps.extend(self.resolver.overlaps.iter().filter(|&&time| hours.contains(time)));

                let task = Task { snapshot, resource, account, id, hours, book, suspensions };
                self.meter_running_time(task, out)?;
                self.sum_volumes(task, &is_visible, out)?;
                rest.start = hours.end;
            }
        }
        Ok(())
    }
}

/// `window` in parts, each with the files that are its whole truth, if there are such.
fn replaced_parts<'s>(
    snapshot: &BillingSnapshot<'s>,
    resource: Resource,
    window: Period,
) -> Vec<(Period, Option<&'s Range<FileId>>)> {
    let mut parts = vec![(window, None)];
    for replacement in snapshot.replacements_of(resource.key()) {
        paint(&mut parts, replacement.window.within(window), Some(&replacement.files));
    }
    parts
}

/// The first of `hours`, up to the end of the next day that has packed readings. Unpacked, a month of them is large.
fn next_batch_of_readings(snapshot: &BillingSnapshot, resource: Resource, hours: Period) -> Period {
    let packs = resource.records.iter().filter(|record| record.is_packed());
    match packs.map(Record::period).find(|period| period.overlaps(hours)) {
        Some(period) => {
            Period::new(hours.start, snapshot.zone.day_of(period.start.max(hours.start)).end.min(hours.end))
        }
        None => hours,
    }
}
