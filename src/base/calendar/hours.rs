use std::ops::RangeInclusive;

use super::{HOUR_SECONDS, Period, Timestamp, Zone};

/// A time as bills write it.
pub type Stamp = [u8; 25];

/// A run of clock hours, looked up in the zone once, so that lines need no look-up.
pub struct Hours {
    zone: Zone,
    /// Each hour's start, then the last one's end.
    bounds: Vec<Timestamp>,
    stamps: Vec<Stamp>,
    /// Every hour has 3,600 seconds and one offset.
    is_regular: bool,
}

fn stamp_of(zone: Zone, time: Timestamp) -> Stamp {
    zone.format(time).as_bytes().try_into().unwrap_or([b'?'; 25])
}

impl Hours {
    /// The hours that `period`, which is not empty, touches.
    pub fn new(zone: Zone, period: Period) -> Self {
        let mut time = zone.hour_of(period.start).start;
        let mut bounds = vec![time];
        let mut is_regular = true;
        while time < period.end {
            let end = zone.hour_of(time).end;
            is_regular &= end - time == HOUR_SECONDS && zone.offset_seconds(time) == zone.offset_seconds(end - 1);
            bounds.push(end);
            time = end;
        }
        let stamps = bounds.iter().map(|&time| stamp_of(zone, time)).collect();
        Self { zone, bounds, stamps, is_regular }
    }

    pub fn zone(&self) -> Zone {
        self.zone
    }

    pub fn count(&self) -> usize {
        self.bounds.len() - 1
    }

    pub fn is_regular(&self) -> bool {
        self.is_regular
    }

    #[inline]
    pub fn hour(&self, index: usize) -> Period {
        Period::new(self.bounds[index], self.bounds[index + 1])
    }

    #[inline]
    fn index_of(&self, time: Timestamp) -> usize {
        if self.is_regular {
            (time - self.bounds[0]) as usize / HOUR_SECONDS as usize
        } else {
            self.bounds.partition_point(|&bound| bound <= time) - 1
        }
    }

    /// The hours that a period within these touches.
    #[inline]
    pub fn touched_by(&self, period: Period) -> RangeInclusive<usize> {
        self.index_of(period.start)..=self.index_of(period.end - 1)
    }

    /// The text of a time within these hours, or at their end.
    #[inline]
    pub fn stamp(&self, time: Timestamp) -> Stamp {
        let index = self.index_of(time);
        let mut stamp = self.stamps[index];
        let past = time - self.bounds[index];
        if past == 0 {
            return stamp;
        }
        if !self.is_regular {
            return stamp_of(self.zone, time);
        }
        let minute = (past / 60) as u8;
        let second = (past % 60) as u8;
        stamp[14..19].copy_from_slice(&[
            b'0' + minute / 10,
            b'0' + minute % 10,
            b':',
            b'0' + second / 10,
            b'0' + second % 10,
        ]);
        stamp
    }
}
