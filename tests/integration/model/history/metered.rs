//! Histories of durations and volumes, under tiers, steps, minimums, cycles and covers in random combinations.

use std::collections::BTreeMap;

use super::prices::{self, dated_prices};
use super::season::{CHANGING_CLOCKS, STEADY_CLOCKS};
use super::{History, Season};
use crate::model::Random;
use crate::model::rules::{Action, Catalog, Cycle, DAY, Fraction, Grant, HOUR, Order, Policy, Product, Record};
use crate::model::world::{Act, TIMED, Usage};

const ACCOUNTS: [&str; 5] = ["a", "b", "c", "d", "e"];
const VOLUMES: [&str; 2] = ["calls", "traffic"];
const CYCLES: [Cycle; 3] = [Cycle::Hour, Cycle::Day, Cycle::Month];

type Resource = (&'static str, &'static str);

fn timed_product(random: &mut Random, season: &Season, id: &'static str, minimum: Fraction) -> Product {
    // Every step divides every bound, since the model does not take the seconds that a step adds into another tier.
    let step = random.pick(&[None, Some(600), Some(HOUR)]);
    let bounds = random.pick(&[&[][..], &[HOUR, 3 * HOUR], &[2 * HOUR, 40 * DAY]]);
    Product {
        id,
        per_hour: dated_prices(random, season, bounds, 1),
        cycle: random.pick(&CYCLES),
        step,
        minimum: random.pick(&[None, Some(minimum)]),
        ..Product::default()
    }
}

fn volume_product(random: &mut Random, season: &Season, id: &'static str) -> Product {
    let bounds = random.pick(&[&[][..], &[6], &[4, 15]]);
    Product { id, per_unit: dated_prices(random, season, bounds, 2), cycle: random.pick(&CYCLES), ..Product::default() }
}

