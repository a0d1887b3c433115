//! Trouble that shows in what does not happen.

use serde_json::json;

use super::dispatch;
use crate::Result;
use crate::base::calendar::{HOUR_SECONDS, Timestamp};
use crate::base::notice::{Notice, NoticeKind};
use crate::base::text::counted;
use crate::config::Config;
use crate::storage::state::Store;

fn spoken(seconds: i64) -> String {
    if seconds < HOUR_SECONDS {
        counted(seconds as u64, "second")
    } else {
        counted((seconds / HOUR_SECONDS) as u64, "hour")
    }
}

/// How long the first unsettled hour has been due.
pub fn lag_seconds(config: &Config, settled_through: Timestamp, now: Timestamp) -> i64 {
    (now - config.zone.hour_of(settled_through).end - config.settle_delay_seconds).max(0)
}

pub fn behind(config: &Config, store: &Store, now: Timestamp) -> Result<Option<Notice>> {
    let Some(through) = store.last_run()?.settled_through else { return Ok(None) };
    let limit = config.operations.behind_seconds;
    let lag = lag_seconds(config, through, now);
    if limit <= 0 || lag < limit {
        return Ok(None);
    }
    let through = config.zone.format(through);
    let message = format!("Settlement is behind: the hour from {through} has been due for {}.", spoken(lag));
    let details = json!({"settled_through": through, "lag_seconds": lag});
    let notice = Notice::new(NoticeKind::SettlementBehind, &through, config.zone.format(now), message, details);
    Ok(Some(notice))
}

fn usage_stopped(config: &Config, store: &Store, now: Timestamp) -> Result<Option<Notice>> {
    let Some(arrival) = store.last_arrival()? else { return Ok(None) };
    let limit = config.operations.usage_stopped_seconds;
    // Only a run that has looked can tell that nothing came.
    if limit <= 0 || store.last_run()?.clock - arrival < limit {
        return Ok(None);
    }
    let since = config.zone.format(arrival);
    let message = format!(
        "No new usage has arrived for {}, since {since}. Resources that were running are still being billed.",
        spoken((now - arrival).max(0))
    );
    let details = json!({"last_arrival": since});
    let notice = Notice::new(NoticeKind::UsageStopped, &since, config.zone.format(now), message, details);
    Ok(Some(notice))
}

/// Each stall gives one notice, however often this looks.
pub fn raise_notices(config: &Config, now: Timestamp) -> Result<()> {
    let store = Store::read(config)?;
    let notices = [behind(config, &store, now)?, usage_stopped(config, &store, now)?];
    notices.iter().flatten().try_for_each(|notice| dispatch::raise(config, notice))
}
