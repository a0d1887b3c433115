//! Buying a term, and renewing it.

use chrono::{Datelike, Days};

use super::OrderCharge;
use super::dates::{months_on, next_on_day};
use super::pricing::Offer;
use super::processor::{Order, OrderProcessor, OrderResult};
use super::subscription::{Bucket, Item, Subscription};
use crate::base::calendar::{BILLABLE, DAY_SECONDS, Period};
use crate::base::money::{Fraction, Quantity};
use crate::billing::usage::{OrderTerms, Record};
use crate::config::accounts::Lapse;

const PACK_SECONDS: i64 = 30 * DAY_SECONDS;

/// The one term that all of an order's rows name.
pub(super) fn terms_of(rows: &[&Record]) -> OrderResult<OrderTerms> {
    let mut named = rows.iter().map(|row| OrderTerms::of(row)).filter(|terms| *terms != OrderTerms::default());
    let first = named.next().unwrap_or_default();
    if named.all(|other| other == first) {
        Ok(first)
    } else {
        Err("the rows of one order must have the same `months`".into())
    }
}

impl OrderProcessor<'_> {
    pub(super) fn purchase(&mut self, order: &Order) -> OrderResult {
        let (id, mut items) = (order.id, Vec::new());
        for row in &order.rows {
            let product = self.prices.products.name(row.product).to_owned();
            let item =
                Item { slot: self.offer(order, &product)?.product.item.clone(), product, quantity: row.quantity };
            let mut held = self.open(id, order.time).flat_map(|(_, one)| &one.items);
            if let Some(held) = held.find(|held| held.slot == item.slot) {
                return Err(format!(
                    "{id} has `{}` already; renew or change it, or buy under another id",
                    held.product
                ));
            } else if item.quantity == Quantity::ZERO {
                return Err(format!("a purchase of `{}` needs a quantity above 0", item.product));
            }
            items.push(item);
        }
        items.sort_by(|a, b| a.product.cmp(&b.product));
        self.check_bases(order, &Vec::from_iter(&items), &items)?;
        self.check_options(order, &[], &mut items)?;
        self.check_pack(order, &items, None)?;

        let mut subscription = Subscription {
            name: order.name().unwrap_or_default().to_owned(),
            items,
            term: Period::new(order.time, order.time),
            day: self.zone.date(order.time).day(),
            is_cancelled: false,
            held_since: order.time,
            paid: Vec::new(),
            buckets: Vec::new(),
            lapse: Lapse::default(),
            months_bought: 0,
            auto_renewal: None,
        };
        self.extend(order, terms_of(&order.rows)?, OrderCharge::Purchase, &mut subscription)?;
        self.contracts.subscriptions.entry(id.to_owned()).or_default().push(subscription);
        Ok(())
    }

    pub(super) fn renew(&mut self, order: &Order, rows: &[&Record], subscription: &mut Subscription) -> OrderResult {
        let is_as_held = |row: &&Record| {
            let product = self.prices.products.name(row.product);
            let fits = |item: &Item| {
                (product.is_empty() || item.product == product) && (!row.has_quantity || item.quantity == row.quantity)
            };
            subscription.items.iter().any(fits)
        };
        if !rows.iter().all(is_as_held) {
            let held =
                Vec::from_iter(subscription.items.iter().map(|item| format!("{} × {}", item.quantity, item.product)));
            return Err(format!(
                "a renewal never changes the configuration, and {} has {}; change it first",
                order.id,
                held.join(", ")
            ));
        }
        self.check_pack(order, &subscription.items, Some(subscription))?;
        self.extend(order, terms_of(rows)?, OrderCharge::Renewal, subscription)
    }

    /// A pack stands alone, and no other of its family may be in its term. `own` is its subscription so far.
    pub(super) fn check_pack(&self, order: &Order, items: &[Item], own: Option<&Subscription>) -> OrderResult {
        let offers = items.iter().map(|item| self.offer(order, &item.product)).collect::<OrderResult<Vec<_>>>()?;
        let pack = offers.iter().map(|offer| offer.prepaid).find(|prepaid| !prepaid.pack.is_empty());
        if own.is_some_and(|own| own.is_pack() != pack.is_some()) {
            return Err("a pack cannot become another kind of product, nor the other way round".into());
        }
        let Some(pack) = pack else { return Ok(()) };
        if !matches!(items, [only] if only.quantity == Quantity::ONE) {
            return Err("packs do not stack, so a pack is bought alone and with a quantity of 1".into());
        }
        let is_related = |Offer { prepaid: other, .. }: Offer| {
            other.family == pack.family
                && (!pack.family.is_empty() || other.pack.keys().any(|product| pack.pack.contains_key(product)))
        };
        let is_rival = |(resource, one): &(&String, &Subscription)| {
            one.is_pack()
                && (own.is_none() || *resource != order.id)
                && self.offer(order, &one.items[0].product).is_ok_and(is_related)
        };
        match self.live(order.time).find(is_rival) {
            Some((resource, one)) => Err(format!(
                "packs of one family do not stack, and `{}` ({resource}) runs until {}; upgrade that one",
                one.items[0].product,
                self.zone.format(one.term.end)
            )),
            None => Ok(()),
        }
    }

    /// Adds a term where the last one ends.
    pub(super) fn extend(
        &mut self,
        order: &Order,
        terms: OrderTerms,
        charge: OrderCharge,
        subscription: &mut Subscription,
    ) -> OrderResult {
        let (zone, start, lead) = (self.zone, subscription.term.end, self.lead(order, &subscription.items)?);
        let is_pack = !lead.prepaid.pack.is_empty();
        let count = u32::from(terms.months).max(is_pack.into());
        let counted_from = if charge == OrderCharge::Purchase || is_pack { start } else { start - 1 };
        let (mut months, mut working) = (Fraction::whole(count), Vec::new());
        let end = match (is_pack, terms.expiry_day) {
            (true, Some(_)) => return Err("a pack runs for 30 days, and has no common expiry day".into()),
            (true, None) => {
                for start in (0..count.into()).map(|index: i64| start + index * PACK_SECONDS) {
                    let grants =
                        vec![(start.max(order.time), subscription.items[0].product.clone(), lead.prepaid.pack.clone())];
                    subscription.buckets.push(Bucket { period: Period::new(start, start + PACK_SECONDS), grants });
                }
                start + i64::from(count) * PACK_SECONDS
            }
            (false, None) if count == 0 => return Err("the order needs its number of `months`".into()),
            (false, day) => {
                let mut expiry = months_on(zone.date(counted_from), count, subscription.day);
                if let Some(day) = day {
                    let first = expiry + Days::new(1);
                    (expiry, subscription.day) = (next_on_day(expiry, day.into()), day.into());
                    let extra = lead.prepaid.policy.calendar_months(first, expiry);
                    working.push(format!("extra, to the common expiry day {expiry}, {}", extra.working));
                    months = months + extra.months;
                }
                zone.midnight(expiry + Days::new(1))
            }
        };
        if end <= start {
            return Err(format!("{} expires on that day already; give the `months` to add", order.id));
        } else if end > BILLABLE.end {
            return Err("the term would run past the year 2099".into());
        }
        let (period, items) = (Period::new(start, end), subscription.items.clone());
        let mut worked = self.price(order, [&[], &items], months, months.floor())?;
        worked.working.splice(..0, working);
        let mut paid = self.paid(order, subscription, period, count, worked.amounts.payable)?;
        paid.counted_from = counted_from;
        worked.paid = self.pay(order, &mut paid, &mut worked.working)?;
        subscription.paid.push(paid);
        let before = subscription.clone();
        (subscription.term.end, subscription.lapse) = (end, self.terms.at(end).subscription);
        match charge {
            OrderCharge::Purchase => subscription.months_bought = count as u16,
            _ => self.notify_renewed(order, &before, subscription),
        }
        self.bill(order, (charge, &subscription.name), [&[], &items], (period, months), worked)
    }
}
