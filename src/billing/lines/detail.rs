//! The detailed bill's rows, straight from spans.

use super::{ChargeType, Span};
use crate::base::calendar::Hours;
use crate::base::money::{Amounts, Usage};
use crate::billing::prices::{Prices, RateId};
use crate::billing::usage::Batch;

/// The sum of a month's lines for one resource, product and price, or a part of that sum.
#[derive(Clone, Copy, Debug)]
pub struct DetailRow<'a> {
    pub account: &'a str,
    pub resource: &'a str,
    pub name: &'a str,
    pub rate: RateId,
    /// A correction of an old hour does not bring an old name back.
    pub is_correction: bool,
    pub usage: Usage,
    pub amounts: Amounts,
}

/// Adds a row for each span, negative for reversals.
pub fn add_detail_rows<'a>(
    spans: &[Span],
    charge: ChargeType,
    batch: &'a Batch,
    hours: &Hours,
    prices: &Prices,
    out: &mut Vec<DetailRow<'a>>,
) {
    let sign = charge.sign();
    for span in spans {
        let mut amounts = Amounts::default();
        span.for_alike_lines(hours, |alike, line| match alike.len() {
            1 => amounts += line.amounts(prices),
            count => amounts += line.amounts(prices).times(count as i64),
        });
        let (account, resource) = batch.ids(span.key);
        out.push(DetailRow {
            account,
            resource,
            name: batch.label(span.label).name,
            rate: span.rate,
            is_correction: charge != ChargeType::Usage,
            usage: span.usage(span.period, prices).times(sign),
            amounts: if sign < 0 { -amounts } else { amounts },
        });
    }
}

/// Sorts rows and sums those that belong together. Later ones give the name and the wording.
pub fn merge_detail_rows(rows: &mut Vec<DetailRow>, is_in_resource_order: bool, prices: &Prices) {
    if !is_in_resource_order {
        rows.sort_by(|a, b| (a.account, a.resource).cmp(&(b.account, b.resource)));
    }
    let mut kept = 0;
    let mut start = 0;
    while let Some(first) = rows.get(start) {
        let same_resource = |row: &&DetailRow| row.resource == first.resource && row.account == first.account;
        let end = start + 1 + rows[start + 1..].iter().take_while(same_resource).count();
        rows[start..end].sort_by_key(|row| prices.detail_rank(row.rate));
        while start < end {
            let mut sum = rows[start];
            start += 1;
            while start < end && prices.detail_rank(rows[start].rate) == prices.detail_rank(sum.rate) {
                let row = &rows[start];
                sum.usage += row.usage;
                sum.amounts += row.amounts;
                sum.rate = row.rate;
                if !row.name.is_empty() && (!row.is_correction || sum.name.is_empty()) {
                    sum.name = row.name;
                }
                start += 1;
            }
            // What was wholly reversed leaves no row, as if it had never been billed.
            if !sum.usage.is_zero() || sum.amounts != Amounts::default() {
                rows[kept] = sum;
                kept += 1;
            }
        }
    }
    rows.truncate(kept);
}
