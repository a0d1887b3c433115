//! How much of what was paid comes back, by each of the policies' methods.

use std::collections::BTreeMap;

use super::dates::{WholeMonths, days_between};
use super::order::{Order, OrderResult};
use super::processor::OrderProcessor;
use super::subscription::{Item, Paid, Subscription};
use crate::base::calendar::HOUR_SECONDS;
use crate::base::money::{Exact, Fraction, Money, Percent, Quantity};
use crate::billing::journal::Postings;
use crate::config::{Edition, Metering, Method, Policy};

const HOURS_IN_A_MONTH: i64 = 730;

/// What is left of the cash that one order paid. It is not rounded yet, and may be negative.
struct Remainder {
    amount: Money,
    /// What was done to the cash, in words that follow its amount.
    formula: String,
}

impl Remainder {
    fn limit_to(&mut self, unused: Money, show: impl Fn(Money) -> String) {
        if unused < self.amount {
            self.amount = unused;
            self.formula += &format!(", but at most the {} of the pack that is unused", show(unused));
        }
    }
}

impl OrderProcessor<'_> {
    fn edition_of(&self, order: &Order) -> Edition {
        self.prices.catalogs[order.catalog].edition
    }

    /// The share of `amount` that is left of the most used product of the pack that `paid` is for. It is all of it
    /// for anything but a pack.
    pub(super) fn unused_share(&self, order: &Order, subscription: &Subscription, paid: &Paid, amount: Money) -> Money {
        let Some(uses) = self.uses.get(order.id).filter(|_| self.edition_of(order) >= Edition::Second) else {
            return amount;
        };
        let as_number = |quantity: Quantity| Money::from_units(quantity.units() as i128);
        let mut sizes = BTreeMap::<String, Money>::new();
        let mut unused = sizes.clone();
        for bucket in subscription.buckets.iter().filter(|bucket| bucket.period.overlaps(paid.period)) {
            for (product, size) in bucket.sizes() {
                let used =
                    uses.get(&bucket.period.start).and_then(|used| used.get(&product)).copied().unwrap_or_default();
                *unused.entry(product.clone()).or_default() += as_number(size.saturating_sub(used));
                *sizes.entry(product).or_default() += as_number(size);
            }
        }
        let granted = sizes.iter().filter(|&(_, &size)| size > Money::ZERO);
        granted.map(|(product, &size)| amount.share(unused[product], size)).min().unwrap_or(amount)
    }

    /// What comes back of a subscription, by the books that had paid.
    /// Each order is returned on its own, rounded, and never for less than nothing.
    pub(super) fn returned(
        &self,
        order: &Order,
        subscription: &Subscription,
        policy: &Policy,
        method: Method,
        working: &mut Vec<String>,
    ) -> OrderResult<Postings> {
        let mut total = Postings::default();
        let mut unpaid_uses = Money::ZERO;
        for paid in subscription.paid.iter().filter(|paid| paid.period.end > order.time) {
            let mut remainder = self.remainder(order, subscription, policy, method, paid)?;
            if method != Method::ByUses {
                remainder
                    .limit_to(self.unused_share(order, subscription, paid, paid.cash()), |amount| self.show(amount));
            } else if subscription.is_pack() && self.edition_of(order) >= Edition::Second {
                // The uses that a term's cash does not pay for come out of its upgrades.
                if paid.is_upgrade && unpaid_uses > Money::ZERO {
                    remainder.amount = remainder.amount - unpaid_uses;
                    remainder.formula += &format!(" − {} for further uses", self.show(unpaid_uses));
                }
                if paid.period.start <= order.time {
                    unpaid_uses = (-remainder.amount).max(Money::ZERO);
                }
            }
            let returned = self.pricer(order).round(policy, remainder.amount.clamp(Money::ZERO, paid.cash()));
            working.push(format!(
                "the {} from {}: {} in cash{} = {}; {} returned",
                if paid.is_upgrade { "upgrade" } else { "term" },
                self.zone.date(paid.period.start),
                self.show(paid.cash()),
                remainder.formula,
                self.show(remainder.amount),
                self.show(returned),
            ));
            total += self.apportion(returned, paid.sources);
        }
        Ok(total)
    }

    fn remainder(
        &self,
        order: &Order,
        subscription: &Subscription,
        policy: &Policy,
        method: Method,
        paid: &Paid,
    ) -> OrderResult<Remainder> {
        if paid.period.start > order.time {
            return Ok(Remainder { amount: paid.cash(), formula: ", not started".to_owned() });
        }
        if paid.is_upgrade {
            return Ok(self.by_days(order, subscription, paid));
        }
        match method {
            Method::ByHours => Ok(self.by_hours(order, policy, paid)),
            Method::ByMonths => self.by_months(order, paid),
            Method::ByUses if subscription.is_pack() => Ok(self.by_uses(order, paid)),
            Method::ByDays | Method::ByUses => Ok(self.by_days(order, subscription, paid)),
        }
    }

    /// The cash × the unused share of the days.
    fn by_days(&self, order: &Order, subscription: &Subscription, paid: &Paid) -> Remainder {
        let from = self.zone.date(paid.counted_from);
        let used = days_between(from, self.zone.date(order.time));
        let all = days_between(from, subscription.expiry_date(paid.period.end, self.zone));
        Remainder {
            amount: Fraction::new(all - used, all).of(paid.cash()),
            formula: format!(" × (1 − {used} / {all} days)"),
        }
    }

    /// The cash × the unused share of the clock hours, less a handling fee.
    fn by_hours(&self, order: &Order, policy: &Policy, paid: &Paid) -> Remainder {
        let first_hour = self.zone.hour_of(paid.period.start).start;
        let hours_until = |time| (self.zone.hour_of(time).start - first_hour) / HOUR_SECONDS;
        let used = hours_until(order.time);
        let all = hours_until(paid.period.end);

        let months_used = WholeMonths::between(self.zone.date(paid.period.start), self.zone.date(order.time)).count;
        let percent = handling_fee(policy, paid.months, months_used);
        let fee = percent.of(paid.cash());
        Remainder {
            amount: Fraction::new(all - used, all).of(paid.cash()) - fee,
            formula: format!(" × (1 − {used} / {all} hours) − a {percent}% fee of {}", self.show(fee)),
        }
    }

    /// The cash, less what the whole months and the leftover hours would have cost by themselves.
    fn by_months(&self, order: &Order, paid: &Paid) -> OrderResult<Remainder> {
        let first_day = self.zone.date(paid.period.start);
        let whole = WholeMonths::between(first_day, self.zone.date(order.time));
        let term_percent = self.pricer(order).lead(&paid.items)?.prepaid.term_discount(whole.count);
        let months_listed = Fraction::whole(whole.count).of(paid.monthly);
        let months_cost = months_listed - term_percent.of(months_listed);
        let months_formula = format!("{} months × {} × (1 − {term_percent}%)", whole.count, self.show(paid.monthly));

        let time_of_day = paid.period.start - self.zone.midnight(first_day);
        let anniversary = self.zone.midnight(whole.until) + time_of_day;
        let leftover_seconds = (order.time - anniversary).max(0);
        let hours = Fraction::new(leftover_seconds, HOUR_SECONDS);
        let hours_cost;
        let hours_formula;
        if let Some(hourly) = self.hourly_price(order, &paid.items) {
            hours_cost = hourly.times(hours);
            hours_formula = format!("{hours} hours × {}", self.show(hourly.money()));
        } else {
            hours_cost = Fraction::new(leftover_seconds, HOUR_SECONDS * HOURS_IN_A_MONTH).of(paid.monthly);
            hours_formula = format!("{hours} hours × {} / {HOURS_IN_A_MONTH}", self.show(paid.monthly));
        }

        // The time that was used keeps the account's discount, as the time that is bought anew does.
        let used = months_cost + hours_cost;
        let formula = if paid.percent.value().is_zero() {
            format!(" − {months_formula} − {hours_formula}")
        } else {
            format!(" − ({months_formula} + {hours_formula}) × (1 − {}%)", paid.percent)
        };
        Ok(Remainder { amount: paid.cash() - (used - paid.percent.of(used)), formula })
    }

    /// What the items cost for an hour of pay-per-use. `None` if any of them has no such price.
    fn hourly_price(&self, order: &Order, items: &[Item]) -> Option<Exact> {
        let pricer = self.pricer(order);
        let price_of =
            |item: &Item| Some(Exact::new(pricer.metered_price(&item.product, Metering::Duration)?, item.quantity));
        items.iter().map(price_of).sum()
    }

    /// The cash, less what the pack's uses would have cost pay-per-use.
    fn by_uses(&self, order: &Order, paid: &Paid) -> Remainder {
        let mut remainder = Remainder { amount: paid.cash(), formula: String::new() };
        let Some(uses_by_bucket) = self.uses.get(order.id) else { return remainder };
        for (_, uses) in uses_by_bucket.range(paid.period.start..=order.time) {
            for (product, &used) in uses {
                if used == Quantity::ZERO {
                    continue;
                }
                let price = self.pricer(order).metered_price(product, Metering::Volume).unwrap_or_default();
                let listed = Exact::new(price, used).money();
                remainder.amount = remainder.amount - (listed - paid.percent.of(listed));
                remainder.formula += &format!(" − {used} of {product} × {price} × (1 − {}%)", paid.percent);
            }
        }
        remainder
    }
}

