//! Times as people and programs write them.

use serde::{Deserialize, Serialize};

use super::{DAY_SECONDS, Zone};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// Why a text is not a time. Each message follows the text: "`x` is not a time".
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TimeError {
    #[error("is not a time; expected one such as 2023-04-08 10:09:06 or 2023-04-08T02:09:06Z, or epoch seconds")]
    Unreadable,
    #[error("is not a date and time that exists")]
    Impossible,
    #[error("is outside the years 2000 to 2099")]
    OutOfRange,
    #[error("is too small for epoch seconds; if it counts from some start, set the source's `time_origin`")]
    SmallNumber,
    #[error("may be day-first or month-first; write the year first, or set the source's `date_order`")]
    UnknownOrder,
    #[error("has a two-digit year; write all four digits, or set the source's `date_order` if the year is last")]
    ShortYear,
    #[error("names its zone in a way that is not understood; write an offset such as +08:00")]
    UnknownZone,
    #[error("does not exist in {0}, where a clock change skips it; add an offset, or set the source's `timezone`")]
    Skipped(Zone),
    #[error("happens twice in {0}, because of a clock change; add an offset, or set the source's `timezone`")]
    Doubled(Zone),
}

/// A time before a zone is applied.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct WrittenTime {
    /// Seconds since the writer's clock read 1970-01-01 00:00:00.
    pub clock_seconds: i64,
    pub nanoseconds: u32,
    pub offset_seconds: Option<i64>,
    /// The only order in which this date can be read.
    pub shows_order: Option<DateOrder>,
    pub has_clock: bool,
    pub lacks_seconds: bool,
    /// It was a spreadsheet's count of days.
    pub is_serial: bool,
}

pub(super) fn days_since_epoch(year: i64, month: i64, day: i64) -> i64 {
    // Years start in March here, which puts the leap day last.
    let (year, month) = if month > 2 { (year, month - 3) } else { (year - 1, month + 9) };
    year * 365 + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + day - 719_469
}

#[inline]
fn clock_seconds([year, month, day]: [i64; 3], [hour, minute, second]: [i64; 3]) -> Result<i64, TimeError> {
    let last_day = match month {
        1 | 3 | 5 | 7 | 8 | 10 | 12 => 31,
        4 | 6 | 9 | 11 => 30,
        2 => 28 + i64::from(year % 4 == 0 && (year % 100 != 0 || year % 400 == 0)),
        _ => 0,
    };
    let is_clock = (hour < 24 && minute < 60 && second < 60) || [hour, minute, second] == [24, 0, 0];
    if day < 1 || day > last_day || !is_clock {
        return Err(TimeError::Impossible);
    }
    Ok(days_since_epoch(year, month, day) * DAY_SECONDS + hour * 3600 + minute * 60 + second)
}

/// The fast path, for `2023-04-08 10:09:06` with nothing, `Z` or `+08:00` after it, and for epoch
/// seconds. Gives the clock seconds and the offset, as [`parse_time`] would.
#[inline]
pub fn parse_plain_time(text: &[u8]) -> Option<(i64, Option<i64>)> {
    let Some((text, zone)) = text.split_first_chunk::<19>() else {
        let is_epoch = text.len() == 10 && text[0] != b'0' && text.iter().all(u8::is_ascii_digit);
        return if is_epoch { Some((value_of(text), Some(0))) } else { None };
    };
    let digits = text.map(|byte| byte.wrapping_sub(b'0'));
    let highest =
        [0, 1, 2, 3, 5, 6, 8, 9, 11, 12, 14, 15, 17, 18].iter().fold(0, |highest, &at| digits[at].max(highest));
    if highest > 9 || [text[4], text[7], text[13], text[16]] != *b"--::" || !matches!(text[10], b' ' | b'T') {
        return None;
    }
    let offset = match *zone {
        [] => None,
        [b'Z'] => Some(0),
        [sign @ (b'+' | b'-'), a @ b'0'..=b'1', b @ b'0'..=b'9', b':', c @ b'0'..=b'5', d @ b'0'..=b'9'] => {
            Some(signed_offset(sign, value_of(&[a, b]), value_of(&[c, d]))?)
        }
        _ => return None,
    };
    let pair = |at: usize| i64::from(digits[at] * 10 + digits[at + 1]);
    let seconds = clock_seconds([pair(0) * 100 + pair(2), pair(5), pair(8)], [pair(11), pair(14), pair(17)]);
    Some((seconds.ok()?, offset))
}

