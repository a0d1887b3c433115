//! One run: plan, difference, commit.
//!
//! The hourly run, catch-up, late usage and backfill are one code path, and a repeated run
//! publishes nothing.

mod accounts;
mod checkpoints;
mod commit;
pub(crate) mod detail;
pub(crate) mod findings;
pub(crate) mod flow;
mod gather;
mod guard;
mod intake;
mod journal;
mod keep;
mod manifest;
pub(crate) mod notices;
pub(crate) mod orders;
pub mod partition;
mod plan;
mod preview;
mod publish;
pub(crate) mod rejects;
mod replace;
mod report;
mod reread;
pub mod reshard;
mod rework;
mod round_off;
mod run;
mod selection;
mod sparse;
mod summary;
mod volume_ids;

use std::path::PathBuf;
use std::time::Duration;

pub(crate) use preview::{MonthOfLines, rate_into};
pub use preview::{Preview, check, rate};
pub(crate) use reread::accounts_of_rejects;
use run::Runner;
pub use summary::{Change, Summary, Totals};

use crate::base::calendar::{Period, Timestamp};
use crate::base::progress::Observer;
use crate::config::Config;
use crate::ingest::UsageFile;
pub use crate::ingest::{Counts, Reject, RejectKind};
use crate::storage::bills::StagingArea;
use crate::storage::durable;
use crate::storage::state::Store;
use crate::{Error, Result};

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    pub now: Timestamp,
    /// One rejected row fails the run, and nothing is published.
    pub strict: bool,
    /// The unterminated last line of a file modified more recently than this is left for the next run.
    pub quiet_period: Option<Duration>,
    /// With nothing to do it leaves no run, so that a frequent schedule does not fill the state.
    pub is_scheduled: bool,
}

impl Options {
    pub fn at(now: Timestamp) -> Self {
        Self { now, strict: false, quiet_period: None, is_scheduled: false }
    }
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Backfill {
    pub files: Vec<PathBuf>,
    /// Whole hours.
    pub window: Period,
    /// The files are the whole truth, within the window, for the resources that they name.
    pub replace: bool,
    /// Book changes in their own months, closed or not.
    pub reopen: bool,
    /// Only work out the changes.
    pub dry_run: bool,
}

impl Backfill {
    pub fn new(window: Period) -> Self {
        Self { files: Vec::new(), window, replace: false, reopen: false, dry_run: false }
    }
}

/// Takes in new usage files, and publishes every hour that is due.
pub fn settle(config: &Config, options: &Options, observer: &dyn Observer) -> Result<Summary> {
    // Listed first, so that a mistyped folder creates no state.
    let files = UsageFile::all(config)?;
    execute(
        &Runner { config, options, backfill: None, store: &Store::lock(config)?, observer, is_preview: false },
        &files,
    )
}

/// Takes in historical files, re-prices the window with today's config, and publishes the difference.
pub fn backfill(config: &Config, request: &Backfill, options: &Options, observer: &dyn Observer) -> Result<Summary> {
    let (zone, window) = (config.zone, request.window);
    if window.is_empty() {
        return Err(Error::Request("--to must be after --from".into()));
    }
    let whole = zone.hours_around(window);
    if whole != window {
        let (from, to) = (zone.format(whole.start), zone.format(whole.end));
        return Err(Error::Request(format!(
            "the window must be on hour boundaries; the nearest one that holds it is --from {from} --to {to}"
        )));
    }
    if request.replace && request.files.is_empty() {
        return Err(Error::Request("--replace needs the files that replace the usage".into()));
    }
    let files = UsageFile::named(&request.files, config)?;
    let store = if request.dry_run { Store::lock_existing(config)? } else { Store::lock(config)? };
    let due = config.due_through(options.now).max(store.last_run()?.settled_through.unwrap_or(0));
    if window.start >= due || (request.replace && window.end > due) {
        return Err(Error::Request(format!("hours are only due up to {}; end the window there", zone.format(due))));
    }
    let request = Backfill { window: window.within(Period::new(0, due)), ..request.clone() };
    let mut summary = execute(
        &Runner { config, options, backfill: Some(&request), store: &store, observer, is_preview: false },
        &files,
    )?;
    if window.end > due {
        summary.warnings.push(format!("hours from {} are not due yet, and are left to `settle`", zone.format(due)));
    }
    Ok(summary)
}

fn execute(runner: &Runner, files: &[UsageFile]) -> Result<Summary> {
    let Runner { config, store, observer, .. } = *runner;
    if runner.backfill.is_some_and(|backfill| backfill.dry_run) {
        return runner.run(files).map_err(|error| store.explain(error));
    }
    let finish = || {
        let unfinished = |error| {
            Error::Refused(format!(
                "{}. The run is committed, and the next one finishes publishing it",
                store.explain(error)
            ))
        };
        store.finish(&config.bills_dir, observer).map_err(unfinished)
    };
    finish()?;
    let last_run =
        store.discard_uncommitted().and_then(|()| store.last_run()).map_err(|error| store.explain(error))?.id;
    let summary = runner.run(files).map_err(|error| {
        // A full disk gets its space back. If the commit may have gone through, its files must stay.
        if !matches!(error, Error::Database(_)) && store.last_run().is_ok_and(|run| run.id == last_run) {
            let _ = (store.discard_uncommitted(), durable::remove_folder(&StagingArea::folder_in(&config.bills_dir)));
        }
        store.explain(error)
    })?;
    finish().map(|()| summary)
}
