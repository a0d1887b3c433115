use clap::Args;

use super::{Ending, Session, print};
use crate::Result;
use crate::base::calendar::Month;
use crate::base::text::counted;
use crate::query::audit::{self, FaultKind, Verification};

#[derive(Args)]
pub struct Verify {
    /// Restore lost or damaged bills, and move extra files to set-aside/ in the bills folder
    #[arg(long)]
    repair: bool,
    /// Check only this month, e.g. 2023-04. May be repeated
    #[arg(long, value_name = "MONTH")]
    month: Vec<Month>,
}

impl Verify {
    pub(super) fn run(self, session: &Session) -> Result<Ending> {
        let found = audit::verify(&session.config, &self.month, self.repair, &session.progress)?;
        session.progress.clear();
        print::result(session.json, &found, || self.text(&found))?;
        Ok(Ending::unless(found.faults.iter().any(|fault| !fault.repaired)))
    }

    fn text(&self, found: &Verification) -> Vec<String> {
        let mut lines = Vec::new();
        for fault in &found.faults {
            let kind = format!("{:?}", fault.kind).to_lowercase();
            let repaired = if fault.repaired { ", repaired" } else { "" };
            lines.push(format!("{kind}{repaired}: {}: {}", fault.file, fault.cause));
        }
        if found.entries > 0 && found.faults.iter().all(|fault| fault.file != "journal") {
            lines.push("The journal balances, and equals the bills.".to_owned());
        }
        let files = counted(found.files, "file");
        let flow_lines = counted(found.lines, "flow line");
        lines.push(format!("Checked {files} with {flow_lines}: {}.", self.verdict(found)));
        lines
    }

    fn verdict(&self, found: &Verification) -> String {
        if found.faults.is_empty() && found.files == 0 {
            return "there are no bills to check".to_owned();
        }
        if found.faults.is_empty() {
            return "all are as published, and agree with the stored records".to_owned();
        }
        let left = found.faults.iter().filter(|fault| !fault.repaired).count();
        if left == 0 {
            return format!("{} repaired", counted(found.faults.len() as u64, "fault"));
        }
        let mut verdict = counted(left as u64, "fault");
        if !self.repair && found.faults.iter().any(|fault| fault.kind != FaultKind::Wrong) {
            verdict += "; `hourbill verify --repair` restores the published files";
        }
        verdict
    }
}
