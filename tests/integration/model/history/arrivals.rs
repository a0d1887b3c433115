//! When runs are made, and which records each of them finds.

use std::collections::{BTreeMap, BTreeSet};

use super::History;
use crate::model::Random;
use crate::model::rules::{Cycle, DAY, HOUR, Record};
use crate::model::world::{Act, Usage};

pub struct Run {
    pub now: i64,
    pub records: BTreeSet<Record>,
}

/// A time at which every record's month has closed.
pub fn last_run(history: &History) -> i64 {
    let latest = history.records.iter().map(Record::time).max().unwrap();
    let month = history.season.calendar.cycle(Cycle::Month, latest);
    month.end.max(history.season.end) + 2 * DAY
}

/// A few runs follow each moment closely, so that records can be hours and days late.
fn run_times(random: &mut Random, history: &History) -> BTreeSet<i64> {
    let mut times = BTreeSet::from([history.season.end + HOUR, last_run(history)]);
    for moment in &history.season.moments {
        let hours = [random.pick(&[-2, 0, 1, 2]), random.pick(&[1, 3, 7]), random.pick(&[9, 25, 49, 120])];
        for hours in hours {
            times.insert(moment + hours * HOUR + random.pick(&[0, 0, -1, 300, 1800]));
        }
    }
    times
}

/// Whether the resource of this `delete` ever runs a product that is billed by the hour.
fn has_hourly_lines(history: &History, delete: &Usage) -> bool {
    history.records.iter().any(|record| match record {
        Record::Usage(Usage { resource, product: Some(id), .. }) => {
            *resource == delete.resource && history.catalog.product(id).cycle == Cycle::Hour
        }
        _ => false,
    })
}

/// How long after its time a record arrives. One in `odds` is early or late.
fn delay(random: &mut Random, history: &History, record: &Record, odds: i64) -> i64 {
    match record {
        // A resource runs on until its `delete` arrives, and months of hourly lines would be slow.
        Record::Usage(delete @ Usage { act: Act::Delete, .. }) if has_hourly_lines(history, delete) => {
            random.pick(&[0, 2 * HOUR, 6 * HOUR, DAY])
        }
        // A `delete` is late more often than the rest, since that takes back lines and their round-off.
        Record::Usage(Usage { act: Act::Delete, .. }) => random.pick(&[0, 0, 6 * HOUR, 10 * DAY, 35 * DAY]),
        _ if random.one_in(odds) => {
            random.pick(&[-DAY, 2 * HOUR, 4 * HOUR, 8 * HOUR, DAY, 3 * DAY, 10 * DAY, 35 * DAY, 70 * DAY])
        }
        _ => 0,
    }
}

pub fn runs(random: &mut Random, history: &History) -> Vec<Run> {
    let mut runs =
        Vec::from_iter(run_times(random, history).into_iter().map(|now| Run { now, records: BTreeSet::new() }));
    let mut deliver = |record: &Record, time: i64| {
        let index = runs.iter().position(|run| run.now >= time).unwrap_or(runs.len() - 1);
        runs[index].records.insert(*record);
    };
    // Some accounts are seldom late, so that runs also go on from where they stopped.
    let mut odds_by_account = BTreeMap::new();
    for record in &history.records {
        let odds = *odds_by_account.entry(record.account()).or_insert_with(|| random.pick(&[2, 5, 20]));
        let time = record.time() + delay(random, history, record, odds);
        deliver(record, time);
        if random.one_in(8) {
            deliver(record, time + random.pick(&[HOUR, DAY, 40 * DAY]));
        }
    }
    runs
}
