//! Every catalog that has been in force, ready for look-ups.

mod rate;

use std::collections::BTreeSet;
use std::sync::OnceLock;

use foldhash::HashMap;

pub use rate::{Basis, Rate, RateId};

use crate::base::calendar::{Period, Timestamp, paint};
use crate::base::money::{Amounts, Currency, Percent, Quantity, UnitPrice};
use crate::billing::usage::timeline::Shape;
use crate::billing::usage::{ProductId, Products};
use crate::config::{Catalog, DatedPrice, Discount, Metering, Product};
use crate::{Error, Result};

/// A catalog's place in the order in which they came into use.
pub type CatalogId = usize;

type Dated<T> = Vec<(Period, T)>;

#[derive(Default)]
struct Discounts {
    by_product: HashMap<ProductId, Dated<Percent>>,
    general: Dated<Percent>,
}

/// One catalog, completed from the others with the products that it lacks.
pub struct PriceBook {
    pub shape: Shape,
    /// By product, then metering.
    prices: Vec<[Dated<RateId>; 2]>,
    everyone: Discounts,
    accounts: HashMap<String, Discounts>,
}

pub struct Prices {
    pub currency: Currency,
    pub products: Products,
    pub catalogs: Vec<Catalog>,
    /// Numbers stay the same from run to run: new listings go at the end.
    pub rates: Vec<Rate>,
    rate_ids: HashMap<Rate, RateId>,
    /// Equal for listings that share a detail row, and in the order of those rows.
    detail_ranks: Vec<u32>,
    books: Vec<OnceLock<PriceBook>>,
    is_special: Vec<bool>,
}

/// The products whose lines depend on more than their own hour and resource, in any of these catalogs.
pub fn special_products(catalogs: &[Catalog]) -> BTreeSet<String> {
    let mut special = BTreeSet::new();
    for (id, product) in catalogs.iter().flat_map(|catalog| &catalog.products) {
        let has_rules = product.step_seconds.is_some() || product.minimum.is_some() || product.cycle.is_some();
        if has_rules || !product.requires.is_empty() || product.prices.iter().any(|dated| !dated.tiers.is_empty()) {
            special.insert(id.clone());
        }
        let packed = product.prepaid.iter().flat_map(|prepaid| &prepaid.pack);
        special
            .extend(product.daily_allowance.iter().chain(&product.daily_quota).chain(packed).map(|(id, _)| id.clone()));
    }
    special
}

impl Prices {
    /// `known` keep their numbers. A repeat among them gets none.
    pub fn new(currency: Currency, catalogs: Vec<Catalog>, known: Vec<Rate>) -> Self {
        let all_products = || catalogs.iter().flat_map(|catalog| &catalog.products);
        let (products, special) = (Products::new(all_products().map(|(id, _)| id)), special_products(&catalogs));
        let mut offered = Vec::from_iter(catalogs.iter().any(|catalog| catalog.carries_round_off).then(Rate::carry));
        for (id, product) in all_products() {
            let Some(basis) = product.metering.map(Basis::from) else { continue };
            let covered = (basis == Basis::Volume && special.contains(id)).then(UnitPrice::default);
            let prices = product.prices.iter().flat_map(DatedPrice::all_tiers).chain(covered);
            offered.extend(prices.map(|price| Rate::new(id, product, basis, price)));
            offered.extend(product.minimum.map(|minimum| Rate::new(id, product, Basis::Minimum, minimum)));
        }
        let (mut rates, mut rate_ids) = (Vec::new(), HashMap::default());
        for rate in known.into_iter().chain(offered) {
            rate_ids.entry(rate).or_insert_with_key(|rate| {
                rates.push(rate.clone());
                rates.len() as RateId - 1
            });
        }
        let row = |rate: &Rate| (rate.product.clone(), rate.basis, rate.price);
        let mut rows: Vec<_> = rates.iter().map(row).collect();
        rows.sort();
        Self {
            currency,
            is_special: products.names().iter().map(|name| special.contains(name)).collect(),
            products,
            books: catalogs.iter().map(|_| OnceLock::new()).collect(),
            detail_ranks: rates.iter().map(row).map(|own| rows.partition_point(|other| *other < own) as u32).collect(),
            catalogs,
            rates,
            rate_ids,
        }
    }

