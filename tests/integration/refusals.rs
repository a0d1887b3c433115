//! What cannot be read is refused, in pinned words and in bounded memory.

use polars::prelude::Column;

use crate::forms::{gzipped, parquet, workbook};
use crate::model::for_each_seed;
use crate::support::{CONFIG, INTERVALS, Project, units};

const POINTS: &str = "time,resource_id,product,quantity\n";

/// The exit code and the messages for each file, checked with little memory.
fn transcript(config: &str, files: &[(&str, Vec<u8>)]) -> String {
    let project = Project::new(config);
    let check = |(name, bytes): &(&str, Vec<u8>)| {
        project.write(&format!("usage/{name}"), bytes);
        let ran = project.shell(&format!("ulimit -d 200000; hourbill check usage/{name} --now 2024-01-01 --threads 2"));
        format!("{}exit {}\n\n", ran.stderr, ran.code.unwrap_or(-1))
    };
    files.iter().map(check).collect()
}

fn points(rows: &str) -> Vec<u8> {
    format!("{POINTS}{rows}\n").into_bytes()
}

fn merged_ends() -> Vec<u8> {
    let mut book = rust_xlsxwriter::Workbook::new();
    let sheet = book.add_worksheet().write_row(0, 0, INTERVALS.trim().split(',')).unwrap();
    sheet.merge_range(1, 5, 2, 5, "2023-04-09", &Default::default()).unwrap();
    book.save_to_buffer().unwrap()
}

#[test]
fn ambiguous_values() {
    let json = r#"{"time":"2023-04-08","resource_id":"r1","product":"logs","quantity":0.5}"#;
    let files = [
        ("day-or-month.csv", points("04/08/2023 10:00:00,r1,logs,1")),
        ("both-orders.csv", points("13/04/2023,r1,logs,1\n04/13/2023,r1,logs,1\n04/08/2023,r1,logs,1")),
        ("skipped.csv", points("2023-03-12 02:30:00,r1,logs,1")),
        ("doubled.csv", points("2023-11-05 01:30:00,r1,logs,1")),
        ("zone-name.csv", points("2023-04-08 10:00:00 CST,r1,logs,1")),
        ("comma.csv", points("2023-04-08,r1,logs,\"1,234\"")),
        ("comma.jsonl", format!("{json}\n{}\n", json.replace("0.5", "\"1,234\"")).into_bytes()),
        ("encoding.csv", [POINTS.as_bytes(), b"2023-04-08,\xe1\xe2\xe3\xe4\xe5,logs,1\n"].concat()),
        ("two-sheets.xlsx", workbook(&["March", "April"])),
        ("unit.csv", "时间,资源ID,产品,数量(GB)\n2023-04-08,r1,logs,50\n".into()),
        ("zone-column.csv", b"time,resource_id,product,tz\n2023-04-08,r1,logs,UTC\n".into()),
        ("small-numbers.csv", points("43200,1001.0,logs,1")),
        ("korean.csv", encoding_rs::EUC_KR.encode(&format!("{POINTS}2023-04-08,삼성전자,logs,1\n")).0.into()),
        ("merged.xlsx", merged_ends()),
        ("two-times.csv", b"timestamp,event_time,resource_id,product\n".into()),
    ];
    insta::assert_snapshot!(transcript(&format!("{CONFIG}timezone: America/New_York"), &files));
}

