//! The state, ready to be rated again for a question.

use std::collections::{BTreeMap, BTreeSet};

use crate::Result;
use crate::base::calendar::{BILLABLE, HOUR_SECONDS, Period, Timestamp};
use crate::billing::accounts::{
    Account, Bills, Checkpoint, CheckpointTimes, Placeholder, RatedAccount, Rater, add_placeholders, by_account,
};
use crate::billing::ledger::{Watermarks, suspensions};
use crate::billing::metering::BillingSnapshot;
use crate::billing::prices::{Prices, Reset};
use crate::billing::rating::AwaitedName;
use crate::billing::usage::{Amendments, Batch, FileId, account_of, group};
use crate::config::Config;
use crate::storage::state::{Family, Run, Store, Wanted};

pub struct Archive<'a> {
    pub config: &'a Config,
    pub store: &'a Store,
    pub prices: Prices,
    pub last_run: Run,
    pub amendments: Amendments,
    pub accounts_with_rules: BTreeSet<String>,
}

/// Where the rating of an account that has rules starts.
#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    /// At its last checkpoint before the wanted time. That shows the bills only as the last run left them.
    Checkpoint,
    /// At time 0, which trusts no checkpoint and can show the bills after any run.
    Beginning,
}

/// The records that some wanted lines follow from.
#[derive(Default)]
pub struct Extract {
    pub batches: Vec<Batch>,
    /// For the accounts among them that have rules.
    starts: BTreeMap<String, Start>,
    /// Those accounts are rated up to here.
    end: Timestamp,
}

pub struct Start {
    pub time: Timestamp,
    pub checkpoint: Checkpoint,
}

/// An extract, as it stood after some run.
pub struct RatedExtract<'a, 'r> {
    pub snapshot: BillingSnapshot<'a>,
    /// Those that have rules, in order.
    pub accounts: Vec<RatedAccount<'r>>,
}

impl<'r> RatedExtract<'_, 'r> {
    pub fn bills(&self) -> Bills<'_, 'r> {
        Bills { snapshot: &self.snapshot, rated: &self.accounts }
    }
}

impl<'a> Archive<'a> {
    pub fn new(config: &'a Config, store: &'a Store) -> Result<Self> {
        let (prices, _) = store.prices(config)?;
        let with_rules = store.kept_accounts()?.into_iter().filter(|(_, kept)| kept.has_rules);
        Ok(Self {
            config,
            store,
            last_run: store.last_run()?,
            amendments: store.amendments(&prices.products)?,
            prices,
            accounts_with_rules: with_rules.map(|(account, _)| account).collect(),
        })
    }

    pub fn through(&self) -> Timestamp {
        self.last_run.watermarks().through
    }