    /// The catalog of today's config.
    pub fn current(&self) -> CatalogId {
        self.catalogs.len().saturating_sub(1)
    }

    #[inline]
    pub fn rate(&self, id: RateId) -> &Rate {
        &self.rates[id as usize]
    }

    /// The same, with these listings too.
    pub fn with_rates(&self, more: impl IntoIterator<Item = Rate>) -> Self {
        Self::new(self.currency.clone(), self.catalogs.clone(), self.rates.iter().cloned().chain(more).collect())
    }

    pub fn rate_id(&self, rate: &Rate) -> Result<RateId> {
        let missing = || {
            Error::Refused(format!(
                "`{}` at {} is in no catalog, which is a fault in hourbill",
                rate.product, rate.price
            ))
        };
        self.rate_ids.get(rate).copied().ok_or_else(missing)
    }

    /// A listing at the price of another tier, or at 0.
    pub fn repriced(&self, id: RateId, price: UnitPrice) -> Result<RateId> {
        let rate = self.rate(id);
        if rate.price == price { Ok(id) } else { self.rate_id(&Rate { price, ..rate.clone() }) }
    }

    #[inline]
    pub fn is_special(&self, product: ProductId) -> bool {
        self.is_special[product.index()]
    }

    /// A product as a catalog has it for pay-per-use, or as the first one that has a price for `time`.
    pub fn metered(&self, catalog: CatalogId, name: &str, metering: Metering, time: Timestamp) -> Option<&Product> {
        let is_priced = |product: &&Product| {
            product.metering == Some(metering) && product.prices.first().is_some_and(|first| first.from <= time)
        };
        let own = self.nearest_with(catalog, name, metering)?.1;
        let later = self.catalogs[catalog + 1..].iter().filter_map(|catalog| catalog.products.get(name));
        Some([own].into_iter().chain(later).find(is_priced).unwrap_or(own))
    }

    /// A withdrawn product keeps its last terms, and one added later takes its first.
    pub fn nearest(
        &self,
        catalog: CatalogId,
        name: &str,
        is_wanted: impl Fn(&Product) -> bool,
    ) -> Option<(CatalogId, &Product)> {
        let mut by_nearness = (0..=catalog).rev().chain(catalog + 1..self.catalogs.len());
        by_nearness
            .find_map(|id| Some((id, self.catalogs[id].products.get(name).filter(|product| is_wanted(product))?)))
    }

    /// The discount in force at one time.
    pub fn percent(&self, catalog: CatalogId, account: &str, product: &str, time: Timestamp) -> Percent {
        let Some(product) = self.products.id(product) else { return Percent::default() };
        let mut offered = self.book(catalog).discounts(account, product).into_iter().flatten().flatten();
        offered.find(|(dates, _)| dates.contains(time)).map(|&(_, percent)| percent).unwrap_or_default()
    }

