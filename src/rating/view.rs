//! The bills as a pure function of the records and the catalogs in force.

use std::ops::Range;

use foldhash::HashMap;

use super::{CatalogId, ListingId, Prices};
use crate::calendar::{Period, Timestamp, Zone, paint};
use crate::config::Metering;
use crate::money::{Percent, Quantity};
use crate::record::{FileId, Kind, Origin, ProductId, Record, Resource, TextRef};
use crate::timeline::{Finding, Piece, Resolver};
use crate::{Error, Result};

/// An unbroken stretch of one configuration at one price and discount, or one line of a volume.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Span {
    pub period: Period,
    pub quantity: Quantity,
    pub key: TextRef,
    pub label: TextRef,
    pub percent: Percent,
    pub product: ProductId,
    pub listing: ListingId,
}

/// The files of one `backfill --replace`. They count only within its window.
#[derive(Clone, Debug)]
pub struct Replacement {
    pub files: Range<FileId>,
    pub window: Period,
}

/// What has been taken back since it was stored. Records themselves never change.
#[derive(Clone, Debug, Default)]
pub struct Amendments {
    /// In the order in which they were made.
    pub replacements: Vec<Replacement>,
    /// For a resource's key, its replacements' places in that list.
    pub replaced: HashMap<String, Vec<usize>>,
    /// Volume records that gave way to one with the same `record_id`, and the file that held it.
    pub voided: HashMap<Origin, FileId>,
}

impl Amendments {
    #[inline]
    pub fn confining(&self, file: FileId) -> Option<&Replacement> {
        self.replacements.iter().find(|replacement| replacement.files.contains(&file))
    }
}

/// The bills as they stand after some run.
#[derive(Clone)]
pub struct View<'a> {
    pub zone: Zone,
    pub prices: &'a Prices,
    /// The settled hours in order, with the catalogs that price them. Other hours have no lines.
    pub pricing: Vec<(Period, CatalogId)>,
    /// Records from this file on had not arrived.
    pub next_file: FileId,
    pub amendments: &'a Amendments,
    /// Where periods that nothing ends are cut off. Only a preview does that.
    pub open_until: Timestamp,
}

/// Buffers for [`View::spans`], and what it notices on the way.
#[derive(Default)]
pub struct Workspace {
    pub resolver: Resolver,
    /// Of the last call.
    pub findings: Vec<Finding>,
    /// Of all calls.
    pub overlaps: u64,
    /// If set, it gathers which record bills which seconds.
    pub sources: Option<Vec<(Period, ProductId, usize)>>,
    stretches: Vec<Piece>,
    volumes: Vec<(ProductId, usize)>,
}

impl View<'_> {
    /// From the first settled hour to the last.
    pub fn settled(&self) -> Period {
        self.pricing.iter().fold(Period::NEVER, |hull, (period, _)| hull.hull(*period))
    }

    /// Adds the resource's spans within `window`, which is whole hours, in order of start and product.
    pub fn spans(&self, resource: Resource, window: Period, work: &mut Workspace, out: &mut Vec<Span>) -> Result<()> {
        work.findings.clear();
        let first = out.len();
        let has_arrived = |record: &Record| {
            let is_void = || self.amendments.voided.get(&record.origin()).is_some_and(|&by| by < self.next_file);
            record.file < self.next_file && !(record.kind == Kind::Volume && is_void())
        };
        let is_ordinary = |record: &Record| self.amendments.confining(record.file).is_none();
        match self.amendments.replaced.get(resource.key()) {
            None => self.priced(resource, window, |record| has_arrived(record) && is_ordinary(record), work, out)?,
            Some(replacements) => {
                let mut parts = vec![(window, None)];
                for replacement in replacements.iter().map(|&index| &self.amendments.replacements[index]) {
                    if replacement.files.start < self.next_file {
                        paint(&mut parts, replacement.window.within(window), Some(&replacement.files));
                    }
                }
                for (part, files) in parts {
                    let counts = |record: &Record| match files {
                        Some(files) if record.file < files.end => files.contains(&record.file),
                        _ => is_ordinary(record),
                    };
                    self.priced(resource, part, |record| has_arrived(record) && counts(record), work, out)?;
                }
            }
        }
        if out.len() > first + 1 {
            out[first..].sort_by_key(|span| (span.period.start, span.product, span.listing));
        }
        match out[first..].iter().find(|span| !self.prices.listing(span.listing).price.covers(span.quantity, 20)) {
            Some(span) => Err(self.too_large(resource, span.product, span.period)),
            None => Ok(()),
        }
    }

    fn too_large(&self, resource: Resource, product: ProductId, period: Period) -> Error {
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
        let (account, key) = (resource.ids().0, resource.records[0].key);
        let mut resolved_as = None;
        let first = self.pricing.partition_point(|(period, _)| period.end <= window.start);
        for &(period, catalog) in self.pricing[first..].iter().take_while(|(period, _)| period.start < window.end) {
            let (part, book) = (period.within(window), self.prices.book(catalog));
            if resolved_as != Some(&book.shape) {
                work.resolver.resolve(resource.records, &book.shape, &is_visible);
                work.findings.extend_from_slice(&work.resolver.findings);
                resolved_as = Some(&book.shape);
            }
            work.overlaps += work.resolver.overlaps.iter().filter(|&&time| part.contains(time)).count() as u64;
            self.merge(resource, part, work);
            for &Piece { period, product, quantity, label, .. } in &work.stretches {
                book.cut(account, product, Metering::Duration, period, |period, listing, percent| {
                    out.push(Span { period, quantity, key, label, percent, product, listing });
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
        for mut piece in work.resolver.pieces.iter().copied() {
            if piece.period.end == Period::FOREVER {
                piece.period.end = self.open_until;
            }
            piece.period = piece.period.within(window);
            if piece.period.is_empty() || piece.quantity == Quantity::ZERO {
                continue;
            }
            if let Some(sources) = &mut work.sources {
                sources.push((piece.period, piece.product, piece.record));
            }
            let joins = |last: &&mut Piece| {
                last.period.end == piece.period.start && last.configuration() == piece.configuration()
            };
            if let Some(last) = work.stretches.last_mut().filter(joins) {
                let is_same = resource.batch.text(last.label) == resource.batch.text(piece.label);
                last.period.end = if is_same {
                    piece.period.end
                } else {
                    self.zone.hour_of(piece.period.start - 1).end.min(piece.period.end)
                };
                piece.period.start = last.period.end;
            }
            if !piece.period.is_empty() {
                work.stretches.push(piece);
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
                |period, listing, percent| {
                    cuts.push((period, listing, percent));
                },
            );
            if cuts.is_empty() {
                return Err(Error::Refused(format!(
                    "no catalog prices `{}` per unit",
                    self.prices.products.name(Some(product))
                )));
            }
            for (period, listing, percent) in cuts.drain(..) {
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
                    out.push(Span { period, quantity, key: records[0].key, label, percent, product, listing });
                }
                if let Some(sources) = &mut work.sources {
                    sources.extend(own.iter().map(|&(_, index)| (records[index].period(), product, index)));
                }
            }
        }
        Ok(())
    }
}
