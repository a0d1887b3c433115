//! Which of a run's accounts need more than their resources' lines.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;

use super::gather::{Gatherer, WorkingSet};
use super::rework::Rework;
use crate::Result;
use crate::base::calendar::{Period, Timestamp};
use crate::billing::accounts::{Checkpoint, brings_rules};
use crate::billing::ledger::History;
use crate::billing::prices::{CatalogId, Prices, reaches};
use crate::billing::rating::RatingState;
use crate::billing::usage::{Batch, FileId, Kind, Record, Resource, account_of};
use crate::config::Config;
use crate::storage::state::{Family, Kept, Run, StoredCheckpoint, Wanted};

#[derive(Default)]
pub struct Selected {
    pub has_rules: bool,
    pub has_new_records: bool,
    /// `None` if it has had no checkpoint.
    pub kept: Option<Kept>,
    /// At the end of the settled hours, as the state has it and as it reads.
    pub stored: StoredCheckpoint,
    pub latest: Checkpoint,
    /// Nothing looks at its rating state before it is rated, so that of `latest` is left empty.
    pub is_still_packed: bool,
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
    pub accounts: BTreeMap<String, Box<Selected>>,
    /// Of every account that has one, as the last run left them.
    pub histories: BTreeMap<String, History>,
}

/// Some of the working set's records of one account.
struct Lot<'a> {
    account: &'a str,
    brings_rules: bool,
    has_new_records: bool,
}

impl<'w> Lot<'w> {
    /// It gives none if no account could be selected.
    fn all(
        batches: &'w [Batch],
        prices: &Prices,
        config: &Config,
        first_new_file: FileId,
        is_any_known: bool,
    ) -> Vec<Self> {
        let is_any_watched = config.accounts.listed.values().any(|listed| listed.terms.is_watched());
        let of_batch = |batch: &'w Batch| {
            let may_bring_rules = |record: &Record| record.kind == Kind::TopUp || brings_rules(record, prices);
            if !is_any_known && !is_any_watched && !batch.records.iter().any(may_bring_rules) {
                return Vec::new();
            }
            let lot_of = |(account, lot): (&'w str, Resource)| {
                // A funded account with only top-ups has one balance, which no late record can move between books.
                let is_invoiced = || !config.accounts.terms(account).is_funded();
                let brings =
                    |record: &Record| brings_rules(record, prices) || (record.kind == Kind::TopUp && is_invoiced());
                Lot {
                    account,
                    brings_rules: lot.records.iter().any(brings),
                    has_new_records: lot.records.iter().any(|record| record.file >= first_new_file),
                }
            };
            batch.accounts().map(lot_of).collect()
        };
        batches.par_iter().flat_map_iter(of_batch).collect()
    }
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
        let is_any_known = self.store.has_kept_accounts()?;
        let prices = self.prices;
        let mut lots = Vec::new();
        let known = rayon::in_place_scope(|scope| {
            scope.spawn(|_| lots = Lot::all(&working_set.batches, prices, config, last.next_file, is_any_known));
            self.store.kept_accounts()
        })?;
        let has_checkpoints = last.id == 0 || self.store.has_checkpoints()?;
        let mut accounts = BTreeMap::<String, Box<Selected>>::new();
        for lot in lots {
            if lot.brings_rules || known.contains_key(lot.account) || config.accounts.terms(lot.account).is_watched() {
                let selected = accounts.entry(lot.account.to_owned()).or_default();
                selected.has_rules |= lot.brings_rules;
                selected.has_new_records |= lot.has_new_records;
            }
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
        for account in awake.map(|(account, _)| account).chain(watched.map(|(account, _)| account)) {
            if !accounts.contains_key(account) {
                accounts.insert(account.to_owned(), Box::default());
            }
        }

        let mut stored = self.store.latest_checkpoints(&Vec::from_iter(accounts.keys()))?.into_iter().peekable();
        for (account, selected) in &mut accounts {
            if let Some((_, checkpoint)) = stored.next_if(|(other, _)| other == account) {
                selected.stored = checkpoint;
                selected.kept = known.get(account).copied();
                selected.has_rules |= selected.kept.is_some_and(|kept| kept.has_rules);
                selected.starts_from_nothing |= !has_checkpoints;
            }
        }
        // Late records are judged by the rating state, and open lines and lives may need placeholders.
        let is_any_read = is_everyone_affected
            || !working_set.affected.hull().is_empty()
            || prices.has_cycles()
            || prices.has_minimums();
        accounts.par_iter_mut().try_for_each(|(_, selected)| {
            selected.latest.ledger = selected.stored.ledger()?;
            if selected.starts_from_nothing {
                return Ok(());
            }
            if is_any_read || selected.has_new_records {
                selected.latest.rating = RatingState::from_bytes(&selected.stored.rating)?;
            } else {
                selected.is_still_packed = true;
            }
            Result::<_>::Ok(())
        })?;

        let mut selection = Selection { accounts, histories: self.store.histories(last.id)? };
        self.plan_rework(working_set, &mut selection, last.next_file, now)?;
        Ok(selection)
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
