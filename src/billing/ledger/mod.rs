//! The last stage: one account's orders and payables into its balances, stages and notices.

mod event_loop;
mod history;
mod ids;
mod monitor;
mod orders;
mod receivables;

use std::collections::BTreeMap;

use event_loop::AccountEventLoop;
pub use history::{History, suspensions};
use monitor::CreditStatus;
use orders::EventKind;
pub use receivables::Receivable;
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::base::calendar::Timestamp;
use crate::base::notice::PendingNotice;
use crate::billing::journal::Entry;
use crate::billing::metering::BillingSnapshot;
use crate::billing::prices::CatalogId;
use crate::billing::subscriptions::{Contracts, Holding, OrderCharge, OrderLine, PackUses};
use crate::billing::usage::{FileId, Refusal, Resource};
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

/// Where an account's money stands at some full hour. The state stores this as JSON.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct LedgerState {
    pub contracts: Contracts,
    /// Hours that have ended, and fall due later.
    pub later_dues: Vec<Receivable>,
    /// Late usage from after this time changes the account's cash or invoice, and nothing else in its ledger.
    pub sensitive_until: Timestamp,
    pub standing: CreditStatus,
}

impl LedgerState {
    /// Whether it says nothing that an invoiced account needs.
    pub fn is_blank(&self) -> bool {
        self.contracts.is_blank() && self.sensitive_until == 0 && self.standing.posted.is_empty()
    }
}

/// The orders that have had a line, by time, resource and charge, each with the starts of its lines' terms.
pub type PaidOrders = BTreeMap<(Timestamp, String, OrderCharge), Vec<Timestamp>>;

/// What is the same for every account's ledger in one run.
#[derive(Clone, Copy)]
pub struct LedgerRun<'a> {
    /// The catalogs that orders were first billed with, by their times.
    pub order_catalogs: &'a BTreeMap<Timestamp, CatalogId>,
    pub watermarks: Watermarks,
    /// Those of the run before. `None` plays back what was decided, and decides nothing.
    pub last: Option<Watermarks>,
    /// Orders from this file on are priced even if the account cannot pay.
    pub quoted_from: Option<FileId>,
    /// Orders from this time on are taken to be paid.
    pub forecast_from: Option<Timestamp>,
}

/// One account's ledger, from a checkpoint on.
#[derive(Clone, Copy)]
pub struct Ledger<'a, 'r> {
    pub run: LedgerRun<'a>,
    pub snapshot: &'a BillingSnapshot<'a>,
    pub account: &'a str,
    pub resources: &'a [Resource<'r>],
    /// Where it stands at `from`, but with the standing of the last run.
    pub start: &'a LedgerState,
    pub from: Timestamp,
    pub history: &'a History,
    /// They stay paid, whatever late usage does to the balance before them.
    pub paid_orders: &'a PaidOrders,
    /// The times for which its state is wanted, besides the end of the settled hours.
    pub checkpoint_times: &'a [Timestamp],
}

#[derive(Clone, Copy)]
enum Pass {
    Guess,
    Decide,
}

impl<'r> Ledger<'_, 'r> {
    /// What the orders come to before any usage is known.
    pub fn guess(&self) -> Result<Outcome<'r>> {
        let ledger = Ledger { checkpoint_times: &[], ..*self };
        AccountEventLoop::new(&ledger, Pass::Guess, &[], &PackUses::new()).run()
    }

    /// `receivables` are in order of time.
    pub fn decide(&self, receivables: &[Receivable], uses: &PackUses) -> Result<Outcome<'r>> {
        AccountEventLoop::new(self, Pass::Decide, receivables, uses).run()
    }
}

#[derive(Debug, PartialEq)]
pub struct AcceptedOrder {
    pub time: Timestamp,
    event: EventKind,
    resource: String,
}

/// What a pass found. Its lists reach from the account's checkpoint to the run's watermarks.
#[derive(Default)]
pub struct Outcome<'r> {
    /// The orders that hold, future ones too.
    pub accepted: Vec<AcceptedOrder>,
    /// After every one of those.
    pub contracts: Contracts,
    pub holdings: Vec<Holding>,
    /// One for each of the checkpoint times.
    pub past_states: Vec<LedgerState>,
    /// At the end of the settled hours, with the balances as the records give them.
    pub state: LedgerState,
    pub at_clock: Contracts,
    pub history: History,
    /// When time alone next does something: from the end of the settled hours on, and from the books' clock on.
    pub wakes_at: Timestamp,
    pub acts_at: Timestamp,
    pub refusals: Vec<Refusal<'r>>,
    pub lines: Vec<OrderLine>,
    pub order_catalogs: Vec<(Timestamp, CatalogId)>,
    pub notices: Vec<PendingNotice>,
    /// Only those that no run has posted, and without the account's id. Orders and corrections are posted from their lines.
    pub entries: Vec<Entry<'static>>,
}
