//! What always holds with orders, packs, tiers and the like, on random accounts.

use std::cell::Cell;
use std::collections::BTreeMap;

use chrono::{DateTime, Datelike, Days, NaiveDate};
use hourbill::{Silent, audit};

use crate::model::{Random, assert_bills_add_up, for_each_seed};
use crate::support::{Project, Row, Witness, sum, units};

const ORDERS: &str = "time,account_id,action,resource_id,product,quantity,months,amount\n";
const INTERVALS: &str = "start,account_id,resource_id,product,quantity,end\n";
const POINTS: &str = "time,account_id,resource_id,product,quantity\n";
const POLICIES: [&str; 5] = ["huawei", "tencent-soc", "tencent-es", "tencent-aegis", "tencent-cat"];
/// 2024-01-31 20:00 in UTC+8, so that a day and a month end among the hours.
const START: i64 = 1_706_702_400;
const HOURS: i64 = 8;

fn config(random: &mut Random, rounding: &str) -> String {
    let (policy, cycle) = (random.pick(&POLICIES), random.pick(&["hour", "day", "month"]));
    let (other_cycle, delay) = (random.pick(&["hour", "hour", "day"]), random.pick(&["0", "30m", "1h"]));
    format!(
        "currency: USD
rounding: {rounding}
settle_delay: {delay}
policies: {{own: {{like: {policy}, full_refunds_per_year: 1}}}}
discounts: [{{account: b, percent: 12.5, from: 2024-01-31 22:30:00}}]
products:
  plain: {{per_hour: 0.377}}
  base: {{per_hour: 1.111, per_month: 99.99, policy: own, term_discounts: {{2: 7}}, daily_allowance: {{traffic: 1.5}}}}
  large: {{per_month: 250, policy: own, daily_quota: {{traffic: 2}}}}
  tiered: {{step: 10m, cycle: {cycle}, per_hour: {{tiers: [{{up_to: 90m, price: 0.9}}, {{price: 0.333}}]}}}}
  floored: {{item: disk, per_hour: 0.21, minimum: 0.5, cycle: {other_cycle}}}
  screen: {{item: screen, per_hour: 2, per_month: 30, requires: base}}
  traffic: {{cycle: {other_cycle}, per_unit: {{tiers: [{{up_to: 6, price: 0.123}}, {{price: 0.08}}]}}}}
  small-pack: {{per_month: 5, policy: tencent-cat, pack: {{traffic: 4}}}}
  big-pack: {{per_month: 9, policy: tencent-cat, pack: {{traffic: 9}}}}
"
    )
}

/// Each row with its header and its time.
fn rows(random: &mut Random) -> Vec<(&'static str, i64, String)> {
    let time = |random: &mut Random| START + random.below(HOURS * 2) * 1800 + random.pick(&[0, 0, 0, 1, 777]);
    let row = |number: i64| {
        let (at, account, quantity) = (time(random), random.pick(&["a", "a", "b"]), random.pick(&[1, 1, 2, 3]));
        let (resource, timed) =
            (random.pick(&["r1", "r2", "r3"]), random.pick(&["plain", "base", "tiered", "floored", "screen"]));
        let order = |action: &str, resource: &str, rest: String| {
            (ORDERS, at, format!("{at},{account},{action},{resource},{rest}"))
        };
        let (bought, pack) =
            (random.pick(&["base", "base", "large", "screen"]), random.pick(&["small-pack", "big-pack"]));
        let prepaid = random.pick(&["s1", "s1", "s2", resource]);
        match random.below(17) {
            0 | 1 => order("create", resource, format!("{timed},{quantity},,")),
            2 => order("delete", resource, ",,,".into()),
            3 => order("change", resource, format!(",{},,", quantity - 1)),
            4 | 5 => {
                (INTERVALS, at, format!("{at},{account},{resource},{timed},{quantity},{}", time(random).max(at + 300)))
            }
            6..=9 => (POINTS, at, format!("{at},{account},{resource},traffic,{quantity}.{number}")),
            10 | 11 => order("purchase", prepaid, format!("{bought},{quantity},{},", 1 + random.below(3))),
            12 => order("change", prepaid, format!("{},{quantity},,", random.pick(&["", bought]))),
            13 => order(random.pick(&["renew", "unsubscribe"]), random.pick(&[prepaid, "pack"]), ",,1,".into()),
            14 | 15 => order(random.pick(&["purchase", "purchase", "change"]), "pack", format!("{pack},1,1,")),
            _ => order("voucher", "", format!(",,,{}", random.pick(&[3, 150]))),
        }
    };
    (0..36).map(row).collect()
}

fn deliver<'a>(project: &Project, name: &str, rows: impl Iterator<Item = &'a (&'static str, i64, String)> + Clone) {
    for (index, header) in [ORDERS, INTERVALS, POINTS].into_iter().enumerate() {
        let own: String = rows.clone().filter(|row| row.0 == header).map(|row| format!("{}\n", row.2)).collect();
        project.write(&format!("usage/{name}-{index}.csv"), format!("{header}{own}"));
    }
}

