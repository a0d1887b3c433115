//! The released functions still give the values that the docs promise.

use std::io;
use std::sync::Mutex;

use hourbill::calendar::{Month, Period, Zone};
use hourbill::config::Config;
use hourbill::money::{Currency, Fraction, Money, Percent, Quantity, UnitPrice};
use hourbill::settlement::{self, Options};
use hourbill::{Error, Observer, Silent, audit, costs, quote};

use crate::support::Project;

/// An observer need not implement any method.
struct Indifferent;

impl Observer for Indifferent {}

#[derive(Default)]
struct StepLog(Mutex<Vec<&'static str>>);

impl Observer for StepLog {
    fn step(&self, name: &'static str) -> io::Result<()> {
        self.0.lock().unwrap().push(name);
        Ok(())
    }
}

fn money(text: &str) -> Money {
    Money::parse(text.as_bytes()).unwrap()
}

fn config(products: &str) -> Config {
    Config::from_yaml("config.yaml".as_ref(), &format!("currency: USD\nproducts: {products}")).unwrap()
}

#[test]
fn money_is_rounded_as_documented() {
    let price = UnitPrice::new("0.05".parse().unwrap()).unwrap();
    assert_eq!(price.list_price(Quantity::ONE, 3054), money("0.04241667"));

    let amounts = Currency::new("USD").amounts(money("512.12456789"), Percent::default());
    assert_eq!(amounts.payable, money("512.12"));
    assert_eq!(amounts.round_off(), money("0.00456789"));

    assert_eq!((Fraction::new(12, 30) + Fraction::new(8, 31)).rounded(4).to_string(), "0.6581");
}

#[test]
fn a_month_is_that_of_the_billing_zone() {
    let zone: Zone = "Asia/Shanghai".parse().unwrap();
    let time = zone.parse("2024-02-29T16:00:00Z").unwrap();
    let month = Month::of(time, zone);
    assert_eq!(month.to_string(), "2024-03");
    assert_eq!(month.period(zone), Period::new(time, time + 31 * 86_400));
}

#[test]
fn errors_keep_their_exit_codes() {
    assert_eq!(Error::Refused(String::new()).exit_code(), 1);
    assert_eq!(Error::Config(String::new()).exit_code(), 2);
    assert_eq!(Error::Request(String::new()).exit_code(), 2);
    assert_eq!(Error::Locked("state".into()).exit_code(), 4);
}

#[test]
fn usage_is_rated_in_memory() {
    let config = config("{vm: {per_hour: 0.05}}");
    let usage = "account_id,resource_id,product,quantity,start,end\na,r,vm,1,2023-04-08 10:09:06,2023-04-08 12:09:06\n";
    let rating = hourbill::rate(&config, usage.as_bytes(), config.zone.parse("2023-04-09").unwrap()).unwrap();
    assert_eq!(Vec::from_iter(rating.lines.iter().map(|line| line.period.seconds())), [3054, 3600, 546]);
    assert_eq!(rating.summary.totals.payable, "0.09");
}

#[test]
fn a_purchase_is_quoted() {
    let project = Project::new("currency: USD\nproducts: {vm: {per_month: 60}}");
    let config = project.config();
    let mut request = quote::Request::default();
    request.order.time = config.zone.parse("2023-03-01").unwrap();
    request.order.action = "purchase".into();
    request.order.items = vec![["vm".into(), "3".into()]];
    request.order.months = Some(2);
    assert_eq!(quote::quote(&config, &request).unwrap().totals.payable, "360.00");
}

#[test]
fn a_project_is_settled_verified_and_analysed() {
    let project = Project::with_intervals("a,r,big,1,2023-04-08 10:00:00,2023-04-08 12:30:00\n");
    let config = project.config();
    let options = Options::at(config.zone.parse("2023-04-09").unwrap());

    let steps = StepLog::default();
    assert_eq!(settlement::settle(&config, &options, &steps).unwrap().totals.payable, "10.00");
    assert!(!steps.0.lock().unwrap().is_empty());
    assert_eq!(settlement::settle(&config, &options, &Indifferent).unwrap().lines, 0);

    let verification = audit::verify(&config, &[], false, &Silent).unwrap();
    assert_eq!(verification.lines, 3);
    assert!(verification.faults.is_empty());
    assert_eq!(audit::explain(&config, &audit::Question::about("r")).unwrap()[0].totals.payable, "10.00");

    let mut query = costs::Query::default();
    query.months = vec!["2023-04".parse().unwrap()];
    assert_eq!(costs::Analyst::open(&config, None).unwrap().costs(&query).unwrap().total, money("10"));
}
