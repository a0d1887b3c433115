//! Where each account stands at the end of the settled hours, and where it stood at earlier times.

use std::collections::BTreeMap;
use std::sync::Arc;

use rayon::prelude::*;
use rusqlite::{Row, params};

use super::{Store, json, json_at, unreadable};
use crate::Result;
use crate::base::calendar::Timestamp;
use crate::billing::accounts::{Checkpoint, CheckpointTimes, RatedAccount};
use crate::billing::ledger::{History, LedgerState};
use crate::billing::rating::{EndedLife, RatingState};
use crate::billing::subscriptions::EndedSubscription;

/// What is known of an account without reading its checkpoint.
#[derive(Clone, Copy, PartialEq)]
pub struct Kept {
    pub has_rules: bool,
    pub wakes_at: Timestamp,
    pub acts_at: Timestamp,
}

/// A checkpoint as the state holds it.
#[derive(Clone, Default, PartialEq)]
pub struct StoredCheckpoint {
    /// JSON, or nothing if the account needs no ledger.
    ledger: String,
    pub rating: Arc<[u8]>,
}

impl StoredCheckpoint {
    /// The account's rating state must have been packed.
    pub fn latest(account: &RatedAccount) -> Result<Self> {
        let ledger = if account.has_ledger { json(&account.checkpoint.ledger)? } else { String::new() };
        Ok(Self { ledger, rating: account.packed_rating.clone() })
    }

    /// An earlier checkpoint has a ledger only if that says anything.
    pub fn of_past(Checkpoint { rating, ledger }: &Checkpoint) -> Result<Self> {
        let ledger = if ledger.is_blank() && ledger.later_dues.is_empty() { String::new() } else { json(ledger)? };
        Ok(Self { ledger, rating: rating.to_bytes()?.into() })
    }

    pub fn has_ledger(&self) -> bool {
        !self.ledger.is_empty()
    }

    pub fn ledger(&self) -> Result<LedgerState> {
        if self.has_ledger() {
            Ok(serde_json::from_str(&self.ledger).map_err(unreadable)?)
        } else {
            Ok(LedgerState::default())
        }
    }

    /// Only for a state that [has checkpoints](Store::has_checkpoints).
    pub fn read(&self) -> Result<Checkpoint> {
        Ok(Checkpoint { rating: RatingState::from_bytes(&self.rating)?, ledger: self.ledger()? })
    }

    fn of_row(row: &Row) -> rusqlite::Result<Self> {
        Ok(Self { ledger: row.get(0)?, rating: row.get(1)? })
    }
}

/// What one run changes of one account.
pub struct AccountUpdate<'a> {
    pub account: &'a str,
    /// `None` if it stays as it is, and so for the history.
    pub latest: Option<(Kept, StoredCheckpoint)>,
    pub history: Option<&'a History>,
    pub past: Vec<(Timestamp, StoredCheckpoint)>,
    /// The resources whose ended lives have been taken up again.
    pub revived: Vec<&'a str>,
    pub ended_lives: Vec<&'a EndedLife>,
    /// Whether `ended_subscriptions` are all that it has, and not just more.
    pub is_restarted: bool,
    pub ended_subscriptions: &'a [EndedSubscription],
}

pub struct CheckpointUpdates<'a> {
    pub run: u32,
    pub before: CheckpointTimes,
    pub after: CheckpointTimes,
    pub accounts: Vec<AccountUpdate<'a>>,
}

impl Store {
    /// Whether its rating states and past checkpoints are this version's. If not, rating starts from nothing.
    pub fn has_checkpoints(&self) -> Result<bool> {
        Ok(self.setting("checkpoints")? == Some(RatingState::VERSION.to_string()))
    }

    pub fn has_kept_accounts(&self) -> Result<bool> {
        Ok(self.db.prepare_cached("SELECT 1 FROM checkpoints")?.exists([])?)
    }

    /// The accounts that have a checkpoint.
    pub fn kept_accounts(&self) -> Result<BTreeMap<String, Kept>> {
        let rows = self.rows("SELECT account, is_whole, wakes_at, acts_at FROM checkpoints", [], |row| {
            Ok((row.get(0)?, Kept { has_rules: row.get(1)?, wakes_at: row.get(2)?, acts_at: row.get(3)? }))
        })?;
        Ok(rows.into_iter().collect())
    }

    /// At the end of the settled hours. It is empty if the account has none.
    pub fn latest_checkpoint(&self, account: &str) -> Result<StoredCheckpoint> {
        let sql = "SELECT json, rating FROM checkpoints WHERE account = ?";
        Ok(self.rows(sql, [account], StoredCheckpoint::of_row)?.pop().unwrap_or_default())
    }

    /// Those of these accounts that have one, in order.
    pub fn latest_checkpoints(&self, accounts: &[&String]) -> Result<Vec<(String, StoredCheckpoint)>> {
        let sql = "SELECT json, rating, account FROM checkpoints WHERE account IN (SELECT value FROM json_each(?)) ORDER BY account";
        self.rows(sql, [json(&accounts)?], |row| Ok((row.get(2)?, StoredCheckpoint::of_row(row)?)))
    }

