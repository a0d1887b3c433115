//! Costs by dimensions and time, beside those of the period before.

use std::collections::BTreeMap;

use foldhash::HashMap;
use serde::Serialize;

use super::allocation::{Cell, has_value};
use super::{Allocated, Analyst, Valuation};
use crate::Result;
use crate::analytics::frames::Rows;
use crate::base::calendar::{Hours, Month, Period, Timestamp, Zone};
use crate::base::money::Money;
use crate::base::text::{did_you_mean, excerpt};
use crate::config::{Dimension, Filter};

/// So many rows are summed at a time.
const ROWS_PER_SUM: usize = 1 << 21;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Unit {
    Hour,
    Day,
    Month,
}

impl Unit {
    pub fn name(self) -> &'static str {
        ["hour", "day", "month"][self as usize]
    }

    fn around(self, time: Timestamp, zone: Zone) -> Period {
        match self {
            Self::Hour => zone.hour_of(time),
            Self::Day => zone.day_of(time),
            Self::Month => Month::of(time, zone).period(zone),
        }
    }

    fn label(self, time: Timestamp, zone: Zone) -> String {
        match self {
            Self::Hour => zone.format(time),
            Self::Day => zone.date(time).to_string(),
            Self::Month => Month::of(time, zone).to_string(),
        }
    }
}

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Query {
    /// In a row.
    pub months: Vec<Month>,
    pub by: Vec<Dimension>,
    pub unit: Option<Unit>,
    pub filter: Filter,
    pub valuation: Valuation,
    /// With the hour, day or month before, or else with as many months before. It adds the rows that only they have.
    pub compares: bool,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct CostRow {
    /// The hour, day or month, if the query has a unit.
    pub time: Option<String>,
    /// One for each dimension.
    pub values: Vec<String>,
    pub cost: Money,
    pub previous: Money,
}

/// The rows are in order of time, and then the dearest first.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Costs {
    pub rows: Vec<CostRow>,
    pub total: Money,
    /// Of as many months before, if the query compares.
    pub previous: Money,
}

impl Allocated<'_> {
    /// Gives the hour, day or month around a time without asking the zone.
    pub fn cutter(&self, unit: Unit, zone: Zone) -> impl Fn(Timestamp) -> Period + use<> {
        let (window, hours) = (self.month.period(zone), Hours::new(zone, self.month.period(zone)));
        let around = Vec::from_iter((0..hours.count()).map(|index| unit.around(hours.hour(index).start, zone)));
        move |time| {
            around[*hours.touched_by(Period::new(time.min(window.end - 1), time.min(window.end - 1) + 1)).start()]
        }
    }
}

/// The combinations of values that have been seen, by number.
#[derive(Default)]
struct Groups {
    numbers: HashMap<Vec<String>, u32>,
}

