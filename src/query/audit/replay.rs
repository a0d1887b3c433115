//! Any published file, written again from the stored records.

use std::collections::BTreeSet;

use crate::Result;
use crate::base::calendar::{Month, Period};
use crate::billing::accounts::{Rated, Rater, by_account, overrides, suspensions};
use crate::billing::metering::BillingSnapshot;
use crate::billing::prices::Prices;
use crate::billing::usage::{Amendments, Batch, FileId, account_of, group};
use crate::config::Config;
use crate::settlement::detail::DetailedBill;
use crate::settlement::flow::{Corrections, Notes, OrdinaryLines};
use crate::settlement::notices::stage_notices;
use crate::settlement::orders;
use crate::settlement::rejects::stage_rejects;
use crate::storage::bills::{FileKind, Published, StagingArea};
use crate::storage::state::{Store, Wanted};

/// The state, ready to be seen as of any run.
pub struct Archive<'a> {
    pub config: &'a Config,
    pub store: &'a Store,
    pub prices: Prices,
    amendments: Amendments,
    pub whole_accounts: BTreeSet<String>,
}

impl<'a> Archive<'a> {
    pub fn new(config: &'a Config, store: &'a Store) -> Result<Self> {
        let (prices, _) = store.prices(config)?;
        Ok(Self {
            config,
            store,
            amendments: store.amendments(&prices.products)?,
            prices,
            whole_accounts: store
                .checkpointed()?
                .into_iter()
                .filter(|(_, kept)| kept.is_whole)
                .map(|(id, _)| id)
                .collect(),
        })
    }

    /// The settled hours and their prices, as they stood after the latest run up to `run`.
    pub fn snapshot(&self, run: u32) -> Result<BillingSnapshot<'_>> {
        let run = self.store.run(run)?;
        let (zone, pricing) = (self.config.zone, self.store.pricing(&run)?);
        Ok(BillingSnapshot::new(zone, &self.prices, pricing, run.next_file, &self.amendments))
    }

    /// As [`Self::snapshot`], for `records` that [`Self::records`] gave. Also the accounts among them that are rated as a whole.
    pub fn rated_snapshot<'r>(&self, run: u32, records: &'r [Batch]) -> Result<(BillingSnapshot<'_>, Vec<Rated<'r>>)> {
        let (mut snapshot, run) = (self.snapshot(run)?, self.store.run(run)?);
        let (catalogs, mut histories) = (self.store.order_catalogs(run.id, 0)?, self.store.histories(run.id)?);
        snapshot.suspensions = suspensions(&histories);
        let whole = &self.whole_accounts;
        let accounts = by_account(records, |account| whole.contains(account)).into_iter().map(|resources| {
            let id = resources[0].ids().0;
            self.store.past_account(id, resources, histories.remove(id).unwrap_or_default(), run.id)
        });
        let mut rated = Rater::new(&snapshot, &catalogs, run.watermarks(), None)
            .rate(accounts.collect::<Result<_>>()?, &snapshot)?;
        snapshot.overrides = overrides(&mut rated);
        Ok((snapshot, rated))
    }

    /// What the wanted lines follow from. An account that is rated as a whole comes with all its history.
    pub fn records(&self, wanted: &Wanted) -> Result<Vec<Batch>> {
        let mut records = self.store.history(wanted, &[], wanted.hull().end, &self.prices)?;
        let mut accounts = self.whole_accounts.clone();
        accounts.retain(|account| {
            !wanted.everyone.is_empty() || wanted.by_key.keys().any(|key| account_of(key) == account)
        });
        if !accounts.is_empty() {
            records.extend(self.store.records_of(&accounts, &self.prices.products)?);
        }
        Ok(group(records, FileId(u32::MAX)))
    }

    /// Stages again the files that `run` published for one month. `records` must cover their usage.
    pub fn restage(
        &self,
        run: u32,
        files: &[&Published],
        records: &[Batch],
        stage: &StagingArea,
    ) -> Result<Vec<Published>> {
        let (before, after, mut staged) =
            (self.rated_snapshot(run - 1, records)?.0, self.rated_snapshot(run, records)?.0, Vec::new());
        let hours: Vec<Period> = files
            .iter()
            .filter_map(|file| if let FileKind::Hour { hour, .. } = file.kind { Some(hour) } else { None })
            .collect();
        let window = hours.iter().fold(Period::NEVER, |window, &hour| window.hull(hour));
        if !window.is_empty()
            && let Some(lines) = OrdinaryLines::rate(
                &after,
                records,
                Month::of(window.start, after.zone),
                |_| window,
                &mut Notes::default(),
            )?
        {
            let wanted: Vec<usize> =
                lines.busy_hours().into_iter().filter(|&hour| hours.contains(&lines.hours.hour(hour))).collect();
            staged = lines.stage(stage, &wanted)?;
        }
        for file in files {
            match file.kind {
                FileKind::Hour { .. } => {}
                FileKind::Corrections { month, usage_month } => {
                    let settled = usage_month.period(after.zone).within(before.settled());
                    let found =
                        Corrections::find([&before, &after], records, usage_month, |_| settled, &mut Notes::default())?;
                    staged.extend(found.map(|corrections| corrections.stage(stage, month, run)).transpose()?);
                }
                FileKind::Orders { month } => staged.push(orders::stage(
                    stage,
                    &self.store.orders_of_run(run)?,
                    (month, run),
                    &self.prices,
                    after.zone,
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
