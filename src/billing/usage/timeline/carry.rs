//! What one run hands to the next, so that an hourly run never reads history.

use super::{Resolver, Segment, Shape};
use crate::base::calendar::{Period, Timestamp};
use crate::billing::usage::{Kind, Record, Resource};

impl Resolver {
    /// Adds the records that can still affect `through` or later. Resolved alone, they give the
    /// same segments from there on as all the records do. `findings` is left with what was found.
    /// Only those for which `is_usage` also holds have a timeline.
    pub fn carry(
        &mut self,
        resource: Resource,
        shape: &Shape,
        through: Timestamp,
        [is_visible, is_usage]: [&dyn Fn(&Record) -> bool; 2],
        out: &mut Vec<Record>,
    ) {
        let records = resource.records;
        self.findings.clear();
        let outlasts = |record: &Record| {
            let gap = match record.product {
                Some(product) if record.kind == Kind::Samples => shape.max_gap(product),
                _ => 0,
            };
            record.start >= through || record.end + gap > through
        };
        if !records.iter().any(|record| record.kind.is_event() || outlasts(record)) {
            return;
        }
        // Future records are resolved too, so that a conflict is reported when it arrives.
        let is_resolved = |record: &Record| is_visible(record) && is_usage(record);
        if records.len() > 1 {
            self.resolve(resource, shape, Period::NEVER, is_resolved);
        } else {
            self.periods.build(records, shape, &is_resolved, &mut self.findings);
        }
        // A period that ends just then is still needed, to complete the `change` that ends it.
        let is_running = |layer: &&Segment| layer.period.start < through && layer.period.end >= through;
        for layer in self.periods.layers.iter().filter(is_running) {
            // A `change` goes on without the records that completed it.
            let Segment { product, quantity, label, .. } = *layer;
            out.push(Record { product: Some(product), quantity, label, has_quantity: true, ..records[layer.record] });
        }
        for record in records {
            // Earlier intervals and events have been carried as the periods that they gave.
            let is_needed_whole = record.start >= through || record.kind == Kind::Samples;
            let is_from_a_file = !matches!(record.kind, Kind::Carried | Kind::Placeholder);
            if is_needed_whole && is_from_a_file && outlasts(record) && is_visible(record) {
                out.push(*record);
            }
        }
    }
}

/// Whether a record that starts before `through` certainly changes nothing before it, given the
/// carried ones of the same start: it repeats one, or closes a running one from `through` on.
///
/// Hourly dumps of a database consist of such rows, and need no look at history.
pub fn repeats_or_closes_carried<'a>(
    record: &Record,
    mut carried: impl Iterator<Item = &'a Record>,
    through: Timestamp,
) -> bool {
    if record.is_packed() {
        // Only its readings can tell whether a pack repeats another.
        return false;
    }
    carried.any(|known| match (known.kind, record.kind) {
        (Kind::Open, Kind::Interval) => known.configuration() == record.configuration() && record.end >= through,
        (Kind::Change, _) => false,
        _ => known.content() == record.content(),
    })
}
