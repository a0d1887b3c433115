//! Filling in a run's summary.

use std::collections::BTreeSet;

use super::accounts::Accounts;
use super::plan::Snapshots;
use super::publish::Publication;
use super::run::Runner;
use super::{Change, Summary, Totals};
use crate::Result;
use crate::base::calendar::{HOUR_SECONDS, Period, Timestamp};
use crate::billing::metering::{BillingSnapshot, UsageMeter};
use crate::billing::prices::Prices;
use crate::billing::usage::{Batch, Record};
use crate::storage::bills::{FileKind, Tally};
use crate::storage::state::Wanted;

impl Runner<'_> {
    pub(super) fn sum_up(
        &self,
        publication: &Publication,
        before: &BillingSnapshot,
        priced: &[Period],
        first_usage: Timestamp,
        summary: &mut Summary,
    ) {
        let currency = &self.config.currency;
        let tally = |is_wanted: fn(FileKind) -> bool| {
            publication.files.iter().filter(|file| is_wanted(file.kind)).map(|file| file.tally).sum::<Tally>()
        };
        summary.set_lines(tally(FileKind::is_flow), currency);
        summary.corrections = tally(|kind| matches!(kind, FileKind::Corrections { .. })).lines;
        summary.overlaps = publication.remarks.overlaps;

        let counted_from = if before.pricing.is_empty() { self.config.zone.hour_of(first_usage).start } else { 0 };
        let unsettled_seconds = |period: Period| {
            period.seconds() - before.pricing.iter().map(|(settled, _)| settled.within(period).seconds()).sum::<i64>()
        };
        let seconds: i64 = priced
            .iter()
            .map(|period| unsettled_seconds(period.within(Period::new(counted_from, Period::FOREVER))))
            .sum();
        summary.hours_settled = (seconds as u64).div_ceil(HOUR_SECONDS as u64);

        let changes = publication.changes.iter().filter(|(_, amounts)| **amounts != Default::default());
        let change = |(&(account, month, billing_month), &amounts): (&(&str, _, _), _)| Change {
            account_id: account.to_owned(),
            month,
            billing_month,
            totals: Totals::new(amounts, currency),
        };
        summary.changes = self.backfill.map(|_| changes.map(change).collect());
    }
}

impl Summary {
    /// Counts the usage of stopped resources that this run is the first to come to.
    pub(super) fn add_uncharged(
        &mut self,
        accounts: &Accounts,
        Snapshots { before, after }: &Snapshots,
        affected: &Wanted,
        due: Period,
    ) -> Result<()> {
        let mut old = UsageMeter::default();
        let mut new = UsageMeter::default();
        let mut spans = Vec::new();
        for rated in accounts.rated.iter().filter(|rated| after.suspensions_of(&rated.id).is_some()) {
            for &resource in &rated.resources {
                let past = affected.of(resource.key()).within(Period::new(0, due.start));
                let is_usage = |record: &Record| rated.is_pay_per_use(resource.id(), record);
                old.spans(before, resource, past, is_usage, &mut spans)?;
                new.spans(after, resource, past, is_usage, &mut spans)?;
                new.spans(after, resource, due, is_usage, &mut spans)?;
                spans.clear();
            }
        }
        self.uncharged_seconds = new.uncharged.seconds.saturating_sub(old.uncharged.seconds);
        self.uncharged_volume_records = new.uncharged.volume_records.saturating_sub(old.uncharged.volume_records);
        Ok(())
    }
}

pub fn warn_of_withdrawn_products(batches: &[Batch], prices: &Prices, due: Period, summary: &mut Summary) {
    let catalog = &prices.catalogs[prices.current()];
    let was_metered =
        |name: &str| prices.nearest(prices.current(), name, |product| product.metering.is_some()).is_some();
    let is_offered = |name: &String| {
        catalog.products.get(name).is_some_and(|product| product.metering.is_some() || !was_metered(name))
    };
    if due.is_empty() || prices.products.names().iter().all(is_offered) {
        return;
    }
    let in_use = batches
        .iter()
        .flat_map(|batch| &batch.records)
        .filter(|record| record.kind.is_event() || record.period().overlaps(due));
    for name in in_use
        .filter_map(|record| record.product)
        .collect::<BTreeSet<_>>()
        .into_iter()
        .map(|id| &prices.products.names()[id.index()])
    {
        if !is_offered(name) {
            summary.warnings.push(format!(
                "`{name}` has lost its price in the config, but is still in use; it is billed at its last prices"
            ));
        }
    }
}
