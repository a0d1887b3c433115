//! Giving a subscription up before its term ends.

use chrono::Datelike;
use serde::{Deserialize, Serialize};

use super::line::{LineDraft, OrderCharge};
use super::order::{Order, OrderResult};
use super::pricing::{Calculation, ItemChange};
use super::processor::OrderProcessor;
use super::subscription::Subscription;
use crate::base::calendar::{DAY_SECONDS, Period};
use crate::base::money::Amounts;
use crate::billing::journal::Postings;
use crate::billing::usage::Record;
use crate::config::Policy;

/// The year of an account's last full refund, and how many it has had in that year. It is stored as a pair.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "(i32, u32)", into = "(i32, u32)")]
pub struct FullRefunds {
    year: i32,
    count: u32,
}

impl FullRefunds {
    fn count_in(self, year: i32) -> u32 {
        if self.year == year { self.count } else { 0 }
    }
}

impl From<(i32, u32)> for FullRefunds {
    fn from((year, count): (i32, u32)) -> Self {
        Self { year, count }
    }
}

impl From<FullRefunds> for (i32, u32) {
    fn from(refunds: FullRefunds) -> Self {
        (refunds.year, refunds.count)
    }
}

impl OrderProcessor<'_> {
    pub(super) fn unsubscribe(
        &mut self,
        order: &Order,
        rows: &[&Record],
        subscription: &mut Subscription,
    ) -> OrderResult {
        let left_out = subscription.items.iter().find(|item| !rows.iter().any(|row| self.row_concerns(row, item)));
        if let Some(item) = left_out {
            return Err(format!(
                "the subscription of {} holds `{}`, which the order leaves out; to give up all of it, name no product",
                order.id, item.product
            ));
        }
        let policy = &self.pricer(order).lead(&subscription.items)?.prepaid.policy;
        let mut working = Vec::new();
        let postings = if self.is_owed_full_refund(order, policy, subscription) {
            self.refund_in_full(order, policy, subscription, &mut working)
        } else {
            let method = policy.refund.ok_or_else(|| format!("the policy {} allows no unsubscription", policy.name))?;
            let returned = self.returned(order, subscription, policy, method, &mut working)?;
            self.contracts.wallet.post(-returned)
        };
        working.push(format!("{} refunded", self.show(-postings.sum())));

        let period = Period::new(order.time, subscription.term.end);
        let left = policy.months_left(self.zone.date(order.time), subscription.expiry_date(period.end, self.zone));
        subscription.cancel(order.time);
        for bucket in &mut subscription.buckets {
            bucket.period.end = bucket.period.end.min(order.time);
        }
        let draft = LineDraft {
            charge: OrderCharge::Refund,
            name: &subscription.name,
            change: ItemChange::giving_up(&subscription.items),
            period,
            months: left.months,
            calculation: Calculation { amounts: Amounts::flat(postings.sum()), working },
            paid: postings,
        };
        self.add_line(order, draft)
    }

    fn is_owed_full_refund(&self, order: &Order, policy: &Policy, subscription: &Subscription) -> bool {
        let is_early = order.time - subscription.term.start < i64::from(policy.full_refund_days) * DAY_SECONDS;
        let year = self.zone.date(order.time).year();
        is_early && self.contracts.full_refunds.count_in(year) < policy.full_refunds_per_year
    }

    /// Gives back all that was paid, vouchers too, but for what has been used of a pack. Returns the customer's side.
    fn refund_in_full(
        &mut self,
        order: &Order,
        policy: &Policy,
        subscription: &Subscription,
        working: &mut Vec<String>,
    ) -> Postings {
        let year = self.zone.date(order.time).year();
        let count = self.contracts.full_refunds.count_in(year) + 1;
        self.contracts.full_refunds = FullRefunds { year, count };
        working.push(format!(
            "within {} days of the purchase everything is returned, vouchers too; this is time {count} of {} this year",
            policy.full_refund_days, policy.full_refunds_per_year
        ));

        let mut postings = Postings::default();
        for paid in &subscription.paid {
            let unused =
                |amount| self.pricer(order).round(policy, self.unused_share(order, subscription, paid, amount));
            let cash = unused(paid.sources.sum());
            let mut vouchers = paid.vouchers.clone();
            for voucher in &mut vouchers {
                voucher.amount = unused(voucher.amount);
            }
            let returned = cash + vouchers.iter().map(|voucher| voucher.amount).sum();
            if returned < paid.payable {
                working.push(format!(
                    "of the {} paid, only the {} of the pack that is unused",
                    self.show(paid.payable),
                    self.show(returned)
                ));
            }
            let sources = self.apportion(cash, paid.sources);
            postings += self.contracts.wallet.post(-sources);
            for voucher in vouchers {
                postings += self.contracts.wallet.add(voucher);
            }
        }
        postings
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::billing::journal::Book;
    use crate::billing::subscriptions::testing::{Shop, money};

    const CATALOG: &str = "products: {vm: {per_month: 758}}";

    #[test]
    fn within_five_days_everything_is_returned_vouchers_too() {
        let mut shop = Shop::new(CATALOG);
        shop.give_voucher("58");
        shop.purchase("2024-01-01 10:30", "vm", 1, 1).unwrap();
        let line = shop.unsubscribe("2024-01-06 10:29:59").unwrap();
        assert_eq!(line.amounts.payable, money("-758"));
        assert_eq!(line.paid[Book::Vouchers], money("-58"));
    }

    #[test]
    fn the_five_days_end_to_the_second() {
        let mut shop = Shop::new(CATALOG);
        shop.purchase("2024-01-01 10:30", "vm", 1, 1).unwrap();
        // 120 of 758 hours are used, and the fee is 75.80.
        assert_eq!(shop.unsubscribe("2024-01-06 10:30").unwrap().amounts.payable, money("-562.20"));
    }

    #[test]
    fn a_calendar_year_has_ten_full_refunds() {
        let mut shop = Shop::new(CATALOG);
        let mut refund_on = |day: &str| {
            shop.purchase(&format!("{day} 10:30"), "vm", 1, 1).unwrap();
            -shop.unsubscribe(&format!("{day} 10:45")).unwrap().amounts.payable
        };
        for day in 10..20 {
            assert_eq!(refund_on(&format!("2024-12-{day}")), money("758"));
        }
        assert_eq!(refund_on("2024-12-20"), money("682.20"));
        assert_eq!(refund_on("2025-01-01"), money("758"));
    }

    #[test]
    fn what_is_used_of_a_pack_does_not_come_back() {
        let refund = |used: u64, time: &str| {
            let mut shop = Shop::new("products: {calls: {per_unit: 1}, pack: {per_month: 100, pack: {calls: 1000}}}");
            shop.purchase("2024-01-01 10:00", "pack", 1, 1).unwrap();
            shop.use_pack("calls", used);
            -shop.unsubscribe(time).unwrap().amounts.payable
        };
        assert_eq!([0, 250, 1000].map(|used| refund(used, "2024-01-02 10:00")), ["100", "75", "0"].map(money));
        // After 6 of 30 days, the hours and the fee of 10% leave 70.00.
        assert_eq!([250, 600].map(|used| refund(used, "2024-01-07 10:00")), ["70", "40"].map(money));
    }

    #[test]
    fn the_uses_of_a_pack_come_out_of_its_upgrade_too() {
        let refund = |used: u64| {
            let mut shop = Shop::new(
                "products:
  calls: {per_unit: 1}
  small: {per_month: 10, policy: tencent-cat, pack: {calls: 100}}
  large: {per_month: 110, policy: tencent-cat, pack: {calls: 1000}}",
            );
            shop.purchase("2024-01-01 10:00", "small", 1, 1).unwrap();
            let upgrade = shop.change("2024-01-01 11:00", "large", 1).unwrap().amounts.payable;
            shop.use_pack("calls", used);
            (upgrade, -shop.unsubscribe("2024-01-01 12:00").unwrap().amounts.payable)
        };
        let (upgrade, returned) = refund(50);
        assert_eq!(returned, money("10") + upgrade - money("50"));
        assert_eq!(refund(500).1, money("0"));
    }

    #[test]
    fn full_refunds_are_stored_as_a_pair() {
        let refunds: FullRefunds = serde_json::from_str("[2024,3]").unwrap();
        assert_eq!(refunds, FullRefunds { year: 2024, count: 3 });
        assert_eq!(serde_json::to_string(&refunds).unwrap(), "[2024,3]");
    }
}
