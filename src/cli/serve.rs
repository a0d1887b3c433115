use clap::Args;

use super::unattended::{Log, launcher};
use super::{Common, Ending, Session};
use crate::Result;
use crate::service;

#[derive(Args)]
pub struct Serve {
    #[command(flatten)]
    log: Log,
}

impl Serve {
    pub(super) fn run(self, common: &Common, session: Session) -> Result<Ending> {
        self.log.start(&session, tracing::Level::INFO);
        let launcher = launcher(common, &session)?;
        service::serve(session.config, &launcher)?;
        Ok(Ending::Done)
    }
}
