//! What the passing of time does to a subscription: a warning, expiry, freezing, release, and automatic renewal.

use chrono::Days;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::OrderCharge;
use super::processor::{Order, OrderProcessor, OrderResult};
use super::purchase::terms_of;
use super::subscription::{AutoRenewal, Subscription};
use crate::base::calendar::{DAY_SECONDS, HOUR_SECONDS, Timestamp, Zone};
use crate::base::notice::{Notice, NoticeKind, PendingNotice};
use crate::billing::prices::{CatalogId, Prices};
use crate::billing::usage::{OrderTerms, Record};
use crate::config::accounts::{DatedTerms, MAX_AUTO_RENEW_DAYS};

const WARNING_SECONDS: i64 = 7 * DAY_SECONDS;
const RENEWAL_HOUR: i64 = 3;

/// Where an account's pay-per-use resources, or a subscription, stand. The names are stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ServiceStage {
    #[default]
    Active,
    Grace,
    Retention,
    Released,
}

impl ServiceStage {
    pub fn name(self) -> &'static str {
        ["active", "grace", "retention", "released"][self as usize]
    }

    /// What a control plane does with resources that enter it.
    pub fn action(self) -> &'static str {
        ["restore", "none", "freeze", "release"][self as usize]
    }
}

impl Subscription {
    /// When each stage after the first begins.
    pub fn stages(&self) -> [(Timestamp, ServiceStage); 3] {
        let (expiry, frozen) = (self.term.end, self.term.end + self.lapse.grace_seconds());
        [(expiry, ServiceStage::Grace), (frozen, ServiceStage::Retention), (self.life().end, ServiceStage::Released)]
    }

    pub fn stage_at(&self, time: Timestamp) -> ServiceStage {
        self.stages().into_iter().rfind(|&(from, _)| from <= time).map(|(_, stage)| stage).unwrap_or_default()
    }

    /// The times of its notices. The warning has the stage that it is still in. A pack has nothing to freeze.
    fn moments(&self) -> impl Iterator<Item = (Timestamp, ServiceStage)> {
        let last_second = self.term.end - i64::from(!self.is_pack());
        let count = if self.is_cancelled {
            0
        } else if self.is_pack() {
            2
        } else {
            4
        };
        [(last_second - WARNING_SECONDS, ServiceStage::Active)].into_iter().chain(self.stages()).take(count)
    }

    /// The first time from `from` on at which it has a notice.
    pub fn next_moment(&self, from: Timestamp) -> Option<Timestamp> {
        self.moments().map(|(time, _)| time).find(|&time| time >= from)
    }

    /// The first time from `from` on at which its automatic renewal is tried.
    pub fn next_attempt(&self, from: Timestamp, zone: Zone, terms: &DatedTerms) -> Option<Timestamp> {
        self.auto_renewal.filter(|_| !self.is_cancelled)?;
        let expiry = self.expiry_date(self.term.end, zone);
        (0..=MAX_AUTO_RENEW_DAYS).rev().find_map(|days| {
            let midnight = (expiry - Days::new(days.into())).and_time(Default::default()).and_utc().timestamp();
            let time = zone.first_instant(midnight + RENEWAL_HOUR * HOUR_SECONDS);
            ((from..self.term.end).contains(&time) && days <= terms.at(time).auto_renew_days).then_some(time)
        })
    }

    pub(super) fn switch_auto_renewal_on(&mut self, rows: &[&Record]) -> OrderResult {
        let OrderTerms { months, times, .. } = terms_of(rows)?;
        self.auto_renewal =
            Some(AutoRenewal { months: if months > 0 { months } else { self.months_bought }, times_left: times });
        Ok(())
    }

    /// The product that its resource falls to when it is released.
    pub fn fallback(&self, prices: &Prices, catalog: CatalogId) -> Option<String> {
        let product = |name: &str| prices.nearest(catalog, name, |product| product.prepaid.is_some());
        self.items.iter().find_map(|item| product(&item.product)?.1.prepaid.as_ref()?.fallback.clone())
    }

    /// Tells its present term from every other.
    fn occasion(&self, order: &Order) -> String {
        format!("{}\0{}\0{} {}", order.account, order.id, self.term.start, self.term.end)
    }
}

