//! Runs of samples into disjoint pieces.

use std::cmp::Reverse;

use super::{Finding, Problem, Segment, Shape};
use crate::base::calendar::Timestamp;
use crate::billing::usage::Record;

/// `runs` are in order of item and start, and so is the result.
pub(super) fn flatten(
    runs: &[Segment],
    records: &[Record],
    findings: &mut Vec<Finding>,
    overlaps: &mut Vec<Timestamp>,
) -> Vec<Segment> {
    let (mut out, mut rest) = (Vec::with_capacity(runs.len()), runs);
    while let Some(first) = rest.first() {
        let mut end = first.period.end;
        let joins = |run: &&Segment| {
            let overlaps = run.item == first.item && run.period.start < end;
            end = end.max(run.period.end);
            overlaps
        };
        let (cluster, after) = rest.split_at(rest.iter().take_while(joins).count().max(1));
        rest = after;
        let seconds = |run: &Segment| i64::from(records[run.record].sample_seconds.max(1));
        if let [only] = cluster {
            out.push(*only);
        } else if cluster.iter().all(|run| seconds(run) == 1) {
            sweep(cluster, |_| 0, &mut out, findings, overlaps);
        } else {
            // Longer samples can overlap in part, and then the one that started last wins.
            let singles = cluster.iter().flat_map(|run| {
                let starts = (run.period.start..run.period.end).step_by(seconds(run) as usize);
                starts.map(move |start| run.during(start, start + seconds(run)))
            });
            let mut singles: Vec<Segment> = singles.collect();
            singles.sort_by_key(|single| single.period.start);
            sweep(&singles, |single| single.period.start, &mut out, findings, overlaps);
        }
    }
    out
}

/// Gives each second to the piece that `started` last, and among those to the lowest configuration.
fn sweep(
    cluster: &[Segment],
    started: impl Fn(&Segment) -> Timestamp,
    out: &mut Vec<Segment>,
    findings: &mut Vec<Finding>,
    overlaps: &mut Vec<Timestamp>,
) {
    let (mut waiting, mut active, mut time) =
        (cluster.iter().peekable(), Vec::<&Segment>::new(), cluster[0].period.start);
    loop {
        active.retain(|segment| segment.period.end > time);
        active.extend(std::iter::from_fn(|| waiting.next_if(|segment| segment.period.start <= time)));
        let Some(&winner) = active.iter().min_by_key(|segment| (Reverse(started(segment)), segment.configuration()))
        else {
            return;
        };
        for loser in active.iter().filter(|segment| segment.configuration() != winner.configuration()) {
            if started(loser) == started(winner) {
                findings.push(Finding { record: loser.record, time, problem: Problem::Conflict(winner.record) });
            } else {
                overlaps.push(time);
            }
        }
        let end = waiting.peek().map_or(winner.period.end, |next| next.period.start.min(winner.period.end));
        out.push(winner.during(time, end));
        time = end;
    }
}

/// The gaps that `max_gap` closes. The sample before a gap lasts through it.
pub(super) fn bridges(sampled: &[Segment], shape: &Shape) -> Vec<Segment> {
    let gaps = sampled
        .windows(2)
        .filter(|pair| pair[0].item == pair[1].item)
        .map(|pair| pair[0].during(pair[0].period.end, pair[1].period.start));
    gaps.filter(|gap| (1..=shape.max_gap_seconds[gap.product.index()]).contains(&gap.period.seconds())).collect()
}
