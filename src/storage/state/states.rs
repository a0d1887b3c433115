//! One state, or those of all its shards, open for reading.

use super::{ShardLayout, Store};
use crate::base::calendar::{DAY_SECONDS, Month};
use crate::config::{Config, Shard};
use crate::{Error, Result};

pub struct State {
    pub config: Config,
    pub store: Store,
}

/// One consistent view of each, even while runs go on.
pub struct States<'a> {
    pub config: &'a Config,
    pub all: Vec<State>,
}

impl State {
    fn open(config: Config) -> Result<Self> {
        Ok(Self { store: Store::read(&config)?, config })
    }
}

impl<'a> States<'a> {
    pub fn open(config: &'a Config) -> Result<Self> {
        let Some(layout) = ShardLayout::of(config).filter(|_| config.spans_shards()) else {
            return Ok(Self { config, all: vec![State::open(config.clone())?] });
        };
        let missing = |config: &Config, what: &str| {
            let folder = config.state_dir.display();
            Error::Refused(format!(
                "{what} has had no run in {folder}, so its accounts would be missing; settle it first"
            ))
        };
        let count = layout.shards()?.ok_or_else(|| missing(&config.for_shard(Shard::WHOLE), "the first shard"))?;
        let open = |shard: Shard| {
            let state = State::open(config.for_shard(shard))?;
            state.store.shard()?.ok_or_else(|| missing(&state.config, &format!("shard {shard}"))).map(|_| state)
        };
        Ok(Self { config, all: Shard::all(count).map(open).collect::<Result<_>>()? })
    }

    /// What `read` makes of each, with database errors explained.
    pub fn each<T>(&self, mut read: impl FnMut(&State) -> Result<T>) -> Result<Vec<T>> {
        self.all.iter().map(|state| read(state).map_err(|error| state.store.explain(error))).collect()
    }

    /// In order.
    pub fn billed_months(&self) -> Result<Vec<Month>> {
        let months = self.each(|state| state.store.billed_months())?;
        Ok(Vec::from_iter(std::collections::BTreeSet::from_iter(months.into_iter().flatten())))
    }

    /// What a reader of these months' figures should know.
    pub fn caveats(&self, months: &[Month]) -> Result<Vec<String>> {
        let (zone, billed) = (self.config.zone, self.billed_months()?);
        let runs = self.each(|state| state.store.last_run())?;
        let caveat = |&month: &Month| {
            let end = month.period(zone).end;
            let through = runs.iter().filter_map(|run| run.settled_through).min().filter(|&through| through < end);
            match through {
                _ if !billed.contains(&month) => Some(format!("there is no bill for {month}")),
                Some(through) => Some(format!("{month} is settled only through {}", zone.format(through))),
                None => runs
                    .iter()
                    .any(|run| run.clock < end + DAY_SECONDS)
                    .then(|| format!("{month} has not closed, so its bill may still change")),
            }
        };
        Ok(months.iter().filter_map(caveat).collect())
    }
}
