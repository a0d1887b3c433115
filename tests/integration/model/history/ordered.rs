//! Histories of purchases, renewals, changes and unsubscriptions under every policy preset.

use super::metered::volume;
use super::prices::{self, dated_prices, flat_price};
use super::season::STEADY_CLOCKS;
use super::{History, Season};
use crate::model::Random;
use crate::model::rules::{Action, Catalog, DAY, Fraction, Grant, HOUR, Order, Policy, Product, Record};

const ACCOUNTS: [&str; 8] = ["a", "b", "c", "d", "e", "f", "g", "h"];

/// Two products between which a subscription may change.
#[derive(Clone, Copy)]
struct Editions {
    policy: &'static str,
    products: [&'static str; 2],
}

const EDITIONS: [Editions; 5] = [
    Editions { policy: "huawei", products: ["huawei-1", "huawei-2"] },
    Editions { policy: "tencent-soc", products: ["soc-1", "soc-2"] },
    Editions { policy: "tencent-es", products: ["es-1", "es-2"] },
    Editions { policy: "tencent-aegis", products: ["aegis-1", "aegis-2"] },
    Editions { policy: "tencent-cat", products: ["cat-1", "cat-2"] },
];

fn products(random: &mut Random, season: &Season) -> Vec<Product> {
    let mut products = Vec::new();
    for editions in EDITIONS {
        for id in editions.products {
            let mut product = Product {
                id,
                per_month: dated_prices(random, season, &[], 900),
                policy: Some(Policy::named(editions.policy)),
                ..Product::default()
            };
            for (months, thousandths) in [(1, 50), (3, 125), (12, 170)] {
                if random.one_in(2) {
                    product.term_discounts.push((months, Fraction::new(thousandths, 1000)));
                }
            }
            if random.one_in(2) {
                product.per_hour = flat_price(Fraction::new(1 + random.below(2000), 1000));
            }
            products.push(product);
        }
    }
    let per_unit = flat_price(Fraction::new(1 + random.below(5000), 1000));
    products.push(Product { id: "probes", per_unit, ..Product::default() });
    products.push(Product {
        id: "probe-pack",
        per_month: dated_prices(random, season, &[], 90),
        policy: Some(Policy::named("tencent-cat")),
        pack: vec![Grant { product: "probes", amount: Fraction::whole(12) }],
        ..Product::default()
    });
    products
}

/// A time after `last`, often on or next to a midnight, an anniversary, or the end of the days of a full refund.
fn next_time(random: &mut Random, season: &Season, bought: i64, last: i64) -> i64 {
    let calendar = season.calendar;
    let some_day = last + random.below(40) * DAY;
    let edges = [
        season.time(random),
        bought + 5 * DAY,
        calendar.anniversary(bought, 1 + random.below(3) as u32),
        calendar.anniversary(bought, random.pick(&[11, 12, 13, 24, 25])),
        calendar.end_of(calendar.date(some_day)),
        some_day + random.below(DAY),
    ];
    let time = random.pick(&edges) + random.pick(&[0, 0, -1, 1]);
    if time > last { time } else { last + 1 + random.below(9 * DAY) }
}

fn subscription(
    random: &mut Random,
    season: &Season,
    catalog: &Catalog,
    account: &'static str,
    resource: &'static str,
) -> Vec<Order> {
    let calendar = season.calendar;
    let products = random.pick(&EDITIONS).products;
    let bought = season.time(random);
    let mut months = random.pick(&[1, 1, 2, 3, 12, 24, 36]);
    let mut quantities = [1, 2, 3, 4, 5, 6, 7];
    random.shuffle(&mut quantities);
    let purchase = Action::Purchase { product: random.pick(&products), quantity: quantities[0], months };
    let mut orders = vec![Order { time: bought, action: purchase, account, resource }];

    let mut time = bought;
    // Each change has a quantity of its own, so that none leaves the configuration as it was.
    for &quantity in &quantities[1..] {
        time = next_time(random, season, bought, time);
        let end = calendar.end_of(calendar.date(calendar.anniversary(bought, months)));
        let action = if time >= end || random.one_in(4) {
            time = time.min(end + random.pick(&[0, 3 * DAY, 20 * DAY]));
            let more = random.pick(&[1, 1, 3, 12]);
            months += more;
            Action::Renew { months: more }
        } else if random.one_in(3) {
            Action::Unsubscribe
        } else {
            // Until its purchase arrives, a change to a product with an hourly price would start pay-per-use.
            let other = catalog.product(random.pick(&products));
            let product = if other.per_hour.is_empty() { Some(other.id) } else { None };
            Action::Change { product, quantity }
        };
        orders.push(Order { time, action, account, resource });
        if action == Action::Unsubscribe {
            break;
        }
    }
    orders
}

/// More purchases that are given back at once than a year allows in full.
fn second_thoughts(random: &mut Random, season: &Season) -> Vec<Order> {
    let account = "fickle";
    let mut orders = Vec::new();
    for resource in ["t1", "t2", "t3", "t4", "t5", "t6", "t7", "t8", "t9", "t10", "t11", "t12", "t13", "t14"] {
        let time = season.time(random) + 2 * orders.len() as i64;
        let action = Action::Purchase { product: "huawei-1", quantity: 1, months: 1 };
        orders.push(Order { time, action, account, resource });
        orders.push(Order { time: time + 1 + random.below(5 * DAY), action: Action::Unsubscribe, account, resource });
    }
    orders
}

/// A pack that is partly used and then given back. The model knows that only `by-uses`, and with no upgrade.
fn returned_pack(random: &mut Random, season: &Season, account: &'static str) -> Vec<Record> {
    let bought = season.time(random);
    let returned = bought + random.pick(&[1800, 3 * HOUR, 2 * DAY, 29 * DAY]);
    let order = |time, action| Record::Order(Order { time, action, account, resource: "pack" });
    let mut records = vec![
        order(bought, Action::Purchase { product: "probe-pack", quantity: 1, months: 1 }),
        order(returned, Action::Unsubscribe),
    ];
    for _ in 0..random.below(8) {
        let between = bought + random.below(returned - bought);
        let time = random.pick(&[bought - 1, bought, between, between, between, returned - 1, returned]);
        records.push(volume(random, account, "probes", time));
    }
    records
}

pub fn ordered(random: &mut Random) -> History {
    let season = Season::new(random, &STEADY_CLOCKS, 5);
    let products = products(random, &season);
    let catalog = prices::catalog(random, &season, ACCOUNTS[0], products);

    let mut orders = second_thoughts(random, &season);
    for account in ACCOUNTS {
        for resource in ["s1", "s2", "s3", "s4"] {
            orders.extend(subscription(random, &season, &catalog, account, resource));
        }
        if random.one_in(2) {
            let action = Action::Voucher { amount: Fraction::new(1 + random.below(300_000), 100) };
            orders.push(Order { time: season.time(random), action, account, resource: "" });
        }
    }
    let mut records = Vec::from_iter(orders.into_iter().map(Record::Order));
    for account in ["prober-1", "prober-2", "prober-3"] {
        records.extend(returned_pack(random, &season, account));
    }
    History { season, catalog, records }
}
