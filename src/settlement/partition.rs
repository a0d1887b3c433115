//! Raw usage dealt out to the shards' usage folders, so that each sees what one machine would have seen of its accounts.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Serialize;

use crate::base::error::IoContext;
use crate::billing::usage::Products;
use crate::config::shard::{filled, is_per_shard};
use crate::config::{Config, Shard};
use crate::ingest::{Context, Intake, Outcome, Reading, Share, Shares, UsageFile, is_read, read_file, signature};
use crate::storage::durable;
use crate::storage::state::{Dealt, ShardLayout, Store};
use crate::{Error, Result, Silent};

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Request {
    pub raw: PathBuf,
    /// Only these, by their paths within `raw`.
    pub files: Vec<PathBuf>,
    pub shards: u32,
    /// Deal out unchanged files too.
    pub again: bool,
}

#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Partitioned {
    pub files_split: u64,
    /// Each shard gets all of such a file.
    pub files_copied: u64,
    pub files_unchanged: u64,
    /// Their earlier versions must be settled first.
    pub files_waiting: u64,
    pub rows: u64,
    pub warnings: Vec<String>,
}

struct Dealer<'a> {
    config: &'a Config,
    request: &'a Request,
    layout: ShardLayout,
    context: Context<'a>,
    folders: Vec<PathBuf>,
}

/// Writes the raw files to the same names in the shards' usage folders.
pub fn partition(config: &Config, request: &Request) -> Result<Partitioned> {
    let (raw, count) = (&request.raw, request.shards);
    if config.shard.is_some() || Shard::new(0, count).is_none() {
        return Err(Error::Request(format!("partition takes --shards, from 1 to {}, and no --shard", Shard::MOST)));
    }
    let Some(layout) = ShardLayout::of(config).filter(|_| is_per_shard(&config.usage_dir)) else {
        let place = config.path.display();
        return Err(Error::Config(format!(
            "{place}: `usage` and `state` need `{{shard}}` in them, such as parts/{{shard}}"
        )));
    };
    let whole_raw = raw.canonicalize().doing("read", raw)?;
    layout.claim(count)?;
    let folders = Vec::from_iter((0..count).map(|index| filled(&config.usage_dir, index)));
    folders.iter().try_for_each(|folder| fs::create_dir_all(folder).doing("create", folder))?;
    if folders[0].canonicalize().doing("read", &folders[0])?.starts_with(whole_raw) {
        return Err(Error::Request(format!("the shards' usage folders must not be inside {}", raw.display())));
    }
    let mut reader = config.clone();
    reader.usage_dir.clone_from(raw);
    let files =
        if request.files.is_empty() { UsageFile::all(&reader)? } else { UsageFile::under(&request.files, &reader) };
    let products = Products::new(config.catalog.products.keys());
    let mut context = Context::new(&reader, &products, crate::base::calendar::BILLABLE.end, &Silent);
    context.quiet_period = Some(Duration::from_secs(config.operations.quiet_seconds as u64));
    let (dealer, mut done) = (Dealer { config, request, layout, context, folders }, Partitioned::default());
    // A retired state is refused here.
    dealer.store(0)?;
    files.iter().try_for_each(|file| dealer.deal(file, &mut done)).map(|()| done)
}

/// Whether the state has read all that the file holds.
pub(crate) fn is_taken_in(store: &Store, name: &str, path: &Path) -> Result<bool> {
    store.latest_reading(name)?.map_or(Ok(false), |(_, _, reading)| is_read(path, &reading).doing("read", path))
}

