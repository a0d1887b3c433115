use std::path::Path;

use clap::Args;
use serde_json::{Map, Value, json};

use super::{Ending, Months, Session, print};
use crate::analytics::costs::{self, Analyst, CostRow, Query, Unit, Valuation};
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
        let dimension: Dimension = name.parse()?;
        let value = if value == NONE { "" } else { value };
        match filter.iter_mut().find(|(known, _)| *known == dimension) {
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
            if self.by[..place].contains(name) {
                return Err(Error::Request(format!("--by has `{name}` twice")));
            }
            if let Some(unit) = unit_named(name) {
                if query.unit.is_some() {
                    return Err(Error::Request("--by takes only one of hour, day and month".into()));
                }
                query.unit = Some(unit);
            } else {
                query.by.push(name.parse().map_err(|cause| Error::Request(format!("--by: {cause}")))?);
            }
        }
        Ok(query)
    }

    pub(super) fn run(self, session: &Session) -> Result<Ending> {
        let query = self.query()?;
        let analyst = Analyst::open(&session.config, None)?;
        let costs = analyst.costs(&query)?;
        print::warnings(&[analyst.caveats(&query.months)?, analyst.doubts(&query)?].concat());
        let layout = Layout { by: &self.by, compares: query.compares, analyst: &analyst };
        if self.csv {
            layout.write_csv(&costs.rows)?;
            return Ok(Ending::Done);
        }
        let code = &session.config.currency.code;
        let objects = if session.json { layout.objects(&costs.rows) } else { Vec::new() };
        let report = json!({
            "currency": code,
            "amortized": self.amortized,
            "total": analyst.show(costs.total),
            "previous": analyst.show(costs.previous),
            "rows": objects,
        });
        print::result(session.json, &report, || layout.table(&costs, code))?;
        Ok(Ending::Done)
    }
}

/// The columns that CSV, JSON and the table share: those of `by`, then the figures.
struct Layout<'a> {
    by: &'a [String],
    compares: bool,
    analyst: &'a Analyst<'a>,
}

impl Layout<'_> {
    fn names(&self) -> Vec<&str> {
        let mut names = Vec::from_iter(self.by.iter().map(String::as_str));
        names.push("cost");
        if self.compares {
            names.extend(["previous", "change"]);
        }
        names
    }

    fn figures(&self, cost: Money, previous: Money) -> Vec<String> {
        let mut figures = vec![self.analyst.show(cost)];
        if self.compares {
            figures.extend([self.analyst.show(previous), self.analyst.show(cost - previous)]);
        }
        figures
    }

    fn cells(&self, row: &CostRow) -> Vec<String> {
        let mut values = row.values.iter();
        let mut cells = Vec::new();
        for name in self.by {
            let cell = if unit_named(name).is_some() { row.time.as_ref() } else { values.next() };
            cells.push(cell.cloned().unwrap_or_default());
        }
        cells.extend(self.figures(row.cost, row.previous));
        cells
    }

    fn write_csv(&self, rows: &[CostRow]) -> Result<()> {
        let names = self.names();
        let mut kinds = vec![Kind::Text; self.by.len()];
        kinds.resize(names.len(), Kind::Number);
        write_to(Path::new("-"), |out| {
            let mut sheet = CsvSheet::named(out, &names, kinds)?;
            for row in rows {
                let cells = self.cells(row);
                sheet.row(&Vec::from_iter(cells.iter().map(String::as_str)))?;
            }
            Ok(())
        })
    }

    fn objects(&self, rows: &[CostRow]) -> Vec<Map<String, Value>> {
        let names = self.names();
        let object = |row: &CostRow| {
            let fields = names.iter().zip(self.cells(row));
            Map::from_iter(fields.map(|(&name, cell)| (name.to_owned(), Value::from(cell))))
        };
        rows.iter().map(object).collect()
    }

    fn table(&self, costs: &costs::Costs, currency: &str) -> Vec<String> {
        let mut rows = vec![print::row(&self.names())];
        let shown = |cell: String| if cell.is_empty() { NONE.to_owned() } else { cell };
        for row in &costs.rows {
            rows.push(self.cells(row).into_iter().map(shown).collect());
        }
        let mut total = vec![format!("Total, {currency}")];
        total.resize(self.by.len().max(1), String::new());
        total.extend(self.figures(costs.total, costs.previous));
        rows.push(total);
        print::table(&rows, self.by.len())
    }
}

fn unit_named(name: &str) -> Option<Unit> {
    [Unit::Hour, Unit::Day, Unit::Month].into_iter().find(|unit| unit.name() == name)
}
