//! Schedules, `serve` and `job`.

use std::fs::{self, File};

use hourbill::calendar::{Schedule, Zone};
use rustix::process::Signal;

use crate::server::{EVERY_SECOND, Server};
use crate::support::{CONFIG, INTERVALS, Project, Witness, sum, units};

const NOW: &str = "2023-04-08 14:00:00";

fn running_since_ten() -> Project {
    let project = Project::with_intervals("acme,r1,vm,1,2023-04-08 10:00:00,\n");
    project.write("jobs/settle.yaml", EVERY_SECOND);
    project
}

#[track_caller]
fn assert_fires(schedule: &str, zone: &str, after: &str, expected: &[&str]) {
    let (schedule, zone): (Schedule, Zone) = (schedule.parse().unwrap(), zone.parse().unwrap());
    let times = std::iter::successors(Some(zone.parse(after).unwrap()), |&time| schedule.next_after(time, zone));
    assert_eq!(
        Vec::from_iter(times.skip(1).take(expected.len()).map(|time| zone.format(time)[5..].to_owned())),
        expected
    );
}

#[test]
fn next_times_cross_clock_changes() {
    let (zone, spring, autumn) = ("America/New_York", "2023-03-12 00:40:00", "2023-11-05 00:40:00");
    assert_fires("5 * * * *", zone, spring, &["03-12T01:05:00-05:00", "03-12T03:05:00-04:00"]);
    assert_fires("30 2 * * *", zone, spring, &["03-12T03:00:00-04:00", "03-13T02:30:00-04:00"]);
    assert_fires("5 * * * *", zone, autumn, &["11-05T01:05:00-04:00", "11-05T01:05:00-05:00", "11-05T02:05:00-05:00"]);
    assert_fires("30 1 * * *", zone, autumn, &["11-05T01:30:00-04:00", "11-06T01:30:00-05:00"]);
    assert_fires("30 1 * * *", zone, "2023-11-05T01:10:00-05:00", &["11-06T01:30:00-05:00"]);
    assert_fires(
        "*/20 * * * * *",
        zone,
        "2023-11-05T01:59:30-04:00",
        &["11-05T01:59:40-04:00", "11-05T01:00:00-05:00"],
    );
    assert_fires("0 9 1 */6 *", zone, spring, &["07-01T09:00:00-04:00", "01-01T09:00:00-05:00"]);
}

#[test]
fn either_the_day_of_the_month_or_of_the_week_is_enough() {
    let expected = ["04-10T00:00:00+08:00", "04-13T00:00:00+08:00", "04-17T00:00:00+08:00"];
    assert_fires("0 0 13 * 1", "+08:00", NOW, &expected);
}

#[test]
fn it_catches_up_at_start_and_picks_up_a_new_file() {
    let project = running_since_ten();
    project.write("jobs/settle.yaml", "schedule: '0 0 1 1 *'\nrun: settle\n");
    let mut server = Server::start(&project, NOW);
    server.wait_until(|| project.payable() == units("3"));

    project.write("jobs/settle.yaml", EVERY_SECOND);
    project.write("usage/new.csv", format!("{INTERVALS}acme,r2,big,1,2023-04-08 10:00:00,2023-04-08 11:00:00\n"));
    server.wait_until(|| project.payable() == units("7"));
    assert_eq!(server.stop(Signal::INT), Some(0));
    let job = &project.run(&format!("status --json --now '{NOW}'")).json()["jobs"][0];
    assert_eq!((&job["last"]["result"], &job["next"]), (&"done".into(), &"2023-04-08T14:00:01+08:00".into()));
}

#[test]
fn a_job_that_was_missed_many_times_runs_once_and_after_the_catch_up() {
    let project = running_since_ten();
    project.write(
        "jobs/daily.yaml",
        "schedule: '0 23 * * *'\nrun: rate usage --out {yesterday}_{last_month}_{this_month}\n",
    );
    Server::start(&project, "2023-04-26 12:00:00").wait_for_a_whole_job();
    for expected_runs in [1, 0] {
        let server = Server::start(&project, "2023-05-01 12:00:00");
        server.wait_until(|| server.events("job ended").len() >= 3);
        let started = server.events("job started");
        assert_eq!(started[0]["job"], "settle");
        assert_eq!(started.iter().filter(|event| event["job"] == "daily").count(), expected_runs);
    }
    // It was the run for 30 April.
    assert!(project.path("2023-04-29_2023-03_2023-04").exists());
}

#[test]
fn jobs_never_overlap_and_wait_for_another_run() {
    let project = running_since_ten();
    project.write("jobs/verify.yaml", EVERY_SECOND.replace("settle", "verify"));
    project.run("settle --now '2023-04-08 12:00:00'").exits(0);
    let other_run = File::open(project.path("state/lock")).unwrap();
    other_run.lock().unwrap();
    let server = Server::start(&project, NOW);
    server.wait_until(|| server.events("job ended").iter().any(|event| event["exit_code"] == 4));
    project.run("serve").exits(4);
    assert_eq!(project.payable(), units("1"));

    other_run.unlock().unwrap();
    server.wait_until(|| server.events("job ended").iter().filter(|event| event["exit_code"] == 0).count() >= 6);
    let events = server.events("job ").into_iter().filter(|event| event["message"] != "job in force");
    for pair in Vec::from_iter(events).chunks_exact(2) {
        assert_eq!([&pair[0]["message"], &pair[1]["message"]], ["job started", "job ended"]);
        assert_eq!(pair[0]["job"], pair[1]["job"]);
    }
    assert_eq!(project.payable(), units("3"));
    assert!(project.files("bills/notices").is_empty());
}

