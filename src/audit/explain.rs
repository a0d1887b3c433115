//! Why a resource was charged what it was.

use std::collections::BTreeSet;

use rust_decimal::Decimal;
use serde::Serialize;

use super::replay::Archive;
use crate::bills::FileKind;
use crate::calendar::{Hours, Month, Period};
use crate::config::{Config, Metering};
use crate::money::{Amounts, plain_amounts};
use crate::rating::{Line, Span, View, Workspace, difference};
use crate::record::{Kind, Record, Resource};
use crate::settlement::Totals;
use crate::settlement::findings::{describe, lines_of};
use crate::store::{Class, Store, Wanted};
use crate::{Error, Result};

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Question {
    pub resource: String,
    /// Without it, every account that has a resource of that id.
    pub account: Option<String>,
    /// Whole hours.
    pub period: Period,
}

impl Question {
    pub fn about(resource: &str) -> Self {
        Self { resource: resource.to_owned(), account: None, period: Period::ALWAYS }
    }
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ExplainedRecord {
    pub file: String,
    /// `12`, or `12-3611` for samples.
    pub lines: String,
    pub says: String,
    /// Why it bills nothing, where that is not plain.
    pub note: Option<&'static str>,
}

/// One line, or several whole hours in a row that are alike. The amounts are of one.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ExplainedLine {
    pub start: String,
    pub end: String,
    pub count: u64,
    pub working: String,
    #[serde(flatten)]
    pub totals: Totals,
}

/// A stretch of one configuration, price and discount.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ExplainedSpan {
    pub product: String,
    pub quantity: String,
    pub unit_price: String,
    pub price_unit: String,
    pub discount_percent: String,
    /// The records that it is billed from, as `file:lines`.
    pub sources: Vec<String>,
    pub lines: Vec<ExplainedLine>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ExplainedCorrection {
    pub run: u32,
    pub file: String,
    pub billing_month: Month,
    pub charge_type: &'static str,
    pub product: String,
    #[serde(flatten)]
    pub line: ExplainedLine,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Explanation {
    pub account_id: String,
    pub resource_id: String,
    pub settled_through: Option<String>,
    pub records: Vec<ExplainedRecord>,
    /// Net of corrections.
    pub charges: Vec<ExplainedSpan>,
    pub corrections: Vec<ExplainedCorrection>,
    #[serde(flatten)]
    pub totals: Totals,
    pub currency: String,
}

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
            Some(account) => wanted.add(&format!("{account}\0{}", question.resource), question.period),
            None => {
                let nearby = question.period.widened(archive.prices.longest_gap_seconds());
                for (class, period) in [(Class::Events, Period::ALWAYS), (Class::Closed, nearby)] {
                    for batch in
                        store.overlapping(class, &Wanted::everyone(period), &archive.prices.products, is_asked)?
                    {
                        batch.records.iter().for_each(|record| wanted.add(batch.text(record.key), question.period));
                    }
                }
            }
        }
        let batches = archive.records(&wanted)?;
        if batches.is_empty() {
            let when = if question.period == Period::ALWAYS { "" } else { " at that time" };
            return Err(Error::Refused(format!(
                "no usage of the resource `{}`{when} has been taken in",
                crate::text::excerpt(&question.resource)
            )));
        }
        batches
            .iter()
            .flat_map(|batch| batch.resources())
            .map(|resource| Explainer { archive: &archive, resource, period: question.period }.explain())
            .collect()
    };
    answer().map_err(|error| store.explain(error))
}

struct Explainer<'a> {
    archive: &'a Archive<'a>,
    resource: Resource<'a>,
    period: Period,
}

