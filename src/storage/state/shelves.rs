//! Where a record is filed: on the shelf for its kind, in the slot for its time.

use crate::base::calendar::{BILLABLE, DAY_SECONDS, Month, Period, Timestamp, Zone};
use crate::billing::usage::Kind;

/// So many days on either side of the end of the settled hours are filed by day.
const RECENT_DAYS: i64 = 3;

/// The kinds of record that are asked for together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Events,
    Intervals,
    Samples,
    Volumes,
    /// Orders, money and carried round-off.
    Orders,
}

impl Family {
    pub const ALL: [Self; 5] = [Self::Events, Self::Intervals, Self::Samples, Self::Volumes, Self::Orders];

    pub(super) fn shelves(self) -> &'static [Shelf] {
        match self {
            Self::Events => &[Shelf::Events, Shelf::EndedEvents],
            Self::Intervals => &[Shelf::Intervals],
            Self::Samples => &[Shelf::Samples],
            Self::Volumes => &[Shelf::Volumes],
            Self::Orders => &[Shelf::Orders, Shelf::Money],
        }
    }
}

/// What a part of records holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Shelf {
    Events,
    /// Whole lives, from a `create` to a `delete`. They have no lines after their part's period.
    EndedEvents,
    Intervals,
    Samples,
    Volumes,
    /// The orders of subscriptions.
    Orders,
    /// Payments and carried round-off.
    Money,
    /// Everything but events, as formats 1 and 2 filed it.
    Mixed,
}

impl Shelf {
    /// Those that runs write to.
    pub(super) const FILED: [Self; 7] =
        [Self::Events, Self::EndedEvents, Self::Intervals, Self::Samples, Self::Volumes, Self::Orders, Self::Money];

    /// A shelf that is always searched from the beginning of time is not divided by time.
    #[inline]
    pub(super) fn has_slots(self) -> bool {
        match self {
            Self::Events | Self::Orders => false,
            Self::EndedEvents | Self::Intervals | Self::Samples | Self::Volumes | Self::Money | Self::Mixed => true,
        }
    }

    /// Only a look at all of a resource's events can tell that they belong on [`Self::EndedEvents`].
    #[inline]
    pub(super) fn of(kind: Kind) -> Self {
        match kind {
            Kind::Open | Kind::Change | Kind::Delete => Self::Events,
            Kind::Interval => Self::Intervals,
            Kind::Samples => Self::Samples,
            Kind::Volume => Self::Volumes,
            Kind::Purchase | Kind::Renew | Kind::Unsubscribe | Kind::AutoRenew | Kind::AutoRenewOff => Self::Orders,
            Kind::Voucher | Kind::TopUp | Kind::Gift | Kind::Carried | Kind::Placeholder => Self::Money,
        }
    }

    /// It is stored.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Events => "events",
            Self::EndedEvents => "ended",
            Self::Intervals => "intervals",
            Self::Samples => "samples",
            Self::Volumes => "volumes",
            Self::Orders => "orders",
            Self::Money => "money",
            Self::Mixed => "closed",
        }
    }
}

/// The day or month in which some records end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Slot {
    pub start: Timestamp,
    pub is_day: bool,
    /// Records that began before the slot are kept apart, or a look at earlier times would read the whole slot.
    pub reaches_back: bool,
}

impl Slot {
    const ALL_TIME: Self = Self { start: 0, is_day: false, reaches_back: false };
}

/// Divides time into slots: the recent days, and the months around them.
#[derive(Clone, Copy)]
pub(super) struct Slots {
    zone: Zone,
    recent: Period,
    /// The slot that was last asked for, which is usually the next one too.
    last: Period,
}

impl Slots {
    /// `through` is the end of the settled hours.
    pub fn new(zone: Zone, through: Timestamp) -> Self {
        let day_at = |days: i64| zone.day_of((through + days * DAY_SECONDS).clamp(BILLABLE.start, BILLABLE.end));
        Self { zone, recent: day_at(-RECENT_DAYS).hull(day_at(RECENT_DAYS)), last: Period::NEVER }
    }

    #[inline]
    pub fn on(&mut self, shelf: Shelf, period: Period) -> Slot {
        if !shelf.has_slots() {
            return Slot::ALL_TIME;
        }
        let last_second = (period.end - 1).clamp(BILLABLE.start, BILLABLE.end);
        if !self.last.contains(last_second) {
            self.last = self.around(last_second);
        }
        let start = self.last.start;
        Slot { start, is_day: self.recent.contains(start), reaches_back: period.start < start }
    }

    fn around(&self, time: Timestamp) -> Period {
        if self.recent.contains(time) {
            return self.zone.day_of(time);
        }
        let month = Month::of(time, self.zone).period(self.zone);
        if time < self.recent.start {
            Period::new(month.start, month.end.min(self.recent.start))
        } else {
            Period::new(month.start.max(self.recent.end), month.end)
        }
    }
}
