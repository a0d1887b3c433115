//! Products, prices and discounts, and which of them hold at a time.

use std::ops::Range;

use super::{Aggregate, Calendar, Cycle, Fraction, Policy};

pub struct Catalog {
    pub calendar: Calendar,
    pub settle_delay: i64,
    pub sample_period: i64,
    pub carries_round_off: bool,
    pub products: Vec<Product>,
    pub discounts: Vec<Discount>,
}

#[derive(Default)]
pub struct Product {
    pub id: &'static str,
    /// Each list of prices is in order of time.
    pub per_hour: Vec<Price>,
    pub per_unit: Vec<Price>,
    pub per_month: Vec<Price>,
    pub cycle: Cycle,
    pub aggregate: Option<Aggregate>,
    pub step: Option<i64>,
    pub minimum: Option<Fraction>,
    pub policy: Option<&'static Policy>,
    /// Months and the share taken off, shortest first.
    pub term_discounts: Vec<(u32, Fraction)>,
    pub daily_allowance: Vec<Grant>,
    pub daily_quota: Vec<Grant>,
    pub pack: Vec<Grant>,
    pub family: Option<&'static str>,
}

/// A flat price is a single tier.
#[derive(Clone, PartialEq)]
pub struct Price {
    pub from: Option<i64>,
    pub tiers: Vec<Tier>,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Tier {
    /// Seconds for a duration, and units for a volume. The last tier has no bound.
    pub up_to: Option<i64>,
    pub price: Fraction,
}

/// So much of a volume product.
#[derive(Clone, Copy)]
pub struct Grant {
    pub product: &'static str,
    pub amount: Fraction,
}

pub struct Discount {
    pub account: Option<&'static str>,
    pub product: Option<&'static str>,
    pub dates: Range<i64>,
    pub share: Fraction,
}

fn in_force(prices: &[Price], time: i64) -> &Price {
    prices.iter().rfind(|price| price.from.is_none_or(|from| from <= time)).unwrap()
}

impl Product {
    fn pay_per_use_prices(&self) -> &[Price] {
        if self.per_unit.is_empty() { &self.per_hour } else { &self.per_unit }
    }

    /// The tier of the next second or unit, once `used` have gone before it.
    pub fn tier(&self, time: i64, used: Fraction) -> Tier {
        let tiers = &in_force(self.pay_per_use_prices(), time).tiers;
        *tiers.iter().find(|tier| tier.up_to.is_none_or(|bound| used < Fraction::whole(bound))).unwrap()
    }

    pub fn first_tier(&self, time: i64) -> Tier {
        self.tier(time, Fraction::ZERO)
    }

    pub fn monthly_price(&self, time: i64) -> Fraction {
        in_force(&self.per_month, time).tiers[0].price
    }

    /// The share that the longest term not longer than `months` takes off.
    pub fn term_discount(&self, months: Fraction) -> Fraction {
        let longest = self.term_discounts.iter().rfind(|&&(term, _)| Fraction::whole(term.into()) <= months);
        longest.map_or(Fraction::ZERO, |&(_, share)| share)
    }

    pub fn is_pack(&self) -> bool {
        !self.pack.is_empty()
    }
}

impl Catalog {
    pub fn product(&self, id: &str) -> &Product {
        self.products.iter().find(|product| product.id == id).unwrap()
    }

    /// The end of the last hour that is due.
    pub fn settled_until(&self, now: i64) -> i64 {
        self.calendar.hour(now - self.settle_delay).start
    }

    /// The share that the most specific discount in force takes off.
    pub fn discount(&self, account: &str, product: &Product, time: i64) -> Fraction {
        let offered = self.discounts.iter().filter(|discount| {
            discount.dates.contains(&time)
                && discount.account.is_none_or(|id| id == account)
                && discount.product.is_none_or(|id| id == product.id)
        });
        let chosen = offered.max_by_key(|discount| (discount.account.is_some(), discount.product.is_some()));
        chosen.map_or(Fraction::ZERO, |discount| discount.share)
    }

    /// The part of the product's cycle around `time` in which neither its prices nor its discount change.
    pub fn window(&self, account: &str, product: &Product, time: i64) -> Range<i64> {
        let mut changes = Vec::from_iter(product.pay_per_use_prices().iter().filter_map(|price| price.from));
        for date in self.discounts.iter().flat_map(|discount| [discount.dates.start, discount.dates.end]) {
            if self.discount(account, product, date - 1) != self.discount(account, product, date) {
                changes.push(date);
            }
        }
        let mut window = self.calendar.cycle(product.cycle, time);
        for change in changes {
            if change <= time {
                window.start = window.start.max(change);
            } else {
                window.end = window.end.min(change);
            }
        }
        window
    }
}
