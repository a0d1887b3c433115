//! Why a resource was charged what it was.

use std::collections::BTreeSet;

use rust_decimal::Decimal;

use super::replay::Archive;
use super::{
    ExplainedCorrection, ExplainedLine, ExplainedOrder, ExplainedRecord, ExplainedSpan, Explanation, Question,
};
use crate::base::calendar::{DAY_SECONDS, Hours, Period};
use crate::base::money::{Amounts, plain_amounts};
use crate::billing::lines::{Line, Span, difference};
use crate::billing::metering::{BillingSnapshot, Suspensions, Workspace};
use crate::billing::prices::Basis;
use crate::billing::usage::{Batch, Kind, Record, Resource};
use crate::config::Config;
use crate::settlement::findings::{describe, lines_of};
use crate::settlement::{Totals, orders};
use crate::storage::bills::FileKind;
use crate::storage::state::{Family, Store, Wanted};
use crate::{Error, Result};

/// One explanation for each account that has the resource. It works while a run is going on.
pub fn explain(config: &Config, question: &Question) -> Result<Vec<Explanation>> {
    let store = Store::read(config)?;
    let answer = || {
        let archive = Archive::new(config, &store)?;
        let is_asked = |key: &str, _: &Record| {
            key.split_once('\0').is_some_and(|(account, resource)| {
                resource == question.resource && question.account.as_ref().is_none_or(|asked| asked == account)
            })
        };
        let mut wanted = Wanted::default();
        match &question.account {
            Some(account) => {
                wanted.add(format!("{account}\0{}", question.resource).trim_end_matches('\0'), question.period)
            }
            None => {
                // A line of a longer cycle is published up to a month after its usage.
                let nearby = question.period.widened(archive.prices.longest_gap_seconds() + 32 * DAY_SECONDS);
                for (families, period) in [(&[Family::Events][..], Period::ALWAYS), (&Family::ALL, nearby)] {
                    for batch in
                        store.overlapping(families, &Wanted::everyone(period), &archive.prices.products, is_asked)?
                    {
                        batch.records.iter().for_each(|record| wanted.add(batch.text(record.key), question.period));
                    }
                }
            }
        }
        let batches = archive.records(&wanted)?;
        let asked = Vec::from_iter(
            batches.iter().flat_map(Batch::resources).filter(|resource| wanted.by_key.contains_key(resource.key())),
        );
        if asked.is_empty() {
            let when = if question.period == Period::ALWAYS { "" } else { " at that time" };
            return Err(Error::Refused(format!(
                "no usage of the resource `{}`{when} has been taken in",
                crate::base::text::excerpt(&question.resource)
            )));
        }
        let explain =
            |resource| Explainer { archive: &archive, records: &batches, resource, period: question.period }.explain();
        asked.into_iter().map(explain).collect()
    };
    answer().map_err(|error| store.explain(error))
}

struct Explainer<'a> {
    archive: &'a Archive<'a>,
    records: &'a [Batch],
    resource: Resource<'a>,
    period: Period,
}

