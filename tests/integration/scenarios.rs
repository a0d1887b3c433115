//! Runs each folder of `tests/scenarios` and `examples`. The README of the first gives their form.

use std::fs;
use std::panic::catch_unwind;
use std::path::Path;

use crate::export::assert_exports_reconcile;
use crate::support::{Project, Row, Witness, repository};

pub fn play(folder: &Path) -> Project {
    let (project, mut witness) = (Project::copy_of(folder), Witness::default());
    // Someone may have tried an example in place.
    ["bills", "state"]
        .iter()
        .filter(|_| !folder.starts_with(repository().join("tests/fixtures")))
        .for_each(|name| drop(fs::remove_dir_all(project.path(name))));
    let steps = format!("\n{}", project.read("steps.txt"));
    for step in steps.split("\n$ ").skip(1) {
        let (command, expectations) = step.split_once('\n').unwrap_or((step, ""));
        let code = expectations.lines().find_map(|line| line.strip_prefix("exit "));
        let ran = project.shell(command).exits(code.map_or(0, |code| code.parse().unwrap()));
        expectations.lines().filter_map(|line| line.strip_prefix("> ")).fold(ran, |ran, words| ran.says(words));
        witness.look(&project);
    }
    assert!(["flow", "detail"].iter().any(|bill| project.path(format!("expected/{bill}.csv")).exists()));
    for bill in ["flow", "detail", "rejects", "notices"] {
        let Ok(expected) = fs::read_to_string(project.path(format!("expected/{bill}.csv"))) else {
            assert!(bill != "rejects" || project.files("bills/rejects").is_empty(), "rows were rejected");
            continue;
        };
        let mut reader = csv::Reader::from_reader(expected.as_bytes());
        let columns = reader.headers().unwrap().clone();
        let expected: Vec<String> = reader.records().map(|row| Vec::from_iter(&row.unwrap()).join(",")).collect();
        let rows = if bill == "notices" { project.account_notices() } else { project.rows(&format!("bills/{bill}")) };
        let cell =
            |row: &Row, column| row.get(column).or((bill == "notices").then_some(&String::new())).unwrap().clone();
        let found: Vec<String> =
            rows.iter().map(|row| Vec::from_iter(columns.iter().map(|column| cell(row, column))).join(",")).collect();
        assert!(found == expected, "{bill}: expected\n{}\nbut found\n{}", expected.join("\n"), found.join("\n"));
    }
    project.run("verify").exits(0);
    project
}

#[test]
fn every_scenario_gives_its_expected_bills() {
    let only = std::env::var("SCENARIO").unwrap_or_default();
    let folders = ["tests/scenarios", "examples"]
        .into_iter()
        .flat_map(|folder| fs::read_dir(repository().join(folder)).unwrap())
        .map(|entry| entry.unwrap().path());
    let folders: Vec<_> =
        folders.filter(|path| path.join("steps.txt").exists() && path.to_string_lossy().contains(&only)).collect();
    assert!(!folders.is_empty());
    let fails = |folder: &&std::path::PathBuf| {
        catch_unwind(|| assert_exports_reconcile(&play(folder)))
            .inspect_err(|_| eprintln!("in {}\n", folder.display()))
            .is_err()
    };
    let failed: Vec<_> = std::thread::scope(|scope| {
        let shares = folders.chunks(folders.len().div_ceil(4));
        let threads =
            Vec::from_iter(shares.map(|share| scope.spawn(move || Vec::from_iter(share.iter().filter(fails)))));
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    });
    assert!(failed.is_empty(), "failed: {failed:#?}");
}
