//! The end of a run: it stages the difference that rating found, and commits it.

use std::sync::atomic::Ordering;

use rusqlite::Transaction;

use super::accounts::Accounts;
use super::gather::WorkingSet;
use super::intake::Arrivals;
use super::journal::Bookkeeper;
use super::keep::{store_new_records, store_open_records};
use super::plan::{Runs, Snapshots};
use super::publish::{Closing, Publication, Publisher};
use super::report::warn_of_withdrawn_products;
use super::round_off::{RoundOffs, changed_balances};
use super::run::Runner;
use super::volume_ids::Verdicts;
use super::{Summary, checkpoints, guard, manifest};
use crate::Result;
use crate::base::calendar::{DAY_SECONDS, Month, Timestamp};
use crate::storage::bills::StagingArea;
use crate::storage::state::{AccountChanges, Commit, OrderEntry, PartKind, PartWriter};

/// A run once all its amounts are known.
#[derive(Clone, Copy)]
pub struct RatedRun<'a> {
    pub runs: Runs<'a>,
    pub snapshots: &'a Snapshots<'a>,
    pub working_set: &'a WorkingSet,
    pub accounts: &'a Accounts<'a>,
    pub orders: &'a [OrderEntry],
    pub round_offs: &'a RoundOffs,
    pub closing: Closing,
    /// No record of the working set starts before this.
    pub first_usage: Timestamp,
}

