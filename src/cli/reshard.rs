use std::path::PathBuf;

use clap::Args;

use super::{Ending, Session, print};
use crate::Result;
use crate::config::Config;
use crate::settlement::reshard;

#[derive(Args)]
pub struct Reshard {
    /// A copy of the config with new `state` and `bills` folders, each with {shard} in it
    #[arg(long, value_name = "FILE")]
    to: PathBuf,
    /// How many shards there will be: a multiple of those there are
    #[arg(long, value_name = "N")]
    shards: u32,
}

impl Reshard {
    pub(super) fn run(self, session: &Session) -> Result<Ending> {
        reshard::reshard(&session.config, &Config::load(&self.to)?, self.shards, &session.progress)?;
        session.progress.clear();
        print::result(session.json, &serde_json::json!({"config": self.to, "shards": self.shards}), || {
            let config = self.to.display();
            let count = self.shards;
            vec![format!(
                "Wrote {count} shards, and retired the old state. From now on, use --config {config} and N = {count}"
            )]
        })?;
        Ok(Ending::Done)
    }
}
