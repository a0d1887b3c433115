//! Days on which an account's or a product's pay-per-use cost is far outside its own recent pattern.

use std::collections::BTreeMap;
use std::rc::Rc;

use foldhash::HashMap;
use serde::Serialize;
use serde_json::json;

use super::forecast::median;
use super::{Allocated, Analyst, Unit, Valuation};
use crate::Result;
use crate::analytics::frames::{Rows, TimeAndGroup};
use crate::base::calendar::{Month, Period, Timestamp};
use crate::base::money::Money;
use crate::base::notice::{Notice, NoticeKind};
use crate::billing::prices::Basis;
use crate::config::Cycle;
use crate::config::costs::Costing;
use crate::query::charges::{Charge, Flow, Subject};

const USUAL_DAYS: usize = 14;
const LEAST_DAYS: usize = 7;
/// In tenths of the median absolute deviation: 3.5 standard deviations, were the costs normal.
const DEVIATIONS: i64 = 52;
const NAMED_RESOURCES: usize = 5;

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Contributor {
    pub account_id: String,
    pub resource_id: String,
    /// Its cost that day, less its mean over the days before.
    pub change: String,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Anomaly {
    pub day: String,
    /// `account` or `product`.
    pub dimension: &'static str,
    pub name: String,
    /// `spike` or `drop`.
    pub direction: &'static str,
    pub cost: String,
    pub usual: String,
    pub currency: String,
    /// Those that changed most.
    pub resources: Vec<Contributor>,
}

#[derive(Clone, Copy)]
enum Direction {
    Spike,
    Drop,
}

impl Direction {
    fn name(self) -> &'static str {
        match self {
            Self::Spike => "spike",
            Self::Drop => "drop",
        }
    }

    fn sign(self) -> i64 {
        match self {
            Self::Spike => 1,
            Self::Drop => -1,
        }
    }
}

/// A day's cost that is far from the usual one.
struct Outlier {
    usual: Money,
    direction: Direction,
}

/// The pay-per-use costs of one account or product.
struct Series<'a> {
    dimension: &'static str,
    name: &'a str,
    charges: Vec<(&'a Charge, &'a Subject)>,
    daily_costs: Vec<Money>,
    /// The index of the first day that has a charge.
    first_day: Option<usize>,
}

/// `None` if the cost is near those of the days `before`, comes every week, or only goes on from the day before.
fn outlier(cost: Money, before: &[Money], settings: &Costing) -> Option<Outlier> {
    let usual = median(&mut before.to_vec());
    let deviation = median(&mut Vec::from_iter(before.iter().map(|&other| (other - usual).abs())));
    let change = (cost - usual).abs();
    let least_ratio = 100 + i64::from(settings.least_percent);
    let is_far =
        |other: Money| cost != other && cost.max(other).scaled(100, 1) >= cost.min(other).scaled(least_ratio, 1);
    let stands_out = is_far(usual) && change >= settings.least_change && change > deviation.scaled(DEVIATIONS, 10);
    if !stands_out {
        return None;
    }

    let is_like = |other: Money| (cost > usual && other >= cost) || (cost < usual && other <= cost) || !is_far(other);
    let is_half_as_unusual = |other: Money| (other - usual).abs().scaled(2, 1) >= change;
    let mut same_weekdays = before.iter().rev().skip(6).step_by(7);
    let is_weekly = same_weekdays.all(|&other| is_like(other) && is_half_as_unusual(other));
    let goes_on = before.last().is_some_and(|&yesterday| !is_far(yesterday) && is_half_as_unusual(yesterday));
    if is_weekly || goes_on {
        return None;
    }
    Some(Outlier { usual, direction: if cost > usual { Direction::Spike } else { Direction::Drop } })
}

/// Orders, monthly lines and corrections to earlier months come in lumps, and are no anomalies.
fn is_usage(row: &Charge, subject: &Subject) -> bool {
    row.used_at == row.time
        && !matches!(row.flow, Flow::Accrued { cycle: Cycle::Month, .. })
        && matches!(subject.rate.basis, Basis::Duration | Basis::Volume)
}

