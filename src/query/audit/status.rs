use std::path::Path;

use serde::Serialize;

use crate::base::calendar::{HOUR_SECONDS, Month, Timestamp};
use crate::config::Config;
use crate::ingest::Reject;
use crate::settlement::{Summary, Totals};
use crate::storage::state::Store;
use crate::{Error, Result};

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Status {
    pub settled_through: Option<String>,
    pub due_through: String,
    /// Hours that are due and not settled.
    pub hours_behind: u64,
    /// The latest first.
    pub runs: Vec<Summary>,
    pub outstanding_rejects: u64,
    /// The latest of them.
    pub rejects: Vec<Reject>,
    /// All that has been billed, in order.
    pub months: Vec<BilledMonth>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct BilledMonth {
    pub month: Month,
    /// Of its flow bill.
    pub lines: u64,
    #[serde(flatten)]
    pub totals: Totals,
}

/// Where settlement stands. It works while a run is going on, and changes nothing.
pub fn status(config: &Config, now: Timestamp, shown_rejects: u32) -> Result<Status> {
    let store = Store::read(config)?;
    let read = || {
        let (through, due) = (store.last_run()?.settled_through, config.due_through(now));
        let (outstanding_rejects, rejects) = store.outstanding_rejects(shown_rejects)?;
        let months = store.monthly_tallies()?.into_iter();
        let months = months.map(|(month, own)| BilledMonth {
            month,
            lines: own.lines,
            totals: Totals::new(own.amounts, &config.currency),
        });
        Ok(Status {
            months: months.collect(),
            settled_through: through.map(|time| config.zone.format(time)),
            due_through: config.zone.format(due),
            hours_behind: through.map_or(0, |through| ((due - through).max(0) as u64).div_ceil(HOUR_SECONDS as u64)),
            runs: store.summaries(5)?,
            outstanding_rejects,
            rejects,
        })
    };
    read().map_err(|error| store.explain(error))
}

/// Stops counting and retrying the outstanding rejects of one file, or of all. Returns how many there were.
pub fn dismiss_rejects(config: &Config, file: Option<&str>) -> Result<usize> {
    let store = Store::lock_existing(config)?;
    let name =
        file.map(|file| Path::new(file).strip_prefix(&config.usage_dir).ok().and_then(Path::to_str).unwrap_or(file));
    match (store.dismiss_rejects(name).map_err(|error| store.explain(error))?, name) {
        (0, Some(name)) => Err(Error::Request(format!(
            "`{name}` has no outstanding rejects; `hourbill status` lists the files that have"
        ))),
        (count, _) => Ok(count),
    }
}
