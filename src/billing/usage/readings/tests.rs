//! Packs against the same runs as records of their own.

use std::collections::{BTreeMap, BTreeSet};

use proptest::prelude::*;

use super::*;
use crate::billing::usage::timeline::{Deduplicator, Problem, Resolver, Shape};
use crate::billing::usage::{Configuration, FileId, Kind, ProductId, Products, group};

/// The top of an hour.
const START: Timestamp = 1_680_278_400;

fn product(index: usize) -> Option<ProductId> {
    let names = ["a", "b", "c"].map(String::from);
    Products::new(&names).id(&names[index])
}

/// The first two products share an item.
fn shape(max_gap_seconds: i64) -> Shape {
    Shape { items: vec![0, 0, 1], max_gap_seconds: vec![max_gap_seconds; 3] }
}

/// One file's readings of the one resource.
#[derive(Clone, Debug)]
struct File {
    product: usize,
    sample_seconds: u16,
    runs: Vec<SampleRun>,
}

/// Files of a few hours, which often repeat and contradict one another.
fn files() -> impl Strategy<Value = Vec<File>> {
    let gap = prop_oneof![8 => Just(0_i64), 3 => 1..4_i64, 1 => 1..1500_i64];
    let runs = prop::collection::vec((gap, 1..4_i64, 0..3_u64), 1..80);
    let start = prop_oneof![3560..3600_i64, 0..20_000_i64];
    let file = (0..3_usize, prop::sample::select(vec![1, 1, 1, 7, 60]), start, runs);
    prop::collection::vec(
        file.prop_map(|(product, sample_seconds, start, drawn)| {
            let mut time = START + start;
            let mut line = 2;
            let mut runs = Vec::new();
            for (gap, count, quantity) in drawn {
                let period = Period::new(time + gap, time + gap + count * i64::from(sample_seconds));
                let last_line = line + count as u64 - 1;
                runs.push(SampleRun { period, quantity: Quantity::whole(quantity), first_line: line, last_line });
                time = period.end;
                line = last_line + 1;
            }
            File { product, sample_seconds, runs }
        }),
        1..5,
    )
}

#[derive(Clone, Copy)]
enum Form {
    Packed,
    Plain,
}

/// The files are numbered from 0. An interval lies under part of them.
fn batch_of(files: &[File], form: Form) -> Batch {
    let mut batch = Batch::default();
    let key = batch.add_text(&["account", "resource"]);
    let interval = Record::new(Kind::Interval, START + 3000);
    batch.records.push(Record { key, end: START + 4000, product: product(0), quantity: Quantity::ONE, ..interval });
    for (id, file) in (0..).zip(files) {
        let series = Record {
            key,
            file: FileId(id),
            product: product(file.product),
            sample_seconds: file.sample_seconds,
            ..Record::new(Kind::Samples, 0)
        };
        match form {
            Form::Packed => batch.add_readings(&series, &file.runs),
            Form::Plain => batch.records.extend(file.runs.iter().map(|run| run.to_record(&series))),
        }
    }
    group(vec![batch], FileId(0)).remove(0)
}

fn resource(batch: &Batch) -> Resource<'_> {
    Resource { batch, records: &batch.records }
}

