//! What an account has bought. The state stores all of this as JSON.

use std::collections::{BTreeMap, BTreeSet};

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};

use super::pack::Bucket;
use super::unsubscribe::FullRefunds;
use super::wallet::{Voucher, Wallet};
use crate::base::calendar::{Period, Timestamp, Zone};
use crate::base::money::{Money, Percent, Quantity};
use crate::billing::journal::Postings;
use crate::billing::usage::Record;
use crate::config::accounts::Lapse;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Item {
    pub product: String,
    /// The product's `item`.
    pub slot: String,
    pub quantity: Quantity,
}

impl Item {
    pub(super) fn products(items: &[Self]) -> Vec<&str> {
        items.iter().map(|item| item.product.as_str()).collect()
    }

    /// For instance `2 × disk, 1 × node`.
    pub(super) fn describe(items: &[Self]) -> String {
        Vec::from_iter(items.iter().map(|item| format!("{} × {}", item.quantity, item.product))).join(", ")
    }
}

/// What one order paid for, which is what can be returned of it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Paid {
    pub period: Period,
    pub is_upgrade: bool,
    /// Its days count from this time's date.
    pub counted_from: Timestamp,
    pub months: u32,
    pub items: Vec<Item>,
    pub monthly: Money,
    pub percent: Percent,
    pub payable: Money,
    /// Each voucher has the amount that it gave.
    pub vouchers: Vec<Voucher>,
    /// Which books paid the rest.
    #[serde(default)]
    pub sources: Postings,
}

impl Paid {
    /// What no voucher paid.
    pub fn cash(&self) -> Money {
        self.payable - self.vouchers.iter().map(|voucher| voucher.amount).sum()
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Subscription {
    pub name: String,
    pub items: Vec<Item>,
    pub term: Period,
    /// The day of the month on which it expires, where the month is long enough.
    pub day: u32,
    pub is_cancelled: bool,
    /// Since when it has run with these items.
    pub held_since: Timestamp,
    pub paid: Vec<Paid>,
    /// Empty unless it is a pack.
    pub buckets: Vec<Bucket>,
    /// Its grace and retention, by the account's terms at its expiry.
    #[serde(default)]
    pub lapse: Lapse,
    #[serde(default)]
    pub months_bought: u16,
    #[serde(default)]
    pub auto_renewal: Option<AutoRenewal>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct AutoRenewal {
    pub months: u16,
    /// `None` goes on for good.
    pub times_left: Option<u64>,
}

/// A quantity of a product that an account has for a time.
pub struct Holding {
    pub product: String,
    pub quantity: Quantity,
    pub period: Period,
}

impl Subscription {
    pub fn is_pack(&self) -> bool {
        !self.buckets.is_empty()
    }

    /// A pack ends at the time of day at which it was bought, and any other term at the midnight after its last day.
    pub fn expiry_date(&self, end: Timestamp, zone: Zone) -> NaiveDate {
        zone.date(self.expiry_time(end))
    }

    /// The time at which a term with this `end` is said to expire: 23:59:59, unless it is a pack's.
    pub(super) fn expiry_time(&self, end: Timestamp) -> Timestamp {
        if self.is_pack() { end } else { end - 1 }
    }

    /// The time in which its resource is prepaid: up to the second of its unsubscription or to its release.
    pub fn life(&self) -> Period {
        let seconds_after_term =
            if self.is_cancelled { 1 } else { self.lapse.grace_seconds() + self.lapse.retention_seconds() };
        Period::new(self.term.start, self.term.end + seconds_after_term)
    }

    /// Whether it is within its term, and has not been given up.
    pub(super) fn is_running_at(&self, time: Timestamp) -> bool {
        !self.is_cancelled && self.term.contains(time)
    }

    /// Ends its term at `time`, with no grace or retention.
    pub(super) fn cancel(&mut self, time: Timestamp) {
        self.term.end = time;
        self.is_cancelled = true;
    }

    /// Ends the present holdings at `time`, and returns them.
    pub fn release(&mut self, time: Timestamp) -> Vec<Holding> {
        let period = Period::new(self.held_since, time.min(self.term.end));
        self.held_since = time;
        if period.is_empty() {
            return Vec::new();
        }
        let holding = |item: &Item| Holding { product: item.product.clone(), quantity: item.quantity, period };
        self.items.iter().map(holding).collect()
    }
}

/// The state stores this as JSON.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EndedSubscription {
    pub resource: String,
    pub subscription: Subscription,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Contracts {
    /// By resource, in order of purchase. One that was bought apart has a term of its own.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub subscriptions: BTreeMap<String, Vec<Subscription>>,
    #[serde(flatten)]
    pub wallet: Wallet,
    pub full_refunds: FullRefunds,
    /// Of the renewals and payments that had a `record_id`: a hash of it and of what it was for.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub order_ids: BTreeSet<u64>,
}

impl Contracts {
    /// While a resource is prepaid.
    pub fn lives(&self, resource: &str) -> impl Iterator<Item = Period> {
        self.subscriptions.get(resource).into_iter().flatten().map(Subscription::life)
    }

    /// Whether this interval or event falls to a prepaid resource, and so starts or ends no pay-per-use time.
    pub fn claims(&self, resource: &str, record: &Record) -> bool {
        record.kind.is_period_or_event() && self.lives(resource).any(|life| life.contains(record.start))
    }

    /// Whether a record can start, end or add to pay-per-use.
    #[inline]
    pub fn is_pay_per_use(&self, resource: &str, record: &Record) -> bool {
        !record.is_order_only() && (self.subscriptions.is_empty() || !self.claims(resource, record))
    }

    pub fn buckets(&self) -> impl Iterator<Item = (&str, &Bucket)> {
        let all = self.subscriptions.iter().flat_map(|(resource, own)| own.iter().map(move |one| (resource, one)));
        all.flat_map(|(resource, one)| one.buckets.iter().map(move |bucket| (resource.as_str(), bucket)))
    }

    /// A full refund gives vouchers back.
    pub fn may_regain_vouchers(&self) -> bool {
        self.subscriptions.values().flatten().flat_map(|one| &one.paid).any(|paid| !paid.vouchers.is_empty())
    }

    /// Takes out the subscriptions that no order can change from `time` on.
    pub fn take_ended(&mut self, time: Timestamp) -> Vec<EndedSubscription> {
        let mut ended = Vec::new();
        for (resource, subscriptions) in &mut self.subscriptions {
            for subscription in subscriptions.extract_if(.., |subscription| subscription.life().end < time) {
                ended.push(EndedSubscription { resource: resource.clone(), subscription });
            }
        }
        self.subscriptions.retain(|_, subscriptions| !subscriptions.is_empty());
        ended
    }

    /// Puts back what [`Self::take_ended`] gave. Old records mean something else without it.
    pub fn restore(&mut self, ended: Vec<EndedSubscription>) {
        for EndedSubscription { resource, subscription } in ended {
            let subscriptions = self.subscriptions.entry(resource).or_default();
            // A checkpoint that was copied while its account slept may still hold it.
            let is_same = |other: &Subscription| other.term == subscription.term && other.items == subscription.items;
            if !subscriptions.iter().any(is_same) {
                subscriptions.push(subscription);
                subscriptions.sort_by_key(|subscription| subscription.life().start);
            }
        }
    }

    /// Whether no order or payment has left a trace in it.
    pub fn is_blank(&self) -> bool {
        self.subscriptions.is_empty()
            && self.order_ids.is_empty()
            && self.wallet.vouchers().is_empty()
            && self.wallet.held.is_empty()
            && self.full_refunds == FullRefunds::default()
    }
}
