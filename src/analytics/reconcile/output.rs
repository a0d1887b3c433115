//! The differences in words, largest first.

use std::path::Path;
use std::sync::Arc;

use rayon::prelude::*;

use super::matching::Matching;
use super::{Difference, Gap, Reconciliation};
use crate::Result;
use crate::analytics::export::{Column, CsvSheet, Kind, Sheet, Workbook, write_to};
use crate::base::calendar::Zone;

const COLUMNS: [Column; 13] = [
    Column::text("cause"),
    Column::text("billing_month"),
    Column::text("account_id"),
    Column::text("resource_id"),
    Column::text("product"),
    Column::new("start", Kind::Time),
    Column::new("end", Kind::Time),
    Column::new("theirs", Kind::Number),
    Column::new("ours", Kind::Number),
    Column::new("difference", Kind::Number),
    Column::text("note"),
    Column::text("their_line"),
    Column::text("our_line"),
];

#[derive(Clone, Debug)]
pub struct Found {
    gaps: Vec<Gap>,
    ids: Vec<[String; 3]>,
    files: [Vec<Arc<str>>; 2],
    zone: Zone,
}

impl Found {
    pub(super) fn new(mut gaps: Vec<Gap>, Matching { ids, sides, config, .. }: Matching) -> Self {
        let files = sides.map(|side| side.files.into_iter().map(|file| file.name).collect());
        gaps.par_sort_unstable_by_key(|gap| {
            (-gap.amount().abs(), &ids[gap.series as usize], gap.period.start, gap.month, gap.places)
        });
        Self { gaps, ids, files, zone: config.zone }
    }
}

impl Reconciliation {
    /// Largest first.
    pub fn list(&self) -> impl Iterator<Item = Difference> {
        let Found { gaps, ids, files, zone } = &self.found;
        gaps.iter().map(move |gap| {
            let [account_id, resource_id, product] = ids[gap.series as usize].clone();
            let [start, end] = [gap.period.start, gap.period.end]
                .map(|time| if gap.period.is_empty() { String::new() } else { zone.format(time) });
            let [their_line, our_line] = [0, 1].map(|side| {
                gap.places[side]
                    .map(|(file, line)| format!("{}:{line}", files[side][file as usize]))
                    .unwrap_or_default()
            });
            let ([theirs, ours], note) = (gap.amounts, gap.note.as_deref().unwrap_or_default().to_owned());
            let (cause, billing_month, difference) = (gap.cause, gap.month, gap.amount());
            Difference {
                cause,
                billing_month,
                account_id,
                resource_id,
                product,
                start,
                end,
                theirs,
                ours,
                difference,
                note,
                their_line,
                our_line,
            }
        })
    }

    fn write(&self, sheet: &mut dyn Sheet) -> Result<()> {
        self.list().try_for_each(|own| {
            let [theirs, ours, difference] = [own.theirs, own.ours, own.difference].map(|amount| amount.to_string());
            sheet.row(&[
                own.cause.name(),
                &own.billing_month.to_string(),
                &own.account_id,
                &own.resource_id,
                &own.product,
                &own.start,
                &own.end,
                &theirs,
                &ours,
                &difference,
                &own.note,
                &own.their_line,
                &own.our_line,
            ])
        })
    }
}

/// As CSV, or as a workbook with the bridge too if the name ends in `.xlsx`.
pub fn write_differences(found: &Reconciliation, path: &Path) -> Result<()> {
    write_to(path, |out| {
        if !path.extension().is_some_and(|end| end.eq_ignore_ascii_case("xlsx")) {
            return found.write(&mut CsvSheet::new(out, &COLUMNS)?);
        }
        let mut workbook = Workbook::new(Workbook::MOST_ROWS);
        found.write(&mut workbook.sheet("Differences", &COLUMNS)?)?;
        let columns = [Column::text("step"), Column::new("count", Kind::Integer), Column::new("amount", Kind::Number)];
        let steps = found.bridge.iter().map(|step| (step.cause.name(), step.count, step.amount));
        let [first, last] = [("their total", &found.theirs), ("our total", &found.ours)]
            .map(|(name, bill)| (name, bill.lines, bill.total));
        let mut sheet = workbook.sheet("Bridge", &columns)?;
        for (name, count, amount) in [first].into_iter().chain(steps).chain([last]) {
            sheet.row(&[name, &count.to_string(), &amount.to_string()])?;
        }
        workbook.save(out)
    })
}
