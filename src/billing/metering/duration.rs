//! Running time: one span for each unbroken stretch of one configuration, price and discount.

use super::{Source, Task, UsageMeter};
use crate::Result;
use crate::base::calendar::{Period, paint};
use crate::base::money::Quantity;
use crate::billing::lines::Span;
use crate::billing::prices::PricedPeriod;
use crate::billing::usage::timeline::Segment;
use crate::config::Metering;

impl UsageMeter {
    #[inline]
    pub(super) fn meter_running_time(&mut self, task: Task, out: &mut Vec<Span>) -> Result<()> {
        self.join_segments(task);
        if task.suspensions.is_some() || !self.prepaid.is_empty() {
            self.drop_uncharged(task);
        }

        let key = task.resource.records[0].key;
        let mut has_readings = false;
        for &Segment { period, product, quantity, label, .. } in &self.stretches {
            if task.book.aggregate(product).is_some() {
                has_readings = true;
                continue;
            }
            task.book.cut(task.account, product, Metering::Duration, period, |priced| {
                let PricedPeriod { period, rate, percent } = priced;
                out.push(Span { period, quantity, key, label, percent, product, rate, single_line: None });
            });
        }
        if has_readings {
            self.measure_readings(task, out)?;
        }
        Ok(())
    }

    /// Joins touching segments of one configuration. A new label takes effect at the next full hour,
    /// so that it never cuts a line.
    #[inline]
    fn join_segments(&mut self, task: Task) {
        let batch = task.resource.batch;
        self.stretches.clear();
        for mut segment in self.resolver.segments.iter().copied() {
            segment.period.end = task.snapshot.end_of(segment.period);
            segment.period = segment.period.within(task.hours);
            if segment.period.is_empty() || segment.quantity == Quantity::ZERO {
                continue;
            }
            if let Some(sources) = &mut self.sources {
                add_source(sources, &segment);
            }
            if let Some(last) = self.stretches.last_mut()
                && last.period.end == segment.period.start
                && last.configuration() == segment.configuration()
            {
                last.period.end = if batch.text(last.label) == batch.text(segment.label) {
                    segment.period.end
                } else {
                    task.snapshot.zone.hour_of(segment.period.start - 1).end.min(segment.period.end)
                };
                segment.period.start = last.period.end;
            }
            if !segment.period.is_empty() {
                self.stretches.push(segment);
            }
        }
    }

    /// Leaves out the time in which the resource was frozen, released or prepaid.
    fn drop_uncharged(&mut self, task: Task) {
        for stretch in std::mem::take(&mut self.stretches) {
            let mut parts = match task.suspensions {
                Some(suspensions) => suspensions.cut(task.id, stretch.period),
                None => vec![(stretch.period, true)],
            };
            let suspended = parts.iter().filter(|(_, is_charged)| !is_charged);
            self.uncharged.seconds += suspended.map(|(period, _)| period.seconds() as u64).sum::<u64>();
            for life in &self.prepaid {
                paint(&mut parts, life.within(stretch.period), false);
            }
            let charged = parts.into_iter().filter(|&(_, is_charged)| is_charged);
            self.stretches.extend(charged.map(|(period, _): (Period, bool)| Segment { period, ..stretch }));
        }
    }
}

/// One record can hold thousands of readings in a row, which are one source.
#[inline]
fn add_source(sources: &mut Vec<Source>, segment: &Segment) {
    match sources.last_mut() {
        Some(last) if last.record == segment.record && last.period.end == segment.period.start => {
            last.period.end = segment.period.end;
        }
        _ => sources.push(Source { period: segment.period, product: segment.product, record: segment.record }),
    }
}
