//! Costs, splits, budgets, anomalies and savings.

use std::collections::BTreeMap;

use hourbill::costs::{Analyst, Query, Unit, Valuation};
use serde_json::Value;

use crate::model::customers::{self, HOUR, WEEK_START};
use crate::model::for_each_seed;
use crate::support::{INTERVALS, Project, sum};

const ORDERS: &str = "time,account_id,action,resource_id,product,quantity,months\n";
const VOLUMES: &str = "time,account_id,resource_id,product,quantity\n";

fn costs(project: &Project, options: &str) -> String {
    project.run(&format!("costs --csv {options}")).exits(0).stdout
}

/// Those that no run raised.
fn notices(project: &Project, kind: &str) -> Vec<Value> {
    let files = project.files("bills/notices").into_iter().filter(|(name, _)| name.contains(kind));
    let mut notices = Vec::from_iter(files.map(|(_, text)| serde_json::from_slice::<Value>(&text).unwrap()));
    notices.sort_by_key(|own| own["time"].to_string());
    notices
}

#[test]
fn e29_and_the_other_splits_add_up_to_the_cent() {
    let project = Project::new(
        "currency: USD
products: {vm: {per_hour: 1}}
accounts: {shop: {parent: group}, lab: {parent: group}}
cost_units:
  a: {match: {account: shop}}
  b: {match: [{project: b}, {tag:team: b}]}
  c:
  even: {match: {resource: even}, split_evenly: [a, b, c]}
  fixed: {match: {resource: fixed}, split_by_shares: {a: 70, b: 30}}
  weighed: {match: {region: east}, split_by_cost: [a, b, c]}
",
    );
    let rows = [
        ("it", "even", 100, ",,"),
        ("it", "fixed", 1, ",,"),
        ("it", "r", 10, "east,,"),
        ("shop", "r", 20, ",,"),
        ("lab", "r", 10, ",,team=b;env=dev"),
        ("lab", "s", 5, ",,"),
    ];
    let rows = rows.map(|(account, resource, hours, rest)| {
        format!("{account},{resource},vm,2023-04-01 00:00:00,{},{rest}\n", hours * 3600)
    });
    project.write(
        "usage/usage.csv",
        format!("account_id,resource_id,product,start,seconds,region,project,tags\n{}", rows.concat()),
    );
    project.run("settle --now 2023-05-03").exits(0);
    let by_unit = |filter: &str| costs(&project, &format!("--month 2023-04 --by cost_unit {filter}"));
    assert_eq!(by_unit("--filter resource=even"), "cost_unit,cost\na,33.34\nb,33.33\nc,33.33\n");
    assert_eq!(by_unit("--filter resource=fixed"), "cost_unit,cost\na,0.70\nb,0.30\n");
    assert_eq!(by_unit("--filter region=east"), "cost_unit,cost\na,6.67\nb,3.33\n");
    assert_eq!(by_unit(""), "cost_unit,cost\na,60.71\nb,46.96\nc,33.33\nunallocated,5.00\n");
    assert_eq!(
        costs(&project, "--month 2023-04 --by parent,tag:env"),
        "parent,tag:env,cost\nit,,111.00\ngroup,,25.00\ngroup,dev,10.00\n"
    );
    let days = costs(&project, "--month 2023-04 --by day --filter resource=even --compare");
    assert!(
        days.starts_with("day,cost,previous,change\n2023-04-01,24.00,0.00,24.00\n")
            && days.ends_with("2023-04-05,4.00,24.00,-20.00\n2023-04-06,0.00,4.00,-4.00\n"),
        "{days}"
    );
    project.run("costs --month 2023-05 --by account").exits(0).says("it          0.00    111.00  -111.00");
    project.run("costs --month 2023-04 --by prodcut").exits(2).says("did you mean `product`?");
}

