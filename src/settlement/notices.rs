//! Which of the accounts' notices a run raises.

use std::collections::HashSet;

use super::accounts::Accounts;
use super::plan::Runs;
use super::run::Runner;
use crate::Result;
use crate::base::calendar::DAY_SECONDS;
use crate::base::notice::{Notice, NoticeKind, PendingNotice};
use crate::storage::bills::{FileKind, Published, StagingArea, Tally};

impl Runner<'_> {
    /// Those that have not been raised, in order of time.
    pub(super) fn news_of(&self, accounts: &Accounts, runs: Runs) -> Result<Vec<Notice>> {
        let last = self.watermarks_of(runs.last);
        let run = runs.run.watermarks();
        let mut occasions = Vec::from_iter(accounts.rated.iter().flat_map(|rated| &rated.remarks.notices));
        occasions.sort_by_key(|occasion| occasion.time);
        let (mut news, mut ids) = (Vec::new(), HashSet::new());
        for &PendingNotice { time, ref notice, ref only_after } in occasions {
            // A warning is of no use once its time has passed, but a control plane must hear of every stage and charge.
            let is_stale =
                !notice.kind.is_stage() && notice.kind != NoticeKind::AutoRenewed && time < last.through - DAY_SECONDS;
            let is_called_for = only_after.as_ref().map_or(Ok(true), |id| self.store.has_notice(id))?;
            if is_stale || !is_called_for || !ids.insert(&notice.id) || self.store.has_notice(&notice.id)? {
                continue;
            }
            let (mut notice, is_past) = (notice.clone(), time <= last.books_clock);
            let is_before_journal = runs.last.lacks_journal() && is_past;
            let is_backfilled = self.backfill.is_some()
                && (last.books_clock == 0
                    || (!is_past && time < run.through)
                    || run.books_clock < run.clock - DAY_SECONDS);
            if is_before_journal || is_backfilled {
                notice.details.insert("historical".into(), true.into());
            } else if is_past && notice.kind.is_stage() {
                // It must not seem older than one that it overrides.
                notice.time = self.config.zone.format(run.books_clock.min(last.books_clock + 1));
            }
            news.push(notice);
        }
        Ok(news)
    }
}

pub fn stage_notices(stage: &StagingArea, path: String, notices: &[Notice]) -> Result<Published> {
    stage.write(path, FileKind::Notices, |output| {
        notices.iter().for_each(|notice| output.write(notice.line().as_bytes()));
        Ok(Tally { lines: notices.len() as u64, ..Tally::default() })
    })
}
