//! A month's flow files: its ordinary hours, and corrections to the settled ones.

use rayon::prelude::*;

use super::journal::Charge;
use crate::Result;
use crate::base::calendar::{Hours, Month, Period};
use crate::billing::accounts::{Bills, Change};
use crate::billing::lines::{ChargeType, DetailRow, HourlySums, Span, add_detail_rows, difference, spans_by_account};
use crate::billing::metering::BillingSnapshot;
use crate::billing::rating::Remarks;
use crate::billing::usage::{Batch, take_while_sorted};
use crate::storage::bills::{
    BillLayout, FLOW_HEADER, FileKind, HourlyLines, Output, Published, SPILL_BYTES, StagingArea, Tally, WriteSlot,
    write_in_order,
};
use crate::storage::state::Correction;

/// A resource can have two lines for each hour of a month.
const CORRECTED_PER_PIECE: usize = 64;

/// The ordinary lines of some hours of one month.
pub struct OrdinaryLines<'a> {
    pub month: Month,
    pub hours: Hours,
    pub layout: BillLayout<'a>,
    /// One for each batch.
    pub lines: Vec<HourlyLines<'a>>,
}

impl<'a> OrdinaryLines<'a> {
    /// The lines of `window`, which lies within `month`. `None` if there are none.
    pub fn rate(
        bills: Bills<'a, 'a>,
        batches: &'a [Batch],
        month: Month,
        window: Period,
        remarks: &mut Remarks<'a>,
    ) -> Result<Option<Self>> {
        let of_batch = |batch: &'a Batch| {
            let mut reader = bills.reader();
            let mut spans = Vec::with_capacity(batch.records.len());
            for resource in batch.resources() {
                reader.read(resource, window, &mut spans)?;
            }
            Ok((spans, reader.remarks))
        };
        let mut by_batch = Vec::with_capacity(batches.len());
        for (spans, noticed) in batches.par_iter().map(of_batch).collect::<Result<Vec<_>>>()? {
            by_batch.push(spans);
            remarks.absorb(noticed);
        }
        Ok(Self::new(bills.snapshot, batches, month, by_batch))
    }

    /// The lines that late records give to a month that was never settled. `None` if there are none.
    pub fn of_changes(
        snapshot: &BillingSnapshot<'a>,
        batches: &'a [Batch],
        month: Month,
        changes: &[Change],
    ) -> Option<Self> {
        let mut rest = changes;
        let of_batch =
            |batch: &Batch| take_while_sorted(&mut rest, |change| std::ptr::eq(change.resource.batch, batch));
        let period = month.period(snapshot.zone);
        let spans_of = |changes: &[Change]| {
            Vec::from_iter(changes.iter().filter_map(|change| change.within(period)).flat_map(|change| change.after))
        };
        let by_batch = Vec::from_iter(batches.iter().map(of_batch));
        Self::new(snapshot, batches, month, by_batch.into_par_iter().map(spans_of).collect())
    }

    /// `None` if there are no `spans`, of which each batch has a list.
    fn new(snapshot: &BillingSnapshot<'a>, batches: &'a [Batch], month: Month, spans: Vec<Vec<Span>>) -> Option<Self> {
        let period = spans.par_iter().flatten_iter().map(|span| span.period).reduce(|| Period::NEVER, Period::hull);
        if period.is_empty() {
            return None;
        }
        let (hours, layout) = (Hours::new(snapshot.zone, period), BillLayout::new(snapshot.prices, month));
        let lines = batches
            .par_iter()
            .zip(spans)
            .map(|(batch, spans)| HourlyLines::new(batch, spans, &hours, &layout))
            .collect();
        Some(Self { month, hours, layout, lines })
    }

    /// What the wanted accounts' hours come to, for each batch.
    pub fn charges(&self, is_wanted: impl Fn(&str) -> bool + Sync) -> Vec<Vec<Charge<'a>>> {
        let of_batch = |HourlyLines { batch, spans, .. }: &HourlyLines<'a>| {
            let (mut sums, mut charges) = (HourlySums::new(&self.hours, self.layout.prices), Vec::new());
            for (account, own) in spans_by_account(spans, batch).filter(|(account, _)| is_wanted(account)) {
                own.iter().for_each(|span| sums.add(span, 1));
                charges.extend(Charge::all(account, self.month, false, &mut sums));
            }
            charges
        };
        self.lines.par_iter().map(of_batch).collect()
    }

    /// The indexes of the hours that have lines.
    pub fn busy_hours(&self) -> Vec<usize> {
        (0..self.hours.count()).filter(|&hour| self.lines.iter().any(|lines| lines.has_lines[hour])).collect()
    }

    /// `flow/2023-04/2023-04-08T1000+0800.csv`. The offset tells apart the hours that a clock change doubles.
    pub fn path(&self, hour: usize) -> String {
        let stamp = String::from_utf8_lossy(&self.hours.stamp(self.hours.hour(hour).start)).replace(':', "");
        format!("flow/{}/{}{}.csv", self.month, &stamp[..15], &stamp[17..])
    }

    /// Hands an hour's lines, with no header, to `write` in pieces.
    pub fn write_hour(&self, hour: usize, buffer: &mut Vec<u8>, mut write: impl FnMut(&[u8])) -> Tally {
        let mut spill = |buffer: &mut Vec<u8>, least: usize| {
            if buffer.len() >= least {
                write(buffer);
                buffer.clear();
            }
        };
        let tally = self
            .lines
            .iter()
            .map(|lines| lines.write(hour, &self.hours, &self.layout, buffer, |buffer| spill(buffer, SPILL_BYTES)))
            .sum();
        spill(buffer, 1);
        tally
    }

    pub fn stage(&self, stage: &StagingArea, hours: &[usize]) -> Result<Vec<Published>> {
        let has_idle_threads = hours.len() < rayon::current_num_threads();
        let stage_hour = |buffer: &mut Vec<u8>, &hour: &usize| {
            let kind = FileKind::Hour { month: self.month, hour: self.hours.hour(hour) };
            let file = stage.write_or_resume(self.path(hour), kind, |output: &mut Output| {
                output.write(FLOW_HEADER.as_bytes());
                if !has_idle_threads {
                    return Ok(self.write_hour(hour, buffer, |bytes| output.write(bytes)));
                }
                let render = |slot: &WriteSlot, buffer: &mut Vec<u8>| {
                    Ok(self.lines[slot.piece]
                        .write(hour, &self.hours, &self.layout, buffer, |buffer| slot.spill(buffer)))
                };
                Ok(write_in_order(output, self.lines.len(), render)?.into_iter().sum())
            });
            stage.observer.advance(1);
            file
        };
        hours.par_iter().map_init(Vec::new, stage_hour).collect()
    }
}

