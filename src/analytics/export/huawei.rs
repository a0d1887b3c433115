//! Our columns and values under Huawei Cloud's names.

use super::{Column, CsvSheet, Kind, Language, Out, Sheet};
use crate::Result;
use crate::base::money::Currency;

const WORDS: [(&str, &str); 15] = [
    ("pay-per-use", "按需"),
    ("prepaid", "包年/包月"),
    ("usage", "消费-使用"),
    ("minimum", "消费-保底差额"),
    ("carry", "消费-抹零补扣"),
    ("purchase", "消费-新购"),
    ("renewal", "消费-续订"),
    ("upgrade", "消费-变更"),
    ("downgrade", "退款-变更"),
    ("refund", "退款-退订"),
    ("reversal", "调账-补偿"),
    ("adjustment", "调账-扣费"),
    ("duration", "时长"),
    ("volume", "用量"),
    ("subscription", "订购"),
];

pub struct HuaweiSheet<'a, 'o> {
    csv: CsvSheet<'a, 'o>,
    /// Ours, with their places in our rows.
    columns: Vec<(usize, &'static str)>,
}

/// `2023-04-08 10:09:06 GMT+08:00`.
fn time(ours: &str) -> String {
    format!("{} {} GMT{}", &ours[..10], &ours[11..19], &ours[19..])
}

impl<'a, 'o> HuaweiSheet<'a, 'o> {
    pub fn new(out: &'a mut Out<'o>, names: &[&'static str], currency: &Currency) -> Result<Self> {
        let mark = match currency.code.as_str() {
            "CNY" => Some("(¥)"),
            "USD" => Some("($)"),
            _ => None,
        };
        let columns = Vec::from_iter(
            names
                .iter()
                .copied()
                .enumerate()
                .filter(|&(_, name)| name != "end" && (name != "currency" || mark.is_none())),
        );
        let mut names = Vec::new();
        let mut kinds = Vec::new();
        for &(_, name) in &columns {
            let column = if name == "start" {
                Column::text("消费时间")
            } else {
                Column::of_bill(name, Language::Zh, currency)
            };
            let is_money = matches!(column.kind, Kind::Amount(_)) || name == "unit_price";
            let suffix = if is_money { mark.unwrap_or_default() } else { "" };
            names.push(format!("{}{suffix}", column.name));
            kinds.push(column.kind);
        }
        let mut csv = CsvSheet::named(out, &Vec::from_iter(names.iter().map(String::as_str)), kinds)?;
        csv.blank = "--";
        Ok(Self { csv, columns })
    }
}

impl Sheet for HuaweiSheet<'_, '_> {
    fn row(&mut self, cells: &[&str]) -> Result<()> {
        let start = self.columns.iter().find(|(_, name)| *name == "start");
        let period = start.map(|&(at, _)| format!("{}-{}", time(cells[at]), time(cells[at + 1]))).unwrap_or_default();
        let cell = |&(at, name): &(usize, &str)| match name {
            "start" => period.as_str(),
            "billing_mode" | "charge_type" | "usage_type" => {
                WORDS.iter().find(|(ours, _)| *ours == cells[at]).map_or(cells[at], |(_, theirs)| theirs)
            }
            _ => cells[at],
        };
        self.csv.row(&Vec::from_iter(self.columns.iter().map(cell)))
    }
}
