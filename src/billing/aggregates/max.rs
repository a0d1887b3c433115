//! `aggregate: max`: the highest reading is billed for all the seconds that had one.

use serde::{Deserialize, Serialize};

use super::{Billed, Tally};
use crate::base::money::{Quantity, Usage};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Max {
    highest: Quantity,
}

impl Max {
    #[inline]
    pub fn of(quantity: Quantity) -> Self {
        Self { highest: quantity }
    }
}

impl Tally for Max {
    #[inline]
    fn absorb(&mut self, later: &Self) {
        self.highest = self.highest.max(later.highest);
    }

    fn billed(&self, seconds: i64) -> Billed {
        Billed { quantity: self.highest, usage: Usage::of(self.highest, seconds) }
    }

    fn working(&self, seconds: i64) -> String {
        format!("{} (the highest reading) × {seconds} s", self.highest)
    }
}

#[cfg(test)]
mod tests {
    use super::super::Measure;
    use super::*;
    use crate::config::Aggregate;

    #[test]
    fn one_high_second_prices_them_all() {
        let billed = Measure::of_all(Aggregate::Max, &[(60, 100), (64, 1), (2, 99)]).billed();
        assert_eq!(billed.quantity, Quantity::whole(64));
        assert_eq!(billed.usage, Usage::of(Quantity::whole(64), 200));
    }
}