impl Explainer<'_> {
    fn spans(&self, view: &View, window: Period, work: &mut Workspace) -> Result<Vec<Span>> {
        let mut spans = Vec::new();
        view.spans(self.resource, window.within(self.period), work, &mut spans).map(|()| spans)
    }

    fn explain(&self) -> Result<Explanation> {
        let Archive { config, store, prices, .. } = self.archive;
        let (view, mut work) = (self.archive.view(u32::MAX)?, Workspace::default());
        work.sources = Some(Vec::new());
        let spans = self.spans(&view, Period::ALWAYS, &mut work)?;
        let sources = work.sources.take().unwrap_or_default();
        let place = |record: &Record| Ok((store.file(record.file)?.0, lines_of(record)));

        let (mut charges, mut total) = (Vec::new(), Amounts::default());
        for span in &spans {
            let own: BTreeSet<usize> = sources
                .iter()
                .filter(|(period, product, _)| *product == span.product && period.overlaps(span.period))
                .map(|source| source.2)
                .collect();
            let (hours, listing) = (Hours::new(config.zone, span.period), prices.listing(span.listing));
            let lines: Vec<Line> = span.lines(&hours).collect();
            lines.iter().for_each(|line| total += line.amounts(prices));
            charges.push(ExplainedSpan {
                product: listing.product.clone(),
                quantity: span.quantity.to_string(),
                unit_price: listing.price.to_string(),
                price_unit: format!("{}/{}", config.currency.code, listing.usage_unit()),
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
        let mut records = Vec::new();
        for (index, record) in self.resource.records.iter().enumerate() {
            if billed.contains(&index) || record.period().overlaps(self.period) {
                let note = match () {
                    () if billed.contains(&index) || record.kind == Kind::Delete => None,
                    () if work.findings.iter().any(|finding| finding.record == index) => {
                        Some("not billed: see the rejects")
                    }
                    () if record.start >= view.settled().end => Some("not settled yet"),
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
        let (account, resource) = self.resource.ids();
        Ok(Explanation {
            account_id: account.to_owned(),
            resource_id: resource.to_owned(),
            settled_through: view.pricing.last().map(|(period, _)| config.zone.format(period.end)),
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
            if !period.overlaps(self.period.within(self.resource.extent().widened(prices.longest_gap_seconds()))) {
                continue;
            }
            let (before, after) = (self.archive.view(run - 1)?, self.archive.view(run)?);
            let window = period.within(before.settled());
            let (old, new) = (self.spans(&before, window, &mut work)?, self.spans(&after, window, &mut work)?);
            if old == new {
                continue;
            }
            let (hours, mut lines) = (Hours::new(config.zone, period), Vec::new());
            difference([&old, &new], &hours, self.resource.batch, prices, |charge, line| lines.push((charge, line)));
            for (charge, line) in lines {
                let (product, line) =
                    (prices.listing(line.span.listing).product.clone(), self.line(&[line], charge.sign())?);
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
        let listing = prices.listing(span.listing);
        let plain = |quantity: Decimal| {
            plain_amounts(
                listing.price.value(),
                quantity,
                listing.priced_seconds(period),
                span.percent.value(),
                config.currency.places,
            )
        };
        if span.quantity.to_decimal().and_then(plain).is_some_and(|plain| plain != amounts) {
            return Err(Error::Refused(format!(
                "the line at {} does not match the rules' arithmetic, which is a fault in hourbill",
                config.zone.format(period.start)
            )));
        }
        let Totals { list_price, discount, round_off, payable } = Totals::new(amounts, &config.currency);
        let time = if listing.metering == Metering::Duration {
            format!(" × {} s / 3600", period.seconds())
        } else {
            String::new()
        };
        let discount = if span.percent.value().is_zero() {
            String::new()
        } else {
            format!(", less {}% = {discount}", span.percent)
        };
        Ok(ExplainedLine {
            start: config.zone.format(period.start),
            end: config.zone.format(alike[alike.len() - 1].period.end),
            count: alike.len() as u64,
            working: format!(
                "{} × {}{time} = {list_price}{discount}, less round-off {round_off}: {payable}",
                listing.price, span.quantity
            ),
            totals: Totals::new(amounts.times(sign), &config.currency),
        })
    }
}
