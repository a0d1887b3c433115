//! Readings of a product that has an aggregate: one line for each hour, however often the quantity changes.

use std::sync::Arc;

use super::{Task, UsageMeter};
use crate::Result;
use crate::base::calendar::{Period, Timestamp};
use crate::billing::aggregates::Measure;
use crate::billing::lines::{SingleLine, Span};
use crate::billing::prices::PricedPeriod;
use crate::billing::usage::timeline::Segment;
use crate::config::{Aggregate, Metering};

/// Readings that nothing has cut so far.
pub(super) struct MeasuredLine {
    /// From its first second to the end of its last. The quantity is its highest.
    span: Span,
    measure: Measure,
    /// The end of its hour, or of its price and discount within that.
    terms_end: Timestamp,
}

impl UsageMeter {
    /// The stretches are in order of item and time, so another product between two readings cuts their line.
    pub(super) fn measure_readings(&mut self, task: Task, out: &mut Vec<Span>) -> Result<()> {
        let mut is_open = false;
        for stretch in &self.stretches {
            match task.book.aggregate(stretch.product) {
                Some(aggregate) => {
                    add_reading(&mut self.measured, is_open, stretch, aggregate, task);
                    is_open = true;
                }
                None => is_open = false,
            }
        }

        for MeasuredLine { mut span, measure, .. } in self.measured.drain(..) {
            task.snapshot.check_size(task.resource, &span)?;
            let line = SingleLine::measured(task.snapshot.prices, span.rate, span.percent, span.period, measure);
            span.quantity = measure.billed().quantity;
            span.single_line = Some(Arc::new(line));
            out.push(span);
        }
        Ok(())
    }
}

/// Adds one reading to the last of `lines` if that `is_open` to it, and starts lines for the rest of it.
#[inline]
fn add_reading(lines: &mut Vec<MeasuredLine>, is_open: bool, reading: &Segment, aggregate: Aggregate, task: Task) {
    let mut rest = reading.period;
    if is_open
        && let Some(line) = lines.last_mut()
        && line.span.product == reading.product
        && rest.start < line.terms_end
    {
        let end = rest.end.min(line.terms_end);
        line.measure.absorb(&Measure::of(aggregate, reading.quantity, end - rest.start));
        line.span.period.end = end;
        line.span.quantity = line.span.quantity.max(reading.quantity);
        rest.start = end;
    }
    while !rest.is_empty() {
        let Some(terms) = terms_from(rest.start, reading, task) else { return };
        let period = terms.period.within(rest);
        let span = Span {
            period,
            quantity: reading.quantity,
            key: task.resource.records[0].key,
            label: reading.label,
            percent: terms.percent,
            product: reading.product,
            rate: terms.rate,
            single_line: None,
        };
        let measure = Measure::of(aggregate, reading.quantity, period.seconds());
        lines.push(MeasuredLine { span, measure, terms_end: terms.period.end });
        rest.start = period.end;
    }
}

/// The price and discount at `start`, for as long as they hold within its hour.
fn terms_from(start: Timestamp, reading: &Segment, task: Task) -> Option<PricedPeriod> {
    let rest_of_hour = Period::new(start, task.snapshot.zone.hour_of(start).end);
    let mut first = None;
    task.book.cut(task.account, reading.product, Metering::Duration, rest_of_hour, |priced| {
        first.get_or_insert(priced);
    });
    first
}
