//! What rating gives, and lines are cut from.

use std::sync::Arc;

use crate::base::calendar::Period;
use crate::base::money::{Amounts, Percent, Quantity};
use crate::billing::prices::RateId;
use crate::billing::usage::{Batch, ProductId, TextRef, take_while_sorted};

/// An unbroken stretch of one configuration at one price and discount, or one line of a volume.
#[derive(Clone, Debug, PartialEq)]
pub struct Span {
    /// Its lines are published with these hours.
    pub period: Period,
    pub quantity: Quantity,
    pub key: TextRef,
    pub label: TextRef,
    pub percent: Percent,
    pub product: ProductId,
    pub rate: RateId,
    /// Makes it a single line that does not follow from its period. That then lies within one hour.
    pub single_line: Option<Arc<SingleLine>>,
}

/// A batch's spans, which are in order of resource, cut where the account changes.
pub fn spans_by_account<'s, 'b>(
    mut spans: &'s [Span],
    batch: &'b Batch,
) -> impl Iterator<Item = (&'b str, &'s [Span])> {
    std::iter::from_fn(move || {
        let account = batch.ids(spans.first()?.key).0;
        Some((account, take_while_sorted(&mut spans, |span| batch.ids(span.key).0 == account)))
    })
}

#[derive(Clone, Debug, PartialEq)]
pub struct SingleLine {
    /// Its start and end on the bill.
    pub shown: Period,
    /// What it is priced for. A line with no length counts as 3,600.
    pub seconds: i64,
    pub amounts: Amounts,
    /// What paid for it, if it is free: `pack probe-basic`.
    pub cover: Option<String>,
    /// Orders the lines of one start and product, the same in every run.
    pub rank: u32,
    /// Why it is as it is, for `explain`.
    pub note: String,
}

impl SingleLine {
    /// That of any other line.
    pub const PLAIN_RANK: u32 = 1 << 31;
}
