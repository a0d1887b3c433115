//! `hourbill::calendar`.

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::ops::RangeInclusive;
use std::str::FromStr;

use chrono::{FixedOffset, NaiveDate, NaiveDateTime};
use chrono_tz::Tz;
use hourbill::Result;
use hourbill::calendar::{
    self, DateOrder, Hours, LocalClock, Month, Period, Schedule, Stamp, TimeError, Timestamp, WrittenTime, Zone,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

const _: Period = calendar::BILLABLE;
const _: i64 = calendar::DAY_SECONDS;
const _: i64 = calendar::HOUR_SECONDS;
same_type!(Stamp, [u8; 25]);
same_type!(Timestamp, i64);
const _: fn(&mut Vec<(Period, String)>, Period, String) = calendar::paint;
const _: fn([u8; 8]) -> Option<i64> = calendar::parse_plain_clock;
const _: fn(&[u8]) -> Option<(i64, Option<i64>)> = calendar::parse_plain_time;
const _: fn(&str, Option<DateOrder>) -> Result<WrittenTime, TimeError> = calendar::parse_time;

has_only_variants!(DateOrder { DayFirst, MonthFirst });
implements!(DateOrder: Clone, Copy, Debug, DeserializeOwned, Eq, PartialEq, Send, Serialize, Sync);

implements!(Hours: Send, Sync);
const _: fn(&Hours) -> usize = Hours::count;
const _: fn(&Hours, usize) -> Period = Hours::hour;
const _: fn(&Hours) -> bool = Hours::is_regular;
const _: fn(Zone, Period) -> Hours = Hours::new;
const _: fn(&Hours, Timestamp) -> Stamp = Hours::stamp;
const _: fn(&Hours, Period) -> RangeInclusive<usize> = Hours::touched_by;
const _: fn(&Hours) -> Zone = Hours::zone;

implements!(LocalClock: Send, Sync);
const _: fn(&mut LocalClock, i64) -> Result<Timestamp, TimeError> = LocalClock::instant;
const _: fn(Zone) -> LocalClock = LocalClock::new;
const _: fn(&mut LocalClock, i64) -> Option<i64> = LocalClock::steady_offset;

implements!(Month: Clone, Copy, Debug, DeserializeOwned, Display, Eq, FromStr);
implements!(Month: Hash, Ord, PartialEq, PartialOrd, Send, Serialize, Sync, TryFrom<String>);
implements!(String: From<Month>);
const _: fn(Period, Zone) -> Option<Month> = |period, zone| Month::all_in(period, zone).next();
const _: fn(Month, i64, Zone) -> Timestamp = Month::day_start;
const _: fn(Month) -> Month = Month::next;
const _: fn(Timestamp, Zone) -> Month = Month::of;
const _: fn(Month, Zone) -> Period = Month::period;
const _: fn(Month) -> Month = Month::previous;

is_built_from!(Period { start: Timestamp, end: Timestamp });
implements!(Period: Clone, Copy, Debug, DeserializeOwned, Eq, PartialEq, Send, Serialize, Sync);
const _: Period = Period::ALWAYS;
const _: Timestamp = Period::FOREVER;
const _: Period = Period::NEVER;
const _: fn(Period, Timestamp) -> bool = Period::contains;
const _: fn(Period, Period) -> Period = Period::hull;
const _: fn(Period) -> bool = Period::is_empty;
const _: fn(Timestamp, Timestamp) -> Period = Period::new;
const _: Period = Period::new(0, 1);
const _: fn(Period, Period) -> bool = Period::overlaps;
const _: fn(Period) -> i64 = Period::seconds;
const _: fn(Period, i64) -> Period = Period::widened;
const _: fn(Period, Period) -> Period = Period::within;

implements!(Schedule: Clone, Debug, Display, FromStr, PartialEq, Send, Sync);
const _: fn(&Schedule, Timestamp, Timestamp, Zone) -> Option<Timestamp> = Schedule::latest_between;
const _: fn(&Schedule, Timestamp, Zone) -> Option<Timestamp> = Schedule::next_after;

has_only_variants!(TimeError {
    Unreadable,
    Impossible,
    OutOfRange,
    SmallNumber,
    UnknownOrder,
    ShortYear,
    UnknownZone,
    Skipped(_),
    Doubled(_),
});
const _: fn(Zone) -> TimeError = TimeError::Skipped;
const _: fn(Zone) -> TimeError = TimeError::Doubled;
implements!(TimeError: Clone, Copy, Debug, Display, Eq, std::error::Error, PartialEq, Send, Sync);

is_built_from!(WrittenTime {
    clock_seconds: i64,
    nanoseconds: u32,
    offset_seconds: Option<i64>,
    shows_order: Option<DateOrder>,
    has_clock: bool,
    lacks_seconds: bool,
    is_serial: bool,
});
implements!(WrittenTime: Clone, Copy, Debug, Default, Eq, PartialEq, Send, Sync);

has_only_variants!(Zone { Named(_), Fixed(_) });
const _: fn(Tz) -> Zone = Zone::Named;
const _: fn(FixedOffset) -> Zone = Zone::Fixed;
implements!(Zone: Clone, Copy, Debug, Default, Display, Eq, FromStr, PartialEq, Send, Sync);
const _: fn(Zone, Timestamp) -> NaiveDate = Zone::date;
const _: fn(Zone, Timestamp) -> Period = Zone::day_of;
const _: fn(Zone, i64) -> Timestamp = Zone::first_instant;
const _: fn(Zone, Timestamp) -> String = Zone::format;
const _: fn(Zone, Timestamp) -> Period = Zone::hour_of;
const _: fn(Zone, Period) -> Period = Zone::hours_around;
const _: fn(Zone, i64) -> Result<Timestamp, TimeError> = Zone::instant;
const _: fn(Zone, Timestamp) -> NaiveDateTime = Zone::local;
const _: fn(Zone, NaiveDate) -> Timestamp = Zone::midnight;
const _: fn(Zone, Timestamp) -> i64 = Zone::offset_seconds;
const _: fn(Zone, &str) -> Result<Timestamp, TimeError> = Zone::parse;
