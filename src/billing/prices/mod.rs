//! Every catalog that has been in force, ready for look-ups.

mod book;
mod rate;
mod rules;

use std::collections::BTreeMap;
use std::sync::OnceLock;

pub use book::{PriceBook, PricedPeriod};
use foldhash::HashMap;
pub use rate::{Basis, LINE_LIMIT_POWER, Rate, RateId};
pub use rules::{Reach, Reset, Scope, reaches};

use crate::base::calendar::{Period, Timestamp};
use crate::base::money::{Amounts, Currency, Percent, Quantity, UnitPrice};
use crate::billing::usage::timeline::Shape;
use crate::billing::usage::{Kind, ProductId, Products, Record};
use crate::config::{Catalog, DatedPrice, Metering, Product};
use crate::{Error, Result};

/// A catalog's place in the order in which they came into use.
pub type CatalogId = usize;

/// What is looked up about a rate for each line.
struct RateFacts {
    /// Equal for rates that share a detail row, and in the order of those rows.
    detail_rank: u32,
    /// The first of the rates that differ from it in nothing but their price.
    family: RateId,
    product: Option<ProductId>,
}

/// What the rules of one product mean for its running time and for its volume.
#[derive(Clone, Copy, Default)]
struct ProductFacts {
    timed: Option<Reach>,
    volume: Option<Reach>,
    is_entitling: bool,
    has_minimum: bool,
}

pub struct Prices {
    pub currency: Currency,
    pub products: Products,
    pub catalogs: Vec<Catalog>,
    /// Numbers stay the same from run to run: new rates go at the end.
    pub rates: Vec<Rate>,
    rate_ids: HashMap<Rate, RateId>,
    rate_facts: Vec<RateFacts>,
    by_family_and_price: HashMap<(RateId, UnitPrice), RateId>,
    product_facts: Vec<ProductFacts>,
    books: Vec<OnceLock<PriceBook>>,
    longest_gap_seconds: i64,
    has_cycles: bool,
    has_minimums: bool,
    has_measured_cycles: bool,
}

impl Prices {
    /// The `known` rates keep their numbers. A repeat among them gets none.
    pub fn new(currency: Currency, catalogs: Vec<Catalog>, known: Vec<Rate>) -> Self {
        let all_products = || catalogs.iter().flat_map(|catalog| &catalog.products);
        let products = Products::new(all_products().map(|(id, _)| id));
        let reaches = reaches(&catalogs);

        let mut rates = Vec::new();
        let mut rate_ids = HashMap::default();
        for rate in known.into_iter().chain(offered_rates(&catalogs, &reaches)) {
            rate_ids.entry(rate).or_insert_with_key(|rate| {
                rates.push(rate.clone());
                rates.len() as RateId - 1
            });
        }
        let rate_facts = rate_facts(&rates, &products);
        let numbered = rate_facts.iter().zip(&rates).zip(0..);
        Self {
            currency,
            by_family_and_price: numbered.map(|((facts, rate), id)| ((facts.family, rate.price), id)).collect(),
            product_facts: product_facts(&catalogs, &products, &reaches),
            books: catalogs.iter().map(|_| OnceLock::new()).collect(),
            longest_gap_seconds: all_products().map(|(_, product)| product.max_gap_seconds).max().unwrap_or(0),
            has_cycles: all_products().any(|(_, product)| product.cycle.is_some()),
            has_minimums: all_products().any(|(_, product)| product.minimum.is_some()),
            has_measured_cycles: all_products()
                .any(|(_, product)| product.aggregate.is_some() && product.cycle.is_some()),
            products,
            catalogs,
            rates,
            rate_ids,
            rate_facts,
        }
    }

    /// The same, with these rates too.
    pub fn with_rates(&self, more: impl IntoIterator<Item = Rate>) -> Self {
        Self::new(self.currency.clone(), self.catalogs.clone(), self.rates.iter().cloned().chain(more).collect())
    }

    /// The catalog of today's config.
    pub fn current(&self) -> CatalogId {
        self.catalogs.len().saturating_sub(1)
    }

    #[inline]
    pub fn rate(&self, id: RateId) -> &Rate {
        &self.rates[id as usize]
    }

    pub fn rate_id(&self, rate: &Rate) -> Result<RateId> {
        self.rate_ids.get(rate).copied().ok_or_else(|| unknown_rate(&rate.product, rate.price))
    }

