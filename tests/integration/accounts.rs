//! Balances, stages and their notices.

use std::collections::BTreeSet;
use std::sync::Mutex;

use chrono::DateTime;
use hourbill::{Silent, audit};
use serde_json::{Value, json};

use crate::model::customers::{self, ACCOUNTS, HOUR, WEEK_START};
use crate::model::for_each_seed;
use crate::receivers;
use crate::support::{Project, Ran, Row, units};

fn reports(project: &Project) -> Vec<Value> {
    let config = project.config();
    let report = |account, month: &str| json!(audit::account(&config, account, month.parse().ok()).unwrap());
    ACCOUNTS.iter().flat_map(|account| ["2024-02", "2024-03"].map(|month| report(account, month))).collect()
}

#[track_caller]
fn assert_same_rows(at_once: Vec<Row>, hourly: Vec<Row>) {
    let only = |a: &[Row], b: &[Row]| Vec::from_iter(a.iter().filter(|row| !b.contains(row)).take(3).cloned());
    let (missing, extra) = (only(&at_once, &hourly), only(&hourly, &at_once));
    assert!(missing.is_empty() && extra.is_empty(), "only at once: {missing:#?}\nonly hourly: {extra:#?}");
    assert_eq!(at_once.len(), hourly.len());
}

#[test]
fn a_week_at_once_gives_the_bills_balances_and_notices_of_168_hourly_runs() {
    let kinds = Mutex::new(BTreeSet::new());
    for_each_seed(4, |random| {
        let (config, events) = (customers::config(random), customers::events(random));
        let [at_once, hourly] = [(); 2].map(|()| Project::new(&config));
        customers::deliver(&at_once, "all", events.iter());
        at_once.settle(WEEK_START + 168 * HOUR);
        for hour in 0..=168 {
            let (now, since) = (WEEK_START + hour * HOUR, if hour == 0 { 0 } else { WEEK_START + (hour - 1) * HOUR });
            let new = events.iter().filter(|event| since < event.time && event.time <= now);
            customers::deliver(&hourly, &hour.to_string(), new);
            hourly.settle(now);
        }
        assert_same_rows(at_once.rows("bills/flow"), hourly.rows("bills/flow"));
        assert_same_rows(at_once.rows("bills/detail"), hourly.rows("bills/detail"));
        assert_same_rows(at_once.account_notices(), hourly.account_notices());
        for (one, other) in reports(&at_once).iter().zip(reports(&hourly)) {
            let [one, other] = [one, &other].map(|report| format!("{report:#}"));
            assert_eq!(one.lines().zip(other.lines()).enumerate().find(|(_, (a, b))| a != b), None, "{one}");
        }
        assert!(audit::verify(&hourly.config(), &[], false, &Silent).unwrap().faults.is_empty());
        kinds.lock().unwrap().extend(hourly.account_notices().iter().map(|notice| notice["kind"].clone()));
    });
    let kinds = kinds.into_inner().unwrap();
    for kind in ["low-balance", "arrears", "frozen", "released", "restored", "auto-renewed", "subscription-frozen"] {
        assert!(kinds.contains(kind) || std::env::var("SEED").is_ok(), "no week had `{kind}`");
    }
}

/// One resource that costs `price` cents an hour: each stage's hour, and the cash at the end.
fn model(price: i64, limit: i64, [grace, retention]: [i64; 2], top_ups: &[(i64, i64)]) -> (Vec<(i64, &str)>, i64) {
    let (mut cash, mut stages, mut is_gone, mut is_charged) = (0, vec![(0, "restored")], false, Vec::new());
    for hour in 0..=240 {
        cash += top_ups.iter().filter(|(at, _)| *at == hour).map(|(_, cents)| cents).sum::<i64>();
        if stages[stages.len() - 1].1 != "restored" && cash >= -limit {
            stages.push((hour, "restored"));
        }
        cash -= if hour >= 2 && is_charged[hour as usize - 2] { price } else { 0 };
        if stages[stages.len() - 1].1 == "restored" && cash < -limit {
            stages.push((hour, "arrears"));
        }
        for (stage, days, next) in [("arrears", grace, "frozen"), ("frozen", retention, "released")] {
            if stages[stages.len() - 1] == (hour - days * 24, stage) {
                stages.push((hour, next));
            }
        }
        is_gone |= stages[stages.len() - 1].1 == "released";
        is_charged.push(!is_gone && stages[stages.len() - 1].1 != "frozen");
    }
    (stages.split_off(1), cash)
}

