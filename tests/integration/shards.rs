//! Shards against one state for all accounts.

use hourbill::config::Shard;
use hourbill::settlement::{self, Options};
use hourbill::{Silent, audit};

use crate::model::customers::{self, ACCOUNTS, HOUR, WEEK_START};
use crate::model::for_each_seed;
use crate::support::{CONFIG, INTERVALS, Project, Row, repository};

fn folders(name: &str) -> String {
    format!("state: {name}/state/{{shard}}\nbills: {name}/bills/{{shard}}\n")
}

fn sorted(mut rows: Vec<Row>) -> Vec<Row> {
    rows.sort();
    rows
}

fn all_rows(project: &Project, name: &str, count: u32, bill: &str) -> Vec<Row> {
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
    project.run("reshard --to new.yaml --shards 3").exits(0);
    for command in [
        "costs --from 2023-03 --to 2023-05 --by account,cost_unit,day --amortized",
        "export --from 2023-03 --to 2023-05 --format csv --by resource --out -",
        "report --month 2023-04 --out -",
        "budgets --dry-run --now 2023-05-03",
    ] {
        assert_eq!(
            project.run(&format!("--config new.yaml {command}")).exits(0).stdout,
            project.run(command).stdout,
            "{command}"
        );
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
    project.run("settle --shard 2/2").exits(2).says("is not a shard");
    project.write("config.yaml", format!("{CONFIG}state: state/{{shard}}\n"));
    project.run("settle --shard 0/2").exits(2).says("its own `state` and `bills`");
    project.write("config.yaml", format!("{CONFIG}{}", folders("new")));
    project.run("settle").exits(2).says("--shard I/N");
}

#[test]
fn partitioned_usage_gives_the_same_bills_and_each_reject_once() {
    let source = "sources: [{files: gbk.csv, encoding: gbk}]\n";
    let [one, many] = [source.to_owned(), format!("{source}usage: parts/{{shard}}\n{}", folders("new"))]
        .map(|own| Project::new(&format!("{CONFIG}{own}")));
    let rows = |row: &str| String::from_iter((0..9).map(|number| row.replace('#', &number.to_string())));
    let hour = "2023-04-08 10:00:00,2023-04-08 11:00:00";
    let files = [
        ("plain.csv", format!("Title\n{INTERVALS}{}a1,bad,vm,x,{hour}\n,r,vm,1,{hour}\n", rows(&format!("\" a#\",\"r\n1\",vm,1,{hour}\n"))).into_bytes()),
        // Only the last row shows that the day comes first, and that 1.500 is a thousand and a half.
        ("sub/local.csv", format!("time;account_id;resource_id;product;quantity\n{}28/04/2023 10:00;z;r;logs;0,5\n", rows("08/04/2023 10:00;a#;r;logs;1.500\n")).into_bytes()),
        ("gbk.csv", encoding_rs::GBK.encode(&format!("{INTERVALS}{}", rows(&format!("账号#,r,vm,1,{hour}\n")))).0.into_owned()),
        ("lines.jsonl", rows("{\"time\": 1680919200, \"account_id\": \"a#\", \"resource_id\": \"a\\nb\", \"product\": \"logs\", \"quantity\": 1.500}\n").into_bytes()),
    ];
    for (name, bytes) in files {
        [&one, &many].iter().for_each(|project| project.write(&format!("usage/{name}"), &bytes));
    }
    one.run("settle --now 2023-05-03").exits(3);
    for _ in 0..2 {
        many.run("partition usage --shards 3").exits(0);
        (0..3).for_each(|index| drop(many.run(&format!("settle --now 2023-05-03 --shard {index}/3"))));
        assert_eq!(all_rows(&many, "new", 3, "flow"), sorted(one.rows("bills/flow")));
        assert_eq!(all_rows(&many, "new", 3, "rejects").len(), 2);
    }
    assert!(many.read("parts/0/lines.jsonl").len() < one.read("usage/lines.jsonl").len() / 2);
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
fn a_bad_row_that_is_dropped_from_the_raw_file_is_no_longer_outstanding() {
    let project = Project::new(&format!("{CONFIG}usage: parts/{{shard}}\n{}", folders("new")));
    let [good, bad] = ["acme,q,vm,1,2023-04-08 10:00:00,2023-04-08 11:00:00\n", "acme,r,vm,x,2023-04-08 10:00:00,\n"];
    for (rows, outstanding) in [([good, bad].concat(), 1), (good.to_owned(), 0)] {
        project.write("usage/usage.csv", format!("{INTERVALS}{rows}"));
        project.run("partition usage --shards 2").exits(0);
        project.run("settle --now 2023-05-03 --shard 0/2");
        assert_eq!(project.run("status --json --shard 0/2").json()["outstanding_rejects"], outstanding);
    }
}
