//! What an account holds over time, and the allowances and quotas that come of it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::base::calendar::Timestamp;
use crate::base::money::Quantity;
use crate::billing::lines::Span;
use crate::billing::prices::{CatalogId, Prices};
use crate::billing::subscriptions::Holding;
use crate::config::{Product, Volumes};

/// What has been taken of one product's allowance and quota in one day.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct DayUse {
    pub until: Timestamp,
    pub allowance: Quantity,
    pub quota: Quantity,
}

/// For each product, the account's whole quantity from each time on.
pub struct Covers<'a> {
    prices: &'a Prices,
    steps: BTreeMap<&'a str, Vec<(Timestamp, Quantity)>>,
}

impl<'a> Covers<'a> {
    pub fn new<'s>(prices: &'a Prices, running: impl IntoIterator<Item = &'s Span>, prepaid: &'a [Holding]) -> Self {
        let running =
            running.into_iter().map(|span| (prices.products.name(Some(span.product)), span.quantity, span.period));
        let mut changes: BTreeMap<&str, BTreeMap<Timestamp, ethnum::I256>> = BTreeMap::new();
        for (product, quantity, period) in
            running.chain(prepaid.iter().map(|held| (held.product.as_str(), held.quantity, held.period)))
        {
            let (own, units) = (changes.entry(product).or_default(), ethnum::I256::from(quantity.units()));
            *own.entry(period.start).or_default() += units;
            *own.entry(period.end).or_default() -= units;
        }
        let sum_up = |changes: BTreeMap<Timestamp, ethnum::I256>| {
            let mut sum = ethnum::I256::ZERO;
            let step = |(time, change): (Timestamp, ethnum::I256)| {
                sum += change;
                (time, sum.try_into().ok().and_then(Quantity::from_units).unwrap_or(Quantity::LIMIT))
            };
            Vec::from_iter(changes.into_iter().map(step))
        };
        Self { prices, steps: changes.into_iter().map(|(product, changes)| (product, sum_up(changes))).collect() }
    }

    /// The quantity held at `time`, and when that next changes.
    fn at(&self, product: &str, time: Timestamp) -> Option<(Quantity, Timestamp)> {
        let steps = self.steps.get(product)?;
        let next = steps.partition_point(|&(from, _)| from <= time);
        Some((steps[next.checked_sub(1)?].1, steps.get(next)?.0)).filter(|(quantity, _)| *quantity > Quantity::ZERO)
    }

    /// The first time from `start` on at which none of `products` is held, or some time from `limit` on.
    pub fn held_until(&self, products: &[String], mut start: Timestamp, limit: Timestamp) -> Timestamp {
        while let Some(until) =
            products.iter().filter_map(|product| self.at(product, start)).map(|(_, until)| until).max()
        {
            start = until;
            if start >= limit {
                break;
            }
        }
        start
    }

    /// How much of `volume` the products held at `time` grant for a day, and their names.
    pub fn daily(
        &self,
        catalog: CatalogId,
        volume: &str,
        time: Timestamp,
        grants: fn(&Product) -> &Volumes,
    ) -> Option<(Quantity, String)> {
        let granted = self.steps.keys().filter_map(|&name| {
            let each = grants(self.prices.nearest(catalog, name, |_| true)?.1).get(volume)?;
            Some((each.saturating_mul(self.at(name, time)?.0), name.to_owned()))
        });
        granted.reduce(|(sum, names), (amount, name)| (sum.saturating_add(amount), format!("{names} and {name}")))
    }
}
