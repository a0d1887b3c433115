//! Rating a run's chosen accounts, as they stood before it and as they stand after it.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::ahead::Ahead;
use super::gather::WorkingSet;
use super::run::Runner;
use super::selection::{Chosen, Selection};
use crate::Result;
use crate::base::calendar::{Period, Timestamp};
use crate::billing::accounts::{Account, History, Rated, Rater, by_account, overrides, suspensions};
use crate::billing::metering::BillingSnapshot;
use crate::billing::prices::CatalogId;
use crate::billing::usage::Resource;
use crate::storage::state::Run;

/// What rating the chosen accounts gave.
#[derive(Default)]
pub struct Accounts<'a> {
    /// In order.
    pub rated: Vec<Rated<'a>>,
    /// Those that are new or changed.
    pub order_catalogs: Vec<(Timestamp, CatalogId)>,
    pub ahead: Option<Ahead<'a>>,
}

impl<'a> Accounts<'a> {
    pub fn of(&self, account: &str) -> Option<&Rated<'a>> {
        self.rated.binary_search_by(|rated| rated.id.as_str().cmp(account)).ok().map(|index| &self.rated[index])
    }
}

impl Runner<'_> {
    /// Gives both views their spans and stops. Given `first_usage`, it keeps what it prices for the bills.
    pub(super) fn rate_accounts<'a>(
        &self,
        selection: &Selection,
        working_set: &'a WorkingSet,
        [(last, before), (run, after)]: [(&Run, &mut BillingSnapshot); 2],
        first_usage: Option<Timestamp>,
    ) -> Result<Accounts<'a>> {
        let (store, through) = (self.store, last.watermarks().through);
        let mut histories = store.histories(last.id)?;
        before.suspensions = suspensions(&histories);
        after.suspensions = before.suspensions.clone();
        if selection.is_empty() {
            return Ok(Accounts::default());
        }
        let is_any_rebuilt = selection.values().any(|chosen| chosen.is_rebuilt);
        let stored = store.order_catalogs(last.id, if is_any_rebuilt { 0 } else { through })?;
        let mut at_hand =
            by_account(&working_set.batches, |account| selection.contains_key(account)).into_iter().peekable();
        let (mut replayed, mut accounts) = (Vec::new(), Vec::with_capacity(selection.len()));
        for (id, chosen) in selection {
            let resources = at_hand.next_if(|own| own[0].ids().0 == id).unwrap_or_default();
            let history = histories.get(id).cloned().unwrap_or_default();
            if chosen.is_rebuilt && chosen.is_whole {
                replayed.push(store.past_account(id, resources.clone(), history.clone(), last.id)?);
            }
            accounts.push(self.account(id, chosen, resources, history, [last, run])?);
        }
        let is_any_late = !working_set.affected.hull().is_empty();
        accounts.par_iter_mut().filter(|account| is_any_late && account.from > 0).for_each(|account| {
            let window = |resource: &Resource<'a>| {
                let extent = resource.extent().widened(after.prices.longest_gap_seconds());
                let late = working_set.affected.of(resource.key()).within(extent).within(Period::new(0, through));
                (!late.is_empty()).then(|| (*resource, after.zone.hours_around(late)))
            };
            account.corrected = account.resources.iter().filter_map(window).collect();
        });
        before.overrides = overrides(&mut Rater::new(before, &stored, last.watermarks(), None).rate(replayed, before)?);

        let (today, repriced) = (after.prices.current(), self.repriced());
        let mut catalogs: BTreeMap<_, _> =
            stored.iter().map(|(&time, &own)| (time, if repriced.contains(time) { today } else { own })).collect();
        let since = Some(self.watermarks_of(last)).filter(|_| !self.is_preview);
        let price =
            |first_usage| Ahead::price(after, &working_set.batches, selection, run.due_since(last), first_usage);
        let ahead = first_usage.map_or(Ok(None), price)?;
        let priced = ahead.as_ref().map(Ahead::priced);
        let mut rater = Rater::new(after, &catalogs, run.watermarks(), since);
        rater.priced = priced.as_ref();
        let mut rated = rater.rate(accounts, before)?;
        let staged = rated.iter().filter(|rated| !rated.history.stages.is_empty());
        histories.extend(staged.map(|rated| (rated.id.clone(), rated.history.clone())));
        (after.overrides, after.suspensions) = (overrides(&mut rated), suspensions(&histories));
        catalogs.extend(rated.iter().flat_map(|rated| rated.order_catalogs.iter().copied()));
        let order_catalogs = catalogs.into_iter().filter(|(time, catalog)| stored.get(time) != Some(catalog)).collect();
        Ok(Accounts { rated, order_catalogs, ahead })
    }

    fn account<'a>(
        &self,
        id: &str,
        chosen: &Chosen,
        resources: Vec<Resource<'a>>,
        stored_history: History,
        [last, run]: [&Run; 2],
    ) -> Result<Account<'a>> {
        let (terms, mut history, start) =
            (self.config.accounts.terms(id), stored_history.clone(), chosen.checkpoint.clone());
        // New terms hold from the last run on, so that what was invoiced stays so.
        let has_past = self.watermarks_of(last).books_clock > 0
            && (chosen.kept.is_some()
                || (terms.is_funded() && (last.lacks_journal() || self.store.has_entries(id)?)));
        history.terms.set(if has_past { (last.clock + 1).min(run.clock) } else { 0 }, terms);
        let (start, from) = if chosen.is_rebuilt { (start.rewound(), 0) } else { (start, last.watermarks().through) };
        let paid_orders = match chosen.is_whole && history.terms.is_watched() {
            true => self.store.paid_orders(id, from, last.id)?,
            false => Default::default(),
        };
        let (id, is_whole, corrected) = (id.to_owned(), chosen.is_whole, Vec::new());
        Ok(Account { id, resources, is_whole, start, from, history, stored_history, paid_orders, corrected })
    }
}
