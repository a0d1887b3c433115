//! What a job's ending means, and the notice that it raises.

use serde_json::json;

use crate::base::calendar::Zone;
use crate::base::notice::{Notice, NoticeKind};
use crate::config::Job;
use crate::storage::state::{JobRecord, JobResult};

impl JobResult {
    pub(super) fn is_failure(&self) -> bool {
        !matches!(self.exit_code, Some(0 | 3 | 4))
    }

    /// Another run held the state, so the job has yet to run.
    pub(super) fn was_locked_out(&self) -> bool {
        self.exit_code == Some(4)
    }
}

impl JobRecord {
    pub(super) fn add(&mut self, result: &JobResult) {
        self.runs += 1;
        if result.is_failure() {
            self.failures += 1;
        } else {
            self.last_success = Some(result.started);
        }
        self.last = Some(result.clone());
    }

    /// The notice of the last result, once no retry is left. A job that goes on failing gives one notice a day.
    pub(super) fn notice(&self, job: &Job, zone: Zone) -> Option<Notice> {
        let result = self.last.as_ref()?;
        let name = &job.name;
        let day = zone.local(result.started).date();
        // These two raise their own notice of what they reject.
        let reports_itself = matches!(job.command(), "settle" | "backfill");
        let (kind, what, occasion) = if result.is_failure() {
            (NoticeKind::JobFailed, "failed", format!("{:?}", self.last_success))
        } else if result.exit_code == Some(3) && !reports_itself {
            (NoticeKind::DifferencesFound, "found differences", String::new())
        } else {
            return None;
        };
        Some(Notice::new(
            kind,
            &format!("{name} {day} {occasion}"),
            zone.format(result.started),
            format!("The job `{name}` {what}.\n{}", result.message).trim_end().to_owned(),
            json!({"job": name, "exit_code": result.exit_code}),
        ))
    }
}
