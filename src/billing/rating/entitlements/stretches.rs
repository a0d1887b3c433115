//! Unbroken stretches of running time, and `requires`: an add-on runs only for as long as its base does.

use serde::{Deserialize, Serialize};

use super::held::HeldProducts;
use crate::Result;
use crate::base::calendar::{Period, Timestamp};
use crate::billing::lines::Span;
use crate::billing::prices::RateId;
use crate::billing::rating::Pipeline;
use crate::billing::rating::metered::{MeteredUsage, TimedUsage};
use crate::config::{Metering, Product};

/// An unbroken stretch of one product and quantity. Its end is not stored, so an hour more of it changes no byte.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stretch {
    /// It stands for the product.
    rate: RateId,
    quantity_units: u128,
    since: Timestamp,
    /// It is an add-on whose base has gone, or was never there.
    is_cut_off: bool,
    pub has_step: bool,
    #[serde(skip)]
    end: Timestamp,
    /// Whether it reaches the end of the last window.
    #[serde(skip)]
    pub runs_on: bool,
}

/// Running time that is to be billed.
pub struct Running<'p> {
    pub place: usize,
    pub span: Span,
    pub product: &'p Product,
    /// The start of its stretch.
    pub since: Timestamp,
    /// Whether its stretch ends with it.
    pub is_finished: bool,
}

impl<'p, 'r> Pipeline<'p, 'r> {
    /// Returns what really runs, which leaves out add-ons that have no pay-per-use base.
    pub(super) fn follow_stretches(
        &mut self,
        usage: &MeteredUsage<'p, 'r>,
        window: Period,
    ) -> Result<Vec<Running<'p>>> {
        let prices = self.inputs.snapshot.prices;
        for (_, state) in self.state.resources() {
            state.stretches.retain(|stretch| stretch.runs_on);
            for stretch in &mut state.stretches {
                stretch.end = window.start;
                stretch.runs_on = false;
            }
        }
        for (_, state) in &mut self.state.absent {
            state.stretches.clear();
        }

        let has_add_ons = usage.timed.iter().any(|timed| !timed.product.requires.is_empty());
        let entitling = if has_add_ons { usage.entitling.as_slice() } else { &[] };
        let bases = HeldProducts::new(prices, entitling.iter().map(|(_, span)| span), &[]);
        let mut running = Vec::with_capacity(usage.timed.len());
        for timed in &usage.timed {
            let TimedUsage { place, product, .. } = *timed;
            if prices.reach(timed.span.product, Metering::Duration).is_some() {
                running.extend(self.follow(timed, &bases, window)?);
            } else {
                let since = timed.span.period.start;
                running.push(Running { place, span: timed.span.clone(), product, since, is_finished: !timed.goes_on });
            }
        }
        Ok(running)
    }

    fn follow(
        &mut self,
        timed: &TimedUsage<'p, 'r>,
        bases: &HeldProducts,
        window: Period,
    ) -> Result<Option<Running<'p>>> {
        let TimedUsage { place, product, .. } = *timed;
        let mut span = timed.span.clone();
        let Period { start, end } = span.period;
        let earlier = self.take_stretch(place, &span)?;
        let since = earlier.as_ref().map_or(start, |stretch| stretch.since);
        let base_ends = if earlier.as_ref().is_some_and(|stretch| stretch.is_cut_off) {
            start
        } else if product.requires.is_empty() {
            Period::FOREVER
        } else {
            bases.held_until(&product.requires, start, end + 1)
        };
        let is_cut_off = base_ends <= end;
        self.state.resource(place).stretches.push(Stretch {
            rate: span.rate,
            quantity_units: span.quantity.units(),
            since,
            is_cut_off,
            has_step: product.step_seconds.is_some(),
            end,
            runs_on: end == window.end,
        });

        span.period.end = end.min(base_ends);
        if !span.period.is_empty() {
            return Ok(Some(Running { place, span, product, since, is_finished: is_cut_off || !timed.goes_on }));
        }
        if earlier.is_none()
            && let Some(record) = timed.record
        {
            let cause = format!(
                "`{}` is an add-on that takes the billing mode of its base, and no pay-per-use `{}` is running",
                self.name_of(span.product),
                product.requires.join("` or `")
            );
            self.refuse(place, record, &cause);
        }
        Ok(None)
    }

    /// Removes the resource's latest stretch of the span's product, and returns it if the span continues it.
    fn take_stretch(&mut self, place: usize, span: &Span) -> Result<Option<Stretch>> {
        let prices = self.inputs.snapshot.prices;
        let stretches = &mut self.state.resource(place).stretches;
        for index in 0..stretches.len() {
            if prices.product_of(stretches[index].rate)? == span.product {
                let stretch = stretches.remove(index);
                let is_continued = stretch.end == span.period.start && stretch.quantity_units == span.quantity.units();
                return Ok(if is_continued { Some(stretch) } else { None });
            }
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use crate::billing::rating::testing::Trial;

    #[test]
    fn an_add_on_stops_with_its_base_and_does_not_come_back() {
        let mut trial = Trial::new("base: {per_hour: 0}\nextra: {per_hour: 6, requires: [base]}");
        trial.interval("a", "base", 1, "01 10:00", "01 11:30");
        trial.interval("a", "base", 1, "01 12:00", "01 14:00");
        trial.interval("b", "extra", 1, "01 10:00", "01 14:00");
        assert_eq!(trial.payables("b"), ["6.00", "3.00"]);
    }
}
