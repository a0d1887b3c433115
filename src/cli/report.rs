use std::path::PathBuf;

use clap::Args;

use super::{Ending, Session, print};
use crate::Result;
use crate::analytics::export::{Language, is_standard_output};
use crate::analytics::report;
use crate::base::calendar::Month;

#[derive(Args)]
pub struct Report {
    /// The billing month, e.g. 2023-04
    #[arg(long)]
    month: Month,
    /// The HTML file to write, or - for standard output
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Only this account. The page then holds nothing of any other
    #[arg(long, value_name = "ID")]
    account: Option<String>,
    #[arg(long, default_value = "en")]
    lang: Language,
}

impl Report {
    pub(super) fn run(self, session: &Session) -> Result<Ending> {
        session.check_out(&self.out, "html", &[])?;
        let done = report::write(
            &session.config,
            self.month,
            self.account.as_deref(),
            self.lang,
            session.options.now,
            &self.out,
        )?;
        print::warnings(&done.warnings);
        if !is_standard_output(&self.out) {
            print::result(session.json, &done, || {
                vec![format!("Wrote {}: {} {} payable", done.file, done.payable, done.currency)]
            })?;
        }
        Ok(Ending::Done)
    }
}
