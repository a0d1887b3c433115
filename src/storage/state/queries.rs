//! Reading the database.

use std::sync::Arc;

use rusqlite::{Params, params};

use super::{Store, json_at, key_at};
use crate::Result;
use crate::base::calendar::{Month, Period, Timestamp, paint};
use crate::base::money::Quantity;
use crate::base::notice::Notice;
use crate::billing::ledger::Watermarks;
use crate::billing::prices::{CatalogId, Prices};
use crate::billing::usage::{Amendments, FileId, Origin, Products, Replacement};
use crate::config::Config;
use crate::ingest::Reading;
use crate::storage::bills::{Published, Tally};

/// Where things stood at the end of a run. The default is a state with no runs.
#[derive(Clone, Debug, Default)]
pub struct Run {
    pub id: u32,
    pub clock: Timestamp,
    pub settled_through: Option<Timestamp>,
    pub next_file: FileId,
    /// The config's fingerprint.
    pub config: String,
    /// Up to here every payable has fallen due. `None` if it kept no journal.
    pub books_clock: Option<Timestamp>,
}

impl Run {
    pub fn watermarks(&self) -> Watermarks {
        let (through, books_clock) = (self.settled_through.unwrap_or(0), self.books_clock.unwrap_or(self.clock));
        Watermarks { through, clock: self.clock, books_clock, next_file: self.next_file }
    }

    /// Whether its state has bills from before there was a journal.
    pub fn lacks_journal(&self) -> bool {
        self.id > 0 && self.books_clock.is_none()
    }
}

/// The volume record that counts for a `record_id`.
#[derive(Clone, Debug)]
pub struct VolumeId {
    pub key: String,
    pub time: Timestamp,
    pub quantity: Quantity,
    pub file: FileId,
    pub line: u64,
}

impl Store {
    pub fn last_run(&self) -> Result<Run> {
        self.run(u32::MAX)
    }

    /// The latest run up to `id`.
    pub fn run(&self, id: u32) -> Result<Run> {
        let sql = "SELECT id, clock, settled_through, next_file, config, books_clock FROM runs WHERE id <= ? ORDER BY id DESC LIMIT 1";
        let runs = self.rows(sql, [id], |row| {
            Ok(Run {
                id: row.get(0)?,
                clock: row.get(1)?,
                settled_through: row.get(2)?,
                next_file: FileId(row.get(3)?),
                config: row.get(4)?,
                books_clock: row.get(5)?,
            })
        })?;
        Ok(runs.into_iter().next().unwrap_or_default())
    }

    /// The latest first.
    pub fn summaries<T: serde::de::DeserializeOwned>(&self, count: u32) -> Result<Vec<T>> {
        self.rows("SELECT summary FROM runs ORDER BY id DESC LIMIT ?", [count], |row| json_at(row, 0))
    }

    /// The stored catalogs, then today's if `config`'s differs from the last. Also the catalog of the last run.
    pub fn prices(&self, config: &Config) -> Result<(Prices, Option<CatalogId>)> {
        let mut catalogs = self.rows("SELECT json FROM catalogs ORDER BY id", [], |row| json_at(row, 0))?;
        let last_used = catalogs.len().checked_sub(1);
        if catalogs.last() != Some(&config.catalog) {
            catalogs.push(config.catalog.clone());
        }
        let rates = self.rows("SELECT json FROM listings ORDER BY id", [], |row| json_at(row, 0))?;
        Ok((Prices::new(config.currency.clone(), catalogs, rates), last_used))
    }

    /// The settled hours and their catalogs, as they stood after `run`.
    pub fn pricing(&self, run: &Run) -> Result<Vec<(Period, CatalogId)>> {
        let sql = "SELECT start, end, catalog FROM pricing WHERE run <= ? ORDER BY id";
        let rows =
            self.rows(sql, [run.id], |row| Ok((Period::new(row.get(0)?, row.get(1)?), row.get::<_, u32>(2)?)))?;
        let mut pricing = Vec::new();
        for (period, catalog) in rows {
            paint(&mut pricing, period.within(Period::new(0, run.settled_through.unwrap_or(0))), catalog as CatalogId);
        }
        Ok(pricing)
    }

    pub fn amendments(&self, products: &Products) -> Result<Amendments> {
        let replacements =
            self.rows("SELECT first_file, next_file, start, end FROM replacements ORDER BY id", [], |row| {
                Ok(Replacement {
                    files: FileId(row.get(0)?)..FileId(row.get(1)?),
                    window: Period::new(row.get(2)?, row.get(3)?),
                })
            })?;
        let mut amendments = Amendments { replacements, ..Amendments::default() };
        let sql = "SELECT key, replacement FROM replaced JOIN replacements ON id = replacement ORDER BY replacement";
        for (key, index) in self.rows(sql, [], |row| Ok((key_at(row, 0)?, row.get::<_, u32>(1)?)))? {
            amendments.replaced.entry(key).or_default().push(index as usize);
        }
        amendments.voided.extend(self.rows("SELECT file, line, product, by_file FROM voided", [], |row| {
            let product = products.id(row.get_ref(2)?.as_str()?);
            let origin = Origin { file: FileId(row.get(0)?), line: row.get::<_, i64>(1)? as u64, product };
            Ok((origin, FileId(row.get(3)?)))
        })?);
        Ok(amendments)
    }

    /// The latest reading of the file with this name, and the signature that the file had.
    pub fn latest_reading(&self, name: &str) -> Result<Option<(FileId, Option<String>, Reading)>> {
        let sql = "SELECT id, signature, reading FROM seen JOIN files ON id = file WHERE seen.name = ?";
        Ok(self.rows(sql, [name], |row| Ok((FileId(row.get(0)?), row.get(1)?, json_at(row, 2)?)))?.pop())
    }

