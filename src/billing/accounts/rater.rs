//! Rating an account: its lines follow from its orders and stages, and those from its lines.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use rayon::prelude::*;

use super::dues::Receivable;
use super::event_loop::{AccountEventLoop, Outcome};
use super::meter::{Meter, Meters, Output};
use super::{Account, Checkpoint, Rated, Watermarks};
use crate::base::calendar::{Hours, Month, Period, Timestamp, paint};
use crate::base::notice::PendingNotice;
use crate::billing::journal::{Book, Postings};
use crate::billing::lines::{HourlySums, Span};
use crate::billing::metering::{BillingSnapshot, Suspensions, SuspensionsByAccount, Workspace};
use crate::billing::prices::CatalogId;
use crate::billing::subscriptions::{PackUses, ServiceStage};
use crate::billing::usage::{FileId, Kind, Resource};
use crate::{Error, Result};

/// Each pass gets at least one more decision right, so this is only reached by a fault.
pub const MOST_PASSES: usize = 5000;

/// The spans that accounts which are not rated as a whole have in some hours, as long as their stops are these.
pub struct Priced<'a> {
    pub hours: Period,
    pub suspensions: &'a SuspensionsByAccount,
    pub spans: HashMap<&'a str, Vec<&'a [Span]>>,
}

#[derive(Clone)]
pub struct Rater<'a> {
    /// It prices all time, so that what comes after a window can be seen.
    pub(super) snapshot: BillingSnapshot<'a>,
    /// The catalogs that orders were first billed with, by their times.
    pub(super) order_catalogs: &'a BTreeMap<Timestamp, CatalogId>,
    pub(super) run: Watermarks,
    /// `None` plays back what was decided, and decides nothing.
    pub(super) last: Option<Watermarks>,
    /// Orders from this file on are priced even if the account cannot pay.
    pub quoted_from: FileId,
    /// What need not be priced again. It starts no earlier than any account's checkpoint.
    pub priced: Option<&'a Priced<'a>>,
    pub(super) first_month: Month,
}

/// An account's pay-per-use, given its orders and stages.
#[derive(Default)]
struct Metered<'r> {
    settled: Output<'r>,
    meters: Meters,
    /// Also for the hours that are not settled, if orders or quotas need them.
    dues: Vec<Receivable>,
    notices: Vec<PendingNotice>,
    uses: PackUses,
}

impl<'a> Rater<'a> {
    pub fn new(
        snapshot: &BillingSnapshot<'a>,
        order_catalogs: &'a BTreeMap<Timestamp, CatalogId>,
        run: Watermarks,
        last: Option<Watermarks>,
    ) -> Self {
        let mut pricing = vec![(Period::ALWAYS, snapshot.prices.current())];
        snapshot.pricing.iter().for_each(|&(period, catalog)| paint(&mut pricing, period, catalog));
        let snapshot =
            BillingSnapshot { pricing, overrides: Arc::default(), suspensions: Arc::default(), ..snapshot.clone() };
        Self {
            first_month: Month::of(run.clock, snapshot.zone),
            snapshot,
            order_catalogs,
            run,
            last,
            quoted_from: FileId(u32::MAX),
            priced: None,
        }
    }

