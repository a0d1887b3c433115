//! Runs of samples into disjoint segments.

use std::cmp::Reverse;

use super::{Finding, Problem, Segment, Shape, clusters};
use crate::base::calendar::{Period, Timestamp};
use crate::billing::usage::{Record, Resource};

fn overlapping(segments: &[Segment]) -> impl Iterator<Item = &[Segment]> {
    clusters(segments, |segment| segment.item, |segment| segment.period)
}

/// Adds `samples` to `out`, with each pack's runs in its place. Both are in order of item and start.
///
/// A pack is left out if it can decide nothing within `window`, conflicts with nothing, and is not the last to end.
pub(super) fn unpack(samples: &[Segment], resource: Resource, shape: &Shape, window: Period, out: &mut Vec<Segment>) {
    if !resource.records.iter().any(Record::is_packed) {
        return out.extend_from_slice(samples);
    }
    let longest_gap = shape.max_gap_seconds.iter().copied().max().unwrap_or(0);
    let last_end = samples.iter().map(|segment| segment.period.end).max();
    for cluster in overlapping(samples) {
        let first = out.len();
        for segment in cluster {
            let record = &resource.records[segment.record];
            let is_near = segment.period.widened(longest_gap + 1).overlaps(window);
            if !record.is_packed() {
                out.push(*segment);
            } else if is_near || cluster.len() > 1 || Some(segment.period.end) == last_end {
                let runs = resource.batch.packed_runs(record);
                out.extend(runs.map(|run| Segment { period: run.period, quantity: run.quantity, ..*segment }));
            }
        }
        if cluster.len() > 1 {
            // This is the order that the runs would have as records.
            out[first..].sort_by_key(|run| {
                let record = &resource.records[run.record];
                (run.period.start, run.configuration(), run.period.end, record.sample_seconds, record.file)
            });
        }
    }
}

/// Gives each second of `runs` to one of them. They are in order of item and start, before and after.
pub(super) fn flatten(
    runs: &mut Vec<Segment>,
    records: &[Record],
    findings: &mut Vec<Finding>,
    overlaps: &mut Vec<Timestamp>,
) {
    if overlapping(runs).all(|cluster| cluster.len() == 1) {
        return;
    }
    let sample_seconds = |run: &Segment| i64::from(records[run.record].sample_seconds.max(1));
    let mut out = Vec::with_capacity(runs.len());
    for cluster in overlapping(runs) {
        if let [only] = cluster {
            out.push(*only);
        } else if cluster.iter().all(|run| sample_seconds(run) == 1) {
            // Samples of one second that overlap have the same start, so they all tie.
            sweep(cluster, |_| 0, &mut out, findings, overlaps);
        } else {
            // Longer samples can overlap in part, and then the one that started last wins.
            let mut singles = Vec::new();
            for run in cluster {
                let seconds = sample_seconds(run);
                let starts = (run.period.start..run.period.end).step_by(seconds as usize);
                singles.extend(starts.map(|start| run.during(start, start + seconds)));
            }
            singles.sort_by_key(|single| single.period.start);
            sweep(&singles, |single| single.period.start, &mut out, findings, overlaps);
        }
    }
    *runs = out;
}

/// Gives each second to the segment that `started` last, and among those to the lowest configuration.
fn sweep(
    cluster: &[Segment],
    started: impl Fn(&Segment) -> Timestamp,
    out: &mut Vec<Segment>,
    findings: &mut Vec<Finding>,
    overlaps: &mut Vec<Timestamp>,
) {
    let mut waiting = cluster.iter().peekable();
    let mut active: Vec<&Segment> = Vec::new();
    let mut time = cluster[0].period.start;
    loop {
        active.retain(|segment| segment.period.end > time);
        while let Some(segment) = waiting.next_if(|segment| segment.period.start <= time) {
            active.push(segment);
        }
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
    let mut bridges = Vec::new();
    for (before, after) in sampled.iter().zip(sampled.iter().skip(1)) {
        let gap_seconds = after.period.start - before.period.end;
        if before.item == after.item && gap_seconds > 0 && gap_seconds <= shape.max_gap(before.product) {
            bridges.push(before.during(before.period.end, after.period.start));
        }
    }
    bridges
}
