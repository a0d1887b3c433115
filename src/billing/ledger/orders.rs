//! An account's records into orders, and what is wrong with one before it is applied.

use std::collections::BTreeSet;

use super::Ledger;
use crate::Result;
use crate::base::calendar::Timestamp;
use crate::billing::metering::UsageMeter;
use crate::billing::prices::CatalogId;
use crate::billing::subscriptions::{Contracts, Order};
use crate::billing::usage::{Kind, Record};

/// The order of effect within one second.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum EventKind {
    NewTerms,
    VoucherExpiry,
    MoneyIn,
    Due,
    Deadline,
    Lapse,
    Purchase,
    Renew,
    Change,
    AutoRenewOn,
    AutoRenewOff,
    Unsubscribe,
    AutoRenewal,
    Corrections,
}

impl EventKind {
    pub fn of(order: &Order) -> (Timestamp, Self) {
        let event = match order.kind {
            Kind::Purchase => Self::Purchase,
            Kind::Renew => Self::Renew,
            Kind::Change => Self::Change,
            Kind::AutoRenew => Self::AutoRenewOn,
            Kind::AutoRenewOff => Self::AutoRenewOff,
            Kind::Unsubscribe => Self::Unsubscribe,
            Kind::Voucher | Kind::TopUp | Kind::Gift => Self::MoneyIn,
            // No order is made of these.
            Kind::Interval
            | Kind::Open
            | Kind::Delete
            | Kind::Samples
            | Kind::Volume
            | Kind::Carried
            | Kind::Placeholder => Self::MoneyIn,
        };
        (order.time, event)
    }
}

impl<'r> Ledger<'_, 'r> {
    pub(super) fn order_catalog(&self, time: Timestamp) -> CatalogId {
        self.run.order_catalogs.get(&time).copied().unwrap_or_else(|| self.snapshot.catalog_at(time))
    }

    /// Whatever could be an order since the checkpoint, in order of effect.
    pub(super) fn orders(&self) -> Vec<Order<'r>> {
        let snapshot = self.snapshot;
        let mut orders = Vec::new();
        for &resource in self.resources {
            let is_candidate = |record: &&Record| {
                (record.kind.is_order() || record.kind == Kind::Change)
                    && record.start >= self.from
                    && snapshot.counts(resource, record)
            };
            let mut rows = Vec::from_iter(resource.records.iter().filter(is_candidate));
            // A payment that has been credited does not give way to another with its id.
            rows.sort_by_key(|row| {
                let arrival = if matches!(row.kind, Kind::TopUp | Kind::Gift) { Some(row.file) } else { None };
                (row.start, row.kind.stored_number(), arrival)
            });
            for rows in rows.chunk_by(|a, b| (a.start, a.kind) == (b.start, b.kind)) {
                let (account, id) = resource.ids();
                let Record { start: time, kind, .. } = *rows[0];
                let catalog = self.order_catalog(time);
                orders.push(Order { account, id, resource: Some(resource), time, kind, rows: rows.to_vec(), catalog });
            }
        }
        // A base goes before the add-ons that are bought in the same second.
        let has_base = |order: &Order| {
            let product = |row: &&Record| {
                snapshot.prices.nearest(order.catalog, snapshot.prices.products.name(row.product), |_| true)
            };
            order.rows.iter().filter_map(product).any(|(_, product)| product.requires.is_empty())
        };
        orders.sort_by_cached_key(|order| (EventKind::of(order), !has_base(order)));
        orders
    }

    /// Takes from an order the rows that are not to be applied, and returns those that are refused.
    pub(super) fn screen(&self, order: &mut Order<'r>, contracts: &Contracts) -> Result<Vec<(&'r Record, String)>> {
        if order.kind == Kind::Change && !contracts.claims(order.id, order.rows[0]) {
            let refuse = |row: &'r Record| {
                let product = self.snapshot.prices.products.name(row.product);
                (row, format!("`{product}` cannot run pay-per-use, and {} has no subscription then", order.id))
            };
            return Ok(std::mem::take(&mut order.rows)
                .into_iter()
                .filter(|row| row.is_order_only())
                .map(refuse)
                .collect());
        }
        let mut refused = [self.drop_repeats(order, contracts), self.drop_conflicts(order)].concat();
        if order.kind == Kind::Purchase && self.is_running(order, contracts)? {
            let cause = format!("{} is running pay-per-use, and a resource never changes its billing mode", order.id);
            refused.extend(order.rows.drain(..).map(|row| (row, cause.clone())));
        }
        Ok(refused)
    }

    /// Of renewals or payments with one `record_id`, the earliest counts. The rows of one renewal may share theirs.
    fn drop_repeats(&self, order: &mut Order<'r>, contracts: &Contracts) -> Vec<(&'r Record, String)> {
        let mut kept = Vec::new();
        let mut lost = Vec::new();
        let mut seen = BTreeSet::new();
        for &row in &order.rows {
            let mut is_taken =
                |hash| contracts.order_ids.contains(&hash) || (order.kind.is_money() && !seen.insert(hash));
            match order.record_id(row, &self.snapshot.prices.products).filter(|&(_, hash)| is_taken(hash)) {
                Some((id, _)) => lost.push((
                    row,
                    format!("an earlier `{}` has the record_id `{id}`, and only that one counts", order.kind.name()),
                )),
                None => kept.push(row),
            }
        }
        order.rows = kept;
        lost
    }

    /// Of rows that are for one item, the first has the lower quantity and counts.
    fn drop_conflicts(&self, order: &mut Order<'r>) -> Vec<(&'r Record, String)> {
        let prices = self.snapshot.prices;
        let slot = |row: &Record| {
            prices.nearest(order.catalog, prices.products.name(row.product), |_| true).map(|(_, product)| &product.item)
        };
        let mut kept: Vec<&Record> = Vec::new();
        let mut lost = Vec::new();
        for &row in &order.rows {
            match kept.iter().find(|winner| !order.kind.is_money() && slot(winner) == slot(row)) {
                None => kept.push(row),
                Some(winner) if winner.content() == row.content() => {}
                Some(winner) => {
                    let advice = match order.kind {
                        Kind::Renew => "To renew twice, add up the months, or use another second",
                        _ if winner.product != row.product => "Products that go side by side need an `item` each",
                        _ => "To have both, use another second",
                    };
                    let rival = format!("the row on line {} is for the same item in the same second", winner.line);
                    lost.push((row, format!("{rival}, and only that one counts. {advice}")));
                }
            }
        }
        order.rows = kept;
        lost
    }

    /// Whether the resource runs pay-per-use both just before an order and at it.
    fn is_running(&self, order: &Order, contracts: &Contracts) -> Result<bool> {
        let Some(resource) = order.resource else { return Ok(false) };
        if contracts.lives(order.id).any(|life| life.contains(order.time - 1)) {
            return Ok(false);
        }
        // What starts in the same second loses to the purchase.
        let is_used = |record: &Record| {
            record.start < order.time && record.kind != Kind::Volume && contracts.is_pay_per_use(order.id, record)
        };
        let mut spans = Vec::new();
        UsageMeter::default().spans(
            self.snapshot,
            resource,
            self.snapshot.zone.hour_of(order.time),
            is_used,
            &mut spans,
        )?;
        Ok(spans.iter().any(|span| span.period.contains(order.time)))
    }
}
