//! One run: take in, plan, publish the difference, commit.

use std::sync::atomic::Ordering;

use super::gather::{Gatherer, WorkingSet};
use super::intake::Arrivals;
use super::journal::Bookkeeper;
use super::keep::store_records;
use super::plan::is_idle;
use super::publish::{Closing, Publication, Publisher};
use super::report::warn_of_withdrawn_products;
use super::selection::Selection;
use super::{Backfill, Options, Summary, guard, orders, replace, reread, volume_ids};
use crate::Result;
use crate::base::calendar::{DAY_SECONDS, Month, Period};
use crate::base::progress::Observer;
use crate::billing::metering::BillingSnapshot;
use crate::billing::prices::{CatalogId, Prices};
use crate::billing::usage::Amendments;
use crate::config::Config;
use crate::ingest::{Context, UsageFile};
use crate::storage::bills::StagingArea;
use crate::storage::state::{AccountChanges, Commit, PartKind, Run, Store};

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
        let (mut fresh, mut amendments) = (arrivals.take_batches(), store.amendments(&prices.products)?);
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
        if self.is_replacing() {
            replace::warn_of_open_ends(&working_set.batches, &amendments, prices, config.zone, summary);
        }
        let selection = gatherer.select_accounts(
            &mut working_set,
            config,
            (last, last_catalog),
            last.clock.max(self.options.now),
        )?;
        if self.is_replacing() {
            replace::warn_of_lost_payments(&working_set.batches, &amendments, prices, config.zone, summary);
        }
        Ok(RunInputs { arrivals, working_set, amendments, verdicts, selection })
    }

    pub fn run(&self, files: &[UsageFile]) -> Result<Summary> {
        let Self { config, store, observer, .. } = *self;
        let (zone, last) = (config.zone, store.last_run()?);
        let (prices, last_catalog) = store.prices(config)?;
        let command = if self.backfill.is_some() { "backfill" } else { "settle" };
        let mut summary =
            Summary { command: command.to_owned(), now: zone.format(self.options.now), ..Summary::default() };
        let mut inputs = self.take_in(files, &last, &prices, last_catalog, &mut summary)?;
        self.refuse_rejects(&summary)?;

        let first_usage = Publisher::extent(&inputs.working_set.batches).start;
        let mut run = self.next_run(&last, first_usage, inputs.arrivals.next_file());
        summary.settled_through = run.settled_through.map(|through| zone.format(through));
        if self.options.is_scheduled && self.backfill.is_none() && is_idle(&last, &run, &inputs) {
            summary.set_lines(Default::default(), &config.currency);
            return Ok(summary);
        }
        let round_offs = self.carry_round_offs(&mut inputs, [&last, &run], &prices)?;
        let RunInputs { mut arrivals, working_set, amendments, verdicts, selection } = inputs;
        let WorkingSet { batches, affected } = &working_set;
        let ([mut before, mut after], due) =
            (self.snapshots([&last, &run], &prices, &amendments)?, run.due_since(&last));
        let snapshots = [(&last, &mut before), (&run, &mut after)];
        let mut accounts = self.rate_accounts(&selection, &working_set, snapshots, Some(first_usage))?;
        let ahead = accounts.ahead.take();
        let clock = Some(run.clock).filter(|_| !self.backfill.is_some_and(|backfill| backfill.reopen));
        let closing = Closing { through: due.start, clock };
        let orders = orders::entries(store, &accounts, |time| closing.billing_month(Month::of(time, zone), &before))?;
        let prices = prices.with_rates(orders.iter().map(|entry| entry.line.rate.clone()));
        let [before, after] = [before, after].map(|snapshot| BillingSnapshot { prices: &prices, ..snapshot });

        let is_dry = self.backfill.is_some_and(|backfill| backfill.dry_run);
        let stage = if is_dry {
            StagingArea::discarding(observer)
        } else {
            StagingArea::open(&config.bills_dir, &self.plan(&run, &arrivals, &after), observer)?
        };
        let writer = (!is_dry).then(|| store.part_writer(run.id, &stage.disk, observer));
        let publisher = Publisher {
            run: run.id,
            before: &before,
            after: &after,
            batches,
            affected,
            orders: &orders,
            accounts: &accounts,
            due,
            closing,
            stage: &stage,
            writer: writer.as_ref(),
            lists_changes: self.backfill.is_some(),
        };
        // The database stays on this thread, and is written to while the others wait for the disk.
        let (details, mut published) = (store.details()?, Ok(Publication::default()));
        let transaction = rayon::in_place_scope(|scope| {
            scope.spawn(|_| published = publisher.publish(&details, ahead));
            (!is_dry).then(|| store.begin(run.id, &accounts.rated)).transpose()
        });
        let (mut publication, transaction) = (published?, transaction?);
        // With nothing new and no hour due, the carry stays as it is.
        let carries =
            !due.is_empty() || summary.counts.records > 0 || last.config != run.config || self.backfill.is_some();
        let (mut parts, mut findings) =
            store_records(batches, &before, &accounts, due, writer.as_ref().filter(|_| carries))?;
        parts.append(&mut publication.parts);
        publication.superseded.extend(carries.then_some(PartKind::OpenRecords));

        findings.absorb(std::mem::take(&mut publication.notes.findings));
        findings.note_accounts(&accounts);
        let found = [verdicts.conflicts, findings.into_rejects(&arrivals, store, &prices.products, zone)?].concat();
        self.note_findings(found, affected, due.start, &amendments, &mut arrivals, &mut summary)?;

        let priced = self.newly_priced(&before, due, first_usage, &publication.months_with_lines);
        self.sum_up(&publication, &before, &priced, first_usage, &mut summary);
        // Only the other shards know whether those hours were settled.
        let is_shard = config.shard.is_some_and(|shard| shard.count() > 1) && self.backfill.is_none() && last.id > 0;
        let was_due = |month: &&Month| first_usage.max(month.period(zone).start) < config.due_through(last.clock);
        let is_new = |month: &&Month| !before.is_settled(month.period(zone).start);
        if let Some(month) = publication.months_with_lines.iter().filter(was_due).find(is_new).filter(|_| is_shard) {
            summary.warnings.push(format!(
                "this shard had no usage in {month}, so late usage is billed in that month and at today's prices, \
                 even if other shards have settled or closed it"
            ));
        }
        summary.add_accounts(&accounts, &orders);
        summary.add_uncharged(&accounts, [&before, &after], affected, due)?;
        summary.files_resumed = stage.resumed_files.load(Ordering::Relaxed);
        warn_of_withdrawn_products(batches, &prices, due, &mut summary);
        let Some((writer, transaction)) = writer.as_ref().zip(transaction) else { return Ok(summary) };

        let bookkeeper = Bookkeeper {
            store,
            snapshot: &after,
            accounts: &accounts,
            last: self.watermarks_of(&last),
            run: run.watermarks(),
        };
        let posted_to = bookkeeper.post(&publication.charges, &orders, last.lacks_journal(), writer, &mut parts)?;
        let news = self.news_of(&accounts, &last, &run)?;
        // Until something is billed or paid in, no record is late.
        if run.settled_through.is_none() && posted_to.is_empty() && bookkeeper.last.books_clock == 0 {
            run.books_clock = Some(0);
        }
        let mut files = publication.files;
        let notices = self.stage_reports(&stage, &run, &arrivals, news, &mut files, &mut summary)?;
        let first_open_month = last.settled_through.map(|through| Month::of(through - 2 * DAY_SECONDS, zone));
        guard::check_bills_are_ours(store, &config.bills_dir, &files, first_open_month)?;
        (summary.run, summary.files_published, summary.bills) =
            (Some(run.id), files.len() as u64, Some(config.bills_dir.display().to_string()));
        observer.begin("Syncing", 1);
        stage.disk.wait()?;
        let changes = AccountChanges {
            posted_to: &posted_to,
            order_catalogs: &accounts.order_catalogs,
            orders: &orders,
            round_offs: &round_offs,
        };
        let commit = Commit {
            run,
            first_file: arrivals.first_file,
            prices: &prices,
            priced: &priced,
            intakes: &arrivals.intakes,
            seen: &arrivals.seen,
            amendments: &amendments,
            volume_ids: &verdicts.counted,
            rejects: &arrivals.rejects,
            superseded: &publication.superseded,
            parts: &parts,
            files: &files,
            notices: &notices,
            accounts: &changes,
        };
        store.commit(transaction, config, &commit, observer, || {
            summary.outstanding_rejects = store.outstanding_rejects(0)?.0;
            Ok(super::manifest::describe(&summary, &commit))
        })?;
        Ok(summary)
    }
}
