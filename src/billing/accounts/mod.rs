//! Accounts that need more than the sum of their resources' lines. One that is funded has a balance and stages.
//! One that is rated as a whole also has lines that depend on one another: orders, tiers, allowances, packs
//! and the like. No other account comes this way.
//!
//! Rating goes forward in time from a checkpoint, so an hourly run reads no history. When the past
//! changes, it starts again from nothing, and gives what it would have given hour by hour.

mod covers;
mod cycles;
mod dues;
mod event_loop;
mod history;
mod ids;
mod meter;
mod minimum;
mod monitor;
mod orders;
mod rater;
mod timed;
mod volumes;

use std::collections::BTreeMap;
use std::sync::Arc;

use dues::Receivable;
pub use history::History;
use meter::Meters;
use monitor::CreditStatus;
pub use rater::{MOST_PASSES, Priced, Rater};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::base::calendar::{Period, Timestamp};
use crate::base::notice::PendingNotice;
use crate::billing::journal::{Entry, Postings};
use crate::billing::lines::Span;
use crate::billing::metering::{Overrides, SuspensionsByAccount};
use crate::billing::prices::{CatalogId, Prices};
use crate::billing::subscriptions::{Contracts, OrderCharge, OrderLine, PackUses};
use crate::billing::usage::timeline::Finding;
use crate::billing::usage::{Batch, FileId, Kind, OrderTerms, Record, Resource};
use crate::config::accounts::DatedTerms;

/// How far a run has come.
#[derive(Clone, Copy, Debug, Default)]
pub struct Watermarks {
    /// The end of the settled hours.
    pub through: Timestamp,
    pub clock: Timestamp,
    /// Up to here every payable has fallen due, so balances are known. Only a backfill leaves it behind the clock.
    pub books_clock: Timestamp,
    pub next_file: FileId,
}

impl Watermarks {
    /// Whether an order of this time is billed. A funded account's must wait for its balance.
    fn bills(&self, time: Timestamp, terms: &DatedTerms) -> bool {
        time <= self.clock && (time <= self.books_clock || !terms.at(time).is_funded())
    }
}

/// Where an account stands at the end of the settled hours. The state stores this as JSON.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Checkpoint {
    contracts: Contracts,
    meters: Meters,
    /// Settled hours that fall due after their end.
    #[serde(rename = "later_dues")]
    dues: Vec<Receivable>,
    pub standing: CreditStatus,
}

impl Checkpoint {
    /// For rating from nothing, which changes nothing that has been posted.
    pub fn rewound(self) -> Self {
        Self { standing: self.standing, ..Self::default() }
    }

    pub fn pack_uses(&self) -> &PackUses {
        &self.meters.packs
    }

    /// The resources that have lines to come even if no record of theirs is at hand, with their names.
    pub fn awaited(&self) -> impl Iterator<Item = (&str, &str)> {
        self.meters.pending.iter().map(|pending| (pending.resource.as_str(), pending.name.as_str()))
    }

    pub(crate) fn pending(&self) -> &[cycles::Pending] {
        &self.meters.pending
    }

    /// Whether some of a resource's usage in `period` waits for its cycle to end.
    pub fn awaits_cycle(&self, resource: &str, period: Period) -> bool {
        self.meters.pending.iter().any(|pending| pending.resource == resource && pending.shown.overlaps(period))
    }

    /// Whether a new record changes what was settled, although it names no settled second.
    pub fn is_invalidated_by(&self, resource: &str, record: &Record, through: Timestamp, prices: &Prices) -> bool {
        let touches_the_end = record.start <= through && (record.start == through || record.end == through);
        match record.kind {
            Kind::Voucher => may_pay_settled_hours(record, through, prices),
            Kind::Volume => false,
            _ => self.meters.timed.get(resource).is_some_and(|timed| timed.depends_on_future(touches_the_end)),
        }
    }
}

/// Whether a record makes its account one that is rated as a whole.
#[inline]
pub fn needs_account(record: &Record, prices: &Prices) -> bool {
    (record.kind.is_order() && record.kind != Kind::TopUp)
        || record.product.is_some_and(|product| prices.is_special(product))
        || is_order_only(record)
}

/// A `change` to a product that cannot run pay-per-use.
#[inline]
fn is_order_only(record: &Record) -> bool {
    record.kind == Kind::Change && OrderTerms::of(record).is_prepaid_only
}

/// A record that is kept, and not billed as things stand.
pub struct Refusal<'a> {
    pub resource: Resource<'a>,
    pub record: &'a Record,
    pub cause: String,
}

