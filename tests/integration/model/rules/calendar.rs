//! Hours, days and months of the billing zone.

use std::ops::Range;

use chrono::{DateTime, Datelike, Days, Months, NaiveDate, NaiveTime, TimeZone, Timelike};
use chrono_tz::Tz;

pub const HOUR: i64 = 3600;
pub const DAY: i64 = 24 * HOUR;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cycle {
    #[default]
    Hour,
    Day,
    Month,
}

/// The zone's clocks may only change by whole hours, and not at midnight.
#[derive(Clone, Copy)]
pub struct Calendar {
    pub zone: Tz,
}

impl Calendar {
    fn local(self, time: i64) -> DateTime<Tz> {
        self.zone.timestamp_opt(time, 0).unwrap()
    }

    pub fn stamp(self, time: i64) -> String {
        self.local(time).to_rfc3339()
    }

    pub fn date(self, time: i64) -> NaiveDate {
        self.local(time).date_naive()
    }

    pub fn start_of(self, date: NaiveDate) -> i64 {
        self.zone.from_local_datetime(&date.and_time(NaiveTime::MIN)).unwrap().timestamp()
    }

    pub fn end_of(self, date: NaiveDate) -> i64 {
        self.start_of(date + Days::new(1))
    }

    /// The same time of day, so many months on. A short month clamps the day.
    pub fn anniversary(self, time: i64, months: u32) -> i64 {
        let local = self.local(time).naive_local() + Months::new(months);
        self.zone.from_local_datetime(&local).unwrap().timestamp()
    }

    /// The hour, day or month that holds `time`.
    pub fn cycle(self, cycle: Cycle, time: i64) -> Range<i64> {
        let local = self.local(time);
        let date = local.date_naive();
        match cycle {
            Cycle::Hour => {
                let start = time - i64::from(local.minute() * 60 + local.second());
                start..start + HOUR
            }
            Cycle::Day => self.start_of(date)..self.end_of(date),
            Cycle::Month => {
                let first = date.with_day(1).unwrap();
                self.start_of(first)..self.start_of(first + Months::new(1))
            }
        }
    }

    pub fn hour(self, time: i64) -> Range<i64> {
        self.cycle(Cycle::Hour, time)
    }

    /// The difference of the two times' dates.
    pub fn days_between(self, earlier: i64, later: i64) -> i64 {
        (self.date(later) - self.date(earlier)).num_days()
    }
}
