//! The Parquet files of the state.

use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

use foldhash::HashMap;
use polars::prelude::PolarsResult;
use rayon::prelude::*;
use rusqlite::params;
use xxhash_rust::xxh3::xxh3_128;

use super::key_hashes::KeyHashes;
use super::layers::LARGE_LAYER;
use super::record_columns::records_of;
use super::shelves::Shelf;
use super::table::{Table, TableWriter};
use super::{Store, key_at};
use crate::base::calendar::{Month, Period};
use crate::base::error::IoContext;
use crate::base::money::{Amounts, Money, Usage};
use crate::base::progress::Observer;
use crate::billing::lines::DetailRow;
use crate::billing::usage::{Batch, Products, Record};
use crate::storage::disk::Disk;
use crate::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PartKind {
    Records(Shelf),
    /// What the next run starts from. Replaced by each run.
    OpenRecords,
    /// A month's detailed bill, unrounded. Replaced as the month grows.
    Detail(Month),
    Journal,
}

impl PartKind {
    pub(super) fn name(self) -> String {
        match self {
            Self::Records(shelf) => shelf.name().to_owned(),
            Self::OpenRecords => "carry".to_owned(),
            Self::Journal => "journal".to_owned(),
            Self::Detail(month) => format!("detail-{month}"),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Part {
    /// Relative to the state folder.
    pub path: String,
    pub(super) class: String,
    pub(super) period: Period,
    pub(super) keys: [String; 2],
    pub checksum: String,
    /// About how many rows it has, if that is known.
    pub(super) size: Option<usize>,
    /// The name that it shares with the parts that were written with it, for the same place.
    pub(super) layer: String,
    /// The last run whose rows it holds.
    pub(super) run: u32,
    /// Whether its layer may yet be merged with others. This is decided when it is recorded.
    pub(super) is_loose: bool,
    /// Only a part that has just been written has them at hand.
    pub(super) key_hashes: Option<KeyHashes>,
}

/// Writes one run's parts, in a folder that means nothing until the run commits.
pub struct PartWriter<'a> {
    folder: PathBuf,
    pub(super) run: u32,
    run_folder: String,
    disk: &'a Disk,
    observer: &'a dyn Observer,
}

impl PartWriter<'_> {
    pub(super) fn write(
        &self,
        class: PartKind,
        suffix: String,
        period: Period,
        keys: [String; 2],
        table: TableWriter,
    ) -> Result<Part> {
        let relative = format!("{}/{}-{suffix}.parquet", self.run_folder, class.name());
        let path = self.folder.join(&relative);
        let bytes = table.finish().map_err(std::io::Error::other).doing("encode", &path)?;
        fs::create_dir_all(self.folder.join(&self.run_folder)).doing("create the folder of", &path)?;
        let mut file = self.disk.create(&path)?;
        self.observer.step("write a part").doing("write", &path)?;
        file.write(&bytes);
        file.finish();
        Ok(Part {
            layer: relative.clone(),
            run: self.run,
            path: relative,
            class: class.name(),
            period,
            keys,
            checksum: format!("{:032x}", xxh3_128(&bytes)),
            size: None,
            is_loose: false,
            key_hashes: None,
        })
    }

    pub fn detail(&self, month: Month, number: usize, rows: &[DetailRow]) -> Result<Option<Part>> {
        let each = || rows.iter();
        let write = || {
            let table = TableWriter::default()
                .texts("account_id", each().map(|row| row.account))
                .texts("resource_id", each().map(|row| row.resource))
                .texts("resource_name", each().map(|row| row.name))
                .integers("listing", each().map(|row| row.rate.into()))
                .decimals("whole_seconds", 0, each().map(|row| row.usage.whole_seconds))
                .decimals("fraction_seconds", 0, each().map(|row| row.usage.fraction_seconds))
                .decimals("list_price", Money::PLACES, each().map(|row| row.amounts.list_price.units()))
                .decimals("discount", Money::PLACES, each().map(|row| row.amounts.discount.units()))
                .decimals("payable", Money::PLACES, each().map(|row| row.amounts.payable.units()));
            self.write(PartKind::Detail(month), format!("{number:05}"), Period::ALWAYS, Default::default(), table)
        };
        (!rows.is_empty()).then(write).transpose()
    }
}

impl Part {
    /// Its bytes, if they are the ones that were written.
    pub fn checked_bytes(&self, state_dir: &Path) -> Result<Vec<u8>> {
        let path = state_dir.join(&self.path);
        match fs::read(&path) {
            Ok(bytes) if format!("{:032x}", xxh3_128(&bytes)) == self.checksum => Ok(bytes),
            Ok(_) => Err(Error::damaged(&path, "its checksum is not the one that was stored")),
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => Err(Error::damaged(&path, "it is missing")),
            Err(error) => Err(error).doing("read", &path),
        }
    }

