//! The state's parts are merged as the runs go by, which changes no bill and keeps the files few.

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Mutex;
use std::{fs, io};

use hourbill::settlement::{self, Options};
use hourbill::{Observer, Silent, audit};
use rusqlite::Connection;

use crate::support::{INTERVALS, Project, repository, units};

const CONFIG: &str = "currency: USD
timezone: UTC
products:
  vm: {per_hour: 1}
  big: {per_hour: 4}
  gauge: {per_hour: 2, sample_period: 1h}
  logs: {unit: GB, per_unit: 0.3}
accounts:
  a: {credit_limit: 0}
  b: {credit_limit: 0}
";
const ACCOUNTS: [&str; 3] = ["a", "b", "invoiced"];
const HOUR: i64 = 3600;
/// 2023-01-20 00:00:00 UTC.
const BEGIN: i64 = 1_674_172_800;
const EVENTS: &str = "time,account_id,action,resource_id,product,amount\n";
const MEASUREMENTS: &str = "time,account_id,resource_id,product,quantity\n";

/// A cloud that is settled every two hours, and sends records of every shape for each round.
struct Cloud {
    project: Project,
    rounds: i64,
}

impl Cloud {
    fn after(rounds: i64) -> Self {
        let mut cloud = Self { project: Project::new(CONFIG), rounds: 0 };
        for _ in 0..rounds {
            cloud.go_on();
        }
        cloud
    }

    fn go_on(&mut self) {
        self.deliver();
        self.project.settle(self.now());
    }

    /// An hour after the end of the last round, when that falls due.
    fn now(&self) -> i64 {
        BEGIN + (2 * self.rounds + 1) * HOUR
    }

    fn deliver(&mut self) {
        let zone = self.project.config().zone;
        let round = self.rounds;
        let start = zone.format(BEGIN + 2 * round * HOUR);
        let middle = zone.format(BEGIN + (2 * round + 1) * HOUR);
        let mut events = EVENTS.to_owned();
        let mut intervals = INTERVALS.to_owned();
        let mut measurements = MEASUREMENTS.to_owned();
        for account in ACCOUNTS {
            if account != "invoiced" {
                events += &format!("{start},{account},top-up,,,100\n");
            }
            if round > 0 {
                events += &format!("{middle},{account},delete,server{},,\n", round - 1);
            }
            events += &format!("{middle},{account},create,server{round},big,\n");
            intervals += &format!("{account},job{round},vm,1,{start},{middle}\n");
            measurements += &format!("{start},{account},bucket,logs,1\n{start},{account},probe,gauge,1\n");
        }
        self.project.write("usage/events.csv", events);
        self.project.write("usage/intervals.csv", intervals);
        self.project.write("usage/measurements.csv", measurements);
        self.rounds += 1;
    }

    /// A round has a job at 1.00, a gigabyte at 0.30 and a sample at 2.00. After the first hour one server runs at 4.00.
    fn cost_of_each_account(&self) -> i128 {
        let rounds = i128::from(self.rounds);
        rounds * units("3.30") + (2 * rounds - 1) * units("4")
    }

    #[track_caller]
    fn assert_sound(&self) {
        assert_eq!(self.project.payable(), 3 * self.cost_of_each_account());
        assert_verifies(&self.project);
    }
}

#[track_caller]
fn assert_verifies(project: &Project) {
    let faults = audit::verify(&project.config(), &[], false, &Silent).unwrap().faults;
    assert!(faults.is_empty(), "{faults:?}");
}

#[track_caller]
fn assert_lost_bills_are_made_again(project: &Project) {
    let published = project.files("bills/flow");
    fs::remove_dir_all(project.path("bills/flow")).unwrap();
    audit::verify(&project.config(), &[], true, &Silent).unwrap();
    assert!(project.files("bills/flow") == published);
}

fn paths(project: &Project, sql: &str) -> BTreeSet<String> {
    let state = Connection::open(project.path("state/hourbill.db")).unwrap();
    let mut query = state.prepare(sql).unwrap();
    query.query_map([], |row| row.get(0)).unwrap().map(Result::unwrap).collect()
}

fn parts_where(project: &Project, condition: &str) -> BTreeSet<String> {
    paths(project, &format!("SELECT path FROM parts WHERE {condition}"))
}

fn journal_layers(project: &Project) -> usize {
    paths(project, "SELECT layer FROM parts WHERE class = 'journal'").len()
}

