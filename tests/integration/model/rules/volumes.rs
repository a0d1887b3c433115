//! From volumes to lines: cycles, and tiers by what the account has been billed in the month.

use std::collections::BTreeMap;

use super::covers::{self, Holdings, Portion};
use super::{Amounts, Bill, Catalog, Charge, ChargeType, Cycle, Fraction, Line, Rule, Tally};
use crate::model::world::Usage;

/// Quantities that agree in all of this share a line.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct LineKey {
    resource: &'static str,
    product: &'static str,
    start: i64,
    cover: String,
    price: Fraction,
}

fn quantities(
    catalog: &Catalog,
    account: &str,
    portions: &[Portion],
    tally: &mut Tally,
) -> BTreeMap<LineKey, Fraction> {
    let mut quantities: BTreeMap<LineKey, Fraction> = BTreeMap::new();
    let mut billed_by_month: BTreeMap<(&str, i64), Fraction> = BTreeMap::new();
    for portion in portions {
        let product = catalog.product(portion.product);
        let start = catalog.window(account, product, portion.time).start;
        let cover = portion.cover.as_ref().map_or("", |cover| &cover.name);
        let key =
            |price| LineKey { resource: portion.resource, product: product.id, start, cover: cover.to_owned(), price };
        if portion.cover.is_some() {
            *quantities.entry(key(Fraction::ZERO)).or_default() += portion.quantity;
            continue;
        }

        let month = catalog.calendar.cycle(Cycle::Month, portion.time);
        let last_month = catalog.calendar.cycle(Cycle::Month, month.start - 1);
        if let Some(&billed) = billed_by_month.get(&(product.id, last_month.start))
            && product.tier(portion.time, billed) != product.first_tier(portion.time)
        {
            tally.count(Rule::VolumeTiersStartAgain);
        }

        let billed = billed_by_month.entry((product.id, month.start)).or_default();
        let mut rest = portion.quantity;
        while rest > Fraction::ZERO {
            let tier = product.tier(portion.time, *billed);
            let quantity = tier.up_to.map_or(rest, |bound| rest.min(Fraction::whole(bound) - *billed));
            if quantity < rest {
                tally.count(Rule::VolumeTierCutsRecord);
            }
            *quantities.entry(key(tier.price)).or_default() += quantity;
            *billed += quantity;
            rest -= quantity;
        }
    }
    quantities
}

pub fn charge(catalog: &Catalog, account: &str, volumes: &[Usage], holdings: &Holdings, bill: &mut Bill) {
    let portions = covers::portions(catalog, volumes, holdings, &mut bill.tally);
    for (key, quantity) in quantities(catalog, account, &portions, &mut bill.tally) {
        let product = catalog.product(key.product);
        let cycle = catalog.calendar.cycle(product.cycle, key.start);
        let window = catalog.window(account, product, key.start);
        bill.tally.count(Rule::VolumeLine(product.cycle));
        if window != cycle {
            bill.tally.count(Rule::VolumeCutByPriceOrDiscount);
        }
        let amounts = Amounts::of(key.price * quantity, catalog.discount(account, product, key.start));
        // A line of a day or month shows its whole cycle. The rules give a volume's times only for the hour.
        let times = if product.cycle == Cycle::Hour { window } else { cycle.clone() };
        let line = Line {
            product: product.id.to_owned(),
            cover: key.cover,
            quantity: quantity.to_string(),
            unit_price: key.price.to_string(),
            ..Line::new(account, key.resource, times, amounts)
        };
        bill.add(Charge { line, charge_type: ChargeType::Usage, due: cycle.end, usage: quantity });
    }
}
