//! Which of a run's accounts are rated as a whole, and from where.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;

use super::gather::{Gathered, Gatherer};
use crate::Result;
use crate::accounts::{Checkpoint, Rated, Rater, by_account, needs_account, overrides};
use crate::calendar::{Period, Timestamp};
use crate::rating::{CatalogId, View, special_products};
use crate::record::{Batch, FileId, Kind, Record, Resource, account_of, group, ids_of};
use crate::store::{Class, Run, Store, Wanted};

#[derive(Default)]
pub struct Selection {
    /// Those that go on from a checkpoint at the end of the settled hours.
    pub continued: BTreeMap<String, Checkpoint>,
    /// Those whose past may have changed. All their records are at hand.
    pub rebuilt: BTreeSet<String>,
}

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
    /// Adds to what was gathered all that the chosen accounts need. `last_catalog` is that of the last run.
    pub fn select_accounts(
        &self,
        gathered: &mut Gathered,
        first_file: FileId,
        last_catalog: Option<CatalogId>,
    ) -> Result<Selection> {
        let (Self { store, prices, through, .. }, Gathered { batches, affected }) = (*self, gathered);
        let known = store.checkpointed()?;
        let mut chosen = match known.is_empty() {
            true => accounts_with(batches, |_, record| needs_account(record, prices)),
            false => accounts_with(batches, |key, record| {
                needs_account(record, prices) || known.contains_key(account_of(key))
            }),
        };
        let is_everyone_affected = self.is_carry_stale || !affected.everyone.is_empty();
        chosen.extend(
            known
                .iter()
                .filter(|&(_, &has_lines)| has_lines || is_everyone_affected)
                .map(|(account, _)| account.clone()),
        );

        let mut selection = Selection { rebuilt: self.users_of_new_rules(last_catalog)?, ..Selection::default() };
        selection.rebuilt.extend(chosen.iter().filter(|_| is_everyone_affected && through > 0).cloned());
        selection.rebuilt.extend(
            affected
                .by_key
                .keys()
                .map(|key| account_of(key))
                .filter(|&account| chosen.contains(account))
                .map(str::to_owned),
        );
        for account in chosen.difference(&selection.rebuilt) {
            selection.continued.insert(account.clone(), store.checkpoint(account)?);
        }
        let is_upsetting = |key: &str, record: &Record| {
            let (account, resource) = ids_of(key);
            selection.continued.get(account).is_some_and(|own| own.is_upset_by(resource, record, through, prices))
        };
        if through > 0 && !selection.continued.is_empty() {
            let upset = accounts_with(batches, |key, record| record.file >= first_file && is_upsetting(key, record));
            selection.continued.retain(|account, _| !upset.contains(account));
            selection.rebuilt.extend(upset);
        }

        let mut added =
            Vec::from_iter(Some(placeholders(&selection, through)).filter(|batch| !batch.records.is_empty()));
        if !selection.rebuilt.is_empty() {
            // What was carried has been altered, so it gives way to the records as they were stored.
            let is_kept =
                |key: &str, record: &Record| record.file >= first_file || !selection.rebuilt.contains(account_of(key));
            batches.par_iter_mut().for_each(|batch| {
                batch.rewrite(|resource, kept| {
                    kept.extend(resource.records.iter().filter(|record| is_kept(resource.key(), record)))
                })
            });
            added.extend(store.records_of(&selection.rebuilt, &prices.products)?);
        } else if added.is_empty() {
            return Ok(selection);
        }
        added.append(batches);
        *batches = group(added, first_file);
        for resource in by_account(batches, |account| selection.rebuilt.contains(account)).iter().flatten() {
            affected.add(resource.key(), Period::ALWAYS);
        }
        Ok(selection)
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
        for class in [Class::Events, Class::Closed].into_iter().filter(|_| !new.is_empty()) {
            let found = self.store.overlapping(class, &Wanted::everyone(Period::ALWAYS), products, |_, record| {
                new.contains(&record.product)
            })?;
            users.extend(accounts_with(&found, |_, _| true));
        }
        Ok(users)
    }
}

fn placeholders(selection: &Selection, through: Timestamp) -> Batch {
    let mut batch = Batch::default();
    for (account, checkpoint) in &selection.continued {
        // Each has a line of its own, or those with different names would pass for repeats.
        for (line, (resource, name)) in (0..).zip(BTreeSet::from_iter(checkpoint.awaited())) {
            let (key, label) = (batch.add_text(&[account, resource]), batch.add_text(&[name]));
            batch.records.push(Record { key, label, line, ..Record::new(Kind::Placeholder, through) });
        }
    }
    batch
}

/// What rating the chosen accounts gave.
#[derive(Default)]
pub struct Accounts<'a> {
    /// In order, each with the time from which it was rated.
    pub rated: Vec<Rated<'a>>,
    pub from: Vec<Timestamp>,
    /// Those that are new or changed.
    pub order_catalogs: Vec<(Timestamp, CatalogId)>,
}

impl<'a> Accounts<'a> {
    pub fn of(&self, account: &str) -> Option<&Rated<'a>> {
        self.rated.binary_search_by(|rated| rated.account().cmp(account)).ok().map(|index| &self.rated[index])
    }
}

impl Selection {
    pub fn is_empty(&self) -> bool {
        self.continued.is_empty() && self.rebuilt.is_empty()
    }

    /// Rates the accounts as of both runs, and gives the views their spans. Orders in `repriced` take today's catalog.
    pub fn rate<'a>(
        &self,
        store: &Store,
        batches: &'a [Batch],
        [(last, before), (run, after)]: [(&Run, &mut View); 2],
        repriced: Period,
    ) -> Result<Accounts<'a>> {
        if self.is_empty() {
            return Ok(Accounts::default());
        }
        let [through, end] = [last, run].map(|run| run.settled_through.unwrap_or(0));
        let stored = store.order_catalogs(last.id, if self.rebuilt.is_empty() { through } else { 0 })?;
        let rebuilt = by_account(batches, |account| self.rebuilt.contains(account));
        before.overrides = overrides(&mut Rater::new(before, &stored, last.clock).rate_afresh(rebuilt, through)?);

        let today = after.prices.current();
        let mut catalogs: BTreeMap<_, _> =
            stored.iter().map(|(&time, &own)| (time, if repriced.contains(time) { today } else { own })).collect();
        let rater = Rater::new(after, &catalogs, run.clock);
        let rate = |resources: Vec<Resource<'a>>| {
            let checkpoint = self.continued.get(resources[0].ids().0);
            let from = checkpoint.map_or(0, |_| through);
            Ok((rater.rate(resources, checkpoint.cloned().unwrap_or_default(), Period::new(from, end))?, from))
        };
        let all = by_account(batches, |account| self.rebuilt.contains(account) || self.continued.contains_key(account));
        let (mut rated, from): (Vec<_>, _) =
            all.into_par_iter().map(rate).collect::<Result<Vec<_>>>()?.into_iter().unzip();
        after.overrides = overrides(&mut rated);
        catalogs.extend(rated.iter().flat_map(|rated| rated.order_catalogs.iter().copied()));
        let order_catalogs = catalogs.into_iter().filter(|(time, catalog)| stored.get(time) != Some(catalog)).collect();
        Ok(Accounts { rated, from, order_catalogs })
    }
}
