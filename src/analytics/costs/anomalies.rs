//! Days on which an account's or a product's pay-per-use cost is far outside its own recent pattern.

use std::collections::BTreeMap;

use foldhash::HashMap;
use serde::Serialize;
use serde_json::json;

use super::forecast::median;
use super::{Analyst, Unit, Valuation};
use crate::Result;
use crate::analytics::frames::Rows;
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

/// The usual cost, and on which side of it `cost` is, if it is far from it.
fn judge(cost: Money, before: &[Money], settings: &Costing) -> Option<(Money, i64)> {
    let usual = median(&mut before.to_vec());
    let deviation = median(&mut Vec::from_iter(before.iter().map(|&own| (own - usual).abs())));
    let (change, ratio) = ((cost - usual).abs(), 100 + i64::from(settings.least_percent));
    let is_far = |other: Money| cost.max(other).scaled(100, 1) >= cost.min(other).scaled(ratio, 1) && cost != other;
    let is_like = |other: Money| (cost > usual && other >= cost) || (cost < usual && other <= cost) || !is_far(other);
    let weeks = || before.iter().rev().skip(6).step_by(7);
    let is_weekly = weeks().all(|&own| is_like(own) && (own - usual).abs().scaled(2, 1) >= change);
    let goes_on = before.last().is_some_and(|&own| !is_far(own) && (own - usual).abs().scaled(2, 1) >= change);
    (is_far(usual)
        && change >= settings.least_change
        && change > deviation.scaled(DEVIATIONS, 10)
        && !is_weekly
        && !goes_on)
        .then_some((usual, if cost > usual { 1 } else { -1 }))
}

fn names(subject: &Subject) -> [(&'static str, &str); 2] {
    [("account", &subject.account), ("product", &subject.rate.product)]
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
        let (zone, end) = (self.config.zone, self.known_until(window.end)?);
        let earlier = std::iter::successors(Some(zone.day_of(window.start)), |day| Some(zone.day_of(day.start - 1)));
        let days = std::iter::successors(earlier.take(USUAL_DAYS + 1).last(), |day| Some(zone.day_of(day.end)));
        let days = Vec::from_iter(days.take_while(|day| day.end <= end));
        let whole = days.iter().fold(Period::NEVER, |whole, &day| whole.hull(day));
        let months = Month::all_in(whole, zone)
            .map(|month| self.month(month, Valuation::Original))
            .collect::<Result<Vec<_>>>()?;

        let (mut numbers, mut members, mut rows) =
            (HashMap::default(), Vec::<Vec<(&Charge, &Subject)>>::new(), Rows::default());
        for month in &months {
            let around = month.cutter(Unit::Day, zone);
            let all = month.charges.rows.iter().map(|row| (row, &month.charges.subjects[row.subject as usize]));
            for (row, subject) in all.filter(|(row, subject)| is_usage(row, subject)) {
                // One account's products would only repeat it.
                for name in names(subject).into_iter().take(if self.account.is_some() { 1 } else { 2 }) {
                    let number = *numbers.entry(name).or_insert(members.len());
                    members.resize_with(members.len().max(number + 1), Vec::new);
                    members[number].push((row, subject));
                    row.cut(&around, |day, count| {
                        if let Ok(index) = days.binary_search_by_key(&day.start, |own| own.start) {
                            rows.push(
                                (number as u64) << 32 | index as u64,
                                [row.amounts.payable.units() * i128::from(count)],
                            );
                        }
                    });
                }
            }
        }
        let (names, mut found) =
            (HashMap::from_iter(numbers.into_iter().map(|(name, number)| (number, name))), Vec::new());
        for sums in rows.totals()?.chunk_by(|a, b| a.0 >> 32 == b.0 >> 32) {
            let (number, first, mut costs) =
                ((sums[0].0 >> 32) as usize, sums[0].0 as u32 as usize, vec![Money::ZERO; days.len()]);
            sums.iter().for_each(|&(key, [cost])| costs[key as u32 as usize] = Money::from_units(cost));
            for index in (first + LEAST_DAYS).max(USUAL_DAYS)..days.len() {
                let since = first.max(index - USUAL_DAYS);
                let Some((usual, sign)) = judge(costs[index], &costs[since..index], &self.config.costing) else {
                    continue;
                };
                found.push(Anomaly {
                    day: zone.date(days[index].start).to_string(),
                    dimension: names[&number].0,
                    name: names[&number].1.to_owned(),
                    direction: if sign > 0 { "spike" } else { "drop" },
                    cost: self.show(costs[index]),
                    usual: self.show(self.config.currency.round(usual)),
                    currency: self.config.currency.code.clone(),
                    resources: self.contributors(&members[number], &days[since..=index], sign),
                });
            }
        }
        found.sort_by(|a, b| (&a.day, a.dimension, &a.name).cmp(&(&b.day, b.dimension, &b.name)));
        Ok(found)
    }

    /// The last of `days` is the anomaly's.
    fn contributors(&self, charges: &[(&Charge, &Subject)], days: &[Period], sign: i64) -> Vec<Contributor> {
        let (count, day) = (days.len() as i64 - 1, days[days.len() - 1]);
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
        let (zone, end) = (self.config.zone, self.config.zone.day_of(self.known_until(now)?).start);
        Ok(Period::new((0..3).fold(end, |start, _| zone.day_of(start - 1).start), end))
    }
}

impl Anomaly {
    pub fn notice(&self, time: String) -> Notice {
        let Self { day, dimension, name, cost, usual, currency, .. } = self;
        let resources =
            Vec::from_iter(self.resources.iter().map(|own| format!("{} ({})", own.resource_id, own.change))).join(", ");
        let message = format!(
            "The {dimension} {name} cost {cost} {currency} on {day}, against a usual {usual}. These changed most: {resources}."
        );
        let notice =
            Notice::new(NoticeKind::CostAnomaly, &format!("{day} {dimension} {name}"), time, message, json!(self));
        if *dimension == "account" { notice.about(name) } else { notice }
    }
}