/// The resources whose spans in one month a run changes.
pub struct Corrections<'a> {
    snapshot: &'a BillingSnapshot<'a>,
    month: Month,
    hours: Hours,
    changes: Vec<Change<'a>>,
}

impl<'a> Corrections<'a> {
    /// The part of `changes` that lies in `month`. `None` if there is none.
    pub fn of(snapshot: &'a BillingSnapshot<'a>, month: Month, changes: &[Change<'a>]) -> Option<Self> {
        let period = month.period(snapshot.zone);
        let changes: Vec<_> = changes.par_iter().filter_map(|change| change.within(period)).collect();
        if changes.is_empty() {
            return None;
        }
        Some(Self { snapshot, month, hours: Hours::new(snapshot.zone, period), changes })
    }

    /// What the state keeps of them.
    pub fn stored(&self, billing_month: Month, run: u32) -> Result<Vec<Correction>> {
        self.changes.par_iter().map(|change| Correction::new(change, run, self.month, billing_month)).collect()
    }

    pub fn path(billing_month: Month, usage_month: Month, run: u32) -> String {
        format!("flow/{billing_month}/corrections-{usage_month}-run{run:06}.csv")
    }

    /// The file may turn out to have no lines.
    pub fn stage(&self, stage: &StagingArea, billing_month: Month, run: u32) -> Result<Published> {
        let prices = self.snapshot.prices;
        let layout = BillLayout::new(prices, billing_month);
        let pieces: Vec<_> = self.changes.chunks(CORRECTED_PER_PIECE).collect();
        let render = |slot: &WriteSlot, buffer: &mut Vec<u8>| {
            let mut tally = Tally::default();
            for Change { resource, before, after } in pieces[slot.piece] {
                let batch = resource.batch;
                difference(before, after, &self.hours, batch, prices, |charge, line| {
                    tally.add(layout.line(line, charge, batch, &self.hours, buffer))
                });
            }
            Ok(tally)
        };
        let kind = FileKind::Corrections { month: billing_month, usage_month: self.month };
        stage.write_or_resume(Self::path(billing_month, self.month, run), kind, |output| {
            output.write(FLOW_HEADER.as_bytes());
            Ok(write_in_order(output, pieces.len(), render)?.into_iter().sum())
        })
    }

    /// By how much each account's hours change.
    pub fn charges(&self, billing_month: Month) -> Vec<Charge<'a>> {
        let mut sums = HourlySums::new(&self.hours, self.snapshot.prices);
        let mut charges = Vec::new();
        for changes in self.changes.chunk_by(|a, b| a.resource.account() == b.resource.account()) {
            for change in changes {
                change.add_to(&mut sums);
            }
            charges.extend(Charge::all(changes[0].resource.account(), billing_month, true, &mut sums));
        }
        charges
    }

    /// In order of resource. Lines that still hold cancel out.
    pub fn detail_rows(&self) -> Vec<DetailRow<'a>> {
        let mut rows = Vec::new();
        for Change { resource, before, after } in &self.changes {
            let batch = resource.batch;
            add_detail_rows(before, ChargeType::Reversal, batch, &self.hours, self.snapshot.prices, &mut rows);
            add_detail_rows(after, ChargeType::Adjustment, batch, &self.hours, self.snapshot.prices, &mut rows);
        }
        rows
    }
}
