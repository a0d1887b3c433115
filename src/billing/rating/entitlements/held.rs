//! What an account holds over time, pay-per-use or prepaid.

use std::collections::BTreeMap;

use ethnum::I256;

use super::Claim;
use crate::base::calendar::{Period, Timestamp};
use crate::base::money::Quantity;
use crate::billing::lines::Span;
use crate::billing::prices::Prices;
use crate::billing::subscriptions::Holding;
use crate::config::{Product, Volumes};

/// The account's whole quantity of a product, from some time until the next level.
#[derive(Clone, Copy)]
struct Level {
    from: Timestamp,
    quantity: Quantity,
}

pub(super) struct HeldProducts<'a> {
    prices: &'a Prices,
    /// By product. The last level of each is 0.
    levels: BTreeMap<&'a str, Vec<Level>>,
}

/// How much of a volume the account is granted for a day.
pub(super) struct DailyGrant {
    pub size: Quantity,
    /// The products that grant it: `basic and agent`.
    pub by: String,
}

impl<'a> HeldProducts<'a> {
    pub fn new<'s>(prices: &'a Prices, running: impl IntoIterator<Item = &'s Span>, prepaid: &'a [Holding]) -> Self {
        let mut changes: BTreeMap<&str, BTreeMap<Timestamp, I256>> = BTreeMap::new();
        let mut add = |product: &'a str, quantity: Quantity, period: Period| {
            let of_product = changes.entry(product).or_default();
            *of_product.entry(period.start).or_default() += I256::from(quantity.units());
            *of_product.entry(period.end).or_default() -= I256::from(quantity.units());
        };
        for span in running {
            add(prices.products.name(Some(span.product)), span.quantity, span.period);
        }
        for holding in prepaid {
            add(&holding.product, holding.quantity, holding.period);
        }
        Self { prices, levels: changes.into_iter().map(|(product, changes)| (product, levels_of(changes))).collect() }
    }

    /// The quantity held at `time`, and when that next changes. `None` if it is 0.
    fn at(&self, product: &str, time: Timestamp) -> Option<(Quantity, Timestamp)> {
        let levels = self.levels.get(product)?;
        let next = levels.partition_point(|level| level.from <= time);
        let quantity = levels[next.checked_sub(1)?].quantity;
        if quantity == Quantity::ZERO { None } else { Some((quantity, levels.get(next)?.from)) }
    }

    pub fn holds_any(&self, products: &[String], time: Timestamp) -> bool {
        products.iter().any(|product| self.at(product, time).is_some())
    }

    /// The first time from `start` on at which none of `products` is held, or else some time from `limit` on.
    pub fn held_until(&self, products: &[String], start: Timestamp, limit: Timestamp) -> Timestamp {
        let mut time = start;
        while time < limit {
            let ends = products.iter().filter_map(|product| self.at(product, time)).map(|(_, until)| until);
            let Some(until) = ends.max() else { break };
            time = until;
        }
        time
    }

    /// What the products held at the claim's time grant of its volume. `grants` picks a product's allowance or quota.
    pub fn daily(&self, claim: &Claim, grants: fn(&Product) -> &Volumes) -> Option<DailyGrant> {
        let mut total: Option<DailyGrant> = None;
        for &name in self.levels.keys() {
            let Some((_, product)) = self.prices.nearest(claim.catalog, name, |_| true) else { continue };
            let Some(per_unit) = grants(product).get(claim.product) else { continue };
            let Some((quantity, _)) = self.at(name, claim.time) else { continue };
            let size = per_unit.saturating_mul(quantity);
            total = Some(match total {
                None => DailyGrant { size, by: name.to_owned() },
                Some(sum) => DailyGrant { size: sum.size.saturating_add(size), by: format!("{} and {name}", sum.by) },
            });
        }
        total
    }
}

fn levels_of(changes: BTreeMap<Timestamp, I256>) -> Vec<Level> {
    let mut sum = I256::ZERO;
    let mut levels = Vec::with_capacity(changes.len());
    for (from, change) in changes {
        sum += change;
        let quantity = sum.try_into().ok().and_then(Quantity::from_units).unwrap_or(Quantity::LIMIT);
        levels.push(Level { from, quantity });
    }
    levels
}