impl Analyst<'_> {
    /// On the days of `window` that are wholly settled, in order of day.
    pub fn anomalies(&self, window: Period) -> Result<Vec<Anomaly>> {
        let zone = self.config.zone;
        let end = self.known_until(window.end)?;
        let earlier = std::iter::successors(Some(zone.day_of(window.start)), |day| Some(zone.day_of(day.start - 1)));
        let days = std::iter::successors(earlier.take(USUAL_DAYS + 1).last(), |day| Some(zone.day_of(day.end)));
        let days = Vec::from_iter(days.take_while(|day| day.end <= end));
        let whole = days.iter().fold(Period::NEVER, |whole, &day| whole.hull(day));
        let months = Month::all_in(whole, zone)
            .map(|month| self.month(month, Valuation::Original))
            .collect::<Result<Vec<_>>>()?;

        let mut found = Vec::new();
        for series in self.series(&months, &days)? {
            let Some(first_day) = series.first_day else { continue };
            let costs = &series.daily_costs;
            for index in (first_day + LEAST_DAYS).max(USUAL_DAYS)..days.len() {
                let since = first_day.max(index - USUAL_DAYS);
                let Some(Outlier { usual, direction }) =
                    outlier(costs[index], &costs[since..index], &self.config.costing)
                else {
                    continue;
                };
                found.push(Anomaly {
                    day: zone.date(days[index].start).to_string(),
                    dimension: series.dimension,
                    name: series.name.to_owned(),
                    direction: direction.name(),
                    cost: self.show(costs[index]),
                    usual: self.show(self.config.currency.round(usual)),
                    currency: self.config.currency.code.clone(),
                    resources: self.contributors(&series.charges, &days[since..=index], direction.sign()),
                });
            }
        }
        found.sort_by(|a, b| (&a.day, a.dimension, &a.name).cmp(&(&b.day, b.dimension, &b.name)));
        Ok(found)
    }

    /// Each account and each product has one.
    fn series<'m>(&self, months: &'m [Rc<Allocated>], days: &[Period]) -> Result<Vec<Series<'m>>> {
        // One account's products would only repeat it.
        let dimension_count = if self.account.is_some() { 1 } else { 2 };
        let mut all: Vec<Series> = Vec::new();
        let mut numbers = HashMap::default();
        let mut rows = Rows::default();
        for month in months {
            let around = month.cutter(Unit::Day, self.config.zone);
            for row in &month.charges.rows {
                let subject = &month.charges.subjects[row.subject as usize];
                if !is_usage(row, subject) {
                    continue;
                }
                let names: [(&'static str, &str); 2] =
                    [("account", &subject.account), ("product", &subject.rate.product)];
                for &(dimension, name) in &names[..dimension_count] {
                    let number = *numbers.entry((dimension, name)).or_insert(all.len());
                    if number == all.len() {
                        let daily_costs = vec![Money::ZERO; days.len()];
                        all.push(Series { dimension, name, charges: Vec::new(), daily_costs, first_day: None });
                    }
                    all[number].charges.push((row, subject));
                    row.cut(&around, |day, hours| {
                        let place = TimeAndGroup { time: day.start, group: number as u32 };
                        rows.add(place.key(), [row.amounts.payable.units() * i128::from(hours)]);
                    });
                }
            }
        }
        for (key, [cost]) in rows.totals()? {
            let place = TimeAndGroup::from_key(key);
            if let Ok(day) = days.binary_search_by_key(&place.time, |day| day.start) {
                let series = &mut all[place.group as usize];
                series.daily_costs[day] = Money::from_units(cost);
                // The totals come in order of time.
                series.first_day.get_or_insert(day);
            }
        }
        Ok(all)
    }

    /// The last of `days` is the anomaly's.
    fn contributors(&self, charges: &[(&Charge, &Subject)], days: &[Period], sign: i64) -> Vec<Contributor> {
        let count = days.len() as i64 - 1;
        let day = days[days.len() - 1];
        let mut changes = BTreeMap::<(&str, &str), Money>::new();
        for (row, subject) in charges {
            let weight = row.hours_within(day) * count - row.hours_within(Period::new(days[0].start, day.start));
            if weight != 0 {
                *changes.entry((&subject.account, &subject.resource)).or_default() +=
                    row.amounts.payable.scaled(weight * sign, 1);
            }
        }
        let mut changes = Vec::from_iter(changes.into_iter().filter(|&(_, change)| change > Money::ZERO));
        changes.sort_by_key(|&(_, change)| -change);
        let least = changes.first().map_or(Money::ZERO, |&(_, change)| change.scaled(1, 20));
        changes.retain(|&(_, change)| change >= least);
        let contributor = |((account, resource), change): ((&str, &str), Money)| Contributor {
            account_id: account.to_owned(),
            resource_id: resource.to_owned(),
            change: self.show(self.config.currency.round(change.scaled(sign, count))),
        };
        changes.into_iter().take(NAMED_RESOURCES).map(contributor).collect()
    }

    /// The last three settled days, so that a job that misses a day loses nothing.
    pub fn recent_days(&self, now: Timestamp) -> Result<Period> {
        let zone = self.config.zone;
        let end = zone.day_of(self.known_until(now)?).start;
        Ok(Period::new((0..3).fold(end, |start, _| zone.day_of(start - 1).start), end))
    }
}

impl Anomaly {
    pub fn notice(&self, time: String) -> Notice {
        let Self { day, dimension, name, cost, usual, currency, .. } = self;
        let resources = Vec::from_iter(
            self.resources.iter().map(|resource| format!("{} ({})", resource.resource_id, resource.change)),
        )
        .join(", ");
        let message = format!(
            "The {dimension} {name} cost {cost} {currency} on {day}, against a usual {usual}. These changed most: {resources}."
        );
        let notice =
            Notice::new(NoticeKind::CostAnomaly, &format!("{day} {dimension} {name}"), time, message, json!(self));
        if *dimension == "account" { notice.about(name) } else { notice }
    }
}
