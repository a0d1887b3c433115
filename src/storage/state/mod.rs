//! Durable state: SQLite for what is small and transactional, Parquet for the bulk.

mod accounts;
mod checkpoints;
mod commit;
mod corrections;
mod filing;
mod history;
mod journal;
mod key_hashes;
mod layers;
mod layout;
mod merging;
mod operations_db;
mod parts;
mod queries;
mod record_columns;
mod rejects;
mod search;
mod shard;
mod shelves;
mod states;
mod table;
mod wanted;

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::Duration;

pub use accounts::{AccountChanges, OrderEntry};
pub use checkpoints::{AccountUpdate, CheckpointUpdates, Kept, StoredCheckpoint};
pub use commit::Commit;
pub use corrections::{CorrectedSpans, Correction};
pub use filing::Filer;
pub use layout::{Count, Dealt, ShardLayout};
pub use operations_db::{JobRecord, JobResult, OperationsDb, Trouble};
pub use parts::{Details, LEAST_ROWS_PER_PART, Part, PartKind, PartWriter, small_runs};
pub use queries::{Run, VolumeId};
pub use rejects::{RejectChanges, StoredReject};
use rusqlite::backup::Backup;
use rusqlite::{Connection, ErrorCode, OpenFlags, Params, Row, Transaction};
use serde::de::DeserializeOwned;
pub use shard::Heir;
pub use shelves::Family;
pub use states::{State, States};
pub use wanted::Wanted;

use crate::base::error::IoContext;
use crate::config::{Config, Shard};
use crate::{Error, Result};

/// The newest format that this version reads, and the one that it writes.
pub const FORMAT: i64 = MIGRATIONS.len() as i64;
/// Each leads from the format before it. A new state goes through them all.
const MIGRATIONS: [&str; 3] = [
    include_str!("schema.sql"),
    include_str!("format-2.sql"),
    concat!(include_str!("format-3.sql"), include_str!("format-3-checkpoints.sql")),
];
const DATABASE: &str = "hourbill.db";

pub struct Store {
    db: Connection,
    folder: PathBuf,
    _lock: Option<Lock>,
}

/// The system releases it when the process ends, however that happens.
pub struct Lock(File);

impl Drop for Lock {
    /// Closing is not enough while another thread's child process still shares the file.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

/// Takes the lock in `folder` that has this name.
pub fn lock(folder: &Path, name: &str) -> Result<Lock> {
    fs::create_dir_all(folder).doing("create the state folder", folder)?;
    let path = folder.join(name);
    let file = File::options().create(true).append(true).open(&path).doing("open", &path)?;
    match file.try_lock() {
        Ok(()) => Ok(Lock(file)),
        Err(TryLockError::WouldBlock) => Err(Error::Locked(folder.to_owned())),
        Err(TryLockError::Error(error)) => Err(error).doing("lock", &path),
    }
}

impl Store {
    /// Opens the state for a run, or creates it.
    pub fn lock(config: &Config) -> Result<Self> {
        if let Some((layout, shard)) = ShardLayout::of(config).zip(config.shard) {
            layout.claim(shard.count())?;
        }
        let lock = lock(&config.state_dir, "lock")?;
        let path = config.state_dir.join(DATABASE);
        let store = Self { db: Connection::open(path)?, folder: config.state_dir.clone(), _lock: Some(lock) };
        store.checked(config, |store| {
            if store.format()? == 0 {
                store.check_is_not_behind(0)?;
                // Nothing is lost if creating it is cut short, and the first commit syncs it.
                store.db.execute_batch("PRAGMA synchronous = OFF; PRAGMA journal_mode = WAL")?;
                store.migrate()?;
            }
            store.db.execute_batch("PRAGMA synchronous = FULL; PRAGMA cache_size = -65536")?;
            store.migrate()
        })
    }

    /// As [`Self::lock`], but creates nothing: a missing state reads as an empty one.
    pub fn lock_existing(config: &Config) -> Result<Self> {
        if config.state_dir.join(DATABASE).exists() { Self::lock(config) } else { Self::read(config) }
    }

    /// One consistent view of the state, even while a run is going on.
    pub fn read(config: &Config) -> Result<Self> {
        let path = config.state_dir.join(DATABASE);
        let empty = || Self { folder: config.state_dir.clone(), ..Self::empty()? }.checked(config, |_| Ok(()));
        if !path.exists() {
            return empty();
        }
        // Opened for writing where it may be, since SQLite tidies its log after a crash.
        let db = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        let store = Self { db, folder: config.state_dir.clone(), _lock: None };
        match store.format().map_err(|error| store.explain(error))? {
            0 => empty(),
            FORMAT => store.checked(config, |store| Ok(store.db.execute_batch("PRAGMA query_only = ON; BEGIN")?)),
            _ => store.copy_to_memory().map_err(|error| store.explain(error))?.checked(config, Self::migrate),
        }
    }

    /// A reader leaves an older format as it is on the disk.
    fn copy_to_memory(&self) -> Result<Self> {
        let mut db = Connection::open_in_memory()?;
        Backup::new(&self.db, &mut db)?.run_to_completion(i32::MAX, Duration::from_millis(10), None)?;
        Ok(Self { db, folder: self.folder.clone(), _lock: None })
    }

