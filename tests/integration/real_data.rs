//! Public traces, against totals that were worked out independently in exact fractions.
//!
//! `HOURBILL_TRACES` names the folder that holds them.

use std::fs;
use std::path::PathBuf;

use crate::support::{Project, sum, units};

/// The prices are invented.
const CONFIG: &str = "currency: USD
discounts: [{percent: 12.5, account: app_0}]
products:
  gpu: {per_hour: 2.48}
  cores: {per_hour: 0.031611, item: cores}
  prompt: {per_unit: 2.5e-6}
  completion: {per_unit: 1e-5}
sources:
  - files: disaggregated_DLRM_trace.csv
    meters: [{product: gpu, quantity: gpu_request}, {product: cores, quantity: cpu_request}]
    columns: {start: scheduled_time, end: deletion_time, resource_id: instance_sn, account_id: app_name}
    time_origin: 2025-01-01
    defaults: {start: 0}
  - files: AzureLLMInferenceTrace_conv.csv
    meters: [{product: prompt, quantity: ContextTokens}, {product: completion, quantity: GeneratedTokens}]
    defaults: {resource_id: chat}
";

fn public(name: &str) -> Vec<u8> {
    fs::read(PathBuf::from(std::env::var_os("HOURBILL_TRACES").expect("HOURBILL_TRACES is not set")).join(name))
        .unwrap()
}

fn assert_settles_to(trace: &str, now: &str, lines: u64, totals: [&str; 4]) {
    let project = Project::new(CONFIG);
    project.write(&format!("usage/{trace}"), public(trace));
    project.run(&format!("settle --now '{now}'")).exits(0);

    let (mut count, mut sums) = (0, [0; 4]);
    for entry in walkdir::WalkDir::new(project.path("bills/flow")).min_depth(2) {
        for row in csv::Reader::from_path(entry.unwrap().path()).unwrap().into_records().map(Result::unwrap) {
            count += 1;
            sums.iter_mut().zip(row.iter().skip(14)).for_each(|(sum, cell)| *sum += units(cell));
        }
    }
    assert_eq!((count, sums), (lines, totals.map(units)));
    let detail = project.rows("bills/detail");
    assert_eq!(["list_price", "discount", "round_off", "payable"].map(|column| sum(&detail, column)), sums);
}

#[test]
#[ignore = "needs the traces"]
fn the_first_day_of_the_gpu_cluster() {
    let totals = ["423529.96145201", "6857.94744984", "736.42400217", "415935.59"];
    assert_settles_to("disaggregated_DLRM_trace.csv", "2025-01-02 01:00:00", 250_211, totals);
}

#[test]
#[ignore = "needs the traces, and writes 1.6 GB"]
fn january_of_the_gpu_cluster() {
    let totals = ["14286491.49504739", "223383.08639015", "25248.90865724", "14037859.50"];
    assert_settles_to("disaggregated_DLRM_trace.csv", "2025-02-01 01:00:00", 8_285_152, totals);
}

#[test]
#[ignore = "needs the traces"]
fn the_tokens_of_an_inference_service() {
    let totals = ["96.79132500", "0", "0.01132500", "96.78"];
    assert_settles_to("AzureLLMInferenceTrace_conv.csv", "2023-11-17 00:00:00", 4, totals);
}

/// Settles two weeks of one server's CPU readings.
fn settle_cpu_readings(settings: &str) -> Project {
    let trace = "ec2_cpu_utilization_5f5533.csv";
    let project = Project::new(&format!(
        "currency: USD
products:
  cpu: {{per_hour: 0.00416, sample_period: 5m{settings}}}
sources:
  - files: {trace}
    columns: {{time: timestamp, quantity: value}}
    defaults: {{resource_id: 5f5533, product: cpu}}
"
    ));
    project.write(&format!("usage/{trace}"), public(trace));
    project.run("settle --now 2014-03-01").exits(0);
    project.run("verify").exits(0);
    project
}

#[test]
#[ignore = "needs the traces"]
fn the_cpu_of_a_server_is_billed_by_its_hourly_mean() {
    let flow = settle_cpu_readings(", aggregate: average").rows("bills/flow");
    assert_eq!(flow.len(), 337);
    assert_eq!([sum(&flow, "list_price"), sum(&flow, "payable")], ["60.25795296", "58.83"].map(units));

    let flow = settle_cpu_readings("").rows("bills/flow");
    assert_eq!((flow.len(), sum(&flow, "payable")), (4365, units("37.84")));
}

#[test]
#[ignore = "needs the traces"]
fn real_bills_in_focus_reconcile_with_themselves_and_a_changed_row_is_found() {
    let (project, bill) = (Project::empty(), String::from_utf8(public("focus_sample.csv")).unwrap());
    project.write("bill.csv", &bill);
    project.write("changed.csv", bill.replacen("NULL,0.00001605990,", "NULL,0.00001605991,", 1));
    for month in ["", "--month 2024-09"] {
        let report = project.run(&format!("reconcile bill.csv --against bill.csv --json {month}")).exits(0).json();
        assert_eq!([&report["theirs"]["total"], &report["ours"]["total"]], ["20.52022672899"; 2]);
        let report = project.run(&format!("reconcile changed.csv --against bill.csv --json {month}")).exits(3).json();
        assert_eq!(report["differences"], 1);
        assert_eq!(
            [&report["largest"][0]["their_line"], &report["largest"][0]["difference"]],
            ["changed.csv:3", "-0.00000000001"]
        );
    }
}
