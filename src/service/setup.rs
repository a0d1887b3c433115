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
        match (setup.jobs.is_empty(), setup.faults.first()) {
            (true, Some(fault)) => Err(Error::Config(fault.clone())),
            (true, None) => Err(Error::Config(format!("there are no jobs in {}", setup.config.jobs_dir.display()))),
            (false, _) => Ok(setup),
        }
    }

    pub fn reloaded(&self, check: CommandCheck) -> Self {
        let mut faults = Vec::new();
        let mut report = |error: Error| faults.push(error.to_string());
        let config = self.changed_config().unwrap_or_else(|error| (report(error), None).1);
        let config = config.unwrap_or_else(|| self.config.clone());
        let jobs = match Job::load_all(&config, check) {
            Ok(jobs) => {
                let last_good = |name: &str| self.jobs.iter().find(|job| job.name == name).cloned();
                let in_force =
                    |(name, job): (String, Result<Job>)| job.map_err(&mut report).ok().or_else(|| last_good(&name));
                jobs.into_iter().filter_map(in_force).collect()
            }
            Err(error) => (report(error), self.jobs.clone()).1,
        };
        Self { config, jobs, faults }
    }

    fn changed_config(&self) -> Result<Option<Config>> {
        let path = &self.config.path;
        if std::fs::read(path).is_ok_and(|bytes| bytes == self.config.text.as_bytes()) {
            return Ok(None);
        }
        let config = Config::load(path)?;
        let config = self.config.shard.map(|shard| config.for_shard(shard)).unwrap_or(config);
        if config.state_dir != self.config.state_dir {
            return Err(Error::Config(format!("{}: a change of `state` needs a restart", path.display())));
        }
        suits_the_state(&config).map(|()| Some(config))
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