fn files_of_parts(project: &Project) -> BTreeSet<String> {
    project.files("state/parts").into_keys().map(|name| format!("parts/{name}")).collect()
}

#[track_caller]
fn assert_no_file_is_forgotten(project: &Project) {
    assert_eq!(files_of_parts(project), paths(project, "SELECT path FROM parts UNION SELECT path FROM merged_parts"));
}

#[test]
fn hundreds_of_runs_leave_few_parts_and_the_right_bills() {
    let cloud = Cloud::after(20 * 12);
    let project = &cloud.project;
    cloud.assert_sound();
    assert_no_file_is_forgotten(project);

    // Two months and four recent days have up to four layers each. What is not divided by day has up to eight.
    for (class, most) in [("volumes", 24), ("samples", 24), ("intervals", 24), ("money", 24), ("events", 8)] {
        let count = parts_where(project, &format!("class = '{class}'")).len();
        assert!((1..=most).contains(&count), "{class} has {count} parts");
    }
    let february = BEGIN + 12 * 24 * HOUR;
    assert!(parts_where(project, &format!("class = 'volumes' AND start < {february}")).len() <= 3);
    assert_eq!(parts_where(project, &format!("class = 'journal' AND end <= {february}")).len(), 1);
    assert!(journal_layers(project) <= 1 + 8);

    let report = audit::account(&project.config(), "a", "2023-01".parse().ok()).unwrap();
    assert_eq!(units(&report.cash), 240 * units("100") - cloud.cost_of_each_account());
    let top_ups = report.statement.entries.iter().filter(|entry| entry.kind == "top-up");
    assert_eq!(top_ups.count(), 12 * 12);

    // A merged record is still known as a repeat, and a merged life can still be cut short.
    project.write("usage/again.csv", format!("{INTERVALS}a,job3,vm,1,2023-01-20 06:00:00,2023-01-20 07:00:00\n"));
    project.write("usage/late.csv", format!("{EVENTS}2023-01-20 08:00:00,a,delete,server3,,\n"));
    project.settle(cloud.now());
    let payable = 3 * cloud.cost_of_each_account() - units("4");
    assert_eq!(project.payable(), payable);
    assert_verifies(project);
    assert_lost_bills_are_made_again(project);

    // A late row of February needs none of January's measurements or entries.
    let january = format!("class IN ('volumes', 'samples', 'journal') AND end <= {february}");
    for path in parts_where(project, &january) {
        fs::remove_file(project.path("state").join(path)).unwrap();
    }
    project.write("usage/late.csv", format!("{MEASUREMENTS}2023-02-08 11:30:00,invoiced,bucket,logs,10\n"));
    project.settle(cloud.now());
    assert_eq!(project.payable(), payable + units("3"));
}

#[test]
fn a_merged_part_stays_for_its_readers_and_then_goes() {
    let mut cloud = Cloud::after(4);
    let early = parts_where(&cloud.project, "class = 'volumes'");
    assert_eq!(early.len(), 4);
    cloud.go_on();
    assert!(parts_where(&cloud.project, "true").is_disjoint(&early));
    for _ in 0..24 {
        assert!(files_of_parts(&cloud.project).is_superset(&early));
        cloud.go_on();
    }
    assert!(files_of_parts(&cloud.project).is_disjoint(&early));
}

#[test]
fn entries_of_one_second_keep_their_order_through_merges() {
    let project = Project::new(CONFIG);
    let amounts: Vec<i128> = (1..=30).map(|number| number * 7 % 31).collect();
    project.write("usage/servers.csv", format!("{EVENTS}2023-01-20 00:00:00,invoiced,create,server,vm,\n"));
    project.settle(BEGIN + 5 * HOUR);
    for amount in &amounts {
        let rows = ["b", "a"].map(|account| format!("2023-01-20 01:00:00,{account},top-up,,,{amount}\n"));
        project.write("usage/top-ups.csv", format!("{EVENTS}{}", rows.concat()));
        project.settle(BEGIN + 5 * HOUR);
    }
    assert!(journal_layers(&project) <= 8);
    let report = audit::account(&project.config(), "a", "2023-01".parse().ok()).unwrap();
    let entered: Vec<i128> = report.statement.entries.iter().map(|entry| entry.amount.units() / units("1")).collect();
    assert_eq!(entered, amounts);
}