    /// A rate at the price of another tier, or at 0.
    #[inline]
    pub fn repriced(&self, id: RateId, price: UnitPrice) -> Result<RateId> {
        if self.rate(id).price == price {
            return Ok(id);
        }
        let family = self.rate_facts[id as usize].family;
        self.by_family_and_price
            .get(&(family, price))
            .copied()
            .ok_or_else(|| unknown_rate(&self.rate(id).product, price))
    }

    /// The product of a rate that was stored. Unlike a product's number, a rate's is the same in every run.
    #[inline]
    pub fn product_of(&self, id: RateId) -> Result<ProductId> {
        let product = self.rate_facts.get(id as usize).and_then(|facts| facts.product);
        product.ok_or_else(|| Error::Refused("a stored line names a product that is in no catalog".into()))
    }

    /// `None` if each of the product's lines follows from its own hour and resource, in every catalog.
    #[inline]
    pub fn reach(&self, product: ProductId, metering: Metering) -> Option<Reach> {
        match metering {
            Metering::Duration => self.product_facts[product.index()].timed,
            Metering::Volume => self.product_facts[product.index()].volume,
        }
    }

    /// The reach of the product that a record uses. An order uses none.
    #[inline]
    pub fn reach_of(&self, record: &Record) -> Option<Reach> {
        let product = record.product?;
        if record.kind == Kind::Volume {
            self.reach(product, Metering::Volume)
        } else if record.kind.has_timeline() {
            self.reach(product, Metering::Duration)
        } else {
            None
        }
    }

    /// Whether holding the product can be the base of an add-on, or grant an allowance or a quota.
    #[inline]
    pub fn is_entitling(&self, product: ProductId) -> bool {
        self.product_facts[product.index()].is_entitling
    }

    /// A product as a catalog has it for pay-per-use, or as the first one that has a price for `time`.
    pub fn metered(&self, catalog: CatalogId, name: &str, metering: Metering, time: Timestamp) -> Option<&Product> {
        let is_priced = |product: &&Product| {
            product.metering == Some(metering) && product.prices.first().is_some_and(|first| first.from <= time)
        };
        let nearest = self.nearest_with(catalog, name, metering)?;
        let later = self.catalogs[catalog + 1..].iter().filter_map(|catalog| catalog.products.get(name));
        Some([nearest].into_iter().chain(later).find(is_priced).unwrap_or(nearest))
    }

    /// A withdrawn product keeps its last terms, and one added later takes its first.
    pub fn nearest(
        &self,
        catalog: CatalogId,
        name: &str,
        is_wanted: impl Fn(&Product) -> bool,
    ) -> Option<(CatalogId, &Product)> {
        let mut by_nearness = (0..=catalog).rev().chain(catalog + 1..self.catalogs.len());
        by_nearness.find_map(|id| {
            let product = self.catalogs[id].products.get(name).filter(|product| is_wanted(product))?;
            Some((id, product))
        })
    }

    fn nearest_with(&self, catalog: CatalogId, name: &str, metering: Metering) -> Option<&Product> {
        self.nearest(catalog, name, |product| product.metering == Some(metering)).map(|(_, product)| product)
    }

    /// The discount in force at one time.
    pub fn percent(&self, catalog: CatalogId, account: &str, product: &str, time: Timestamp) -> Percent {
        match self.products.id(product) {
            Some(product) => self.book(catalog).percent(account, product, time),
            None => Percent::default(),
        }
    }

    #[inline]
    pub fn detail_rank(&self, id: RateId) -> u32 {
        self.rate_facts[id as usize].detail_rank
    }

    /// The amounts of a line within one hour.
    #[inline]
    pub fn amounts(&self, rate: RateId, percent: Percent, quantity: Quantity, period: Period) -> Amounts {
        let rate = self.rate(rate);
        self.currency.amounts(rate.price.list_price(quantity, rate.priced_seconds(period)), percent)
    }

    #[inline]
    pub fn shape(&self, catalog: CatalogId) -> &Shape {
        &self.book(catalog).shape
    }

    /// The longest gap that any catalog has bridged.
    pub fn longest_gap_seconds(&self) -> i64 {
        self.longest_gap_seconds
    }

