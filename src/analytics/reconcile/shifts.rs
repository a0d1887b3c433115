//! Differences that are one charge, which the bills put at different times.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use rayon::prelude::*;

use super::matching::{Grain, Keyed, Matching};
use super::{Cause, Gap, OURS, THEIRS};
use crate::base::calendar::{BILLABLE, DAY_SECONDS, HOUR_SECONDS, Month, Period};
use crate::base::money::Precise;
use crate::base::text::counted;

const MOST_HOURS: i64 = 14;

/// Gives those of `gaps`, which are in order of series, their cause.
pub fn find(matching: &Matching, gaps: &mut [Gap], warnings: &mut Vec<String>) {
    let some_time = gaps.first().map_or(BILLABLE.start, |gap| gap.period.start.min(BILLABLE.end));
    let zone_hours = matching.config.zone.offset_seconds(some_time).abs() / HOUR_SECONDS;
    let shifts = Shifts { matching, zone_hours };
    let lines = matching.lines_of(gaps.iter().map(|gap| gap.series), |_, _| true);
    let mut series = Vec::from_iter(
        lines.chunk_by(|a, b| a.line.series == b.line.series).zip(gaps.chunk_by_mut(|a, b| a.series == b.series)),
    );

    let fits_by_series: Vec<_> = series.par_iter().map(|(lines, _)| shifts.of_whole_series(lines)).collect();
    let usual = usual_shift(&fits_by_series);
    series.par_iter_mut().zip(&fits_by_series).for_each(|((lines, gaps), fits)| {
        match fits.iter().find(|fit| fit.is_sure || Some(fit.hours) == usual) {
            Some(fit) => {
                let note = shifts.note(fit.hours);
                for gap in gaps.iter_mut() {
                    gap.mark_shifted(&note);
                }
            }
            None => shifts.pair_up(lines, gaps),
        }
    });
    let is_zone =
        |gap: &&Gap| gap.cause == Cause::Shifted && gap.note.as_ref().is_some_and(|note| note.ends_with(ZONE_HINT));
    if let Some(note) = gaps.iter().find(is_zone).and_then(|gap| gap.note.as_ref()) {
        let count = counted(gaps.iter().filter(is_zone).count() as u64, "difference");
        warnings.push(format!("in {count}, {note}; check the `timezone` of their times"));
    }
}

/// A shift that turns our lines of a series into theirs.
struct Fit {
    /// How much later theirs are.
    hours: i64,
    /// It holds at the month's ends too.
    is_sure: bool,
}

/// The shift that most series are sure of, if it fits more than half of them.
///
/// Where a month's end hides one side of a shift, it could as well be missing usage. Only the other series can tell.
fn usual_shift(fits_by_series: &[Vec<Fit>]) -> Option<i64> {
    let mut votes = BTreeMap::<i64, usize>::new();
    for fit in fits_by_series.iter().flatten().filter(|fit| fit.is_sure) {
        *votes.entry(fit.hours).or_default() += 1;
    }
    let (hours, _) = votes.into_iter().max_by_key(|&(_, votes)| votes)?;
    let fitting = fits_by_series.iter().filter(|fits| fits.iter().any(|fit| fit.hours == hours)).count();
    if fitting * 2 > fits_by_series.len() { Some(hours) } else { None }
}

/// A charge that only one side has.
#[derive(PartialEq, Eq, Hash)]
struct LoneCharge {
    /// The start of its hour or day, or 0 if it is compared by month.
    start: i64,
    amount: Precise,
}

impl Gap {
    fn mark_shifted(&mut self, note: &Arc<str>) {
        self.cause = Cause::Shifted;
        self.note = Some(Arc::clone(note));
    }
}

const ZONE_HINT: &str = ", which usually means a time-zone mistake";

struct Shifts<'a> {
    matching: &'a Matching<'a>,
    zone_hours: i64,
}

