//! What a run stores of the accounts that it has rated.

use rayon::prelude::*;

use super::accounts::{Accounts, Start};
use super::plan::Runs;
use super::rework::Rework;
use crate::Result;
use crate::base::calendar::Zone;
use crate::billing::accounts::{CheckpointTimes, RatedAccount};
use crate::storage::state::{AccountUpdate, CheckpointUpdates, Kept, Run, StoredCheckpoint};

pub fn updates<'a>(accounts: &'a Accounts, runs: Runs, zone: Zone) -> Result<CheckpointUpdates<'a>> {
    let times_of = |run: &Run| CheckpointTimes { zone, through: run.watermarks().through };
    // An account that was only rated for its round-off has nothing to keep.
    let is_kept =
        |(rated, start): &(&RatedAccount, &Start)| rated.has_rules || rated.has_ledger || start.selected.kept.is_some();
    let kept = accounts.rated.par_iter().zip(&accounts.starts).filter(is_kept);
    Ok(CheckpointUpdates {
        run: runs.run.id,
        before: times_of(runs.last),
        after: times_of(runs.run),
        accounts: kept.map(|(rated, start)| update(rated, start)).collect::<Result<_>>()?,
    })
}

fn update<'a>(rated: &'a RatedAccount, start: &'a Start) -> Result<AccountUpdate<'a>> {
    let selected = &start.selected;
    let kept = Kept { has_rules: rated.has_rules, wakes_at: rated.wakes_at, acts_at: rated.acts_at };
    let stored = StoredCheckpoint::latest(rated)?;
    let is_unchanged = selected.kept == Some(kept) && selected.stored == stored;

    let passed = rated.past_checkpoints.iter().map(|(time, checkpoint)| (time, checkpoint));
    let past = selected
        .past
        .iter()
        .chain(passed)
        .map(|(&time, checkpoint)| Ok((time, StoredCheckpoint::of_past(checkpoint)?)));
    Ok(AccountUpdate {
        account: &rated.id,
        latest: if is_unchanged { None } else { Some((kept, stored)) },
        history: if rated.history == start.history { None } else { Some(&rated.history) },
        past: past.collect::<Result<_>>()?,
        revived: selected.ended_lives.keys().map(String::as_str).collect(),
        ended_lives: start.ended_lives.iter().chain(&rated.ended_lives).collect(),
        is_restarted: matches!(selected.rework, Rework::Restart { .. }),
        ended_subscriptions: &rated.ended_subscriptions,
    })
}
