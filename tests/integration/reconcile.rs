//! Planted differences, and other systems' layouts.

use std::collections::BTreeSet;
use std::io::Write;

use chrono::{DateTime, TimeDelta};

use crate::model::for_each_seed;
use crate::support::{INTERVALS, Project, Ran, Row, rows_of, sum, units};

const CONFIG: &str =
    "currency: CNY\nproducts: {vm: {service: ECS, per_hour: 1.237}, logs: {unit: GB, per_unit: 0.3}}\n";

/// Twelve resources that run for 5½ hours on 8 April, and two for an hour at the month's ends.
fn settled() -> Project {
    let project = Project::new(CONFIG);
    let rows =
        (0..12).map(|number| format!("acme,r{number},vm,{},2023-04-08 10:30:00,2023-04-08 16:00:00\n", number + 1));
    let ends = "acme,last,vm,1,2023-04-30 23:00:00,2023-05-01 00:00:00\nacme,first,vm,2,2023-05-01 00:00:00,2023-05-01 01:00:00\n";
    project.write("usage/usage.csv", format!("{INTERVALS}{}{ends}", String::from_iter(rows)));
    project.run("settle --now 2023-05-03").exits(0);
    project
}

fn text(units: i128) -> String {
    format!("{}{}.{:08}", if units < 0 { "-" } else { "" }, units.abs() / 100_000_000, units.abs() % 100_000_000)
}

fn write_rows(project: &Project, name: &str, rows: &[Row]) {
    let mut writer = csv::Writer::from_path(project.path(name)).unwrap();
    writer.write_record(rows[0].keys()).unwrap();
    rows.iter().for_each(|row| writer.write_record(row.values()).unwrap());
}

fn add(row: &mut Row, column: &str, amount: &str) {
    row.insert(column.into(), text(units(&row[column]) + units(amount)));
}

fn shift(row: &mut Row, hours: i64) {
    for column in ["start", "end"] {
        row.insert(
            column.into(),
            (DateTime::parse_from_rfc3339(&row[column]).unwrap() + TimeDelta::hours(hours)).to_rfc3339(),
        );
    }
}

/// Each as resource, cause and amount. It also checks the bridge and the order.
fn differences(project: &Project, options: &str) -> (Vec<String>, Ran) {
    let ran = project.run(&format!("reconcile {options} --out found.csv --json"));
    assert!(matches!(ran.code, Some(0 | 3)), "{}", ran.stderr);
    let (report, rows) = (ran.json(), rows_of(project.read("found.csv").as_bytes()));
    let amount = |value: &serde_json::Value| units(value.as_str().unwrap());
    let steps: i128 = report["bridge"].as_array().unwrap().iter().map(|step| amount(&step["amount"])).sum();
    assert_eq!(amount(&report["theirs"]["total"]) + steps, amount(&report["ours"]["total"]));
    assert!(rows.is_sorted_by_key(|row| -units(&row["difference"]).abs()));
    assert_eq!(ran.code == Some(0), rows.is_empty() && report["rejected"] == 0);
    let mut found =
        Vec::from_iter(rows.iter().map(|row| format!("{} {} {}", row["resource_id"], row["cause"], row["difference"])));
    found.sort();
    (found, ran)
}

