//! Where terms end, and how much of one is left.

use chrono::{Datelike, Days, Months, NaiveDate};

use crate::base::money::Fraction;
use crate::config::Policy;

/// The date `months` on, on `day` or on the last day of a shorter month.
pub fn months_on(date: NaiveDate, months: u32, day: u32) -> NaiveDate {
    let first = date.with_day(1).and_then(|first| first.checked_add_months(Months::new(months))).unwrap_or(date);
    let last_day = u32::from(first.num_days_in_month());
    first.with_day(day.min(last_day)).unwrap_or(first)
}

/// The first date from `date` on that falls on `day`.
pub fn next_on_day(date: NaiveDate, day: u32) -> NaiveDate {
    let in_same_month = months_on(date, 0, day);
    if in_same_month >= date { in_same_month } else { months_on(date, 1, day) }
}

pub fn days_between(from: NaiveDate, to: NaiveDate) -> i64 {
    (to - from).num_days()
}

/// The whole months from one date to another, counted by anniversaries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WholeMonths {
    pub count: u32,
    /// The last anniversary, or the first date if there is none.
    pub until: NaiveDate,
}

impl WholeMonths {
    pub fn between(from: NaiveDate, to: NaiveDate) -> Self {
        let months_apart = (to.year() - from.year()) * 12 + to.month() as i32 - from.month() as i32;
        let mut count = months_apart.max(0) as u32;
        if months_on(from, count, from.day()) > to {
            count = count.saturating_sub(1);
        }
        Self { count, until: months_on(from, count, from.day()) }
    }

    pub fn none_from(date: NaiveDate) -> Self {
        Self { count: 0, until: date }
    }
}

/// A number of months, and the sum that gave it.
pub struct MonthCount {
    pub months: Fraction,
    pub working: String,
}

impl Policy {
    /// What is left of a term that expires on `expiry`, for a change on the day `change`.
    pub(super) fn months_left(&self, change: NaiveDate, expiry: NaiveDate) -> MonthCount {
        if self.is_calendar {
            self.calendar_months(self.first_day_left(change), self.last_day_left(expiry))
        } else {
            self.average_months_left(WholeMonths::none_from(change), expiry)
        }
    }

    /// The `whole` months, and then the days after them as a share of the average month.
    pub(super) fn average_months_left(&self, whole: WholeMonths, expiry: NaiveDate) -> MonthCount {
        let ends_on_anniversary = whole.count > 0 && whole.until == expiry;
        let days = if ends_on_anniversary {
            0
        } else {
            days_inclusive(self.first_day_left(whole.until), self.last_day_left(expiry))
        };
        let mut sum = format!("{days} days / (365/12)");
        if whole.count > 0 {
            sum = format!("{} + {sum}", whole.count);
        }
        self.round_months(Fraction::whole(whole.count) + Fraction::new(days * 12, 365), &sum)
    }

    /// The days from `first` to `last`, each as a share of its own month.
    pub(super) fn calendar_months(&self, first: NaiveDate, last: NaiveDate) -> MonthCount {
        let mut months = Fraction::whole(0);
        let mut full_months = 0;
        let mut summands = Vec::new();
        let mut start = first;
        while start <= last {
            let end = months_on(start, 0, 31).min(last);
            let days = days_inclusive(start, end);
            let days_in_month = i64::from(start.num_days_in_month());
            months = months + Fraction::new(days, days_in_month);
            if days == days_in_month {
                full_months += 1;
            } else {
                summands.push(format!("{days}/{days_in_month}"));
            }
            start = end + Days::new(1);
        }
        if full_months > 0 || summands.is_empty() {
            let follows_a_part_month = first.day() > 1 && !summands.is_empty();
            summands.insert(usize::from(follows_a_part_month), full_months.to_string());
        }
        let sum = format!("{} days: {}", days_inclusive(first, last), summands.join(" + "));
        self.round_months(months, &sum)
    }

    fn first_day_left(&self, change: NaiveDate) -> NaiveDate {
        if self.counts_change_day { change } else { change + Days::new(1) }
    }

    fn last_day_left(&self, expiry: NaiveDate) -> NaiveDate {
        if self.counts_expiry_day { expiry } else { expiry - Days::new(1) }
    }

