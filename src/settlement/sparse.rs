//! Readings that come less often than their `sample_period` says, so that most of their time is not billed.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::Summary;
use crate::base::calendar::Period;
use crate::billing::prices::{PriceBook, Prices};
use crate::billing::usage::{Batch, FileId, Kind, ProductId, Record, Resource};

/// So many readings are looked at. Fewer, down to the least, make a pace only if they are all but evenly spaced.
const READINGS: usize = 10;
const LEAST_READINGS: usize = 3;

struct Pace<'a> {
    resource: Resource<'a>,
    sample_seconds: i64,
    every_seconds: i64,
}

/// It names one resource for each product.
pub fn warn_of_sparse_readings(batches: &[Batch], first_new_file: FileId, prices: &Prices, summary: &mut Summary) {
    if prices.catalogs[prices.current()].products.values().all(|product| product.aggregate.is_none()) {
        return;
    }
    let book = prices.book(prices.current());
    let is_new_reading = |record: &&Record| record.kind == Kind::Samples && record.file >= first_new_file;
    let of_batch = |batch| {
        let mut paces = BTreeMap::new();
        for resource in Batch::resources(batch) {
            let readings = resource.records.iter().filter(is_new_reading);
            let mut seen = Vec::new();
            for product in readings.clone().filter_map(|record| record.product) {
                if book.aggregate(product).is_none() || seen.contains(&product) || paces.contains_key(&product) {
                    continue;
                }
                seen.push(product);
                let of_product = readings.clone().filter(|record| record.product == Some(product));
                if let Some(pace) = sparse_pace(resource, of_product, product, book) {
                    paces.insert(product, pace);
                }
            }
        }
        paces
    };
    let by_batch: Vec<_> = batches.par_iter().map(of_batch).collect();
    for (product, pace) in BTreeMap::from_iter(by_batch.into_iter().rev().flatten()) {
        let Pace { resource, sample_seconds, every_seconds } = pace;
        summary.warnings.push(format!(
            "the readings of `{}` for {} come about every {every_seconds} s, but each is billed for only {sample_seconds} s. \
             If that is wrong, set the product's `sample_period`, and give any that are settled to `backfill --replace`",
            prices.products.name(Some(product)),
            resource.id(),
        ));
    }
}

/// `None` unless the first readings are single samples, with steady gaps that are longer than they are.
fn sparse_pace<'a, 'r>(
    resource: Resource<'a>,
    records: impl Iterator<Item = &'r Record>,
    product: ProductId,
    book: &PriceBook,
) -> Option<Pace<'a>> {
    let mut periods: Vec<Period> = Vec::with_capacity(READINGS);
    let mut sample_seconds = 1;
    for record in records.take(READINGS) {
        sample_seconds = i64::from(record.sample_seconds.max(1));
        if record.is_packed() {
            periods.extend(resource.batch.packed_runs(record).take(READINGS).map(|run| run.period));
        } else {
            periods.push(record.period());
        }
    }
    periods.truncate(READINGS);
    let first = periods.as_slice();
    if first.len() < LEAST_READINGS {
        return None;
    }
    let gaps = first.windows(2).map(|pair| pair[1].start - pair[0].end);
    let shortest = gaps.clone().min()?;
    let leeway = if first.len() == READINGS { shortest } else { shortest / 20 };
    let is_steady = gaps.max()? <= shortest + leeway;
    let is_bridged = shortest <= book.shape.max_gap_seconds[product.index()];
    if first.iter().any(|period| period.seconds() != sample_seconds)
        || shortest < sample_seconds
        || !is_steady
        || is_bridged
    {
        return None;
    }
    let steps = first.len() as i64 - 1;
    let every_seconds = (first.last()?.start - first[0].start + steps / 2) / steps;
    Some(Pace { resource, sample_seconds, every_seconds })
}
