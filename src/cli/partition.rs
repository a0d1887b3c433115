use std::path::{Component, PathBuf};

use clap::Args;

use super::{Ending, Session, print};
use crate::base::text::counted;
use crate::config::Shard;
use crate::settlement::partition::{Request, partition};
use crate::{Error, Result};

#[derive(Args)]
pub struct Partition {
    /// The folder of raw usage
    raw: PathBuf,
    /// Only these of its files, by their paths within it
    files: Vec<PathBuf>,
    /// How many shards there are
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=i64::from(Shard::MOST)))]
    shards: u32,
    /// Deal out unchanged files too, to bring back parts that were lost
    #[arg(long)]
    again: bool,
}

impl Partition {
    pub(super) fn run(self, session: &Session) -> Result<Ending> {
        let is_within = |file: &PathBuf| file.components().all(|part| matches!(part, Component::Normal(_)));
        if let Some(file) = self.files.iter().find(|file| !is_within(file)) {
            return Err(Error::Request(format!("name {} by its path within {}", file.display(), self.raw.display())));
        }
        let Self { raw, files, shards, again } = self;
        let done = partition(&session.config, &Request { raw, files, shards, again })?;
        print::warnings(&done.warnings);
        print::result(session.json, &done, || {
            let rows = counted(done.rows, "row");
            let split = counted(done.files_split, "file");
            vec![format!(
                "{rows}: {split} split, {} copied whole, {} unchanged, {} waiting",
                done.files_copied, done.files_unchanged, done.files_waiting
            )]
        })?;
        Ok(Ending::unless(done.files_waiting > 0))
    }
}
