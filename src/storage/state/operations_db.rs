//! The results of jobs and the delivery of notices.
//!
//! It is a database of its own, so that it can be written while a run holds the state, and can
//! still tell the operator when the state is damaged.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::Duration;

use rusqlite::{Connection, OptionalExtension, TransactionBehavior, params};
use serde::{Deserialize, Serialize};

use super::{json, json_at};
use crate::base::calendar::Timestamp;
use crate::base::error::IoContext;
use crate::base::notice::Notice;
use crate::{Error, Result};

const FILE: &str = "operations.db";
const SCHEMA: &str = concat!(include_str!("operations_db.sql"), "PRAGMA user_version = 1");
/// A receiver with several queues names them `receiver:address`.
const IS_RECEIVERS: &str = "(receiver = ?1 OR receiver GLOB ?1 || ':*')";

/// Stored as JSON.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct JobRecord {
    /// Its times up to this one have had their run, or came before it was first seen.
    pub covered_through: Timestamp,
    pub last: Option<JobResult>,
    pub last_success: Option<Timestamp>,
    pub runs: u64,
    pub failures: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct JobResult {
    pub started: Timestamp,
    pub milliseconds: u64,
    /// `None` if it was killed, or could not be started.
    pub exit_code: Option<i32>,
    /// The end of what it said.
    pub message: String,
}

/// Why a receiver is being left alone for now.
#[derive(Clone, Debug)]
pub struct Trouble {
    pub failures: u32,
    pub retry_at: Timestamp,
    pub cause: String,
}

pub struct OperationsDb(Connection);

impl OperationsDb {
    pub fn open(state_dir: &Path) -> Result<Self> {
        std::fs::create_dir_all(state_dir).doing("create the state folder", state_dir)?;
        let path = state_dir.join(FILE);
        let opened = Connection::open(&path).and_then(Self::prepare).map_err(std::io::Error::other);
        opened.doing("use", &path)?.ok_or_else(|| {
            Error::Refused(format!(
                "{} has a newer format than this version reads; use a newer hourbill",
                path.display()
            ))
        })
    }

    /// As [`Self::open`], but creates nothing.
    pub fn read(state_dir: &Path) -> Result<Self> {
        if state_dir.join(FILE).exists() {
            return Self::open(state_dir);
        }
        let db = Connection::open_in_memory()?;
        db.execute_batch(SCHEMA)?;
        Ok(Self(db))
    }

    fn prepare(mut db: Connection) -> rusqlite::Result<Option<Self>> {
        db.busy_timeout(Duration::from_secs(30))?;
        db.set_transaction_behavior(TransactionBehavior::Immediate);
        let format = |db: &Connection| db.pragma_query_value(None, "user_version", |row| row.get::<_, i64>(0));
        if format(&db)? == 0 {
            let transaction = db.transaction()?;
            // Another process may have got there first.
            if format(&transaction)? == 0 {
                transaction.execute_batch(SCHEMA)?;
            }
            transaction.commit()?;
        }
        Ok((format(&db)? == 1).then_some(Self(db)))
    }

    /// Returns the new file. It knows every notice, so none is sent again, and only one copy may keep those that wait.
    pub(super) fn copy_to(&self, folder: &Path, keeps_waiting: bool) -> Result<std::path::PathBuf> {
        self.0.execute("VACUUM INTO ?", [folder.join(FILE).to_string_lossy()])?;
        Self::open(folder)?.0.execute("DELETE FROM waiting WHERE NOT ?", [keeps_waiting])?;
        Ok(folder.join(FILE))
    }

    pub fn job(&self, name: &str) -> Result<Option<JobRecord>> {
        Ok(self.0.query_row("SELECT json FROM jobs WHERE name = ?", [name], |row| json_at(row, 0)).optional()?)
    }

    pub fn save_job(&self, name: &str, record: &JobRecord) -> Result<()> {
        Ok(self.0.execute("INSERT OR REPLACE INTO jobs VALUES (?, ?)", [name, &json(record)?]).map(drop)?)
    }

