//! Each budget's actual and forecast figures, and the notices that they call for.

use serde::Serialize;
use serde_json::json;

use super::forecast::Outlook;
use super::{Allocated, Analyst, Unit, Valuation};
use crate::Result;
use crate::base::calendar::{DAY_SECONDS, Month, Period, Timestamp, Zone};
use crate::base::money::Money;
use crate::base::notice::{Notice, NoticeKind};
use crate::billing::prices::{Basis, Rate};
use crate::config::costs::{Budget, BudgetPeriod};
use crate::config::{Cycle, Dimension};
use crate::query::charges::{Charge, Flow};

/// A period's last hours are settled after its end, so it is looked at for this much longer.
const AFTERMATH_SECONDS: i64 = 2 * DAY_SECONDS;

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Crossing {
    /// `actual` or `forecast`.
    pub figure: &'static str,
    pub percent: u32,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct BudgetStanding {
    pub name: String,
    /// Set if its scope is one account.
    pub account_id: Option<String>,
    pub start: String,
    pub end: String,
    /// Usage is known up to here.
    pub as_of: String,
    /// The currency, or the unit of usage.
    pub unit: String,
    pub budget: String,
    pub actual: String,
    pub forecast: String,
    pub actual_percent: i64,
    pub forecast_percent: i64,
    /// `within`; `at-risk` if the forecast is over; `over`.
    pub standing: &'static str,
    /// The thresholds that have been passed.
    pub passed: Vec<Crossing>,
    /// Nothing in the months that were read is in its scope, which may be mistyped.
    #[serde(skip)]
    pub matches_nothing: bool,
}

impl Budget {
    fn period_around(&self, time: Timestamp, zone: Zone) -> Period {
        let (BudgetPeriod::Months(count), month) = (self.period, Month::of(time, zone)) else {
            return zone.day_of(time);
        };
        let first = month.plus(-(month.number() % count));
        first.period(zone).hull(first.plus(count - 1).period(zone))
    }

    /// A cost unit's share depends on other accounts, so such a budget is the operator's own.
    fn account(&self) -> Option<&str> {
        self.scope
            .iter()
            .find(|(dimension, ids)| *dimension == Dimension::Account && ids.len() == 1)
            .filter(|_| self.scope.iter().all(|(dimension, _)| *dimension != Dimension::CostUnit))
            .map(|(_, ids)| ids[0].as_str())
    }
}

struct Tally<'a> {
    budget: &'a Budget,
    period: Period,
    actual: Money,
    outlook: Outlook,
    /// Renewals, and usage that waits for the end of its cycle.
    due: Money,
    has_match: bool,
}

impl Tally<'_> {
    /// Usage counts up to `known_until`; orders, and corrections to earlier months, up to `now`.
    fn add(&mut self, allocated: &Allocated, [known_until, now]: [Timestamp; 2], zone: Zone) {
        let (budget, subjects) = (self.budget, &allocated.charges.subjects);
        let weights = Vec::from_iter((0..subjects.len()).map(|subject| allocated.weight(subject, &budget.scope)));
        let is_split = weights.iter().any(|[part, whole]| *part != Money::ZERO && part != whole);
        let ends_a_month = Month::of(self.period.end, zone).period(zone).start == self.period.end;
        let (mut actual, mut counted) = (Money::ZERO, vec![Period::NEVER; subjects.len()]);
        for row @ &Charge { subject, .. } in
            allocated.charges.rows.iter().filter(|row| weights[row.subject as usize][0] != Money::ZERO)
        {
            let (subject, [part, whole]) = (subject as usize, weights[subject as usize]);
            let basis = subjects[subject].rate.basis;
            self.has_match = true;
            if budget.is_usage && !matches!(basis, Basis::Duration | Basis::Volume) {
                continue;
            }
            let each = if budget.is_usage { Money::from_units(row.usage.units()) } else { row.amounts.payable };
            let each = if part == whole { each } else { each.share(part, whole) };
            let is_lump = basis == Basis::Subscription || row.used_at != row.time;
            counted[subject] = self.period.within(Period::new(0, if is_lump { now + 1 } else { known_until }));
            // Money is corrected when the correction is booked, but usage when it was used.
            if !(budget.is_usage && is_lump) || self.period.contains(row.used_at) {
                actual += each.scaled(row.hours_within(counted[subject]), 1);
            }
            match row.flow {
                _ if is_lump => {}
                Flow::Accrued { cycle: Cycle::Month, .. } if !ends_a_month => {}
                Flow::Accrued { over, goes_on, .. } => {
                    self.outlook.spread(over, each, basis == Basis::Duration, goes_on);
                    if row.time >= known_until && self.period.contains(row.time) {
                        self.due += each.scaled(over.within(Period::new(0, known_until)).seconds(), over.seconds());
                    }
                }
                _ => self.outlook.add(row, each),
            }
        }
        if is_split && !budget.is_usage {
            // To the cent, as `costs` gives it.
            actual = Money::ZERO;
            allocated.cells(allocated.cutter(Unit::Hour, zone), |cell| {
                if counted[cell.subject].contains(cell.period.start)
                    && allocated.matches(cell.subject, cell.unit, &budget.scope)
                {
                    actual += cell.cost;
                }
            });
        }
        self.actual += actual;
    }
}

