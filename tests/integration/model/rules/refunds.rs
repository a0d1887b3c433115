//! What comes back of each order when a subscription is given up or downgraded.

use std::ops::Range;

use chrono::Months;

use super::policy::{Method, Policy};
use super::{Catalog, Fraction, HOUR, Rule, Tally};

/// What was paid for some of a subscription's time.
pub struct Payment {
    pub times: Range<i64>,
    pub cash: Fraction,
    pub vouchers: Fraction,
    /// An upgrade has none.
    pub term: Option<Term>,
}

/// A term as it was bought.
pub struct Term {
    pub product: &'static str,
    pub quantity: Fraction,
    pub months: Fraction,
    pub ordered: i64,
    pub is_renewal: bool,
    pub discount: Fraction,
}

/// The giving back of a subscription at one time.
pub struct Return<'a> {
    pub catalog: &'a Catalog,
    pub policy: &'a Policy,
    pub method: Method,
    pub time: i64,
    /// For a pack, the list price of what it has covered.
    pub uses: Option<Fraction>,
}

/// The share of the cash that is kept, by the length of the term and the year of use.
fn handling_fee(months: Fraction, years_used: u32) -> Fraction {
    let percents: &[i64] = if months <= Fraction::whole(12) {
        &[10]
    } else if months <= Fraction::whole(24) {
        &[15, 10]
    } else {
        &[15, 10, 5]
    };
    // A term runs to the end of its last day, and so a little past its last anniversary.
    let percent = percents.get(years_used as usize).or(percents.last()).unwrap();
    Fraction::new(*percent, 100)
}

impl Return<'_> {
    /// Each order is returned on its own, rounded, and never for less than 0.
    pub fn total(&self, payments: &[Payment], tally: &mut Tally) -> Fraction {
        let mut total = Fraction::ZERO;
        for payment in payments.iter().filter(|payment| self.time < payment.times.end) {
            let returned = match &payment.term {
                None => {
                    tally.count(Rule::UpgradeReturned);
                    self.by_days(payment)
                }
                Some(_) if self.time < payment.times.start => {
                    tally.count(Rule::UnstartedRenewalReturned);
                    payment.cash
                }
                Some(term) => self.of_running_term(payment, term),
            };
            total += self.policy.to_cents(returned).max(Fraction::ZERO);
        }
        total
    }

    fn of_running_term(&self, payment: &Payment, term: &Term) -> Fraction {
        match (self.method, self.uses) {
            (Method::Uses, Some(uses)) => payment.cash - uses * (Fraction::ONE - term.discount),
            (Method::Days | Method::Uses, _) => self.by_days(payment),
            (Method::Months, _) => self.by_months(payment, term),
            (Method::Hours, _) => self.by_hours(payment, term),
        }
    }

    /// A month is whole from the first second of its anniversary's date.
    fn whole_months_since(&self, start: i64) -> u32 {
        let calendar = self.catalog.calendar;
        let mut months = 0;
        while calendar.date(start) + Months::new(months + 1) <= calendar.date(self.time) {
            months += 1;
        }
        months
    }

    fn by_days(&self, payment: &Payment) -> Fraction {
        let calendar = self.catalog.calendar;
        let mut start = payment.times.start;
        // Days are differences of dates from the purchase, so a renewal's go on from the old term's last date.
        if payment.term.as_ref().is_some_and(|term| term.is_renewal) {
            start -= 1;
        }
        let days = calendar.days_between(start, payment.times.end - 1);
        let used = calendar.days_between(start, self.time);
        if used == days {
            return Fraction::ZERO;
        }
        payment.cash * (Fraction::ONE - Fraction::new(used, days))
    }

    fn by_months(&self, payment: &Payment, term: &Term) -> Fraction {
        let product = self.catalog.product(term.product);
        let monthly_price = product.monthly_price(term.ordered);
        let hourly_price = if product.per_hour.is_empty() {
            monthly_price / Fraction::whole(730)
        } else {
            product.first_tier(term.ordered).price
        };

        let whole_months = self.whole_months_since(payment.times.start);
        let last_anniversary = self.catalog.calendar.anniversary(payment.times.start, whole_months);
        let leftover_seconds = (self.time - last_anniversary).max(0);
        let months = Fraction::whole(whole_months.into());
        let for_months = months * monthly_price * (Fraction::ONE - product.term_discount(months));
        let for_hours = Fraction::new(leftover_seconds, HOUR) * hourly_price;
        payment.cash - (for_months + for_hours) * term.quantity * (Fraction::ONE - term.discount)
    }

    fn by_hours(&self, payment: &Payment, term: &Term) -> Fraction {
        let start = self.catalog.calendar.hour(payment.times.start).start;
        let used = self.catalog.calendar.hour(self.time).start - start;
        let fee = payment.cash * handling_fee(term.months, self.whole_months_since(payment.times.start) / 12);
        payment.cash * (Fraction::ONE - Fraction::new(used, payment.times.end - start)) - fee
    }
}
