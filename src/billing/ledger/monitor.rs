//! An account's balance into its stages, and their notices.

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::Ledger;
use super::history::History;
use super::ids::Ids;
use crate::Result;
use crate::base::calendar::{Period, Timestamp};
use crate::base::money::Money;
use crate::base::notice::{Notice, NoticeKind, PendingNotice};
use crate::billing::journal::{Book, Postings};
use crate::billing::lines::Span;
use crate::billing::metering::{BillingSnapshot, UsageMeter};
use crate::billing::prices::Basis;
use crate::billing::subscriptions::{Contracts, ServiceStage};

/// Nothing is done to resources in grace, so its notice need not name them all.
const NAMED_IN_GRACE: usize = 20;

/// Where an account stood when the last run ended. The state stores this as JSON.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct CreditStatus {
    /// The sum of the journal, for its balances and where they came from.
    pub posted: Postings,
    /// How often it has gone below its alert, and whether it has stayed there since.
    alerts: u32,
    is_low: bool,
    /// The pay-per-use resources that its arrears concern.
    #[serde(skip_serializing_if = "Ids::is_empty")]
    pub at_stake: Ids,
}

/// It only ever looks at times that no earlier run has, so no past stage changes.
pub struct ArrearsMonitor<'w> {
    ledger: &'w Ledger<'w, 'w>,
    pub history: History,
    pub standing: CreditStatus,
    /// The end of the hours in which it has looked for resources.
    seen_until: Timestamp,
}

impl<'w> ArrearsMonitor<'w> {
    pub fn new(ledger: &'w Ledger<'w, 'w>, seen_until: Timestamp) -> Self {
        Self { ledger, history: ledger.history.clone(), standing: ledger.start.standing.clone(), seen_until }
    }

    /// Looks at the balances after a change. A low one is news only when a charge leaves it so.
    pub fn check(
        &mut self,
        time: Timestamp,
        is_charge: bool,
        contracts: &Contracts,
        out: &mut Vec<PendingNotice>,
    ) -> Result<()> {
        let terms = self.history.terms.at(time);
        let posted = &self.standing.posted;
        let is_past_limit = terms.credit_limit.is_some_and(|limit| posted.balance(Book::Cash) < -limit);
        match terms.alert_below.filter(|&alert| posted.funds() < alert) {
            None => self.standing.is_low = false,
            Some(alert) if is_charge && !self.standing.is_low => {
                self.standing.is_low = true;
                self.standing.alerts += 1;
                let funds = self.show(self.standing.posted.funds());
                let alert = self.show(alert);
                let message = format!("has {funds} left, which is below {alert}");
                let details = json!({"balance": funds, "alert_below": alert});
                out.push(self.notice(NoticeKind::LowBalance, self.standing.alerts as usize, time, &message, details));
            }
            Some(_) => {}
        }
        match (self.history.stage().1, is_past_limit) {
            (ServiceStage::Active, true) => self.enter(ServiceStage::Grace, time, contracts, out),
            (ServiceStage::Active, false) | (_, true) => Ok(()),
            (_, false) => self.enter(ServiceStage::Active, time, contracts, out),
        }
    }

