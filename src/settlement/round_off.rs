//! What a run does for `rounding: carry`: each account's balance of round-off goes into its rating, and comes back.

use std::collections::BTreeMap;

use super::run::{RunInputs, Runner};
use crate::Result;
use crate::base::calendar::{Hours, Period, Timestamp};
use crate::base::money::Money;
use crate::billing::accounts::{Placeholder, RatedAccount, add_placeholders};
use crate::billing::lines::Span;
use crate::billing::metering::BillingSnapshot;
use crate::billing::prices::Prices;
use crate::billing::rating::round_off_of;
use crate::billing::usage::{Batch, Record};
use crate::storage::state::Run;

/// By account. `None` if no catalog has carried round-off.
pub type RoundOffs = Option<BTreeMap<String, Money>>;

impl Runner<'_> {
    /// Adds to the selection every account that may have round-off to carry, and returns the balances.
    pub(super) fn select_for_round_off(
        &self,
        inputs: &mut RunInputs,
        last: &Run,
        first_usage: Timestamp,
        prices: &Prices,
    ) -> Result<RoundOffs> {
        if !prices.carries_round_off() {
            return Ok(None);
        }
        let balances = self.store.round_offs()?;
        let batches = &mut inputs.working_set.batches;
        let accounts = &mut inputs.selection.accounts;
        let at_hand = batches.iter().flat_map(Batch::accounts).map(|(account, _)| account);
        let owing = balances.iter().filter(|&(_, &balance)| prices.currency.cut(balance) != Money::ZERO);
        for account in at_hand.chain(owing.map(|(account, _)| account.as_str())) {
            if !accounts.contains_key(account) {
                accounts.insert(account.to_owned(), Default::default());
            }
        }
        // Before anything is settled, an account with no record has no line.
        if let Some(time) = last.settled_through.or(Some(first_usage).filter(|&time| time < Period::FOREVER)) {
            let wanted = accounts.keys().map(|account| Placeholder { account, resource: "", name: "" });
            add_placeholders(batches, wanted.collect(), time, last.next_file);
        }
        Ok(Some(balances))
    }
}

pub fn round_off_in<'s>(spans: impl Iterator<Item = &'s Span> + Clone, snapshot: &BillingSnapshot) -> Money {
    let extent = spans.clone().fold(Period::NEVER, |hull, span| hull.hull(span.period));
    if extent.is_empty() { Money::ZERO } else { round_off_of(spans, &Hours::new(snapshot.zone, extent), snapshot) }
}

/// The balances that differ from `stored`.
pub fn changed_balances(rated: &[RatedAccount], stored: &RoundOffs) -> Vec<(String, Money)> {
    let mut changed = Vec::new();
    for account in rated {
        let opening = stored.as_ref().and_then(|balances| balances.get(&account.id)).copied().unwrap_or_default();
        if let Some(carried) = &account.round_off
            && carried.balance != opening
        {
            changed.push((account.id.clone(), carried.balance));
        }
    }
    changed
}

/// What was charged depends on what had been published by then, so it is stored as records and never worked out again.
pub fn carried_records(rated: &[RatedAccount]) -> Batch {
    let mut batch = Batch::default();
    for account in rated {
        if let Some(carried) = account.round_off.as_ref().filter(|carried| !carried.charged.is_empty()) {
            let key = batch.add_text(&[&account.id]);
            batch.records.extend(
                carried.charged.iter().filter_map(|&(hour, cents)| Record::carried_round_off(key, hour, cents)),
            );
        }
    }
    batch
}
