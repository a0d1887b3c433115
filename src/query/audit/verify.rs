//! The published files against their checksums, against each other, and against the stored records.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::fs::{self, File};
use std::io::{BufRead, BufReader, ErrorKind};
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde::Serialize;
use walkdir::WalkDir;

use super::digest::{FlowDigest, RowSums, read_detail};
use super::{books, recompute};
use crate::base::calendar::Month;
use crate::base::error::IoContext;
use crate::base::progress::Observer;
use crate::base::text::printable;
use crate::config::Config;
use crate::query::archive::{Archive, Extract, Origin};
use crate::storage::bills::{FileKind, Published, StagingArea, checksum_of};
use crate::storage::durable;
use crate::storage::state::{Store, Wanted};
use crate::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum FaultKind {
    Missing,
    Changed,
    /// No run published it.
    Extra,
    /// The files are as published, but are not what the records give.
    Wrong,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Fault {
    pub kind: FaultKind,
    /// Relative to the bills folder, or `journal`.
    pub file: String,
    pub cause: String,
    pub repaired: bool,
}

#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Verification {
    pub files: u64,
    /// Flow lines in those files.
    pub lines: u64,
    /// Entries of the journal.
    pub entries: u64,
    pub faults: Vec<Fault>,
}

struct Verifier<'a> {
    archive: Archive<'a>,
    observer: &'a dyn Observer,
    bills_dir: &'a Path,
    repair: bool,
    /// A check of every month trusts no checkpoint.
    origin: Origin,
    /// Every published file, with its run.
    published: Vec<(u32, Published)>,
    result: Verification,
}

/// Checks the bills of `months`, or of all months. `repair` restores the published bytes of lost
/// and damaged files, and moves extra ones to `set-aside/`.
pub fn verify(config: &Config, months: &[Month], repair: bool, observer: &dyn Observer) -> Result<Verification> {
    let store = Store::lock_existing(config)?;
    let run = || {
        if let Some(fault) = store.integrity_faults()?.first() {
            return Err(store.explain(rusqlite::Error::ToSqlConversionFailure(fault.clone().into()).into()));
        }
        if store.last_run()?.id == 0 && config.bills_dir.join("flow").exists() {
            return Err(Error::Refused(format!(
                "{} has bills, but {} has no state to check them against; restore it from a backup",
                config.bills_dir.display(),
                config.state_dir.display()
            )));
        }
        store.finish(&config.bills_dir, observer)?;
        if months.is_empty() {
            store.all_parts()?.par_iter().try_for_each(|part| part.checked_bytes(&config.state_dir).map(drop))?;
        }
        let (archive, published) = (Archive::new(config, &store)?, store.published()?);
        let mut verifier = Verifier {
            archive,
            observer,
            bills_dir: &config.bills_dir,
            repair,
            origin: if months.is_empty() { Origin::Beginning } else { Origin::Checkpoint },
            published,
            result: Verification::default(),
        };
        verifier.check(months).map(|()| verifier.result)
    };
    run().map_err(|error| store.explain(error))
}

/// The month whose records a flow file comes from.
fn usage_month(kind: FileKind) -> Option<Month> {
    match kind {
        FileKind::Corrections { usage_month, .. } => Some(usage_month),
        _ => kind.billing_month(),
    }
}

