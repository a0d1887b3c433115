//! Rating an account: its lines follow from its orders and stages, and those from its lines.

use std::collections::BTreeMap;
use std::sync::Arc;

use rayon::prelude::*;

use super::{Account, Checkpoint, CheckpointTimes, RatedAccount};
use crate::base::calendar::{Hours, Period, Timestamp};
use crate::billing::ledger::{Ledger, LedgerRun, Outcome, Receivable, Watermarks};
use crate::billing::lines::SpanTable;
use crate::billing::metering::{BillingSnapshot, carry_line};
use crate::billing::prices::CatalogId;
use crate::billing::rating::{CarriedRoundOff, EndedLife, Inputs, Pipeline, RatingState, Remarks, Scopes};
use crate::billing::subscriptions::{PackUses, ServiceStage};
use crate::billing::usage::Kind;
use crate::{Error, Result};

/// Each pass gets at least one more decision right, so this is only reached by a fault.
const MOST_PASSES: usize = 5000;

pub struct Rater<'a> {
    snapshot: BillingSnapshot<'a>,
    pub run: LedgerRun<'a>,
    /// Whether it gives the checkpoints that it passes.
    pub keeps_checkpoints: bool,
}

/// What is the same for all the accounts of one call.
struct Calendar {
    hours: Hours,
    checkpoint_times: Vec<Timestamp>,
}

/// An account's pay-per-use, given its orders and stages.
#[derive(Default)]
struct PayPerUse<'r> {
    windows: Vec<(Period, SpanTable)>,
    /// The hours that are not settled, if orders or quotas need them.
    unsettled: SpanTable,
    remarks: Remarks<'r>,
    past_states: Vec<RatingState>,
    state: RatingState,
    ended_lives: Vec<EndedLife>,
    pack_uses: PackUses,
    round_off: Option<CarriedRoundOff>,
}

impl<'a> Rater<'a> {
    /// One that plays back what the runs up to `watermarks` decided. Setting `run.last` makes it decide what is new.
    pub fn new(
        snapshot: &BillingSnapshot<'a>,
        order_catalogs: &'a BTreeMap<Timestamp, CatalogId>,
        watermarks: Watermarks,
    ) -> Self {
        let run = LedgerRun { order_catalogs, watermarks, last: None, quoted_from: None, forecast_from: None };
        Self { snapshot: snapshot.pricing_all_time(), run, keeps_checkpoints: false }
    }

