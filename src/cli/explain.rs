use clap::Args;

use super::{Ending, Session, print};
use crate::Result;
use crate::base::calendar::Month;
use crate::query::audit::{self, ExplainedLine, ExplainedOrder, Explanation, Question};

/// Longer lists are cut in the text, and whole in JSON.
const SHOWN_RECORDS: usize = 50;
const SHOWN_SOURCES: usize = 5;

#[derive(Args)]
pub struct Explain {
    /// The resource's id
    resource: String,
    /// Only the hour that holds this time
    #[arg(long, value_name = "TIME")]
    at: Option<String>,
    /// Only the usage of this month, e.g. 2023-04
    #[arg(long, conflicts_with = "at")]
    month: Option<Month>,
    /// Only this account's resource. On a large state this is much quicker
    #[arg(long, value_name = "ID")]
    account: Option<String>,
}

impl Explain {
    pub(super) fn run(self, session: &Session) -> Result<Ending> {
        let zone = session.config.zone;
        let mut question = Question::about(&self.resource);
        question.account = self.account;
        if let Some(at) = &self.at {
            question.period = zone.hour_of(session.time("--at", at)?);
        } else if let Some(month) = self.month {
            question.period = month.period(zone);
        }
        let explanations = audit::explain(&session.config, &question)?;
        print::result(session.json, &serde_json::json!({"resources": explanations}), || {
            explanations.iter().map(text).collect::<Vec<_>>().join(&String::new())
        })?;
        Ok(Ending::Done)
    }
}

fn when(line: &ExplainedLine) -> String {
    let each = if line.count > 1 { format!(", {} lines, each", line.count) } else { String::new() };
    format!("{} to {}{each}", line.start, line.end)
}

pub(super) fn order_lines(order: &ExplainedOrder) -> Vec<String> {
    let ExplainedOrder { time, charge_type, product, quantity, start, end, working, totals, file } = order;
    let place = file.as_ref().map(|file| format!(", in {file}")).unwrap_or_default();
    let heading = format!("{charge_type} of {quantity} × {product} at {time}: {}{place}", totals.payable);
    let mut lines = vec![heading, format!("  from {start} to {end}")];
    lines.extend(working.iter().map(|step| format!("  {step}")));
    lines
}

fn text(found: &Explanation) -> Vec<String> {
    let mut lines = vec![
        format!("Resource {} of account {}", found.resource_id, found.account_id),
        String::new(),
        "Records".to_owned(),
    ];
    for record in found.records.iter().take(SHOWN_RECORDS) {
        let note = record.note.map(|note| format!(" ({note})")).unwrap_or_default();
        lines.push(format!("  {}:{}  {}{note}", record.file, record.lines, record.says));
    }
    if found.records.len() > SHOWN_RECORDS {
        lines.push(format!("  and {} more; --json lists them all", found.records.len() - SHOWN_RECORDS));
    }
    lines.extend([
        String::new(),
        format!("Charges, settled through {}", found.settled_through.as_deref().unwrap_or("no hour yet")),
    ]);
    for span in &found.charges {
        let discount = if span.discount_percent == "0" {
            "no discount".to_owned()
        } else {
            format!("{}% discount", span.discount_percent)
        };
        let sources = print::first_of(&span.sources, SHOWN_SOURCES);
        lines.push(format!(
            "  {} × {} at {} {}, {discount}{}{sources}",
            span.quantity,
            span.product,
            span.unit_price,
            span.price_unit,
            if sources.is_empty() { "" } else { ", from " }
        ));
        lines.extend(span.lines.iter().map(|line| format!("    {}: {}", when(line), line.working)));
    }
    lines.extend(found.orders.iter().flat_map(order_lines).map(|line| format!("  {line}")));
    lines.push(format!("  Total: {}", print::totals(&found.totals, &found.currency)));
    if !found.corrections.is_empty() {
        lines.extend([String::new(), "Corrections, which the charges above include".to_owned()]);
    }
    for corrections in found.corrections.chunk_by(|a, b| a.file == b.file) {
        lines.push(format!(
            "  Run {}, billed in {}, in {}",
            corrections[0].run, corrections[0].billing_month, corrections[0].file
        ));
        for correction in corrections {
            let line = &correction.line;
            lines.push(format!(
                "    {:10} {}, {}: {}",
                correction.charge_type,
                correction.product,
                when(line),
                line.totals.payable
            ));
        }
    }
    lines
}
