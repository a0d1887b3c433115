use std::io;
use std::path::PathBuf;

use clap::Args;

use super::{Ending, Session, print};
use crate::Result;
use crate::base::error::IoContext;
use crate::settlement::{self, Preview};

#[derive(Args)]
pub struct Rate {
    /// Usage files or folders; `-` is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Write both bills to this folder, in place of the flow lines to standard output
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

impl Rate {
    pub(super) fn run(self, session: &Session) -> Result<Ending> {
        let rate =
            |to: Preview| settlement::rate(&session.config, &self.files, &session.options, to, &session.progress);
        match &self.out {
            Some(folder) => print::run(session, &rate(Preview::Folder(folder))?, Vec::new()),
            None if session.json => print::run(session, &rate(Preview::Nowhere)?, Vec::new()),
            None => {
                // A bar would be drawn over the lines.
                session.progress.clear();
                let mut out = io::stdout().lock();
                let summary = rate(Preview::Stream(&mut out))?;
                io::Write::flush(&mut out).doing("write to", "standard output".as_ref())?;
                print::problems(&summary);
                print::note(&print::summary_lines(&summary).join("\n"));
                Ok(Ending::unless(summary.counts.rejected > 0))
            }
        }
    }
}
