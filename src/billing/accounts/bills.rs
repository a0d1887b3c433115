//! Every resource's spans as they stand after some run, and what changes from one such state to another.

use rayon::prelude::*;

use super::RatedAccount;
use crate::Result;
use crate::base::calendar::Period;
use crate::billing::lines::{HourlySums, Span};
use crate::billing::metering::{BillingSnapshot, UsageMeter};
use crate::billing::rating::Remarks;
use crate::billing::usage::{Batch, Kind, Record, Resource};

/// The spans of the rated accounts are known. Those of any other resource are metered when they are asked for.
#[derive(Clone, Copy)]
pub struct Bills<'a, 'r> {
    pub snapshot: &'a BillingSnapshot<'a>,
    /// In order.
    pub rated: &'a [RatedAccount<'r>],
}

impl<'a, 'r> Bills<'a, 'r> {
    /// From the first span of the rated accounts to the last.
    pub fn rated_extent(&self) -> Period {
        self.rated.iter().fold(Period::NEVER, |hull, account| hull.hull(account.extent))
    }

    pub fn reader(self) -> SpanReader<'a, 'r> {
        SpanReader { bills: self, meter: UsageMeter::default(), next: None, remarks: Remarks::default() }
    }
}

/// It is quickest when it is asked for resources in their order.
pub struct SpanReader<'a, 'r> {
    bills: Bills<'a, 'r>,
    meter: UsageMeter,
    /// The rated account that was last asked for, and the place of its next resource.
    next: Option<(&'a RatedAccount<'r>, usize)>,
    /// Of the resources that it has metered. A rated account has its own.
    pub remarks: Remarks<'r>,
}

impl<'a, 'r> SpanReader<'a, 'r> {
    /// Adds the resource's spans in the settled hours of `window`.
    #[inline]
    pub fn read(&mut self, resource: Resource<'r>, window: Period, out: &mut Vec<Span>) -> Result<()> {
        self.read_some(resource, window, |_| true, out)
    }

    /// As [`Self::read`]. If its account is not rated, only the records that `is_used` count.
    #[inline]
    fn read_some(
        &mut self,
        resource: Resource<'r>,
        window: Period,
        is_used: impl Fn(&Record) -> bool,
        out: &mut Vec<Span>,
    ) -> Result<()> {
        let snapshot = self.bills.snapshot;
        if window.is_empty() {
            return Ok(());
        }
        if let Some((account, place)) = self.find(resource) {
            for (_, table) in account.windows.iter().filter(|(hours, _)| hours.overlaps(window)) {
                snapshot.add_settled(table.of(place), window, out);
            }
        } else if resource.extent().widened(snapshot.prices.longest_gap_seconds()).overlaps(window) {
            self.meter.spans(snapshot, resource, window, is_used, out)?;
            self.remarks.overlaps += self.meter.overlaps.len() as u64;
            if !self.meter.findings.is_empty() {
                self.remarks.findings.push((resource, self.meter.findings.clone()));
            }
        }
        Ok(())
    }

    #[inline]
    fn find(&mut self, resource: Resource) -> Option<(&'a RatedAccount<'r>, usize)> {
        if self.bills.rated.is_empty() {
            return None;
        }
        let is_next = |&(account, place): &(&RatedAccount, usize)| {
            account.resources.get(place).is_some_and(|next| std::ptr::eq(next.records, resource.records))
        };
        let (account, place) = self.next.filter(is_next).or_else(|| {
            let account = RatedAccount::among(self.bills.rated, resource.account())?;
            let place = account.resources.binary_search_by(|other| other.key().cmp(resource.key())).ok()?;
            Some((account, place))
        })?;
        self.next = Some((account, place + 1));
        Some((account, place))
    }
}

/// One resource's spans in some settled hours, before a run and after it.
pub struct Change<'r> {
    pub resource: Resource<'r>,
    pub before: Vec<Span>,
    pub after: Vec<Span>,
}

impl Change<'_> {
    /// The part of it in `hours`, if that changes anything. Its lists are in [order](Span::order).
    pub fn within(&self, hours: Period) -> Option<Self> {
        let part_of = |spans: &[Span]| {
            let mut part = Vec::from_iter(spans.iter().filter_map(|span| span.within(hours)));
            part.sort_by_key(Span::order);
            part
        };
        let change = Self { resource: self.resource, before: part_of(&self.before), after: part_of(&self.after) };
        if change.before == change.after { None } else { Some(change) }
    }

    /// From its first span to its last.
    pub fn extent(&self) -> Period {
        self.before.iter().chain(&self.after).fold(Period::NEVER, |hull, span| hull.hull(span.period))
    }

    /// Adds by how much each hour changes.
    pub fn add_to(&self, sums: &mut HourlySums) {
        for span in &self.before {
            sums.add(span, -1);
        }
        for span in &self.after {
            sums.add(span, 1);
        }
    }
}

/// What of one resource is compared.
#[derive(Clone, Copy)]
pub struct Compared {
    pub hours: Period,
    /// It only matters if the resource's account is not rated. Volumes that have rules are then left out too.
    pub has_running_time: bool,
}

impl Compared {
    pub const NOTHING: Self = Self::all_of(Period::NEVER);

    pub const fn all_of(hours: Period) -> Self {
        Self { hours, has_running_time: true }
    }
}

/// The resources whose spans differ, in order.
pub fn changes_between<'r>(
    before: Bills<'_, 'r>,
    after: Bills<'_, 'r>,
    batches: &'r [Batch],
    compared: impl Fn(Resource) -> Compared + Sync,
    remarks: &mut Remarks<'r>,
) -> Result<Vec<Change<'r>>> {
    // The same spans have another round-off to carry once they are priced by a catalog that rounds otherwise.
    let may_round_otherwise = after.snapshot.prices.carries_round_off()
        && before
            .snapshot
            .pricing
            .iter()
            .any(|&(hours, catalog)| after.snapshot.catalogs_in(hours).any(|(_, now)| now != catalog));
    let of_batch = |batch: &'r Batch| {
        let mut old = before.reader();
        let mut new = after.reader();
        let mut changes = Vec::new();
        let mut new_overlaps = 0;
        for resource in batch.resources() {
            let Compared { hours, has_running_time } = compared(resource);
            let is_used = |record: &Record| {
                if record.kind == Kind::Volume {
                    after.snapshot.prices.reach_of(record).is_none()
                } else {
                    has_running_time
                }
            };
            let mut change = Change { resource, before: Vec::new(), after: Vec::new() };
            old.read_some(resource, hours, is_used, &mut change.before)?;
            new.read_some(resource, hours, is_used, &mut change.after)?;
            new_overlaps +=
                std::mem::take(&mut new.remarks.overlaps).saturating_sub(std::mem::take(&mut old.remarks.overlaps));
            if change.before != change.after || (may_round_otherwise && !change.after.is_empty()) {
                changes.push(change);
            }
        }
        Ok((changes, Remarks { overlaps: new_overlaps, ..new.remarks }))
    };
    let mut changes = Vec::new();
    for (mut more, noticed) in batches.par_iter().map(of_batch).collect::<Result<Vec<_>>>()? {
        changes.append(&mut more);
        remarks.absorb(noticed);
    }
    Ok(changes)
}

/// Sorts changes by resource, and joins those of one resource. No span may be in two of them.
pub fn merge_changes(changes: &mut Vec<Change>) {
    changes.sort_by_key(|change| change.resource.key());
    changes.dedup_by(|later, kept| {
        if later.resource.key() != kept.resource.key() {
            return false;
        }
        kept.before.append(&mut later.before);
        kept.after.append(&mut later.after);
        true
    });
}
