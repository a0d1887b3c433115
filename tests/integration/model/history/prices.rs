//! Random prices and discounts.

use super::Season;
use crate::model::Random;
use crate::model::rules::{Catalog, DAY, Discount, Fraction, HOUR, Price, Product, Tier};

/// One to three dated prices below `limit`, each with a tier for every bound and one beyond.
pub fn dated_prices(random: &mut Random, season: &Season, bounds: &[i64], limit: i64) -> Vec<Price> {
    let mut dates = vec![None];
    for _ in 0..random.below(3) {
        dates.push(Some(season.time(random)));
    }
    dates.sort();
    dates.dedup();

    let mut prices = Vec::new();
    for from in dates {
        let bounds = bounds.iter().copied().map(Some).chain([None]);
        let tiers =
            bounds.map(|up_to| Tier { up_to, price: Fraction::new(1 + random.below(limit * 100_000), 100_000) });
        prices.push(Price { from, tiers: tiers.collect() });
    }
    prices
}

pub fn flat_price(price: Fraction) -> Vec<Price> {
    vec![Price { from: None, tiers: vec![Tier { up_to: None, price }] }]
}

/// At most one of each scope. No two take the same share, so each that begins or ends is plainly a change.
fn discounts(random: &mut Random, season: &Season, account: &'static str, products: &[Product]) -> Vec<Discount> {
    let mut thousandths = [50, 125, 150, 333, 500, 1000];
    random.shuffle(&mut thousandths);
    let mut discounts = Vec::new();
    for account in [Some(account), None] {
        let product = products[random.below(products.len() as i64) as usize].id;
        for product in [Some(product), None] {
            if random.one_in(3) {
                continue;
            }
            let from = season.time(random);
            let dates = from..from + random.pick(&[1800, 5 * HOUR, DAY, 30 * DAY, 45 * DAY]);
            discounts.push(Discount {
                account,
                product,
                dates,
                share: Fraction::new(thousandths[discounts.len()], 1000),
            });
        }
    }
    discounts
}

/// The account `favoured` may get discounts of its own.
pub fn catalog(random: &mut Random, season: &Season, favoured: &'static str, products: Vec<Product>) -> Catalog {
    Catalog {
        calendar: season.calendar,
        settle_delay: random.pick(&[0, 1800, HOUR, HOUR]),
        sample_period: 1,
        carries_round_off: random.one_in(2),
        discounts: discounts(random, season, favoured, &products),
        products,
    }
}
