//! Subscriptions that were paid for and hardly used.

use std::collections::BTreeMap;

use super::spending::{Holder, Spending, amount_of};
use super::{Saving, SavingKind};
use crate::Result;
use crate::analytics::costs::Analyst;
use crate::base::calendar::{DAY_SECONDS, Month, Period};
use crate::base::money::Money;
use crate::billing::prices::{Basis, Prices};
use crate::billing::subscriptions::{PackUses, Paid, Subscription};
use crate::config::{Config, Metering, Product};
use crate::query::charges::{Charges, Labels};

/// A pack or quota counts as unused below this share.
const UNUSED_BELOW_PERCENT: i64 = 50;
/// A subscription that was held for less of the month is not judged.
const LEAST_HELD_SECONDS: i64 = 7 * DAY_SECONDS;

/// One day's share of what an order cost.
struct AmortizedDay<'a> {
    /// They are joined by `+`.
    products: &'a str,
    cost: Money,
}

/// What the subscriptions of one month are judged by.
struct Review<'a> {
    config: &'a Config,
    /// The settled part of the month.
    window: Period,
    spending: &'a Spending<'a>,
    /// Without volume products, nothing could show activity.
    has_volume_products: bool,
    /// By account and product.
    volumes: BTreeMap<(&'a str, &'a str), Money>,
    /// By account and resource.
    amortized_days: BTreeMap<(&'a str, &'a str), Vec<AmortizedDay<'a>>>,
}

impl Analyst<'_> {
    pub(super) fn unused_subscriptions(&self, month: Month, spending: &Spending) -> Result<Vec<Saving>> {
        let whole_month = month.period(self.config.zone);
        let window = whole_month.within(Period::new(0, self.known_until(whole_month.end)?));
        let amortized = self.states.each(|state| state.amortized_orders(month, &Labels::default()))?;
        let review = Review::new(self.config, window, spending, &amortized);
        let mut found = Vec::new();
        self.subscribers(whole_month, |rated, prices| {
            for (resource, subscriptions) in &rated.ledger.at_clock.subscriptions {
                for subscription in subscriptions {
                    let products =
                        Vec::from_iter(subscription.items.iter().map(|item| item.product.as_str())).join("+");
                    let holder = Holder { account: &rated.id, resource, product: &products };
                    if subscription.is_pack() {
                        found.extend(review.unused_buckets(holder, subscription, &rated.pack_uses));
                    } else {
                        found.extend(review.unused_term(holder, subscription, prices));
                    }
                }
            }
        })?;
        Ok(found)
    }
}

impl<'a> Review<'a> {
    fn new(config: &'a Config, window: Period, spending: &'a Spending<'a>, amortized: &'a [Charges]) -> Self {
        let mut volumes = BTreeMap::new();
        for (holder, spent) in spending.of_basis(Basis::Volume) {
            *volumes.entry((holder.account, holder.product)).or_default() += spent.usage;
        }
        let mut amortized_days = BTreeMap::<(&str, &str), Vec<AmortizedDay>>::new();
        for charges in amortized {
            for row in charges.rows.iter().filter(|row| window.contains(row.time)) {
                let subject = &charges.subjects[row.subject as usize];
                let day = AmortizedDay { products: &subject.rate.product, cost: row.amounts.payable };
                amortized_days.entry((&subject.account, &subject.resource)).or_default().push(day);
            }
        }
        let has_volume_products =
            config.catalog.products.values().any(|product| product.metering == Some(Metering::Volume));
        Self { config, window, spending, has_volume_products, volumes, amortized_days }
    }

    /// Each bucket that expired in the month goes by its most used product.
    fn unused_buckets(&self, holder: Holder, pack: &Subscription, pack_uses: &PackUses) -> Vec<Saving> {
        let mut found = Vec::new();
        for bucket in pack.buckets.iter().filter(|bucket| self.window.contains(bucket.period.end - 1)) {
            let uses = pack_uses.get(holder.resource).and_then(|by_bucket| by_bucket.get(&bucket.period.start));
            let mut most_used = None;
            for (product, size) in bucket.sizes() {
                let used = uses.and_then(|uses| uses.get(&product)).copied().unwrap_or_default();
                most_used = most_used.max(amount_of(used).percent_of(amount_of(size)));
            }
            if let Some(used_percent) = most_used
                && used_percent < UNUSED_BELOW_PERCENT
            {
                let wasted = paid_for(pack, bucket.period).scaled(100 - used_percent, 100);
                found.push(self.saving(SavingKind::UnusedPack { used_percent }, holder, wasted));
            }
        }
        found
    }

    /// A subscription with a daily quota goes by its most used one. Any other is idle if it showed no activity.
    fn unused_term(&self, holder: Holder, subscription: &Subscription, prices: &Prices) -> Option<Saving> {
        let held_seconds = subscription.term.within(self.window).seconds();
        if held_seconds < LEAST_HELD_SECONDS {
            return None;
        }
        let used = |volume: &str| self.volumes.get(&(holder.account, volume)).copied().unwrap_or_default();
        let mut has_activity = self.spending.reports_volume(holder.account, holder.resource);
        let mut most_used_quota = None;
        for item in &subscription.items {
            let Some(product) = product_named(prices, &item.product) else { continue };
            has_activity |= product
                .daily_allowance
                .keys()
                .chain(product.daily_quota.keys())
                .any(|volume| used(volume) > Money::ZERO);
            for (volume, daily) in &product.daily_quota {
                let granted = amount_of(daily.saturating_mul(item.quantity)).scaled(held_seconds, DAY_SECONDS);
                most_used_quota = most_used_quota.max(used(volume).percent_of(granted));
            }
        }
        let cost = self.amortized_cost(holder, subscription, prices);
        match most_used_quota {
            Some(used_percent) if used_percent < UNUSED_BELOW_PERCENT => Some(self.saving(
                SavingKind::UnusedQuota { used_percent },
                holder,
                cost.scaled(100 - used_percent, 100),
            )),
            None if self.has_volume_products && !has_activity => Some(self.saving(SavingKind::Idle, holder, cost)),
            Some(_) | None => None,
        }
    }

    /// It goes by the products' `item`, so that what the subscription cost before a change of product counts too.
    fn amortized_cost(&self, holder: Holder, subscription: &Subscription, prices: &Prices) -> Money {
        let slot_of = |name: &str| product_named(prices, name).map(|product| &product.item);
        let is_held = |name: &str| subscription.items.iter().any(|item| slot_of(&item.product) == slot_of(name));
        let days = self.amortized_days.get(&(holder.account, holder.resource)).into_iter().flatten();
        days.filter(|day| day.products.split('+').any(is_held)).map(|day| day.cost).sum()
    }

    fn saving(&self, kind: SavingKind, holder: Holder, amount: Money) -> Saving {
        Saving::new(kind, holder, self.config.currency.cut(amount))
    }
}

fn product_named<'p>(prices: &'p Prices, name: &str) -> Option<&'p Product> {
    prices.nearest(prices.current(), name, |_| true).map(|(_, product)| product)
}

/// The share of a subscription's payments that falls to `period`.
fn paid_for(subscription: &Subscription, period: Period) -> Money {
    let period = period.within(subscription.term);
    let share = |paid: &Paid| paid.payable.scaled(paid.period.within(period).seconds(), paid.period.seconds());
    subscription.paid.iter().map(share).sum()
}
