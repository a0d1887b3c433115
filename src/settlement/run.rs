//! One run: it loads and rates, and then hands over to be published and committed.

use super::commit::RatedRun;
use super::gather::{Gatherer, WorkingSet};
use super::intake::Arrivals;
use super::plan::{Runs, is_idle};
use super::publish::{Closing, Publisher};
use super::selection::Selection;
use super::{Backfill, Options, Summary, orders, replace, reread, sparse, volume_ids};
use crate::Result;
use crate::base::calendar::{Month, Period};
use crate::base::progress::Observer;
use crate::billing::prices::{CatalogId, Prices};
use crate::billing::usage::Amendments;
use crate::config::Config;
use crate::ingest::{Context, UsageFile};
use crate::storage::state::{Run, Store};

pub struct Runner<'a> {
    pub config: &'a Config,
    pub options: &'a Options,
    /// Its window ends no later than the due hours do.
    pub backfill: Option<&'a Backfill>,
    pub store: &'a Store,
    pub observer: &'a dyn Observer,
    /// Periods that nothing ends are billed up to now, and no further.
    pub is_preview: bool,
}

/// What a run has read, and what that means for the stored records.
pub struct RunInputs {
    pub arrivals: Arrivals,
    pub working_set: WorkingSet,
    pub amendments: Amendments,
    pub verdicts: volume_ids::Verdicts,
    pub selection: Selection,
}

/// Whether the carry was made under other items or gaps than today's.
fn is_carry_stale(last: &Run, prices: &Prices, last_catalog: Option<CatalogId>) -> bool {
    last.settled_through.is_some()
        && last_catalog.is_some_and(|catalog| prices.shape(catalog) != prices.shape(prices.current()))
}

impl Runner<'_> {
    pub(super) fn is_replacing(&self) -> bool {
        self.backfill.is_some_and(|backfill| backfill.replace)
    }

    pub fn take_in(
        &self,
        files: &[UsageFile],
        last: &Run,
        prices: &Prices,
        last_catalog: Option<CatalogId>,
        summary: &mut Summary,
    ) -> Result<RunInputs> {
        let Self { config, store, observer, .. } = *self;
        let mut context = Context::new(config, &prices.products, self.options.now, observer);
        context.quiet_period = self.options.quiet_period;
        let mut arrivals = Arrivals::new(last.next_file);
        arrivals.read(store, &context, files, self.is_replacing(), observer, summary)?;
        // A newer format reads more kinds of row.
        if (last.config != config.fingerprint || last.lacks_journal()) && !self.is_replacing() {
            arrivals.retry(store, &context, summary)?;
        }

        observer.begin("Sorting", 1);
        let through = last.settled_through.unwrap_or(0);
        let mut fresh = arrivals.take_batches();
        let mut amendments = store.amendments(&prices.products)?;
        if let Some(backfill) = self.backfill.filter(|backfill| backfill.replace) {
            replace::confine(
                &mut fresh,
                arrivals.first_file..arrivals.next_file(),
                backfill.window,
                &mut amendments,
                summary,
            );
            let index = amendments.replacements.len() - 1;
            let is_replaced = |key: &str| amendments.replaced.get(key).is_some_and(|own| own.contains(&index));
            arrivals.rejects.resolved.extend(reread::replaced_rejects(store, &context, backfill.window, is_replaced)?);
        }
        let mut verdicts =
            volume_ids::judge(store, &mut fresh, &mut arrivals, &mut amendments, &prices.products, config.zone)?;
        let mut affected = std::mem::take(&mut verdicts.voided);
        for (record, key, by) in &arrivals.voided {
            amendments.voided.insert(record.origin(), *by);
            affected.add(key, record.period());
        }
        if let Some(window) = self
            .backfill
            .map(|backfill| backfill.window.within(Period::new(0, through)))
            .filter(|window| !window.is_empty())
        {
            affected.everyone = window;
        }
        let is_carry_stale = is_carry_stale(last, prices, last_catalog);
        let gatherer = Gatherer { store, zone: config.zone, prices, amendments: &amendments, through, is_carry_stale };
        let mut working_set = gatherer.gather(fresh, &mut arrivals, affected)?;
        arrivals.count(&working_set.batches, summary);
        sparse::warn_of_sparse_readings(&working_set.batches, arrivals.first_file, prices, summary);
        if self.is_replacing() {
            replace::warn_of_open_ends(&working_set.batches, &amendments, prices, config.zone, summary);
        }
        let now = last.clock.max(self.options.now);
        let selection = gatherer.select_accounts(&mut working_set, config, last, last_catalog, now)?;
        if self.is_replacing() {
            replace::warn_of_lost_payments(&working_set.batches, &amendments, prices, config.zone, summary);
        }
        Ok(RunInputs { arrivals, working_set, amendments, verdicts, selection })
    }

    /// The phases of a run: load, rate, publish, commit.
    pub fn run(&self, files: &[UsageFile]) -> Result<Summary> {
        let Self { config, store, .. } = *self;
        let zone = config.zone;
        let reading = store.begin_reading()?;
        let last = store.last_run()?;
        let (prices, last_catalog) = store.prices(config)?;
        let command = if self.backfill.is_some() { "backfill" } else { "settle" };
        let mut summary =
            Summary { command: command.to_owned(), now: zone.format(self.options.now), ..Summary::default() };
        let mut inputs = self.take_in(files, &last, &prices, last_catalog, &mut summary)?;
        self.refuse_rejects(&summary)?;

        let first_usage = Publisher::extent(&inputs.working_set.batches).start;
        let run = self.next_run(&last, first_usage, inputs.arrivals.next_file());
        let runs = Runs { last: &last, run: &run };
        summary.settled_through = run.settled_through.map(|through| zone.format(through));
        if self.options.is_scheduled && self.backfill.is_none() && is_idle(runs, &inputs) {
            summary.set_lines(Default::default(), &config.currency);
            return Ok(summary);
        }

        let round_offs = self.select_for_round_off(&mut inputs, &last, first_usage, &prices)?;
        let RunInputs { arrivals, working_set, amendments, verdicts, selection } = inputs;
        let mut snapshots = self.snapshots(runs, &prices, &amendments)?;
        let accounts = self.rate_accounts(selection, &working_set, &round_offs, runs, &mut snapshots)?;
        let is_reopened = self.backfill.is_some_and(|backfill| backfill.reopen);
        let closing = Closing { through: runs.due().start, clock: if is_reopened { None } else { Some(run.clock) } };
        let billing_month_of = |time| closing.billing_month(Month::of(time, zone), &snapshots.before);
        let orders = orders::entries(store, &accounts, billing_month_of)?;
        let prices = prices.with_rates(orders.iter().map(|entry| entry.line.rate.clone()));
        drop(reading);

        let rated = RatedRun {
            runs,
            snapshots: &snapshots.with_prices(&prices),
            working_set: &working_set,
            accounts: &accounts,
            orders: &orders,
            round_offs: &round_offs,
            closing,
            first_usage,
        };
        let summary = self.publish_and_commit(&rated, arrivals, verdicts, summary)?;
        accounts.free();
        Ok(summary)
    }
}
