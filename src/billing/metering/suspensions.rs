//! When an account's pay-per-use resources were frozen or released, and so are not charged.

use std::collections::BTreeMap;

use foldhash::HashMap;

use crate::base::calendar::{Period, Timestamp, paint};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Suspensions {
    /// For all of the account's resources, in order.
    pub frozen: Vec<Period>,
    /// For the running time of single resources, which outlasts the account's own release.
    pub released: BTreeMap<String, Vec<Period>>,
}

/// Only the accounts that have any.
pub type SuspensionsByAccount = HashMap<String, Suspensions>;

impl Suspensions {
    pub fn is_empty(&self) -> bool {
        self.frozen.is_empty() && self.released.is_empty()
    }

    pub fn is_frozen(&self, time: Timestamp) -> bool {
        self.frozen.iter().any(|period| period.contains(time))
    }

    /// `period` in parts, and whether each is charged.
    pub fn cut(&self, resource: &str, period: Period) -> Vec<(Period, bool)> {
        let mut parts = vec![(period, true)];
        for stop in self.frozen.iter().chain(self.released.get(resource).into_iter().flatten()) {
            paint(&mut parts, stop.within(period), false);
        }
        parts
    }
}

/// Usage that was reported for stopped resources.
#[derive(Clone, Copy, Debug, Default)]
pub struct Uncharged {
    pub seconds: u64,
    pub volume_records: u64,
}
