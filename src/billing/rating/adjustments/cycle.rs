//! `cycle`: charges are gathered into one line, which is published when its day or month has ended.

use serde::{Deserialize, Serialize};

use super::{MadeLine, step};
use crate::base::calendar::{HOUR_SECONDS, Period, Timestamp};
use crate::base::money::{Percent, Quantity};
use crate::billing::aggregates::Measure;
use crate::billing::lines::{Rank, SingleLine};
use crate::billing::prices::{Basis, Prices, RateId};
use crate::billing::rating::Pipeline;
use crate::billing::rating::pricing::Charge;
use crate::config::Cycle;
use crate::{Error, Result};

/// A line whose cycle has not ended.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OpenLine {
    pub name: String,
    pub rate: RateId,
    pub percent: Percent,
    pub quantity: Quantity,
    pub shown: Period,
    pub cycle_end: Timestamp,
    extra_seconds: i64,
    cover: Option<String>,
    rank: Rank,
    /// The readings so far, if its product has an aggregate.
    measure: Option<Measure>,
    /// Whether something else has run since its last reading, so that later ones start a new line.
    is_cut: bool,
}

impl OpenLine {
    /// The line as it would be published now. `None` if it is too large for that.
    pub fn so_far(&self, prices: &Prices) -> Option<SingleLine> {
        if prices.rate(self.rate).is_within_limit(self.quantity) { Some(self.priced(prices)) } else { None }
    }

    /// It must be within the limit.
    fn priced(&self, prices: &Prices) -> SingleLine {
        let rate = prices.rate(self.rate);
        let seconds =
            if rate.basis == Basis::Duration { self.shown.seconds() + self.extra_seconds } else { HOUR_SECONDS };
        let line = match self.measure {
            Some(measure) => SingleLine::measured(prices, self.rate, self.percent, self.shown, measure),
            None => SingleLine::priced(prices, self.rate, self.percent, self.shown, self.quantity, seconds),
        };
        let note = if self.extra_seconds > 0 {
            step::note(self.extra_seconds)
        } else {
            self.cover.clone().unwrap_or_default()
        };
        let rank = self.rank.within_cycle(&format!("{} {}", rate.price, self.percent));
        SingleLine { cover: self.cover.clone(), rank, note, ..line }
    }

    /// Takes in a `later` part, and returns whether that belongs to this line.
    fn absorb(&mut self, later: &Self, is_timed: bool) -> bool {
        let has_same_terms = self.cycle_end == later.cycle_end
            && self.rate == later.rate
            && self.percent == later.percent
            && self.rank == later.rank
            && self.cover == later.cover;
        if !has_same_terms {
            return false;
        }
        match (&mut self.measure, &later.measure) {
            (Some(measure), Some(more)) => {
                if self.is_cut || !measure.absorb(more) {
                    return false;
                }
                self.quantity = measure.billed().quantity;
                self.shown.end = later.shown.end;
            }
            (None, None) if !is_timed => self.quantity = self.quantity.saturating_add(later.quantity),
            (None, None) if self.shown.end == later.shown.start && self.quantity == later.quantity => {
                self.shown.end = later.shown.end;
                self.extra_seconds += later.extra_seconds;
            }
            _ => return false,
        }
        true
    }
}

