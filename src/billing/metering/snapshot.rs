//! The bills as a pure function of the records and the catalogs in force.

use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;

use super::{Suspensions, SuspensionsByAccount, Uncharged};
use crate::base::calendar::{Period, Timestamp, Zone, paint};
use crate::base::money::{Amounts, Percent, Quantity};
use crate::billing::lines::{SingleLine, Span};
use crate::billing::prices::{CatalogId, Prices, Rate};
use crate::billing::usage::timeline::{Finding, Resolver, Segment};
use crate::billing::usage::{Amendments, FileId, Kind, ProductId, Record, Resource};
use crate::config::{Catalog, Metering};
use crate::{Error, Result};

/// The spans of the resources whose accounts are rated as a whole, by key.
pub type Overrides = HashMap<String, Vec<Span>>;

/// The bills as they stand after some run.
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
    pub overrides: Arc<Overrides>,
    pub suspensions: Arc<SuspensionsByAccount>,
}

/// Buffers for [`BillingSnapshot::spans`], and what it notices on the way.
#[derive(Default)]
pub struct Workspace {
    pub resolver: Resolver,
    /// Of the last call.
    pub findings: Vec<Finding>,
    /// Of all calls.
    pub overlaps: u64,
    pub uncharged: Uncharged,
    /// If set, it gathers which record bills which seconds.
    pub sources: Option<Vec<(Period, ProductId, usize)>>,
    stretches: Vec<Segment>,
    volumes: Vec<(ProductId, usize)>,
}

impl<'a> BillingSnapshot<'a> {
    pub fn new(
        zone: Zone,
        prices: &'a Prices,
        pricing: Vec<(Period, CatalogId)>,
        next_file: FileId,
        amendments: &'a Amendments,
    ) -> Self {
        let (overrides, suspensions) = Default::default();
        Self { zone, prices, pricing, next_file, amendments, open_until: Period::FOREVER, overrides, suspensions }
    }

    #[inline]
    pub fn suspensions_of(&self, account: &str) -> Option<&Suspensions> {
        if self.suspensions.is_empty() { None } else { self.suspensions.get(account) }
    }

    /// The catalog of a settled time, or else today's.
    pub fn catalog_at(&self, time: Timestamp) -> CatalogId {
        let found = self.pricing.get(self.pricing.partition_point(|(period, _)| period.end <= time));
        found.filter(|(period, _)| period.contains(time)).map_or(self.prices.current(), |&(_, catalog)| catalog)
    }

    /// That catalog itself.
    pub fn settings_at(&self, time: Timestamp) -> &Catalog {
        &self.prices.catalogs[self.catalog_at(time)]
    }

    /// From the first overriding span to the last.
    pub fn overridden(&self) -> Period {
        self.overrides.values().flatten().fold(Period::NEVER, |hull, span| hull.hull(span.period))
    }

    /// Whether a record counts at its own time.
    pub fn counts(&self, resource: Resource, record: &Record) -> bool {
        let replacements =
            self.amendments.replaced.get(&*Amendments::subject(resource.key(), record)).into_iter().flatten().rev();
        let latest = replacements
            .map(|&index| &self.amendments.replacements[index])
            .find(|replacement| replacement.files.start < self.next_file && replacement.window.contains(record.start));
        record.file < self.next_file && self.counts_under(latest.map(|replacement| &replacement.files), record)
    }

    #[inline]
    fn counts_under(&self, replacing: Option<&Range<FileId>>, record: &Record) -> bool {
        match replacing {
            Some(files) if record.file < files.end => files.contains(&record.file),
            _ => self.amendments.confining(record.file).is_none(),
        }
    }

    pub fn is_settled(&self, time: Timestamp) -> bool {
        self.pricing.iter().any(|(settled, _)| settled.contains(time))
    }

    /// From the first settled hour to the last.
    pub fn settled(&self) -> Period {
        self.pricing.iter().fold(Period::NEVER, |hull, (period, _)| hull.hull(*period))
    }

    /// Adds the resource's spans within `window`, which is whole hours, in order of start and product.
    #[inline]
    pub fn spans(&self, resource: Resource, window: Period, work: &mut Workspace, out: &mut Vec<Span>) -> Result<()> {
        work.findings.clear();
        let settled = || self.pricing.iter().map(|(period, _)| period.within(window));
        if resource.records[0].kind.is_money() || resource.records[0].kind == Kind::Carried {
            let carried = resource
                .records
                .iter()
                .filter(|record| record.kind == Kind::Carried && settled().any(|hours| hours.contains(record.start)));
            return carried.into_iter().try_for_each(|record| self.carry_line(record).map(|line| out.extend(line)));
        }
        let Some(spans) = self.overrides.get(resource.key()) else {
            return self.own_spans(resource, window, |_| true, work, out);
        };
        for span in spans.iter().filter(|span| span.period.overlaps(window)) {
            let parts = settled().map(|hours| span.period.within(hours)).filter(|part| !part.is_empty());
            out.extend(parts.map(|period| Span { period, ..span.clone() }));
        }
        Ok(())
    }

