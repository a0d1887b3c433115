//! A billing month's charges, worked out from the stored records and not from its lines, which are far more.

use std::sync::Arc;

use rayon::prelude::*;

use super::{Charge, Charges, Flow, FlowRow, Labels, Subject, Valuation};
use crate::base::calendar::{HOUR_SECONDS, Hours, Month, Period, Timestamp, Zone};
use crate::base::money::{Quantity, Usage};
use crate::billing::accounts::Bills;
use crate::billing::prices::{Basis, Rate};
use crate::billing::usage::{Batch, Kind, Resource};
use crate::ingest::number::parse_number;
use crate::query::archive::{Archive, Origin};
use crate::storage::bills::{FileKind, Published};
use crate::storage::state::{State, States, Wanted};
use crate::{Error, Result};

impl States<'_> {
    pub fn charges(&self, month: Month, valuation: Valuation) -> Result<Charges> {
        let mut all = Charges::default();
        self.each(|state| state.charges(month, valuation).map(|own| all.append(own)))?;
        Ok(all)
    }
}

pub(super) fn clamped(time: Timestamp, window: Period) -> Timestamp {
    time.clamp(window.start, window.end - 1)
}

pub fn is_deleted_at(resource: Resource, time: Timestamp) -> bool {
    let later = &resource.records[resource.records.partition_point(|own| own.start < time)..];
    later.iter().take_while(|own| own.start == time).any(|own| own.kind == Kind::Delete)
}

/// The labels of an interval or a sample last to the end of its month.
fn want_labels_of(row: &FlowRow, zone: Zone, wanted: &mut Wanted) {
    // A line with no time of its own goes by the second before it.
    let first_second = row.period.start.min(row.period.end - 1);
    let month_start = Month::of(first_second, zone).period(zone).start;
    wanted.add(&format!("{}\0{}", row.account, row.resource), Period::new(month_start, row.period.end));
}

fn usage_of(batch: &Batch, bills: Bills, labels: &Labels, hours: &Hours, window: Period) -> Result<Charges> {
    let snapshot = bills.snapshot;
    let rates = Vec::from_iter(snapshot.prices.rates.iter().cloned().map(Arc::new));
    let mut charges = Charges::default();
    let mut reader = bills.reader();
    let mut spans = Vec::new();
    let mut account = Arc::<str>::from("");
    for resource in batch.resources() {
        reader.read(resource, window, &mut spans)?;
        if *account != *resource.ids().0 {
            account = resource.ids().0.into();
        }
        let (id, first) = (Arc::<str>::from(resource.ids().1), charges.subjects.len());
        for span in spans.drain(..) {
            let (label, rate) = (batch.label(span.label), &rates[span.rate as usize]);
            let catalog = snapshot.catalog_at(span.period.start);
            let cycle = snapshot.prices.nearest(catalog, &rate.product, |_| true).and_then(|(_, own)| own.cycle);
            let shown = span.shown();
            let known = labels.of_line(&account, &id, rate.volume(), shown);
            // Items that run side by side can differ. The label of any other span only gives its name.
            let is_hourly = rate.basis == Basis::Duration && cycle.is_none();
            let place = known.under(label).filter(|_| is_hourly).map_or(known, Arc::new);
            let is_same =
                |other: &Subject| Arc::ptr_eq(&other.rate, rate) && other.place == place && other.name == label.name;
            let subject =
                first + charges.subjects[first..].iter().rposition(is_same).unwrap_or(charges.subjects.len() - first);
            if subject == charges.subjects.len() {
                let (account, resource, rate) = (account.clone(), id.clone(), rate.clone());
                charges.subjects.push(Subject {
                    account,
                    resource,
                    name: label.name.to_owned(),
                    place,
                    rate,
                    quantity: span.quantity,
                });
            }
            charges.subjects[subject].quantity = charges.subjects[subject].quantity.max(span.quantity);
            let is_deleted = is_deleted_at(resource, span.period.end);
            span.for_alike_lines(hours, |alike, line| {
                let time = clamped(line.shown().end - 1, window);
                let amounts = line.amounts(snapshot.prices);
                let usage = span.usage(line.period, snapshot.prices);
                let end = line.shown().end;
                // A line of nothing but a step's extra seconds has no time of its own.
                let has_ended = shown.is_empty() || (is_deleted && end == span.period.end);
                let goes_on = !has_ended;
                let flow = match cycle.filter(|_| matches!(rate.basis, Basis::Duration | Basis::Volume)) {
                    Some(cycle) => Flow::Accrued { cycle, over: shown, goes_on },
                    None if !is_hourly => Flow::Other,
                    None if goes_on && end == hours.hour(alike.start).end => {
                        Flow::Running(line.seconds().clamp(1, HOUR_SECONDS) as u16)
                    }
                    None => Flow::Ended,
                };
                charges.rows.push(Charge {
                    flow,
                    subject: subject as u32,
                    hours: alike.len() as u32,
                    time,
                    used_at: time,
                    amounts,
                    usage,
                });
            });
        }
    }
    Ok(charges)
}

