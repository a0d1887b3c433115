//! `backfill --replace`: files that are the whole truth for their resources within a window.

use std::ops::Range;

use super::Summary;
use crate::base::calendar::{Period, Zone};
use crate::billing::metering::BillingSnapshot;
use crate::billing::prices::Prices;
use crate::billing::usage::timeline::Resolver;
use crate::billing::usage::{Amendments, Batch, FileId, Kind, Record, Replacement, Resource};

/// Registers the replacement, and drops the samples and volumes that lie outside its window.
/// Intervals and events are kept whole, since they can reach into it.
pub fn confine(
    fresh: &mut [Batch],
    files: Range<FileId>,
    window: Period,
    amendments: &mut Amendments,
    summary: &mut Summary,
) {
    let index = amendments.replacements.len();
    amendments.replacements.push(Replacement { files, window });
    for batch in fresh {
        for record in &batch.records {
            let replacements = amendments
                .replaced
                .entry(Amendments::subject(batch.text(record.key), record).into_owned())
                .or_default();
            if replacements.last() != Some(&index) {
                replacements.push(index);
            }
        }
        batch.retain_unpacked(|record| {
            let (count, is_inside) = (record.count(), record.period().within(window) == record.period());
            if record.kind != Kind::Samples {
                summary.outside_window += u64::from(!is_inside);
                return is_inside || record.kind != Kind::Volume;
            }
            let step = i64::from(record.sample_seconds);
            record.start += (window.start - record.start).max(0) / step * step;
            record.end = record.start.max(record.end - (record.end - window.end).max(0) / step * step);
            summary.outside_window += count - record.count();
            record.start < record.end
        });
    }
}

/// Nothing after the window changes, which may surprise where a resource is running at its end.
pub fn warn_of_open_ends(
    batches: &[Batch],
    amendments: &Amendments,
    prices: &Prices,
    zone: Zone,
    summary: &mut Summary,
) {
    let Some(Replacement { files, window }) = amendments.replacements.last() else { return };
    let mut resolver = Resolver::default();
    let mut differing = batches.iter().flat_map(Batch::resources).filter(|resource| {
        let mut running = |is_visible: &dyn Fn(&Record) -> bool| -> Vec<_> {
            resolver.resolve(
                *resource,
                prices.shape(prices.current()),
                Period::new(window.end, window.end + 1),
                is_visible,
            );
            let is_open = |index: usize| resource.records[index].kind.is_event();
            resolver
                .segments
                .iter()
                .filter(|piece| piece.period.contains(window.end) && is_open(piece.record))
                .map(|piece| piece.configuration())
                .collect()
        };
        resource.records.iter().any(|record| files.contains(&record.file))
            && running(&|record| files.contains(&record.file))
                != running(&|record| amendments.confining(record.file).is_none())
    });
    if let Some((account, resource)) = differing.next().map(|resource| resource.ids()) {
        summary.warnings.push(format!(
            "the files and the earlier records differ on what is running at {}, for {resource} of {account}{}. \
             After the window the earlier records apply; to change that, settle a `create`, `change` or `delete` at that time",
            zone.format(window.end),
            Some(differing.count()).filter(|&more| more > 0).map(|more| format!(" and {more} more")).unwrap_or_default()
        ));
    }
}

/// A payment that the files leave out shows on no bill, and so in no list of changes.
pub fn warn_of_lost_payments(
    batches: &[Batch],
    amendments: &Amendments,
    prices: &Prices,
    zone: Zone,
    summary: &mut Summary,
) {
    let Some(Replacement { files, .. }) = amendments.replacements.last() else { return };
    let [before, after] =
        [files.start, files.end].map(|next_file| BillingSnapshot::new(zone, prices, Vec::new(), next_file, amendments));
    for resource @ Resource { records, .. } in batches.iter().flat_map(Batch::resources) {
        let is_kept =
            |old: &Record| records.iter().any(|own| own.content() == old.content() && after.counts(resource, own));
        for lost in records.iter().filter(|own| own.kind.is_money() && before.counts(resource, own) && !is_kept(own)) {
            let (kind, account, time) = (lost.kind.name(), resource.ids().0, zone.format(lost.start));
            summary.warnings.push(format!(
                "the {kind} of {} to {account} at {time} is not in the files, and is taken back",
                lost.quantity
            ));
        }
    }
}
