//! The journal against itself, against the bills, and against the balances that runs go on from.

use std::collections::BTreeMap;

use crate::Result;
use crate::base::calendar::{Month, Period};
use crate::base::money::{Amounts, Money};
use crate::billing::journal::Postings;
use crate::config::Config;
use crate::storage::state::Store;

/// What is wrong in the billing `months`, or with none in all. Also how many entries there are.
pub fn differences(config: &Config, store: &Store, months: &[Month]) -> Result<(Vec<String>, u64)> {
    if store.last_run()?.lacks_journal() {
        return Ok(Default::default());
    }
    let (zone, is_wanted) = (config.zone, |month: Month| months.is_empty() || months.contains(&month));
    let period = months.iter().map(|month| month.period(zone)).reduce(Period::hull).unwrap_or(Period::ALWAYS);
    let parts = store.journal(period, None)?.map(|mut entries| {
        entries.retain(|entry| is_wanted(entry.month));
        let unbalanced = entries.iter().filter(|entry| entry.postings.sum() != Money::ZERO).map(|entry| {
            format!(
                "the entry of {} at {} is off balance by {}",
                entry.account,
                zone.format(entry.time),
                entry.postings.sum()
            )
        });
        let sums = entries.chunk_by(|a, b| (a.month, a.account) == (b.month, b.account)).map(|own| {
            (
                own[0].month,
                own[0].account.to_owned(),
                own.iter().fold(Postings::default(), |sum, entry| sum + entry.total()),
            )
        });
        (
            Vec::from_iter(unbalanced),
            Vec::from_iter(sums),
            entries.iter().map(|entry| u64::from(entry.count)).sum::<u64>(),
        )
    })?;

    let (mut faults, mut count, mut held) = (Vec::new(), 0, BTreeMap::<String, Postings>::new());
    let mut billed = BTreeMap::from_iter(
        store.billed_months()?.into_iter().map(|month| (month, BTreeMap::<String, Amounts>::new())),
    );
    for (unbalanced, sums, entries) in parts {
        faults.extend(unbalanced);
        count += entries;
        for (month, account, postings) in sums {
            *held.entry(account.clone()).or_default() += postings.held();
            *billed.entry(month).or_default().entry(account).or_default() += postings.billed();
        }
    }
    for (month, mut surplus) in billed.into_iter().filter(|&(month, _)| is_wanted(month)) {
        for (account, amounts) in store.detail(month)?.totals()? {
            *surplus.entry(account.to_owned()).or_default() += -amounts;
        }
        faults.extend(surplus.iter().filter(|(_, own)| **own != Amounts::default()).map(|(account, own)| {
            format!(
                "for {account} in {month} it differs from the bill by {} in list price and {} payable",
                own.list_price, own.payable
            )
        }));
    }
    if months.is_empty() {
        for account in store.kept_accounts()?.into_keys() {
            let posted = store.latest_checkpoint(&account)?.ledger()?.standing.posted;
            *held.entry(account).or_default() += -posted;
        }
        let wrong = held.iter().filter(|(_, surplus)| !surplus.is_empty());
        faults.extend(wrong.map(|(account, _)| format!("the balances of {account} are not the sum of its entries")));
    }
    Ok((faults, count))
}