#[test]
fn a_life_that_was_ended_late_still_gives_the_bills_from_before() {
    let project = Project::new(CONFIG);
    let now = project.config().zone.parse("2023-02-01 04:00:00").unwrap();
    let mut events = vec!["2023-01-31 20:00:00,invoiced,create,server,vm,\n".to_owned()];
    events.push("2023-01-31 22:00:00,invoiced,delete,server,,\n".to_owned());
    events.extend((0..8).map(|number| format!("2023-02-01 02:00:00,invoiced,create,other{number},big,\n")));
    for event in events {
        project.write("usage/events.csv", format!("{EVENTS}{event}"));
        project.settle(now);
    }
    assert_eq!(parts_where(&project, "class = 'ended'").len(), 1);
    assert_eq!(project.payable(), units("2") + 8 * units("4"));
    // February's first three hours were billed for the server, and then reversed.
    assert_lost_bills_are_made_again(&project);
}

#[test]
fn the_parts_of_earlier_formats_are_filed_anew() {
    for format in ["format-1", "format-2"] {
        let project = Project::copy_of(&repository().join("tests/fixtures").join(format));
        project.run("verify --repair").exits(0);
        let old = parts_where(&project, "class IN ('closed', 'events')");
        assert!(!old.is_empty());
        let last_clock = paths(&project, "SELECT CAST(max(clock) AS TEXT) FROM runs").pop_first().unwrap();
        project.settle(last_clock.parse().unwrap());
        assert!(parts_where(&project, "true").is_disjoint(&old));
        assert_verifies(&project);
        assert_lost_bills_are_made_again(&project);
    }
}

#[test]
fn a_damaged_part_is_not_merged() {
    let mut cloud = Cloud::after(4);
    let path = parts_where(&cloud.project, "class = 'volumes'").pop_first().unwrap();
    let name = format!("state/{path}");
    let sound = fs::read(cloud.project.path(&name)).unwrap();
    cloud.project.write(&name, &sound[1..]);
    cloud.deliver();
    let error = settlement::settle(&cloud.project.config(), &Options::at(cloud.now()), &Silent).unwrap_err();
    assert!(error.to_string().contains(&path), "{error}");
    cloud.project.write(&name, sound);
    cloud.project.settle(cloud.now());
    cloud.assert_sound();
}

/// Fails one step of a run, or stops the run dead there.
struct Fault {
    at_step: usize,
    is_deadly: bool,
    steps: Mutex<usize>,
}

impl Observer for Fault {
    fn step(&self, _name: &'static str) -> io::Result<()> {
        let mut steps = self.steps.lock().unwrap();
        let step = *steps;
        *steps += 1;
        drop(steps);
        if self.is_deadly && step >= self.at_step {
            resume_unwind(Box::new("killed"));
        }
        if step == self.at_step { Err(io::ErrorKind::StorageFull.into()) } else { Ok(()) }
    }
}

#[test]
fn a_merge_that_fails_or_dies_at_any_step_loses_nothing() {
    // The ninth run merges records and the journal. The 29th deletes the files that the fifth merged.
    let mut cloud = Cloud::after(0);
    for run in [9, 29] {
        while cloud.rounds < run - 1 {
            cloud.go_on();
        }
        cloud.deliver();
        let before = Project::copy_of(&cloud.project.path(""));
        let options = Options::at(cloud.now());
        let counter = Fault { at_step: usize::MAX, is_deadly: false, steps: Mutex::new(0) };
        settlement::settle(&cloud.project.config(), &options, &counter).unwrap();
        cloud.assert_sound();
        if run == 9 {
            let merged = paths(&cloud.project, "SELECT path FROM merged_parts WHERE run = 9");
            assert!(["journal", "events"].iter().all(|class| merged.iter().any(|path| path.contains(class))));
        }

        for at_step in 0..counter.steps.into_inner().unwrap() {
            for is_deadly in [false, true] {
                let copy = Project::copy_of(&before.path(""));
                let fault = Fault { at_step, is_deadly, steps: Mutex::new(0) };
                let ended = catch_unwind(AssertUnwindSafe(|| settlement::settle(&copy.config(), &options, &fault)));
                assert!(!matches!(ended, Ok(Ok(_))), "the fault at step {at_step} went unnoticed");
                copy.settle(cloud.now());
                assert!(copy.files("bills") == cloud.project.files("bills"), "after a fault at step {at_step}");
                assert_no_file_is_forgotten(&copy);
                assert_verifies(&copy);
            }
        }
    }
}
