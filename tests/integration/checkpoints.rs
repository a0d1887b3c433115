//! A run or a question must not need the months before its own. Their records are destroyed here, to show that.

use std::fs;

use crate::support::{INTERVALS, Project, units};

const CONFIG: &str = "currency: USD
products:
  vm: {per_hour: 0.01}
  traffic: {per_unit: {tiers: [{up_to: 10, price: 3}, {price: 1}]}}
  logs: {per_unit: 2}
  plan: {per_month: 30, daily_allowance: {logs: 5}}
  batch: {per_hour: 1, minimum: 5}
accounts:
  a: {credit_limit: 0}
";
const VOLUMES: &str = "time,account_id,resource_id,product,quantity\n";
const EVENTS: &str = "time,account_id,action,resource_id,product,months,amount\n";

/// Each month from January to June has 8 of traffic on the 10th and 8 on the 20th, which come to 36.00.
/// It is settled through 2 June, and then the volumes of January and February are destroyed.
fn half_a_year() -> Project {
    let project = Project::new(CONFIG);
    let events = "2023-01-01,a,top-up,,,,1000\n2023-01-01,a,purchase,plan,plan,12,\n";
    project.write("usage/events.csv", format!("{EVENTS}{events}"));
    let mut destroyed = Vec::new();
    for month in 1..=5 {
        let rows = [10, 20].map(|day| format!("2023-{month:02}-{day} 12:00:00,a,site,traffic,8\n"));
        project.write(&format!("usage/{month}.csv"), format!("{VOLUMES}{}", rows.concat()));
        project.run(&format!("settle --now '2023-{:02}-02 01:00:00'", month + 1)).exits(0);
        if month == 2 {
            destroyed.extend(project.files("state/parts").into_keys().filter(|name| name.contains("volumes")));
        }
    }
    assert_eq!(destroyed.len(), 2);
    for name in destroyed {
        fs::write(project.path("state/parts").join(name), "destroyed").unwrap();
    }
    assert_eq!(project.payable(), units("540"));
    project
}

fn cash(project: &Project) -> String {
    project.run("account a --json").exits(0).json()["cash"].as_str().unwrap().to_owned()
}

#[test]
fn a_late_volume_is_rated_again_from_its_own_month() {
    let project = half_a_year();
    // All 4 push as much of the month into the second tier.
    project.write("usage/late.csv", format!("{VOLUMES}2023-04-05 12:00:00,a,other,traffic,4\n"));
    project.run("settle --now '2023-06-02 02:00:00'").exits(0).says("payable 4.00");
    assert_eq!(cash(&project), "456.00");
}

#[test]
fn a_restart_finds_the_cash_that_earlier_corrections_left() {
    let project = half_a_year();
    project.write("usage/late.csv", format!("{VOLUMES}2023-03-05 12:00:00,a,other,traffic,4\n"));
    project.run("settle --now '2023-06-02 02:00:00'").exits(0);
    // The allowance has the account's scope, so this goes through the ledger again from 1 May.
    project.write("usage/later.csv", format!("{VOLUMES}2023-05-05 12:00:00,a,app,logs,6\n"));
    project.run("settle --now '2023-06-02 03:00:00'").exits(0).says("payable 2.00");
    assert_eq!(cash(&project), "454.00");
}

#[test]
fn a_question_reads_only_its_own_month() {
    let project = half_a_year();
    for by in ["account", "day"] {
        let costs = project.run(&format!("costs --month 2023-05 --by {by} --json")).exits(0).json();
        assert_eq!([&costs["total"], &costs["previous"]], ["36.00"; 2]);
    }
    assert_eq!(project.run("costs --month 2023-02 --by account --json").exits(0).json()["total"], "36.00");
    project.run("explain site --account a --month 2023-04").exits(0).says("36.00");
    project.run("verify --month 2023-04").exits(0);
    assert_eq!(cash(&project), "460.00");
    project.run("verify").exits(1).says("damaged");
}

#[test]
fn a_life_that_was_forgotten_goes_on_when_its_resource_runs_again() {
    let project = Project::new(&CONFIG.replace("credit_limit: 0", "credit_limit: 100"));
    let deliver = |name: &str, start: &str, end: &str, now: &str| {
        project.write(&format!("usage/{name}.csv"), format!("{INTERVALS}a,job,batch,1,{start},{end}\n"));
        project.run(&format!("settle --now {now}")).exits(0);
        project.run("verify").exits(0);
        project.payable()
    };
    assert_eq!(deliver("first", "2023-01-10 10:00:00", "2023-01-10 12:00:00", "2023-02-20"), units("5"));
    assert_eq!(deliver("second", "2023-02-21 10:00:00", "2023-02-21 12:00:00", "2023-03-20"), units("5"));
    assert_eq!(deliver("third", "2023-03-21 10:00:00", "2023-03-21 12:00:00", "2023-04-20"), units("6"));
    assert_eq!(deliver("fourth", "2023-04-21 10:00:00", "2023-04-21 11:00:00", "2023-05-20"), units("7"));
    assert_eq!(cash(&project), "-7.00");
}

#[test]
fn a_replaced_window_does_not_end_a_life_that_goes_on_after_it() {
    let project = Project::new(CONFIG);
    let rows = "b,job,batch,1,2023-01-30 10:00:00,2023-01-30 12:00:00\nb,job,batch,1,2023-03-01 10:00:00,2023-03-01 20:00:00\n";
    project.write("usage/usage.csv", format!("{INTERVALS}{rows}"));
    project.run("settle --now 2023-02-03").exits(0);
    project.write("fixed.csv", format!("{INTERVALS}b,job,batch,1,2023-01-30 10:00:00,2023-01-30 11:00:00\n"));
    project.run("backfill fixed.csv --replace --from 2023-01-30 --to 2023-02-02 --now 2023-02-03").exits(0);
    assert_eq!(project.payable(), units("1"));
    project.run("verify").exits(0);
}

#[test]
fn a_minimum_keeps_the_first_name_of_a_renamed_resource() {
    let project = Project::new(CONFIG);
    let header = "time,account_id,action,resource_id,product,quantity,resource_name\n";
    let events =
        ["10:00:00,b,create,job,batch,0.1,old", "11:00:00,b,change,job,batch,0.2,new", "14:30:00,b,delete,job,,,"];
    project
        .write("usage/events.csv", format!("{header}{}", events.map(|event| format!("2023-01-10 {event}\n")).concat()));
    for hour in 12..=16 {
        project.run(&format!("settle --now 2023-01-10T{hour}:00")).exits(0);
    }
    let last = project.rows("bills/flow").pop().unwrap();
    assert_eq!([&last["charge_type"], &last["resource_name"], &last["payable"]], ["minimum", "old", "4.20"]);
    project.run("verify").exits(0);
}

#[test]
fn a_month_knows_that_a_life_goes_on_after_a_subscription_that_ended_later() {
    let project = Project::new(CONFIG);
    let events = [
        "2023-01-30 10:00:00,b,create,job,batch,,",
        "2023-01-30 11:00:00,b,delete,job,,,",
        "2023-01-31 10:00:00,b,purchase,job,plan,1,",
        "2023-02-02 10:00:00,b,unsubscribe,job,,,",
        "2023-02-10 10:00:00,b,create,job,batch,,",
        "2023-02-10 20:00:00,b,delete,job,,,",
    ];
    project.write("usage/events.csv", format!("{EVENTS}{}\n", events.join("\n")));
    project.run("settle --now 2023-03-05").exits(0);
    assert_eq!(project.run("costs --month 2023-01 --by day --json").exits(0).json()["total"], "31.00");
    project.run("verify").exits(0);
}
