use clap::Args;

use super::{Ending, Session, print};
use crate::Result;
use crate::base::calendar::Month;
use crate::base::text::counted;
use crate::query::audit::{self, FaultKind};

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
        let left = found.faults.iter().filter(|fault| !fault.repaired).count();
        print::result(session.json, &found, || {
            let faults = found.faults.iter().map(|fault| {
                let kind = format!("{:?}", fault.kind).to_lowercase();
                format!("{kind}{}: {}: {}", if fault.repaired { ", repaired" } else { "" }, fault.file, fault.cause)
            });
            let can_repair = !self.repair && found.faults.iter().any(|fault| fault.kind != FaultKind::Wrong);
            let verdict = match (found.faults.len(), left) {
                (0, _) if found.files == 0 => "there are no bills to check".to_owned(),
                (0, _) => "all are as published, and agree with the stored records".to_owned(),
                (all, 0) => format!("{} repaired", counted(all as u64, "fault")),
                (_, left) => {
                    counted(left as u64, "fault")
                        + if can_repair { "; `hourbill verify --repair` restores the published files" } else { "" }
                }
            };
            let is_journal_sound = found.entries > 0 && found.faults.iter().all(|fault| fault.file != "journal");
            faults
                .chain(is_journal_sound.then(|| "The journal balances, and equals the bills.".to_owned()))
                .chain([format!(
                    "Checked {} with {}: {verdict}.",
                    counted(found.files, "file"),
                    counted(found.lines, "flow line")
                )])
                .collect()
        })?;
        Ok(Ending::unless(left > 0))
    }
}
