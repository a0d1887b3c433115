//! The lines of orders: those that are new, and corrections to those that no longer hold.

use super::accounts::Accounts;
use crate::Result;
use crate::base::calendar::{Month, Period, Timestamp, Zone};
use crate::billing::lines::{ChargeType, DetailRow};
use crate::billing::prices::Prices;
use crate::billing::subscriptions::OrderLine;
use crate::storage::bills::{BillLayout, FLOW_HEADER, FileKind, Published, StagingArea, Tally};
use crate::storage::state::{OrderEntry, Store};

/// In order of account, resource and time.
pub fn entries(
    store: &Store,
    accounts: &Accounts,
    billing_month: impl Fn(Timestamp) -> Month,
) -> Result<Vec<OrderEntry>> {
    let mut entries = Vec::new();
    for rated in accounts.rated.iter().filter(|rated| rated.has_rules && rated.has_ledger) {
        let mut published = store.holding_orders(&rated.id, Period::new(rated.from, Period::FOREVER))?;
        published.sort_by_key(|(_, line)| line.time);
        let mut is_kept = vec![false; published.len()];
        let at_time = |time: Timestamp| {
            published.partition_point(|(_, old)| old.time < time)
                ..published.partition_point(|(_, old)| old.time <= time)
        };
        let mut new = Vec::new();
        for line in &rated.ledger.lines {
            match at_time(line.time).find(|&index| !is_kept[index] && published[index].1.reads_as(line)) {
                Some(index) => is_kept[index] = true,
                None => new.push(line),
            }
        }
        let first = entries.len();
        let mut add = |line: &OrderLine, charge, reverses| {
            entries.push(OrderEntry { billing_month: billing_month(line.time), charge, reverses, line: line.clone() })
        };
        published
            .iter()
            .zip(&is_kept)
            .filter(|(_, is_kept)| !**is_kept)
            .for_each(|((id, old), _)| add(old, ChargeType::Reversal, Some(*id)));
        for line in new {
            // An order that is billed for the first time shows as what it is, however late it comes.
            let was_billed = at_time(line.time).any(|index| {
                !is_kept[index]
                    && (&published[index].1.resource, published[index].1.charge) == (&line.resource, line.charge)
            });
            add(line, if was_billed { ChargeType::Adjustment } else { ChargeType::Usage }, None);
        }
        entries[first..].sort_by(|a, b| (&a.line.resource, a.line.time).cmp(&(&b.line.resource, b.line.time)));
    }
    Ok(entries)
}

pub fn path(month: Month, run: u32) -> String {
    format!("flow/{month}/orders-run{run:06}.csv")
}

/// Stages those of a run's entries that are billed in `month`.
pub fn stage(
    stage: &StagingArea,
    entries: &[OrderEntry],
    (month, run): (Month, u32),
    prices: &Prices,
    zone: Zone,
) -> Result<Published> {
    stage.write(path(month, run), FileKind::Orders { month }, |output| {
        let (layout, mut text, mut tally) =
            (BillLayout::new(prices, month), FLOW_HEADER.as_bytes().to_vec(), Tally::default());
        for entry in entries.iter().filter(|entry| entry.billing_month == month) {
            tally.add(layout.order_line(&entry.line, entry.charge, zone, &mut text)?);
        }
        output.write(&text);
        Ok(tally)
    })
}

pub fn detail_row<'a>(OrderEntry { line, charge, .. }: &'a OrderEntry, prices: &Prices) -> Result<DetailRow<'a>> {
    Ok(DetailRow {
        account: &line.account,
        resource: &line.resource,
        name: &line.name,
        rate: prices.rate_id(&line.rate)?,
        is_correction: *charge != ChargeType::Usage,
        usage: line.usage.times(charge.sign()),
        amounts: line.amounts.times(charge.sign()),
    })
}
