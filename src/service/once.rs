//! One job, now, for system cron.

use super::child::{Attempt, Stop};
use super::{Launcher, dispatch, metrics, or_log, watch};
use crate::Result;
use crate::config::{Config, Job};
use crate::storage::state::{self, OperationsDb};

/// Runs a job once, then sends the notices that are waiting. Returns the job's exit code.
pub fn run_job(config: &Config, name: &str, launcher: &Launcher) -> Result<u8> {
    config.operations.missing_secrets().iter().for_each(|warning| tracing::warn!("{warning}"));
    let job = Job::named(name, config, launcher.check).inspect_err(|error| {
        // Under cron nothing else would say that billing has stopped.
        if !config.operations.receivers.is_empty() {
            dispatch::report_broken(config, &error.to_string(), launcher.now());
        }
    });
    let exit_code = job.and_then(|job| {
        let _only_job = state::lock(&config.state_dir, "job.lock")?;
        let attempt = Attempt { launcher, config, job: &job, time: launcher.now(), logs_results: false };
        let result = Stop::during(async |mut stop| Ok(attempt.run(&mut stop).await))?;
        let keep = || {
            let operations_db = OperationsDb::open(&config.state_dir)?;
            let mut record = operations_db.job(name)?.unwrap_or_default();
            record.covered_through = result.started;
            record.add(&result);
            record.notice(&job, config.zone).map(|notice| dispatch::raise(config, &notice)).transpose()?;
            operations_db.save_job(name, &record)
        };
        if !result.was_locked_out() {
            or_log(keep());
        }
        Ok(result.exit_code.map_or(1, |code| code as u8))
    });
    // The locks are free again, so a dead receiver holds up no bill.
    or_log(watch::raise_notices(config, launcher.now()));
    or_log(dispatch::collect(config));
    dispatch::deliver(config);
    let jobs = or_log(Job::load_all(config, launcher.check)).into_iter().flatten().filter_map(|(_, job)| job.ok());
    or_log(metrics::write_file(config, &Vec::from_iter(jobs), launcher.now()));
    exit_code
}
