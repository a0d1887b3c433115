//! Records into stretches of one configuration, with each second claimed once.

mod carry;
mod duplicates;
mod periods;
mod samples;

pub use carry::repeats_or_closes_carried;
pub use duplicates::Deduplicator;

use crate::calendar::{Period, Timestamp};
use crate::money::Quantity;
use crate::record::{Kind, ProductId, Record, TextRef};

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
}

/// Seconds of one timeline that one record claims.
#[derive(Clone, Copy, Debug)]
pub struct Piece {
    pub period: Period,
    pub item: u32,
    pub product: ProductId,
    pub quantity: Quantity,
    pub label: TextRef,
    /// The record's index among its resource's.
    pub record: usize,
}

impl Piece {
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
    pub fn configuration(&self) -> (Quantity, ProductId) {
        (self.quantity, self.product)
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
    pub pieces: Vec<Piece>,
    pub findings: Vec<Finding>,
    /// Where one configuration starts to hide another.
    pub overlaps: Vec<Timestamp>,
    periods: periods::Periods,
    samples: Vec<Piece>,
    stack: Vec<Piece>,
}

impl Resolver {
    /// Resolves the records for which `is_visible` holds. Volumes have no timeline, and are passed over.
    pub fn resolve(&mut self, records: &[Record], shape: &Shape, is_visible: impl Fn(&Record) -> bool) {
        self.pieces.clear();
        self.findings.clear();
        self.overlaps.clear();
        if let [only @ Record { kind: Kind::Interval | Kind::Open | Kind::Samples, .. }] = records {
            let end = if only.kind == Kind::Open { Period::FOREVER } else { only.end };
            let piece = Piece::of(records, 0, shape).filter(|_| end > only.start && is_visible(only));
            return self.pieces.extend(piece.map(|piece| piece.during(only.start, end)));
        }

        self.periods.build(records, shape, &is_visible, &mut self.findings);
        self.periods.layers.sort_by_key(|layer| layer.item);
        for layers in self.periods.layers.chunk_by(|a, b| a.item == b.item) {
            flatten(layers, &mut self.stack, &mut self.pieces, &mut self.overlaps);
        }

        self.samples.clear();
        let runs = records.iter().enumerate().filter(|(_, record)| record.kind == Kind::Samples && is_visible(record));
        self.samples.extend(runs.filter_map(|(index, _)| Piece::of(records, index, shape)));
        if !self.samples.is_empty() {
            self.samples.sort_by_key(|run| run.item);
            let sampled = samples::flatten(&self.samples, records, &mut self.findings, &mut self.overlaps);
            let metered = overlay(&sampled, &self.pieces, |sample, period| {
                if sample.configuration() != period.configuration() {
                    self.overlaps.push(sample.period.start.max(period.period.start));
                }
            });
            self.pieces = overlay(&metered, &samples::bridges(&sampled, shape), |_, _| {});
        }
    }
}

/// Gives each second to the last of `layers` that holds it. They are in order of start.
fn flatten(layers: &[Piece], stack: &mut Vec<Piece>, out: &mut Vec<Piece>, overlaps: &mut Vec<Timestamp>) {
    let mut reached = 0;
    let mut advance = |to: Timestamp, stack: &mut Vec<Piece>| {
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

/// All of `top`, and what it leaves of `bottom`. `hidden` is told each pair that overlaps.
fn overlay(top: &[Piece], bottom: &[Piece], mut hidden: impl FnMut(&Piece, &Piece)) -> Vec<Piece> {
    let mut out = top.to_vec();
    for piece in bottom {
        let mut start = piece.period.start;
        let first = top.partition_point(|cover| (cover.item, cover.period.end) <= (piece.item, start));
        for cover in
            top[first..].iter().take_while(|cover| cover.item == piece.item && cover.period.start < piece.period.end)
        {
            hidden(cover, piece);
            if start < cover.period.start {
                out.push(piece.during(start, cover.period.start));
            }
            start = cover.period.end;
        }
        if start < piece.period.end {
            out.push(piece.during(start, piece.period.end));
        }
    }
    out.sort_by_key(|piece| (piece.item, piece.period.start));
    out
}
