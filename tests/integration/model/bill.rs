//! The rules, a second at a time.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use chrono::{Offset, TimeZone};

use super::periods::{Setting, periods_of};
use super::world::{Act, Catalog, Usage, UsageFile, World, decimal, item_of};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Line {
    pub account: String,
    pub resource: String,
    pub start: String,
    pub end: String,
    pub product: String,
    pub quantity: String,
    pub price: String,
    /// List price, discount, round-off and payable, in hundred-millionths.
    pub amounts: [i128; 4],
}

struct Replacement {
    window: Range<i64>,
    rows: Vec<Usage>,
    /// How many rows were known before it.
    hides: usize,
}

/// Everything that the product has been told.
pub struct Ledger<'a> {
    pub world: &'a World,
    /// The rows that count, in order of arrival.
    pub known: Vec<Usage>,
    /// Later entries override earlier ones.
    pub catalogs: Vec<(Range<i64>, Catalog)>,
    replacements: Vec<Replacement>,
}

impl<'a> Ledger<'a> {
    pub fn new(world: &'a World, catalog: &Catalog) -> Self {
        Self { world, known: Vec::new(), catalogs: vec![(0..i64::MAX, catalog.clone())], replacements: Vec::new() }
    }

    pub fn take_in(&mut self, file: &UsageFile) {
        for row in file.rows.iter().filter(|row| row.act != Act::Nonsense) {
            let count = |rows: &[Usage]| rows.iter().filter(|other| *other == row).count();
            if count(&self.known) < if row.act == (Act::Volume { id: None }) { count(&file.rows) } else { 1 } {
                self.known.push(*row);
            }
        }
    }

    pub fn replace(&mut self, window: Range<i64>, rows: Vec<Usage>) {
        self.replacements.push(Replacement { window, rows, hides: self.known.len() });
    }

    /// What one item runs in each second of `window`.
    fn seconds(&self, rows: &[Usage], item: usize, window: &Range<i64>) -> Vec<Option<Setting>> {
        let mut seconds = vec![None; (window.end - window.start) as usize];
        let mut paint = |times: Range<i64>, setting: Setting| {
            for time in times.start.max(window.start)..times.end.min(window.end) {
                seconds[(time - window.start) as usize] = Some(setting);
            }
        };
        let mut samples = BTreeMap::new();
        for row in rows.iter().filter(|row| row.act == Act::Sample && item_of(row.product.unwrap()) == item) {
            let setting = (row.thousandths.unwrap(), row.product.unwrap());
            samples.entry(row.time).and_modify(|old: &mut Setting| *old = setting.min(*old)).or_insert(setting);
        }
        for ((&time, &setting), &next) in samples.iter().zip(samples.keys().skip(1)) {
            if next - time - 1 <= self.world.max_gap {
                paint(time..next, setting);
            }
        }
        for period in periods_of(rows).into_iter().filter(|period| item_of(period.setting.1) == item) {
            paint(period.times, period.setting);
        }
        samples.into_iter().for_each(|(time, setting)| paint(time..time + 1, setting));
        seconds
    }

    /// The clock hours from the world's start to `end`.
    pub fn hours(&self, end: i64) -> Vec<Range<i64>> {
        let clock = |time: &i64| {
            let local = self.world.zone.timestamp_opt(*time, 0).unwrap();
            (local.to_rfc3339()[..13].to_owned(), local.offset().fix())
        };
        let quarters = Vec::from_iter((self.world.start..end + 7200).step_by(900));
        let hours = quarters.chunk_by(|a, b| clock(a) == clock(b)).map(|own| own[0]..own[own.len() - 1] + 900);
        hours.filter(|hour| hour.end <= end).collect()
    }

