//! Rows into records.

use std::borrow::Cow;

use smallvec::SmallVec;

use super::fold::SampleFold;
use super::header::{Dialect, Input, MeterInputs, Plan, Shape};
use super::names::{count_names, simplified};
use super::orders::{action, read_terms};
use super::readings::{ReadingFold, Series, Slot};
use super::split::Row;
use super::values::{Fault, Moment, Values, bad_value, cell, fault, text};
use super::{Context, Offer, Origin};
use crate::base::calendar::{BILLABLE, DAY_SECONDS, Period, TimeError, Timestamp};
use crate::base::money::{Quantity, UnitPrice};
use crate::base::text::{counted, did_you_mean, excerpt};
use crate::billing::usage::{Batch, Kind, OrderTerms, Record};
use crate::config::{Field, Metering};

pub const TOTALS: [&str; 10] =
    ["total", "totals", "grandtotal", "subtotal", "sum", "合计", "总计", "小计", "汇总", "共计"];

pub enum RowOutcome {
    Records,
    /// Left out by the source's `skip`, or another shard's.
    Skipped,
    /// Blank, a repeated header, or a totals row.
    NotARow,
}

#[derive(Default)]
pub struct RowIdentity {
    pub account: Option<String>,
    pub resource: Option<String>,
    pub time: Option<Timestamp>,
}

pub struct RowReader<'a> {
    context: &'a Context<'a>,
    origin: &'a Origin<'a>,
    dialect: &'a Dialect,
    plan: &'a Plan,
    pub values: Values<'a>,
    pub batch: Batch,
    pub fold: SampleFold,
    pub readings: ReadingFold,
    joined_key: Vec<u8>,
}

#[inline]
pub(super) fn required<T>(value: Option<T>, input: &Input) -> Result<T, Fault> {
    value.ok_or_else(|| fault(input, "is empty, but needs a value"))
}

impl<'a> RowReader<'a> {
    pub fn new(context: &'a Context, origin: &'a Origin, dialect: &'a Dialect, plan: &'a Plan) -> Self {
        let values = Values::new(origin.source, dialect, context.config.zone);
        Self {
            context,
            origin,
            dialect,
            plan,
            values,
            batch: Batch::default(),
            fold: SampleFold::default(),
            readings: ReadingFold::default(),
            joined_key: Vec::new(),
        }
    }

    /// Takes in the row that starts `text` if it repeats a known sample but for its time, and returns its length.
    #[inline(always)]
    pub fn take_repeated(&mut self, text: &[u8], line: u64) -> Option<usize> {
        let (slot, time, length) = self.fold.recognise(text)?;
        self.fold.extend(slot, self.values.plain_time(time)?, line, &mut self.batch).then_some(length)
    }

    pub fn identify(&mut self, row: &Row) -> RowIdentity {
        let plan = self.plan;
        if row.width() != self.dialect.header.len() {
            return RowIdentity::default();
        }
        RowIdentity {
            account: self.account(row).map(Cow::into_owned),
            resource: self.values.id(row, &plan[Field::Resource]).ok().filter(|id| !id.is_empty()).map(Cow::into_owned),
            time: self.values.time(row, plan.first_time()).ok().flatten().map(|time| time.second),
        }
    }

    /// A bad row whose account is unclear is every shard's to reject.
    #[cold]
    pub fn is_another_shard_s(&mut self, row: &Row) -> bool {
        self.context.config.shard.is_some_and(|shard| self.account(row).is_some_and(|account| !shard.holds(&account)))
    }

