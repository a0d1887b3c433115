use std::path::Path;

use clap::Args;
use serde_json::{Map, Value, json};

use super::{Ending, Months, Session, print};
use crate::analytics::costs::{Analyst, CostRow, Query, Unit, Valuation};
use crate::analytics::export::{CsvSheet, Kind, Sheet, write_to};
use crate::base::money::Money;
use crate::config::{Dimension, Filter};
use crate::{Error, Result};

const NONE: &str = "(none)";

#[derive(Args)]
pub struct Costs {
    #[command(flatten)]
    months: Months,
    /// Any of account, parent, service, product, billing_mode, region, project, resource, cost_unit, tag and tag:KEY,
    /// and one of hour, day and month
    #[arg(long, value_name = "DIMENSION,…", value_delimiter = ',', default_value = "product")]
    by: Vec<String>,
    /// Keep only this value of a dimension, e.g. region=cn-north-4 or tag:env=prod. May be repeated
    #[arg(long, value_name = "DIMENSION=VALUE")]
    filter: Vec<String>,
    /// Spread subscriptions over their days
    #[arg(long)]
    amortized: bool,
    /// Write CSV
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// Add the period before to CSV, as the table and JSON have it
    #[arg(long)]
    compare: bool,
}

/// Values of one dimension are alternatives.
fn filter(conditions: &[String]) -> Result<Filter, String> {
    let mut filter = Filter::new();
    for condition in conditions {
        let (name, value) = condition.split_once('=').ok_or_else(|| format!("`{condition}` has no `=`"))?;
        let (dimension, value): (Dimension, _) = (name.parse()?, if value == NONE { "" } else { value });
        match filter.iter_mut().find(|(own, _)| *own == dimension) {
            Some((_, values)) => values.push(value.to_owned()),
            None => filter.push((dimension, vec![value.to_owned()])),
        }
    }
    Ok(filter)
}

impl Costs {
    fn query(&self) -> Result<Query> {
        let mut query = Query { months: self.months.list()?, compares: self.compare || !self.csv, ..Query::default() };
        query.filter = filter(&self.filter).map_err(|cause| Error::Request(format!("--filter: {cause}")))?;
        query.valuation = if self.amortized { Valuation::Amortized } else { Valuation::Original };
        for (place, name) in self.by.iter().enumerate() {
            match (unit_named(name), name.parse()) {
                _ if self.by[..place].contains(name) => return Err(Error::Request(format!("--by has `{name}` twice"))),
                (Some(unit), _) if query.unit.is_none() => query.unit = Some(unit),
                (Some(_), _) => return Err(Error::Request("--by takes only one of hour, day and month".into())),
                (None, Ok(dimension)) => query.by.push(dimension),
                (None, Err(cause)) => return Err(Error::Request(format!("--by: {cause}"))),
            }
        }
        Ok(query)
    }

    /// In the order of `by`.
    fn cells<'a>(&self, row: &'a CostRow) -> Vec<&'a str> {
        let mut values = row.values.iter();
        self.by
            .iter()
            .map(|name| {
                if unit_named(name).is_some() { row.time.as_ref() } else { values.next() }.map_or("", String::as_str)
            })
            .collect()
    }

    pub(super) fn run(self, session: &Session) -> Result<Ending> {
        let (query, analyst) = (self.query()?, Analyst::open(&session.config, None)?);
        let (costs, show) = (analyst.costs(&query)?, |amount: Money| analyst.show(amount));
        print::warnings(&[analyst.caveats(&query.months)?, analyst.doubts(&query)?].concat());
        let (figures, code) = (["cost", "previous", "change"], &session.config.currency.code);
        let amounts = |cost: Money, previous: Money| [cost, previous, cost - previous].map(show);
        let names =
            Vec::from_iter(self.by.iter().map(String::as_str).chain(figures.into_iter().take(if query.compares {
                3
            } else {
                1
            })));
        if self.csv {
            write_to(Path::new("-"), |out| {
                let kinds = (0..names.len()).map(|place| if place < self.by.len() { Kind::Text } else { Kind::Number });
                let mut sheet = CsvSheet::named(out, &names, kinds.collect())?;
                costs.rows.iter().try_for_each(|row| {
                    sheet.row(
                        &[&self.cells(row)[..], &amounts(row.cost, row.previous).each_ref().map(String::as_str)]
                            .concat(),
                    )
                })
            })?;
            return Ok(Ending::Done);
        }
        let cells = |row: &CostRow| {
            Vec::from_iter(self.cells(row).into_iter().map(str::to_owned).chain(amounts(row.cost, row.previous)))
        };
        let object = |row| {
            Value::from(Map::from_iter(
                names.iter().map(|&name| name.to_owned()).zip(cells(row).into_iter().map(Value::from)),
            ))
        };
        let rows = Vec::from_iter(costs.rows.iter().filter(|_| session.json).map(object));
        let report = json!({"currency": code, "amortized": self.amortized, "total": show(costs.total), "previous": show(costs.previous), "rows": rows});
        print::result(session.json, &report, || {
            let mut rows = vec![Vec::from_iter(names.iter().map(|&name| name.to_owned()))];
            rows.extend(
                costs.rows.iter().map(|row| {
                    cells(row).into_iter().map(|own| if own.is_empty() { NONE.into() } else { own }).collect()
                }),
            );
            let blanks = vec![String::new(); self.by.len().saturating_sub(1)];
            rows.push([&[format!("Total, {code}")][..], &blanks, &amounts(costs.total, costs.previous)].concat());
            print::table(&rows, self.by.len())
        })?;
        Ok(Ending::Done)
    }
}

fn unit_named(name: &str) -> Option<Unit> {
    [Unit::Hour, Unit::Day, Unit::Month].into_iter().find(|unit| unit.name() == name)
}
