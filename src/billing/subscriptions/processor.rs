//! One order after another, against what the account has.

use std::collections::BTreeMap;

use super::line::OrderLine;
use super::order::{Order, OrderResult};
use super::pack::PackUses;
use super::payment::Funding;
use super::pricing::OrderPricer;
use super::subscription::{Contracts, Holding, Item, Subscription};
use super::unsubscribe::FullRefunds;
use super::wallet::Wallet;
use crate::base::calendar::{Timestamp, Zone};
use crate::base::money::Money;
use crate::base::notice::PendingNotice;
use crate::billing::prices::Prices;
use crate::billing::usage::{Kind, Record};
use crate::config::accounts::DatedTerms;

pub struct OrderProcessor<'a> {
    pub zone: Zone,
    pub prices: &'a Prices,
    pub contracts: Contracts,
    pub uses: &'a PackUses,
    pub terms: &'a DatedTerms,
    pub funding: Funding,
    pub lines: Vec<OrderLine>,
    /// The holdings that have ended. The present ones are in the contracts.
    pub holdings: Vec<Holding>,
    pub notices: Vec<PendingNotice>,
}

/// All that one order can change, as it was before the order.
struct Savepoint {
    subscriptions: Option<Vec<Subscription>>,
    wallet: Wallet,
    full_refunds: FullRefunds,
    line_count: usize,
    holding_count: usize,
    notice_count: usize,
}

impl<'a> OrderProcessor<'a> {
    pub fn new(
        zone: Zone,
        prices: &'a Prices,
        mut contracts: Contracts,
        uses: &'a PackUses,
        terms: &'a DatedTerms,
    ) -> Self {
        for subscription in contracts.subscriptions.values_mut().flatten() {
            subscription.lapse = terms.at(subscription.term.end).subscription;
        }
        Self {
            zone,
            prices,
            contracts,
            uses,
            terms,
            funding: Funding::Assured,
            lines: Vec::new(),
            holdings: Vec::new(),
            notices: Vec::new(),
        }
    }

    /// Carries out an order, or changes nothing and says why not. A `change` is one only if its resource is prepaid.
    pub fn apply(&mut self, order: &Order) -> Result<(), String> {
        self.all_or_nothing(order, |processor| {
            if order.kind == Kind::Purchase {
                processor.purchase(order)?;
            } else {
                processor.amend(order)?;
            }
            processor.check_options_bought_apart(order)
        })
    }

    /// Undoes `act` if it is refused.
    pub(super) fn all_or_nothing(&mut self, order: &Order, act: impl FnOnce(&mut Self) -> OrderResult) -> OrderResult {
        let savepoint = Savepoint {
            subscriptions: self.contracts.subscriptions.get(order.id).cloned(),
            wallet: self.contracts.wallet.clone(),
            full_refunds: self.contracts.full_refunds,
            line_count: self.lines.len(),
            holding_count: self.holdings.len(),
            notice_count: self.notices.len(),
        };
        let outcome = act(self);
        if outcome.is_err() {
            self.roll_back(order.id, savepoint);
        }
        outcome
    }

    fn roll_back(&mut self, resource: &str, savepoint: Savepoint) {
        match savepoint.subscriptions {
            Some(subscriptions) => self.contracts.subscriptions.insert(resource.to_owned(), subscriptions),
            None => self.contracts.subscriptions.remove(resource),
        };
        self.contracts.wallet = savepoint.wallet;
        self.contracts.full_refunds = savepoint.full_refunds;
        self.lines.truncate(savepoint.line_count);
        self.holdings.truncate(savepoint.holding_count);
        self.notices.truncate(savepoint.notice_count);
    }

    /// Carries out any other order than a purchase, for each subscription that its rows concern.
    fn amend(&mut self, order: &Order) -> OrderResult {
        for (place, rows) in self.rows_by_place(order)? {
            let mut subscription = self.subscriptions_of(order.id)[place].clone();
            self.holdings.extend(subscription.release(order.time));
            if let Some(name) = order.name() {
                subscription.name = name.to_owned();
            }
            self.amend_subscription(order, &rows, &mut subscription)?;
            self.subscriptions_mut(order.id)[place] = subscription;
        }
        Ok(())
    }

    fn amend_subscription(&mut self, order: &Order, rows: &[&Record], subscription: &mut Subscription) -> OrderResult {
        match order.kind {
            Kind::Renew => self.renew(order, rows, subscription),
            Kind::AutoRenewOff => {
                subscription.auto_renewal = None;
                Ok(())
            }
            Kind::AutoRenew => {
                self.check_not_expired(order, subscription)?;
                subscription.switch_auto_renewal_on(rows)
            }
            Kind::Change => {
                self.check_not_expired(order, subscription)?;
                self.change(order, rows, subscription)
            }
            Kind::Unsubscribe => {
                self.check_not_expired(order, subscription)?;
                self.unsubscribe(order, rows, subscription)
            }
            Kind::Purchase
            | Kind::Voucher
            | Kind::TopUp
            | Kind::Gift
            | Kind::Interval
            | Kind::Open
            | Kind::Delete
            | Kind::Samples
            | Kind::Volume
            | Kind::Carried
            | Kind::Placeholder => {
                Err(format!("`{}` does not amend a subscription, which is a fault in hourbill", order.kind.name()))
            }
        }
    }

