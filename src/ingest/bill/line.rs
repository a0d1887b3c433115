//! One row of a bill into a line.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::layouts::{BillHeader, FOCUS};
use crate::base::calendar::{HOUR_SECONDS, Month, Period, Timestamp, Zone};
use crate::base::money::Precise;
use crate::base::text::{counted, unguarded};
use crate::config::reconcile::BillField as Field;
use crate::config::{DecimalMark, Source};
use crate::ingest::header::{Dialect, Input};
use crate::ingest::names::simplified;
use crate::ingest::rows::TOTALS;
use crate::ingest::split::Row;
use crate::ingest::values::{Fault, Values, bad_value, cell, fault, text};

const UNKNOWN: Precise = Precise::from_units(i128::MIN);
const PRICE_PLACES: u32 = 10;
const PREPAID: [&str; 6] = ["prepaid", "包年/包月", "包年包月", "预付费", "Subscription", "Monthly subscription"];

/// It is kept small, since there are millions.
#[derive(Clone, Copy)]
pub struct BillLine {
    pub payable: Precise,
    list_price: Precise,
    discount: Precise,
    quantity: Precise,
    unit_price: i64,
    /// Both are 0 if it has no time.
    start: u32,
    end: u32,
    /// What the quantity is for: an hour, unless the bill says otherwise.
    seconds: u32,
    /// Its account, resource and product, as a place in some list of them.
    pub series: u32,
    pub line: u32,
    /// 0 if nothing in the row says.
    month: u16,
    pub is_prepaid: bool,
    /// FOCUS puts it in a billing period after its use, and does not call it a correction.
    pub is_billed_late: bool,
}

impl BillLine {
    pub fn period(&self) -> Period {
        Period::new(self.start.into(), self.end.into())
    }

    pub fn month(&self) -> Option<Month> {
        (self.month > 0).then(|| Month::from_number(self.month.into()))
    }

    pub fn list_price(&self) -> Option<Precise> {
        Some(self.list_price).filter(|&own| own != UNKNOWN)
    }

    pub fn discount(&self) -> Option<Precise> {
        Some(self.discount).filter(|&own| own != UNKNOWN)
    }

    pub fn unit_price(&self) -> Option<Precise> {
        (self.unit_price != i64::MIN).then(|| Precise::step(PRICE_PLACES).times(self.unit_price))
    }

    /// In the price's unit.
    pub fn usage(&self) -> Option<Precise> {
        let units = Some(self.quantity).filter(|&own| own != UNKNOWN)?.units().checked_mul(self.seconds.into())?;
        Some(Precise::from_units(units / i128::from(HOUR_SECONDS)))
    }
}

/// Each account, resource and product, joined by NUL, with its number.
pub type SeriesNames = HashMap<Box<[u8]>, u32>;

/// What a bill shows of itself.
#[derive(Clone, Default)]
pub struct Traits {
    pub currencies: BTreeSet<String>,
    /// The most decimal places in its list prices.
    pub places: u32,
    pub total_rows: u64,
    pub skipped_rows: u64,
}

impl Traits {
    pub fn absorb(&mut self, other: &Self) {
        self.currencies.extend(other.currencies.iter().cloned());
        self.places = self.places.max(other.places);
        self.total_rows += other.total_rows;
        self.skipped_rows += other.skipped_rows;
    }
}

pub struct LineReader<'a> {
    header: &'a BillHeader,
    pub values: Values<'a>,
    zone: Zone,
    billing_zone: Zone,
    has_points: bool,
    pub traits: Traits,
    /// The last cells of their kinds, which seldom change.
    month: (Vec<u8>, Option<(Month, Timestamp)>),
    used_in: (Period, u16),
    currency: Vec<u8>,
    key: Vec<u8>,
}