    /// `None` if it cannot be read.
    #[inline]
    pub fn account<'r>(&mut self, row: &Row<'r>) -> Option<Cow<'r, str>>
    where
        'a: 'r,
    {
        let input = Some(&self.plan[Field::Account]).filter(|_| row.width() == self.dialect.header.len())?;
        if input.exists() {
            self.values.id(row, input).ok().filter(|id| !id.is_empty())
        } else {
            Some("default".into())
        }
    }

    /// Takes in the whole row, or none of it.
    #[inline]
    pub fn take(&mut self, row: &Row, line: u64) -> Result<RowOutcome, Fault> {
        // Where a default can stand in for the time, even a blank row would read as usage.
        if self.plan.first_time().default.is_some() && self.is_not_a_row(row, line) {
            return Ok(RowOutcome::NotARow);
        }
        self.read(row, line)
            .or_else(|fault| if self.is_not_a_row(row, line) { Ok(RowOutcome::NotARow) } else { Err(fault) })
    }

    #[cold]
    fn is_not_a_row(&mut self, row: &Row, line: u64) -> bool {
        let time = self.plan.first_time().column.filter(|&column| column < row.width()).map(|column| row.cell(column));
        if time.is_some_and(|time| time.first().is_some_and(u8::is_ascii_digit)) {
            return false;
        }
        let Some(first) = row.cells().find(|cell| !cell.is_empty()) else { return true };
        let first = simplified(&String::from_utf8_lossy(&first[..first.len().min(64)]));
        if TOTALS.contains(&first.as_str()) {
            // An account may be called Total.
            let has =
                |input: &Input| input.column.is_some_and(|column| column < row.width() && !cell(row, input).is_empty());
            return !(has(&self.plan[Field::Resource])
                && self
                    .plan
                    .meters
                    .iter()
                    .all(|meter| has(&meter.product) && self.context.offer(cell(row, &meter.product)).is_some()));
        }
        let cells = row.texts();
        if cells.iter().map(|cell| simplified(cell)).eq(self.dialect.header.iter().map(|name| simplified(name))) {
            return true;
        }
        if count_names(&cells, self.origin.source) >= 3 && Plan::new(&cells, self.origin.source).is_ok() {
            self.values.evidence.has_other_header.get_or_insert(line);
        }
        false
    }

    #[inline]
    fn read(&mut self, row: &Row, line: u64) -> Result<RowOutcome, Fault> {
        let plan = self.plan;
        if row.width() != self.dialect.header.len() {
            let cause = format!(
                "the row has {}, but the header has {}",
                counted(row.width() as u64, "cell"),
                self.dialect.header.len()
            );
            return Err(Box::new((String::new(), cause)));
        }
        let is_skipped = |(column, values): &(usize, Vec<String>)| {
            let input = Input { column: Some(*column), ..Input::default() };
            values.iter().any(|value| [row.cell(*column), cell(row, &input)].contains(&value.as_bytes()))
        };
        if plan.skip.iter().any(is_skipped) {
            return Ok(RowOutcome::Skipped);
        }
        // The end of a row whose start is unclear may still settle the file's order of dates.
        let start =
            self.values.time(row, plan.first_time()).inspect_err(|_| drop(self.values.time(row, &plan[Field::End])))?;
        let start = required(start, plan.first_time())?;
        if plan.shape != Shape::Points {
            let records = self.records(row, line, start)?;
            self.batch.records.extend_from_slice(&records);
            return Ok(RowOutcome::Records);
        }

        // A row that differs from an earlier one only in its time needs no other parsing.
        if let Some(slot) = self.fold.find(key_of(row, &plan.other_columns, &mut self.joined_key))
            && self.fold.extend(slot, start.second, line, &mut self.batch)
        {
            return Ok(RowOutcome::Records);
        }
        // Of a further reading, only the quantities do.
        if !self.readings.is_empty()
            && let Some(slot) = self.readings.find(key_of(row, &plan.series_columns, &mut self.joined_key))
            && start.second >= self.readings.slot(slot).priced_from
        {
            return self.add_reading(slot, row, line, start.second);
        }

        let records = self.records(row, line, start)?;
        if records.iter().all(|record| record.kind == Kind::Samples) {
            return self.start_series(row, line, start.second, &records);
        }
        self.batch.records.extend_from_slice(&records);
        Ok(RowOutcome::Records)
    }

    /// Gives the samples of a row that is like no earlier one a slot, in the fold that suits their products.
    fn start_series(&mut self, row: &Row, line: u64, time: Timestamp, records: &[Record]) -> Result<RowOutcome, Fault> {
        let plan = self.plan;
        let context = self.context;
        let offers: SmallVec<[&Offer; 2]> =
            plan.meters.iter().filter_map(|meter| context.offer(cell(row, &meter.product))).collect();
        let priced_from = offers.iter().map(|offer| offer.priced_from).max().unwrap_or(0);
        if !offers.iter().any(|offer| offer.has_aggregate) {
            let key = key_of(row, &plan.other_columns, &mut self.joined_key);
            self.fold.insert(key, pattern_of(row, plan), records, priced_from);
            return Ok(RowOutcome::Records);
        }
        let series = |(&record, offer): (&Record, &Offer)| Series {
            record,
            highest_price: offer.highest_price,
            has_aggregate: offer.has_aggregate,
        };
        let (account, _) = self.batch.ids(records[0].key);
        let slot = self.readings.insert(Slot {
            key: key_of(row, &plan.series_columns, &mut self.joined_key).into(),
            series: records.iter().zip(offers).map(series).collect(),
            priced_from,
            is_in_this_shard: context.config.shard.is_none_or(|shard| shard.holds(account)),
        });
        self.add_reading(slot, row, line, time)
    }

    #[inline]
    fn add_reading(&mut self, slot: usize, row: &Row, line: u64, time: Timestamp) -> Result<RowOutcome, Fault> {
        let mut quantities: SmallVec<[Quantity; 4]> = SmallVec::new();
        for (meter, series) in self.plan.meters.iter().zip(&self.readings.slot(slot).series) {
            let written = self.values.quantity(row, &meter.quantity)?;
            quantities.push(billed_quantity(row, meter, written, series.highest_price)?);
        }
        if !self.readings.slot(slot).is_in_this_shard {
            return Ok(RowOutcome::Skipped);
        }
        self.readings.add(slot, time, line, &quantities);
        Ok(RowOutcome::Records)
    }

    #[inline(never)]
    fn records(&mut self, row: &Row, line: u64, start: Moment) -> Result<SmallVec<[Record; 2]>, Fault> {
        let plan = self.plan;
        let mut record = Record { line, ..Record::new(Kind::Samples, start.second) };
        match plan.shape {
            Shape::Intervals => match self.end(row, start)? {
                Some(end) => (record.kind, record.end) = (Kind::Interval, end),
                None => record.kind = Kind::Open,
            },
            Shape::Events => record.kind = action(row, &plan[Field::Action])?,
            Shape::Points => {}
        }
        if matches!(record.kind, Kind::Interval | Kind::Open | Kind::Change) {
            self.check_length(&record)?;
        }

        let mut id =
            |field: Field| required(Some(self.values.id(row, &plan[field])?).filter(|id| !id.is_empty()), &plan[field]);
        let account = if plan[Field::Account].exists() { id(Field::Account)? } else { "default".into() };
        let ids = [account, if record.kind.is_money() { "".into() } else { id(Field::Resource)? }];
        if plan.shape == Shape::Events {
            read_terms(&mut self.values, row, plan, &self.context.config.currency, &mut record)?;
        }
        let mut label = [""; 5];
        if plan.has_labels {
            for (part, field) in label.iter_mut().zip([Field::Name, Field::Region, Field::Project, Field::Tags]) {
                *part = text(row, &plan[field])?;
            }
        }
        let mut records: SmallVec<[Record; 2]> = SmallVec::new();
        for meter in plan.meters.iter().take(if record.kind.is_money() { 1 } else { usize::MAX }) {
            records.push(self.metered(row, meter, record)?);
        }

        let has_volume = records.iter().any(|record| record.kind == Kind::Volume);
        if has_volume || record.kind.is_order() {
            label[4] = text(row, &plan[Field::RecordId])?;
            self.values.id(row, &plan[Field::RecordId])?;
        }
        let row_hash = if has_volume { self.row_hash(start, &label, &records) } else { 0 };
        let (key, label) = (self.batch.add_text(&[&ids[0], &ids[1]]), self.batch.add_text(&label));
        for record in &mut records {
            (record.key, record.label) = (key, label);
            if record.kind == Kind::Volume {
                record.set_row_hash(row_hash);
            }
        }
        Ok(records)
    }

    /// What makes two volume rows of one resource, second and quantity different rows. It is stored.
    fn row_hash(&self, time: Moment, [_, labels @ .., record_id]: &[&str; 5], records: &[Record]) -> u64 {
        if !record_id.is_empty() {
            return xxhash_rust::xxh3::xxh3_64(record_id.as_bytes());
        }
        let mut bytes: SmallVec<[u8; 128]> = SmallVec::from_slice(&time.nanoseconds.to_le_bytes());
        let mut quantities: SmallVec<[_; 4]> = records.iter().map(|record| (record.product, record.quantity)).collect();
        quantities.sort_unstable();
        quantities.iter().for_each(|(_, quantity)| bytes.extend_from_slice(&quantity.units().to_le_bytes()));
        for part in labels.iter().chain([&if self.origin.source.is_disjoint { &*self.origin.name } else { "" }]) {
            bytes.push(0);
            bytes.extend_from_slice(part.as_bytes());
        }
        xxhash_rust::xxh3::xxh3_64(&bytes)
    }

    #[inline]
    fn end(&mut self, row: &Row, start: Moment) -> Result<Option<Timestamp>, Fault> {
        let (end, seconds) = (&self.plan[Field::End], &self.plan[Field::Seconds]);
        if let Some(time) = self.values.time(row, end)? {
            if time.second < start.second {
                return Err(bad_value(
                    end,
                    cell(row, end),
                    format_args!("is before the start, {}", self.context.config.zone.format(start.second)),
                ));
            }
            return Ok(Some(time.second));
        }
        match self.values.quantity(row, seconds)?.map(|length| start.plus(false, length).second) {
            Some(time) if !BILLABLE.contains(time) => {
                Err(bad_value(seconds, cell(row, seconds), format_args!("gives an end that {}", TimeError::OutOfRange)))
            }
            // Only an `end` column says "still running" by being empty.
            None if !end.exists() && seconds.default.is_none() => required(None, seconds),
            time => Ok(time),
        }
    }

    #[inline]
    fn check_length(&self, record: &Record) -> Result<(), Fault> {
        let years = self.context.config.max_record_years;
        let end = if record.kind == Kind::Interval { record.end } else { self.context.now };
        if Period::new(record.start, end).seconds() <= i64::from(years) * 366 * DAY_SECONDS {
            return Ok(());
        }
        let start = self.context.config.zone.format(record.start);
        Err(fault(
            self.plan.first_time(),
            format!(
                "from {start} the record would cover more than {years} years; if that is right, raise `max_record_years`"
            ),
        ))
    }

    #[inline]
    fn metered(&mut self, row: &Row, meter: &MeterInputs, mut record: Record) -> Result<Record, Fault> {
        let offer = match cell(row, &meter.product) {
            _ if matches!(record.kind, Kind::TopUp | Kind::Gift) => return Ok(record),
            b"" if !record.kind.needs_product() => None,
            b"" => return required(None, &meter.product),
            // A product that has left the config can still be ended.
            name if matches!(record.kind, Kind::Delete | Kind::Unsubscribe | Kind::AutoRenewOff)
                && let Some(product) = str::from_utf8(name).ok().and_then(|name| self.context.products.id(name)) =>
            {
                return Ok(Record { product: Some(product), ..record });
            }
            name => Some(self.offer(name, &meter.product, &record)?),
        };
        record.product = offer.map(|offer| offer.id);
        if record.kind == Kind::Change && offer.is_some_and(|offer| offer.metering != Some(Metering::Duration)) {
            record.set_order_terms(OrderTerms { is_prepaid_only: true, ..OrderTerms::of(&record) });
        }
        if matches!(
            record.kind,
            Kind::Delete | Kind::Unsubscribe | Kind::Voucher | Kind::AutoRenew | Kind::AutoRenewOff
        ) {
            return Ok(record);
        }
        let written = self.values.quantity(row, &meter.quantity)?;
        if written.is_none() && matches!(record.kind, Kind::Change | Kind::Renew) {
            return Ok(Record { has_quantity: false, ..record });
        }
        let highest_price = offer.map_or(self.context.highest_price, |offer| offer.highest_price);
        record.quantity = billed_quantity(row, meter, written, highest_price)?;
        match offer {
            Some(offer) if offer.metering == Some(Metering::Volume) && record.kind == Kind::Samples => {
                record.kind = Kind::Volume
            }
            Some(offer) if record.kind == Kind::Samples => {
                record.sample_seconds = self.origin.source.sample_seconds.unwrap_or(offer.sample_seconds);
                record.end = record.start + i64::from(record.sample_seconds);
                record.set_last_line(record.line);
            }
            _ => {}
        }
        Ok(record)
    }

    #[inline]
    fn offer(&self, name: &[u8], input: &Input, record: &Record) -> Result<&'a Offer, Fault> {
        let context = self.context;
        let Some(offer) = context.offer(name) else {
            let name = String::from_utf8_lossy(name);
            let hint = did_you_mean(&name, context.config.catalog.products.keys().map(String::as_str));
            return Err(fault(input, format!("unknown product `{}`{hint}", excerpt(&name))));
        };
        match offer.metering {
            _ if record.kind == Kind::Voucher => Ok(offer),
            _ if record.kind == Kind::Change && offer.prepaid_from.is_some_and(|from| from <= record.start) => {
                Ok(offer)
            }
            _ if record.kind.is_order() => match offer.prepaid_from {
                Some(from) if from <= record.start => Ok(offer),
                Some(from) => Err(bad_value(
                    input,
                    name,
                    format_args!("has no price before {}", context.config.zone.format(from)),
                )),
                None => Err(bad_value(input, name, "has no `per_month` price, so it cannot be bought prepaid")),
            },
            None => {
                Err(bad_value(input, name, "has no `per_hour` or `per_unit` price, so it cannot be used pay-per-use"))
            }
            Some(Metering::Volume) if record.kind != Kind::Samples => Err(bad_value(
                input,
                name,
                "is priced `per_unit`, so its rows need a `time` and a `quantity`, with no `end` or `action`",
            )),
            _ if record.start < offer.priced_from && record.kind != Kind::Delete => Err(bad_value(
                input,
                name,
                format_args!("has no price before {}", context.config.zone.format(offer.priced_from)),
            )),
            _ => Ok(offer),
        }
    }
}

