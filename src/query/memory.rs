//! Usage in memory into lines in memory.

use crate::base::calendar::{Period, Timestamp};
use crate::base::money::Amounts;
use crate::base::text::unguarded;
use crate::config::Config;
use crate::ingest::UsageFile;
use crate::query::charges::FlowRow;
use crate::settlement::{Options, Preview, Summary, rate_files};
use crate::{Error, Result, Silent};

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
    let (file, mut text) = (UsageFile::in_memory(usage, "usage")?, Vec::new());
    let summary = rate_files(config, &[file], &Options::at(now), Preview::Stream(&mut text), &Silent)?;
    let line = |record: csv::Result<csv::StringRecord>| {
        let record = record.map_err(|error| Error::Refused(format!("{error}, which is a fault in hourbill")))?;
        let row = FlowRow::new(&Vec::from_iter(record.iter().map(unguarded)))?;
        Ok(Line {
            account_id: row.account.into(),
            resource_id: row.resource.into(),
            service: row.service.into(),
            product: row.product.into(),
            billing_mode: row.mode.into(),
            charge_type: row.charge.into(),
            period: row.period,
            quantity: row.quantity.into(),
            unit_price: row.unit_price.into(),
            amounts: row.amounts,
        })
    };
    Ok(Rating {
        lines: csv::Reader::from_reader(text.as_slice()).into_records().map(line).collect::<Result<_>>()?,
        summary,
    })
}
