//! What a report shows.

use std::collections::BTreeMap;

use foldhash::HashMap;

use crate::Result;
use crate::analytics::costs::{Analyst, Anomaly, BudgetStanding, Costs, Horizon, Query, Saving, Unit, Valuation};
use crate::base::calendar::{Month, Timestamp};
use crate::base::money::{Amounts, Money};
use crate::config::Dimension;
use crate::query::charges::FlowRow;
use crate::storage::bills::FileKind;

/// The lines that correct one resource's usage of one month.
pub struct Corrected {
    pub account: String,
    pub resource: String,
    pub month_of_use: Month,
    pub lines: u64,
    pub payable: Money,
}

pub struct Facts {
    pub amounts: Amounts,
    /// `None` once the month is wholly settled.
    pub settled_until: Option<Timestamp>,
    pub daily: Costs,
    pub products: Costs,
    pub accounts: Costs,
    /// By account and resource.
    pub resources: Costs,
    pub names: HashMap<[String; 2], String>,
    pub units: Costs,
    pub budgets: Vec<BudgetStanding>,
    pub anomalies: Vec<Anomaly>,
    pub savings: Vec<Saving>,
    pub corrections: Vec<Corrected>,
}

impl Facts {
    pub fn gather(analyst: &Analyst, month: Month, now: Timestamp) -> Result<Self> {
        let window = month.period(analyst.config.zone);
        let until = analyst.known_until(now.max(window.end))?.clamp(window.start, window.end);
        let costs = |by: &[Dimension], unit, compares| {
            analyst.costs(&Query { months: vec![month], by: by.to_vec(), unit, compares, ..Query::default() })
        };
        let allocated = analyst.month(month, Valuation::Original)?;
        let named = allocated
            .charges
            .subjects
            .iter()
            .filter(|subject| !subject.name.is_empty() && analyst.wants(&subject.account));
        // Cost units are the operator's own.
        let has_units = analyst.account.is_none() && analyst.config.costing.units.len() > 1;
        Ok(Self {
            amounts: allocated.charges.total(),
            settled_until: if until < window.end { Some(until) } else { None },
            daily: costs(&[Dimension::Product], Some(Unit::Day), false)?,
            products: costs(&[Dimension::Product], None, true)?,
            accounts: if analyst.account.is_none() {
                costs(&[Dimension::Account], None, true)?
            } else {
                Costs::default()
            },
            resources: costs(&[Dimension::Account, Dimension::Resource], None, true)?,
            names: named
                .map(|subject| ([&subject.account, &subject.resource].map(|id| id.to_string()), subject.name.clone()))
                .collect(),
            units: if has_units { costs(&[Dimension::CostUnit], None, true)? } else { Costs::default() },
            anomalies: analyst.anomalies(window)?,
            savings: analyst.savings(month)?,
            budgets: analyst
                .standings(&[(until - 1).max(window.start)], Horizon { known_until: until, now: window.end - 1 })?,
            corrections: corrections(analyst, month)?,
        })
    }
}

/// The largest first.
fn corrections(analyst: &Analyst, month: Month) -> Result<Vec<Corrected>> {
    let mut sums = BTreeMap::new();
    let mut add = |account: &str, resource: &str, used: Month, payable: Money| {
        if analyst.wants(account) {
            let sum = sums.entry((account.to_owned(), resource.to_owned(), used)).or_insert_with(|| Corrected {
                account: account.to_owned(),
                resource: resource.to_owned(),
                month_of_use: used,
                lines: 0,
                payable: Money::ZERO,
            });
            sum.lines += 1;
            sum.payable += payable;
        }
    };
    analyst.states.each(|state| {
        for (_, file) in state.store.published_in(month)? {
            if let FileKind::Corrections { usage_month, .. } = file.kind {
                state.read_rows(&file, |cells| {
                    let row = FlowRow::new(cells)?;
                    add(row.account, row.resource, usage_month, row.amounts.payable);
                    Ok(())
                })?;
            }
        }
        let zone = state.config.zone;
        let window = month.period(zone);
        for (_, entry) in
            state.store.orders_around(month, window)?.iter().filter(|(_, entry)| entry.billing_month == month)
        {
            let line = &entry.line;
            if entry.charge != crate::billing::lines::ChargeType::Usage || line.time < window.start {
                add(
                    &line.account,
                    &line.resource,
                    Month::of(line.time, zone),
                    line.amounts.times(entry.charge.sign()).payable,
                );
            }
        }
        Ok(())
    })?;
    let mut sums = Vec::from_iter(sums.into_values());
    sums.sort_by_key(|sum| -sum.payable.abs());
    Ok(sums)
}
