//! What late records make a run rate again: which scopes, from which checkpoint, and with which stored records.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;

use super::gather::{Gatherer, WorkingSet};
use super::selection::{Selected, Selection};
use crate::Result;
use crate::base::calendar::{Period, Timestamp};
use crate::billing::accounts::{
    CheckpointTimes, LateRecords, LateScopes, Placeholder, Replay, add_placeholders, by_account,
};
use crate::billing::ledger::History;
use crate::billing::rating::{AwaitedName, Scopes};
use crate::billing::usage::{Batch, FileId, Kind, Record, Resource, account_of, group};
use crate::storage::state::{Family, Wanted};

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Rework {
    /// Nothing of its past changes.
    #[default]
    None,
    /// It goes on from its latest checkpoint, once these scopes and its flat prices have been corrected.
    Scopes { replays: Vec<Replay>, flat_resources: BTreeSet<String> },
    /// All of it is rated again from this checkpoint, its ledger too.
    Restart { from: Timestamp },
}

impl Rework {
    pub fn replays(&self) -> &[Replay] {
        match self {
            Self::Scopes { replays, .. } => replays,
            Self::None | Self::Restart { .. } => &[],
        }
    }
}

/// The resources whose lives may be changed, and so may need an earlier checkpoint.
#[derive(Clone, Copy)]
enum Lives<'a> {
    All,
    Of(&'a [&'a str]),
}

