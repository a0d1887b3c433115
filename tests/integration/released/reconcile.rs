//! `hourbill::reconcile`.

use std::fmt::Debug;
use std::path::{Path, PathBuf};

use hourbill::Result;
use hourbill::calendar::Month;
use hourbill::config::Config;
use hourbill::money::Precise;
use hourbill::reconcile::{self, Bill, Cause, Difference, Reconciliation, Request, Step};
use hourbill::settlement::Reject;
use serde::Serialize;

const _: fn(&Config, &Request) -> Result<Reconciliation> = reconcile::reconcile;
const _: fn(&Reconciliation, &Path) -> Result<()> = reconcile::write_differences;

has_fields!(Bill { layouts: Vec<&'static str>, lines: u64, total: Precise });
implements!(Bill: Clone, Debug, Default, Send, Serialize, Sync);

has_variants!(Cause {
    OnlyTheirs,
    OnlyOurs,
    Duplicate,
    Usage,
    Price,
    Discount,
    Rounding,
    Shifted,
    Unexplained,
    WithinTolerance,
});
implements!(Cause: Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd, Send, Serialize, Sync);
const _: fn(Cause) -> &'static str = Cause::name;

has_fields!(Difference {
    cause: Cause,
    billing_month: Month,
    account_id: String,
    resource_id: String,
    product: String,
    start: String,
    end: String,
    theirs: Precise,
    ours: Precise,
    difference: Precise,
    note: String,
    their_line: String,
    our_line: String,
});
implements!(Difference: Clone, Debug, Send, Serialize, Sync);

has_fields!(Reconciliation {
    month: Option<Month>,
    currency: Option<String>,
    grains: Vec<&'static str>,
    matched_by: Vec<&'static str>,
    theirs: Bill,
    ours: Bill,
    bridge: Vec<Step>,
    differences: u64,
    rejected: u64,
    rejects: Vec<Reject>,
    warnings: Vec<String>,
});
implements!(Reconciliation: Clone, Debug, Send, Serialize, Sync);
const _: fn(&Reconciliation) -> Option<Difference> = |result| Reconciliation::list(result).next();

has_fields!(Request {
    theirs: Vec<PathBuf>,
    against: Vec<PathBuf>,
    month: Option<Month>,
    accounts: Vec<String>,
    tolerance: Option<Precise>,
});
implements!(Request: Clone, Debug, Default, Send, Sync);

has_fields!(Step { cause: Cause, count: u64, amount: Precise });
implements!(Step: Clone, Debug, Send, Serialize, Sync);