impl Explainer<'_> {
    fn spans(&self, snapshot: &BillingSnapshot, window: Period, work: &mut Workspace) -> Result<Vec<Span>> {
        let mut spans = Vec::new();
        snapshot.spans(self.resource, window.within(self.period), work, &mut spans)?;
        // A line of a longer cycle goes by the time of its usage, and not by the hour that it is published with.
        let usage = |span: &Span| {
            span.single_line.as_ref().map(|single_line| single_line.shown).filter(|shown| !shown.is_empty())
        };
        spans.retain(|span| usage(span).is_none_or(|shown| shown.overlaps(self.period)));
        if snapshot.overrides.contains_key(self.resource.key()) {
            let mut later = Vec::new();
            snapshot.spans(
                self.resource,
                window.within(Period::new(self.period.end, Period::FOREVER)),
                work,
                &mut later,
            )?;
            spans.extend(later.into_iter().filter(|span| usage(span).is_some_and(|shown| shown.overlaps(self.period))));
        }
        Ok(spans)
    }

    fn explain(&self) -> Result<Explanation> {
        let Archive { config, store, prices, .. } = self.archive;
        let ((snapshot, accounts), mut work) =
            (self.archive.rated_snapshot(u32::MAX, self.records)?, Workspace::default());
        let spans = self.spans(&snapshot, Period::ALWAYS, &mut work)?;
        let (account, resource) = self.resource.ids();
        let rated = accounts.iter().find(|rated| rated.id == account);
        let is_usage = |record: &Record| rated.is_none_or(|rated| rated.is_usage(resource, record));
        let window = spans
            .iter()
            .filter_map(|span| span.single_line.as_ref())
            .fold(self.period, |hull, single_line| hull.hull(single_line.shown));
        work.sources = Some(Vec::new());
        snapshot.own_spans(self.resource, window, is_usage, &mut work, &mut Vec::new())?;
        let sources = work.sources.take().unwrap_or_default();
        let place = |record: &Record| Ok((store.file(record.file)?.0, lines_of(record)));

        let (mut charges, mut total) = (Vec::new(), Amounts::default());
        for span in &spans {
            let own: BTreeSet<usize> = sources
                .iter()
                .filter(|(period, product, _)| {
                    *product == span.product && period.overlaps(Line { span, period: span.period }.shown())
                })
                .map(|source| source.2)
                .collect();
            let (hours, rate) = (Hours::new(config.zone, span.period), prices.rate(span.rate));
            let lines: Vec<Line> = span.lines(&hours).collect();
            lines.iter().for_each(|line| total += line.amounts(prices));
            charges.push(ExplainedSpan {
                product: rate.product.clone(),
                quantity: span.quantity.to_string(),
                unit_price: rate.price.to_string(),
                price_unit: format!("{}/{}", config.currency.code, rate.usage_unit()),
                discount_percent: span.percent.to_string(),
                sources: own
                    .iter()
                    .map(|&index| place(&self.resource.records[index]).map(|(file, lines)| format!("{file}:{lines}")))
                    .collect::<Result<_>>()?,
                lines: lines
                    .chunk_by(|a, b| a.period.seconds() == b.period.seconds())
                    .map(|alike| self.line(alike, 1))
                    .collect::<Result<_>>()?,
            });
        }

        let billed: BTreeSet<usize> = sources.iter().map(|source| source.2).collect();
        let awaits_cycle = |period| rated.is_some_and(|rated| rated.checkpoint.awaits_cycle(resource, period));
        let waiting =
            BTreeSet::from_iter(sources.iter().filter(|source| awaits_cycle(source.0)).map(|source| source.2));
        let suspensions = snapshot.suspensions_of(account);
        let is_stopped = |index: usize| {
            let is_stopped = |suspensions: &Suspensions, period: Period| match self.resource.records[index].kind {
                Kind::Volume => suspensions.is_frozen(period.start),
                _ => suspensions.cut(resource, period).iter().any(|&(_, is_charged)| !is_charged),
            };
            suspensions.is_some_and(|suspensions| {
                sources.iter().any(|source| source.2 == index && is_stopped(suspensions, source.0))
            })
        };
        let mut records = Vec::new();
        for (index, record) in self.resource.records.iter().enumerate() {
            if record.kind != Kind::Carried && (billed.contains(&index) || record.period().overlaps(self.period)) {
                let note = match () {
                    () if rated.is_some_and(|rated| {
                        rated.refusals.iter().any(|refusal| std::ptr::eq(refusal.record, record))
                    }) =>
                    {
                        Some("refused: see the rejects")
                    }
                    () if is_stopped(index) => Some("not charged while its resource was frozen or released"),
                    () if waiting.contains(&index) => Some("it has a line to come, when its day or month ends"),
                    () if billed.contains(&index)
                        || record.kind == Kind::Delete
                        || record.kind.is_order()
                        || !is_usage(record) =>
                    {
                        None
                    }
                    () if work.findings.iter().any(|finding| finding.record == index) => {
                        Some("not billed: see the rejects")
                    }
                    () if record.start >= snapshot.settled().end => Some("not settled yet"),
                    () => Some("bills nothing itself: it is empty or stopped, or another record covers or replaces it"),
                };
                let (file, lines) = place(record)?;
                records.push(ExplainedRecord {
                    file,
                    lines,
                    says: describe(record, &prices.products, config.zone),
                    note,
                });
            }
        }
        let mut orders = Vec::new();
        for (run, entry) in store.orders_of_resource(resource)? {
            if entry.line.account == account && self.period.contains(entry.line.time) {
                total += entry.line.amounts.times(entry.charge.sign());
                let file = Some(orders::path(entry.billing_month, run));
                orders.push(ExplainedOrder {
                    file,
                    ..ExplainedOrder::new(&entry.line, entry.charge, config.zone, &config.currency)
                });
            }
        }
        Ok(Explanation {
            orders,
            account_id: account.to_owned(),
            resource_id: resource.to_owned(),
            settled_through: snapshot.pricing.last().map(|(period, _)| config.zone.format(period.end)),
            records,
            charges,
            corrections: self.corrections()?,
            totals: Totals::new(total, &config.currency),
            currency: config.currency.code.clone(),
        })
    }

    fn corrections(&self) -> Result<Vec<ExplainedCorrection>> {
        let Archive { config, store, prices, .. } = self.archive;
        let (mut out, mut work) = (Vec::new(), Workspace::default());
        for (run, file) in store.published()? {
            let FileKind::Corrections { month, usage_month } = file.kind else { continue };
            let period = usage_month.period(config.zone);
            if !period.overlaps(
                self.period.within(self.resource.extent().widened(prices.longest_gap_seconds() + 32 * DAY_SECONDS)),
            ) {
                continue;
            }
            let (before, after) = (
                self.archive.rated_snapshot(run - 1, self.records)?.0,
                self.archive.rated_snapshot(run, self.records)?.0,
            );
            let window = period.within(before.settled());
            let (old, new) = (self.spans(&before, window, &mut work)?, self.spans(&after, window, &mut work)?);
            if old == new {
                continue;
            }
            let (hours, mut lines) = (Hours::new(config.zone, period), Vec::new());
            difference([&old, &new], &hours, self.resource.batch, prices, |charge, line| lines.push((charge, line)));
            for (charge, line) in lines {
                let (product, line) = (prices.rate(line.span.rate).product.clone(), self.line(&[line], charge.sign())?);
                out.push(ExplainedCorrection {
                    run,
                    file: file.path.clone(),
                    billing_month: month,
                    charge_type: charge.name(),
                    product,
                    line,
                });
            }
        }
        Ok(out)
    }

    /// The working is done again in plain decimals, so that what is shown is not just what was billed.
    fn line(&self, alike: &[Line], sign: i64) -> Result<ExplainedLine> {
        let Archive { config, prices, .. } = self.archive;
        let (Line { span, period }, amounts) = (alike[0], alike[0].amounts(prices));
        let rate = prices.rate(span.rate);
        let plain = |quantity: Decimal| {
            plain_amounts(
                rate.price.value(),
                quantity,
                rate.priced_seconds(period),
                span.percent.value(),
                config.currency.places,
            )
        };
        if span.single_line.is_none()
            && span.quantity.to_decimal().and_then(plain).is_some_and(|plain| plain != amounts)
        {
            return Err(Error::Refused(format!(
                "the line at {} does not match the rules' arithmetic, which is a fault in hourbill",
                config.zone.format(period.start)
            )));
        }
        let Totals { list_price, discount, round_off, payable } = Totals::new(amounts, &config.currency);
        let time =
            if rate.basis == Basis::Duration { format!(" × {} s / 3600", alike[0].seconds()) } else { String::new() };
        let discount = if span.percent.value().is_zero() {
            String::new()
        } else {
            format!(", less {}% = {discount}", span.percent)
        };
        let note =
            span.single_line.as_ref().map(|single_line| single_line.note.as_str()).filter(|note| !note.is_empty());
        let sum = format!(
            "{} × {}{time} = {list_price}{discount}, less round-off {round_off}: {payable}",
            rate.price, span.quantity
        );
        Ok(ExplainedLine {
            start: config.zone.format(alike[0].shown().start),
            end: config.zone.format(alike[alike.len() - 1].shown().end),
            count: alike.len() as u64,
            working: match (rate.basis, note) {
                (Basis::Minimum | Basis::Carry, Some(note)) => format!("{note}: {payable}"),
                (_, Some(note)) => format!("{sum} ({note})"),
                (_, None) => sum,
            },
            totals: Totals::new(amounts.times(sign), &config.currency),
        })
    }
}
