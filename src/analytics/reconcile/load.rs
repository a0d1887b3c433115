//! The files of one side.

use std::collections::BTreeSet;
use std::path::PathBuf;

use rayon::prelude::*;

use crate::base::calendar::Month;
use crate::base::text::counted;
use crate::config::Config;
use crate::ingest::UsageFile;
use crate::ingest::bill::{BillFile, BillLine, BillReader};
use crate::storage::bills::FileKind;
use crate::storage::state::States;
use crate::{Error, Result};

#[derive(Default)]
pub struct Side {
    pub files: Vec<BillFile>,
}

impl Side {
    pub fn of_files(reader: &BillReader, paths: &[PathBuf], config: &Config) -> Result<Self> {
        let files = UsageFile::named(paths, config)?;
        let here = std::env::current_dir().unwrap_or_default();
        if files.is_empty() {
            let paths = Vec::from_iter(paths.iter().map(|path| path.display().to_string()));
            return Err(Error::Request(format!("there is no bill in {}", paths.join(", "))));
        }
        let read = |file: &UsageFile| {
            let name = std::path::Path::new(&*file.name);
            reader.read(&file.path, &name.strip_prefix(&here).unwrap_or(name).to_string_lossy(), false)
        };
        Ok(Self { files: files.par_iter().map(read).collect::<Result<Vec<_>>>()?.into_iter().flatten().collect() })
    }

    /// The flow files of a billing month that are wanted.
    pub fn of_states(
        reader: &BillReader,
        states: &States,
        month: Month,
        is_wanted: impl Fn(FileKind) -> bool + Sync,
    ) -> Result<Self> {
        let of_states = states.each(|state| {
            let files = state.store.published_in(month)?;
            let config = &state.config;
            let wanted = files.par_iter().filter(|(_, file)| file.kind.is_flow() && is_wanted(file.kind));
            let name = |path: &str| config.bills_dir.join(path).to_string_lossy().into_owned();
            wanted
                .map(|(_, file)| reader.read(&file.locate(config)?, &name(&file.path), true))
                .collect::<Result<Vec<_>>>()
        })?;
        Ok(Self { files: of_states.into_iter().flatten().flatten().collect() })
    }

    /// The lines come in chunks, each with the number of its file.
    pub fn lines(&self) -> impl ParallelIterator<Item = (u32, &[BillLine])> {
        let chunks = self
            .files
            .iter()
            .zip(0..)
            .flat_map(|(file, number)| file.chunks.iter().map(move |chunk| (number, &chunk.lines[..])));
        Vec::from_iter(chunks).into_par_iter()
    }

    pub fn warnings(&self) -> Vec<String> {
        let is_timed =
            |file: &BillFile| file.chunks.iter().find_map(|chunk| Some(!chunk.lines.first()?.period().is_empty()));
        let unlike = self.files.windows(2).find(|pair| {
            pair[0].has_ids != pair[1].has_ids
                || is_timed(&pair[0]).zip(is_timed(&pair[1])).is_some_and(|(a, b)| a != b)
        });
        let mut warnings = Vec::new();
        if let Some([first, second]) = unlike {
            warnings.push(format!(
                "{} and {} differ in detail; if one sums up the other, its amounts count twice",
                first.name, second.name
            ));
        }
        for file in &self.files {
            let name = &file.name;
            warnings.extend(file.warnings.iter().map(|warning| format!("{name}: {warning}")));
            if file.traits.total_rows > 0 {
                warnings.push(format!("{name}: {} of totals left out", counted(file.traits.total_rows, "row")));
            }
            if file.traits.skipped_rows > 0 {
                warnings.push(format!("{name}: {} skipped by the config", counted(file.traits.skipped_rows, "row")));
            }
        }
        warnings
    }
}

/// A sign such as `¥` agrees with each currency that uses it.
pub fn one_currency(sides: [&Side; 2], ours: Option<&str>) -> Result<Option<String>> {
    let files = sides.into_iter().flat_map(|side| &side.files);
    let named = files.flat_map(|file| file.traits.currencies.iter().map(|code| (code.as_str(), &*file.name)));
    let mut all = Vec::from_iter(ours.map(|code| (code, "our bill")));
    all.extend(named);
    let mut seen = BTreeSet::new();
    all.retain(|&(code, _)| seen.insert(code));
    let stands_for = |sign: &str, code: &str| match sign {
        "¥" => ["CNY", "JPY", "RMB"].contains(&code),
        "$" => code.ends_with('D') || code == "MXN",
        _ => sign == "RMB" && code == "CNY",
    };
    for (index, (one, first)) in all.iter().enumerate() {
        if let Some((other, second)) =
            all[index + 1..].iter().find(|(other, _)| !stands_for(one, other) && !stands_for(other, one))
        {
            return Err(Error::Refused(format!(
                "{first} has amounts in {one}, and {second} in {other}; bills in different currencies cannot be compared"
            )));
        }
    }
    Ok(all.iter().max_by_key(|(code, _)| code.chars().count()).map(|(code, _)| (*code).to_owned()))
}
