//! `init`, `rate`, `check` and `status`, and faults in the config.

use crate::support::{CONFIG, INTERVALS, Project, repository, rows_of, sum, units};

const ONE_HOUR: &str = "acme,r1,vm,1,2023-04-08 10:00:00,2023-04-08 11:00:00\n";

#[test]
fn init_writes_a_project_that_settles_to_the_lines_in_the_readme() {
    let project = Project::empty();
    project.run("init").exits(0);
    project.run("settle").exits(0);
    // E1 0.09, E2 1.61, E3 0.00, E4 0.07, and twice 30 s of 200 hosts less 15%, 0.07 each.
    assert_eq!(project.payable(), units("1.91"));
    let flow = String::from_utf8(project.files("bills/flow").into_values().flatten().collect()).unwrap();
    let readme = std::fs::read_to_string(repository().join("README.md")).unwrap();
    let shown = Vec::from_iter(readme.lines().filter(|line| line.starts_with("2023-")));
    assert!(!shown.is_empty() && shown.iter().all(|line| flow.contains(line)));
    project.run("init").exits(2).says("exists already");
}

#[test]
fn rate_and_check_touch_no_state() {
    let project = Project::with_intervals(&format!("{ONE_HOUR}acme,r2,big,1,2023-04-08 10:00:00,\n"));
    let rated = project.run("rate usage/usage.csv --now '2023-04-08 11:30:00'").exits(0);
    assert_eq!(sum(&rows_of(rated.stdout.as_bytes()), "payable"), units("7"));
    project.run("rate usage --out preview --now '2023-04-08 11:30:00'").exits(0);
    assert_eq!(sum(&project.rows("preview/detail"), "payable"), units("7"));
    project.write("bad.csv", format!("{INTERVALS}acme,r1,vn,1,2023-04-08 10:00:00,\n"));
    project.run("check").exits(0);
    project.run("check bad.csv").exits(3).says("bad.csv:2: column `product`: unknown product `vn`; did you mean `vm`?");
    project.run("status").exits(0).says("Nothing is settled yet");
    assert!(!project.path("state").exists() && !project.path("bills").exists());
}

#[test]
fn status_says_how_far_settlement_has_come() {
    let project = Project::with_intervals(ONE_HOUR);
    project.run("settle --now '2023-04-08 12:00:00'").exits(0);
    let status = project.run("status --json --now '2023-04-08 15:10:00'").exits(0).json();
    assert_eq!(status["settled_through"], "2023-04-08T11:00:00+08:00");
    assert_eq!((&status["hours_behind"], &status["runs"][0]["payable"]), (&3.into(), &"1.00".into()));
}

#[test]
fn a_bad_config_names_its_line_and_changes_nothing() {
    for (addition, message) in [
        ("settle_dely: 1h", "config.yaml:6: unknown key `settle_dely`; did you mean `settle_delay`?"),
        ("  gpu: {per_hour: -1}", "config.yaml:6: the price -1 must be from 0"),
        ("  gpu: {per_hour: cheap}", "config.yaml:6: found `cheap`; expected a number"),
        ("  vm: {per_hour: 2}", "config.yaml:6: `vm` is given twice; it is also on line 3"),
        ("timezone: Asia/Shangai", "did you mean `Asia/Shanghai`?"),
        ("max_gap: 2h", "config.yaml:6: `max_gap` must not be longer than `settle_delay`"),
        ("discounts: [{percent: 101}]", "config.yaml:6: the percent 101 must be from 0 to 100"),
        ("discounts: [{percent: 1, account: }]", "config.yaml:6: found nothing"),
    ] {
        let project = Project::with_intervals(ONE_HOUR);
        project.write("config.yaml", format!("{CONFIG}{addition}\n"));
        project.run("settle").exits(2).says(message);
        assert!(!project.path("state").exists() && !project.path("bills").exists());
    }
}

#[test]
fn the_zone_and_currency_cannot_change_under_a_state() {
    let project = Project::with_intervals(ONE_HOUR);
    project.run("settle --now '2023-04-08 12:00:00'").exits(0);
    project.write("config.yaml", format!("{CONFIG}timezone: UTC\n"));
    project.run("settle").exits(2).says("was settled with +08:00");
    project.write("config.yaml", CONFIG.replace("USD", "CNY"));
    project.run("settle").exits(2).says("was settled with USD");
}

#[test]
fn a_source_reads_a_file_with_its_own_columns() {
    let project = Project::new(
        "currency: USD
products:
  cpu: {item: cpu, per_hour: 0.1}
  memory: {item: memory, unit: GB, per_hour: 0.01}
sources:
  - files: 'jobs-*.csv'
    time_origin: 2025-01-01 00:00:00
    columns: {account_id: team, resource_id: job, start: began, end: ended}
    defaults: {start: 0}
    skip: {role: ['', test]}
    meters:
      - {product: cpu, quantity: cores}
      - {product: memory, quantity: mb, scale: 0.001}
",
    );
    let rows = "007,j1,,1800.9,4,8000,live\n007,j2,0,3600,4,8000,test\n007,j3,0,3600,4,8000,\n";
    project.write("usage/jobs-1.csv", format!("team,job,began,ended,cores,mb,role\n{rows}"));
    project.run("settle --now 2025-01-02").exits(0).says("2 skipped");
    let lines = project.rows("bills/flow").into_iter();
    let lines = lines.map(|row| ["account_id", "product", "quantity", "payable"].map(|key| row[key].clone()).join(" "));
    assert_eq!(Vec::from_iter(lines), ["007 cpu 4 0.20", "007 memory 8 0.04"]);
}

#[test]
fn the_state_does_not_grow_with_the_number_of_samples() {
    let stored_bytes = |seconds: i64| {
        let project = Project::new(CONFIG);
        let rows =
            (0..seconds).flat_map(|second| (0..5).map(move |id| format!("{},r{id},vm\n", 1_680_919_200 + second)));
        project.write("usage/samples.csv", format!("time,resource_id,product\n{}", String::from_iter(rows)));
        project.run("settle --now 2023-04-09").exits(0);
        assert_eq!(project.payable(), units("5") * i128::from(seconds) / 3600);
        project.files("state").values().map(Vec::len).sum::<usize>()
    };
    assert!(stored_bytes(3600) < stored_bytes(36) + 512);
}
