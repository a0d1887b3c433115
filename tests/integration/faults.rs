//! Real kills, locks, full disks and damaged state.

use std::fs::{self, File};
use std::process::Stdio;
use std::sync::Mutex;

use hourbill::Observer;
use hourbill::settlement::{self, Options};

use crate::support::{CONFIG, INTERVALS, Project, Witness, units};

const RUNNING: &str = "acme,r1,vm,1,2023-04-08 10:00:00,\n";

fn settled_once() -> Project {
    let project = Project::with_intervals(RUNNING);
    project.run("settle --now '2023-04-08 12:00:00'").exits(0);
    project
}

#[test]
fn a_backfill_killed_by_sigkill_resumes_and_bills_once() {
    let project = Project::new(CONFIG);
    let rows: String = (0..40).map(|id| format!("acme,r{id},vm,1,2022-01-01 00:00:00,2022-05-01 00:00:00\n")).collect();
    project.write("history.csv", format!("{INTERVALS}{rows}"));
    let (backfill, mut witness) = ("backfill history.csv --from 2022-01-01 --to 2022-05-01 --json", Witness::default());
    let count = |folder: &str| fs::read_dir(project.path(folder)).map_or(0, Iterator::count);
    // First while the files are staged, then after the commit, while they get their names.
    for (folder, least) in [("bills/.staging", 50), ("bills/flow/2022-01", 1)] {
        let mut child = project.command(backfill).stdout(Stdio::null()).spawn().unwrap();
        while count(folder) < least && child.try_wait().unwrap().is_none() {
            std::thread::yield_now();
        }
        child.kill().unwrap();
        let status = child.wait().unwrap();
        assert!(folder != "bills/.staging" || (status.code().is_none() && count("bills/flow") == 0));
        witness.look(&project);
    }
    project.run(backfill).exits(0);
    witness.look(&project);
    assert!(project.run("status --json").json()["runs"][1]["files_resumed"].as_u64().unwrap() > 0);
    let files = project.files("bills/flow");
    assert_eq!(files.len(), 120 * 24);
    assert!(files.values().all(|text| text.split_inclusive(|&byte| byte == b'\n').count() == 41));
    assert_eq!(crate::support::sum(&project.rows("bills/detail"), "payable"), units("115200"));
}

#[test]
fn a_second_run_exits_4_while_readers_work() {
    struct Intruder<'a>(&'a Project, Mutex<Vec<Option<i32>>>);
    impl Observer for Intruder<'_> {
        fn step(&self, name: &'static str) -> std::io::Result<()> {
            if name == "commit" {
                let commands = ["settle", "backfill --from 2023-04-01 --to 2023-04-02", "status", "explain r1"];
                self.1.lock().unwrap().extend(commands.map(|command| self.0.run(command).code));
            }
            Ok(())
        }
    }
    let project = settled_once();
    let (config, intruder) = (project.config(), Intruder(&project, Mutex::default()));
    settlement::settle(&config, &Options::at(config.zone.parse("2023-04-08 13:00:00").unwrap()), &intruder).unwrap();
    assert_eq!(*intruder.1.lock().unwrap(), [4, 4, 0, 0].map(Some));
    assert_eq!(project.payable(), units("2"));
}

#[test]
fn a_disk_that_takes_no_more_loses_nothing() {
    let project = settled_once();
    let rows: String = (0..3000).map(|id| format!("acme,new{id},vm,1,2023-04-08 11:00:00,\n")).collect();
    project.write("usage/more.csv", format!("{INTERVALS}{rows}"));
    let before = project.files("bills");
    let limited = "trap '' XFSZ; ulimit -f 400; hourbill settle --now '2023-04-08 13:00:00'";
    project.shell(limited).exits(1).says("error: cannot write").says("File too large");
    assert!(project.files("bills") == before);
    project.run("settle --now '2023-04-08 13:00:00'").exits(0);
    assert_eq!(project.payable(), units("3002"));
}

#[test]
fn an_input_that_has_vanished_is_reported() {
    let project = settled_once();
    std::os::unix::fs::symlink("gone.csv", project.path("usage/link.csv")).unwrap();
    project.run("settle --now '2023-04-08 13:00:00'").exits(3).says("link.csv: cannot read the file");
    fs::remove_dir_all(project.path("usage")).unwrap();
    project.run("settle --now '2023-04-08 14:00:00'").exits(1).says("cannot read the usage folder");
    assert_eq!(project.payable(), units("2"));
}

#[test]
fn a_damaged_state_is_refused_and_a_backup_restores_it() {
    type Damage = fn(&Project);
    fn carry(project: &Project) -> String {
        format!("state/{}", project.files("state").into_keys().find(|name| name.contains("carry")).unwrap())
    }
    let damages: [(Damage, &str); 6] = [
        (|project| project.write("state/hourbill.db", "not a database, but long enough to tell"), "is damaged"),
        (|project| project.write("state/hourbill.db", ""), "it lacks run 1"),
        (|project| fs::remove_file(project.path("state/hourbill.db")).unwrap(), "it lacks run 1"),
        (|project| project.write(&carry(project), "PAR1"), "its checksum is not the one that was stored"),
        (|project| fs::remove_file(project.path(carry(project))).unwrap(), "it is missing"),
        (|project| fs::remove_dir_all(project.path("state")).unwrap(), "could bill twice"),
    ];
    for (damage, message) in damages {
        let project = settled_once();
        project.shell("flock state/lock cp -a state backup").exits(0);
        let before = project.files("bills");
        damage(&project);
        project.run("settle --now '2023-04-08 13:00:00'").exits(1).says(message);
        assert!(project.files("bills") == before);
        project.shell("rm -rf state && mv backup state && hourbill settle --now '2023-04-08 13:00:00'").exits(0);
        assert_eq!(project.payable(), units("2"));
    }
}

#[test]
fn a_backup_older_than_the_bills_catches_up_to_the_same_bytes() {
    let project = settled_once();
    project.shell("cp -a state backup && hourbill settle --now '2023-04-08 14:00:00'").exits(0);
    let published = project.files("bills/flow");
    project.shell("rm -r state && mv backup state").exits(0);
    project.run("settle --now '2023-04-08 14:00:00'").exits(1).says("could bill twice");
    project.shell("hourbill verify --repair && hourbill settle --now '2023-04-08 14:00:00'").exits(0);
    assert!(project.files("bills/flow") == published);
}

#[test]
fn a_state_of_a_newer_format_is_refused() {
    let project = settled_once();
    let state = rusqlite::Connection::open(project.path("state/hourbill.db")).unwrap();
    state.pragma_update(None, "user_version", 99).unwrap();
    project.run("settle").exits(1).says("has format 99").says("use a newer hourbill");
    project.run("status").exits(1).says("has format 99");
    assert!(File::open(project.path("state/lock")).unwrap().try_lock().is_ok());
}

#[test]
fn an_older_state_is_refused_even_if_it_would_write_to_another_month() {
    let project = Project::with_intervals("acme,r1,vm,1,2023-04-08 08:00:00,2023-04-08 09:00:00\n");
    project.shell("hourbill settle --now 2023-05-10 && cp -a state backup").exits(0);
    project.write("usage/late.csv", format!("{INTERVALS}acme,r2,vm,1,2023-04-08 08:00:00,2023-04-08 09:00:00\n"));
    project.shell("hourbill settle --now 2023-05-11 && rm -r state").exits(0);
    project.run("verify --repair").exits(1).says("has no state to check them against");
    project.shell("mv backup state && hourbill settle --now 2023-06-10").exits(1).says("could bill twice");
    assert_eq!(project.payable(), units("2"));
}