#[test]
fn any_grouping_or_split_sums_to_the_bill_and_amortized_equals_original_over_a_term() {
    for_each_seed(8, |random| {
        let units = "cost_units:\n  x: {match: {account: a}}\n  y: {match: {resource: [r1, s1]}}\n  \
                     s: {match: {product: plan}, split_by_cost: [x, y]}\n  t: {match: {account: b}, split_by_shares: {x: 1, y: 2, unallocated: 4}}\n";
        let (project, events) = (Project::new(&(customers::config(random) + units)), customers::events(random));
        // What comes last corrects a closed month.
        let turns = Vec::from_iter(events.iter().map(|_| random.pick(&[0, 0, 0, 1])));
        for turn in 0..2 {
            customers::deliver(
                &project,
                &turn.to_string(),
                events.iter().zip(&turns).filter(|own| *own.1 == turn).map(|own| own.0),
            );
            project.settle(WEEK_START + (168 + turn * 24) * HOUR);
        }
        let (config, flow) = (project.config(), project.rows("bills/flow"));
        let analyst = Analyst::open(&config, None).unwrap();
        let ask = |months: &[&str], by: &[&str], unit, valuation| {
            let mut query = Query::default();
            query.months = months.iter().map(|own| own.parse().unwrap()).collect();
            (query.by, query.unit, query.valuation) =
                (by.iter().map(|own| own.parse().unwrap()).collect(), unit, valuation);
            let mut sums = BTreeMap::new();
            analyst
                .costs(&query)
                .unwrap()
                .rows
                .iter()
                .for_each(|row| *sums.entry(row.values[0].clone()).or_insert(0) += row.cost.units());
            sums.retain(|_, sum| *sum != 0);
            sums
        };
        for month in ["2024-01", "2024-02", "2024-03"] {
            let lines = Vec::from_iter(flow.iter().filter(|row| row["billing_month"] == month).cloned());
            let by_unit = ask(&[month], &["cost_unit"], None, Valuation::Original);
            assert_eq!(by_unit.values().sum::<i128>(), sum(&lines, "payable"));
            assert!(by_unit.values().all(|own| own % 1_000_000 == 0) && !by_unit.contains_key("s"));
            for first in ["account_id", "resource_id", "product", "billing_mode"] {
                let (other, unit) = (
                    random.pick(&["cost_unit", "service", "parent", "tag"]),
                    random.pick(&[None, Some(Unit::Hour), Some(Unit::Day)]),
                );
                let mut billed = BTreeMap::new();
                lines
                    .chunks(1)
                    .for_each(|row| *billed.entry(row[0][first].clone()).or_insert(0) += sum(row, "payable"));
                billed.retain(|_, sum| *sum != 0);
                assert_eq!(ask(&[month], &[first, other], unit, Valuation::Original), billed, "{month} by {first}");
                assert_eq!(
                    ask(&[month], &["cost_unit", first], unit, Valuation::Original),
                    by_unit,
                    "{month} by {first}"
                );
            }
        }
        let months =
            ["2024-01", "2024-02", "2024-03", "2024-04", "2024-05", "2024-06", "2024-07", "2024-08", "2024-09"];
        let [original, amortized] =
            [Valuation::Original, Valuation::Amortized].map(|own| ask(&months, &["account"], None, own));
        assert_eq!(original, amortized);
    });
}

#[test]
fn a_subscription_is_spread_over_its_days_and_a_late_correction_lands_on_its_own() {
    let project = crate::scenarios::play(&crate::support::repository().join("tests/scenarios/exports"));
    // 64.00 over 32 days, 12 of them in March. Given up on 10 April, the other refunds 20.65 of the 40.00 that is left.
    let amortized =
        costs(&project, "--from 2023-03 --to 2023-04 --by month,resource --amortized --filter billing_mode=prepaid");
    assert_eq!(
        amortized,
        "month,resource,cost\n2023-03,s1,24.00\n2023-03,s2,24.00\n2023-04,s1,40.00\n2023-04,s2,19.35\n"
    );
    assert!(
        costs(&project, "--month 2023-04 --by day --amortized --filter resource=s2")
            .ends_with("2023-04-09,2.00\n2023-04-10,1.35\n")
    );
    assert_eq!(
        costs(&project, "--from 2023-03 --to 2023-05 --by day --filter resource=late").replace("2023-03-15,0.00\n", ""),
        "day,cost\n2023-05-03,3.77\n"
    );
}

