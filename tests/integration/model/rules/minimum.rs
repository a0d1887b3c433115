//! The least that a resource pays in its life.

use super::spans::Life;
use super::{Amounts, Bill, Catalog, Charge, ChargeType, Cycle, Fraction, Line, Rule};

/// Makes up the minimum of a resource that has ended. `charges` are its timed lines.
pub fn charge(catalog: &Catalog, life: &Life, charges: &[Charge], bill: &mut Bill) {
    if life.end > bill.settled_until {
        return;
    }
    let with_minimum = life.spans.iter().filter(|span| catalog.product(span.product).minimum.is_some());
    let Some(first) = with_minimum.min_by_key(|span| span.times.start) else {
        return;
    };
    let minimum = catalog.product(first.product).minimum.unwrap();
    let first_hour = catalog.calendar.hour(first.times.start);
    let last_hour = catalog.calendar.hour(life.end - 1);

    let mut paid = Fraction::ZERO;
    let mut due = last_hour.end;
    for charge in charges.iter().filter(|charge| charge.due > first_hour.start) {
        paid += charge.line.amounts.payable;
        if catalog.carries_round_off {
            paid += charge.line.amounts.round_off;
        }
        due = due.max(charge.due);
    }

    let shortfall = minimum - paid.cut(2);
    if shortfall <= Fraction::ZERO {
        bill.tally.count(Rule::MinimumMet);
        return;
    }
    bill.tally.count(Rule::MinimumMadeUp);
    if first_hour.start < catalog.calendar.cycle(Cycle::Month, last_hour.start).start {
        bill.tally.count(Rule::MinimumFromEarlierMonth);
    }
    // The rules give such a line no times of its own.
    let line = Line::new(life.account, life.resource, 0..0, Amounts::plain(shortfall));
    bill.add(Charge::without_usage(line, ChargeType::Minimum, due));
}