    /// `time` is one of the [`CheckpointTimes`], or 0.
    pub fn past_checkpoint(&self, account: &str, time: Timestamp) -> Result<Checkpoint> {
        let sql = "SELECT json, rating FROM past_checkpoints WHERE time = ? AND account = ?";
        self.rows(sql, params![time, account], StoredCheckpoint::of_row)?.pop().unwrap_or_default().read()
    }

    /// Gives a checkpoint back the subscriptions that had ended by its time, since old records are about to be read.
    pub fn restore_subscriptions(&self, account: &str, time: Timestamp, checkpoint: &mut Checkpoint) -> Result<()> {
        let sql = "SELECT json FROM ended_subscriptions WHERE account = ? AND end < ? ORDER BY rowid";
        checkpoint.ledger.contracts.restore(self.rows(sql, params![account, time], |row| json_at(row, 0))?);
        Ok(())
    }

    /// When the lives of these resources ended, for those that the account's checkpoint has forgotten.
    pub fn ended_lives<'a>(
        &self,
        account: &str,
        resources: impl Iterator<Item = &'a str>,
    ) -> Result<BTreeMap<String, Timestamp>> {
        let mut ends = BTreeMap::new();
        if self.db.prepare_cached("SELECT 1 FROM ended_lives WHERE account = ?")?.exists([account])? {
            for resource in resources {
                let sql = "SELECT resource, end FROM ended_lives WHERE account = ? AND resource = ?";
                ends.extend(self.rows(sql, [account, resource], |row| Ok((row.get(0)?, row.get(1)?)))?);
            }
        }
        Ok(ends)
    }

    /// As they stood after `run`. An account that has none has the default.
    pub fn histories(&self, run: u32) -> Result<BTreeMap<String, History>> {
        let sql = "SELECT account, json, max(run) FROM histories WHERE run <= ? GROUP BY account";
        let texts: Vec<(String, String)> = self.rows(sql, [run], |row| Ok((row.get(0)?, row.get(1)?)))?;
        let parse = |(account, text): (String, String)| Ok((account, serde_json::from_str(&text).map_err(unreadable)?));
        texts.into_par_iter().map(parse).collect()
    }

    pub(super) fn record_checkpoints(&self, updates: &CheckpointUpdates) -> Result<()> {
        if self.has_checkpoints()? {
            self.pass_checkpoint_times(updates.before, updates.after)?;
        } else {
            self.db.execute_batch("DELETE FROM past_checkpoints; DELETE FROM ended_lives")?;
            self.execute(
                "INSERT OR REPLACE INTO settings VALUES ('checkpoints', ?)",
                [RatingState::VERSION.to_string()],
            )?;
        }
        for update in &updates.accounts {
            self.record_checkpoints_of(update, updates)?;
            self.record_ended(update)?;
        }
        Ok(())
    }

    /// Drops the days that are no longer recent. An account that the run does not rate stands still through new times.
    fn pass_checkpoint_times(&self, before: CheckpointTimes, after: CheckpointTimes) -> Result<()> {
        for time in before.recent_days().into_iter().filter(|&time| !after.has(time)) {
            self.execute("DELETE FROM past_checkpoints WHERE time = ?", [time])?;
        }
        if before.through > 0 {
            for time in after.after(before.through) {
                let sql = "INSERT INTO past_checkpoints \
                           SELECT ?, account, json, rating FROM checkpoints WHERE json != '' OR rating != x''";
                self.execute(sql, [time])?;
            }
        }
        Ok(())
    }

    fn record_checkpoints_of(&self, update: &AccountUpdate, updates: &CheckpointUpdates) -> Result<()> {
        let account = update.account;
        if let Some((kept, stored)) = &update.latest {
            let values = params![account, stored.ledger, kept.has_rules, kept.wakes_at, kept.acts_at, stored.rating];
            self.execute("INSERT OR REPLACE INTO checkpoints VALUES (?, ?, ?, ?, ?, ?)", values)?;
        }
        if let Some(history) = update.history {
            self.execute("INSERT INTO histories VALUES (?, ?, ?)", params![account, updates.run, json(history)?])?;
        }
        for (time, stored) in update.past.iter().filter(|&&(time, _)| updates.after.has(time)) {
            if *stored == StoredCheckpoint::default() {
                self.execute("DELETE FROM past_checkpoints WHERE time = ? AND account = ?", params![time, account])?;
            } else {
                let values = params![time, account, stored.ledger, stored.rating];
                self.execute("INSERT OR REPLACE INTO past_checkpoints VALUES (?, ?, ?, ?)", values)?;
            }
        }
        Ok(())
    }

    fn record_ended(&self, update: &AccountUpdate) -> Result<()> {
        let account = update.account;
        for resource in &update.revived {
            self.execute("DELETE FROM ended_lives WHERE account = ? AND resource = ?", [account, resource])?;
        }
        for life in &update.ended_lives {
            self.execute(
                "INSERT OR REPLACE INTO ended_lives VALUES (?, ?, ?)",
                params![account, life.resource, life.end],
            )?;
        }
        if update.is_restarted {
            self.execute("DELETE FROM ended_subscriptions WHERE account = ?", [account])?;
        }
        for ended in update.ended_subscriptions {
            let values = params![account, ended.subscription.life().end, json(ended)?];
            self.execute("INSERT INTO ended_subscriptions VALUES (?, ?, ?)", values)?;
        }
        Ok(())
    }
}
