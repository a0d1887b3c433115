//! One account's orders, taken one at a time.

use std::collections::BTreeMap;
use std::ops::Range;

use chrono::{Datelike, Months, NaiveDate};

use super::covers::{self, Filling, Holdings, Pack};
use super::policy::{Method, Policy};
use super::refunds::{Payment, Return, Term};
use super::spans::Span;
use super::{
    Action, Amounts, Bill, Calendar, Catalog, Charge, ChargeType, DAY, Fraction, Line, Order, Product, Rule, Tally,
};
use crate::model::world::Usage;

const PACK_DAYS: i64 = 30;
const FULL_REFUNDS_PER_YEAR: usize = 10;
/// The days of grace and of retention for an account with no level.
const DAYS_UNTIL_RELEASE: i64 = 15 + 15;

struct Subscription<'a> {
    product: &'a Product,
    quantity: Fraction,
    /// From the purchase to the end of the last renewal.
    times: Range<i64>,
    months: u32,
    payments: Vec<Payment>,
}

impl Subscription<'_> {
    fn policy(&self) -> &'static Policy {
        self.product.policy.unwrap()
    }

    /// A pack ends at its purchase's time of day, and any other term with the day of its expiry.
    fn expiry_date(&self, calendar: Calendar) -> NaiveDate {
        if self.product.is_pack() { calendar.date(self.times.end) } else { calendar.date(self.times.end - 1) }
    }

    fn monthly_price(&self, time: i64) -> Fraction {
        self.product.monthly_price(time) * self.quantity
    }
}

struct Account<'a> {
    catalog: &'a Catalog,
    volumes: &'a [Usage],
    bill: &'a mut Bill,
    holdings: Holdings,
    vouchers: Fraction,
    full_refunds_by_year: BTreeMap<i32, usize>,
}

/// Bills the orders, and gives what they make the account hold. A resource may be purchased only once.
pub fn charge(catalog: &Catalog, orders: &[Order], volumes: &[Usage], bill: &mut Bill) -> Holdings {
    let mut account = Account {
        catalog,
        volumes,
        bill,
        holdings: Holdings::default(),
        vouchers: Fraction::ZERO,
        full_refunds_by_year: BTreeMap::new(),
    };
    let mut subscriptions = BTreeMap::new();
    for order in orders {
        match (order.action, subscriptions.get_mut(order.resource)) {
            (Action::Voucher { amount }, _) => account.vouchers += amount,
            (Action::Purchase { product, quantity, months }, _) => {
                let bought = account.purchase(order, catalog.product(product), Fraction::whole(quantity), months);
                if let Some(subscription) = bought {
                    subscriptions.insert(order.resource, subscription);
                }
            }
            (Action::Renew { months }, Some(subscription)) => account.renew(order, subscription, months),
            (Action::Change { product, quantity }, Some(subscription)) => {
                let product = product.map_or(subscription.product, |id| catalog.product(id));
                account.change(order, subscription, product, Fraction::whole(quantity));
            }
            (Action::Unsubscribe, Some(subscription)) => {
                account.unsubscribe(order, subscription);
                subscriptions.remove(order.resource);
            }
            // There is no such subscription, so the order is refused.
            (_, None) => {}
        }
    }
    account.holdings
}

