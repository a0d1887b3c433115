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
use crate::query::charges::Flow;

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
        let BudgetPeriod::Months(count) = self.period else { return zone.day_of(time) };
        let month = Month::of(time, zone);
        let first = month.plus(-(month.number() % count));
        first.period(zone).hull(first.plus(count - 1).period(zone))
    }

    /// A cost unit's share depends on other accounts, so such a budget is the operator's own.
    fn account(&self) -> Option<&str> {
        if self.scope.iter().any(|(dimension, _)| *dimension == Dimension::CostUnit) {
            return None;
        }
        let (_, ids) = self.scope.iter().find(|(dimension, ids)| *dimension == Dimension::Account && ids.len() == 1)?;
        Some(&ids[0])
    }
}

/// How far a budget's figures reach.
#[derive(Clone, Copy)]
pub(crate) struct Horizon {
    /// Usage counts up to here.
    pub known_until: Timestamp,
    /// Orders, and corrections to earlier months, count up to here.
    pub now: Timestamp,
}

/// What one budget has come to in one of its periods.
struct Tally<'a> {
    budget: &'a Budget,
    period: Period,
    actual: Money,
    outlook: Outlook,
    /// Renewals, and usage that waits for the end of its cycle.
    due: Money,
    has_match: bool,
}

impl<'a> Tally<'a> {
    fn new(budget: &'a Budget, period: Period, known_until: Timestamp) -> Self {
        let outlook = Outlook::new(known_until);
        Self { budget, period, actual: Money::ZERO, outlook, due: Money::ZERO, has_match: false }
    }

    /// The time whose charges it needs: its period so far, and the week that the forecast goes by.
    fn reach(&self, Horizon { known_until, now }: Horizon) -> Period {
        Period::new(self.period.start.min(known_until - Outlook::SECONDS), self.period.end.min(now + 1))
    }

    fn add_renewals(&mut self, renewals: &Allocated) {
        for row in renewals.charges.rows.iter().filter(|row| self.period.contains(row.time)) {
            let share = renewals.share(row.subject as usize, &self.budget.scope);
            self.has_match |= !share.is_nothing();
            self.due += share.of(row.amounts.payable);
        }
    }

