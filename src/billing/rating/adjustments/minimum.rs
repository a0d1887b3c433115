//! `minimum`: the least that a resource's life may come to.

use serde::{Deserialize, Serialize};

use super::MadeLine;
use crate::Result;
use crate::base::calendar::{DAY_SECONDS, HOUR_SECONDS, Hours, Period, Timestamp};
use crate::base::money::{Amounts, Exact, Money, Percent, Quantity, Usage};
use crate::billing::lines::{SingleLine, Span};
use crate::billing::metering::BillingSnapshot;
use crate::billing::prices::{Basis, Rate, RateId};
use crate::billing::rating::Pipeline;
use crate::billing::rating::entitlements::Running;
use crate::billing::rating::metered::Timeline;
use crate::billing::rating::pricing::Charge;

/// An ended life stays in the state this long, so that a resource which pauses for a weekend is not rated again.
const KEPT_SECONDS: i64 = 3 * DAY_SECONDS;

/// It counts the timed lines from the first hour in which the resource ran a product that has a minimum.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Life {
    start: Timestamp,
    /// The highest that it has had.
    minimum: Money,
    rate: RateId,
    name: String,
    /// With any round-off that is carried, and without what was made up.
    paid: Money,
    /// The end of its last period.
    pub billed_until: Timestamp,
    /// The end of the hours that its last line was published with.
    published_until: Timestamp,
    pub is_running: bool,
    /// No later record of the resource is known.
    has_ended: bool,
    is_made_up: bool,
}

impl Life {
    pub fn is_short(&self) -> bool {
        self.paid < self.minimum
    }

    pub fn is_over_by(&self, time: Timestamp) -> bool {
        self.has_ended && self.billed_until + KEPT_SECONDS <= time
    }

    /// The name that its line would have, if it may still get one.
    pub fn awaited_name(&self) -> Option<&str> {
        if self.is_short() && !self.is_made_up && !self.name.is_empty() { Some(&self.name) } else { None }
    }

    fn count(&mut self, span: &Span, snapshot: &BillingSnapshot) {
        let hours = Hours::new(snapshot.zone, span.period);
        for (index, line) in span.lines(&hours).enumerate() {
            let hour = hours.hour(index);
            if hour.end > self.start {
                let amounts = line.amounts(snapshot.prices);
                let is_carried = snapshot.settings_at(hour.end - 1).carries_round_off;
                self.paid += if is_carried { amounts.list_price - amounts.discount } else { amounts.payable };
            }
        }
        self.published_until = self.published_until.max(span.period.end);
    }
}

impl<'p> Pipeline<'p, '_> {
    pub(super) fn make_up_minimums(
        &mut self,
        charges: &mut Vec<Charge<'p>>,
        running: &[Running],
        timelines: &[Timeline],
        window: Period,
    ) -> Result<()> {
        let snapshot = self.inputs.snapshot;
        if !snapshot.prices.has_minimums() {
            return Ok(());
        }
        for running in running {
            self.note_running(running)?;
        }
        for charge in charges.iter().filter(|charge| charge.span.is_timed(snapshot.prices)) {
            if let Some(life) = &mut self.state.resource(charge.place).life {
                life.count(&charge.span, snapshot);
            }
        }
        for timeline in timelines {
            if let Some(life) = self.take_due_minimum(timeline, window) {
                charges.push(self.make_up(timeline.place, &life, window)?);
            }
        }
        Ok(())
    }

    /// Begins a life, or raises its minimum.
    fn note_running(&mut self, running: &Running) -> Result<()> {
        let BillingSnapshot { prices, zone, .. } = *self.inputs.snapshot;
        let Running { place, span, product, .. } = running;
        let product_name = self.name_of(span.product);
        let life = &mut self.state.resource(*place).life;
        if let Some(price) = product.minimum {
            let start = zone.hour_of(span.period.start).start;
            let life = life.get_or_insert_with(|| Box::new(Life { start, ..Life::default() }));
            let minimum = prices.currency.cut(Exact::new(price, Quantity::ONE).money());
            if minimum > life.minimum {
                life.minimum = minimum;
                life.rate = prices.rate_id(&Rate::new(product_name, product, Basis::Minimum, price))?;
                life.name = self.inputs.resources[*place].batch.label(span.label).name.to_owned();
            }
        }
        if let Some(life) = life {
            life.billed_until = life.billed_until.max(span.period.end);
        }
        Ok(())
    }

    /// Returns the life if it has just ended short. One with an open line waits for that.
    fn take_due_minimum(&mut self, timeline: &Timeline, window: Period) -> Option<Life> {
        let state = self.state.resource(timeline.place);
        let life = state.life.as_deref_mut()?;
        life.is_running = timeline.is_running;
        life.has_ended = timeline.last_end <= window.end;
        if !life.has_ended {
            return None;
        }
        life.billed_until = life.billed_until.max(timeline.last_end);
        if !life.is_short() || life.is_made_up || !state.open_lines.is_empty() {
            return None;
        }
        life.is_made_up = true;
        Some(life.clone())
    }

    fn make_up(&self, place: usize, life: &Life, window: Period) -> Result<Charge<'p>> {
        let currency = &self.inputs.snapshot.prices.currency;
        let end = life.billed_until;
        let amounts = Amounts::flat(life.minimum - currency.cut(life.paid));
        let note = format!(
            "its life came to {}, and the minimum is {}",
            life.paid.brief(currency.places),
            life.minimum.brief(currency.places)
        );
        let line = SingleLine::of_amounts(Period::new(end, end), 0, Usage::of(Quantity::ONE, HOUR_SECONDS), amounts);
        let made = MadeLine {
            name: &life.name,
            rate: life.rate,
            quantity: Quantity::ONE,
            percent: Percent::default(),
            // An hour before the window would never be published.
            due: end.max(life.published_until).max(window.start + 1),
            line: SingleLine { note, ..line },
        };
        self.charge_for(place, made)
    }
}

#[cfg(test)]
mod tests {
    use crate::billing::rating::testing::Trial;

    #[test]
    fn a_life_is_made_up_once_at_its_very_end() {
        let mut trial = Trial::new("vm: {per_hour: 1, minimum: 5}");
        trial.interval("a", "vm", 1, "01 10:00", "01 11:00");
        trial.interval("a", "vm", 1, "09 10:00", "09 10:30");
        assert_eq!(trial.payables("a"), ["1.00", "0.50", "3.50"]);
    }
}