/// The seconds since midnight of `10:09:06`, in a few operations on one word.
#[inline]
pub fn parse_plain_clock(text: [u8; 8]) -> Option<i64> {
    let digits = u64::from_le_bytes(text) ^ u64::from_le_bytes(*b"00:00:00");
    // Adding these sets a byte's top bit if it is above 2, 9, 0, 5, 9, 0, 5, 9.
    let too_high = digits.wrapping_add(0x767a_7f76_7a7f_767d) | digits;
    let pairs = digits.wrapping_mul(10).wrapping_add(digits >> 8);
    let [hour, minute, second] = [0, 24, 48].map(|shift| i64::from((pairs >> shift) as u8));
    (too_high & 0x8080_8080_8080_8080 == 0 && hour < 24).then_some(hour * 3600 + minute * 60 + second)
}

/// It takes at most 18 digits.
fn value_of(digits: &[u8]) -> i64 {
    digits.iter().fold(0, |sum, byte| sum * 10 + i64::from(byte - b'0'))
}

/// The first nine of the digits after a point.
fn billionths(digits: &[u8]) -> u32 {
    let digits = &digits[..digits.len().min(9)];
    value_of(digits) as u32 * 10_u32.pow(9 - digits.len() as u32)
}

fn signed_offset(sign: u8, hours: i64, minutes: i64) -> Option<i64> {
    if hours > 14 || minutes >= 60 {
        return None;
    }
    let seconds = hours * 3600 + minutes * 60;
    Some(if sign == b'-' { -seconds } else { seconds })
}

struct Cursor<'a> {
    rest: &'a [u8],
}