/// How often each line stands, net of reversals, whatever its billing month and charge type.
fn net_lines(project: &Project) -> BTreeMap<String, i128> {
    let (flow, mut net) = (project.rows("bills/flow"), BTreeMap::new());
    assert_bills_add_up(&flow, &project.rows("bills/detail"));
    let faults = audit::verify(&project.config(), &[], false, &Silent).unwrap().faults;
    assert!(faults.is_empty(), "{faults:?}");
    for row in flow.iter().filter(|row| row["charge_type"] != "carry") {
        let sign = if row["charge_type"] == "reversal" { -1 } else { 1 };
        let texts = ["account_id", "resource_id", "resource_name", "product", "start", "end", "seconds", "unit_price"]
            .map(|key| &row[key]);
        let numbers = ["list_price", "discount", "payable"].map(|key| units(&row[key]) * sign);
        *net.entry(format!("{texts:?} {} {numbers:?}", row["quantity"].trim_start_matches('-'))).or_default() += sign;
    }
    net.retain(|_, count| *count != 0);
    net
}

#[track_caller]
fn assert_same_lines(one: &Project, other: &Project) {
    let (one, other) = (net_lines(one), net_lines(other));
    let only = |a: &BTreeMap<String, i128>, b: &BTreeMap<String, i128>| {
        Vec::from_iter(a.iter().filter(|(line, count)| b.get(*line) != Some(count)).map(|own| format!("{own:?}")))
    };
    assert!(
        one == other,
        "only at once:\n{}\nonly in steps:\n{}",
        only(&one, &other).join("\n"),
        only(&other, &one).join("\n")
    );
}

#[test]
fn hour_by_hour_gives_the_same_bytes_as_all_at_once() {
    for_each_seed(16, |random| {
        let rounding = random.pick(&["truncate", "carry"]);
        let (config, rows) = (config(random, rounding), rows(random));
        let [at_once, hourly] = [(); 2].map(|()| Project::new(&config));
        [&at_once, &hourly].iter().for_each(|project| deliver(project, "all", rows.iter()));
        let end = START + 30 * 3600;
        at_once.settle(end);
        (START..=START + (HOURS + 2) * 3600).step_by(3600).chain([end]).for_each(|now| hourly.settle(now));
        assert_same_lines(&at_once, &hourly);
        let hours = |project: &Project| {
            Vec::from_iter(project.files("bills/flow").into_iter().filter(|(name, _)| !name.contains("orders")))
        };
        assert!(hours(&at_once) == hours(&hourly) && at_once.files("bills/detail") == hourly.files("bills/detail"));
    });
}

#[test]
fn records_that_come_at_any_time_net_to_one_run() {
    for_each_seed(20, |random| {
        let rounding = random.pick(&["truncate", "carry"]);
        let (config, rows) = (config(random, rounding), rows(random));
        let ([at_once, in_steps], mut witness) = ([(); 2].map(|()| Project::new(&config)), Witness::default());
        // Most come just in time, so that runs go on from their checkpoints.
        let late = rows.iter().map(|row| (row.1 - START) / 3600 + random.pick(&[0, 0, 0, 0, 1, 1, 1, 1, -2, 4]));
        let arrivals = Vec::from_iter(late.map(|step| step.clamp(0, HOURS + 2)));
        for step in 0..=HOURS + 2 {
            deliver(
                &in_steps,
                &step.to_string(),
                rows.iter().zip(&arrivals).filter(|(_, at)| **at == step).map(|(row, _)| row),
            );
            in_steps.settle(START + step * 3600 + 300);
            witness.look(&in_steps);
        }
        deliver(&at_once, "all", rows.iter());
        [&at_once, &in_steps].iter().for_each(|project| project.settle(START + 30 * 3600));
        assert_same_lines(&at_once, &in_steps);

        let published = in_steps.files("bills");
        std::fs::remove_dir_all(in_steps.path("bills")).unwrap();
        audit::verify(&in_steps.config(), &[], true, &Silent).unwrap();
        assert!(in_steps.files("bills") == published, "repair gives other bytes");
        for account in ["a", "b"].into_iter().filter(|_| rounding == "carry") {
            let is_metered = |row: &Row| row["account_id"] == account && row["billing_mode"] == "pay-per-use";
            let kept = sum(&Vec::from_iter(in_steps.rows("bills/flow").into_iter().filter(is_metered)), "round_off");
            assert!(kept.abs() < units("0.01"), "{account} has {kept} of round-off left");
        }
    });
}

