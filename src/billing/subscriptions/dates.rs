//! Where terms end, and how much of one is left.

use chrono::{Datelike, Days, Months, NaiveDate};

use crate::base::money::Fraction;
use crate::config::Policy;

/// The date `months` on, on `day` or on the last day of a shorter month.
pub fn months_on(date: NaiveDate, months: u32, day: u32) -> NaiveDate {
    let first = date.with_day(1).and_then(|first| first.checked_add_months(Months::new(months))).unwrap_or(date);
    first.with_day(day.min(first.num_days_in_month().into())).unwrap_or(first)
}

/// The first date from `date` on that falls on `day`.
pub fn next_on_day(date: NaiveDate, day: u32) -> NaiveDate {
    Some(months_on(date, 0, day)).filter(|&same_month| same_month >= date).unwrap_or_else(|| months_on(date, 1, day))
}

/// The anniversaries of `from` up to `to`, and the date of the last.
pub fn whole_months(from: NaiveDate, to: NaiveDate) -> (u32, NaiveDate) {
    let most = ((to.year() - from.year()) * 12 + to.month() as i32 - from.month() as i32).max(0) as u32;
    let count = if months_on(from, most, from.day()) > to { most.saturating_sub(1) } else { most };
    (count, months_on(from, count, from.day()))
}

pub fn days_between(from: NaiveDate, to: NaiveDate) -> i64 {
    (to - from).num_days()
}

/// A number of months, and how it came about.
pub struct Counted {
    pub months: Fraction,
    pub working: String,
}

impl Policy {
    fn rounded(&self, exact: Fraction, sum: String) -> Counted {
        let months = self.month_places.map_or(exact, |places| exact.rounded(places));
        Counted { months, working: format!("{sum} = {months} months") }
    }

    /// The first and last day that count.
    fn days_left(&self, change: NaiveDate, expiry: NaiveDate) -> [NaiveDate; 2] {
        [change + Days::new((!self.counts_change_day).into()), expiry - Days::new((!self.counts_expiry_day).into())]
    }

    pub(super) fn months_left(&self, change: NaiveDate, expiry: NaiveDate) -> Counted {
        let [first, last] = self.days_left(change, expiry);
        if self.is_calendar { self.calendar_months(first, last) } else { self.average_months_left(0, change, expiry) }
    }

    /// `whole` months, and then the days from `change` as a share of the average month.
    pub(super) fn average_months_left(&self, whole: u32, change: NaiveDate, expiry: NaiveDate) -> Counted {
        let [first, last] = self.days_left(change, expiry);
        let days = if whole > 0 && change == expiry { 0 } else { (days_between(first, last) + 1).max(0) };
        let sum = format!("{}{days} days / (365/12)", if whole > 0 { format!("{whole} + ") } else { String::new() });
        self.rounded(Fraction::whole(whole) + Fraction::new(days * 12, 365), sum)
    }

    /// The days from `first` to `last`, each as a share of its own month.
    pub(super) fn calendar_months(&self, first: NaiveDate, last: NaiveDate) -> Counted {
        let (mut sum, mut parts, mut whole, mut start) = (Fraction::whole(0), Vec::new(), 0, first);
        while start <= last {
            let (length, end) = (i64::from(start.num_days_in_month()), months_on(start, 0, 31).min(last));
            let days = days_between(start, end) + 1;
            sum = sum + Fraction::new(days, length);
            if days == length {
                whole += 1
            } else {
                parts.push(format!("{days}/{length}"))
            }
            start = end + Days::new(1);
        }
        if whole > 0 || parts.is_empty() {
            parts.insert(usize::from(first.day() > 1).min(parts.len()), whole.to_string());
        }
        self.rounded(sum, format!("{} days: {}", (days_between(first, last) + 1).max(0), parts.join(" + ")))
    }
}
