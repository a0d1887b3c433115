//! Upgrades and downgrades.

use super::OrderCharge;
use super::dates::whole_months;
use super::pricing::Worked;
use super::processor::{Order, OrderProcessor, OrderResult};
use super::subscription::{Item, Paid, Subscription};
use crate::base::calendar::Period;
use crate::base::money::{Amounts, Money, Quantity};
use crate::billing::usage::{OrderTerms, Record};
use crate::config::{Lowering, Method};

impl OrderProcessor<'_> {
    pub(super) fn change(&mut self, order: &Order, rows: &[&Record], subscription: &mut Subscription) -> OrderResult {
        let (old, mut new) = (subscription.items.clone(), subscription.items.clone());
        for row in rows {
            let item = self.changed_item(order, row, &old)?;
            new.retain(|other| other.slot != item.slot);
            new.extend((item.quantity > Quantity::ZERO).then_some(item));
        }
        new.sort_by(|a, b| a.product.cmp(&b.product));
        let is_added = |item: &&Item| old.iter().all(|held| held.product != item.product);
        self.check_bases(order, &Vec::from_iter(new.iter().filter(is_added)), &new)?;
        self.check_options(order, &old, &mut new)?;
        self.lead(order, &new)?;
        self.check_pack(order, &new, Some(subscription))?;
        if new == old {
            return Ok(());
        }
        let is_cheaper = self.monthly(order, &new)? < self.monthly(order, &old)?;
        subscription.items = new;
        if is_cheaper { self.downgrade(order, &old, subscription) } else { self.upgrade(order, &old, subscription) }
    }

    /// A row with what it leaves empty filled in, if its product allows it.
    fn changed_item(&self, order: &Order, row: &Record, old: &[Item]) -> OrderResult<Item> {
        let product = match (self.prices.products.name(row.product), old) {
            ("", [only]) => only.product.as_str(),
            ("", _) => return Err(format!("{} has several items, so a change must name its product", order.id)),
            (product, _) => product,
        };
        let slot = self.offer(order, product)?.product.item.clone();
        let held = old.iter().find(|item| item.slot == slot);
        let quantity = Some(row.quantity).filter(|_| row.has_quantity).or(held.map(|item| item.quantity));
        let quantity = quantity.ok_or_else(|| format!("`{product}` is new on {}, so it needs a quantity", order.id))?;
        if let Some(held) = held.filter(|held| quantity < held.quantity) {
            let lowering = format!("`{}` cannot be lowered from {} to {quantity}", held.product, held.quantity);
            match (self.offer(order, &held.product)?.prepaid.lowering, OrderTerms::of(row).in_use) {
                (Lowering::Refuse, _) => return Err(format!("{lowering}: its quantity can only be raised")),
                (Lowering::ToInUse, None) => {
                    return Err(format!("{lowering} unless the order gives the count `in_use`"));
                }
                (Lowering::ToInUse, Some(count)) if quantity < Quantity::whole(count) => {
                    return Err(format!("{lowering}, since {count} are in use"));
                }
                _ => {}
            }
        }
        Ok(Item { product: product.to_owned(), slot, quantity })
    }

    fn upgrade(&mut self, order: &Order, old: &[Item], subscription: &mut Subscription) -> OrderResult {
        let (new, period) = (subscription.items.clone(), Period::new(order.time, subscription.term.end));
        let (lead, today) = (self.lead(order, &new)?, self.zone.date(order.time));
        let (policy, expiry) = (&lead.prepaid.policy, subscription.expiry_date(period.end, self.zone));
        let left = policy.months_left(today, expiry);
        let mut worked = self.price(order, [old, &new], left.months, left.months.floor())?;
        worked.working.insert(0, format!("left until {expiry}, by the policy {}: {}", policy.name, left.working));

        for bucket in subscription.buckets.iter_mut().filter(|bucket| bucket.period.end > order.time) {
            let mut amounts = lead.prepaid.pack.clone();
            if bucket.period.start > order.time {
                bucket.grants.clear();
            } else {
                let share = policy.months_left(today, self.zone.date(bucket.period.end)).months;
                for (product, amount) in &mut amounts {
                    *amount = share.of_quantity(*amount).unwrap_or(Quantity::LIMIT);
                    worked.working.push(format!("the pack gains {amount} of {product}"));
                }
            }
            bucket.grants.push((bucket.period.start.max(order.time), new[0].product.clone(), amounts));
        }
        let mut paid = self.paid(order, subscription, period, left.months.floor(), worked.amounts.payable)?;
        paid.is_upgrade = true;
        worked.paid = self.pay(order, &mut paid, &mut worked.working)?;
        subscription.paid.push(paid);
        self.bill(order, (OrderCharge::Upgrade, &subscription.name), [old, &new], (period, left.months), worked)
    }

    /// Returns the old configuration, and buys the new one for the time left out of what comes back.
    fn downgrade(&mut self, order: &Order, old: &[Item], subscription: &mut Subscription) -> OrderResult {
        let (new, period) = (subscription.items.clone(), Period::new(order.time, subscription.term.end));
        let policy = &self.lead(order, old)?.prepaid.policy;
        let Some(method) = policy.downgrade.filter(|_| !subscription.is_pack()) else {
            let [from, to] =
                [self.monthly(order, old)?, self.monthly(order, &new)?].map(|monthly| self.show(monthly.money()));
            let rule = if subscription.is_pack() { "a pack".to_owned() } else { format!("the policy {}", policy.name) };
            return Err(format!(
                "going from {from} to {to} a month is a downgrade, and {rule} allows none within the term"
            ));
        };
        let mut working = Vec::new();
        let sources = self.returned(order, subscription, policy, method, &mut working)?;
        let returned = sources.sum();

        let (today, expiry) = (self.zone.date(order.time), subscription.expiry_date(period.end, self.zone));
        let (whole, from) = if method == Method::ByMonths { whole_months(today, expiry) } else { (0, today) };
        let left = policy.average_months_left(whole, from, expiry);
        let bought = self.price(order, [&[], &new], left.months, whole)?;
        working.push(format!("the new configuration, until {expiry}: {}", left.working));
        working.extend(bought.working);

        let kept = returned.min(bought.amounts.payable);
        let [back, anew] = [returned, bought.amounts.payable].map(|amount| self.show(amount));
        working.push(match returned - kept {
            Money::ZERO => format!("{back} returned does not exceed {anew}, so nothing is refunded or charged"),
            refund => format!("{back} returned − {anew} = {} refunded", self.show(refund)),
        });
        let respent = self.apportion(kept, sources);
        subscription.paid =
            vec![Paid { sources: respent, ..self.paid(order, subscription, period, left.months.floor(), kept)? }];
        let paid = self.contracts.wallet.post(respent - sources);
        let worked = Worked { amounts: Amounts::flat(kept - returned), working, paid };
        self.bill(order, (OrderCharge::Downgrade, &subscription.name), [old, &new], (period, left.months), worked)
    }
}