    /// The longest that any catalog has waited before an hour falls due.
    pub fn longest_delay_seconds(&self) -> i64 {
        self.catalogs.iter().map(|catalog| catalog.settle_delay_seconds).max().unwrap_or(0)
    }

    /// Whether any catalog has had a product with a daily or monthly cycle.
    pub fn has_cycles(&self) -> bool {
        self.has_cycles
    }

    /// Whether any catalog has had a product with a minimum.
    pub fn has_minimums(&self) -> bool {
        self.has_minimums
    }

    pub fn has_minimum(&self, product: ProductId) -> bool {
        self.product_facts[product.index()].has_minimum
    }

    /// Whether any catalog has had a product with both an aggregate and a cycle.
    pub fn has_measured_cycles(&self) -> bool {
        self.has_measured_cycles
    }

    /// Whether two rates that share their detail rows differ in their service.
    pub fn has_renamed_services(&self) -> bool {
        let mut services = HashMap::default();
        self.rates.iter().any(|rate| *services.entry(rate.detail_row()).or_insert(&rate.service) != &rate.service)
    }

    /// Whether any catalog has carried round-off.
    pub fn carries_round_off(&self) -> bool {
        self.catalogs.iter().any(|catalog| catalog.carries_round_off)
    }

    #[inline]
    pub fn book(&self, catalog: CatalogId) -> &PriceBook {
        self.books[catalog].get_or_init(|| PriceBook::new(self, catalog))
    }
}

fn unknown_rate(product: &str, price: UnitPrice) -> Error {
    Error::Refused(format!("`{product}` at {price} is in no catalog, which is a fault in hourbill"))
}

/// Every rate that a pay-per-use line can have.
fn offered_rates(catalogs: &[Catalog], reaches: &BTreeMap<(&str, Metering), Reach>) -> Vec<Rate> {
    let mut rates = Vec::new();
    if catalogs.iter().any(|catalog| catalog.carries_round_off) {
        rates.push(Rate::carry());
    }
    for (id, product) in catalogs.iter().flat_map(|catalog| &catalog.products) {
        let Some(basis) = product.metering.map(Basis::from) else { continue };
        let prices = product.prices.iter().flat_map(DatedPrice::all_tiers);
        rates.extend(prices.map(|price| Rate::new(id, product, basis, price)));
        // What an entitlement covers is shown at a price of 0.
        if basis == Basis::Volume && reaches.contains_key(&(id.as_str(), Metering::Volume)) {
            rates.push(Rate::new(id, product, basis, UnitPrice::default()));
        }
        if let Some(minimum) = product.minimum {
            rates.push(Rate::new(id, product, Basis::Minimum, minimum));
        }
    }
    rates
}

fn rate_facts(rates: &[Rate], products: &Products) -> Vec<RateFacts> {
    let mut rows = Vec::from_iter(rates.iter().map(Rate::detail_row));
    rows.sort();
    let mut families = HashMap::default();
    let facts = |(id, rate): (RateId, &Rate)| RateFacts {
        detail_rank: rows.partition_point(|row| *row < rate.detail_row()) as u32,
        family: *families.entry(Rate { price: UnitPrice::default(), ..rate.clone() }).or_insert(id),
        product: products.id(&rate.product),
    };
    (0..).zip(rates).map(facts).collect()
}

fn product_facts(
    catalogs: &[Catalog],
    products: &Products,
    reaches: &BTreeMap<(&str, Metering), Reach>,
) -> Vec<ProductFacts> {
    let reach_of = |name: &String| ProductFacts {
        timed: reaches.get(&(name.as_str(), Metering::Duration)).copied(),
        volume: reaches.get(&(name.as_str(), Metering::Volume)).copied(),
        ..ProductFacts::default()
    };
    let mut facts = Vec::from_iter(products.names().iter().map(reach_of));
    for (id, product) in catalogs.iter().flat_map(|catalog| &catalog.products) {
        if product.minimum.is_some()
            && let Some(number) = products.id(id)
        {
            facts[number.index()].has_minimum = true;
        }
        let mut entitling = Vec::from_iter(&product.requires);
        if !product.daily_allowance.is_empty() || !product.daily_quota.is_empty() {
            entitling.push(id);
        }
        for number in entitling.into_iter().filter_map(|name| products.id(name)) {
            facts[number.index()].is_entitling = true;
        }
    }
    facts
}
