//! The spans that each run corrected. With them `explain` need not rate the past as each run saw it.

use std::sync::Arc;

use rusqlite::params;
use serde::{Deserialize, Serialize};

use super::Store;
use crate::Result;
use crate::base::calendar::{Month, Period};
use crate::base::money::{Percent, Quantity};
use crate::billing::accounts::Change;
use crate::billing::lines::{SingleLine, Span};
use crate::billing::prices::{Prices, RateId};
use crate::billing::usage::{Batch, TextRef};

/// Its fields are stored by their places, so a change to them needs a migration.
#[derive(Serialize, Deserialize)]
struct StoredSpan {
    period: Period,
    quantity: Quantity,
    name: String,
    percent: Percent,
    rate: RateId,
    single_line: Option<SingleLine>,
}

#[derive(Serialize, Deserialize)]
struct StoredChange {
    before: Vec<StoredSpan>,
    after: Vec<StoredSpan>,
}

/// What one run changed of one resource's lines in one month.
pub struct Correction {
    key: String,
    pub run: u32,
    pub usage_month: Month,
    pub billing_month: Month,
    spans: Vec<u8>,
}

/// A correction's spans, and the batch that holds their names.
pub struct CorrectedSpans {
    pub batch: Batch,
    pub before: Vec<Span>,
    pub after: Vec<Span>,
}

impl Correction {
    /// The change's lists must be in order.
    pub fn new(change: &Change, run: u32, usage_month: Month, billing_month: Month) -> Result<Self> {
        let only_in = |spans: &[Span], others: &[Span]| {
            let is_among_others = |span: &&Span| {
                let first = others.partition_point(|other| other.order() < span.order());
                others[first..].iter().take_while(|other| other.order() == span.order()).any(|other| other == *span)
            };
            let stored = |span: &Span| StoredSpan {
                period: span.period,
                quantity: span.quantity,
                name: change.resource.batch.label(span.label).name.to_owned(),
                percent: span.percent,
                rate: span.rate,
                single_line: span.single_line.as_deref().cloned(),
            };
            Vec::from_iter(spans.iter().filter(|span| !is_among_others(span)).map(stored))
        };
        let stored = StoredChange {
            before: only_in(&change.before, &change.after),
            after: only_in(&change.after, &change.before),
        };
        let spans =
            postcard::to_stdvec(&stored).map_err(|error| rusqlite::Error::ToSqlConversionFailure(error.into()))?;
        Ok(Self { key: change.resource.key().to_owned(), run, usage_month, billing_month, spans })
    }

    pub fn spans(&self, prices: &Prices) -> Result<CorrectedSpans> {
        let stored: StoredChange = postcard::from_bytes(&self.spans)
            .map_err(|error| rusqlite::Error::FromSqlConversionFailure(0, rusqlite::types::Type::Blob, error.into()))?;
        let mut batch = Batch::default();
        let mut restore = |spans: Vec<StoredSpan>| {
            let span_of = |StoredSpan { period, quantity, name, percent, rate, single_line }| {
                let label = batch.add_text(&[&name]);
                let product = prices.product_of(rate)?;
                let single_line = single_line.map(Arc::new);
                Ok(Span { period, quantity, key: TextRef::EMPTY, label, percent, product, rate, single_line })
            };
            spans.into_iter().map(span_of).collect::<Result<Vec<_>>>()
        };
        let before = restore(stored.before)?;
        let after = restore(stored.after)?;
        Ok(CorrectedSpans { batch, before, after })
    }
}

impl Store {
    /// Earlier runs kept no corrections.
    pub fn first_run_with_corrections(&self) -> Result<u32> {
        Ok(self.setting("corrections_from")?.and_then(|run| run.parse().ok()).unwrap_or(1))
    }

    /// Those of one resource, in order of run and month.
    pub fn corrections_of(&self, key: &str) -> Result<Vec<Correction>> {
        let sql =
            "SELECT run, usage_month, billing_month, spans FROM corrections WHERE key = ? ORDER BY run, usage_month";
        self.rows(sql, [key.as_bytes()], |row| {
            let month_at = |column: usize| {
                let unreadable = |cause: String| {
                    rusqlite::Error::FromSqlConversionFailure(column, rusqlite::types::Type::Text, cause.into())
                };
                Month::try_from(row.get::<_, String>(column)?).map_err(unreadable)
            };
            Ok(Correction {
                key: key.to_owned(),
                run: row.get(0)?,
                usage_month: month_at(1)?,
                billing_month: month_at(2)?,
                spans: row.get(3)?,
            })
        })
    }

    pub(super) fn record_corrections(&self, corrections: &[Correction]) -> Result<()> {
        for Correction { key, run, usage_month, billing_month, spans } in corrections {
            let values = params![key.as_bytes(), run, usage_month.to_string(), billing_month.to_string(), spans];
            self.execute("INSERT INTO corrections VALUES (?, ?, ?, ?, ?)", values)?;
        }
        Ok(())
    }
}