/// Every sample, however the records divide them.
fn samples(batch: &Batch) -> Vec<(FileId, Timestamp, Configuration)> {
    let mut samples = Vec::new();
    for record in batch.records.iter().filter(|record| record.kind == Kind::Samples) {
        let before = samples.len();
        for run in batch.unpacked(record) {
            let starts = (run.start..run.end).step_by(run.sample_seconds.into());
            samples.extend(starts.map(|start| (run.file, start, run.configuration())));
        }
        assert_eq!(record.count(), (samples.len() - before) as u64);
    }
    samples.sort();
    samples
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Rows {
    file: FileId,
    first_line: u64,
    last_line: u64,
}

/// What a caller of the resolver may rely on.
#[derive(Debug, PartialEq)]
struct Resolved {
    segments: Vec<(Period, Configuration, FileId)>,
    overlaps: Vec<Timestamp>,
    /// The time, and then the rows of the loser and of the winner.
    conflicts: BTreeSet<(Timestamp, [Rows; 2])>,
    last_end: Option<Timestamp>,
}

fn resolved(batch: &Batch, shape: &Shape, window: Period) -> Resolved {
    let mut resolver = Resolver::default();
    resolver.resolve(resource(batch), shape, window, |_| true);
    let mut segments = Vec::new();
    for segment in resolver.segments.iter().filter(|segment| segment.period.overlaps(window)) {
        segments.push((segment.period.within(window), segment.configuration(), batch.records[segment.record].file));
    }
    let mut runs = RunFinder::new(resource(batch));
    let mut conflicts = BTreeSet::new();
    for finding in &resolver.findings {
        let Problem::Conflict(winner) = finding.problem else { panic!("samples can only conflict") };
        let sides = [finding.record, winner].map(|index| runs.at(index, finding.time));
        conflicts.insert((
            finding.time,
            sides.map(|run| Rows { file: run.file, first_line: run.line, last_line: run.last_line() }),
        ));
    }
    let overlaps = resolver.overlaps.iter().copied().filter(|&time| window.contains(time)).collect();
    let last_end = resolver.segments.iter().map(|segment| segment.period.end).max();
    Resolved { segments, overlaps, conflicts, last_end }
}

/// Returns each file's count of duplicates.
fn deduplicate(batch: &mut Batch, first_new_file: FileId) -> BTreeMap<FileId, u64> {
    let deduplicator = Deduplicator { first_new_file, is_precedent: &|_| true, continues: &|_, _| false };
    let mut duplicates = BTreeMap::new();
    deduplicator.run(batch, &mut |record, count| *duplicates.entry(record.file).or_default() += count);
    duplicates
}

fn quantities() -> impl Strategy<Value = Quantity> {
    let of_any_size =
        (0..=Quantity::LIMIT.units(), 0..33_u32).prop_map(|(units, zeros)| units - units % 10_u128.pow(zeros));
    prop_oneof![
        (0..100_u64).prop_map(Quantity::whole),
        of_any_size.prop_map(|units| Quantity::from_units(units).unwrap())
    ]
}

proptest! {
    #[test]
    fn any_runs_in_any_order_are_read_back_exactly(
        sample_seconds in 1..=u16::MAX,
        drawn in prop::collection::vec((0..1_i64 << 32, 1..4000_i64, quantities(), 0..1_u64 << 47, 0..1_u64 << 47), 0..40),
    ) {
        let mut writer = RunWriter::default();
        let mut runs = Vec::new();
        for (start, count, quantity, first_line, last_line) in drawn {
            let period = Period::new(start, start + count * i64::from(sample_seconds));
            let run = SampleRun { period, quantity, first_line, last_line };
            writer.push(&run, sample_seconds);
            runs.push(run);
        }
        prop_assert_eq!(Vec::from_iter(RunReader::new(writer.bytes(), sample_seconds)), runs);
    }

    #[test]
    fn packs_resolve_as_their_runs_do(files in files(), max_gap in 0..900_i64, start in 0..7_i64, hours in 0..3_i64) {
        let window = Period::new(START + start * HOUR_SECONDS, START + (start + hours) * HOUR_SECONDS);
        let packed = batch_of(&files, Form::Packed);
        let plain = batch_of(&files, Form::Plain);
        for window in [window, Period::ALWAYS] {
            prop_assert_eq!(resolved(&packed, &shape(max_gap), window), resolved(&plain, &shape(max_gap), window));
        }
    }

    #[test]
    fn packs_lose_the_duplicates_that_their_runs_do(mut files in files(), is_resent: bool, first_new_file in 0..3_u32) {
        if is_resent {
            files.push(files[0].clone());
        }
        let mut packed = batch_of(&files, Form::Packed);
        let mut plain = batch_of(&files, Form::Plain);
        prop_assert_eq!(deduplicate(&mut packed, FileId(first_new_file)), deduplicate(&mut plain, FileId(first_new_file)));
        prop_assert_eq!(samples(&packed), samples(&plain));
        prop_assert!(packed.records.is_sorted_by_key(Record::sort_key));
    }

    #[test]
    fn what_is_carried_resolves_as_everything_does(files in files(), max_gap in 0..900_i64, hours in 0..5_i64) {
        let through = START + hours * HOUR_SECONDS;
        let later = Period::new(through, Period::FOREVER);
        let mut packed = batch_of(&files, Form::Packed);
        let mut carried = Vec::new();
        Resolver::default().carry(resource(&packed), &shape(max_gap), through, [&|_| true, &|_| true], &mut carried);
        carried.sort_by_key(Record::sort_key);
        packed.records = carried;
        let mut plain = batch_of(&files, Form::Plain);
        let mut carried = Vec::new();
        Resolver::default().carry(resource(&plain), &shape(max_gap), through, [&|_| true, &|_| true], &mut carried);
        carried.sort_by_key(Record::sort_key);
        plain.records = carried;
        prop_assert_eq!(resolved(&packed, &shape(max_gap), later).segments, resolved(&plain, &shape(max_gap), later).segments);
    }

    #[test]
    fn runs_are_taken_out_of_packs_one_by_one(files in files(), last_line in 0..100_u64) {
        let mut packed = batch_of(&files, Form::Packed);
        let mut plain = batch_of(&files, Form::Plain);
        packed.retain_unpacked(|run| run.last_line() > last_line);
        plain.records.retain(|run| run.last_line() > last_line);
        prop_assert_eq!(samples(&packed), samples(&plain));
    }
}

/// A reading each second, alternating between 60 and 64, from a file with 3,000 resources.
fn alternating(seconds: std::ops::Range<i64>) -> Vec<SampleRun> {
    let reading = |second: i64| {
        let line = 2 + 3000 * second as u64;
        let period = Period::new(START + second, START + second + 1);
        SampleRun { period, quantity: Quantity::whole(60 + second as u64 % 2 * 4), first_line: line, last_line: line }
    };
    seconds.map(reading).collect()
}

#[test]
fn an_hour_of_steady_readings_is_one_record_and_a_byte_for_each() {
    let batch = batch_of(&[File { product: 0, sample_seconds: 1, runs: alternating(0..7200) }], Form::Packed);
    let packs = Vec::from_iter(batch.records.iter().filter(|record| record.kind == Kind::Samples));
    assert_eq!(packs.len(), 2);
    assert_eq!(packs[0].period(), Period::new(START, START + 3600));
    assert_eq!(packs[0].count(), 3600);
    assert_eq!(packs[0].lines(), (2, 2 + 3000 * 3599));
    assert_eq!(packs[0].quantity, Quantity::whole(64));
    assert!(batch.pack_bytes(packs[0]).len() < 3630);
}

#[test]
fn only_the_hours_near_the_window_and_the_last_are_unpacked() {
    let batch = batch_of(&[File { product: 2, sample_seconds: 1, runs: alternating(0..36_000) }], Form::Packed);
    let mut resolver = Resolver::default();
    resolver.resolve(resource(&batch), &shape(0), Period::new(START + 3 * 3600, START + 4 * 3600), |_| true);
    let readings = resolver.segments.iter().filter(|segment| Some(segment.product) == product(2));
    let hours = BTreeSet::from_iter(readings.map(|segment| (segment.period.start - START) / 3600));
    assert!(hours.is_superset(&[3, 9].into()) && hours.is_subset(&[2, 3, 4, 9].into()), "{hours:?}");
}

#[test]
fn a_label_that_cuts_into_a_pack_lasts_only_until_its_next_run() {
    let mut batch = Batch::default();
    let key = batch.add_text(&["account", "resource"]);
    let series = Record { key, product: product(0), sample_seconds: 1, ..Record::new(Kind::Samples, 0) };
    let label = batch.add_text(&["usual"]);
    batch.add_readings(&Record { label, ..series }, &[alternating(0..10), alternating(20..30)].concat());
    let label = batch.add_text(&["brief"]);
    batch.add_readings(&Record { label, ..series }, &alternating(10..20));
    let records = resource(&batch).labelled_records();
    let mut changes = Vec::from_iter(records.iter().map(|record| (record.start - START, batch.text(record.label))));
    changes.dedup_by_key(|(_, label)| *label);
    assert_eq!(changes, [(0, "usual"), (10, "brief"), (20, "usual")]);
}

/// A state that was written with these bytes must still be read.
#[test]
fn the_stored_format_stays() {
    let half = Quantity::from_units(Quantity::ONE.units() / 2).unwrap();
    let runs = [
        SampleRun { period: Period::new(10, 11), quantity: Quantity::whole(3), first_line: 2, last_line: 2 },
        SampleRun { period: Period::new(21, 22), quantity: Quantity::whole(2), first_line: 4, last_line: 4 },
        SampleRun { period: Period::new(32, 35), quantity: half, first_line: 6, last_line: 9 },
    ];
    let bytes = [13, 1 + 4, 20, 4, 2, 13, 2 + 8 + 16, 4, 1, 2];
    assert_eq!(Vec::from_iter(RunReader::new(&bytes, 1)), runs);
}
