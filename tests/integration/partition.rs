//! Raw usage dealt out to shards, against one state that reads it as it is.

use crate::shards::{all_rows, folders, sorted};
use crate::support::{CONFIG, INTERVALS, Project};

/// One machine and its sharded twin, which are given the same raw files.
struct Twins {
    one: Project,
    many: Project,
    settings: String,
    count: u32,
}

/// A row for each of seven accounts, which are spread over all of four shards.
fn volumes(minute: u32) -> String {
    let rows = ('a'..='g').map(|account| format!("2023-04-08 10:{minute:02}:00,{account},r,logs,1\n"));
    "time,account_id,resource_id,product,quantity\n".to_owned() + &String::from_iter(rows)
}

impl Twins {
    /// With a `count` of 1, the twin is not sharded either.
    fn new(settings: &str, count: u32) -> Self {
        let mut twins = Self { one: Project::new(CONFIG), many: Project::new(CONFIG), settings: String::new(), count };
        twins.configure(settings);
        twins
    }

    fn config(&self, count: u32) -> String {
        let own = format!("usage: {count}/parts/{{shard}}\n{}", folders(&count.to_string()));
        format!("{CONFIG}{}{}", self.settings, if count > 1 { &own } else { "" })
    }

    fn configure(&mut self, settings: &str) {
        self.settings = format!("{settings}\n");
        self.one.write("config.yaml", self.config(1));
        self.many.write("config.yaml", self.config(self.count));
    }

    fn write(&self, name: &str, text: &str) {
        [&self.one, &self.many].iter().for_each(|project| project.write(&format!("usage/{name}"), text));
    }

    fn rename(&self, from: &str, to: &str) {
        [&self.one, &self.many].iter().for_each(|own| drop(own.shell(&format!("mv usage/{from} usage/{to}")).exits(0)));
    }

    fn reshard(&mut self, count: u32) {
        self.many.write("next.yaml", self.config(count));
        self.many.run(&format!("reshard --to next.yaml --shards {count}")).exits(0);
        self.count = count;
        self.many.write("config.yaml", self.config(count));
    }

    fn each_shard(&self, command: &str) -> Vec<String> {
        (0..self.count)
            .map(|index| self.many.run(&format!("{command} --shard {index}/{}", self.count)).stdout)
            .collect()
    }

    fn outstanding(&self) -> u64 {
        let count =
            |text: &String| serde_json::from_str::<serde_json::Value>(text).unwrap()["outstanding_rejects"].as_u64();
        self.each_shard("status --json").iter().map(|text| count(text).unwrap()).sum()
    }

    /// Both have billed this much in all.
    #[track_caller]
    fn settle(&self, quantity: i64) {
        self.one.run("settle --now 2023-04-10");
        if self.count > 1 {
            self.many.run(&format!("partition usage --shards {}", self.count)).exits(0);
        }
        self.each_shard("settle --now 2023-04-10");
        let detail = sorted(self.one.rows("bills/detail"));
        assert_eq!(detail.iter().map(|row| row["usage"].parse::<i64>().unwrap()).sum::<i64>(), quantity);
        assert!(self.count == 1 || all_rows(&self.many, &self.count.to_string(), self.count, "detail") == detail);
    }
}

#[test]
fn a_disjoint_file_may_be_renamed_before_or_after_a_resharding_and_its_copy_counts() {
    for first in [1, 2] {
        let mut twins = Twins::new("sources: [{files: '*', disjoint: true}]", first);
        twins.write("a.csv", &volumes(0));
        twins.settle(7);
        twins.rename("a.csv", "b.csv");
        twins.settle(7);
        twins.reshard(4);
        twins.settle(7);
        twins.rename("b.csv", "c.csv");
        twins.settle(7);
        twins.write("c.csv", &(volumes(0) + "2023-04-08 10:30:00,a,r,logs,1\n"));
        twins.write("d.csv", &volumes(0));
        twins.settle(15);
    }
}

#[test]
fn new_settings_leave_what_was_taken_in_as_it_was_through_a_resharding() {
    for first in [1, 2] {
        let mut twins = Twins::new("", first);
        twins.write("a.csv", &(volumes(0) + "2023-04-08 10:30:00,账号,r,logs,1\n"));
        twins.settle(8);
        twins.configure("sources: [{files: '*', timezone: UTC, encoding: big5}]");
        twins.settle(8);
        twins.reshard(4);
        twins.settle(8);
    }
}

#[test]
fn a_reject_is_outstanding_in_one_shard_and_stays_dismissed() {
    let mut twins = Twins::new("", 2);
    twins.write("a.csv", &volumes(0).replace("logs", "unknown"));
    twins.write("b.csv", &volumes(5).replace("logs", "other"));
    twins.settle(0);
    twins.each_shard("dismiss b.csv");
    twins.reshard(4);
    assert_eq!(twins.outstanding(), 7);
    twins.settle(0);
    assert_eq!(twins.outstanding(), 7);
}

#[test]
fn a_reject_whose_account_turns_out_to_be_another_shard_s_is_not_dropped() {
    let mut twins = Twins::new("", 2);
    twins.write("a.csv", &volumes(0).replace("account_id", "team").replace("logs", "x"));
    twins.settle(0);
    twins.configure(
        "sources: [{files: '*', columns: {account_id: team}, meters: [{product: logs, quantity: quantity}]}]",
    );
    twins.each_shard("settle --now 2023-04-10");
    let billed = all_rows(&twins.many, "2", 2, "flow").len() as u64;
    assert!(billed < 7 && billed + twins.outstanding() == 7);
}

#[test]
fn a_part_is_neither_overwritten_nor_left_behind_before_it_is_settled() {
    let twins = Twins::new("", 2);
    twins.write("a.csv", &volumes(0));
    twins.one.run("settle --now 2023-04-10").exits(0);
    twins.many.run("partition usage --shards 2").exits(0);
    twins.many.run("partition usage --shards 3").exits(2).says("there are 2 shards");
    twins.many.run("settle --now 2023-04-10 --shard 0/2").exits(0);
    twins.write("a.csv", &volumes(5));
    twins.many.run("partition usage --shards 2").exits(3).says("shard 1 has not settled an earlier file");
    twins.each_shard("settle --now 2023-04-10");
    twins.many.run("partition usage --shards 2").exits(0);
    twins.many.write("next.yaml", twins.config(4));
    twins.many.run("reshard --to next.yaml --shards 4").exits(1).says("a.csv has not been settled");
    twins.many.shell("rm 2/parts/1/a.csv && hourbill partition usage --shards 2 --again").exits(0);
    twins.settle(14);
}

#[test]
fn a_volume_that_was_cut_short_is_taken_back_when_its_line_grows() {
    let twins = Twins::new("quiet_period: 0s", 2);
    twins.write("a.csv", &(volumes(0) + "2023-04-08 10:30:00,a,r,logs,1"));
    twins.settle(8);
    twins.write("a.csv", &(volumes(0) + "2023-04-08 10:30:00,a,r,logs,15\n"));
    twins.settle(22);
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