impl Dealer<'_> {
    fn store(&self, index: usize) -> Result<Store> {
        Store::read(&self.config.for_shard(Shard::new(index as u32, self.request.shards).unwrap_or(Shard::WHOLE)))
    }

    fn is_known_to_a_shard(&self, name: &str) -> Result<bool> {
        let knows = |index| Ok(self.store(index)?.latest_reading(name)?.is_some());
        (0..self.folders.len()).map(knows).find(|own| !matches!(own, Ok(false))).unwrap_or(Ok(false))
    }

    /// In how many ways to cut a file whose name is new here. One that was read whole, before there were parts, stays whole.
    fn first_ways(&self, name: &str, checksum: &str) -> Result<u32> {
        if !checksum.is_empty()
            && let Some(ways) = self.layout.ways_of(checksum)?
        {
            return Ok(ways);
        }
        let first = self.store(0)?;
        let was_read = first.latest_reading(name)?.is_some() || !first.readings_with(checksum)?.is_empty();
        Ok(if was_read { 1 } else { self.request.shards })
    }

    fn deal(&self, usage: &UsageFile, done: &mut Partitioned) -> Result<()> {
        let (path, name) = (&usage.path, &*usage.name);
        let signature = Some(signature(&path.metadata().doing("read", path)?));
        let (known, source) = (self.layout.dealt(name)?, self.context.source_of(&usage.name).fingerprint());
        // New settings apply only to what has not been read yet.
        let holds = |own: &Dealt| -> Result<bool> {
            Ok(!self.request.again && (own.source == source || self.is_known_to_a_shard(name)?))
        };
        if known.as_ref().filter(|own| own.signature == signature).map_or(Ok(false), holds)? {
            done.files_unchanged += 1;
            return Ok(());
        }
        let intake = match read_file(&self.context, usage, None) {
            Outcome::Read(intake) => intake,
            Outcome::Postponed(why) => {
                done.warnings.push(format!("{name}: {why}"));
                return Ok(());
            }
            Outcome::Unchanged(_) => return Ok(()),
        };
        let Reading { checksum, identity, .. } = intake.reading.clone();
        let same = known.as_ref().filter(|own| own.checksum.as_ref() == Some(&checksum));
        if let Some(same) = same
            && holds(same)?
        {
            done.files_unchanged += 1;
            return self.layout.set_dealt(name, &Dealt { signature: intake.signature, identity, ..same.clone() });
        }
        let ways = known.as_ref().map_or_else(|| self.first_ways(name, &checksum), |own| Ok(own.ways))?;
        let Shares { all: shares, is_split } = self.shares(path, &intake, ways)?;
        for (index, share) in shares.iter().enumerate().filter(|_| same.is_none()) {
            if !share.extends_target().doing("read", &share.target)?
                && !is_taken_in(&self.store(index)?, name, &share.target)?
            {
                done.files_waiting += 1;
                done.warnings.push(format!(
                    "{name}: shard {index} has not settled an earlier file of this name, which would be lost; settle, and partition again"
                ));
                return Ok(());
            }
        }

        let dealt = Dealt { ways, identity, signature: None, checksum: None, source };
        self.layout.set_dealt(name, &dealt)?;
        if !checksum.is_empty() {
            self.layout.set_ways(&checksum, ways)?;
        }
        durable::sync_all(&Vec::from_iter(shares.iter().filter_map(|share| share.path().map(Path::to_owned))))?;
        for share in shares {
            let target = share.target.clone();
            share.publish().doing("write", &target)?;
        }
        done.rows += intake.reading.counts.rows;
        if is_split {
            done.files_split += 1;
            done.warnings.extend(intake.warnings.iter().map(|warning| format!("{name}: {warning}")));
        } else {
            done.files_copied += 1;
        }
        if intake.is_unfinished {
            done.warnings.push(format!("{name}: its last line has no end yet, and is left for the next run"));
        }
        // A file that was refused whole must stay within the shards' reach, for a config that can read it.
        if intake.reading.dialect.is_none() {
            return Ok(());
        }
        self.layout.set_dealt(name, &Dealt { signature: intake.signature, checksum: Some(checksum), ..dealt })
    }

    /// One for each shard. `ways` divides their number, so each gets the share that holds its accounts.
    fn shares(&self, path: &Path, intake: &Intake, ways: u32) -> Result<Shares> {
        let targets = Vec::from_iter(self.folders.iter().map(|folder| folder.join(&*intake.name)));
        let (own, others) = targets.split_at((ways as usize).clamp(1, targets.len()));
        let file = File::open(path).doing("open", path)?;
        let mut shares = Shares::cut(&self.context, &file, intake, own).doing("partition", path)?;
        let copy = |(target, share): (&PathBuf, &Share)| share.copy_for(target.clone()).doing("write", target);
        let copies = others.iter().zip(shares.all.iter().cycle()).map(copy).collect::<Result<Vec<_>>>()?;
        shares.all.extend(copies);
        Ok(shares)
    }
}
