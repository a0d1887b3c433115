//! Volumes: one span for each product and hour, cut where the price or the discount changes.

use super::{Source, Task, UsageMeter};
use crate::base::money::Quantity;
use crate::billing::lines::Span;
use crate::billing::prices::PricedPeriod;
use crate::billing::usage::{Kind, ProductId, Record, Resource};
use crate::config::Metering;
use crate::{Error, Result};

/// It sorts by product, and then by time.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Volume {
    product: ProductId,
    /// The record's index among its resource's.
    record: usize,
}

impl UsageMeter {
    #[inline]
    pub(super) fn sum_volumes(
        &mut self,
        task: Task,
        is_visible: impl Fn(&Record) -> bool,
        out: &mut Vec<Span>,
    ) -> Result<()> {
        let records = task.resource.records;
        let first = records.partition_point(|record| record.start < task.hours.start);
        let within = records[first..].iter().take_while(|record| record.start < task.hours.end);
        self.volumes.clear();
        for (index, record) in (first..).zip(within) {
            if record.kind == Kind::Volume
                && let Some(product) = record.product
                && is_visible(record)
            {
                if task.suspensions.is_some_and(|suspensions| suspensions.is_frozen(record.start)) {
                    self.uncharged.volume_records += 1;
                    // The first edition of the rules drew on covers even so, and that is for a later stage to do.
                    if task.snapshot.prices.reach(product, Metering::Volume).is_none() {
                        continue;
                    }
                }
                self.volumes.push(Volume { product, record: index });
            }
        }
        if self.volumes.is_empty() {
            return Ok(());
        }
        self.sum_by_hour(task, out)
    }

    fn sum_by_hour(&mut self, task: Task, out: &mut Vec<Span>) -> Result<()> {
        let records = task.resource.records;
        self.volumes.sort_unstable();
        let mut rest = self.volumes.as_slice();
        let mut parts = Vec::new();
        while let Some(&Volume { product, record: first }) = rest.first() {
            let hour = task.snapshot.zone.hour_of(records[first].start);
            task.book.cut(task.account, product, Metering::Volume, hour, |part| parts.push(part));
            if parts.is_empty() {
                let name = task.snapshot.prices.products.name(Some(product));
                return Err(Error::Refused(format!("no catalog prices `{name}` per unit")));
            }
            for part in parts.drain(..) {
                let is_in_part =
                    |volume: &&Volume| volume.product == product && records[volume.record].start < part.period.end;
                let count = rest.iter().take_while(is_in_part).count();
                let volumes = rest.split_off(..count).unwrap_or_default();
                out.extend(span_of(volumes, product, part, &records[first], task)?);
                if let Some(sources) = &mut self.sources {
                    let source = |&Volume { record, .. }| Source { period: records[record].period(), product, record };
                    sources.extend(volumes.iter().map(source));
                }
            }
        }
        Ok(())
    }
}

/// `None` if the volumes come to nothing. The first that has a name gives the label, or else the hour's `first`.
fn span_of(
    volumes: &[Volume],
    product: ProductId,
    part: PricedPeriod,
    first: &Record,
    task: Task,
) -> Result<Option<Span>> {
    let Resource { records, batch } = task.resource;
    let PricedPeriod { period, rate, percent } = part;
    let rows = || volumes.iter().map(|volume| &records[volume.record]);
    let quantity = rows().try_fold(Quantity::ZERO, |sum, row| sum.checked_add(row.quantity));
    let quantity = quantity.ok_or_else(|| task.snapshot.too_large(task.resource, product, period))?;
    if quantity == Quantity::ZERO {
        return Ok(None);
    }
    let label = rows().find(|row| !batch.label(row.label).name.is_empty()).unwrap_or(first).label;
    Ok(Some(Span { period, quantity, key: records[0].key, label, percent, product, rate, single_line: None }))
}
