//! The first stage: each resource's records into spans, and those that have rules set apart from the rest.

use std::ops::Range;

use super::{Inputs, Pipeline, Scopes};
use crate::Result;
use crate::base::calendar::{HOUR_SECONDS, Period, Timestamp};
use crate::billing::lines::{Span, SpanTable};
use crate::billing::usage::{Kind, Record, Resource};
use crate::config::{Metering, Product};

/// The usage of one window that has rules.
#[derive(Default)]
pub(super) struct MeteredUsage<'p, 'r> {
    /// In order of resource and time. A resource that has a rule is here with all its running time.
    pub timed: Vec<TimedUsage<'p, 'r>>,
    /// Only a minimum needs these.
    pub timelines: Vec<Timeline>,
    /// In the order in which they are billed: by hour, then by resource.
    pub volumes: Vec<VolumeUsage<'p>>,
    pub volume_records: Vec<&'r Record>,
    /// The running time of the products that entitle, each with its place. It takes in the hour after the window.
    pub entitling: Vec<(usize, Span)>,
}

pub(super) struct TimedUsage<'p, 'r> {
    pub place: usize,
    pub span: Span,
    pub product: &'p Product,
    /// Whether the next second has the same product and quantity.
    pub goes_on: bool,
    /// For an add-on, the record that bills its first second.
    pub record: Option<&'r Record>,
}

pub(super) struct VolumeUsage<'p> {
    pub place: usize,
    pub span: Span,
    pub product: &'p Product,
    /// Within [`MeteredUsage::volume_records`].
    pub records: Range<usize>,
}

/// How a resource that has a rule stands at the end of the window.
pub(super) struct Timeline {
    pub place: usize,
    pub is_running: bool,
    /// Where its last known period ends, billed or not.
    pub last_end: Timestamp,
}

impl<'p, 'r> Inputs<'p, 'r> {
    /// Whether a record of this resource is pay-per-use, and within the scopes.
    fn uses(self, resource: Resource<'r>) -> impl Fn(&Record) -> bool {
        let id = resource.id();
        let has_resource = self.scopes.has_resource(id);
        move |record| {
            self.scopes.has_record(record, has_resource, &self.snapshot.prices.products)
                && self.contracts.is_pay_per_use(id, record)
        }
    }
}

impl<'p, 'r> Pipeline<'p, 'r> {
    /// Returns the lines of the usage that has no rule, and the rest.
    pub(super) fn meter(&mut self, window: Period) -> Result<(SpanTable, MeteredUsage<'p, 'r>)> {
        let snapshot = self.inputs.snapshot;
        let mut lines = SpanTable::with_capacity(self.inputs.resources.len());
        let mut usage = MeteredUsage::default();
        if *self.inputs.scopes == Scopes::Flat {
            for place in 0..self.inputs.resources.len() {
                lines.push_with(|out| self.meter_resource(place, window, window, out))?;
            }
            return Ok((lines, usage));
        }

        // The hour after the window shows what goes on and what ends.
        let seen = Period::new(window.start, snapshot.zone.hour_of(window.end).end.max(window.end + HOUR_SECONDS));
        self.meter.sources.get_or_insert_default();
        usage.timed.reserve(self.inputs.resources.len());
        let mut spans = Vec::new();
        for place in 0..self.inputs.resources.len() {
            spans.clear();
            self.meter_resource(place, window, seen, &mut spans)?;
            self.refuse_prepaid_usage(place, window);
            lines.push_with(|out| self.sort_out(place, &spans, window, &mut usage, out));
        }
        usage.volumes.sort_by_cached_key(|volume| {
            let start = volume.span.period.start;
            (snapshot.zone.hour_of(start).start, volume.place, start)
        });
        Ok((lines, usage))
    }

    #[inline]
    fn meter_resource(&mut self, place: usize, window: Period, seen: Period, out: &mut Vec<Span>) -> Result<()> {
        let Inputs { snapshot, resources, contracts, scopes, .. } = self.inputs;
        let resource = resources[place];
        if *scopes == Scopes::Flat {
            self.meter.spans(snapshot, resource, seen, |_| true, out)?;
        } else {
            self.meter.prepaid.clear();
            if !contracts.subscriptions.is_empty() {
                self.meter.prepaid.extend(contracts.lives(resource.id()));
            }
            self.meter.spans(snapshot, resource, seen, self.inputs.uses(resource), out)?;
        }
        if !self.meter.findings.is_empty() {
            self.remarks.findings.push((resource, self.meter.findings.clone()));
        }
        self.remarks.overlaps += self.meter.overlaps.iter().filter(|&&time| window.contains(time)).count() as u64;
        Ok(())
    }

