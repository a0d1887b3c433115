//! Cells into text, times and quantities, with a note of how the file writes them.

use std::borrow::Cow;
use std::ops::AddAssign;

use unicode_normalization::UnicodeNormalization;

use super::header::{Dialect, Input};
use super::number::{NumberError, parse_number, parse_whole};
use super::split::Row;
use crate::base::calendar::{
    BILLABLE, DAY_SECONDS, LocalClock, TimeError, Timestamp, Zone, parse_plain_clock, parse_plain_time, parse_time,
};
use crate::base::money::Quantity;
use crate::base::text::{excerpt, has_byte_below};
use crate::config::{DecimalMark, Source};

pub const MAX_CELL_BYTES: usize = 8192;
const SPREADSHEET_ERRORS: [&str; 7] = ["#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"];
/// Stands for a workbook's formula whose result was never saved.
pub const UNSAVED_FORMULA: &str = "#FORMULA WITH NO SAVED VALUE";
const BILLION: i128 = 1_000_000_000;

/// Why a row is rejected. Boxed, since almost no row is.
pub type Fault = Box<(String, String)>;

#[cold]
pub fn fault(input: &Input, cause: impl Into<String>) -> Fault {
    Box::new((input.name.clone(), cause.into()))
}

#[cold]
pub fn bad_value(input: &Input, cell: &[u8], cause: impl std::fmt::Display) -> Fault {
    fault(input, format!("`{}` {cause}", excerpt(&String::from_utf8_lossy(cell))))
}

/// An instant with its fraction, which bills drop but which tells rows apart.
#[derive(Clone, Copy)]
pub struct Moment {
    pub second: Timestamp,
    pub nanoseconds: u32,
}

impl Moment {
    pub fn plus(self, is_negative: bool, seconds: Quantity) -> Self {
        let step = (seconds.units() / BILLION as u128) as i128 * if is_negative { -1 } else { 1 };
        let total = i128::from(self.second) * BILLION + i128::from(self.nanoseconds) + step;
        Self { second: total.div_euclid(BILLION) as i64, nanoseconds: total.rem_euclid(BILLION) as u32 }
    }
}

/// What a file's values show about how it is written.
#[derive(Clone, Copy, Debug, Default)]
pub struct Evidence {
    /// By `DateOrder` and by `DecimalMark`.
    pub orders: [bool; 2],
    pub marks: [bool; 2],
    pub needs_order: bool,
    pub needs_mark: bool,
    pub lacked_mark: bool,
    pub serial_times: u64,
    pub small_times: u64,
    pub times_without_seconds: u64,
    pub has_serial_clock: bool,
    pub has_float_id: bool,
    pub has_fractional_id: bool,
    pub has_invalid_text: bool,
    pub has_other_header: Option<u64>,
}

impl AddAssign for Evidence {
    fn add_assign(&mut self, other: Self) {
        for side in 0..2 {
            self.orders[side] |= other.orders[side];
            self.marks[side] |= other.marks[side];
        }
        self.needs_order |= other.needs_order;
        self.needs_mark |= other.needs_mark;
        self.lacked_mark |= other.lacked_mark;
        self.serial_times += other.serial_times;
        self.small_times += other.small_times;
        self.times_without_seconds += other.times_without_seconds;
        self.has_serial_clock |= other.has_serial_clock;
        self.has_float_id |= other.has_float_id;
        self.has_fractional_id |= other.has_fractional_id;
        self.has_invalid_text |= other.has_invalid_text;
        self.has_other_header = self.has_other_header.or(other.has_other_header);
    }
}

impl Evidence {
    /// The dialect to read the file with again, if it has shown more than was assumed.
    pub fn settle(&self, dialect: &Dialect) -> Option<Dialect> {
        use crate::base::calendar::DateOrder::{DayFirst, MonthFirst};
        let mut settled = dialect.clone();
        match (self.needs_order, self.orders) {
            (true, [true, false]) => settled.date_order = Some(DayFirst),
            (true, [false, true]) => settled.date_order = Some(MonthFirst),
            _ => {}
        }
        match (self.needs_mark, self.marks) {
            (true, [true, false]) if self.lacked_mark && !dialect.has_typed_numbers => {
                settled.decimal_mark = Some(DecimalMark::Point)
            }
            (true, [false, true]) => settled.decimal_mark = Some(DecimalMark::Comma),
            (true, [true, true]) => settled.mixes_marks = true,
            _ => {}
        }
        settled.has_small_times |= self.serial_times > 0 && self.small_times >= self.serial_times;
        (settled != *dialect).then_some(settled)
    }