impl Gatherer<'_> {
    fn checkpoint_times(&self) -> CheckpointTimes {
        CheckpointTimes { zone: self.zone, through: self.through }
    }

    /// Decides each account's rework, and adds to the working set the records that it needs.
    pub(super) fn plan_rework(
        &self,
        working_set: &mut WorkingSet,
        selection: &mut Selection,
        first_new_file: FileId,
        now: Timestamp,
    ) -> Result<()> {
        if selection.accounts.is_empty() {
            return Ok(());
        }
        self.find_ended_lives(working_set, selection, first_new_file)?;
        // A resource's older records can show a rule that reaches further, and so more may have to be read.
        while self.decide(working_set, selection, first_new_file)? {
            self.read_history(working_set, selection, first_new_file)?;
            let has_resources =
                |replay: &Replay| matches!(&replay.scopes, Scopes::Some { resources, .. } if !resources.is_empty());
            if !selection.accounts.values().any(|selected| selected.rework.replays().iter().any(has_resources)) {
                break;
            }
        }
        for (account, selected) in &mut selection.accounts {
            if let Rework::Restart { from } = selected.rework {
                self.store.restore_subscriptions(account, from, selected.past.entry(from).or_default())?;
                working_set.affected.add_account(account, Period::new(from, Period::FOREVER));
            }
        }
        // Orders and quotas make rating go on to the end of the present hour.
        let awaited = awaited(selection, self.zone.hour_of(now).end);
        add_placeholders(&mut working_set.batches, awaited, self.through, first_new_file);
        Ok(())
    }

    fn find_ended_lives(
        &self,
        working_set: &WorkingSet,
        selection: &mut Selection,
        first_new_file: FileId,
    ) -> Result<()> {
        if !self.prices.has_minimums() || self.through == 0 {
            return Ok(());
        }
        let is_new = |record: &Record| record.file >= first_new_file && record.kind != Kind::Volume;
        for (account, lot) in working_set.batches.iter().flat_map(|batch| batch.accounts()) {
            if let Some(selected) = selection.accounts.get_mut(account)
                && selected.has_rules
            {
                let with_news = lot.resources().filter(|resource| resource.records.iter().any(is_new));
                let unknown = with_news.map(|resource| resource.id()).filter(|id| !selected.latest.rating.has_life(id));
                let mut ended = self.store.ended_lives(account, unknown)?;
                selected.ended_lives.append(&mut ended);
            }
        }
        Ok(())
    }

    /// Returns whether any account's rework has changed.
    fn decide(&self, working_set: &WorkingSet, selection: &mut Selection, first_new_file: FileId) -> Result<bool> {
        let mut late_scopes = self.late_scopes(working_set, selection, first_new_file);
        let everyone = working_set.affected.everyone;
        let mut has_changed = false;
        for (account, selected) in &mut selection.accounts {
            if matches!(selected.rework, Rework::Restart { .. }) {
                continue;
            }
            let mut scopes = late_scopes.remove(account.as_str()).unwrap_or_default();
            let is_all_affected = selected.has_rules && (self.is_carry_stale || !everyone.is_empty());
            if is_all_affected {
                scopes.change_account_from(everyone.start.min(self.through));
            }
            let rework = if selected.starts_from_nothing {
                Rework::Restart { from: 0 }
            } else {
                self.rework_of(account, selected, selection.histories.get(account), scopes, is_all_affected)?
            };
            has_changed |= rework != selected.rework;
            selected.rework = rework;
        }
        Ok(has_changed)
    }

    fn late_scopes<'w>(
        &self,
        working_set: &'w WorkingSet,
        selection: &Selection,
        first_new_file: FileId,
    ) -> BTreeMap<&'w str, LateScopes> {
        let Self { prices, zone, through, .. } = *self;
        let affected = &working_set.affected;
        let is_any_late = !affected.hull().is_empty();
        let may_change = |selected: &Selected| is_any_late || selected.has_new_records;
        if through == 0 || !selection.accounts.values().any(|selected| may_change(selected)) {
            return BTreeMap::new();
        }
        let of_account = |resources: Vec<Resource<'w>>| {
            let account = resources[0].account();
            let selected = selection.accounts.get(account)?;
            let records = LateRecords {
                prices,
                zone,
                through,
                first_new_file,
                has_rules: selected.has_rules,
                has_ledger: selected.stored.has_ledger(),
                state: &selected.latest.rating,
                ended_lives: &selected.ended_lives,
            };
            let mut scopes = LateScopes::default();
            for resource in resources {
                let late = if is_any_late { affected.of(resource.key()) } else { Period::NEVER };
                records.add(resource, late, &mut scopes);
            }
            if scopes.is_empty() { None } else { Some((account, scopes)) }
        };
        let at_hand = by_account(&working_set.batches, |account| {
            selection.accounts.get(account).is_some_and(|selected| may_change(selected))
        });
        at_hand.into_par_iter().filter_map(of_account).collect()
    }

    fn rework_of(
        &self,
        account: &str,
        selected: &mut Selected,
        history: Option<&History>,
        scopes: LateScopes,
        is_all_affected: bool,
    ) -> Result<Rework> {
        let Some(first_change) = scopes.first_change() else {
            return Ok(Rework::None);
        };
        let mut replays = Vec::new();
        if scopes.account.is_none() {
            replays = self.replays_of(account, selected, &scopes)?;
        }

        // A step or a minimum can change a line that comes before the late record.
        let first_line = replays.iter().map(|replay| replay.window.start).fold(first_change, i64::min);
        let has_left_funding = history.is_some_and(|history| history.terms.has_left_funding());
        let is_ledger_changed =
            selected.has_rules && (first_line <= selected.latest.ledger.sensitive_until || has_left_funding);
        if scopes.account.is_some() || is_ledger_changed {
            let late_resources = Vec::from_iter(scopes.resources.keys().map(String::as_str));
            let lives = if is_all_affected { Lives::All } else { Lives::Of(&late_resources) };
            // What the checkpoint still had to collect must be gone before the first change.
            let margin = self.prices.longest_delay_seconds() + self.prices.longest_gap_seconds();
            let from = self.checkpoint_before(account, selected, first_change - margin, lives, margin)?;
            selected.past.retain(|&time, _| time == from);
            return Ok(Rework::Restart { from });
        }

        if !replays.is_empty() || selected.stored.has_ledger() {
            for time in self.checkpoint_times().after(first_line) {
                self.read_checkpoint(account, selected, time)?;
            }
        }
        Ok(Rework::Scopes { replays, flat_resources: scopes.flat_resources })
    }

    /// Scopes that start and end together are replayed together.
    fn replays_of(&self, account: &str, selected: &mut Selected, scopes: &LateScopes) -> Result<Vec<Replay>> {
        let mut by_window = BTreeMap::<(Timestamp, Timestamp), (BTreeSet<String>, BTreeSet<String>)>::new();
        for (resource, changed) in &scopes.resources {
            let start = self.checkpoint_before(account, selected, changed.start, Lives::Of(&[resource]), 0)?;
            let (resources, _) = by_window.entry((start, changed.end.min(self.through))).or_default();
            resources.insert(resource.clone());
        }
        for (product, changed) in &scopes.products {
            let start = self.checkpoint_times().at_or_before(changed.start);
            self.read_checkpoint(account, selected, start)?;
            let (_, products) = by_window.entry((start, changed.end.min(self.through))).or_default();
            products.insert(product.clone());
        }
        let replay = |((start, end), (resources, products))| Replay {
            window: Period::new(start, end),
            scopes: Scopes::Some { resources, products },
        };
        Ok(by_window.into_iter().map(replay).collect())
    }

    /// The latest checkpoint before `time` that depends on nothing after it. A life that had stopped short does.
    fn checkpoint_before(
        &self,
        account: &str,
        selected: &mut Selected,
        mut time: Timestamp,
        lives: Lives,
        margin: i64,
    ) -> Result<Timestamp> {
        loop {
            let start = self.checkpoint_times().at_or_before(time - 1);
            self.read_checkpoint(account, selected, start)?;
            let state = &selected.past[&start].rating;
            let first_end = match lives {
                Lives::All => state.lives().filter_map(|resource| state.short_life_end(resource)).min(),
                Lives::Of(resources) => resources.iter().filter_map(|resource| state.short_life_end(resource)).min(),
            };
            match first_end {
                Some(end) => time = end.min(start) - margin,
                None => return Ok(start),
            }
        }
    }

    fn read_checkpoint(&self, account: &str, selected: &mut Selected, time: Timestamp) -> Result<()> {
        if let Entry::Vacant(entry) = selected.past.entry(time) {
            entry.insert(self.store.past_checkpoint(account, time)?);
        }
        Ok(())
    }

    fn read_history(&self, working_set: &mut WorkingSet, selection: &Selection, first_new_file: FileId) -> Result<()> {
        let mut timelines = Wanted::default();
        for (account, selected) in &selection.accounts {
            if let Rework::Restart { from } = selected.rework {
                timelines.add_account(account, Period::new(from, Period::FOREVER));
            }
            for Replay { window, scopes } in selected.rework.replays() {
                // A life ends only where no record follows, however late.
                let end = if window.end == self.through { Period::FOREVER } else { self.zone.hour_of(window.end).end };
                if let Scopes::Some { resources, .. } = scopes {
                    for resource in resources {
                        timelines.add(&format!("{account}\0{resource}"), Period::new(window.start, end));
                    }
                }
            }
        }

        let batches = &mut working_set.batches;
        let mut added = self.read_volumes(selection)?;
        if !timelines.hull().is_empty() {
            // A carried event has been altered, so it gives way to the events as they were stored.
            batches.par_iter_mut().for_each(|batch| {
                batch.rewrite(|resource, kept| {
                    let is_read_again = !timelines.of(resource.key()).is_empty();
                    let is_kept =
                        |record: &&Record| !(is_read_again && record.kind.is_event() && record.file < first_new_file);
                    kept.extend(resource.records.iter().filter(is_kept));
                });
            });
            added.extend(self.store.history(&timelines, batches, Period::FOREVER, self.prices)?);
        }
        if added.iter().any(|batch| !batch.records.is_empty()) {
            added.append(batches);
            *batches = group(added, first_new_file);
        }
        Ok(())
    }

    /// The volumes of the replayed products. A correction can start arrears, whose notice names the resources of the
    /// last settled hour, so that hour's volumes and samples come too.
    fn read_volumes(&self, selection: &Selection) -> Result<Vec<Batch>> {
        let last_hour = self.zone.hour_of(self.through - 1);
        let needs_last_hour = |account: &str, selected: &Selected| {
            selected.has_rules
                && matches!(selected.rework, Rework::Scopes { .. })
                && selection.histories.get(account).is_some_and(|history| history.terms.is_watched())
        };
        let mut volumes = Wanted::default();
        let mut samples = Wanted::default();
        for (account, selected) in &selection.accounts {
            for replay in selected.rework.replays() {
                if matches!(&replay.scopes, Scopes::Some { products, .. } if !products.is_empty()) {
                    volumes.add_account(account, replay.window);
                }
            }
            if needs_last_hour(account, selected) {
                volumes.add_account(account, last_hour);
                samples.add_account(account, last_hour);
            }
        }

        let products = &self.prices.products;
        let is_needed = |key: &str, record: &Record| {
            let account = account_of(key);
            let is_replayed = |replay: &Replay| {
                replay.window.contains(record.start) && replay.scopes.has_product(products.name(record.product))
            };
            selection.accounts.get(account).is_some_and(|selected| selected.rework.replays().iter().any(is_replayed))
                || samples.of_account(account).contains(record.start)
        };
        let mut found = self.store.overlapping(&[Family::Volumes], &volumes, products, is_needed)?;
        found.extend(self.store.overlapping(&[Family::Samples], &samples, products, |_, _| true)?);
        Ok(found)
    }
}

/// The resources that may get a line by `until` from a checkpoint alone.
fn awaited(selection: &Selection, until: Timestamp) -> Vec<Placeholder<'_>> {
    let mut placeholders = Vec::new();
    for (account, selected) in &selection.accounts {
        let mut names = Vec::new();
        match &selected.rework {
            Rework::Restart { from } => names.extend(selected.past[from].rating.awaited(until)),
            Rework::None | Rework::Scopes { .. } => names.extend(selected.latest.rating.awaited(until)),
        }
        for Replay { window, scopes } in selected.rework.replays() {
            names.extend(selected.past[&window.start].rating.awaited_in(scopes, until));
        }
        placeholders.extend(names.into_iter().map(|AwaitedName { resource, name }| Placeholder {
            account,
            resource,
            name,
        }));
    }
    placeholders
}