    fn carry_line(&self, record: &Record) -> Result<Option<Span>> {
        let (rate, period) = (self.prices.rate_id(&Rate::carry())?, self.zone.hour_of(record.start));
        let payable = record.amount();
        let (amounts, note) =
            (Amounts { payable, ..Amounts::default() }, "the whole cents of the account's round-off".into());
        let single_line = Some(Arc::new(SingleLine { shown: period, seconds: 0, amounts, cover: None, rank: 0, note }));
        let (quantity, key, label, percent) = (Quantity::ZERO, record.key, record.label, Percent::default());
        // A span needs some product to be sorted by. The bill shows the listing's, which is none.
        let product = self.prices.products.names().first().and_then(|name| self.prices.products.id(name));
        Ok(product.map(|product| Span { period, quantity, key, label, percent, product, rate, single_line }))
    }

    /// As [`Self::spans`], from the resource's own records alone, and of those only the ones that `is_used`.
    pub fn own_spans(
        &self,
        resource: Resource,
        window: Period,
        is_used: impl Fn(&Record) -> bool,
        work: &mut Workspace,
        out: &mut Vec<Span>,
    ) -> Result<()> {
        work.findings.clear();
        let first = out.len();
        let has_arrived = |record: &Record| {
            let is_void = || self.amendments.voided.get(&record.origin()).is_some_and(|&by| by < self.next_file);
            record.file < self.next_file && !(record.kind == Kind::Volume && is_void()) && is_used(record)
        };
        match self.amendments.replaced.get(resource.key()) {
            None => self.priced(
                resource,
                window,
                |record| has_arrived(record) && self.counts_under(None, record),
                work,
                out,
            )?,
            Some(replacements) => {
                let mut parts = vec![(window, None)];
                for replacement in replacements.iter().map(|&index| &self.amendments.replacements[index]) {
                    if replacement.files.start < self.next_file {
                        paint(&mut parts, replacement.window.within(window), Some(&replacement.files));
                    }
                }
                for (part, files) in parts {
                    self.priced(
                        resource,
                        part,
                        |record| has_arrived(record) && self.counts_under(files, record),
                        work,
                        out,
                    )?;
                }
            }
        }
        if out.len() > first + 1 {
            out[first..].sort_by_key(|span| (span.period.start, span.product, span.rate));
        }
        match out[first..].iter().find(|span| !self.prices.rate(span.rate).price.covers(span.quantity, 20)) {
            Some(span) => Err(self.too_large(resource, span.product, span.period)),
            None => Ok(()),
        }
    }

    pub fn too_large(&self, resource: Resource, product: ProductId, period: Period) -> Error {
        let ((account, id), product) = (resource.ids(), self.prices.products.name(Some(product)));
        Error::Refused(format!(
            "`{product}` on resource {id} of account {account} comes to more than the limit of 10^20 in the hour from {}; \
             check its price and quantities",
            self.zone.format(period.start)
        ))
    }