    fn refuse_prepaid_usage(&mut self, place: usize, window: Period) {
        if self.meter.prepaid.is_empty() {
            return;
        }
        let Inputs { snapshot, resources, contracts, .. } = self.inputs;
        let resource = resources[place];
        let id = resource.id();
        for record in resource.records {
            let is_prepaid = if record.kind == Kind::Samples {
                contracts.lives(id).any(|life| life.within(window).overlaps(record.period()))
            } else {
                record.kind != Kind::Change && contracts.claims(id, record) && window.contains(record.start)
            };
            if is_prepaid && snapshot.counts(resource, record) {
                let remedy = if record.kind == Kind::Delete { "; to give it up, unsubscribe it" } else { "" };
                self.refuse(
                    place,
                    record,
                    &format!("{id} is prepaid, and a resource never changes its billing mode{remedy}"),
                );
            }
        }
    }

    /// Deals one resource's `spans` out to `usage` if they have rules, and else to `lines`.
    fn sort_out(
        &mut self,
        place: usize,
        spans: &[Span],
        window: Period,
        usage: &mut MeteredUsage<'p, 'r>,
        lines: &mut Vec<Span>,
    ) {
        let prices = self.inputs.snapshot.prices;
        let has_rule = |span: &Span| span.is_timed(prices) && prices.reach(span.product, Metering::Duration).is_some();
        let has_timed_rules = self.state.has_resource(place) || spans.iter().any(has_rule);
        let mut volume_records = None;
        for (index, whole) in spans.iter().enumerate() {
            let is_timed = whole.is_timed(prices);
            if is_timed && prices.is_entitling(whole.product) {
                usage.entitling.push((place, whole.clone()));
            }
            let Some(span) = whole.within(window) else { continue };
            if is_timed
                && has_timed_rules
                && let Some(product) = self.product_of(&span, Metering::Duration)
            {
                let goes_on = whole.period.end > span.period.end || is_continued(&span, &spans[index + 1..], self);
                let record = if product.requires.is_empty() { None } else { self.first_source(place, &span) };
                usage.timed.push(TimedUsage { place, span, product, goes_on, record });
            } else if let Some(product) = self.ruled_volume(&span) {
                let all =
                    volume_records.get_or_insert_with(|| self.add_volume_records(place, &mut usage.volume_records));
                let records = records_of(&span, &usage.volume_records, all.clone());
                usage.volumes.push(VolumeUsage { place, span, product, records });
            } else {
                lines.push(span);
            }
        }
        if has_timed_rules && prices.has_minimums() {
            let is_running = spans.iter().any(|span| span.is_timed(prices) && span.period.contains(window.end));
            let resource = self.inputs.resources[place];
            let last_end = self.meter.last_end(self.inputs.snapshot, resource, self.inputs.uses(resource));
            usage.timelines.push(Timeline { place, is_running, last_end });
        }
    }

    fn product_of(&self, span: &Span, metering: Metering) -> Option<&'p Product> {
        let snapshot = self.inputs.snapshot;
        let start = span.period.start;
        snapshot.prices.metered(snapshot.catalog_at(start), self.name_of(span.product), metering, start)
    }

    fn ruled_volume(&self, span: &Span) -> Option<&'p Product> {
        let prices = self.inputs.snapshot.prices;
        prices.rate(span.rate).volume()?;
        prices.reach(span.product, Metering::Volume)?;
        self.product_of(span, Metering::Volume)
    }

    fn first_source(&self, place: usize, span: &Span) -> Option<&'r Record> {
        let mut sources = self.meter.sources.iter().flatten();
        let source =
            sources.find(|source| source.product == span.product && source.period.contains(span.period.start))?;
        Some(&self.inputs.resources[place].records[source.record])
    }

    /// Appends the last resource's billed volume records in order of product and time, and returns where they are.
    fn add_volume_records(&self, place: usize, out: &mut Vec<&'r Record>) -> Range<usize> {
        let records = self.inputs.resources[place].records;
        let first = out.len();
        let sources = self.meter.sources.iter().flatten().map(|source| &records[source.record]);
        out.extend(sources.filter(|record| record.kind == Kind::Volume));
        out[first..].sort_by_key(|record| (record.product, record.start));
        first..out.len()
    }
}

/// Whether one of the `later` spans takes over from `span` with the same product and quantity.
fn is_continued(span: &Span, later: &[Span], pipeline: &Pipeline) -> bool {
    let mut touching = later.iter().take_while(|next| next.period.start <= span.period.end);
    touching.any(|next| {
        next.period.start == span.period.end
            && next.product == span.product
            && next.quantity == span.quantity
            && next.is_timed(pipeline.inputs.snapshot.prices)
    })
}

/// Where a volume's records are, among those of its `resource`.
fn records_of(span: &Span, records: &[&Record], resource: Range<usize>) -> Range<usize> {
    let place_of = |time: Timestamp| {
        let is_earlier = |record: &&Record| (record.product, record.start) < (Some(span.product), time);
        resource.start + records[resource.clone()].partition_point(is_earlier)
    };
    place_of(span.period.start)..place_of(span.period.end)
}