/// The fast path: a sign, up to 18 digits and a point. Also gives the places.
#[inline]
fn plain_number(cell: &[u8]) -> Option<(Precise, u32)> {
    const STEPS: [u64; 19] = {
        let (mut steps, mut places) = ([0; 19], 0);
        while places < 19 {
            steps[places] = 10_u64.pow(18 - places as u32);
            places += 1;
        }
        steps
    };
    let (sign, digits) = cell.strip_prefix(b"-").map_or((1, cell), |rest| (-1, rest));
    let (mut value, mut point) = (0_u64, None);
    for (at, &byte) in digits.iter().take(19).enumerate() {
        match byte {
            b'0'..=b'9' => value = value.wrapping_mul(10).wrapping_add(u64::from(byte - b'0')),
            b'.' if point.is_none() => point = Some(at),
            _ => return None,
        }
    }
    let whole = point.unwrap_or(digits.len());
    let places = digits.len().saturating_sub(whole + 1);
    // Three places may be a thousands separator.
    ((1..=15).contains(&whole) && digits.len() <= 19 && places != 3)
        .then(|| (Precise::from_units(sign * (u128::from(value) * u128::from(STEPS[places])) as i128), places as u32))
}

/// `a ~ b`, or `a-b` where b starts with a year.
fn split_period(text: &str) -> Option<(&str, &str)> {
    let is_year = |rest: &[u8]| matches!(rest, [b'2', b'0', b'0'..=b'9', b'0'..=b'9', b'-' | b'/', ..]);
    let dash = || text.match_indices('-').find(|&(at, _)| is_year(text.as_bytes()[at + 1..].trim_ascii_start()));
    text.split_once(['~', '～', '至']).or_else(|| dash().map(|(at, _)| (&text[..at], &text[at + 1..])))
}

impl<'a> LineReader<'a> {
    pub fn new(header: &'a BillHeader, dialect: &'a Dialect, source: &'a Source, billing_zone: Zone) -> Self {
        let usual_zone = if header.layout == FOCUS { Zone::Named(chrono_tz::UTC) } else { billing_zone };
        Self {
            header,
            values: Values::new(source, dialect, usual_zone),
            zone: source.zone.unwrap_or(usual_zone),
            billing_zone,
            has_points: source.decimal_mark != Some(DecimalMark::Comma),
            traits: Traits::default(),
            month: Default::default(),
            used_in: (Period::NEVER, 0),
            currency: Vec::new(),
            key: Vec::new(),
        }
    }

    /// `None` for a row that is no line.
    #[inline]
    pub fn take(&mut self, row: &Row, line: u32, names: &mut SeriesNames) -> Result<Option<BillLine>, Fault> {
        let first = row.cells().find(|cell| !cell.is_empty());
        let is_total = |first: &[u8]| TOTALS.contains(&simplified(&String::from_utf8_lossy(first)).as_str());
        let is_anonymous = || {
            let has =
                |input: &Input| input.column.is_some_and(|column| column < row.width()) && !cell(row, input).is_empty();
            [Field::Account, Field::Resource, Field::Product].iter().filter(|&&field| has(&self.header[field])).count()
                < 2
        };
        match first {
            None => return Ok(None),
            Some(first) if !first[0].is_ascii_digit() && is_anonymous() && is_total(first) => {
                self.traits.total_rows += 1;
                return Ok(None);
            }
            Some(_) => {}
        }
        let is_header = || row.texts() == self.header.dialect.header;
        self.read(row, line, names).or_else(|fault| if is_header() { Ok(None) } else { Err(fault) })
    }

