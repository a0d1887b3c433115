//! `rounding: carry`: each account's round-off is kept, and its whole cents are charged hour by hour.

use std::collections::BTreeMap;

use crate::base::calendar::{Hours, Period, Timestamp};
use crate::base::money::Money;
use crate::billing::lines::{HourlySums, Span};
use crate::billing::metering::BillingSnapshot;
use crate::billing::prices::Basis;

/// What an account carries into the `due` hours, without the round-off of the spans that are about to be given.
#[derive(Clone, Copy, Debug)]
pub struct RoundOffBalance {
    pub amount: Money,
    pub due: Period,
}

#[derive(Clone, Debug, Default)]
pub struct CarriedRoundOff {
    /// What is charged, by the start of the hour.
    pub charged: Vec<(Timestamp, Money)>,
    /// What is left.
    pub balance: Money,
}

impl RoundOffBalance {
    /// The round-off of any spans before the due hours is added to the first of those.
    pub fn carry<'s>(
        self,
        spans: impl Iterator<Item = &'s Span>,
        hours: &Hours,
        snapshot: &BillingSnapshot,
    ) -> CarriedRoundOff {
        let mut by_hour = round_off_by_hour(spans, hours, snapshot);
        let mut due = by_hour.split_off(&self.due.start);
        let mut carried = CarriedRoundOff { charged: Vec::new(), balance: self.amount + by_hour.into_values().sum() };
        if !self.due.is_empty() && self.due.start > 0 {
            due.entry(self.due.start).or_default();
        }
        for (hour, round_off) in due {
            let cents = snapshot.prices.currency.cut(carried.balance + round_off);
            carried.balance = carried.balance + round_off - cents;
            if cents != Money::ZERO {
                carried.charged.push((hour, cents));
            }
        }
        carried
    }
}

/// The round-off of these spans, in the hours whose catalog carries it.
pub fn round_off_of<'s>(spans: impl Iterator<Item = &'s Span>, hours: &Hours, snapshot: &BillingSnapshot) -> Money {
    round_off_by_hour(spans, hours, snapshot).into_values().sum()
}

fn round_off_by_hour<'s>(
    spans: impl Iterator<Item = &'s Span>,
    hours: &Hours,
    snapshot: &BillingSnapshot,
) -> BTreeMap<Timestamp, Money> {
    let mut sums = HourlySums::new(hours, snapshot.prices);
    for span in spans.filter(|span| snapshot.prices.rate(span.rate).basis != Basis::Carry) {
        sums.add(span, 1);
    }
    let mut by_hour = BTreeMap::new();
    for (alike, amounts) in sums.take() {
        for start in alike.map(|index| hours.hour(index).start) {
            if snapshot.settings_at(start).carries_round_off {
                by_hour.insert(start, amounts.round_off());
            }
        }
    }
    by_hour
}
