//! What comes back of what was paid.

use chrono::Datelike;

use super::OrderCharge;
use super::dates::{days_between, whole_months};
use super::pricing::Worked;
use super::processor::{Order, OrderProcessor, OrderResult};
use super::subscription::{Paid, Subscription};
use crate::base::calendar::{DAY_SECONDS, HOUR_SECONDS, Period};
use crate::base::money::{Amounts, Exact, Fraction, Money, Quantity, UnitPrice};
use crate::billing::journal::Postings;
use crate::billing::usage::Record;
use crate::config::{DatedPrice, Metering, Method, Policy};

const HOURS_IN_A_MONTH: i64 = 730;

/// An amount that may be negative, and its sum in words.
type Part = (Money, String);

impl OrderProcessor<'_> {
    pub(super) fn unsubscribe(
        &mut self,
        order: &Order,
        rows: &[&Record],
        subscription: &mut Subscription,
    ) -> OrderResult {
        let (items, period) = (subscription.items.clone(), Period::new(order.time, subscription.term.end));
        let is_named =
            |product: &str| rows.iter().any(|row| [product, ""].contains(&self.prices.products.name(row.product)));
        if let Some(item) = items.iter().find(|item| !is_named(&item.product)) {
            return Err(format!(
                "the subscription of {} holds `{}`, which the order leaves out; to give up all of it, name no product",
                order.id, item.product
            ));
        }
        let (policy, today) = (&self.lead(order, &items)?.prepaid.policy, self.zone.date(order.time));
        let earlier = if self.contracts.full_refunds.0 == today.year() { self.contracts.full_refunds.1 } else { 0 };
        let is_early = order.time - subscription.term.start < i64::from(policy.full_refund_days) * DAY_SECONDS;
        let mut working = Vec::new();
        let paid = if is_early && earlier < policy.full_refunds_per_year {
            self.contracts.full_refunds = (today.year(), earlier + 1);
            let (wallet, mut back) = (&mut self.contracts.wallet, Postings::default());
            for paid in &subscription.paid {
                back += wallet.post(-paid.sources);
                paid.vouchers.iter().for_each(|voucher| back += wallet.add(voucher.clone()));
            }
            working.push(format!(
                "within {} days of the purchase everything is returned, vouchers too; this is time {} of {} this year",
                policy.full_refund_days,
                earlier + 1,
                policy.full_refunds_per_year
            ));
            back
        } else {
            let method = policy.refund.ok_or_else(|| format!("the policy {} allows no unsubscription", policy.name))?;
            let sources = self.returned(order, subscription, policy, method, &mut working)?;
            self.contracts.wallet.post(-sources)
        };
        working.push(format!("{} refunded", self.show(-paid.sum())));

        let months = policy.months_left(today, subscription.expiry_date(period.end, self.zone)).months;
        (subscription.term.end, subscription.is_cancelled) = (order.time, true);
        subscription.buckets.iter_mut().for_each(|bucket| bucket.period.end = bucket.period.end.min(order.time));
        let worked = Worked { amounts: Amounts::flat(paid.sum()), working, paid };
        self.bill(order, (OrderCharge::Refund, &subscription.name), [&items, &[]], (period, months), worked)
    }

    /// Each order is returned on its own, rounded, and never for less than nothing. It gives the books that had paid.
    pub(super) fn returned(
        &self,
        order: &Order,
        subscription: &Subscription,
        policy: &Policy,
        method: Method,
        working: &mut Vec<String>,
    ) -> OrderResult<Postings> {
        let mut total = Postings::default();
        for paid in subscription.paid.iter().filter(|paid| paid.period.end > order.time) {
            let (amount, sum) = match method {
                _ if paid.period.start > order.time => (paid.cash(), ", not started".to_owned()),
                _ if paid.is_upgrade => self.by_days(order, subscription, paid),
                Method::ByHours => self.by_hours(order, policy, paid),
                Method::ByMonths => self.by_months(order, paid)?,
                Method::ByUses if subscription.is_pack() => self.by_uses(order, paid),
                Method::ByDays | Method::ByUses => self.by_days(order, subscription, paid),
            };
            let rounded = self.rounded(policy, amount.clamp(Money::ZERO, paid.cash()));
            let (what, from) = (if paid.is_upgrade { "upgrade" } else { "term" }, self.zone.date(paid.period.start));
            let [cash, amount, back] = [paid.cash(), amount, rounded].map(|amount| self.show(amount));
            working.push(format!("the {what} from {from}: {cash} in cash{sum} = {amount}; {back} returned"));
            total += self.apportion(rounded, paid.sources);
        }
        Ok(total)
    }

    fn by_days(&self, order: &Order, subscription: &Subscription, paid: &Paid) -> Part {
        let from = self.zone.date(paid.counted_from);
        let [used, all] = [self.zone.date(order.time), subscription.expiry_date(paid.period.end, self.zone)]
            .map(|to| days_between(from, to));
        (Fraction::new(all - used, all).of(paid.cash()), format!(" × (1 − {used} / {all} days)"))
    }

    fn by_hours(&self, order: &Order, policy: &Policy, paid: &Paid) -> Part {
        let hour = |time| self.zone.hour_of(time).start;
        let [used, all] = [order.time, paid.period.end].map(|to| (hour(to) - hour(paid.period.start)) / HOUR_SECONDS);
        let year = whole_months(self.zone.date(paid.period.start), self.zone.date(order.time)).0 as usize / 12;
        let fees = policy.handling_fees.range(paid.months..).next().or(policy.handling_fees.last_key_value());
        let percent = fees.and_then(|(_, yearly)| yearly.get(year).or(yearly.last()).copied()).unwrap_or_default();
        let fee = percent.of(paid.cash());
        let sum = format!(" × (1 − {used} / {all} hours) − a {percent}% fee of {}", self.show(fee));
        (Fraction::new(all - used, all).of(paid.cash()) - fee, sum)
    }

    fn by_months(&self, order: &Order, paid: &Paid) -> OrderResult<Part> {
        let start = self.zone.date(paid.period.start);
        let (months, anniversary) = whole_months(start, self.zone.date(order.time));
        let seconds =
            (order.time - self.zone.midnight(anniversary) - (paid.period.start - self.zone.midnight(start))).max(0);
        let percent = self.lead(order, &paid.items)?.prepaid.term_discount(months);
        let listed = Fraction::whole(months).of(paid.monthly);

        let hours = Fraction::new(seconds, HOUR_SECONDS);
        let hourly = paid
            .items
            .iter()
            .map(|item| Some(Exact::new(self.metered_price(order, &item.product, Metering::Duration)?, item.quantity)));
        let (leftover, rate) = match hourly.sum::<Option<Exact>>() {
            Some(hourly) => (hourly.times(hours), self.show(hourly.money())),
            None => (
                Fraction::new(seconds, HOUR_SECONDS * HOURS_IN_A_MONTH).of(paid.monthly),
                format!("{} / {HOURS_IN_A_MONTH}", self.show(paid.monthly)),
            ),
        };
        let whole = format!("{months} months × {} × (1 − {percent}%)", self.show(paid.monthly));
        // The time that was used keeps the account's discount, as the time that is bought anew does.
        let used = listed - percent.of(listed) + leftover;
        let sum = match paid.percent.value().is_zero() {
            true => format!(" − {whole} − {hours} hours × {rate}"),
            false => format!(" − ({whole} + {hours} hours × {rate}) × (1 − {}%)", paid.percent),
        };
        Ok((paid.cash() - (used - paid.percent.of(used)), sum))
    }

    fn by_uses(&self, order: &Order, paid: &Paid) -> Part {
        let buckets =
            self.uses.get(order.id).into_iter().flat_map(|buckets| buckets.range(paid.period.start..=order.time));
        let (mut worth, mut sum) = (Money::ZERO, String::new());
        for (product, &used) in buckets.flat_map(|(_, uses)| uses).filter(|(_, used)| **used > Quantity::ZERO) {
            let price = self.metered_price(order, product, Metering::Volume).unwrap_or_default();
            let listed = Exact::new(price, used).money();
            worth = worth + listed - paid.percent.of(listed);
            sum += &format!(" − {used} of {product} × {price} × (1 − {}%)", paid.percent);
        }
        (paid.cash() - worth, sum)
    }

    fn metered_price(&self, order: &Order, product: &str, metering: Metering) -> Option<UnitPrice> {
        Some(
            DatedPrice::at(&self.prices.metered(order.catalog, product, metering, order.time)?.prices, order.time)?
                .price,
        )
    }
}