    fn read(&mut self, row: &Row, line: u32, names: &mut SeriesNames) -> Result<Option<BillLine>, Fault> {
        let header = self.header;
        if row.width() != header.dialect.header.len() {
            let (cells, wanted) = (counted(row.width() as u64, "cell"), header.dialect.header.len());
            return Err(Box::new((String::new(), format!("the row has {cells}, but the header has {wanted}"))));
        } else if header.skip.iter().any(|(input, values)| values.iter().any(|own| own.as_bytes() == cell(row, input)))
        {
            self.traits.skipped_rows += 1;
            return Ok(None);
        }
        let period = self.period(row)?;
        let payable = self.number(row, Field::Payable)?.ok_or_else(|| fault(&header[Field::Payable], "it is empty"))?.0;
        let list_price = self.number(row, Field::ListPrice)?;
        let contracted = self.number(row, Field::Contracted)?.zip(list_price).map(|(own, list)| list.0 - own.0);
        let discount = self.number(row, Field::Discount)?.map(|(own, _)| own).or(contracted);
        // These only help to name a cause, so a price such as `0.5/hour` costs no line.
        let unit_price = self.number(row, Field::UnitPrice).ok().flatten();
        let unit_price =
            unit_price.and_then(|(own, _)| i64::try_from(own.units() / Precise::step(PRICE_PLACES).units()).ok());
        let (quantity, seconds) = self.usage(row).unwrap_or((UNKNOWN, 0));
        let (month, is_billed_late) = self.month(row, period)?;
        let series = self.series(row, names)?;

        self.traits.places = self.traits.places.max(list_price.map_or(0, |(_, places)| places));
        let currency = cell(row, &header[Field::Currency]);
        if currency != self.currency && !currency.is_empty() {
            self.traits.currencies.insert(String::from_utf8_lossy(currency).to_uppercase().replace("RMB", "CNY"));
            self.currency = currency.to_vec();
        }
        let mode = cell(row, &header[Field::Mode]);
        Ok(Some(BillLine {
            payable,
            list_price: list_price.map_or(UNKNOWN, |(own, _)| own),
            discount: discount.unwrap_or(UNKNOWN),
            quantity,
            unit_price: unit_price.unwrap_or(i64::MIN),
            start: period.start as u32,
            end: period.end as u32,
            seconds,
            series,
            line,
            month,
            is_prepaid: PREPAID.iter().any(|own| own.as_bytes().eq_ignore_ascii_case(mode)),
            is_billed_late,
        }))
    }

    /// With its places.
    #[inline]
    fn number(&mut self, row: &Row, field: Field) -> Result<Option<(Precise, u32)>, Fault> {
        let (input, cell) = (&self.header[field], cell(row, &self.header[field]));
        if cell.is_empty() {
            return Ok(None);
        } else if let Some(number) = plain_number(cell).filter(|_| self.has_points) {
            self.values.evidence.marks[DecimalMark::Point as usize] |= number.1 > 0;
            return Ok(Some(number));
        }
        let written = text(row, input)?;
        let bracketed = written.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
        let digits = bracketed.unwrap_or(written).replace(['¥', '￥', '$', '€', '£', '元'], "");
        let signs = [('¥', "¥"), ('￥', "¥"), ('$', "$"), ('€', "EUR"), ('£', "GBP"), ('元', "CNY")];
        self.traits
            .currencies
            .extend(signs.iter().find(|(sign, _)| written.contains(*sign)).map(|(_, code)| (*code).to_owned()));
        if digits.trim() == "-" {
            return Ok(Some((Precise::ZERO, 0)));
        }
        let (is_negative, size) = self.values.signed(digits.trim()).map_err(|error| bad_value(input, cell, error))?;
        let sign = if is_negative != bracketed.is_some() { -1 } else { 1 };
        let places = digits.rsplit_once(['.', ',']).map_or(0, |(_, fraction)| fraction.len().min(18) as u32);
        Ok(Some((Precise::from_units(sign * size.units() as i128), places)))
    }

    fn usage(&mut self, row: &Row) -> Option<(Precise, u32)> {
        let (mut quantity, one) = (self.number(row, Field::Usage).ok()??.0, Precise::step(0).units());
        if let Some((duration, _)) = self.number(row, Field::Duration).ok()? {
            quantity =
                Precise::from_units((ethnum::I256::from(quantity.units()) * duration.units() / one).try_into().ok()?);
        }
        let seconds = match cell(row, &self.header[Field::Seconds]) {
            [] => match text(row, &self.header[Field::TimeUnit]).ok()? {
                "秒" | "second" | "seconds" | "Second" => 1,
                "分钟" | "minute" | "minutes" | "Minute" => 60,
                _ => HOUR_SECONDS as u32,
            },
            seconds => crate::ingest::number::parse_whole(seconds)?.try_into().ok()?,
        };
        Some((quantity, seconds))
    }

    fn time(&mut self, row: &Row, cell: &[u8], input: &Input) -> Result<Option<Timestamp>, Fault> {
        let time = match crate::ingest::values::cell(row, &self.header[Field::UtcOffset]) {
            offset @ [_, ..] if cell.len() == 19 => self.values.time_in(&[cell, offset].concat(), input),
            _ => self.values.time_in(cell, input),
        };
        Ok(time?.map(|moment| moment.second))
    }