/// The fee goes by the length of the term, and then by the year of use. Beyond either table its last entry holds.
fn handling_fee(policy: &Policy, term_months: u32, months_used: u32) -> Percent {
    let fees = &policy.handling_fees;
    let Some((_, by_year)) = fees.range(term_months..).next().or(fees.last_key_value()) else {
        return Percent::default();
    };
    let year = months_used as usize / 12;
    by_year.get(year).or(by_year.last()).copied().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::billing::subscriptions::testing::{Shop, money, policy};

    #[test]
    fn e22_by_hours_takes_the_hours_used_and_a_fee() {
        let mut shop = Shop::new("products: {vm: {per_month: 758}}");
        shop.purchase("2024-01-01 10:30", "vm", 1, 1).unwrap();
        let line = shop.unsubscribe("2024-01-15 18:40").unwrap();
        assert_eq!(line.amounts.payable, money("-338.20"));
        assert!(line.working[0].contains("(1 − 344 / 758 hours) − a 10% fee of 75.80"), "{:?}", line.working);
    }

    #[test]
    fn a_refund_is_never_below_zero() {
        let mut shop = Shop::new("products: {vm: {per_month: 758}}");
        shop.purchase("2024-01-01 10:30", "vm", 1, 1).unwrap();
        assert_eq!(shop.unsubscribe("2024-02-01 10:30").unwrap().amounts.payable, Money::ZERO);
    }

    #[test]
    fn a_renewal_that_has_not_started_is_returned_whole() {
        let mut shop = Shop::new("products: {vm: {per_month: 758}}");
        shop.purchase("2024-01-01 10:30", "vm", 1, 1).unwrap();
        shop.renew("2024-01-10", 1).unwrap();
        assert_eq!(shop.unsubscribe("2024-01-15 18:40").unwrap().amounts.payable, -(money("338.20") + money("758")));
    }

    #[test]
    fn the_handling_fee_goes_by_the_term_and_the_year_of_use() {
        let huawei = policy("huawei");
        let fee = |term_months, months_used| handling_fee(&huawei, term_months, months_used).to_string();
        assert_eq!([fee(1, 0), fee(12, 11)], ["10", "10"]);
        assert_eq!([fee(24, 11), fee(24, 12)], ["15", "10"]);
        assert_eq!([fee(36, 0), fee(36, 12), fee(36, 24)], ["15", "10", "5"]);
    }

    #[test]
    fn by_days_returns_each_order_by_its_own_days() {
        let mut shop = Shop::new("products: {asset: {per_month: 60, policy: tencent-soc}}");
        shop.purchase("2023-03-01", "asset", 1, 2).unwrap();
        shop.change("2023-03-06", "asset", 3).unwrap();
        // 28 days are left: 120 × 28/61 = 55.08 of the term, and 220.93 × 28/56 = 110.47 of the upgrade.
        assert_eq!(shop.unsubscribe("2023-04-03").unwrap().amounts.payable, money("-165.55"));
    }

    #[test]
    fn by_months_takes_leftover_hours_at_the_hourly_price_or_else_a_730th_of_the_month() {
        for (hourly, expected) in [(", per_hour: 2", "-7280"), ("", "-7290")] {
            let mut shop = Shop::new(&format!("products: {{search: {{per_month: 730, policy: tencent-es{hourly}}}}}"));
            shop.purchase("2019-01-01 08:00", "search", 1, 12).unwrap();
            // Of 8,760 paid, two months take 1,460, and ten hours take 20 or 10.
            assert_eq!(shop.unsubscribe("2019-03-01 18:00").unwrap().amounts.payable, money(expected));
        }
    }

    #[test]
    fn by_uses_takes_the_uses_at_the_discounted_unit_price() {
        let mut shop = Shop::new(
            "products:
  probe: {per_unit: 0.001}
  small: {per_month: 99, policy: tencent-cat, pack: {probe: 150000}}
discounts: [{percent: 10}]",
        );
        shop.purchase("2022-01-01 12:00", "small", 1, 0).unwrap();
        shop.use_pack("probe", 20_000);
        // 89.10 was paid, and 20,000 × 0.001 × 90% = 18 was used.
        assert_eq!(shop.unsubscribe("2022-01-15").unwrap().amounts.payable, money("-71.10"));
    }
}
