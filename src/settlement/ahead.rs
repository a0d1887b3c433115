//! Balances need the due hours' amounts before any bill is written. Those hours are priced once, for both.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use rayon::prelude::*;

use super::flow::{Notes, spans_by_batch};
use super::selection::Selection;
use crate::Result;
use crate::base::calendar::{Month, Period, Timestamp};
use crate::billing::accounts::Priced;
use crate::billing::lines::{Span, spans_by_account};
use crate::billing::metering::{BillingSnapshot, SuspensionsByAccount};
use crate::billing::usage::{Batch, Resource};

/// The spans of the first month that is due, as the stages stood before the run. Accounts that are rated as a whole have none yet.
pub struct Ahead<'a> {
    pub month: Month,
    due: Period,
    window: Period,
    suspensions: Arc<SuspensionsByAccount>,
    left_out: HashSet<String>,
    batches: &'a [Batch],
    /// For each batch.
    spans: Vec<Vec<Span>>,
    notes: Notes<'a>,
}

impl<'a> Ahead<'a> {
    /// `None` if no account would use it. No record starts before `first_usage`.
    pub fn price(
        snapshot: &BillingSnapshot,
        batches: &'a [Batch],
        selection: &Selection,
        due: Period,
        first_usage: Timestamp,
    ) -> Result<Option<Self>> {
        let start = due.start.max(first_usage);
        if start >= due.end || selection.values().all(|chosen| chosen.is_whole) {
            return Ok(None);
        }
        let (month, mut notes) = (Month::of(start, snapshot.zone), Notes::default());
        let window = month.period(snapshot.zone).within(due);
        let left_out: HashSet<_> = selection.iter().filter(|(_, own)| own.is_whole).map(|(id, _)| id.clone()).collect();
        let window_of = |resource: &Resource| match !left_out.is_empty() && left_out.contains(resource.ids().0) {
            true => Period::NEVER,
            false => window,
        };
        let spans = spans_by_batch(snapshot, batches, window_of, &mut notes)?;
        Ok(Some(Self {
            month,
            due,
            window,
            suspensions: snapshot.suspensions.clone(),
            left_out,
            batches,
            spans,
            notes,
        }))
    }

    pub fn priced(&self) -> Priced<'_> {
        let lots =
            self.batches.par_iter().zip(&self.spans).flat_map_iter(|(batch, spans)| spans_by_account(spans, batch));
        let mut spans = HashMap::<_, Vec<_>>::default();
        for (account, own) in lots.collect::<Vec<_>>() {
            spans.entry(account).or_default().push(own);
        }
        Priced { hours: Period::new(self.due.start, self.window.end), suspensions: &self.suspensions, spans }
    }

    /// Each batch's spans as `snapshot` gives them. Only the accounts that were left out, stopped or restored are priced now.
    pub fn complete(mut self, snapshot: &BillingSnapshot, notes: &mut Notes<'a>) -> Result<Vec<Vec<Span>>> {
        notes.absorb(self.notes);
        let stopped = self.suspensions.keys().chain(snapshot.suspensions.keys());
        let changed = stopped.filter(|&account| self.suspensions.get(account) != snapshot.suspensions.get(account));
        let open: HashSet<_> = changed.chain(&self.left_out).map(String::as_str).collect();
        if open.is_empty() {
            return Ok(self.spans);
        }
        let window_of = |resource: &Resource| if open.contains(resource.ids().0) { self.window } else { Period::NEVER };
        // Stops change no finding, and an account that is rated as a whole notes its own.
        let added = spans_by_batch(snapshot, self.batches, window_of, &mut Notes::default())?;
        self.spans.par_iter_mut().zip(added).zip(self.batches).for_each(|((spans, added), batch)| {
            let kept = spans_by_account(spans, batch).filter(|(account, _)| !open.contains(account));
            let mut lots = Vec::from_iter(kept.chain(spans_by_account(&added, batch)));
            if !added.is_empty() || lots.iter().map(|(_, own)| own.len()).sum::<usize>() < spans.len() {
                lots.sort_by_key(|&(account, _)| account);
                *spans = Vec::from_iter(lots.into_iter().map(|(_, own)| own)).concat();
            }
        });
        Ok(self.spans)
    }
}