#[test]
fn each_kind_of_difference_is_found_with_its_cause() {
    let project = settled();
    let mut rows = project.rows("bills/flow/2023-04");
    let at = |rows: &[Row], resource: &str, hour: &str| {
        rows.iter().position(|row| row["resource_id"] == resource && row["start"][11..13] == *hour).unwrap()
    };
    rows.remove(at(&rows, "r0", "12"));
    rows.push(rows[at(&rows, "r1", "12")].clone());
    rows.push(rows[at(&rows, "r2", "12")].clone());
    rows.last_mut().unwrap().insert("resource_id".into(), "ghost".into());
    for (resource, changes) in [
        ("r3", &[("quantity", "1"), ("list_price", "1.237"), ("payable", "1.24")][..]),
        ("r4", &[("unit_price", "0.1"), ("list_price", "0.5"), ("payable", "0.5")]),
        ("r5", &[("discount", "2"), ("payable", "-2")]),
        ("r6", &[("round_off", "-0.01"), ("payable", "0.01")]),
        ("r7", &[("payable", "3")]),
    ] {
        let place = at(&rows, resource, "12");
        changes.iter().for_each(|(column, amount)| add(&mut rows[place], column, amount));
    }
    let place = at(&rows, "r8", "12");
    shift(&mut rows[place], 1);
    let mut early = project.rows("bills/flow/2023-05").remove(0);
    early.insert("billing_month".into(), "2023-04".into());
    rows.push(early);
    let place = at(&rows, "last", "23");
    rows[place].insert("billing_month".into(), "2023-05".into());
    write_rows(&project, "theirs.csv", &rows);

    let expected = [
        "first shifted -2.47",
        "ghost only-theirs -3.71",
        "last shifted 1.23",
        "r0 only-ours 1.23",
        "r1 duplicate -2.47",
        "r3 usage -1.24",
        "r4 price -0.50",
        "r5 discount 2.00",
        "r6 rounding -0.01",
        "r7 unexplained -3.00",
        "r8 shifted -11.13",
        "r8 shifted 11.13",
    ];
    let (found, ran) = differences(&project, "theirs.csv --month 2023-04");
    assert_eq!(found, expected);
    assert_eq!(
        units(ran.json()["ours"]["total"].as_str().unwrap()),
        sum(&project.rows("bills/flow/2023-04"), "payable")
    );
    assert_eq!(differences(&project, "theirs.csv --month 2023-04 --tolerance 0.5").0.len(), expected.len() - 2);
    project.run("reconcile theirs.csv --month 2023-04 --out found.xlsx").exits(3).says("12 differences");
    assert!(project.files("").get("found.xlsx").unwrap().starts_with(b"PK"));
}

#[test]
fn eight_hours_apart_is_called_a_time_zone_mistake() {
    let project = settled();
    let mut rows = project.rows("bills/flow/2023-04");
    rows.iter_mut().for_each(|row| shift(row, -8));
    write_rows(&project, "theirs.csv", &rows);
    let (found, ran) = differences(&project, "theirs.csv --month 2023-04");
    assert!(found.len() == 12 * 12 + 2 && found.iter().all(|own| own.contains("shifted")), "{found:?}");
    ran.says("8 hours earlier, which usually means a time-zone mistake");
}

#[test]
fn a_coarser_bill_is_matched_at_its_own_grain() {
    let project = settled();
    for (period, grain) in [("month", "month"), ("day", "day")] {
        project.run(&format!("export --month 2023-04 --format csv --period {period} --out detail.csv")).exits(0);
        let mut rows = rows_of(project.read("detail.csv").as_bytes());
        let row = rows.iter_mut().find(|row| row["resource_id"] == "r0").unwrap();
        [("usage", "1"), ("list_price", "1.237"), ("payable", "1.23")]
            .iter()
            .for_each(|(column, own)| add(row, column, own));
        write_rows(&project, "theirs.csv", &rows);
        let (found, ran) = differences(&project, "theirs.csv --month 2023-04");
        assert_eq!((found, &ran.json()["grains"][0]), (vec!["r0 usage -1.23".to_owned()], &grain.into()));
    }
}

#[test]
fn random_faults_are_found_exactly_in_any_order_of_rows() {
    let project = settled();
    for_each_seed(6, |random| {
        let (mut rows, mut changed) = (project.rows("bills/flow/2023-04"), BTreeSet::new());
        for row in rows.iter_mut().filter(|_| random.one_in(6)) {
            add(row, "payable", "0.00000001");
            changed.insert((row["resource_id"].clone(), row["start"].clone()));
        }
        // A line that they reversed and billed again is no difference.
        let mut reversal = random.pick(&rows);
        rows.push(reversal.clone());
        ["quantity", "list_price", "payable"]
            .iter()
            .for_each(|&column| drop(reversal.insert(column.into(), format!("-{}", reversal[column]))));
        rows.push(reversal);
        random.shuffle(&mut rows);
        write_rows(&project, "theirs.csv", &rows);
        assert!(
            differences(&project, "theirs.csv --month 2023-04")
                .0
                .iter()
                .all(|own| own.ends_with("rounding -0.00000001"))
        );
        let found = rows_of(project.read("found.csv").as_bytes());
        assert_eq!(
            BTreeSet::from_iter(found.iter().map(|row| (row["resource_id"].clone(), row["start"].clone()))),
            changed
        );
    });
}