#[test]
fn bad_rows_and_files() {
    let json = r#"{"time":"2023-04-08","resource_id":"r1","product":"logs"}"#;
    let cut = |bytes: Vec<u8>| bytes[..bytes.len() / 2].to_vec();
    let files = [
        ("product.csv", points("2023-04-08,r1,log,1")),
        ("cells.csv", points("2023-04-08,r1,logs\n2023-04-08,,logs,1\n2023-04-08,#N/A,logs,1\n2023-02-30,r1,logs,1")),
        ("total.csv", format!("{INTERVALS}Total,r1,vm,2,,\n").into_bytes()),
        ("empty.csv", Vec::new()),
        ("no-seconds.csv", points("2023/4/8 9:09,r1,logs,1")),
        ("rounded-id.csv", points("2023-04-08,1.23E+17,logs,1")),
        ("lines.jsonl", format!("{json}\n{}\n[1]\n{}\n", &json[..20], json.replace('}', ",\"time\":1}")).into_bytes()),
        ("array.json", format!("[{json}]").into_bytes()),
        ("cut.csv.gz", cut(gzipped(&points("2023-04-08,r1,logs,1")))),
        ("cut.xlsx", cut(workbook(&["Usage"]))),
        ("cut.parquet", cut(parquet(Column::new("quantity".into(), [1, 2])))),
        ("old.xls", b"\xd0\xcf\x11\xe0\xa1\xb1".into()),
        ("picture.png", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\xff\xfe\x81".into()),
        ("notes.txt", b"Remember to export April.\n".into()),
    ];
    insta::assert_snapshot!(transcript(CONFIG, &files));
}

#[test]
fn limits() {
    let megabyte = vec![b'9'; 1 << 20];
    let endless_line = |head: &str, megabytes: usize| {
        [zstd::encode_all(head.as_bytes(), 1).unwrap(), zstd::encode_all(&*megabyte, 1).unwrap().repeat(megabytes)]
            .concat()
    };
    let files = [
        ("cell.csv", points(&format!("2023-04-08,{},logs,1", "r".repeat(9000)))),
        ("line.csv.zst", endless_line(POINTS, 250)),
        ("line.jsonl.zst", endless_line("{\"time\":", 250)),
        ("bomb.csv.zst", endless_line(POINTS, 5000)),
        ("columns.csv", format!("{}{POINTS}", "x,".repeat(5000)).into_bytes()),
        ("quantity.csv", points("2023-04-08,r1,logs,1e16\n2023-04-08,r1,logs,1e999")),
        ("years.csv", format!("{INTERVALS}a,r1,vm,1,0,\na,r1,vm,1,1970-01-01,\na,r1,vm,1,2001-01-01,\n").into_bytes()),
    ];
    let aliases: String =
        (1..12).map(|level| format!("  a{level}: &a{level} [{}]\n", format!("*a{}, ", level - 1).repeat(9))).collect();
    let configs = [
        format!("{CONFIG}policies: {}", "[".repeat(100_000)),
        format!("{CONFIG}policies:\n  a0: &a0 x\n{aliases}"),
        format!("{CONFIG}  gold: {{per_hour: 1e13}}"),
    ];
    let configs: String = configs.iter().map(|config| transcript(config, &files[..1])).collect();
    insta::assert_snapshot!(transcript(CONFIG, &files) + &configs);
}

#[test]
fn an_unclosed_quote_costs_only_its_own_row() {
    for good_rows in [3, 5000] {
        let project = Project::new(CONFIG);
        let rows = "2023-04-08,r1,logs,10\n".repeat(good_rows);
        project.write("usage/usage.csv", format!("{POINTS}2023-04-08,\"r0,logs,1\n{rows}"));
        project.run("settle --now 2023-04-09").exits(3).says("usage.csv:2: a quote opens a cell and is never closed");
        assert_eq!(project.payable(), units("3") * good_rows as i128);
    }
}

#[test]
fn files_with_random_damage_never_crash_a_run() {
    let originals = [
        format!("{INTERVALS}a,\"r,1\",vm,1.5,2023-04-08 10:00:00,1680922800\n").into_bytes(),
        points("2023-04-08 10:00:00,r1,vm,1\n2023-04-08 10:00:01,r1,vm,1\n2023-04-08 10:00:02,r1,logs,\"1,5\""),
        br#"{"time":1680922800,"action":"create","resource_id":"r\n1","product":"vm","quantity":1.125}"#.into(),
        workbook(&["Usage"]),
        parquet(Column::new("quantity".into(), [1.5, 2.0])),
    ];
    for_each_seed(6, |random| {
        let project = Project::new(CONFIG);
        for number in 0..100 {
            let mut bytes = random.pick(&originals);
            for _ in 0..=random.below(3) {
                let at = random.below(bytes.len() as i64) as usize;
                bytes[at] = if random.one_in(2) { random.pick(&bytes) } else { random.below(256) as u8 };
            }
            project.write(&format!("usage/{number}"), bytes);
        }
        assert!(!project.run("check --now 2023-05-01").exits(3).stderr.contains("panicked"));
    });
}
