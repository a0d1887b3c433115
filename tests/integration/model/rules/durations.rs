//! From spans to lines: cycles, tiers by running time, and steps.

use super::spans::{Life, Span};
use super::{Amounts, Catalog, Charge, ChargeType, Cycle, Fraction, HOUR, Line, Rule, Tally};

/// The lines that start before `until`, whether or not their cycle has ended.
pub fn charges(catalog: &Catalog, life: &Life, until: i64, tally: &mut Tally) -> Vec<Charge> {
    let mut charges = Vec::new();
    for span in life.spans.iter().filter(|span| catalog.product(span.product).aggregate.is_none()) {
        let mut start = span.times.start;
        while start < span.times.end.min(until) {
            let charge = charge_from(catalog, life.account, span, start, tally);
            start = charge.line.end;
            charges.push(charge);
        }
    }
    charges
}

/// The span's line that begins at `start`.
fn charge_from(catalog: &Catalog, account: &str, span: &Span, start: i64, tally: &mut Tally) -> Charge {
    let product = catalog.product(span.product);
    let cycle = catalog.calendar.cycle(product.cycle, start);
    let began_in_earlier_month = span.times.start < catalog.calendar.cycle(Cycle::Month, start).start;
    tally.count(Rule::DurationLine(product.cycle));

    let mut end = span.times.end.min(catalog.window(account, product, start).end);
    if end < span.times.end.min(cycle.end) {
        tally.count(Rule::DurationCutByPriceOrDiscount);
    }

    let tier = product.tier(start, Fraction::whole(start - span.times.start));
    if let Some(bound) = tier.up_to
        && span.times.start + bound < end
    {
        end = span.times.start + bound;
        tally.count(Rule::DurationTierCutsLine);
    }
    if began_in_earlier_month && tier != product.first_tier(start) {
        tally.count(Rule::DurationTierFromEarlierMonth);
    }

    let mut seconds = end - start;
    if let Some(step) = product.step
        && end == span.times.end
    {
        let part_of_a_step = (span.times.end - span.times.start) % step;
        if part_of_a_step > 0 {
            seconds += step - part_of_a_step;
            tally.count(Rule::StepAddsSeconds);
            if began_in_earlier_month {
                tally.count(Rule::StepFromEarlierMonth);
            }
        }
    }

    let usage = span.quantity * Fraction::new(seconds, HOUR);
    let amounts = Amounts::of(tier.price * usage, catalog.discount(account, product, start));
    let line = Line {
        product: product.id.to_owned(),
        seconds: Some(seconds),
        quantity: span.quantity.to_string(),
        unit_price: tier.price.to_string(),
        ..Line::new(account, span.resource, start..end, amounts)
    };
    Charge { line, charge_type: ChargeType::Usage, due: cycle.end, usage }
}