impl State {
    /// For the lines of a billing month, its corrections to earlier ones too.
    pub fn labels(&self, month: Month) -> Result<Labels> {
        let (archive, zone) = (Archive::new(&self.config, &self.store)?, self.config.zone);
        let mut wanted = Wanted::everyone(month.period(zone));
        for (_, file) in self.store.published_in(month)? {
            if matches!(file.kind, FileKind::Corrections { usage_month, .. } if usage_month != month) {
                self.read_rows(&file, |cells| {
                    FlowRow::new(cells).map(|row| want_labels_of(&row, self.config.zone, &mut wanted))
                })?;
            }
        }
        Ok(Labels::new(&archive.records(&wanted)?, &archive.prices.products, zone))
    }

    pub(super) fn charges(&self, month: Month, valuation: Valuation) -> Result<Charges> {
        let (archive, zone) = (Archive::new(&self.config, &self.store)?, self.config.zone);
        let (window, files) = (month.period(zone), self.store.published_in(month)?);
        let orders = self.store.orders_around(month, window)?;
        let mut charges = Charges::default();
        if files.is_empty() && orders.is_empty() {
            return Ok(charges);
        }
        let extract = archive.extract(&Wanted::everyone(window), Origin::Checkpoint)?;
        let rated = archive.rate(&extract, &archive.last_run)?;
        let labels = Labels::new(&extract.batches, &archive.prices.products, zone);
        let hours = Hours::new(zone, window);
        let of_batches =
            extract.batches.par_iter().map(|batch| usage_of(batch, rated.bills(), &labels, &hours, window));
        of_batches.collect::<Result<Vec<_>>>()?.into_iter().for_each(|own| charges.append(own));

        // The records give the month's usage as it is known now, and its bill is as it was known when it closed.
        for (_, file) in self.store.published_elsewhere(month)? {
            self.add_corrections(&archive, &file, None, window, &mut charges)?;
        }
        for (run, file) in &files {
            if matches!(file.kind, FileKind::Corrections { usage_month, .. } if usage_month != month) {
                self.add_corrections(&archive, file, Some(self.store.run(*run)?.clock), window, &mut charges)?;
            }
        }
        let original = self.orders(&archive, &orders, &labels, month, Valuation::Original)?;
        let (mut total, bill) =
            (charges.total(), files.iter().find(|(_, file)| file.kind == FileKind::Detail { month }));
        total += original.total();
        if total != bill.map(|(_, file)| file.tally.amounts).unwrap_or_default() {
            return Err(Error::Refused(format!(
                "the stored records do not add up to the bill for {month}; run `hourbill verify`"
            )));
        }
        charges.append(match valuation {
            Valuation::Original => original,
            Valuation::Amortized => self.orders(&archive, &orders, &labels, month, valuation)?,
        });
        Ok(charges)
    }

    /// Adds a file's lines at the time that they were `booked`. With none, it takes them off their times of use.
    fn add_corrections(
        &self,
        archive: &Archive,
        file: &Published,
        booked: Option<Timestamp>,
        window: Period,
        charges: &mut Charges,
    ) -> Result<()> {
        let rates = Vec::from_iter(
            archive.prices.rates.iter().map(|own| (own.price.to_string(), own.usage_unit(), Arc::new(own.clone()))),
        );
        let (first, mut wanted, sign) = (charges.rows.len(), Wanted::default(), if booked.is_some() { 1 } else { -1 });
        let mut periods = Vec::new();
        self.read_rows(file, |cells| {
            let row = FlowRow::new(cells)?;
            periods.push(row.period);
            let is_it = |(price, unit, own): &&(String, String, Arc<Rate>)| {
                (&*own.product, &*own.service, &**price, &**unit)
                    == (row.product, row.service, row.unit_price, row.usage_unit)
                    && (own.basis == Basis::Duration) != row.seconds.is_empty()
            };
            let unknown = || {
                Error::Refused(format!(
                    "{} has a product or price that the state lacks; run `hourbill verify`",
                    file.path
                ))
            };
            let (rate, used_at) = (rates.iter().rfind(is_it).ok_or_else(unknown)?.2.clone(), row.period.end - 1);
            let quantity = parse_number(row.quantity, Some).ok();
            let seconds = row.seconds.parse().unwrap_or(HOUR_SECONDS) * sign;
            let usage = quantity.map(|own| Usage::of(own.size, if own.is_negative { -seconds } else { seconds }));
            want_labels_of(&row, self.config.zone, &mut wanted);
            let (account, resource, name) = (row.account.into(), row.resource.into(), row.name.to_owned());
            let times = [clamped(booked.unwrap_or(used_at), window), used_at];
            charges.add(
                Subject { account, resource, name, place: Arc::default(), rate, quantity: Quantity::ZERO },
                times,
                row.amounts.times(sign),
                usage.unwrap_or_default(),
            );
            Ok(())
        })?;
        let labels = Labels::new(&archive.records(&wanted)?, &archive.prices.products, self.config.zone);
        for (row, period) in charges.rows[first..].iter().zip(periods) {
            let subject = &mut charges.subjects[row.subject as usize];
            subject.place = labels.of_line(&subject.account, &subject.resource, subject.rate.volume(), period);
        }
        Ok(())
    }
}
