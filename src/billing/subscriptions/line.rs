//! The flow line of an order.

use serde::{Deserialize, Serialize};

use super::order::{Order, OrderResult};
use super::pricing::{Calculation, ItemChange, OrderPricer};
use super::processor::OrderProcessor;
use super::subscription::Item;
use crate::base::calendar::{HOUR_SECONDS, Period, Timestamp};
use crate::base::money::{Amounts, Fraction, Quantity, Usage};
use crate::billing::journal::Postings;
use crate::billing::prices::{Basis, Rate};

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
        match self {
            Self::Purchase => "purchase",
            Self::Renewal => "renewal",
            Self::Upgrade => "upgrade",
            Self::Downgrade => "downgrade",
            Self::Refund => "refund",
        }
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
        self.time == other.time
            && self.charge == other.charge
            && self.period == other.period
            && self.quantity == other.quantity
            && self.usage == other.usage
            && self.amounts == other.amounts
            && self.resource == other.resource
            && self.name == other.name
            && self.rate == other.rate
    }
}

/// What an order has done to one subscription, from which its line is made.
pub(super) struct LineDraft<'a> {
    pub charge: OrderCharge,
    pub name: &'a str,
    pub change: ItemChange<'a>,
    pub period: Period,
    pub months: Fraction,
    pub calculation: Calculation,
    /// The customer's side of its entry in the journal.
    pub paid: Postings,
}

/// Items as a line shows them.
struct ShownItems {
    rate: Rate,
    quantity: Quantity,
}

impl ShownItems {
    /// Several items show as one, at their total price.
    fn new(items: &[Item], pricer: OrderPricer) -> OrderResult<Self> {
        let lead = pricer.lead(items)?;
        if let [only] = items {
            let rate = Rate::new(&only.product, lead.product, Basis::Subscription, lead.per_month);
            return Ok(Self { rate, quantity: only.quantity });
        }
        let rate = Rate {
            product: Item::products(items).join("+"),
            basis: Basis::Subscription,
            price: pricer.monthly_price(items)?.as_price().unwrap_or_default(),
            service: lead.product.service.clone(),
            spec: Item::describe(items),
            unit: String::new(),
        };
        Ok(Self { rate, quantity: Quantity::ONE })
    }
}

impl OrderProcessor<'_> {
    pub(super) fn add_line(&mut self, order: &Order, draft: LineDraft) -> OrderResult {
        let pricer = self.pricer(order);
        let ItemChange { old, new } = draft.change;
        let ShownItems { rate, quantity } = ShownItems::new(if new.is_empty() { old } else { new }, pricer)?;

        // Usage is in the unit of the line's rate, so items at any other rate do not count.
        let usage_of = |items: &[Item]| match ShownItems::new(items, pricer) {
            Ok(shown) if shown.rate == rate => {
                Usage::of(draft.months.of_quantity(shown.quantity).unwrap_or_default(), HOUR_SECONDS)
            }
            _ => Usage::default(),
        };
        let mut usage = usage_of(new);
        usage += usage_of(old).times(-1);

        self.lines.push(OrderLine {
            account: order.account.to_owned(),
            resource: order.id.to_owned(),
            name: draft.name.to_owned(),
            time: order.time,
            charge: draft.charge,
            period: draft.period,
            rate,
            quantity,
            usage,
            amounts: draft.calculation.amounts,
            working: draft.calculation.working,
            paid: draft.paid,
        });
        Ok(())
    }
}
