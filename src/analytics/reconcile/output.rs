//! The differences in words, largest first.

use std::path::Path;
use std::sync::Arc;

use rayon::prelude::*;

use super::matching::Matching;
use super::{Difference, FileLine, Gap, OURS, Reconciliation, THEIRS};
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
            (-gap.amount().abs(), &ids[gap.series as usize], gap.period.start, gap.month, gap.first_lines)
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
            let time = |time| if gap.period.is_empty() { String::new() } else { zone.format(time) };
            let first_line = |side: usize| match gap.first_lines[side] {
                Some(FileLine { file, line }) => format!("{}:{line}", files[side][file as usize]),
                None => String::new(),
            };
            Difference {
                cause: gap.cause,
                billing_month: gap.month,
                account_id,
                resource_id,
                product,
                start: time(gap.period.start),
                end: time(gap.period.end),
                theirs: gap.amounts[THEIRS],
                ours: gap.amounts[OURS],
                difference: gap.amount(),
                note: gap.note.as_deref().unwrap_or_default().to_owned(),
                their_line: first_line(THEIRS),
                our_line: first_line(OURS),
            }
        })
    }

    fn write(&self, sheet: &mut dyn Sheet) -> Result<()> {
        for row in self.list() {
            sheet.row(&[
                row.cause.name(),
                &row.billing_month.to_string(),
                &row.account_id,
                &row.resource_id,
                &row.product,
                &row.start,
                &row.end,
                &row.theirs.to_string(),
                &row.ours.to_string(),
                &row.difference.to_string(),
                &row.note,
                &row.their_line,
                &row.our_line,
            ])?;
        }
        Ok(())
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
        let mut sheet = workbook.sheet("Bridge", &columns)?;
        sheet.row(&["their total", &found.theirs.lines.to_string(), &found.theirs.total.to_string()])?;
        for step in &found.bridge {
            sheet.row(&[step.cause.name(), &step.count.to_string(), &step.amount.to_string()])?;
        }
        sheet.row(&["our total", &found.ours.lines.to_string(), &found.ours.total.to_string()])?;
        workbook.save(out)
    })
}
