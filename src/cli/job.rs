use clap::Args;

use super::unattended::{Log, launcher};
use super::{Common, Ending, Session};
use crate::Result;
use crate::service;

#[derive(Args)]
pub struct Job {
    /// The name of a file in the jobs folder, without `.yaml`
    name: String,
    #[command(flatten)]
    log: Log,
}

impl Job {
    pub(super) fn run(self, common: &Common, session: &Session) -> Result<Ending> {
        self.log.start(session, tracing::Level::WARN);
        let mut launcher = launcher(common, session)?;
        if session.json {
            launcher.options.push("--json".to_owned());
        }
        service::run_job(&session.config, &self.name, &launcher).map(Ending::Code)
    }
}