impl<'a> Cursor<'a> {
    fn take_while(&mut self, wanted: impl Fn(&u8) -> bool) -> &'a [u8] {
        let (taken, rest) = self.rest.split_at(self.rest.iter().take_while(|byte| wanted(byte)).count());
        self.rest = rest;
        taken
    }

    fn digits(&mut self) -> &'a [u8] {
        self.take_while(u8::is_ascii_digit)
    }

    fn short_number(&mut self) -> Result<i64, TimeError> {
        Some(self.digits()).filter(|digits| matches!(digits.len(), 1 | 2)).map(value_of).ok_or(TimeError::Unreadable)
    }

    fn eat(&mut self, words: &[&str]) -> bool {
        let starts =
            |word: &&&str| self.rest.get(..word.len()).is_some_and(|head| head.eq_ignore_ascii_case(word.as_bytes()));
        let found = words.iter().find(starts);
        self.rest = &self.rest[found.map_or(0, |word| word.len())..];
        found.is_some()
    }

    fn skip_spaces(&mut self) {
        while self.eat(&[" ", "\u{a0}", "\u{202f}", "\u{3000}"]) {}
    }

    /// Whether the next word says afternoon, if it names a half of the day.
    fn afternoon(&mut self) -> Option<bool> {
        self.skip_spaces();
        let found = if self.eat(&["am", "a.m.", "上午"]) {
            Some(false)
        } else {
            self.eat(&["pm", "p.m.", "下午"]).then_some(true)
        };
        self.skip_spaces();
        found
    }

    fn month_name(&mut self) -> Option<i64> {
        const NAMES: [&str; 12] = [
            "january",
            "february",
            "march",
            "april",
            "may",
            "june",
            "july",
            "august",
            "september",
            "october",
            "november",
            "december",
        ];
        let word = self.take_while(u8::is_ascii_alphabetic).to_ascii_lowercase();
        let index = NAMES.iter().position(|name| word.len() >= 3 && name.as_bytes().starts_with(&word))?;
        Some(index as i64 + 1)
    }

    fn skip_date_marks(&mut self) {
        self.take_while(|byte| b"-/., ".contains(byte));
    }

    fn full_year(&mut self) -> Result<i64, TimeError> {
        self.skip_date_marks();
        match self.digits() {
            digits if digits.len() == 4 => Ok(value_of(digits)),
            _ => Err(TimeError::Unreadable),
        }
    }

    /// Year, month and day, and the order that the date shows.
    fn date(&mut self, order: Option<DateOrder>) -> Result<([i64; 3], Option<DateOrder>), TimeError> {
        let first = self.digits();
        match first.len() {
            0 => {
                let month = self.month_name().ok_or(TimeError::Unreadable)?;
                self.skip_date_marks();
                let day = self.short_number()?;
                Ok(([self.full_year()?, month, day], None))
            }
            8 => Ok(([value_of(&first[..4]), value_of(&first[4..6]), value_of(&first[6..])], None)),
            4 if self.eat(&["-", "/", ".", "年"]) => {
                let month = self.short_number()?;
                if !self.eat(&["-", "/", ".", "月"]) {
                    return Err(TimeError::Unreadable);
                }
                let day = self.short_number()?;
                self.eat(&["日"]);
                Ok(([value_of(first), month, day], None))
            }
            1 | 2 if self.eat(&["-", "/", ".", " "]) => self.date_with_year_last(value_of(first), order),
            _ => Err(TimeError::Unreadable),
        }
    }

    fn date_with_year_last(
        &mut self,
        first: i64,
        order: Option<DateOrder>,
    ) -> Result<([i64; 3], Option<DateOrder>), TimeError> {
        if self.rest.first().is_some_and(u8::is_ascii_alphabetic) {
            let month = self.month_name().ok_or(TimeError::Unreadable)?;
            return Ok(([self.full_year()?, month, first], None));
        }
        let second = self.short_number()?;
        let year = match (self.eat(&["-", "/", "."]), self.digits()) {
            (true, digits) if digits.len() == 4 => value_of(digits),
            // 23/04/08 may as well have the year first.
            (true, digits) if digits.len() == 2 => {
                if order.is_none() {
                    return Err(TimeError::ShortYear);
                }
                2000 + value_of(digits)
            }
            _ => return Err(TimeError::Unreadable),
        };
        let shown = match (first > 12, second > 12) {
            (true, false) => Some(DateOrder::DayFirst),
            (false, true) => Some(DateOrder::MonthFirst),
            (true, true) => return Err(TimeError::Impossible),
            (false, false) => None,
        };
        match order.or(shown) {
            Some(DateOrder::DayFirst) => Ok(([year, second, first], shown)),
            Some(DateOrder::MonthFirst) => Ok(([year, first, second], shown)),
            None if first == second => Ok(([year, first, second], None)),
            None => Err(TimeError::UnknownOrder),
        }
    }

    fn clock(&mut self, time: &mut WrittenTime) -> Result<[i64; 3], TimeError> {
        let afternoon = self.afternoon();
        let first = self.digits();
        let [mut hour, minute, second] = match first.len() {
            6 => [value_of(&first[..2]), value_of(&first[2..4]), value_of(&first[4..])],
            4 => [value_of(&first[..2]), value_of(&first[2..]), 0],
            1 | 2 if self.eat(&[":", "：", "时", "時", "点"]) => {
                let minute = self.short_number()?;
                let has_seconds =
                    self.eat(&[":", "："]) || (self.eat(&["分"]) && self.rest.first().is_some_and(u8::is_ascii_digit));
                time.lacks_seconds = !has_seconds;
                [value_of(first), minute, if has_seconds { self.short_number()? } else { 0 }]
            }
            _ => return Err(TimeError::Unreadable),
        };
        if first.len() != 4 && !time.lacks_seconds && self.eat(&[".", ","]) {
            time.nanoseconds = billionths(self.digits());
        }
        self.eat(&["秒"]);
        if let Some(is_afternoon) = afternoon.or(self.afternoon()) {
            if hour > 12 {
                return Err(TimeError::Impossible);
            }
            hour = hour % 12 + if is_afternoon { 12 } else { 0 };
        }
        Ok([hour, minute, second])
    }
}

