//! One job, now, for system cron.

use super::child::{Attempt, Stop};
use super::{Launcher, dispatch, metrics, or_log, watch};
use crate::Result;
use crate::config::{Config, Job};
use crate::storage::state::{self, JobResult, OperationsDb};

/// Runs a job once, then sends the notices that are waiting. Returns the job's exit code.
pub fn run_job(config: &Config, name: &str, launcher: &Launcher) -> Result<u8> {
    for warning in config.operations.missing_secrets() {
        tracing::warn!("{warning}");
    }
    let exit_code = load_job(config, name, launcher).and_then(|job| run_under_lock(config, &job, launcher));

    // The locks are free again, so a dead receiver holds up no bill.
    or_log(watch::raise_notices(config, launcher.now()));
    or_log(dispatch::collect(config));
    dispatch::deliver(config);
    let loaded = or_log(Job::load_all(config, launcher.check)).unwrap_or_default();
    let jobs = Vec::from_iter(loaded.into_iter().filter_map(|(_, job)| job.ok()));
    or_log(metrics::write_file(config, &jobs, launcher.now()));
    exit_code
}

fn load_job(config: &Config, name: &str, launcher: &Launcher) -> Result<Job> {
    let job = Job::named(name, config, launcher.check);
    // Under cron nothing else would say that billing has stopped.
    if let Err(error) = &job
        && !config.operations.receivers.is_empty()
    {
        dispatch::report_broken(config, &error.to_string(), launcher.now());
    }
    job
}

fn run_under_lock(config: &Config, job: &Job, launcher: &Launcher) -> Result<u8> {
    let _only_job = state::lock(&config.state_dir, "job.lock")?;
    let attempt = Attempt { launcher, config, job, time: launcher.now(), logs_results: false };
    let result = Stop::during(async |mut stop| Ok(attempt.run(&mut stop).await))?;
    if !result.was_locked_out() {
        or_log(record_result(config, job, &result));
    }
    Ok(result.exit_code.map_or(1, |code| code as u8))
}

fn record_result(config: &Config, job: &Job, result: &JobResult) -> Result<()> {
    let operations_db = OperationsDb::open(&config.state_dir)?;
    let mut record = operations_db.job(&job.name)?.unwrap_or_default();
    record.covered_through = result.started;
    record.add(result);
    if let Some(notice) = record.notice(job, config.zone) {
        dispatch::raise(config, &notice)?;
    }
    operations_db.save_job(&job.name, &record)
}