#[test]
fn e28_a_budget_notifies_once_and_its_forecast_earlier() {
    let project = Project::new(
        "currency: USD
products:
  pro: {service: SecMaster, per_hour: 4, per_month: 2000}
  vm: {per_hour: 9}
budgets:
  secmaster: {amount: 2000, period: month, scope: {service: SecMaster, billing_mode: pay-per-use}, alert_actual: 80, alert_forecast: 80}
",
    );
    project.write(
        "usage/usage.csv",
        format!("{INTERVALS}acme,r1,pro,1,2023-04-01 00:00:00,\nacme,r2,vm,1,2023-04-01 00:00:00,\n"),
    );
    project.write("usage/orders.csv", format!("{ORDERS}2023-04-01 00:00:00,acme,purchase,s1,pro,1,1\n"));
    // 400 hours come to 1600 exactly.
    for (now, actual, count) in
        [("04-01 02", "4.00", 1), ("04-17 17", "1600.00", 1), ("04-17 18", "1604.00", 2), ("04-30 01", "2784.00", 2)]
    {
        let now = format!("--now '2023-{now}:00:00'");
        project.run(&format!("settle {now}")).exits(0);
        let standing = project.run(&format!("budgets --json {now}")).exits(0).json()["budgets"][0].clone();
        assert_eq!([&standing["actual"], &standing["forecast"]], [actual, "2880.00"]);
        assert_eq!(notices(&project, "budget-threshold").len(), count, "{now}");
    }
    let raised = notices(&project, "budget-threshold");
    assert_eq!([&raised[0]["details"]["figure"], &raised[1]["details"]["figure"]], ["forecast", "actual"]);
    project
        .shell("hourbill settle --now 2023-05-02 && hourbill budgets --send --now 2023-05-02")
        .exits(0)
        .says("at-risk");
    assert_eq!([notices(&project, "budget-threshold").len(), notices(&project, "budget-standing").len()], [3, 1]);
}

#[test]
fn a_forecast_knows_what_runs_what_has_ended_and_what_renews() {
    let budgets = ["steady", "gone", "new", "nightly", "logs", "plan"]
        .map(|name| format!("  {name}: {{amount: 1, scope: {{resource: {name}}}}}\n"));
    let project = Project::new(&format!(
        "currency: USD\nproducts: {{vm: {{per_hour: 1}}, logs: {{unit: GB, per_unit: 2}}, plan: {{per_month: 30}}}}\nbudgets:\n{}  \
         gigabytes: {{usage: 500, period: quarter, scope: {{product: logs}}}}\n  year: {{amount: 1, period: year, scope: {{product: plan}}}}\n  \
         today: {{amount: 1, period: day, scope: {{resource: steady}}}}\n",
        budgets.concat()
    ));
    let nights: String =
        (1..=10).map(|day| format!("a,nightly,vm,1,2023-04-{day:02} 02:00:00,2023-04-{day:02} 05:00:00\n")).collect();
    let others = "a,steady,vm,1,2023-04-01 00:00:00,\na,gone,vm,1,2023-04-01 00:00:00,2023-04-10 09:30:00\na,new,vm,10,2023-04-10 23:30:00,\n";
    project.write("usage/usage.csv", format!("{INTERVALS}{nights}{others}"));
    project.write(
        "usage/logs.csv",
        (1..=10).fold(VOLUMES.to_owned(), |text, day| text + &format!("2023-04-{day:02} 12:00:00,a,logs,logs,5\n")),
    );
    project.write(
        "usage/orders.csv",
        format!("{ORDERS}2023-03-25 10:00:00,a,purchase,plan,plan,1,1\n2023-03-25 10:00:00,a,auto-renew,plan,,,\n"),
    );
    let report = project.shell("hourbill settle --now '2023-04-11 01:00:00' >/dev/null && hourbill budgets --json --now '2023-04-11 01:00:00'").exits(0).json();
    let found = report["budgets"]
        .as_array()
        .unwrap()
        .iter()
        .map(|own| format!("{} {}", own["actual"], own["forecast"]).replace('"', ""));
    // Twenty days are left of the month, and 81 of the quarter. The plan renews on the 18th of April to December.
    let expected = [
        "240.00 720.00",
        "225.50 225.50",
        "5.00 4805.00",
        "30.00 90.00",
        "100.00 300.00",
        "0.00 30.00",
        "50 455",
        "30.00 300.00",
        "24.00 24.00",
    ];
    assert_eq!(Vec::from_iter(found), expected);
}

