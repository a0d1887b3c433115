//! Which of a run's accounts need more than their resources' lines.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;

use super::gather::{Gatherer, WorkingSet};
use super::rework::Rework;
use crate::Result;
use crate::base::calendar::{Period, Timestamp};
use crate::billing::accounts::{Checkpoint, brings_rules};
use crate::billing::ledger::History;
use crate::billing::prices::{CatalogId, reaches};
use crate::billing::usage::{Batch, Kind, Record, Resource, account_of};
use crate::config::Config;
use crate::storage::state::{Family, Kept, Run, StoredCheckpoint, Wanted};

#[derive(Default)]
pub struct Selected {
    pub has_rules: bool,
    /// `None` if it has had no checkpoint.
    pub kept: Option<Kept>,
    /// At the end of the settled hours, as the state has it and as it reads.
    pub stored: StoredCheckpoint,
    pub latest: Checkpoint,
    /// Its checkpoints are of no use, since they were made by another version or under other rules.
    pub starts_from_nothing: bool,
    /// When the forgotten lives ended, of the resources that have new records.
    pub ended_lives: BTreeMap<String, Timestamp>,
    pub rework: Rework,
    /// The earlier checkpoints that its rework reads or changes.
    pub past: BTreeMap<Timestamp, Checkpoint>,
}

#[derive(Default)]
pub struct Selection {
    pub accounts: BTreeMap<String, Selected>,
    /// Of every account that has one, as the last run left them.
    pub histories: BTreeMap<String, History>,
}

fn accounts_with(batches: &[Batch], is_wanted: impl Fn(&str, &Record) -> bool + Sync) -> BTreeSet<String> {
    let of_batch = |batch: &Batch| {
        let has_any = |(account, lot): &(&str, Resource)| lot.records.iter().any(|record| is_wanted(account, record));
        Vec::from_iter(batch.accounts().filter(has_any).map(|(account, _)| account.to_owned()))
    };
    batches.par_iter().flat_map_iter(of_batch).collect()
}

impl Gatherer<'_> {
    /// It adds to the working set all that the selected accounts need. `last_catalog` is that of the `last` run.
    pub fn select_accounts(
        &self,
        working_set: &mut WorkingSet,
        config: &Config,
        last: &Run,
        last_catalog: Option<CatalogId>,
        now: Timestamp,
    ) -> Result<Selection> {
        let known = self.store.kept_accounts()?;
        let has_checkpoints = last.id == 0 || self.store.has_checkpoints()?;
        let mut accounts = BTreeMap::<String, Selected>::new();
        for account in self.accounts_with_rules(working_set, config) {
            accounts.entry(account).or_default().has_rules = true;
        }
        for account in self.users_of_new_rules(last_catalog)? {
            let selected = accounts.entry(account).or_default();
            selected.has_rules = true;
            selected.starts_from_nothing = true;
        }

        let has_new_config = last.config != config.fingerprint || last.lacks_journal();
        let is_everyone_affected = self.is_carry_stale || !working_set.affected.everyone.is_empty() || !has_checkpoints;
        let awake = known.iter().filter(|(_, kept)| has_new_config || is_everyone_affected || kept.wakes_at <= now);
        let watched = config.accounts.listed.iter().filter(|(_, listed)| has_new_config && listed.terms.is_watched());
        let batches = if known.is_empty() { &[] } else { working_set.batches.as_slice() };
        let at_hand = batches.iter().flat_map(Batch::accounts).map(|(account, _)| account);
        let others = awake.map(|(account, _)| account.as_str()).chain(watched.map(|(account, _)| account.as_str()));
        for account in others.chain(at_hand.filter(|&account| known.contains_key(account))) {
            if !accounts.contains_key(account) {
                accounts.insert(account.to_owned(), Selected::default());
            }
        }

        for (account, selected) in &mut accounts {
            selected.kept = known.get(account).copied();
            if let Some(kept) = selected.kept {
                selected.has_rules |= kept.has_rules;
                selected.starts_from_nothing |= !has_checkpoints;
                selected.stored = self.store.latest_checkpoint(account)?;
            }
        }
        accounts.par_iter_mut().try_for_each(|(_, selected)| {
            if has_checkpoints {
                selected.latest = selected.stored.read()?;
            } else {
                selected.latest.ledger = selected.stored.ledger()?;
            }
            Result::<_>::Ok(())
        })?;

        let mut selection = Selection { accounts, histories: self.store.histories(last.id)? };
        self.plan_rework(working_set, &mut selection, last.next_file, now)?;
        Ok(selection)
    }

    /// A funded account with only top-ups has one balance, which no late record can move between books.
    fn accounts_with_rules(&self, working_set: &WorkingSet, config: &Config) -> BTreeSet<String> {
        accounts_with(&working_set.batches, |account, record| {
            brings_rules(record, self.prices)
                || (record.kind == Kind::TopUp && !config.accounts.terms(account).is_funded())
        })
    }

    /// The accounts that have used a product whose rules only now reach as far as they do.
    fn users_of_new_rules(&self, last_catalog: Option<CatalogId>) -> Result<BTreeSet<String>> {
        let Some(last) = last_catalog.filter(|&last| self.through > 0 && last != self.prices.current()) else {
            return Ok(BTreeSet::new());
        };
        let products = &self.prices.products;
        let earlier = &self.prices.catalogs[..=last];
        let old_reaches = reaches(earlier);
        let mut changed = Vec::new();
        for ((name, metering), reach) in reaches(&self.prices.catalogs) {
            let was_offered = earlier.iter().any(|catalog| catalog.products.contains_key(name));
            if was_offered && old_reaches.get(&(name, metering)) != Some(&reach) {
                changed.push(products.id(name));
            }
        }
        if changed.is_empty() {
            return Ok(BTreeSet::new());
        }
        let everything = Wanted::everyone(Period::ALWAYS);
        let found = self
            .store
            .overlapping(&Family::ALL, &everything, products, |_, record| changed.contains(&record.product))?;
        let keys = found.iter().flat_map(|batch| batch.records.iter().map(|record| batch.text(record.key)));
        Ok(BTreeSet::from_iter(keys.map(account_of)).into_iter().map(str::to_owned).collect())
    }
}
