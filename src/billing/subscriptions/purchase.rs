//! Buying a term, and renewing it.

use chrono::{Datelike, Days};

use super::dates::{months_on, next_on_day};
use super::line::{LineDraft, OrderCharge};
use super::order::{Order, OrderResult, terms_of};
use super::pricing::ItemChange;
use super::processor::OrderProcessor;
use super::subscription::{Item, Subscription};
use crate::base::calendar::{BILLABLE, Period, Timestamp};
use crate::base::money::{Fraction, Quantity};
use crate::billing::usage::{OrderTerms, Record};
use crate::config::accounts::Lapse;
use crate::config::{Policy, Prepaid};

/// The time that a purchase or renewal adds to a subscription.
struct Extension {
    period: Period,
    /// Its days count from this time's date.
    counted_from: Timestamp,
    months_ordered: u32,
    /// The months ordered, and any days up to a common expiry day.
    months_charged: Fraction,
    working: Vec<String>,
}

impl OrderProcessor<'_> {
    pub(super) fn purchase(&mut self, order: &Order) -> OrderResult {
        let mut items = self.items_to_buy(order)?;
        self.check_bases(order, &[], &items)?;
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
        self.add_term(order, terms_of(&order.rows)?, OrderCharge::Purchase, &mut subscription)?;
        self.subscriptions_mut(order.id).push(subscription);
        Ok(())
    }

    /// A purchase's items, in order of product.
    fn items_to_buy(&self, order: &Order) -> OrderResult<Vec<Item>> {
        let mut items = Vec::new();
        for row in &order.rows {
            let item = self.pricer(order).item(self.product_of(row), row.quantity)?;
            let mut held = self.open_subscriptions(order).flat_map(|(_, subscription)| &subscription.items);
            if let Some(held) = held.find(|held| held.slot == item.slot) {
                return Err(format!(
                    "{} has `{}` already; renew or change it, or buy under another id",
                    order.id, held.product
                ));
            }
            if item.quantity == Quantity::ZERO {
                return Err(format!("a purchase of `{}` needs a quantity above 0", item.product));
            }
            items.push(item);
        }
        items.sort_by(|a, b| a.product.cmp(&b.product));
        Ok(items)
    }

    pub(super) fn renew(&mut self, order: &Order, rows: &[&Record], subscription: &mut Subscription) -> OrderResult {
        let describes = |row: &Record, item: &Item| {
            self.row_concerns(row, item) && (!row.has_quantity || row.quantity == item.quantity)
        };
        if !rows.iter().all(|row| subscription.items.iter().any(|item| describes(row, item))) {
            return Err(format!(
                "a renewal never changes the configuration, and {} has {}; change it first",
                order.id,
                Item::describe(&subscription.items)
            ));
        }
        self.check_pack(order, &subscription.items, Some(subscription))?;
        self.add_term(order, terms_of(rows)?, OrderCharge::Renewal, subscription)
    }

    /// Adds a term where the last one ends, and charges for it.
    pub(super) fn add_term(
        &mut self,
        order: &Order,
        terms: OrderTerms,
        charge: OrderCharge,
        subscription: &mut Subscription,
    ) -> OrderResult {
        let pricer = self.pricer(order);
        let prepaid = pricer.lead(&subscription.items)?.prepaid;
        let extension = if prepaid.pack.is_empty() {
            self.extend_by_months(terms, charge, &prepaid.policy, subscription)?
        } else {
            extend_pack(order, terms, prepaid, subscription)?
        };
        let period = extension.period;
        if period.is_empty() {
            return Err(format!("{} expires on that day already; give the `months` to add", order.id));
        }
        if period.end > BILLABLE.end {
            return Err("the term would run past the year 2099".into());
        }

        let mut calculation = pricer.price_term(&subscription.items, extension.months_charged)?;
        calculation.working.splice(..0, extension.working);
        let payable = calculation.amounts.payable;
        let mut paid = self.unfunded_payment(order, &subscription.items, period, extension.months_ordered, payable)?;
        paid.counted_from = extension.counted_from;
        let postings = self.pay(order, &mut paid, &mut calculation.working)?;
        subscription.paid.push(paid);

        let old_term = subscription.term;
        subscription.term.end = period.end;
        subscription.lapse = self.terms.at(period.end).subscription;
        if charge == OrderCharge::Purchase {
            subscription.months_bought = extension.months_ordered as u16;
        } else {
            self.notify_renewed(order, old_term, subscription);
        }
        let draft = LineDraft {
            charge,
            name: &subscription.name,
            change: ItemChange::buying(&subscription.items),
            period,
            months: extension.months_charged,
            calculation,
            paid: postings,
        };
        self.add_line(order, draft)
    }

    /// A common expiry day becomes the subscription's day for good.
    fn extend_by_months(
        &self,
        terms: OrderTerms,
        charge: OrderCharge,
        policy: &Policy,
        subscription: &mut Subscription,
    ) -> OrderResult<Extension> {
        if terms.months == 0 && terms.expiry_day.is_none() {
            return Err("the order needs its number of `months`".into());
        }
        let start = subscription.term.end;
        // A renewal counts from the day of expiry, which ends where the renewal starts.
        let counted_from = if charge == OrderCharge::Purchase { start } else { start - 1 };
        let months_ordered = u32::from(terms.months);
        let mut months_charged = Fraction::whole(months_ordered);
        let mut expiry = months_on(self.zone.date(counted_from), months_ordered, subscription.day);
        let mut working = Vec::new();
        if let Some(common_day) = terms.expiry_day {
            let first_extra_day = expiry + Days::new(1);
            subscription.day = common_day.into();
            expiry = next_on_day(expiry, subscription.day);
            let extra = policy.calendar_months(first_extra_day, expiry);
            working.push(format!("extra, to the common expiry day {expiry}, {}", extra.working));
            months_charged = months_charged + extra.months;
        }
        let period = Period::new(start, self.zone.midnight(expiry + Days::new(1)));
        Ok(Extension { period, counted_from, months_ordered, months_charged, working })
    }
}

/// Each month that is ordered adds a bucket. An order that names no months adds one.
fn extend_pack(
    order: &Order,
    terms: OrderTerms,
    pack: &Prepaid,
    subscription: &mut Subscription,
) -> OrderResult<Extension> {
    if terms.expiry_day.is_some() {
        return Err("a pack runs for 30 days, and has no common expiry day".into());
    }
    let months_ordered = u32::from(terms.months).max(1);
    let start = subscription.term.end;
    let end = subscription.add_buckets(months_ordered, pack, order.time);
    Ok(Extension {
        period: Period::new(start, end),
        counted_from: start,
        months_ordered,
        months_charged: Fraction::whole(months_ordered),
        working: Vec::new(),
    })
}