/// Whether money comes in before some settled hour has fallen due.
pub fn may_pay_settled_hours(record: &Record, through: Timestamp, prices: &Prices) -> bool {
    record.kind.is_money()
        && prices.catalogs.iter().any(|catalog| record.start <= through + catalog.settle_delay_seconds)
}

/// The orders that have had a line, by time, resource and charge, each with the starts of its lines' terms.
pub type PaidOrders = BTreeMap<(Timestamp, String, OrderCharge), Vec<Timestamp>>;

/// What an account is rated from.
#[derive(Default)]
pub struct Account<'a> {
    pub id: String,
    /// There may be none.
    pub resources: Vec<Resource<'a>>,
    pub is_whole: bool,
    /// Where it stands at `from`. From 0, its whole history must be at hand.
    pub start: Checkpoint,
    pub from: Timestamp,
    /// With today's terms, and as the last run left it.
    pub history: History,
    pub stored_history: History,
    /// They stay paid, whatever late usage does to the balance before them.
    pub paid_orders: PaidOrders,
    /// Hours before `from` whose lines may have changed.
    pub corrected: Vec<(Resource<'a>, Period)>,
}

pub struct Rated<'a> {
    pub id: String,
    pub resources: Vec<Resource<'a>>,
    pub is_whole: bool,
    pub from: Timestamp,
    /// For each resource, from then on. Empty unless it is rated as a whole.
    pub spans: Vec<Vec<Span>>,
    pub findings: Vec<(Resource<'a>, Vec<Finding>)>,
    pub refusals: Vec<Refusal<'a>>,
    pub overlaps: u64,
    /// From then up to the frontier, as are the notices.
    pub orders: Vec<OrderLine>,
    pub order_catalogs: Vec<(Timestamp, CatalogId)>,
    pub notices: Vec<PendingNotice>,
    /// The new ones, but for orders and corrections. They lack the account's id.
    pub entries: Vec<Entry<'static>>,
    pub posted_before: Postings,
    pub history: History,
    pub has_new_history: bool,
    pub checkpoint: Checkpoint,
    /// From when a run must rate it even if it has no records, and from when that has any effect.
    pub wakes_at: Timestamp,
    pub acts_at: Timestamp,
    pub at_clock: Contracts,
    /// Of packs that have expired too, if it was rated from nothing.
    pub pack_uses: PackUses,
    /// After every known order.
    contracts: Contracts,
}

impl Rated<'_> {
    /// Whether a record has to do with pay-per-use time.
    pub fn is_usage(&self, resource: &str, record: &Record) -> bool {
        is_usage(&self.contracts, resource, record)
    }
}

fn is_usage(contracts: &Contracts, resource: &str, record: &Record) -> bool {
    !contracts.claims(resource, record) && !is_order_only(record)
}

/// The resources of each account that `is_wanted`, in order.
pub fn by_account(batches: &[Batch], is_wanted: impl Fn(&str) -> bool + Sync) -> Vec<Vec<Resource<'_>>> {
    let wanted = batches.par_iter().flat_map_iter(|batch| batch.accounts().filter(|(account, _)| is_wanted(account)));
    let mut accounts: Vec<Vec<Resource>> = Vec::new();
    // Copied from a buffer, so that no list has to grow.
    let lists = wanted.map_init(Vec::new, |buffer, (_, own)| {
        buffer.clear();
        buffer.extend(own.resources());
        buffer.clone()
    });
    for resources in lists.collect::<Vec<_>>() {
        match accounts.last_mut().filter(|own| own[0].ids().0 == resources[0].ids().0) {
            Some(own) => own.extend(resources),
            None => accounts.push(resources),
        }
    }
    accounts
}

/// Takes the spans out of rated accounts, for a view to give.
pub fn overrides(rated: &mut [Rated]) -> Arc<Overrides> {
    let spans = rated.iter_mut().flat_map(|account| account.resources.iter().zip(std::mem::take(&mut account.spans)));
    Arc::new(spans.map(|(resource, spans)| (resource.key().to_owned(), spans)).collect())
}

pub fn suspensions<'a>(histories: impl IntoIterator<Item = (&'a String, &'a History)>) -> Arc<SuspensionsByAccount> {
    let stopped = histories.into_iter().filter(|(_, history)| !history.stages.is_empty());
    let suspensions = stopped.map(|(account, history)| (account.clone(), history.suspensions()));
    Arc::new(suspensions.filter(|(_, suspensions)| !suspensions.is_empty()).collect())
}
