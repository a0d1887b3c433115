//! An account's pay-per-use lines, going forward in time.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::covers::{Covers, DayUse};
use super::cycles::Pending;
use super::event_loop::Outcome;
use super::timed::Timed;
use super::volumes::MonthUse;
use super::{Refusal, is_usage};
use crate::Result;
use crate::base::calendar::{HOUR_SECONDS, Hours, Period, Timestamp};
use crate::base::money::Amounts;
use crate::base::notice::PendingNotice;
use crate::billing::lines::Span;
use crate::billing::metering::{BillingSnapshot, Workspace};
use crate::billing::prices::Basis;
use crate::billing::subscriptions::{Contracts, PackUses};
use crate::billing::usage::timeline::Finding;
use crate::billing::usage::{Kind, ProductId, Record, Resource};

/// What metering remembers. Products are named by their ids, since their numbers change from run to run.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Meters {
    /// By resource.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub timed: BTreeMap<String, Timed>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub pending: Vec<Pending>,
    /// By product.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub months: BTreeMap<String, MonthUse>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub days: BTreeMap<String, DayUse>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub packs: PackUses,
}

impl Meters {
    pub fn forget_before(&mut self, time: Timestamp, contracts: &Contracts) {
        self.timed.retain(|_, timed| timed.forget_before(time));
        self.months.retain(|_, used| used.until > time);
        self.days.retain(|_, used| used.until > time);
        self.packs.retain(|resource, _| contracts.subscriptions.contains_key(resource));
    }
}

#[derive(Default)]
pub struct Output<'r> {
    pub spans: Vec<Vec<Span>>,
    pub findings: Vec<(Resource<'r>, Vec<Finding>)>,
    pub refusals: Vec<Refusal<'r>>,
    pub notices: Vec<PendingNotice>,
    pub overlaps: u64,
}

/// One resource's spans as they would be if it stood alone.
pub struct Plain<'r> {
    /// They reach an hour past the window, to show what goes on and what ends.
    pub timed: Vec<Span>,
    /// Each with its records.
    pub volumes: Vec<(Span, Vec<&'r Record>)>,
    /// Which record bills which seconds.
    pub sources: Vec<(Period, ProductId, &'r Record)>,
    /// Where its last period ends, billed or not.
    pub last_end: Timestamp,
}

pub struct Meter<'m, 'r> {
    pub snapshot: &'m BillingSnapshot<'m>,
    pub resources: &'m [Resource<'r>],
    pub judged: &'m Outcome<'r>,
    pub state: Meters,
    pub out: Output<'r>,
}

