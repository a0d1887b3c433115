//! `hourbill::costs`.

use std::fmt::Debug;

use clap::ValueEnum;
use hourbill::Result;
use hourbill::calendar::{Month, Period, Timestamp};
use hourbill::config::{Config, Dimension, Filter};
use hourbill::costs::{
    Analyst, Anomaly, BudgetStanding, Contributor, CostRow, Costs, Crossing, Query, Saving, SavingKind, Unit, Valuation,
};
use hourbill::money::Money;
use hourbill::notice::Notice;
use serde::Serialize;

const _: fn(&Analyst<'static>, Period) -> Result<Vec<Anomaly>> = Analyst::anomalies;
const _: fn(&Analyst<'static>, Timestamp) -> Result<Vec<BudgetStanding>> = Analyst::budgets;
const _: fn(&Analyst<'static>, &[Month]) -> Result<Vec<String>> = Analyst::caveats;
const _: fn(&Analyst<'static>, &Query) -> Result<Costs> = Analyst::costs;
const _: fn(&Analyst<'static>, &Query) -> Result<Vec<String>> = Analyst::doubts;
const _: fn(&'static Config, Option<&str>) -> Result<Analyst<'static>> = Analyst::open;
const _: fn(&Analyst<'static>, Timestamp) -> Result<Period> = Analyst::recent_days;
const _: fn(&Analyst<'static>, Month) -> Result<Vec<Saving>> = Analyst::savings;
const _: fn(&Analyst<'static>, Timestamp) -> Result<(Vec<BudgetStanding>, Vec<Notice>)> = Analyst::watch_budgets;

has_fields!(Anomaly {
    day: String,
    dimension: &'static str,
    name: String,
    direction: &'static str,
    cost: String,
    usual: String,
    currency: String,
    resources: Vec<Contributor>,
});
implements!(Anomaly: Clone, Debug, Send, Serialize, Sync);
const _: fn(&Anomaly, String) -> Notice = Anomaly::notice;

has_fields!(BudgetStanding {
    name: String,
    account_id: Option<String>,
    start: String,
    end: String,
    as_of: String,
    unit: String,
    budget: String,
    actual: String,
    forecast: String,
    actual_percent: i64,
    forecast_percent: i64,
    standing: &'static str,
    passed: Vec<Crossing>,
    matches_nothing: bool,
});
implements!(BudgetStanding: Clone, Debug, Send, Serialize, Sync);
const _: fn(&BudgetStanding, String) -> Notice = BudgetStanding::report;

has_fields!(Contributor { account_id: String, resource_id: String, change: String });
implements!(Contributor: Clone, Debug, Send, Serialize, Sync);

has_fields!(CostRow { time: Option<String>, values: Vec<String>, cost: Money, previous: Money });
implements!(CostRow: Clone, Debug, Send, Serialize, Sync);

has_fields!(Costs { rows: Vec<CostRow>, total: Money, previous: Money });
implements!(Costs: Clone, Debug, Default, Send, Serialize, Sync);

has_fields!(Crossing { figure: &'static str, percent: u32 });
implements!(Crossing: Clone, Debug, Send, Serialize, Sync);

has_fields!(Query {
    months: Vec<Month>,
    by: Vec<Dimension>,
    unit: Option<Unit>,
    filter: Filter,
    valuation: Valuation,
    compares: bool,
});
implements!(Query: Clone, Debug, Default, Send, Sync);

has_fields!(Saving { kind: SavingKind, account_id: String, resource_id: String, product: String, amount: Money });
implements!(Saving: Clone, Debug, Send, Serialize, Sync);

has_variants!(SavingKind { Idle, RoundOff });
is_built_from!(SavingKind::Prepay { paid: Money, prepaid: Money, hours: i64, break_even_hours: i64 });
is_built_from!(SavingKind::UnusedPack { used_percent: i64 });
is_built_from!(SavingKind::UnusedQuota { used_percent: i64 });
implements!(SavingKind: Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd, Send, Serialize, Sync);
const _: fn(SavingKind, u32) -> [String; 2] = SavingKind::advice;
const _: fn(SavingKind) -> &'static str = SavingKind::name;

has_variants!(Unit { Hour, Day, Month });
implements!(Unit: Clone, Copy, Debug, Eq, PartialEq, Send, Sync, ValueEnum);
const _: fn(Unit) -> &'static str = Unit::name;

has_only_variants!(Valuation { Original, Amortized });
implements!(Valuation: Clone, Copy, Debug, Default, Eq, PartialEq, Send, Sync);
