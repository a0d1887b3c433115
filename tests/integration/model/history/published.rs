//! What the product has published, against the model's bill.

use std::collections::{BTreeMap, BTreeSet};

use chrono::DateTime;

use crate::model::rules::{Amounts, Bill, Calendar, Catalog, ChargeType, Fraction, Line, Rule, Tally};
use crate::support::{Project, Row, rows_of};

/// The flow lines that have been read so far.
#[derive(Default)]
pub struct Published {
    files: BTreeSet<String>,
    /// How often each line stands, net of reversals.
    standing: BTreeMap<Line, i64>,
}

fn is_minimum(row: &Row) -> bool {
    row["price_unit"] == "USD/resource"
}

/// The line that a row states or, if it is a reversal, takes back.
fn line_of(catalog: &Catalog, row: &Row) -> Line {
    let is_reversal = row["charge_type"] == "reversal";
    let sign = Fraction::whole(if is_reversal { -1 } else { 1 });
    let amount = |column: &str| Fraction::parse(&row[column]) * sign;
    let amounts = Amounts {
        list_price: amount("list_price"),
        discount: amount("discount"),
        round_off: amount("round_off"),
        payable: amount("payable"),
    };
    let time = |column: &str| DateTime::parse_from_rfc3339(&row[column]).unwrap().timestamp();
    let mut line = Line::new(&row["account_id"], &row["resource_id"], time("start")..time("end"), amounts);
    if row["charge_type"] == "carry" {
        return line;
    }
    if is_minimum(row) {
        return Line { start: 0, end: 0, ..line };
    }

    line.product = row["product"].clone();
    line.quantity = row["quantity"].strip_prefix(if is_reversal { "-" } else { "" }).unwrap().to_owned();
    if row["billing_mode"] == "pay-per-use" {
        line.cover = row["resource_name"].clone();
        line.seconds = row["seconds"].parse().ok();
        line.unit_price = row["unit_price"].clone();
    }
    let product = catalog.product(&line.product);
    if product.aggregate.is_some() {
        let cycle = catalog.calendar.cycle(product.cycle, line.start);
        assert!(line.end <= cycle.end, "a line runs past its cycle: {row:?}");
        line.start = cycle.start;
        line.end = cycle.end;
    }
    line
}

fn describe(calendar: Calendar, line: &Line) -> String {
    let Line { account, resource, product, cover, seconds, quantity, unit_price, amounts, .. } = line;
    let times = format!("{} to {}", calendar.stamp(line.start), calendar.stamp(line.end));
    format!("{account}/{resource} {times} {product}{cover} {quantity} at {unit_price}, {seconds:?} s, {amounts:?}")
}

impl Published {
    pub fn read_new_files(&mut self, catalog: &Catalog, project: &Project, tally: &mut Tally) {
        for (name, text) in project.files("bills/flow") {
            if !self.files.insert(name) {
                continue;
            }
            for row in rows_of(&text) {
                let count = self.standing.entry(line_of(catalog, &row)).or_default();
                if row["charge_type"] != "reversal" {
                    *count += 1;
                    continue;
                }
                *count -= 1;
                if row["billing_mode"] == "prepaid" {
                    tally.count(Rule::OrderReversed);
                } else if is_minimum(&row) {
                    tally.count(Rule::MinimumReversed);
                } else {
                    tally.count(Rule::UsageReversed);
                }
            }
        }
    }

    #[track_caller]
    pub fn assert_equals(&self, calendar: Calendar, bill: &Bill) {
        let mut surplus = BTreeMap::from_iter(self.standing.iter().map(|(line, &count)| (line, count)));
        for charge in &bill.charges {
            *surplus.entry(&charge.line).or_default() -= 1;
        }
        surplus.retain(|_, count| *count != 0);
        let wrong = surplus.iter().take(30).map(|(line, count)| format!("{count:+} {}", describe(calendar, line)));
        assert!(
            surplus.is_empty(),
            "after the run at {}, lines are published (+) or missing (-) against the model:\n{}",
            calendar.stamp(bill.now),
            Vec::from_iter(wrong).join("\n")
        );
    }
}

/// Only a single run names every line for what it is: later ones call some of them adjustments.
#[track_caller]
pub fn assert_charge_types(catalog: &Catalog, flow: &[Row], bill: &Bill) {
    let mut published = BTreeSet::from_iter(flow.iter().map(|row| (line_of(catalog, row), row["charge_type"].clone())));
    for charge in &bill.charges {
        published.remove(&(charge.line.clone(), format!("{:?}", charge.charge_type).to_lowercase()));
    }
    assert!(published.is_empty(), "these lines have the wrong charge type: {published:?}");
}

/// The usage of one resource, product and price in the detailed bills of all months.
#[derive(Default)]
struct UsageTotal {
    exact: Fraction,
    shown: Fraction,
    rows: i64,
}

#[track_caller]
pub fn assert_detailed_usage(detail: &[Row], bill: &Bill) {
    let mut totals: BTreeMap<[&String; 4], UsageTotal> = BTreeMap::new();
    for charge in bill.charges.iter().filter(|charge| charge.charge_type == ChargeType::Usage) {
        let line = &charge.line;
        totals.entry([&line.account, &line.resource, &line.product, &line.unit_price]).or_default().exact +=
            charge.usage;
    }
    for row in detail.iter().filter(|row| ["duration", "volume"].contains(&row["usage_type"].as_str())) {
        let key = ["account_id", "resource_id", "product", "unit_price"].map(|column| &row[column]);
        let total = totals.entry(key).or_default();
        total.shown += Fraction::parse(&row["usage"]);
        total.rows += 1;
    }
    for (key, UsageTotal { exact, shown, rows }) in totals {
        // Each row is rounded to 8 places, and late usage can add rows to later months.
        let rounding = Fraction::new(rows, 200_000_000);
        assert!((shown - exact).abs() <= rounding, "the detailed usage of {key:?} is {shown}, and not {exact}");
    }
}
