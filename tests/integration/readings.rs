//! Readings are stored in packs, and must still count second by second.

use std::ops::Range;

use serde_json::Value;

use crate::support::{Project, sum, units};

/// One core costs 1.00 a second, so a bill is the plain sum of its readings.
const CONFIG: &str = "currency: USD
products:
  cores: {per_hour: 3600, aggregate: average}
";
const HEADER: &str = "time,account_id,resource_id,product,quantity\n";
const LATER: &str = "--now 2025-03-02T00:00:00";

/// From 1 to 64, in no order.
fn reading(resource: u64, second: u64) -> u64 {
    1 + ((resource << 32 | second)
        .wrapping_mul(0x9e37_79b9_7f4a_7c15)
        .rotate_left(29)
        .wrapping_mul(0x2545_f491_4f6c_dd1d)
        >> 58)
}

/// Seconds count from 2025-03-01 00:00.
fn row(resource: u64, second: u64, quantity: impl std::fmt::Display) -> String {
    let clock = format!("{:02}:{:02}:{:02}", second / 3600, second / 60 % 60, second % 60);
    format!("2025-03-01 {clock},acct-{resource},vm-{resource},cores,{quantity}\n")
}

fn file(resources: Range<u64>, seconds: impl Iterator<Item = u64>) -> String {
    let mut text = HEADER.to_owned();
    for second in seconds {
        for resource in resources.clone() {
            text.push_str(&row(resource, second, reading(resource, second)));
        }
    }
    text
}

fn cost(resources: Range<u64>, seconds: Range<u64>) -> i128 {
    let cores = resources.flat_map(|resource| seconds.clone().map(move |second| reading(resource, second)));
    units(&cores.sum::<u64>().to_string())
}

/// Corrections included.
fn billed(project: &Project) -> i128 {
    sum(&project.rows("bills/flow"), "list_price")
}

fn settle(project: &Project) -> Value {
    project.run(&format!("settle {LATER} --json")).exits(0).json()
}

fn verify(project: &Project) {
    project.run("verify").exits(0);
}

#[test]
fn an_hour_of_readings_every_twenty_minutes_is_warned_of_and_uneven_ones_are_not() {
    for (seconds, is_warned) in [([0, 1200, 2400], true), ([0, 1200, 3000], false)] {
        let project = Project::new(CONFIG);
        project.write("usage/hour.csv", file(0..1, seconds.into_iter()));
        let summary = project.run(&format!("settle --json {LATER}")).exits(0).json();
        assert_eq!(summary["warnings"].to_string().contains("come about every 1200 s"), is_warned);
        assert_eq!(summary["warnings"].as_array().unwrap().len(), usize::from(is_warned));
    }
}

#[test]
fn a_reading_takes_under_two_bytes_of_state() {
    let project = Project::new(CONFIG);
    project.write("usage/readings.csv", file(0..40, 0..3600));
    assert_eq!(settle(&project)["records"], 144_000);
    assert_eq!(billed(&project), cost(0..40, 0..3600));
    let bytes: usize = project.files("state/parts").values().map(Vec::len).sum();
    assert!(bytes < 2 * 144_000, "{bytes}");
    verify(&project);
}

#[test]
fn each_second_counts_once_across_grown_resent_and_shuffled_files() {
    let project = Project::new(CONFIG);
    project.write("usage/a.csv", file(0..2, 3000..3700));
    assert_eq!(settle(&project)["records"], 1400);

    project.write("usage/a.csv", file(0..2, 3000..3800));
    assert_eq!(settle(&project)["records"], 200);

    // 7 and 1,000 have no common factor, so this holds each of the seconds from 2,900 to 3,900, twice.
    project.write("usage/b.csv", file(0..2, (0..2000).map(|index| 2900 + index * 7 % 1000)));
    let summary = settle(&project);
    assert_eq!(summary["records"], 400);
    assert_eq!(summary["duplicates"], 3600);
    assert_eq!(billed(&project), cost(0..2, 2900..3900));
    verify(&project);
}

