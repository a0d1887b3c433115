//! Month by month, the difference between the bills before a run and after it.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::accounts::Accounts;
use super::detail::DetailedBill;
use super::flow::{Corrections, OrdinaryLines};
use super::journal::Charge;
use super::orders;
use crate::Result;
use crate::base::calendar::{Month, Period, Timestamp};
use crate::base::money::Amounts;
use crate::billing::accounts::{Bills, Change};
use crate::billing::lines::{ChargeType, DetailRow, add_detail_rows, merge_detail_rows};
use crate::billing::metering::BillingSnapshot;
use crate::billing::rating::Remarks;
use crate::billing::usage::Batch;
use crate::storage::bills::{Published, StagingArea, Tally};
use crate::storage::state::{Correction, Details, OrderEntry, Part, PartKind, PartWriter};

/// Which months are closed.
#[derive(Clone, Copy)]
pub struct Closing {
    /// The end of the hours that earlier runs settled.
    pub through: Timestamp,
    /// `None` leaves all months open.
    pub clock: Option<Timestamp>,
}

impl Closing {
    /// A month closes when its last hour is settled and the 1st of the next has ended. One that was never settled does not.
    pub fn billing_month(self, month: Month, before: &BillingSnapshot) -> Month {
        let (zone, period) = (before.zone, month.period(before.zone));
        let is_closed = |&clock: &Timestamp| {
            before.is_settled(period.start) && self.through >= period.end && clock >= month.next().day_start(2, zone)
        };
        self.clock.filter(is_closed).map_or(month, |clock| Month::of(clock, zone))
    }
}

pub struct Publisher<'a> {
    pub run: u32,
    pub before: &'a BillingSnapshot<'a>,
    /// It prices every hour up to the end of `due`, settled or not.
    pub after: &'a BillingSnapshot<'a>,
    pub batches: &'a [Batch],
    pub orders: &'a [OrderEntry],
    pub accounts: &'a Accounts<'a>,
    /// From the end of the settled hours, or from 0.
    pub due: Period,
    pub closing: Closing,
    pub stage: &'a StagingArea<'a>,
    pub writer: Option<&'a PartWriter<'a>>,
    pub lists_changes: bool,
}

#[derive(Default)]
pub struct Publication<'a> {
    /// Flow files come before the detailed bill that sums them.
    pub files: Vec<Published>,
    pub parts: Vec<Part>,
    pub superseded: Vec<PartKind>,
    pub months_with_lines: Vec<Month>,
    /// What metering the accounts that were not rated noticed.
    pub remarks: Remarks<'a>,
    pub corrections: Vec<Correction>,
    /// What the journal has yet to learn of: every line but those of orders, and of the due hours of accounts with a ledger.
    pub charges: Vec<Vec<Charge<'a>>>,
    /// By account, month of usage and billing month.
    pub changes: BTreeMap<(&'a str, Month, Month), Amounts>,
}

impl<'a> Publication<'a> {
    fn list(&mut self, rows: &[DetailRow<'a>], month: Month, billing_month: Month) {
        for rows in rows.chunk_by(|a, b| a.account == b.account) {
            let change = self.changes.entry((rows[0].account, month, billing_month)).or_default();
            rows.iter().for_each(|row| *change += row.amounts);
        }
    }
}

impl<'a> Publisher<'a> {
    /// The hours in which some record may have a line.
    pub fn extent(batches: &[Batch]) -> Period {
        batches
            .par_iter()
            .flat_map_iter(Batch::resources)
            .map(|resource| resource.extent())
            .reduce(|| Period::NEVER, Period::hull)
    }

    pub fn bills(&self) -> Bills<'a, 'a> {
        Bills { snapshot: self.after, rated: &self.accounts.rated }
    }

    /// The due hours that may have a line.
    pub fn due_extent(&self) -> Period {
        let of_records = Self::extent(self.batches).widened(self.after.prices.longest_gap_seconds());
        of_records.hull(self.bills().rated_extent()).within(self.due)
    }

    pub fn publish(&self, details: &Details) -> Result<Publication<'a>> {
        let zone = self.after.zone;
        let changes = &self.accounts.changes;
        let changed = changes.par_iter().map(Change::extent).reduce(|| Period::NEVER, Period::hull);
        let due = self.due_extent();
        let mut out = Publication::default();
        let mut booked = self.publish_orders(&mut out)?;
        for month in Month::all_in(if due.is_empty() { changed } else { changed.hull(due) }, zone) {
            let period = month.period(zone);
            // A month is settled from its start or not at all.
            let is_settled = self.before.is_settled(period.start);
            if is_settled && changed.overlaps(period) {
                self.correct(month, &mut booked, &mut out)?;
            }
            let ordinary = if period.overlaps(self.due) {
                OrdinaryLines::rate(self.bills(), self.batches, month, period.within(self.due), &mut out.remarks)?
            } else if is_settled {
                None
            } else {
                OrdinaryLines::of_changes(self.after, self.batches, month, changes)
            };
            self.bill(details, month, ordinary, booked.remove(&month), &mut out)?;
        }
        for (month, corrections) in booked {
            self.bill(details, month, None, Some(corrections), &mut out)?;
        }
        Ok(out)
    }

