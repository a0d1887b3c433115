//! Readings into one billed quantity. Each aggregate has a file, and a variant here.

mod average;
mod max;

use serde::{Deserialize, Serialize};

use crate::base::money::{Quantity, Usage};
use crate::config::Aggregate;

/// What an aggregate remembers of some readings. It is all that a checkpoint keeps of them.
trait Tally {
    /// Takes in the readings of a `later` tally.
    fn absorb(&mut self, later: &Self);

    /// `seconds` is how long the readings lasted in all, and is above 0.
    fn billed(&self, seconds: i64) -> Billed;

    /// What `explain` shows after the price, such as `64 (the highest reading) × 3600 s`.
    fn working(&self, seconds: i64) -> String;
}

pub struct Billed {
    /// The quantity that the line shows.
    pub quantity: Quantity,
    /// The quantity × seconds that it is priced for.
    pub usage: Usage,
}

/// Checkpoints store a variant by its place, so a new one goes at the end.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Readings {
    Average(average::Average),
    Max(max::Max),
}

/// Some readings of one resource and product, all above 0.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Measure {
    seconds: i64,
    readings: Readings,
}

impl Measure {
    /// One reading, which lasts `seconds`.
    #[inline]
    pub fn of(aggregate: Aggregate, quantity: Quantity, seconds: i64) -> Self {
        let readings = match aggregate {
            Aggregate::Average => Readings::Average(average::Average::of(quantity, seconds)),
            Aggregate::Max => Readings::Max(max::Max::of(quantity)),
        };
        Self { seconds, readings }
    }

    /// Takes in `later` readings. It returns false, and changes nothing, if they are of another aggregate.
    #[inline]
    pub fn absorb(&mut self, later: &Self) -> bool {
        match (&mut self.readings, &later.readings) {
            (Readings::Average(tally), Readings::Average(more)) => tally.absorb(more),
            (Readings::Max(tally), Readings::Max(more)) => tally.absorb(more),
            // An aggregate needs its own arm above, and its name here.
            (Readings::Average(_) | Readings::Max(_), _) => return false,
        }
        self.seconds += later.seconds;
        true
    }

    pub fn seconds(&self) -> i64 {
        self.seconds
    }

    pub fn billed(&self) -> Billed {
        match &self.readings {
            Readings::Average(tally) => tally.billed(self.seconds),
            Readings::Max(tally) => tally.billed(self.seconds),
        }
    }

    pub fn working(&self) -> String {
        match &self.readings {
            Readings::Average(tally) => tally.working(self.seconds),
            Readings::Max(tally) => tally.working(self.seconds),
        }
    }

    /// The measure of whole-number readings, each with its seconds.
    #[cfg(test)]
    fn of_all(aggregate: Aggregate, readings: &[(u64, i64)]) -> Self {
        let mut each = readings.iter().map(|&(whole, seconds)| Self::of(aggregate, Quantity::whole(whole), seconds));
        let mut measure = each.next().unwrap();
        for later in each {
            assert!(measure.absorb(&later));
        }
        measure
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn readings_of_two_aggregates_stay_apart() {
        let mut average = Measure::of_all(Aggregate::Average, &[(2, 10)]);
        assert!(!average.absorb(&Measure::of_all(Aggregate::Max, &[(9, 10)])));
        assert_eq!(average.seconds(), 10);
    }
}
