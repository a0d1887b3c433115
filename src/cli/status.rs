use clap::Args;

use super::unattended::check_command;
use super::{Ending, Session, print};
use crate::Result;
use crate::base::text::counted;
use crate::query::audit;
use crate::service::{self, Standing};
use crate::settlement::Summary;

#[derive(Args)]
pub struct Status {
    /// How many of the outstanding rejected rows to list
    #[arg(long, value_name = "N", default_value_t = 10)]
    rejects: u32,
}

#[derive(serde::Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    status: &'a audit::Status,
    #[serde(flatten)]
    standing: &'a Standing,
}

fn standing_lines(Standing { jobs, receivers }: &Standing) -> Vec<String> {
    let mut lines = Vec::new();
    if !jobs.is_empty() {
        lines.push("Jobs:".to_owned());
    }
    for job in jobs {
        let last =
            job.last.as_ref().map_or("not run yet".to_owned(), |last| format!("{} at {}", last.result, last.started));
        let next = job.next.as_ref().map_or("its file is broken".to_owned(), |next| format!("next at {next}"));
        lines.push(format!("  {}: {last}; {next}", job.name));
        let said = job.last.iter().filter(|last| last.result != "done").map(|last| &last.message);
        lines.extend(said.chain(&job.fault).flat_map(|text| text.lines()).map(|line| format!("    {line}")));
    }
    for receiver in receivers {
        let fault = receiver.fault.as_ref().map(|fault| format!("; the last try failed: {fault}")).unwrap_or_default();
        lines.push(format!("Notices waiting for {}: {}{fault}", receiver.name, receiver.waiting));
    }
    lines
}

fn run_line(run: &Summary) -> String {
    let Summary { now, command, currency, .. } = run;
    let id = run.run.unwrap_or(0);
    let hours = counted(run.hours_settled, "hour");
    let rows = counted(run.counts.rows, "row");
    let rejected = run.counts.rejected;
    let lines = counted(run.lines, "line");
    let payable = &run.totals.payable;
    format!("  {id}  {now}  {command}: {hours}, {rows}, {rejected} rejected, {lines}, payable {payable} {currency}")
}

impl Status {
    pub(super) fn run(self, session: &Session) -> Result<Ending> {
        let status = audit::status(&session.config, session.options.now, self.rejects)?;
        let standing = service::standing(&session.config, check_command, session.options.now)?;
        print::result(session.json, &Report { status: &status, standing: &standing }, || {
            let mut lines = vec![match &status.settled_through {
                None => "Nothing is settled yet.".to_owned(),
                Some(through) if status.hours_behind == 0 => format!("Settled through {through}: up to date."),
                Some(through) => {
                    format!("Settled through {through}: {} due.", counted(status.hours_behind, "more hour"))
                }
            }];
            if !status.runs.is_empty() {
                lines.push("Last runs:".to_owned());
            }
            lines.extend(status.runs.iter().map(run_line));
            lines.extend(standing_lines(&standing));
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