    /// Whether rows still to come could change how earlier ones are read, or the other way round.
    pub fn depends_on_whole_file(&self) -> bool {
        self.needs_order || self.needs_mark || self.orders != [false; 2] || self.marks[1] || self.has_invalid_text
    }
}

/// The cell, or the source's default where it is empty.
#[inline(always)]
pub fn cell<'a>(row: &Row<'a>, input: &'a Input) -> &'a [u8] {
    match input.column.map(|column| row.cell(column)) {
        None | Some(b"" | b"--" | b"NULL" | b"null" | b"Null" | b"\\N") => {
            input.default.as_deref().unwrap_or_default().as_bytes()
        }
        // It is how an export keeps a spreadsheet from changing an id.
        Some([b'=', b'"', inner @ .., b'"']) if !inner.contains(&b'"') => inner,
        Some(cell) => cell,
    }
}

#[inline]
pub fn text<'a>(row: &Row<'a>, input: &'a Input) -> Result<&'a str, Fault> {
    let cell = cell(row, input);
    if cell.len() > MAX_CELL_BYTES {
        return Err(bad_value(input, cell, format_args!("is longer than the limit of {MAX_CELL_BYTES} bytes")));
    }
    match str::from_utf8(cell) {
        Ok(text) if !has_byte_below(cell, 1) => Ok(text),
        Ok(_) => Err(bad_value(input, cell, "holds a NUL character")),
        Err(_) => Err(bad_value(
            input,
            cell,
            "is not valid text in the file's encoding; if that was misjudged, set the source's `encoding`",
        )),
    }
}

/// A date and zone as they were last written around a clock time, and that day's midnight.
#[derive(Clone, Copy, Default)]
struct KnownDay {
    date: [u8; 11],
    /// The last eight bytes, less any that are the clock's.
    zone: u64,
    length: usize,
    midnight: Timestamp,
}

pub struct Values<'a> {
    source: &'a Source,
    dialect: &'a Dialect,
    clock: LocalClock,
    /// By the day's last digit, so that starts and ends on different days do not evict each other.
    days: [KnownDay; 16],
    pub evidence: Evidence,
}

impl<'a> Values<'a> {
    pub fn new(source: &'a Source, dialect: &'a Dialect, billing_zone: Zone) -> Self {
        Self {
            source,
            dialect,
            clock: LocalClock::new(source.zone.unwrap_or(billing_zone)),
            days: Default::default(),
            evidence: Evidence::default(),
        }
    }

    /// Letters that can be written in two ways are given one, so that they make one id.
    #[inline]
    pub fn id<'r>(&mut self, row: &Row<'r>, input: &'r Input) -> Result<Cow<'r, str>, Fault> {
        let id = text(row, input)?;
        match id.as_bytes() {
            [b'1'..=b'9', b'.' | b',' | b'E', ..] if id.contains("E+") || id.contains("e+") => {
                self.evidence.has_float_id |= id.replace(',', ".").parse::<f64>().is_ok()
            }
            [whole @ .., b'.', b'0'] => self.evidence.has_fractional_id |= parse_whole(whole).is_some(),
            [b'#', ..] if SPREADSHEET_ERRORS.contains(&id) || id == UNSAVED_FORMULA => {
                return Err(bad_value(input, id.as_bytes(), "is a spreadsheet's error, and no id"));
            }
            _ => {}
        }
        Ok(if id.is_ascii() { id.into() } else { String::from_iter(id.nfc()).into() })
    }

    /// The fast path, for the forms that programs write. `None` leaves the cell to [`Self::time`].
    #[inline(always)]
    pub fn plain_time(&mut self, cell: &[u8]) -> Option<Timestamp> {
        let Some((date, rest)) = cell.split_first_chunk::<11>().filter(|_| (19..=25).contains(&cell.len())) else {
            return parse_plain_time(cell)
                .filter(|&(time, _)| self.source.time_origin.is_none() && BILLABLE.contains(time))
                .map(|(time, _)| time);
        };
        let since_midnight = parse_plain_clock(*rest.first_chunk()?)?;
        let zone = u64::from_le_bytes(*rest.last_chunk()?).unbounded_shr(8 * (27 - cell.len() as u32));
        let known = &self.days[usize::from(date[9] & 15)];
        if known.date == *date && known.zone == zone && known.length == cell.len() {
            return Some(known.midnight + since_midnight);
        }
        self.learn_day(cell, KnownDay { date: *date, zone, length: cell.len(), midnight: -since_midnight })
    }

    fn learn_day(&mut self, cell: &[u8], mut day: KnownDay) -> Option<Timestamp> {
        let (clock, offset) = parse_plain_time(cell)?;
        let time = clock - offset.or_else(|| self.clock.steady_offset(clock))?;
        day.midnight += time;
        (BILLABLE.contains(day.midnight) && BILLABLE.contains(day.midnight + DAY_SECONDS)).then(|| {
            self.days[usize::from(day.date[9] & 15)] = day;
            time
        })
    }