impl Shifts<'_> {
    /// `hours` is how much later theirs is.
    fn note(&self, hours: i64) -> Arc<str> {
        let hint = if [8, self.zone_hours].contains(&hours.abs()) { ZONE_HINT } else { "" };
        let way = if hours > 0 { "later" } else { "earlier" };
        format!("theirs has the same charge {} {way}{hint}", counted(hours.unsigned_abs(), "hour")).into()
    }

    /// The shifts that fit all the lines of a series, the smallest first.
    fn of_whole_series(&self, lines: &[Keyed]) -> Vec<Fit> {
        let matching = self.matching;
        if matching.grain(lines[0].line.series) != Grain::Hour {
            return Vec::new();
        }
        let mut sides = <[BTreeMap<i64, Precise>; 2]>::default();
        let mut months = Period::NEVER;
        let mut last_month = None;
        for keyed in lines.iter().filter(|keyed| matching.is_compared(keyed.line)) {
            *sides[keyed.side].entry(keyed.line.period().start).or_default() += keyed.line.payable;
            let month = matching.month(keyed.line);
            if last_month != Some(month) {
                last_month = Some(month);
                months = months.hull(month.period(matching.config.zone));
            }
        }
        for side in &mut sides {
            side.retain(|_, payable| *payable != Precise::ZERO);
        }
        let fit = |hours: i64| {
            let mut is_sure = true;
            let mut has_pair = false;
            for (side, seconds) in [(THEIRS, -hours * HOUR_SECONDS), (OURS, hours * HOUR_SECONDS)] {
                for (start, payable) in &sides[side] {
                    match sides[1 - side].get(&(start + seconds)) {
                        Some(other) if other == payable => has_pair = true,
                        None if !months.contains(start + seconds) => is_sure = false,
                        Some(_) | None => return None,
                    }
                }
            }
            if has_pair { Some(Fit { hours, is_sure }) } else { None }
        };
        (1..=MOST_HOURS).flat_map(|hours| [hours, -hours]).filter_map(fit).collect()
    }

    /// Pairs what only one side has with what only the other has nearby, in months that are not compared too.
    fn pair_up(&self, lines: &[Keyed], gaps: &mut [Gap]) {
        let matching = self.matching;
        let other_lines = Vec::from_iter(lines.iter().copied().filter(|keyed| !matching.is_compared(keyed.line)));
        let mut other_gaps = matching.gaps_in(&other_lines);
        let grain = matching.grain(gaps[0].series);
        let compared = gaps.len();
        let mut all = Vec::from_iter(gaps.iter_mut().chain(&mut other_gaps));
        let lone_charge = |gap: &Gap, side: usize| {
            if gap.first_lines[1 - side].is_some() {
                return None;
            }
            let start = if grain == Grain::Month { 0 } else { matching.slot_start(gap.period.start, grain) };
            Some(LoneCharge { start, amount: gap.amounts[side] })
        };
        let mut ours: HashMap<LoneCharge, Vec<usize>> = HashMap::default();
        for (index, gap) in all.iter().enumerate() {
            if let Some(charge) = lone_charge(gap, OURS) {
                ours.entry(charge).or_default().push(index);
            }
        }
        let distances = match grain {
            Grain::Hour => vec![0, 8, self.zone_hours, 1],
            Grain::Day => vec![0, DAY_SECONDS / HOUR_SECONDS],
            Grain::Month => vec![0],
        };
        for hours in distances.into_iter().flat_map(|hours| [hours, -hours]) {
            for index in 0..all.len() {
                if all[index].cause == Cause::Shifted {
                    continue;
                }
                let Some(theirs) = lone_charge(all[index], THEIRS) else { continue };
                let month: Month = all[index].month;
                let is_near = |&other: &usize| {
                    let apart = (all[other].month.number() - month.number()).abs();
                    index.min(other) < compared && apart <= 1 && (hours != 0 || apart == 1)
                };
                let sought = LoneCharge { start: theirs.start - hours * HOUR_SECONDS, ..theirs };
                let Some(candidates) = ours.get_mut(&sought) else { continue };
                let Some(position) = candidates.iter().position(is_near) else { continue };
                let other = candidates.remove(position);
                let note = if hours == 0 {
                    format!("the same charge is in {month} in theirs, and in {} in ours", all[other].month).into()
                } else {
                    self.note(hours)
                };
                all[index].mark_shifted(&note);
                all[other].mark_shifted(&note);
            }
        }
    }
}
