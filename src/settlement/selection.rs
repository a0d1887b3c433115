//! Which of a run's accounts need more than their resources' lines, and from where each is rated.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;

use super::gather::{Gatherer, WorkingSet};
use crate::Result;
use crate::base::calendar::{Period, Timestamp};
use crate::billing::accounts::{Checkpoint, by_account, may_pay_settled_hours, needs_account};
use crate::billing::prices::{CatalogId, special_products};
use crate::billing::usage::{Batch, Kind, Record, account_of, group, ids_of};
use crate::config::Config;
use crate::storage::state::{Family, Kept, Run, Wanted};

#[derive(Default)]
pub struct Chosen {
    pub is_whole: bool,
    /// Its past may have changed, and all its records are at hand. Any other goes on from its checkpoint.
    pub is_rebuilt: bool,
    pub checkpoint: Checkpoint,
    /// `None` if it has had no checkpoint.
    pub kept: Option<Kept>,
}

/// By account.
pub type Selection = BTreeMap<String, Chosen>;

fn accounts_with(batches: &[Batch], is_wanted: impl Fn(&str, &Record) -> bool + Sync) -> BTreeSet<String> {
    let of_batch = |batch: &Batch| {
        let wanted = batch.records.iter().filter(|record| is_wanted(batch.text(record.key), record));
        let mut accounts = Vec::from_iter(wanted.map(|record| account_of(batch.text(record.key))));
        accounts.dedup();
        Vec::from_iter(accounts.into_iter().map(str::to_owned))
    };
    batches.par_iter().flat_map_iter(of_batch).collect()
}