    fn period(&mut self, row: &Row) -> Result<Period, Fault> {
        let [mut first, mut last] = [Field::Start, Field::End].map(|field| &self.header[field]);
        let mut cells = [cell(row, first), cell(row, last)];
        if cells[0].is_empty() {
            (first, last) = (&self.header[Field::Period], &self.header[Field::Period]);
            let both = text(row, first)?;
            let (start, end) = split_period(both).unwrap_or((both, ""));
            cells = [start, end].map(|own| own.trim().as_bytes());
        }
        let Some(start) = self.time(row, cells[0], first)? else { return Ok(Period::new(0, 0)) };
        let end = match self.time(row, cells[1], last)?.filter(|&end| end > start) {
            // Some bills name the last second, and not the one after it.
            Some(end) if end % HOUR_SECONDS == HOUR_SECONDS - 1 => end + 1,
            Some(end) => end,
            None => Some(self.zone.day_of(start)).filter(|day| day.start == start).map_or(start + 1, |day| day.end),
        };
        Ok(Period::new(start, end))
    }

    fn month(&mut self, row: &Row, period: Period) -> Result<(u16, bool), Fault> {
        let input = &self.header[Field::Month];
        if cell(row, input) != self.month.0 {
            self.month = (cell(row, input).to_vec(), self.month_in(text(row, input)?, input)?);
        }
        if let Some((month, start)) = self.month.1 {
            let is_late =
                self.header.layout == FOCUS && period.end <= start && cell(row, &self.header[Field::Class]).is_empty();
            return Ok((month.number() as u16, is_late));
        } else if !period.is_empty() && !self.used_in.0.contains(period.start) {
            let month = Month::of(period.start, self.billing_zone);
            self.used_in = (month.period(self.billing_zone), month.number() as u16);
        }
        Ok((if period.is_empty() { 0 } else { self.used_in.1 }, false))
    }

    /// With its start.
    fn month_in(&mut self, written: &str, input: &Input) -> Result<Option<(Month, Timestamp)>, Fault> {
        let parts = written.trim_end_matches('月').split_once(['-', '/', '年', '.']);
        let parts = parts.or(written.split_at_checked(4).filter(|_| written.len() == 6));
        if let Some(Ok(month)) = parts.map(|(year, month)| format!("{year}-{month}").parse::<Month>()) {
            return Ok(Some((month, month.period(self.zone).start)));
        }
        // A month that starts in one zone has not started in every other.
        let start = self.values.time_in(written.as_bytes(), input);
        let start = start.map_err(|_| bad_value(input, written.as_bytes(), "is not a month such as 2023-04"))?;
        let start = start.map(|moment| moment.second);
        Ok(start.map(|start| (Month::of(start + 14 * HOUR_SECONDS, self.zone), start)))
    }

    fn series(&mut self, row: &Row, names: &mut SeriesNames) -> Result<u32, Fault> {
        let header = self.header;
        let account =
            if cell(row, &header[Field::Account]).is_empty() { &header.other_account } else { &header[Field::Account] };
        let inputs = [account, &header[Field::Resource], &header[Field::Product]];
        self.key.clear();
        for input in inputs {
            self.key.extend_from_slice(cell(row, input));
            self.key.push(0);
        }
        if let Some(&series) = names.get(&*self.key) {
            return Ok(series);
        }
        inputs.into_iter().try_for_each(|input| self.values.id(row, input).map(drop))?;
        let series = names.len() as u32;
        names.insert(self.key.as_slice().into(), series);
        Ok(series)
    }
}

/// The account, resource and product in one of [`SeriesNames`], as ids.
pub fn ids_in(name: &[u8]) -> [String; 3] {
    use unicode_normalization::UnicodeNormalization;
    let mut ids = name.split(|&byte| byte == 0).map(|id| match unguarded(&String::from_utf8_lossy(id)) {
        id if id.is_ascii() => id.to_owned(),
        id => id.nfc().collect(),
    });
    std::array::from_fn(|_| ids.next().unwrap_or_default())
}
