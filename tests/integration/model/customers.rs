//! Random accounts that pay in, order and use, over one week.

use super::Random;
use crate::support::Project;

pub const HOUR: i64 = 3600;
/// 2024-02-27 00:00 in UTC+8, so that a month ends in the week.
pub const WEEK_START: i64 = 1_708_963_200;
pub const ACCOUNTS: [&str; 4] = ["a", "b", "c", "invoiced"];
const HEADER: &str = "time,account_id,action,resource_id,product,quantity,months,amount,expires\n";

#[derive(Clone)]
pub struct Event {
    pub time: i64,
    pub account: &'static str,
    /// In cents.
    pub paid_in: i64,
    rest: String,
}

impl Event {
    pub fn is_top_up(&self) -> bool {
        self.rest.starts_with("top-up")
    }
}

pub fn config(random: &mut Random) -> String {
    let mut terms = || {
        let (limit, alert) = (random.pick(&[0, 0, 5]), random.pick(&[3, 20]));
        let (grace, retention) = (random.below(2), random.below(3));
        format!("{{credit_limit: {limit}, alert_below: {alert}, grace_days: {grace}, retention_days: {retention}}}")
    };
    let accounts = format!("{{a: {}, b: {}, c: {}}}", terms(), terms(), terms());
    format!(
        "currency: USD
settle_delay: {}
auto_renew_days: 3
accounts: {accounts}
discounts: [{{account: b, percent: 12.5}}]
products:
  vm: {{per_hour: 0.377}}
  tiered: {{per_hour: {{tiers: [{{up_to: 9h, price: 0.9}}, {{price: 0.333}}]}}}}
  plan: {{per_month: 19.99, policy: {}}}
",
        random.pick(&["0", "30m", "1h"]),
        random.pick(&["huawei", "tencent-soc"])
    )
}

/// The account `a` only tops up and runs plain resources, and so is not rated as a whole.
pub fn events(random: &mut Random) -> Vec<Event> {
    let mut events = Vec::new();
    for account in ACCOUNTS {
        let mut add = |time, paid_in: i64, rest: String| events.push(Event { time, account, paid_in, rest });
        add(WEEK_START - 31 * 24 * HOUR, 5000, "top-up,,,,,50,".into());
        for plan in ["s1", "s2"].into_iter().filter(|_| account != "a") {
            let bought = WEEK_START - (27 + random.below(4)) * 24 * HOUR;
            add(bought, 0, format!("purchase,{plan},plan,1,1,,"));
            add(bought + 1, 0, format!("{},{plan},,,,,", random.pick(&["auto-renew", "auto-renew", "auto-renew-off"])));
        }
        for number in 0..22 {
            // No two share a second, so that none is taken for a repeat.
            let time = WEEK_START + (number * 15 + random.below(15)) * HOUR / 2 + random.pick(&[0, 0, 777]);
            let (resource, plan) = (random.pick(&["r1", "r2", "r3"]), random.pick(&["s1", "s2", "s3"]));
            let (amount, quantity) = (random.pick(&[2, 9, 30]), 1 + random.below(3));
            match random.below(if account == "a" { 6 } else { 13 }) {
                0..=2 => add(time, 0, format!("create,{resource},vm,{quantity},,,")),
                3 => add(time, 0, format!("delete,{resource},,,,,")),
                4 | 5 => add(time, amount * 100, format!("top-up,,,,,{amount},")),
                6 => add(time, amount * 100, format!("gift,,,,,{amount},")),
                7 => {
                    let expires = random.pick(&[String::new(), (time + 20 * HOUR).to_string()]);
                    add(time, amount * 100, format!("voucher,,{},,,{amount},{expires}", random.pick(&["", "vm"])))
                }
                8 => add(time, 0, format!("create,{resource},tiered,1,,,")),
                9 => add(time, 0, format!("purchase,{plan},plan,1,1,,")),
                10 => add(time, 0, format!("renew,{plan},,,1,,")),
                11 => add(time, 0, format!("change,{plan},plan,{quantity},,,")),
                _ => add(time, 0, format!("unsubscribe,{plan},,,,,")),
            }
        }
    }
    events
}

pub fn deliver<'a>(project: &Project, name: &str, events: impl Iterator<Item = &'a Event>) {
    let rows: String = events.map(|event| format!("{},{},{}\n", event.time, event.account, event.rest)).collect();
    if !rows.is_empty() {
        project.write(&format!("usage/{name}.csv"), format!("{HEADER}{rows}"));
    }
}
