//! Packs: amounts of volume products that are bought for 30 days at a time.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::order::{Order, OrderResult};
use super::processor::OrderProcessor;
use super::subscription::{Item, Subscription};
use crate::base::calendar::{DAY_SECONDS, Period, Timestamp, Zone};
use crate::base::money::Quantity;
use crate::config::{Prepaid, Volumes};

const PACK_SECONDS: i64 = 30 * DAY_SECONDS;

/// What has been used of each pack: by its resource, its bucket's start, and the product.
pub type PackUses = BTreeMap<String, BTreeMap<Timestamp, BTreeMap<String, Quantity>>>;

/// Thirty days of a pack.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Bucket {
    pub period: Period,
    /// From when, by which pack, and how much. Each adds to those before it.
    pub grants: Vec<(Timestamp, String, Volumes)>,
}

impl Bucket {
    /// All that it has been granted.
    pub fn sizes(&self) -> Volumes {
        let mut sizes = Volumes::new();
        for (product, &amount) in self.grants.iter().flat_map(|(_, _, amounts)| amounts) {
            let size = sizes.entry(product.clone()).or_default();
            *size = size.saturating_add(amount);
        }
        sizes
    }

    /// How much of a product it has been granted up to `time`. `None` if no such grant names the product.
    pub fn size_at(&self, product: &str, time: Timestamp) -> Option<Quantity> {
        let granted = self.grants.iter().filter(|(from, _, _)| *from <= time);
        granted.filter_map(|(_, _, amounts)| amounts.get(product).copied()).reduce(Quantity::saturating_add)
    }

    /// The latest pack that it has been granted up to `time`.
    pub fn pack_at(&self, time: Timestamp) -> Option<&str> {
        self.grants.iter().rfind(|(from, _, _)| *from <= time).map(|(_, pack, _)| pack.as_str())
    }

    /// Nothing is granted for the time before the order.
    fn grant(&mut self, order_time: Timestamp, pack: &str, amounts: Volumes) {
        self.grants.push((self.period.start.max(order_time), pack.to_owned(), amounts));
    }
}

impl Subscription {
    /// Adds `count` buckets where the term ends, and returns the end of the last.
    pub(super) fn add_buckets(&mut self, count: u32, pack: &Prepaid, order_time: Timestamp) -> Timestamp {
        let mut start = self.term.end;
        for _ in 0..count {
            let mut bucket = Bucket { period: Period::new(start, start + PACK_SECONDS), grants: Vec::new() };
            bucket.grant(order_time, &self.items[0].product, pack.pack.clone());
            start = bucket.period.end;
            self.buckets.push(bucket);
        }
        start
    }

    /// The running bucket gains the new pack's amounts × its months left. Later buckets become the new pack's.
    pub(super) fn upgrade_buckets(&mut self, pack: &Prepaid, time: Timestamp, zone: Zone, working: &mut Vec<String>) {
        for bucket in self.buckets.iter_mut().filter(|bucket| bucket.period.end > time) {
            let mut amounts = pack.pack.clone();
            if bucket.period.start > time {
                bucket.grants.clear();
            } else {
                let months_left = pack.policy.months_left(zone.date(time), zone.date(bucket.period.end)).months;
                for (product, amount) in &mut amounts {
                    *amount = months_left.of_quantity(*amount).unwrap_or(Quantity::LIMIT);
                    working.push(format!("the pack gains {amount} of {product}"));
                }
            }
            bucket.grant(time, &self.items[0].product, amounts);
        }
    }
}

impl OrderProcessor<'_> {
    /// A pack stands alone, and no other of its family may be in its term. `existing` is `None` for a purchase.
    pub(super) fn check_pack(&self, order: &Order, items: &[Item], existing: Option<&Subscription>) -> OrderResult {
        let pricer = self.pricer(order);
        let offers = items.iter().map(|item| pricer.offer(&item.product)).collect::<OrderResult<Vec<_>>>()?;
        let pack = offers.iter().map(|offer| offer.prepaid).find(|prepaid| !prepaid.pack.is_empty());
        if existing.is_some_and(|subscription| subscription.is_pack() != pack.is_some()) {
            return Err("a pack cannot become another kind of product, nor the other way round".into());
        }
        let Some(pack) = pack else { return Ok(()) };
        if !matches!(items, [only] if only.quantity == Quantity::ONE) {
            return Err("packs do not stack, so a pack is bought alone and with a quantity of 1".into());
        }
        for (resource, other) in self.running_subscriptions(order.time) {
            let is_itself = existing.is_some() && resource == order.id;
            if is_itself || !other.is_pack() {
                continue;
            }
            let other_pack = &other.items[0].product;
            if pricer.offer(other_pack).is_ok_and(|offer| are_of_one_family(pack, offer.prepaid)) {
                return Err(format!(
                    "packs of one family do not stack, and `{other_pack}` ({resource}) runs until {}; upgrade that one",
                    self.zone.format(other.term.end)
                ));
            }
        }
        Ok(())
    }
}

/// Packs that name no family are of one if they hold a product in common.
fn are_of_one_family(first: &Prepaid, second: &Prepaid) -> bool {
    if first.family.is_empty() && second.family.is_empty() {
        return second.pack.keys().any(|product| first.pack.contains_key(product));
    }
    first.family == second.family
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::billing::subscriptions::testing::{Shop, money};

    const PACKS: &str = "products:
  fixed: {per_unit: 0.001}
  custom: {per_unit: 0.01}
  small: {per_month: 99, policy: tencent-cat, pack: {fixed: 150000}}
  medium: {per_month: 299, policy: tencent-cat, pack: {fixed: 500000, custom: 3000}}
discounts: [{percent: 10}]";

    #[test]
    fn e23_a_pack_lasts_30_days() {
        let mut shop = Shop::new(PACKS);
        let purchase = shop.purchase("2022-01-01 12:00", "small", 1, 0).unwrap();
        assert_eq!(purchase.period, shop.period("2022-01-01 12:00", "2022-01-31 12:00"));
    }

    #[test]
    fn e24_an_upgrade_adds_to_the_pack_from_its_own_time() {
        let mut shop = Shop::new(PACKS);
        shop.purchase("2022-01-01 12:00", "small", 1, 0).unwrap();
        assert_eq!(shop.change("2022-01-15", "medium", 1).unwrap().amounts.payable, money("88.20"));

        let upgraded = shop.time("2022-01-15");
        let bucket = &shop.subscription().buckets[0];
        assert_eq!(bucket.pack_at(bucket.period.start - 1), None);
        assert_eq!(bucket.pack_at(upgraded - 1), Some("small"));
        assert_eq!(bucket.size_at("fixed", upgraded - 1), Some(Quantity::whole(150_000)));
        assert_eq!(bucket.size_at("custom", upgraded - 1), None);
        assert_eq!(bucket.pack_at(upgraded), Some("medium"));
        assert_eq!(bucket.size_at("fixed", upgraded), Some(Quantity::whole(150_000 + 245_000)));
        assert_eq!(bucket.size_at("custom", upgraded), Some(Quantity::whole(1470)));
    }

    #[test]
    fn a_grant_is_stored_as_a_list() {
        let stored = r#"{"period":{"start":10,"end":20},"grants":[[12,"small",{"fixed":"5"}]]}"#;
        let bucket: Bucket = serde_json::from_str(stored).unwrap();
        assert_eq!(bucket.size_at("fixed", 12), Some(Quantity::whole(5)));
        assert_eq!(serde_json::to_string(&bucket).unwrap(), stored);
    }
}
