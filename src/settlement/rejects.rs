//! What a run does about what it cannot bill, and its notices.

use super::Summary;
use super::intake::Arrivals;
use super::notices::stage_notices;
use super::run::Runner;
use crate::base::calendar::{Month, Timestamp};
use crate::base::notice::{Notice, NoticeKind};
use crate::base::text::counted;
use crate::billing::usage::Amendments;
use crate::ingest::{Reject, RejectKind};
use crate::storage::bills::{FileKind, Published, StagingArea, Tally, write_rejects};
use crate::storage::state::{Run, Wanted};
use crate::{Error, Result};

impl Runner<'_> {
    pub fn refuse_rejects(&self, summary: &Summary) -> Result<()> {
        let reason = match (self.options.strict, self.is_replacing()) {
            _ if summary.counts.rejected == 0 => return Ok(()),
            (true, _) => "--strict allows none",
            (_, true) => "--replace needs the whole truth",
            _ => return Ok(()),
        };
        let shown: String = summary.rejects.iter().take(10).map(|reject| format!("\n  {reject}")).collect();
        let is_waiting = self.is_replacing() && summary.rejects.iter().any(|reject| reject.kind == RejectKind::Waiting);
        let hint = if is_waiting {
            "\nThe files hide all earlier records, so they must also say what is running at the window's start"
        } else {
            ""
        };
        Err(Error::Refused(format!(
            "{} rejected, and {reason}; nothing was published or kept{shown}{hint}",
            counted(summary.counts.rejected, "row")
        )))
    }

    /// Reports the new findings, and closes earlier ones that have been put right.
    pub(super) fn note_findings(
        &self,
        found: Vec<Reject>,
        affected: &Wanted,
        through: Timestamp,
        amendments: &Amendments,
        arrivals: &mut Arrivals,
        summary: &mut Summary,
    ) -> Result<()> {
        let replacement = amendments.replacements.len().checked_sub(1).filter(|_| self.is_replacing());
        let is_replaced = |(key, time): &(String, Timestamp)| {
            replacement.is_some_and(|index| {
                amendments.replacements[index].window.contains(*time)
                    && amendments.replaced.get(key).is_some_and(|ids| ids.contains(&index))
            })
        };
        let is_old_and_replaced = |reject: &Reject| {
            reject.file_id < arrivals.first_file && reject.subject.as_deref().is_some_and(is_replaced)
        };
        let found: Vec<Reject> = found.into_iter().filter(|reject| !is_old_and_replaced(reject)).collect();
        for kind in [RejectKind::Waiting].into_iter().chain(replacement.map(|_| RejectKind::Conflict)) {
            for stored in self.store.outstanding_of_kind(kind)? {
                // A waiting `change` that was looked at again is reopened below if it still waits.
                let was_judged = |(key, time): &(String, Timestamp)| {
                    kind == RejectKind::Waiting && (*time >= through || affected.of(key).contains(*time))
                };
                if stored.reject.subject.as_deref().is_some_and(|subject| was_judged(subject) || is_replaced(subject)) {
                    arrivals.rejects.resolved.push(stored.id);
                }
            }
        }
        let known = arrivals.rejects.new.len();
        arrivals.rejects.add(self.store, found, false)?;
        summary.counts.rejected += (arrivals.rejects.new.len() - known) as u64;
        summary.show_rejects(arrivals.rejects.new[known..].iter().map(|(_, reject)| reject));
        // Looking at history again can turn up an old conflict, which is no fault of a replacement's files.
        let is_own_fault = arrivals.rejects.new.iter().any(|(_, reject)| reject.file_id >= arrivals.first_file);
        if self.options.strict || is_own_fault { self.refuse_rejects(summary) } else { Ok(()) }
    }

    /// Stages the run's rejects and notices among `files`, and returns the notices.
    pub(super) fn stage_reports(
        &self,
        stage: &StagingArea,
        run: &Run,
        arrivals: &Arrivals,
        mut notices: Vec<Notice>,
        files: &mut Vec<Published>,
        summary: &mut Summary,
    ) -> Result<Vec<Notice>> {
        let name = format!("{}/run{:06}", Month::of(run.clock, self.config.zone), run.id);
        if let Some((_, first)) = arrivals.rejects.new.first() {
            let file = stage_rejects(
                stage,
                format!("rejects/{name}.csv"),
                arrivals.rejects.new.iter().map(|(_, reject)| reject),
            )?;
            summary.rejects_file = Some(self.config.bills_dir.join(&file.path).display().to_string());
            notices.push(notice_of(&file, first, &summary.now));
            files.push(file);
        }
        for (file, warning) in &arrivals.warnings {
            // Every hour's file may have the same flaw, and once a day is enough to say so.
            let (occasion, details) =
                (format!("{} {warning}", self.config.zone.date(run.clock)), serde_json::json!({"file": &**file}));
            let notice = Notice::new(
                NoticeKind::UsageWarning,
                &occasion,
                summary.now.clone(),
                format!("{file}: {warning}"),
                details,
            );
            if notices.iter().all(|other| other.id != notice.id) && !self.store.has_notice(&notice.id)? {
                notices.push(notice);
            }
        }
        if !notices.is_empty() {
            files.push(stage_notices(stage, format!("notices/{name}.jsonl"), &notices)?);
        }
        Ok(notices)
    }
}

pub fn stage_rejects<'a>(
    stage: &StagingArea,
    path: String,
    rejects: impl ExactSizeIterator<Item = &'a Reject>,
) -> Result<Published> {
    let tally = Tally { lines: rejects.len() as u64, ..Tally::default() };
    let text = write_rejects(rejects).map_err(|error| Error::Refused(format!("cannot write the rejects: {error}")))?;
    stage.write(path, FileKind::Rejects, |output| Ok((output.write(&text), tally).1))
}

/// The notice of a run's new rejects, which `file` holds.
fn notice_of(file: &Published, first: &Reject, time: &str) -> Notice {
    let message = format!("{} rejected, and not billed. The first: {first}", counted(file.tally.lines, "row"));
    let details = serde_json::json!({"rejected": file.tally.lines, "file": file.path});
    Notice::new(
        NoticeKind::RowsRejected,
        &format!("{} {}", file.path, file.checksum),
        time.to_owned(),
        message,
        details,
    )
}
