//! One pass over all that moves an account's money, in order of time.

use std::collections::{BTreeSet, VecDeque};

use super::dues::Receivable;
use super::history::History;
use super::monitor::{ArrearsMonitor, CreditStatus};
use super::orders::EventKind;
use super::{Account, Rater, Refusal, Watermarks};
use crate::Result;
use crate::base::calendar::{Month, Period, Timestamp};
use crate::base::notice::PendingNotice;
use crate::billing::journal::{Book, Entry, EntryKind, Postings};
use crate::billing::prices::CatalogId;
use crate::billing::subscriptions::{
    Contracts, Funding, Holding, Order, OrderCharge, OrderLine, OrderProcessor, PackUses, ServiceStage,
};
use crate::billing::usage::{Kind, Record};

/// What a pass found. Its lists reach from the account's checkpoint to the run's frontier.
#[derive(Default)]
pub struct Outcome<'r> {
    /// The orders that hold, future ones too.
    pub accepted: Vec<(Timestamp, EventKind, String)>,
    /// After every one of those.
    pub contracts: Contracts,
    pub holdings: Vec<Holding>,
    pub at_checkpoint: Contracts,
    pub at_clock: Contracts,
    pub history: History,
    /// With the balances as the records give them.
    pub standing: CreditStatus,
    /// When time alone next does something: from the checkpoint on, and from the frontier on.
    pub wakes_at: Timestamp,
    pub acts_at: Timestamp,
    pub refusals: Vec<Refusal<'r>>,
    pub lines: Vec<OrderLine>,
    pub order_catalogs: Vec<(Timestamp, CatalogId)>,
    pub notices: Vec<PendingNotice>,
    /// Only those that no run has posted. Orders and corrections are posted from their lines.
    pub entries: Vec<Entry<'static>>,
}

pub struct AccountEventLoop<'t, 'r> {
    rater: &'t Rater<'t>,
    account: &'t Account<'r>,
    processor: OrderProcessor<'t>,
    orders: VecDeque<Order<'r>>,
    dues: &'t [Receivable],
    /// When a resource's subscriptions may have something to do. A change leaves its old times here, which is harmless.
    agenda: BTreeSet<(Timestamp, EventKind, String)>,
    monitor: ArrearsMonitor<'t>,
    /// `None` if balances decide nothing in this pass.
    last: Option<Watermarks>,
    /// The time of the latest step.
    now: Timestamp,
    /// The balances, with all that is within the run's frontier.
    within: Postings,
    month: (Month, Period),
    out: Outcome<'r>,
}

impl<'t, 'r> AccountEventLoop<'t, 'r> {
    pub fn new(
        rater: &'t Rater<'t>,
        account: &'t Account<'r>,
        dues: &'t [Receivable],
        uses: &'t PackUses,
        last: Option<Watermarks>,
    ) -> Self {
        let (snapshot, contracts) = (&rater.snapshot, account.start.contracts.clone());
        let mut event_loop = Self {
            rater,
            account,
            within: contracts.wallet.held,
            processor: OrderProcessor::new(snapshot.zone, snapshot.prices, contracts, uses, &account.history.terms),
            orders: rater.orders(&account.resources, account.from).into(),
            dues,
            agenda: BTreeSet::new(),
            monitor: ArrearsMonitor::new(rater, account, last.map_or(0, |last| last.through)),
            last,
            now: account.from,
            month: (rater.first_month, Period::NEVER),
            out: Outcome::default(),
        };
        account
            .start
            .contracts
            .subscriptions
            .keys()
            .for_each(|resource| event_loop.plan(resource, (account.from, EventKind::NewTerms)));
        event_loop
    }

    pub fn run(mut self) -> Result<Outcome<'r>> {
        let Watermarks { through, books_clock, clock, .. } = self.rater.run;
        self.run_until((through, EventKind::NewTerms))?;
        self.out.at_checkpoint = self.processor.contracts.clone();
        self.out.wakes_at = self.next_expiry().map_or(Period::FOREVER, |(time, _)| time);

