//! When a cron schedule fires in a zone.

use std::fmt;
use std::str::FromStr;

use chrono::DateTime;
use croner::parser::{CronParser, Year};

use super::{BILLABLE, Timestamp, Zone};

/// Five fields, or six with the seconds first.
///
/// Across a clock change, a schedule for every hour follows real time. One that names its hours
/// fires once for a time that happens twice, and at the end of the gap for one that is skipped.
#[derive(Clone, Debug, PartialEq)]
pub struct Schedule {
    text: String,
    pattern: croner::Cron,
    is_hourly: bool,
}

impl Schedule {
    /// The crate sees only clock readings, since within a doubled hour it can answer with the past.
    fn first_reading(&self, from: i64) -> Option<i64> {
        Some(self.pattern.find_next_occurrence(&DateTime::from_timestamp(from, 0)?, true).ok()?.timestamp())
    }

    fn next_in_real_time(&self, mut from: Timestamp, zone: Zone) -> Option<Timestamp> {
        loop {
            let offset = zone.offset_seconds(from);
            let found = self.first_reading(from + offset)? - offset;
            if zone.offset_seconds(found) == offset {
                return Some(found);
            }
            from = zone.change_between(from, found);
        }
    }

    pub fn next_after(&self, time: Timestamp, zone: Zone) -> Option<Timestamp> {
        if self.is_hourly {
            return self.next_in_real_time(time + 1, zone);
        }
        let first = self.first_reading(time + 1 + zone.offset_seconds(time));
        let readings = std::iter::successors(first, |reading| self.first_reading(reading + 1));
        readings.map(|reading| zone.first_instant(reading)).find(|&found| found > time)
    }

    /// The last time that it fires after `since` and no later than `now`.
    pub fn latest_between(&self, since: Timestamp, now: Timestamp, zone: Zone) -> Option<Timestamp> {
        let next = |&time: &Timestamp| self.next_after(time, zone).filter(|&found| found <= now);
        // Looking back in doubling steps spares a walk through a long downtime.
        let recent = (0..40).find_map(|power| next(&since.max(now - (1 << power))));
        std::iter::successors(recent, next).last()
    }
}

impl FromStr for Schedule {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let fault = |cause: &str| {
            format!("`{text}` {cause}; expected cron's five fields, such as \"5 * * * *\", or six with seconds first")
        };
        if !text.is_ascii() || text.len() > 1000 {
            return Err(fault("is not a schedule"));
        }
        let pattern = CronParser::builder().year(Year::Disallowed).build().parse(text);
        let pattern = pattern.map_err(|error| fault(&format!("is not a schedule ({error})")))?;
        let hours = text.split_whitespace().nth_back(3);
        let is_hourly = text == "@hourly" || hours.is_some_and(|hours| ["*", "*/1", "0-23"].contains(&hours));
        let schedule = Self { text: text.to_owned(), pattern, is_hourly };
        if schedule.first_reading(BILLABLE.start).is_none() {
            return Err(fault("never fires"));
        }
        Ok(schedule)
    }
}

impl fmt::Display for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}
