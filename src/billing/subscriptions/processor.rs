//! One order after another, against what the account has.

use std::collections::BTreeMap;

use xxhash_rust::xxh3::xxh3_64;

use super::subscription::{Contracts, Holding, Item, Subscription};
use super::{Funding, OrderLine};
use crate::base::calendar::{Timestamp, Zone};
use crate::base::money::Quantity;
use crate::base::notice::PendingNotice;
use crate::billing::prices::{CatalogId, Prices};
use crate::billing::usage::{Kind, Products, Record, Resource};
use crate::config::accounts::DatedTerms;

/// What has been used of each pack: by its resource, its bucket's start, and the product.
pub type PackUses = BTreeMap<String, BTreeMap<Timestamp, BTreeMap<String, Quantity>>>;

/// Why an order is refused, in words for the customer.
pub(super) type OrderResult<T = ()> = Result<T, String>;

/// The rows of one resource, action and second.
#[derive(Clone)]
pub struct Order<'a> {
    pub account: &'a str,
    pub id: &'a str,
    /// `None` for an automatic renewal, which has no rows.
    pub resource: Option<Resource<'a>>,
    pub time: Timestamp,
    pub kind: Kind,
    /// Of two that conflict, the one that wins comes first.
    pub rows: Vec<&'a Record>,
    pub catalog: CatalogId,
}

impl<'a> Order<'a> {
    /// A row's `record_id`, and what it counts once by. Other orders do no harm when they are repeated.
    pub fn record_id(&self, row: &Record, products: &Products) -> Option<(&'a str, u64)> {
        let id = self.resource?.batch.label(row.label).record_id;
        let product = if self.kind == Kind::Voucher { products.name(row.product) } else { "" };
        let hash = || xxh3_64([self.kind.name(), self.id, product, id].join("\0").as_bytes());
        ((self.kind == Kind::Renew || self.kind.is_money()) && !id.is_empty()).then(|| (id, hash()))
    }

    pub(super) fn name(&self) -> Option<&str> {
        let batch = self.resource?.batch;
        self.rows.iter().map(|row| batch.label(row.label).name).find(|name| !name.is_empty())
    }
}

pub struct OrderProcessor<'a> {
    pub zone: Zone,
    pub prices: &'a Prices,
    pub contracts: Contracts,
    pub uses: &'a PackUses,
    pub terms: &'a DatedTerms,
    pub funding: Funding,
    pub lines: Vec<OrderLine>,
    /// Those that have ended. The present ones are in the contracts.
    pub holdings: Vec<Holding>,
    pub notices: Vec<PendingNotice>,
}

impl<'a> OrderProcessor<'a> {
    pub fn new(
        zone: Zone,
        prices: &'a Prices,
        mut contracts: Contracts,
        uses: &'a PackUses,
        terms: &'a DatedTerms,
    ) -> Self {
        contracts.subscriptions.values_mut().flatten().for_each(|one| one.lapse = terms.at(one.term.end).subscription);
        let (lines, holdings, notices) = Default::default();
        Self { zone, prices, contracts, uses, terms, funding: Funding::Assured, lines, holdings, notices }
    }

    /// Carries out an order, or changes nothing and says why not. A `change` is one only if its resource is prepaid.
    pub fn apply(&mut self, order: &Order) -> Result<(), String> {
        self.wholly(order, |processor| {
            if order.kind == Kind::Purchase { processor.purchase(order) } else { processor.amend(order) }?;
            processor.check_options_bought_apart(order)
        })
    }

    /// Undoes `act` if it is refused.
    pub(super) fn wholly(&mut self, order: &Order, act: impl FnOnce(&mut Self) -> OrderResult) -> OrderResult {
        let held = self.contracts.subscriptions.get(order.id).cloned();
        let before = (
            self.contracts.wallet.clone(),
            self.contracts.full_refunds,
            self.lines.len(),
            self.holdings.len(),
            self.notices.len(),
        );
        let judged = act(self);
        if judged.is_err() {
            self.contracts.subscriptions.remove(order.id);
            self.contracts.subscriptions.extend(held.map(|held| (order.id.to_owned(), held)));
            (self.contracts.wallet, self.contracts.full_refunds) = (before.0, before.1);
            self.lines.truncate(before.2);
            self.holdings.truncate(before.3);
            self.notices.truncate(before.4);
        }
        judged
    }

