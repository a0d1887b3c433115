use clap::Args;

use super::{Ending, Session, print};
use crate::Result;
use crate::base::calendar::Month;
use crate::base::money::Money;
use crate::base::text::counted;
use crate::query::audit::{self, AccountReport, Balances, StageReport, Statement, StatementEntry, SubscriptionReport};

const SHOWN_RESOURCES: usize = 10;

#[derive(Args)]
pub struct Account {
    /// The account's id
    id: String,
    /// The billing month of the statement, e.g. 2023-04 [default: that of the last run]
    #[arg(long)]
    month: Option<Month>,
}

impl Account {
    pub(super) fn run(self, session: &Session) -> Result<Ending> {
        let report = audit::account(&session.config, &self.id, self.month)?;
        print::result(session.json, &report, || {
            [text(&report), statement(&report, session.config.currency.places)].concat()
        })?;
        Ok(Ending::Done)
    }
}

fn stage(StageReport { stage, next_stage, deadline }: &StageReport) -> String {
    match (next_stage, deadline) {
        (Some(next), Some(deadline)) => format!("{stage}; {next} from {deadline}"),
        (None, _) | (_, None) => stage.to_string(),
    }
}

fn subscription(report: &SubscriptionReport) -> String {
    let items =
        Vec::from_iter(report.items.iter().map(|(product, quantity)| format!("{quantity} × {product}"))).join(", ");
    let mut line = format!("  {}: {items}, until {}: {}", report.resource_id, report.expires, stage(&report.standing));
    if let Some(product) = &report.fallback {
        line += &format!("; falls to {product} on release");
    }
    if let Some(renewal) = &report.auto_renew {
        line += &format!("; renews for {}", counted(renewal.months.into(), "month"));
        if let Some(times) = renewal.times_left {
            line += &format!(", {}", counted(times, "more time"));
        }
        if let Some(time) = &renewal.next_attempt {
            line += &format!(", next tried at {time}");
        }
    }
    line
}

fn text(report: &AccountReport) -> Vec<String> {
    let AccountReport { account_id, cash, gift, vouchers, currency, .. } = report;
    let kind = report
        .credit_limit
        .as_ref()
        .map_or("invoiced".into(), |limit| format!("funded, with a credit limit of {limit}"));
    let mut lines = vec![
        format!("Account:  {account_id} ({kind}), as of {}", report.as_of.as_deref().unwrap_or("no run yet")),
        format!("Balances: cash {cash}, gift {gift}, vouchers {vouchers} {currency}"),
        format!("Stage:    {}", stage(&report.standing)),
    ];
    for (heading, ids) in [("At stake:", &report.resources_at_stake), ("Released:", &report.released_resources)] {
        if !ids.is_empty() {
            lines.push(format!("{heading} {}", print::first_of(ids, SHOWN_RESOURCES)));
        }
    }
    let vouchers = report.unspent_vouchers.iter().map(|voucher| {
        let until = voucher.expires.as_ref().map(|time| format!(", until {time}")).unwrap_or_default();
        format!("  {} for {}{until}", voucher.amount, voucher.product.as_deref().unwrap_or("anything"))
    });
    let packs = report.packs.iter().map(|pack| {
        format!(
            "  {} ({}): {} of {} {} left, until {}",
            pack.resource_id, pack.pack, pack.left, pack.size, pack.product, pack.expires
        )
    });
    let subscriptions = report.subscriptions.iter().map(subscription).collect();
    for (heading, section) in
        [("Vouchers", Vec::from_iter(vouchers)), ("Subscriptions", subscriptions), ("Packs", packs.collect())]
    {
        if !section.is_empty() {
            lines.extend([String::new(), heading.to_owned()]);
            lines.extend(section);
        }
    }
    lines
}

/// A day's hours of usage are one row.
fn statement(AccountReport { statement, currency, .. }: &AccountReport, places: u32) -> Vec<String> {
    let Statement { month, opening, closing, totals, invoiced, entries } = statement;
    let row = |time: &str, what: String, amount: String, Balances { cash, gift, vouchers }: &Balances| {
        vec![time.to_owned(), what, amount, cash.clone(), gift.clone(), vouchers.clone()]
    };
    let mut rows = vec![print::row(&["Time", "Entry", "Amount", "Cash", "Gift", "Vouchers"])];
    rows.push(row("", "opening".into(), String::new(), opening));
    let is_alike = |a: &StatementEntry, b: &StatementEntry| {
        a.kind == b.kind && ["usage", "correction"].contains(&a.kind) && a.time[..10] == b.time[..10]
    };
    for alike in entries.chunk_by(is_alike) {
        let last = &alike[alike.len() - 1];
        let amount: Money = alike.iter().map(|entry| entry.amount).sum();
        let what =
            if alike.len() == 1 { last.description.clone() } else { format!("{}, {} hours", last.kind, alike.len()) };
        rows.push(row(&last.time, what, amount.brief(places), &last.balances));
    }
    rows.push(row("", "closing".into(), String::new(), closing));
    let mut lines = vec![String::new(), format!("Statement for {month}")];
    lines.extend(print::table(&rows, 2).into_iter().map(|line| format!("  {line}")));
    lines.push(format!("  Billed: {}; left to an invoice: {invoiced}", print::totals(totals, currency)));
    lines
}
