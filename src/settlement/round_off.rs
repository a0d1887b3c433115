//! `rounding: carry`: each account's round-off is kept, and its whole cents are charged hour by hour.
//!
//! What was charged depends on what had been published by then, so it is stored as records and never recomputed.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::run::{RunInputs, Runner};
use crate::base::calendar::{Hours, Period, Timestamp};
use crate::base::money::Money;
use crate::billing::accounts::{MOST_PASSES, by_account};
use crate::billing::metering::{BillingSnapshot, Workspace};
use crate::billing::prices::Prices;
use crate::billing::usage::{Batch, Kind, Record, Resource, group};
use crate::storage::state::{Run, Wanted};
use crate::{Error, Result};

/// By the start of the hour.
type Hourly = BTreeMap<Timestamp, Money>;

fn add_round_offs(
    snapshot: &BillingSnapshot,
    resource: Resource,
    window: Period,
    mut add: impl FnMut(Timestamp, Money),
) -> Result<()> {
    let mut spans = Vec::new();
    if !window.is_empty() && !resource.ids().1.is_empty() {
        snapshot.spans(resource, window, &mut Workspace::default(), &mut spans)?;
    }
    for span in &spans {
        let hours = Hours::new(snapshot.zone, span.period);
        for (index, line) in span.lines(&hours).enumerate() {
            if snapshot.settings_at(line.period.start).carries_round_off {
                add(hours.hour(index).start, line.amounts(snapshot.prices).round_off());
            }
        }
    }
    Ok(())
}

impl Runner<'_> {
    /// Adds the carry lines to what was gathered, and returns the accounts' new balances.
    pub(super) fn carry_round_offs(
        &self,
        inputs: &mut RunInputs,
        [last, run]: [&Run; 2],
        prices: &Prices,
    ) -> Result<Vec<(String, Money)>> {
        if !prices.catalogs.iter().any(|catalog| catalog.carries_round_off) {
            return Ok(Vec::new());
        }
        let (working_set, due, mut known) = (&mut inputs.working_set, run.due_since(last), None);
        // A carry line can freeze a funded account or leave it short for an order, which changes the later ones.
        for _ in 0..MOST_PASSES {
            let [mut before, mut after] = self.snapshots([last, run], prices, &inputs.amendments)?;
            let accounts =
                self.rate_accounts(&inputs.selection, working_set, [(last, &mut before), (run, &mut after)], None)?;
            let is_any_watched = accounts.rated.iter().any(|rated| rated.history.terms.is_watched());
            let (lines, balances) =
                carry(&working_set.batches, [&before, &after], (&working_set.affected, due), self.store.round_offs()?)?;
            let found = Vec::from_iter(
                lines.records.iter().map(|line| (lines.text(line.key).to_owned(), line.start, line.amount())),
            );
            if known.as_ref() == Some(&found) {
                return Ok(balances);
            }
            known = Some(found);
            let mut batches = std::mem::take(&mut working_set.batches);
            batches.iter_mut().for_each(|batch| {
                batch.records.retain(|line| !(line.kind == Kind::Carried && due.contains(line.start)))
            });
            batches.push(lines);
            working_set.batches = group(batches, last.next_file);
            if !is_any_watched {
                return Ok(balances);
            }
        }
        Err(Error::Refused("the carried round-off does not settle down, which is a fault in hourbill".into()))
    }
}

/// Returns the records of the `due` hours' carry lines, and the balances that have changed.
fn carry(
    batches: &[Batch],
    [before, after]: [&BillingSnapshot; 2],
    (affected, due): (&Wanted, Period),
    mut balances: BTreeMap<String, Money>,
) -> Result<(Batch, Vec<(String, Money)>)> {
    let of_account = |resources: &Vec<Resource>| {
        let (mut corrected, mut hourly) = (Money::ZERO, Hourly::new());
        for &resource in resources {
            let past = affected.of(resource.key()).within(Period::new(0, due.start));
            add_round_offs(before, resource, past, |_, amount| corrected = corrected - amount)?;
            add_round_offs(after, resource, past, |_, amount| corrected += amount)?;
            add_round_offs(after, resource, due, |hour, amount| {
                hourly.entry(hour).and_modify(|sum| *sum += amount).or_insert(amount);
            })?;
        }
        Ok((resources[0].ids().0.to_owned(), (corrected, hourly)))
    };
    let mut accounts: BTreeMap<_, _> =
        by_account(batches, |_| true).par_iter().map(of_account).collect::<Result<_>>()?;
    let currency = &after.prices.currency;
    for (account, _) in balances.iter().filter(|&(_, &balance)| currency.cut(balance) != Money::ZERO) {
        accounts.entry(account.clone()).or_default();
    }

    let (mut lines, mut changed) = (Batch::default(), Vec::new());
    for (account, (corrected, mut hourly)) in accounts {
        let opening = balances.remove(&account).unwrap_or_default();
        let (key, mut balance) = (lines.add_text(&[&account]), opening + corrected);
        if !due.is_empty() && due.start > 0 {
            hourly.entry(due.start).or_default();
        }
        for (hour, round_off) in hourly {
            let cents = currency.cut(balance + round_off);
            balance = balance + round_off - cents;
            lines.records.extend(Record::carried_round_off(key, hour, cents));
        }
        changed.extend((balance != opening).then_some((account, balance)));
    }
    Ok((lines, changed))
}
