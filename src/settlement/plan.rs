//! Which hours a run settles, and with which catalogs.

use std::collections::BTreeMap;

use super::intake::Arrivals;
use super::run::{RunInputs, Runner};
use crate::Result;
use crate::base::calendar::{Month, Period, Timestamp, paint};
use crate::billing::ledger::Watermarks;
use crate::billing::metering::BillingSnapshot;
use crate::billing::prices::Prices;
use crate::billing::usage::{Amendments, FileId, Kind};
use crate::storage::state::Run;

/// A run, and the one before it.
#[derive(Clone, Copy)]
pub struct Runs<'a> {
    pub last: &'a Run,
    pub run: &'a Run,
}

impl Runs<'_> {
    /// The hours that the run settles and the last had not.
    pub fn due(self) -> Period {
        Period::new(self.last.settled_through.unwrap_or(0), self.run.settled_through.unwrap_or(0))
    }
}

/// What counts for the bills before a run and after it. The second prices all up to its end, settled or not.
pub struct Snapshots<'a> {
    pub before: BillingSnapshot<'a>,
    pub after: BillingSnapshot<'a>,
}

impl<'a> Snapshots<'a> {
    pub fn with_prices(self, prices: &'a Prices) -> Self {
        Self { before: BillingSnapshot { prices, ..self.before }, after: BillingSnapshot { prices, ..self.after } }
    }
}

/// Whether a run would change nothing.
pub fn is_idle(runs: Runs, RunInputs { arrivals, working_set, selection, .. }: &RunInputs) -> bool {
    let Runs { last, run } = runs;
    // An order is billed as soon as its time has come, and a quota is watched as closely.
    let watched = if selection.accounts.is_empty() { &[] } else { working_set.batches.as_slice() };
    let mut records = watched.iter().flat_map(|batch| &batch.records);
    let has_come = records.any(|record| {
        (record.kind.is_order() || matches!(record.kind, Kind::Change | Kind::Volume))
            && (last.clock + 1..=run.clock).contains(&record.start)
    });
    let has_deadline =
        selection.accounts.values().any(|selected| selected.kept.is_none_or(|kept| kept.acts_at <= run.clock));
    !has_come
        && !has_deadline
        && !last.lacks_journal()
        && arrivals.intakes.is_empty()
        && arrivals.seen.is_empty()
        && last.config == run.config
        && runs.due().is_empty()
}

impl Runner<'_> {
    pub(super) fn next_run(&self, last: &Run, first_usage: Timestamp, next_file: FileId) -> Run {
        let due_end = self.backfill.map_or(self.config.due_through(self.options.now), |backfill| backfill.window.end);
        // Until there is something to bill no hour counts as settled, so the first usage is never late.
        let settled_through =
            last.settled_through.map(|through| through.max(due_end)).or((first_usage < due_end).then_some(due_end));
        let clock = last.clock.max(self.options.now);
        let config = self.config.fingerprint.clone();
        let books_clock =
            self.known_until(settled_through.unwrap_or(due_end), clock).max(self.watermarks_of(last).books_clock);
        Run { id: last.id + 1, clock, settled_through, next_file, config, books_clock: Some(books_clock) }
    }

    /// The last second before the first unsettled hour falls due, or else the clock.
    fn known_until(&self, through: Timestamp, clock: Timestamp) -> Timestamp {
        clock.min(self.config.zone.hour_of(through).end + self.config.settle_delay_seconds - 1)
    }

    pub(super) fn watermarks_of(&self, last: &Run) -> Watermarks {
        let stored = last.watermarks();
        let known_until = if stored.through == 0 { 0 } else { self.known_until(stored.through, stored.clock) };
        Watermarks { books_clock: last.books_clock.unwrap_or(known_until), ..stored }
    }

    /// The settled time that takes today's catalog.
    pub(super) fn repriced(&self) -> Period {
        self.backfill.map_or(Period::NEVER, |backfill| backfill.window)
    }

    pub(super) fn snapshots<'v>(
        &self,
        Runs { last, run }: Runs,
        prices: &'v Prices,
        amendments: &'v Amendments,
    ) -> Result<Snapshots<'v>> {
        let mut before =
            BillingSnapshot::new(self.config.zone, prices, self.store.pricing(last)?, last.next_file, amendments);
        before.open_until = if self.is_preview { self.options.now } else { Period::FOREVER };
        let all = Period::new(0, run.settled_through.unwrap_or(0));
        let mut after =
            BillingSnapshot { pricing: vec![(all, prices.current())], next_file: run.next_file, ..before.clone() };
        for &(period, catalog) in &before.pricing {
            paint(&mut after.pricing, period, catalog);
        }
        paint(&mut after.pricing, self.repriced().within(all), prices.current());
        Ok(Snapshots { before, after })
    }

    /// All that decides the contents of the flow files, so that an interrupted run's can be kept.
    pub(super) fn plan(&self, run: &Run, arrivals: &Arrivals, after: &BillingSnapshot) -> String {
        let suspensions = BTreeMap::from_iter(after.suspensions.iter());
        let inputs: Vec<_> = arrivals
            .intakes
            .iter()
            .map(|intake| (&intake.name, &intake.reading.checksum, intake.reading.counts))
            .collect();
        let plan = format!(
            "{} {} {} {:?} {inputs:?} {suspensions:?}",
            env!("CARGO_PKG_VERSION"),
            run.id,
            run.config,
            self.backfill.map(|backfill| (backfill.window, backfill.replace))
        );
        format!("{:032x}", xxhash_rust::xxh3::xxh3_128(plan.as_bytes()))
    }

    /// The hours that take today's catalog: those settled now, and those that a backfill re-prices.
    ///
    /// A past month with no lines stays unsettled, so that its usage can still come as ordinary lines.
    pub(super) fn newly_priced(
        &self,
        before: &BillingSnapshot,
        due: Period,
        first_usage: Timestamp,
        months_with_lines: &[Month],
    ) -> Vec<Period> {
        let zone = self.config.zone;
        let mut priced = Vec::new();
        let mut claim = |period: Period| paint(&mut priced, period.within(Period::new(0, due.end)), ());
        for month in months_with_lines.iter().map(|month| month.period(zone)) {
            claim(if before.is_settled(month.start) { month.within(due) } else { month });
        }
        if !due.is_empty() {
            let month_of = |time: Timestamp| Month::of(time, zone).period(zone);
            let from = if due.start == 0 { month_of(first_usage).start } else { due.start };
            match self.backfill {
                None => claim(Period::new(from, due.end)),
                Some(_) => [month_of(due.end - 1), month_of(from - 1)]
                    .into_iter()
                    .for_each(|month| claim(month.within(Period::new(from, due.end)))),
            }
        }
        if let Some(backfill) = self.backfill {
            let is_repriced = |&&(_, catalog): &&(Period, usize)| catalog != before.prices.current();
            before.pricing.iter().filter(is_repriced).for_each(|(settled, _)| claim(settled.within(backfill.window)));
        }
        priced.into_iter().map(|(period, ())| period).collect()
    }
}
