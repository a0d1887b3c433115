//! Accounts that are rated as a whole, because their lines depend on one another: orders, tiers,
//! allowances, packs and the like. No other account comes this way.
//!
//! Rating goes forward in time from a checkpoint, so an hourly run reads no history. When the past
//! changes, it starts again from nothing, and gives what it would have given hour by hour.

mod covers;
mod cycles;
mod meter;
mod minimum;
mod orders;
mod timed;
mod volumes;

use std::collections::BTreeMap;
use std::sync::Arc;

use meter::{Meter, Meters};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::calendar::{Period, Timestamp, paint};
use crate::notice::Notice;
use crate::prepaid::{Contracts, Due, OrderLine};
use crate::rating::{CatalogId, Overrides, Prices, Span, View};
use crate::record::{Batch, Kind, Record, Resource, Terms};
use crate::timeline::Finding;

/// Where an account stands at the end of the settled hours. The state stores this as JSON.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Checkpoint {
    contracts: Contracts,
    meters: Meters,
    /// Settled hours that had yet to draw on the vouchers.
    dues: Vec<Due>,
}

impl Checkpoint {
    /// The resources that have lines to come even if no record of theirs is at hand, with their names.
    pub fn awaited(&self) -> impl Iterator<Item = (&str, &str)> {
        self.meters.pending.iter().map(|pending| (pending.resource.as_str(), pending.name.as_str()))
    }

    /// Whether some of a resource's usage in `period` waits for its cycle to end.
    pub fn awaits_cycle(&self, resource: &str, period: Period) -> bool {
        self.meters.pending.iter().any(|pending| pending.resource == resource && pending.shown.overlaps(period))
    }

    /// Whether a new record changes what was settled, although it names no settled second.
    pub fn is_upset_by(&self, resource: &str, record: &Record, through: Timestamp, prices: &Prices) -> bool {
        let touches_the_end = record.start <= through && (record.start == through || record.end == through);
        match record.kind {
            Kind::Voucher => {
                prices.catalogs.iter().any(|catalog| record.start <= through + catalog.settle_delay_seconds)
            }
            Kind::Volume => false,
            _ => self.meters.timed.get(resource).is_some_and(|timed| timed.depends_on_future(touches_the_end)),
        }
    }
}

/// Whether a record makes its account one that is rated as a whole.
#[inline]
pub fn needs_account(record: &Record, prices: &Prices) -> bool {
    record.kind.is_order() || record.product.is_some_and(|product| prices.is_special(product)) || is_order_only(record)
}

/// A `change` to a product that cannot run pay-per-use.
#[inline]
fn is_order_only(record: &Record) -> bool {
    record.kind == Kind::Change && Terms::of(record).is_prepaid_only
}

/// A record that is kept, and not billed as things stand.
pub struct Refusal<'a> {
    pub resource: Resource<'a>,
    pub record: &'a Record,
    pub cause: String,
}

pub struct Rater<'a> {
    /// It prices all time, so that what comes after a window can be seen.
    view: View<'a>,
    /// The catalogs that orders were first billed with, by their times.
    order_catalogs: &'a BTreeMap<Timestamp, CatalogId>,
    /// Orders up to this time are billed.
    clock: Timestamp,
}

pub struct Rated<'a> {
    pub resources: Vec<Resource<'a>>,
    /// For each resource, within the window.
    pub spans: Vec<Vec<Span>>,
    pub findings: Vec<(Resource<'a>, Vec<Finding>)>,
    pub refusals: Vec<Refusal<'a>>,
    pub overlaps: u64,
    /// From the window's start up to the clock, as are the notices.
    pub orders: Vec<OrderLine>,
    pub order_catalogs: Vec<(Timestamp, CatalogId)>,
    pub notices: Vec<(Timestamp, Notice)>,
    /// At the window's end.
    pub checkpoint: Checkpoint,
    /// After every known order.
    contracts: Contracts,
}

impl<'a> Rated<'a> {
    pub fn account(&self) -> &'a str {
        self.resources[0].ids().0
    }

    /// Whether a record has to do with pay-per-use time.
    pub fn is_usage(&self, resource: &str, record: &Record) -> bool {
        is_usage(&self.contracts, resource, record)
    }
}

fn is_usage(contracts: &Contracts, resource: &str, record: &Record) -> bool {
    !contracts.claims(resource, record) && !is_order_only(record)
}

