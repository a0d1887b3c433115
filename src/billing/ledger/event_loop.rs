//! One pass over all that moves an account's money, in order of time.

use std::collections::{BTreeSet, VecDeque};

use super::monitor::ArrearsMonitor;
use super::orders::EventKind;
use super::{AcceptedOrder, Ledger, LedgerState, Outcome, Pass, Receivable, Watermarks};
use crate::Result;
use crate::base::calendar::{Month, Period, Timestamp};
use crate::base::money::Money;
use crate::billing::journal::{Book, Entry, EntryKind, Postings};
use crate::billing::subscriptions::{Funding, Order, OrderCharge, OrderProcessor, PackUses, ServiceStage};
use crate::billing::usage::{Kind, Record, Refusal};

pub(super) struct AccountEventLoop<'t, 'r> {
    ledger: &'t Ledger<'t, 'r>,
    processor: OrderProcessor<'t>,
    orders: VecDeque<Order<'r>>,
    /// Those that are still to be collected, in order of time.
    receivables: &'t [Receivable],
    /// When a resource's subscriptions may have something to do. A change leaves its old times here, which is harmless.
    agenda: BTreeSet<(Timestamp, EventKind, String)>,
    monitor: ArrearsMonitor<'t>,
    /// `None` if balances decide nothing in this pass.
    last: Option<Watermarks>,
    /// The time of the latest step.
    now: Timestamp,
    /// The balances, with all that is within the run's watermarks.
    within: Postings,
    /// The month of the latest entry, which is usually that of the next too.
    month: Option<(Month, Period)>,
    sensitive_until: Timestamp,
    out: Outcome<'r>,
}

impl<'t, 'r> AccountEventLoop<'t, 'r> {
    pub fn new(ledger: &'t Ledger<'t, 'r>, pass: Pass, receivables: &'t [Receivable], uses: &'t PackUses) -> Self {
        let snapshot = ledger.snapshot;
        let contracts = ledger.start.contracts.clone();
        let last = match pass {
            Pass::Guess => None,
            Pass::Decide => ledger.run.last,
        };
        let mut event_loop = Self {
            ledger,
            within: contracts.wallet.held,
            processor: OrderProcessor::new(snapshot.zone, snapshot.prices, contracts, uses, &ledger.history.terms),
            orders: ledger.orders().into(),
            receivables,
            agenda: BTreeSet::new(),
            monitor: ArrearsMonitor::new(ledger, last.map_or(0, |last| last.through)),
            last,
            now: ledger.from,
            month: None,
            sensitive_until: ledger.start.sensitive_until,
            out: Outcome::default(),
        };
        for resource in ledger.start.contracts.subscriptions.keys() {
            event_loop.plan(resource, (ledger.from, EventKind::NewTerms));
        }
        event_loop
    }

    pub fn run(mut self) -> Result<Outcome<'r>> {
        let Watermarks { through, books_clock, clock, .. } = self.watermarks();
        for &time in self.ledger.checkpoint_times {
            let state = self.run_to_checkpoint(time)?;
            self.out.past_states.push(state);
        }
        self.out.state = self.run_to_checkpoint(through)?;
        self.out.wakes_at = self.next_expiry().map_or(Period::FOREVER, |(time, _)| time);

        self.run_until((books_clock, EventKind::Corrections))?;
        self.publish_corrections()?;
        self.out.acts_at = self.next_by_time().map_or(Period::FOREVER, |(time, _)| time);
        self.run_until((clock, EventKind::Corrections))?;
        self.out.at_clock = self.processor.contracts.clone();
        self.run_until((Period::FOREVER, EventKind::NewTerms))?;

