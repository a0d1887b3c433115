//! One resource's intervals and events as periods.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::world::{Act, Usage, item_of};

/// Thousandths and product. The lower one wins a tie.
pub type Setting = (i64, &'static str);

pub struct Period {
    pub setting: Setting,
    pub times: Range<i64>,
    is_open: bool,
}

fn end_open(periods: &mut [Period], item: Option<usize>, time: i64) {
    for period in periods.iter_mut().filter(|period| item.is_none_or(|item| item == item_of(period.setting.1))) {
        if period.is_open {
            period.times.end = period.times.end.min(time);
        }
    }
}

/// Starts those of one second's contenders that have their item's lowest setting.
fn start(periods: &mut Vec<Period>, contenders: &[(Setting, Option<i64>)], time: i64) {
    for &(setting, end) in contenders {
        let item = item_of(setting.1);
        if contenders.iter().any(|&(other, _)| item_of(other.1) == item && other < setting) {
            continue;
        }
        let twins = contenders.iter().filter(|(other, _)| *other == setting).filter_map(|&(_, end)| end);
        let started = periods.iter().filter(|old| !old.is_open && old.times.start == time && old.setting == setting);
        let closed_at = end.or(twins.chain(started.map(|old| old.times.end)).min());
        end_open(periods, Some(item), time);
        periods.push(Period { setting, times: time..closed_at.unwrap_or(i64::MAX), is_open: end.is_none() });
    }
}

/// In order of their starts. One that is still open ends at `i64::MAX`.
pub fn periods_of(rows: &[Usage]) -> Vec<Period> {
    let mut periods: Vec<Period> = Vec::new();
    for time in BTreeSet::from_iter(rows.iter().map(|row| row.time)) {
        let now = || rows.iter().filter(move |row| row.time == time);
        let starts = now().filter_map(|row| match row.act {
            Act::Interval { end } => Some(((row.thousandths?, row.product?), Some(end))),
            Act::Create => Some(((row.thousandths?, row.product?), None)),
            _ => None,
        });
        start(&mut periods, &Vec::from_iter(starts), time);

        let changes = now().filter(|row| row.act == Act::Change).filter_map(|change| {
            let concerns = |product: &str| change.product.is_none_or(|own| item_of(own) == item_of(product));
            let running = periods.iter().filter(|period| period.times.contains(&time) && concerns(period.setting.1));
            let latest: BTreeMap<_, _> = running.map(|period| (item_of(period.setting.1), period.setting)).collect();
            let old = latest.values().next().filter(|_| latest.len() == 1);
            Some(((change.thousandths.or(old.map(|old| old.0))?, change.product.or(old.map(|old| old.1))?), None))
        });
        let changes = Vec::from_iter(changes);
        start(&mut periods, &changes, time);

        now()
            .filter(|row| row.act == Act::Delete)
            .for_each(|row| end_open(&mut periods, row.product.map(item_of), time));
    }
    periods
}