        self.run_until((books_clock, EventKind::Corrections))?;
        self.publish_corrections()?;
        self.out.acts_at = self.next_by_time().map_or(Period::FOREVER, |(time, _)| time);
        self.run_until((clock, EventKind::Corrections))?;
        self.out.at_clock = self.processor.contracts.clone();
        self.run_until((Period::FOREVER, EventKind::NewTerms))?;

        let (mut contracts, mut holdings) = (self.processor.contracts, self.processor.holdings);
        holdings.extend(contracts.subscriptions.values_mut().flatten().flat_map(|one| one.release(Period::FOREVER)));
        self.monitor.standing.posted = self.within;
        Ok(Outcome { contracts, holdings, history: self.monitor.history, standing: self.monitor.standing, ..self.out })
    }

    /// The end of the time that earlier runs have watched, if this pass watches.
    fn watched_until(&self) -> Option<Timestamp> {
        self.last.filter(|_| self.processor.terms.is_watched()).map(|last| last.books_clock)
    }

    /// The next step of a voucher or a subscription.
    fn next_expiry(&self) -> Option<(Timestamp, EventKind)> {
        let voucher =
            self.processor.contracts.wallet.next_expiry().map(|time| (time.max(self.now), EventKind::VoucherExpiry));
        voucher.into_iter().chain(self.agenda.first().map(|&(time, event, _)| (time, event))).min()
    }

    /// The next step that no record and no hour causes.
    fn next_by_time(&self) -> Option<(Timestamp, EventKind)> {
        let watched = self.watched_until().into_iter().flat_map(|until| {
            // What came late counts from the first second that is still open.
            let terms = if self.now <= until { Some(until + 1) } else { self.processor.terms.change_after(self.now) };
            let deadline =
                self.monitor.history.deadline(self.now.max(until + 1)).map(|(time, _)| (time, EventKind::Deadline));
            terms.map(|time| (time, EventKind::NewTerms)).into_iter().chain(deadline)
        });
        self.next_expiry().into_iter().chain(watched).min()
    }

    fn run_until(&mut self, end: (Timestamp, EventKind)) -> Result<()> {
        loop {
            let by_time = self.next_by_time().filter(|&(time, _)| time <= self.rater.run.books_clock);
            let (due, order) =
                (self.dues.first().map(|due| (due.time, EventKind::Due)), self.orders.front().map(EventKind::of));
            let Some((time, event)) = [by_time, due, order].into_iter().flatten().min().filter(|&next| next < end)
            else {
                return Ok(());
            };
            let funds = self.monitor.standing.posted.funds();
            self.now = time;
            self.step(event)?;
            if self.watched_until().is_some_and(|until| until < time && time <= self.rater.run.books_clock) {
                let is_charge = self.monitor.standing.posted.funds() < funds;
                self.monitor.check(time, is_charge, &self.processor.contracts, &mut self.out.notices)?;
            }
        }
    }

    fn step(&mut self, event: EventKind) -> Result<()> {
        match event {
            EventKind::NewTerms => {}
            EventKind::VoucherExpiry => {
                let postings = self.processor.contracts.wallet.expire(self.now);
                self.post(self.is_new(), postings, EntryKind::Expiry, Period::new(self.now, self.now), "");
            }
            EventKind::Due => self.collect_due(),
            EventKind::Deadline => self.meet_deadline()?,
            EventKind::Lapse | EventKind::AutoRenewal => self.follow_agenda(),
            _ => self.take_order()?,
        }
        Ok(())
    }

    fn is_new(&self) -> bool {
        self.last.is_some_and(|last| self.now > last.books_clock)
    }

    /// Counts postings that are within the run's frontier. Only new ones move the balance that stages go by.
    fn count(&mut self, is_new: bool, postings: Postings) {
        let held = postings.held();
        self.within += held;
        if is_new {
            self.monitor.standing.posted += held;
        }
    }

    fn post(&mut self, is_new: bool, postings: Postings, kind: EntryKind, period: Period, note: &str) {
        self.count(is_new, postings);
        let Some(last) = self.last.filter(|_| is_new && !postings.is_empty()) else { return };
        let first_open = (last.books_clock + 1).min(self.rater.run.books_clock);
        let time = if kind == EntryKind::Usage { self.now } else { self.now.max(first_open) };
        let (zone, billed_at) = (self.rater.snapshot.zone, if kind == EntryKind::Usage { period.start } else { time });
        if !self.month.1.contains(billed_at) {
            let month = Month::of(billed_at, zone);
            self.month = (month, month.period(zone));
        }
        let entry = Entry { period, note: note.to_owned(), ..Entry::new("", kind, self.month.0, time, postings) };
        if !self.out.entries.last_mut().is_some_and(|last| last.absorb(&entry)) {
            self.out.entries.push(entry);
        }
    }

    fn collect_due(&mut self) {
        let Some(due) = self.dues.split_off_first() else { return };
        let postings = due.collect(&mut self.processor.contracts, self.processor.terms.at(due.time).is_funded());
        if due.hour.end <= self.rater.run.through {
            let is_new = self.last.is_some_and(|last| due.hour.end > last.through);
            self.post(is_new, postings, EntryKind::Usage, due.hour, "");
        }
    }

    fn meet_deadline(&mut self) -> Result<()> {
        // Nothing is frozen or released for arrears that a correction of this very run takes away.
        let limit = self.processor.terms.at(self.now).credit_limit;
        if limit.is_some_and(|limit| self.within.balance(Book::Cash) >= -limit) {
            self.monitor.standing.posted = self.within;
            self.monitor.check(self.now, false, &self.processor.contracts, &mut self.out.notices)?;
        }
        while let Some((_, stage)) = self.monitor.history.deadline(self.now).filter(|&(time, _)| time == self.now) {
            self.monitor.enter(stage, self.now, &self.processor.contracts, &mut self.out.notices)?;
        }
        Ok(())
    }

    /// What late records change of the past moves the balance only now.
    fn publish_corrections(&mut self) -> Result<()> {
        if self.watched_until().is_none() {
            return Ok(());
        }
        self.now = self.rater.run.books_clock;
        let is_charge = self.within.funds() < std::mem::replace(&mut self.monitor.standing.posted, self.within).funds();
        self.monitor.check(self.now, is_charge, &self.processor.contracts, &mut self.out.notices)?;
        self.meet_deadline()?;
        match self.monitor.history.stage().1 {
            ServiceStage::Active => Ok(()),
            _ => self.monitor.look(self.now, &self.processor.contracts),
        }
    }

    /// Notes the next things that a resource's subscriptions have to do after `done`.
    fn plan(&mut self, resource: &str, done: (Timestamp, EventKind)) {
        let from = |event: EventKind| done.0 + i64::from(event <= done.1);
        for one in self.processor.contracts.subscriptions.get(resource).into_iter().flatten() {
            let attempt = one.next_attempt(from(EventKind::AutoRenewal), self.processor.zone, self.processor.terms);
            let steps =
                [(one.next_moment(from(EventKind::Lapse)), EventKind::Lapse), (attempt, EventKind::AutoRenewal)];
            self.agenda.extend(steps.into_iter().filter_map(|(time, event)| Some((time?, event, resource.to_owned()))));
        }
    }

    fn follow_agenda(&mut self) {
        let Some((time, event, id)) = self.agenda.pop_first() else { return };
        let (account, catalog) = (&self.account.id, self.rater.order_catalog(time));
        let order = Order { account, id: &id, resource: None, time, kind: Kind::Renew, rows: Vec::new(), catalog };
        if event == EventKind::Lapse {
            self.processor.pass(&order);
        }
        for (place, start) in if event == EventKind::AutoRenewal { self.processor.attempts(&order) } else { Vec::new() }
        {
            self.processor.funding = self.funding(&order, Some(start));
            if self.processor.renew_automatically(&order, place) {
                self.accept(&order, event);
            }
        }
        self.out.notices.append(&mut self.processor.notices);
        self.plan(&id, (time, event));
    }

    /// `start` is that of the term that an automatic renewal adds.
    fn funding(&self, order: &Order, start: Option<Timestamp>) -> Funding {
        let charge = match order.kind {
            Kind::Purchase => OrderCharge::Purchase,
            Kind::Renew => OrderCharge::Renewal,
            _ => OrderCharge::Upgrade,
        };
        let was_paid = self.account.paid_orders.get(&(order.time, order.id.to_owned(), charge));
        let was_paid = was_paid.is_some_and(|starts| start.is_none_or(|start| starts.contains(&start)));
        let cash = |postings: Postings| postings.balance(Book::Cash);
        match self.last {
            _ if order.rows.iter().any(|row| row.file >= self.rater.quoted_from) => Funding::Quoted,
            _ if was_paid || !self.rater.run.bills(order.time, self.processor.terms) => Funding::Assured,
            // The first pass of a run knows no dues yet, and hopes for the best.
            None if self.rater.last.is_some() => Funding::Assured,
            None => Funding::Denied,
            Some(_) if self.is_new() => {
                Funding::Checked { slack: cash(self.monitor.standing.posted) - cash(self.within) }
            }
            Some(_) => Funding::Checked { slack: Default::default() },
        }
    }

    fn take_order(&mut self) -> Result<()> {
        let Some(mut order) = self.orders.pop_front() else { return Ok(()) };
        let mut refused = self.rater.screen(&mut order, &self.processor.contracts)?;
        if order.kind.is_money() {
            order.rows.iter().for_each(|row| self.pay_in(&order, row));
        } else if !order.rows.is_empty() {
            self.processor.funding = self.funding(&order, None);
            match self.processor.apply(&order) {
                Ok(()) => self.accept(&order, EventKind::of(&order).1),
                Err(cause) => refused.extend(order.rows.drain(..).map(|row| (row, cause.clone()))),
            }
            self.plan(order.id, EventKind::of(&order));
        }
        let ids = order.rows.iter().filter_map(|row| order.record_id(row, &self.processor.prices.products));
        self.processor.contracts.order_ids.extend(ids.map(|(_, hash)| hash));
        if let Some(resource) = order.resource.filter(|_| self.rater.run.bills(order.time, self.processor.terms)) {
            let refusal = |(record, cause)| Refusal { resource, record, cause: format!("refused: {cause}") };
            self.out.refusals.extend(refused.into_iter().map(refusal));
        }
        Ok(())
    }

    fn pay_in(&mut self, order: &Order, row: &Record) {
        let (postings, terms) = (self.processor.pay_in(row), self.processor.terms);
        let kind = match row.kind {
            Kind::TopUp => EntryKind::TopUp,
            Kind::Gift => EntryKind::Gift,
            _ => EntryKind::Voucher,
        };
        if self.rater.run.bills(order.time, terms) {
            let is_new = self.last.is_some_and(|last| row.file >= last.next_file || !last.bills(order.time, terms));
            let id = order.record_id(row, &self.processor.prices.products).map_or("", |(id, _)| id);
            self.post(is_new, postings, kind, Period::new(order.time, order.time), id);
        }
    }

    fn accept(&mut self, order: &Order, event: EventKind) {
        self.out.accepted.push((order.time, event, order.id.to_owned()));
        let (lines, notices) = (std::mem::take(&mut self.processor.lines), std::mem::take(&mut self.processor.notices));
        if self.rater.run.bills(order.time, self.processor.terms) {
            lines.iter().for_each(|line| self.count(self.is_new(), line.paid));
            self.out.lines.extend(lines);
            self.out.notices.extend(notices);
            self.out.order_catalogs.push((order.time, order.catalog));
        }
    }
}
