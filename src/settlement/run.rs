//! One run: take in, plan, publish the difference, commit.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering;

use rayon::prelude::*;

use super::findings::Findings;
use super::gather::{Gathered, Gatherer};
use super::intake::Arrivals;
use super::publish::{Publication, Publisher};
use super::summary::{Change, Totals};
use super::{Backfill, Options, Summary, guard, replace, volume_ids};
use crate::bills::{FileKind, Published, Stage, Tally, write_rejects};
use crate::calendar::{HOUR_SECONDS, Month, Period, Timestamp, paint};
use crate::config::Config;
use crate::ingest::{Context, Reject, RejectKind, UsageFile};
use crate::observer::Observer;
use crate::rating::{Amendments, Prices, View};
use crate::record::{Batch, Record};
use crate::store::{Class, Commit, Part, PartWriter, Run, Store, Wanted};
use crate::text::counted;
use crate::timeline::Resolver;
use crate::{Error, Result};

pub struct Runner<'a> {
    pub config: &'a Config,
    pub options: &'a Options,
    /// Its window ends no later than the due hours do.
    pub backfill: Option<&'a Backfill>,
    pub store: &'a Store,
    pub observer: &'a dyn Observer,
}

/// What a run has read, and what that means for the stored records.
pub struct Taken {
    pub arrivals: Arrivals,
    pub gathered: Gathered,
    pub amendments: Amendments,
    pub verdicts: volume_ids::Verdicts,
}

