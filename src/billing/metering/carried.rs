//! Lines of carried round-off. They depend on what had been published by their hour, so they are stored as records.

use std::sync::Arc;

use super::BillingSnapshot;
use crate::Result;
use crate::base::calendar::{HOUR_SECONDS, Period};
use crate::base::money::{Amounts, Money, Percent, Quantity, Usage};
use crate::billing::lines::{Rank, SingleLine, Span};
use crate::billing::prices::Rate;
use crate::billing::usage::{Kind, Record, Resource, TextRef};

/// Adds the lines of the account's stored records that lie in the settled hours of `window`.
pub(super) fn add_stored(
    snapshot: &BillingSnapshot,
    account: Resource,
    window: Period,
    is_used: impl Fn(&Record) -> bool,
    out: &mut Vec<Span>,
) -> Result<()> {
    for record in account.records.iter().filter(|record| record.kind == Kind::Carried && is_used(record)) {
        if window.contains(record.start) && snapshot.is_settled(record.start) {
            out.extend(carry_line(snapshot, record.key, snapshot.zone.hour_of(record.start), record.amount())?);
        }
    }
    Ok(())
}

/// `None` if no catalog has any product.
pub fn carry_line(snapshot: &BillingSnapshot, key: TextRef, hour: Period, payable: Money) -> Result<Option<Span>> {
    let products = &snapshot.prices.products;
    // A span needs some product to be sorted by. The bill shows the rate's, which is none.
    let Some(product) = products.names().first().and_then(|name| products.id(name)) else {
        return Ok(None);
    };
    let amounts = Amounts { payable, ..Amounts::default() };
    let line = SingleLine {
        rank: Rank::FIRST,
        note: "the whole cents of the account's round-off".into(),
        ..SingleLine::of_amounts(hour, 0, Usage::of(Quantity::ZERO, HOUR_SECONDS), amounts)
    };
    Ok(Some(Span {
        period: hour,
        quantity: Quantity::ZERO,
        key,
        label: TextRef::EMPTY,
        percent: Percent::default(),
        product,
        rate: snapshot.prices.rate_id(&Rate::carry())?,
        single_line: Some(Arc::new(line)),
    }))
}
