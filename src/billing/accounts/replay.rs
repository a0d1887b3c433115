//! Rating some of an account's scopes again from a checkpoint, and bringing the later checkpoints up to date.

use std::collections::BTreeMap;

use super::{Change, Checkpoint};
use crate::Result;
use crate::base::calendar::{Hours, Period, Timestamp};
use crate::base::money::Money;
use crate::billing::journal::{Book, Postings};
use crate::billing::lines::HourlySums;
use crate::billing::metering::BillingSnapshot;
use crate::billing::rating::{EndedLife, Inputs, Pipeline, Remarks, Scopes};
use crate::billing::subscriptions::Contracts;
use crate::billing::usage::Resource;
use crate::config::accounts::DatedTerms;

/// Scopes that late records have changed. None of them has to do with an order.
#[derive(Clone, Debug, PartialEq)]
pub struct Replay {
    /// From a checkpoint to the scopes' next reset, or to the end of the settled hours.
    pub window: Period,
    pub scopes: Scopes,
}

/// An account whose past changes in a way that its ledger need not go through again.
pub struct ReplayedAccount<'a, 'r> {
    pub resources: &'a [Resource<'r>],
    /// Every one from the first that is needed or changed.
    pub past: &'a mut BTreeMap<Timestamp, Checkpoint>,
    pub latest: &'a mut Checkpoint,
    /// The time of `latest`.
    pub through: Timestamp,
    pub ended_lives: &'a mut Vec<EndedLife>,
}

impl<'r> ReplayedAccount<'_, 'r> {
    /// Returns how the spans differ between the two snapshots.
    pub fn replay(
        &mut self,
        Replay { window, scopes }: &Replay,
        before: &BillingSnapshot,
        after: &BillingSnapshot,
        remarks: &mut Remarks<'r>,
    ) -> Result<Vec<Change<'r>>> {
        let start = self.past.get(&window.start).map(|checkpoint| checkpoint.rating.part(scopes)).unwrap_or_default();
        let is_in_scope =
            |resource: &Resource| scopes.has_any_of(*resource, &after.prices.products) || start.names(resource.id());
        let resources = Vec::from_iter(self.resources.iter().copied().filter(is_in_scope));
        let mut changes = Vec::from_iter(resources.iter().map(|&resource| Change {
            resource,
            before: Vec::new(),
            after: Vec::new(),
        }));
        let contracts = Contracts::default();

        let all_time = before.pricing_all_time();
        let inputs =
            Inputs { snapshot: &all_time, resources: &resources, contracts: &contracts, holdings: &[], scopes };
        let mut old = Pipeline::new(inputs, start.clone());
        let all_time = after.pricing_all_time();
        let mut new = Pipeline::new(Inputs { snapshot: &all_time, ..inputs }, start);

        // Both go through the same windows, so that spans which have not changed come out equal.
        let mut hours = Period::new(window.start, window.start);
        let mut advance_to = |end: Timestamp| {
            hours = Period::new(hours.end, end);
            let old_spans = old.advance(hours)?;
            let new_spans = new.advance(hours)?;
            for (place, change) in changes.iter_mut().enumerate() {
                before.add_settled(old_spans.of(place), hours, &mut change.before);
                after.add_settled(new_spans.of(place), hours, &mut change.after);
            }
            let (state, mut ended_lives) = new.checkpoint(end);
            self.ended_lives.append(&mut ended_lives);
            Result::<_>::Ok(state)
        };
        for (&time, checkpoint) in self.past.range_mut(window.start + 1..=window.end) {
            checkpoint.rating.splice(scopes, advance_to(time)?);
        }
        let state = advance_to(window.end)?;
        if window.end == self.through {
            self.latest.rating.splice(scopes, state);
        }

        new.remarks.overlaps = new.remarks.overlaps.saturating_sub(old.remarks.overlaps);
        remarks.absorb(new.remarks);
        changes.retain(|change| change.before != change.after);
        Ok(changes)
    }

    /// Takes from the cash of each later checkpoint what the changes add to hours in which the account was funded.
    pub fn charge_cash<'c>(
        &mut self,
        changes: impl Iterator<Item = &'c Change<'c>> + Clone,
        terms: &DatedTerms,
        snapshot: &BillingSnapshot,
    ) {
        let extent = changes.clone().fold(Period::NEVER, |hull, change| hull.hull(change.extent()));
        if extent.is_empty() || !terms.is_watched() {
            return;
        }
        let hours = Hours::new(snapshot.zone, extent);
        let mut sums = HourlySums::new(&hours, snapshot.prices);
        for change in changes {
            change.add_to(&mut sums);
        }
        let mut charged: Vec<(Period, Money)> = Vec::new();
        for (alike, amounts) in sums.take() {
            let funded =
                alike.map(|index| hours.hour(index)).filter(|&hour| terms.at(snapshot.due_time(hour)).is_funded());
            charged.extend(funded.map(|hour| (hour, amounts.payable)));
        }
        let past = self.past.iter_mut().map(|(&time, checkpoint)| (time, checkpoint));
        for (time, checkpoint) in past.chain([(self.through, &mut *self.latest)]) {
            let earlier = charged.iter().take_while(|(hour, _)| hour.end <= time);
            checkpoint
                .ledger
                .contracts
                .wallet
                .post(Postings::debit(Book::Cash, earlier.map(|&(_, payable)| payable).sum()));
        }
    }
}