impl Analyst<'_> {
    /// Each key is the start of an hour, day or month, and a group.
    fn sums(&self, months: &[Month], query: &Query, groups: &mut Groups) -> Result<Vec<(u64, [i128; 1])>> {
        let mut rows = Rows::default();
        for &month in months {
            let (allocated, mut known) = (self.month(month, query.valuation)?, HashMap::default());
            let (mut last, mut limit, mut summed) = (None, ROWS_PER_SUM, Ok(()));
            allocated.cells(
                allocated.cutter(query.unit.unwrap_or(Unit::Month), self.config.zone),
                |Cell { subject, unit, period, cost }| {
                    let group =
                        last.filter(|&(own, _)| own == (subject, unit)).map(|(_, group)| group).unwrap_or_else(|| {
                            *known.entry((subject, unit)).or_insert_with(|| {
                                allocated.matches(subject, unit, &query.filter).then(|| {
                                    let values = query
                                        .by
                                        .iter()
                                        .map(|dimension| allocated.value(subject, unit, dimension).into_owned());
                                    let next = groups.numbers.len() as u32;
                                    *groups.numbers.entry(values.collect()).or_insert(next)
                                })
                            })
                        });
                    last = Some(((subject, unit), group));
                    let Some(group) = group else { return };
                    rows.push(query.unit.map_or(0, |_| period.start as u64) << 32 | u64::from(group), [cost.units()]);
                    if rows.count() >= limit && summed.is_ok() {
                        summed = std::mem::take(&mut rows).summed().map(|sums| rows = sums);
                        limit = rows.count() * 2 + ROWS_PER_SUM;
                    }
                },
            );
            summed?;
        }
        rows.totals()
    }

    /// A warning for each value of the filter that no cost in the query's months has.
    pub fn doubts(&self, query: &Query) -> Result<Vec<String>> {
        let mut doubts = Vec::new();
        for (dimension, values) in &query.filter {
            let by = Query {
                months: query.months.clone(),
                by: vec![dimension.clone()],
                valuation: query.valuation,
                ..Query::default()
            };
            let found = self.costs(&by)?.rows;
            let known = || found.iter().map(|row| row.values[0].as_str());
            for value in values.iter().filter(|value| !known().any(|own| has_value(dimension, own, value))) {
                let hint = match value.contains(',') {
                    true => "; for several values, repeat --filter".to_owned(),
                    false => did_you_mean(value, known()),
                };
                doubts.push(format!("no cost has the value `{}`{hint}", excerpt(value)));
            }
        }
        Ok(doubts)
    }

    pub fn costs(&self, query: &Query) -> Result<Costs> {
        let (zone, mut groups) = (self.config.zone, Groups::default());
        let (Some(first), Some(last)) = (query.months.first(), query.months.last()) else {
            return Ok(Costs::default());
        };
        let earlier =
            query.months.iter().filter(|_| query.compares).map(|month| month.plus(-(query.months.len() as i64)));
        let before = self.sums(&Vec::from_iter(earlier), query, &mut groups)?;
        let now = self.sums(&query.months, query, &mut groups)?;

        let mut pairs = BTreeMap::from_iter(now.iter().map(|&(key, [cost])| (key, [cost, 0])));
        let (window, mut next) = (first.period(zone).hull(last.period(zone)), (0, 0));
        let known_until = self.known_until(window.end)?;
        for &(key, [cost]) in before.iter().chain(now.iter().filter(|_| query.compares && query.unit.is_some())) {
            let start = (key >> 32) as Timestamp;
            if let Some(unit) = query.unit.filter(|_| next.0 != start) {
                next = (start, unit.around(start, zone).end);
            }
            let key = (next.1 as u64) << 32 | u64::from(key as u32);
            if query.unit.is_none() || pairs.contains_key(&key) || (window.contains(next.1) && next.1 < known_until) {
                pairs.entry(key).or_default()[1] = cost;
            }
        }
        let mut values = vec![Vec::new(); groups.numbers.len()];
        groups.numbers.into_iter().for_each(|(own, number)| values[number as usize] = own);
        let mut rows = Vec::from_iter(
            pairs.into_iter().map(|(key, amounts)| ((key >> 32) as Timestamp, &values[key as u32 as usize], amounts)),
        );
        rows.sort_unstable_by_key(|&(time, values, [cost, _])| (time, -cost, values));
        let total = |sums: &[(u64, [i128; 1])]| Money::from_units(sums.iter().map(|(_, [cost])| cost).sum());
        let rows = rows.chunk_by(|a, b| a.0 == b.0).flat_map(|rows| {
            let time = query.unit.map(|unit| unit.label(rows[0].0, zone));
            rows.iter().map(move |&(_, values, amounts)| {
                let [cost, previous] = amounts.map(Money::from_units);
                CostRow { time: time.clone(), values: values.clone(), cost, previous }
            })
        });
        Ok(Costs { rows: rows.collect(), total: total(&now), previous: total(&before) })
    }
}
