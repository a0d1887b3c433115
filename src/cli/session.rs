//! What every command but `init` works with.

use std::time::Duration;

use super::progress::Progress;
use super::{Common, unattended};
use crate::base::calendar::Timestamp;
use crate::config::Config;
use crate::settlement::Options;
use crate::{Error, Result};

pub(super) struct Session {
    pub config: Config,
    pub options: Options,
    pub json: bool,
    pub progress: Progress,
}

/// What a command needs of the config.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Needs {
    OneState,
    /// All shards, unless it is given one; or no state at all.
    AnyStates,
    /// It uses a config if there is one.
    Nothing,
}

impl Session {
    pub fn new(common: &Common, needs: Needs) -> Result<Self> {
        let mut config = if common.scheduled {
            unattended::scheduled_config(&common.config)?
        } else if needs == Needs::Nothing && !common.config.exists() && common.config.as_os_str() == "config.yaml" {
            Config::from_yaml(&common.config, "{currency: USD, products: {}}")?
        } else {
            Config::load(&common.config)?
        };
        match common.shard {
            // Budgets and exports are for all accounts, whichever shard's server starts them.
            Some(_) if common.scheduled && needs != Needs::OneState && config.spans_shards() => {}
            Some(shard) => config = config.for_shard(shard),
            None if needs == Needs::OneState && config.spans_shards() => {
                return Err(Error::Request(
                    "the config's `state` has `{shard}` in it, so say which with --shard I/N".into(),
                ));
            }
            None => {}
        }
        let options = Options::at(chrono::Utc::now().timestamp());
        let mut session = Self { config, options, json: common.json, progress: Progress::new() };
        session.options.strict = common.strict;
        if common.scheduled {
            let quiet_period = Duration::from_secs(session.config.operations.quiet_seconds as u64);
            session.options.is_scheduled = true;
            session.options.quiet_period = Some(quiet_period);
        }
        if let Some(now) = &common.now {
            session.options.now = session.time("--now", now)?;
        }
        Ok(session)
    }

    pub fn time(&self, option: &str, text: &str) -> Result<Timestamp> {
        let unreadable = |error| Error::Request(format!("{option}: `{}` {error}", crate::base::text::excerpt(text)));
        self.config.zone.parse(text).map_err(unreadable)
    }
}
