//! An account's records into orders, and its two passes over them.

use std::collections::BTreeSet;

use super::{Rater, Refusal, is_order_only, is_usage};
use crate::calendar::{Period, Timestamp};
use crate::prepaid::{Contracts, Desk, Due, Holding, Order, PackUses};
use crate::rating::Workspace;
use crate::record::{Kind, Record, Resource};
use crate::{Error, Result};

/// Which orders hold, and what the account has because of them.
pub struct Judged<'a> {
    pub accepted: Vec<Order<'a>>,
    pub refusals: Vec<Refusal<'a>>,
    pub contracts: Contracts,
    pub holdings: Vec<Holding>,
}

impl<'v> Rater<'v> {
    /// Whatever could be an order from `from` on, in order of effect.
    fn orders<'r>(&self, resources: &[Resource<'r>], from: Timestamp) -> Vec<Order<'r>> {
        let (view, mut orders) = (&self.view, Vec::<Order>::new());
        for &resource in resources {
            let is_candidate =
                |record: &&Record| (record.kind.is_order() || record.kind == Kind::Change) && record.start >= from;
            let mut rows = Vec::from_iter(
                resource.records.iter().filter(is_candidate).filter(|record| view.counts(resource, record)),
            );
            rows.sort_by_key(|row| (row.start, row.kind));
            orders.extend(rows.chunk_by(|a, b| (a.start, a.kind) == (b.start, b.kind)).map(|rows| {
                let (time, kind) = (rows[0].start, rows[0].kind);
                let catalog = self.order_catalogs.get(&time).copied().unwrap_or_else(|| view.catalog_at(time));
                Order { resource, time, kind, rows: rows.to_vec(), catalog }
            }));
        }
        // A base goes before the add-ons that are bought in the same second.
        let has_base = |order: &Order| {
            let product =
                |row: &&Record| view.prices.nearest(order.catalog, view.prices.products.name(row.product), |_| true);
            order.rows.iter().filter_map(product).any(|(_, product)| product.requires.is_empty())
        };
        orders.sort_by_cached_key(|order| (order.time, order.rank(), !has_base(order)));
        orders
    }

    pub(super) fn judge_orders<'r>(
        &self,
        resources: &[Resource<'r>],
        start: &Contracts,
        from: Timestamp,
    ) -> Result<Judged<'r>> {
        let (prices, no_uses) = (self.view.prices, PackUses::new());
        let (mut desk, mut accepted, mut refusals) =
            (Desk::new(self.view.zone, prices, start.clone(), &no_uses), Vec::new(), Vec::new());
        for mut order in self.orders(resources, from) {
            let resource = order.resource;
            let mut refuse = |record: &'r Record, cause: &str| {
                refusals.push(Refusal { resource, record, cause: format!("refused: {cause}") })
            };
            if order.kind == Kind::Change && !desk.contracts.claims(order.id(), order.rows[0]) {
                for row in order.rows.iter().filter(|row| is_order_only(row)) {
                    let product = prices.products.name(row.product);
                    refuse(
                        row,
                        &format!("`{product}` cannot run pay-per-use, and {} has no subscription then", order.id()),
                    );
                }
                continue;
            }
            for (row, cause) in
                [self.drop_repeats(&mut order, &desk.contracts), self.drop_conflicts(&mut order)].concat()
            {
                refuse(row, &cause);
            }
            if order.rows.is_empty() {
                continue;
            }
            let judged = match order.kind == Kind::Purchase && self.is_running(&order, &desk.contracts)? {
                true => {
                    Err(format!("{} is running pay-per-use, and a resource never changes its billing mode", order.id()))
                }
                false => desk.judge(&order),
            };
            match judged {
                Ok(()) => accepted.push(order),
                Err(cause) => order.rows.iter().for_each(|row| refuse(row, &cause)),
            }
        }
        let (mut contracts, mut holdings) = (desk.contracts, desk.holdings);
        holdings.extend(contracts.subscriptions.values_mut().flatten().flat_map(|one| one.release(Period::FOREVER)));
        Ok(Judged { accepted, refusals, contracts, holdings })
    }

    /// Of renewals or vouchers with one `record_id`, the earliest counts. The rows of one renewal may share theirs.
    fn drop_repeats<'r>(&self, order: &mut Order<'r>, contracts: &Contracts) -> Vec<(&'r Record, String)> {
        let (mut kept, mut lost, mut seen) = (Vec::new(), Vec::new(), BTreeSet::new());
        for &row in &order.rows {
            let mut is_taken =
                |hash| contracts.order_ids.contains(&hash) || (order.kind == Kind::Voucher && !seen.insert(hash));
            match order.record_id(row, &self.view.prices.products).filter(|&(_, hash)| is_taken(hash)) {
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
    fn drop_conflicts<'r>(&self, order: &mut Order<'r>) -> Vec<(&'r Record, String)> {
        let prices = self.view.prices;
        let slot = |row: &Record| {
            prices.nearest(order.catalog, prices.products.name(row.product), |_| true).map(|(_, product)| &product.item)
        };
        let (mut kept, mut lost) = (Vec::<&Record>::new(), Vec::new());
        for &row in &order.rows {
            match kept.iter().find(|winner| order.kind != Kind::Voucher && slot(winner) == slot(row)) {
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
        let (view, mut spans, before) = (&self.view, Vec::new(), order.time - 1);
        if contracts.lives(order.id()).any(|life| life.contains(before)) {
            return Ok(false);
        }
        // What starts in the same second loses to the purchase.
        let is_used = |record: &Record| {
            record.start < order.time && record.kind != Kind::Volume && is_usage(contracts, order.id(), record)
        };
        view.own_spans(order.resource, view.zone.hour_of(order.time), is_used, &mut Workspace::default(), &mut spans)?;
        Ok(spans.iter().any(|span| span.period.contains(order.time)))
    }

    /// Returns the contracts as they stand at `through`, and the desk as it stands at the clock.
    pub(super) fn price_orders<'d>(
        &self,
        accepted: &[Order],
        start: Contracts,
        uses: &'d PackUses,
        mut dues: Vec<Due>,
        through: Timestamp,
    ) -> Result<(Contracts, Desk<'d>)>
    where
        'v: 'd,
    {
        dues.sort();
        let (mut desk, mut dues) =
            (Desk::new(self.view.zone, self.view.prices, start, uses), dues.into_iter().peekable());
        let mut orders = accepted.iter().peekable();
        let mut run_until = |desk: &mut Desk, end: Timestamp| loop {
            let next_order = orders.peek().map_or((end, 0), |order| (order.time, order.rank())).min((end, 0));
            while let Some(due) = dues.next_if(|due| (due.time, 1) < next_order) {
                desk.contracts.wallet.spend(due.amount, due.time, |product| product == due.product);
            }
            let Some(order) = orders.next_if(|order| order.time < end) else { return Result::Ok(()) };
            desk.judge(order).map_err(|cause| {
                Error::Refused(format!("an order was accepted and then refused, which is a fault in hourbill: {cause}"))
            })?;
        };
        run_until(&mut desk, through)?;
        let contracts = desk.contracts.clone();
        run_until(&mut desk, self.clock + 1).map(|()| (contracts, desk))
    }
}