/// The resources of each account that `is_wanted`, in order.
pub fn by_account(batches: &[Batch], is_wanted: impl Fn(&str) -> bool) -> Vec<Vec<Resource<'_>>> {
    let mut accounts: Vec<Vec<Resource>> = Vec::new();
    for resource in batches.iter().flat_map(Batch::resources).filter(|resource| is_wanted(resource.ids().0)) {
        match accounts.last_mut().filter(|own| own[0].ids().0 == resource.ids().0) {
            Some(own) => own.push(resource),
            None => accounts.push(vec![resource]),
        }
    }
    accounts
}

/// Takes the spans out of rated accounts, for a view to give.
pub fn overrides(rated: &mut [Rated]) -> Arc<Overrides> {
    let spans = rated.iter_mut().flat_map(|account| account.resources.iter().zip(std::mem::take(&mut account.spans)));
    Arc::new(spans.map(|(resource, spans)| (resource.key().to_owned(), spans)).collect())
}

impl<'a> Rater<'a> {
    pub fn new(view: &View<'a>, order_catalogs: &'a BTreeMap<Timestamp, CatalogId>, clock: Timestamp) -> Self {
        let mut pricing = vec![(Period::ALWAYS, view.prices.current())];
        view.pricing.iter().for_each(|&(period, catalog)| paint(&mut pricing, period, catalog));
        Self { view: View { pricing, overrides: Arc::default(), ..view.clone() }, order_catalogs, clock }
    }

    /// Rates accounts from nothing up to `through`. Their whole histories must be at hand.
    pub fn rate_afresh<'r>(&self, accounts: Vec<Vec<Resource<'r>>>, through: Timestamp) -> Result<Vec<Rated<'r>>> {
        accounts
            .into_par_iter()
            .map(|account| self.rate(account, Checkpoint::default(), Period::new(0, through)))
            .collect()
    }

    /// Rates one account for `window`, which is whole hours, from its checkpoint at the window's start.
    pub fn rate<'r>(&self, resources: Vec<Resource<'r>>, start: Checkpoint, window: Period) -> Result<Rated<'r>> {
        let mut judged = self.judge_orders(&resources, &start.contracts, window.start)?;
        let has_vouchers = !start.contracts.wallet.is_empty() || !judged.contracts.wallet.is_empty();
        let has_vouchers = has_vouchers || start.contracts.may_regain_vouchers();

        let mut meter = Meter::new(&self.view, &resources, &judged, start.meters);
        meter.advance(window)?;
        let mut dues = start.dues;
        dues.extend(if has_vouchers { meter.dues() } else { Vec::new() });
        let (meters, settled_dues, settled) = (meter.state.clone(), dues.clone(), meter.take_output());

        // Orders and quotas do not wait for their hours to be settled, and need the usage so far.
        let tail = Period::new(window.end, self.view.zone.hour_of(self.clock).end);
        if judged.accepted.last().is_some_and(|order| order.time >= tail.start) || meter.has_quota(tail) {
            meter.advance(tail)?;
            dues.extend(if has_vouchers { meter.dues() } else { Vec::new() });
        }
        let (mut notices, uses) = ([settled.notices, meter.take_output().notices].concat(), meter.state.packs);

        let (contracts, priced) = self.price_orders(&judged.accepted, start.contracts, &uses, dues, window.end)?;
        notices.extend(priced.notices);
        notices.retain(|&(time, _)| time <= self.clock);
        judged.refusals.retain(|refusal| refusal.record.start <= self.clock);
        judged.refusals.extend(settled.refusals);

        let dues = settled_dues.into_iter().filter(|due| due.time >= window.end).collect();
        let mut checkpoint = Checkpoint { contracts, meters, dues };
        checkpoint.contracts.forget_before(window.end);
        checkpoint.meters.forget_before(window.end, &checkpoint.contracts);
        let billed = judged.accepted.iter().filter(|order| order.time <= self.clock && order.kind != Kind::Voucher);
        Ok(Rated {
            order_catalogs: billed.map(|order| (order.time, order.catalog)).collect(),
            resources,
            spans: settled.spans,
            findings: settled.findings,
            refusals: judged.refusals,
            overlaps: settled.overlaps,
            orders: priced.lines,
            notices,
            checkpoint,
            contracts: judged.contracts,
        })
    }
}
