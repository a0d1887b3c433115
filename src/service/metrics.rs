//! Prometheus's text format, and the health check.

use std::fmt::Display;

use super::watch;
use crate::Result;
use crate::base::calendar::Timestamp;
use crate::config::{Config, Job};
use crate::storage::durable;
use crate::storage::state::{JobRecord, OperationsDb, Store};

#[derive(Default)]
struct Page {
    text: String,
}

impl Page {
    /// `samples` are labels, with their braces, and values.
    fn family(&mut self, name: &str, help: &str, samples: impl IntoIterator<Item = (String, impl Display)>) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        self.text += &format!("# HELP hourbill_{name} {help}\n# TYPE hourbill_{name} {kind}\n");
        self.text.extend(samples.into_iter().map(|(labels, value)| format!("hourbill_{name}{labels} {value}\n")));
    }

    fn single(&mut self, name: &str, help: &str, value: Option<i64>) {
        self.family(name, help, value.map(|value| (String::new(), value)));
    }

    fn add_state(&mut self, config: &Config, now: Timestamp) -> Result<()> {
        let store = Store::read(config)?;
        let through = store.last_run()?.settled_through;
        let lag = through.map(|time| watch::lag_seconds(config, time, now));
        let [rows, rejected, lines] = store.lifetime_counts()?;
        let (outstanding, _) = store.outstanding_rejects(0)?;
        for (name, help, value) in [
            ("settled_through_timestamp_seconds", "The end of the last settled hour.", through),
            ("lag_seconds", "How long the first unsettled hour has been due.", lag),
            ("last_usage_timestamp_seconds", "When new usage was last taken in.", store.last_arrival()?),
            ("rows_total", "Usage rows read.", Some(rows)),
            ("rejected_rows_total", "Usage rows rejected.", Some(rejected)),
            ("outstanding_rejects", "Rejected rows not yet put right or dismissed.", Some(outstanding as i64)),
            ("lines_total", "Flow lines published.", Some(lines)),
        ] {
            self.single(name, help, value);
        }
        Ok(())
    }
}

fn label(name: &str, value: &str) -> String {
    format!("{{{name}=\"{}\"}}", value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"))
}

pub fn render(config: &Config, jobs: &[Job], now: Timestamp) -> Result<String> {
    let mut page = Page::default();
    let operations_db = OperationsDb::read(&config.state_dir)?;
    let is_readable = page.add_state(config, now).is_ok();
    page.single("state_readable", "1 unless the state is damaged or out of reach.", Some(is_readable.into()));

    // Prometheus keeps the label `job` for itself.
    let records =
        jobs.iter().map(|job| Ok((label("name", &job.name), operations_db.job(&job.name)?.unwrap_or_default())));
    let records = records.collect::<Result<Vec<_>>>()?;
    let mut per_job = |name: &str, help: &str, value: fn(&JobRecord) -> Option<String>| {
        page.family(name, help, records.iter().filter_map(|(label, record)| Some((label.clone(), value(record)?))));
    };
    per_job("job_runs_total", "Attempts at the job.", |record| Some(record.runs.to_string()));
    per_job("job_failures_total", "Attempts that failed.", |record| Some(record.failures.to_string()));
    per_job("job_last_success_timestamp_seconds", "When its last good run started.", |record| {
        record.last_success.map(|time| time.to_string())
    });
    per_job("job_duration_seconds", "How long its last attempt took.", |record| {
        record.last.as_ref().map(|last| format!("{}.{:03}", last.milliseconds / 1000, last.milliseconds % 1000))
    });

    let names = config.operations.receivers.iter().map(|receiver| &receiver.name);
    let waiting = names.map(|name| Ok((label("receiver", name), operations_db.count_waiting(name)?)));
    page.family("notices_waiting", "Notices not yet delivered.", waiting.collect::<Result<Vec<_>>>()?);
    Ok(page.text)
}

pub fn write_file(config: &Config, jobs: &[Job], now: Timestamp) -> Result<()> {
    let Some(path) = &config.operations.metrics_file else { return Ok(()) };
    durable::replace(path, render(config, jobs, now)?.as_bytes())
}

/// Why billing cannot be called healthy.
pub fn ailments(config: &Config, jobs: &[Job], now: Timestamp) -> Result<Vec<String>> {
    let mut ailments = Vec::from_iter(watch::behind(config, &Store::read(config)?, now)?.map(|notice| notice.message));
    let operations_db = OperationsDb::read(&config.state_dir)?;
    for job in jobs {
        if operations_db.job(&job.name)?.and_then(|record| record.last).is_some_and(|last| last.is_failure()) {
            ailments.push(format!("The job `{}` failed.", job.name));
        }
    }
    Ok(ailments)
}
