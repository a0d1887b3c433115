//! Notices from the outbox to their receivers, at least once.

use std::collections::BTreeSet;

use tracing::{info, warn};

use super::{email, or_log, system_time, webhook};
use crate::base::calendar::{DAY_SECONDS, Timestamp};
use crate::base::notice::{Notice, NoticeKind};
use crate::config::Config;
use crate::config::operations::{Channel, Email, Receiver};
use crate::storage::durable;
use crate::storage::state::{self, OperationsDb, Store, Trouble};
use crate::{Error, Result};

const LONGEST_PAUSE_SECONDS: i64 = 900;

/// Why a receiver did not take a notice. It holds no secret.
pub struct Undelivered {
    pub cause: String,
    pub retry_after_seconds: i64,
}

impl From<String> for Undelivered {
    fn from(cause: String) -> Self {
        Self { cause, retry_after_seconds: 0 }
    }
}

pub fn secret(variable: &str) -> Result<String, String> {
    let value = std::env::var(variable).ok().filter(|value| !value.is_empty());
    value.ok_or_else(|| format!("the environment variable {variable} is not set"))
}

/// A historical notice is recorded, and neither sent nor logged.
fn queue(config: &Config, operations_db: &OperationsDb, notice: &Notice, run: Option<u32>) -> Result<()> {
    if notice.is_historical() {
        operations_db.add_notice(notice, run, &BTreeSet::new())?;
        return Ok(());
    }
    let is_new = operations_db.add_notice(notice, run, &queues_for(config, notice))?;
    if is_new {
        warn!(notice = notice.id, "{}", notice.message.replace('\n', " "));
    }
    Ok(())
}

/// Each receiver that wants the notice has a queue, and so has each of its account's contacts.
fn queues_for(config: &Config, notice: &Notice) -> BTreeSet<String> {
    let account = notice.account_id.as_ref().and_then(|account| config.accounts.listed.get(account));
    let mut queues = BTreeSet::new();
    for receiver in &config.operations.receivers {
        let is_wanted = receiver.kinds.is_empty() || receiver.kinds.contains(&notice.kind);
        if !is_wanted {
            continue;
        }
        match receiver.channel {
            Channel::Webhook(_) | Channel::Email(_) => {
                queues.insert(receiver.name.clone());
            }
            Channel::Contacts(_) => {
                let contacts = account.iter().flat_map(|account| &account.contacts);
                queues.extend(contacts.map(|contact| format!("{}:{}", receiver.name, contact.email)));
            }
        }
    }
    queues
}

/// Publishes and queues a notice that no run raised, unless its occasion has had one.
pub fn raise(config: &Config, notice: &Notice) -> Result<()> {
    let operations_db = OperationsDb::open(&config.state_dir)?;
    if operations_db.has_notice(&notice.id)? {
        return Ok(());
    }
    // It is sent all the same, since a broken bills folder may be the very thing that it reports.
    let path = config.bills_dir.join(format!("notices/{}/{}.jsonl", &notice.time[..7], notice.id));
    or_log(durable::replace(&path, notice.line().as_bytes()));
    queue(config, &operations_db, notice, None)
}

/// Logs a fault in the config or a job. It raises one notice a day for each fault.
pub fn report_broken(config: &Config, fault: &str, now: Timestamp) {
    tracing::error!("{}", fault.replace('\n', " "));
    let message =
        format!("A file is broken. A running server keeps its last good version, if it has had one.\n{fault}");
    let occasion = format!("{} {fault}", config.zone.date(now));
    let notice = Notice::new(NoticeKind::ConfigBroken, &occasion, config.zone.format(now), message, Default::default());
    or_log(raise(config, &notice));
}

/// Queues what runs have put in their outbox.
pub fn collect(config: &Config) -> Result<()> {
    let operations_db = OperationsDb::open(&config.state_dir)?;
    for (run, notice) in Store::read(config)?.notices(operations_db.last_copied_run()?..=u32::MAX)? {
        if !operations_db.has_notice(&notice.id)? {
            queue(config, &operations_db, &notice, Some(run))?;
        }
    }
    Ok(())
}

