//! Histories of readings under `aggregate: average` and `max`, with gaps, zeros and conflicts.

use super::prices::{self, dated_prices};
use super::season::{CHANGING_CLOCKS, STEADY_CLOCKS};
use super::{History, Season};
use crate::model::Random;
use crate::model::rules::{Aggregate, Catalog, Cycle, HOUR, Product, Record};
use crate::model::world::{Act, Usage};

const ACCOUNTS: [&str; 2] = ["a", "b"];
const PLAIN: &str = "plain";

struct Measure {
    id: &'static str,
    aggregate: Aggregate,
    cycle: Cycle,
}

const MEASURES: [Measure; 6] = [
    Measure { id: "hourly-mean", aggregate: Aggregate::Average, cycle: Cycle::Hour },
    Measure { id: "daily-mean", aggregate: Aggregate::Average, cycle: Cycle::Day },
    Measure { id: "monthly-mean", aggregate: Aggregate::Average, cycle: Cycle::Month },
    Measure { id: "hourly-peak", aggregate: Aggregate::Max, cycle: Cycle::Hour },
    Measure { id: "daily-peak", aggregate: Aggregate::Max, cycle: Cycle::Day },
    Measure { id: "monthly-peak", aggregate: Aggregate::Max, cycle: Cycle::Month },
];

/// The rules do not say how tiers or steps go with the aggregate of a timed product, so these have neither.
fn products(random: &mut Random, season: &Season) -> Vec<Product> {
    let mut products =
        vec![Product { id: PLAIN, per_hour: dated_prices(random, season, &[], 9), ..Product::default() }];
    for Measure { id, aggregate, cycle } in MEASURES {
        let per_hour = dated_prices(random, season, &[], 9);
        products.push(Product { id, per_hour, cycle, aggregate: Some(aggregate), ..Product::default() });
    }
    products
}

fn thousandths(random: &mut Random) -> i64 {
    let any = 1 + random.below(64_000);
    random.pick(&[60_000, 64_000, 1000, any, any])
}

/// Readings on either side of `middle`. They start on whole periods, so two either conflict or do not overlap.
fn readings(random: &mut Random, like: Usage, middle: i64, period: i64) -> Vec<Usage> {
    let reach = random.pick(&[2, 8, 20]);
    let mut readings = Vec::new();
    for slot in middle / period - reach..middle / period + reach {
        let count = random.pick(&[0, 1, 1, 1, 1, 1, 1, 2]);
        for _ in 0..count {
            let quantity = if random.one_in(10) { 0 } else { thousandths(random) };
            readings.push(Usage { time: slot * period, thousandths: Some(quantity), ..like });
        }
    }
    readings
}

/// A resource that is named after its product, and may run another for a while.
fn resource(
    random: &mut Random,
    season: &Season,
    catalog: &Catalog,
    account: &'static str,
    product: &'static str,
) -> Vec<Usage> {
    let period = catalog.sample_period;
    let like =
        Usage { resource: (account, product), time: 0, act: Act::Sample, product: Some(product), thousandths: None };
    let mut records = Vec::new();
    let mut middles = Vec::new();
    for _ in 0..3 {
        let middle = season.time(random);
        middles.push(middle);
        records.extend(readings(random, like, middle, period));
    }
    for _ in 0..random.below(3) {
        let time = season.time(random);
        let act = Act::Interval { end: time + random.pick(&[600, HOUR, 3 * HOUR + 7]) };
        records.push(Usage { time, act, thousandths: Some(thousandths(random)), ..like });
    }

    if random.one_in(2) {
        let other = random.pick(&[PLAIN, "hourly-mean", "daily-peak"]);
        let start = random.pick(&middles);
        let end = start + random.pick(&[5 * period, HOUR]);
        // The rules do not say whether a product that reads 0 cuts the line of another, so it has no readings here.
        records.retain(|record| record.act != Act::Sample || record.time + period <= start || record.time >= end);
        let act = Act::Interval { end };
        records.push(Usage { time: start, act, product: Some(other), thousandths: Some(thousandths(random)), ..like });
    }
    records
}

pub fn measured(random: &mut Random) -> History {
    let season = Season::new(random, &[&STEADY_CLOCKS[..], &CHANGING_CLOCKS].concat(), 4);
    let products = products(random, &season);
    let mut catalog = prices::catalog(random, &season, ACCOUNTS[0], products);
    catalog.sample_period = random.pick(&[1, 1, 60, 300]);
    let mut records = Vec::new();
    for account in ACCOUNTS {
        for measure in MEASURES {
            let usage = resource(random, &season, &catalog, account, measure.id);
            records.extend(usage.into_iter().map(Record::Usage));
        }
    }
    History { season, catalog, records }
}