/// Half an hour and an hour at 1.237, and 10 GB at 0.3: 0.61, 1.23 and 3.00.
fn small(settings: &str) -> Project {
    let project = Project::new(&format!("{CONFIG}{settings}"));
    project.write("usage/a.csv", format!("{INTERVALS}acme,i-1,vm,1,2023-04-08 10:30:00,2023-04-08 12:00:00\n"));
    project
        .write("usage/b.csv", "time,account_id,resource_id,product,quantity\n2023-04-09 07:00:00,acme,007,logs,10\n");
    project.run("settle --now 2023-05-03").exits(0);
    project
}

#[test]
fn the_vendors_layouts_are_recognised() {
    let project = small("reconcile:\n  accounts: {'100012': acme}\n  products: {云主机: vm, 日志: logs}\n");
    let huawei = "账期,账号,产品类型,产品,计费模式,资源名称,资源ID,消费时间,单价(¥),使用量,使用量单位,官网价(¥),优惠金额(¥),应付金额(¥)
2023-04,100012,弹性云服务器,云主机,按需,--,i-1,2023-04-08 10:30:00 GMT+08:00-2023-04-08 11:00:00 GMT+08:00,1.237,1800,秒,0.6185,0,0.61
2023-04,100012,弹性云服务器,云主机,按需,--,i-1,2023/04/08 11:00:00 ~ 2023/04/08 12:00:00,1.337,3600,秒,1.337,--,1.33
2023-04,100012,日志服务,日志,按需,--,007,2023/04/09 07:00:00 ~ 2023/04/09 08:00:00,0.3,10,GB,3,0,3.00
合计,,,,,,,,,,,4.9555,0,4.94\n";
    project.write("huawei.csv", encoding_rs::GBK.encode(&huawei.replace('¥', "￥")).0);
    let tencent = "\u{feff}Owner Account ID,Subproduct Name,Instance ID,Usage Start Time,Usage End Time,Component List Price,Original Cost,Discount Multiplier,Total Amount After Discount (Excluding Tax)
100012\t,云主机,i-1\t,2023-04-08 10:00:00\t,2023-04-08 10:59:59\t,1.237,0.6185,1,0.61
100012\t,云主机,i-1\t,2023-04-08 11:00:00\t,2023-04-08 11:59:59\t,1.237,1.237,1,1.23
100012\t,日志,007\t,2023-04-09 07:00:00\t,2023-04-09 07:59:59\t,0.3,3,0.8,2.4\n";
    let mut zip = zip::ZipWriter::new(std::fs::File::create(project.path("tencent.zip")).unwrap());
    zip.start_file("2023-04.csv", zip::write::SimpleFileOptions::default()).unwrap();
    zip.write_all(tencent.as_bytes()).unwrap();
    zip.finish().unwrap();
    let alibaba = "账期,账号ID,产品,产品明细,实例ID,日期,单价,用量,官网价,优惠金额,应付金额
202304,100012,ECS,云主机,i-1,2023-04-08,1.237,2.5,3.0925,0,3.09\n202304,100012,SLS,日志,007,2023-04-09,0.3,10,3,0,3\n";
    project.write("alibaba.csv", alibaba);
    for (file, layout, expected) in [
        ("huawei.csv", "Huawei Cloud", "i-1 price -0.10"),
        ("tencent.zip", "Tencent Cloud", "007 discount 0.60"),
        ("alibaba.csv", "Alibaba Cloud", "i-1 usage -1.25"),
    ] {
        let (found, ran) = differences(&project, &format!("{file} --month 2023-04"));
        assert_eq!((found, &ran.json()["theirs"]["layouts"][0]), (vec![expected.to_owned()], &layout.into()));
    }
    std::fs::remove_dir_all(project.path("state")).unwrap();
    let (found, _) = differences(&project, "huawei.csv --against tencent.zip");
    assert_eq!(found, ["007 discount -0.60", "i-1 price -0.10"]);
}

