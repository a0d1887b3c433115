//! Which job runs next, and what follows from how it ended.

use std::collections::HashMap;

use super::{dispatch, or_log};
use crate::base::calendar::{HOUR_SECONDS, Timestamp, Zone};
use crate::config::{Config, Job};
use crate::storage::state::{JobRecord, JobResult, OperationsDb};

/// A run that is owed whatever the schedule says.
#[derive(Clone, Copy)]
struct Owed {
    at: Timestamp,
    /// The time that its placeholders refer to.
    time: Timestamp,
    failures: u32,
}

/// The operations database has the last word, but jobs keep running when it cannot be written.
#[derive(Default)]
pub struct Agenda {
    records: HashMap<String, JobRecord>,
    owed: HashMap<String, Owed>,
}

impl Agenda {
    /// Learns of jobs. One never seen before has missed nothing, but every `settle` catches up at once.
    pub fn enter(&mut self, config: &Config, jobs: &[Job], now: Timestamp) {
        for job in jobs {
            if self.records.contains_key(&job.name) {
                continue;
            }
            self.records.insert(job.name.clone(), JobRecord { covered_through: now, ..JobRecord::default() });
            self.update(config, job, |record| record.covered_through = record.covered_through.min(now));
            if job.command() == "settle" {
                self.owed.insert(job.name.clone(), Owed { at: now, time: now, failures: 0 });
            }
        }
    }

    fn update(&mut self, config: &Config, job: &Job, change: impl FnOnce(&mut JobRecord)) -> &JobRecord {
        let record = self.records.entry(job.name.clone()).or_default();
        let Some(operations_db) = or_log(OperationsDb::open(&config.state_dir)) else {
            change(record);
            return record;
        };
        // `hourbill job` may have run it meanwhile.
        if let Some(stored) = or_log(operations_db.job(&job.name)).flatten()
            && stored.runs >= record.runs
        {
            *record = stored;
        }
        change(record);
        or_log(operations_db.save_job(&job.name, record));
        record
    }

    pub fn due_at(&self, job: &Job, zone: Zone) -> Option<Timestamp> {
        match self.owed.get(&job.name) {
            Some(owed) => Some(owed.at),
            None => job.schedule.next_after(self.records.get(&job.name)?.covered_through, zone),
        }
    }

    /// A job that is due, and the time that the run is for. However many times it missed, it runs once.
    pub fn next<'a>(&self, jobs: &'a [Job], zone: Zone, now: Timestamp) -> Option<(&'a Job, Timestamp)> {
        let due = jobs.iter().filter(|job| self.due_at(job, zone).is_some_and(|at| at <= now));
        // The others work on what `settle` publishes, so after downtime it goes first. Then the longest wait wins.
        let job = due.min_by_key(|job| {
            let is_catching_up = job.command() == "settle" && self.owed.contains_key(&job.name);
            (!is_catching_up, self.due_at(job, zone))
        })?;
        let time = match self.owed.get(&job.name) {
            Some(owed) => Some(owed.time),
            None => job.schedule.latest_between(self.records.get(&job.name)?.covered_through, now, zone),
        };
        Some((job, time.unwrap_or(now)))
    }

    /// Puts off a job that found the state in other hands, which is no failure.
    pub fn postpone(&mut self, job: &Job, time: Timestamp, at: Timestamp) {
        self.owed.entry(job.name.clone()).or_insert(Owed { at, time, failures: 0 }).at = at;
    }

    pub fn record(&mut self, config: &Config, job: &Job, time: Timestamp, result: &JobResult, now: Timestamp) {
        let failures = self.owed.remove(&job.name).map_or(0, |owed| owed.failures);
        let is_retried = result.is_failure() && failures < job.retries;
        let record = self.update(config, job, |record| {
            record.add(result);
            if !is_retried {
                record.covered_through = result.started;
            }
        });
        if is_retried {
            let pause_seconds = (job.retry_delay_seconds << failures).min(HOUR_SECONDS.max(job.retry_delay_seconds));
            tracing::warn!(job = job.name, retry_in_seconds = pause_seconds, "job failed");
            self.owed.insert(job.name.clone(), Owed { at: now + pause_seconds, time, failures: failures + 1 });
        } else if let Some(notice) = record.notice(job, config.zone) {
            or_log(dispatch::raise(config, &notice));
        }
    }
}
