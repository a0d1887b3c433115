//! The commit protocol: sync the files, commit one transaction, then give the files their names.
//!
//! Before the transaction nothing counts, and the next run discards what it finds. After it the
//! next run completes what is left.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::sync::Arc;

use rusqlite::{Transaction, params};

use super::{
    AccountChanges, CheckpointUpdates, Filer, Part, PartKind, RejectChanges, Run, Store, VolumeId, fixed_settings,
    json, json_at,
};
use crate::Result;
use crate::base::calendar::Period;
use crate::base::error::IoContext;
use crate::base::notice::Notice;
use crate::base::progress::Observer;
use crate::billing::prices::Prices;
use crate::billing::usage::{Amendments, FileId, Origin};
use crate::config::Config;
use crate::ingest::Intake;
use crate::storage::bills::{Published, StagingArea};
use crate::storage::disk::Disk;
use crate::storage::durable;

/// Everything that one run changes.
pub struct Commit<'a> {
    pub run: Run,
    pub first_file: FileId,
    pub prices: &'a Prices,
    /// Hours that today's catalog prices from now on.
    pub priced: &'a [Period],
    pub intakes: &'a [Intake],
    /// The files' latest readings and signatures.
    pub seen: &'a [(Arc<str>, FileId, Option<String>)],
    pub amendments: &'a Amendments,
    pub volume_ids: &'a [(u128, VolumeId)],
    pub rejects: &'a RejectChanges,
    pub superseded: &'a [PartKind],
    pub parts: &'a [Part],
    pub files: &'a [Published],
    pub notices: &'a [Notice],
    pub accounts: &'a AccountChanges<'a>,
}

