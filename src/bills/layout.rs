//! Lines and rows as CSV.

use crate::calendar::{Hours, Month, Period};
use crate::config::Metering;
use crate::money::Amounts;
use crate::rating::{ChargeType, DetailRow, Line, Prices, Span};
use crate::record::Batch;
use crate::text::has_byte_below;

pub const FLOW_HEADER: &str = "billing_month,account_id,service,product,billing_mode,charge_type,resource_id,\
    resource_name,start,end,seconds,quantity,unit_price,price_unit,list_price,discount,round_off,payable,currency\n";
pub const DETAIL_HEADER: &str = "billing_month,account_id,service,product,billing_mode,resource_id,resource_name,\
    spec,usage_type,unit_price,price_unit,usage,usage_unit,list_price,discount,round_off,payable,currency\n";

pub(super) fn is_formula(text: &str) -> bool {
    matches!(text.as_bytes(), [b'=' | b'+' | b'-' | b'@' | b'\t' | b'\r', ..])
}

/// Appends users' text as a cell that stays text in a spreadsheet, and the comma after it.
#[inline]
fn push_cell(out: &mut Vec<u8>, text: &str) {
    // Every byte that needs quotes sorts at or below the comma.
    if has_byte_below(text.as_bytes(), b',' + 1) && text.contains([',', '"', '\n', '\r']) {
        let guard = if is_formula(text) { "'" } else { "" };
        out.extend_from_slice(format!("\"{guard}{}\"", text.replace('"', "\"\"")).as_bytes());
    } else {
        if is_formula(text) {
            out.push(b'\'');
        }
        out.extend_from_slice(text.as_bytes());
    }
    out.push(b',');
}

fn cells(texts: &[&str]) -> Vec<u8> {
    let mut out = Vec::new();
    texts.iter().for_each(|text| push_cell(&mut out, text));
    out
}

/// The cells that a listing gives to every line and row, each with its comma.
struct ListingCells {
    product: Vec<u8>,
    price: Vec<u8>,
    spec_to_price: Vec<u8>,
    usage_unit: Vec<u8>,
}

/// Writes the lines and rows of one billing month.
pub struct Layout<'a> {
    pub prices: &'a Prices,
    month: Vec<u8>,
    line_end: Vec<u8>,
    listings: Vec<ListingCells>,
}

impl<'a> Layout<'a> {
    pub fn new(prices: &'a Prices, billing_month: Month) -> Self {
        let listings = prices.listings.iter().map(|listing| {
            let (price, unit) = (listing.price.to_string(), listing.usage_unit());
            let price_unit = format!("{}/{unit}", prices.currency.code);
            let usage_type = if listing.metering == Metering::Volume { "volume" } else { "duration" };
            ListingCells {
                product: cells(&[&listing.service, &listing.product, "pay-per-use"]),
                price: cells(&[&price, &price_unit]),
                spec_to_price: cells(&[&listing.spec, usage_type, &price, &price_unit]),
                usage_unit: cells(&[&unit]),
            }
        });
        Self {
            prices,
            month: cells(&[&billing_month.to_string()]),
            line_end: format!(",{}\n", prices.currency.code).into_bytes(),
            listings: listings.collect(),
        }
    }

    /// Appends a line and returns its amounts as written.
    #[inline]
    pub fn line(&self, line: Line, charge: ChargeType, batch: &Batch, hours: &Hours, out: &mut Vec<u8>) -> Amounts {
        self.before_times(line.span, charge, batch, out);
        out.extend_from_slice(&Self::times(line.period, hours));
        self.after_times(line, charge, out)
    }

    #[inline]
    pub(super) fn before_times(&self, span: &Span, charge: ChargeType, batch: &Batch, out: &mut Vec<u8>) {
        let (account, resource) = batch.ids(span.key);
        out.extend_from_slice(&self.month);
        push_cell(out, account);
        out.extend_from_slice(&self.listings[span.listing as usize].product);
        out.extend_from_slice(charge.name().as_bytes());
        out.push(b',');
        push_cell(out, resource);
        push_cell(out, batch.label(span.label).name);
    }

    #[inline]
    pub(super) fn times(period: Period, hours: &Hours) -> [u8; 52] {
        let mut text = [b','; 52];
        text[..25].copy_from_slice(&hours.stamp(period.start));
        text[26..51].copy_from_slice(&hours.stamp(period.end));
        text
    }

    #[inline]
    pub(super) fn after_times(&self, line: Line, charge: ChargeType, out: &mut Vec<u8>) -> Amounts {
        let mut amounts = line.amounts(self.prices);
        if self.prices.listing(line.span.listing).metering == Metering::Duration {
            out.extend_from_slice(itoa::Buffer::new().format(line.period.seconds() as u16).as_bytes());
        }
        out.push(b',');
        if charge == ChargeType::Reversal {
            out.push(b'-');
            amounts = -amounts;
        }
        line.span.quantity.write(out);
        out.push(b',');
        out.extend_from_slice(&self.listings[line.span.listing as usize].price);
        amounts.write(self.prices.currency.places, out);
        out.extend_from_slice(&self.line_end);
        amounts
    }

    #[inline]
    pub fn detail_row(&self, row: &DetailRow, out: &mut Vec<u8>) {
        let listing = &self.listings[row.listing as usize];
        out.extend_from_slice(&self.month);
        push_cell(out, row.account);
        out.extend_from_slice(&listing.product);
        push_cell(out, row.resource);
        push_cell(out, row.name);
        out.extend_from_slice(&listing.spec_to_price);
        row.usage.write(out);
        out.push(b',');
        out.extend_from_slice(&listing.usage_unit);
        row.amounts.write(self.prices.currency.places, out);
        out.extend_from_slice(&self.line_end);
    }
}
