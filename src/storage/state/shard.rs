//! Which accounts a state is for, and handing them on to others.

use std::fs;
use std::path::PathBuf;

use rusqlite::{Connection, params};
use xxhash_rust::xxh3::xxh3_128;

use super::{DATABASE, OperationsDb, Store, json};
use crate::base::error::IoContext;
use crate::billing::usage::account_of;
use crate::config::Shard;
use crate::storage::bills::Published;
use crate::storage::durable;
use crate::{Error, Result};

/// Each table that is kept by account, with the SQL for a row's account or key.
const BY_ACCOUNT: [(&str, &str); 12] = [
    ("checkpoints", "account"),
    ("past_checkpoints", "account"),
    ("ended_lives", "account"),
    ("ended_subscriptions", "account"),
    ("corrections", "key"),
    ("histories", "account"),
    ("accounts", "account"),
    ("order_lines", "account"),
    ("round_offs", "account"),
    ("volume_ids", "key"),
    ("replaced", "key"),
    ("notices", "json ->> 'account_id'"),
];
const WAITING_DATABASE: &str = "hourbill.db.tmp";

/// A new state that takes over some of another's accounts.
pub struct Heir {
    pub shard: Shard,
    /// Of its parent's heirs. It gets what concerns no account.
    pub is_first: bool,
    pub folder: PathBuf,
}

impl Heir {
    pub fn holds(&self, account: Option<&str>) -> bool {
        account.map_or(self.is_first, |own| self.shard.holds(own))
    }

    pub fn take_over(&self) -> Result<()> {
        let path = self.folder.join(DATABASE);
        fs::rename(self.folder.join(WAITING_DATABASE), &path).doing("write", &path)?;
        durable::sync_all(std::slice::from_ref(&self.folder))
    }
}

impl Store {
    pub(super) fn setting(&self, name: &str) -> Result<Option<String>> {
        Ok(self.rows("SELECT value FROM settings WHERE name = ?", [name], |row| row.get(0))?.pop())
    }

    /// `None` until its first run.
    pub fn shard(&self) -> Result<Option<Shard>> {
        let stored = self.setting("shard")?.and_then(|text| text.parse().ok());
        Ok(stored.or((self.last_run()?.id > 0).then_some(Shard::WHOLE)))
    }

    pub(super) fn check_shard(&self, wanted: Shard) -> Result<()> {
        let remedy = match self.shard()? {
            Some(Shard::WHOLE) if wanted != Shard::WHOLE => "all accounts; leave out --shard".to_owned(),
            Some(stored) if stored != wanted => format!("shard {stored}; give --shard {stored}"),
            _ => return Ok(()),
        };
        Err(Error::Request(format!(
            "the state in {} is that of {remedy}. Each shard needs its own folders, and `hourbill reshard` changes their number",
            self.folder.display()
        )))
    }

    /// A resharding that was cut short may be done again, into the same folders.
    pub fn check_is_not_retired(&self, unless_to: Option<&str>) -> Result<()> {
        let Some(heir) = self.setting("resharded_to")?.filter(|heir| Some(heir.as_str()) != unless_to) else {
            return Ok(());
        };
        Err(Error::Refused(format!(
            "the state in {} has been resharded, and {heir} now has its accounts; use the config that names that",
            self.folder.display()
        )))
    }

    pub fn retire(&self, heirs: &str) -> Result<()> {
        self.execute("INSERT OR REPLACE INTO settings VALUES ('resharded_to', ?)", [heirs]).map(drop)
    }

    /// Writes the heir's state, whose bills are `files`. It is no state until it takes over.
    /// `rejects` are the outstanding ones that have no key, each with its account if that can be read.
    pub fn bequeath(&self, heir: &Heir, files: &[Published], rejects: &[(i64, Option<String>)]) -> Result<()> {
        let path = heir.folder.join(WAITING_DATABASE);
        fs::create_dir_all(&heir.folder).doing("create", &heir.folder)?;
        self.execute("VACUUM INTO ?", [path.to_string_lossy()])?;
        let copy = Self { db: Connection::open(&path)?, folder: heir.folder.clone(), _lock: None };
        copy.db.execute_batch(
            "BEGIN; DELETE FROM settings WHERE name = 'resharded_to'; CREATE TEMP TABLE others (id PRIMARY KEY)",
        )?;
        copy.execute("DELETE FROM merged_parts", [])?;
        copy.record_shard(Some(heir.shard))?;
        for (table, id) in BY_ACCOUNT {
            copy.list_others(table, id, heir)?;
            copy.execute(
                &format!("DELETE FROM {table} WHERE {id} IN others OR ({id} IS NULL AND NOT ?)"),
                [heir.is_first],
            )?;
        }
        // They stay, since the published files of rejects are written again from them.
        copy.list_others("rejects", "key", heir)?;
        copy.execute("UPDATE rejects SET is_outstanding = 0, is_retried = 0 WHERE key IN others", [])?;
        for (id, _) in rejects.iter().filter(|(_, account)| !heir.holds(account.as_deref())) {
            copy.execute("UPDATE rejects SET is_outstanding = 0, is_retried = 0 WHERE id = ?", [id])?;
        }

        copy.execute("UPDATE published SET json = '{}'", [])?;
        for file in files {
            copy.execute("UPDATE published SET json = ? WHERE path = ?", [&json(file)?, &file.path])?;
        }
        copy.execute("DELETE FROM published WHERE json = '{}'", [])?;
        let mut written = vec![path];
        for part in self.all_parts()? {
            let (table, target) = (part.table(&self.folder)?, heir.folder.join(&part.path));
            let share = table.rows_where(if table.has("key") { "key" } else { "account_id" }, |key| {
                heir.shard.holds(account_of(key))
            });
            let Some(bytes) = share.map_err(|error| Error::damaged(&self.folder.join(&part.path), error))? else {
                copy.forget_part(&part.path)?;
                continue;
            };
            target
                .parent()
                .map(fs::create_dir_all)
                .transpose()
                .and_then(|_| fs::write(&target, &bytes))
                .doing("write", &target)?;
            copy.execute(
                "UPDATE parts SET checksum = ? WHERE path = ?",
                params![format!("{:032x}", xxh3_128(&bytes)), part.path],
            )?;
            written.push(target);
        }
        copy.db.execute_batch("COMMIT; VACUUM; PRAGMA journal_mode = WAL")?;
        drop(copy);
        written.push(OperationsDb::read(&self.folder)?.copy_to(&heir.folder, heir.is_first)?);
        durable::sync_all(&written)
    }

    /// Fills the temporary table `others` with the accounts or keys of a table that are not the heir's.
    fn list_others(&self, table: &str, id: &str, heir: &Heir) -> Result<()> {
        self.execute("DELETE FROM others", [])?;
        let ids = self.rows(&format!("SELECT DISTINCT {id} FROM {table} WHERE {id} IS NOT NULL"), [], |row| {
            Ok((super::key_at(row, 0)?, row.get::<_, rusqlite::types::Value>(0)?))
        })?;
        let mut others = ids.into_iter().filter(|(key, _)| !heir.shard.holds(account_of(key)));
        others.try_for_each(|(_, stored)| self.execute("INSERT INTO others VALUES (?)", [stored]).map(drop))
    }

    pub(super) fn record_shard(&self, shard: Option<Shard>) -> Result<()> {
        let sql = "INSERT OR REPLACE INTO settings VALUES ('shard', ?)";
        shard
            .filter(|&shard| shard != Shard::WHOLE)
            .map_or(Ok(()), |shard| self.execute(sql, [shard.to_string()]).map(drop))
    }
}