impl Store {
    /// Opens a run's transaction with the bulk of it, which can be written while the bills are.
    pub fn begin(&self, checkpoints: &CheckpointUpdates) -> Result<Transaction<'_>> {
        let transaction = self.db.unchecked_transaction()?;
        self.record_checkpoints(checkpoints)?;
        // Otherwise they would stay in memory, for the commit to write.
        self.db.cache_flush()?;
        Ok(transaction)
    }

    /// `describe` gives the summary and the manifest, once the transaction can be read.
    pub fn commit(
        &self,
        transaction: Transaction,
        config: &Config,
        commit: &Commit,
        observer: &dyn Observer,
        describe: impl FnOnce() -> Result<[String; 2]>,
    ) -> Result<()> {
        let merged = self.merge(config, commit, observer)?;
        let staged = commit.files.iter().map(|file| StagingArea::waiting_path(&config.bills_dir, &file.path));
        let files = staged.chain(commit.parts.iter().chain(&merged).map(|part| self.folder.join(&part.path)));
        let mut paths = BTreeSet::new();
        for file in files {
            // The folders hold the new files' names, and may be new themselves.
            let root = if file.starts_with(self.folder.join("parts")) { &self.folder } else { &config.bills_dir };
            paths.extend(
                file.ancestors().take_while(|path| path.starts_with(root)).chain(root.parent()).map(Path::to_owned),
            );
        }
        observer.step("sync the files").doing("sync", &config.bills_dir)?;
        durable::sync_all(&Vec::from_iter(paths))?;

        let superseded = self.record_changes(config, commit)?;
        let (Run { id, clock, settled_through, next_file, config, books_clock }, [summary, manifest]) =
            (&commit.run, describe()?);
        let sql = "INSERT INTO runs VALUES (?, ?, ?, ?, ?, 0, ?, ?, ?, ?)";
        self.execute(
            sql,
            params![
                id,
                clock,
                settled_through,
                next_file.0,
                config,
                json(&superseded)?,
                summary,
                manifest,
                books_clock
            ],
        )?;
        self.add_to_lifetime_counts(&summary)?;
        observer.step("commit").doing("commit to", &self.folder)?;
        Ok(transaction.commit()?)
    }

    /// Merges parts of earlier runs. Returns the new ones, which are written but not synced.
    fn merge(&self, config: &Config, commit: &Commit, observer: &dyn Observer) -> Result<Vec<Part>> {
        let disk = Disk::default();
        let filer = Filer {
            writer: &self.part_writer(commit.run.id, &disk, observer),
            products: &commit.prices.products,
            amendments: commit.amendments,
            zone: config.zone,
            through: commit.run.settled_through.unwrap_or(0),
        };
        let merged = self.merge_parts(commit.run.id, filer)?;
        disk.wait()?;
        Ok(merged)
    }

    fn add_to_lifetime_counts(&self, summary: &str) -> Result<()> {
        let sql = "UPDATE lifetime_counts SET rows_read = rows_read + (?1 ->> 'rows'), \
                   rejected = rejected + (?1 ->> 'rejected'), lines = lines + (?1 ->> 'lines')";
        self.execute(sql, [summary]).map(drop)
    }

    /// Returns the paths of the parts that are no longer needed.
    fn record_changes(&self, config: &Config, commit: &Commit) -> Result<Vec<String>> {
        let (run, prices) = (commit.run.id, commit.prices);
        if commit.intakes.iter().any(|intake| intake.reading.counts.records > 0) {
            for (name, value) in fixed_settings(config) {
                self.execute("INSERT OR IGNORE INTO settings VALUES (?, ?)", [name, &value])?;
            }
        }
        self.record_shard(config.shard)?;
        let count = |table: &str| {
            self.db.query_row(&format!("SELECT coalesce(max(id) + 1, 0) FROM {table}"), [], |row| row.get::<_, u32>(0))
        };
        for (id, catalog) in (0..).zip(&prices.catalogs).skip(count("catalogs")? as usize) {
            self.execute("INSERT INTO catalogs VALUES (?, ?)", params![id, json(catalog)?])?;
        }
        for (id, rate) in (0..).zip(&prices.rates).skip(count("listings")? as usize) {
            self.execute("INSERT INTO listings VALUES (?, ?)", params![id, json(rate)?])?;
        }
        let (catalog, through) = (prices.current() as u32, self.last_run()?.settled_through);
        for &Period { start, end } in commit.priced {
            let grow =
                "UPDATE pricing SET end = ? WHERE id = (SELECT max(id) FROM pricing) AND end = ? AND catalog = ?";
            if through.is_none_or(|through| start < through) || self.execute(grow, params![end, start, catalog])? == 0 {
                self.execute("INSERT INTO pricing VALUES (NULL, ?, ?, ?, ?)", params![run, start, end, catalog])?;
            }
        }

        for intake in commit.intakes {
            self.execute(
                "INSERT INTO files VALUES (?, ?, ?, ?)",
                params![intake.id.0, run, intake.name, json(&intake.reading)?],
            )?;
        }
        for (name, file, signature) in commit.seen {
            self.execute("INSERT OR REPLACE INTO seen VALUES (?, ?, ?)", params![name, file.0, signature])?;
        }
        self.record_amendments(commit, count("replacements")? as usize)?;
        self.apply_rejects(run, commit.rejects)?;
        self.record_accounts(run, commit.accounts)?;
        for notice in commit.notices {
            self.execute("INSERT INTO notices VALUES (?, ?, ?)", params![run, notice.id, json(notice)?])?;
        }

        let mut superseded = self.take_expired_parts(run)?;
        for class in commit.superseded {
            superseded.extend(self.rows(
                "DELETE FROM parts WHERE class = ? RETURNING path",
                [class.name()],
                |row| row.get::<_, String>(0),
            )?);
        }
        self.record_parts(commit.parts)?;
        for file in commit.files {
            let month = file.kind.billing_month().map(String::from);
            let verb = if file.kind.is_flow() { "INSERT" } else { "INSERT OR REPLACE" };
            self.execute(
                &format!("{verb} INTO published VALUES (?, ?, ?, ?)"),
                params![file.path, run, month, json(file)?],
            )?;
        }
        Ok(superseded)
    }

    fn record_amendments(&self, commit: &Commit, stored_replacements: usize) -> Result<()> {
        let Amendments { replacements, replaced, voided } = commit.amendments;
        for (id, replacement) in replacements.iter().enumerate().skip(stored_replacements) {
            let (files, window) = (&replacement.files, replacement.window);
            self.execute(
                "INSERT INTO replacements VALUES (?, ?, ?, ?, ?)",
                params![id as u32, files.start.0, files.end.0, window.start, window.end],
            )?;
            for (key, _) in replaced.iter().filter(|(_, ids)| ids.contains(&id)) {
                self.execute("INSERT INTO replaced VALUES (?, ?)", params![id as u32, key.as_bytes()])?;
            }
        }
        for (&Origin { file, line, product }, by) in voided.iter().filter(|&(_, &by)| by >= commit.first_file) {
            self.execute(
                "INSERT INTO voided VALUES (?, ?, ?, ?)",
                params![file.0, line as i64, commit.prices.products.name(product), by.0],
            )?;
        }
        for (hash, VolumeId { key, time, quantity, file, line }) in commit.volume_ids {
            let sql = "INSERT OR REPLACE INTO volume_ids VALUES (?, ?, ?, ?, ?, ?)";
            self.execute(
                sql,
                params![hash.to_be_bytes(), key.as_bytes(), time, quantity.units().to_string(), file.0, *line as i64],
            )?;
        }
        Ok(())
    }

    /// Completes the last run if it has committed but not finished. Every step can be repeated.
    pub fn finish(&self, bills_dir: &Path, observer: &dyn Observer) -> Result<()> {
        let sql = "SELECT id, superseded, manifest FROM runs WHERE id = (SELECT max(id) FROM runs) AND NOT is_finished";
        let unfinished = self.rows(sql, [], |row| {
            Ok((row.get::<_, u32>(0)?, json_at::<Vec<String>>(row, 1)?, row.get::<_, String>(2)?))
        })?;
        for (run, superseded, manifest) in unfinished {
            let files: Vec<Published> =
                self.published_where("run = ?", [run])?.into_iter().map(|(_, file)| file).collect();
            StagingArea::publish(bills_dir, &files, observer)?;
            let path = self.manifest_path(run);
            observer.step("write the manifest").doing("write", &path)?;
            durable::replace(&path, manifest.as_bytes())?;
            for path in superseded.iter().map(|path| self.folder.join(path)) {
                observer.step("delete a part").doing("remove", &path)?;
                durable::remove_file(&path)?;
                // It fails, as it should, while the folder holds anything.
                path.parent().map(fs::remove_dir);
            }
            observer.step("finish").doing("commit to", &self.folder)?;
            self.execute("UPDATE runs SET is_finished = 1, superseded = '[]', manifest = '' WHERE id = ?", [run])?;
        }
        Ok(())
    }

    /// Removes the parts of a run that did not commit.
    pub fn discard_uncommitted(&self) -> Result<()> {
        durable::remove_folder(&self.folder.join(Self::run_folder(self.last_run()?.id + 1)))
    }
}
