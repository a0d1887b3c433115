//! Differences that are one charge, which the bills put at different times.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use rayon::prelude::*;

use super::matching::{Grain, Keyed, Matching};
use super::{Cause, Gap};
use crate::base::calendar::{BILLABLE, DAY_SECONDS, HOUR_SECONDS, Month, Period};
use crate::base::money::Precise;
use crate::base::text::counted;

const MOST_HOURS: i64 = 14;

/// Gives those of `gaps`, which are in order of series, their cause.
pub fn find(matching: &Matching, gaps: &mut [Gap], warnings: &mut Vec<String>) {
    let zone_hours = matching
        .config
        .zone
        .offset_seconds(gaps.first().map_or(BILLABLE.start, |gap| gap.period.start.min(BILLABLE.end)))
        .abs()
        / HOUR_SECONDS;
    let shifts = Shifts { matching, zone_hours };
    let lines = matching.lines_of(gaps.iter().map(|gap| gap.series), |_, _| true);
    let mut series = Vec::from_iter(
        lines.chunk_by(|a, b| a.line.series == b.line.series).zip(gaps.chunk_by_mut(|a, b| a.series == b.series)),
    );

    // Where a month's end hides one side of a shift, it could as well be missing usage. Only the others can tell.
    let found: Vec<_> = series.par_iter().map(|(lines, _)| shifts.of_whole_series(lines)).collect();
    let mut votes = BTreeMap::<i64, usize>::new();
    found
        .iter()
        .flatten()
        .filter(|(_, is_sure)| *is_sure)
        .for_each(|&(hours, _)| *votes.entry(hours).or_default() += 1);
    let fits = |hours: i64| found.iter().filter(|own| own.iter().any(|own| own.0 == hours)).count();
    let usual = votes
        .into_iter()
        .max_by_key(|&(_, votes)| votes)
        .map(|(hours, _)| hours)
        .filter(|&hours| fits(hours) * 2 > found.len());
    series.par_iter_mut().zip(&found).for_each(|((lines, gaps), found)| {
        match found.iter().find(|&&(hours, is_sure)| is_sure || Some(hours) == usual) {
            Some(&(hours, _)) => {
                let note = shifts.note(hours);
                gaps.iter_mut().for_each(|gap| (gap.cause, gap.note) = (Cause::Shifted, Some(note.clone())));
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

    /// The hours by which all its lines may be shifted, each with whether that holds at the month's ends too.
    fn of_whole_series(&self, lines: &[Keyed]) -> Vec<(i64, bool)> {
        let matching = self.matching;
        if matching.grain(lines[0].line.series) != Grain::Hour {
            return Vec::new();
        }
        let (mut sides, mut months) = (<[BTreeMap<i64, Precise>; 2]>::default(), (None, Period::NEVER));
        for own in lines.iter().filter(|own| matching.is_compared(own.line)) {
            *sides[own.side].entry(own.line.period().start).or_default() += own.line.payable;
            if months.0.replace(matching.month(own.line)) != months.0 {
                months.1 = months.1.hull(matching.month(own.line).period(matching.config.zone));
            }
        }
        sides.iter_mut().for_each(|side| side.retain(|_, payable| *payable != Precise::ZERO));
        let fit = |hours: i64| {
            let (mut is_sure, mut has_pair) = (true, false);
            for (side, seconds) in [(0, -hours * HOUR_SECONDS), (1, hours * HOUR_SECONDS)] {
                for (start, payable) in &sides[side] {
                    match sides[1 - side].get(&(start + seconds)) {
                        Some(other) if other == payable => has_pair = true,
                        None if !months.1.contains(start + seconds) => is_sure = false,
                        _ => return None,
                    }
                }
            }
            has_pair.then_some((hours, is_sure))
        };
        (1..=MOST_HOURS).flat_map(|hours| [hours, -hours]).filter_map(fit).collect()
    }

    /// Pairs what only one side has with what only the other has nearby, in months that are not compared too.
    fn pair_up(&self, lines: &[Keyed], gaps: &mut [Gap]) {
        let matching = self.matching;
        let others = Vec::from_iter(lines.iter().copied().filter(|own| !matching.is_compared(own.line)));
        let (mut others, grain) = (matching.gaps_in(&others), matching.grain(gaps[0].series));
        let (compared, mut all) = (gaps.len(), Vec::from_iter(gaps.iter_mut().chain(&mut others)));
        let place = |gap: &Gap, side: usize| {
            let hour = if grain == Grain::Month { 0 } else { matching.slot_start(gap.period.start, grain) };
            gap.places[1 - side].is_none().then_some((hour, gap.amounts[side]))
        };
        let mut ours: HashMap<(i64, Precise), Vec<usize>> = HashMap::default();
        for (index, place) in all.iter().enumerate().filter_map(|(index, gap)| Some((index, place(gap, 1)?))) {
            ours.entry(place).or_default().push(index);
        }
        let distances = match grain {
            Grain::Hour => vec![0, 8, self.zone_hours, 1],
            Grain::Day => vec![0, DAY_SECONDS / HOUR_SECONDS],
            Grain::Month => vec![0],
        };
        for hours in distances.into_iter().flat_map(|hours| [hours, -hours]) {
            for index in 0..all.len() {
                let Some((start, amount)) = place(all[index], 0).filter(|_| all[index].cause != Cause::Shifted) else {
                    continue;
                };
                let month: Month = all[index].month;
                let is_near = |&other: &usize| {
                    let apart = (all[other].month.number() - month.number()).abs();
                    index.min(other) < compared && apart <= 1 && (hours != 0 || apart == 1)
                };
                let candidates = ours.get_mut(&(start - hours * HOUR_SECONDS, amount));
                let Some(other) = candidates.and_then(|own| Some(own.remove(own.iter().position(is_near)?))) else {
                    continue;
                };
                let by_month =
                    || format!("the same charge is in {month} in theirs, and in {} in ours", all[other].month).into();
                let note = if hours == 0 { by_month() } else { self.note(hours) };
                [index, other]
                    .into_iter()
                    .for_each(|own| (all[own].cause, all[own].note) = (Cause::Shifted, Some(note.clone())));
            }
        }
    }
}
