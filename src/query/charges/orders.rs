//! Orders as charges: whole, or spread over the days that they buy.

use std::collections::BTreeSet;

use super::month::clamped;
use super::{Charges, Labels, Subject, Valuation};
use crate::Result;
use crate::base::calendar::{Month, Period, Timestamp, Zone};
use crate::base::money::{Amounts, Currency, Money, Usage};
use crate::billing::lines::ChargeType;
use crate::billing::subscriptions::{OrderCharge, OrderLine};
use crate::query::archive::Archive;
use crate::storage::state::{OrderEntry, State};

impl State {
    /// The month's subscriptions, day by day.
    pub fn amortized_orders(&self, month: Month, labels: &Labels) -> Result<Charges> {
        let orders = self.store.orders_around(month, month.period(self.config.zone))?;
        self.orders(&Archive::new(&self.config, &self.store)?, &orders, labels, month, Valuation::Amortized)
    }

    pub(super) fn orders(
        &self,
        archive: &Archive,
        orders: &[(u32, OrderEntry)],
        labels: &Labels,
        month: Month,
        valuation: Valuation,
    ) -> Result<Charges> {
        let (zone, mut charges, mut booked) = (self.config.zone, Charges::default(), Vec::new());
        for (run, entry) in orders {
            let window = entry.billing_month.period(zone);
            let time = if window.contains(entry.line.time) { entry.line.time } else { self.store.run(*run)?.clock };
            booked.push((clamped(time, window), entry));
        }
        booked.sort_by_key(|(_, entry)| (&entry.line.account, &entry.line.resource));
        for own in
            booked.chunk_by(|(_, a), (_, b)| (&a.line.account, &a.line.resource) == (&b.line.account, &b.line.resource))
        {
            for &(time, OrderEntry { billing_month, charge, line, .. }) in own {
                let subject = || Subject::of_order(line, labels);
                let amounts = line.amounts.times(charge.sign());
                if valuation == Valuation::Amortized {
                    let times = (time, cancellation(line, own, archive));
                    for (time, share) in
                        spread(amounts.payable, line.period, times, month.period(zone), (zone, &self.config.currency))
                    {
                        charges.add(subject(), [time; 2], Amounts::flat(share), Usage::default());
                    }
                } else if *billing_month == month {
                    charges.add(subject(), [time, line.time], amounts, line.usage.times(charge.sign()));
                }
            }
        }
        Ok(charges)
    }
}

/// When the subscription that `line` paid for was given up. `others` are its resource's lines, with the times at which they were booked.
fn cancellation(line: &OrderLine, others: &[(Timestamp, &OrderEntry)], archive: &Archive) -> Option<Timestamp> {
    let item = |product: &str| {
        archive.prices.nearest(archive.prices.current(), product, |_| true).map(|(_, own)| own.item.clone())
    };
    let items = |line: &OrderLine| BTreeSet::from_iter(line.rate.product.split('+').map(item));
    let refunds = |time: Timestamp| {
        others.iter().filter(move |(_, other)| other.line.charge == OrderCharge::Refund && other.line.time == time)
    };
    let ends_it = |(_, other): &&(Timestamp, &OrderEntry)| {
        other.line.charge == OrderCharge::Refund
            && other.charge != ChargeType::Reversal
            && (line.time..line.period.end.max(line.time + 1)).contains(&other.line.time)
            && refunds(other.line.time).map(|(_, own)| own.charge.sign()).sum::<i64>() > 0
            && !items(line).is_disjoint(&items(&other.line))
    };
    let own =
        others.iter().find(|(_, other)| std::ptr::eq(&other.line, line)).filter(|_| line.charge == OrderCharge::Refund);
    own.or_else(|| others.iter().find(ends_it)).map(|&(booked, _)| booked)
}

/// Each day's share of `payable`, at the day's start, for the days within `window`.
///
/// Nothing lands before `booked`, so that no closed month changes. What is unspread at `cancelled` lands then.
fn spread(
    payable: Money,
    term: Period,
    (booked, cancelled): (Timestamp, Option<Timestamp>),
    window: Period,
    (zone, currency): (Zone, &Currency),
) -> Vec<(Timestamp, Money)> {
    let first = zone.date(term.start);
    let days = (zone.date(term.end.max(term.start + 1) - 1) - first).num_days() + 1;
    let spread_by = |end: Timestamp| match end {
        _ if end <= booked => Money::ZERO,
        _ if cancelled.is_some_and(|time| time < end) => payable,
        _ => {
            let passed = (zone.date(end) - first).num_days().clamp(0, days);
            currency.cut(payable.share(Money::from_units(passed.into()), Money::from_units(days.into())))
        }
    };
    let each_day = std::iter::successors(Some(zone.day_of(window.start)), |day| Some(zone.day_of(day.end)));
    let shares = each_day
        .take_while(|day| day.start < window.end)
        .map(|day| (day.start.max(booked), spread_by(day.end) - spread_by(day.start)));
    shares.filter(|&(_, share)| share != Money::ZERO).collect()
}
