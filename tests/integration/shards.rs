//! Shards against one state for all accounts.

use hourbill::config::Shard;
use hourbill::settlement::{self, Options};
use hourbill::{Silent, audit};

use crate::model::customers::{self, ACCOUNTS, HOUR, WEEK_START};
use crate::model::for_each_seed;
use crate::support::{CONFIG, INTERVALS, Project, Row, repository};

pub fn folders(name: &str) -> String {
    format!("state: {name}/state/{{shard}}\nbills: {name}/bills/{{shard}}\n")
}

pub fn sorted(mut rows: Vec<Row>) -> Vec<Row> {
    rows.sort();
    rows
}

pub fn all_rows(project: &Project, name: &str, count: u32, bill: &str) -> Vec<Row> {
    sorted((0..count).flat_map(|index| project.rows(&format!("{name}/bills/{index}/{bill}"))).collect())
}

#[test]
fn the_hash_is_the_crc_32_of_the_id() {
    // From zlib.
    assert_eq!(["acme", "007", "账号"].map(|id| Shard::of(id, 4096).index()), [2622, 3966, 161]);
}

#[test]
fn one_state_resharded_twice_goes_on_as_if_it_had_stayed_one() {
    for_each_seed(6, |random| {
        let config = customers::config(random) + random.pick(&["", "rounding: carry\n"]);
        let (events, [one, many]) = (customers::events(random), [(); 2].map(|()| Project::new(&config)));
        let arrivals = Vec::from_iter(
            events.iter().map(|own| ((own.time - WEEK_START) / (30 * HOUR) + random.pick(&[0, 0, 0, 2])).clamp(0, 5)),
        );
        let mut path = "config.yaml".to_owned();
        for (round, count) in (0..).zip([1, 1, 2, 2, 6, 6]) {
            let next = format!("{count}.yaml");
            if count > 1 && path != next {
                many.write(&next, config.clone() + &folders(&count.to_string()));
                many.run(&format!("--config {path} reshard --to {next} --shards {count}")).exits(0);
                many.run(&format!("--config {path} settle --shard 0/{}", if count == 2 { 1 } else { 2 }))
                    .exits(1)
                    .says("has been resharded");
                path = next;
            }
            let now = WEEK_START + (round + 1) * 30 * HOUR;
            for project in [&one, &many] {
                customers::deliver(
                    project,
                    &round.to_string(),
                    events.iter().zip(&arrivals).filter(|own| *own.1 == round).map(|own| own.0),
                );
            }
            one.settle(now);
            for shard in Shard::all(count) {
                let config = hourbill::config::Config::load(&many.path(&path)).unwrap().for_shard(shard);
                settlement::settle(&config, &Options::at(now), &Silent).unwrap();
                let faults = audit::verify(&config, &[], false, &Silent).unwrap().faults;
                assert!(faults.is_empty(), "{shard}: {faults:?}");
            }
        }
        for bill in ["flow", "detail"] {
            assert!(all_rows(&many, "6", 6, bill) == sorted(one.rows(&format!("bills/{bill}"))), "{bill}");
        }
        for account in ACCOUNTS {
            let command = format!("account {account} --json --month 2024-02");
            assert_eq!(
                many.run(&format!("{command} --config 6.yaml --shard {}", Shard::of(account, 6))).exits(0).stdout,
                one.run(&command).stdout
            );
        }
    });
}

#[test]
fn readers_see_all_shards_together() {
    let project = crate::scenarios::play(&repository().join("tests/scenarios/exports"));
    let units = "cost_units: {a: , b: , c: , all: {match: {}, split_evenly: [a, b, c]}}\nbudgets: {all: {amount: 1}}\n";
    project.write("config.yaml", project.read("config.yaml") + units);
    project.write("new.yaml", project.read("config.yaml") + &folders("new"));
    let commands = [
        "costs --from 2023-03 --to 2023-05 --by account,cost_unit,day --amortized",
        "export --from 2023-03 --to 2023-05 --format csv --by resource --out -",
        "report --month 2023-04 --out -",
        "budgets --dry-run --now 2023-05-03",
    ];
    let before = commands.map(|command| project.run(command).exits(0).stdout);
    project.run("reshard --to new.yaml --shards 3").exits(0);
    for (command, before) in commands.into_iter().zip(before) {
        assert_eq!(project.run(&format!("--config new.yaml {command}")).exits(0).stdout, before, "{command}");
    }
    project.run("--config new.yaml reconcile bills/flow/2023-04 --month 2023-04").exits(0);
    std::fs::remove_dir_all(project.path("new/state/2")).unwrap();
    project.run("--config new.yaml costs --month 2023-04").exits(1).says("shard 2/3 has had no run");
}