impl Verifier<'_> {
    fn fault(&mut self, kind: FaultKind, file: &str, cause: String, repaired: bool) {
        self.result.faults.push(Fault { kind, file: file.to_owned(), cause, repaired });
    }

    fn check(&mut self, months: &[Month]) -> Result<()> {
        self.find_extra_files()?;
        let (zone, published) = (self.archive.config.zone, std::mem::take(&mut self.published));
        let settled = self
            .archive
            .snapshot(&self.archive.last_run)?
            .pricing
            .into_iter()
            .flat_map(|(period, _)| Month::all_in(period, zone));
        let known: BTreeSet<Option<Month>> =
            published.iter().map(|(_, file)| usage_month(file.kind)).chain(settled.map(Some)).collect();
        let is_wanted = |month: Option<Month>| months.is_empty() || month.is_some_and(|month| months.contains(&month));
        // By billing month. `None` once one of its files has proved unreadable.
        let mut flow_sums: BTreeMap<Month, Option<RowSums>> = BTreeMap::new();
        for month in known {
            let is_needed = |file: &Published| {
                usage_month(file.kind) == month && (is_wanted(month) || is_wanted(file.kind.billing_month()))
            };
            let files: Vec<&(u32, Published)> = published.iter().filter(|(_, file)| is_needed(file)).collect();
            if !files.is_empty() || is_wanted(month) {
                self.check_month(month, &files, is_wanted(month), &mut flow_sums)?;
            }
        }
        let (causes, entries) = books::differences(self.archive.config, self.archive.store, months)?;
        causes.into_iter().for_each(|cause| self.fault(FaultKind::Wrong, "journal", cause, false));
        self.result.entries = entries;
        Ok(())
    }

    fn find_extra_files(&mut self) -> Result<()> {
        let known: HashSet<&str> = self.published.iter().map(|(_, file)| file.path.as_str()).collect();
        let entries = ["flow", "detail", "rejects", "notices"]
            .into_iter()
            .flat_map(|folder| WalkDir::new(self.bills_dir.join(folder)).sort_by_file_name());
        let files = entries.flatten().filter(|entry| entry.depth() > 0 && !entry.file_type().is_dir());
        let names = files.filter_map(|entry| Some(entry.path().strip_prefix(self.bills_dir).ok()?.to_owned()));
        // Notices that no run raised have other names.
        let could_be_ours = |name: &PathBuf| {
            !name.starts_with("notices")
                || name.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"run"))
        };
        let extra: Vec<_> = names
            .filter(could_be_ours)
            .filter(|name| !name.to_str().is_some_and(|name| known.contains(name)))
            .collect();
        for name in extra {
            let mut cause = "no run published it".to_owned();
            if self.repair {
                let mut target = self.bills_dir.join("set-aside").join(&name).with_added_extension("extra");
                while target.exists() {
                    target.add_extension("again");
                }
                let source = self.bills_dir.join(&name);
                target
                    .parent()
                    .map(fs::create_dir_all)
                    .transpose()
                    .and_then(|_| fs::rename(&source, &target))
                    .doing("set aside", &source)?;
                cause += &format!("; it is now {}", target.display());
            }
            self.fault(FaultKind::Extra, &name.to_string_lossy(), cause, self.repair);
        }
        Ok(())
    }

    /// `files` are the flow files from this month's records, and its detailed bill. No month means rejects and notices.
    fn check_month(
        &mut self,
        month: Option<Month>,
        files: &[&(u32, Published)],
        is_complete: bool,
        flow_sums: &mut BTreeMap<Month, Option<RowSums>>,
    ) -> Result<()> {
        let (zone, bills_dir, observer) = (self.archive.config.zone, self.bills_dir, self.observer);
        observer.begin(&format!("Verifying {}", month.map_or("rejects".to_owned(), String::from)), files.len() as u64);
        self.result.files += files.len() as u64;
        self.result.lines +=
            files.iter().filter(|(_, file)| file.kind.is_flow()).map(|(_, file)| file.tally.lines).sum::<u64>();
        let unsound = self.check_bytes(files, month)?;
        let Some(month) = month else { return Ok(()) };

        let open = |file: &Published| File::open(bills_dir.join(&file.path)).map_err(|error| error.to_string());
        let flow: Vec<&Published> = files.iter().map(|(_, file)| file).filter(|file| file.kind.is_flow()).collect();
        let read = |file: &&Published| {
            (!unsound.contains(&file.path))
                .then(|| FlowDigest::read(open(file)?, zone))
                .inspect(|_| observer.advance(1))
        };
        let (mut net_lines, mut is_readable) = (BTreeMap::new(), true);
        for (file, digest) in flow.iter().zip(flow.par_iter().map(read).collect::<Vec<_>>()) {
            let digest = digest
                .and_then(|digest| digest.map_err(|cause| self.fault(FaultKind::Wrong, &file.path, cause, false)).ok());
            let sums = flow_sums.entry(file.kind.billing_month().unwrap_or(month)).or_insert(Some(RowSums::default()));
            let Some(digest) = digest else {
                (*sums, is_readable) = (None, false);
                continue;
            };
            sums.iter_mut().for_each(|sums| sums.absorb(digest.rows));
            for (hour, lines) in digest.net_lines.into_iter().filter(|_| !matches!(file.kind, FileKind::Orders { .. }))
            {
                net_lines.entry(hour).and_modify(|sum: &mut u128| *sum = sum.wrapping_add(lines)).or_insert(lines);
            }
        }
        if !is_complete {
            return Ok(());
        }
        if is_readable {
            let extract = self.archive.extract(&Wanted::everyone(month.period(zone)), self.origin)?;
            for cause in recompute::differences(&self.archive, month, &extract, &flow, net_lines)? {
                self.fault(FaultKind::Wrong, &format!("flow/{month}"), cause, false);
            }
        }
        let detail = files
            .iter()
            .map(|(_, file)| file)
            .find(|file| file.kind == FileKind::Detail { month } && !unsound.contains(&file.path));
        if let (Some(file), Some(Some(sums))) = (detail, flow_sums.get(&month)) {
            match open(file).and_then(read_detail) {
                Ok(rows) if rows == *sums => {}
                other => self.fault(
                    FaultKind::Wrong,
                    &file.path,
                    other.err().unwrap_or("its rows are not the sums of the month's flow lines".into()),
                    false,
                ),
            }
        }
        Ok(())
    }

    /// Returns the paths of the files that are still not as they were published.
    fn check_bytes(&mut self, files: &[&(u32, Published)], month: Option<Month>) -> Result<HashSet<String>> {
        let (bills_dir, observer) = (self.bills_dir, self.observer);
        let judge = |&(run, file): &&(u32, Published)| match checksum_of(&bills_dir.join(&file.path)) {
            Ok(checksum) => (checksum != file.checksum).then(|| Ok((*run, file.clone(), FaultKind::Changed))),
            Err(error) if error.kind() == ErrorKind::NotFound => Some(Ok((*run, file.clone(), FaultKind::Missing))),
            Err(error) => Some(Err(error).doing("read", &bills_dir.join(&file.path))),
        };
        let mut damaged = files.par_iter().filter_map(judge).collect::<Result<Vec<_>>>()?;
        damaged.sort_by_key(|(run, _, _)| *run);

        let extract = match month {
            Some(month) if !damaged.is_empty() => {
                self.archive.extract(&Wanted::everyone(month.period(self.archive.config.zone)), Origin::Beginning)?
            }
            Some(_) | None => Extract::default(),
        };
        let mut unsound = HashSet::new();
        for damaged in damaged.chunk_by(|a, b| a.0 == b.0) {
            // Without --repair nothing is written among the bills, and only a changed file is worth a copy.
            let scratch = tempfile::tempdir().doing("create a folder in", &std::env::temp_dir())?;
            let folder = if self.repair { bills_dir } else { scratch.path() };
            let wanted: Vec<&Published> = damaged
                .iter()
                .filter(|(_, _, kind)| self.repair || *kind == FaultKind::Changed)
                .map(|(_, file, _)| file)
                .collect();
            durable::remove_folder(&StagingArea::folder_in(folder))?;
            let mut staged = self.archive.restage(
                damaged[0].0,
                &wanted,
                &extract,
                &StagingArea::open(folder, "repair", observer)?,
            )?;
            staged
                .retain(|copy| wanted.iter().any(|file| (&file.path, &file.checksum) == (&copy.path, &copy.checksum)));
            for (run, file, kind) in damaged {
                let copy = staged
                    .iter()
                    .any(|copy| copy.path == file.path)
                    .then(|| StagingArea::waiting_path(folder, &file.path));
                let mut cause = match (kind, &copy) {
                    (FaultKind::Missing, _) => format!("run {run} published it, but it is gone"),
                    (_, Some(copy)) => first_difference(copy, &bills_dir.join(&file.path))
                        .doing("read", &bills_dir.join(&file.path))?,
                    (_, None) => format!("it is not as run {run} published it"),
                };
                if self.repair && copy.is_none() {
                    cause += "; the records no longer give the same bytes, so restore it from a backup";
                }
                let repaired = self.repair && copy.is_some();
                unsound.extend((!repaired).then(|| file.path.clone()));
                self.fault(*kind, &file.path, cause, repaired);
            }
            if self.repair {
                durable::sync_all(
                    &staged.iter().map(|file| StagingArea::waiting_path(folder, &file.path)).collect::<Vec<_>>(),
                )?;
                StagingArea::publish(folder, &staged, observer)?;
            }
        }
        Ok(unsound)
    }
}

fn first_difference(published: &Path, found: &Path) -> std::io::Result<String> {
    let [published, found] =
        [published, found].map(|path| File::open(path).map(|file| BufReader::new(file).split(b'\n')));
    let (mut published, mut found) = (published?, found?);
    let show = |line: Option<Vec<u8>>| {
        line.map_or("nothing".to_owned(), |line| {
            format!("`{}`", printable(String::from_utf8_lossy(&line).chars().take(400)))
        })
    };
    for number in 1_u64.. {
        match (published.next().transpose()?, found.next().transpose()?) {
            (None, None) => break,
            (published, found) if published != found => {
                return Ok(format!("line {number} was published as {}, but is now {}", show(published), show(found)));
            }
            _ => {}
        }
    }
    Ok("its last line has lost its line feed".to_owned())
}