#[test]
fn covered_and_billed_usage_add_up_to_what_was_metered() {
    let lines_from_packs = Cell::new(0);
    for_each_seed(20, |random| {
        let (project, rows) = (Project::new(&config(random, "truncate")), rows(random));
        deliver(&project, "all", rows.iter());
        project.settle(START + 30 * 3600);
        let metered: i128 =
            rows.iter().filter(|row| row.0 == POINTS).map(|row| units(row.2.rsplit(',').next().unwrap())).sum();
        let traffic = Vec::from_iter(project.rows("bills/flow").into_iter().filter(|row| row["product"] == "traffic"));
        assert_eq!(sum(&traffic, "quantity"), metered);
        for row in traffic {
            assert_eq!(
                row["resource_name"].is_empty(),
                row["unit_price"] != "0",
                "a free line must name its cover: {row:?}"
            );
            if row["resource_name"].starts_with("(pack ") {
                lines_from_packs.set(lines_from_packs.get() + 1);
            }
        }
    });
    // The replay of a few seeds need not reach a pack.
    if std::env::var("SEED").is_err() {
        assert!(lines_from_packs.get() > 0, "no pack was ever drawn on");
    }
}

/// The last day of a term of `months`, counted a day at a time.
fn expiry(bought: NaiveDate, months: u32) -> NaiveDate {
    let is_anniversary = |date: &NaiveDate| {
        date.day() == bought.day() || (date.day() < bought.day() && (*date + Days::new(1)).day() == 1)
    };
    bought.iter_days().filter(is_anniversary).nth(months as usize).unwrap()
}

#[test]
fn terms_neither_gap_nor_overlap() {
    for_each_seed(2, |random| {
        let (project, mut text, mut expected) =
            (Project::new("currency: USD\nproducts: {vm: {per_month: 1}}"), ORDERS.to_owned(), Vec::new());
        for bought in NaiveDate::from_ymd_opt(2023, 12, 25).unwrap().iter_days().take(100) {
            let (mut start, mut total) = (format!("{bought}T23:59:59+08:00"), 0);
            for (second, action) in (0..).zip(["purchase", "renew", "renew", "renew", "renew"]) {
                let (months, time) =
                    (random.pick(&[1, 1, 2, 11, 12]), bought.and_hms_opt(15, 59, 59).unwrap().and_utc().timestamp());
                text += &format!("{},a,{action},{bought},vm,1,{months},\n", time + second * 86_400);
                total += months;
                let end = format!("{}T00:00:00+08:00", expiry(bought, total) + Days::new(1));
                expected.push((bought.to_string(), std::mem::replace(&mut start, end.clone()), end));
            }
        }
        project.write("usage/orders.csv", text);
        project.run("settle --now 2024-05-01").exits(0);
        let mut found = Vec::from_iter(
            project
                .rows("bills/flow")
                .iter()
                .map(|row| (row["resource_id"].clone(), row["start"].clone(), row["end"].clone())),
        );
        found.sort();
        assert_eq!(found, expected);
    });
}

#[test]
fn refunds_never_exceed_the_cash_that_was_paid() {
    for_each_seed(3, |random| {
        let products = POLICIES.map(|policy| {
            format!("  {policy}: {{per_month: 33.337, policy: {policy}, term_discounts: {{3: 10, 12: 40}}}}\n")
        });
        let (project, mut text) =
            (Project::new(&format!("currency: USD\nproducts:\n{}", products.concat())), ORDERS.to_owned());
        let mut vouchers = BTreeMap::new();
        for account in 0..300 {
            let (mut time, policy, voucher) =
                (START + random.below(86_400 * 40), random.pick(&POLICIES), random.pick(&[0, 0, 20]));
            text += &format!(
                "{time},{account},voucher,,,,,{voucher}\n{time},{account},purchase,r,{policy},3,{},\n",
                random.pick(&[1, 3, 12, 36])
            );
            vouchers.insert(account.to_string(), (time, voucher));
            for action in
                (0..5).map(|_| random.pick(&["change", "change", "renew"])).chain(["unsubscribe"]).collect::<Vec<_>>()
            {
                time += 1 + random.below(86_400) * random.pick(&[1, 1, 12]);
                let quantity = if action == "change" { (1 + random.below(9)).to_string() } else { String::new() };
                text += &format!("{time},{account},{action},r,,{quantity},1,\n");
            }
        }
        project.write("usage/orders.csv", text);
        project.settle(START + 200 * 86_400);
        let (mut paid, mut refunds) = (BTreeMap::<String, i128>::new(), 0);
        for row in project.rows("bills/flow") {
            let (total, (bought, voucher)) =
                (paid.entry(row["account_id"].clone()).or_default(), vouchers[&row["account_id"]]);
            *total += units(&row["payable"]);
            let is_return = ["refund", "downgrade"].contains(&row["charge_type"].as_str());
            let is_full_refund = row["product"] == "huawei"
                && DateTime::parse_from_rfc3339(&row["start"]).unwrap().timestamp() - bought < 5 * 86_400;
            assert!(*total >= if is_full_refund { 0 } else { units("1") * voucher }, "{row:?}");
            assert!(units(&row["payable"]) * if is_return { -1 } else { 1 } >= 0, "{row:?}");
            refunds += i32::from(units(&row["payable"]) < 0);
        }
        assert!(refunds > 200);
    });
}
