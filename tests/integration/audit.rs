//! `verify`, `explain` and the manifests.

use std::fs;

use crate::support::{CONFIG, INTERVALS, Project, units};

const HOUR: &str = "bills/flow/2023-04/2023-04-08T1000+0800.csv";

/// Has every kind of file: hours, corrections, a detailed bill and rejects.
fn corrected_project() -> Project {
    let project = Project::with_intervals("acme,r1,vm,1,2023-04-08 10:00:00,\nacme,r2,vm,x,2023-04-08 10:00:00,\n");
    project.run("settle --now '2023-04-08 14:00:00'").exits(3);
    project.write("usage/late.csv", "time,account_id,action,resource_id\n2023-04-08 11:30:00,acme,delete,r1\n");
    project.run("settle --now '2023-04-08 15:00:00'").exits(0);
    project
}

#[test]
fn verify_finds_a_changed_cent_a_missing_file_and_an_extra_one() {
    let project = corrected_project();
    let published = project.files("bills/flow");
    project.write(HOUR, project.read(HOUR).replace(",1.00,USD", ",1.01,USD"));
    fs::remove_file(project.path("bills/flow/2023-04/2023-04-08T1100+0800.csv")).unwrap();
    project.write("bills/flow/2023-04/copy.csv", project.read(HOUR));

    let found = project.run("verify --json").exits(3).json();
    let faults = found["faults"].as_array().unwrap().iter();
    let faults = faults.map(|fault| format!("{} {}", fault["kind"], fault["file"]).replace('"', ""));
    let expected = [
        "extra flow/2023-04/copy.csv",
        "changed flow/2023-04/2023-04-08T1000+0800.csv",
        "missing flow/2023-04/2023-04-08T1100+0800.csv",
    ];
    assert_eq!(Vec::from_iter(faults), expected);
    project.run("verify").exits(3).says("line 2 was published as").says("1.01");

    project.run("verify --repair").exits(0).says("3 faults repaired");
    assert!(project.files("bills/flow") == published);
    assert_eq!(project.files("bills/set-aside").len(), 1);
}

#[test]
fn repair_restores_every_byte_after_the_inputs_and_prices_have_gone() {
    let project = corrected_project();
    let published = project.files("bills");
    ["bills", "usage"].iter().for_each(|folder| fs::remove_dir_all(project.path(folder)).unwrap());
    project.write("config.yaml", "currency: USD\nproducts:\n  other: {per_hour: 7}\n");
    project.run("verify").exits(3);
    project.run("verify --repair").exits(0);
    assert!(project.files("bills") == published);
}

#[test]
fn verify_recomputes_and_does_not_only_compare_checksums() {
    let project = corrected_project();
    let state = rusqlite::Connection::open(project.path("state/hourbill.db")).unwrap();
    for table in ["catalogs", "listings"] {
        let edit = format!("UPDATE {table} SET json = replace(json, '\"price\":\"1\"', '\"price\":\"2\"')");
        state.execute(&edit, []).unwrap();
    }
    project.run("verify").exits(3).says("are not those that the stored records give");
}

#[test]
fn explain_gives_the_records_the_arithmetic_and_the_corrections() {
    corrected_project()
        .run("explain r1")
        .exits(0)
        .says("usage.csv:2  create 1 × vm at 2023-04-08T10:00:00+08:00")
        .says("late.csv:2  delete at 2023-04-08T11:30:00+08:00")
        .says("1 × 1 × 1800 s / 3600 = 0.50000000")
        .says("reversal   vm, 2023-04-08T12:00:00+08:00 to 2023-04-08T13:00:00+08:00: -1.00")
        .says("payable 1.50 USD");
}

#[test]
fn explain_gives_a_range_of_lines_for_samples_and_the_discount_in_force() {
    let project = Project::new(&format!("{CONFIG}discounts:\n  - {{account: acme, percent: 25}}\n"));
    let rows: String = (0..36).map(|second| format!("2023-04-08 10:00:{second:02},acme,r1,big,2\n")).collect();
    project.write("usage/samples.csv", format!("time,account_id,resource_id,product,quantity\n{rows}"));
    project.run("settle --now '2023-04-08 12:00:00'").exits(0);
    let explained = project.run("explain r1 --at '2023-04-08 10:30:00' --json").exits(0).json();
    let span = &explained["resources"][0]["charges"][0];
    assert_eq!((&span["sources"][0], &span["discount_percent"]), (&"samples.csv:2-37".into(), &"25".into()));
    assert_eq!(explained["resources"][0]["payable"], "0.06");
    project.run("explain r9").exits(1).says("no usage of the resource `r9`");
}

#[test]
fn a_manifest_has_the_checksums_and_totals_of_what_was_read_and_written() {
    let row = "acme,r1,big,1,2023-04-08 10:00:00,2023-04-08 10:45:00\n";
    let project = Project::with_intervals(row);
    project.run("settle --now '2023-04-08 12:00:00'").exits(0);
    let manifest: serde_json::Value =
        serde_json::from_str(&project.read("state/manifests/000/run000001.json")).unwrap();
    let hash = xxhash_rust::xxh3::xxh3_128;
    let input = hash(&hash(format!("{INTERVALS}{row}").as_bytes()).to_le_bytes());
    assert_eq!(manifest["inputs"][0]["checksum"], format!("{input:032x}"));
    assert_eq!(manifest["outputs"].as_array().unwrap().len(), 2);
    for output in manifest["outputs"].as_array().unwrap() {
        let bytes = project.read(&format!("bills/{}", output["file"].as_str().unwrap()));
        assert_eq!(output["checksum"], format!("{:032x}", hash(bytes.as_bytes())));
        assert_eq!(units(output["totals"]["payable"].as_str().unwrap()), units("3"));
    }
}
