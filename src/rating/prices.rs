//! Every catalog that has been in force, ready for look-ups.

use std::sync::OnceLock;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use crate::calendar::Period;
use crate::config::{Catalog, Discount, Metering, Product};
use crate::money::{Amounts, Currency, Percent, Quantity, UnitPrice};
use crate::record::{ProductId, Products};
use crate::timeline::Shape;

/// A catalog's place in the order in which they came into use.
pub type CatalogId = usize;
pub type ListingId = u32;

/// A product at one price, as bills show it. The state stores this as JSON.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Listing {
    pub product: String,
    pub metering: Metering,
    pub price: UnitPrice,
    pub service: String,
    pub spec: String,
    pub unit: String,
}

impl Listing {
    fn new(id: &str, product: &Product, metering: Metering, price: UnitPrice) -> Self {
        let Product { service, spec, unit, .. } = product.clone();
        Self { product: id.to_owned(), metering, price, service, spec, unit }
    }

    /// What the price is per: `hour`, `GB-hour`, `GB`.
    pub fn usage_unit(&self) -> String {
        match (self.metering, self.unit.as_str()) {
            (Metering::Duration, "") => "hour".to_owned(),
            (Metering::Duration, unit) => format!("{unit}-hour"),
            (Metering::Volume, "") => "unit".to_owned(),
            (Metering::Volume, unit) => unit.to_owned(),
        }
    }

    /// The seconds that a line of this period is priced for. A volume's price has no time in it.
    #[inline]
    pub fn priced_seconds(&self, period: Period) -> u16 {
        match self.metering {
            Metering::Duration => period.seconds() as u16,
            Metering::Volume => 3600,
        }
    }
}

type Dated<T> = Vec<(Period, T)>;

#[derive(Default)]
struct Discounts {
    by_product: HashMap<ProductId, Dated<Percent>>,
    general: Dated<Percent>,
}

/// One catalog, completed from the others with the products that it lacks.
pub(super) struct Book {
    pub shape: Shape,
    /// By product, then metering.
    prices: Vec<[Dated<ListingId>; 2]>,
    everyone: Discounts,
    accounts: HashMap<String, Discounts>,
}

pub struct Prices {
    pub currency: Currency,
    pub products: Products,
    pub catalogs: Vec<Catalog>,
    /// Numbers stay the same from run to run: new listings go at the end.
    pub listings: Vec<Listing>,
    listing_ids: HashMap<Listing, ListingId>,
    /// Equal for listings that share a detail row, and in the order of those rows.
    detail_ranks: Vec<u32>,
    books: Vec<OnceLock<Book>>,
}

impl Prices {
    pub fn new(currency: Currency, catalogs: Vec<Catalog>, mut listings: Vec<Listing>) -> Self {
        let mut listing_ids: HashMap<_, _> = listings.iter().cloned().zip(0..).collect();
        for (id, product) in catalogs.iter().flat_map(|catalog| &catalog.products) {
            for listing in product
                .prices
                .iter()
                .filter_map(|dated| Some(Listing::new(id, product, product.metering?, dated.price)))
            {
                listing_ids.entry(listing).or_insert_with_key(|listing| {
                    listings.push(listing.clone());
                    listings.len() as ListingId - 1
                });
            }
        }
        let row = |listing: &Listing| (listing.product.clone(), listing.metering, listing.price);
        let mut rows: Vec<_> = listings.iter().map(row).collect();
        rows.sort();
        Self {
            currency,
            products: Products::new(catalogs.iter().flat_map(|catalog| catalog.products.keys())),
            books: catalogs.iter().map(|_| OnceLock::new()).collect(),
            detail_ranks: listings
                .iter()
                .map(row)
                .map(|own| rows.partition_point(|other| *other < own) as u32)
                .collect(),
            catalogs,
            listings,
            listing_ids,
        }
    }

    /// The catalog of today's config.
    pub fn current(&self) -> CatalogId {
        self.catalogs.len().saturating_sub(1)
    }

    #[inline]
    pub fn listing(&self, id: ListingId) -> &Listing {
        &self.listings[id as usize]
    }

    #[inline]
    pub(super) fn detail_rank(&self, id: ListingId) -> u32 {
        self.detail_ranks[id as usize]
    }

    #[inline]
    pub fn amounts(&self, listing: ListingId, percent: Percent, quantity: Quantity, period: Period) -> Amounts {
        let listing = self.listing(listing);
        self.currency.amounts(listing.price.list_price(quantity, listing.priced_seconds(period)), percent)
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
    pub(super) fn book(&self, catalog: CatalogId) -> &Book {
        self.books[catalog].get_or_init(|| self.build_book(catalog))
    }

    /// A withdrawn product keeps its last prices, and one added later takes its first.
    fn nearest_with(&self, catalog: CatalogId, name: &str, metering: Metering) -> Option<(CatalogId, &Product)> {
        (0..=catalog).rev().chain(catalog + 1..self.catalogs.len()).find_map(|id| {
            Some((id, self.catalogs[id].products.get(name).filter(|product| product.metering == Some(metering))?))
        })
    }

    fn build_book(&self, catalog: CatalogId) -> Book {
        let mut book = Book {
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
            book.prices
                .push(found.map(|found| found.map_or(Vec::new(), |(_, product)| self.dated_listings(name, product))));
            if let Some((donor, _)) =
                found[0].or(found[1]).filter(|_| !self.catalogs[catalog].products.contains_key(name))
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

    /// They cover all time: usage that was taken in under other prices can be older than the first.
    fn dated_listings(&self, name: &str, product: &Product) -> Dated<ListingId> {
        let listings = product.prices.iter().enumerate().filter_map(|(index, dated)| {
            let end = product.prices.get(index + 1).map_or(Period::FOREVER, |next| next.from);
            let listing = self.listing_ids.get(&Listing::new(name, product, product.metering?, dated.price))?;
            Some((Period::new(if index == 0 { 0 } else { dated.from }, end), *listing))
        });
        listings.collect()
    }
}

impl Book {
    /// Cuts `period` wherever the price or the discount changes.
    #[inline]
    pub fn cut(
        &self,
        account: &str,
        product: ProductId,
        metering: Metering,
        period: Period,
        mut each: impl FnMut(Period, ListingId, Percent),
    ) {
        let own = if self.accounts.is_empty() { None } else { self.accounts.get(account) };
        let by_precedence = [
            own.and_then(|own| own.by_product.get(&product)),
            own.map(|own| &own.general),
            self.everyone.by_product.get(&product),
            Some(&self.everyone.general),
        ];
        let mut pending: Option<(Period, ListingId, Percent)> = None;
        for &(priced, listing) in &self.prices[product.index()][metering as usize] {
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
                let next = (Period::new(rest.start, end), listing, percent.unwrap_or_default());
                match &mut pending {
                    Some(same) if (same.1, same.2) == (next.1, next.2) => same.0.end = end,
                    _ => pending
                        .replace(next)
                        .into_iter()
                        .for_each(|(period, listing, percent)| each(period, listing, percent)),
                }
                rest.start = end;
            }
        }
        pending.into_iter().for_each(|(period, listing, percent)| each(period, listing, percent));
    }
}
