//! Which accounts a state is for.

use super::Store;
use crate::config::{Config, Shard};
use crate::{Error, Result};

impl Store {
    fn setting(&self, name: &str) -> Result<Option<String>> {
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

    /// A run must not change which accounts are billed here.
    pub fn check_may_settle(&self, config: &Config) -> Result<()> {
        if let Some(heir) = self.setting("resharded_to")? {
            let folder = self.folder.display();
            return Err(Error::Refused(format!(
                "the state in {folder} has been resharded, and {heir} now bills its accounts"
            )));
        }
        self.check_shard(config.shard.unwrap_or(Shard::WHOLE))
    }

    pub(super) fn record_shard(&self, shard: Option<Shard>) -> Result<()> {
        let sql = "INSERT OR REPLACE INTO settings VALUES ('shard', ?)";
        shard
            .filter(|&shard| shard != Shard::WHOLE)
            .map_or(Ok(()), |shard| self.execute(sql, [shard.to_string()]).map(drop))
    }
}
