//! The long-running server.
//!
//! The scheduler only wakes it, at times that are worked out afresh after every job. What is due
//! comes from the agenda, and one loop runs the jobs, so none overlap and none is lost to a missed tick.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;
use tokio_cron_scheduler::{Job as Alarm, JobScheduler};
use tracing::{info, warn};

use super::agenda::Agenda;
use super::background::BackgroundTasks;
use super::child::{Attempt, Stop};
use super::listener::Listener;
use super::setup::{Setup, SharedSetup};
use super::{Launcher, dispatch, or_log};
use crate::base::calendar::Timestamp;
use crate::config::Config;
use crate::storage::state;
use crate::{Error, Result};

const RELOAD_SECONDS: i64 = 2;
const LOCKED_OUT_SECONDS: i64 = 3;

struct Server<'a> {
    launcher: &'a Launcher,
    setup: SharedSetup,
    agenda: Agenda,
    listener: Option<Listener>,
}

/// Runs the jobs on their schedules until SIGTERM or Ctrl-C.
pub fn serve(config: Config, launcher: &Launcher) -> Result<()> {
    let setup = Setup::new(config, launcher.check)?;
    let _only_server = state::lock(&setup.config.state_dir, "serve.lock")?;
    Stop::during(async |mut stop| {
        let mut server =
            Server { launcher, setup: SharedSetup::new(setup.clone()), agenda: Agenda::default(), listener: None };
        server.listen()?;
        server.adopt(setup, &[]);
        let background = BackgroundTasks::start(server.setup.clone(), launcher.clone());
        let ended = server.run(&background, &mut stop).await;
        background.stop();
        info!("stopped");
        ended.map_err(|error| Error::Refused(format!("the scheduler failed: {error}")))
    })
}

impl Server<'_> {
    async fn run(
        &mut self,
        background: &BackgroundTasks,
        stop: &mut Stop,
    ) -> Result<(), tokio_cron_scheduler::JobSchedulerError> {
        let mut scheduler = JobScheduler::new().await?;
        let bell = Arc::new(Notify::new());
        let ring = || {
            let bell = bell.clone();
            move |_, _| bell.notify_one()
        };
        scheduler.add(Alarm::new_repeated(Duration::from_secs(RELOAD_SECONDS as u64), ring())?).await?;
        scheduler.start().await?;
        let mut alarm_at = None;
        while !stop.is_requested {
            self.reload();
            let setup = self.setup.get();
            let now = self.launcher.now();
            if self.run_next(&setup, now, stop).await {
                background.job_ended();
                continue;
            }
            // Only an alarm for the next moments is set, so a change of clock or job leaves none behind.
            let next = setup.jobs.iter().filter_map(|job| self.agenda.due_at(job, setup.config.zone)).min();
            if let Some(at) = next
                && at - now <= RELOAD_SECONDS
                && alarm_at != next
            {
                alarm_at = next;
                scheduler.add(Alarm::new_one_shot(Duration::from_secs((at - now).max(0) as u64), ring())?).await?;
            }
            tokio::select! {
                () = bell.notified() => {}
                () = stop.next_request() => {}
            }
        }
        scheduler.shutdown().await
    }

    /// Returns whether a job ran.
    async fn run_next(&mut self, setup: &Setup, now: Timestamp, stop: &mut Stop) -> bool {
        let config = &setup.config;
        let launcher = self.launcher;
        let Some((job, time)) = self.agenda.next(&setup.jobs, config.zone, now) else { return false };
        // If the lock fails for another reason, so will the job, and that gets reported.
        let lock = state::lock(&config.state_dir, "job.lock");
        if !matches!(lock, Err(Error::Locked(_))) {
            let result = Attempt { launcher, config, job, time, logs_results: true }.run(stop).await;
            drop(lock);
            // A job that was killed on the way out runs again after the next start.
            let was_killed_by_stop = stop.is_requested && result.exit_code.is_none();
            if !result.was_locked_out() && !was_killed_by_stop {
                self.agenda.record(config, job, time, &result, launcher.now());
                return true;
            }
        }
        self.agenda.postpone(job, time, launcher.now() + LOCKED_OUT_SECONDS);
        false
    }

    fn listen(&mut self) -> Result<()> {
        // The old listener must let go of its address first.
        self.listener = None;
        if let Some(address) = self.setup.get().config.operations.listen {
            self.listener = Some(Listener::start(address, self.setup.clone(), self.launcher.clone())?);
        }
        Ok(())
    }

    fn reload(&mut self) {
        let old = self.setup.get();
        let check = self.launcher.check;
        let new = old.reloaded(check);
        if new.is_same(&old) {
            return;
        }
        // Half of a file that is being saved can be valid, and bill at the wrong prices.
        std::thread::sleep(Duration::from_millis(300));
        if new.is_same(&old.reloaded(check)) {
            let has_moved = new.config.operations.listen != old.config.operations.listen;
            self.adopt(new, &old.faults);
            if has_moved {
                or_log(self.listen());
            }
        }
    }

    fn adopt(&mut self, setup: Setup, known_faults: &[String]) {
        let config = &setup.config;
        let now = self.launcher.now();
        for fault in setup.faults.iter().filter(|fault| !known_faults.contains(fault)) {
            dispatch::report_broken(config, fault, now);
        }
        for warning in config.operations.missing_secrets() {
            warn!("{warning}");
        }
        self.agenda.enter(config, &setup.jobs, now);
        info!(config = config.fingerprint, "config in force");
        for job in &setup.jobs {
            let next = self.agenda.due_at(job, config.zone).map(|at| config.zone.format(at.max(now)));
            info!(job = job.name, schedule = %job.schedule, next, "job in force");
        }
        self.setup.set(setup);
    }
}
