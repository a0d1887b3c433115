use std::fmt;
use std::str::FromStr;

use chrono::Datelike;
use serde::{Deserialize, Serialize};

use super::parse::days_since_epoch;
use super::{DAY_SECONDS, Period, Timestamp, Zone};

/// A calendar month, written `2023-04`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Month {
    since_year_zero: i64,
}

impl Month {
    pub fn of(time: Timestamp, zone: Zone) -> Self {
        let local = zone.local(time);
        let month = Self { since_year_zero: i64::from(local.year()) * 12 + i64::from(local.month0()) };
        // A clock set back just after midnight does not bring the old month back.
        if time >= month.next().day_start(1, zone) { month.next() } else { month }
    }

    /// Every month that `period` touches.
    pub fn all_in(period: Period, zone: Zone) -> impl Iterator<Item = Self> {
        let first = Self::of(period.start, zone).since_year_zero;
        let end = if period.is_empty() { first } else { Self::of(period.end - 1, zone).since_year_zero + 1 };
        (first..end).map(|since_year_zero| Self { since_year_zero })
    }

    /// Months since the year 0. It is stored.
    pub(crate) fn number(self) -> i64 {
        self.since_year_zero
    }

    pub(crate) fn from_number(since_year_zero: i64) -> Self {
        Self { since_year_zero }
    }

    pub fn next(self) -> Self {
        Self { since_year_zero: self.since_year_zero + 1 }
    }

    pub(crate) fn plus(self, months: i64) -> Self {
        Self { since_year_zero: self.since_year_zero + months }
    }

    pub fn previous(self) -> Self {
        Self { since_year_zero: self.since_year_zero - 1 }
    }

    pub fn day_start(self, day: i64, zone: Zone) -> Timestamp {
        let days = days_since_epoch(self.since_year_zero / 12, self.since_year_zero % 12 + 1, day);
        zone.first_instant(days * DAY_SECONDS)
    }

    pub fn period(self, zone: Zone) -> Period {
        Period::new(self.day_start(1, zone), self.next().day_start(1, zone))
    }
}

impl fmt::Display for Month {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04}-{:02}", self.since_year_zero / 12, self.since_year_zero % 12 + 1)
    }
}

impl FromStr for Month {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.split_once('-').map(|(year, month)| (year.parse::<i64>(), month.parse::<i64>())) {
            Some((Ok(year @ 1999..=2100), Ok(month @ 1..=12))) => Ok(Self { since_year_zero: year * 12 + month - 1 }),
            _ => Err(format!("`{text}` is not a month; expected one such as 2023-04")),
        }
    }
}

impl TryFrom<String> for Month {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Month> for String {
    fn from(month: Month) -> Self {
        month.to_string()
    }
}
