//! Timed products with an `aggregate`: a line for each cycle, however often the quantity changes.

use std::ops::Range;

use super::spans::{Life, Span};
use super::{Amounts, Catalog, Charge, ChargeType, Fraction, HOUR, Line, Rule, Tally};
use crate::model::world::item_of;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Aggregate {
    Average,
    Max,
}

/// The spans, or parts of them, that share a line.
struct Group {
    product: &'static str,
    /// The part of the cycle that has one price and discount.
    window: Range<i64>,
    parts: Vec<Span>,
}

/// Groups every span, since one of a product with no aggregate also ends the group before it.
fn groups(catalog: &Catalog, life: &Life, until: i64, tally: &mut Tally) -> Vec<Group> {
    let mut groups: Vec<Group> = Vec::new();
    for span in &life.spans {
        let product = catalog.product(span.product);
        let mut start = span.times.start;
        while start < span.times.end.min(until) {
            let window = catalog.window(life.account, product, start);
            let part = Span { times: start..span.times.end.min(window.end), ..*span };
            start = part.times.end;
            match groups.last_mut() {
                Some(last) if last.product == span.product && last.window == window => last.parts.push(part),
                last => {
                    if let Some(last) = last
                        && catalog.product(last.product).aggregate.is_some()
                        && item_of(last.product) == item_of(span.product)
                        && last.window.contains(&part.times.start)
                    {
                        tally.count(Rule::AggregateCutByProduct);
                    }
                    groups.push(Group { product: span.product, window, parts: vec![part] });
                }
            }
        }
    }
    groups
}

fn charge(catalog: &Catalog, life: &Life, group: &Group, aggregate: Aggregate, tally: &mut Tally) -> Charge {
    let mut seconds = 0;
    let mut unit_seconds = Fraction::ZERO;
    let mut highest = Fraction::ZERO;
    for part in &group.parts {
        let length = part.times.end - part.times.start;
        seconds += length;
        unit_seconds += part.quantity * Fraction::whole(length);
        highest = highest.max(part.quantity);
    }
    let mean = unit_seconds / Fraction::whole(seconds);
    let quantity = match aggregate {
        Aggregate::Average => mean,
        Aggregate::Max => highest,
    };

    let product = catalog.product(group.product);
    let start = group.window.start;
    let cycle = catalog.calendar.cycle(product.cycle, start);
    if mean != highest {
        tally.count(Rule::AggregateLine(aggregate, product.cycle));
    }
    if group.window != cycle {
        tally.count(Rule::AggregateCutByPriceOrDiscount);
    }
    if group.parts.windows(2).any(|pair| pair[0].times.end < pair[1].times.start) {
        tally.count(Rule::AggregateSkipsGap);
    }

    let price = product.first_tier(start).price;
    let usage = quantity * Fraction::new(seconds, HOUR);
    let amounts = Amounts::of(price * usage, catalog.discount(life.account, product, start));
    // The rules give such a line no times of its own, so it is known by its cycle.
    let line = Line {
        product: product.id.to_owned(),
        seconds: Some(seconds),
        quantity: quantity.half_up(8).to_string(),
        unit_price: price.to_string(),
        ..Line::new(life.account, life.resource, cycle.clone(), amounts)
    };
    Charge { line, charge_type: ChargeType::Usage, due: cycle.end, usage }
}

/// The lines of what ran before `until`, whether or not their cycle has ended.
pub fn charges(catalog: &Catalog, life: &Life, until: i64, tally: &mut Tally) -> Vec<Charge> {
    let mut charges = Vec::new();
    for group in groups(catalog, life, until, tally) {
        if let Some(aggregate) = catalog.product(group.product).aggregate {
            charges.push(charge(catalog, life, &group, aggregate, tally));
        }
    }
    charges
}
