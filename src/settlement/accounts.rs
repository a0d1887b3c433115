//! A run's rating: it corrects what late records change of the past, and takes each selected account on from there.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::gather::WorkingSet;
use super::plan::{Runs, Snapshots};
use super::rework::Rework;
use super::round_off::{RoundOffs, round_off_in};
use super::run::Runner;
use super::selection::{Selected, Selection};
use crate::Result;
use crate::base::calendar::{Period, Timestamp};
use crate::billing::accounts::{
    Account, Bills, Change, Compared, RatedAccount, Rater, ReplayedAccount, by_account, changes_between, merge_changes,
};
use crate::billing::ledger::{History, suspensions};
use crate::billing::prices::CatalogId;
use crate::billing::rating::{EndedLife, Remarks, RoundOffBalance};
use crate::billing::usage::{Resource, take_while_sorted};

/// What rating gave.
#[derive(Default)]
pub struct Accounts<'r> {
    /// The selected accounts, in order.
    pub rated: Vec<RatedAccount<'r>>,
    /// For each of those, what it was rated from.
    pub starts: Vec<Start>,
    /// Of every account, in order of resource.
    pub changes: Vec<Change<'r>>,
    /// What correcting the past noticed.
    pub remarks: Remarks<'r>,
    /// Those that are new or changed.
    pub order_catalogs: Vec<(Timestamp, CatalogId)>,
}

/// What the state had for an account, with its replays done.
pub struct Start {
    pub selected: Box<Selected>,
    pub history: History,
    /// Those that its replays ended.
    pub ended_lives: Vec<EndedLife>,
}

impl<'r> Accounts<'r> {
    pub fn of(&self, account: &str) -> Option<&RatedAccount<'r>> {
        RatedAccount::among(&self.rated, account)
    }

    /// They are made of many small parts, so every thread helps.
    pub fn free(self) {
        self.rated.into_par_iter().zip(self.starts).for_each(drop);
    }

    /// An account with a ledger has posted its due hours itself.
    pub fn with_ledger(&self, account: &str) -> Option<&RatedAccount<'r>> {
        self.of(account).filter(|rated| rated.has_ledger)
    }
}

