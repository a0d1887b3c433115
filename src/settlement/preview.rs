//! Bills for just some files, with no state.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use super::flow::{Notes, OrdinaryLines};
use super::keep::store_records;
use super::publish::Publisher;
use super::rejects::stage_rejects;
use super::run::{Runner, Taken};
use super::{Options, Summary};
use crate::bills::{FLOW_HEADER, Stage, Tally};
use crate::calendar::{Month, Period};
use crate::config::Config;
use crate::error::IoContext;
use crate::ingest::UsageFile;
use crate::observer::Observer;
use crate::rating::{Prices, View};
use crate::store::{Run, Store};
use crate::{Error, Result, durable};

const MARKER: &str = ".preview";

/// Where a preview goes.
#[non_exhaustive]
pub enum Preview<'a> {
    /// Only the summary is wanted.
    Nowhere,
    /// The flow lines, under one header.
    Stream(&'a mut dyn Write),
    /// Both bills and the rejects. An earlier preview there is replaced.
    Folder(&'a Path),
}

/// Reads files into an empty state. The summary has their rejects, conflicts included.
fn read(
    config: &Config,
    files: &[PathBuf],
    options: &Options,
    command: &str,
    observer: &dyn Observer,
) -> Result<(Store, Prices, Taken, Summary)> {
    let files = if files.is_empty() { UsageFile::all(config)? } else { UsageFile::named(files, config)? };
    let store = Store::empty()?;
    let (prices, _) = store.prices(config)?;
    let mut summary =
        Summary { command: command.to_owned(), now: config.zone.format(options.now), ..Summary::default() };
    let runner = Runner { config, options, backfill: None, store: &store, observer };
    let mut taken = runner.take_in(&files, &Run::default(), &prices, false, &mut summary)?;
    let (_, findings) = store_records(&taken.gathered.batches, &view_of(&taken, config, &prices, options), 0, None)?;
    let found = [
        std::mem::take(&mut taken.verdicts.conflicts),
        findings.into_rejects(&taken.arrivals, &store, &prices.products, config.zone)?,
    ]
    .concat();
    summary.counts.rejected += found.len() as u64;
    summary.show_rejects(&found);
    taken.arrivals.rejects.add(&store, found, false)?;
    runner.refuse_rejects(&summary)?;
    Ok((store, prices, taken, summary))
}

fn view_of<'a>(taken: &'a Taken, config: &Config, prices: &'a Prices, options: &Options) -> View<'a> {
    let (pricing, next_file) = (vec![(Period::ALWAYS, prices.current())], taken.arrivals.next_file());
    View { zone: config.zone, prices, pricing, next_file, amendments: &taken.amendments, open_until: options.now }
}

/// Reads these files, or with none those in the usage folder, and reports what would be rejected.
/// It also checks that the config suits the state. It changes nothing.
pub fn check(config: &Config, files: &[PathBuf], options: &Options, observer: &dyn Observer) -> Result<Summary> {
    Store::read(config)?;
    Ok(read(config, files, options, "check", observer)?.3)
}

/// Bills just these files, or with none those in the usage folder, and touches no state.
///
/// Open periods run to `options.now`. Everything else is billed whether or not it is due.
pub fn rate(
    config: &Config,
    files: &[PathBuf],
    options: &Options,
    mut to: Preview,
    observer: &dyn Observer,
) -> Result<Summary> {
    let (store, prices, taken, mut summary) = read(config, files, options, "rate", observer)?;
    let (Taken { arrivals, gathered, .. }, view) = (&taken, view_of(&taken, config, &prices, options));
    let (zone, batches) = (config.zone, &gathered.batches);
    let last_end =
        batches.iter().flat_map(|batch| &batch.records).map(|record| record.period().end).fold(options.now, i64::max);
    let period = Publisher::extent(batches).within(Period::new(0, zone.hour_of(last_end).end));

    if let Preview::Folder(folder) = to {
        if std::path::absolute(folder).ok() == std::path::absolute(&config.bills_dir).ok() {
            return Err(Error::Request("--out is the folder of the real bills; choose another".into()));
        }
        claim(folder)?;
        let stage = Stage::open(folder, &format!("{:?}", std::time::SystemTime::now()), observer)?;
        let before = View { pricing: Vec::new(), ..view.clone() };
        let due = Period::new(0, period.end);
        let publisher = Publisher {
            run: 0,
            before: &before,
            after: &view,
            batches,
            affected: &gathered.affected,
            due,
            clock: None,
            stage: &stage,
            writer: None,
            lists_changes: false,
        };
        let publication = publisher.publish(&store)?;
        let mut files = publication.files;
        summary
            .set_lines(files.iter().filter(|file| file.kind.is_flow()).map(|file| file.tally).sum(), &config.currency);
        if !arrivals.rejects.new.is_empty() {
            files.push(stage_rejects(
                &stage,
                "rejects/rejects.csv".to_owned(),
                arrivals.rejects.new.iter().map(|(_, reject)| reject),
            )?);
            summary.rejects_file = Some(folder.join("rejects/rejects.csv").display().to_string());
        }
        stage.disk.wait()?;
        ["flow", "detail", "rejects"].iter().try_for_each(|earlier| durable::remove_folder(&folder.join(earlier)))?;
        Stage::publish(folder, &files, observer)?;
        (summary.overlaps, summary.files_published, summary.bills) =
            (publication.notes.overlaps, files.len() as u64, Some(folder.display().to_string()));
        return Ok(summary);
    }

    let (mut tally, mut notes, mut written) = (Tally::default(), Notes::default(), Ok(()));
    let mut write = |bytes: &[u8]| {
        if let (Preview::Stream(out), Ok(())) = (&mut to, &written) {
            written = out.write_all(bytes);
        }
    };
    write(FLOW_HEADER.as_bytes());
    for month in Month::all_in(period, zone) {
        let window = month.period(zone);
        let Some(lines) = OrdinaryLines::rate(&view, batches, month, |_| window, &mut notes)? else { continue };
        tally += lines.busy_hours().into_iter().map(|hour| lines.write_hour(hour, &mut Vec::new(), &mut write)).sum();
    }
    written.doing("write", Path::new("the flow lines"))?;
    summary.set_lines(tally, &config.currency);
    summary.overlaps = notes.overlaps;
    Ok(summary)
}

/// Only a folder that holds no bills, or an earlier preview's, may be written to.
fn claim(folder: &Path) -> Result<()> {
    if !folder.join(MARKER).exists()
        && ["flow", "detail", "rejects", ".staging"].iter().any(|name| folder.join(name).exists())
    {
        return Err(Error::Request(format!(
            "{} holds bills that are not a preview; choose another folder for --out",
            folder.display()
        )));
    }
    fs::create_dir_all(folder).and_then(|()| fs::write(folder.join(MARKER), "")).doing("write in", folder)
}
