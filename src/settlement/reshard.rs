//! More shards from fewer: each state is copied, and each copy keeps its own accounts' share of everything.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::path::Path;

use crate::base::calendar::BILLABLE;
use crate::base::error::IoContext;
use crate::base::money::{Amounts, Money};
use crate::base::notice::Notice;
use crate::base::progress::Observer;
use crate::base::text::unguarded;
use crate::billing::usage::Products;
use crate::config::shard::is_per_shard;
use crate::config::{Config, Shard};
use crate::ingest::{Context, UsageFile};
use crate::settlement::accounts_of_rejects;
use crate::settlement::partition::is_taken_in;
use crate::storage::bills::{FileKind, Published, Tally, checksum_of};
use crate::storage::durable;
use crate::storage::state::{Count, Heir, ShardLayout, States, Store};
use crate::{Error, Result};

/// Writes `count` shards into the folders of `new`, and retires the states of `old`, which then refuse to settle.
/// `count` is a multiple of their number, so that each new shard's accounts come from one old one.
pub fn reshard(old: &Config, new: &Config, count: u32, observer: &dyn Observer) -> Result<()> {
    let old = &Config { opens_retired: true, ..old.clone() };
    let configs = Vec::from_iter(States::open(old)?.all.into_iter().map(|state| state.config));
    let parents = configs.iter().map(Store::lock_existing).collect::<Result<Vec<_>>>()?;
    let before = parents[0]
        .shard()?
        .ok_or_else(|| Error::Request("nothing has been settled, so there is nothing to reshard".into()))?;
    if parents.len() != before.count() as usize {
        return Err(Error::Request(
            "all shards are resharded together, so `state` needs `{shard}` in it, and --shard is left out".into(),
        ));
    } else if count > Shard::MOST || count == 0 || !count.is_multiple_of(before.count()) {
        return Err(Error::Request(format!(
            "--shards must be a multiple of the {} there are now, and at most {}",
            before.count(),
            Shard::MOST
        )));
    } else if is_per_shard(&old.usage_dir) && !is_per_shard(&new.usage_dir) {
        return Err(Error::Config(format!("{}: `usage` must keep `{{shard}}` in it", new.path.display())));
    } else if (old.zone, &old.currency) != (new.zone, &new.currency) {
        return Err(Error::Config(format!("{}: its currency and time zone must stay as they are", new.path.display())));
    }
    let layout = ShardLayout::of(new).ok_or_else(|| {
        Error::Config(format!("{}: `state` and `bills` need `{{shard}}` in them", new.path.display()))
    })?;
    let children = Vec::from_iter(Shard::all(count).map(|shard| (shard, new.for_shard(shard))));
    let is_redone = layout.count()?.is_some_and(|own| own.is_unfinished && own.shards == count);
    let name = std::path::absolute(&new.state_dir).doing("find", &new.state_dir)?.display().to_string();
    let mut rejects = Vec::new();
    for (parent, config) in parents.iter().zip(&configs) {
        parent.check_is_not_retired(is_redone.then_some(&name))?;
        parent.finish(&config.bills_dir, observer)?;
        if is_per_shard(&old.usage_dir) {
            check_usage_is_taken_in(parent, config)?;
        }
        let products = Products::new(config.catalog.products.keys());
        rejects.push(accounts_of_rejects(parent, &Context::new(config, &products, BILLABLE.end, observer))?);
    }
    for folder in children.iter().flat_map(|(_, config)| [&config.state_dir, &config.bills_dir]) {
        let entries = folder.read_dir().into_iter().flatten().flatten();
        for path in entries.map(|entry| entry.path()).filter(|path| !is_redone || *path != layout.folder) {
            if !is_redone {
                let folder = folder.display();
                return Err(Error::Request(format!("{folder} is not empty; the new shards need folders of their own")));
            }
            // Nothing can have been billed there.
            if path.is_dir() { durable::remove_folder(&path) } else { durable::remove_file(&path) }?;
        }
    }
    layout.set_count(Count { shards: count, is_unfinished: true })?;
    ShardLayout::of(old).map(|own| layout.inherit_notes(&own)).transpose()?;

    observer.begin("Resharding", count.into());
    let mut heirs = Vec::new();
    for (shard, config) in &children {
        let place = (shard.index() % before.count()) as usize;
        let heir = Heir {
            shard: *shard,
            is_first: (shard.index() as usize) < parents.len(),
            folder: config.state_dir.clone(),
        };
        let mut files = Vec::new();
        for (_, file) in parents[place].published()? {
            let target = config.bills_dir.join(&file.path);
            files.extend(share_of(&file, &file.locate(&configs[place])?, &target, &heir).doing("write", &target)?);
        }
        durable::sync_all(&Vec::from_iter(files.iter().map(|file| config.bills_dir.join(&file.path))))?;
        parents[place].bequeath(&heir, &files, &rejects[place]).map_err(|error| parents[place].explain(error))?;
        heirs.push(heir);
        observer.advance(1);
    }
    // In this order there is no moment at which two states would bill one account.
    parents.iter().try_for_each(|parent| parent.retire(&name))?;
    heirs.iter().try_for_each(Heir::take_over)?;
    layout.set_count(Count { shards: count, is_unfinished: false })
}

/// The new shards will not look in this one's usage folder.
fn check_usage_is_taken_in(store: &Store, config: &Config) -> Result<()> {
    for file in if config.usage_dir.exists() { UsageFile::all(config)? } else { Vec::new() } {
        if !is_taken_in(store, &file.name, &file.path)? {
            let path = file.path.display();
            return Err(Error::Refused(format!("{path} has not been settled, and would be left behind; settle first")));
        }
    }
    Ok(())
}

/// Copies the lines that fall to `heir`. `None` if a file of flow lines or notices is left with none.
fn share_of(file: &Published, source: &Path, target: &Path, heir: &Heir) -> io::Result<Option<Published>> {
    target.parent().map(fs::create_dir_all).transpose()?;
    let (mut input, mut out) = (BufReader::new(File::open(source)?), BufWriter::new(File::create(target)?));
    let mut tally = Tally::default();
    match file.kind {
        FileKind::Rejects => tally = io::copy(&mut input, &mut out).map(|_| file.tally)?,
        FileKind::Notices => {
            for line in input.lines() {
                let notice: Notice = serde_json::from_str(&line?)?;
                if heir.holds(notice.account_id.as_deref()) {
                    tally.lines += 1;
                    out.write_all(notice.line().as_bytes())?;
                }
            }
        }
        _ => {
            let (mut rows, mut row) =
                (csv::ReaderBuilder::new().has_headers(false).from_path(source)?, csv::StringRecord::new());
            let mut copied = 0;
            while rows.read_record(&mut row)? {
                let (end, is_header) = (rows.position().byte(), copied == 0);
                let is_kept = is_header || heir.shard.holds(unguarded(&row[1]));
                let mut text = input.by_ref().take(end - copied);
                if is_kept { io::copy(&mut text, &mut out) } else { io::copy(&mut text, &mut io::sink()) }?;
                copied = end;
                let [list_price, discount, payable] =
                    [5, 4, 2].map(|back| Money::parse(row[row.len() - back].as_bytes()).unwrap_or_default());
                if is_kept && !is_header {
                    tally.add(Amounts { list_price, discount, payable });
                }
            }
        }
    }
    out.flush()?;
    if tally.lines == 0 && !matches!(file.kind, FileKind::Detail { .. }) {
        return fs::remove_file(target).map(|()| None);
    }
    Ok(Some(Published { bytes: target.metadata()?.len(), checksum: checksum_of(target)?, tally, ..file.clone() }))
}