impl<'a> Account<'a> {
    fn purchase(
        &mut self,
        order: &Order,
        product: &'a Product,
        quantity: Fraction,
        months: u32,
    ) -> Option<Subscription<'a>> {
        let times = order.time..order.time;
        let mut subscription = Subscription { product, quantity, times, months: 0, payments: Vec::new() };
        if product.is_pack() && self.has_pack_of_family(product, order.time) {
            self.bill.tally.count(Rule::PackOfSameFamilyRefused);
            return None;
        }
        self.add_term(order, &mut subscription, months, ChargeType::Purchase);
        if product.is_pack() {
            self.holdings.packs.push(Pack {
                resource: order.resource,
                times: subscription.times.clone(),
                expiry: subscription.times.end,
                fillings: vec![Filling { time: order.time, product: product.id, multiple: quantity }],
            });
        }
        Some(subscription)
    }

    fn has_pack_of_family(&self, product: &Product, time: i64) -> bool {
        let mut live = self.holdings.packs.iter().filter(|pack| pack.times.contains(&time));
        live.any(|pack| self.catalog.product(pack.fillings[0].product).family == product.family)
    }

    fn renew(&mut self, order: &Order, subscription: &mut Subscription, months: u32) {
        if order.time >= subscription.times.end + DAYS_UNTIL_RELEASE * DAY {
            return;
        }
        if order.time >= subscription.times.end {
            self.bill.tally.count(Rule::RenewalAfterExpiry);
        }
        self.add_term(order, subscription, months, ChargeType::Renewal);
    }

    fn add_term(&mut self, order: &Order, subscription: &mut Subscription, months: u32, charge_type: ChargeType) {
        let calendar = self.catalog.calendar;
        let start = subscription.times.end;
        subscription.months += months;
        subscription.times.end = if subscription.product.is_pack() {
            start + PACK_DAYS * DAY
        } else {
            calendar.end_of(calendar.date(subscription.times.start) + Months::new(subscription.months))
        };

        let months = Fraction::whole(months.into());
        let amounts = self.price(order, subscription.product, subscription.monthly_price(order.time), months);
        let times = start..subscription.times.end;
        let term = Term { is_renewal: charge_type == ChargeType::Renewal, ..self.term(order, subscription, months) };
        self.publish(order, subscription, charge_type, times.clone(), amounts);
        subscription.payments.push(self.pay(times.clone(), amounts.payable, Some(term)));
        // A renewal that is paid after the expiry grants nothing for the time before it.
        self.hold(order, subscription, times.start.max(order.time));
    }

    fn change(&mut self, order: &Order, subscription: &mut Subscription<'a>, product: &'a Product, quantity: Fraction) {
        // An expired subscription can only be renewed.
        if order.time >= subscription.times.end {
            return;
        }
        let difference = product.monthly_price(order.time) * quantity - subscription.monthly_price(order.time);
        let policy = subscription.policy();
        if difference < Fraction::ZERO && (policy.downgrade.is_none() || product.is_pack()) {
            self.bill.tally.count(Rule::DowngradeRefused(policy.name));
            return;
        }
        subscription.product = product;
        subscription.quantity = quantity;
        self.stop_holding(order);
        self.hold(order, subscription, order.time);
        if difference < Fraction::ZERO {
            self.downgrade(order, subscription);
        } else {
            self.upgrade(order, subscription, difference);
        }
    }

    fn upgrade(&mut self, order: &Order, subscription: &mut Subscription, monthly_difference: Fraction) {
        let calendar = self.catalog.calendar;
        let times = order.time..subscription.times.end;
        let months = subscription.policy().months_left(calendar.date(times.start), subscription.expiry_date(calendar));
        let amounts = self.price(order, subscription.product, monthly_difference, months);
        self.publish(order, subscription, ChargeType::Upgrade, times.clone(), amounts);
        subscription.payments.push(self.pay(times, amounts.payable, None));
        if let Some(pack) = self.pack(order) {
            let multiple = subscription.quantity * months;
            pack.fillings.push(Filling { time: order.time, product: subscription.product.id, multiple });
        }
    }

    fn downgrade(&mut self, order: &Order, subscription: &mut Subscription) {
        let policy = subscription.policy();
        let method = policy.downgrade.unwrap();
        let old = Return { catalog: self.catalog, policy, method, time: order.time, uses: None };
        let returned = old.total(&subscription.payments, &mut self.bill.tally);

        let today = self.catalog.calendar.date(order.time);
        let expiry = subscription.expiry_date(self.catalog.calendar);
        let mut months = policy.months_left(today, expiry);
        let mut term_discount = Fraction::ZERO;
        if method == Method::Months {
            let whole = (0..).take_while(|&months| today + Months::new(months) <= expiry).last().unwrap();
            months = Fraction::whole(whole.into()) + policy.months_left(today + Months::new(whole), expiry);
            term_discount = subscription.product.term_discount(months);
        }
        let term = self.term(order, subscription, months);
        let share_paid = (Fraction::ONE - term_discount) * (Fraction::ONE - term.discount);
        let cost = policy.to_cents(subscription.monthly_price(order.time) * months * share_paid);
        if cost > returned {
            self.bill.tally.count(Rule::DowngradeReturnsNothing);
        }

        let cash = cost.min(returned);
        let times = order.time..subscription.times.end;
        self.publish(order, subscription, ChargeType::Downgrade, times.clone(), Amounts::plain(cash - returned));
        subscription.payments = vec![Payment { times, cash, vouchers: Fraction::ZERO, term: Some(term) }];
    }

    fn unsubscribe(&mut self, order: &Order, subscription: &Subscription) {
        if order.time >= subscription.times.end {
            return;
        }
        self.stop_holding(order);
        if let Some(pack) = self.pack(order) {
            pack.times.end = order.time;
        }

        let policy = subscription.policy();
        let returned = if self.claim_full_refund(order, subscription) {
            self.vouchers += subscription.payments.iter().map(|payment| payment.vouchers).sum();
            subscription.payments.iter().map(|payment| payment.cash + payment.vouchers).sum()
        } else {
            let uses = self.uses(order, subscription);
            let rest = Return { catalog: self.catalog, policy, method: policy.refund, time: order.time, uses };
            rest.total(&subscription.payments, &mut self.bill.tally)
        };
        let times = order.time..subscription.times.end;
        self.publish(order, subscription, ChargeType::Refund, times, Amounts::plain(-returned));
    }

    fn claim_full_refund(&mut self, order: &Order, subscription: &Subscription) -> bool {
        if order.time >= subscription.times.start + subscription.policy().full_refund_days * DAY {
            return false;
        }
        let granted = self.full_refunds_by_year.entry(self.catalog.calendar.date(order.time).year()).or_default();
        if *granted == FULL_REFUNDS_PER_YEAR {
            self.bill.tally.count(Rule::FullRefundsUsedUp);
            return false;
        }
        *granted += 1;
        self.bill.tally.count(Rule::FullRefund);
        true
    }

    /// The list price of what a pack has covered until this order ended it.
    fn uses(&mut self, order: &Order, subscription: &Subscription) -> Option<Fraction> {
        if !subscription.product.is_pack() {
            return None;
        }
        let mut uses = Fraction::ZERO;
        for portion in covers::portions(self.catalog, self.volumes, &self.holdings, &mut Tally::default()) {
            if portion.is_from_pack(order.resource) {
                uses += portion.quantity * self.catalog.product(portion.product).first_tier(order.time).price;
                self.bill.tally.count(Rule::UsesDeducted);
            }
        }
        Some(uses)
    }

    fn term(&self, order: &Order, subscription: &Subscription, months: Fraction) -> Term {
        let discount = self.catalog.discount(order.account, subscription.product, order.time);
        Term {
            product: subscription.product.id,
            quantity: subscription.quantity,
            months,
            ordered: order.time,
            is_renewal: false,
            discount,
        }
    }

    /// The term discount comes first, and then any entry of `discounts`.
    fn price(&mut self, order: &Order, product: &Product, monthly_price: Fraction, months: Fraction) -> Amounts {
        let term_discount = product.term_discount(months);
        if term_discount > Fraction::ZERO {
            self.bill.tally.count(Rule::TermDiscount);
        }
        let other_discount = self.catalog.discount(order.account, product, order.time);
        if other_discount > Fraction::ZERO {
            self.bill.tally.count(Rule::OrderDiscount);
        }
        let list_price = (monthly_price * months).half_up(8);
        let mut discount = (list_price * term_discount).half_up(8);
        discount += ((list_price - discount) * other_discount).half_up(8);
        let payable = product.policy.unwrap().to_cents(list_price - discount);
        Amounts { list_price, discount, round_off: list_price - discount - payable, payable }
    }

    fn pay(&mut self, times: Range<i64>, payable: Fraction, term: Option<Term>) -> Payment {
        let vouchers = payable.min(self.vouchers);
        if vouchers > Fraction::ZERO {
            self.bill.tally.count(Rule::VoucherSpent);
        }
        self.vouchers -= vouchers;
        Payment { times, cash: payable - vouchers, vouchers, term }
    }

    fn publish(
        &mut self,
        order: &Order,
        subscription: &Subscription,
        charge_type: ChargeType,
        times: Range<i64>,
        amounts: Amounts,
    ) {
        if amounts.payable != Fraction::ZERO {
            self.bill.tally.count(Rule::Order(charge_type, subscription.policy().name));
        }
        let line = Line {
            product: subscription.product.id.to_owned(),
            quantity: subscription.quantity.to_string(),
            ..Line::new(order.account, order.resource, times, amounts)
        };
        self.bill.add(Charge::without_usage(line, charge_type, order.time));
    }

    fn hold(&mut self, order: &Order, subscription: &Subscription, start: i64) {
        self.holdings.spans.push(Span {
            resource: order.resource,
            product: subscription.product.id,
            quantity: subscription.quantity,
            times: start..subscription.times.end,
        });
        self.holdings.spans.retain(|span| !span.times.is_empty());
    }

    fn stop_holding(&mut self, order: &Order) {
        for span in self.holdings.spans.iter_mut().filter(|span| span.resource == order.resource) {
            span.times.end = span.times.end.min(order.time);
        }
        self.holdings.spans.retain(|span| !span.times.is_empty());
    }

    fn pack(&mut self, order: &Order) -> Option<&mut Pack> {
        self.holdings.packs.iter_mut().find(|pack| pack.resource == order.resource)
    }
}
