//! `step`: a finished stretch is rounded up to whole steps, on its last line.

use std::sync::Arc;

use crate::billing::lines::{SingleLine, Span};
use crate::billing::rating::Pipeline;
use crate::billing::rating::pricing::Charge;

/// What `explain` says of a line that has these extra seconds.
pub(super) fn note(extra_seconds: i64) -> String {
    format!("with {extra_seconds} s to make whole steps")
}

impl<'p> Pipeline<'p, '_> {
    pub(super) fn round_up_to_steps(&self, charges: &mut Vec<Charge<'p>>) {
        let snapshot = self.inputs.snapshot;
        let mut last_lines = Vec::new();
        for charge in charges.iter_mut() {
            let Some(since) = charge.ends_stretch_since else { continue };
            let Some(product) = charge.product else { continue };
            let Some(step_seconds) = product.step_seconds else { continue };
            let span = &mut charge.span;
            charge.extra_seconds = (since - span.period.end).rem_euclid(step_seconds);
            // A cycle makes its own last line.
            if charge.extra_seconds == 0 || product.cycle.is_some() {
                continue;
            }

            let last = snapshot.zone.hour_of(span.period.end - 1).within(span.period);
            let seconds = last.seconds() + charge.extra_seconds;
            let line = SingleLine::priced(snapshot.prices, span.rate, span.percent, last, span.quantity, seconds);
            let single_line = Some(Arc::new(SingleLine { note: note(charge.extra_seconds), ..line }));
            if span.period == last {
                span.single_line = single_line;
            } else {
                last_lines.push(Charge::new(charge.place, Span { period: last, single_line, ..span.clone() }, None));
                span.period.end = last.start;
            }
        }
        charges.append(&mut last_lines);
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
}
