use serde::{Deserialize, Serialize};

use crate::base::calendar::{Period, Timestamp};
use crate::base::money::{Amounts, Quantity, Usage};
use crate::billing::journal::Postings;
use crate::billing::prices::Rate;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OrderCharge {
    Purchase,
    Renewal,
    Upgrade,
    Downgrade,
    Refund,
}

impl OrderCharge {
    pub fn name(self) -> &'static str {
        ["purchase", "renewal", "upgrade", "downgrade", "refund"][self as usize]
    }
}

/// The flow line of one order. The state stores this as JSON.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OrderLine {
    pub account: String,
    pub resource: String,
    pub name: String,
    /// The order's own time, by which it is billed.
    pub time: Timestamp,
    pub charge: OrderCharge,
    /// The time that it buys or gives back.
    pub period: Period,
    #[serde(rename = "listing")]
    pub rate: Rate,
    pub quantity: Quantity,
    /// Quantity × months, negative for what is given back.
    pub usage: Usage,
    pub amounts: Amounts,
    pub working: Vec<String>,
    /// The customer's side of its entry in the journal.
    #[serde(default)]
    pub paid: Postings,
}

impl OrderLine {
    /// Whether the two would be written alike.
    pub fn reads_as(&self, other: &Self) -> bool {
        let shown = |line: &Self| (line.time, line.charge, line.period, line.quantity, line.usage, line.amounts);
        shown(self) == shown(other)
            && (&self.resource, &self.name, &self.rate) == (&other.resource, &other.name, &other.rate)
    }
}
