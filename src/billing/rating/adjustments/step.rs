//! `step`: a finished stretch is rounded up to whole steps, on its last line.

use std::sync::Arc;

use crate::Result;
use crate::base::calendar::{Period, Timestamp};
use crate::base::money::Quantity;
use crate::billing::lines::{Rank, SingleLine, Span};
use crate::billing::rating::Pipeline;
use crate::billing::rating::pricing::Charge;
use crate::config::{DatedPrice, Edition, Product};

/// What `explain` says of a line that has these extra seconds.
pub(super) fn note(extra_seconds: i64) -> String {
    format!("with {extra_seconds} s to make whole steps")
}

impl<'p> Pipeline<'p, '_> {
    pub(super) fn round_up_to_steps(&self, charges: &mut Vec<Charge<'p>>) -> Result<()> {
        let mut added = Vec::new();
        for charge in charges.iter_mut() {
            let Some(since) = charge.ends_stretch_since else { continue };
            let Some(product) = charge.product else { continue };
            let Some(step_seconds) = product.step_seconds else { continue };
            let end = charge.span.period.end;
            charge.extra_seconds = (since - end).rem_euclid(step_seconds);
            let mut later_tiers = Vec::new();
            if self.inputs.snapshot.settings_at(end - 1).edition >= Edition::Second {
                later_tiers = self.split_by_tier(charge, product, since)?;
            }
            // A cycle makes its own lines.
            if product.cycle.is_none() {
                added.extend(self.price_last_line(charge));
                for later in &mut later_tiers {
                    self.price_last_line(later);
                }
            }
            added.append(&mut later_tiers);
        }
        charges.append(&mut added);
        Ok(())
    }

    /// The extra seconds cost what they would have, had the stretch run on. Those in a later tier get a charge each.
    fn split_by_tier(
        &self,
        charge: &mut Charge<'p>,
        product: &'p Product,
        since: Timestamp,
    ) -> Result<Vec<Charge<'p>>> {
        let end = charge.span.period.end;
        let mut later: Vec<Charge> = Vec::new();
        let Some(dated) = DatedPrice::at(&product.prices, end - 1).filter(|dated| !dated.tiers.is_empty()) else {
            return Ok(later);
        };
        let mut reached = end - since;
        let whole_steps = reached + std::mem::take(&mut charge.extra_seconds);
        let last_second = Span { period: Period::new(end - 1, end), ..charge.span.clone() };
        while reached < whole_steps {
            let (number, price, tier_end) = dated.tier(Quantity::whole(reached as u64));
            let until =
                tier_end.and_then(Quantity::to_whole).map_or(whole_steps, |bound| whole_steps.min(bound as i64));
            let span = self.at_price(charge.place, last_second.clone(), price)?;
            if span.rate != later.last().unwrap_or(charge).span.rate {
                let rank = Rank::of_tier(number);
                later.push(Charge { rank, is_only_extra: true, ..Charge::new(charge.place, span, Some(product)) });
            }
            later.last_mut().unwrap_or(charge).extra_seconds += until - reached;
            reached = until;
        }
        Ok(later)
    }

    /// Gives the charge's last line its extra seconds. It returns that line if the charge has others before it.
    fn price_last_line(&self, charge: &mut Charge<'p>) -> Option<Charge<'p>> {
        if charge.extra_seconds == 0 {
            return None;
        }
        let snapshot = self.inputs.snapshot;
        let span = &mut charge.span;
        let last = snapshot.zone.hour_of(span.period.end - 1).within(span.period);
        let shown = if charge.is_only_extra { Period::new(last.end, last.end) } else { last };
        let seconds = shown.seconds() + charge.extra_seconds;
        let line = SingleLine::priced(snapshot.prices, span.rate, span.percent, shown, span.quantity, seconds);
        let single_line = Some(Arc::new(SingleLine { note: note(charge.extra_seconds), rank: charge.rank, ..line }));
        if span.period == last {
            span.single_line = single_line;
            return None;
        }
        let last_line = Span { period: last, single_line, ..span.clone() };
        span.period.end = last.start;
        Some(Charge::new(charge.place, last_line, None))
    }
}

#[cfg(test)]
mod tests {
    use crate::billing::rating::testing::Trial;

    #[test]
    fn the_last_line_makes_the_whole_stretch_up_to_steps() {
        let mut trial = Trial::new("vm: {per_hour: 6, step: 1h}");
        trial.interval("a", "vm", 1, "01 10:40", "01 12:00");
        assert_eq!(trial.payables("a"), ["2.00", "10.00"]);
    }

    #[test]
    fn the_extra_seconds_go_through_the_tiers() {
        let price = "per_hour: {tiers: [{up_to: 1, price: 10}, {up_to: 4, price: 2}, {price: 1}]}";
        for cycle in ["", ", cycle: day"] {
            let mut trial = Trial::new(&format!("vm: {{{price}, step: 1d{cycle}}}"));
            trial.interval("half", "vm", 1, "01 10:00", "01 10:30");
            trial.interval("whole", "vm", 1, "01 23:00", "02 00:00");
            for resource in ["half", "whole"] {
                let mut payables = trial.payables(resource);
                payables.sort();
                assert_eq!(payables, ["10.00", "20.00", "6.00"]);
            }
        }
    }
}