    /// The settled hours and their prices, as they stood after `run`.
    pub fn snapshot(&self, run: &Run) -> Result<BillingSnapshot<'_>> {
        let pricing = self.store.pricing(run)?;
        Ok(BillingSnapshot::new(self.config.zone, &self.prices, pricing, run.next_file, &self.amendments))
    }

    /// What lines with no rule, and all labels, follow from.
    pub fn records(&self, wanted: &Wanted) -> Result<Vec<Batch>> {
        Ok(group(self.store.history(wanted, &[], wanted.hull().end, &self.prices)?, FileId::NONE_NEW))
    }

    /// The account's last checkpoint up to `time`.
    pub fn start_of(&self, account: &str, time: Timestamp, origin: Origin) -> Result<Start> {
        if origin == Origin::Beginning || !self.store.has_checkpoints()? {
            return Ok(Start { time: 0, checkpoint: Checkpoint::default() });
        }
        let through = self.through();
        let mut start = if time >= through {
            Start { time: through, checkpoint: self.store.latest_checkpoint(account)?.read()? }
        } else {
            let time = CheckpointTimes { zone: self.config.zone, through }.at_or_before(time);
            Start { time, checkpoint: self.store.past_checkpoint(account, time)? }
        };
        self.store.restore_subscriptions(account, start.time, &mut start.checkpoint)?;
        Ok(start)
    }

    /// An account that has rules comes whole, from its `origin` to the end of the last wanted month.
    pub fn extract(&self, wanted: &Wanted, origin: Origin) -> Result<Extract> {
        let mut first_times = BTreeMap::new();
        for account in &self.accounts_with_rules {
            first_times.insert(account.as_str(), wanted.of_account(account).start);
        }
        for (key, period) in &wanted.by_key {
            if let Some(first) = first_times.get_mut(account_of(key)) {
                *first = period.start.min(*first);
            }
        }
        let mut starts = BTreeMap::new();
        for (account, time) in first_times.into_iter().filter(|&(_, time)| time < Period::FOREVER) {
            starts.insert(account.to_owned(), self.start_of(account, time, origin)?);
        }
        self.extract_from(wanted, starts)
    }

    /// As [`Self::extract`], for these accounts from these starts.
    pub fn extract_from(&self, wanted: &Wanted, starts: BTreeMap<String, Start>) -> Result<Extract> {
        // A line of a longer cycle is published at the end of its month at the latest.
        let end = Reset::Month.after(wanted.hull().end.max(BILLABLE.start), self.config.zone);
        let mut extract = self.read_until(wanted, starts, end)?;
        let lives = self.later_lives(&extract);
        if !lives.by_key.is_empty() {
            let products = &self.prices.products;
            let orders =
                self.store.overlapping(&[Family::Orders], &lives.map(|_| Period::ALWAYS), products, |_, _| true)?;
            if orders.iter().all(|batch| batch.records.is_empty()) {
                extract.batches.extend(self.store.timelines(&lives, Period::FOREVER, &self.prices)?);
                extract.batches = group(std::mem::take(&mut extract.batches), FileId::NONE_NEW);
            } else {
                // Only the ledger can tell which later records of a prepaid resource are pay-per-use.
                extract = self.read_until(wanted, extract.starts, Period::FOREVER)?;
            }
        }

        let mut awaited = Vec::new();
        for (account, start) in &extract.starts {
            let names = start.checkpoint.rating.awaited(extract.end);
            awaited.extend(names.map(|AwaitedName { resource, name }| Placeholder { account, resource, name }));
        }
        add_placeholders(&mut extract.batches, awaited, self.through(), FileId::NONE_NEW);
        Ok(extract)
    }

    fn read_until(&self, wanted: &Wanted, starts: BTreeMap<String, Start>, end: Timestamp) -> Result<Extract> {
        let mut wanted = wanted.clone();
        for (account, start) in &starts {
            wanted.add_account(account, Period::new(start.time, seen_until(end)));
        }
        Ok(Extract { batches: self.records(&wanted)?, starts, end })
    }

    /// A life is made up to its minimum only if no record follows it, however late. These are the times to look at.
    fn later_lives(&self, extract: &Extract) -> Wanted {
        let mut wanted = Wanted::default();
        if !self.prices.has_minimums() || extract.end == Period::FOREVER {
            return wanted;
        }
        let later = Period::new(extract.end, Period::FOREVER);
        for resource in extract.batches.iter().flat_map(Batch::resources) {
            let mut products = resource.records.iter().filter_map(|record| record.product);
            if products.any(|product| self.prices.has_minimum(product)) {
                wanted.add(resource.key(), later);
            }
        }
        for (account, start) in &extract.starts {
            for resource in start.checkpoint.rating.lives() {
                wanted.add(&format!("{account}\0{resource}"), later);
            }
        }
        wanted
    }

    /// Plays back what the runs up to `run` decided.
    pub fn rate<'r>(&self, extract: &'r Extract, run: &Run) -> Result<RatedExtract<'_, 'r>> {
        let stored = run.watermarks();
        let until = seen_until(extract.end);
        let watermarks = Watermarks {
            through: stored.through.min(extract.end),
            clock: stored.clock.min(until),
            books_clock: stored.books_clock.min(until),
            ..stored
        };
        self.rate_with(extract, run, |rater| rater.run.watermarks = watermarks)
    }

    /// As the last run left it, and then on to `time` with no new record and every renewal paid.
    pub fn forecast<'r>(&self, extract: &'r Extract, time: Timestamp) -> Result<RatedExtract<'_, 'r>> {
        let stored = self.last_run.watermarks();
        self.rate_with(extract, &self.last_run, |rater| {
            rater.run.watermarks.clock = time.max(stored.clock);
            rater.run.watermarks.books_clock = time.max(stored.books_clock);
            rater.run.forecast_from = Some(stored.books_clock + 1);
        })
    }

    fn rate_with<'r>(
        &self,
        extract: &'r Extract,
        run: &Run,
        set_up: impl FnOnce(&mut Rater),
    ) -> Result<RatedExtract<'_, 'r>> {
        let mut snapshot = self.snapshot(run)?;
        let mut histories = self.store.histories(run.id)?;
        snapshot.suspensions = suspensions(&histories);
        let first_time = extract.starts.values().map(|start| start.time).min().unwrap_or(Period::FOREVER);
        let catalogs = self.store.order_catalogs(run.id, first_time)?;
        let mut accounts = self.accounts_of(extract, run)?;
        for account in &mut accounts {
            account.history = histories.remove(&account.id).unwrap_or_default();
        }
        let mut rater = Rater::new(&snapshot, &catalogs, run.watermarks());
        set_up(&mut rater);
        let accounts = rater.rate(accounts)?;
        Ok(RatedExtract { snapshot, accounts })
    }

    /// The extract's accounts that have rules, still without their histories.
    pub fn accounts_of<'r>(&self, extract: &'r Extract, run: &Run) -> Result<Vec<Account<'r>>> {
        let mut at_hand =
            by_account(&extract.batches, |account| extract.starts.contains_key(account)).into_iter().peekable();
        let mut accounts = Vec::with_capacity(extract.starts.len());
        for (id, start) in &extract.starts {
            let mut account = Account {
                id: id.clone(),
                resources: at_hand.next_if(|resources| resources[0].account() == id).unwrap_or_default(),
                has_rules: true,
                start: start.checkpoint.clone(),
                from: start.time,
                ..Account::default()
            };
            if account.has_subscriptions() {
                account.paid_orders = self.store.paid_orders(id, start.time, run.id)?;
            }
            accounts.push(account);
        }
        Ok(accounts)
    }
}

/// Rating looks an hour past its end, and a change of the clocks can make that hour longer.
fn seen_until(end: Timestamp) -> Timestamp {
    (end + 2 * HOUR_SECONDS).min(Period::FOREVER)
}
