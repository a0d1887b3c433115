use std::path::PathBuf;

use clap::Args;

use super::{Ending, Session, print};
use crate::Result;
use crate::base::calendar::Period;
use crate::settlement::{self, Change};

#[derive(Args)]
pub struct Backfill {
    /// Historical usage files or folders. With none, the window is only re-priced
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The window's start, on an hour boundary
    #[arg(long, value_name = "TIME")]
    from: String,
    /// The window's end, on an hour boundary. The hour that starts then is not included
    #[arg(long, value_name = "TIME")]
    to: String,
    /// The files are the whole truth, within the window, for the resources that they name
    #[arg(long)]
    replace: bool,
    /// Book changes in their own months, and rewrite those detailed bills even if they are closed
    #[arg(long)]
    reopen: bool,
    /// Show the change per account and month, and publish nothing
    #[arg(long)]
    dry_run: bool,
}

impl Backfill {
    pub(super) fn run(self, session: &Session) -> Result<Ending> {
        let window = Period::new(session.time("--from", &self.from)?, session.time("--to", &self.to)?);
        let request = settlement::Backfill {
            files: self.files,
            window,
            replace: self.replace,
            reopen: self.reopen,
            dry_run: self.dry_run,
        };
        let summary = settlement::backfill(&session.config, &request, &session.options, &session.progress)?;
        let preface = if self.dry_run { table(summary.changes.as_deref().unwrap_or_default()) } else { Vec::new() };
        print::run(session, &summary, preface)
    }
}

fn table(changes: &[Change]) -> Vec<String> {
    let width = changes.iter().map(|change| change.account_id.chars().count()).fold(7, usize::max);
    let row = |[account, month, billed, list_price, payable]: [&str; 5]| {
        format!("{account:width$}  {month:7}  {billed:9}  {list_price:>20}  {payable:>14}")
    };
    let rows = changes.iter().map(|change| {
        row([
            &change.account_id,
            &change.month.to_string(),
            &change.billing_month.to_string(),
            &change.totals.list_price,
            &change.totals.payable,
        ])
    });
    let heading = if changes.is_empty() {
        "No account's total would change.".to_owned()
    } else {
        row(["account", "month", "billed in", "list price", "payable"])
    };
    let mut lines = vec![heading];
    lines.extend(rows);
    lines.extend([String::new(), "Dry run: nothing was published. A real run would give:".to_owned()]);
    lines
}
