//! A month's flow files: its ordinary hours, and corrections to the settled ones.

use rayon::prelude::*;

use super::findings::Findings;
use super::journal::Charge;
use crate::Result;
use crate::base::calendar::{Hours, Month, Period};
use crate::billing::lines::{ChargeType, DetailRow, HourlySums, Span, add_detail_rows, difference, spans_by_account};
use crate::billing::metering::{BillingSnapshot, Workspace};
use crate::billing::usage::{Batch, Resource};
use crate::storage::bills::{
    BillLayout, FLOW_HEADER, FileKind, HourlyLines, Output, Published, SPILL_BYTES, StagingArea, Tally, WriteSlot,
    write_in_order,
};

/// A resource can have two lines for each hour of a month.
const CORRECTED_PER_PIECE: usize = 64;

/// What rating notices besides the lines.
#[derive(Default)]
pub struct Notes<'a> {
    pub findings: Findings<'a>,
    pub overlaps: u64,
}

impl Notes<'_> {
    pub fn absorb(&mut self, other: Self) {
        self.findings.absorb(other.findings);
        self.overlaps += other.overlaps;
    }
}

/// Calls `rate` for each resource that has something within its window, batch by batch in parallel.
fn rate_batches<'a, T: Default + Send>(
    batches: &'a [Batch],
    snapshot: &BillingSnapshot,
    window_of: impl Fn(&Resource) -> Period + Sync,
    notes: &mut Notes<'a>,
    rate: impl Fn(Resource<'a>, Period, &mut Workspace, &mut T) -> Result<()> + Sync,
) -> Result<Vec<T>> {
    let gap = snapshot.prices.longest_gap_seconds();
    let rate_batch = |batch: &'a Batch| {
        let (mut work, mut findings, mut out) = (Workspace::default(), Findings::default(), T::default());
        for resource in batch.resources() {
            let window = window_of(&resource);
            let is_overridden = || snapshot.overrides.contains_key(resource.key());
            if !window.is_empty() && (resource.extent().widened(gap).overlaps(window) || is_overridden()) {
                rate(resource, window, &mut work, &mut out)?;
                findings.note(resource, &work.findings);
            }
        }
        Ok((out, Notes { findings, overlaps: work.overlaps }))
    };
    let rated = batches.par_iter().map(rate_batch).collect::<Result<Vec<_>>>()?;
    Ok(rated.into_iter().map(|(out, own)| (out, notes.absorb(own)).0).collect())
}

/// Each batch's spans, in order of resource. `window_of` gives each resource's hours.
pub fn spans_by_batch<'a>(
    snapshot: &BillingSnapshot,
    batches: &'a [Batch],
    window_of: impl Fn(&Resource) -> Period + Sync,
    notes: &mut Notes<'a>,
) -> Result<Vec<Vec<Span>>> {
    rate_batches(batches, snapshot, window_of, notes, |resource, window, work, spans: &mut Vec<Span>| {
        if spans.capacity() == 0 {
            spans.reserve(resource.batch.records.len());
        }
        snapshot.spans(resource, window, work, spans)
    })
}

/// The ordinary lines of some hours of one month.
pub struct OrdinaryLines<'a> {
    pub month: Month,
    pub hours: Hours,
    pub layout: BillLayout<'a>,
    /// One for each batch.
    pub lines: Vec<HourlyLines<'a>>,
}

impl<'a> OrdinaryLines<'a> {
    /// `None` if there are none. `window_of` gives each resource's hours, within `month`.
    pub fn rate(
        snapshot: &BillingSnapshot<'a>,
        batches: &'a [Batch],
        month: Month,
        window_of: impl Fn(&Resource) -> Period + Sync,
        notes: &mut Notes<'a>,
    ) -> Result<Option<Self>> {
        Ok(Self::new(snapshot, batches, month, spans_by_batch(snapshot, batches, window_of, notes)?))
    }

