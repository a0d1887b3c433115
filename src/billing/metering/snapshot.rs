//! Which records and catalogs count after some run. The bills are a pure function of that.

use std::ops::Range;
use std::sync::Arc;

use super::{Suspensions, SuspensionsByAccount};
use crate::base::calendar::{Period, Timestamp, Zone, paint};
use crate::base::money::Quantity;
use crate::billing::lines::Span;
use crate::billing::prices::{CatalogId, LINE_LIMIT_POWER, Prices, RateId};
use crate::billing::usage::{Amendments, FileId, Kind, ProductId, Record, Replacement, Resource};
use crate::config::Catalog;
use crate::{Error, Result};

#[derive(Clone)]
pub struct BillingSnapshot<'a> {
    pub zone: Zone,
    pub prices: &'a Prices,
    /// The settled hours in order, with the catalogs that price them. Other hours have no lines.
    pub pricing: Vec<(Period, CatalogId)>,
    /// Records from this file on had not arrived.
    pub next_file: FileId,
    pub amendments: &'a Amendments,
    /// Where periods that nothing ends are cut off. Only a preview does that.
    pub open_until: Timestamp,
    pub suspensions: Arc<SuspensionsByAccount>,
}

impl<'a> BillingSnapshot<'a> {
    pub fn new(
        zone: Zone,
        prices: &'a Prices,
        pricing: Vec<(Period, CatalogId)>,
        next_file: FileId,
        amendments: &'a Amendments,
    ) -> Self {
        Self { zone, prices, pricing, next_file, amendments, open_until: Period::FOREVER, suspensions: Arc::default() }
    }

    /// The same, with today's catalog for every hour that is not settled.
    pub fn pricing_all_time(&self) -> Self {
        let mut pricing = vec![(Period::ALWAYS, self.prices.current())];
        for &(period, catalog) in &self.pricing {
            paint(&mut pricing, period, catalog);
        }
        Self { pricing, ..self.clone() }
    }

    /// The same for one account alone, with these suspensions.
    pub fn with_suspensions(&self, account: &str, suspensions: Suspensions) -> Self {
        let mut by_account = SuspensionsByAccount::default();
        if !suspensions.is_empty() {
            by_account.insert(account.to_owned(), suspensions);
        }
        Self { suspensions: Arc::new(by_account), ..self.clone() }
    }

    #[inline]
    pub fn suspensions_of(&self, account: &str) -> Option<&Suspensions> {
        if self.suspensions.is_empty() { None } else { self.suspensions.get(account) }
    }

    /// The settled parts of `window`, each with its catalog.
    #[inline]
    pub fn catalogs_in(&self, window: Period) -> impl Iterator<Item = (Period, CatalogId)> {
        let first = self.pricing.partition_point(|(period, _)| period.end <= window.start);
        let parts = self.pricing[first..].iter().map(move |&(period, catalog)| (period.within(window), catalog));
        parts.take_while(|(part, _)| !part.is_empty())
    }

    /// The catalog of a settled time, or else today's.
    #[inline]
    pub fn catalog_at(&self, time: Timestamp) -> CatalogId {
        let found = self.catalogs_in(Period::new(time, time + 1)).next();
        found.map_or(self.prices.current(), |(_, catalog)| catalog)
    }

    /// That catalog itself.
    pub fn settings_at(&self, time: Timestamp) -> &Catalog {
        &self.prices.catalogs[self.catalog_at(time)]
    }

    /// When an hour's payables are taken.
    pub fn due_time(&self, hour: Period) -> Timestamp {
        hour.end + self.settings_at(hour.start).settle_delay_seconds
    }

    pub fn is_settled(&self, time: Timestamp) -> bool {
        self.pricing.iter().any(|(settled, _)| settled.contains(time))
    }

    /// From the first settled hour to the last.
    pub fn settled(&self) -> Period {
        self.pricing.iter().fold(Period::NEVER, |hull, (period, _)| hull.hull(*period))
    }

    /// Adds the parts of one resource's `spans` that lie in the settled hours of `window`.
    #[inline]
    pub fn add_settled(&self, spans: &[Span], window: Period, out: &mut Vec<Span>) {
        for span in spans.iter().take_while(|span| span.period.start < window.end) {
            for (period, _) in self.catalogs_in(span.period.within(window)) {
                out.push(Span { period, ..span.clone() });
            }
        }
    }

    #[inline]
    pub(super) fn end_of(&self, period: Period) -> Timestamp {
        if period.end == Period::FOREVER { self.open_until } else { period.end }
    }

    /// Whether a record had been taken in, and had not given way to another with its `record_id`.
    #[inline]
    pub(super) fn has_arrived(&self, record: &Record) -> bool {
        let is_void = || self.amendments.voided.get(&record.origin()).is_some_and(|&by| by < self.next_file);
        record.file < self.next_file && !(record.kind == Kind::Volume && is_void())
    }

    /// The replacements that had been made of a resource or a kind of payment, the earliest first.
    pub(super) fn replacements_of(&self, subject: &str) -> impl DoubleEndedIterator<Item = &'a Replacement> {
        let indexes = self.amendments.replaced.get(subject).into_iter().flatten();
        let replacements = indexes.map(|&index| &self.amendments.replacements[index]);
        replacements.filter(|replacement| replacement.files.start < self.next_file)
    }

    /// Whether a record counts at its own time.
    pub fn counts(&self, resource: Resource, record: &Record) -> bool {
        let subject = Amendments::subject(resource.key(), record);
        let latest = self.replacements_of(&subject).rfind(|replacement| replacement.window.contains(record.start));
        record.file < self.next_file && self.counts_under(latest.map(|replacement| &replacement.files), record)
    }

    /// Whether a record counts in hours for which these files are the whole truth.
    #[inline]
    pub(super) fn counts_under(&self, replacing: Option<&Range<FileId>>, record: &Record) -> bool {
        match replacing {
            Some(files) if record.file < files.end => files.contains(&record.file),
            _ => self.amendments.confining(record.file).is_none(),
        }
    }

    /// Refuses a span whose lines would be too large. It must be called before they are priced.
    #[inline]
    pub fn check_size(&self, resource: Resource, span: &Span) -> Result<()> {
        self.check_size_of(resource, span.rate, span.quantity, span.period)
    }

    #[inline]
    pub fn check_size_of(&self, resource: Resource, rate: RateId, quantity: Quantity, period: Period) -> Result<()> {
        if self.prices.rate(rate).is_within_limit(quantity) {
            return Ok(());
        }
        Err(self.too_large(resource, self.prices.product_of(rate)?, period))
    }

    pub(super) fn too_large(&self, resource: Resource, product: ProductId, period: Period) -> Error {
        let (account, id) = resource.ids();
        let product = self.prices.products.name(Some(product));
        Error::Refused(format!(
            "`{product}` on resource {id} of account {account} comes to more than the limit of 10^{LINE_LIMIT_POWER} \
             in the hour from {}; check its price and quantities",
            self.zone.format(period.start)
        ))
    }
}