    fn publish_orders(&self, out: &mut Publication<'a>) -> Result<BTreeMap<Month, Vec<DetailRow<'a>>>> {
        let (&BillingSnapshot { zone, prices, .. }, mut booked) = (self.after, BTreeMap::<_, Vec<_>>::new());
        for entry in self.orders {
            let (row, month) = (orders::detail_row(entry, prices)?, Month::of(entry.line.time, zone));
            booked.entry(entry.billing_month).or_default().push(row);
            if self.lists_changes {
                out.list(&[row], month, entry.billing_month);
            }
        }
        for &month in booked.keys() {
            out.files.push(orders::stage(self.stage, self.orders, (month, self.run), prices, zone)?);
            out.months_with_lines.push(month);
        }
        Ok(booked)
    }

    fn correct(
        &self,
        month: Month,
        booked: &mut BTreeMap<Month, Vec<DetailRow<'a>>>,
        out: &mut Publication<'a>,
    ) -> Result<()> {
        self.stage.observer.begin(&format!("Correcting {month}"), 1);
        let Some(corrections) = Corrections::of(self.after, month, &self.accounts.changes) else {
            return Ok(());
        };
        let billing_month = self.closing.billing_month(month, self.before);
        let file = corrections.stage(self.stage, billing_month, self.run)?;
        if file.tally.lines > 0 {
            out.files.push(file);
            if self.writer.is_some() {
                out.corrections.append(&mut corrections.stored(billing_month, self.run)?);
            }
            out.charges.push(corrections.charges(billing_month));
            let (rows, mut new_rows) = (booked.entry(billing_month).or_default(), corrections.detail_rows());
            if self.lists_changes {
                out.list(&new_rows, month, billing_month);
            }
            rows.append(&mut new_rows);
            rows.sort_by(|a, b| (a.account, a.resource).cmp(&(b.account, b.resource)));
            // Years of corrections to one month would otherwise pile up.
            if billing_month != month {
                merge_detail_rows(rows, true, self.after.prices);
            }
        }
        Ok(())
    }

    fn charges(&self, ordinary: &OrdinaryLines<'a>) -> Vec<Vec<Charge<'a>>> {
        let is_due = ordinary.hours.hour(0).start >= self.due.start;
        ordinary.charges(|account| self.writer.is_some() && !(is_due && self.accounts.with_ledger(account).is_some()))
    }

    fn bill(
        &self,
        details: &Details,
        month: Month,
        ordinary: Option<OrdinaryLines<'a>>,
        corrections: Option<Vec<DetailRow<'a>>>,
        out: &mut Publication<'a>,
    ) -> Result<()> {
        if ordinary.is_none() && corrections.is_none() {
            return Ok(());
        }
        let hours = ordinary.as_ref().map(OrdinaryLines::busy_hours).unwrap_or_default();
        self.stage.observer.begin(&format!("Writing {month}"), hours.len() as u64);
        let stored = details.read(month)?;
        let (stored, corrections) = (stored.rows()?, corrections.unwrap_or_default());
        let bill = DetailedBill {
            month,
            prices: self.after.prices,
            stored: &stored,
            corrections: &corrections,
            ordinary: ordinary.as_ref(),
        };
        let (hourly, (detail, charges)) = rayon::join(
            || ordinary.as_ref().map(|lines| lines.stage(self.stage, &hours)).transpose(),
            || (bill.stage(self.stage, self.writer), ordinary.as_ref().map(|lines| self.charges(lines))),
        );
        out.charges.extend(charges.into_iter().flatten());
        out.files.extend(hourly?.into_iter().flatten());
        let (detail, parts) = detail?;
        let flow: Tally =
            out.files.iter().filter(|file| file.kind.billing_month() == Some(month)).map(|file| file.tally).sum();
        bill.check(&detail, flow.amounts)?;
        out.files.push(detail);
        out.parts.extend(parts);
        out.superseded.push(PartKind::Detail(month));

        let Some(OrdinaryLines { lines, hours, .. }) = ordinary else { return Ok(()) };
        out.months_with_lines.push(month);
        for lines in lines.iter().filter(|_| self.lists_changes) {
            let mut rows = Vec::new();
            add_detail_rows(&lines.spans, ChargeType::Usage, lines.batch, &hours, self.after.prices, &mut rows);
            out.list(&rows, month, month);
        }
        Ok(())
    }
}