#[test]
fn any_other_layout_is_mapped_in_the_config() {
    let project = small(
        "reconcile:\n  bills:\n    - {files: 'old-*', timezone: UTC, columns: {resource_id: Maschine, period: Tag, payable: Betrag}}\n",
    );
    // Its days are those of UTC, in which both resources were used on 8 April.
    let rows = "Rechnung April\nMaschine;Tag;Betrag\ni-1;08.04.2023;1,84\n007;08.04.2023;3,00\nx;28.04.2023;0,00\n";
    project.write("old-april.csv", rows);
    assert_eq!(differences(&project, "old-april.csv --month 2023-04").0, [""; 0]);
    project.write("other.csv", rows);
    project.run("reconcile other.csv --month 2023-04").exits(1).says("`reconcile.bills`");
    project.write("old-typo.csv", rows.replace("Betrag", "Betrg"));
    project.run("reconcile old-typo.csv --month 2023-04").exits(1).says("did you mean `Betrg`?");
}

#[test]
fn what_cannot_be_compared_is_said() {
    let project = small("");
    let bill = project.read("bills/detail/2023-04.csv");
    project.write("dollars.csv", bill.replacen(",CNY\n", ",USD\n", 1));
    project.run("reconcile dollars.csv --month 2023-04").exits(1).says("different currencies");
    project.write("bad.csv", format!("{bill}{}\n", bill.lines().last().unwrap().replace("1.84", "n/a")));
    project
        .run("reconcile bad.csv --month 2023-04")
        .exits(3)
        .says("bad.csv:4: column `payable`: `n/a` is not a number");
    project.run("reconcile bad.csv --month 2023-04 --out bad.csv").exits(2).says("overwrite");
    for out in ["state/hourbill.db", "config.yaml", "bills/flow/new.csv", "usage/../bills/detail/2023-04.csv"] {
        project.run(&format!("export --month 2023-04 --format csv --out {out}")).exits(2).says("choose another place");
    }
    for nothing in ["--month 2023-03", "--month 2023-04 --account ACME"] {
        project.run(&format!("reconcile bills/detail {nothing}")).exits(1).says("nothing to compare");
    }
    project.write("euros.csv", "resource_id,period,payable\n007,2023-04-09,€3.00\n");
    project.run("reconcile euros.csv --month 2023-04").exits(1).says("different currencies");
    // Ours has no round-off to account for a gap, however many lines it has.
    project.write("flat.csv", "resource_id,period,payable\n007,2023-04-09,2.98\ni-1,2023-04-08,1.86\n");
    assert_eq!(differences(&project, "flat.csv --month 2023-04").0, ["007 unexplained 0.02", "i-1 rounding -0.02"]);
    let mut book = rust_xlsxwriter::Workbook::new();
    for header in [["resource_id", "start", "payable"], ["resource_id", "billing_month", "payable"]] {
        book.add_worksheet().write_row(0, 0, header).unwrap();
    }
    book.save(project.path("two.xlsx")).unwrap();
    project.run("reconcile two.xlsx --month 2023-04").exits(1).says("hold bills with different columns");
    project.write("renamed.csv", bill.replace("acme", "4711"));
    project.run("reconcile renamed.csv --month 2023-04").exits(0).says("accounts are not compared");
    project.write("bills/flow/2023-04/2023-04-08T1000+0800.csv", "billing_month\n");
    project.run("reconcile renamed.csv --month 2023-04").exits(1).says("verify --repair");
}
