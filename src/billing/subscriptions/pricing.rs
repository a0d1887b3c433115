//! Monthly prices, months and discounts into an order's amounts.

use super::order::OrderResult;
use super::subscription::Item;
use crate::base::calendar::Timestamp;
use crate::base::money::{Amounts, Exact, Fraction, Money, Percent, Quantity, UnitPrice};
use crate::billing::prices::{CatalogId, Prices};
use crate::config::{DatedPrice, Metering, Policy, Prepaid, Product};

const MONTHLY_PRICE_LIMIT: u64 = 1_000_000_000_000;

/// Prices what one account orders at one time. It changes nothing.
#[derive(Clone, Copy)]
pub struct OrderPricer<'a> {
    pub prices: &'a Prices,
    pub catalog: CatalogId,
    pub account: &'a str,
    pub time: Timestamp,
}

/// A product as it can be bought at an order's time.
pub(super) struct Offer<'a> {
    pub product: &'a Product,
    pub prepaid: &'a Prepaid,
    pub per_month: UnitPrice,
    /// The entry of `discounts` that applies.
    pub percent: Percent,
}

/// A subscription's items before and after an order.
#[derive(Clone, Copy)]
pub(super) struct ItemChange<'a> {
    pub old: &'a [Item],
    pub new: &'a [Item],
}

impl<'a> ItemChange<'a> {
    pub fn buying(items: &'a [Item]) -> Self {
        Self { old: &[], new: items }
    }

    pub fn giving_up(items: &'a [Item]) -> Self {
        Self { old: items, new: &[] }
    }
}

/// Amounts, and the steps that led to them.
pub(super) struct Calculation {
    pub amounts: Amounts,
    pub working: Vec<String>,
}

/// Items that have the same discounts, and are therefore discounted on their total.
struct DiscountGroup {
    term_percent: Percent,
    percent: Percent,
    monthly_prices: Vec<Exact>,
}

impl<'a> OrderPricer<'a> {
    /// What a purchase or renewal of `items` for whole `months` comes to, or why it has no price.
    pub fn purchase_amounts(&self, items: &[Item], months: u32) -> OrderResult<Amounts> {
        Ok(self.price_term(items, Fraction::whole(months))?.amounts)
    }

    /// A quantity of a product that can be prepaid.
    pub fn item(&self, product: &str, quantity: Quantity) -> OrderResult<Item> {
        let slot = self.offer(product)?.product.item.clone();
        Ok(Item { product: product.to_owned(), slot, quantity })
    }

