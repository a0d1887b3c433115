//! Why a resource was charged what it was.

use std::collections::{BTreeMap, BTreeSet};

use rust_decimal::Decimal;

use super::{ExplainedLine, ExplainedOrder, ExplainedRecord, ExplainedSpan, Explanation, Question};
use crate::base::calendar::{DAY_SECONDS, Hours, Period};
use crate::base::money::{Amounts, plain_amounts};
use crate::billing::accounts::{Bills, Placeholder, RatedAccount, add_placeholders};
use crate::billing::lines::{Line, Span};
use crate::billing::metering::{Source, Suspensions, UsageMeter};
use crate::billing::prices::Basis;
use crate::billing::usage::timeline::Finding;
use crate::billing::usage::{Batch, FileId, Kind, Record, Resource, ids_of};
use crate::config::Config;
use crate::query::archive::{Archive, Extract, Origin, RatedExtract};
use crate::settlement::findings::{describe, lines_of};
use crate::settlement::{Totals, orders};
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
        let mut extract = archive.extract(&wanted, Origin::Checkpoint)?;
        add_idle_resources(&archive, &wanted, &mut extract)?;
        let asked = Vec::from_iter(
            extract
                .batches
                .iter()
                .flat_map(Batch::resources)
                .filter(|resource| wanted.by_key.contains_key(resource.key())),
        );
        if asked.is_empty() {
            let when = if question.period == Period::ALWAYS { "" } else { " at that time" };
            return Err(Error::Refused(format!(
                "no usage of the resource `{}`{when} has been taken in",
                crate::base::text::excerpt(&question.resource)
            )));
        }
        let rated = archive.rate(&extract, &archive.last_run)?;
        let explain =
            |resource| Explainer { archive: &archive, rated: &rated, resource, period: question.period }.explain();
        asked.into_iter().map(explain).collect()
    };
    answer().map_err(|error| store.explain(error))
}

/// In an account that has rules, a resource that was used only at other times is explained as having no charge.
fn add_idle_resources(archive: &Archive, wanted: &Wanted, extract: &mut Extract) -> Result<()> {
    let mut idle = Vec::new();
    for key in wanted.by_key.keys() {
        let (account, resource) = ids_of(key);
        let is_at_hand = extract.batches.iter().flat_map(Batch::resources).any(|other| other.key() == key);
        if is_at_hand || !archive.accounts_with_rules.contains(account) {
            continue;
        }
        let mut ever = Wanted::default();
        ever.add(key, Period::ALWAYS);
        let found = archive.store.overlapping(&Family::ALL, &ever, &archive.prices.products, |_, _| true)?;
        if found.iter().any(|batch| !batch.records.is_empty()) {
            idle.push(Placeholder { account, resource, name: "" });
        }
    }
    add_placeholders(&mut extract.batches, idle, archive.through(), FileId::NONE_NEW);
    Ok(())
}

pub(super) struct Explainer<'a> {
    pub archive: &'a Archive<'a>,
    rated: &'a RatedExtract<'a, 'a>,
    pub resource: Resource<'a>,
    pub period: Period,
}

