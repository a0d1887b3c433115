//! Costs by dimensions and time, beside those of the period before.

use std::collections::BTreeMap;

use foldhash::HashMap;
use serde::Serialize;

use super::allocation::{Cell, has_value};
use super::{Allocated, Analyst, Valuation};
use crate::Result;
use crate::analytics::frames::{Rows, TimeAndGroup};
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
        match self {
            Self::Hour => "hour",
            Self::Day => "day",
            Self::Month => "month",
        }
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
    /// They follow one another.
    pub months: Vec<Month>,
    pub by: Vec<Dimension>,
    pub unit: Option<Unit>,
    pub filter: Filter,
    pub valuation: Valuation,
    /// With the hour, day or month before, or else with as many months before. It adds the rows that only they have.
    pub compares: bool,
}

impl Query {
    /// Whether the rows of the detailed bills answer it. They have no time within the month, and no labels.
    fn goes_by_detail_rows(&self) -> bool {
        let is_on_detail_rows = |dimension: &Dimension| match dimension {
            Dimension::Account
            | Dimension::Parent
            | Dimension::Service
            | Dimension::Product
            | Dimension::BillingMode
            | Dimension::Resource => true,
            Dimension::Region | Dimension::Project | Dimension::CostUnit | Dimension::Tag(_) | Dimension::Tags => false,
        };
        let filtered = self.filter.iter().map(|(dimension, _)| dimension);
        self.valuation == Valuation::Original
            && self.unit.is_none_or(|unit| unit == Unit::Month)
            && self.by.iter().chain(filtered).all(is_on_detail_rows)
    }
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
        let window = self.month.period(zone);
        let hours = Hours::new(zone, window);
        let around = Vec::from_iter((0..hours.count()).map(|index| unit.around(hours.hour(index).start, zone)));
        move |time| {
            let time = time.min(window.end - 1);
            around[*hours.touched_by(Period::new(time, time + 1)).start()]
        }
    }
}

/// The combinations of values that have been seen, by number.
#[derive(Default)]
struct Groups {
    numbers: HashMap<Vec<String>, u32>,
}

impl Groups {
    /// The group of a subject's costs in a unit. `None` if the query's filter leaves them out.
    fn number_of(&mut self, allocated: &Allocated, subject: usize, unit: usize, query: &Query) -> Option<u32> {
        if !allocated.matches(subject, unit, &query.filter) {
            return None;
        }
        let values = query.by.iter().map(|dimension| allocated.value(subject, unit, dimension).into_owned());
        let next = self.numbers.len() as u32;
        Some(*self.numbers.entry(values.collect()).or_insert(next))
    }

    fn into_values_by_number(self) -> Vec<Vec<String>> {
        let mut all = vec![Vec::new(); self.numbers.len()];
        for (values, number) in self.numbers {
            all[number as usize] = values;
        }
        all
    }
}

/// A group's cost in the hour, day or month that starts at a time. The time is 0 if the query has no unit.
struct Sum {
    place: TimeAndGroup,
    cost: Money,
}

#[derive(Clone, Copy, Default)]
struct Comparison {
    cost: Money,
    previous: Money,
}

