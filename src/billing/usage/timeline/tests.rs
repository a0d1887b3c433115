//! The rules for turning records into segments, one at a time.

use super::*;
use crate::billing::usage::{Batch, FileId, Products, group};

const SMALL: &str = "small";
const LARGE: &str = "large";
/// This one has an item of its own.
const DISK: &str = "disk";

fn products() -> Products {
    Products::new(&[DISK, LARGE, SMALL].map(String::from))
}

fn shape(max_gap_seconds: i64) -> Shape {
    Shape { items: vec![1, 0, 0], max_gap_seconds: vec![max_gap_seconds; 3] }
}

fn event(kind: Kind, time: Timestamp, product: &str, quantity: u64) -> Record {
    Record { product: products().id(product), quantity: Quantity::whole(quantity), ..Record::new(kind, time) }
}

fn interval(start: Timestamp, end: Timestamp, product: &str, quantity: u64) -> Record {
    Record { end, ..event(Kind::Interval, start, product, quantity) }
}

fn samples(start: Timestamp, end: Timestamp, product: &str, quantity: u64) -> Record {
    Record { end, sample_seconds: 1, ..event(Kind::Samples, start, product, quantity) }
}

/// The records become one resource's, on lines that count from 1.
fn batch_of(records: &[Record]) -> Batch {
    let mut batch = Batch::default();
    let key = batch.add_text(&["account", "resource"]);
    for (line, record) in (1..).zip(records) {
        batch.records.push(Record { key, line, ..*record });
    }
    group(vec![batch], FileId(0)).remove(0)
}

fn resolve(records: &[Record], max_gap_seconds: i64) -> Resolver {
    let batch = batch_of(records);
    let mut resolver = Resolver::default();
    let resource = Resource { batch: &batch, records: &batch.records };
    resolver.resolve(resource, &shape(max_gap_seconds), Period::ALWAYS, |_| true);
    resolver
}

/// Each is like `10-20 2 small`. One that is still running has no end.
fn segments(resolver: &Resolver) -> Vec<String> {
    let describe = |segment: &Segment| {
        let Period { start, end } = segment.period;
        let end = if end == Period::FOREVER { String::new() } else { end.to_string() };
        format!("{start}-{end} {} {}", segment.quantity, products().name(Some(segment.product)))
    };
    resolver.segments.iter().map(describe).collect()
}

#[test]
fn a_change_keeps_what_it_leaves_empty() {
    let change = Record { has_quantity: false, ..event(Kind::Change, 20, LARGE, 0) };
    let resolver = resolve(&[event(Kind::Open, 10, SMALL, 2), change, event(Kind::Change, 30, "", 3)], 0);
    assert_eq!(segments(&resolver), ["10-20 2 small", "20-30 2 large", "30- 3 large"]);
}

#[test]
fn a_change_without_a_product_waits_unless_exactly_one_item_runs() {
    let change = event(Kind::Change, 20, "", 3);
    let resolver = resolve(&[change], 0);
    assert!(matches!(resolver.findings[..], [Finding { problem: Problem::NothingToChange, .. }]));

    let resolver = resolve(&[event(Kind::Open, 10, SMALL, 1), event(Kind::Open, 10, DISK, 50), change], 0);
    assert!(matches!(resolver.findings[..], [Finding { problem: Problem::SeveralItems, .. }]));
    assert_eq!(segments(&resolver), ["10- 1 small", "10- 50 disk"]);
}

#[test]
fn a_delete_ends_every_item_unless_it_names_a_product() {
    let with_delete_of = |product| {
        [event(Kind::Open, 10, SMALL, 1), event(Kind::Open, 10, DISK, 50), event(Kind::Delete, 20, product, 0)]
    };
    assert_eq!(segments(&resolve(&with_delete_of(""), 0)), ["10-20 1 small", "10-20 50 disk"]);
    assert_eq!(segments(&resolve(&with_delete_of(SMALL), 0)), ["10-20 1 small", "10- 50 disk"]);
}

#[test]
fn an_interval_closes_the_open_period_with_its_start_and_configuration() {
    let resolver = resolve(&[event(Kind::Open, 10, SMALL, 1), interval(10, 20, SMALL, 1)], 0);
    assert_eq!(segments(&resolver), ["10-20 1 small"]);
}

#[test]
fn a_second_goes_to_its_sample_or_else_to_the_period_that_started_last() {
    let resolver = resolve(&[interval(10, 50, SMALL, 1), interval(20, 40, LARGE, 1), samples(25, 30, SMALL, 7)], 0);
    assert_eq!(
        segments(&resolver),
        ["10-20 1 small", "20-25 1 large", "25-30 7 small", "30-40 1 large", "40-50 1 small"]
    );
    assert_eq!(resolver.overlaps, [20, 25]);
}

#[test]
fn a_tie_goes_to_the_lower_quantity_and_then_to_the_first_product() {
    let resolver = resolve(&[interval(10, 20, LARGE, 2), interval(10, 20, SMALL, 1), interval(10, 20, LARGE, 1)], 0);
    assert_eq!(segments(&resolver), ["10-20 1 large"]);
    assert_eq!(resolver.findings.len(), 2);
}

#[test]
fn the_sample_before_a_gap_lasts_through_it_up_to_max_gap() {
    let resolver = resolve(&[samples(10, 11, SMALL, 1), samples(16, 17, SMALL, 2), samples(23, 24, SMALL, 3)], 5);
    assert_eq!(segments(&resolver), ["10-11 1 small", "11-16 1 small", "16-17 2 small", "23-24 3 small"]);
}

#[test]
fn a_carried_change_needs_none_of_the_records_before_it() {
    let batch = batch_of(&[event(Kind::Open, 10, SMALL, 1), event(Kind::Change, 20, "", 3), samples(12, 15, DISK, 9)]);
    let mut carried = Vec::new();
    let resource = Resource { batch: &batch, records: &batch.records };
    Resolver::default().carry(resource, &shape(0), 100, [&|_| true, &|_| true], &mut carried);
    assert_eq!(segments(&resolve(&carried, 0)), ["20- 3 small"]);
}

#[test]
fn only_the_seconds_that_stored_samples_lack_are_new() {
    let mut batch = batch_of(&[samples(20, 30, SMALL, 1), Record { file: FileId(1), ..samples(10, 35, SMALL, 1) }]);
    let deduplicator = Deduplicator { first_new_file: FileId(1), is_precedent: &|_| true, continues: &|_, _| false };
    let mut duplicates = 0;
    deduplicator.run(&mut batch, &mut |_, count| duplicates += count);
    assert_eq!(duplicates, 10);
    let kept = Vec::from_iter(batch.records.iter().map(|record| (record.file.0, record.start, record.end)));
    assert_eq!(kept, [(1, 10, 20), (0, 20, 30), (1, 30, 35)]);
}
