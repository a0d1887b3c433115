//! One run: take in, plan, publish the difference, commit.

use std::sync::atomic::Ordering;

use super::gather::{Gathered, Gatherer};
use super::intake::Arrivals;
use super::keep::store_records;
use super::publish::Publisher;
use super::rejects::{notice_of, stage_notices, stage_rejects};
use super::report::warn_of_withdrawn_products;
use super::{Backfill, Options, Summary, guard, replace, volume_ids};
use crate::Result;
use crate::bills::Stage;
use crate::calendar::{Month, Period, Timestamp, paint};
use crate::config::Config;
use crate::ingest::{Context, UsageFile};
use crate::observer::Observer;
use crate::rating::{Amendments, Prices, View};
use crate::store::{Class, Commit, Run, Store};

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
    pub(super) fn is_replacing(&self) -> bool {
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
        let has_news = !arrivals.intakes.is_empty() || !arrivals.seen.is_empty() || last.config != config.fingerprint;
        if self.options.is_scheduled && self.backfill.is_none() && due.is_empty() && !has_news {
            summary.settled_through = settled_through.map(|through| zone.format(through));
            summary.set_lines(Default::default(), &config.currency);
            return Ok(summary);
        }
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
        // With nothing new and no hour due, the carry stays as it is.
        let carries = !due.is_empty() || summary.counts.records > 0 || is_carry_stale;
        let (mut parts, findings) = store_records(batches, &before, due.end, writer.as_ref().filter(|_| carries))?;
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
        // Looking at history again can turn up an old conflict, which is no fault of a replacement's files.
        if self.options.strict || arrivals.rejects.new.iter().any(|(_, reject)| reject.file_id >= arrivals.first_file) {
            self.refuse_rejects(&summary)?;
        }

        let priced = self.newly_priced(&before, due, extent.start, &publication.months_with_lines);
        self.sum_up(&publication, &before, &priced, extent.start, &mut summary);
        summary.settled_through = settled_through.map(|through| zone.format(through));
        summary.files_resumed = stage.resumed_files.load(Ordering::Relaxed);
        warn_of_withdrawn_products(batches, &prices, due, &mut summary);
        if is_dry {
            return Ok(summary);
        }

        let (mut files, mut notices) = (publication.files, Vec::new());
        if let Some((_, first)) = arrivals.rejects.new.first() {
            let name = format!("{}/run{:06}", Month::of(run.clock, zone), run.id);
            let rejects = arrivals.rejects.new.iter().map(|(_, reject)| reject);
            let file = stage_rejects(&stage, format!("rejects/{name}.csv"), rejects)?;
            summary.rejects_file = Some(config.bills_dir.join(&file.path).display().to_string());
            notices.push(notice_of(&file, first, &summary.now));
            files.extend([file, stage_notices(&stage, format!("notices/{name}.jsonl"), &notices)?]);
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
            notices: &notices,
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
}
