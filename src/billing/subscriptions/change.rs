//! Upgrades and downgrades.

use super::dates::WholeMonths;
use super::line::{LineDraft, OrderCharge};
use super::order::{Order, OrderResult};
use super::pricing::{Calculation, ItemChange};
use super::processor::OrderProcessor;
use super::subscription::{Item, Subscription};
use crate::base::calendar::Period;
use crate::base::money::{Amounts, Money, Quantity};
use crate::billing::usage::{OrderTerms, Record};
use crate::config::{Lowering, Method, Policy};

impl OrderProcessor<'_> {
    pub(super) fn change(&mut self, order: &Order, rows: &[&Record], subscription: &mut Subscription) -> OrderResult {
        let pricer = self.pricer(order);
        let old = subscription.items.clone();
        let mut new = self.items_after_change(order, rows, &old)?;
        self.check_bases(order, &old, &new)?;
        self.check_options(order, &old, &mut new)?;
        // This refuses a change that leaves no item.
        pricer.lead(&new)?;
        self.check_pack(order, &new, Some(subscription))?;
        if new == old {
            return Ok(());
        }
        let is_cheaper = pricer.monthly_price(&new)? < pricer.monthly_price(&old)?;
        subscription.items = new.clone();
        let change = ItemChange { old: &old, new: &new };
        if is_cheaper { self.downgrade(order, change, subscription) } else { self.upgrade(order, change, subscription) }
    }

    /// Each row replaces the item in its slot, and a quantity of 0 removes it. The result is in order of product.
    fn items_after_change(&self, order: &Order, rows: &[&Record], old: &[Item]) -> OrderResult<Vec<Item>> {
        let mut items = old.to_vec();
        for row in rows {
            let changed = self.changed_item(order, row, old)?;
            items.retain(|item| item.slot != changed.slot);
            if changed.quantity > Quantity::ZERO {
                items.push(changed);
            }
        }
        items.sort_by(|a, b| a.product.cmp(&b.product));
        Ok(items)
    }

    /// The item that a row asks for. What the row leaves empty stays as it is.
    fn changed_item(&self, order: &Order, row: &Record, old: &[Item]) -> OrderResult<Item> {
        let mut product = self.product_of(row);
        if product.is_empty() {
            let [only] = old else {
                return Err(format!("{} has several items, so a change must name its product", order.id));
            };
            product = &only.product;
        }
        let mut item = self.pricer(order).item(product, row.quantity)?;
        match old.iter().find(|held| held.slot == item.slot) {
            Some(held) if !row.has_quantity => item.quantity = held.quantity,
            Some(held) if item.quantity < held.quantity => self.check_lowering(order, row, held)?,
            None if !row.has_quantity => {
                return Err(format!("`{product}` is new on {}, so it needs a quantity", order.id));
            }
            Some(_) | None => {}
        }
        Ok(item)
    }

    fn check_lowering(&self, order: &Order, row: &Record, held: &Item) -> OrderResult {
        let refusal = format!("`{}` cannot be lowered from {} to {}", held.product, held.quantity, row.quantity);
        match self.pricer(order).offer(&held.product)?.prepaid.lowering {
            Lowering::Allow => Ok(()),
            Lowering::Refuse => Err(format!("{refusal}: its quantity can only be raised")),
            Lowering::ToInUse => match OrderTerms::of(row).in_use {
                None => Err(format!("{refusal} unless the order gives the count `in_use`")),
                Some(count) if row.quantity < Quantity::whole(count) => {
                    Err(format!("{refusal}, since {count} are in use"))
                }
                Some(_) => Ok(()),
            },
        }
    }

    /// Charges the monthly difference for the months left.
    fn upgrade(&mut self, order: &Order, change: ItemChange, subscription: &mut Subscription) -> OrderResult {
        let pricer = self.pricer(order);
        let prepaid = pricer.lead(change.new)?.prepaid;
        let policy = &prepaid.policy;
        let period = Period::new(order.time, subscription.term.end);
        let expiry = subscription.expiry_date(period.end, self.zone);
        let left = policy.months_left(self.zone.date(order.time), expiry);

        let mut calculation = pricer.price(change, left.months, left.months.floor())?;
        calculation.working.insert(0, format!("left until {expiry}, by the policy {}: {}", policy.name, left.working));
        subscription.upgrade_buckets(prepaid, order.time, self.zone, &mut calculation.working);

        let payable = calculation.amounts.payable;
        let mut paid = self.unfunded_payment(order, change.new, period, left.months.floor(), payable)?;
        paid.is_upgrade = true;
        let postings = self.pay(order, &mut paid, &mut calculation.working)?;
        subscription.paid.push(paid);

        let draft = LineDraft {
            charge: OrderCharge::Upgrade,
            name: &subscription.name,
            change,
            period,
            months: left.months,
            calculation,
            paid: postings,
        };
        self.add_line(order, draft)
    }

    /// Returns the old configuration, and buys the new one for the time left out of what comes back.
    fn downgrade(&mut self, order: &Order, change: ItemChange, subscription: &mut Subscription) -> OrderResult {
        let pricer = self.pricer(order);
        let policy = &pricer.lead(change.old)?.prepaid.policy;
        let method = self.downgrade_method(order, change, policy, subscription)?;
        let mut working = Vec::new();
        let returned_by_book = self.returned(order, subscription, policy, method, &mut working)?;
        let returned = returned_by_book.sum();

        let period = Period::new(order.time, subscription.term.end);
        let today = self.zone.date(order.time);
        let expiry = subscription.expiry_date(period.end, self.zone);
        let whole = match method {
            Method::ByMonths => WholeMonths::between(today, expiry),
            Method::ByHours | Method::ByDays | Method::ByUses => WholeMonths::none_from(today),
        };
        let left = policy.average_months_left(whole, expiry);
        let bought = pricer.price(ItemChange::buying(change.new), left.months, whole.count)?;
        working.push(format!("the new configuration, until {expiry}: {}", left.working));
        working.extend(bought.working);

        let new_price = bought.amounts.payable;
        let respent = returned.min(new_price);
        let refund = returned - respent;
        working.push(self.describe_netting(returned, new_price, refund));

        let mut paid = self.unfunded_payment(order, change.new, period, left.months.floor(), respent)?;
        paid.sources = self.apportion(respent, returned_by_book);
        let postings = self.contracts.wallet.post(paid.sources - returned_by_book);
        subscription.paid = vec![paid];

        let draft = LineDraft {
            charge: OrderCharge::Downgrade,
            name: &subscription.name,
            change,
            period,
            months: left.months,
            calculation: Calculation { amounts: Amounts::flat(-refund), working },
            paid: postings,
        };
        self.add_line(order, draft)
    }

    /// How the old configuration is returned, unless the downgrade is refused.
    fn downgrade_method(
        &self,
        order: &Order,
        change: ItemChange,
        policy: &Policy,
        subscription: &Subscription,
    ) -> OrderResult<Method> {
        let rule = match policy.downgrade {
            _ if subscription.is_pack() => "a pack".to_owned(),
            None => format!("the policy {}", policy.name),
            Some(method) => return Ok(method),
        };
        let pricer = self.pricer(order);
        let from = self.show(pricer.monthly_price(change.old)?.money());
        let to = self.show(pricer.monthly_price(change.new)?.money());
        Err(format!("going from {from} to {to} a month is a downgrade, and {rule} allows none within the term"))
    }

    fn describe_netting(&self, returned: Money, new_price: Money, refund: Money) -> String {
        let returned = self.show(returned);
        let new_price = self.show(new_price);
        if refund == Money::ZERO {
            format!("{returned} returned does not exceed {new_price}, so nothing is refunded or charged")
        } else {
            format!("{returned} returned − {new_price} = {} refunded", self.show(refund))
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::billing::subscriptions::testing::{Shop, money};

    #[test]
    fn e14_e15_an_upgrade_by_calendar_days() {
        for (old_price, expected) in [("1.6", "14.74"), ("10", "9.21")] {
            let mut shop =
                Shop::new(&format!("products: {{standard: {{per_month: {old_price}}}, pro: {{per_month: 24}}}}"));
            shop.purchase("2023-06-08", "standard", 1, 1).unwrap();
            assert_eq!(shop.change("2023-06-18", "pro", 1).unwrap().amounts.payable, money(expected));
        }
    }

    const SOC: &str = "products: {asset: {per_month: 60, policy: tencent-soc}}";

    #[test]
    fn e16_an_upgrade_by_average_months() {
        let mut shop = Shop::new(SOC);
        shop.purchase("2023-03-01", "asset", 1, 2).unwrap();
        assert_eq!(shop.change("2023-03-06", "asset", 3).unwrap().amounts.payable, money("220.93"));
    }

    #[test]
    fn e17_a_downgrade_by_days() {
        let mut shop = Shop::new(SOC);
        shop.purchase("2023-03-01", "asset", 3, 2).unwrap();
        let line = shop.change("2023-03-06", "asset", 1).unwrap();
        assert_eq!(line.amounts.payable, money("-220.02"));
        assert_eq!(line.working.last().unwrap(), "330.49 returned − 110.47 = 220.02 refunded");
    }

    #[test]
    fn e18_an_upgrade_takes_the_term_discount_of_the_months_left() {
        let mut shop = Shop::new(
            "products:
  small: {per_month: 654, policy: tencent-es, term_discounts: {1: 5}}
  large: {per_month: 1248, policy: tencent-es, term_discounts: {1: 5}}",
        );
        shop.purchase("2019-01-01", "small", 1, 12).unwrap();
        assert_eq!(shop.change("2019-04-15", "large", 1).unwrap().amounts.payable, money("4823.60"));
    }

    fn year_of_search_bought_with_a_voucher() -> Shop {
        let mut shop = Shop::new(
            "products:
  small: {per_month: 393, policy: tencent-es, term_discounts: {12: 15}}
  large: {per_month: 924, policy: tencent-es, term_discounts: {12: 15}}",
        );
        shop.give_voucher("500");
        shop.purchase("2019-01-01", "large", 1, 12).unwrap();
        assert_eq!(shop.subscription().paid[0].cash(), money("8924.80"));
        shop
    }

    #[test]
    fn e19_a_downgrade_by_months_returns_no_voucher() {
        let line = year_of_search_bought_with_a_voucher().change("2019-03-01", "small", 1).unwrap();
        assert_eq!(line.amounts.payable, money("-3146.80"));
        assert_eq!(line.working.last().unwrap(), "7076.80 returned − 3930.00 = 3146.80 refunded");
    }

    #[test]
    fn e20_a_downgrade_with_nothing_left_is_free() {
        let mut shop = year_of_search_bought_with_a_voucher();
        assert_eq!(shop.change("2019-12-01", "small", 1).unwrap().amounts.payable, money("0"));
        assert_eq!(shop.subscription().items[0].product, "small");
    }

    #[test]
    fn e21_an_upgrade_counts_both_days_and_its_reverse_is_refused() {
        let mut shop = Shop::new(
            "products:
  small: {per_month: 559, policy: tencent-aegis}
  large: {per_month: 1079, policy: tencent-aegis}",
        );
        shop.purchase("2017-10-04", "small", 1, 12).unwrap();
        assert_eq!(shop.change("2018-09-14", "large", 1).unwrap().amounts.payable, money("359.01"));
        let refusal = shop.change("2018-09-15", "small", 1).unwrap_err();
        assert!(refusal.contains("the policy tencent-aegis allows none"), "{refusal}");
        assert_eq!(shop.subscription().items[0].product, "large");
    }
}
