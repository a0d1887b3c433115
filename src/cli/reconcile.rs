use std::path::{Path, PathBuf};

use clap::Args;

use super::{Ending, Session, print};
use crate::analytics::reconcile::{self, Bill, Difference, Reconciliation, Request};
use crate::base::calendar::Month;
use crate::base::money::Precise;
use crate::base::text::counted;
use crate::{Error, Result};

const SHOWN_DIFFERENCES: usize = 10;

#[derive(Args)]
pub struct Reconcile {
    /// Their bill: files, folders or zip archives, in any format that usage can have
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The billing month, e.g. 2023-04
    #[arg(long, required_unless_present = "against")]
    month: Option<Month>,
    /// Compare with this bill in place of ours, with no state. May be repeated
    #[arg(long, value_name = "FILE")]
    against: Vec<PathBuf>,
    /// Compare only this account. May be repeated
    #[arg(long, value_name = "ID")]
    account: Vec<String>,
    /// Pass over each difference up to this amount [default: the config's, or 0]
    #[arg(long, value_name = "AMOUNT")]
    tolerance: Option<Precise>,
    /// Do nothing if none of their files exists
    #[arg(long)]
    if_present: bool,
    /// Write the differences here, largest first: as CSV, or as a workbook if it ends in .xlsx
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

impl Reconcile {
    pub(super) fn needs_no_state(&self) -> bool {
        !self.against.is_empty()
    }

    pub(super) fn run(self, session: &Session) -> Result<Ending> {
        let Self { files, month, against, account, tolerance, if_present, out } = self;
        if if_present && files.iter().all(|file| is_absent(file)) {
            print::note(&format!("there is no bill at {}, so nothing was compared", files[0].display()));
            return Ok(Ending::Done);
        }
        if let Some(out) = &out {
            let ending =
                if out.extension().is_some_and(|end| end.eq_ignore_ascii_case("xlsx")) { "xlsx" } else { "csv" };
            session.check_out(out, ending, &Vec::from_iter(files.iter().chain(&against)))?;
        }
        let found = reconcile::reconcile(
            &session.config,
            &Request { theirs: files, against, month, accounts: account, tolerance },
        )?;
        print::warnings(&found.warnings);
        if !session.config.path.exists() && found.differences > 0 {
            print::note(
                "warning: with no config, days and times without an offset are those of UTC+8; `timezone` in one changes that",
            );
        }
        print::rejects(&found.rejects, found.rejected);
        if session.options.strict && found.rejected > 0 {
            return Err(Error::Refused(format!(
                "{} could not be read, and --strict allows none",
                counted(found.rejected, "row")
            )));
        }
        if let Some(path) = &out {
            reconcile::write_differences(&found, path)?;
        }
        if !out.as_deref().is_some_and(crate::analytics::export::is_standard_output) {
            let mut report = serde_json::json!(found);
            report["largest"] = serde_json::json!(Vec::from_iter(found.list().take(100)));
            print::result(session.json, &report, || text(&found, out))?;
        }
        Ok(Ending::unless(found.differences + found.rejected > 0))
    }
}

/// An empty folder counts as absent too.
fn is_absent(path: &Path) -> bool {
    match path.read_dir() {
        Ok(mut entries) => entries.next().is_none(),
        Err(_) => !path.exists(),
    }
}

fn text(found: &Reconciliation, out: Option<PathBuf>) -> Vec<String> {
    let amounts =
        || [found.theirs.total, found.ours.total].into_iter().chain(found.bridge.iter().map(|step| step.amount));
    let places =
        amounts().filter_map(|amount| Some(amount.to_string().split_once('.')?.1.len() as u32)).max().unwrap_or(2);
    let total = |name: &str, bill: &Bill| vec![name.to_owned(), counted(bill.lines, "line"), bill.total.brief(places)];
    let mut rows = vec![total("Their total", &found.theirs)];
    rows.extend(found.bridge.iter().map(|step| {
        let sign = if step.amount > Precise::ZERO { "+" } else { "" };
        vec![format!("  {}", step.cause.name()), step.count.to_string(), format!("{sign}{}", step.amount.brief(places))]
    }));
    rows.push(total("Our total", &found.ours));
    let by = [&found.matched_by[..], &[&found.grains.join(" or ")]].concat().join(", ");
    let currency = found.currency.as_ref().map(|code| format!(", in {code}")).unwrap_or_default();
    let mut lines = vec![
        format!("Their bill ({}) against ours, by {by}{currency}", found.theirs.layouts.join(", ")),
        String::new(),
    ];
    lines.extend(print::table(&rows, 1).into_iter().chain([String::new()]));
    if found.differences > 0 {
        let mut rows = vec![print::row(&["Cause", "Account", "Resource", "Product", "From", "Theirs", "Ours"])];
        for Difference { cause, account_id, resource_id, product, start, theirs, ours, .. } in
            found.list().take(SHOWN_DIFFERENCES)
        {
            rows.push(vec![
                cause.name().into(),
                account_id,
                resource_id,
                product,
                start,
                theirs.to_string(),
                ours.to_string(),
            ]);
        }
        lines.extend(print::table(&rows, 5).into_iter().chain([String::new()]));
    }
    let unread = if found.rejected > 0 {
        format!(" {} could not be read.", counted(found.rejected, "row"))
    } else {
        String::new()
    };
    lines.push(match (found.differences, out) {
        (0, _) if found.bridge.is_empty() => format!("No differences.{unread}"),
        (0, _) => format!(
            "No one difference is beyond the tolerance; together they come to {}.{unread}",
            found.bridge[0].amount
        ),
        (count, Some(path)) => format!("{}, in {}.{unread}", counted(count, "difference"), path.display()),
        (count, None) => format!("{}; --out FILE lists all, with notes.{unread}", counted(count, "difference")),
    });
    lines
}