    #[inline]
    pub fn detail_rank(&self, id: RateId) -> u32 {
        self.detail_ranks[id as usize]
    }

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
        let products = self.catalogs.iter().flat_map(|catalog| catalog.products.values());
        products.map(|product| product.max_gap_seconds).max().unwrap_or(0)
    }

    #[inline]
    pub fn book(&self, catalog: CatalogId) -> &PriceBook {
        self.books[catalog].get_or_init(|| self.build_book(catalog))
    }

    fn nearest_with(&self, catalog: CatalogId, name: &str, metering: Metering) -> Option<(CatalogId, &Product)> {
        self.nearest(catalog, name, |product| product.metering == Some(metering))
    }

    fn build_book(&self, catalog: CatalogId) -> PriceBook {
        let mut book = PriceBook {
            shape: Shape::default(),
            prices: Vec::new(),
            everyone: Discounts::default(),
            accounts: HashMap::default(),
        };
        let mut discounts: Vec<&Discount> = self.catalogs[catalog].discounts.iter().collect();
        let mut items = HashMap::default();
        for name in self.products.names() {
            let found =
                [Metering::Duration, Metering::Volume].map(|metering| self.nearest_with(catalog, name, metering));
            let timed = found[0].map(|(_, product)| product);
            let next_item = items.len() as u32;
            book.shape.items.push(*items.entry(timed.map_or("", |product| product.item.as_str())).or_insert(next_item));
            book.shape.max_gap_seconds.push(timed.map_or(0, |product| product.max_gap_seconds));
            book.prices.push(
                found.map(|found| found.map_or(Vec::new(), |(_, product)| self.dated_rates(catalog, name, product))),
            );
            if let Some((donor, _)) =
                self.nearest(catalog, name, |_| true).filter(|_| !self.catalogs[catalog].products.contains_key(name))
            {
                discounts.extend(
                    self.catalogs[donor].discounts.iter().filter(|discount| discount.product.as_ref() == Some(name)),
                );
            }
        }
        for discount in discounts {
            let holder = match &discount.account {
                Some(account) => book.accounts.entry(account.clone()).or_default(),
                None => &mut book.everyone,
            };
            let list = match discount.product.as_ref().and_then(|name| self.products.id(name)) {
                Some(product) => holder.by_product.entry(product).or_default(),
                None => &mut holder.general,
            };
            list.push((discount.period, discount.percent));
        }
        book
    }

    /// They cover all time. What comes before the first price takes the first that is known for it, or else that one.
    fn dated_rates(&self, catalog: CatalogId, name: &str, product: &Product) -> Dated<RateId> {
        let later = self.catalogs[catalog + 1..].iter().rev().filter_map(|catalog| catalog.products.get(name));
        let mut rates = Vec::new();
        for product in later.filter(|later| later.metering == product.metering).chain([product]) {
            for (dated, basis) in product.prices.iter().zip(product.metering.into_iter().cycle()) {
                let rate = self.rate_ids.get(&Rate::new(name, product, basis.into(), dated.price));
                rate.into_iter().for_each(|&rate| paint(&mut rates, Period::new(dated.from, Period::FOREVER), rate));
            }
        }
        rates.first_mut().into_iter().for_each(|(period, _)| period.start = 0);
        rates
    }
}

impl PriceBook {
    /// In order of precedence.
    #[inline]
    fn discounts(&self, account: &str, product: ProductId) -> [Option<&Dated<Percent>>; 4] {
        let own = if self.accounts.is_empty() { None } else { self.accounts.get(account) };
        [
            own.and_then(|own| own.by_product.get(&product)),
            own.map(|own| &own.general),
            self.everyone.by_product.get(&product),
            Some(&self.everyone.general),
        ]
    }

    /// Cuts `period` wherever the price or the discount changes.
    #[inline]
    pub fn cut(
        &self,
        account: &str,
        product: ProductId,
        metering: Metering,
        period: Period,
        mut each: impl FnMut(Period, RateId, Percent),
    ) {
        let by_precedence = self.discounts(account, product);
        let mut pending: Option<(Period, RateId, Percent)> = None;
        for &(priced, rate) in &self.prices[product.index()][metering as usize] {
            let mut rest = priced.within(period);
            while !rest.is_empty() {
                let (mut end, mut percent) = (rest.end, None);
                for &(dates, offered) in by_precedence.iter().flatten().flat_map(|list| list.iter()) {
                    if dates.contains(rest.start) {
                        percent = percent.or(Some(offered));
                        end = end.min(dates.end);
                    } else if dates.start > rest.start {
                        end = end.min(dates.start);
                    }
                }
                let next = (Period::new(rest.start, end), rate, percent.unwrap_or_default());
                match &mut pending {
                    Some(same) if (same.1, same.2) == (next.1, next.2) => same.0.end = end,
                    _ => pending
                        .replace(next)
                        .into_iter()
                        .for_each(|(period, rate, percent)| each(period, rate, percent)),
                }
                rest.start = end;
            }
        }
        pending.into_iter().for_each(|(period, rate, percent)| each(period, rate, percent));
    }
}