    pub fn enter(
        &mut self,
        stage: ServiceStage,
        time: Timestamp,
        contracts: &Contracts,
        out: &mut Vec<PendingNotice>,
    ) -> Result<()> {
        self.look(time, contracts)?;
        let (_, before) = self.history.stage();
        let zone = self.ledger.snapshot.zone;
        self.history.stages.push((time, stage));
        let count = if before == ServiceStage::Released { 0 } else { self.standing.at_stake.len() };
        let resources = match stage {
            ServiceStage::Active | ServiceStage::Released => std::mem::take(&mut self.standing.at_stake),
            ServiceStage::Retention => self.standing.at_stake.clone(),
            ServiceStage::Grace => self.standing.at_stake.iter().take(NAMED_IN_GRACE).collect(),
        };
        let resources = if before == ServiceStage::Released { Ids::default() } else { resources };
        if stage == ServiceStage::Released {
            for resource in resources.iter() {
                self.history.released.entry(resource.to_owned()).or_default().push(Period::new(time, Period::FOREVER));
            }
            self.history.revive(self.ledger.resources, self.ledger.snapshot);
        }

        let next = self.history.deadline(time);
        let deadline = next.map(|(time, _)| zone.format(time));
        let limit = self.history.terms.at(time).credit_limit;
        let cash = self.standing.posted.balance(Book::Cash);
        let owed = self.show(limit.map_or(Money::ZERO, |limit| (-cash - limit).max(Money::ZERO)));
        let unless = format!(
            "at {} unless it is topped up: by {owed}, and for any hours still to fall due",
            deadline.as_deref().unwrap_or_default()
        );
        let (kind, message) = match (stage, before) {
            (ServiceStage::Grace, _) => {
                (NoticeKind::Arrears, format!("is in arrears. Its pay-per-use resources are frozen {unless}"))
            }
            (ServiceStage::Retention, _) => {
                (NoticeKind::Frozen, format!("has its pay-per-use resources frozen. They are released {unless}"))
            }
            (ServiceStage::Released, _) => {
                (NoticeKind::Released, format!("has its pay-per-use resources released, and is in arrears by {owed}"))
            }
            (ServiceStage::Active, ServiceStage::Released) => {
                (NoticeKind::Restored, "is out of arrears. What was released stays so".into())
            }
            (ServiceStage::Active, _) => {
                (NoticeKind::Restored, "is out of arrears, and its service is restored".into())
            }
        };
        let details = json!({
            "stage": stage,
            "previous_stage": before,
            "action": stage.action(),
            "resources": resources,
            "resource_count": count,
            "since": zone.format(time),
            "next_stage": next.map(|(_, stage)| stage),
            "deadline": deadline,
            "cash": self.show(cash),
            "arrears": owed,
        });
        out.push(self.notice(kind, self.history.stages.len(), time, &message, details));
        Ok(())
    }

    /// Brings the resources at stake up to the hours that are due at `time`, which are the same however the runs fall.
    /// Frozen ones stop reporting, and so are only ever added to.
    pub fn look(&mut self, time: Timestamp, contracts: &Contracts) -> Result<()> {
        let snapshot = self.ledger.snapshot;
        let (_, stage) = self.history.stage();
        let due_until = snapshot.zone.hour_of(time - snapshot.settings_at(time).settle_delay_seconds).start;
        let end = due_until.min(self.ledger.run.watermarks.through);
        let unseen = Period::new(self.seen_until, end);
        self.seen_until = self.seen_until.max(end);
        let window = match stage {
            ServiceStage::Retention => unseen,
            ServiceStage::Grace if unseen.is_empty() => return Ok(()),
            ServiceStage::Active | ServiceStage::Grace => snapshot.zone.hour_of(end - 1),
            ServiceStage::Released => return Ok(()),
        };
        let mut at_stake = Vec::new();
        if stage == ServiceStage::Retention {
            at_stake.extend(self.standing.at_stake.iter());
        }
        let snapshot = BillingSnapshot { suspensions: Default::default(), ..snapshot.clone() };
        let mut meter = UsageMeter::default();
        let mut spans = Vec::new();
        let counts = |span: &Span| {
            stage == ServiceStage::Retention
                || span.period.end == end
                || snapshot.prices.rate(span.rate).basis == Basis::Volume
        };
        let resources = if window.is_empty() { &[] } else { self.ledger.resources };
        for &resource in resources.iter().filter(|resource| !resource.is_account_itself()) {
            let id = resource.id();
            spans.clear();
            meter.spans(&snapshot, resource, window, |record| contracts.is_pay_per_use(id, record), &mut spans)?;
            let is_prepaid = contracts.lives(id).any(|life| life.contains(time));
            if spans.iter().any(counts) && !is_prepaid && !self.history.is_released(id, time) {
                at_stake.push(id);
            }
        }
        self.standing.at_stake = Ids::from_iter(at_stake);
        Ok(())
    }

    fn show(&self, amount: Money) -> String {
        amount.brief(self.ledger.snapshot.prices.currency.places)
    }

    /// `number` tells it from the account's others of its kind.
    fn notice(
        &self,
        kind: NoticeKind,
        number: usize,
        time: Timestamp,
        what: &str,
        details: serde_json::Value,
    ) -> PendingNotice {
        let Ledger { account, snapshot, .. } = *self.ledger;
        let occasion = format!("{account}\0{number} {time}");
        let message = format!("The account {account} {what}.");
        let mut notice = Notice::new(kind, &occasion, snapshot.zone.format(time), message, details);
        notice.details.insert("currency".into(), snapshot.prices.currency.code.clone().into());
        PendingNotice::new(time, notice.about(account))
    }
}