impl Runner<'_> {
    /// It also gives both snapshots their suspensions.
    pub(super) fn rate_accounts<'r>(
        &self,
        selection: Selection,
        working_set: &'r WorkingSet,
        round_offs: &RoundOffs,
        runs: Runs,
        snapshots: &mut Snapshots,
    ) -> Result<Accounts<'r>> {
        let Selection { accounts: selected, mut histories } = selection;
        snapshots.before.suspensions = suspensions(&histories);
        let (mut accounts, starts) = self.open_accounts(selected, working_set, &mut histories, runs, snapshots)?;
        snapshots.after.suspensions = suspensions(&histories);
        let mut out = Accounts { starts, ..Accounts::default() };

        let first_time = accounts.iter().map(|account| account.from).min().unwrap_or(Period::FOREVER);
        let stored_catalogs = self.store.order_catalogs(runs.last.id, first_time)?;
        let played_back = self.play_back(&accounts, &out.starts, &stored_catalogs, runs, snapshots)?;
        correct_scopes(&mut accounts, &mut out, working_set, runs, snapshots)?;
        if let Some(balances) = round_offs {
            let mut changes = out.changes.as_slice();
            for account in &mut accounts {
                let of_account = take_changes_of(&mut changes, &account.id);
                let before = RatedAccount::among(&played_back, &account.id).into_iter().flat_map(RatedAccount::spans);
                let amount = balances.get(&account.id).copied().unwrap_or_default()
                    + round_off_in(of_account.iter().flat_map(|change| &change.after), &snapshots.after)
                    - round_off_in(
                        of_account.iter().flat_map(|change| &change.before).chain(before),
                        &snapshots.before,
                    );
                account.round_off = Some(RoundOffBalance { amount, due: runs.due() });
            }
        }

        let today = snapshots.after.prices.current();
        let repriced = self.repriced();
        let catalog_of =
            |(&time, &catalog): (&Timestamp, &CatalogId)| (time, if repriced.contains(time) { today } else { catalog });
        let mut catalogs = BTreeMap::from_iter(stored_catalogs.iter().map(catalog_of));
        let mut rater = Rater::new(&snapshots.after, &catalogs, runs.run.watermarks());
        if !self.is_preview {
            rater.run.last = Some(self.watermarks_of(runs.last));
            rater.keeps_checkpoints = true;
        }
        out.rated = rater.rate_and(accounts, RatedAccount::pack_rating_state)?;

        let staged = out.rated.iter().filter(|rated| !rated.history.stages.is_empty());
        histories.extend(staged.map(|rated| (rated.id.clone(), rated.history.clone())));
        snapshots.after.suspensions = suspensions(&histories);
        catalogs.extend(out.rated.iter().flat_map(|rated| rated.ledger.order_catalogs.iter().copied()));
        out.order_catalogs =
            catalogs.into_iter().filter(|(time, catalog)| stored_catalogs.get(time) != Some(catalog)).collect();
        add_restarted_changes(&played_back, &mut out, working_set, runs, snapshots)?;
        Ok(out)
    }

    /// Gives each selected account its resources and today's terms. `histories` learns of revived resources.
    fn open_accounts<'r>(
        &self,
        selected: BTreeMap<String, Box<Selected>>,
        working_set: &'r WorkingSet,
        histories: &mut BTreeMap<String, History>,
        runs: Runs,
        snapshots: &Snapshots,
    ) -> Result<(Vec<Account<'r>>, Vec<Start>)> {
        let mut accounts = Vec::with_capacity(selected.len());
        let mut starts = Vec::with_capacity(selected.len());
        if selected.is_empty() {
            return Ok((accounts, starts));
        }
        let mut at_hand =
            by_account(&working_set.batches, |account| selected.contains_key(account)).into_iter().peekable();
        for (id, mut selected) in selected {
            let resources = at_hand.next_if(|resources| resources[0].account() == id).unwrap_or_default();
            let stored_history = histories.get(&id).cloned().unwrap_or_default();
            let mut history = self.with_todays_terms(&id, stored_history.clone(), &selected, runs)?;
            if !history.released.is_empty() {
                history.revive(&resources, &snapshots.after);
                histories.insert(id.clone(), history.clone());
            }
            let mut account = Account { id, resources, has_rules: selected.has_rules, history, ..Account::default() };
            if let Rework::Restart { from } = selected.rework {
                account.from = from;
                account.start = selected.past.remove(&from).unwrap_or_default();
                account.start.ledger.standing = selected.latest.ledger.standing.clone();
            } else {
                account.from = runs.last.watermarks().through;
                account.start = std::mem::take(&mut selected.latest);
                if selected.is_still_packed {
                    account.packed_rating = Some(selected.stored.rating.clone());
                }
            }
            if account.history.terms.is_watched() && account.has_subscriptions() {
                account.paid_orders = self.store.paid_orders(&account.id, account.from, runs.last.id)?;
            }
            accounts.push(account);
            starts.push(Start { selected, history: stored_history, ended_lives: Vec::new() });
        }
        Ok((accounts, starts))
    }

    /// New terms hold from the last run on, so that what was invoiced stays so.
    fn with_todays_terms(&self, id: &str, mut history: History, selected: &Selected, runs: Runs) -> Result<History> {
        let Runs { last, run } = runs;
        let terms = self.config.accounts.terms(id);
        let has_past = self.watermarks_of(last).books_clock > 0
            && (selected.kept.is_some()
                || (terms.is_funded() && (last.lacks_journal() || self.store.has_entries(id)?)));
        history.terms.set(if has_past { (last.clock + 1).min(run.clock) } else { 0 }, terms);
        Ok(history)
    }

    /// The restarted accounts, as the last run left them.
    fn play_back<'r>(
        &self,
        accounts: &[Account<'r>],
        starts: &[Start],
        order_catalogs: &BTreeMap<Timestamp, CatalogId>,
        runs: Runs,
        snapshots: &Snapshots,
    ) -> Result<Vec<RatedAccount<'r>>> {
        let restarted =
            accounts.iter().zip(starts).filter(|(_, start)| matches!(start.selected.rework, Rework::Restart { .. }));
        let as_it_was = |(account, start): (&Account<'r>, &Start)| Account {
            id: account.id.clone(),
            resources: account.resources.clone(),
            has_rules: account.has_rules,
            start: account.start.clone(),
            from: account.from,
            history: start.history.clone(),
            paid_orders: account.paid_orders.clone(),
            packed_rating: None,
            round_off: None,
        };
        Rater::new(&snapshots.before, order_catalogs, runs.last.watermarks()).rate(restarted.map(as_it_was).collect())
    }
}