impl<'m, 'r> Meter<'m, 'r> {
    pub fn new(
        snapshot: &'m BillingSnapshot<'m>,
        resources: &'m [Resource<'r>],
        judged: &'m Outcome<'r>,
        state: Meters,
    ) -> Self {
        Self {
            snapshot,
            resources,
            judged,
            state,
            out: Output { spans: vec![Vec::new(); resources.len()], ..Output::default() },
        }
    }

    pub fn take_output(&mut self) -> Output<'r> {
        std::mem::replace(&mut self.out, Output { spans: vec![Vec::new(); self.resources.len()], ..Output::default() })
    }

    pub fn name(&self, product: ProductId) -> &'m str {
        self.snapshot.prices.products.name(Some(product))
    }

    pub fn refuse(&mut self, index: usize, record: &'r Record, cause: String) {
        self.out.refusals.push(Refusal {
            resource: self.resources[index],
            record,
            cause: format!("not billed: {cause}"),
        });
    }

    /// Whether the account may hold a product with a daily quota in this period.
    pub fn has_quota(&self, period: Period) -> bool {
        let prices = self.snapshot.prices;
        let grants =
            |name: &str| prices.nearest(prices.current(), name, |product| !product.daily_quota.is_empty()).is_some();
        self.judged.holdings.iter().any(|holding| holding.period.overlaps(period) && grants(&holding.product))
    }

    pub fn advance(&mut self, window: Period) -> Result<()> {
        let (mut work, mut plain) = (Workspace::default(), Vec::new());
        for index in 0..self.resources.len() {
            plain.push(self.plain(index, window, &mut work)?);
        }
        if window.is_empty() {
            return Ok(());
        }
        self.out.overlaps += work.overlaps;
        let metered = Covers::new(self.snapshot.prices, plain.iter().flat_map(|plain| &plain.timed), &[]);
        let mut running = Vec::new();
        for (index, plain) in plain.iter().enumerate() {
            running.extend(self.rate_timed(index, plain, &metered, window)?);
        }
        let covers = Covers::new(self.snapshot.prices, &running, &self.judged.holdings);
        self.rate_volumes(&plain, &covers)?;
        self.publish_cycles(window.end)?;
        for (index, plain) in plain.iter().enumerate() {
            self.make_up_minimum(index, plain, window)?;
            self.out.spans[index].sort_by_key(|span| (span.period.start, span.product, span.rate));
        }
        Ok(())
    }

    fn plain(&mut self, index: usize, window: Period, work: &mut Workspace) -> Result<Plain<'r>> {
        let (snapshot, resource, contracts) = (self.snapshot, self.resources[index], &self.judged.contracts);
        let (id, mut spans) = (resource.ids().1, Vec::new());
        work.sources = Some(Vec::new());
        work.resolver.segments.clear();
        let reach = Period::new(window.start, snapshot.zone.hour_of(window.end).end.max(window.end + HOUR_SECONDS));
        snapshot.own_spans(resource, reach, |record| is_usage(contracts, id, record), work, &mut spans)?;
        self.out.findings.extend((!work.findings.is_empty()).then(|| (resource, work.findings.clone())));
        let sources = work.sources.take().unwrap_or_default().into_iter();
        let mut sources =
            Vec::from_iter(sources.map(|(period, product, record)| (period, product, &resource.records[record])));
        let mut volumes =
            Vec::from_iter(sources.extract_if(.., |(_, _, record)| record.kind == Kind::Volume).map(|source| source.2));
        volumes.sort_by_key(|record| (record.product, record.start));

        let is_prepaid = |record: &&Record| match record.kind {
            Kind::Samples => contracts.lives(id).any(|life| life.within(window).overlaps(record.period())),
            _ => record.kind != Kind::Change && contracts.claims(id, record) && window.contains(record.start),
        };
        for record in resource.records.iter().filter(is_prepaid).filter(|record| snapshot.counts(resource, record)) {
            let remedy = if record.kind == Kind::Delete { "; to give it up, unsubscribe it" } else { "" };
            self.refuse(
                index,
                record,
                format!("{id} is prepaid, and a resource never changes its billing mode{remedy}"),
            );
        }

        let ends = work.resolver.segments.iter().map(|piece| piece.period.end);
        let last_end =
            ends.map(|end| if end == Period::FOREVER { snapshot.open_until } else { end }).max().unwrap_or(0);
        let mut plain = Plain { timed: Vec::new(), volumes: Vec::new(), sources, last_end };
        for span in spans {
            if snapshot.prices.rate(span.rate).basis == Basis::Duration {
                let mut parts = vec![(span.period, true)];
                contracts
                    .lives(id)
                    .for_each(|life| crate::base::calendar::paint(&mut parts, life.within(span.period), false));
                plain.timed.extend(
                    parts
                        .into_iter()
                        .filter(|&(_, is_metered)| is_metered)
                        .map(|(period, _)| Span { period, ..span.clone() }),
                );
            } else if span.period.start < window.end {
                let place = |time: Timestamp| {
                    volumes.partition_point(|record| (record.product, record.start) < (Some(span.product), time))
                };
                let records = volumes[place(span.period.start)..place(span.period.end)].to_vec();
                plain.volumes.push((span, records));
            }
        }
        plain.timed.sort_by_key(|span| (span.period.start, span.product));
        Ok(plain)
    }

    /// A span's lines: the end of each one's hour, and its amounts.
    pub fn amounts(&self, span: &Span) -> Vec<(Timestamp, Amounts)> {
        let (zone, prices) = (self.snapshot.zone, self.snapshot.prices);
        let hours = Hours::new(zone, span.period);
        span.lines(&hours).map(|line| (zone.hour_of(line.period.start).end, line.amounts(prices))).collect()
    }
}
