//! Priced pieces into lines: at once, or when their day or month has ended.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::meter::Meter;
use crate::base::calendar::{HOUR_SECONDS, Period, Timestamp};
use crate::base::money::{Exact, Fraction, Percent, Quantity};
use crate::billing::lines::{SingleLine, Span};
use crate::billing::prices::{Basis, RateId};
use crate::billing::usage::{Resource, TextRef};
use crate::config::Cycle;
use crate::{Error, Result};

/// A span at its final price.
pub struct Piece {
    pub span: Span,
    /// What its step adds to its last line.
    pub extra_seconds: i64,
    pub cover: Option<String>,
    pub rank: u32,
}

/// A line whose cycle has not ended.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Pending {
    pub resource: String,
    pub name: String,
    #[serde(rename = "listing")]
    pub rate: RateId,
    pub percent: Percent,
    pub quantity: Quantity,
    pub shown: Period,
    extra_seconds: i64,
    cover: Option<String>,
    rank: u32,
    pub cycle_end: Timestamp,
}

/// The same in every run and version.
pub fn stable_hash(text: &str) -> u32 {
    xxhash_rust::xxh3::xxh3_64(text.as_bytes()) as u32
}

impl Meter<'_, '_> {
    fn single_line(
        &self,
        span: &Span,
        shown: Period,
        extra_seconds: i64,
        cover: Option<String>,
        rank: u32,
    ) -> Option<Arc<SingleLine>> {
        let (prices, rate) = (self.snapshot.prices, self.snapshot.prices.rate(span.rate));
        let seconds = if rate.basis == Basis::Duration { shown.seconds() + extra_seconds } else { HOUR_SECONDS };
        let list_price = Exact::new(rate.price, span.quantity).times(Fraction::new(seconds, HOUR_SECONDS));
        let note = if extra_seconds > 0 {
            format!("with {extra_seconds} s to make whole steps")
        } else {
            cover.clone().unwrap_or_default()
        };
        Some(Arc::new(SingleLine {
            shown,
            seconds,
            amounts: prices.currency.amounts(list_price, span.percent),
            cover,
            rank,
            note,
        }))
    }

    fn emit(&mut self, index: usize, span: Span) {
        let is_timed = self.snapshot.prices.rate(span.rate).basis == Basis::Duration;
        if is_timed {
            self.count_toward_minimum(index, &span);
        }
        // A line must not be cut where nothing about it changes.
        let is_like =
            |last: &Span| Span { period: span.period, ..last.clone() } == span && last.period.end == span.period.start;
        match self.out.spans[index].last_mut() {
            Some(last) if span.single_line.is_none() && is_like(last) && is_timed => last.period.end = span.period.end,
            _ => self.out.spans[index].push(span),
        }
    }

    pub(super) fn add(
        &mut self,
        index: usize,
        Piece { mut span, extra_seconds, cover, rank }: Piece,
        cycle: Option<Cycle>,
    ) {
        let (zone, is_timed) = (self.snapshot.zone, self.snapshot.prices.rate(span.rate).basis == Basis::Duration);
        let Some(cycle) = cycle else {
            if extra_seconds > 0 || rank != SingleLine::PLAIN_RANK {
                let last = zone.hour_of(span.period.end - 1).within(span.period);
                if span.period.start < last.start {
                    self.emit(index, Span { period: Period::new(span.period.start, last.start), ..span.clone() });
                }
                (span.period, span.single_line) = (last, self.single_line(&span, last, extra_seconds, cover, rank));
            }
            return self.emit(index, span);
        };
        let (resource, mut start) = (self.resources[index], span.period.start);
        while start < span.period.end {
            let whole = cycle.around(start, zone);
            let shown = if is_timed { whole.within(Period::new(start, span.period.end)) } else { whole };
            let new = Pending {
                resource: resource.ids().1.to_owned(),
                name: resource.batch.label(span.label).name.to_owned(),
                rate: span.rate,
                percent: span.percent,
                quantity: span.quantity,
                shown,
                extra_seconds: if shown.end == span.period.end { extra_seconds } else { 0 },
                cover: cover.clone(),
                rank,
                cycle_end: whole.end,
            };
            self.hold(new, is_timed);
            start = whole.end;
        }
    }

    /// Adds to the line that it continues, or starts one. They are kept in order of resource and cycle.
    fn hold(&mut self, new: Pending, is_timed: bool) {
        let pending = &mut self.state.pending;
        let end = pending.partition_point(|other| (&other.resource, other.cycle_end) <= (&new.resource, new.cycle_end));
        let mut same_cycle = pending[..end]
            .iter_mut()
            .rev()
            .take_while(|other| (&other.resource, other.cycle_end) == (&new.resource, new.cycle_end));
        let is_continued = |other: &&mut Pending| {
            (other.rate, other.percent, other.rank, &other.cover) == (new.rate, new.percent, new.rank, &new.cover)
                && (!is_timed || (other.shown.end, other.quantity) == (new.shown.start, new.quantity))
        };
        match same_cycle.find(is_continued) {
            Some(line) if is_timed => {
                (line.shown.end, line.extra_seconds) = (new.shown.end, line.extra_seconds + new.extra_seconds)
            }
            Some(line) => line.quantity = line.quantity.saturating_add(new.quantity),
            None => pending.insert(end, new),
        }
    }

    /// A span with no quantity yet, for one line that is published with the hour that holds the second before `end`.
    pub(super) fn line_in_hour(&self, index: usize, rate: RateId, name: &str, end: Timestamp) -> Result<Span> {
        let (prices, Resource { batch, records }) = (self.snapshot.prices, self.resources[index]);
        let product = prices.products.id(&prices.rate(rate).product);
        let label = records.iter().map(|record| record.label).find(|&label| batch.label(label).name == name);
        Ok(Span {
            period: self.snapshot.zone.hour_of(end - 1),
            quantity: Quantity::ZERO,
            key: records[0].key,
            label: label.unwrap_or(TextRef::EMPTY),
            percent: Percent::default(),
            product: product
                .ok_or_else(|| Error::Refused("a stored line names a product that is in no catalog".into()))?,
            rate,
            single_line: None,
        })
    }

    pub(super) fn publish_cycles(&mut self, through: Timestamp) -> Result<()> {
        for line in Vec::from_iter(self.state.pending.extract_if(.., |line| line.cycle_end <= through)) {
            let index = self.resources.binary_search_by(|resource| resource.ids().1.cmp(&line.resource));
            let index = index.map_err(|_| {
                Error::Refused(format!(
                    "{} has a line due but is not at hand, which is a fault in hourbill",
                    line.resource
                ))
            })?;
            let mut span = self.line_in_hour(index, line.rate, &line.name, line.cycle_end)?;
            (span.quantity, span.percent) = (line.quantity, line.percent);
            let rate = self.snapshot.prices.rate(span.rate);
            if !rate.price.covers(span.quantity, 20) {
                return Err(self.snapshot.too_large(self.resources[index], span.product, line.shown));
            }
            // A volume's lines at different prices all start with the cycle.
            let terms = stable_hash(&format!("{} {}", rate.price, span.percent)) & 0x00ff_ff00;
            span.single_line = self.single_line(&span, line.shown, line.extra_seconds, line.cover, line.rank ^ terms);
            self.emit(index, span);
        }
        Ok(())
    }
}
