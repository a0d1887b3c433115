//! What a report shows.

use std::collections::BTreeMap;

use foldhash::HashMap;

use crate::Result;
use crate::analytics::costs::{Analyst, Anomaly, BudgetStanding, Costs, Query, Saving, Unit, Valuation};
use crate::base::calendar::{Month, Timestamp};
use crate::base::money::{Amounts, Money};
use crate::config::Dimension;
use crate::query::charges::FlowRow;
use crate::storage::bills::FileKind;

/// An account, resource and month of use, with its lines and what they come to.
type Corrected = ((String, String, Month), (u64, Money));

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
        let named = allocated.charges.subjects.iter().filter(|own| !own.name.is_empty() && analyst.wants(&own.account));
        // Cost units are the operator's own.
        let has_units = analyst.account.is_none() && analyst.config.costing.units.len() > 1;
        Ok(Self {
            amounts: allocated.charges.total(),
            settled_until: (until < window.end).then_some(until),
            daily: costs(&[Dimension::Product], Some(Unit::Day), false)?,
            products: costs(&[Dimension::Product], None, true)?,
            accounts: if analyst.account.is_none() {
                costs(&[Dimension::Account], None, true)?
            } else {
                Costs::default()
            },
            resources: costs(&[Dimension::Account, Dimension::Resource], None, true)?,
            names: named
                .map(|own| ([&own.account, &own.resource].map(|id| id.to_string()), own.name.clone()))
                .collect(),
            units: if has_units { costs(&[Dimension::CostUnit], None, true)? } else { Costs::default() },
            anomalies: analyst.anomalies(window)?,
            savings: analyst.savings(month)?,
            budgets: analyst.standings(&[(until - 1).max(window.start)], [until, window.end - 1])?,
            corrections: corrections(analyst, month)?,
        })
    }
}

/// The largest first.
fn corrections(analyst: &Analyst, month: Month) -> Result<Vec<Corrected>> {
    let mut sums = BTreeMap::<_, (u64, Money)>::new();
    let mut add = |account: &str, resource: &str, used: Month, payable: Money| {
        if analyst.wants(account) {
            let own = sums.entry((account.to_owned(), resource.to_owned(), used)).or_default();
            *own = (own.0 + 1, own.1 + payable);
        }
    };
    analyst.states.each(|state| {
        for (_, file) in state.store.published_in(month)? {
            if let FileKind::Corrections { usage_month, .. } = file.kind {
                state.read_rows(&file, |cells| {
                    FlowRow::new(cells).map(|row| add(row.account, row.resource, usage_month, row.amounts.payable))
                })?;
            }
        }
        let (zone, window) = (state.config.zone, month.period(state.config.zone));
        for (_, entry) in state.store.orders_around(month, window)?.iter().filter(|(_, own)| own.billing_month == month)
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
    let mut sums = Vec::from_iter(sums);
    sums.sort_by_key(|(_, (_, payable))| -payable.abs());
    Ok(sums)
}