    fn rows_for(&self, resource: (&str, &str), hour: &Range<i64>) -> Vec<Usage> {
        let names = |rows: &[Usage]| rows.iter().any(|row| row.resource == resource);
        let mut latest_first = self.replacements.iter().rev();
        let rows: Vec<&Usage> = match latest_first.find(|own| own.window.contains(&hour.start) && names(&own.rows)) {
            Some(Replacement { window, rows, hides }) => {
                let counts = |row: &&Usage| row.act != Act::Sample || window.contains(&row.time);
                rows.iter().filter(counts).chain(&self.known[*hides..]).collect()
            }
            None => self.known.iter().collect(),
        };
        rows.into_iter().filter(|row| row.resource == resource).copied().collect()
    }

    /// The lines of the hours that have ended by `end`, sorted.
    pub fn lines(&self, end: i64) -> Vec<Line> {
        let all = self.known.iter().chain(self.replacements.iter().flat_map(|own| &own.rows));
        let (resources, mut lines) = (BTreeSet::from_iter(all.map(|row| row.resource)), Vec::new());
        for hour in self.hours(end) {
            let catalog = &self.catalogs.iter().rev().find(|(times, _)| times.contains(&hour.start)).unwrap().1;
            for &resource in &resources {
                let rows = self.rows_for(resource, &hour);
                let timed = [0, 1].map(|item| self.seconds(&rows, item, &hour));
                let has_volume = rows.iter().any(|row| row.product == Some("traffic") && hour.contains(&row.time));
                let volume = vec![Some((0, "traffic")); if has_volume { timed[0].len() } else { 0 }];
                for seconds in timed.into_iter().chain([volume]) {
                    let priced = (hour.start..).zip(seconds).map(|(time, setting)| {
                        (time, setting.map(|setting| (setting, terms(catalog, resource.0, setting.1, time))))
                    });
                    for run in Vec::from_iter(priced).chunk_by(|a, b| a.1 == b.1) {
                        let times = run[0].0..run[0].0 + run.len() as i64;
                        lines.extend(run[0].1.and_then(|(setting, terms)| self.line(&rows, times, setting, terms)));
                    }
                }
            }
        }
        lines.sort();
        lines
    }

    fn line(&self, rows: &[Usage], times: Range<i64>, setting: Setting, (price, tenths): (i64, i64)) -> Option<Line> {
        let (mut thousandths, product) = setting;
        let mut seconds = times.end - times.start;
        if product == "traffic" {
            let volumes = rows.iter().filter(|row| row.product == Some(product) && times.contains(&row.time));
            (thousandths, seconds) = (volumes.filter_map(|row| row.thousandths).sum(), 3600);
        }
        let half_up = |numerator: i128, divisor: i128| (2 * numerator + divisor) / (2 * divisor);
        let list_price = half_up(i128::from(price) * i128::from(thousandths * seconds), 3600 * 100 * 1000);
        let discount = half_up(list_price * i128::from(tenths), 1000);
        let payable = (list_price - discount) / 1_000_000 * 1_000_000;
        (thousandths > 0).then(|| Line {
            account: rows[0].resource.0.to_owned(),
            resource: rows[0].resource.1.to_owned(),
            start: self.world.stamp(times.start),
            end: self.world.stamp(times.end),
            product: product.to_owned(),
            quantity: decimal(thousandths, 3),
            price: decimal(price, 10),
            amounts: [list_price, discount, list_price - discount - payable, payable],
        })
    }
}

/// The price and the discount in one second.
fn terms(catalog: &Catalog, account: &str, product: &str, time: i64) -> (i64, i64) {
    let &(_, first, from, second) = catalog.prices.iter().find(|own| own.0 == product).unwrap();
    let offered = catalog.discounts.iter().filter(|discount| {
        discount.dates.contains(&time)
            && discount.account.is_none_or(|own| own == account)
            && discount.product.is_none_or(|own| own == product)
    });
    let best = offered.max_by_key(|discount| (discount.account.is_some(), discount.product.is_some()));
    (if time < from { first } else { second }, best.map_or(0, |discount| discount.tenths))
}
