//! What spans come to hour by hour, without a pass over their lines.

use std::ops::Range;

use super::{Line, Span};
use crate::base::calendar::Hours;
use crate::base::money::Amounts;
use crate::billing::prices::Prices;

/// Sums for runs of hours, by their indexes. Its buffer is kept from one account to the next.
pub struct HourlySums<'a> {
    pub hours: &'a Hours,
    prices: &'a Prices,
    /// By how much each hour differs from the one before.
    steps: Vec<(usize, Amounts)>,
    /// The place in `steps` of the last hour that had a line of its own, which is often the next one's too.
    latest: usize,
}

impl<'a> HourlySums<'a> {
    pub fn new(hours: &'a Hours, prices: &'a Prices) -> Self {
        Self { hours, prices, steps: Vec::new(), latest: 0 }
    }

    #[inline]
    fn add_hours(&mut self, hours: Range<usize>, amounts: Amounts) {
        match self.steps.get_mut(self.latest..self.latest + 2) {
            Some([(start, up), (end, down)]) if (*start..*end) == hours => {
                *up += amounts;
                *down += -amounts;
            }
            _ => {
                self.latest = self.steps.len();
                self.steps.extend([(hours.start, amounts), (hours.end, -amounts)]);
            }
        }
    }

    /// A `sign` of -1 takes it away.
    #[inline]
    pub fn add(&mut self, span: &Span, sign: i64) {
        span.for_alike_lines(self.hours, |hours, line: Line| {
            let amounts = line.amounts(self.prices);
            self.add_hours(hours, if sign < 0 { -amounts } else { amounts })
        });
    }

    /// The runs of hours that come to anything, in order, with what each hour of them does. It starts afresh.
    pub fn take(&mut self) -> Vec<(Range<usize>, Amounts)> {
        self.steps.sort_unstable_by_key(|&(hour, _)| hour);
        let (mut runs, mut start, mut sum) = (Vec::new(), 0, Amounts::default());
        for steps in self.steps.chunk_by(|a, b| a.0 == b.0) {
            let before = sum;
            steps.iter().for_each(|&(_, step)| sum += step);
            if sum != before {
                runs.extend((before != Amounts::default()).then_some((start..steps[0].0, before)));
                start = steps[0].0;
            }
        }
        self.steps.clear();
        runs
    }
}