    /// `None` if there are no `spans`, of which each batch has a list.
    pub fn new(
        snapshot: &BillingSnapshot<'a>,
        batches: &'a [Batch],
        month: Month,
        spans: Vec<Vec<Span>>,
    ) -> Option<Self> {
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

struct Corrected<'a> {
    account: &'a str,
    batch: &'a Batch,
    before: Vec<Span>,
    after: Vec<Span>,
}

/// The resources whose spans in one month differ between two views.
pub struct Corrections<'a> {
    snapshot: &'a BillingSnapshot<'a>,
    month: Month,
    hours: Hours,
    resources: Vec<Corrected<'a>>,
}

impl<'a> Corrections<'a> {
    /// `None` if there are none. `window_of` gives each resource's hours, within `month`.
    pub fn find(
        [before, after]: [&'a BillingSnapshot<'a>; 2],
        batches: &'a [Batch],
        month: Month,
        window_of: impl Fn(&Resource) -> Period + Sync,
        notes: &mut Notes<'a>,
    ) -> Result<Option<Self>> {
        let found =
            rate_batches(batches, after, window_of, notes, |resource, window, work, found: &mut Vec<Corrected>| {
                let (mut corrected, overlaps) = (
                    Corrected {
                        account: resource.ids().0,
                        batch: resource.batch,
                        before: Vec::new(),
                        after: Vec::new(),
                    },
                    work.overlaps,
                );
                before.spans(resource, window, work, &mut corrected.before)?;
                let known_overlaps = std::mem::replace(&mut work.overlaps, overlaps) - overlaps;
                after.spans(resource, window, work, &mut corrected.after)?;
                work.overlaps = overlaps.max(work.overlaps.saturating_sub(known_overlaps));
                if corrected.before != corrected.after {
                    found.push(corrected);
                }
                Ok(())
            })?;
        let resources: Vec<_> = found.into_iter().flatten().collect();
        Ok((!resources.is_empty()).then(|| Self {
            snapshot: after,
            month,
            hours: Hours::new(after.zone, month.period(after.zone)),
            resources,
        }))
    }

    pub fn path(billing_month: Month, usage_month: Month, run: u32) -> String {
        format!("flow/{billing_month}/corrections-{usage_month}-run{run:06}.csv")
    }

    /// The file may turn out to have no lines.
    pub fn stage(&self, stage: &StagingArea, billing_month: Month, run: u32) -> Result<Published> {
        let (prices, layout) = (self.snapshot.prices, BillLayout::new(self.snapshot.prices, billing_month));
        let pieces: Vec<_> = self.resources.chunks(CORRECTED_PER_PIECE).collect();
        let render = |slot: &WriteSlot, buffer: &mut Vec<u8>| {
            let mut tally = Tally::default();
            for Corrected { batch, before, after, .. } in pieces[slot.piece] {
                difference([before, after], &self.hours, batch, prices, |charge, line| {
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
        let (mut sums, mut charges) = (HourlySums::new(&self.hours, self.snapshot.prices), Vec::new());
        for resources in self.resources.chunk_by(|a, b| a.account == b.account) {
            for Corrected { before, after, .. } in resources {
                before.iter().for_each(|span| sums.add(span, -1));
                after.iter().for_each(|span| sums.add(span, 1));
            }
            charges.extend(Charge::all(resources[0].account, billing_month, true, &mut sums));
        }
        charges
    }

    /// In order of resource. Lines that still hold cancel out.
    pub fn detail_rows(&self) -> Vec<DetailRow<'a>> {
        let mut rows = Vec::new();
        for Corrected { batch, before, after, .. } in &self.resources {
            add_detail_rows(before, ChargeType::Reversal, batch, &self.hours, self.snapshot.prices, &mut rows);
            add_detail_rows(after, ChargeType::Adjustment, batch, &self.hours, self.snapshot.prices, &mut rows);
        }
        rows
    }
}
