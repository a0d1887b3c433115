//! One catalog, ready to say what any product costs at any time.

use foldhash::HashMap;

use super::{CatalogId, Prices, Rate, RateId};
use crate::base::calendar::{Period, Timestamp, paint};
use crate::base::money::Percent;
use crate::billing::usage::ProductId;
use crate::billing::usage::timeline::Shape;
use crate::config::{Aggregate, Discount, Metering, Product};

type Dated<T> = Vec<(Period, T)>;

#[derive(Default)]
struct Discounts {
    by_product: HashMap<ProductId, Dated<Percent>>,
    general: Dated<Percent>,
}

/// The rates of one product. They cover all time, or are empty if it is not metered that way.
struct Entry {
    timed: Dated<RateId>,
    volume: Dated<RateId>,
    aggregate: Option<Aggregate>,
}

/// A period with one price and one discount.
#[derive(Clone, Copy)]
pub struct PricedPeriod {
    pub period: Period,
    pub rate: RateId,
    pub percent: Percent,
}

/// One catalog, completed from the others with the products that it lacks.
#[derive(Default)]
pub struct PriceBook {
    pub shape: Shape,
    /// By product number.
    entries: Vec<Entry>,
    everyone: Discounts,
    accounts: HashMap<String, Discounts>,
}

impl PriceBook {
    pub(super) fn new(prices: &Prices, catalog: CatalogId) -> Self {
        let mut book = Self::default();
        let mut discounts = Vec::from_iter(&prices.catalogs[catalog].discounts);
        let mut items = HashMap::default();
        for name in prices.products.names() {
            let timed = prices.nearest_with(catalog, name, Metering::Duration);
            let volume = prices.nearest_with(catalog, name, Metering::Volume);
            let item = timed.map_or("", |product| product.item.as_str());
            let next_item = items.len() as u32;
            book.shape.items.push(*items.entry(item).or_insert(next_item));
            book.shape.max_gap_seconds.push(timed.map_or(0, |product| product.max_gap_seconds));
            book.entries.push(Entry {
                timed: dated_rates(prices, catalog, name, timed),
                volume: dated_rates(prices, catalog, name, volume),
                aggregate: timed.and_then(|product| product.aggregate),
            });

            // A product that is taken from another catalog brings its discounts along.
            if let Some((donor, _)) = prices.nearest(catalog, name, |_| true)
                && donor != catalog
            {
                let offered = prices.catalogs[donor].discounts.iter();
                discounts.extend(offered.filter(|discount| discount.product.as_ref() == Some(name)));
            }
        }
        for discount in discounts {
            book.add_discount(discount, prices);
        }
        book
    }

    fn add_discount(&mut self, discount: &Discount, prices: &Prices) {
        let holder = match &discount.account {
            Some(account) => self.accounts.entry(account.clone()).or_default(),
            None => &mut self.everyone,
        };
        let list = match discount.product.as_ref().and_then(|name| prices.products.id(name)) {
            Some(product) => holder.by_product.entry(product).or_default(),
            None => &mut holder.general,
        };
        list.push((discount.period, discount.percent));
    }

    #[inline]
    pub fn aggregate(&self, product: ProductId) -> Option<Aggregate> {
        self.entries[product.index()].aggregate
    }

    /// The discounts that could apply, in order of precedence.
    #[inline]
    fn discounts(&self, account: &str, product: ProductId) -> [Option<&Dated<Percent>>; 4] {
        let of_account = if self.accounts.is_empty() { None } else { self.accounts.get(account) };
        [
            of_account.and_then(|discounts| discounts.by_product.get(&product)),
            of_account.map(|discounts| &discounts.general),
            self.everyone.by_product.get(&product),
            Some(&self.everyone.general),
        ]
    }

    pub(super) fn percent(&self, account: &str, product: ProductId, time: Timestamp) -> Percent {
        discount_from(&self.discounts(account, product), time).0
    }

    /// Cuts `period` wherever the price or the discount changes.
    #[inline]
    pub fn cut(
        &self,
        account: &str,
        product: ProductId,
        metering: Metering,
        period: Period,
        mut each: impl FnMut(PricedPeriod),
    ) {
        let discounts = self.discounts(account, product);
        let rates = match metering {
            Metering::Duration => &self.entries[product.index()].timed,
            Metering::Volume => &self.entries[product.index()].volume,
        };
        let mut pending: Option<PricedPeriod> = None;
        for &(dates, rate) in rates {
            let mut rest = dates.within(period);
            while !rest.is_empty() {
                let (percent, until) = discount_from(&discounts, rest.start);
                let end = rest.end.min(until);
                match &mut pending {
                    Some(same) if same.rate == rate && same.percent == percent => same.period.end = end,
                    _ => {
                        let next = PricedPeriod { period: Period::new(rest.start, end), rate, percent };
                        if let Some(finished) = pending.replace(next) {
                            each(finished);
                        }
                    }
                }
                rest.start = end;
            }
        }
        if let Some(finished) = pending {
            each(finished);
        }
    }
}

/// The discount in force at `time`, and the next time at which that could change.
#[inline]
fn discount_from(by_precedence: &[Option<&Dated<Percent>>], time: Timestamp) -> (Percent, Timestamp) {
    let mut percent = None;
    let mut until = Timestamp::MAX;
    for &(dates, offered) in by_precedence.iter().flatten().flat_map(|list| list.iter()) {
        if dates.contains(time) {
            percent = percent.or(Some(offered));
            until = until.min(dates.end);
        } else if dates.start > time {
            until = until.min(dates.start);
        }
    }
    (percent.unwrap_or_default(), until)
}

/// What comes before a product's first price takes the first that a later catalog knows for it, or else that one.
fn dated_rates(prices: &Prices, catalog: CatalogId, name: &str, product: Option<&Product>) -> Dated<RateId> {
    let mut rates = Vec::new();
    let Some(product @ Product { metering: Some(metering), .. }) = product else {
        return rates;
    };
    let later = prices.catalogs[catalog + 1..].iter().rev().filter_map(|catalog| catalog.products.get(name));
    for version in later.filter(|later| later.metering == product.metering).chain([product]) {
        for dated in &version.prices {
            if let Ok(rate) = prices.rate_id(&Rate::new(name, version, (*metering).into(), dated.price)) {
                paint(&mut rates, Period::new(dated.from, Period::FOREVER), rate);
            }
        }
    }
    if let Some((first, _)) = rates.first_mut() {
        first.start = 0;
    }
    rates
}