impl<'p> Pipeline<'p, '_> {
    pub(super) fn gather_cycles(&mut self, charges: &mut Vec<Charge<'p>>, window: Period) -> Result<()> {
        let cycle_of = |charge: &Charge| charge.product.and_then(|product| product.cycle);
        let prices = self.inputs.snapshot.prices;
        for charge in charges.iter().filter(|charge| charge.product.is_some()) {
            if prices.has_measured_cycles() && charge.span.is_timed(prices) {
                self.cut_measured_lines(charge)?;
            }
            if let Some(cycle) = cycle_of(charge) {
                self.hold(charge, cycle);
            }
        }
        charges.retain(|charge| cycle_of(charge).is_none());
        self.publish_ended_cycles(charges, window.end)
    }

    /// Readings stay on one line until their item runs as another product, or at another price or discount.
    fn cut_measured_lines(&mut self, charge: &Charge) -> Result<()> {
        let snapshot = self.inputs.snapshot;
        let span = &charge.span;
        for line in self.state.resource(charge.place).open_lines.iter_mut().rev() {
            if line.measure.is_none() || line.is_cut {
                continue;
            }
            let items = &snapshot.prices.shape(snapshot.catalog_at(span.period.start)).items;
            let is_same_item = items[snapshot.prices.product_of(line.rate)?.index()] == items[span.product.index()];
            line.is_cut = is_same_item && (line.rate != span.rate || line.percent != span.percent);
        }
        Ok(())
    }

    /// Adds a charge to the lines that it continues, or starts them.
    fn hold(&mut self, charge: &Charge, cycle: Cycle) {
        let snapshot = self.inputs.snapshot;
        let resource = self.inputs.resources[charge.place];
        let span = &charge.span;
        let is_timed = span.is_timed(snapshot.prices);
        let lines = if is_timed {
            &mut self.state.resource(charge.place).open_lines
        } else {
            let product = self.name_of(span.product);
            self.state.product(product).open_lines.entry(resource.id().to_owned()).or_default()
        };

        let mut rest = span.period;
        while !rest.is_empty() {
            let whole = cycle.around(rest.start, snapshot.zone);
            let mut shown = if is_timed { whole.within(rest) } else { whole };
            if charge.is_only_extra {
                shown.start = shown.end;
            }
            let mut part = OpenLine {
                name: String::new(),
                rate: span.rate,
                percent: span.percent,
                quantity: span.quantity,
                shown,
                cycle_end: whole.end,
                extra_seconds: if shown.end == rest.end { charge.extra_seconds } else { 0 },
                cover: charge.cover.clone(),
                rank: charge.rank,
                measure: span.single_line.as_ref().and_then(|line| line.measure),
                is_cut: false,
            };
            let end = lines.partition_point(|line| line.cycle_end <= whole.end);
            let mut same_cycle = lines[..end].iter_mut().rev().take_while(|line| line.cycle_end == whole.end);
            let is_absorbed = if is_timed {
                // Running time can only go on from the latest line of its rate.
                same_cycle.find(|line| line.rate == part.rate).is_some_and(|line| line.absorb(&part, is_timed))
            } else {
                same_cycle.any(|line| line.absorb(&part, is_timed))
            };
            if !is_absorbed {
                part.name = resource.batch.label(span.label).name.to_owned();
                lines.insert(end, part);
            }
            rest.start = whole.end;
        }
    }

    fn publish_ended_cycles(&mut self, charges: &mut Vec<Charge<'p>>, through: Timestamp) -> Result<()> {
        let has_ended = |line: &mut OpenLine| line.cycle_end <= through;
        let mut ended = Vec::new();
        for (place, state) in self.state.resources() {
            ended.extend(state.open_lines.extract_if(.., has_ended).map(|line| (place, line)));
        }
        for (id, state) in &mut self.state.absent {
            if state.open_lines.iter_mut().any(has_ended) {
                return Err(not_at_hand(id));
            }
        }
        for state in self.state.products.values_mut() {
            for (id, lines) in &mut state.open_lines {
                for line in lines.extract_if(.., has_ended) {
                    let place = self.inputs.resources.binary_search_by(|resource| resource.id().cmp(id));
                    ended.push((place.map_err(|_| not_at_hand(id))?, line));
                }
            }
            state.open_lines.retain(|_, lines| !lines.is_empty());
        }
        for (place, line) in ended {
            charges.push(self.publish(place, &line)?);
        }
        Ok(())
    }

    fn publish(&self, place: usize, open: &OpenLine) -> Result<Charge<'p>> {
        let snapshot = self.inputs.snapshot;
        let OpenLine { rate, quantity, percent, .. } = *open;
        snapshot.check_size_of(self.inputs.resources[place], rate, quantity, open.shown)?;
        let line = open.priced(snapshot.prices);
        self.charge_for(place, MadeLine { name: &open.name, rate, quantity, percent, due: open.cycle_end, line })
    }
}

fn not_at_hand(resource: &str) -> Error {
    Error::Refused(format!("{resource} has a line due but is not at hand, which is a fault in hourbill"))
}

#[cfg(test)]
mod tests {
    use crate::billing::rating::testing::Trial;

    #[test]
    fn a_day_is_rounded_once() {
        let mut trial = Trial::new("disk: {per_hour: 0.004, cycle: day}");
        trial.interval("a", "disk", 1, "01 12:00", "02 06:00");
        assert_eq!(trial.payables("a"), ["0.04", "0.02"]);
    }

    #[test]
    fn the_highest_reading_of_a_day_prices_all_its_seconds_until_the_product_changes() {
        let mut trial = Trial::new("ram: {per_hour: 1, cycle: day, aggregate: max}\nflat: {per_hour: 0}");
        trial.interval("a", "ram", 2, "01 01:00", "01 03:00");
        trial.interval("a", "ram", 5, "01 07:00", "01 08:00");
        trial.interval("a", "flat", 1, "01 09:00", "01 10:00");
        trial.interval("a", "ram", 3, "01 11:00", "01 13:00");
        assert_eq!(trial.payables("a"), ["0.00", "15.00", "6.00"]);
    }
}
