use clap::Args;

use super::{Ending, Session, print};
use crate::text::counted;
use crate::{Result, audit};

#[derive(Args)]
pub struct Status {
    /// How many of the outstanding rejected rows to list
    #[arg(long, value_name = "N", default_value_t = 10)]
    rejects: u32,
}

impl Status {
    pub(super) fn run(self, session: &Session) -> Result<Ending> {
        let status = audit::status(&session.config, session.options.now, self.rejects)?;
        print::result(session.json, &status, || {
            let mut lines = vec![match &status.settled_through {
                None => "Nothing is settled yet.".to_owned(),
                Some(through) if status.hours_behind == 0 => format!("Settled through {through}: up to date."),
                Some(through) => {
                    format!("Settled through {through}: {} due.", counted(status.hours_behind, "more hour"))
                }
            }];
            lines.extend((!status.runs.is_empty()).then(|| "Last runs:".to_owned()));
            lines.extend(status.runs.iter().map(|run| {
                let (hours, rows, lines) =
                    (counted(run.hours_settled, "hour"), counted(run.counts.rows, "row"), counted(run.lines, "line"));
                let (id, rejected, payable) = (run.run.unwrap_or(0), run.counts.rejected, &run.totals.payable);
                format!(
                    "  {id}  {}  {}: {hours}, {rows}, {rejected} rejected, {lines}, payable {payable} {}",
                    run.now, run.command, run.currency
                )
            }));
            lines.push(format!("Outstanding rejected rows: {}", status.outstanding_rejects));
            lines.extend(status.rejects.iter().map(|reject| format!("  {reject}")));
            lines
        })?;
        Ok(Ending::Done)
    }
}

#[derive(Args)]
#[group(required = true, multiple = false)]
pub struct Dismiss {
    /// The usage file whose rejects to dismiss, as `status` names it
    file: Option<String>,
    /// Dismiss every file's
    #[arg(long)]
    all: bool,
}

impl Dismiss {
    pub(super) fn run(self, session: &Session) -> Result<Ending> {
        let count = audit::dismiss_rejects(&session.config, self.file.as_deref())?;
        print::result(session.json, &serde_json::json!({"dismissed": count}), || {
            vec![format!("Dismissed {}.", counted(count as u64, "rejected row"))]
        })?;
        Ok(Ending::Done)
    }
}