#[test]
fn readings_of_an_hour_that_is_not_due_wait_for_the_next_run() {
    let project = Project::new(CONFIG);
    project.write("usage/a.csv", file(0..1, 3500..3700));
    project.run("settle --now 2025-03-01T02:00:00").exits(0);
    assert_eq!(billed(&project), cost(0..1, 3500..3600));

    project.write("usage/b.csv", file(0..1, 3650..3750));
    assert_eq!(settle(&project)["duplicates"], 50);
    assert_eq!(billed(&project), cost(0..1, 3500..3750));
    verify(&project);
}

#[test]
fn a_conflict_bills_the_lower_reading_and_names_both_lines() {
    let project = Project::new(CONFIG);
    let alternating =
        |seconds: Range<u64>| String::from_iter(seconds.map(|second| row(0, second, 60 + second % 2 * 4)));
    project.write("usage/a.csv", format!("{HEADER}{}", alternating(0..100)));
    settle(&project);

    let rows = [alternating(10..41), row(0, 41, 5), alternating(42..150)].concat();
    project.write("usage/b.csv", format!("{HEADER}{rows}"));
    project
        .run(&format!("settle {LATER}"))
        .says("a.csv:43: conflict: this gives vm-0 64 × cores")
        .says("b.csv:33 gives it 5 × cores");
    assert_eq!(billed(&project), units("9241"), "150 seconds at a mean of 62, less 64 − 5");
    verify(&project);
}

#[test]
fn a_replacement_takes_only_the_readings_in_its_window() {
    let project = Project::new(CONFIG);
    project.write("usage/a.csv", file(0..1, 3500..7300));
    settle(&project);

    let rows = String::from_iter((3550..3700).map(|second| row(0, second, 1 + second % 2)));
    project.write("right.csv", format!("{HEADER}{rows}"));
    let window = "--from 2025-03-01T01:00:00 --to 2025-03-01T02:00:00";
    let summary = project.run(&format!("backfill right.csv --replace {window} {LATER} --json")).exits(0).json();
    assert_eq!(summary["outside_window"], 50);
    assert_eq!(billed(&project), cost(0..1, 3500..3600) + units("150") + cost(0..1, 7200..7300));
    verify(&project);
}

#[test]
fn a_bad_reading_is_rejected_alone_and_counts_once_it_is_put_right() {
    let project = Project::new(CONFIG);
    let good = file(0..1, 0..100);
    project.write("usage/a.csv", good.replace(&row(0, 50, reading(0, 50)), &row(0, 50, -1)));
    project.run(&format!("settle {LATER}")).says("a.csv:52: column `quantity`: `-1` is negative");
    assert_eq!(billed(&project), cost(0..1, 0..50) + cost(0..1, 51..100));

    project.write("usage/a.csv", good);
    assert_eq!(settle(&project)["records"], 1);
    assert_eq!(billed(&project), cost(0..1, 0..100));
}

#[test]
fn explain_gives_an_hour_of_readings_as_one_range_of_lines() {
    let project = Project::new(CONFIG);
    project.write("usage/a.csv", file(0..1, 0..600));
    settle(&project);
    let explained = project.run("explain vm-0 --json").exits(0).json();
    let records = explained["resources"][0]["records"].as_array().unwrap();
    assert_eq!(records.len(), 1);
    assert_eq!(records[0]["lines"], "2-601");
    assert!(records[0]["says"].as_str().unwrap().starts_with("600 readings of up to 64 × cores"));
}

#[test]
fn readings_survive_resharding() {
    let project = Project::new(CONFIG);
    project.write("usage/a.csv", file(0..6, 0..100));
    settle(&project);
    project.write("new.yaml", format!("{CONFIG}state: new/state/{{shard}}\nbills: new/bills/{{shard}}\n"));
    project.run("reshard --to new.yaml --shards 2").exits(0);

    project.write("usage/b.csv", file(0..6, 50..150));
    let summaries = [0, 1].map(|shard| {
        project.run(&format!("settle --config new.yaml --shard {shard}/2 {LATER} --json")).exits(0).json()
    });
    let total = |name: &str| summaries.iter().map(|summary| summary[name].as_u64().unwrap()).sum::<u64>();
    assert_eq!(total("records"), 300);
    assert_eq!(total("duplicates"), 300);
    assert_eq!(total("skipped"), 600);
}