/// Returns the exit code, and whether everything had been published by then.
fn interrupt_a_long_run(signal: Signal) -> (Option<i32>, bool) {
    let project = running_since_ten();
    let rows: String = (0..30).map(|id| format!("acme,r{id},vm,1,2023-01-01 00:00:00,2023-04-01 00:00:00\n")).collect();
    project.write("usage/usage.csv", format!("{INTERVALS}{rows}"));
    let (mut server, mut witness) = (Server::start(&project, NOW), Witness::default());
    server.wait_until(|| fs::read_dir(project.path("bills/.staging")).is_ok_and(|files| files.count() > 5));
    let code = server.stop(signal);
    let is_published = || sum(&project.rows("bills/detail"), "payable") == units("64800");
    let was_published = is_published();
    witness.look(&project);

    let server = Server::start(&project, NOW);
    server.wait_until(|| server.events("job ended").iter().any(|event| event["exit_code"] == 0));
    witness.look(&project);
    assert!(is_published() && project.files("bills/flow").len() == 90 * 24);
    (code, was_published)
}

#[test]
fn sigterm_lets_the_running_job_finish() {
    assert_eq!(interrupt_a_long_run(Signal::TERM), (Some(0), true));
}

#[test]
fn a_restart_after_sigkill_bills_everything_once() {
    assert_eq!(interrupt_a_long_run(Signal::KILL), (None, false));
}

#[test]
fn a_broken_config_or_job_is_reported_while_the_last_good_one_runs() {
    let project = running_since_ten();
    let server = Server::start(&project, NOW);
    project.write("config.yaml", format!("{CONFIG}  gpu: {{per_huor: 10}}\n"));
    project.write("jobs/settle.yaml", EVERY_SECOND.replace("settle", "setle"));
    server.wait_until(|| server.events("A file is broken").len() == 2);
    let rows = "acme,r2,big,1,2023-04-08 10:00:00,2023-04-08 11:00:00\nacme,r3,gpu,1,2023-04-08 10:00:00,2023-04-08 11:00:00\n";
    project.write("usage/new.csv", format!("{INTERVALS}{rows}"));
    server.wait_until(|| project.payable() == units("7"));
    project.write("config.yaml", format!("{CONFIG}  gpu: {{per_hour: 10}}\n"));
    server.wait_until(|| project.payable() == units("17"));
    project.run("check").exits(2).says("settle.yaml:2: unrecognized subcommand 'setle'");
}

#[test]
fn a_line_that_is_still_being_written_waits_for_the_next_run() {
    let csv = "time,resource_id,product,quantity\n1680919200,r1,logs,10\n1680919201,r1,logs,2";
    let json = "{\"time\":1680919200,\"resource_id\":\"r1\",\"product\":\"logs\",\"quantity\":10}\n\
                {\"time\":1680919201,\"resource_id\":\"r1\",\"product\":\"logs\",\"quantity\":2";
    for (start, rest) in [(csv, "0"), (json, "0}")] {
        let project = Project::new(CONFIG);
        project.write("jobs/settle.yaml", EVERY_SECOND);
        let job = format!("job settle --now '{NOW}'");
        project.write("usage/log", start);
        project.run(&job).exits(0).says("left for the next run");
        assert_eq!(project.payable(), units("3"));
        project.write("usage/log", format!("{start}{rest}"));
        project.run(&job).exits(0);
        assert_eq!(project.payable(), units("3"));
        // Once the file has been left alone, its last line is whole even with no line end.
        project.shell("touch -d '1 hour ago' usage/log").exits(0);
        project.run(&job).exits(0);
        assert_eq!(project.payable(), units("9"));
    }
}

#[test]
fn faults_in_a_job_name_their_line() {
    let project = running_since_ten();
    for (text, message) in [
        ("schedule: '61 * * * *'\nrun: settle", "x.yaml:1: `61 * * * *` is not a schedule"),
        ("schedule: '0 0 30 2 *'\nrun: settle", "x.yaml:1: `0 0 30 2 *` never fires"),
        ("schedule: '5 * * * *'\nrun: serve", "x.yaml:2: `serve` cannot be run as a job"),
        ("schedule: '5 * * * *'\nrun: settle --quick", "x.yaml:2: unexpected argument '--quick'"),
        ("schedule: '5 * * * *'\nrun: verify --month {month}", "x.yaml:2: `{month}` has an unknown placeholder"),
    ] {
        project.write("jobs/x.yaml", text);
        project.run("job x").exits(2).says(message);
    }
    project.run("job setle").exits(2).says("did you mean `settle`?");
}