    pub(super) fn table(&self, state_dir: &Path) -> Result<Table> {
        Table::read(self.checked_bytes(state_dir)?).map_err(|error| Error::damaged(&state_dir.join(&self.path), error))
    }
}

/// A month's stored detail rows.
pub struct StoredDetail(Vec<(PathBuf, Table)>);

impl StoredDetail {
    /// In order.
    pub fn rows(&self) -> Result<Vec<DetailRow<'_>>> {
        let mut rows = Vec::with_capacity(self.0.iter().map(|(_, table)| table.rows()).sum());
        for (path, table) in &self.0 {
            add_detail_rows(table, &mut rows).map_err(|error| Error::damaged(path, error))?;
        }
        Ok(rows)
    }

    /// For each account, in order.
    pub fn totals(&self) -> Result<Vec<(&str, Amounts)>> {
        let total = |rows: &[DetailRow]| {
            let mut sum = Amounts::default();
            rows.iter().for_each(|row| sum += row.amounts);
            sum
        };
        Ok(self.rows()?.chunk_by(|a, b| a.account == b.account).map(|rows| (rows[0].account, total(rows))).collect())
    }
}

fn add_detail_rows<'a>(table: &'a Table, rows: &mut Vec<DetailRow<'a>>) -> PolarsResult<()> {
    let (accounts, resources, names) =
        (table.texts("account_id")?, table.texts("resource_id")?, table.texts("resource_name")?);
    let (wholes, fractions) = (table.decimals("whole_seconds")?, table.decimals("fraction_seconds")?);
    let money = [table.decimals("list_price")?, table.decimals("discount")?, table.decimals("payable")?];
    rows.extend(table.integers("listing")?.into_iter().enumerate().map(|(row, rate)| {
        let [list_price, discount, payable] = money.each_ref().map(|column| Money::from_units(column[row]));
        DetailRow {
            account: accounts[row],
            resource: resources[row],
            name: names[row],
            rate: rate as u32,
            is_correction: false,
            usage: Usage { whole_seconds: wholes[row], fraction_seconds: fractions[row] },
            amounts: Amounts { list_price, discount, payable },
        }
    }));
    Ok(())
}

impl Store {
    pub(super) fn run_folder(run: u32) -> String {
        format!("parts/{}", Self::run_name(run))
    }

    pub fn part_writer<'a>(&self, run: u32, disk: &'a Disk, observer: &'a dyn Observer) -> PartWriter<'a> {
        PartWriter { folder: self.folder.clone(), run, run_folder: Self::run_folder(run), disk, observer }
    }

    pub(super) fn parts_where(&self, condition: &str, params: impl rusqlite::Params) -> Result<Vec<Part>> {
        let columns = "path, class, start, end, first_key, last_key, checksum, size, is_loose, layer, run";
        let mut parts = self.rows(&format!("SELECT {columns} FROM parts WHERE {condition}"), params, |row| {
            Ok(Part {
                path: row.get(0)?,
                class: row.get(1)?,
                period: Period::new(row.get(2)?, row.get(3)?),
                keys: [key_at(row, 4)?, key_at(row, 5)?],
                checksum: row.get(6)?,
                size: row.get::<_, Option<u32>>(7)?.map(|size| size as usize),
                is_loose: row.get(8)?,
                layer: row.get(9)?,
                run: row.get(10)?,
                key_hashes: None,
            })
        })?;
        parts.sort_by(|a, b| (a.path.len(), &a.path).cmp(&(b.path.len(), &b.path)));
        Ok(parts)
    }

