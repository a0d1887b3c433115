//! Usage in memory into lines in memory.

use crate::Result;
use crate::base::calendar::{Period, Timestamp};
use crate::base::money::{Amounts, Quantity};
use crate::billing::prices::Rate;
use crate::config::Config;
use crate::ingest::UsageFile;
use crate::settlement::{MonthOfLines, Options, Summary, rate_into};
use crate::storage::bills::Tally;

/// A line of the flow bill. Its texts are as the bill's columns have them.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Line {
    pub account_id: String,
    pub resource_id: String,
    pub service: String,
    pub product: String,
    pub billing_mode: String,
    pub charge_type: String,
    pub period: Period,
    pub quantity: String,
    pub unit_price: String,
    pub amounts: Amounts,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Rating {
    pub lines: Vec<Line>,
    /// The totals, the warnings, and the rows that were rejected and so have no line.
    pub summary: Summary,
}

/// Bills the contents of one usage file, with no state. Open periods run to `now`.
///
/// ```
/// use hourbill::config::Config;
///
/// let config = Config::from_yaml("config.yaml".as_ref(), "{currency: USD, products: {vm: {per_hour: 0.05}}}")?;
/// let usage = "resource_id,product,start,end\nr1,vm,2023-04-08 10:09:06,2023-04-08 11:00:00\n";
/// let rating = hourbill::rate(&config, usage.as_bytes(), config.zone.parse("2023-04-09")?)?;
/// assert_eq!(rating.lines[0].amounts.list_price.to_string(), "0.04241667");
/// assert_eq!(rating.summary.totals.payable, "0.04");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn rate(config: &Config, usage: &[u8], now: Timestamp) -> Result<Rating> {
    let mut lines = Vec::new();
    let mut read = |month: MonthOfLines| {
        let first = lines.len();
        add_lines(&month, &mut lines);
        let mut tally = Tally::default();
        for line in &lines[first..] {
            tally.add(line.amounts);
        }
        Ok(tally)
    };
    let summary = rate_into(config, UsageFile::in_memory(usage, "usage")?, &Options::at(now), &mut read)?;
    Ok(Rating { lines, summary })
}

impl Line {
    fn new(
        (account, resource): (&str, &str),
        rate: &Rate,
        period: Period,
        quantity: Quantity,
        amounts: Amounts,
    ) -> Self {
        Self {
            account_id: account.to_owned(),
            resource_id: resource.to_owned(),
            service: rate.service.clone(),
            product: rate.product.clone(),
            billing_mode: rate.basis.billing_mode().to_owned(),
            charge_type: rate.basis.charge_type().to_owned(),
            period,
            quantity: quantity.to_string(),
            unit_price: rate.price.to_string(),
            amounts,
        }
    }
}

/// They come in the order of the flow bill.
fn add_lines(month: &MonthOfLines, out: &mut Vec<Line>) {
    let prices = month.prices;
    if let Some(ordinary) = month.hours {
        for hour in ordinary.busy_hours() {
            for lines in &ordinary.lines {
                for line in lines.of_hour(hour, &ordinary.hours) {
                    let span = line.span;
                    let ids = lines.batch.ids(span.key);
                    out.push(Line::new(ids, prices.rate(span.rate), line.shown(), span.quantity, line.amounts(prices)));
                }
            }
        }
    }
    for order in month.orders.iter().map(|entry| &entry.line) {
        let line =
            Line::new((&order.account, &order.resource), &order.rate, order.period, order.quantity, order.amounts);
        out.push(Line { charge_type: order.charge.name().to_owned(), ..line });
    }
}