/// Where an [`Order`] has no rows, it only names the resource, the time and the catalog.
impl OrderProcessor<'_> {
    /// Raises the notices that the resource's subscriptions have at this time.
    pub fn pass(&mut self, order: &Order) {
        let mut notices = Vec::new();
        for one in self.contracts.subscriptions.get(order.id).into_iter().flatten() {
            for (_, stage) in one.moments().filter(|&(time, _)| time == order.time) {
                notices.push(match stage {
                    ServiceStage::Active => {
                        let message = format!("expires at {}. Renew it to keep it", self.zone.format(one.term.end));
                        self.notice(order, one, NoticeKind::SubscriptionExpiring, "", &message, json!({}))
                    }
                    _ => self.stage_notice(order, one, stage),
                });
            }
        }
        self.notices.extend(notices);
    }

    /// The places of the resource's subscriptions whose renewal is to be tried at this time, with the ends of their terms.
    pub fn attempts(&self, order: &Order) -> Vec<(usize, Timestamp)> {
        let is_due = |one: &Subscription| one.next_attempt(order.time, self.zone, self.terms) == Some(order.time);
        self.open(order.id, order.time)
            .filter(|(_, one)| is_due(one))
            .map(|(place, one)| (place, one.term.end))
            .collect()
    }

    /// Returns whether it was renewed.
    pub fn renew_automatically(&mut self, order: &Order, place: usize) -> bool {
        let mut one = self.contracts.subscriptions[order.id][place].clone();
        let Some(AutoRenewal { months, times_left }) = one.auto_renewal else { return false };
        let renewed = self.wholly(order, |processor| {
            processor.check_pack(order, &one.items, Some(&one))?;
            processor.extend(order, OrderTerms { months, ..OrderTerms::default() }, OrderCharge::Renewal, &mut one)
        });
        let notice = match &renewed {
            Ok(()) => {
                let times_left = times_left.map(|times| times.saturating_sub(1));
                one.auto_renewal = (times_left != Some(0)).then_some(AutoRenewal { months, times_left });
                self.lines
                    .last_mut()
                    .into_iter()
                    .for_each(|line| line.working.insert(0, "renewed automatically".into()));
                let price = one.paid.last().map(|paid| self.show(paid.payable)).unwrap_or_default();
                let message =
                    format!("was renewed automatically for {price}, until {}", self.zone.format(one.term.end));
                let details = json!({"payable": price, "times_left": times_left});
                self.contracts.subscriptions.entry(order.id.to_owned()).or_default()[place] = one.clone();
                self.notice(order, &one, NoticeKind::AutoRenewed, "", &message, details)
            }
            Err(cause) => {
                let next = one.next_attempt(order.time + 1, self.zone, self.terms).map(|time| self.zone.format(time));
                let sequel =
                    next.as_ref().map_or("That was the last try".into(), |next| format!("The next try is at {next}"));
                let (message, details) = (
                    format!("could not be renewed automatically: {cause}. {sequel}"),
                    json!({"cause": cause, "next_attempt": next}),
                );
                self.notice(order, &one, NoticeKind::AutoRenewFailed, &order.time.to_string(), &message, details)
            }
        };
        self.notices.push(notice);
        renewed.is_ok()
    }

    /// A renewal that was in time still restores, if it came so late that the expiry had been announced.
    pub(super) fn notify_renewed(&mut self, order: &Order, before: &Subscription, after: &Subscription) {
        let only_after = (order.time < before.term.end)
            .then(|| Notice::id_of(NoticeKind::SubscriptionExpired, &before.occasion(order)));
        self.notices.push(PendingNotice { only_after, ..self.stage_notice(order, after, after.stage_at(order.time)) });
    }

    fn stage_notice(&self, order: &Order, one: &Subscription, stage: ServiceStage) -> PendingNotice {
        let next =
            one.stages().get(stage as usize).copied().filter(|_| stage == ServiceStage::Active || !one.is_pack());
        let deadline = next.map(|(time, _)| self.zone.format(time));
        let (until, fallback) = (deadline.clone().unwrap_or_default(), one.fallback(self.prices, order.catalog));
        let (kind, message) = match (stage, &fallback) {
            (ServiceStage::Active, _) => {
                (NoticeKind::SubscriptionRestored, format!("was renewed, and runs until {until}"))
            }
            _ if one.is_pack() => {
                (NoticeKind::SubscriptionExpired, "has expired, and what was left of it has lapsed".into())
            }
            (ServiceStage::Grace, _) => {
                (NoticeKind::SubscriptionExpired, format!("has expired, and is frozen at {until} unless it is renewed"))
            }
            (ServiceStage::Retention, _) => {
                (NoticeKind::SubscriptionFrozen, format!("is frozen, and is released at {until} unless it is renewed"))
            }
            (ServiceStage::Released, None) => (NoticeKind::SubscriptionReleased, "is released".into()),
            (ServiceStage::Released, Some(product)) => {
                (NoticeKind::SubscriptionReleased, format!("is released, and falls to `{product}`"))
            }
        };
        let details = json!({
            "stage": stage,
            "action": stage.action(),
            "since": self.zone.format(order.time),
            "next_stage": next.map(|(_, stage)| stage),
            "deadline": deadline,
            "fallback": fallback,
        });
        self.notice(order, one, kind, "", &message, details)
    }

    fn notice(
        &self,
        order: &Order,
        one: &Subscription,
        kind: NoticeKind,
        which: &str,
        what: &str,
        details: serde_json::Value,
    ) -> PendingNotice {
        let products = Vec::from_iter(one.items.iter().map(|item| item.product.as_str()));
        let message =
            format!("The subscription of {} to {} for {} {what}.", order.account, products.join(" and "), order.id);
        let common = json!({"resource_id": order.id, "products": products, "expires": self.zone.format(one.term.end)});
        let mut notice =
            Notice::new(kind, &(one.occasion(order) + which), self.zone.format(order.time), message, common);
        notice.details.extend(details.as_object().cloned().unwrap_or_default());
        PendingNotice::new(order.time, notice.about(order.account))
    }
}
