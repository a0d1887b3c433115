//! Renewals that need no order.

use chrono::{Days, NaiveTime};
use serde_json::json;

use super::line::OrderCharge;
use super::notices::News;
use super::order::{Order, OrderResult, terms_of};
use super::processor::OrderProcessor;
use super::subscription::{AutoRenewal, Subscription};
use crate::base::calendar::{HOUR_SECONDS, Timestamp, Zone};
use crate::base::notice::NoticeKind;
use crate::billing::usage::{OrderTerms, Record};
use crate::config::accounts::{DatedTerms, MAX_AUTO_RENEW_DAYS};

const RENEWAL_HOUR: i64 = 3;

impl Subscription {
    /// The first time from `from` on at which its automatic renewal is tried.
    pub fn next_attempt(&self, from: Timestamp, zone: Zone, terms: &DatedTerms) -> Option<Timestamp> {
        if self.auto_renewal.is_none() || self.is_cancelled {
            return None;
        }
        let expiry = self.expiry_date(self.term.end, zone);
        for days_before in (0..=MAX_AUTO_RENEW_DAYS).rev() {
            let day = expiry - Days::new(days_before.into());
            let clock_midnight = day.and_time(NaiveTime::MIN).and_utc().timestamp();
            let time = zone.first_instant(clock_midnight + RENEWAL_HOUR * HOUR_SECONDS);
            if (from..self.term.end).contains(&time) && days_before <= terms.at(time).auto_renew_days {
                return Some(time);
            }
        }
        None
    }

    pub(super) fn switch_auto_renewal_on(&mut self, rows: &[&Record]) -> OrderResult {
        let terms = terms_of(rows)?;
        let months = if terms.months > 0 { terms.months } else { self.months_bought };
        self.auto_renewal = Some(AutoRenewal { months, times_left: terms.times });
        Ok(())
    }
}

/// Here an [`Order`] has no rows, and only names the resource, the time and the catalog.
impl OrderProcessor<'_> {
    /// The places of the resource's subscriptions whose renewal is to be tried at this time, with the ends of their terms.
    pub fn attempts(&self, order: &Order) -> Vec<(usize, Timestamp)> {
        let mut attempts = Vec::new();
        for (place, subscription) in self.open_subscriptions(order) {
            if subscription.next_attempt(order.time, self.zone, self.terms) == Some(order.time) {
                attempts.push((place, subscription.term.end));
            }
        }
        attempts
    }

    /// Tries to renew a subscription, and announces the outcome. Returns whether it was renewed.
    pub fn renew_automatically(&mut self, order: &Order, place: usize) -> bool {
        let mut subscription = self.subscriptions_of(order.id)[place].clone();
        let Some(renewal) = subscription.auto_renewal else { return false };
        let terms = OrderTerms { months: renewal.months, ..OrderTerms::default() };
        let outcome = self.all_or_nothing(order, |processor| {
            processor.check_pack(order, &subscription.items, Some(&subscription))?;
            processor.add_term(order, terms, OrderCharge::Renewal, &mut subscription)
        });
        if let Err(cause) = outcome {
            self.notify_renewal_failed(order, &subscription, &cause);
            return false;
        }

        let times_left = renewal.times_left.map(|times| times.saturating_sub(1));
        subscription.auto_renewal =
            if times_left == Some(0) { None } else { Some(AutoRenewal { times_left, ..renewal }) };
        if let Some(line) = self.lines.last_mut() {
            line.working.insert(0, "renewed automatically".into());
        }
        self.notify_renewed_automatically(order, &subscription, times_left);
        self.subscriptions_mut(order.id)[place] = subscription;
        true
    }

    fn notify_renewed_automatically(&mut self, order: &Order, subscription: &Subscription, times_left: Option<u64>) {
        let price = subscription.paid.last().map(|paid| self.show(paid.payable)).unwrap_or_default();
        let until = self.zone.format(subscription.term.end);
        let predicate = format!("was renewed automatically for {price}, until {until}");
        let news = News::new(NoticeKind::AutoRenewed, predicate, json!({"payable": price, "times_left": times_left}));
        self.notices.push(self.notice(order, subscription, news));
    }

    fn notify_renewal_failed(&mut self, order: &Order, subscription: &Subscription, cause: &str) {
        let next_attempt = subscription.next_attempt(order.time + 1, self.zone, self.terms);
        let next_attempt = next_attempt.map(|time| self.zone.format(time));
        let sequel = match &next_attempt {
            Some(time) => format!("The next try is at {time}"),
            None => "That was the last try".to_owned(),
        };
        let news = News {
            kind: NoticeKind::AutoRenewFailed,
            predicate: format!("could not be renewed automatically: {cause}. {sequel}"),
            details: json!({"cause": cause, "next_attempt": next_attempt}),
            repeat_key: order.time.to_string(),
        };
        self.notices.push(self.notice(order, subscription, news));
    }
}