        let OrderProcessor { mut contracts, mut holdings, .. } = self.processor;
        for subscription in contracts.subscriptions.values_mut().flatten() {
            holdings.extend(subscription.release(Period::FOREVER));
        }
        self.out.state.standing = self.monitor.standing;
        self.out.state.standing.posted = self.within;
        Ok(Outcome { contracts, holdings, history: self.monitor.history, ..self.out })
    }

    fn watermarks(&self) -> Watermarks {
        self.ledger.run.watermarks
    }

    /// The state has no standing, since only the latest standing is ever needed.
    fn run_to_checkpoint(&mut self, time: Timestamp) -> Result<LedgerState> {
        self.run_until((time, EventKind::NewTerms))?;
        self.note_sensitivity(time);
        let latest_due = time + self.ledger.snapshot.prices.longest_delay_seconds();
        let soon_due = self.receivables.iter().take_while(|receivable| receivable.time <= latest_due);
        Ok(LedgerState {
            contracts: self.processor.contracts.clone(),
            later_dues: soon_due.filter(|receivable| receivable.hour.end <= time).cloned().collect(),
            sensitive_until: self.sensitive_until,
            ..LedgerState::default()
        })
    }

    /// Late usage could change which of these books pays, and not just how much is paid.
    fn note_sensitivity(&mut self, time: Timestamp) {
        let wallet = &self.processor.contracts.wallet;
        let has = |book: Book| wallet.held.balance(book) > Money::ZERO;
        if has(Book::Gift)
            || !wallet.vouchers().is_empty()
            || (has(Book::Cash) && !self.processor.terms.at(time).is_funded())
        {
            self.sensitive_until = self.sensitive_until.max(time);
        }
    }

    /// With less usage before it, the account might have had the money.
    fn note_failed_order(&mut self) {
        if self.processor.terms.at(self.now).is_funded() {
            self.sensitive_until = self.sensitive_until.max(self.now);
        }
    }

    /// The end of the time that earlier runs have watched, if this pass watches.
    fn watched_until(&self) -> Option<Timestamp> {
        if self.processor.terms.is_watched() { self.last.map(|last| last.books_clock) } else { None }
    }

    /// The next step of a voucher or a subscription.
    fn next_expiry(&self) -> Option<(Timestamp, EventKind)> {
        let voucher =
            self.processor.contracts.wallet.next_expiry().map(|time| (time.max(self.now), EventKind::VoucherExpiry));
        voucher.into_iter().chain(self.agenda.first().map(|&(time, event, _)| (time, event))).min()
    }

    /// The next step that no record and no hour causes.
    fn next_by_time(&self) -> Option<(Timestamp, EventKind)> {
        let Some(until) = self.watched_until() else {
            return self.next_expiry();
        };
        // What came late counts from the first second that is still open.
        let new_terms = if self.now <= until { Some(until + 1) } else { self.processor.terms.change_after(self.now) };
        let deadline = self.monitor.history.deadline(self.now.max(until + 1));
        let steps = [
            self.next_expiry(),
            new_terms.map(|time| (time, EventKind::NewTerms)),
            deadline.map(|(time, _)| (time, EventKind::Deadline)),
        ];
        steps.into_iter().flatten().min()
    }

    fn run_until(&mut self, end: (Timestamp, EventKind)) -> Result<()> {
        let books_clock = self.watermarks().books_clock;
        loop {
            let steps = [
                self.next_by_time().filter(|&(time, _)| time <= books_clock),
                self.receivables.first().map(|receivable| (receivable.time, EventKind::Due)),
                self.orders.front().map(EventKind::of),
            ];
            let Some((time, event)) = steps.into_iter().flatten().min().filter(|&next| next < end) else {
                return Ok(());
            };
            let funds = self.monitor.standing.posted.funds();
            self.now = time;
            self.note_sensitivity(time);
            self.step(event)?;
            if self.watched_until().is_some_and(|until| until < time && time <= books_clock) {
                let is_charge = self.monitor.standing.posted.funds() < funds;
                self.monitor.check(time, is_charge, &self.processor.contracts, &mut self.out.notices)?;
            }
        }
    }

    fn step(&mut self, event: EventKind) -> Result<()> {
        match event {
            EventKind::NewTerms | EventKind::Corrections => {}
            EventKind::VoucherExpiry => {
                let postings = self.processor.contracts.wallet.expire(self.now);
                self.post(self.is_new(), postings, EntryKind::Expiry, Period::new(self.now, self.now), "");
            }
            EventKind::Due => self.collect_due(),
            EventKind::Deadline => self.meet_deadline()?,
            EventKind::Lapse | EventKind::AutoRenewal => self.follow_agenda(),
            EventKind::MoneyIn
            | EventKind::Purchase
            | EventKind::Renew
            | EventKind::Change
            | EventKind::AutoRenewOn
            | EventKind::AutoRenewOff
            | EventKind::Unsubscribe => self.take_order()?,
        }
        Ok(())
    }

    fn is_new(&self) -> bool {
        self.last.is_some_and(|last| self.now > last.books_clock)
    }

    /// Counts postings that are within the run's watermarks. Only new ones move the balance that stages go by.
    fn count(&mut self, is_new: bool, postings: Postings) {
        let held = postings.held();
        self.within += held;
        if is_new {
            self.monitor.standing.posted += held;
        }
    }

    fn post(&mut self, is_new: bool, postings: Postings, kind: EntryKind, period: Period, note: &str) {
        self.count(is_new, postings);
        let Some(last) = self.last else { return };
        if !is_new || postings.is_empty() {
            return;
        }
        let first_open = (last.books_clock + 1).min(self.watermarks().books_clock);
        let time = if kind == EntryKind::Usage { self.now } else { self.now.max(first_open) };
        let month = self.month_of(if kind == EntryKind::Usage { period.start } else { time });
        let entry = Entry { period, note: note.to_owned(), ..Entry::new("", kind, month, time, postings) };
        if !self.out.entries.last_mut().is_some_and(|last| last.absorb(&entry)) {
            self.out.entries.push(entry);
        }
    }

    fn month_of(&mut self, time: Timestamp) -> Month {
        if let Some((month, period)) = self.month
            && period.contains(time)
        {
            return month;
        }
        let zone = self.ledger.snapshot.zone;
        let month = Month::of(time, zone);
        self.month = Some((month, month.period(zone)));
        month
    }

    fn collect_due(&mut self) {
        let Some(due) = self.receivables.split_off_first() else { return };
        let postings = due.collect(&mut self.processor.contracts, self.processor.terms.at(due.time).is_funded());
        if due.hour.end <= self.watermarks().through {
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
        self.now = self.watermarks().books_clock;
        let is_charge = self.within.funds() < self.monitor.standing.posted.funds();
        self.monitor.standing.posted = self.within;
        self.monitor.check(self.now, is_charge, &self.processor.contracts, &mut self.out.notices)?;
        self.meet_deadline()?;
        let (_, stage) = self.monitor.history.stage();
        if stage == ServiceStage::Active { Ok(()) } else { self.monitor.look(self.now, &self.processor.contracts) }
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
        let account = self.ledger.account;
        let catalog = self.ledger.order_catalog(time);
        let order = Order { account, id: &id, resource: None, time, kind: Kind::Renew, rows: Vec::new(), catalog };
        if event == EventKind::Lapse {
            self.processor.pass(&order);
        } else {
            for (place, start) in self.processor.attempts(&order) {
                self.processor.funding = self.funding(&order, Some(start));
                if self.processor.renew_automatically(&order, place) {
                    self.accept(&order, event);
                } else {
                    self.note_failed_order();
                }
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
        let run = self.ledger.run;
        if run.quoted_from.is_some_and(|first| order.rows.iter().any(|row| row.file >= first)) {
            return Funding::Quoted;
        }
        let paid_terms = self.ledger.paid_orders.get(&(order.time, order.id.to_owned(), charge));
        let was_paid = paid_terms.is_some_and(|starts| start.is_none_or(|start| starts.contains(&start)));
        let is_forecast = run.forecast_from.is_some_and(|from| order.time >= from);
        if was_paid || is_forecast || !run.watermarks.bills(order.time, self.processor.terms) {
            return Funding::Assured;
        }
        let cash = |postings: Postings| postings.balance(Book::Cash);
        match self.last {
            // The first pass of a run knows no receivables yet, and hopes for the best.
            None if run.last.is_some() => Funding::Assured,
            None => Funding::Denied,
            Some(_) if self.is_new() => {
                Funding::Checked { slack: cash(self.monitor.standing.posted) - cash(self.within) }
            }
            Some(_) => Funding::Checked { slack: Money::ZERO },
        }
    }

    fn take_order(&mut self) -> Result<()> {
        let Some(mut order) = self.orders.pop_front() else { return Ok(()) };
        let mut refused = self.ledger.screen(&mut order, &self.processor.contracts)?;
        if order.kind.is_money() {
            for row in &order.rows {
                self.pay_in(&order, row);
            }
        } else if !order.rows.is_empty() {
            self.processor.funding = self.funding(&order, None);
            match self.processor.apply(&order) {
                Ok(()) => self.accept(&order, EventKind::of(&order).1),
                Err(cause) => {
                    refused.extend(order.rows.drain(..).map(|row| (row, cause.clone())));
                    self.note_failed_order();
                }
            }
            self.plan(order.id, EventKind::of(&order));
        }
        let ids = order.rows.iter().filter_map(|row| order.record_id(row, &self.processor.prices.products));
        self.processor.contracts.order_ids.extend(ids.map(|(_, hash)| hash));
        if let Some(resource) = order.resource
            && self.watermarks().bills(order.time, self.processor.terms)
        {
            let refusal = |(record, cause)| Refusal { resource, record, cause: format!("refused: {cause}") };
            self.out.refusals.extend(refused.into_iter().map(refusal));
        }
        Ok(())
    }

    fn pay_in(&mut self, order: &Order, row: &Record) {
        let postings = self.processor.pay_in(row);
        let terms = self.processor.terms;
        let kind = match row.kind {
            Kind::TopUp => EntryKind::TopUp,
            Kind::Gift => EntryKind::Gift,
            _ => EntryKind::Voucher,
        };
        if self.watermarks().bills(order.time, terms) {
            let is_new = self.last.is_some_and(|last| row.file >= last.next_file || !last.bills(order.time, terms));
            let id = order.record_id(row, &self.processor.prices.products).map_or("", |(id, _)| id);
            self.post(is_new, postings, kind, Period::new(order.time, order.time), id);
        }
    }

    fn accept(&mut self, order: &Order, event: EventKind) {
        self.out.accepted.push(AcceptedOrder { time: order.time, event, resource: order.id.to_owned() });
        let lines = std::mem::take(&mut self.processor.lines);
        let notices = std::mem::take(&mut self.processor.notices);
        if self.watermarks().bills(order.time, self.processor.terms) {
            for line in &lines {
                self.count(self.is_new(), line.paid);
            }
            self.out.lines.extend(lines);
            self.out.notices.extend(notices);
            self.out.order_catalogs.push((order.time, order.catalog));
        }
    }
}