    fn round_months(&self, exact: Fraction, sum: &str) -> MonthCount {
        let months = self.month_places.map_or(exact, |places| exact.rounded(places));
        MonthCount { months, working: format!("{sum} = {months} months") }
    }
}

/// Both days count. It is 0 if `last` comes before `first`.
fn days_inclusive(first: NaiveDate, last: NaiveDate) -> i64 {
    (days_between(first, last) + 1).max(0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::billing::subscriptions::testing::{Shop, policy};

    fn date(text: &str) -> NaiveDate {
        text.parse().unwrap()
    }

    fn months_left(preset: &str, change: &str, expiry: &str) -> String {
        policy(preset).months_left(date(change), date(expiry)).working
    }

    #[test]
    fn e11_a_term_ends_with_the_same_day_of_a_later_month() {
        let mut shop = Shop::new("products: {vm: {per_month: 1}}");
        let purchase = shop.purchase("2023-06-30 15:50:04", "vm", 1, 1).unwrap();
        assert_eq!(purchase.period, shop.period("2023-06-30 15:50:04", "2023-07-31"));
        let renewal = shop.renew("2023-07-10", 1).unwrap();
        assert_eq!(renewal.period, shop.period("2023-07-31", "2023-08-31"));
    }

    #[test]
    fn e12_a_short_month_clamps_the_day_without_moving_it() {
        let mut shop = Shop::new("products: {vm: {per_month: 1}}");
        let purchase = shop.purchase("2024-03-31", "vm", 1, 1).unwrap();
        assert_eq!(purchase.period, shop.period("2024-03-31", "2024-05-01"));
        let renewal = shop.renew("2024-04-10", 1).unwrap();
        assert_eq!(renewal.period, shop.period("2024-05-01", "2024-06-01"));
    }

    #[test]
    fn a_common_expiry_day_is_the_next_such_day() {
        assert_eq!(next_on_day(date("2023-07-08"), 8), date("2023-07-08"));
        assert_eq!(next_on_day(date("2023-07-08"), 1), date("2023-08-01"));
        assert_eq!(next_on_day(date("2024-02-08"), 31), date("2024-02-29"));
    }

    #[test]
    fn whole_months_go_by_anniversaries() {
        let since_january_31 = |to| WholeMonths::between(date("2023-01-31"), date(to));
        assert_eq!(since_january_31("2023-02-27"), WholeMonths { count: 0, until: date("2023-01-31") });
        assert_eq!(since_january_31("2023-02-28"), WholeMonths { count: 1, until: date("2023-02-28") });
        assert_eq!(since_january_31("2023-03-30"), WholeMonths { count: 1, until: date("2023-02-28") });
        assert_eq!(since_january_31("2024-01-31"), WholeMonths { count: 12, until: date("2024-01-31") });
    }

    #[test]
    fn e14_calendar_months_add_up_month_by_month() {
        assert_eq!(months_left("huawei", "2023-06-18", "2023-07-08"), "20 days: 12/30 + 8/31 = 0.6581 months");
        assert_eq!(months_left("huawei", "2023-06-18", "2023-09-08"), "82 days: 12/30 + 2 + 8/30 = 2.6667 months");
    }

    #[test]
    fn nothing_is_left_on_the_expiry_day_unless_the_day_of_the_change_counts() {
        assert_eq!(months_left("huawei", "2023-07-08", "2023-07-08"), "0 days: 0 = 0 months");
        assert!(months_left("tencent-es", "2023-07-08", "2023-07-08").starts_with("0 days"));
        assert!(months_left("tencent-aegis", "2023-07-08", "2023-07-08").starts_with("1 days"));
    }

    #[test]
    fn e16_e18_e21_e24_each_policy_counts_its_own_days() {
        assert!(months_left("tencent-soc", "2023-03-06", "2023-05-01").starts_with("56 days"));
        assert!(months_left("tencent-es", "2019-04-15", "2020-01-01").starts_with("260 days"));
        assert!(months_left("tencent-aegis", "2018-09-14", "2018-10-04").starts_with("21 days"));
        assert_eq!(months_left("tencent-cat", "2022-01-15", "2022-01-31"), "15 days / (365/12) = 0.49 months");
    }
}