/// Each receiver has a thread, so that a slow one holds up no other.
pub fn deliver(config: &Config) {
    std::thread::scope(|scope| {
        for receiver in &config.operations.receivers {
            scope.spawn(|| or_log(deliver_to(config, receiver)));
        }
    });
}

fn send(receiver: &Receiver, notice: &Notice) -> Result<(), Undelivered> {
    match &receiver.channel {
        Channel::Webhook(webhook) => webhook::send(webhook, receiver.timeout, notice),
        Channel::Email(email) | Channel::Contacts(email) => email::send(email, receiver.timeout, notice)
            .map_err(|cause| Undelivered::from(format!("{cause}, for {}", email.to.email))),
    }
}

pub fn deliver_to(config: &Config, receiver: &Receiver) -> Result<()> {
    let operations_db = OperationsDb::open(&config.state_dir)?;
    let _lock = match state::lock(&config.state_dir, &format!("{}.lock", receiver.name)) {
        Err(Error::Locked(_)) => return Ok(()),
        lock => lock?,
    };
    let Channel::Contacts(server) = &receiver.channel else { return send_waiting(&operations_db, receiver) };
    for name in operations_db.queues(&receiver.name)? {
        let mut contacts = config.accounts.listed.values().flat_map(|account| &account.contacts);
        let address = name.split_once(':').map_or("", |(_, address)| address);
        match contacts.find(|contact| AsRef::<str>::as_ref(&contact.email) == address) {
            Some(to) => {
                let channel = Channel::Email(Email { to: to.clone(), ..server.clone() });
                send_waiting(&operations_db, &Receiver { name, channel, ..receiver.clone() })?
            }
            None => operations_db.drop_queue(&name)?,
        }
    }
    Ok(())
}

/// Sends a receiver's waiting notices in order, up to the first failure.
fn send_waiting(operations_db: &OperationsDb, receiver: &Receiver) -> Result<()> {
    let name = &receiver.name;
    while let Some((number, notice)) = operations_db.next_waiting(name)? {
        let earlier = operations_db.trouble(name)?;
        if earlier.as_ref().is_some_and(|trouble| trouble.retry_at > system_time()) {
            break;
        }
        let Err(Undelivered { cause, retry_after_seconds }) = send(receiver, &notice) else {
            info!(notice = notice.id, receiver = name, "notice delivered");
            operations_db.record_attempt(name, number, None)?;
            continue;
        };
        let failures = earlier.map_or(0, |trouble| trouble.failures);
        let pause_seconds = LONGEST_PAUSE_SECONDS.min(1 << failures.min(20)).max(retry_after_seconds.min(DAY_SECONDS));
        warn!(notice = notice.id, receiver = name, retry_in_seconds = pause_seconds, "notice not delivered: {cause}");
        // The clock is rounded down, and the pause must not be.
        let trouble = Trouble { failures: failures + 1, retry_at: system_time() + 1 + pause_seconds, cause };
        return operations_db.record_attempt(name, number, Some(&trouble));
    }
    Ok(())
}

/// Sends a notice straight to every receiver, and stores nothing. Returns each one's name and fault.
pub fn send_test_notice(config: &Config, now: Timestamp) -> Vec<(String, Option<String>)> {
    let time = config.zone.format(now);
    let message = "This is a test. Nothing is wrong.".to_owned();
    let notice = Notice::new(NoticeKind::Test, &time, time.clone(), message, serde_json::json!({}));
    let try_out = |receiver: &Receiver| (receiver.name.clone(), send(receiver, &notice).err().map(|fault| fault.cause));
    let is_operator = |receiver: &&Receiver| !matches!(receiver.channel, Channel::Contacts(_));
    config.operations.receivers.iter().filter(is_operator).map(try_out).collect()
}