#[test]
fn a_state_refuses_another_shard() {
    let project = Project::with_intervals("acme,r1,vm,1,2023-04-08 10:00:00,\n");
    project.run("settle --now 2023-04-09 --shard 1/2").exits(0);
    for other in ["", "--shard 0/2", "--shard 1/4"] {
        project.run(&format!("settle --now 2023-04-10 {other}")).exits(2).says("is that of shard 1/2");
    }
    project.run("costs --month 2023-04").exits(2).says("is that of shard 1/2");
    project.run("settle --shard 2/2").exits(2).says("is not a shard");
    project.write("config.yaml", format!("{CONFIG}state: state/{{shard}}\n"));
    project.run("settle --shard 0/2").exits(2).says("its own `state` and `bills`");
    project.write("config.yaml", format!("{CONFIG}{}", folders("new")));
    project.run("settle").exits(2).says("--shard I/N");
}

#[test]
fn a_job_for_all_shards_is_run_by_the_first() {
    let project = Project::new(&format!("{CONFIG}{}", folders("new")));
    project.write(
        "usage/usage.csv",
        INTERVALS.to_owned()
            + &String::from_iter((0..9).map(|own| format!("a{own},r,vm,1,2023-04-08 10:00:00,2023-04-08 11:00:00\n"))),
    );
    project.write("jobs/settle.yaml", "{schedule: '5 * * * *', run: settle}");
    project.write("jobs/costs.yaml", "{schedule: '5 * * * *', run: costs --month 2023-04 --csv}");
    (0..2).for_each(|index| drop(project.run(&format!("job settle --shard {index}/2 --now 2023-05-03")).exits(0)));
    project.run("job costs --shard 0/2").exits(0).says("vm,9.00");
    assert_eq!(project.run("job costs --shard 1/2").exits(0).stdout, "");
}

#[test]
fn no_new_shard_is_started_for_accounts_that_a_state_already_bills() {
    let project = Project::with_intervals("a,r,vm,1,2023-04-08 10:00:00,\ne,r,vm,1,2023-04-08 10:00:00,\n");
    project.run("settle --now 2023-04-09").exits(0);
    for state in ["state/{shard}", "state-{shard}"] {
        project.write("new.yaml", format!("{CONFIG}state: {state}\nbills: bills/{{shard}}\n"));
        project.run("--config new.yaml settle --shard 0/2").exits(2).says("hourbill reshard");
    }
    project.write("new.yaml", format!("{CONFIG}{}", folders("new")));
    // The bills of the second shard cannot be written.
    project.shell("mkdir -p new/bills && touch new/bills/1 && hourbill reshard --to new.yaml --shards 2").exits(1);
    project.run("--config new.yaml settle --shard 1/2").exits(1).says("has not finished");
    project.run("settle --now 2023-04-10").exits(0);
    project.shell("rm new/bills/1 && hourbill reshard --to new.yaml --shards 2").exits(0);
    assert_eq!(all_rows(&project, "new", 2, "flow"), sorted(project.rows("bills/flow")));

    project.run("--config new.yaml settle --shard 2/4").exits(2).says("there are 2 shards");
    project.run("--config new.yaml account a --shard 0/2").exits(2).says("give --shard 1/2");
    project.shell("rm -r new && hourbill reshard --to new.yaml --shards 2").exits(1).says("has been resharded");
    for command in ["status", "costs --month 2023-04", "export --month 2023-04 --format csv --out -"] {
        project.run(command).exits(1).says("has been resharded");
    }
}

#[test]
fn a_shard_warns_when_its_first_usage_comes_late() {
    let project = Project::new(&format!("{CONFIG}{}", folders("new")));
    project.write("usage/a.csv", format!("{INTERVALS}a,r,vm,1,2023-04-08 10:00:00,2023-04-08 11:00:00\n"));
    project.run("settle --now 2023-05-05 --shard 0/2").exits(0);
    assert!(!project.run("settle --now 2023-05-05 --shard 1/2").exits(0).stderr.contains("had no usage"));
    project.write("usage/d.csv", format!("{INTERVALS}d,r,vm,1,2023-04-08 10:00:00,2023-04-08 11:00:00\n"));
    project.run("settle --now 2023-05-06 --shard 0/2").exits(0).says("this shard had no usage in 2023-04");
}