impl Analyst<'_> {
    /// They are in order of time.
    fn sums(&self, months: &[Month], query: &Query, groups: &mut Groups) -> Result<Vec<Sum>> {
        let mut rows = Rows::default();
        for &month in months {
            let allocated = if query.goes_by_detail_rows() {
                self.month_totals(month)?
            } else {
                self.month(month, query.valuation)?
            };
            let around = allocated.cutter(query.unit.unwrap_or(Unit::Month), self.config.zone);
            let mut known_groups = HashMap::default();
            let mut last_source = None;
            let mut last_group = None;
            let mut row_limit = ROWS_PER_SUM;
            let mut outcome = Ok(());
            allocated.cells(around, |Cell { subject, unit, period, cost }| {
                // Cells mostly come in runs of one subject, which need no look-up.
                if last_source != Some((subject, unit)) {
                    last_source = Some((subject, unit));
                    last_group = *known_groups
                        .entry((subject, unit))
                        .or_insert_with(|| groups.number_of(&allocated, subject, unit, query));
                }
                let Some(group) = last_group else { return };
                let time = if query.unit.is_some() { period.start } else { 0 };
                rows.add(TimeAndGroup { time, group }.key(), [cost.units()]);
                if rows.count() >= row_limit && outcome.is_ok() {
                    match std::mem::take(&mut rows).summed() {
                        Ok(summed) => rows = summed,
                        Err(error) => outcome = Err(error),
                    }
                    row_limit = rows.count() * 2 + ROWS_PER_SUM;
                }
            });
            outcome?;
        }
        let sum =
            |(key, [cost]): (u64, [i128; 1])| Sum { place: TimeAndGroup::from_key(key), cost: Money::from_units(cost) };
        Ok(rows.totals()?.into_iter().map(sum).collect())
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
            for value in values.iter().filter(|value| !known().any(|actual| has_value(dimension, actual, value))) {
                let hint = if value.contains(',') {
                    "; for several values, repeat --filter".to_owned()
                } else {
                    did_you_mean(value, known())
                };
                doubts.push(format!("no cost has the value `{}`{hint}", excerpt(value)));
            }
        }
        Ok(doubts)
    }

    pub fn costs(&self, query: &Query) -> Result<Costs> {
        let zone = self.config.zone;
        let (Some(first), Some(last)) = (query.months.first(), query.months.last()) else {
            return Ok(Costs::default());
        };
        let window = first.period(zone).hull(last.period(zone));
        let mut earlier_months = Vec::new();
        if query.compares {
            earlier_months.extend(query.months.iter().map(|month| month.plus(-(query.months.len() as i64))));
        }
        let mut groups = Groups::default();
        let earlier = self.sums(&earlier_months, query, &mut groups)?;
        let current = self.sums(&query.months, query, &mut groups)?;
        let comparisons = self.compare(query, window, &earlier, &current)?;

        let values = groups.into_values_by_number();
        let mut comparisons = Vec::from_iter(comparisons);
        comparisons
            .sort_unstable_by_key(|(place, comparison)| (place.time, -comparison.cost, &values[place.group as usize]));
        let mut rows = Vec::with_capacity(comparisons.len());
        for of_one_time in comparisons.chunk_by(|(a, _), (b, _)| a.time == b.time) {
            let (first_place, _) = of_one_time[0];
            let time = query.unit.map(|unit| unit.label(first_place.time, zone));
            for &(place, Comparison { cost, previous }) in of_one_time {
                rows.push(CostRow { time: time.clone(), values: values[place.group as usize].clone(), cost, previous });
            }
        }
        let total = |sums: &[Sum]| sums.iter().map(|sum| sum.cost).sum();
        Ok(Costs { rows, total: total(&current), previous: total(&earlier) })
    }

    /// Sets each current sum beside that of the hour, day or month before, or else beside that of the earlier months.
    fn compare(
        &self,
        query: &Query,
        window: Period,
        earlier: &[Sum],
        current: &[Sum],
    ) -> Result<BTreeMap<TimeAndGroup, Comparison>> {
        let known_until = self.known_until(window.end)?;
        let alone = |sum: &Sum| (sum.place, Comparison { cost: sum.cost, previous: Money::ZERO });
        let mut comparisons = BTreeMap::from_iter(current.iter().map(alone));
        if !query.compares {
            return Ok(comparisons);
        }
        let Some(unit) = query.unit else {
            for sum in earlier {
                comparisons.entry(sum.place).or_default().previous = sum.cost;
            }
            return Ok(comparisons);
        };
        let same_time = |a: &Sum, b: &Sum| a.place.time == b.place.time;
        for sums in earlier.chunk_by(same_time).chain(current.chunk_by(same_time)) {
            let next_time = unit.around(sums[0].place.time, self.config.zone).end;
            // A cost that has gone gets a row of its own, but only once its time has been settled.
            let shows_what_has_gone = window.contains(next_time) && next_time < known_until;
            for sum in sums {
                let next = TimeAndGroup { time: next_time, ..sum.place };
                if shows_what_has_gone || comparisons.contains_key(&next) {
                    comparisons.entry(next).or_default().previous = sum.cost;
                }
            }
        }
        Ok(comparisons)
    }
}