/// The quantity that a meter's cell stands for, once it is scaled and found to be within the limits.
#[inline]
fn billed_quantity(
    row: &Row,
    meter: &MeterInputs,
    written: Option<Quantity>,
    highest_price: UnitPrice,
) -> Result<Quantity, Fault> {
    let input = &meter.quantity;
    let quantity = if written.is_none() && !input.exists() { Quantity::ONE } else { required(written, input)? };
    let scaled = match meter.scale {
        Some(scale) => quantity.scaled(scale),
        None => Some(quantity),
    };
    let Some(scaled) = scaled.filter(|&scaled| scaled <= Quantity::LIMIT) else {
        return Err(bad_value(input, cell(row, input), "is larger than the limit of 10^15 once scaled"));
    };
    if !highest_price.covers(scaled, 18) {
        return Err(bad_value(input, cell(row, input), "would cost more than the limit of 10^18 in an hour"));
    }
    Ok(scaled)
}

/// The row's text around its time, and the time's length. There is none if the time is also read as something else.
fn pattern_of<'r>(row: &Row<'r>, plan: &Plan) -> Option<([&'r [u8]; 2], usize)> {
    let time = plan.first_time().column?;
    if plan.other_columns.iter().any(|&(first, last)| (first..=last).contains(&time)) {
        return None;
    }
    Some((row.around(time)?, row.cell(time).len()))
}

/// The text of some runs of columns.
#[inline(always)]
fn key_of<'k>(row: &Row<'k>, columns: &[(usize, usize)], joined: &'k mut Vec<u8>) -> &'k [u8] {
    if let [(first, last)] = *columns {
        return row.raw(first, last);
    }
    joined.clear();
    for &(first, last) in columns {
        joined.extend_from_slice(row.raw(first, last));
        joined.push(b'\n');
    }
    joined
}
