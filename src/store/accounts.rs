//! What is kept for accounts that are rated as a whole.

use std::collections::{BTreeMap, BTreeSet};

use rusqlite::{Params, params};
use serde::{Deserialize, Serialize};

use super::{Class, Store, json, json_at};
use crate::Result;
use crate::accounts::Checkpoint;
use crate::calendar::{Month, Period, Timestamp};
use crate::money::Money;
use crate::prepaid::OrderLine;
use crate::rating::{CatalogId, ChargeType};
use crate::record::{Batch, Products, account_of};

/// An order's line as one run published it. Stored as JSON.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OrderEntry {
    pub billing_month: Month,
    /// `Usage` stands for the order's own charge type.
    pub charge: ChargeType,
    /// The id of the line that it reverses.
    pub reverses: Option<i64>,
    pub line: OrderLine,
}

pub struct AccountChanges<'a> {
    pub checkpoints: Vec<(&'a str, &'a Checkpoint)>,
    pub order_catalogs: &'a [(Timestamp, CatalogId)],
    pub orders: &'a [OrderEntry],
    pub round_offs: &'a [(String, Money)],
}

impl Store {
    /// The accounts that have a checkpoint, and whether each has lines to come.
    pub fn checkpointed(&self) -> Result<BTreeMap<String, bool>> {
        let rows =
            self.rows("SELECT account, has_lines_to_come FROM checkpoints", [], |row| Ok((row.get(0)?, row.get(1)?)))?;
        Ok(rows.into_iter().collect())
    }

    pub fn checkpoint(&self, account: &str) -> Result<Checkpoint> {
        Ok(self
            .rows("SELECT json FROM checkpoints WHERE account = ?", [account], |row| json_at(row, 0))?
            .pop()
            .unwrap_or_default())
    }

    /// Every stored record of these accounts.
    pub fn records_of(&self, accounts: &BTreeSet<String>, products: &Products) -> Result<Vec<Batch>> {
        let mut parts =
            [self.parts(Class::Events, Period::ALWAYS)?, self.parts(Class::Closed, Period::ALWAYS)?].concat();
        parts.retain(|part| {
            let [first, last] = part.keys.each_ref().map(|key| account_of(key).to_owned());
            accounts.range(first..).next().is_some_and(|account| *account <= last)
        });
        self.records(&parts, products, |key, _| accounts.contains(account_of(key)))
    }

    /// As they stood after `run`, for the times from `from` on.
    pub fn order_catalogs(&self, run: u32, from: Timestamp) -> Result<BTreeMap<Timestamp, CatalogId>> {
        let sql = "SELECT time, catalog FROM order_catalogs WHERE time >= ? AND run <= ? ORDER BY time, rowid";
        let rows = self.rows(sql, params![from, run], |row| Ok((row.get(0)?, row.get::<_, u32>(1)? as CatalogId)))?;
        Ok(rows.into_iter().collect())
    }

    /// With each one's id and run.
    fn orders_where(&self, condition: &str, params: impl Params) -> Result<Vec<(i64, u32, OrderEntry)>> {
        let sql = format!("SELECT id, run, json FROM order_lines WHERE {condition} ORDER BY id");
        self.rows(&sql, params, |row| Ok((row.get(0)?, row.get(1)?, json_at(row, 2)?)))
    }

    /// An account's lines that have not been reversed, with their ids.
    pub fn holding_orders(&self, account: &str, period: Period) -> Result<Vec<(i64, OrderLine)>> {
        let rows = self.orders_where(
            "account = ? AND time >= ? AND time < ? AND holds",
            params![account, period.start, period.end],
        )?;
        Ok(rows.into_iter().map(|(id, _, entry)| (id, entry.line)).collect())
    }

    pub fn orders_of_run(&self, run: u32) -> Result<Vec<OrderEntry>> {
        Ok(self.orders_where("run = ?", [run])?.into_iter().map(|(_, _, entry)| entry).collect())
    }

    /// In any account, with their runs.
    pub fn orders_of_resource(&self, resource: &str) -> Result<Vec<(u32, OrderEntry)>> {
        Ok(self.orders_where("resource = ?", [resource])?.into_iter().map(|(_, run, entry)| (run, entry)).collect())
    }

    pub fn round_offs(&self) -> Result<BTreeMap<String, Money>> {
        Ok(self
            .rows("SELECT account, json FROM round_offs", [], |row| Ok((row.get(0)?, json_at(row, 1)?)))?
            .into_iter()
            .collect())
    }

    pub(super) fn record_accounts(&self, run: u32, changes: &AccountChanges) -> Result<()> {
        for (account, checkpoint) in &changes.checkpoints {
            let values = params![account, checkpoint.awaited().next().is_some(), json(checkpoint)?];
            self.execute("INSERT OR REPLACE INTO checkpoints VALUES (?, ?, ?)", values)?;
        }
        for &(time, catalog) in changes.order_catalogs {
            self.execute("INSERT INTO order_catalogs VALUES (?, ?, ?)", params![run, time, catalog as u32])?;
        }
        for entry @ OrderEntry { reverses, line, .. } in changes.orders {
            self.execute("UPDATE order_lines SET holds = 0 WHERE id = ?", [reverses])?;
            let values = params![run, line.account, line.resource, line.time, reverses.is_none(), json(entry)?];
            self.execute("INSERT INTO order_lines VALUES (NULL, ?, ?, ?, ?, ?, ?)", values)?;
        }
        for (account, amount) in changes.round_offs {
            self.execute("INSERT OR REPLACE INTO round_offs VALUES (?, ?)", [account, &json(amount)?])?;
        }
        Ok(())
    }
}