    pub(super) fn offer(&self, name: &str) -> OrderResult<Offer<'a>> {
        self.find_offer(name)
            .ok_or_else(|| format!("`{name}` has no `per_month` price, and a resource never changes its billing mode"))
    }

    fn find_offer(&self, name: &str) -> Option<Offer<'a>> {
        let (_, product) = self.prices.nearest(self.catalog, name, |product| product.prepaid.is_some())?;
        let prepaid = product.prepaid.as_ref()?;
        let per_month = DatedPrice::at(&prepaid.per_month, self.time)?.price;
        let percent = self.prices.percent(self.catalog, self.account, name, self.time);
        Some(Offer { product, prepaid, per_month, percent })
    }

    /// A product's pay-per-use price, if it has one.
    pub(super) fn metered_price(&self, name: &str, metering: Metering) -> Option<UnitPrice> {
        let product = self.prices.metered(self.catalog, name, metering, self.time)?;
        Some(DatedPrice::at(&product.prices, self.time)?.price)
    }

    pub(super) fn monthly_price(&self, items: &[Item]) -> OrderResult<Exact> {
        let price_of = |item: &Item| Ok(Exact::new(self.offer(&item.product)?.per_month, item.quantity));
        let total = items.iter().map(price_of).sum::<OrderResult<Exact>>()?;
        if total > Exact::new(UnitPrice::ONE, Quantity::whole(MONTHLY_PRICE_LIMIT)) {
            return Err("it would cost more than the limit of 10^12 a month".into());
        }
        Ok(total)
    }

    pub(super) fn monthly_price_of(&self, item: &Item) -> OrderResult<Exact> {
        self.monthly_price(std::slice::from_ref(item))
    }

    /// The offer of the dearest item, whose policy and term discounts stand for the whole. Of equals it is the first.
    pub(super) fn lead(&self, items: &[Item]) -> OrderResult<Offer<'a>> {
        let dearest = items.iter().rev().max_by_key(|item| self.monthly_price_of(item).ok());
        let dearest = dearest.ok_or("no item would be left; to give the resource up, unsubscribe it")?;
        self.offer(&dearest.product)
    }

    /// An amount as the working shows it.
    pub(super) fn show(&self, amount: Money) -> String {
        amount.brief(self.prices.currency.places)
    }

    /// Rounds to the currency's places, in the policy's way.
    pub(super) fn round(&self, policy: &Policy, amount: Money) -> Money {
        if policy.rounds_half_up { self.prices.currency.round(amount) } else { self.prices.currency.cut(amount) }
    }

    /// The price of a purchase or renewal.
    pub(super) fn price_term(&self, items: &[Item], months: Fraction) -> OrderResult<Calculation> {
        self.price(ItemChange::buying(items), months, months.floor())
    }

    /// What the new items cost more than the old for `months`, less the discounts for a term of `term_months`.
    pub(super) fn price(&self, change: ItemChange, months: Fraction, term_months: u32) -> OrderResult<Calculation> {
        let monthly = self.monthly_price(change.new)? - self.monthly_price(change.old)?;
        let list_price = monthly.times(months);
        let mut working =
            vec![format!("{} a month × {months} = {}", self.show(monthly.money()), self.show(list_price))];

        let mut discount = Money::ZERO;
        for group in self.discount_groups(change, term_months)? {
            let listed = group.monthly_prices.into_iter().sum::<Exact>().times(months);
            let for_term = self.discount("term discount", group.term_percent, listed, &mut working);
            let for_account = self.discount("discount", group.percent, listed - for_term, &mut working);
            discount += for_term + for_account;
        }
        let discount = discount.clamp(Money::ZERO, list_price.max(Money::ZERO));

        let policy = &self.lead(change.new)?.prepaid.policy;
        let payable = self.round(policy, list_price - discount);
        let way = if policy.rounds_half_up { "half up" } else { "down" };
        working.push(format!("{}, rounded {way} = {}", self.show(list_price - discount), self.show(payable)));
        Ok(Calculation { amounts: Amounts { list_price, discount, payable }, working })
    }

    /// An old item counts as a negative price, and takes the discounts of the item that replaces it.
    fn discount_groups(&self, change: ItemChange, term_months: u32) -> OrderResult<Vec<DiscountGroup>> {
        let mut groups: Vec<DiscountGroup> = Vec::new();
        let mut add = |item: &Item, monthly_price: Exact| -> OrderResult {
            let successor = change.new.iter().find(|new| new.slot == item.slot).unwrap_or(item);
            let offer = self.offer(&successor.product)?;
            let term_percent = offer.prepaid.term_discount(term_months);
            let percent = offer.percent;
            match groups.iter_mut().find(|group| group.term_percent == term_percent && group.percent == percent) {
                Some(group) => group.monthly_prices.push(monthly_price),
                None => groups.push(DiscountGroup { term_percent, percent, monthly_prices: vec![monthly_price] }),
            }
            Ok(())
        };
        for item in change.new {
            add(item, self.monthly_price_of(item)?)?;
        }
        for item in change.old {
            add(item, Exact::ZERO - self.monthly_price_of(item)?)?;
        }
        Ok(groups)
    }

    /// Returns `percent` of `amount`, and adds a step to the working unless that is nothing.
    fn discount(&self, name: &str, percent: Percent, amount: Money, working: &mut Vec<String>) -> Money {
        let discount = percent.of(amount);
        if discount != Money::ZERO {
            working.push(format!("less a {name} of {percent}% of {} = {}", self.show(amount), self.show(discount)));
        }
        discount
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::billing::subscriptions::testing::{Shop, money};

    #[test]
    fn e13_items_are_priced_on_their_total() {
        let shop = Shop::new(
            "products:
  professional: {per_month: 24}
  screen: {per_month: 769.24, item: screen}
  playbooks: {per_month: 6.4, item: playbooks}
  analysis: {per_month: 160, item: analysis}",
        );
        let pricer = shop.pricer("2023-06-08");
        let items = ["professional", "screen", "playbooks", "analysis"];
        let items = items.map(|product| pricer.item(product, Quantity::ONE).unwrap());
        assert_eq!(pricer.purchase_amounts(&items, 1), Ok(Amounts::flat(money("959.64"))));
    }

    #[test]
    fn the_account_discount_follows_the_term_discount() {
        let mut shop = Shop::new(
            "products: {vm: {per_month: 33.33, term_discounts: {6: 5, 12: 15, 24: 30}}}
discounts: [{percent: 10}]",
        );
        // 33.33 × 2 × 13 = 866.58. Less 15% it is 736.593, and less 10% of that it is 662.9337.
        let expected = Amounts { list_price: money("866.58"), discount: money("203.6463"), payable: money("662.93") };
        let pricer = shop.pricer("2023-06-08");
        let item = pricer.item("vm", Quantity::whole(2)).unwrap();
        assert_eq!(pricer.purchase_amounts(&[item], 13), Ok(expected));
        assert_eq!(shop.purchase("2023-06-08", "vm", 2, 13).unwrap().amounts, expected);
    }

    #[test]
    fn a_pay_per_use_product_has_no_prepaid_price() {
        let shop = Shop::new("products: {vm: {per_hour: 1}}");
        let refusal = shop.pricer("2023-06-08").item("vm", Quantity::ONE).unwrap_err();
        assert!(refusal.starts_with("`vm` has no `per_month` price"), "{refusal}");
    }
}
