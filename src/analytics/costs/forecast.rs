//! What pay-per-use will cost from now on, from what is running and from the last week.

use crate::base::calendar::{DAY_SECONDS, HOUR_SECONDS, Period, Timestamp};
use crate::base::money::Money;
use crate::query::charges::{Charge, Flow};

const DAYS: usize = 7;
/// The week, and the hour that ends at its start.
const HOURS: usize = DAYS * 24 + 1;

/// The last week of one scope, by hours back from its end.
pub struct Outlook {
    end: Timestamp,
    /// What runs at each hour's end, as the cost of a whole hour.
    rates: Vec<Money>,
    timed: Vec<Money>,
    /// Volumes, and whatever else is not billed by the hour.
    others: Vec<Money>,
    /// How far back the scope has had anything.
    reach: usize,
}

pub fn median(values: &mut [Money]) -> Money {
    values.sort_unstable();
    if values.is_empty() {
        return Money::ZERO;
    }
    let lower = values[(values.len() - 1) / 2];
    let upper = values[values.len() / 2];
    (lower + upper).scaled(1, 2)
}

impl Outlook {
    pub const SECONDS: i64 = HOURS as i64 * HOUR_SECONDS;

    pub fn new(end: Timestamp) -> Self {
        let empty = || vec![Money::ZERO; HOURS];
        Self { end, rates: empty(), timed: empty(), others: empty(), reach: 0 }
    }

    /// `amount` is that of each of the charge's hours.
    pub fn add(&mut self, charge: &Charge, amount: Money) {
        let first = (self.end - 1 - charge.time).div_euclid(HOUR_SECONDS);
        self.reach = self.reach.max((first + 1).clamp(0, HOURS as i64) as usize);
        for back in (first + 1 - i64::from(charge.hours)).max(0)..=first.min(HOURS as i64 - 1) {
            let sums = if charge.flow == Flow::Other { &mut self.others } else { &mut self.timed };
            sums[back as usize] += amount;
            if let Flow::Running(seconds) = charge.flow {
                self.rates[back as usize] +=
                    if seconds == 3600 { amount } else { amount.scaled(HOUR_SECONDS, seconds.into()) };
            }
        }
    }

    /// A line of a longer cycle counts as if it had built up evenly `over` its time.
    pub fn spread(&mut self, over: Period, amount: Money, is_timed: bool, goes_on: bool) {
        for back in 0..HOURS {
            let end = self.end - back as i64 * HOUR_SECONDS;
            let part = over.within(Period::new(end - HOUR_SECONDS, end));
            if !part.is_empty() {
                self.reach = self.reach.max(back + 1);
                let sums = if is_timed { &mut self.timed } else { &mut self.others };
                sums[back] += amount.scaled(part.seconds(), over.seconds());
                if is_timed && (over.end > end || (over.end == end && goes_on)) {
                    self.rates[back] += amount.scaled(HOUR_SECONDS, over.seconds());
                }
            }
        }
    }

    pub fn until(&self, end: Timestamp) -> Money {
        let seconds = (end - self.end).max(0);
        // What comes and goes within a day, such as a nightly job, is missing from what runs now, or overstates it.
        let day = |day: usize| {
            let ends = self.rates[day * 24] + self.rates[day * 24 + 24];
            self.timed[day * 24..][..24].iter().copied().sum::<Money>() - ends.scaled(12, 1)
        };
        let days = self.reach.div_ceil(24).min(DAYS);
        let passing = if days < 3 { Money::ZERO } else { median(&mut Vec::from_iter((0..days).map(day))) };
        let timed = self.rates[0].scaled(seconds, HOUR_SECONDS) + passing.scaled(seconds, DAY_SECONDS);
        let others: Money = self.others[..days * 24].iter().copied().sum();
        timed.max(Money::ZERO) + others.scaled(seconds, days as i64 * DAY_SECONDS).max(Money::ZERO)
    }
}
