//! `hourbill::audit`.

use std::fmt::Debug;

use hourbill::audit::{
    self, AccountReport, AutoRenewReport, Balances, BilledMonth, ExplainedCorrection, ExplainedLine, ExplainedOrder,
    ExplainedRecord, ExplainedSpan, Explanation, Fault, FaultKind, PackReport, Question, StageReport, Statement,
    StatementEntry, Status, SubscriptionReport, Verification, VoucherReport,
};
use hourbill::calendar::{Month, Period, Timestamp};
use hourbill::config::Config;
use hourbill::money::{Money, Quantity};
use hourbill::settlement::{Reject, Summary, Totals};
use hourbill::{Observer, Result};
use serde::Serialize;
use serde_json::{Map, Value};

const _: fn(&Config, &str, Option<Month>) -> Result<AccountReport> = audit::account;
const _: fn(&Config, Option<&str>) -> Result<usize> = audit::dismiss_rejects;
const _: fn(&Config, &Question) -> Result<Vec<Explanation>> = audit::explain;
const _: fn(&Config, Timestamp, u32) -> Result<Status> = audit::status;
const _: fn(&Config, &[Month], bool, &dyn Observer) -> Result<Verification> = audit::verify;

has_fields!(AccountReport {
    account_id: String,
    as_of: Option<String>,
    currency: String,
    credit_limit: Option<String>,
    cash: String,
    gift: String,
    vouchers: String,
    standing: StageReport,
    resources_at_stake: Vec<String>,
    released_resources: Vec<String>,
    unspent_vouchers: Vec<VoucherReport>,
    subscriptions: Vec<SubscriptionReport>,
    packs: Vec<PackReport>,
    statement: Statement,
});
implements!(AccountReport: Clone, Debug, Send, Serialize, Sync);

has_fields!(AutoRenewReport { months: u16, times_left: Option<u64>, next_attempt: Option<String> });
implements!(AutoRenewReport: Clone, Debug, Send, Serialize, Sync);

has_fields!(Balances { cash: String, gift: String, vouchers: String });
implements!(Balances: Clone, Debug, Send, Serialize, Sync);

has_fields!(BilledMonth { month: Month, lines: u64, totals: Totals });
implements!(BilledMonth: Clone, Debug, Send, Serialize, Sync);

has_fields!(ExplainedCorrection {
    run: u32,
    file: String,
    billing_month: Month,
    charge_type: &'static str,
    product: String,
    line: ExplainedLine,
});
implements!(ExplainedCorrection: Clone, Debug, Send, Serialize, Sync);

has_fields!(ExplainedLine { start: String, end: String, count: u64, working: String, totals: Totals });
implements!(ExplainedLine: Clone, Debug, Send, Serialize, Sync);

has_fields!(ExplainedOrder {
    time: String,
    charge_type: &'static str,
    product: String,
    quantity: String,
    start: String,
    end: String,
    working: Vec<String>,
    totals: Totals,
    file: Option<String>,
});
implements!(ExplainedOrder: Clone, Debug, Send, Serialize, Sync);

has_fields!(ExplainedRecord { file: String, lines: String, says: String, note: Option<&'static str> });
implements!(ExplainedRecord: Clone, Debug, Send, Serialize, Sync);

has_fields!(ExplainedSpan {
    product: String,
    quantity: String,
    unit_price: String,
    price_unit: String,
    discount_percent: String,
    sources: Vec<String>,
    lines: Vec<ExplainedLine>,
});
implements!(ExplainedSpan: Clone, Debug, Send, Serialize, Sync);

has_fields!(Explanation {
    account_id: String,
    resource_id: String,
    settled_through: Option<String>,
    records: Vec<ExplainedRecord>,
    charges: Vec<ExplainedSpan>,
    corrections: Vec<ExplainedCorrection>,
    orders: Vec<ExplainedOrder>,
    totals: Totals,
    currency: String,
});
implements!(Explanation: Clone, Debug, Send, Serialize, Sync);

has_fields!(Fault { kind: FaultKind, file: String, cause: String, repaired: bool });
implements!(Fault: Clone, Debug, Send, Serialize, Sync);

has_variants!(FaultKind { Missing, Changed, Extra, Wrong });
implements!(FaultKind: Clone, Copy, Debug, Eq, PartialEq, Send, Serialize, Sync);

has_fields!(PackReport {
    resource_id: String,
    pack: String,
    product: String,
    start: String,
    expires: String,
    size: Quantity,
    left: Quantity,
});
implements!(PackReport: Clone, Debug, Send, Serialize, Sync);

has_fields!(Question { resource: String, account: Option<String>, period: Period });
implements!(Question: Clone, Debug, Send, Sync);
const _: fn(&str) -> Question = Question::about;

has_fields!(StageReport { stage: &'static str, next_stage: Option<&'static str>, deadline: Option<String> });
implements!(StageReport: Clone, Debug, Send, Serialize, Sync);

has_fields!(Statement {
    month: Month,
    opening: Balances,
    closing: Balances,
    totals: Totals,
    invoiced: String,
    entries: Vec<StatementEntry>,
});
implements!(Statement: Clone, Debug, Send, Serialize, Sync);

has_fields!(StatementEntry {
    time: String,
    kind: &'static str,
    description: String,
    amount: Money,
    postings: Map<String, Value>,
    balances: Balances,
});
implements!(StatementEntry: Clone, Debug, Send, Serialize, Sync);

has_fields!(Status {
    settled_through: Option<String>,
    due_through: String,
    hours_behind: u64,
    runs: Vec<Summary>,
    outstanding_rejects: u64,
    rejects: Vec<Reject>,
    months: Vec<BilledMonth>,
});
implements!(Status: Clone, Debug, Send, Serialize, Sync);

has_fields!(SubscriptionReport {
    resource_id: String,
    items: Vec<(String, Quantity)>,
    start: String,
    expires: String,
    standing: StageReport,
    fallback: Option<String>,
    auto_renew: Option<AutoRenewReport>,
});
implements!(SubscriptionReport: Clone, Debug, Send, Serialize, Sync);

has_fields!(Verification { files: u64, lines: u64, entries: u64, faults: Vec<Fault> });
implements!(Verification: Clone, Debug, Default, Send, Serialize, Sync);

has_fields!(VoucherReport { amount: String, product: Option<String>, expires: Option<String> });
implements!(VoucherReport: Clone, Debug, Send, Serialize, Sync);
