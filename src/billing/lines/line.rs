//! Spans cut at the hours, and the lines that turn one set of spans into another.

use std::cmp::Ordering;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Rank, Span};
use crate::base::calendar::{Hours, Period};
use crate::base::money::Amounts;
use crate::billing::prices::Prices;
use crate::billing::usage::Batch;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ChargeType {
    Usage,
    Reversal,
    Adjustment,
}

impl ChargeType {
    pub fn name(self) -> &'static str {
        match self {
            Self::Usage => "usage",
            Self::Reversal => "reversal",
            Self::Adjustment => "adjustment",
        }
    }

    pub fn sign(self) -> i64 {
        if self == Self::Reversal { -1 } else { 1 }
    }
}

/// The part of a span within one hour.
#[derive(Clone, Copy, Debug)]
pub struct Line<'a> {
    pub span: &'a Span,
    pub period: Period,
}

impl Line<'_> {
    #[inline]
    pub fn amounts(&self, prices: &Prices) -> Amounts {
        match &self.span.single_line {
            None => prices.amounts(self.span.rate, self.span.percent, self.span.quantity, self.period),
            Some(single_line) => single_line.amounts,
        }
    }

    /// Its start and end on the bill.
    #[inline]
    pub fn shown(&self) -> Period {
        self.span.single_line.as_ref().map_or(self.period, |single_line| single_line.shown)
    }

    #[inline]
    pub fn seconds(&self) -> i64 {
        self.span.single_line.as_ref().map_or(self.period.seconds(), |single_line| single_line.seconds)
    }

    #[inline]
    pub fn cover(&self) -> Option<&str> {
        self.span.single_line.as_ref()?.cover.as_deref()
    }

    /// The order of a resource's lines in a file.
    #[inline]
    pub fn order(&self) -> impl Ord + use<> {
        let rank = self.span.single_line.as_ref().map_or(Rank::PLAIN, |single_line| single_line.rank);
        (self.shown().start, self.span.product, rank)
    }

    /// Whether the two would be written alike.
    fn reads_as(&self, other: &Self, batch: &Batch, prices: &Prices) -> bool {
        let shown = |line: &Self| {
            let rate = prices.rate(line.span.rate);
            let terms = (rate.basis, rate.price, &rate.service, &rate.unit);
            let name = batch.label(line.span.label).name;
            // Two means can show alike and still add different sums to the detailed bill.
            let usage = line.span.usage(line.period, prices);
            (line.shown(), line.seconds(), line.span.quantity, usage, terms, name, line.amounts(prices))
        };
        shown(self) == shown(other) && self.cover() == other.cover()
    }
}

impl Span {
    /// Calls `each` for every run of hours whose lines have equal amounts, with the first of those lines.
    #[inline]
    pub fn for_alike_lines<'a>(&'a self, hours: &Hours, mut each: impl FnMut(Range<usize>, Line<'a>)) {
        let (mut index, last) = hours.touched_by(self.period).into_inner();
        let first = index;
        while index <= last {
            let end = if index > first && index < last && hours.is_regular() { last } else { index + 1 };
            each(index..end, Line { span: self, period: hours.hour(index).within(self.period) });
            index = end;
        }
    }

    pub fn lines<'a>(&'a self, hours: &'a Hours) -> impl Iterator<Item = Line<'a>> {
        hours.touched_by(self.period).map(|index| Line { span: self, period: hours.hour(index).within(self.period) })
    }
}

/// The reversals and adjustments that turn one resource's `before` into `after`, in the order of a file.
pub fn difference<'a>(
    before: &'a [Span],
    after: &'a [Span],
    hours: &'a Hours,
    batch: &Batch,
    prices: &Prices,
    mut each: impl FnMut(ChargeType, Line<'a>),
) {
    let [mut old, mut new] = [before, after].map(|spans| {
        let mut lines: Vec<Line> = spans.iter().flat_map(|span| span.lines(hours)).collect();
        lines.sort_by_key(Line::order);
        lines.into_iter().peekable()
    });
    loop {
        let order = match (old.peek(), new.peek()) {
            (Some(old), Some(new)) => old.order().cmp(&new.order()),
            (Some(_), None) => Ordering::Less,
            (None, Some(_)) => Ordering::Greater,
            (None, None) => return,
        };
        match (old.next_if(|_| order.is_le()), new.next_if(|_| order.is_ge())) {
            (Some(old), Some(new)) if old.reads_as(&new, batch, prices) => {}
            (old, new) => {
                if let Some(line) = old {
                    each(ChargeType::Reversal, line);
                }
                if let Some(line) = new {
                    each(ChargeType::Adjustment, line);
                }
            }
        }
    }
}
