//! What a run did.

use serde::{Deserialize, Serialize};

use super::accounts::Accounts;
use crate::base::calendar::Month;
use crate::base::money::{Amounts, Currency, Money};
use crate::billing::lines::ChargeType;
use crate::ingest::{Counts, Reject};
use crate::storage::bills::Tally;
use crate::storage::state::OrderEntry;

/// Amounts as bills write them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Totals {
    pub list_price: String,
    pub discount: String,
    pub round_off: String,
    pub payable: String,
}

impl Totals {
    pub(crate) fn new(amounts: Amounts, currency: &Currency) -> Self {
        let [list_price, discount, round_off] =
            [amounts.list_price, amounts.discount, amounts.round_off()].map(|amount| amount.to_text(Money::PLACES));
        Self { list_price, discount, round_off, payable: amounts.payable.to_text(currency.places) }
    }
}

/// What a backfill adds to one account's bill for one month.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Change {
    pub account_id: String,
    /// The month of the usage.
    pub month: Month,
    pub billing_month: Month,
    #[serde(flatten)]
    pub totals: Totals,
}

/// The state keeps this as JSON, without its lists.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Summary {
    pub command: String,
    /// `None` if nothing was committed.
    pub run: Option<u32>,
    pub now: String,
    pub hours_settled: u64,
    pub settled_through: Option<String>,
    pub files_read: u64,
    #[serde(flatten)]
    pub counts: Counts,
    /// Rejected rows of earlier runs that a changed config let in.
    pub recovered: u64,
    /// Records that `--replace` left out, wholly or in part.
    pub outside_window: u64,
    /// Times that one configuration began to hide another.
    pub overlaps: u64,
    /// Usage that was reported for frozen or released resources, and not charged.
    pub uncharged_seconds: u64,
    pub uncharged_volume_records: u64,
    /// Flow lines, corrections included.
    pub lines: u64,
    /// Reversals and adjustments.
    pub corrections: u64,
    /// Lines of orders, their corrections included.
    pub order_lines: u64,
    #[serde(flatten)]
    pub totals: Totals,
    pub currency: String,
    pub files_published: u64,
    /// Files that an interrupted run had already written.
    pub files_resumed: u64,
    pub bills: Option<String>,
    /// Where the new rejects were published.
    pub rejects_file: Option<String>,
    pub outstanding_rejects: u64,
    /// The first of the run's rejects.
    #[serde(skip_deserializing)]
    pub rejects: Vec<Reject>,
    #[serde(skip_deserializing)]
    pub warnings: Vec<String>,
    #[serde(skip_deserializing, skip_serializing_if = "Option::is_none")]
    pub changes: Option<Vec<Change>>,
}

impl Summary {
    pub(crate) const SHOWN_REJECTS: usize = 100;

    pub(crate) fn set_lines(&mut self, tally: Tally, currency: &Currency) {
        (self.lines, self.totals, self.currency) =
            (tally.lines, Totals::new(tally.amounts, currency), currency.code.clone());
    }

    pub(super) fn add_accounts(&mut self, accounts: &Accounts, orders: &[OrderEntry]) {
        self.overlaps +=
            accounts.remarks.overlaps + accounts.rated.iter().map(|rated| rated.remarks.overlaps).sum::<u64>();
        self.corrections += orders.iter().filter(|entry| entry.charge != ChargeType::Usage).count() as u64;
        self.order_lines = orders.len() as u64;
    }

    pub(crate) fn show_rejects<'a>(&mut self, rejects: impl IntoIterator<Item = &'a Reject>) {
        let room = Self::SHOWN_REJECTS.saturating_sub(self.rejects.len());
        self.rejects.extend(rejects.into_iter().take(room).cloned());
    }
}
