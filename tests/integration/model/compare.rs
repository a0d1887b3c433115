//! Published bills against the model's lines.

use std::collections::BTreeMap;

use super::Line;
use crate::support::{Project, Row, units};

fn amounts_of(row: &Row) -> [i128; 4] {
    ["list_price", "discount", "round_off", "payable"].map(|column| units(&row[column]))
}

/// Every line adds up, and the detailed bills are the sums of the flow lines.
pub fn assert_bills_add_up(flow: &[Row], detail: &[Row]) {
    let sums = |rows: &[Row]| {
        let mut sums: BTreeMap<_, [i128; 4]> = BTreeMap::new();
        for row in rows {
            let [list_price, discount, round_off, payable] = amounts_of(row);
            assert_eq!(list_price, discount + round_off + payable, "{row:?}");
            let key = ["billing_month", "account_id", "resource_id", "product", "billing_mode", "unit_price"]
                .map(|key| row[key].clone());
            sums.entry(key).or_default().iter_mut().zip(amounts_of(row)).for_each(|(sum, amount)| *sum += amount);
        }
        sums
    };
    let (mut of_flow, mut of_detail) = (sums(flow), sums(detail));
    assert_eq!(of_detail.len(), detail.len(), "two detail rows have one key");
    [&mut of_flow, &mut of_detail].into_iter().for_each(|sums| sums.retain(|_, amounts| *amounts != [0; 4]));
    assert_eq!(of_flow, of_detail);
}

/// Net of reversals, the published lines must be `expected`.
pub fn assert_bills_match(project: &Project, expected: &[Line]) {
    let flow = project.rows("bills/flow");
    assert_bills_add_up(&flow, &project.rows("bills/detail"));
    let mut surplus: BTreeMap<Line, i64> = BTreeMap::new();
    expected.iter().for_each(|line| *surplus.entry(line.clone()).or_default() -= 1);
    for row in &flow {
        let sign = if row["charge_type"] == "reversal" { -1 } else { 1 };
        let line = Line {
            account: row["account_id"].clone(),
            resource: row["resource_id"].clone(),
            start: row["start"].clone(),
            end: row["end"].clone(),
            product: row["product"].clone(),
            quantity: row["quantity"].strip_prefix(if sign < 0 { "-" } else { "" }).unwrap().to_owned(),
            price: row["unit_price"].clone(),
            amounts: amounts_of(row).map(|amount| amount * i128::from(sign)),
        };
        *surplus.entry(line).or_default() += sign;
    }
    let wrong = surplus.iter().filter(|(_, count)| **count != 0).map(|(line, count)| format!("{count:+} {line:?}\n"));
    let wrong: String = wrong.take(12).collect();
    assert!(wrong.is_empty(), "lines published (+) or missing (-) against the model:\n{wrong}");
}
