//! Any published file, written again from the stored records.

use crate::Result;
use crate::base::calendar::{Month, Period};
use crate::billing::accounts::{Compared, changes_between};
use crate::billing::rating::Remarks;
use crate::query::archive::{Archive, Extract};
use crate::settlement::detail::DetailedBill;
use crate::settlement::flow::{Corrections, OrdinaryLines};
use crate::settlement::notices::stage_notices;
use crate::settlement::orders;
use crate::settlement::rejects::stage_rejects;
use crate::storage::bills::{FileKind, Published, StagingArea};

impl Archive<'_> {
    /// Stages again the files that `run` published for one month. `extract` must cover their usage from the beginning.
    pub(super) fn restage(
        &self,
        run: u32,
        files: &[&Published],
        extract: &Extract,
        stage: &StagingArea,
    ) -> Result<Vec<Published>> {
        let zone = self.config.zone;
        let after = self.rate(extract, &self.store.run(run)?)?;
        let mut staged = Vec::new();
        let hours: Vec<Period> = files
            .iter()
            .filter_map(|file| if let FileKind::Hour { hour, .. } = file.kind { Some(hour) } else { None })
            .collect();
        let window = hours.iter().fold(Period::NEVER, |window, &hour| window.hull(hour));
        if !window.is_empty() {
            let month = Month::of(window.start, zone);
            if let Some(lines) =
                OrdinaryLines::rate(after.bills(), &extract.batches, month, window, &mut Remarks::default())?
            {
                let wanted = lines.busy_hours().into_iter().filter(|&hour| hours.contains(&lines.hours.hour(hour)));
                staged = lines.stage(stage, &Vec::from_iter(wanted))?;
            }
        }
        for file in files {
            match file.kind {
                FileKind::Hour { .. } => {}
                FileKind::Corrections { month, usage_month } => {
                    let before = self.rate(extract, &self.store.run(run - 1)?)?;
                    let settled = Compared::all_of(usage_month.period(zone).within(before.snapshot.settled()));
                    let changes = changes_between(
                        before.bills(),
                        after.bills(),
                        &extract.batches,
                        |_| settled,
                        &mut Remarks::default(),
                    )?;
                    if let Some(corrections) = Corrections::of(&after.snapshot, usage_month, &changes) {
                        staged.push(corrections.stage(stage, month, run)?);
                    }
                }
                FileKind::Orders { month } => staged.push(orders::stage(
                    stage,
                    &self.store.orders_of_run(run)?,
                    (month, run),
                    &self.prices,
                    zone,
                )?),
                FileKind::Detail { month } => {
                    let stored = self.store.detail(month)?;
                    let bill = DetailedBill {
                        month,
                        prices: &self.prices,
                        stored: &stored.rows()?,
                        corrections: &[],
                        ordinary: None,
                    };
                    staged.push(bill.stage(stage, None)?.0);
                }
                FileKind::Notices => {
                    let notices = Vec::from_iter(self.store.notices(run..=run)?.into_iter().map(|(_, notice)| notice));
                    staged.push(stage_notices(stage, file.path.clone(), &notices)?);
                }
                FileKind::Rejects => {
                    let rejects = self.store.rejects_of_run(run)?;
                    staged.push(stage_rejects(stage, file.path.clone(), rejects.iter().map(|stored| &stored.reject))?);
                }
            }
        }
        stage.disk.wait().map(|()| staged)
    }
}