impl Runner<'_> {
    fn is_replacing(&self) -> bool {
        self.backfill.is_some_and(|backfill| backfill.replace)
    }

    pub fn take_in(
        &self,
        files: &[UsageFile],
        last: &Run,
        prices: &Prices,
        is_carry_stale: bool,
        summary: &mut Summary,
    ) -> Result<Taken> {
        let Self { config, store, observer, .. } = *self;
        let mut context = Context::new(config, &prices.products, self.options.now, observer);
        context.quiet_period = self.options.quiet_period;
        let mut arrivals = Arrivals::new(last.next_file);
        arrivals.read(store, &context, files, self.is_replacing(), observer, summary)?;
        if last.config != config.fingerprint && !self.is_replacing() {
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
        }
        let mut verdicts =
            volume_ids::judge(store, &mut fresh, &mut arrivals, &mut amendments, &prices.products, config.zone)?;
        let mut affected = std::mem::take(&mut verdicts.voided);
        if let Some(window) = self
            .backfill
            .map(|backfill| backfill.window.within(Period::new(0, through)))
            .filter(|window| !window.is_empty())
        {
            affected.everyone = window;
        }
        let gatherer = Gatherer { store, zone: config.zone, prices, amendments: &amendments, through, is_carry_stale };
        let gathered = gatherer.gather(fresh, &mut arrivals, affected)?;
        arrivals.count(&gathered.batches, summary);
        if self.is_replacing() {
            replace::warn_of_open_ends(&gathered.batches, &amendments, prices, config.zone, summary);
        }
        Ok(Taken { arrivals, gathered, amendments, verdicts })
    }

    pub fn run(&self, files: &[UsageFile]) -> Result<Summary> {
        let Self { config, store, observer, .. } = *self;
        let (zone, last) = (config.zone, store.last_run()?);
        let (prices, last_catalog) = store.prices(config)?;
        let is_carry_stale = last.settled_through.is_some()
            && last_catalog.is_some_and(|catalog| prices.shape(catalog) != prices.shape(prices.current()));
        let command = if self.backfill.is_some() { "backfill" } else { "settle" };
        let mut summary =
            Summary { command: command.to_owned(), now: zone.format(self.options.now), ..Summary::default() };
        let Taken { mut arrivals, gathered, amendments, verdicts } =
            self.take_in(files, &last, &prices, is_carry_stale, &mut summary)?;
        self.refuse_rejects(&summary)?;

        let (batches, extent) = (&gathered.batches, Publisher::extent(&gathered.batches));
        let due_end = self.backfill.map_or(config.due_through(self.options.now), |backfill| backfill.window.end);
        // Until there is something to bill no hour counts as settled, so the first usage is never late.
        let settled_through =
            last.settled_through.map(|through| through.max(due_end)).or((extent.start < due_end).then_some(due_end));
        let due = Period::new(last.settled_through.unwrap_or(0), settled_through.unwrap_or(0));
        let run = Run {
            id: last.id + 1,
            clock: last.clock.max(self.options.now),
            settled_through,
            next_file: arrivals.next_file(),
            config: config.fingerprint.clone(),
        };

        let before = View {
            zone,
            prices: &prices,
            pricing: store.pricing(&last)?,
            next_file: last.next_file,
            amendments: &amendments,
            open_until: Period::FOREVER,
        };
        let mut after = View {
            pricing: vec![(Period::new(0, due.end), prices.current())],
            next_file: run.next_file,
            ..before.clone()
        };
        before.pricing.iter().for_each(|&(period, catalog)| paint(&mut after.pricing, period, catalog));
        self.backfill.iter().for_each(|backfill| {
            paint(&mut after.pricing, backfill.window.within(Period::new(0, due.end)), prices.current())
        });

        let is_dry = self.backfill.is_some_and(|backfill| backfill.dry_run);
        let stage = if is_dry {
            Stage::discarding(observer)
        } else {
            Stage::open(&config.bills_dir, &self.plan(&run, &arrivals), observer)?
        };
        let writer = (!is_dry).then(|| store.part_writer(run.id, &stage.disk, observer));
        // With nothing new and no hour due, the carry stays as it is.
        let carries = !due.is_empty() || summary.counts.records > 0 || is_carry_stale;
        let (mut parts, findings) = store_records(batches, &before, due.end, writer.as_ref().filter(|_| carries))?;
        let mut publication = Publisher {
            run: run.id,
            before: &before,
            after: &after,
            batches,
            affected: &gathered.affected,
            due,
            clock: Some(run.clock).filter(|_| !self.backfill.is_some_and(|backfill| backfill.reopen)),
            stage: &stage,
            writer: writer.as_ref(),
            lists_changes: self.backfill.is_some(),
        }
        .publish(store)?;
        parts.append(&mut publication.parts);
        publication.superseded.extend(carries.then_some(Class::Carry));

        publication.notes.findings.absorb(findings);
        let found =
            std::mem::take(&mut publication.notes.findings).into_rejects(&arrivals, store, &prices.products, zone)?;
        self.note_findings(
            [verdicts.conflicts, found].concat(),
            &gathered.affected,
            due.start,
            &amendments,
            &mut arrivals,
            &mut summary,
        )?;
        self.refuse_rejects(&summary)?;

        let priced = self.newly_priced(&before, due, extent.start, &publication.months_with_lines);
        self.sum_up(&publication, &before, &priced, extent.start, &mut summary);
        summary.settled_through = settled_through.map(|through| zone.format(through));
        summary.files_resumed = stage.resumed_files.load(Ordering::Relaxed);
        warn_of_withdrawn_products(batches, &prices, due, &mut summary);
        if is_dry {
            return Ok(summary);
        }

        let mut files = publication.files;
        if !arrivals.rejects.new.is_empty() {
            let path = format!("rejects/{}/run{:06}.csv", Month::of(run.clock, zone), run.id);
            summary.rejects_file = Some(config.bills_dir.join(&path).display().to_string());
            files.push(stage_rejects(&stage, path, arrivals.rejects.new.iter().map(|(_, reject)| reject))?);
        }
        guard::check_bills_are_ours(store, &config.bills_dir, &files)?;
        (summary.run, summary.files_published, summary.bills) =
            (Some(run.id), files.len() as u64, Some(config.bills_dir.display().to_string()));
        observer.begin("Syncing", 1);
        stage.disk.wait()?;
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
        };
        store.commit(config, &commit, observer, || {
            summary.outstanding_rejects = store.outstanding_rejects(0)?.0;
            Ok(super::manifest::describe(&summary, &commit))
        })?;
        Ok(summary)
    }

    /// All that decides the contents of the flow files, so that an interrupted run's can be kept.
    fn plan(&self, run: &Run, arrivals: &Arrivals) -> String {
        let inputs: Vec<_> = arrivals
            .intakes
            .iter()
            .map(|intake| (&intake.name, &intake.reading.checksum, intake.reading.counts))
            .collect();
        let plan = format!(
            "{} {} {} {:?} {inputs:?}",
            env!("CARGO_PKG_VERSION"),
            run.id,
            run.config,
            self.backfill.map(|backfill| (backfill.window, backfill.replace))
        );
        format!("{:032x}", xxhash_rust::xxh3::xxh3_128(plan.as_bytes()))
    }

    pub fn refuse_rejects(&self, summary: &Summary) -> Result<()> {
        let reason = match (self.options.strict, self.is_replacing()) {
            _ if summary.counts.rejected == 0 => return Ok(()),
            (true, _) => "--strict allows none",
            (_, true) => "--replace needs the whole truth",
            _ => return Ok(()),
        };
        let shown: String = summary.rejects.iter().take(10).map(|reject| format!("\n  {reject}")).collect();
        Err(Error::Refused(format!(
            "{} rejected, and {reason}; nothing was published{shown}",
            counted(summary.counts.rejected, "row")
        )))
    }

    /// Reports the new findings, and closes earlier ones that have been put right.
    fn note_findings(
        &self,
        found: Vec<Reject>,
        affected: &Wanted,
        through: Timestamp,
        amendments: &Amendments,
        arrivals: &mut Arrivals,
        summary: &mut Summary,
    ) -> Result<()> {
        let replacement = amendments.replacements.len().checked_sub(1).filter(|_| self.is_replacing());
        let is_replaced = |(key, time): &(String, Timestamp)| {
            replacement.is_some_and(|index| {
                amendments.replacements[index].window.contains(*time)
                    && amendments.replaced.get(key).is_some_and(|ids| ids.contains(&index))
            })
        };
        let is_old_and_replaced = |reject: &Reject| {
            reject.file_id < arrivals.first_file && reject.subject.as_deref().is_some_and(is_replaced)
        };
        let found: Vec<Reject> = found.into_iter().filter(|reject| !is_old_and_replaced(reject)).collect();
        for kind in [RejectKind::Waiting].into_iter().chain(replacement.map(|_| RejectKind::Conflict)) {
            for stored in self.store.outstanding_of_kind(kind)? {
                // A waiting `change` that was looked at again is reopened below if it still waits.
                let was_judged = |(key, time): &(String, Timestamp)| {
                    kind == RejectKind::Waiting && (*time >= through || affected.of(key).contains(*time))
                };
                if stored.reject.subject.as_deref().is_some_and(|subject| was_judged(subject) || is_replaced(subject)) {
                    arrivals.rejects.resolved.push(stored.id);
                }
            }
        }
        let known = arrivals.rejects.new.len();
        arrivals.rejects.add(self.store, found, false)?;
        summary.counts.rejected += (arrivals.rejects.new.len() - known) as u64;
        summary.show_rejects(arrivals.rejects.new[known..].iter().map(|(_, reject)| reject));
        Ok(())
    }

    /// The hours that take today's catalog: those settled now, and those that a backfill re-prices.
    ///
    /// A past month with no lines stays unsettled, so that its usage can still come as ordinary lines.
    fn newly_priced(
        &self,
        before: &View,
        due: Period,
        first_usage: Timestamp,
        months_with_lines: &[Month],
    ) -> Vec<Period> {
        let zone = self.config.zone;
        let mut priced = Vec::new();
        let mut claim = |period: Period| paint(&mut priced, period.within(Period::new(0, due.end)), ());
        for month in months_with_lines.iter().map(|month| month.period(zone)) {
            let is_settled = before.pricing.iter().any(|(settled, _)| settled.contains(month.start));
            claim(if is_settled { month.within(due) } else { month });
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

    fn sum_up(
        &self,
        publication: &Publication,
        before: &View,
        priced: &[Period],
        first_usage: Timestamp,
        summary: &mut Summary,
    ) {
        let currency = &self.config.currency;
        let tally = |is_wanted: fn(FileKind) -> bool| {
            publication.files.iter().filter(|file| is_wanted(file.kind)).map(|file| file.tally).sum::<Tally>()
        };
        summary.set_lines(tally(FileKind::is_flow), currency);
        summary.corrections = tally(|kind| matches!(kind, FileKind::Corrections { .. })).lines;
        summary.overlaps = publication.notes.overlaps;

        let counted_from = if before.pricing.is_empty() { self.config.zone.hour_of(first_usage).start } else { 0 };
        let unsettled_seconds = |period: Period| {
            period.seconds() - before.pricing.iter().map(|(settled, _)| settled.within(period).seconds()).sum::<i64>()
        };
        let seconds: i64 = priced
            .iter()
            .map(|period| unsettled_seconds(period.within(Period::new(counted_from, Period::FOREVER))))
            .sum();
        summary.hours_settled = (seconds as u64).div_ceil(HOUR_SECONDS as u64);

        let changes = publication.changes.iter().filter(|(_, amounts)| **amounts != Default::default());
        let change = |(&(account, month, billing_month), &amounts): (&(&str, _, _), _)| Change {
            account_id: account.to_owned(),
            month,
            billing_month,
            totals: Totals::new(amounts, currency),
        };
        summary.changes = self.backfill.map(|_| changes.map(change).collect());
    }
}

/// Stores the new records, and what the next run starts from. With no writer it only looks for conflicts.
pub fn store_records<'a>(
    batches: &'a [Batch],
    before: &View,
    through: Timestamp,
    writer: Option<&PartWriter>,
) -> Result<(Vec<Part>, Findings<'a>)> {
    let (prices, is_ordinary) = (before.prices, |record: &Record| before.amendments.confining(record.file).is_none());
    let store_batch = |(number, batch): (usize, &'a Batch)| {
        let (mut resolver, mut carried, mut findings, mut parts) =
            (Resolver::default(), Vec::new(), Findings::default(), Vec::new());
        for resource in batch.resources() {
            resolver.carry(resource.records, prices.shape(prices.current()), through, is_ordinary, &mut carried);
            findings.note(resource, &resolver.findings);
        }
        if let Some(writer) = writer {
            parts = writer.new_records(number, batch, before.next_file, &prices.products)?;
            parts.extend(writer.carry(number, batch, &carried, &prices.products)?);
        }
        Ok((parts, findings))
    };
    let (mut parts, mut findings) = (Vec::new(), Findings::default());
    for (own_parts, own_findings) in batches.par_iter().enumerate().map(store_batch).collect::<Result<Vec<_>>>()? {
        parts.extend(own_parts);
        findings.absorb(own_findings);
    }
    Ok((parts, findings))
}