#[test]
fn a_spike_is_reported_once_with_its_resource_and_a_weekly_pattern_never() {
    let project = Project::new("currency: USD\nproducts: {logs: {per_unit: 1}, backup: {per_unit: 1}}\n");
    let mut text = VOLUMES.to_owned();
    for day in 1..=28 {
        let rows = [
            ("noisy,r1,logs", 100 + day * 37 % 20),
            ("noisy,r2,logs", if day == 20 { 240 } else { 10 }),
            ("weekly,r,backup", if day % 7 == 0 { 900 } else { 50 }),
            ("large,r,logs", 5000),
            ("ends,r,backup", if day < 24 { 20 } else { 0 }),
        ];
        text.extend(rows.map(|(ids, size)| format!("2023-04-{day:02} 12:00:00,{ids},{size}\n")));
    }
    project.write("usage/usage.csv", text);
    for now in ["2023-04-20", "2023-04-22", "2023-04-23", "2023-04-29"] {
        project
            .shell(&format!("hourbill settle --now '{now} 06:00:00' && hourbill anomalies --now '{now} 06:00:00'"))
            .exits(0);
    }
    let raised = notices(&project, "cost-anomaly");
    assert_eq!(raised.len(), 1);
    assert_eq!(
        [
            &raised[0]["account_id"],
            &raised[0]["details"]["resources"][0]["resource_id"],
            &raised[0]["details"]["resources"][0]["change"]
        ],
        ["noisy", "r2", "230.00"]
    );
    let report = project.run("anomalies --month 2023-04 --json").exits(0).json();
    let found = report["anomalies"]
        .as_array()
        .unwrap()
        .iter()
        .map(|own| format!("{} {} {}", own["day"], own["name"], own["direction"]).replace('"', ""));
    assert_eq!(Vec::from_iter(found), ["2023-04-20 noisy spike", "2023-04-24 ends drop"]);
}

#[test]
fn each_kind_of_saving_has_its_amount() {
    let project = Project::new(
        "currency: USD
products:
  vm: {per_hour: 0.05, per_month: 24}
  gateway: {per_hour: 0.109}
  traffic: {per_unit: 1}
  probes: {per_unit: 1}
  events: {per_unit: 1}
  pack: {per_month: 100, policy: tencent-cat, pack: {probes: 1000}}
  quota: {per_month: 61, daily_quota: {events: 10}}
",
    );
    let month = "2023-04-01 00:00:00,2023-05-01 00:00:00";
    project.write("usage/a.csv", format!("{INTERVALS}a,all-month,vm,2,{month}\na,brief,vm,1,2023-04-01 00:00:00,2023-04-11 00:00:00\na,busy,gateway,1,{month}\na,silent,gateway,1,{month}\n"));
    project.write("usage/b.csv", format!("{VOLUMES}2023-04-05 00:00:00,a,busy,traffic,1\n2023-04-05 00:00:00,a,site,probes,200\n2023-04-05 00:00:00,a,site,events,9\n"));
    let orders = [
        "2023-03-25 00:00:00,a,purchase,p,pack,1,1",
        "2023-03-31 00:00:00,a,purchase,q,quota,1,2",
        "2023-04-01 00:00:00,a,purchase,unused,vm,1,1",
    ];
    project.write("usage/c.csv", format!("{ORDERS}{}\n", orders.join("\n")));
    project.run("settle --now 2023-05-03").exits(0);
    let report = project.run("savings --month 2023-04 --json").exits(0).json();
    let found = report["savings"]
        .as_array()
        .unwrap()
        .iter()
        .map(|own| format!("{} {} {}", own["kind"], own["resource_id"], own["amount"]).replace('"', ""));
    // The quota's term has 62 days at 122.00, and April used 9 of 300. The idle term has 31 days at 24.00.
    let expected = [
        "unused-pack p 80.00000000",
        "idle silent 72.00000000",
        "unused-quota q 57.26000000",
        "prepay all-month 24.00000000",
        "idle unused 23.22000000",
        "round-off  12.96000000",
    ];
    assert_eq!(Vec::from_iter(found), expected);
    assert_eq!(report["savings"][3]["break_even_hours"], 480);
}