    /// Rates each account up to the frontier. `before` is the view of the last run, for those with hours to correct.
    pub fn rate<'r>(&self, accounts: Vec<Account<'r>>, before: &BillingSnapshot) -> Result<Vec<Rated<'r>>> {
        let first_time = |account: &Account| {
            let starts = account.resources.iter().map(|resource| resource.records[0].start);
            let start = if account.from > 0 { account.from } else { starts.min().unwrap_or(self.run.clock) };
            account.corrected.iter().fold(start, |start, (_, hours)| start.min(hours.start))
        };
        let start = accounts.par_iter().map(first_time).min().unwrap_or(self.run.clock).min(self.run.clock);
        let start = start - self.snapshot.prices.longest_gap_seconds();
        let hours = Hours::new(self.snapshot.zone, Period::new(start, self.run.clock.max(self.run.through) + 1));
        // Collected in two steps, since a parallel `Result` would copy these large values several times.
        let rated: Vec<_> = accounts.into_par_iter().map(|account| self.rate_one(account, before, &hours)).collect();
        rated.into_iter().collect()
    }

    fn with_stops(&self, account: &str, suspensions: Suspensions) -> Self {
        let suspensions =
            Arc::new((!suspensions.is_empty()).then(|| (account.to_owned(), suspensions)).into_iter().collect());
        Self { snapshot: BillingSnapshot { suspensions, ..self.snapshot.clone() }, ..self.clone() }
    }

    /// An hour's lines depend only on what was decided before it falls due. So metering on a guess and deciding
    /// anew gets ever more of the past right, and ends with what hourly runs would have given.
    fn rate_one<'r>(&self, mut account: Account<'r>, before: &BillingSnapshot, hours: &Hours) -> Result<Rated<'r>> {
        if self.last.is_some() {
            account.history.revive(&account.resources, &self.snapshot);
        }
        let mut suspensions = account.history.suspensions();
        let mut rater = self.with_stops(&account.id, suspensions.clone());
        let corrections = rater.corrections(&account, before, hours)?;
        account.start.contracts.wallet.post(corrections);

        let uses = PackUses::new();
        let mut guess = if account.is_whole {
            AccountEventLoop::new(&rater, &account, &[], &uses, None).run()?
        } else {
            Outcome::default()
        };
        for _ in 0..MOST_PASSES {
            let metered =
                if account.is_whole { rater.meter(&account, &guess, hours) } else { rater.sum_up(&account, hours) }?;
            let outcome = AccountEventLoop::new(&rater, &account, &metered.dues, &metered.uses, self.last).run()?;
            let found = outcome.history.suspensions();
            if outcome.accepted == guess.accepted && found == suspensions {
                return Ok(self.conclude(account, metered, outcome));
            }
            (rater, suspensions, guess) = (self.with_stops(&account.id, found.clone()), found, outcome);
        }
        Err(Error::Refused(format!(
            "the stages of the account {} do not settle down, which is a fault in hourbill",
            account.id
        )))
    }

    /// What late usage takes from the cash of an account that has nothing else, and so needs no look at its history.
    fn corrections(&self, account: &Account, before: &BillingSnapshot, hours: &Hours) -> Result<Postings> {
        let (mut sums, mut work, mut spans) =
            (HourlySums::new(hours, self.snapshot.prices), Workspace::default(), Vec::new());
        for &(resource, window) in &account.corrected {
            for (snapshot, sign) in [(before, -1), (&self.snapshot, 1)] {
                snapshot.spans(resource, window, &mut work, &mut spans)?;
                spans.drain(..).for_each(|span| sums.add(&span, sign));
            }
        }
        let is_funded =
            |&index: &usize| account.history.terms.at(self.snapshot.due_time(hours.hour(index))).is_funded();
        let charged =
            sums.take().into_iter().map(|(alike, own)| own.times(alike.filter(is_funded).count() as i64).payable);
        Ok(Postings::debit(Book::Cash, charged.sum()))
    }

    fn spans(&self, resources: &[Resource], window: Period) -> Result<Vec<Span>> {
        let (mut work, mut spans) = (Workspace::default(), Vec::new());
        for &resource in if window.is_empty() { &[] } else { resources } {
            self.snapshot.spans(resource, window, &mut work, &mut spans)?;
        }
        Ok(spans)
    }

    /// For an account whose lines do not depend on one another.
    fn sum_up<'r>(&self, account: &Account<'r>, hours: &Hours) -> Result<Metered<'r>> {
        let (id, through) = (account.id.as_str(), self.run.through);
        let priced = self.priced.filter(|priced| priced.suspensions.get(id) == self.snapshot.suspensions_of(id));
        let known = priced.map_or(Period::new(through, through), |priced| priced.hours);
        let earlier = self.spans(&account.resources, Period::new(account.from, known.start))?;
        let later = self.spans(&account.resources, Period::new(known.end, through))?;
        let between = priced.and_then(|priced| priced.spans.get(id)).into_iter().flatten().copied().flatten();
        let new = Receivable::all(earlier.iter().chain(between).chain(&later), false, hours, &self.snapshot);
        Ok(Metered { dues: in_order([account.start.dues.clone(), new].concat()), ..Metered::default() })
    }

    fn meter<'r>(&self, account: &Account<'r>, guess: &Outcome<'r>, hours: &Hours) -> Result<Metered<'r>> {
        let (start, through) = (&account.start, self.run.through);
        let is_voucher = |record: &crate::billing::usage::Record| record.kind == Kind::Voucher;
        let has_vouchers = !start.contracts.wallet.vouchers().is_empty()
            || start.contracts.may_regain_vouchers()
            || account.resources.first().is_some_and(|own| own.records.iter().any(is_voucher));
        let own = account.resources.first().filter(|own| own.key() == account.id).copied();
        let carried = self.spans(own.as_slice(), Period::new(account.from, through))?;

        let mut meter = Meter::new(&self.snapshot, &account.resources, guess, start.meters.clone());
        meter.advance(Period::new(account.from, through))?;
        let (meters, settled) = (meter.state.clone(), meter.take_output());
        // Orders and quotas do not wait for their hours to be settled, and need the usage so far.
        let tail = Period::new(through, self.snapshot.zone.hour_of(self.run.clock).end);
        if guess.accepted.last().is_some_and(|order| order.0 >= tail.start) || meter.has_quota(tail) {
            meter.advance(tail)?;
        }
        let unsettled = meter.take_output();
        let spans = settled.spans.iter().chain(&unsettled.spans).flatten().chain(&carried);
        let dues = in_order([start.dues.clone(), Receivable::all(spans, has_vouchers, hours, &self.snapshot)].concat());
        Ok(Metered { settled, meters, dues, notices: unsettled.notices, uses: meter.state.packs })
    }

    fn conclude<'r>(&self, account: Account<'r>, metered: Metered<'r>, outcome: Outcome<'r>) -> Rated<'r> {
        let (Metered { settled, meters, mut dues, notices, uses }, through) = (metered, self.run.through);
        let mut notices = [settled.notices, notices, outcome.notices].concat();
        notices.retain(|occasion| occasion.time <= self.run.clock);
        dues.retain(|due| due.time >= through && due.hour.end <= through);

        let mut checkpoint = Checkpoint { contracts: outcome.at_checkpoint, meters, dues, standing: outcome.standing };
        checkpoint.contracts.forget_before(through);
        checkpoint.meters.forget_before(through, &checkpoint.contracts);
        let is_restless = !checkpoint.dues.is_empty()
            || checkpoint.awaited().next().is_some()
            || outcome.history.stage().1 == ServiceStage::Grace;
        Rated {
            has_new_history: outcome.history != account.stored_history,
            posted_before: account.start.standing.posted,
            id: account.id,
            resources: account.resources,
            is_whole: account.is_whole,
            from: account.from,
            spans: settled.spans,
            findings: settled.findings,
            refusals: outcome.refusals.into_iter().chain(settled.refusals).collect(),
            overlaps: settled.overlaps,
            orders: outcome.lines,
            order_catalogs: outcome.order_catalogs,
            notices,
            entries: outcome.entries,
            history: outcome.history,
            wakes_at: if is_restless { 0 } else { outcome.wakes_at.min(outcome.acts_at) },
            acts_at: outcome.acts_at,
            checkpoint,
            at_clock: outcome.at_clock,
            pack_uses: uses,
            contracts: outcome.contracts,
        }
    }
}

fn in_order(mut dues: Vec<Receivable>) -> Vec<Receivable> {
    dues.sort_by_key(|due| due.time);
    dues
}
