//! Where an account stands at one time, and the times for which that is kept.

use crate::base::calendar::{BILLABLE, DAY_SECONDS, Month, Period, Timestamp, Zone};
use crate::billing::ledger::LedgerState;
use crate::billing::rating::RatingState;
use crate::billing::subscriptions::EndedSubscription;

/// Most late records are only hours late, so the last days each have a checkpoint too.
const RECENT_DAYS: i64 = 3;

/// It follows from the records and catalogs, so it can always be made again.
#[derive(Clone, Debug, Default)]
pub struct Checkpoint {
    pub rating: RatingState,
    pub ledger: LedgerState,
}

impl Checkpoint {
    /// What has ended by `time` is kept apart, so that checkpoints do not grow.
    pub(super) fn take_ended_subscriptions(&mut self, time: Timestamp) -> Vec<EndedSubscription> {
        let ended = self.ledger.contracts.take_ended(time);
        self.rating.forget_packs_not_in(&self.ledger.contracts);
        ended
    }
}

/// The start of every month and of the last few days, up to the end of the settled hours.
///
/// An account that has no checkpoint stored for one of these times had an empty one.
#[derive(Clone, Copy)]
pub struct CheckpointTimes {
    pub zone: Zone,
    pub through: Timestamp,
}

impl CheckpointTimes {
    fn recent(self) -> Period {
        Period::new(self.through - RECENT_DAYS * DAY_SECONDS, self.through + 1)
    }

    /// The latest up to `time`, or else 0.
    pub fn at_or_before(self, time: Timestamp) -> Timestamp {
        let time = time.min(self.through);
        if time < BILLABLE.start {
            return 0;
        }
        let day_start = self.zone.day_of(time).start;
        if self.recent().contains(day_start) { day_start } else { Month::of(time, self.zone).period(self.zone).start }
    }

    pub fn has(self, time: Timestamp) -> bool {
        time > 0 && self.at_or_before(time) == time
    }

    pub fn recent_days(self) -> Vec<Timestamp> {
        self.after(self.recent().start - 1)
    }

    /// Those after `time`, in order.
    pub fn after(self, time: Timestamp) -> Vec<Timestamp> {
        let mut times = Vec::new();
        let mut next = self.at_or_before(self.through);
        while next > time.max(0) {
            times.push(next);
            next = self.at_or_before(next - 1);
        }
        times.reverse();
        times
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;

    #[test]
    fn every_month_has_a_checkpoint_and_so_have_the_last_three_days() {
        let config = Config::from_yaml("config.yaml".as_ref(), "{currency: USD, products: {vm: {per_hour: 1}}}");
        let zone = config.unwrap().zone;
        let time = |text: &str| zone.parse(text).unwrap();
        let times = CheckpointTimes { zone, through: time("2023-03-02 10:00:00") };
        let expected = ["2023-01-01", "2023-02-01", "2023-02-28", "2023-03-01", "2023-03-02"].map(time);
        assert_eq!(times.after(time("2022-12-01")), expected);
        assert_eq!(times.at_or_before(time("2023-02-27 23:00:00")), time("2023-02-01"));
        assert_eq!(times.at_or_before(Period::FOREVER), time("2023-03-02"));
        assert_eq!(times.at_or_before(5), 0);
    }
}
