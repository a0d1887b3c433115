//! The one driver of rating. It takes an account from a checkpoint through the pipeline and its ledger.
//!
//! An account comes this way if it is funded, has rules, or carries round-off. Any other's lines are what the meter
//! gives for each of its resources.

mod bills;
mod checkpoint;
mod placeholders;
mod rater;
mod replay;
mod rework;

use std::sync::Arc;

pub use bills::{Bills, Change, Compared, changes_between, merge_changes};
pub use checkpoint::{Checkpoint, CheckpointTimes};
pub use placeholders::{Placeholder, add_placeholders};
pub use rater::Rater;
use rayon::prelude::*;
pub use replay::{Replay, ReplayedAccount};
pub use rework::{LateRecords, LateScopes};

use crate::Result;
use crate::base::calendar::{Period, Timestamp};
use crate::billing::journal::Postings;
use crate::billing::ledger::{History, Outcome, PaidOrders};
use crate::billing::lines::{Span, SpanTable};
use crate::billing::prices::Prices;
use crate::billing::rating::{CarriedRoundOff, EndedLife, Remarks, RoundOffBalance};
use crate::billing::subscriptions::{EndedSubscription, PackUses};
use crate::billing::usage::{Batch, Kind, Record, Resource};

/// Whether a record makes its account one that has rules: any order but a top-up, or use of a product with a rule.
#[inline]
pub fn brings_rules(record: &Record, prices: &Prices) -> bool {
    (record.kind.is_order() && record.kind != Kind::TopUp)
        || prices.reach_of(record).is_some()
        || record.is_order_only()
}

/// What an account is rated from.
#[derive(Default)]
pub struct Account<'r> {
    pub id: String,
    /// There may be none.
    pub resources: Vec<Resource<'r>>,
    /// Whether any of its records has ever [brought rules](brings_rules).
    pub has_rules: bool,
    /// Where it stands at `from`. Its records from then on must be at hand.
    pub start: Checkpoint,
    pub from: Timestamp,
    /// The rating state of `start`, if nothing has had to read it yet. It is then unpacked only while it is used.
    pub packed_rating: Option<Arc<[u8]>>,
    /// With today's terms.
    pub history: History,
    pub paid_orders: PaidOrders,
    /// `None` if no round-off is to be carried now.
    pub round_off: Option<RoundOffBalance>,
}

impl Account<'_> {
    fn has_orders(&self) -> bool {
        let is_order = |record: &Record| record.kind.is_order() || record.is_order_only();
        self.resources.iter().any(|resource| resource.records.iter().any(is_order))
    }

    /// Whether it has had a subscription since its checkpoint, or may get one.
    pub fn has_subscriptions(&self) -> bool {
        self.has_rules && (!self.start.ledger.contracts.subscriptions.is_empty() || self.has_orders())
    }

    /// An invoiced account with no orders and no money has nothing for a ledger to decide.
    fn needs_ledger(&self) -> bool {
        self.history.terms.is_watched() || !self.start.ledger.is_blank() || (self.has_rules && self.has_orders())
    }
}

/// One account, from its checkpoint to the run's watermarks.
pub struct RatedAccount<'r> {
    pub id: String,
    pub resources: Vec<Resource<'r>>,
    pub has_rules: bool,
    pub from: Timestamp,
    /// The spans of each window, in order of time.
    windows: Vec<(Period, SpanTable)>,
    /// From the first of those spans to the last.
    extent: Period,
    /// The ledger's refusals and notices are among these.
    pub remarks: Remarks<'r>,
    pub has_ledger: bool,
    /// Its states have moved to the checkpoints, and its history to `history`.
    pub ledger: Outcome<'r>,
    pub posted_before: Postings,
    pub history: History,
    pub past_checkpoints: Vec<(Timestamp, Checkpoint)>,
    /// At the end of the settled hours.
    pub checkpoint: Checkpoint,
    /// Its rating state, once that has been [packed](Self::pack_rating_state).
    pub packed_rating: Arc<[u8]>,
    /// What that checkpoint no longer holds.
    pub ended_lives: Vec<EndedLife>,
    pub ended_subscriptions: Vec<EndedSubscription>,
    /// Of packs that have expired since `from` too.
    pub pack_uses: PackUses,
    pub round_off: Option<CarriedRoundOff>,
    /// From when a run must rate it even if it has no records, and from when that has any effect.
    pub wakes_at: Timestamp,
    pub acts_at: Timestamp,
}

impl<'r> RatedAccount<'r> {
    /// `accounts` are in order.
    pub fn among<'a>(accounts: &'a [Self], id: &str) -> Option<&'a Self> {
        let place = accounts.binary_search_by(|account| account.id.as_str().cmp(id)).ok()?;
        Some(&accounts[place])
    }

    /// A rating state is made of many small parts, and takes far less room as bytes.
    pub fn pack_rating_state(&mut self) -> Result<()> {
        self.packed_rating = std::mem::take(&mut self.checkpoint.rating).to_bytes()?.into();
        Ok(())
    }

    /// Whether a record has to do with pay-per-use.
    pub fn is_pay_per_use(&self, resource: &str, record: &Record) -> bool {
        self.ledger.contracts.is_pay_per_use(resource, record)
    }

    pub fn spans(&self) -> impl Iterator<Item = &Span> + Clone {
        self.windows.iter().flat_map(|(_, table)| table.all())
    }
}

/// The resources of each account that `is_wanted`, in order.
pub fn by_account(batches: &[Batch], is_wanted: impl Fn(&str) -> bool + Sync) -> Vec<Vec<Resource<'_>>> {
    let wanted = batches.par_iter().flat_map_iter(|batch| batch.accounts().filter(|(account, _)| is_wanted(account)));
    // Each list is copied from a buffer, so that it never has to grow.
    let lists = wanted.map_init(Vec::new, |buffer, (_, records)| {
        buffer.clear();
        buffer.extend(records.resources());
        buffer.clone()
    });
    let mut accounts: Vec<Vec<Resource>> = Vec::new();
    for resources in lists.collect::<Vec<_>>() {
        match accounts.last_mut() {
            Some(earlier) if earlier[0].account() == resources[0].account() => earlier.extend(resources),
            _ => accounts.push(resources),
        }
    }
    accounts
}
