use std::time::Duration;

use clap::Args;

use super::{Ending, Session, print};
use crate::{Result, settlement};

#[derive(Args)]
pub struct Settle {
    /// Leave for the next run the unterminated last line of a file modified in the last SECONDS
    #[arg(long, value_name = "SECONDS")]
    quiet_period: Option<u32>,
}

impl Settle {
    pub(super) fn run(self, mut session: Session) -> Result<Ending> {
        let given = self.quiet_period.map(|seconds| Duration::from_secs(seconds.into()));
        session.options.quiet_period = given.or(session.options.quiet_period);
        print::run(&session, &settlement::settle(&session.config, &session.options, &session.progress)?, Vec::new())
    }
}
