//! Questions about what has been published: where things stand, is it intact, and why this charge.

mod account;
mod books;
mod corrections;
mod digest;
mod explain;
mod explanation;
mod recompute;
mod restage;
mod statement;
mod status;
mod verify;

pub use account::{
    AccountReport, AutoRenewReport, PackReport, StageReport, SubscriptionReport, VoucherReport, account,
};
pub use explain::explain;
pub use explanation::{
    ExplainedCorrection, ExplainedLine, ExplainedOrder, ExplainedRecord, ExplainedSpan, Explanation, Question,
};
pub use statement::{Balances, Statement, StatementEntry};
pub use status::{BilledMonth, Status, dismiss_rejects, status};
pub use verify::{Fault, FaultKind, Verification, verify};
