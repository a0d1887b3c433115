//! The files in `jobs/`.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::Config;
use super::yaml::{self, Checked, Node};
use crate::base::calendar::{DAY_SECONDS, Month, Schedule, Timestamp, Zone};
use crate::base::text::did_you_mean;
use crate::{Error, Result};

const PLACEHOLDERS: [&str; 4] = ["{this_month}", "{last_month}", "{yesterday}", "{today}"];

/// Says what is wrong with a job's command line. The command line's own parser does that.
pub type CommandCheck = fn(&[String]) -> Result<(), String>;

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Job {
    pub name: String,
    pub schedule: Schedule,
    /// A command and its options, with placeholders.
    pub words: Vec<String>,
    pub retries: u32,
    /// Before the first retry. It doubles for each one after.
    pub retry_delay_seconds: i64,
}

impl Job {
    /// Every job by name, or what is wrong with it. No folder means no jobs.
    pub fn load_all(config: &Config, check: CommandCheck) -> Result<Vec<(String, Result<Self>)>> {
        let unreadable = |error| Error::Config(format!("cannot read {}: {error}", config.jobs_dir.display()));
        let mut paths: Vec<PathBuf> = match config.jobs_dir.read_dir() {
            Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
            entries => {
                entries.and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect()).map_err(unreadable)?
            }
        };
        paths.sort();
        let mut jobs: Vec<(String, Result<Self>)> = Vec::new();
        for path in paths {
            let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
            let is_yaml = |end: &std::ffi::OsStr| end.eq_ignore_ascii_case("yaml") || end.eq_ignore_ascii_case("yml");
            if name.starts_with('.') || !path.extension().is_some_and(is_yaml) {
                continue;
            }
            match jobs.iter_mut().find(|(other, _)| *other == name) {
                Some((_, job)) => {
                    *job = Err(Error::Config(format!("{}: another file also names the job `{name}`", path.display())))
                }
                None => jobs.push((name.clone(), Self::load(&path, name, check))),
            }
        }
        Ok(jobs)
    }

    pub fn named(name: &str, config: &Config, check: CommandCheck) -> Result<Self> {
        let mut jobs = Self::load_all(config, check)?;
        let Some(index) = jobs.iter().position(|(own, _)| own == name) else {
            let hint = did_you_mean(name, jobs.iter().map(|(name, _)| name.as_str()));
            return Err(Error::Request(format!("there is no job `{name}` in {}{hint}", config.jobs_dir.display())));
        };
        jobs.swap_remove(index).1
    }

    fn load(path: &Path, name: String, check: CommandCheck) -> Result<Self> {
        yaml::load(path, |root, _| {
            let fields = root.fields(&["schedule", "run", "retries", "retry_delay"])?;
            let run = fields.required("run")?;
            let job = Self {
                name,
                schedule: fields.required("schedule")?.parsed()?,
                words: read_words(run)?,
                retries: fields.optional("retries", |node| node.whole_number(0..=20))?.unwrap_or(3),
                retry_delay_seconds: fields.optional("retry_delay", Node::duration_seconds)?.unwrap_or(10),
            };
            let sample = job.arguments(crate::base::calendar::BILLABLE.end - DAY_SECONDS, Zone::default());
            if let Some(word) = sample.iter().find(|word| word.contains('{') && word.contains('}')) {
                return Err(
                    run.fault(format!("`{word}` has an unknown placeholder; known are {}", PLACEHOLDERS.join(", ")))
                );
            }
            check(&sample).map(|()| job).map_err(|cause| run.fault(cause))
        })
    }

    /// The command line for a run that is for `time`.
    pub fn arguments(&self, time: Timestamp, zone: Zone) -> Vec<String> {
        let (month, today) = (Month::of(time, zone), zone.local(time).date());
        let values = [
            month.to_string(),
            month.previous().to_string(),
            today.pred_opt().unwrap_or(today).to_string(),
            today.to_string(),
        ];
        let fill = |word: &String| {
            PLACEHOLDERS.iter().zip(&values).fold(word.clone(), |word, (name, value)| word.replace(name, value))
        };
        self.words.iter().map(fill).collect()
    }

    pub fn command(&self) -> &str {
        self.words.first().map_or("", String::as_str)
    }
}

fn read_words(node: &Node) -> Checked<Vec<String>> {
    match node.list() {
        Ok(words) => words.iter().map(Node::name).collect(),
        Err(_) => shlex::split(node.text()?).ok_or_else(|| node.fault("a quote is never closed")),
    }
}