    /// All of a layer's parts must be recorded in one call.
    pub(super) fn record_parts(&self, parts: &[Part]) -> Result<()> {
        let mut layer_sizes: HashMap<&str, usize> = HashMap::default();
        for part in parts {
            *layer_sizes.entry(&part.layer).or_default() += part.size.unwrap_or(0);
        }
        for part in parts {
            let is_loose = part.size.is_some() && layer_sizes[part.layer.as_str()] < LARGE_LAYER;
            self.record_part(part, is_loose)?;
        }
        Ok(())
    }

    fn record_part(&self, part: &Part, is_loose: bool) -> Result<()> {
        let Part { path, class, period, keys: [first, last], checksum, size, layer, run, key_hashes, .. } = part;
        let size = size.map(|size| u32::try_from(size).unwrap_or(u32::MAX));
        self.execute(
            "INSERT INTO parts VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            params![
                path,
                class,
                period.start,
                period.end,
                first.as_bytes(),
                last.as_bytes(),
                checksum,
                size,
                is_loose,
                layer,
                run
            ],
        )?;
        if let Some(hashes) = key_hashes {
            self.execute("INSERT INTO part_keys VALUES (?, ?)", params![path, hashes.bytes()])?;
        }
        Ok(())
    }

    /// Takes a part out of the database, and leaves its file.
    pub(super) fn forget_part(&self, path: &str) -> Result<()> {
        self.execute("DELETE FROM parts WHERE path = ?", [path])?;
        self.execute("DELETE FROM part_keys WHERE path = ?", [path])?;
        Ok(())
    }

    pub fn all_parts(&self) -> Result<Vec<Part>> {
        self.parts_where("true", [])
    }

    pub fn parts(&self, class: PartKind, period: Period) -> Result<Vec<Part>> {
        self.parts_where("class = ? AND end > ? AND start < ?", params![class.name(), period.start, period.end])
    }

    /// The records of these parts that `keep`, which is given each one's key, wants.
    pub fn records(
        &self,
        parts: &[Part],
        products: &Products,
        keep: impl Fn(&str, &Record) -> bool + Sync,
    ) -> Result<Vec<Batch>> {
        let folder = &self.folder;
        let read = |part: &Part| {
            records_of(&part.table(folder)?, products, &keep)
                .map_err(|error| Error::damaged(&folder.join(&part.path), error))
        };
        parts.par_iter().map(read).filter(|batch| !batch.as_ref().is_ok_and(|batch| batch.records.is_empty())).collect()
    }

    pub fn detail(&self, month: Month) -> Result<StoredDetail> {
        Details { folder: self.folder.clone(), parts: self.parts(PartKind::Detail(month), Period::ALWAYS)? }.read(month)
    }

    pub fn details(&self) -> Result<Details> {
        Ok(Details { folder: self.folder.clone(), parts: self.parts_where("class GLOB 'detail-*'", [])? })
    }
}

/// Where the months' detailed bills are stored, for a thread that has no database.
pub struct Details {
    folder: PathBuf,
    parts: Vec<Part>,
}

impl Details {
    pub fn read(&self, month: Month) -> Result<StoredDetail> {
        let class = PartKind::Detail(month).name();
        let own = Vec::from_iter(self.parts.iter().filter(|part| part.class == class));
        let read = |part: &Part| Ok((self.folder.join(&part.path), part.table(&self.folder)?));
        own.into_par_iter().map(read).collect::<Result<_>>().map(StoredDetail)
    }
}

/// Every run reads the open records and a month's detail rows, and a file takes about as long as so many rows do.
pub const LEAST_ROWS_PER_PART: usize = 4096;

/// Joins neighbouring pieces until they are worth a part. A piece with no rows has been written, and ends a run.
pub fn small_runs(row_counts: impl Iterator<Item = usize>) -> Vec<Range<usize>> {
    let mut runs: Vec<Range<usize>> = Vec::new();
    let mut rows_in_run = 0;
    for (piece, rows) in row_counts.enumerate().filter(|&(_, rows)| rows > 0) {
        match runs.last_mut() {
            Some(run) if run.end == piece && rows_in_run < LEAST_ROWS_PER_PART => {
                run.end += 1;
                rows_in_run += rows;
            }
            _ => {
                runs.push(piece..piece + 1);
                rows_in_run = rows;
            }
        }
    }
    runs
}
