//! Hours, days and months of a time zone.

mod cron;
mod hours;
mod month;
mod parse;
mod zone;

pub use cron::Schedule;
pub use hours::{Hours, Stamp};
pub use month::Month;
pub use parse::{DateOrder, TimeError, WrittenTime, parse_plain_clock, parse_plain_time, parse_time};
pub use zone::{LocalClock, Zone};

use serde::{Deserialize, Serialize};

/// Seconds since 1970-01-01 00:00:00 UTC.
pub type Timestamp = i64;

pub const HOUR_SECONDS: i64 = 3600;
pub const DAY_SECONDS: i64 = 86_400;

/// The times that records, prices and options may name: the years 2000 to 2099.
pub const BILLABLE: Period = Period::new(946_684_800 - 14 * HOUR_SECONDS, 4_102_444_800);

/// A stretch of time that holds its start and not its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Period {
    pub start: Timestamp,
    pub end: Timestamp,
}

impl Period {
    /// The end of what is still running. It leaves room for arithmetic.
    pub const FOREVER: Timestamp = 1 << 40;
    pub const ALWAYS: Self = Self::new(0, Self::FOREVER);
    /// Empty, and the starting point for [`Self::hull`].
    pub const NEVER: Self = Self::new(Self::FOREVER, 0);

    pub const fn new(start: Timestamp, end: Timestamp) -> Self {
        Self { start, end }
    }

    pub fn is_empty(self) -> bool {
        self.end <= self.start
    }

    pub fn seconds(self) -> i64 {
        (self.end - self.start).max(0)
    }

    pub fn contains(self, time: Timestamp) -> bool {
        self.start <= time && time < self.end
    }

    pub fn within(self, other: Self) -> Self {
        Self::new(self.start.max(other.start), self.end.min(other.end))
    }

    pub fn overlaps(self, other: Self) -> bool {
        !self.within(other).is_empty()
    }

    /// The shortest period that holds both.
    pub fn hull(self, other: Self) -> Self {
        Self::new(self.start.min(other.start), self.end.max(other.end))
    }

    pub fn widened(self, seconds: i64) -> Self {
        Self::new(self.start - seconds, self.end + seconds)
    }
}

/// Gives `period` to `value` in a sorted list of disjoint periods, over whatever held it.
pub fn paint<T: Clone + PartialEq>(list: &mut Vec<(Period, T)>, period: Period, value: T) {
    if period.is_empty() {
        return;
    }
    let clipped = |window: Period| list.iter().map(move |(held, value)| (held.within(window), value.clone()));
    let before = clipped(Period::new(Timestamp::MIN, period.start));
    let after = clipped(Period::new(period.end, Timestamp::MAX));
    *list = before.chain([(period, value)]).chain(after).filter(|(held, _)| !held.is_empty()).collect();
    list.dedup_by(|(next_period, next_value), (kept_period, kept_value)| {
        let joins = kept_period.end == next_period.start && kept_value == next_value;
        if joins {
            kept_period.end = next_period.end;
        }
        joins
    });
}