    fn priced(
        &self,
        resource: Resource,
        window: Period,
        is_visible: impl Fn(&Record) -> bool,
        work: &mut Workspace,
        out: &mut Vec<Span>,
    ) -> Result<()> {
        let ((account, id), key) = (resource.ids(), resource.records[0].key);
        let (suspensions, mut resolved_as) = (self.suspensions_of(account), None);
        let first = self.pricing.partition_point(|(period, _)| period.end <= window.start);
        for &(period, catalog) in self.pricing[first..].iter().take_while(|(period, _)| period.start < window.end) {
            let (part, book) = (period.within(window), self.prices.book(catalog));
            if resolved_as != Some(&book.shape) {
                work.resolver.resolve(resource, &book.shape, window, &is_visible);
                work.findings.extend_from_slice(&work.resolver.findings);
                resolved_as = Some(&book.shape);
            }
            work.overlaps += work.resolver.overlaps.iter().filter(|&&time| part.contains(time)).count() as u64;
            self.merge(resource, part, work);
            if let Some(suspensions) = suspensions {
                for stretch in std::mem::take(&mut work.stretches) {
                    for (period, is_charged) in suspensions.cut(id, stretch.period) {
                        work.stretches.extend(is_charged.then_some(Segment { period, ..stretch }));
                        work.uncharged.seconds += if is_charged { 0 } else { period.seconds() as u64 };
                    }
                }
            }
            for &Segment { period, product, quantity, label, .. } in &work.stretches {
                book.cut(account, product, Metering::Duration, period, |period, rate, percent| {
                    out.push(Span { period, quantity, key, label, percent, product, rate, single_line: None });
                });
            }

            let is_volume = |(_, record): &(usize, &Record)| {
                record.kind == Kind::Volume && part.contains(record.start) && is_visible(record)
            };
            work.volumes.clear();
            work.volumes.extend(
                resource
                    .records
                    .iter()
                    .enumerate()
                    .filter(is_volume)
                    .filter_map(|(index, record)| Some((record.product?, index))),
            );
            if let Some(suspensions) = suspensions {
                // Packs and allowances run on, so a volume that may draw on them is left to its account's meter.
                work.volumes.retain(|&(product, index)| {
                    let is_frozen = suspensions.is_frozen(resource.records[index].start);
                    work.uncharged.volume_records += u64::from(is_frozen);
                    !is_frozen || self.prices.is_special(product)
                });
            }
            if !work.volumes.is_empty() {
                self.sum_volumes(resource, catalog, work, out)?;
            }
        }
        Ok(())
    }

    /// Joins touching pieces of one configuration. A new label takes effect at the next full hour,
    /// so that it never cuts a line.
    fn merge(&self, resource: Resource, window: Period, work: &mut Workspace) {
        work.stretches.clear();
        for mut segment in work.resolver.segments.iter().copied() {
            if segment.period.end == Period::FOREVER {
                segment.period.end = self.open_until;
            }
            segment.period = segment.period.within(window);
            if segment.period.is_empty() || segment.quantity == Quantity::ZERO {
                continue;
            }
            if let Some(sources) = &mut work.sources {
                sources.push((segment.period, segment.product, segment.record));
            }
            let joins = |last: &&mut Segment| {
                last.period.end == segment.period.start && last.configuration() == segment.configuration()
            };
            if let Some(last) = work.stretches.last_mut().filter(joins) {
                let is_same = resource.batch.text(last.label) == resource.batch.text(segment.label);
                last.period.end = if is_same {
                    segment.period.end
                } else {
                    self.zone.hour_of(segment.period.start - 1).end.min(segment.period.end)
                };
                segment.period.start = last.period.end;
            }
            if !segment.period.is_empty() {
                work.stretches.push(segment);
            }
        }
    }

    fn sum_volumes(
        &self,
        resource: Resource,
        catalog: CatalogId,
        work: &mut Workspace,
        out: &mut Vec<Span>,
    ) -> Result<()> {
        let Resource { records, batch } = resource;
        work.volumes.sort_unstable();
        let (mut rest, mut cuts) = (work.volumes.as_slice(), Vec::new());
        while let Some(&(product, first)) = rest.first() {
            let hour = self.zone.hour_of(records[first].start);
            self.prices.book(catalog).cut(
                resource.ids().0,
                product,
                Metering::Volume,
                hour,
                |period, rate, percent| {
                    cuts.push((period, rate, percent));
                },
            );
            if cuts.is_empty() {
                return Err(Error::Refused(format!(
                    "no catalog prices `{}` per unit",
                    self.prices.products.name(Some(product))
                )));
            }
            for (period, rate, percent) in cuts.drain(..) {
                let own;
                (own, rest) = rest.split_at(
                    rest.partition_point(|&(other, index)| other == product && records[index].start < period.end),
                );
                let own_records = || own.iter().map(|&(_, index)| &records[index]);
                let quantity = own_records().try_fold(Quantity::ZERO, |sum, record| sum.checked_add(record.quantity));
                let quantity = quantity.ok_or_else(|| self.too_large(resource, product, period))?;
                if quantity != Quantity::ZERO {
                    let label =
                        own_records().map(|record| record.label).find(|&label| !batch.label(label).name.is_empty());
                    let label = label.unwrap_or(records[first].label);
                    out.push(Span {
                        period,
                        quantity,
                        key: records[0].key,
                        label,
                        percent,
                        product,
                        rate,
                        single_line: None,
                    });
                }
                if let Some(sources) = &mut work.sources {
                    sources.extend(own.iter().map(|&(_, index)| (records[index].period(), product, index)));
                }
            }
        }
        Ok(())
    }
}