impl Gatherer<'_> {
    /// Adds to what was gathered all that the chosen accounts need. `last_catalog` is that of the `last` run.
    pub fn select_accounts(
        &self,
        working_set: &mut WorkingSet,
        config: &Config,
        (last, last_catalog): (&Run, Option<CatalogId>),
        now: Timestamp,
    ) -> Result<Selection> {
        let mut selection = self.choose(working_set, config, last, now)?;
        for account in self.users_of_new_rules(last_catalog)? {
            let chosen = selection.entry(account).or_default();
            (chosen.is_whole, chosen.is_rebuilt) = (true, true);
        }
        for (account, checkpoint) in self.store.checkpoints(selection.keys().filter(|_| last.id > 0))? {
            selection.entry(account).or_default().checkpoint = checkpoint;
        }
        if self.through > 0 && !selection.is_empty() {
            for account in self.upset_accounts(working_set, &selection, last) {
                selection.entry(account).or_default().is_rebuilt = true;
            }
        }
        self.add_records(working_set, &selection, last).map(|()| selection)
    }

    fn choose(
        &self,
        WorkingSet { batches, affected }: &WorkingSet,
        config: &Config,
        last: &Run,
        now: Timestamp,
    ) -> Result<Selection> {
        let known = self.store.checkpointed()?;
        let mut selection = Selection::new();
        let mut choose = |account: &str, is_whole: bool| {
            let kept = known.get(account).copied();
            let chosen = selection.entry(account.to_owned()).or_default();
            (chosen.is_whole, chosen.kept) =
                (chosen.is_whole || is_whole || kept.is_some_and(|kept| kept.is_whole), kept);
        };
        // A funded account with only top-ups has one balance, which no late record can move between books.
        let is_whole = |key: &str, record: &Record| {
            needs_account(record, self.prices)
                || (record.kind == Kind::TopUp && !config.accounts.terms(key).is_funded())
        };
        accounts_with(batches, is_whole).iter().for_each(|account| choose(account, true));

        let has_new_config = last.config != config.fingerprint || last.lacks_journal();
        let is_everyone_affected = self.is_carry_stale || !affected.everyone.is_empty();
        for (account, _) in
            known.iter().filter(|(_, kept)| has_new_config || is_everyone_affected || kept.wakes_at <= now)
        {
            choose(account, false);
        }
        for (account, _) in config.accounts.listed.iter().filter(|(_, own)| has_new_config && own.terms.is_watched()) {
            choose(account, false);
        }
        if !known.is_empty() {
            let at_hand = batches.iter().flat_map(Batch::accounts).map(|(account, _)| account);
            at_hand.filter(|&account| known.contains_key(account)).for_each(|account| choose(account, false));
        }
        Ok(selection)
    }

    /// Those of the selection whose checkpoints no longer hold.
    fn upset_accounts(
        &self,
        WorkingSet { batches, affected }: &WorkingSet,
        selection: &Selection,
        last: &Run,
    ) -> BTreeSet<String> {
        let is_whole = |account: &str| selection.get(account).is_some_and(|chosen| chosen.is_whole);
        let is_everyone_affected = self.is_carry_stale || !affected.everyone.is_empty() || last.lacks_journal();
        let Self { through, prices, .. } = *self;
        let is_upsetting = |key: &str, record: &Record| {
            let is_new = record.file >= last.next_file;
            let Some(chosen) = (is_new || record.kind.is_money()).then(|| selection.get(account_of(key))).flatten()
            else {
                return false;
            };
            let is_late_money = record.kind.is_money() && !affected.of(key).is_empty();
            let is_first_money = chosen.kept.is_none() && may_pay_settled_hours(record, through, prices);
            is_late_money
                || (is_new
                    && (is_first_money || chosen.checkpoint.is_invalidated_by(ids_of(key).1, record, through, prices)))
        };
        let mut upset = accounts_with(batches, is_upsetting);
        let late = affected.by_key.keys().map(|key| account_of(key));
        let everyone = selection.keys().map(String::as_str).filter(|_| is_everyone_affected);
        upset.extend(late.chain(everyone).filter(|account| is_whole(account)).map(str::to_owned));
        upset
    }

    fn add_records(
        &self,
        WorkingSet { batches, affected }: &mut WorkingSet,
        selection: &Selection,
        last: &Run,
    ) -> Result<()> {
        let rebuilt = BTreeSet::from_iter(selection.iter().filter(|(_, own)| own.is_rebuilt).map(|(id, _)| id.clone()));
        let mut added =
            Vec::from_iter(Some(placeholders(selection, self.through)).filter(|batch| !batch.records.is_empty()));
        if !rebuilt.is_empty() {
            // What was carried has been altered, so it gives way to the records as they were stored.
            let is_kept =
                |key: &str, record: &Record| record.file >= last.next_file || !rebuilt.contains(account_of(key));
            batches.par_iter_mut().for_each(|batch| {
                batch.rewrite(|resource, kept| {
                    kept.extend(resource.records.iter().filter(|record| is_kept(resource.key(), record)))
                })
            });
            added.extend(self.store.records_of(&rebuilt, &self.prices.products)?);
        } else if added.is_empty() {
            return Ok(());
        }
        added.append(batches);
        *batches = group(added, last.next_file);
        let is_rerated = |account: &str| selection.get(account).is_some_and(|own| own.is_rebuilt && own.is_whole);
        by_account(batches, is_rerated)
            .iter()
            .flatten()
            .for_each(|resource| affected.add(resource.key(), Period::ALWAYS));
        Ok(())
    }

    /// The accounts that have used a product which only now depends on its past.
    fn users_of_new_rules(&self, last_catalog: Option<CatalogId>) -> Result<BTreeSet<String>> {
        let Some(last) = last_catalog.filter(|&last| self.through > 0 && last != self.prices.current()) else {
            return Ok(BTreeSet::new());
        };
        let (products, catalogs) = (&self.prices.products, &self.prices.catalogs);
        let (old, all) = (special_products(&catalogs[..=last]), special_products(catalogs));
        let was_offered = |name: &&String| catalogs[..=last].iter().any(|catalog| catalog.products.contains_key(*name));
        let new = Vec::from_iter(all.difference(&old).filter(was_offered).map(|name| products.id(name)));
        let mut users = BTreeSet::new();
        if !new.is_empty() {
            let found =
                self.store.overlapping(&Family::ALL, &Wanted::everyone(Period::ALWAYS), products, |_, record| {
                    new.contains(&record.product)
                })?;
            users.extend(accounts_with(&found, |_, _| true));
        }
        Ok(users)
    }
}

fn placeholders(selection: &Selection, through: Timestamp) -> Batch {
    let mut batch = Batch::default();
    for (account, Chosen { checkpoint, .. }) in selection.iter().filter(|(_, chosen)| !chosen.is_rebuilt) {
        // Each has a line of its own, or those with different names would pass for repeats.
        for (line, (resource, name)) in (0..).zip(BTreeSet::from_iter(checkpoint.awaited())) {
            let (key, label) = (batch.add_text(&[account, resource]), batch.add_text(&[name]));
            batch.records.push(Record { key, label, line, ..Record::new(Kind::Placeholder, through) });
        }
    }
    batch
}
