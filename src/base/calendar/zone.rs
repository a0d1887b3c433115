use std::fmt;
use std::str::FromStr;

use chrono::{DateTime, FixedOffset, LocalResult, NaiveDate, NaiveDateTime, NaiveTime, Offset, TimeZone};
use chrono_tz::Tz;

use super::{BILLABLE, DAY_SECONDS, HOUR_SECONDS, Period, TimeError, Timestamp, parse, parse_time};

/// An IANA time zone or a fixed offset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Zone {
    Named(Tz),
    Fixed(FixedOffset),
}

impl Default for Zone {
    fn default() -> Self {
        Self::Named(Tz::Asia__Shanghai)
    }
}

fn naive(seconds: i64) -> NaiveDateTime {
    DateTime::from_timestamp(seconds, 0).unwrap_or_default().naive_utc()
}

impl Zone {
    pub fn offset_seconds(self, time: Timestamp) -> i64 {
        i64::from(match self {
            Self::Named(zone) => zone.offset_from_utc_datetime(&naive(time)).fix().local_minus_utc(),
            Self::Fixed(offset) => offset.local_minus_utc(),
        })
    }

    pub fn local(self, time: Timestamp) -> NaiveDateTime {
        naive(time + self.offset_seconds(time))
    }

    /// The instant of a clock reading, given as seconds since the clock read 1970-01-01.
    pub fn instant(self, local_seconds: i64) -> Result<Timestamp, TimeError> {
        match self {
            Self::Fixed(_) => Ok(local_seconds - self.offset_seconds(0)),
            Self::Named(zone) => match zone.from_local_datetime(&naive(local_seconds)) {
                LocalResult::Single(time) => Ok(time.timestamp()),
                LocalResult::Ambiguous(..) => Err(TimeError::Doubled(self)),
                LocalResult::None => Err(TimeError::Skipped(self)),
            },
        }
    }

    /// The first instant at which the clock reads `local_seconds` or later.
    pub fn first_instant(self, local_seconds: i64) -> Timestamp {
        let [before, after] = [-DAY_SECONDS, DAY_SECONDS].map(|shift| self.offset_seconds(local_seconds + shift));
        let candidates = [local_seconds - before.max(after), local_seconds - before.min(after)];
        let exact = candidates.into_iter().find(|&time| time + self.offset_seconds(time) == local_seconds);
        exact.unwrap_or_else(|| self.change_between(candidates[0], candidates[1]))
    }

    /// The first instant after `from` that has the offset of `to`.
    pub(super) fn change_between(self, mut from: Timestamp, mut to: Timestamp) -> Timestamp {
        let offset = self.offset_seconds(to);
        while to - from > 1 {
            let middle = from.midpoint(to);
            if self.offset_seconds(middle) == offset { to = middle } else { from = middle }
        }
        to
    }

    /// The clock hour that holds `time`. A clock change of part of an hour starts a short one.
    pub fn hour_of(self, time: Timestamp) -> Period {
        let phase = |time: Timestamp| self.offset_seconds(time).rem_euclid(HOUR_SECONDS);
        let phase_now = phase(time);
        let start = time - (time + phase_now).rem_euclid(HOUR_SECONDS);
        let end = start + HOUR_SECONDS;
        Period::new(
            if phase(start) == phase_now { start } else { self.change_between(start, time) },
            if phase(end - 1) == phase_now { end } else { self.change_between(time, end - 1) },
        )
    }

    pub fn date(self, time: Timestamp) -> NaiveDate {
        // A clock set back just after midnight does not bring the old day back.
        let date = self.local(time).date();
        date.succ_opt().filter(|&next| time >= self.midnight(next)).unwrap_or(date)
    }

    /// The start of a day.
    pub fn midnight(self, date: NaiveDate) -> Timestamp {
        self.first_instant(date.and_time(NaiveTime::MIN).and_utc().timestamp())
    }

    pub fn day_of(self, time: Timestamp) -> Period {
        let date = self.date(time);
        Period::new(self.midnight(date), self.midnight(date.succ_opt().unwrap_or(date)))
    }

    /// The whole hours that `period` touches.
    pub fn hours_around(self, period: Period) -> Period {
        Period::new(self.hour_of(period.start).start, self.hour_of(period.end - 1).end)
    }

    /// As bills write it: `2023-04-08T10:09:06+08:00`.
    pub fn format(self, time: Timestamp) -> String {
        let minutes = self.offset_seconds(time) / 60;
        let sign = if minutes < 0 { '-' } else { '+' };
        let local = self.local(time);
        format!("{}T{}{sign}{:02}:{:02}", local.date(), local.time(), minutes.abs() / 60, minutes.abs() % 60)
    }

    /// Reads a time from the config or the command line. One without an offset is in this zone.
    pub fn parse(self, text: &str) -> Result<Timestamp, TimeError> {
        let written = parse_time(text.trim(), None)?;
        if written.is_serial {
            return Err(TimeError::Unreadable);
        }
        let time = match written.offset_seconds {
            Some(offset) => written.clock_seconds - offset,
            None if !written.has_clock => self.first_instant(written.clock_seconds),
            None => self.instant(written.clock_seconds)?,
        };
        if BILLABLE.contains(time) { Ok(time) } else { Err(TimeError::OutOfRange) }
    }
}

impl FromStr for Zone {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Some(&zone) = chrono_tz::TZ_VARIANTS.iter().find(|zone| zone.name().eq_ignore_ascii_case(text)) {
            return Ok(Self::Named(zone));
        }
        let fixed = parse::parse_offset(text).and_then(|seconds| FixedOffset::east_opt(seconds as i32));
        fixed.map(Self::Fixed).ok_or_else(|| {
            let hint = crate::base::text::did_you_mean(text, chrono_tz::TZ_VARIANTS.iter().map(|zone| zone.name()));
            format!("`{text}` is not a time zone; expected a name such as Asia/Shanghai, or an offset such as \"+08:00\"{hint}")
        })
    }
}

impl fmt::Display for Zone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Named(zone) => zone.fmt(f),
            Self::Fixed(offset) => offset.fmt(f),
        }
    }
}

/// [`Zone::instant`], with one zone look-up per day and not per row.
pub struct LocalClock {
    zone: Zone,
    days: [KnownDay; 64],
}

#[derive(Clone, Copy)]
struct KnownDay {
    /// Days since the clock read 1970-01-01.
    number: i64,
    /// `None` if a clock change is near.
    steady_offset: Option<i64>,
}

impl LocalClock {
    pub fn new(zone: Zone) -> Self {
        Self { zone, days: [KnownDay { number: i64::MIN, steady_offset: None }; 64] }
    }

    /// The offset that holds all day, unless a clock change is near.
    #[inline]
    pub fn steady_offset(&mut self, local_seconds: i64) -> Option<i64> {
        let day = local_seconds.div_euclid(DAY_SECONDS);
        let known = &mut self.days[(day & 63) as usize];
        if known.number != day {
            let [before, after] = [day - 1, day + 2].map(|day| self.zone.offset_seconds(day * DAY_SECONDS));
            let steady_offset = if before == after { Some(before) } else { None };
            *known = KnownDay { number: day, steady_offset };
        }
        known.steady_offset
    }

    #[inline]
    pub fn instant(&mut self, local_seconds: i64) -> Result<Timestamp, TimeError> {
        match self.steady_offset(local_seconds) {
            Some(offset) => Ok(local_seconds - offset),
            None => self.zone.instant(local_seconds),
        }
    }
}
