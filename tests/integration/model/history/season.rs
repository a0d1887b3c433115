//! The months of a history, and the few moments around which its records and runs crowd.

use chrono::{Months, NaiveDate};
use chrono_tz::Tz;

use crate::model::Random;
use crate::model::rules::{Calendar, Cycle, DAY, HOUR};

#[derive(Clone, Copy)]
pub struct Place {
    zone: Tz,
    first_day: &'static str,
    /// A leap day, a year's last day, or a day on which the clocks change.
    odd_day: &'static str,
}

pub const STEADY_CLOCKS: [Place; 3] = [
    Place { zone: Tz::Asia__Shanghai, first_day: "2024-01-01", odd_day: "2024-02-29" },
    Place { zone: Tz::Asia__Shanghai, first_day: "2022-12-01", odd_day: "2023-01-30" },
    Place { zone: Tz::Asia__Kathmandu, first_day: "2023-11-01", odd_day: "2023-12-31" },
];
pub const CHANGING_CLOCKS: [Place; 2] = [
    Place { zone: Tz::America__New_York, first_day: "2023-09-01", odd_day: "2023-11-05" },
    Place { zone: Tz::Europe__Berlin, first_day: "2023-02-01", odd_day: "2023-03-26" },
];

pub struct Season {
    pub calendar: Calendar,
    /// The end of the last month.
    pub end: i64,
    /// Midnights, in order. Some begin a month.
    pub moments: Vec<i64>,
}

impl Season {
    pub fn new(random: &mut Random, places: &[Place], months: u32) -> Self {
        let place = random.pick(places);
        let calendar = Calendar { zone: place.zone };
        let first_day: NaiveDate = place.first_day.parse().unwrap();
        let start = calendar.start_of(first_day);
        let end = calendar.start_of(first_day + Months::new(months));

        let mut moments = vec![calendar.start_of(place.odd_day.parse().unwrap())];
        for month in [1, 2, months - 1] {
            moments.push(calendar.start_of(first_day + Months::new(month)));
        }
        for time in [start + 20 * DAY, start + 3 * DAY + random.below(end - start - 9 * DAY)] {
            moments.push(calendar.cycle(Cycle::Day, time).start);
        }
        moments.sort();
        moments.dedup();
        Self { calendar, end, moments }
    }

    /// Most times are on or next to the start of an hour, a day or a month.
    pub fn time(&self, random: &mut Random) -> i64 {
        let moment = random.pick(&self.moments);
        self.time_near(random, moment)
    }

    pub fn time_near(&self, random: &mut Random, moment: i64) -> i64 {
        let hours = random.pick(&[0, 0, 0, 0, -1, -1, 1, -2, 2, -3, 5, -24, 24]);
        let any_second = random.below(HOUR);
        moment + hours * HOUR + random.pick(&[0, 0, -1, 1, 1800, any_second, any_second])
    }
}