#[test]
fn stages_and_cash_follow_a_plain_model_however_the_runs_fall() {
    for_each_seed(3, |random| {
        let (mut config, mut rows) = (String::new(), String::new());
        let mut expected = Vec::new();
        for account in 0..40 {
            let (limit, days) = (random.pick(&[0, 0, 3]), [random.below(3), random.below(4)]);
            let top_ups = Vec::from_iter((0..6).map(|turn| (turn * 40 + random.below(40), random.below(3000) + 1)));
            let [grace, retention] = days;
            config += &format!(
                "  '{account}': {{credit_limit: {limit}, grace_days: {grace}, retention_days: {retention}}}\n"
            );
            rows += &format!("{WEEK_START},{account},create,r,vm,\n");
            for (hour, cents) in &top_ups {
                rows +=
                    &format!("{},{account},top-up,,,{}.{:02}\n", WEEK_START + hour * HOUR, cents / 100, cents % 100);
            }
            let (stages, cash) = model(37, limit * 100, days, &top_ups);
            expected.push((Vec::from_iter(stages.into_iter().map(|(hour, kind)| (hour, kind.to_owned()))), cash));
        }
        let project =
            Project::new(&format!("currency: USD\nproducts: {{vm: {{per_hour: 0.377}}}}\naccounts:\n{config}"));
        project.write("usage/all.csv", format!("time,account_id,action,resource_id,product,amount\n{rows}"));
        let times = BTreeSet::from_iter((0..8).map(|_| random.below(240 * HOUR)).chain([240 * HOUR]));
        times.into_iter().for_each(|time| project.settle(WEEK_START + time));
        let (notices, config) = (project.account_notices(), project.config());
        for (account, (stages, cash)) in expected.into_iter().enumerate() {
            let hour =
                |row: &Row| (DateTime::parse_from_rfc3339(&row["time"]).unwrap().timestamp() - WEEK_START) / HOUR;
            let own = notices.iter().filter(|row| row["account_id"] == account.to_string());
            assert_eq!(Vec::from_iter(own.map(|row| (hour(row), row["kind"].clone()))), stages, "{account}");
            let report = audit::account(&config, &account.to_string(), None).unwrap();
            assert_eq!(units(&report.cash), i128::from(cash) * 1_000_000, "{account}");
        }
    });
}

/// There are more records than one batch holds, and `f` lies across the cut.
#[test]
fn large_accounts_of_every_kind_side_by_side_pay_what_they_are_billed_across_a_month_end() {
    const RESOURCES: i128 = 4700;
    let (start, top_up) = ("2024-01-31 20:00:00", "2024-01-31 23:00:00");
    // `a` is invoiced, and `c` is rated as a whole. `d` and `f` are frozen for the third of the five hours.
    let hours_charged = [("a", 5), ("b", 5), ("c", 5), ("d", 4), ("e", 5), ("e2", 5), ("f", 4)];
    let mut config = "currency: USD\nproducts: {vm: {per_hour: 0.377}}\naccounts:\n".to_owned();
    let mut rows = format!("time,account_id,action,resource_id,product,amount\n{start},c,gift,,,1\n");
    for (account, hours) in hours_charged {
        rows.extend((0..RESOURCES).map(|resource| format!("{start},{account},create,r{resource},vm,\n")));
        if account != "a" {
            config += &format!("  {account}: {{credit_limit: 0, grace_days: 0}}\n");
            rows += &format!("{},{account},top-up,,,10000\n", if hours == 5 { start } else { top_up });
        }
    }
    for earlier_runs in [&[][..], &["2024-01-31T22:00:00", "2024-01-31T23:30:00"]] {
        let project = Project::new(&config);
        project.write("usage/all.csv", &rows);
        for now in earlier_runs.iter().chain(&["2024-02-01T02:00:00"]) {
            project.run(&format!("settle --now {now}")).exits(0);
        }
        let detail = project.rows("bills/detail");
        for (account, hours) in hours_charged {
            let own = detail.iter().filter(|row| row["account_id"] == account);
            let payable = hours * RESOURCES * units("0.37");
            assert_eq!(own.map(|row| units(&row["payable"])).sum::<i128>(), payable, "{account}");
            let cash = match account {
                "a" => 0,
                "c" => units("10001") - payable,
                _ => units("10000") - payable,
            };
            assert_eq!(units(&audit::account(&project.config(), account, None).unwrap().cash), cash, "{account}");
        }
        let frozen = project.account_notices().into_iter().filter(|notice| notice["kind"] == "frozen");
        let named = frozen.map(|notice| (notice["account_id"].clone(), notice["resources"].split(' ').count() as i128));
        assert_eq!(Vec::from_iter(named), [("d".to_owned(), RESOURCES), ("f".to_owned(), RESOURCES)]);
        project.run("verify").exits(0);
    }
}

#[test]
fn a_contact_hears_of_its_own_account_and_nobody_of_a_backfill() {
    let inbox = receivers::smtp(0);
    let project = Project::new(&format!(
        "currency: USD
products: {{vm: {{per_hour: 1}}}}
notices:
  email: {{host: 127.0.0.1, port: {}, security: none, from: a@example.com, to: ops@example.com, kinds: [job-failed]}}
accounts:
  old: {{credit_limit: 0, contacts: old@example.com}}
  acme: {{credit_limit: 0, contacts: [cfo@example.com]}}
  other: {{credit_limit: 0}}
",
        inbox.port
    ));
    let header = "account_id,resource_id,product,start,end\n";
    project.write("jobs/settle.yaml", "{schedule: '5 * * * *', run: settle}");
    project.write("history.csv", format!("{header}old,r,vm,2023-04-01 00:00:00,2023-04-01 01:00:00\n"));
    project.run("backfill history.csv --from 2023-04-01 --to 2023-04-02 --now 2023-04-05").exits(0);
    project
        .write("usage/new.csv", format!("{header}acme,r,vm,2023-04-05 00:00:00,\nother,r,vm,2023-04-05 00:00:00,\n"));
    Ran::of(&mut project.command("job settle --now '2023-04-05 02:05:00'")).exits(0);
    let said = inbox.next();
    assert!(said.contains("RCPT TO:<cfo@example.com>") && said.contains("acme is in arrears"), "{said}");
    assert!(inbox.is_empty());
    assert_eq!(project.account_notices().len(), 3);
}
