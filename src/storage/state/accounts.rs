//! The lines of orders, and what else is kept by account besides its checkpoints.

use std::collections::BTreeMap;

use rusqlite::{Params, params};
use serde::{Deserialize, Serialize};

use super::{Correction, Store, json, json_at};
use crate::Result;
use crate::base::calendar::{Month, Period, Timestamp};
use crate::base::money::Money;
use crate::billing::ledger::PaidOrders;
use crate::billing::lines::ChargeType;
use crate::billing::prices::CatalogId;
use crate::billing::subscriptions::OrderLine;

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
    /// Those with new entries in the journal.
    pub posted_to: &'a [String],
    pub order_catalogs: &'a [(Timestamp, CatalogId)],
    pub orders: &'a [OrderEntry],
    pub round_offs: &'a [(String, Money)],
    pub corrections: &'a [Correction],
}

impl Store {
    /// Whether the journal has an entry for the account.
    pub fn has_entries(&self, account: &str) -> Result<bool> {
        Ok(self.db.prepare_cached("SELECT 1 FROM accounts WHERE account = ?")?.exists([account])?)
    }

    /// From `from` on, as they stood after `run`.
    pub fn paid_orders(&self, account: &str, from: Timestamp, run: u32) -> Result<PaidOrders> {
        let mut paid = PaidOrders::new();
        for (_, _, OrderEntry { line, .. }) in
            self.orders_where("account = ? AND time >= ? AND run <= ?", params![account, from, run])?
        {
            paid.entry((line.time, line.resource, line.charge)).or_default().push(line.period.start);
        }
        Ok(paid)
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

    /// The lines that are billed in `month`, or buy time in it, with their runs. Also whatever else their resources have.
    pub fn orders_around(&self, month: Month, period: Period) -> Result<Vec<(u32, OrderEntry)>> {
        let condition = "(account, resource) IN (SELECT account, resource FROM order_lines WHERE json ->> 'billing_month' = ?1 \
                         OR (time < ?3 AND json ->> '$.line.period.end' > ?2))";
        let rows = self.orders_where(condition, params![month.to_string(), period.start, period.end])?;
        Ok(rows.into_iter().map(|(_, run, entry)| (run, entry)).collect())
    }

    /// In any account, with their runs.
    pub fn orders_of_resource(&self, resource: &str) -> Result<Vec<(u32, OrderEntry)>> {
        Ok(self.orders_where("resource = ?", [resource])?.into_iter().map(|(_, run, entry)| (run, entry)).collect())
    }

    /// The accounts that have had an order.
    pub fn subscribers(&self) -> Result<Vec<String>> {
        self.rows("SELECT DISTINCT account FROM order_lines", [], |row| row.get(0))
    }

    pub fn round_offs(&self) -> Result<BTreeMap<String, Money>> {
        Ok(self
            .rows("SELECT account, json FROM round_offs", [], |row| Ok((row.get(0)?, json_at(row, 1)?)))?
            .into_iter()
            .collect())
    }

    pub(super) fn record_accounts(&self, run: u32, changes: &AccountChanges) -> Result<()> {
        self.execute("INSERT OR IGNORE INTO accounts SELECT value FROM json_each(?)", [json(&changes.posted_to)?])?;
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
        self.record_corrections(changes.corrections)
    }
}