impl Runner<'_> {
    pub(super) fn publish_and_commit(
        &self,
        rated: &RatedRun,
        mut arrivals: Arrivals,
        verdicts: Verdicts,
        mut summary: Summary,
    ) -> Result<Summary> {
        let Self { config, store, observer, .. } = *self;
        let RatedRun { runs, snapshots, accounts, orders, first_usage, .. } = *rated;
        let Snapshots { before, after } = snapshots;
        let WorkingSet { batches, affected } = rated.working_set;
        let Runs { last, run } = runs;
        let prices = after.prices;
        let due = runs.due();

        let is_dry = self.backfill.is_some_and(|backfill| backfill.dry_run);
        let stage = if is_dry {
            StagingArea::discarding(observer)
        } else {
            StagingArea::open(&config.bills_dir, &self.plan(run, &arrivals, after), observer)?
        };
        let writer = if is_dry { None } else { Some(store.part_writer(run.id, &stage.disk, observer)) };
        let (mut publication, transaction) = self.publish(rated, &stage, writer.as_ref())?;

        // With nothing new and no hour due, the open records stay as they are.
        let renews_open_records =
            !due.is_empty() || summary.counts.records > 0 || last.config != run.config || self.backfill.is_some();
        let record_writer = if renews_open_records { writer.as_ref() } else { None };
        let (mut parts, mut findings) = store_open_records(batches, before, accounts, due.end, record_writer)?;
        parts.append(&mut publication.parts);
        if renews_open_records {
            publication.superseded.push(PartKind::OpenRecords);
        }

        findings.note_remarks(&publication.remarks);
        findings.note_accounts(accounts);
        let found =
            [verdicts.conflicts, findings.into_rejects(&arrivals, store, &prices.products, config.zone)?].concat();
        self.note_findings(found, affected, due.start, after.amendments, &mut arrivals, &mut summary)?;

        let priced = self.newly_priced(before, due, first_usage, &publication.months_with_lines);
        self.sum_up(&publication, before, &priced, first_usage, &mut summary);
        self.warn_of_months_new_to_shard(rated, &publication.months_with_lines, &mut summary);
        summary.add_accounts(accounts, orders);
        summary.add_uncharged(accounts, snapshots, affected, due)?;
        summary.files_resumed = stage.resumed_files.load(Ordering::Relaxed);
        warn_of_withdrawn_products(batches, prices, due, &mut summary);
        let Some((writer, transaction)) = writer.as_ref().zip(transaction) else { return Ok(summary) };

        let bookkeeper =
            Bookkeeper { store, snapshot: after, accounts, last: self.watermarks_of(last), run: run.watermarks() };
        let posted_to = bookkeeper.post(&publication.charges, orders, last.lacks_journal(), writer, &mut parts)?;
        let mut run = run.clone();
        // Until something is billed or paid in, no record is late.
        if run.settled_through.is_none() && posted_to.is_empty() && bookkeeper.last.books_clock == 0 {
            run.books_clock = Some(0);
        }
        let mut files = publication.files;
        let news = self.news_of(accounts, runs)?;
        let notices = self.stage_reports(&stage, &run, &arrivals, news, &mut files, &mut summary)?;
        let first_open_month = last.settled_through.map(|through| Month::of(through - 2 * DAY_SECONDS, config.zone));
        guard::check_bills_are_ours(store, &config.bills_dir, &files, first_open_month)?;
        summary.run = Some(run.id);
        summary.files_published = files.len() as u64;
        summary.bills = Some(config.bills_dir.display().to_string());
        observer.begin("Syncing", 1);
        stage.disk.wait()?;

        let changes = AccountChanges {
            posted_to: &posted_to,
            order_catalogs: &accounts.order_catalogs,
            orders,
            round_offs: &changed_balances(&accounts.rated, rated.round_offs),
            corrections: &publication.corrections,
        };
        let commit = Commit {
            run,
            first_file: arrivals.first_file,
            prices,
            priced: &priced,
            intakes: &arrivals.intakes,
            seen: &arrivals.seen,
            amendments: after.amendments,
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
            Ok(manifest::describe(&summary, &commit))
        })?;
        Ok(summary)
    }

    /// Stages the bills. With a `writer` it also files the new records, and opens the run's transaction with the checkpoints.
    fn publish<'a>(
        &self,
        rated: &RatedRun<'a>,
        stage: &'a StagingArea<'a>,
        writer: Option<&'a PartWriter<'a>>,
    ) -> Result<(Publication<'a>, Option<Transaction<'_>>)> {
        let publisher = Publisher {
            run: rated.runs.run.id,
            before: &rated.snapshots.before,
            after: &rated.snapshots.after,
            batches: &rated.working_set.batches,
            orders: rated.orders,
            accounts: rated.accounts,
            due: rated.runs.due(),
            closing: rated.closing,
            stage,
            writer,
            lists_changes: self.backfill.is_some(),
        };
        let details = self.store.details()?;
        let Some(writer) = writer else {
            return Ok((publisher.publish(&details)?, None));
        };
        let updates = checkpoints::updates(rated.accounts, rated.runs, self.config.zone)?;
        let Publisher { batches, before, accounts, due, .. } = publisher;
        let mut published = Ok(Publication::default());
        let mut filed = Ok(Vec::new());
        // Writing the bills mostly waits for the disk, so the rest is done meanwhile. The database stays on this thread.
        let transaction = rayon::in_place_scope(|scope| {
            scope.spawn(|_| published = publisher.publish(&details));
            let transaction = self.store.begin(&updates);
            filed = on_spare_threads(|| store_new_records(batches, before, accounts, due.end, writer));
            transaction
        });
        let mut publication = published?;
        publication.parts.append(&mut filed?);
        Ok((publication, Some(transaction?)))
    }

    /// Only the other shards know whether those hours were settled.
    fn warn_of_months_new_to_shard(&self, rated: &RatedRun, months_with_lines: &[Month], summary: &mut Summary) {
        let config = self.config;
        let last = rated.runs.last;
        if config.shard.is_none_or(|shard| shard.count() == 1) || self.backfill.is_some() || last.id == 0 {
            return;
        }
        let is_new = |month: &&Month| {
            let start = month.period(config.zone).start;
            rated.first_usage.max(start) < config.due_through(last.clock) && !rated.snapshots.before.is_settled(start)
        };
        if let Some(month) = months_with_lines.iter().find(is_new) {
            summary.warnings.push(format!(
                "this shard had no usage in {month}, so late usage is billed in that month and at today's prices, \
                 even if other shards have settled or closed it"
            ));
        }
    }
}

/// The usual threads block while they wait for the disk, so work that is to fill those waits needs its own.
fn on_spare_threads<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    match rayon::ThreadPoolBuilder::new().num_threads(rayon::current_num_threads().div_ceil(2)).build() {
        Ok(pool) => pool.install(work),
        Err(_) => work(),
    }
}