    fn add(&mut self, allocated: &Allocated, Horizon { known_until, now }: Horizon, zone: Zone) {
        let budget = self.budget;
        let subjects = &allocated.charges.subjects;
        let shares = Vec::from_iter((0..subjects.len()).map(|subject| allocated.share(subject, &budget.scope)));
        let ends_a_month = Month::of(self.period.end, zone).period(zone).start == self.period.end;
        let mut actual = Money::ZERO;
        let mut counted = vec![Period::NEVER; subjects.len()];
        for row in &allocated.charges.rows {
            let subject = row.subject as usize;
            if shares[subject].is_nothing() {
                continue;
            }
            self.has_match = true;
            let basis = subjects[subject].rate.basis;
            if budget.is_usage && !matches!(basis, Basis::Duration | Basis::Volume) {
                continue;
            }
            let figure = if budget.is_usage { Money::from_units(row.usage.units()) } else { row.amounts.payable };
            let hourly = shares[subject].of(figure);
            let is_lump = basis == Basis::Subscription || row.used_at != row.time;
            counted[subject] = self.period.within(Period::new(0, if is_lump { now + 1 } else { known_until }));
            // Money is corrected when the correction is booked, but usage when it was used.
            if !(budget.is_usage && is_lump) || self.period.contains(row.used_at) {
                actual += hourly.scaled(row.hours_within(counted[subject]), 1);
            }
            if is_lump {
                continue;
            }
            match row.flow {
                Flow::Accrued { cycle: Cycle::Month, .. } if !ends_a_month => {}
                Flow::Accrued { over, goes_on, .. } => {
                    self.outlook.spread(over, hourly, basis == Basis::Duration, goes_on);
                    if row.time >= known_until && self.period.contains(row.time) {
                        self.due += hourly.scaled(over.within(Period::new(0, known_until)).seconds(), over.seconds());
                    }
                }
                Flow::Running(_) | Flow::Ended | Flow::Other => self.outlook.add(row, hourly),
            }
        }
        if !budget.is_usage && shares.iter().any(|share| share.is_partial()) {
            // A split cost is counted to the cent, as `costs` gives it.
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
        self.standings(&[known_until - 1], Horizon { known_until, now })
    }

    /// The standings in the periods around `times`, once for each period.
    pub(crate) fn standings(&self, times: &[Timestamp], horizon: Horizon) -> Result<Vec<BudgetStanding>> {
        let Horizon { known_until, now } = horizon;
        let zone = self.config.zone;
        let mut tallies = Vec::new();
        for budget in &self.config.costing.budgets {
            if self.account.is_some() && budget.account() != self.account.as_deref() {
                continue;
            }
            let mut periods = Vec::from_iter(times.iter().map(|&time| budget.period_around(time, zone)));
            periods.dedup();
            tallies.extend(periods.into_iter().map(|period| Tally::new(budget, period, known_until)));
        }

        let reach = tallies.iter().map(|tally| tally.reach(horizon)).fold(Period::NEVER, Period::hull);
        for month in Month::all_in(reach, zone).take(40) {
            let allocated = self.month(month, Valuation::Original)?;
            for tally in &mut tallies {
                if tally.reach(horizon).overlaps(month.period(zone)) {
                    tally.add(&allocated, horizon, zone);
                }
            }
        }

        let current_month = Month::of(known_until, zone);
        let last_end = tallies.iter().map(|tally| tally.period.end).max().unwrap_or(0);
        if last_end > known_until {
            let accrued = Allocated::new(self.config, current_month, self.accruals(known_until)?, None);
            for tally in &mut tallies {
                tally.add(&accrued, horizon, zone);
            }
        }
        let clock = self.states.each(|state| Ok(state.store.last_run()?.clock))?.into_iter().min().unwrap_or(now);
        let to_come = Period::new(now.min(clock) + 1, last_end);
        if !to_come.is_empty() {
            let renewals = Allocated::new(self.config, current_month, self.renewals(to_come)?, None);
            for tally in tallies.iter_mut().filter(|tally| !tally.budget.is_usage) {
                tally.add_renewals(&renewals);
            }
        }
        Ok(tallies.iter().map(|tally| self.standing(tally, known_until)).collect())
    }

    /// The unit of the first known product in a usage budget's scope, or else the currency.
    fn unit_of(&self, budget: &Budget) -> String {
        let product_filters = budget.scope.iter().filter(|(dimension, _)| *dimension == Dimension::Product);
        let product = product_filters.flat_map(|(_, ids)| ids).find_map(|id| self.config.catalog.products.get(id));
        match product {
            Some(product) if budget.is_usage => {
                let basis = product.metering.map_or(Basis::Duration, Basis::from);
                Rate::new("", product, basis, Default::default()).usage_unit()
            }
            _ => self.config.currency.code.clone(),
        }
    }

    fn standing(&self, tally: &Tally, known_until: Timestamp) -> BudgetStanding {
        let &Tally { budget, period, actual, due, has_match, .. } = tally;
        let config = self.config;
        let limit = budget.limit;
        let forecast = actual + config.currency.round(tally.outlook.until(period.end) + due);
        let show = |amount: Money| if budget.is_usage { amount.brief(0) } else { self.show(amount) };
        let [on_actual, on_forecast] = &budget.thresholds;
        let mut passed = crossings("actual", actual, limit, on_actual);
        passed.extend(crossings("forecast", forecast, limit, on_forecast));
        BudgetStanding {
            name: budget.name.clone(),
            account_id: budget.account().map(str::to_owned),
            start: config.zone.format(period.start),
            end: config.zone.format(period.end),
            as_of: config.zone.format(known_until.min(period.end)),
            unit: self.unit_of(budget),
            budget: show(limit),
            actual: show(actual),
            forecast: show(forecast),
            actual_percent: actual.percent_of(limit).unwrap_or(i64::MAX),
            forecast_percent: forecast.percent_of(limit).unwrap_or(i64::MAX),
            standing: if actual > limit {
                "over"
            } else if forecast > limit {
                "at-risk"
            } else {
                "within"
            },
            passed,
            matches_nothing: !has_match,
        }
    }

    /// As [`Self::budgets`], and a notice for each threshold that has been passed, in those periods or in ones that have just ended.
    /// A threshold's notice has one id for a whole period.
    pub fn watch_budgets(&self, now: Timestamp) -> Result<(Vec<BudgetStanding>, Vec<Notice>)> {
        let known_until = self.known_until(now)?;
        let times = [AFTERMATH_SECONDS, DAY_SECONDS, 0].map(|back| known_until - 1 - back);
        let all = self.standings(&times, Horizon { known_until, now })?;
        let mut notices = Vec::new();
        for standing in &all {
            let has_ended = standing.as_of == standing.end;
            for crossing in &standing.passed {
                if crossing.figure == "actual" || !has_ended {
                    notices.push(standing.threshold_notice(crossing, self.config.zone.format(now)));
                }
            }
        }
        let current = all.chunk_by(|a, b| a.name == b.name).filter_map(<[_]>::last).cloned().collect();
        Ok((current, notices))
    }
}

/// The `thresholds`, in percent of `limit`, that `amount` is above.
fn crossings(figure: &'static str, amount: Money, limit: Money, thresholds: &[u32]) -> Vec<Crossing> {
    let passed = thresholds.iter().filter(|&&percent| amount.scaled(100, 1) > limit.scaled(percent.into(), 1));
    passed.map(|&percent| Crossing { figure, percent }).collect()
}

impl BudgetStanding {
    fn threshold_notice(&self, &Crossing { figure, percent }: &Crossing, time: String) -> Notice {
        let what = if figure == "actual" { "has passed" } else { "is forecast to pass" };
        let message = format!("The budget `{}` {what} {percent}%. {}", self.name, self.in_words());
        let mut notice = self.notice(NoticeKind::BudgetThreshold, &format!("{figure} {percent}"), time, message);
        notice.details.insert("figure".to_owned(), figure.into());
        notice.details.insert("threshold_percent".to_owned(), percent.into());
        notice
    }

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

    /// A notice that says where it stands. It has a new id once more has been settled.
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
