//! `aggregate: average`: each reading is billed for the seconds that it lasts.

use serde::{Deserialize, Serialize};

use super::{Billed, Tally};
use crate::base::money::{Quantity, Usage};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Average {
    /// The sum of quantity × seconds.
    sum: Usage,
}

impl Average {
    #[inline]
    pub fn of(quantity: Quantity, seconds: i64) -> Self {
        Self { sum: Usage::of(quantity, seconds) }
    }
}

impl Tally for Average {
    #[inline]
    fn absorb(&mut self, later: &Self) {
        self.sum += later.sum;
    }

    /// The mean is only shown. The price goes by the exact sum, so that it is rounded once.
    fn billed(&self, seconds: i64) -> Billed {
        Billed { quantity: self.sum.mean(seconds), usage: self.sum }
    }

    fn working(&self, seconds: i64) -> String {
        format!(
            "{} (the sum of quantity × seconds; a mean of {} over {seconds} s)",
            self.sum.exact(),
            self.sum.mean(seconds)
        )
    }
}

#[cfg(test)]
mod tests {
    use super::super::Measure;
    use super::*;
    use crate::config::Aggregate;

    #[test]
    fn each_reading_counts_for_its_seconds() {
        let billed = Measure::of_all(Aggregate::Average, &[(60, 2700), (64, 900)]).billed();
        assert_eq!(billed.quantity, Quantity::whole(61));
        assert_eq!(billed.usage, Usage::of(Quantity::whole(61), 3600));
    }

    #[test]
    fn only_the_mean_that_is_shown_is_rounded() {
        let billed = Measure::of_all(Aggregate::Average, &[(1, 1), (2, 2)]).billed();
        assert_eq!(billed.quantity.to_string(), "1.66666667");
        assert_eq!(billed.usage, Usage::of(Quantity::whole(5), 1));
    }
}
