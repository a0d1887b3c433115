//! How the jobs and the receivers are doing.

use serde::Serialize;

use crate::Result;
use crate::base::calendar::Timestamp;
use crate::config::{CommandCheck, Config, Job};
use crate::storage::state::OperationsDb;

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Standing {
    pub jobs: Vec<JobStanding>,
    pub receivers: Vec<ReceiverStanding>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct JobStanding {
    pub name: String,
    pub schedule: Option<String>,
    pub next: Option<String>,
    pub last: Option<LastResult>,
    /// What is wrong with its file.
    pub fault: Option<String>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct LastResult {
    pub started: String,
    /// `done`, `findings` or `failed`.
    pub result: &'static str,
    pub exit_code: Option<i32>,
    pub milliseconds: u64,
    pub message: String,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ReceiverStanding {
    pub name: String,
    pub waiting: u32,
    /// Why the last delivery failed, if it did.
    pub fault: Option<String>,
}

/// It changes nothing, and works while the server runs.
pub fn standing(config: &Config, check: CommandCheck, now: Timestamp) -> Result<Standing> {
    let operations_db = OperationsDb::read(&config.state_dir)?;
    let zone = config.zone;
    let mut standing = Standing { jobs: Vec::new(), receivers: Vec::new() };
    for (name, job) in Job::load_all(config, check)? {
        let last = operations_db.job(&name)?.and_then(|record| record.last).map(|last| LastResult {
            started: zone.format(last.started),
            result: match last.exit_code {
                Some(0) => "done",
                Some(3) => "findings",
                _ => "failed",
            },
            exit_code: last.exit_code,
            milliseconds: last.milliseconds,
            message: last.message,
        });
        let schedule = job.as_ref().ok().map(|job| &job.schedule);
        standing.jobs.push(JobStanding {
            name,
            schedule: schedule.map(ToString::to_string),
            next: schedule.and_then(|schedule| schedule.next_after(now, zone)).map(|time| zone.format(time)),
            last,
            fault: job.err().map(|error| error.to_string()),
        });
    }
    for name in config.operations.receivers.iter().map(|receiver| receiver.name.clone()) {
        let waiting = operations_db.count_waiting(&name)?;
        let fault = operations_db.trouble(&name)?.map(|trouble| trouble.cause);
        standing.receivers.push(ReceiverStanding { name, waiting, fault });
    }
    Ok(standing)
}