    pub fn has_notice(&self, id: &str) -> Result<bool> {
        Ok(self.0.prepare("SELECT 1 FROM notices WHERE id = ?")?.exists([id])?)
    }

    /// The last run whose outbox has been copied, wholly or in part.
    pub fn last_copied_run(&self) -> Result<u32> {
        // The outboxes are copied in order, so there is no need to look at every notice.
        let sql = "SELECT run FROM notices WHERE run IS NOT NULL ORDER BY number DESC LIMIT 1";
        Ok(self.0.query_row(sql, [], |row| row.get(0)).optional()?.unwrap_or(0))
    }

    /// Queues a notice for these receivers, unless it is known. Returns whether it was new.
    pub fn add_notice(&self, notice: &Notice, run: Option<u32>, receivers: &BTreeSet<String>) -> Result<bool> {
        let transaction = self.0.unchecked_transaction()?;
        let sql = "INSERT OR IGNORE INTO notices VALUES (NULL, ?, ?, ?)";
        let is_new = transaction.execute(sql, params![notice.id, run, json(notice)?])? > 0;
        let number = transaction.last_insert_rowid();
        for receiver in receivers.iter().filter(|_| is_new) {
            transaction.execute("INSERT INTO waiting VALUES (?, ?, 0)", params![receiver, number])?;
        }
        transaction.commit()?;
        Ok(is_new)
    }

    /// The oldest of those tried least, so that one that is always refused holds up no other.
    pub fn next_waiting(&self, receiver: &str) -> Result<Option<(i64, Notice)>> {
        let sql = "SELECT number, json FROM waiting JOIN notices ON number = notice
                   WHERE receiver = ? ORDER BY attempts, number LIMIT 1";
        Ok(self.0.query_row(sql, [receiver], |row| Ok((row.get(0)?, json_at(row, 1)?))).optional()?)
    }

    pub fn count_waiting(&self, receiver: &str) -> Result<u32> {
        Ok(self
            .0
            .query_row(&format!("SELECT count(*) FROM waiting WHERE {IS_RECEIVERS}"), [receiver], |row| row.get(0))?)
    }

    /// Those that have notices waiting.
    pub fn queues(&self, receiver: &str) -> Result<Vec<String>> {
        let mut query = self.0.prepare(&format!("SELECT DISTINCT receiver FROM waiting WHERE {IS_RECEIVERS}"))?;
        Ok(query.query_map([receiver], |row| row.get(0))?.collect::<rusqlite::Result<_>>()?)
    }

    pub fn drop_queue(&self, queue: &str) -> Result<()> {
        self.0.execute("DELETE FROM troubles WHERE receiver = ?", [queue])?;
        Ok(self.0.execute("DELETE FROM waiting WHERE receiver = ?", [queue]).map(drop)?)
    }

    pub fn trouble(&self, receiver: &str) -> Result<Option<Trouble>> {
        let sql = &format!("SELECT failures, retry_at, cause FROM troubles WHERE {IS_RECEIVERS}");
        let read =
            |row: &rusqlite::Row| Ok(Trouble { failures: row.get(0)?, retry_at: row.get(1)?, cause: row.get(2)? });
        Ok(self.0.query_row(sql, [receiver], read).optional()?)
    }

    /// No trouble means that it was delivered.
    pub fn record_attempt(&self, receiver: &str, number: i64, trouble: Option<&Trouble>) -> Result<()> {
        let (transaction, key) = (self.0.unchecked_transaction()?, params![receiver, number]);
        if let Some(Trouble { failures, retry_at, cause }) = trouble {
            transaction.execute("UPDATE waiting SET attempts = attempts + 1 WHERE receiver = ? AND notice = ?", key)?;
            let values = params![receiver, failures, retry_at, cause];
            transaction.execute("INSERT OR REPLACE INTO troubles VALUES (?, ?, ?, ?)", values)?;
        } else {
            transaction.execute("DELETE FROM waiting WHERE receiver = ? AND notice = ?", key)?;
            transaction.execute("DELETE FROM troubles WHERE receiver = ?", [receiver])?;
        }
        Ok(transaction.commit()?)
    }
}