    /// A resource's subscriptions that can still be acted on, with their places.
    pub(super) fn open(&self, resource: &str, time: Timestamp) -> impl Iterator<Item = (usize, &Subscription)> {
        let all = self.contracts.subscriptions.get(resource).into_iter().flatten().enumerate();
        all.filter(move |(_, one)| !one.is_cancelled && one.life().contains(time))
    }

    /// The account's subscriptions that are within their terms, with their resources.
    pub(super) fn live(&self, time: Timestamp) -> impl Iterator<Item = (&String, &Subscription)> {
        let all =
            self.contracts.subscriptions.iter().flat_map(|(resource, own)| own.iter().map(move |one| (resource, one)));
        all.filter(move |(_, one)| !one.is_cancelled && one.term.contains(time))
    }

    /// Any other order than a purchase, for each subscription that its rows concern.
    fn amend(&mut self, order: &Order) -> OrderResult {
        let (id, open) = (order.id, Vec::from_iter(self.open(order.id, order.time)));
        if open.is_empty() {
            return Err(format!(
                "{id} has no subscription then: it has not been bought yet, or was unsubscribed or released"
            ));
        }
        let mut rows: BTreeMap<usize, Vec<&Record>> = BTreeMap::new();
        for &row in &order.rows {
            let slot = row.product.map(|_| self.offer(order, self.prices.products.name(row.product))).transpose()?;
            let holds = |one: &Subscription| {
                slot.as_ref().is_none_or(|offer| one.items.iter().any(|item| item.slot == offer.product.item))
            };
            let mut places = Vec::from_iter(open.iter().filter(|(_, one)| holds(one)).map(|&(place, _)| place));
            match (order.kind, places.len()) {
                (Kind::Change, 2..) => {
                    return Err(format!("{id} has several subscriptions, so a change must name its product"));
                }
                // A new item joins the oldest.
                (Kind::Change, 0) => places.push(open[0].0),
                (_, 0) => return Err(format!("{id} has no `{}`", self.prices.products.name(row.product))),
                _ => {}
            }
            places.into_iter().for_each(|place| rows.entry(place).or_default().push(row));
        }
        for (place, rows) in rows {
            let mut subscription = self.contracts.subscriptions[id][place].clone();
            self.holdings.extend(subscription.release(order.time));
            subscription.name = order.name().map_or(subscription.name, str::to_owned);
            match order.kind {
                Kind::Renew => self.renew(order, &rows, &mut subscription),
                Kind::AutoRenewOff => {
                    subscription.auto_renewal = None;
                    Ok(())
                }
                _ if order.time >= subscription.term.end => {
                    Err(format!("{id} expired at {}, and can only be renewed", self.zone.format(subscription.term.end)))
                }
                Kind::Change => self.change(order, &rows, &mut subscription),
                Kind::AutoRenew => subscription.switch_auto_renewal_on(&rows),
                _ => self.unsubscribe(order, &rows, &mut subscription),
            }?;
            self.contracts.subscriptions.entry(id.to_owned()).or_default()[place] = subscription;
        }
        Ok(())
    }

    /// Each of the `added` items needs its base, among `all` of its subscription's or elsewhere in the account.
    pub(super) fn check_bases(&self, order: &Order, added: &[&Item], all: &[Item]) -> OrderResult {
        for item in added {
            let bases = &self.offer(order, &item.product)?.product.requires;
            let has_base = |items: &[Item]| items.iter().any(|item| bases.contains(&item.product));
            if !bases.is_empty() && !has_base(all) && !self.live(order.time).any(|(_, one)| has_base(&one.items)) {
                return Err(format!(
                    "`{}` is an add-on that takes the billing mode of its base, and the account has no prepaid `{}`",
                    item.product,
                    bases.join("` or `")
                ));
            }
        }
        Ok(())
    }
}
