//! The policy presets, and how each counts the time left.

use chrono::{Datelike, NaiveDate};

use super::Fraction;

#[derive(Clone, Copy, PartialEq)]
pub enum Method {
    Days,
    Months,
    Hours,
    Uses,
}

pub struct Policy {
    pub name: &'static str,
    has_calendar_months: bool,
    month_places: Option<u32>,
    counts_change_day: bool,
    counts_expiry_day: bool,
    rounds_half_up: bool,
    /// Without one, a downgrade is refused.
    pub downgrade: Option<Method>,
    pub refund: Method,
    pub full_refund_days: i64,
}

const TENCENT_SOC: Policy = Policy {
    name: "tencent-soc",
    has_calendar_months: false,
    month_places: None,
    counts_change_day: false,
    counts_expiry_day: true,
    rounds_half_up: true,
    downgrade: Some(Method::Days),
    refund: Method::Days,
    full_refund_days: 0,
};

pub static POLICIES: [Policy; 5] = [
    Policy {
        name: "huawei",
        has_calendar_months: true,
        month_places: Some(4),
        counts_change_day: false,
        counts_expiry_day: true,
        rounds_half_up: false,
        downgrade: None,
        refund: Method::Hours,
        full_refund_days: 5,
    },
    TENCENT_SOC,
    Policy {
        name: "tencent-es",
        counts_expiry_day: false,
        rounds_half_up: false,
        downgrade: Some(Method::Months),
        refund: Method::Months,
        ..TENCENT_SOC
    },
    Policy { name: "tencent-aegis", counts_change_day: true, downgrade: None, ..TENCENT_SOC },
    Policy {
        name: "tencent-cat",
        month_places: Some(2),
        counts_expiry_day: false,
        downgrade: None,
        refund: Method::Uses,
        ..TENCENT_SOC
    },
];

impl Policy {
    pub fn named(name: &str) -> &'static Self {
        POLICIES.iter().find(|policy| policy.name == name).unwrap()
    }

    pub fn to_cents(&self, amount: Fraction) -> Fraction {
        if self.rounds_half_up { amount.half_up(2) } else { amount.cut(2) }
    }

    /// The days that count, from the day of a change to the day of expiry.
    fn days_left(&self, change: NaiveDate, expiry: NaiveDate) -> Vec<NaiveDate> {
        let mut days = Vec::from_iter(change.iter_days().take_while(|&day| day <= expiry));
        if !self.counts_change_day {
            days.retain(|&day| day != change);
        }
        if !self.counts_expiry_day {
            days.retain(|&day| day != expiry);
        }
        days
    }

    pub fn months_left(&self, change: NaiveDate, expiry: NaiveDate) -> Fraction {
        let days = self.days_left(change, expiry);
        let months = if self.has_calendar_months {
            days.iter().map(|day| Fraction::new(1, day.num_days_in_month().into())).sum()
        } else {
            Fraction::whole(days.len() as i64) / Fraction::new(365, 12)
        };
        self.month_places.map_or(months, |places| months.half_up(places))
    }
}
