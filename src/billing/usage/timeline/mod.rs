//! Records into stretches of one configuration, with each second claimed once.

mod carry;
mod clusters;
mod duplicates;
mod periods;
mod samples;
#[cfg(test)]
mod tests;

pub use carry::repeats_or_closes_carried;
pub(super) use clusters::clusters;
pub use duplicates::Deduplicator;

use crate::base::calendar::{Period, Timestamp};
use crate::base::money::Quantity;
use crate::billing::usage::{Configuration, Kind, ProductId, Record, Resource, TextRef};

/// What a catalog says about timelines, by product number.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Shape {
    pub items: Vec<u32>,
    pub max_gap_seconds: Vec<i64>,
}

impl Shape {
    #[inline]
    fn item(&self, product: ProductId) -> u32 {
        self.items[product.index()]
    }

    #[inline]
    fn max_gap(&self, product: ProductId) -> i64 {
        self.max_gap_seconds[product.index()]
    }
}

/// Seconds of one timeline that one record claims.
#[derive(Clone, Copy, Debug)]
pub struct Segment {
    pub period: Period,
    pub item: u32,
    pub product: ProductId,
    pub quantity: Quantity,
    pub label: TextRef,
    /// The record's index among its resource's. All the runs of a pack have the pack's.
    pub record: usize,
}

impl Segment {
    #[inline]
    fn of(records: &[Record], index: usize, shape: &Shape) -> Option<Self> {
        let Record { start, end, quantity, label, product, .. } = records[index];
        let product = product?;
        Some(Self {
            period: Period::new(start, end),
            item: shape.item(product),
            product,
            quantity,
            label,
            record: index,
        })
    }

    #[inline]
    pub fn configuration(&self) -> Configuration {
        Configuration { quantity: self.quantity, product: Some(self.product) }
    }

    fn during(self, start: Timestamp, end: Timestamp) -> Self {
        Self { period: Period::new(start, end), ..self }
    }
}

/// A record that is kept, but cannot be billed as things stand.
#[derive(Clone, Copy, Debug)]
pub struct Finding {
    pub record: usize,
    pub time: Timestamp,
    pub problem: Problem,
}

#[derive(Clone, Copy, Debug)]
pub enum Problem {
    /// It ties with this record, which is billed.
    Conflict(usize),
    /// A `change` leaves something empty, and nothing runs that could fill it.
    NothingToChange,
    /// A `change` names no product, and several items run.
    SeveralItems,
}

/// Resolves one resource at a time, and keeps its buffers for the next.
#[derive(Default)]
pub struct Resolver {
    /// Disjoint within an item, in order of item and time. Stopped stretches have quantity 0.
    pub segments: Vec<Segment>,
    pub findings: Vec<Finding>,
    /// Where one configuration starts to hide another.
    pub overlaps: Vec<Timestamp>,
    periods: periods::Periods,
    samples: Vec<Segment>,
    under_samples: Vec<Segment>,
    stack: Vec<Segment>,
}

impl Resolver {
    /// Resolves the records for which `is_visible` holds. Volumes have no timeline, and are passed over.
    ///
    /// Packed readings far from `window` are left packed, so `segments` and `overlaps` can be relied on only within it.
    /// The findings, and the end of the last segment, do not depend on it.
    pub fn resolve(&mut self, resource: Resource, shape: &Shape, window: Period, is_visible: impl Fn(&Record) -> bool) {
        let records = resource.records;
        self.segments.clear();
        self.findings.clear();
        self.overlaps.clear();
        if let [only @ Record { kind: Kind::Interval | Kind::Open | Kind::Samples, pack: None, .. }] = records {
            let end = if only.kind == Kind::Open { Period::FOREVER } else { only.end };
            if end > only.start
                && is_visible(only)
                && let Some(segment) = Segment::of(records, 0, shape)
            {
                self.segments.push(segment.during(only.start, end));
            }
            return;
        }

        self.periods.build(records, shape, &is_visible, &mut self.findings);
        self.periods.layers.sort_by_key(|layer| layer.item);
        for layers in self.periods.layers.chunk_by(|a, b| a.item == b.item) {
            flatten(layers, &mut self.stack, &mut self.segments, &mut self.overlaps);
        }

        self.samples.clear();
        for (index, record) in records.iter().enumerate() {
            if record.kind == Kind::Samples && is_visible(record) {
                self.samples.extend(Segment::of(records, index, shape));
            }
        }
        if !self.samples.is_empty() {
            self.lay_samples_over_periods(resource, shape, window);
        }
    }

    /// A second is billed by its sample if it has one, or else by its period, or else by a bridge between samples.
    fn lay_samples_over_periods(&mut self, resource: Resource, shape: &Shape, window: Period) {
        self.samples.sort_by_key(|run| run.item);
        // The periods move aside, so that a long run of readings is written once, where it stays.
        self.under_samples.clear();
        self.under_samples.append(&mut self.segments);
        samples::unpack(&self.samples, resource, shape, window, &mut self.segments);
        samples::flatten(&mut self.segments, resource.records, &mut self.findings, &mut self.overlaps);
        let bridges = samples::bridges(&self.segments, shape);
        fill_gaps(&mut self.segments, &self.under_samples, |sample, period| {
            if sample.configuration() != period.configuration() {
                self.overlaps.push(sample.period.start.max(period.period.start));
            }
        });
        fill_gaps(&mut self.segments, &bridges, |_, _| {});
    }
}

/// Gives each second to the last of `layers` that holds it. They are in order of start.
fn flatten(layers: &[Segment], stack: &mut Vec<Segment>, out: &mut Vec<Segment>, overlaps: &mut Vec<Timestamp>) {
    let mut reached = 0;
    let mut advance = |to: Timestamp, stack: &mut Vec<Segment>| {
        while let Some(top) = stack.last() {
            let end = top.period.end.min(to);
            if end > reached {
                out.push(top.during(reached, end));
                reached = end;
            }
            if top.period.end > to {
                break;
            }
            stack.pop();
        }
        reached = to;
    };
    for layer in layers.iter().filter(|layer| !layer.period.is_empty()) {
        advance(layer.period.start, stack);
        if stack.last().is_some_and(|hidden| hidden.configuration() != layer.configuration()) {
            overlaps.push(layer.period.start);
        }
        stack.push(*layer);
    }
    advance(Period::FOREVER, stack);
}

/// Adds to `top` what it leaves uncovered of `bottom`. `hidden` is told each pair that overlaps.
fn fill_gaps(top: &mut Vec<Segment>, bottom: &[Segment], mut hidden: impl FnMut(&Segment, &Segment)) {
    let mut uncovered = Vec::new();
    for segment in bottom {
        let mut start = segment.period.start;
        let first = top.partition_point(|cover| (cover.item, cover.period.end) <= (segment.item, start));
        let is_cover = |cover: &&Segment| cover.item == segment.item && cover.period.start < segment.period.end;
        for cover in top[first..].iter().take_while(is_cover) {
            hidden(cover, segment);
            if start < cover.period.start {
                uncovered.push(segment.during(start, cover.period.start));
            }
            start = cover.period.end;
        }
        if start < segment.period.end {
            uncovered.push(segment.during(start, segment.period.end));
        }
    }
    if !uncovered.is_empty() {
        top.append(&mut uncovered);
        top.sort_by_key(|segment| (segment.item, segment.period.start));
    }
}
