//! Monthly prices and months into an order's amounts and its line.

use super::processor::{Order, OrderProcessor, OrderResult};
use super::subscription::{Item, Paid, Subscription};
use super::{OrderCharge, OrderLine};
use crate::base::calendar::{HOUR_SECONDS, Period};
use crate::base::money::{Amounts, Exact, Fraction, Money, Percent, Quantity, UnitPrice, Usage};
use crate::billing::journal::Postings;
use crate::billing::prices::{Basis, Rate};
use crate::config::{DatedPrice, Policy, Prepaid, Product};

/// A product as it can be bought at an order's time.
pub(super) struct Offer<'a> {
    pub product: &'a Product,
    pub prepaid: &'a Prepaid,
    pub per_month: UnitPrice,
    pub percent: Percent,
}

/// Amounts, and the steps that led to them.
#[derive(Default)]
pub(super) struct Worked {
    pub amounts: Amounts,
    pub working: Vec<String>,
    /// The customer's side of its entry.
    pub paid: Postings,
}

impl<'a> OrderProcessor<'a> {
    pub(super) fn offer(&self, order: &Order, name: &str) -> OrderResult<Offer<'a>> {
        let found =
            self.prices.nearest(order.catalog, name, |product| product.prepaid.is_some()).and_then(|(_, product)| {
                let prepaid = product.prepaid.as_ref()?;
                let percent = self.prices.percent(order.catalog, order.account, name, order.time);
                Some(Offer {
                    product,
                    prepaid,
                    per_month: DatedPrice::at(&prepaid.per_month, order.time)?.price,
                    percent,
                })
            });
        found.ok_or_else(|| format!("`{name}` has no `per_month` price, and a resource never changes its billing mode"))
    }

    pub(super) fn monthly(&self, order: &Order, items: &[Item]) -> OrderResult<Exact> {
        let price = |item: &Item| Ok(Exact::new(self.offer(order, &item.product)?.per_month, item.quantity));
        let total: Exact = items.iter().map(price).sum::<OrderResult<_>>()?;
        let limit = Exact::new(UnitPrice::ONE, Quantity::whole(1_000_000_000_000));
        if total > limit { Err("it would cost more than the limit of 10^12 a month".into()) } else { Ok(total) }
    }

    /// The dearest item, whose policy and term discounts stand for the whole.
    pub(super) fn lead(&self, order: &Order, items: &[Item]) -> OrderResult<Offer<'a>> {
        let dearest = items.iter().rev().max_by_key(|&item| self.monthly(order, std::slice::from_ref(item)).ok());
        self.offer(order, &dearest.ok_or("no item would be left; to give the resource up, unsubscribe it")?.product)
    }

    pub(super) fn show(&self, amount: Money) -> String {
        amount.brief(self.prices.currency.places)
    }

    pub(super) fn rounded(&self, policy: &Policy, amount: Money) -> Money {
        if policy.rounds_half_up { self.prices.currency.round(amount) } else { self.prices.currency.cut(amount) }
    }

    /// What `new` costs more than `old` for `months`, less the discounts for a term of `term_months`.
    pub(super) fn price(
        &self,
        order: &Order,
        [old, new]: [&[Item]; 2],
        months: Fraction,
        term_months: u32,
    ) -> OrderResult<Worked> {
        let monthly = self.monthly(order, new)? - self.monthly(order, old)?;
        let list_price = monthly.times(months);
        let mut working =
            vec![format!("{} a month × {months} = {}", self.show(monthly.money()), self.show(list_price))];

        // Items with the same discounts are discounted on their total. An old one goes by the item that replaces it.
        let mut groups: Vec<((Percent, Percent), Vec<Exact>)> = Vec::new();
        for (item, is_old) in new.iter().map(|item| (item, false)).chain(old.iter().map(|item| (item, true))) {
            let offer = self.offer(order, &new.iter().find(|own| own.slot == item.slot).unwrap_or(item).product)?;
            let (terms, own) = (
                (offer.prepaid.term_discount(term_months), offer.percent),
                self.monthly(order, std::slice::from_ref(item))?,
            );
            let own = if is_old { Exact::ZERO - own } else { own };
            match groups.iter_mut().find(|(other, _)| *other == terms) {
                Some((_, parts)) => parts.push(own),
                None => groups.push((terms, vec![own])),
            }
        }
        let mut discount = Money::ZERO;
        for ((term, percent), parts) in groups {
            let mut rest = parts.into_iter().sum::<Exact>().times(months);
            for (what, percent) in [("term discount", term), ("discount", percent)] {
                let off = percent.of(rest);
                working.extend(
                    (off != Money::ZERO)
                        .then(|| format!("less a {what} of {percent}% of {} = {}", self.show(rest), self.show(off))),
                );
                (rest, discount) = (rest - off, discount + off);
            }
        }
        let (discount, policy) =
            (discount.clamp(Money::ZERO, list_price.max(Money::ZERO)), &self.lead(order, new)?.prepaid.policy);
        let payable = self.rounded(policy, list_price - discount);
        let way = if policy.rounds_half_up { "half up" } else { "down" };
        working.push(format!("{}, rounded {way} = {}", self.show(list_price - discount), self.show(payable)));
        Ok(Worked { amounts: Amounts { list_price, discount, payable }, working, paid: Postings::default() })
    }

    /// A record of `payable` for the subscription's present items. Nothing has paid it yet.
    pub(super) fn paid(
        &self,
        order: &Order,
        subscription: &Subscription,
        period: Period,
        months: u32,
        payable: Money,
    ) -> OrderResult<Paid> {
        let items = subscription.items.clone();
        let (monthly, percent) = (self.monthly(order, &items)?.money(), self.lead(order, &items)?.percent);
        Ok(Paid {
            period,
            is_upgrade: false,
            counted_from: period.start,
            months,
            items,
            monthly,
            percent,
            payable,
            vouchers: Vec::new(),
            sources: Postings::default(),
        })
    }

    /// Adds an order's line, for going from the `old` items to the `new` ones for `months`.
    /// Several items show as one, at their total price.
    pub(super) fn bill(
        &mut self,
        order: &Order,
        (charge, name): (OrderCharge, &str),
        [old, new]: [&[Item]; 2],
        (period, months): (Period, Fraction),
        Worked { amounts, working, paid }: Worked,
    ) -> OrderResult {
        let show = |items: &[Item]| {
            let lead = self.lead(order, items)?;
            if let [only] = items {
                return Ok((
                    Rate::new(&only.product, lead.product, Basis::Subscription, lead.per_month),
                    only.quantity,
                ));
            }
            let product = Vec::from_iter(items.iter().map(|item| item.product.as_str())).join("+");
            let spec =
                Vec::from_iter(items.iter().map(|item| format!("{} × {}", item.quantity, item.product))).join(", ");
            let (price, service) =
                (self.monthly(order, items)?.as_price().unwrap_or_default(), lead.product.service.clone());
            OrderResult::Ok((
                Rate { product, basis: Basis::Subscription, price, service, spec, unit: String::new() },
                Quantity::ONE,
            ))
        };
        let (rate, quantity) = show(if new.is_empty() { old } else { new })?;
        let mut usage = Usage::default();
        for (items, sign) in [(old, -1), (new, 1)] {
            if let Some((_, quantity)) = show(items).ok().filter(|(own, _)| *own == rate) {
                usage += Usage::of(months.of_quantity(quantity).unwrap_or_default(), sign * HOUR_SECONDS);
            }
        }
        let ([account, resource, name], time) = ([order.account, order.id, name].map(str::to_owned), order.time);
        self.lines.push(OrderLine {
            account,
            resource,
            name,
            time,
            charge,
            period,
            rate,
            quantity,
            usage,
            amounts,
            working,
            paid,
        });
        Ok(())
    }
}
