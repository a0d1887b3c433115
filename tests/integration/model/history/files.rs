//! A history as the product reads it: a config and usage files.

use std::collections::{BTreeMap, BTreeSet};

use crate::model::rules::{Action, Calendar, Catalog, Discount, Fraction, Grant, Order, Price, Product, Record};
use crate::model::world::{Act, Usage, decimal, item_of};
use crate::support::Project;

const INTERVALS: &str = "start,account_id,resource_id,product,quantity,end";
const POINTS: &str = "time,account_id,resource_id,product,quantity,record_id";
const EVENTS: &str = "time,account_id,resource_id,product,quantity,action,months,amount";

fn mapping(entries: impl IntoIterator<Item = String>) -> String {
    format!("{{{}}}", Vec::from_iter(entries).join(", "))
}

fn list(items: impl IntoIterator<Item = String>) -> String {
    format!("[{}]", Vec::from_iter(items).join(", "))
}

fn percent(share: Fraction) -> Fraction {
    share * Fraction::whole(100)
}

fn price_text(calendar: Calendar, price: &Price, bound_unit: &str) -> String {
    let mut entries = Vec::new();
    if let [only] = price.tiers[..] {
        entries.push(format!("price: {}", only.price));
    } else {
        let tiers = price.tiers.iter().map(|tier| match tier.up_to {
            Some(bound) => format!("{{up_to: {bound}{bound_unit}, price: {}}}", tier.price),
            None => format!("{{price: {}}}", tier.price),
        });
        entries.push(format!("tiers: {}", list(tiers)));
    }
    if let Some(from) = price.from {
        entries.push(format!("from: '{}'", calendar.stamp(from)));
    }
    mapping(entries)
}

fn product_text(calendar: Calendar, product: &Product) -> String {
    let mut entries = Vec::new();
    let prices = [
        ("per_hour", &product.per_hour, "s"),
        ("per_unit", &product.per_unit, ""),
        ("per_month", &product.per_month, ""),
    ];
    for (key, prices, bound_unit) in prices {
        if !prices.is_empty() {
            entries
                .push(format!("{key}: {}", list(prices.iter().map(|price| price_text(calendar, price, bound_unit)))));
        }
    }
    if item_of(product.id) == 1 {
        entries.push("item: storage".to_owned());
    }
    if product.per_month.is_empty() {
        entries.push(format!("cycle: {:?}", product.cycle).to_lowercase());
    }
    entries.extend(product.aggregate.map(|aggregate| format!("aggregate: {aggregate:?}").to_lowercase()));
    entries.extend(product.step.map(|step| format!("step: {step}s")));
    entries.extend(product.minimum.map(|minimum| format!("minimum: {minimum}")));
    entries.extend(product.policy.map(|policy| format!("policy: {}", policy.name)));
    entries.extend(product.family.map(|family| format!("family: {family}")));
    if !product.term_discounts.is_empty() {
        let terms = product.term_discounts.iter().map(|&(months, share)| format!("{months}: {}", percent(share)));
        entries.push(format!("term_discounts: {}", mapping(terms)));
    }
    let grants =
        [("daily_allowance", &product.daily_allowance), ("daily_quota", &product.daily_quota), ("pack", &product.pack)];
    for (key, grants) in grants {
        if !grants.is_empty() {
            let amounts = grants.iter().map(|Grant { product, amount }| format!("{product}: {amount}"));
            entries.push(format!("{key}: {}", mapping(amounts)));
        }
    }
    mapping(entries)
}

fn discount_text(calendar: Calendar, discount: &Discount) -> String {
    let mut entries = vec![
        format!("percent: {}", percent(discount.share)),
        format!("from: '{}'", calendar.stamp(discount.dates.start)),
        format!("until: '{}'", calendar.stamp(discount.dates.end)),
    ];
    entries.extend(discount.account.map(|account| format!("account: {account}")));
    entries.extend(discount.product.map(|product| format!("product: {product}")));
    mapping(entries)
}

pub fn config(catalog: &Catalog) -> String {
    let calendar = catalog.calendar;
    let mut text = format!("currency: USD\ntimezone: {}\n", calendar.zone);
    text += &format!("settle_delay: {}s\nsample_period: {}s\n", catalog.settle_delay, catalog.sample_period);
    if catalog.carries_round_off {
        text += "rounding: carry\n";
    }
    text += "products:\n";
    for product in &catalog.products {
        text += &format!("  {}: {}\n", product.id, product_text(calendar, product));
    }
    let discounts = catalog.discounts.iter().map(|discount| discount_text(calendar, discount));
    text + &format!("discounts: {}\n", list(discounts))
}

/// The header of the record's shape, and its row.
fn usage_row(calendar: Calendar, usage: &Usage) -> (&'static str, String) {
    let (header, rest) = match usage.act {
        Act::Interval { end } => (INTERVALS, calendar.stamp(end)),
        Act::Sample | Act::Volume { id: None } => (POINTS, String::new()),
        Act::Volume { id: Some(id) } => (POINTS, format!("id-{id}")),
        Act::Create => (EVENTS, "create,,".to_owned()),
        Act::Change => (EVENTS, "change,,".to_owned()),
        Act::Delete => (EVENTS, "delete,,".to_owned()),
        Act::Nonsense => unreachable!("a history has no bad rows"),
    };
    let (account, resource) = usage.resource;
    let product = usage.product.unwrap_or_default();
    let quantity = usage.thousandths.map(|thousandths| decimal(thousandths, 3)).unwrap_or_default();
    (header, format!("{},{account},{resource},{product},{quantity},{rest}", calendar.stamp(usage.time)))
}

fn order_row(calendar: Calendar, order: &Order) -> String {
    let rest = match order.action {
        Action::Voucher { amount } => format!(",,voucher,,{amount}"),
        Action::Purchase { product, quantity, months } => format!("{product},{quantity},purchase,{months},"),
        Action::Renew { months } => format!(",,renew,{months},"),
        Action::Change { product, quantity } => format!("{},{quantity},change,,", product.unwrap_or_default()),
        Action::Unsubscribe => ",,unsubscribe,,".to_owned(),
    };
    format!("{},{},{},{rest}", calendar.stamp(order.time), order.account, order.resource)
}

/// Writes a file for each shape that the records have.
pub fn deliver(project: &Project, calendar: Calendar, name: &str, records: &BTreeSet<Record>) {
    let mut rows_by_header: BTreeMap<&str, Vec<String>> = BTreeMap::new();
    for record in records {
        let (header, row) = match record {
            Record::Usage(usage) => usage_row(calendar, usage),
            Record::Order(order) => (EVENTS, order_row(calendar, order)),
        };
        rows_by_header.entry(header).or_default().push(row);
    }
    for (index, (header, rows)) in rows_by_header.into_iter().enumerate() {
        project.write(&format!("usage/{name}-{index}.csv"), format!("{header}\n{}\n", rows.join("\n")));
    }
}
