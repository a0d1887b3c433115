//! What rating gives, and lines are cut from.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::base::calendar::{HOUR_SECONDS, Period};
use crate::base::money::{Amounts, Exact, Percent, Quantity, Usage};
use crate::billing::aggregates::Measure;
use crate::billing::prices::{Basis, Prices, RateId};
use crate::billing::usage::{Batch, ProductId, TextRef, take_while_sorted};

/// An unbroken stretch of one configuration at one price and discount, or one line of a volume.
#[derive(Clone, Debug, PartialEq)]
pub struct Span {
    /// Its lines are published with these hours.
    pub period: Period,
    pub quantity: Quantity,
    pub key: TextRef,
    pub label: TextRef,
    pub percent: Percent,
    pub product: ProductId,
    pub rate: RateId,
    /// Makes it one line whose amounts do not follow from its period. The period then lies within one hour.
    pub single_line: Option<Arc<SingleLine>>,
}

/// A line that is priced on its own: for a cycle, a step, a cover, an aggregate, a minimum or carried round-off.
/// The state stores its fields by their places, so a change to them needs a migration.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SingleLine {
    /// Its start and end on the bill.
    pub shown: Period,
    /// The `seconds` on the bill. Only a timed line shows them.
    pub seconds: i64,
    /// What it adds to the detailed bill's usage.
    pub usage: Usage,
    pub amounts: Amounts,
    /// What paid for it, if it is free: `pack probe-basic`.
    pub cover: Option<String>,
    pub rank: Rank,
    /// Why it is as it is, for `explain`.
    pub note: String,
    /// The readings that it bills, if its product has an aggregate.
    pub measure: Option<Measure>,
}

/// Orders the lines of one resource, start and product, the same in every run and version.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Rank(pub u32);

impl Rank {
    pub const FIRST: Self = Self(0);
    /// A line at the first tier's price has this rank. Covered lines come before it, and higher tiers after.
    pub const PLAIN: Self = Self(1 << 31);

    /// `place` is that of the kind of cover among the others, and `name` tells apart covers of one kind.
    pub fn of_cover(place: u8, name: &str) -> Self {
        Self(u32::from(place) << 24 | stable_hash(name) >> 8)
    }

    pub fn of_tier(number: usize) -> Self {
        Self(Self::PLAIN.0 + number as u32)
    }

    /// A volume's lines at different prices all start with their cycle, so their `terms` must order them too.
    pub fn within_cycle(self, terms: &str) -> Self {
        Self(self.0 ^ (stable_hash(terms) & 0x00ff_ff00))
    }
}

fn stable_hash(text: &str) -> u32 {
    xxhash_rust::xxh3::xxh3_64(text.as_bytes()) as u32
}

impl SingleLine {
    /// One that bills `quantity` for `seconds`, rounded once. A volume counts for an hour.
    pub fn priced(
        prices: &Prices,
        rate: RateId,
        percent: Percent,
        shown: Period,
        quantity: Quantity,
        seconds: i64,
    ) -> Self {
        let price = prices.rate(rate).price;
        let usage = Usage::of(quantity, seconds);
        let list_price = match u16::try_from(seconds) {
            Ok(within_hour) if seconds <= HOUR_SECONDS => price.list_price(quantity, within_hour),
            _ => Exact::list_price(price, usage),
        };
        Self::of_amounts(shown, seconds, usage, prices.currency.amounts(list_price, percent))
    }

    /// One that bills the readings of an aggregate, rounded once.
    pub fn measured(prices: &Prices, rate: RateId, percent: Percent, shown: Period, measure: Measure) -> Self {
        let usage = measure.billed().usage;
        let amounts = prices.currency.amounts(Exact::list_price(prices.rate(rate).price, usage), percent);
        Self { measure: Some(measure), ..Self::of_amounts(shown, measure.seconds(), usage, amounts) }
    }

    pub fn of_amounts(shown: Period, seconds: i64, usage: Usage, amounts: Amounts) -> Self {
        Self { shown, seconds, usage, amounts, cover: None, rank: Rank::PLAIN, note: String::new(), measure: None }
    }
}

impl Span {
    #[inline]
    pub fn is_timed(&self, prices: &Prices) -> bool {
        prices.rate(self.rate).basis == Basis::Duration
    }

    /// From the start of its first line on the bill to the end of its last.
    #[inline]
    pub fn shown(&self) -> Period {
        self.single_line.as_ref().map_or(self.period, |line| line.shown)
    }

    /// What its lines in `period` add to the detailed bill's usage. A volume counts as its quantity for an hour.
    #[inline]
    pub fn usage(&self, period: Period, prices: &Prices) -> Usage {
        match &self.single_line {
            Some(line) => line.usage,
            None if self.is_timed(prices) => Usage::of(self.quantity, period.seconds()),
            None => Usage::of(self.quantity, HOUR_SECONDS),
        }
    }

    /// The order of a resource's spans.
    #[inline]
    pub fn order(&self) -> impl Ord + use<> {
        (self.period.start, self.product, self.rate)
    }

    /// The part of it in `hours`, if there is any.
    #[inline]
    pub fn within(&self, hours: Period) -> Option<Self> {
        let period = self.period.within(hours);
        if period.is_empty() { None } else { Some(Self { period, ..self.clone() }) }
    }

    /// Whether `next` is more of the same running time, with nothing between them to cut a line.
    #[inline]
    pub fn goes_on_as(&self, next: &Self, prices: &Prices) -> bool {
        self.period.end == next.period.start
            && self.single_line.is_none()
            && next.single_line.is_none()
            && self.rate == next.rate
            && self.quantity == next.quantity
            && self.percent == next.percent
            && self.label == next.label
            && self.is_timed(prices)
    }
}

/// A batch's spans, which are in order of resource, cut where the account changes.
pub fn spans_by_account<'s, 'b>(
    mut spans: &'s [Span],
    batch: &'b Batch,
) -> impl Iterator<Item = (&'b str, &'s [Span])> {
    std::iter::from_fn(move || {
        let account = batch.ids(spans.first()?.key).0;
        Some((account, take_while_sorted(&mut spans, |span| batch.ids(span.key).0 == account)))
    })
}