    fn check_not_expired(&self, order: &Order, subscription: &Subscription) -> OrderResult {
        if order.time >= subscription.term.end {
            let expiry = self.zone.format(subscription.term.end);
            return Err(format!("{} expired at {expiry}, and can only be renewed", order.id));
        }
        Ok(())
    }

    /// An order's rows, by the places of the subscriptions that they concern. A row with no product concerns all.
    fn rows_by_place<'o>(&self, order: &Order<'o>) -> OrderResult<BTreeMap<usize, Vec<&'o Record>>> {
        let resource = order.id;
        let Some((oldest_place, _)) = self.open_subscriptions(order).next() else {
            return Err(format!(
                "{resource} has no subscription then: it has not been bought yet, or was unsubscribed or released"
            ));
        };
        let mut rows_by_place: BTreeMap<usize, Vec<&Record>> = BTreeMap::new();
        for &row in &order.rows {
            let mut concerned = Vec::from_iter(self.open_subscriptions(order));
            if row.product.is_some() {
                let slot = &self.pricer(order).offer(self.product_of(row))?.product.item;
                concerned.retain(|(_, subscription)| subscription.items.iter().any(|item| item.slot == *slot));
            }
            if order.kind == Kind::Change && concerned.len() > 1 {
                return Err(format!("{resource} has several subscriptions, so a change must name its product"));
            }
            if concerned.is_empty() {
                if order.kind != Kind::Change {
                    return Err(format!("{resource} has no `{}`", self.product_of(row)));
                }
                // A new item joins the oldest subscription.
                rows_by_place.entry(oldest_place).or_default().push(row);
            }
            for (place, _) in concerned {
                rows_by_place.entry(place).or_default().push(row);
            }
        }
        Ok(rows_by_place)
    }

    /// Each item that an order adds needs its base, among the `new` items or elsewhere in the account.
    pub(super) fn check_bases(&self, order: &Order, old: &[Item], new: &[Item]) -> OrderResult {
        let added = new.iter().filter(|item| old.iter().all(|held| held.product != item.product));
        for item in added {
            let bases = &self.pricer(order).offer(&item.product)?.product.requires;
            let has_base = |items: &[Item]| items.iter().any(|item| bases.contains(&item.product));
            let is_satisfied = bases.is_empty()
                || has_base(new)
                || self.running_subscriptions(order.time).any(|(_, subscription)| has_base(&subscription.items));
            if !is_satisfied {
                return Err(format!(
                    "`{}` is an add-on that takes the billing mode of its base, and the account has no prepaid `{}`",
                    item.product,
                    bases.join("` or `")
                ));
            }
        }
        Ok(())
    }

    pub(super) fn pricer<'o>(&self, order: &Order<'o>) -> OrderPricer<'o>
    where
        'a: 'o,
    {
        OrderPricer { prices: self.prices, catalog: order.catalog, account: order.account, time: order.time }
    }

    /// An amount as the working and the notices show it.
    pub(super) fn show(&self, amount: Money) -> String {
        amount.brief(self.prices.currency.places)
    }

    /// It is empty if the row names none.
    pub(super) fn product_of(&self, row: &Record) -> &'a str {
        self.prices.products.name(row.product)
    }

    /// Whether a row names this item's product, or names none.
    pub(super) fn row_concerns(&self, row: &Record, item: &Item) -> bool {
        let product = self.product_of(row);
        product.is_empty() || product == item.product
    }

    pub(super) fn subscriptions_of(&self, resource: &str) -> &[Subscription] {
        self.contracts.subscriptions.get(resource).map_or(&[], Vec::as_slice)
    }

    pub(super) fn subscriptions_mut(&mut self, resource: &str) -> &mut Vec<Subscription> {
        self.contracts.subscriptions.entry(resource.to_owned()).or_default()
    }

    /// The subscriptions of an order's resource that can still be acted on, with their places.
    pub(super) fn open_subscriptions(&self, order: &Order) -> impl Iterator<Item = (usize, &Subscription)> {
        let time = order.time;
        let all = self.subscriptions_of(order.id).iter().enumerate();
        all.filter(move |(_, subscription)| !subscription.is_cancelled && subscription.life().contains(time))
    }

    /// The account's subscriptions that are within their terms, with their resources.
    pub(super) fn running_subscriptions(&self, time: Timestamp) -> impl Iterator<Item = (&str, &Subscription)> {
        self.contracts.subscriptions.iter().flat_map(move |(resource, subscriptions)| {
            let running = subscriptions.iter().filter(move |subscription| subscription.is_running_at(time));
            running.map(|subscription| (resource.as_str(), subscription))
        })
    }
}