fn grants(random: &mut Random, products: &[&'static str], most: i64) -> Vec<Grant> {
    let grant = |&product| Grant { product, amount: Fraction::new(1 + random.below(2 * most), 2) };
    products.iter().map(grant).collect()
}

fn prepaid_product(id: &'static str, price: i64, policy: &str) -> Product {
    let per_month = prices::flat_price(Fraction::whole(price));
    Product { id, per_month, policy: Some(Policy::named(policy)), ..Product::default() }
}

fn products(random: &mut Random, season: &Season) -> Vec<Product> {
    let minimum = Fraction::new(random.pick(&[75, 500, 4000]), 100);
    let mut products = Vec::from_iter(TIMED.map(|id| timed_product(random, season, id, minimum)));
    products.push(Product {
        cycle: Cycle::Month,
        daily_allowance: grants(random, &["traffic"], 2),
        ..timed_product(random, season, "host", minimum)
    });
    products.extend(VOLUMES.map(|id| volume_product(random, season, id)));
    products.push(Product {
        daily_allowance: grants(random, &VOLUMES, 3),
        ..prepaid_product("edition", 60, "tencent-soc")
    });
    products.push(Product { daily_quota: grants(random, &["traffic"], 3), ..prepaid_product("capped", 20, "huawei") });
    for (id, price, family, holds) in [
        ("small-pack", 5, "main", &["traffic"][..]),
        ("big-pack", 9, "main", &VOLUMES),
        ("extra-pack", 7, "extra", &VOLUMES),
    ] {
        let pack = grants(random, holds, 20);
        products.push(Product { pack, family: Some(family), ..prepaid_product(id, price, "tencent-cat") });
    }
    products
}

/// One stretch of running: an interval, a few samples, or events.
fn running(random: &mut Random, season: &Season, catalog: &Catalog, resource: Resource) -> Vec<Usage> {
    let product = catalog.product(random.pick(&TIMED));
    let quantity = |random: &mut Random| Some(random.pick(&[1000, 1000, 1000, 2000, 500, 3457]));
    let time = season.time(random);
    let first = Usage { resource, time, act: Act::Create, product: Some(product.id), thousandths: quantity(random) };

    // An hourly product runs for hours only, since each of them is a file to write.
    let mut end = season.time(random);
    if end <= time || (product.cycle == Cycle::Hour && end > time + DAY) {
        end = time + random.pick(&[1, 600, 1234, HOUR, 2 * HOUR + 1, 5 * HOUR]);
    }
    let middle = time + (end - time) / 2;
    let interval = |time, end| Usage { time, act: Act::Interval { end }, ..first };
    let delete = Usage { time: end, act: Act::Delete, product: None, thousandths: None, ..first };
    match random.below(if product.cycle == Cycle::Hour { 5 } else { 9 }) {
        0 | 1 => vec![interval(time, end)],
        2 if middle > time => vec![interval(time, middle), interval(middle, end)],
        2 | 3 => (time - 2..time + 2).map(|time| Usage { time, act: Act::Sample, ..first }).collect(),
        4 | 5 => vec![first, delete],
        6 | 7 => {
            let thousandths = if random.one_in(4) { Some(0) } else { quantity(random) };
            vec![first, Usage { time: middle, act: Act::Change, thousandths, ..first }, delete]
        }
        _ => vec![first],
    }
}

/// Moves each `delete` off any second in which its resource starts something, since that could be read as a restart.
pub fn avoid_restarts(records: &mut [Usage]) {
    let starts = Vec::from_iter(records.iter().copied().filter(|record| record.act != Act::Delete));
    for delete in records.iter_mut().filter(|record| record.act == Act::Delete) {
        while starts.iter().any(|start| start.resource == delete.resource && start.time == delete.time) {
            delete.time += 1;
        }
    }
}

pub fn volume(random: &mut Random, account: &'static str, product: &'static str, time: i64) -> Record {
    let id = if random.one_in(2) { Some(random.below(1 << 40)) } else { None };
    let any_quantity = 1 + random.below(6000);
    Record::Usage(Usage {
        resource: (account, random.pick(&["site-1", "site-10", "site-2"])),
        time,
        act: Act::Volume { id },
        product: Some(product),
        thousandths: Some(random.pick(&[500, 1000, 2000, any_quantity, any_quantity])),
    })
}

/// What grants an allowance or a quota changes only on the hour, where the hour of use and its second agree.
fn grantors(random: &mut Random, season: &Season, account: &'static str) -> Vec<Record> {
    let mut records = Vec::new();
    for product in ["edition", "capped", "host"] {
        if random.one_in(2) {
            continue;
        }
        let start = season.calendar.hour(season.time(random)).start;
        let mut later = season.calendar.hour(season.time(random)).start;
        if !(start + 1..start + 28 * DAY).contains(&later) {
            later = start + random.pick(&[HOUR, DAY, 9 * DAY, 27 * DAY]);
        }
        let quantity = random.pick(&[1, 3]);

        if product == "host" {
            let resource = (account, product);
            let create =
                Usage { resource, time: start, act: Act::Create, product: Some(product), thousandths: Some(2000) };
            let act = random.pick(&[Act::Change, Act::Interval { end: later + DAY }]);
            records.push(Record::Usage(create));
            records.push(Record::Usage(Usage { time: later, act, thousandths: Some(quantity * 1000), ..create }));
        } else {
            let order = |time, action| Record::Order(Order { time, action, account, resource: product });
            let change = Action::Change { product: None, quantity };
            records.push(order(start, Action::Purchase { product, quantity: 2, months: 1 }));
            records
                .push(order(later, random.pick(&[change, change, Action::Renew { months: 1 }, Action::Unsubscribe])));
        }
    }
    records
}

/// Within a day or month, hourbill joins a resource's volumes that have one price and discount, even across a change
/// of either. The rules cut there, so a resource uses only one of the stretches that share a discount.
fn avoid_rejoined_volumes(catalog: &Catalog, records: &mut Vec<Record>) {
    let mut chosen_windows = BTreeMap::new();
    records.retain(|record| {
        let Record::Usage(Usage { act: Act::Volume { .. }, resource, product: Some(id), time, .. }) = *record else {
            return true;
        };
        let product = catalog.product(id);
        let cycle = catalog.calendar.cycle(product.cycle, time);
        let window = catalog.window(record.account(), product, time);
        let discount = catalog.discount(record.account(), product, time);
        let chosen = chosen_windows.entry((resource, id, cycle.start, discount)).or_insert(window);
        product.cycle == Cycle::Hour || chosen.contains(&time)
    });
}

/// Packs, with volumes on either side of their first and last seconds.
fn packs(random: &mut Random, season: &Season, account: &'static str) -> Vec<Record> {
    let mut records = Vec::new();
    let mut purchases = Vec::new();
    for (resource, product) in [("p1", "small-pack"), ("p2", "extra-pack"), ("p3", "small-pack")] {
        let bought = season.time(random);
        // The rules do not order packs that are bought, and so expire, in the same second.
        if random.one_in(3) || purchases.contains(&bought) {
            continue;
        }
        purchases.push(bought);
        let order = |time, action| Record::Order(Order { time, action, account, resource });
        records.push(order(bought, Action::Purchase { product, quantity: 1, months: 1 }));
        if product == "small-pack" && random.one_in(2) {
            let upgraded = bought + random.pick(&[1800, 2 * HOUR, DAY, 12 * DAY]);
            records.push(order(upgraded, Action::Change { product: Some("big-pack"), quantity: 1 }));
        }
        for edge in [bought, bought + 30 * DAY] {
            let time = edge - random.below(2);
            records.push(volume(random, account, "traffic", time));
        }
    }
    records
}

pub fn metered(random: &mut Random) -> History {
    let season = Season::new(random, &[&STEADY_CLOCKS[..], &CHANGING_CLOCKS].concat(), 4);
    let products = products(random, &season);
    let catalog = prices::catalog(random, &season, ACCOUNTS[0], products);
    let mut records = Vec::new();
    for account in ACCOUNTS {
        let mut timed = Vec::new();
        for _ in 0..random.below(10) {
            let resource = (account, random.pick(&["r1", "r1", "r2", "r3", "r4"]));
            timed.extend(running(random, &season, &catalog, resource));
        }
        avoid_restarts(&mut timed);
        records.extend(timed.into_iter().map(Record::Usage));

        for _ in 0..random.below(40) {
            let product = random.pick(&["calls", "traffic", "traffic"]);
            let time = season.time(random);
            records.push(volume(random, account, product, time));
        }
        if !random.one_in(4) {
            records.extend(grantors(random, &season, account));
            records.extend(packs(random, &season, account));
        }
    }
    avoid_rejoined_volumes(&catalog, &mut records);
    History { season, catalog, records }
}
