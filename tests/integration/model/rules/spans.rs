//! From one resource's timed records to its spans.

use std::collections::BTreeSet;
use std::ops::Range;

use super::{Catalog, Fraction};
use crate::model::periods::{Setting, periods_of};
use crate::model::world::{Act, Usage, item_of};

/// An unbroken stretch of one configuration. One that is still running ends at `i64::MAX`.
#[derive(Clone)]
pub struct Span {
    pub resource: &'static str,
    pub product: &'static str,
    pub quantity: Fraction,
    pub times: Range<i64>,
}

pub struct Life {
    pub account: &'static str,
    pub resource: &'static str,
    /// Item by item, in order of time.
    pub spans: Vec<Span>,
    /// The end of its last period, in which it may have been stopped.
    pub end: i64,
}

struct Claim {
    setting: Setting,
    times: Range<i64>,
}

/// Of the claims to one second, the last in the list wins.
fn claims(catalog: &Catalog, records: &[Usage]) -> Vec<Claim> {
    let mut claims = Vec::new();
    for period in periods_of(records) {
        claims.push(Claim { setting: period.setting, times: period.times });
    }
    let mut samples = Vec::new();
    for sample in records.iter().filter(|record| record.act == Act::Sample) {
        let setting = (sample.thousandths.unwrap(), sample.product.unwrap());
        samples.push(Claim { setting, times: sample.time..sample.time + catalog.sample_period });
    }
    // A sample beats a period, and of samples that conflict the lowest is billed.
    samples.sort_by_key(|sample| sample.setting);
    claims.extend(samples.into_iter().rev());
    claims.retain(|claim| !claim.times.is_empty());
    claims
}

pub fn life_of(catalog: &Catalog, records: &[Usage]) -> Life {
    let (account, resource) = records[0].resource;
    let claims = claims(catalog, records);
    let edges = BTreeSet::from_iter(claims.iter().flat_map(|claim| [claim.times.start, claim.times.end]));
    let mut spans: Vec<Span> = Vec::new();
    for item in BTreeSet::from_iter(claims.iter().map(|claim| item_of(claim.setting.1))) {
        // Nothing changes between two edges, so the first second speaks for the rest.
        for (&start, &end) in edges.iter().zip(edges.iter().skip(1)) {
            let winner = claims.iter().rfind(|claim| claim.times.contains(&start) && item_of(claim.setting.1) == item);
            let Some(&Claim { setting: (thousandths @ 1.., product), .. }) = winner else {
                continue;
            };
            let quantity = Fraction::new(thousandths, 1000);
            match spans.last_mut() {
                Some(last) if last.times.end == start && last.product == product && last.quantity == quantity => {
                    last.times.end = end;
                }
                _ => spans.push(Span { resource, product, quantity, times: start..end }),
            }
        }
    }
    Life { account, resource, spans, end: edges.last().copied().unwrap_or(i64::MAX) }
}
