//! Rejected rows: reported once, kept until they are put right.

use std::sync::Arc;

use foldhash::HashMap;
use rusqlite::{Params, params};
use xxhash_rust::xxh3::Xxh3;

use super::{Store, json, json_at, key_at};
use crate::Result;
use crate::billing::usage::FileId;
use crate::ingest::{Reject, RejectKind};

pub struct StoredReject {
    pub id: i64,
    pub reject: Reject,
}

/// What a run does to the rejects, in this order.
#[derive(Default)]
pub struct RejectChanges {
    /// Files that were read whole again, and whether they are a corrected version of what was read before.
    pub reread: Vec<(Arc<str>, bool)>,
    pub resolved: Vec<i64>,
    /// Tried again, and still bad.
    pub new_causes: Vec<(i64, String)>,
    pub found_again: Vec<i64>,
    /// With their fingerprints.
    pub new: Vec<(u128, Reject)>,
}

impl RejectChanges {
    /// Sorts one file's rejects, or the findings of a run, into new ones and known ones.
    pub fn add(&mut self, store: &Store, rejects: Vec<Reject>, is_rest_of_file: bool) -> Result<()> {
        let mut repeats: HashMap<u128, u32> = HashMap::default();
        for reject in rejects {
            let mut hasher = Xxh3::new();
            // A row is known by its text, so that it stays the same row when lines above it change.
            let place = match reject.kind {
                RejectKind::Row if !is_rest_of_file => String::new(),
                RejectKind::Row | RejectKind::Fragment => reject.line.to_string(),
                RejectKind::File => reject.cause.clone(),
                RejectKind::Conflict | RejectKind::Waiting => format!("{} {}", reject.file_id.0, reject.line),
            };
            hasher.update(format!("{}\0{}\0{place}\0", reject.kind as u8, reject.file).as_bytes());
            hasher.update(&reject.text);
            let repeat = repeats.entry(hasher.digest128()).and_modify(|count| *count += 1).or_default();
            hasher.update(&repeat.to_le_bytes());
            let fingerprint = hasher.digest128();
            match store
                .rows("SELECT id FROM rejects WHERE fingerprint = ?", [fingerprint.to_be_bytes()], |row| row.get(0))?
                .pop()
            {
                // One that a replacement put right stays so, though the old records still tie.
                Some(_) if reject.kind == RejectKind::Conflict => {}
                Some(id) => self.found_again.push(id),
                None => self.new.push((fingerprint, reject)),
            }
        }
        Ok(())
    }
}

impl Store {
    fn rejects_where(&self, cause: &str, condition: &str, params: impl Params) -> Result<Vec<StoredReject>> {
        let sql = format!(
            "SELECT id, kind, file, name, line, column_name, {cause}, text, key, time FROM rejects WHERE {condition}"
        );
        self.rows(&sql, params, |row| {
            let subject = row
                .get::<_, Option<i64>>(9)?
                .map(|time| key_at(row, 8).map(|key| Box::new((key, time))))
                .transpose()?;
            let reject = Reject {
                kind: json_at(row, 1)?,
                file_id: FileId(row.get(2)?),
                file: row.get(3)?,
                line: row.get::<_, i64>(4)? as u64,
                column: row.get(5)?,
                cause: row.get(6)?,
                text: row.get(7)?,
                subject,
            };
            Ok(StoredReject { id: row.get(0)?, reject })
        })
    }

    /// As they were published.
    pub fn rejects_of_run(&self, run: u32) -> Result<Vec<StoredReject>> {
        self.rejects_where("cause", "run = ? ORDER BY id", [run])
    }

    pub fn rejects_to_retry(&self) -> Result<Vec<StoredReject>> {
        self.rejects_where("cause", "is_retried ORDER BY name, id", [])
    }

    pub fn outstanding_of_kind(&self, kind: RejectKind) -> Result<Vec<StoredReject>> {
        self.rejects_where("cause", "is_outstanding AND kind = ?", [json(&kind)?])
    }

    pub fn outstanding_rows_of(&self, name: &str) -> Result<Vec<StoredReject>> {
        self.rejects_where("cause", "is_outstanding AND kind = ? AND name = ?", [&json(&RejectKind::Row)?, name])
    }

    /// How many there are, and the latest few.
    pub fn outstanding_rejects(&self, shown: u32) -> Result<(u64, Vec<Reject>)> {
        let count: i64 =
            self.db.query_row("SELECT count(*) FROM rejects WHERE is_outstanding", [], |row| row.get(0))?;
        let condition = "id IN (SELECT id FROM rejects WHERE is_outstanding) ORDER BY id DESC LIMIT ?";
        let latest = self.rejects_where("coalesce(later_cause, cause)", condition, [shown])?;
        Ok((count as u64, latest.into_iter().rev().map(|stored| stored.reject).collect()))
    }

    /// Stops counting, and retrying, the outstanding rejects of one file or of all. Returns how many.
    pub fn dismiss_rejects(&self, file: Option<&str>) -> Result<usize> {
        self.execute(
            "UPDATE rejects SET is_outstanding = 0, is_retried = 0 WHERE is_outstanding AND name = coalesce(?, name)",
            [file],
        )
    }

    pub(super) fn apply_rejects(&self, run: u32, changes: &RejectChanges) -> Result<()> {
        let (row, fragment, file) = (json(&RejectKind::Row)?, json(&RejectKind::Fragment)?, json(&RejectKind::File)?);
        for (name, is_corrected) in &changes.reread {
            // A row that only lacks its product or price may just have rolled off, so it goes on waiting for them.
            let sql =
                "UPDATE rejects SET is_outstanding = 0, is_retried = 0 WHERE is_outstanding AND kind = ? AND name = ?
                       AND NOT (is_retried AND (cause LIKE 'unknown product%' OR cause LIKE '%` has no %'))";
            for kind in [&file, &row, &fragment].into_iter().take(if *is_corrected { 3 } else { 1 }) {
                self.execute(sql, params![kind, name])?;
            }
        }
        for id in &changes.resolved {
            self.execute("UPDATE rejects SET is_outstanding = 0, is_retried = 0 WHERE id = ?", [id])?;
        }
        for (id, cause) in &changes.new_causes {
            self.execute("UPDATE rejects SET later_cause = ? WHERE id = ?", params![cause, id])?;
        }
        for id in &changes.found_again {
            self.execute(
                "UPDATE rejects SET is_outstanding = 1, is_retried = (kind = ?) WHERE id = ?",
                params![row, id],
            )?;
        }
        for (fingerprint, reject) in &changes.new {
            let Reject { kind, file_id, file, line, column, cause, text, subject } = reject;
            let (key, time) = subject.as_deref().map(|(key, time)| (key.as_bytes(), time)).unzip();
            self.execute(
                "INSERT OR IGNORE INTO rejects VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, NULL, ?, ?, ?, 1, ?)",
                params![
                    fingerprint.to_be_bytes(),
                    run,
                    json(kind)?,
                    file_id.0,
                    file,
                    *line as i64,
                    column,
                    cause,
                    text,
                    key,
                    time,
                    *kind == RejectKind::Row
                ],
            )?;
        }
        Ok(())
    }
}