#[test]
fn an_account_s_report_holds_no_other_s_data_and_escapes_its_own() {
    let project = Project::new(
        "currency: USD\nproducts: {vm: {per_hour: 1}, secret-product: {per_hour: 777}}\ncost_units: {secret-unit: {match: {}}}\n\
         budgets: {secret-budget: {amount: 5}, mine: {amount: 5, scope: {account: acme}},\n  \
         secret-share: {amount: 5, scope: {account: acme, cost_unit: secret-unit}}}\n",
    );
    let rows = "acme,<script>alert(1)</script>,vm,1,2023-04-01 00:00:00,\nsecret-account,secret-resource,secret-product,1,2023-04-01 00:00:00,\n";
    project.write("usage/usage.csv", format!("{INTERVALS}{rows}"));
    project.run("settle --now 2023-05-03").exits(0);
    let page = project.run("report --month 2023-04 --account acme --out -").exits(0).stdout;
    assert!(page.contains("720.00") && page.contains("mine") && page.contains("&lt;script&gt;"));
    assert!(
        !page.contains("secret") && !page.contains("<script") && !page.contains("http:") && !page.contains("https:")
    );
    project
        .run("report --month 2023-04 --lang zh --out -")
        .exits(0)
        .says("secret-account")
        .says("560,160.00")
        .says("应付金额");
    project.run("report --month 2023-04 --account nobody --out x.html").exits(1);
}

