//! Lines and rows as CSV.

use crate::Result;
use crate::base::calendar::{Hours, Month, Period, Zone};
use crate::base::money::{Amounts, Quantity};
use crate::base::text::{has_byte_below, is_formula};
use crate::billing::lines::{ChargeType, DetailRow, Line, Span};
use crate::billing::prices::{Basis, Prices};
use crate::billing::subscriptions::OrderLine;
use crate::billing::usage::Batch;

pub const FLOW_HEADER: &str = "billing_month,account_id,service,product,billing_mode,charge_type,resource_id,\
    resource_name,start,end,seconds,quantity,unit_price,price_unit,list_price,discount,round_off,payable,currency\n";
pub const DETAIL_HEADER: &str = "billing_month,account_id,service,product,billing_mode,resource_id,resource_name,\
    spec,usage_type,unit_price,price_unit,usage,usage_unit,list_price,discount,round_off,payable,currency\n";

/// Appends users' text as a cell that stays text in a spreadsheet, and the comma after it.
#[inline]
pub fn push_cell(out: &mut Vec<u8>, text: &str) {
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

fn push_times(out: &mut Vec<u8>, period: Period, zone: Zone) {
    out.extend_from_slice(format!("{},{},", zone.format(period.start), zone.format(period.end)).as_bytes());
}

/// The cells that a rate gives to every line and row, each with its comma.
struct RateCells {
    product: Vec<u8>,
    /// That of its ordinary lines. It has no comma.
    charge: &'static str,
    price: Vec<u8>,
    spec_to_price: Vec<u8>,
    usage_unit: Vec<u8>,
}

/// Writes the lines and rows of one billing month.
pub struct BillLayout<'a> {
    pub prices: &'a Prices,
    month: Vec<u8>,
    line_end: Vec<u8>,
    rates: Vec<RateCells>,
}

impl<'a> BillLayout<'a> {
    pub fn new(prices: &'a Prices, billing_month: Month) -> Self {
        let rates = prices.rates.iter().map(|rate| {
            let (price, unit) = (rate.price.to_string(), rate.usage_unit());
            let price_unit = format!("{}/{unit}", prices.currency.code);
            RateCells {
                product: cells(&[&rate.service, &rate.product, rate.basis.billing_mode()]),
                charge: rate.basis.charge_type(),
                price: cells(&[&price, &price_unit]),
                spec_to_price: cells(&[&rate.spec, rate.basis.name(), &price, &price_unit]),
                usage_unit: cells(&[&unit]),
            }
        });
        Self {
            prices,
            month: cells(&[&billing_month.to_string()]),
            line_end: format!(",{}\n", prices.currency.code).into_bytes(),
            rates: rates.collect(),
        }
    }

    /// Appends a line and returns its amounts as written.
    #[inline]
    pub fn line(&self, line: Line, charge: ChargeType, batch: &Batch, hours: &Hours, out: &mut Vec<u8>) -> Amounts {
        self.before_times(line.span, charge, batch, out);
        if line.shown() == line.period {
            out.extend_from_slice(&Self::times(line.period, hours));
        } else {
            push_times(out, line.shown(), hours.zone());
        }
        self.after_times(line, charge, out)
    }

    #[inline]
    pub(super) fn before_times(&self, span: &Span, charge: ChargeType, batch: &Batch, out: &mut Vec<u8>) {
        let (account, resource) = batch.ids(span.key);
        let (rate, name) = (&self.rates[span.rate as usize], batch.label(span.label).name);
        let charge = if charge == ChargeType::Usage { rate.charge } else { charge.name() };
        match span.single_line.as_ref().and_then(|single_line| single_line.cover.as_ref()) {
            None => self.push_head([account, resource, name], rate, charge, out),
            Some(cover) => {
                self.push_head([account, resource, format!("{name} ({cover})").trim_start()], rate, charge, out)
            }
        }
    }

    #[inline(always)]
    fn push_head(&self, [account, resource, name]: [&str; 3], rate: &RateCells, charge: &str, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.month);
        push_cell(out, account);
        out.extend_from_slice(&rate.product);
        out.extend_from_slice(charge.as_bytes());
        out.push(b',');
        push_cell(out, resource);
        push_cell(out, name);
    }

    /// Appends an order's line, and returns its amounts as written. `Usage` gives it the order's own charge type.
    pub fn order_line(&self, line: &OrderLine, charge: ChargeType, zone: Zone, out: &mut Vec<u8>) -> Result<Amounts> {
        let rate = &self.rates[self.prices.rate_id(&line.rate)? as usize];
        let name = if charge == ChargeType::Usage { line.charge.name() } else { charge.name() };
        self.push_head([&line.account, &line.resource, &line.name], rate, name, out);
        push_times(out, line.period, zone);
        Ok(self.push_tail(line.quantity, rate, line.amounts, charge, out))
    }

    #[inline(always)]
    fn push_tail(
        &self,
        quantity: Quantity,
        rate: &RateCells,
        mut amounts: Amounts,
        charge: ChargeType,
        out: &mut Vec<u8>,
    ) -> Amounts {
        out.push(b',');
        if charge == ChargeType::Reversal {
            out.extend((quantity != Quantity::ZERO).then_some(b'-'));
            amounts = -amounts;
        }
        quantity.write(out);
        out.push(b',');
        out.extend_from_slice(&rate.price);
        amounts.write(self.prices.currency.places, out);
        out.extend_from_slice(&self.line_end);
        amounts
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
        if self.prices.rate(line.span.rate).basis == Basis::Duration {
            out.extend_from_slice(itoa::Buffer::new().format(line.seconds() as u32).as_bytes());
        }
        self.push_tail(line.span.quantity, &self.rates[line.span.rate as usize], line.amounts(self.prices), charge, out)
    }

    #[inline]
    pub fn detail_row(&self, row: &DetailRow, out: &mut Vec<u8>) {
        let rate = &self.rates[row.rate as usize];
        out.extend_from_slice(&self.month);
        push_cell(out, row.account);
        out.extend_from_slice(&rate.product);
        push_cell(out, row.resource);
        push_cell(out, row.name);
        out.extend_from_slice(&rate.spec_to_price);
        row.usage.write(out);
        out.push(b',');
        out.extend_from_slice(&rate.usage_unit);
        row.amounts.write(self.prices.currency.places, out);
        out.extend_from_slice(&self.line_end);
    }
}