    #[inline(always)]
    pub fn time(&mut self, row: &Row, input: &Input) -> Result<Option<Moment>, Fault> {
        self.time_in(cell(row, input), input)
    }

    /// For a cell, or a part of one.
    #[inline(always)]
    pub fn time_in(&mut self, cell: &[u8], input: &Input) -> Result<Option<Moment>, Fault> {
        match self.plain_time(cell) {
            Some(second) => Ok(Some(Moment { second, nanoseconds: 0 })),
            None if cell.is_empty() => Ok(None),
            None => match self.other_time(cell) {
                Ok(moment) if BILLABLE.contains(moment.second) => Ok(Some(moment)),
                other => Err(bad_value(input, cell, other.err().unwrap_or(TimeError::OutOfRange))),
            },
        }
    }

    #[inline]
    fn instant(&mut self, clock_seconds: i64, offset_seconds: Option<i64>) -> Result<Timestamp, TimeError> {
        offset_seconds.map_or_else(|| self.clock.instant(clock_seconds), |offset| Ok(clock_seconds - offset))
    }

    fn other_time(&mut self, cell: &[u8]) -> Result<Moment, TimeError> {
        let text = str::from_utf8(cell).map_err(|_| TimeError::Unreadable)?;
        if let Some(second) = self.source.time_origin {
            match self.signed(text) {
                Ok((is_negative, seconds)) => return Ok(Moment { second, nanoseconds: 0 }.plus(is_negative, seconds)),
                Err(NumberError::TooLarge) => return Err(TimeError::OutOfRange),
                Err(_) => {}
            }
        }
        let written = parse_time(text, self.source.date_order.or(self.dialect.date_order)).inspect_err(|&error| {
            self.evidence.needs_order |= error == TimeError::UnknownOrder;
            self.evidence.small_times += u64::from(error == TimeError::SmallNumber);
        })?;
        if written.is_serial && self.dialect.has_small_times {
            return Err(TimeError::SmallNumber);
        }
        if let Some(order) = written.shows_order {
            self.evidence.orders[order as usize] = true;
        }
        self.evidence.serial_times += u64::from(written.is_serial);
        self.evidence.has_serial_clock |= written.is_serial && written.clock_seconds % DAY_SECONDS != 0;
        self.evidence.times_without_seconds += u64::from(written.lacks_seconds);
        Ok(Moment {
            second: self.instant(written.clock_seconds, written.offset_seconds)?,
            nanoseconds: written.nanoseconds,
        })
    }

    /// Whether it is negative, and its size.
    pub fn signed(&mut self, text: &str) -> Result<(bool, Quantity), NumberError> {
        let (stated, dialect) = (self.source.decimal_mark, self.dialect);
        // A point is a decimal point, unless the file hints at a country where it is not.
        let is_usual =
            |mark: DecimalMark| mark == DecimalMark::Point && dialect.delimiter != b';' && !dialect.mixes_marks;
        let number =
            parse_number(text, |mark| stated.or(dialect.decimal_mark).or(Some(mark).filter(|&mark| is_usual(mark))));
        self.evidence.lacked_mark |= number == Err(NumberError::UnknownMark);
        self.evidence.needs_mark |=
            self.evidence.lacked_mark || (stated.is_none() && number.is_ok_and(|number| number.needed_mark));
        let number = number?;
        if let Some(mark) = number.shows_mark {
            if stated.is_some_and(|stated| stated != mark) {
                return Err(NumberError::OtherMark);
            }
            self.evidence.marks[mark as usize] = true;
        }
        Ok((number.is_negative, number.size))
    }

    #[inline]
    pub fn quantity(&mut self, row: &Row, input: &Input) -> Result<Option<Quantity>, Fault> {
        let cell = cell(row, input);
        if let Some(whole) = parse_whole(cell) {
            return Ok(Some(Quantity::whole(whole)));
        }
        let is_default = input.default.as_ref().is_some_and(|default| std::ptr::eq(default.as_bytes(), cell));
        let number = match text(row, input)? {
            "" => return Ok(None),
            // The config's numbers have a point, whatever the file's have.
            text if is_default => {
                parse_number(text, |_| Some(DecimalMark::Point)).map(|number| (number.is_negative, number.size))
            }
            text => self.signed(text),
        };
        match number {
            Ok((false, size)) => Ok(Some(size)),
            Ok((true, _)) => Err(bad_value(input, cell, "is negative")),
            Err(error) => Err(bad_value(input, cell, error)),
        }
    }
}