impl Explainer<'_> {
    /// A resource's spans in `window` that the question is about.
    pub fn spans(&self, bills: Bills, resource: Resource, window: Period) -> Result<Vec<Span>> {
        let has_rules = RatedAccount::among(bills.rated, resource.account()).is_some();
        let asked = if has_rules { Period::new(self.period.start, Period::FOREVER) } else { self.period };
        let mut spans = Vec::new();
        bills.reader().read(resource, window.within(asked), &mut spans)?;
        Ok(self.asked_part(&spans))
    }

    /// A line of a longer cycle goes by the time of its usage, and not by the hour that it is published with.
    pub fn asked_part(&self, spans: &[Span]) -> Vec<Span> {
        let part_of = |span: &Span| match &span.single_line {
            Some(line) if line.shown.overlaps(self.period) => Some(span.clone()),
            Some(line) if !line.shown.is_empty() => None,
            Some(_) | None => span.within(self.period),
        };
        spans.iter().filter_map(part_of).collect()
    }

    /// An upgrade of hourbill starts a new catalog, which is no reason to show a span in two parts.
    fn joined_across_editions(&self, spans: Vec<Span>) -> Vec<Span> {
        let snapshot = &self.rated.snapshot;
        let mut joined: Vec<Span> = Vec::with_capacity(spans.len());
        for span in spans {
            let start = span.period.start;
            let is_upgrade = snapshot.settings_at(start - 1).differs_only_in_edition(snapshot.settings_at(start));
            if is_upgrade
                && let Some(earlier) = joined.iter_mut().rfind(|earlier| earlier.goes_on_as(&span, snapshot.prices))
            {
                earlier.period.end = span.period.end;
            } else {
                joined.push(span);
            }
        }
        joined
    }

    fn account(&self) -> Option<&RatedAccount<'_>> {
        RatedAccount::among(&self.rated.accounts, self.resource.account())
    }

    fn is_pay_per_use(&self, record: &Record) -> bool {
        self.account().is_none_or(|account| account.is_pay_per_use(self.resource.id(), record))
    }

    fn explain(&self) -> Result<Explanation> {
        let config = self.archive.config;
        let snapshot = &self.rated.snapshot;
        let spans = self.joined_across_editions(self.spans(self.rated.bills(), self.resource, Period::ALWAYS)?);
        let single_lines = spans.iter().filter_map(|span| span.single_line.as_ref());
        let window = single_lines.fold(self.period, |hull, line| hull.hull(line.shown));
        let mut meter = UsageMeter::with_sources();
        meter.spans(snapshot, self.resource, window, |record| self.is_pay_per_use(record), &mut Vec::new())?;
        let sources = meter.sources.take().unwrap_or_default();

        let mut total = Amounts::default();
        let charges = spans.iter().map(|span| self.charge(span, &sources, &mut total)).collect::<Result<_>>()?;
        Ok(Explanation {
            orders: self.orders(&mut total)?,
            account_id: self.resource.account().to_owned(),
            resource_id: self.resource.id().to_owned(),
            settled_through: snapshot.pricing.last().map(|(period, _)| config.zone.format(period.end)),
            records: self.records(&sources, &meter.findings)?,
            charges,
            corrections: self.corrections()?,
            totals: Totals::new(total, &config.currency),
            currency: config.currency.code.clone(),
        })
    }

    fn file_of(&self, record: &Record) -> Result<String> {
        let (name, _) = self.archive.store.file(record.file)?;
        Ok(name)
    }

    fn charge(&self, span: &Span, sources: &[Source], total: &mut Amounts) -> Result<ExplainedSpan> {
        let Archive { config, prices, .. } = self.archive;
        let of_span =
            sources.iter().filter(|source| source.product == span.product && source.period.overlaps(span.shown()));
        let indexes = BTreeSet::from_iter(of_span.map(|source| source.record));
        let place_of = |index: usize| {
            let record = &self.resource.records[index];
            Ok(format!("{}:{}", self.file_of(record)?, lines_of(record)))
        };
        let hours = Hours::new(config.zone, span.period);
        let lines = Vec::from_iter(span.lines(&hours));
        for line in &lines {
            *total += line.amounts(prices);
        }
        let alike = lines.chunk_by(|a, b| a.period.seconds() == b.period.seconds());
        let rate = prices.rate(span.rate);
        Ok(ExplainedSpan {
            product: rate.product.clone(),
            quantity: span.quantity.to_string(),
            unit_price: rate.price.to_string(),
            price_unit: format!("{}/{}", config.currency.code, rate.usage_unit()),
            discount_percent: span.percent.to_string(),
            sources: indexes.into_iter().map(place_of).collect::<Result<_>>()?,
            lines: alike.map(|alike| self.line(alike, 1)).collect::<Result<_>>()?,
        })
    }

    fn records(&self, sources: &[Source], findings: &[Finding]) -> Result<Vec<ExplainedRecord>> {
        let Archive { config, prices, .. } = self.archive;
        let mut billed = BTreeMap::<usize, Vec<Period>>::new();
        for source in sources {
            billed.entry(source.record).or_default().push(source.period);
        }
        let mut records = Vec::new();
        for (index, record) in self.resource.records.iter().enumerate() {
            let periods = billed.get(&index).map_or(&[][..], Vec::as_slice);
            let is_from_a_file = !matches!(record.kind, Kind::Carried | Kind::Placeholder);
            if is_from_a_file && (!periods.is_empty() || record.period().overlaps(self.period)) {
                records.push(ExplainedRecord {
                    file: self.file_of(record)?,
                    lines: lines_of(record),
                    says: describe(record, &prices.products, config.zone),
                    note: self.note(record, periods, findings.iter().any(|finding| finding.record == index)),
                });
            }
        }
        Ok(records)
    }

    /// What a reader should know of a record that meters these `periods`.
    fn note(&self, record: &Record, periods: &[Period], has_finding: bool) -> Option<&'static str> {
        let (account, id) = self.resource.ids();
        let snapshot = &self.rated.snapshot;
        let is_refused =
            |rated: &RatedAccount| rated.remarks.refusals.iter().any(|refusal| std::ptr::eq(refusal.record, record));
        let is_suspended = |suspensions: &Suspensions| {
            periods.iter().any(|&period| {
                if record.kind == Kind::Volume {
                    suspensions.is_frozen(period.start)
                } else {
                    suspensions.cut(id, period).iter().any(|&(_, is_charged)| !is_charged)
                }
            })
        };
        let awaits_cycle = |rated: &RatedAccount| {
            let mut lines = rated.checkpoint.rating.open_lines().filter(|&(resource, _)| resource == id);
            lines.any(|(_, line)| periods.iter().any(|&period| line.shown.overlaps(period)))
        };
        if self.account().is_some_and(is_refused) {
            Some("refused: see the rejects")
        } else if snapshot.suspensions_of(account).is_some_and(is_suspended) {
            Some("not charged while its resource was frozen or released")
        } else if self.account().is_some_and(awaits_cycle) {
            Some("it has a line to come, when its day or month ends")
        } else if !periods.is_empty()
            || record.kind == Kind::Delete
            || record.kind.is_order()
            || !self.is_pay_per_use(record)
        {
            None
        } else if has_finding {
            Some("not billed: see the rejects")
        } else if record.start >= snapshot.settled().end {
            Some("not settled yet")
        } else {
            Some("bills nothing itself: it is empty or stopped, or another record covers or replaces it")
        }
    }

    fn orders(&self, total: &mut Amounts) -> Result<Vec<ExplainedOrder>> {
        let Archive { config, store, .. } = self.archive;
        let mut explained = Vec::new();
        for (run, entry) in store.orders_of_resource(self.resource.id())? {
            if entry.line.account == self.resource.account() && self.period.contains(entry.line.time) {
                *total += entry.line.amounts.times(entry.charge.sign());
                let order = ExplainedOrder::new(&entry.line, entry.charge, config.zone, &config.currency);
                explained.push(ExplainedOrder { file: Some(orders::path(entry.billing_month, run)), ..order });
            }
        }
        Ok(explained)
    }

    /// The working is done again in plain decimals, so that what is shown is not just what was billed.
    pub fn line(&self, alike: &[Line], sign: i64) -> Result<ExplainedLine> {
        let Archive { config, prices, .. } = self.archive;
        let Line { span, period } = alike[0];
        let amounts = alike[0].amounts(prices);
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
        let billed = match span.single_line.as_ref().and_then(|line| line.measure) {
            Some(measure) => format!("{} / 3600", measure.working()),
            None if rate.basis == Basis::Duration => format!("{} × {} s / 3600", span.quantity, alike[0].seconds()),
            None => span.quantity.to_string(),
        };
        let discount = if span.percent.value().is_zero() {
            String::new()
        } else {
            format!(", less {}% = {discount}", span.percent)
        };
        let note =
            span.single_line.as_ref().map(|single_line| single_line.note.as_str()).filter(|note| !note.is_empty());
        let sum = format!("{} × {billed} = {list_price}{discount}, less round-off {round_off}: {payable}", rate.price);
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