/// Finds what changes in the accounts that are not restarted, and brings their checkpoints up to date with it.
fn correct_scopes<'r>(
    accounts: &mut [Account<'r>],
    out: &mut Accounts<'r>,
    working_set: &'r WorkingSet,
    runs: Runs,
    snapshots: &Snapshots,
) -> Result<()> {
    let Snapshots { before, after } = snapshots;
    let through = runs.last.watermarks().through;
    if !working_set.affected.hull().is_empty() {
        let compared = |resource: Resource| {
            let hours = working_set.affected.of(resource.key()).within(Period::new(0, through));
            if hours.is_empty() {
                return Compared::NOTHING;
            }
            let place = accounts.binary_search_by(|account| account.id.as_str().cmp(resource.account()));
            match place.map(|place| &*out.starts[place].selected) {
                Ok(Selected { rework: Rework::Restart { .. }, .. }) => Compared::NOTHING,
                Ok(Selected { rework: Rework::Scopes { flat_resources, .. }, has_rules: true, .. }) => {
                    Compared { hours, has_running_time: flat_resources.contains(resource.id()) }
                }
                Ok(Selected { rework: Rework::Scopes { .. } | Rework::None, .. }) | Err(_) => Compared::all_of(hours),
            }
        };
        let [before, after] = [before, after].map(|snapshot| Bills { snapshot, rated: &[] });
        out.changes = changes_between(before, after, &working_set.batches, compared, &mut out.remarks)?;
    }

    let correct = |(account, start): (&mut Account<'r>, &mut Start)| {
        let mut changes = Vec::new();
        let mut remarks = Remarks::default();
        let Selected { rework, past, .. } = &mut *start.selected;
        let mut replayed = ReplayedAccount {
            resources: &account.resources,
            past,
            latest: &mut account.start,
            through,
            ended_lives: &mut start.ended_lives,
        };
        for replay in rework.replays() {
            changes.append(&mut replayed.replay(replay, before, after, &mut remarks)?);
        }
        let first = out.changes.partition_point(|change| *change.resource.account() < *account.id);
        let flat = take_changes_of(&mut &out.changes[first..], &account.id);
        replayed.charge_cash(flat.iter().chain(&changes), &account.history.terms, after);
        Ok((changes, remarks))
    };
    let has_scopes = |(_, start): &(&mut Account, &mut Start)| matches!(start.selected.rework, Rework::Scopes { .. });
    let replayed =
        accounts.par_iter_mut().zip(&mut out.starts).filter(has_scopes).map(correct).collect::<Result<Vec<_>>>()?;
    for (mut changes, remarks) in replayed {
        out.changes.append(&mut changes);
        out.remarks.absorb(remarks);
    }
    merge_changes(&mut out.changes);
    Ok(())
}

/// Compares the restarted accounts, which have now been rated again, with what they were.
fn add_restarted_changes<'r>(
    played_back: &[RatedAccount<'r>],
    out: &mut Accounts<'r>,
    working_set: &'r WorkingSet,
    runs: Runs,
    snapshots: &Snapshots,
) -> Result<()> {
    if played_back.is_empty() {
        return Ok(());
    }
    let through = runs.last.watermarks().through;
    let compared = |resource: Resource| match RatedAccount::among(played_back, resource.account()) {
        Some(account) => Compared::all_of(Period::new(account.from, through)),
        None => Compared::NOTHING,
    };
    let before = Bills { snapshot: &snapshots.before, rated: played_back };
    let after = Bills { snapshot: &snapshots.after, rated: &out.rated };
    let mut changes = changes_between(before, after, &working_set.batches, compared, &mut out.remarks)?;
    out.changes.append(&mut changes);
    merge_changes(&mut out.changes);
    // Overlaps that earlier runs counted are no news.
    for old in played_back {
        if let Ok(place) = out.rated.binary_search_by(|rated| rated.id.cmp(&old.id)) {
            let overlaps = &mut out.rated[place].remarks.overlaps;
            *overlaps = overlaps.saturating_sub(old.remarks.overlaps);
        }
    }
    Ok(())
}

/// Splits off the changes up to those of `account`, and returns those.
fn take_changes_of<'c, 'r>(changes: &mut &'c [Change<'r>], account: &str) -> &'c [Change<'r>] {
    take_while_sorted(changes, |change| change.resource.account() < account);
    take_while_sorted(changes, |change| change.resource.account() == account)
}