    /// Rates each account from its checkpoint up to the watermarks.
    pub fn rate<'r>(&self, accounts: Vec<Account<'r>>) -> Result<Vec<RatedAccount<'r>>> {
        self.rate_and(accounts, |_| Ok(()))
    }

    /// As [`Self::rate`]. Each account is given to `finish` at once, while its state is still in the cache.
    pub fn rate_and<'r>(
        &self,
        accounts: Vec<Account<'r>>,
        finish: impl Fn(&mut RatedAccount<'r>) -> Result<()> + Sync,
    ) -> Result<Vec<RatedAccount<'r>>> {
        let Watermarks { through, clock, .. } = self.run.watermarks;
        let zone = self.snapshot.zone;
        let start = accounts.par_iter().map(|account| self.first_time(account)).min().unwrap_or(clock).min(clock);
        let calendar = Calendar {
            hours: Hours::new(zone, Period::new(start, clock.max(through) + 1)),
            checkpoint_times: if self.keeps_checkpoints {
                CheckpointTimes { zone, through }.after(start)
            } else {
                Vec::new()
            },
        };
        let rate = |account| {
            let mut rated = self.rate_one(account, &calendar)?;
            finish(&mut rated)?;
            Ok(rated)
        };
        // They are collected in two steps, since a parallel `Result` would copy these large values several times.
        let rated: Vec<_> = accounts.into_par_iter().map(rate).collect();
        rated.into_iter().collect()
    }

    /// Nothing happens to the account before this.
    fn first_time(&self, account: &Account) -> Timestamp {
        if account.from > 0 {
            return account.from;
        }
        let starts = account.resources.iter().map(|resource| resource.records[0].start);
        let Watermarks { through, clock, .. } = self.run.watermarks;
        starts.min().unwrap_or(if through > 0 { through.min(clock) } else { clock })
    }

    /// An hour's lines depend only on what was decided before it falls due. So rating on a guess and deciding
    /// anew gets ever more of the past right, and ends with what hourly runs would have given.
    fn rate_one<'r>(&self, mut account: Account<'r>, calendar: &Calendar) -> Result<RatedAccount<'r>> {
        let first_time = self.first_time(&account);
        let times = &calendar.checkpoint_times[calendar.checkpoint_times.partition_point(|&time| time <= first_time)..];
        let state = match &account.packed_rating {
            Some(bytes) => RatingState::from_bytes(bytes)?,
            None => std::mem::take(&mut account.start.rating),
        };
        let mut suspensions = account.history.suspensions();
        let mut snapshot = self.snapshot.with_suspensions(&account.id, suspensions.clone());
        if !account.needs_ledger() {
            let usage = self.rate_usage(&account, state, &Outcome::default(), &snapshot, times, &calendar.hours)?;
            return Ok(self.conclude(account, usage, None, times));
        }

        let mut guess = Outcome::default();
        if account.has_subscriptions() {
            guess = self.ledger(&account, &snapshot, times).guess()?;
        }
        for _ in 0..MOST_PASSES {
            let usage = self.rate_usage(&account, state.clone(), &guess, &snapshot, times, &calendar.hours)?;
            let receivables = receivables(&account, &usage, &calendar.hours, &snapshot);
            let outcome = self.ledger(&account, &snapshot, times).decide(&receivables, &usage.pack_uses)?;
            let decided = outcome.history.suspensions();
            if outcome.accepted == guess.accepted && decided == suspensions {
                return Ok(self.conclude(account, usage, Some(outcome), times));
            }
            snapshot = self.snapshot.with_suspensions(&account.id, decided.clone());
            suspensions = decided;
            guess = outcome;
        }
        let id = account.id;
        Err(Error::Refused(format!("the stages of the account {id} do not settle down, which is a fault in hourbill")))
    }

    fn ledger<'l, 'r>(
        &'l self,
        account: &'l Account<'r>,
        snapshot: &'l BillingSnapshot,
        checkpoint_times: &'l [Timestamp],
    ) -> Ledger<'l, 'r> {
        Ledger {
            run: self.run,
            snapshot,
            account: &account.id,
            resources: &account.resources,
            start: &account.start.ledger,
            from: account.from,
            history: &account.history,
            paid_orders: &account.paid_orders,
            checkpoint_times,
        }
    }

    fn rate_usage<'r>(
        &self,
        account: &Account<'r>,
        state: RatingState,
        orders: &Outcome,
        snapshot: &BillingSnapshot,
        checkpoint_times: &[Timestamp],
        hours: &Hours,
    ) -> Result<PayPerUse<'r>> {
        let Watermarks { through, clock, .. } = self.run.watermarks;
        let scopes = if account.has_rules { &Scopes::Account } else { &Scopes::Flat };
        let Outcome { contracts, holdings, .. } = orders;
        let mut pipeline =
            Pipeline::new(Inputs { snapshot, resources: &account.resources, contracts, holdings, scopes }, state);
        let mut usage = PayPerUse::default();
        let mut start = account.from;
        // Flat prices have no state, so one window will do.
        let stops = if account.has_rules { checkpoint_times } else { &[] };
        for &end in stops {
            let window = Period::new(start, end);
            usage.windows.push((window, pipeline.advance(window)?));
            let (state, mut ended_lives) = pipeline.checkpoint(end);
            usage.past_states.push(state);
            usage.ended_lives.append(&mut ended_lives);
            start = end;
        }
        let window = Period::new(start, through);
        usage.windows.push((window, pipeline.advance(window)?));
        usage.remarks = std::mem::take(&mut pipeline.remarks);

        // Orders and quotas do not wait for their hours to be settled, and need the usage so far.
        let unsettled = Period::new(through, snapshot.zone.hour_of(clock).end);
        let has_unsettled_orders = orders.accepted.last().is_some_and(|order| order.time >= through);
        let (state, mut ended_lives) = if has_unsettled_orders || self.holds_quota(orders, unsettled) {
            let checkpoint = pipeline.checkpoint(through);
            usage.unsettled = pipeline.advance(unsettled)?;
            usage.remarks.notices.append(&mut pipeline.remarks.notices);
            usage.pack_uses = pipeline.pack_uses();
            checkpoint
        } else {
            usage.pack_uses = pipeline.pack_uses();
            pipeline.last_checkpoint(through)
        };
        usage.state = state;
        usage.ended_lives.append(&mut ended_lives);
        carry_round_off(account, &mut usage, hours, snapshot)?;
        Ok(usage)
    }

    fn holds_quota(&self, orders: &Outcome, period: Period) -> bool {
        let prices = self.snapshot.prices;
        let has_quota =
            |name| prices.nearest(prices.current(), name, |product| !product.daily_quota.is_empty()).is_some();
        orders.holdings.iter().any(|holding| holding.period.overlaps(period) && has_quota(&holding.product))
    }

    fn conclude<'r>(
        &self,
        account: Account<'r>,
        usage: PayPerUse<'r>,
        outcome: Option<Outcome<'r>>,
        checkpoint_times: &[Timestamp],
    ) -> RatedAccount<'r> {
        let Watermarks { through, clock, .. } = self.run.watermarks;
        let has_ledger = outcome.is_some();
        let mut ledger = outcome.unwrap_or_else(|| Outcome {
            history: account.history,
            wakes_at: Period::FOREVER,
            acts_at: Period::FOREVER,
            ..Outcome::default()
        });
        let mut remarks = usage.remarks;
        remarks.notices.append(&mut ledger.notices);
        remarks.notices.retain(|notice| notice.time <= clock);
        remarks.refusals.splice(..0, std::mem::take(&mut ledger.refusals));

        let mut rating_states = usage.past_states.into_iter();
        let mut ledger_states = std::mem::take(&mut ledger.past_states).into_iter();
        let mut past_checkpoints = Vec::with_capacity(checkpoint_times.len());
        for &time in checkpoint_times {
            let mut checkpoint = Checkpoint {
                rating: rating_states.next().unwrap_or_default(),
                ledger: ledger_states.next().unwrap_or_default(),
            };
            checkpoint.take_ended_subscriptions(time);
            past_checkpoints.push((time, checkpoint));
        }
        let mut checkpoint = Checkpoint { rating: usage.state, ledger: std::mem::take(&mut ledger.state) };
        let ended_subscriptions = checkpoint.take_ended_subscriptions(through);

        let spans = usage.windows.iter().flat_map(|(_, table)| table.all());
        let extent = spans.fold(Period::NEVER, |hull, span| hull.hull(span.period));
        let history = std::mem::take(&mut ledger.history);
        let (_, stage) = history.stage();
        let is_restless =
            !checkpoint.ledger.later_dues.is_empty() || checkpoint.rating.is_restless() || stage == ServiceStage::Grace;
        RatedAccount {
            id: account.id,
            resources: account.resources,
            has_rules: account.has_rules,
            from: account.from,
            extent,
            windows: usage.windows,
            remarks,
            has_ledger,
            posted_before: account.start.ledger.standing.posted,
            history,
            past_checkpoints,
            checkpoint,
            packed_rating: Arc::default(),
            ended_lives: usage.ended_lives,
            ended_subscriptions,
            pack_uses: usage.pack_uses,
            round_off: usage.round_off,
            wakes_at: if is_restless { 0 } else { ledger.wakes_at.min(ledger.acts_at) },
            acts_at: ledger.acts_at,
            ledger,
        }
    }
}