#[test]
fn labels_hold_from_their_row_on_whatever_the_account_or_cycle() {
    let project = Project::new(
        "currency: USD\nproducts: {vm: {per_hour: 1}, daily: {per_hour: 1, cycle: day}, logs: {per_unit: 1}, plan: {per_month: 5}}\n",
    );
    // An order makes `whole` an account whose every month is read.
    project.write("usage/orders.csv", format!("{ORDERS}2023-03-01 00:00:00,whole,purchase,s,plan,1,1\n"));
    let each = |rows: &str| ["plain", "whole"].map(|account| rows.replace("ID", account)).concat();
    let events = each("2023-03-01 00:00:00,ID,create,late,vm,\n2023-04-20 00:00:00,ID,change,late,,team=x\n")
        + "2023-03-01 00:00:00,cycle,create,d,daily,team=old\n2023-04-20 00:00:00,cycle,change,d,,team=x\n";
    project.write("usage/events.csv", format!("time,account_id,action,resource_id,product,tags\n{events}"));
    let jobs = each("ID,job,vm,2023-03-05,3600,team=x\nID,job,vm,2023-03-06,7200,\nID,job,vm,2023-04-06,14400,\n");
    project.write("usage/jobs.csv", format!("account_id,resource_id,product,start,seconds,tags\n{jobs}"));
    let header = "time,account_id,resource_id,product,quantity,tags\n";
    let volumes = each("2023-04-02 00:10:00,ID,api,logs,90,team=x\n2023-04-02 01:10:00,ID,api,logs,7,\n");
    project.write("usage/volumes.csv", format!("{header}{volumes}"));
    project.run("settle --now 2023-05-03").exits(0);
    project.write("usage/late.csv", format!("{header}{}", each("2023-04-03 00:10:00,ID,api,logs,3,team=y\n")));
    project.run("settle --now 2023-05-04").exits(0);
    let of = |account: &str, resource: &str| {
        let options = format!("--by month,tag:team --filter account={account} --filter resource={resource}");
        costs(&project, &format!("--from 2023-03 --to 2023-05 {options}")).replace("month,tag:team,cost\n", "")
    };
    for account in ["plain", "whole"] {
        assert_eq!(of(account, "late"), "2023-03,,744.00\n2023-04,,456.00\n2023-04,x,264.00\n2023-05,x,71.00\n");
        assert_eq!(of(account, "job"), "2023-03,x,3.00\n2023-04,,4.00\n");
        let volumes = of(account, "api").replace("2023-04,y,0.00\n", "");
        assert_eq!(volumes, "2023-04,x,90.00\n2023-04,,7.00\n2023-05,y,3.00\n");
    }
    assert_eq!(of("cycle", "d"), "2023-03,old,744.00\n2023-04,old,456.00\n2023-04,x,264.00\n2023-05,x,48.00\n");
    project.run("export --month 2023-05 --format focus --out -").exits(0).says(r#"{""team"":""y""}"#);
}

#[test]
fn daily_and_monthly_cycles_are_forecast_and_are_no_anomalies() {
    let project = Project::new(
        "currency: USD
products:
  monthly: {per_hour: 0.1, cycle: month}
  daily: {per_hour: 1, cycle: day}
  logs: {per_unit: 2, cycle: month}
budgets:
  monthly: {amount: 100, scope: {resource: m}}
  daily: {amount: 100, scope: {resource: d}}
  ended: {amount: 100, scope: {resource: e}}
  logs: {amount: 100, scope: {product: logs}}
  today: {amount: 100, period: day, scope: {resource: [m, d]}}
",
    );
    let rows = "a,m,monthly,1,2023-03-01,\na,d,daily,1,2023-03-01,\na,e,monthly,1,2023-03-01,2023-05-01 02:00:00\n";
    project.write("usage/usage.csv", format!("{INTERVALS}{rows}"));
    let logs = (1..=9).fold(VOLUMES.to_owned(), |text, day| text + &format!("2023-05-{day:02} 12:00:00,a,l,logs,5\n"));
    project.write("usage/logs.csv", logs);
    // May has 744 hours. The logs cost 10.00 a day, once there are any.
    for (now, logs) in [("2023-05-01T06:00", "0.00"), ("2023-05-10T01:00", "310.00")] {
        let report =
            project.shell(&format!("hourbill settle --now {now} >/dev/null && hourbill budgets --json --now {now}"));
        let report = report.exits(0).json();
        let found = report["budgets"].as_array().unwrap().iter().map(|own| own["forecast"].as_str().unwrap());
        assert_eq!(Vec::from_iter(found), ["74.40", "744.00", "0.20", logs, "24.00"], "{now}");
    }
    assert_eq!(project.run("anomalies --month 2023-04 --json").json()["anomalies"], serde_json::json!([]));
}

#[test]
fn a_forecast_prices_renewals_and_steps_as_the_bill_will() {
    let project = Project::new(
        "currency: USD
products:
  base: {per_month: 0.509}
  extra: {per_month: 0.509, item: extra}
  disk: {per_hour: 1, step: 1d, cycle: month}
budgets:
  plan: {amount: 100, scope: {resource: plan}}
  disk: {amount: 100, scope: {resource: disk}}
",
    );
    let orders = ["purchase,plan,base,1,1", "purchase,plan,extra,1,1", "auto-renew,plan,,,"];
    project.write(
        "usage/orders.csv",
        format!("{ORDERS}{}", orders.map(|row| format!("2023-03-25 10:00:00,a,{row}\n")).concat()),
    );
    project.write("usage/usage.csv", format!("{INTERVALS}a,disk,disk,1,2023-04-02 10:00:00,2023-04-02 11:00:00\n"));
    let figures = |now: &str, figure: &str| {
        let report =
            project.shell(&format!("hourbill settle --now {now} >/dev/null && hourbill budgets --json --now {now}"));
        let report = report.exits(0).json();
        [0, 1].map(|budget| report["budgets"][budget][figure].as_str().unwrap().to_owned())
    };
    // An order is cut to cents once, and not item by item. The hour is made up to a day.
    assert_eq!(figures("2023-04-11", "forecast"), ["1.01", "24.00"]);
    assert_eq!(figures("2023-04-30", "actual")[0], "1.01");
}

#[test]
fn a_correction_has_the_labels_that_an_earlier_row_of_its_month_gave() {
    let project = Project::new("currency: USD\nproducts: {vm: {per_hour: 1}}\n");
    let header = "resource_id,product,start,end,project\n";
    project.write("usage/first.csv", format!("{header}r,vm,2023-03-02 10:00:00,2023-03-02 11:00:00,web\n"));
    project.run("settle --now 2023-04-05").exits(0);
    project.write("usage/late.csv", format!("{header}r,vm,2023-03-20 10:00:00,2023-03-20 13:00:00,\n"));
    project.run("settle --now 2023-04-06").exits(0);
    for (month, cost) in [("2023-03", "1.00"), ("2023-04", "3.00")] {
        let costs = project.run(&format!("costs --month {month} --filter project=web --json")).exits(0).json();
        assert_eq!(costs["total"], cost);
    }
}

#[test]
fn a_line_with_no_time_of_its_own_has_the_labels_of_what_ended() {
    let project = Project::new(
        "currency: USD
products:
  stepped: {per_hour: {tiers: [{up_to: 2, price: 1}, {price: 0.5}]}, step: 3h}
  least: {per_hour: 1, minimum: 3}
",
    );
    let rows =
        ["stepped", "least"].map(|name| format!("{name},{name},2023-03-31 22:00:00,2023-04-01 00:00:00,north\n"));
    project.write("usage/usage.csv", format!("resource_id,product,start,end,region\n{}", rows.concat()));
    project.run("settle --now 2023-04-03").exits(0);
    assert_eq!(project.run("costs --month 2023-03 --filter region=north --json").exits(0).json()["total"], "5.50");
    project.run("export --month 2023-03 --format focus --out focus.csv").exits(0);
    let exported = crate::support::rows_of(project.read("focus.csv").as_bytes());
    assert_eq!(Vec::from_iter(exported.iter().map(|row| row["RegionId"].as_str())), ["north"; 6]);
}

#[test]
fn a_correction_counts_at_once_toward_money_and_in_its_own_period_toward_usage() {
    let project = Project::new(
        "currency: USD\nproducts: {vm: {per_hour: 1}}\nbudgets:\n  money: {amount: 800}\n  \
         hours: {usage: 800, scope: {product: vm}}\n  year: {usage: 800, period: year, scope: {product: vm}}\n",
    );
    let header = "time,account_id,action,resource_id,product\n";
    project.write("usage/a.csv", format!("{header}2023-03-01,a,create,r,vm\n2023-03-01,a,create,s,vm\n"));
    project.run("settle --now 2023-04-10").exits(0);
    project.write("usage/b.csv", format!("{header}2023-03-15,a,delete,s,\n"));
    project.run("settle --now 2023-04-11T06:00").exits(0);
    let report = project.run("budgets --json --now 2023-04-11T06:00").exits(0).json();
    // 245 hours of April, less 408 of March. March had 744 and 336.
    assert_eq!([0, 1, 2].map(|place| report["budgets"][place]["actual"].clone()), ["-163.00", "245", "1325"]);
    project.run("report --month 2023-04 --out -").exits(0).says("<strong>−163.00 ");
}

#[test]
fn an_idle_subscription_is_worth_all_that_it_cost_that_month_despite_a_change() {
    let project =
        Project::new("currency: USD\nproducts: {plan: {per_month: 60, policy: tencent-soc}, logs: {per_unit: 1}}\n");
    project.write("usage/orders.csv", format!("{ORDERS}2023-03-01,a,purchase,r,plan,3,3\n2023-04-25,a,change,r,,1,\n"));
    project.run("settle --now 2023-05-03").exits(0);
    let idle = project.run("savings --month 2023-04 --json").exits(0).json()["savings"][0]["amount"].clone();
    let month = costs(&project, "--month 2023-04 --by resource --amortized");
    assert_eq!(month, format!("resource,cost\nr,{}\n", idle.as_str().unwrap().strip_suffix("000000").unwrap()));
}

#[test]
fn a_mistyped_filter_scope_or_account_is_never_a_silent_zero() {
    let config = "currency: USD\nproducts: {vm: {service: Compute, per_hour: 1}}\naccounts: {alpha: {parent: corp}}\n\
                  cost_units: {a: , shared: {match: {}, split_evenly: [a]}}\n";
    let project = Project::new(&format!("{config}budgets: {{typo: {{amount: 5, scope: {{account: alpah}}}}}}\n"));
    project.run("budgets --now 2023-04-10").exits(0).says("Nothing has been billed yet");
    project.write("usage/usage.csv", format!("{INTERVALS}alpha,r,vm,1,2023-04-01,\n"));
    project.run("settle --now 2023-04-10").exits(0);
    project.run("budgets --now 2023-04-10").exits(0).says("no recent cost is in the scope of the budget `typo`");
    project.run("costs --month 2023-04 --filter account=alpah").says("`alpah`; did you mean `alpha`?");
    project.run("costs --month 2023-04 --filter account=alpha,beta").says("repeat --filter");
    assert_eq!(costs(&project, "--month 2023-04 --filter 'region=(none)'"), "product,cost\nvm,215.00\n");
    project.run("savings --month 2023-04 --account corp").exits(1).says("it is a parent");
    for (scope, cause) in
        [("service: compute", "`Compute`"), ("account: []", "empty list"), ("cost_unit: shared", "is split")]
    {
        project.write("config.yaml", format!("{config}budgets: {{b: {{amount: 5, scope: {{{scope}}}}}}}\n"));
        project.run("check").exits(2).says(cause);
    }
}
