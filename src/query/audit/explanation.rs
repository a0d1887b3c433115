//! What `explain` is asked, and what it answers.

use serde::Serialize;

use crate::base::calendar::{Month, Period, Zone};
use crate::base::money::Currency;
use crate::billing::lines::ChargeType;
use crate::billing::subscriptions::OrderLine;
use crate::settlement::Totals;

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Question {
    pub resource: String,
    /// Without it, every account that has a resource of that id.
    pub account: Option<String>,
    /// Whole hours.
    pub period: Period,
}

impl Question {
    pub fn about(resource: &str) -> Self {
        Self { resource: resource.to_owned(), account: None, period: Period::ALWAYS }
    }
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ExplainedRecord {
    pub file: String,
    /// `12`, or `12-3611` for samples.
    pub lines: String,
    pub says: String,
    /// Why it bills nothing, where that is not plain.
    pub note: Option<&'static str>,
}

/// One line, or several whole hours in a row that are alike. The amounts are of one.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ExplainedLine {
    pub start: String,
    pub end: String,
    pub count: u64,
    pub working: String,
    #[serde(flatten)]
    pub totals: Totals,
}

/// A stretch of one configuration, price and discount.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ExplainedSpan {
    pub product: String,
    pub quantity: String,
    pub unit_price: String,
    pub price_unit: String,
    pub discount_percent: String,
    /// The records that it is billed from, as `file:lines`.
    pub sources: Vec<String>,
    pub lines: Vec<ExplainedLine>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ExplainedCorrection {
    pub run: u32,
    pub file: String,
    pub billing_month: Month,
    pub charge_type: &'static str,
    pub product: String,
    #[serde(flatten)]
    pub line: ExplainedLine,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Explanation {
    pub account_id: String,
    pub resource_id: String,
    pub settled_through: Option<String>,
    pub records: Vec<ExplainedRecord>,
    /// Net of corrections.
    pub charges: Vec<ExplainedSpan>,
    pub corrections: Vec<ExplainedCorrection>,
    /// Every line that its orders have had, reversals included.
    pub orders: Vec<ExplainedOrder>,
    #[serde(flatten)]
    pub totals: Totals,
    pub currency: String,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ExplainedOrder {
    pub time: String,
    pub charge_type: &'static str,
    pub product: String,
    pub quantity: String,
    pub start: String,
    pub end: String,
    pub working: Vec<String>,
    #[serde(flatten)]
    pub totals: Totals,
    /// Where it was published. A quote has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
}

impl ExplainedOrder {
    pub(crate) fn new(line: &OrderLine, charge: ChargeType, zone: Zone, currency: &Currency) -> Self {
        Self {
            time: zone.format(line.time),
            charge_type: if charge == ChargeType::Usage { line.charge.name() } else { charge.name() },
            product: line.rate.product.clone(),
            quantity: line.quantity.to_string(),
            start: zone.format(line.period.start),
            end: zone.format(line.period.end),
            working: if charge == ChargeType::Reversal { Vec::new() } else { line.working.clone() },
            totals: Totals::new(line.amounts.times(charge.sign()), currency),
            file: None,
        }
    }
}