impl Analyst<'_> {
    /// For the periods in which settlement stands at `now`.
    pub fn budgets(&self, now: Timestamp) -> Result<Vec<BudgetStanding>> {
        let known_until = self.known_until(now)?;
        self.standings(&[known_until - 1], [known_until, now])
    }

    /// For the periods around each of `times`, once each.
    pub(crate) fn standings(
        &self,
        times: &[Timestamp],
        [known_until, now]: [Timestamp; 2],
    ) -> Result<Vec<BudgetStanding>> {
        let (zone, mut tallies) = (self.config.zone, Vec::new());
        for budget in self
            .config
            .costing
            .budgets
            .iter()
            .filter(|own| self.account.is_none() || own.account() == self.account.as_deref())
        {
            let mut periods = Vec::from_iter(times.iter().map(|&time| budget.period_around(time, zone)));
            periods.dedup();
            let new = |period| Tally {
                budget,
                period,
                actual: Money::ZERO,
                outlook: Outlook::new(known_until),
                due: Money::ZERO,
                has_match: false,
            };
            tallies.extend(periods.into_iter().map(new));
        }
        let reach = |tally: &Tally| {
            Period::new(tally.period.start.min(known_until - Outlook::SECONDS), tally.period.end.min(now + 1))
        };
        for month in Month::all_in(tallies.iter().map(reach).fold(Period::NEVER, Period::hull), zone).take(40) {
            let allocated = self.month(month, Valuation::Original)?;
            let is_touched = |tally: &&mut Tally| reach(tally).overlaps(month.period(zone));
            tallies.iter_mut().filter(is_touched).for_each(|tally| tally.add(&allocated, [known_until, now], zone));
        }
        if tallies.iter().any(|tally| tally.period.end > known_until) {
            let accrued = Allocated::new(self.config, Month::of(known_until, zone), self.accruals(known_until)?, None);
            tallies.iter_mut().for_each(|tally| tally.add(&accrued, [known_until, now], zone));
        }
        let clock = self.states.each(|state| Ok(state.store.last_run()?.clock))?.into_iter().min().unwrap_or(now);
        let to_come = Period::new(now.min(clock) + 1, tallies.iter().map(|tally| tally.period.end).max().unwrap_or(0));
        if !to_come.is_empty() {
            let due = Allocated::new(self.config, Month::of(known_until, zone), self.renewals(to_come)?, None);
            for tally in tallies.iter_mut().filter(|tally| !tally.budget.is_usage) {
                for row in due.charges.rows.iter().filter(|row| tally.period.contains(row.time)) {
                    let [part, whole] = due.weight(row.subject as usize, &tally.budget.scope);
                    tally.has_match |= part != Money::ZERO;
                    tally.due += row.amounts.payable.share(part, whole);
                }
            }
        }
        Ok(tallies.iter().map(|tally| self.standing(tally, known_until)).collect())
    }

    fn standing(
        &self,
        Tally { budget, period, actual, outlook, due, has_match }: &Tally,
        known_until: Timestamp,
    ) -> BudgetStanding {
        let (config, limit) = (self.config, budget.limit);
        let forecast = *actual + config.currency.round(outlook.until(period.end) + *due);
        let show = |amount: Money| if budget.is_usage { amount.brief(0) } else { self.show(amount) };
        let mut products =
            budget.scope.iter().filter(|(dimension, _)| *dimension == Dimension::Product).flat_map(|(_, own)| own);
        let product = products.find_map(|id| config.catalog.products.get(id)).filter(|_| budget.is_usage);
        let unit = product.map(|own| {
            Rate::new("", own, own.metering.map_or(Basis::Duration, Basis::from), Default::default()).usage_unit()
        });
        let figures = [("actual", *actual), ("forecast", forecast)].into_iter().zip(&budget.thresholds);
        let passed = figures.flat_map(|((figure, amount), thresholds)| {
            let is_passed = move |&&percent: &&u32| amount.scaled(100, 1) > limit.scaled(percent.into(), 1);
            thresholds.iter().filter(is_passed).map(move |&percent| Crossing { figure, percent })
        });
        BudgetStanding {
            name: budget.name.clone(),
            account_id: budget.account().map(str::to_owned),
            start: config.zone.format(period.start),
            end: config.zone.format(period.end),
            as_of: config.zone.format(known_until.min(period.end)),
            unit: unit.unwrap_or_else(|| config.currency.code.clone()),
            budget: show(limit),
            actual: show(*actual),
            forecast: show(forecast),
            actual_percent: actual.percent_of(limit).unwrap_or(i64::MAX),
            forecast_percent: forecast.percent_of(limit).unwrap_or(i64::MAX),
            standing: if *actual > limit {
                "over"
            } else if forecast > limit {
                "at-risk"
            } else {
                "within"
            },
            passed: passed.collect(),
            matches_nothing: !has_match,
        }
    }

    /// As [`Self::budgets`], and a notice for each threshold that has been passed, in those periods or in ones that have just ended.
    /// A threshold's notice has one id for a whole period.
    pub fn watch_budgets(&self, now: Timestamp) -> Result<(Vec<BudgetStanding>, Vec<Notice>)> {
        let known_until = self.known_until(now)?;
        let times = [AFTERMATH_SECONDS, DAY_SECONDS, 0].map(|back| known_until - 1 - back);
        let (all, mut notices) = (self.standings(&times, [known_until, now])?, Vec::new());
        for own in &all {
            for &Crossing { figure, percent } in
                own.passed.iter().filter(|passed| passed.figure == "actual" || own.as_of != own.end)
            {
                let what = if figure == "actual" { "has passed" } else { "is forecast to pass" };
                let message = format!("The budget `{}` {what} {percent}%. {}", own.name, own.in_words());
                let mut notice = own.notice(
                    NoticeKind::BudgetThreshold,
                    &format!("{figure} {percent}"),
                    self.config.zone.format(now),
                    message,
                );
                notice
                    .details
                    .extend([("figure".to_owned(), figure.into()), ("threshold_percent".to_owned(), percent.into())]);
                notices.push(notice);
            }
        }
        let current = all.chunk_by(|a, b| a.name == b.name).filter_map(<[_]>::last).cloned().collect();
        Ok((current, notices))
    }
}

impl BudgetStanding {
    fn in_words(&self) -> String {
        let Self { actual, budget, unit, forecast, start, .. } = self;
        format!("Since {}, {actual} of {budget} {unit} have been used, and the forecast is {forecast}.", &start[..10])
    }

    fn notice(&self, kind: NoticeKind, occasion: &str, time: String, message: String) -> Notice {
        let mut notice = Notice::new(
            kind,
            &format!("{}\0{} {} {occasion}", self.name, self.start, self.end),
            time,
            message,
            json!(self),
        );
        notice.details.retain(|name, _| !["account_id", "passed"].contains(&name.as_str()));
        Notice { account_id: self.account_id.clone(), ..notice }
    }

    /// One that says where it stands. It has a new id once more has been settled.
    pub fn report(&self, time: String) -> Notice {
        let message = format!(
            "The budget `{}` is {}. {}",
            self.name,
            self.standing.replace("within", "within bounds").replace('-', " "),
            self.in_words()
        );
        self.notice(NoticeKind::BudgetStanding, &self.as_of, time, message)
    }
}
