//! `partition` and `reshard`.

use std::fmt::Debug;
use std::path::PathBuf;

use hourbill::config::Config;
use hourbill::partition::{self, Partitioned, Request};
use hourbill::reshard;
use hourbill::{Observer, Result};
use serde::Serialize;

const _: fn(&Config, &Request) -> Result<Partitioned> = partition::partition;
const _: fn(&Config, &Config, u32, &dyn Observer) -> Result<()> = reshard::reshard;

has_fields!(Partitioned {
    files_split: u64,
    files_copied: u64,
    files_unchanged: u64,
    files_waiting: u64,
    rows: u64,
    warnings: Vec<String>,
});
implements!(Partitioned: Clone, Debug, Default, Send, Serialize, Sync);

has_fields!(Request { raw: PathBuf, files: Vec<PathBuf>, shards: u32, again: bool });
implements!(Request: Clone, Debug, Default, Send, Sync);
