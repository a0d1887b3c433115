//! Charges in memory: far fewer than lines, and with their resources' labels.

use std::sync::Arc;

use super::{Labels, Place};
use crate::base::calendar::{HOUR_SECONDS, Period, Timestamp};
use crate::base::money::{Amounts, Quantity, Usage};
use crate::billing::prices::Rate;
use crate::billing::subscriptions::OrderLine;
use crate::config::Cycle;

/// How a subscription's cost falls.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Valuation {
    /// On the day of its order.
    #[default]
    Original,
    /// Evenly over its days.
    Amortized,
}

/// What a charge is for.
#[derive(Clone, Debug)]
pub struct Subject {
    pub account: Arc<str>,
    pub resource: Arc<str>,
    pub name: String,
    pub place: Arc<Place>,
    pub rate: Arc<Rate>,
    /// The highest that it ran with.
    pub quantity: Quantity,
}

impl Subject {
    pub fn of_order(line: &OrderLine, labels: &Labels) -> Self {
        Self {
            account: line.account.as_str().into(),
            resource: line.resource.as_str().into(),
            name: line.name.clone(),
            place: labels.of(&line.account, &line.resource, line.time).clone(),
            rate: Arc::new(line.rate.clone()),
            quantity: line.quantity,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    /// Time that is billed by the hour, and still runs at its hour's end after so many seconds in it.
    Running(u16),
    /// The same, but it ends within its hour.
    Ended,
    /// Usage of a cycle longer than the hour, which built up `over` this time.
    Accrued {
        cycle: Cycle,
        over: Period,
        goes_on: bool,
    },
    Other,
}

/// One line, or one for each of several hours in a row.
#[derive(Clone, Copy, Debug)]
pub struct Charge {
    pub subject: u32,
    pub hours: u32,
    pub flow: Flow,
    /// Within the billing month: the time of use, of the order, or of a correction to an earlier month.
    pub time: Timestamp,
    pub used_at: Timestamp,
    /// Of one hour.
    pub amounts: Amounts,
    pub usage: Usage,
}

impl Charge {
    /// How many of its hours lie in `period`.
    pub fn hours_within(&self, period: Period) -> i64 {
        let before = |time: Timestamp| {
            (time - self.time + HOUR_SECONDS - 1).div_euclid(HOUR_SECONDS).clamp(0, self.hours.into())
        };
        (before(period.end) - before(period.start)).max(0)
    }

    /// Cuts it where `unit`, which gives the hour, day or month around a time, does.
    pub fn cut(&self, mut unit: impl FnMut(Timestamp) -> Period, mut each: impl FnMut(Period, i64)) {
        let (mut time, mut left) = (self.time, i64::from(self.hours));
        while left > 0 {
            let around = unit(time);
            let count = ((around.end - time + HOUR_SECONDS - 1) / HOUR_SECONDS).clamp(1, left);
            each(around, count);
            (time, left) = (time + count * HOUR_SECONDS, left - count);
        }
    }
}

#[derive(Clone, Default)]
pub struct Charges {
    pub subjects: Vec<Subject>,
    pub rows: Vec<Charge>,
}

impl Charges {
    pub fn append(&mut self, other: Self) {
        let first = self.subjects.len() as u32;
        self.rows.extend(other.rows.into_iter().map(|row| Charge { subject: first + row.subject, ..row }));
        self.subjects.extend(other.subjects);
    }

    pub fn add(
        &mut self,
        subject: Subject,
        [time, used_at]: [Timestamp; 2],
        amounts: Amounts,
        usage: Usage,
    ) -> &mut Charge {
        self.subjects.push(subject);
        self.rows.push_mut(Charge {
            subject: self.subjects.len() as u32 - 1,
            hours: 1,
            flow: Flow::Other,
            time,
            used_at,
            amounts,
            usage,
        })
    }

    /// Only those whose subjects are wanted.
    pub fn only(mut self, is_wanted: impl Fn(&Subject) -> bool) -> Self {
        let wanted = Vec::from_iter(self.subjects.iter().map(is_wanted));
        self.rows.retain(|row| wanted[row.subject as usize]);
        self
    }

    pub fn total(&self) -> Amounts {
        let mut total = Amounts::default();
        self.rows.iter().for_each(|row| total += row.amounts.times(row.hours.into()));
        total
    }
}