    /// A state that exists only in memory, for previews.
    pub fn empty() -> Result<Self> {
        let store = Self { db: Connection::open_in_memory()?, folder: PathBuf::new(), _lock: None };
        store.migrate().map(|()| store)
    }

    fn migrate(&self) -> Result<()> {
        let steps = MIGRATIONS.get(self.format()? as usize..).unwrap_or_default().concat();
        if !steps.is_empty() {
            self.db.execute_batch(&format!("BEGIN; {steps} PRAGMA user_version = {FORMAT}; COMMIT"))?;
        }
        Ok(())
    }

    fn format(&self) -> Result<i64> {
        self.db.busy_timeout(Duration::from_secs(30))?;
        match self.db.pragma_query_value(None, "user_version", |row| row.get(0))? {
            format if format <= FORMAT => Ok(format),
            format => Err(Error::Refused(format!(
                "the state in {} has format {format}, and this version reads up to format {FORMAT}; use a newer hourbill",
                self.folder.display()
            ))),
        }
    }

    fn checked(self, config: &Config, prepare: impl FnOnce(&Self) -> Result<()>) -> Result<Self> {
        let check = || {
            prepare(&self)?;
            if !config.opens_retired {
                self.check_is_not_retired(None)?;
            }
            self.check_shard(config.shard.unwrap_or(Shard::WHOLE))?;
            for (name, wanted) in fixed_settings(config) {
                let stored =
                    self.rows("SELECT value FROM settings WHERE name = ?", [name], |row| row.get::<_, String>(0))?;
                if let Some(stored) = stored.first().filter(|stored| **stored != wanted) {
                    return Err(Error::Config(format!(
                        "{}: `{name}` is {wanted}, but the state in {} was settled with {stored}; set it back, or use new state and bills folders",
                        config.path.display(),
                        self.folder.display()
                    )));
                }
            }
            // A reader's view may be older than the folder without anything being wrong.
            let may_lag =
                self._lock.is_none() && self.folder.join(DATABASE).metadata().is_ok_and(|file| file.len() > 0);
            if may_lag { Ok(()) } else { self.check_is_not_behind(self.last_run()?.id) }
        };
        check().map_err(|error| self.explain(error))?;
        Ok(self)
    }

    /// A database that was emptied or swapped for an older one would bill everything again.
    fn check_is_not_behind(&self, last_run: u32) -> Result<()> {
        match self.manifest_path(last_run + 1).exists() {
            true => Err(Error::damaged(
                &self.folder.join(DATABASE),
                format!("it lacks run {}, whose manifest is beside it", last_run + 1),
            )),
            false => Ok(()),
        }
    }

    /// While the result lives, a query need not lock the database anew, which takes longer than a small query does.
    pub fn begin_reading(&self) -> Result<Option<Transaction<'_>>> {
        if self.db.is_autocommit() { Ok(Some(self.db.unchecked_transaction()?)) } else { Ok(None) }
    }

    /// Gives a database error its file and its remedy.
    pub fn explain(&self, error: Error) -> Error {
        let Error::Database(cause) = &error else { return error };
        let path = self.folder.join(DATABASE);
        match cause.sqlite_error_code() {
            Some(ErrorCode::NotADatabase | ErrorCode::DatabaseCorrupt) | None => Error::damaged(&path, cause),
            Some(_) => Error::Io { action: "use", path, source: std::io::Error::other(cause.to_string()) },
        }
    }

    fn rows<T>(&self, sql: &str, params: impl Params, read: impl FnMut(&Row) -> rusqlite::Result<T>) -> Result<Vec<T>> {
        Ok(self.db.prepare_cached(sql)?.query_map(params, read)?.collect::<rusqlite::Result<_>>()?)
    }

    fn execute(&self, sql: &str, params: impl Params) -> Result<usize> {
        Ok(self.db.prepare_cached(sql)?.execute(params)?)
    }

    /// Runs are filed by the thousand, to keep folders small.
    fn run_name(run: u32) -> String {
        format!("{:03}/run{run:06}", run / 1000)
    }

    pub fn manifest_path(&self, run: u32) -> PathBuf {
        self.folder.join("manifests").join(Self::run_name(run) + ".json")
    }
}

fn fixed_settings(config: &Config) -> [(&'static str, String); 3] {
    // China has kept one offset since 1991, so its two spellings are one zone.
    let zone = config.zone.to_string().replace("Asia/Shanghai", "+08:00");
    [
        ("timezone", zone),
        ("currency", config.currency.code.clone()),
        ("currency_places", config.currency.places.to_string()),
    ]
}

fn json_at<T: DeserializeOwned>(row: &Row, column: usize) -> rusqlite::Result<T> {
    serde_json::from_str(row.get_ref(column)?.as_str()?).map_err(unreadable)
}

fn unreadable(error: serde_json::Error) -> rusqlite::Error {
    rusqlite::Error::FromSqlConversionFailure(0, rusqlite::types::Type::Text, error.into())
}

fn key_at(row: &Row, column: usize) -> rusqlite::Result<String> {
    Ok(String::from_utf8_lossy(row.get_ref(column)?.as_bytes()?).into_owned())
}

fn json(value: &impl serde::Serialize) -> Result<String> {
    Ok(serde_json::to_string(value).map_err(|error| rusqlite::Error::ToSqlConversionFailure(error.into()))?)
}