/// `Z`, `+08`, `+0800`, `+08:00`, `UTC`, `UTC+8` or `GMT+08:00`, as seconds east of UTC.
pub(super) fn parse_offset(text: &str) -> Option<i64> {
    let mut cursor = Cursor { rest: text.as_bytes() };
    let is_named = cursor.eat(&["utc", "gmt", "z"]);
    cursor.skip_spaces();
    let Some(&sign) = cursor.rest.first() else { return is_named.then_some(0) };
    if !cursor.eat(&["+", "-"]) {
        return None;
    }
    let digits = cursor.digits();
    let (hours, minutes) = match digits.len() {
        4 => (value_of(&digits[..2]), value_of(&digits[2..])),
        1 | 2 if cursor.eat(&[":"]) => (value_of(digits), cursor.short_number().ok()?),
        1 | 2 => (value_of(digits), 0),
        _ => return None,
    };
    // Go and JavaScript name the zone after its offset.
    cursor.skip_spaces();
    cursor.take_while(|byte| byte.is_ascii_alphabetic() || b"() ".contains(byte));
    if !cursor.rest.is_empty() {
        return None;
    }
    signed_offset(sign, hours, minutes)
}

/// Within the billable years each kind of number has a length of its own.
fn parse_number(whole: &[u8], fraction: &[u8]) -> Result<WrittenTime, TimeError> {
    let time = WrittenTime { has_clock: true, ..WrittenTime::default() };
    let epoch = |finer_digits: usize| {
        let (seconds, finer) = whole.split_at(whole.len() - finer_digits);
        let nanoseconds = billionths(&[finer, fraction].concat());
        Ok(WrittenTime { clock_seconds: value_of(seconds), nanoseconds, offset_seconds: Some(0), ..time })
    };
    let part = |from: usize, length: usize| whole.get(from..from + length).map_or(0, value_of);
    match whole.len() {
        5 if (36_526..73_051).contains(&value_of(whole)) => {
            // A fraction of a day is inexact, so it goes to the nearest second.
            let seconds = (i64::from(billionths(fraction)) * DAY_SECONDS + 500_000_000) / 1_000_000_000;
            Ok(WrittenTime {
                clock_seconds: (value_of(whole) - 25_569) * DAY_SECONDS + seconds,
                is_serial: true,
                ..time
            })
        }
        8 | 12 | 14 if whole.starts_with(b"20") && fraction.iter().all(|&digit| digit == b'0') => {
            let clock_seconds =
                clock_seconds([part(0, 4), part(4, 2), part(6, 2)], [part(8, 2), part(10, 2), part(12, 2)])?;
            Ok(WrittenTime { clock_seconds, has_clock: whole.len() > 8, ..time })
        }
        9 | 10 => epoch(0),
        12 | 13 => epoch(3),
        15 | 16 => epoch(6),
        18 | 19 => epoch(9),
        0..=8 => Err(TimeError::SmallNumber),
        _ => Err(TimeError::OutOfRange),
    }
}

/// Reads any supported form. `order` decides dates such as `04/08/2023`.
pub fn parse_time(text: &str, order: Option<DateOrder>) -> Result<WrittenTime, TimeError> {
    let mut cursor = Cursor { rest: text.as_bytes() };
    let whole = cursor.digits();
    let fraction = if cursor.eat(&[".", ","]) { cursor.digits() } else { &[] };
    if cursor.rest.is_empty() && !whole.is_empty() {
        return parse_number(whole, fraction);
    }

    let mut cursor = Cursor { rest: text.as_bytes() };
    let (date, shows_order) = cursor.date(order)?;
    let mut time = WrittenTime { shows_order, has_clock: !cursor.rest.is_empty(), ..WrittenTime::default() };
    cursor.eat(&["T", ",", "_"]);
    let clock = if time.has_clock { cursor.clock(&mut time)? } else { [0; 3] };
    time.clock_seconds = clock_seconds(date, clock)?;
    if let Some(zone) = text.get(text.len() - cursor.rest.len()..).filter(|zone| !zone.is_empty()) {
        let is_word = zone.bytes().all(|byte| byte.is_ascii_alphabetic() || b"/_".contains(&byte));
        time.offset_seconds =
            Some(parse_offset(zone).ok_or(if is_word { TimeError::UnknownZone } else { TimeError::Unreadable })?);
    }
    Ok(time)
}