pub fn stage_rejects<'a>(
    stage: &Stage,
    path: String,
    rejects: impl ExactSizeIterator<Item = &'a Reject>,
) -> Result<Published> {
    let tally = Tally { lines: rejects.len() as u64, ..Tally::default() };
    let text = write_rejects(rejects).map_err(|error| Error::Refused(format!("cannot write the rejects: {error}")))?;
    stage.write(path, FileKind::Rejects, |output| Ok((output.write(&text), tally).1))
}

fn warn_of_withdrawn_products(batches: &[Batch], prices: &Prices, due: Period, summary: &mut Summary) {
    let catalog = &prices.catalogs[prices.current()];
    let is_offered = |name: &String| catalog.products.get(name).is_some_and(|product| product.metering.is_some());
    if due.is_empty() || prices.products.names().iter().all(is_offered) {
        return;
    }
    let in_use = batches
        .iter()
        .flat_map(|batch| &batch.records)
        .filter(|record| record.kind.is_event() || record.period().overlaps(due));
    for name in in_use
        .filter_map(|record| record.product)
        .collect::<BTreeSet<_>>()
        .into_iter()
        .map(|id| &prices.products.names()[id.index()])
    {
        if !is_offered(name) {
            summary.warnings.push(format!(
                "`{name}` has no pay-per-use price in the config, but is still in use; it is billed at its last prices"
            ));
        }
    }
}
