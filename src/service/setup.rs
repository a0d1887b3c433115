//! The config and the jobs that are in force, and what becomes of changes to their files.

use std::sync::{Arc, Mutex, PoisonError};

use crate::config::{CommandCheck, Config, Job};
use crate::storage::state::Store;
use crate::{Error, Result};

#[derive(Clone)]
pub struct Setup {
    pub config: Config,
    pub jobs: Vec<Job>,
    /// What is wrong with the files. The last good version of each stays in force.
    pub faults: Vec<String>,
}

impl Setup {
    /// A broken job is left out, so that it cannot keep the others from running after a restart.
    pub fn new(config: Config, check: CommandCheck) -> Result<Self> {
        suits_the_state(&config)?;
        let setup = Self { config, jobs: Vec::new(), faults: Vec::new() }.reloaded(check);
        if setup.jobs.is_empty() {
            let no_jobs = || format!("there are no jobs in {}", setup.config.jobs_dir.display());
            return Err(Error::Config(setup.faults.first().cloned().unwrap_or_else(no_jobs)));
        }
        Ok(setup)
    }

    pub fn reloaded(&self, check: CommandCheck) -> Self {
        let mut faults = Vec::new();
        let config = self.reload_config().unwrap_or_else(|error| {
            faults.push(error.to_string());
            self.config.clone()
        });
        let jobs = self.reload_jobs(&config, check, &mut faults).unwrap_or_else(|error| {
            faults.push(error.to_string());
            self.jobs.clone()
        });
        Self { config, jobs, faults }
    }

    fn reload_jobs(&self, config: &Config, check: CommandCheck, faults: &mut Vec<String>) -> Result<Vec<Job>> {
        let mut jobs = Vec::new();
        for (name, loaded) in Job::load_all(config, check)? {
            match loaded {
                Ok(job) => jobs.push(job),
                Err(error) => {
                    faults.push(error.to_string());
                    let last_good = self.jobs.iter().find(|job| job.name == name);
                    jobs.extend(last_good.cloned());
                }
            }
        }
        Ok(jobs)
    }

    fn reload_config(&self) -> Result<Config> {
        let path = &self.config.path;
        if std::fs::read(path).is_ok_and(|bytes| bytes == self.config.text.as_bytes()) {
            return Ok(self.config.clone());
        }
        let mut config = Config::load(path)?;
        if let Some(shard) = self.config.shard {
            config = config.for_shard(shard);
        }
        if config.state_dir != self.config.state_dir {
            return Err(Error::Config(format!("{}: a change of `state` needs a restart", path.display())));
        }
        suits_the_state(&config)?;
        Ok(config)
    }

    pub fn is_same(&self, other: &Self) -> bool {
        self.config.fingerprint == other.config.fingerprint && self.jobs == other.jobs && self.faults == other.faults
    }
}

/// A damaged state is no fault of the config's, and the jobs will report it.
fn suits_the_state(config: &Config) -> Result<()> {
    match Store::read(config) {
        Err(error @ Error::Config(_)) => Err(error),
        _ => Ok(()),
    }
}

#[derive(Clone)]
pub struct SharedSetup(Arc<Mutex<Arc<Setup>>>);

impl SharedSetup {
    pub fn new(setup: Setup) -> Self {
        Self(Arc::new(Mutex::new(Arc::new(setup))))
    }

    pub fn get(&self) -> Arc<Setup> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn set(&self, setup: Setup) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Arc::new(setup);
    }
}
