//! The fourth stage: what changes or adds lines once they have their prices.

mod cycle;
mod minimum;
mod step;

use std::sync::Arc;

pub use cycle::OpenLine;
pub(super) use minimum::Life;

use super::Pipeline;
use super::entitlements::EntitledUsage;
use super::metered::MeteredUsage;
use super::pricing::Charge;
use crate::Result;
use crate::base::calendar::{Period, Timestamp};
use crate::base::money::{Percent, Quantity};
use crate::billing::lines::{SingleLine, Span};
use crate::billing::prices::RateId;
use crate::billing::usage::{Resource, TextRef};

#[derive(Clone, Copy)]
enum Adjustment {
    Step,
    Cycle,
    Minimum,
}

impl Adjustment {
    /// A cycle's line takes in the seconds of a step, and a minimum counts the lines as they are published.
    const ORDER: [Self; 3] = [Self::Step, Self::Cycle, Self::Minimum];
}

/// A line that an adjustment makes from its state, and not from a span.
struct MadeLine<'a> {
    name: &'a str,
    rate: RateId,
    quantity: Quantity,
    percent: Percent,
    /// It is published with the hour that holds the second before this.
    due: Timestamp,
    line: SingleLine,
}

impl<'p> Pipeline<'p, '_> {
    pub(super) fn adjust(
        &mut self,
        charges: &mut Vec<Charge<'p>>,
        entitled: &EntitledUsage,
        metered: &MeteredUsage,
        window: Period,
    ) -> Result<()> {
        for adjustment in Adjustment::ORDER {
            match adjustment {
                Adjustment::Step => self.round_up_to_steps(charges)?,
                Adjustment::Cycle => self.gather_cycles(charges, window)?,
                Adjustment::Minimum => self.make_up_minimums(charges, &entitled.running, &metered.timelines, window)?,
            }
        }
        Ok(())
    }

    fn charge_for(&self, place: usize, made: MadeLine) -> Result<Charge<'p>> {
        let snapshot = self.inputs.snapshot;
        let Resource { batch, records } = self.inputs.resources[place];
        let label = records.iter().map(|record| record.label).find(|&label| batch.label(label).name == made.name);
        let span = Span {
            period: snapshot.zone.hour_of(made.due - 1),
            quantity: made.quantity,
            key: records[0].key,
            label: label.unwrap_or(TextRef::EMPTY),
            percent: made.percent,
            product: snapshot.prices.product_of(made.rate)?,
            rate: made.rate,
            single_line: Some(Arc::new(made.line)),
        };
        Ok(Charge::new(place, span, None))
    }
}