    pub fn file(&self, id: FileId) -> Result<(String, Reading)> {
        let mut query = self.db.prepare_cached("SELECT name, reading FROM files WHERE id = ?")?;
        Ok(query.query_row([id.0], |row| Ok((row.get(0)?, json_at(row, 1)?)))?)
    }

    /// The readings of any file that had these contents, with the file's name.
    pub fn readings_with(&self, checksum: &str) -> Result<Vec<(Arc<str>, Reading)>> {
        let sql = "SELECT name, reading FROM files WHERE reading ->> 'checksum' = ? AND reading ->> 'rows' > 0";
        self.rows(sql, [checksum], |row| Ok((row.get(0)?, json_at(row, 1)?)))
    }

    /// The readings of a growing file since the one that took it whole.
    pub fn readings_since(&self, first: FileId, name: &str) -> Result<Vec<FileId>> {
        let sql = "SELECT id FROM files WHERE id >= ?1 AND name = ?2 AND (id = ?1 OR reading ->> 'continues' = ?1)";
        self.rows(sql, params![first.0, name], |row| row.get(0).map(FileId))
    }

    pub fn volume_id(&self, hash: u128) -> Result<Option<VolumeId>> {
        let sql = "SELECT key, time, quantity, file, line FROM volume_ids WHERE hash = ?";
        let mut found = self.rows(sql, [hash.to_be_bytes()], |row| {
            let quantity = Quantity::from_units(json_at(row, 2)?).ok_or(rusqlite::Error::InvalidQuery)?;
            Ok(VolumeId {
                key: key_at(row, 0)?,
                time: row.get(1)?,
                quantity,
                file: FileId(row.get(3)?),
                line: row.get::<_, i64>(4)? as u64,
            })
        })?;
        Ok(found.pop())
    }

    /// With the run that wrote each one.
    pub(super) fn published_where(&self, condition: &str, params: impl Params) -> Result<Vec<(u32, Published)>> {
        let sql = format!("SELECT run, json FROM published WHERE {condition} ORDER BY rowid");
        self.rows(&sql, params, |row| Ok((row.get(0)?, json_at(row, 1)?)))
    }

    pub fn published(&self) -> Result<Vec<(u32, Published)>> {
        self.published_where("true", [])
    }

    pub fn published_before(&self, run: u32) -> Result<Vec<(u32, Published)>> {
        self.published_where("run < ?", [run])
    }

    /// The files of a billing month, in order of path, with their runs.
    pub fn published_in(&self, month: Month) -> Result<Vec<(u32, Published)>> {
        let mut files = self.published_where("month = ?", [month.to_string()])?;
        files.sort_by(|a, b| a.1.path.cmp(&b.1.path));
        Ok(files)
    }

    /// The corrections to a month's usage that were billed in another.
    pub fn published_elsewhere(&self, usage_month: Month) -> Result<Vec<(u32, Published)>> {
        self.published_where("month > ?1 AND json ->> 'usage_month' = ?1", [usage_month.to_string()])
    }

    /// Each billing month's flow lines.
    pub fn monthly_tallies(&self) -> Result<Vec<(Month, Tally)>> {
        let mut months = Vec::new();
        for (_, bill) in self.published_where("path GLOB 'detail/*'", [])? {
            let sql = "SELECT coalesce(sum(json ->> 'lines'), 0) FROM published WHERE month = ? AND path GLOB 'flow/*'";
            let Some(month) = bill.kind.billing_month() else { continue };
            let lines: i64 = self.db.query_row(sql, [month.to_string()], |row| row.get(0))?;
            months.push((month, Tally { lines: lines as u64, ..bill.tally }));
        }
        months.sort_by_key(|&(month, _)| month);
        Ok(months)
    }

    pub fn published_paths(&self, month: Month) -> Result<Vec<String>> {
        self.rows("SELECT path FROM published WHERE month = ?", [month.to_string()], |row| row.get(0))
    }

    pub fn notices(&self, runs: std::ops::RangeInclusive<u32>) -> Result<Vec<(u32, Notice)>> {
        let sql = "SELECT run, json FROM notices WHERE run BETWEEN ? AND ? ORDER BY run, rowid";
        self.rows(sql, [runs.start(), runs.end()], |row| Ok((row.get(0)?, json_at(row, 1)?)))
    }

    pub fn has_notice(&self, id: &str) -> Result<bool> {
        Ok(self.db.prepare_cached("SELECT 1 FROM notices WHERE id = ?")?.exists([id])?)
    }

    /// The clock of the last run that took in new records.
    pub fn last_arrival(&self) -> Result<Option<Timestamp>> {
        let sql = "SELECT clock FROM runs WHERE summary ->> 'records' > 0 ORDER BY id DESC LIMIT 1";
        Ok(self.rows(sql, [], |row| row.get(0))?.pop())
    }

    /// Over all runs: the rows read, the rows rejected and the flow lines.
    pub fn lifetime_counts(&self) -> Result<[i64; 3]> {
        let sql = "SELECT rows_read, rejected, lines FROM lifetime_counts";
        Ok(self.db.query_row(sql, [], |row| Ok([row.get(0)?, row.get(1)?, row.get(2)?]))?)
    }

    /// What SQLite finds wrong with its own file.
    pub fn integrity_faults(&self) -> Result<Vec<String>> {
        Ok(self
            .rows("PRAGMA integrity_check(5)", [], |row| row.get(0))?
            .into_iter()
            .filter(|line| line != "ok")
            .collect())
    }
}