/// Adds the due hours' lines of carried round-off. They go with the records of the account itself, which come first.
fn carry_round_off(account: &Account, usage: &mut PayPerUse, hours: &Hours, snapshot: &BillingSnapshot) -> Result<()> {
    let Some(balance) = account.round_off else { return Ok(()) };
    let carried = balance.carry(usage.windows.iter().flat_map(|(_, table)| table.all()), hours, snapshot);
    let mut lines = Vec::new();
    for &(start, cents) in &carried.charged {
        let Some(itself) = account.resources.first().filter(|resource| resource.is_account_itself()) else {
            return Err(Error::Refused(format!(
                "{} has a line due but is not at hand, which is a fault in hourbill",
                account.id
            )));
        };
        let line = carry_line(snapshot, itself.records[0].key, snapshot.zone.hour_of(start), cents)?;
        lines.extend(line.map(|line| (0, line)));
    }
    usage.windows.push((balance.due, SpanTable::default().with(lines)));
    usage.round_off = Some(carried);
    Ok(())
}

/// All that the account has to pay from its checkpoint on, in order of time.
fn receivables(account: &Account, usage: &PayPerUse, hours: &Hours, snapshot: &BillingSnapshot) -> Vec<Receivable> {
    let contracts = &account.start.ledger.contracts;
    let has_vouchers = !contracts.wallet.vouchers().is_empty()
        || contracts.may_regain_vouchers()
        || account
            .resources
            .first()
            .is_some_and(|first| first.records.iter().any(|record| record.kind == Kind::Voucher));
    let spans = usage.windows.iter().flat_map(|(_, table)| table.all()).chain(usage.unsettled.all());
    let mut receivables = account.start.ledger.later_dues.clone();
    receivables.append(&mut Receivable::all(spans, has_vouchers, hours, snapshot));
    receivables.sort_by_key(|receivable| receivable.time);
    receivables
}
